"""The test that a trend is level: a likelihood ratio, calibrated by simulation.

Under the null hypothesis the values are a constant, the covariates' effects, and Gaussian errors.
These are independent, or partly correlated with a range of up to about a third of the map's width
(``errors/long_range.py``). The alternative adds a trend, and averages over its shape
(``trend_shapes.py``). The statistic is the ratio of the two likelihoods, each at its best model of
the errors. Correlated errors pay `_PENALTY` on both sides, and only the alternative may have smooth
errors beyond `STRONGEST_SMOOTH`. The p-value is read from `NULL_QUANTILES`, which were simulated
under the errors that look most like a trend, and so it is cautious for other errors.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from gisspatialstats.core.arrays import Array
from gisspatialstats.covariance.models import CovarianceModel
from gisspatialstats.regression.errors.long_range import STRENGTHS, ErrorModels
from gisspatialstats.regression.model import TrendModel
from gisspatialstats.regression.trend.fit import TrendSample
from gisspatialstats.regression.trend.pooling import PooledSites, pooled, pooled_gradually, width
from gisspatialstats.regression.trend_shapes import TrendShapes, trend_shapes

FAMILIES = ("exponential", "matern", "gaussian")
# As shares of the map's `width`. That may be a tenth too small, so the longest is above a third.
RANGES = (0.375, 0.23, 0.12, 0.04)
# Any smooth pattern could be a draw of Gaussian-correlated errors. So the null hypothesis admits
# those only up to this strength, by dimension, and a clearer smooth pattern is a trend.
STRONGEST_SMOOTH = {1: 64, 2: 512, 3: 512}
_PENALTY = 1.0  # off the log likelihood of correlated errors, for their further parameters

# The log likelihood ratio that is exceeded with each probability, from
# `python benchmarks/regression_study_trend.py --quantiles 5000`.
NULL_QUANTILES = {1: -2.73, 0.9: -2.47, 0.5: -1.93, 0.2: -1.1, 0.1: -0.39, 0.05: 0.27, 0.01: 1.96}

_CELLS = 100
_OUTLYING = 3.0  # standard deviations


class PooledValues(NamedTuple):
    """The means of some cells, with the models of their errors and the shapes of their trend."""

    sites: Array  # which of the sample's sites the cells hold
    cells: PooledSites
    values: Array  # in multiples of ``unit``, so that no square overflows
    unit: float
    errors: ErrorModels
    shapes: TrendShapes
    is_null: Array  # (correlations, strengths): whether the null hypothesis admits that model

    def log_ratio(self) -> float:
        """Return the log likelihood ratio of a trend to none."""
        level = self.errors.regress(self.values, self.shapes.spline[:, :0]).log_likelihood[..., 0]
        level = level - _PENALTY * (STRENGTHS > 0)
        trend = level + self.errors.apply(partial(self.shapes.log_bayes_factor, self.values))
        return float(trend.max() - level[self.is_null].max())


class TrendTest(NamedTuple):
    """The p-value, and the finest cells that were tested, if any could be."""

    pvalue: float
    pooled: PooledValues | None


def trend_test(model: TrendModel) -> TrendTest:
    """Test that a model's trend is level."""
    sample, variances = _downweighted(model)
    whole = pool_values(sample, variances, np.ones(len(sample), bool))
    if whole is None:
        return TrendTest(1.0, None)
    # A trend with many hills or cycles averages out within the cells. So if they are wider than the
    # bandwidth, the ratio is a mixture of the whole map's and that of its middle, in finer cells.
    # The middle's weight is 0 where it is the whole map, and nears a half as it shrinks.
    middle = _middle(sample, model.trend.bandwidth)
    weight = (1 - middle.mean()) / 2
    if weight > 0 and (closer := pool_values(sample, variances, middle)):
        both = logsumexp([whole.log_ratio(), closer.log_ratio()], b=[1 - weight, weight])
        return TrendTest(pvalue(both), closer)
    return TrendTest(pvalue(whole.log_ratio()), whole)


def pool_values(sample: TrendSample, variances: Array, sites: Array) -> PooledValues | None:
    """Pool the marked ``sites``; None if they have too few places, or nothing to explain.

    ``variances`` are those of the sites' independent errors, up to a factor.
    """
    part = sample.take(sites)
    cells, pieces, fractions = pooled_gradually(part.points, part.weights, _CELLS, part.dim)
    values = cells.mean(part.values[pieces] - part.values.mean())
    if len(cells) < part.dim + 4 or not (unit := float(np.ptp(values))):
        return None
    # Cells that share a site are correlated, but are modelled as independent. Giving a fraction t
    # of a site 1 / t times its variance keeps sums over several cells right. It overstates one
    # cell's variance, so a cell adds less than 1 to the degrees of freedom: actual / assumed.
    actual = cells.share**2 * variances[sites][pieces]
    independent = cells.total(actual / fractions)
    counts = cells.total(actual) / independent
    independent /= np.average(independent, weights=cells.weights)
    widths = sorted({width(sample.points), width(part.points)})
    correlations = [
        CovarianceModel(family, 1.0, share * length)
        for family in FAMILIES
        for length in widths
        for share in RANGES
    ]
    fixed = _fixed_columns(part.take(pieces), cells)
    errors = ErrorModels(cells, independent, counts, fixed, correlations)
    shapes = trend_shapes(cells.points, errors, part.dim, part.sphere, widths[0], RANGES[0])
    is_smooth = np.repeat(np.array(FAMILIES) == "gaussian", len(widths) * len(RANGES))
    is_null = ~np.outer(is_smooth, STRONGEST_SMOOTH[part.dim] < STRENGTHS)
    return PooledValues(sites, cells, values / unit, unit, errors, shapes, is_null)


def pvalue(log_ratio: float) -> float:
    """Interpolate in the table. Beyond it, a likelihood ratio's tail falls as its inverse."""
    chances, quantiles = np.transpose(list(NULL_QUANTILES.items()))
    beyond = max(log_ratio - quantiles[-1], 0.0)
    return float(np.exp(np.interp(log_ratio, quantiles, np.log(chances)) - beyond))


def _fixed_columns(sample: TrendSample, cells: PooledSites) -> Array:
    """Return a constant and the covariates' cell means, or as many principal components as fit."""
    if not sample.names:
        return np.ones((len(cells), 1))
    sizes = np.linalg.norm(sample.covariates, axis=0)  # not SDs: one may be constant in the middle
    scaled = cells.mean(sample.covariates) / np.maximum(sizes, 1e-300)
    components = np.linalg.svd(scaled, full_matrices=False)[0][:, : len(cells) // 4]
    return np.column_stack([np.ones(len(cells)), components])


def _downweighted(model: TrendModel) -> tuple[TrendSample, Array]:
    """Return the values less the covariates' effects, and their independent errors' variances.

    One outlier in a corner would pass for a trend. So a site whose standardised residual is
    ``z > 3`` times their root mean square has its variance multiplied by ``(z / 3)^4``.
    """
    trend, sample = model.trend, model.trend.sample
    # Without some nugget, areas with very many people would be taken to be exact.
    variances = model.noise + max(model.nugget, 0.05 * model.mixture.sills.sum())
    variances = variances if variances.all() else np.ones(len(sample))
    squares = trend.residuals**2 / variances
    factors = np.maximum(squares / (_OUTLYING**2 * squares.mean() + 1e-300), 1) ** 2
    adjusted = replace(sample, values=trend.adjusted, weights=sample.weights / factors)
    return adjusted, variances * factors


def _middle(sample: TrendSample, bandwidth: float) -> Array:
    """Mark the central sites that fill about `_CELLS` cells as wide as the bandwidth."""
    points = sample.points
    share = _CELLS / len(pooled(points, sample.weights, bandwidth))
    radii = np.linalg.norm(points - points.mean(axis=0), axis=1)
    centre = points[radii <= radii.min() * (1 + 1e-6)].mean(axis=0)  # a lattice has ties
    distance = np.linalg.norm(points - centre, axis=1)
    inside = distance <= np.quantile(distance, min(share, 1.0)) * (1 + 1e-9)
    return inside if len(np.unique(distance[inside])) > 10 else np.ones(len(points), bool)
