"""A trend with its error covariance, and the standard errors that follow from the two.

A fitted value is linear in the data, ``l'y``. Its squared standard error is

    l' C l + 1.25 (local mean of the squared bias) + a constant,

so that an interval is one for the true trend, and not merely for the smoother's own mean. The
constant is for errors that are correlated over more than the bandwidth
(``long_range_variance.py``).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.regression.errors.corrected_covariance import corrected_covariance
from gisspatialstats.regression.errors.gaussian_mixture import FitVariance, GaussianMixture
from gisspatialstats.regression.trend.fit import Trend
from gisspatialstats.regression.trend.pooling import DENSE_UP_TO, pooled_within
from gisspatialstats.regression.trend.smoother import LocalLinearSmoother, Tile, weighted_sums

_ACROSS = {1: 40.0, 2: 6.0, 3: 4.0}  # cells in a bandwidth, by dimension; fits need more
# The estimated bias is itself smoothed, so its square falls short, most at the edges. The factor
# was tuned for coverage on the designs of benchmarks/regression_study.py.
BIAS_FACTOR = 1.25


class TrendEstimates(NamedTuple):
    """The trend at some targets."""

    fitted: Array
    se: Array
    surface: Array  # with the covariates at their means
    isolated: Array


@dataclass(frozen=True, eq=False)
class TrendModel:
    """Values = trend + errors, whose covariance is mixture + nugget + each site's ``noise``."""

    trend: Trend
    mixture: GaussianMixture
    nugget: float
    noise: Array
    bias: Array  # of the trend at the sites
    long_range_variance: float = 0.0  # of a fitted value, from errors that the mixture cannot hold

    def estimate(self, at: Array, covariates: Array | None = None) -> TrendEstimates:
        """Evaluate at (m, 3) targets, with their centred covariates or else the means.

        With covariates ``X`` and a target's own ``x``, the fit is ``S y + u'b``, where
        ``u = x - S X`` and ``b = W'y``. So its variance gains ``2 u'(S C W) + u' cov(b) u``.
        """
        trend, k = self.trend, len(self.trend.coefficients)
        columns = np.column_stack([trend.adjusted, trend.sample.covariates, self._influence[1]])
        means = trend.smoother.cells.mean(columns)
        smooths, isolated = np.empty((len(at), 1 + 2 * k)), np.empty(len(at), bool)

        def fill(tile: Tile) -> None:
            smooths[tile.targets], isolated[tile.targets] = (
                weighted_sums(tile, means),
                tile.isolated,
            )

        trend.smoother.each_tile(at, fill, "Fitting the trend")
        surface = smooths[:, 0]
        own = np.zeros((len(at), k)) if covariates is None else covariates
        u = own - smooths[:, 1 : 1 + k]
        extra = u * (2 * smooths[:, 1 + k :] + u @ self.coefficient_covariance)
        variance = np.maximum(self._smoothing_error(at) + extra.sum(axis=1), 0.0)
        se = np.sqrt(variance + self.long_range_variance)
        return TrendEstimates(surface + own @ trend.coefficients, se, surface, isolated)

    def reaches(self, at: Array) -> Array:
        """Mark the targets at which the trend is not extrapolated."""
        return self.trend.smoother.reaches(at)

    @cached_property
    def coefficient_covariance(self) -> Array:
        """``W'CW``, for the coefficients ``W'y`` and the errors' covariance ``C``."""
        weights, times_covariance = self._influence
        return weights.T @ times_covariance

    @cached_property
    def _coarse(self) -> LocalLinearSmoother:
        """The smoother on coarser cells, which are enough for variances and much quicker."""
        smoother, sample = self.trend.smoother, self.trend.sample
        if len(sample) <= DENSE_UP_TO:
            return smoother
        across = _ACROSS[smoother.dim]
        cells = pooled_within(sample.points, sample.weights, smoother.bandwidth, across)
        return smoother.on(cells) if cells.side else smoother

    def _smoothing_error(self, at: Array) -> Array:
        """Return the mean squared error of ``S y``, apart from long-range errors."""
        cells = self._coarse.cells
        variance = FitVariance(cells, self._coarse.dim, self.mixture, self.noise + self.nugget)
        squared_bias = BIAS_FACTOR * cells.mean(self.bias**2)
        out = np.empty(len(at))

        def fill(tile: Tile) -> None:
            sizes = np.abs(tile.weights)
            bias = np.einsum("c,ct->t", squared_bias[tile.cells], sizes) / sizes.sum(axis=0)
            out[tile.targets] = variance(tile) + bias

        self._coarse.each_tile(at, fill, "Standard errors")
        return out

    @cached_property
    def _influence(self) -> tuple[Array, Array]:
        """The (n, k) weights ``W`` that give the coefficients as ``W'y``, and ``C W``.

        With ``Z = (I - S) X`` and the sites' weights ``P``, ``W = (I - S)' P Z (Z'PZ)^-1``.
        """
        trend, sample = self.trend, self.trend.sample
        if not sample.names:
            return sample.covariates, sample.covariates
        sizes = np.linalg.norm(trend.detrended, axis=0)  # covariates may differ hugely in scale
        scaled = trend.detrended / sizes
        weighted = scaled * sample.weights[:, None]
        weights = weighted @ np.linalg.inv(scaled.T @ weighted) / sizes
        weights -= trend.smoother.transposed(weights, sample.points)
        independent = (self.noise + self.nugget)[:, None] * weights
        return weights, independent + self.mixture.times(sample.points, weights)


def fit_model(trend: Trend, noise: Array, own_noise: Array | None = None) -> TrendModel:
    """Estimate the covariance of a trend's errors, given each site's noise variance.

    ``own_noise`` is an unbiased estimate of that variance from the site's own value.
    """
    sample = trend.sample
    bias = _bias(trend)
    freedom = np.sqrt(len(sample) / (len(sample) - len(sample.names)))
    residuals = freedom * (trend.residuals + bias)
    known = noise if own_noise is None else own_noise
    mixture, nugget = corrected_covariance(
        trend.smoother, sample.points, sample.weights, residuals, known
    )
    return TrendModel(trend, mixture, nugget, noise, bias)


def _bias(trend: Trend) -> Array:
    """Estimate ``S m - m``, for the true trend ``m``, by putting the fit ``S y`` in its place."""
    return -trend.smoother.apply(trend.residuals, trend.sample.points)
