"""Variances that follow the field's roughness, where that differs from place to place.

One model serves a plain and a mountain alike, which makes its limits too wide on one and too narrow
on the other. Let f be a local mean of the squared standardised errors of leaving out one site.
Variances are multiplied by c f^p, where the power p, from 0 to 1, is the likeliest for the errors
of trials at the targets' distances from data. The constant c keeps their standardised errors as
large as they were, or smaller if the variances would fall short of their mean square.

A model that suits short lags may still be too sure in wide gaps. So the trials' squared
standardised errors are also averaged by kriging variance, which grows with the distance from data,
and variances are raised wherever that mean exceeds one. The other constants were set by
judgement, and checked on the clouds of benchmarks/kriging_gaps.py.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial import cKDTree

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.notes import note
from gisspatialstats.kriging.model.search import ramp
from gisspatialstats.kriging.system.predictor import Predictor
from gisspatialstats.kriging.system.trials import Trials
from gisspatialstats.pairs.tree import padded

FEWEST_PLACES = 100
CELLS = 1000  # the most, in each of which the errors are pooled
WITHIN_WIDTH = 12  # the fewest places within the kernel's width
FLOOR = 0.02  # of f, as a field that is flat so far may not stay so


class Roughness(NamedTuple):
    """The factor c f^p on kriging variances, as defined at the top of this module.

    The leave-one-out errors are pooled in cells round the ``centres``. f is their mean under a
    kernel of this ``width``, p is the ``power`` and c the ``scale``.
    """

    predictor: Predictor
    centres: cKDTree
    sums: Array  # (2, cells): the squared errors over their mean, and their count
    width: float
    power: float = 1.0
    scale: float = 1.0
    widening: Any = ((0.0,), (1.0,))  # logarithms of kriging variances, and the factor at each

    @classmethod
    def of(
        cls, predictor: Predictor, checked: Array, z: Array, trials: Trials, tried: Array
    ) -> "Roughness | None":
        """Fit the factor. Returns None unless it clearly lowers the trials' deviance.

        ``z`` holds the standardised leave-one-out errors at the places numbered ``checked``, and
        ``tried`` the (2, trials) predictions and variances of the buffered ``trials``.

        Let G be the mean deviance that the likeliest power saves in a trial, and g = 0.01 + 4 / n,
        where n is the number of places or of trials, whichever is less. That power is multiplied by
        a share that rises linearly from 0 at G = g to 1 at G = 2 g.
        """
        places = predictor.places
        errors = places.singles[trials.places, 0] - tried[0]
        if len(places) < FEWEST_PLACES or not (np.nan_to_num(z).any() and errors.any()):
            return None
        points = padded(places.horizontal(places.points))
        centres = cKDTree(np.unique(points[places.sample(CELLS)], axis=0))
        cell, squares = centres.query(points[checked])[1], np.nan_to_num(z) ** 2
        sums = [np.bincount(cell, w, centres.n) for w in (squares / squares.mean(), None)]
        within = np.clip(WITHIN_WIDTH * centres.n // len(places), 2, centres.n - 1)
        width = float(np.median(centres.query(centres.data, [within + 1])[0]))
        local = cls(predictor, centres, np.array(sums), width)
        f, squares = local._means(*trials.buffers(places)), errors**2 / tried[1]

        def deviance(power: float) -> float:
            return float(np.log(np.mean(squares / f**power)) + power * np.log(f).mean())

        best = minimize_scalar(deviance, bounds=(0, 1))
        least = 0.01 + 4 / min(len(places), len(f))
        if not (share := ramp(deviance(0) - best.fun, least, 2 * least)):
            return None
        power = share * best.x
        scale = np.mean(squares / f**power) / squares.mean()
        scale *= max(np.sum(errors**2) / np.sum(tried[1] * scale * f**power), 1) ** share
        low, high = np.sqrt(scale * np.quantile(f, [0.05, 0.95]) ** power)
        note(
            "The values are rougher in some parts than in others, so the model's standard errors "
            f"are scaled locally, mostly by {low:.2g} to {high:.2g}."
        )
        widening = _by_variance(np.log(tried[1]), squares / (scale * f**power))
        return local._replace(power=power, scale=scale, widening=widening)

    def factors(
        self, variances: Array, coords: Array, buffers: Array | float | None = None
    ) -> Array:
        """Return what to multiply the kriging ``variances`` at ``coords`` by.

        The local factor is c f^p, times the ``widening`` at that variance; see `_means` for
        ``buffers``. It is blended with 1, which gets the weight u^4, where u is (variance - nugget)
        / partial sill, clipped to [0, 1]. So it fades where kriging has only the mean to give.
        """
        unknown = np.clip((variances - self.predictor.nugget) / self.predictor.data.sill, 0, 1) ** 4
        local = self.scale * self._means(coords, buffers) ** self.power
        local *= np.interp(np.log(variances + 1e-300), *self.widening)
        return unknown + (1 - unknown) * local

    def _means(self, coords: Array, buffers: Array | float | None) -> Array:
        """Return f at ``coords``.

        With ``buffers``, each position ignores the errors within that radius and in its own cell,
        so that a trial is not scaled by its own error.
        """
        points, radii = padded(self.predictor.places.horizontal(coords)), np.zeros(len(coords))
        if buffers is not None:
            radii = np.maximum(0.99 * buffers, 1.001 * self.centres.query(points)[0] + 1e-100)
        centres = self.centres.data.T.copy()
        return FLOOR + _local_means(centres, self.sums, self.width, points, radii)


def _by_variance(logs: Array, squares: Array) -> tuple[Array, Array]:
    """Return 30 levels of the log variance, and the factor of at least 1 to apply at each.

    The factor is a kernel mean of the squared standardised errors ``squares``, by their log
    variances ``logs``, over their overall mean. It is shrunk towards 1 as if by 20 more trials.
    """
    levels = np.linspace(logs.min(), logs.max(), 30)
    weights = np.exp(-(((levels[:, None] - logs) / 0.4) ** 2) / 2)
    means = (weights @ squares / squares.mean() + 20) / (weights.sum(axis=1) + 20)
    return levels, np.maximum(means, 1.0)


@kernel(fastmath=True)
def _local_means(centres: Array, sums: Array, width: float, points: Array, radii: Array) -> Array:
    """Return at each point sum(w sums[0]) / sum(w sums[1]), over the cells beyond its radius.

    The weight of a cell at the distance d is w = 1 / (1 + d^2 / width^2)^2. It falls slowly, so
    that the middle of a wide gap draws on all of the gap's edge.

    ``centres`` is the cells' (3, cells) positions, and ``sums`` their (2, cells) squared errors and
    counts. ``points`` is (n, 3), with one of ``radii`` for each.
    """
    means = np.empty(len(points))
    for t in range(len(points)):
        x, y, z = points[t]
        total, count = 1e-30, 1e-30
        for k in range(centres.shape[1]):
            squared = (centres[0, k] - x) ** 2 + (centres[1, k] - y) ** 2 + (centres[2, k] - z) ** 2
            weight = (squared >= radii[t] ** 2) / (1 + squared / width**2) ** 2
            total, count = total + weight * sums[0, k], count + weight * sums[1, k]
        means[t] = total / count
    return means
