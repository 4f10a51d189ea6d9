"""A fast stand-in for a covariance that is slow to evaluate."""

import numpy as np
from scipy.interpolate import CubicSpline

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.kriging.solver import Covariance


class Lookup:
    """A covariance without a nugget, tabulated out to ``reach`` and exact beyond it.

    The table is a cubic spline in the fourth root of distance, which puts most knots near the
    origin, where a covariance may have a cusp and kriging is most sensitive.
    """

    def __init__(self, covariance: Covariance, reach: float, knots: int = 8192) -> None:
        self.covariance, self.reach = covariance, float(reach)
        index = np.arange(knots + 1.0)
        spline = CubicSpline(index, covariance(self.reach * (index / knots) ** 4))
        self.cubics = np.ascontiguousarray(spline.c.T)

    def __call__(self, distances: Array) -> Array:
        flat = np.ascontiguousarray(distances, dtype=np.float64).ravel()
        values = _evaluate(self.cubics, self.reach, flat)
        beyond = flat > self.reach
        if beyond.any():
            values[beyond] = self.covariance(flat[beyond])
        return values.reshape(np.shape(distances))


@kernel(fastmath=True)
def _evaluate(cubics: Array, reach: float, distances: Array) -> Array:
    out = np.empty(len(distances))
    for i in range(len(out)):
        out[i] = np.sqrt(np.sqrt(min(distances[i] / reach, 1.0))) * len(cubics)
    for i in range(len(out)):
        k = min(int(out[i]), len(cubics) - 1)
        step = out[i] - k
        out[i] = ((cubics[k, 0] * step + cubics[k, 1]) * step + cubics[k, 2]) * step + cubics[k, 3]
    return out
