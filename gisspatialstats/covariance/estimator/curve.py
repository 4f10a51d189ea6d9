"""The kernel estimate of a covariance, as published and as adjusted.

The published estimate smooths the products x_i x_j of the centred values at pairs of sites, over
the distance between them (Hall, Fisher and Hoffmann 1994, eq. 1.1). At short lags most of its
noise comes from which sites happen to have close neighbours.
The adjusted estimate cancels that: it is the variance times a local line through
``x_i x_j / ((x_i^2 + x_j^2) / 2)``, weighted by that denominator.

For Gaussian values of variance v and correlation rho, the denominator has mean v, so the ratio
of the two sums estimates rho. Its error in one pair is x_i x_j - rho (x_i^2 + x_j^2) / 2, of
variance v^2 (1 - rho^2)^2, where a plain product has v^2 (1 + rho^2).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.covariance.estimator.correlation_range import ENOUGH_PAIRS, distance_holding
from gisspatialstats.covariance.smoother import LagSmoother, local_fit
from gisspatialstats.pairs.products import BinSums

METHODS = ("adjusted", "published")


class Bandwidth(NamedTuple):
    """One bandwidth for lags up to ``split``, and another beyond (Li et al., Section 4.1.2)."""

    near: float
    far: float = 0.0
    split: float = np.inf

    def at(self, lags: Array) -> Array:
        return np.where(lags <= self.split, self.near, self.far)


@dataclass(frozen=True)
class CurveEstimator:
    """A way to smooth pair sums into a covariance."""

    kernel: str = "epanechnikov"
    adjusted: bool = False

    def smoother(self, sums: BinSums, lags: Array, bandwidth: Array | float) -> LagSmoother:
        return LagSmoother(sums.distance, lags, bandwidth, self.kernel, degree=int(self.adjusted))

    def weights(self, sums: BinSums) -> Array:
        return sums.squares if self.adjusted else sums.pairs

    def moments(self, sums: BinSums, lags: Array, bandwidth: Array | float) -> list[Array]:
        """Return each group's local sums, as (lags, groups) arrays."""
        smoother = self.smoother(sums, lags, bandwidth)
        return smoother.moments(self.weights(sums), sums.products[:, :, 0])

    def covariance(self, moments: list[Array], variance: Array | float) -> Array:
        """Solve the local fit from its `moments`. An adjusted fit is a correlation, so scale it."""
        fit = local_fit(moments)
        return np.clip(fit, -1.0, 1.0) * variance if self.adjusted else fit


@dataclass(frozen=True)
class Curve:
    """An estimate that can be evaluated at any lags. It has no nugget, and is NaN in gaps."""

    estimator: CurveEstimator
    sums: BinSums
    bandwidth: Bandwidth
    variance: float
    loss: Callable[[Array], Array] = np.zeros_like  # the covariance lost to a fitted mean

    def __call__(self, lags: Array) -> Array:
        return np.where(self.pairs(lags) > 0, self._smooth(lags, self.widths(lags)), np.nan)

    def pairs(self, lags: Array) -> Array:
        """Count the pairs within a bandwidth of each lag."""
        counts = np.append(0.0, np.cumsum(self.sums.pairs.sum(axis=1)))
        width = self.bandwidth.at(lags) * (1 - 1e-9)
        low, high = np.searchsorted(self.sums.distance, [lags - width, lags + width])
        return np.rint(counts[high] - counts[low]).astype(np.int64)

    def widths(self, lags: Array) -> Array:
        """Return the bandwidths. Near lag 0 they are widened until they can fix a local line."""
        return np.maximum(self.bandwidth.at(lags), self._opening() - lags)

    def sharpened(self, lags: Array) -> Array:
        """Evaluate the curve with narrower windows where the correlation rho is high.

        The adjusted estimate's noise is proportional to 1 - rho^2, so the bandwidth is multiplied
        by (1 - rho^2)^(2/5), with rho from a pilot. A smooth field needs this detail near lag 0: it
        sets the nugget, and so the kriging weights.

        No window is narrowed below what a local line needs (`_opening`). The published estimate is
        returned unchanged.
        """
        widths, opening = self.widths(lags), self._opening()
        pilot = self._smooth(lags, widths)
        if not opening:
            return pilot
        correlation = np.nan_to_num((pilot - self.loss(lags)) / self.variance).clip(-1, 1)
        narrow = self.bandwidth.at(lags) * (1 - correlation**2) ** 0.4
        least = np.minimum(np.maximum(opening - lags, opening / 2), widths)
        sharp = self._smooth(lags, np.maximum(narrow, least))
        return np.where(np.isnan(sharp), pilot, sharp)

    def origin(self) -> float:
        """Return the limit at lag 0, or the value at the closest pair if none is that close."""
        lags = np.array([0.0, self.sums.distance[0]])
        limit, closest = self._smooth(lags, self.widths(lags))
        return max(float(np.nan_to_num(closest if np.isnan(limit) else limit)), 0.0)

    def _opening(self) -> float:
        """Return the least window at lag 0 that can fix a local line; 0 if none is fitted."""
        apart = self.sums.distance[self.sums.distance > 0]
        if not self.estimator.adjusted or len(apart) < 2:
            return 0.0
        return 1.25 * max(distance_holding(self.sums, 2 * ENOUGH_PAIRS), apart[1])

    def _smooth(self, lags: Array, widths: Array) -> Array:
        moments = self.estimator.moments(self.sums, lags, widths)
        return self.estimator.covariance(moments, self.variance)[:, 0] + self.loss(lags)
