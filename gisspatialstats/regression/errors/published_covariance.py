"""The error covariance as Liu and Kong (Section 3) estimate it, from the residuals as they are.

Products of residuals are smoothed over distance with the boundary kernel (eq. 12). Its width
is set by variance calibration: it is the largest at which the estimate at lag zero (eq. 8)
agrees with the mean squared residual of a wider fit (eq. 7), or else the one that comes nearest.
`diagnostics._correlation` divides it by its value at lag zero, for the correlation (eq. 11).
"""

from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.covariance.smoother import LagSmoother
from gisspatialstats.regression.errors.corrected_covariance import longest_lag
from gisspatialstats.regression.errors.pair_moments import pair_moments
from gisspatialstats.regression.trend.fit import Trend, fit_trend
from gisspatialstats.regression.trend.pooling import spacing

_TOLERANCE = 2e-3  # of the variance: the paper's 2e-4 belongs to a variance of 0.1
_CANDIDATES = 40  # widths of the kernel that are tried
_LAGS = 201  # at which the estimate is tabulated
_POINTS = 16  # bins of distance in the plot
_FEWEST_PAIRS = 20  # behind a plotted point


class PublishedCovariance(NamedTuple):
    """The estimate on a grid of lags, NaN where no pairs are near."""

    lags: Array
    covariance: Array
    width: float
    variance: float  # eq. 7
    binned: Array  # (2, bins): distance and mean product, for plots


def published_covariance(trend: Trend) -> PublishedCovariance:
    """Estimate the covariance of a trend's residuals."""
    sample, dim = trend.sample, trend.sample.dim
    wider = trend.bandwidth * len(sample) ** (1 / (dim + 4) - 1 / (dim + 8))
    own = sample.weights**2  # as the pairs i = j weigh in eq. 8
    residuals = fit_trend(sample, wider, trend.smoother.kernel).residuals
    variance = float(np.average(residuals**2, weights=own))

    reach = 1.5 * longest_lag(sample.points, trend.bandwidth)
    pairs = pair_moments(sample.points, sample.weights, trend.residuals, trend.residuals, reach)
    distance = np.append(0.0, pairs.distance)
    weight = np.append(own.sum() / 2, pairs.weight)
    products = np.append(own @ trend.residuals**2 / 2, pairs.products)

    def estimate(lags: Array, width: Array | float) -> Array:
        return LagSmoother(distance, lags, width, boundary=True)(weight, products)

    narrowest = min(0.5 * spacing(sample.points), reach / 20)
    widths = np.geomspace(narrowest, reach / 4, _CANDIDATES)
    gaps = np.abs(estimate(np.zeros(_CANDIDATES), widths) - variance)
    width = float(widths[gaps <= max(_TOLERANCE * variance, np.nanmin(gaps))][-1])
    lags = np.linspace(0.0, reach, _LAGS)

    bins = (pairs.distance * (_POINTS / reach / (1 + 1e-9))).astype(int)
    sums = np.array([np.bincount(bins, c) for c in (pairs.weight * pairs.distance, pairs.products)])
    totals = np.bincount(bins, pairs.weight)
    filled = np.bincount(bins, pairs.pairs) >= _FEWEST_PAIRS
    binned = sums[:, filled] / totals[filled]
    return PublishedCovariance(lags, estimate(lags, width), width, variance, binned)
