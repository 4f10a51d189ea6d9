"""What errors that are correlated over more than the bandwidth add to the variance of the fit.

Under each model ``s^2 V`` of ``errors/long_range.py``, the smoother ``S`` gives a fit whose mean
variance is that of the diagonal of ``s^2 S V S'``. This is averaged over the models' posterior,
twice:

- If the trend is level, the models are judged from all of the values.
- If not, they are judged from the residuals of a spline with ``tr(S)`` columns. Those cannot tell
  errors much longer than the bandwidth ``h`` from the trend, so a model's prior is multiplied by
  ``exp(-(range / h)^2)``.

The two results are weighted as ``p`` to 0.05, for the p-value of the test of a level trend.
"""

import numpy as np
from scipy.special import softmax

from gisspatialstats.core.arrays import Array
from gisspatialstats.regression.errors.long_range import STRENGTHS
from gisspatialstats.regression.significance import TrendTest
from gisspatialstats.regression.trend.smoother import LocalLinearSmoother

_INDEPENDENT = 0.1  # the prior probability of no correlation; other models' go as range^2
_EVEN_ODDS = 0.05  # the p-value at which a trend is as likely as none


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
    prior = np.where(STRENGTHS > 0, ranges**2, 0.0)
    prior *= (1 - _INDEPENDENT) / prior.sum()
    prior[:, 0] = _INDEPENDENT / len(ranges)
    too_long = (STRENGTHS > 0) * (ranges / smoother.bandwidth) ** 2

    rank = min(float(np.trace(weights)), spline.shape[1])
    fits = errors.regress(pooled.values, spline[:, : int(np.ceil(rank))])
    ranks = np.arange(fits.rss.shape[2])
    variances = unscaled[..., None] * pooled.unit**2 * fits.rss / (errors.freedom - ranks)
    log_posterior = np.log(prior)[..., None] + fits.log_likelihood
    if_level = softmax(log_posterior[..., 0][pooled.is_null]) @ variances[..., 0][pooled.is_null]
    by_rank = (softmax(log_posterior - too_long[..., None], (0, 1)) * variances).sum(axis=(0, 1))
    if_trend = np.interp(rank, ranks, by_rank)

    excess = np.maximum(np.array([if_level, if_trend]) - np.mean(se[pooled.sites] ** 2), 0.0)
    return float(np.average(excess, weights=[test.pvalue, _EVEN_ODDS]))
