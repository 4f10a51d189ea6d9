"""Kernel smoothing of pair sums over distance (Hall, Fisher and Hoffmann 1994, eq. 1.1).

With x_i the centred value at site i, d_ij the distance between sites i and j, K the kernel and h
the bandwidth, the estimate at lag t is

    sum x_i x_j K((t - d_ij) / h) / sum K((t - d_ij) / h).

Pairs lie on one side of lags below h, and in the plane they also grow more common with
distance, so this mean is biased there. A local line (``degree=1``) corrects both.
"""

import numpy as np
from scipy.sparse import csr_array

from gisspatialstats.core.arrays import Array
from gisspatialstats.pairs.kernels import boundary_weight, kernel_weight

# Distances that vary less than this, in squared bandwidths, cannot fix a slope: it is damped.
# The limit was set by judgement.
LEAST_SPREAD = 0.01


class LagSmoother:
    """The kernel weights between some ``lags`` and the ascending ``distance`` of some bins.

    ``bandwidth`` is one number, or one for each lag. ``degree`` is 0 for a local mean and 1 for a
    local line. ``boundary`` takes the boundary kernel of Liu and Kong (eq. 12) in place of
    ``kernel``. The weights are held as sparse (lags, bins) matrices of K(u) u^p, where u = (lag -
    distance) / bandwidth and p runs from 0 to twice the degree.
    """

    def __init__(
        self,
        distance: Array,
        lags: Array,
        bandwidth: Array | float,
        kernel: str = "epanechnikov",
        *,
        degree: int = 0,
        boundary: bool = False,
    ) -> None:
        lags = np.atleast_1d(np.asarray(lags, dtype=np.float64))
        width = np.broadcast_to(bandwidth, lags.shape)
        start = np.searchsorted(distance, lags - width, "left")
        count = np.searchsorted(distance, lags + width, "right") - start
        ends = np.concatenate([[0], np.cumsum(count)])
        row = np.repeat(np.arange(len(lags)), count)
        column = np.arange(ends[-1]) + (start - ends[:-1])[row]
        u = (lags[row] - distance[column]) / width[row]
        weight = boundary_weight(u, (lags / width)[row]) if boundary else kernel_weight(u, kernel)
        weight[np.abs(weight) < 1e-9] = 0.0  # rounding must not admit a pair at the very edge
        shape = (len(lags), len(distance))
        self._moments = [
            csr_array((weight * u**power, column, ends), shape) for power in range(2 * degree + 1)
        ]
        self.degree = degree

    def weigh(self, sums: Array, power: int = 0) -> Array:
        """Return the kernel-weighted totals of (bins, ...) sums, as (lags, ...)."""
        moment = self._moments[power]
        flat = sums.reshape(len(sums), int(np.prod(sums.shape[1:])))
        return (moment @ flat).reshape(moment.shape[0], *sums.shape[1:])

    def moments(self, weights: Array, totals: Array) -> list[Array]:
        """Return the local sums that `local_fit` takes. They add up over groups of pairs."""
        return [self.weigh(totals, power) for power in range(self.degree + 1)] + [
            self.weigh(weights, power) for power in range(2 * self.degree + 1)
        ]

    def __call__(self, weights: Array, totals: Array) -> Array:
        """Smooth the ratio ``totals / weights``. Lags with no pairs are NaN."""
        return local_fit(self.moments(weights, totals))


def local_fit(moments: list[Array]) -> Array:
    """Return the weighted least-squares constant or line at each lag, from `LagSmoother.moments`.

    Let y be a bin's total, such as its sum of products, w its weight, such as its number of pairs,
    and u the lag less its distance, in bandwidths. The moments are the kernel-weighted sums of y
    and w for a constant, or of y, u y, w, u w and u^2 w for a line. The fit is to y / w, and is
    evaluated at u = 0. It is NaN where there is no weight.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        if len(moments) == 2:
            total, weight = moments
            return np.where(weight != 0, total / weight, np.nan)
        total, tilted, weight, first, second = moments
        mean, centre = total / weight, first / weight
        spread = np.maximum(second / weight - centre**2, LEAST_SPREAD)
        slope = (tilted / weight - centre * mean) / spread
        return np.where(weight > 0, mean - slope * centre, np.nan)
