"""What errors that are correlated over more than the bandwidth add to the variance of the fit.

Under each model ``s^2 V`` of ``errors/long_range.py``, the smoother ``S`` gives a fit whose mean
variance is that of the diagonal of ``s^2 S V S'``. This is averaged over the models' posterior,
twice:

- If the trend is level, the models are judged from all of the values, with a prior that is
  uniform in the correlated errors' standard deviation.
- If not, they are judged from the residuals of a spline with ``tr(S)`` columns. Those cannot tell
  errors much longer than the bandwidth ``h`` from the trend, so the prior, which is uniform in
  the log of that deviation, is multiplied by ``exp(-(range / h)^2)``.

The two results are weighted as ``p`` to 0.02, for the p-value of the test of a level trend.
"""

import numpy as np
from scipy.special import softmax

from gisspatialstats.core.arrays import Array
from gisspatialstats.regression.errors.long_range import STRENGTHS
from gisspatialstats.regression.significance import TrendTest
from gisspatialstats.regression.trend.smoother import LocalLinearSmoother

_INDEPENDENT = 0.1  # the prior probability of no correlation
_EVEN_ODDS = 0.02  # the p-value at which a trend counts as much as none; set for coverage


def long_range_variance(test: TrendTest, smoother: LocalLinearSmoother, se: Array) -> float:
    """Return what to add to the squares of the sites' standard errors from short-range errors."""
    if (pooled := test.pooled) is None:
        return 0.0
    cells, errors, spline = pooled.cells, pooled.errors, pooled.shapes.spline
    weights = smoother.on(cells).matrix(cells.points).toarray()  # S
    # The mean over sites of the diagonal of S V S' is the sum of these times the entries of V.
    products = weights.T * np.bincount(cells.cell) / len(cells.cell) @ weights
    correlated = np.tensordot(errors.matrices, products)[:, None] * errors.ratios
    unscaled = products.diagonal() @ errors.independent + correlated

    ranges = np.array([[each.range] for each in errors.correlations])
    level_prior = _log_prior(ranges, np.sqrt(STRENGTHS))
    trend_prior = _log_prior(ranges, np.ones(len(STRENGTHS)))
    trend_prior[:, 1:] -= (ranges / smoother.bandwidth) ** 2

    rank = min(float(np.trace(weights)), spline.shape[1])
    fits = errors.regress(pooled.values, spline[:, : int(np.ceil(rank))])
    ranks = np.arange(fits.rss.shape[2])
    variances = unscaled[..., None] * pooled.unit**2 * fits.rss / (errors.freedom - ranks)
    posterior = softmax((level_prior + fits.log_likelihood[..., 0])[pooled.is_null])
    if_level = posterior @ variances[..., 0][pooled.is_null]
    posterior = softmax(trend_prior[..., None] + fits.log_likelihood, axis=(0, 1))
    if_trend = np.interp(rank, ranks, (posterior * variances).sum(axis=(0, 1)))

    excess = np.maximum(np.array([if_level, if_trend]) - np.mean(se[pooled.sites] ** 2), 0.0)
    return float(np.average(excess, weights=[test.pvalue, _EVEN_ODDS]))


def _log_prior(ranges: Array, by_strength: Array) -> Array:
    """Return the models' log prior: in proportion to ``range^2 by_strength`` where correlated."""
    correlated = ranges**2 * by_strength[1:]
    correlated *= (1 - _INDEPENDENT) / correlated.sum()
    return np.log(np.insert(correlated, 0, _INDEPENDENT / len(ranges), axis=1))
