"""Choosing the bandwidth: the annulus kernels of Liu and Kong (Section 2), and their rivals."""

from dataclasses import dataclass

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.pairs.tree import padded
from gisspatialstats.regression.bandwidth import selection_kernels
from gisspatialstats.regression.bandwidth.annulus_rss import (
    TrialFits,
    bandwidth_grid,
    try_bandwidths,
)
from gisspatialstats.regression.bandwidth.elbow import INNER_RADIUS, Choice, choose, neighbour_floor
from gisspatialstats.regression.trend.fit import Trend, TrendSample, fit_trend, pilot_trend
from gisspatialstats.regression.trend.pooling import (
    EXACT_UP_TO,
    PooledSites,
    diameter,
    pooled,
    pooled_to,
    spacing,
    spread_sample,
    unpooled,
)

SELECTORS = ("auto", "gcv", "cp", "epsilon", "exponential")

_FIRST_CELLS = 1000  # of a first, coarse search on many sites
_MOST_TARGETS = 8000
_MOST_VARIANCE = 10.0  # of a usable ring fit, in units of one site's
_WIDEST_RATIO = 400.0  # of the largest candidate to the smallest


@dataclass(frozen=True)
class BandwidthSearch:
    """A bandwidth search. Bandwidths are the fitting kernel's, after the factor step (eq. 5)."""

    selector: str
    inner_radius: float | None  # of the ring; None for a rival selector
    bandwidths: Array
    scores: Array
    choice: Choice

    @property
    def bandwidth(self) -> float:
        return self.choice.bandwidth


@dataclass(frozen=True)
class Selector:
    """A way to choose the bandwidth. ``inner_radius`` is that of the ring which "auto" uses."""

    kernel: str = "radial"
    name: str = "auto"
    inner_radius: float = INNER_RADIUS

    def search(self, sample: TrendSample) -> BandwidthSearch:
        """Search for the bandwidth, with a pilot fit's effects of the covariates taken out.

        Many sites are pooled into cells, which are made finer, and the candidates fewer, until
        the chosen bandwidth spans several cells.
        """
        points, weights = sample.points, sample.weights
        values = pilot_trend(sample, self.kernel).adjusted if sample.names else sample.values
        most = EXACT_UP_TO if len(points) <= EXACT_UP_TO else _FIRST_CELLS
        cells = pooled_to(points, weights, most, sample.dim)
        high = diameter(points)
        while True:
            low = min(max(1.5 * spacing(cells.points, sample.dim), high / _WIDEST_RATIO), high / 3)
            found = self._among(sample, cells, cells.mean(values), bandwidth_grid(low, high))
            resolved = found.bandwidth > 8 * cells.side
            if resolved or 2 * len(cells) > len(points) or cells.side < high / _WIDEST_RATIO / 8:
                return found
            high = min(high, 3 * max(found.bandwidth, 2 * cells.side))
            cells = pooled(points, weights, cells.side / 2)
            cells = cells if 2 * len(cells) <= len(points) else unpooled(points, weights)

    def _among(
        self, sample: TrendSample, cells: PooledSites, values: Array, bandwidths: Array
    ) -> BandwidthSearch:
        """Score these candidate bandwidths on the cells' mean ``values``, and choose one."""
        if self.name == "auto":
            shape = selection_kernels.annulus(self.inner_radius, sample.dim)
        else:
            bimodal = {
                "epsilon": selection_kernels.epsilon,
                "exponential": selection_kernels.exponential,
            }
            shape = bimodal.get(self.name, selection_kernels.epanechnikov)(sample.dim)
        scale = selection_kernels.fitting_scale(self.kernel, sample.dim)
        stretch = scale / selection_kernels.fitting_scale("radial", sample.dim)
        bandwidths = bandwidths * stretch
        targets = spread_sample(cells.points, _MOST_TARGETS)
        trials = try_bandwidths(cells, values, targets, shape, scale, bandwidths, sample.sphere)
        weights = cells.weights[targets] / cells.weights[targets].sum()
        if self.name in ("gcv", "cp"):
            scores, unusable = _penalised(trials, weights, self.name)
        else:
            scores, unusable = _mean_squares(trials.residual, trials.variance, weights)
        scores = np.maximum(scores, 1e-12 * values.var() + 1e-300)  # a plane leaves only rounding
        if self.name != "auto":
            choice = _least(bandwidths, scores, unusable <= max(0.02, unusable.min()))
            return BandwidthSearch(self.name, None, bandwidths, scores, choice)
        floor = stretch * neighbour_floor(cells, sample.dim)
        choice = choose(bandwidths, scores, floor, len(sample))
        return BandwidthSearch(self.name, self.inner_radius, bandwidths, scores, choice)


def automatic_trend(coords: Array, values: Array) -> Trend:
    """Fit the default trend at flat (n, 1 to 3) coordinates, with no checks and no notes."""
    n = len(values)
    sample = TrendSample(padded(coords), values, np.ones(n), np.empty((n, 0)), (), coords.size // n)
    return fit_trend(sample, Selector().search(sample).bandwidth)


def _mean_squares(residual: Array, variance: Array, weights: Array) -> tuple[Array, Array]:
    """Return the RSS (eq. 4) on the same sites for all bandwidths, and the share filled in.

    A site whose ring is empty, or nearly collinear, takes its residual from the next wider
    ring that is usable, or failing that the widest. A ring on the borderline gets a mixture.
    """
    usable = np.clip(1.5 - variance.T.astype(np.float64, "C") / _MOST_VARIANCE, 0.0, 1.0)
    squares = usable * np.where(usable > 0, residual.T, 0.0).astype(np.float64, "C") ** 2
    filled, seen = np.zeros((2, len(weights)))
    for share, own in zip(usable, squares, strict=True):  # ends with the widest usable ring's
        filled, seen = filled * (1 - share) + own, seen * (1 - share) + share
    filled, weights = filled / np.maximum(seen, 1e-300), weights * seen
    rss = np.empty(len(usable))
    for k in reversed(range(len(usable))):
        filled = filled * (1 - usable[k]) + squares[k]
        rss[k] = weights @ filled
    return rss / (weights.sum() + 1e-300), 1 - usable.mean(axis=1)


def _penalised(trials: TrialFits, weights: Array, name: str) -> tuple[Array, Array]:
    """Return GCV or Mallows's Cp, and the share of the sites that the fit merely interpolates.

    Both take the errors to be independent. With ``t = tr(S) / n``, GCV is ``RSS / (1 - t)^2``, and
    Cp is ``RSS + 2 t s^2``, where ``s^2`` is the residual variance at GCV's bandwidth.
    """
    rss = weights @ trials.residual.astype(np.float64) ** 2
    used = np.clip(trials.influence.mean(axis=0, dtype=np.float64), 0.0, 0.999)
    scores = rss / (1 - used) ** 2
    saturated = (trials.influence > 0.999).mean(axis=0)
    if name == "cp":
        best = np.argmin(np.where(saturated <= max(0.02, saturated.min()), scores, np.inf))
        scores = rss + 2 * used * rss[best] / (1 - 1.5 * min(used[best], 0.6))
    return scores, saturated


def _least(bandwidths: Array, scores: Array, allowed: Array) -> Choice:
    """Choose the allowed bandwidth with the lowest score."""
    index = int(np.argmin(scores[allowed]))
    best = float(bandwidths[allowed][index])
    return Choice(best, allowed, None, index == 0, index == int(allowed.sum()) - 1)
