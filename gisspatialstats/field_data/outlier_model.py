"""How likely a value is, given the values around it.

With x a value, m the median of its neighbours, and T a transformation that removes skew,

    (T(x) - T(m)) / s  follows Student's t.

T is a shifted logarithm, log(1 + k u) / k, of the distance u from the short tail of the values.
It is linear at k = 0, and makes lognormal values Gaussian at some k > 0. The p-value is averaged
over a grid of k, each weighted by its posterior probability; about half the prior is on k = 0.

The scale s is the SD of all the residuals, or the neighbours' own SD if that is larger, as on a
slope or at a cliff. It grows in proportion where the neighbours are farther away than usual, and
is widened until its 98% limits hold 98% of the residuals: what is common is no outlier. It stays
between a quarter of the field's own SD, so that a flaw too small to matter is passed over, and
about that SD, so that a cluster of outliers cannot mask itself. Each SD comes from quantiles.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax, stdtr

from gisspatialstats.core.arrays import Array
from gisspatialstats.field_data.neighbours import NeighbourValues

FEWEST = 20  # residuals, to know their scale

_CURVATURES = np.geomspace(0.05, 500, 17)  # k times the central 95% range of the values
_RARE = 0.02  # the share of the values that may be outliers without widening the scale
_LEAST_SCALE = 0.25  # of the field's SD
_SD_PER_MAD = 1.4826  # for normal errors
_THIRD_LARGEST = 1.22  # about that of twelve normal values' distances from their median, in SDs
_MAD_EFFICIENCY = 0.37  # n residuals give their scale as well as the SD of 0.37 n would


class ShiftedLog(NamedTuple):
    """T(x) = log(1 + k u) / k with u = sign (x - origin). For u < 0 it goes on in a line."""

    origin: float
    sign: float  # 1 if the long tail is the upper one, and otherwise -1
    k: float

    def __call__(self, values: Array) -> Array:
        if self.k == 0:
            return values
        u = self.sign * (values - self.origin)
        return np.log1p(self.k * np.maximum(u, 0.0)) / self.k + np.minimum(u, 0.0)

    def slope(self, values: Array) -> Array:
        return 1 / (1 + self.k * np.maximum(self.sign * (values - self.origin), 0.0))


@dataclass(frozen=True)
class ResidualScale:
    """The distribution of T(x) - T(m) for one transformation."""

    transform: ShiftedLog
    sd: float
    field_sd: float  # of T(x) itself
    distance: float  # the usual one to the neighbours
    widening: float = 1.0

    @classmethod
    def fit(cls, transform: ShiftedLog, sample: NeighbourValues) -> "ResidualScale":
        """Estimate the robust SDs, and widen the scale until its 98% limits hold 98%."""
        values = transform(sample.values)
        sd = _robust_sd(values - transform(sample.median))
        field_sd = max(np.ptp(np.quantile(values, [0.1, 0.9])) / (2 * ndtri(0.9)), sd)
        plain = cls(transform, sd, field_sd, float(np.median(sample.distance)))
        size, scale = plain._unbounded(sample)
        tail = np.quantile(size / scale, 1 - _RARE, method="lower") / ndtri(1 - _RARE / 2)
        return replace(plain, widening=max(tail, 1.0))

    @property
    def least_scale(self) -> float:
        """The lower bound on s: the widened SD, clipped to 0.25 to 1 times the field's."""
        return float(np.clip(self.widening * self.sd, _LEAST_SCALE * self.field_sd, self.field_sd))

    def standardised(self, sites: NeighbourValues) -> Array:
        """|T(x) - T(m)| / s."""
        size, scale = self._unbounded(sites)
        # Two unrelated values differ by sqrt(2) SDs, as a remote site and its neighbours may.
        most = self.field_sd * np.minimum(self._remoteness(sites), np.sqrt(2))
        return size / np.clip(self.widening * scale, self.least_scale, most)

    def _unbounded(self, sites: NeighbourValues) -> tuple[Array, Array]:
        """Return |T(x) - T(m)|, and the scale s before it is widened and bounded."""
        centre = self.transform(sites.median)
        gaps = np.sort(np.abs(self.transform(sites.around) - centre[:, None]))
        local = gaps[:, -3] / _THIRD_LARGEST
        scale = np.maximum(self.sd, local) * self._remoteness(sites)
        return np.abs(self.transform(sites.values) - centre), scale

    def _remoteness(self, sites: NeighbourValues) -> Array:
        """Return each site's distance from its neighbours over the usual one, and at least 1."""
        return np.maximum(sites.distance / (self.distance or np.inf), 1.0)


@dataclass(frozen=True)
class OutlierModel:
    """The mixture over transformations at the top of this module, fitted to a sample.

    ``weights`` are the ``components``' posterior probabilities, and ``df`` is that of Student's t.
    """

    components: list[ResidualScale]  # the likeliest first
    weights: Array
    df: float

    @classmethod
    def fit(cls, sample: NeighbourValues) -> "OutlierModel | None":
        """Fit to a sample of the data; None if too few values differ from their neighbours'.

        The transformations are the identity, and a grid of k for a long tail on either side, with
        the origin at the 2.5% or 97.5% quantile. Those with a posterior probability over 1e-4 are
        kept.
        """
        # Ties, as among zeros or rounded values, say nothing of how large a difference can be.
        sample = sample.take(sample.values != sample.median)
        if len(sample.values) < FEWEST:
            return None
        values, median = sample.values, sample.median
        low, high = np.quantile([values, median], [0.025, 0.975])
        transforms = [ShiftedLog(0.0, 1.0, 0.0)]
        for k in _CURVATURES / (high - low) if high > low else ():
            transforms += [ShiftedLog(low, 1.0, k), ShiftedLog(high, -1.0, k)]
        log_prior = np.log([len(transforms)] + [1] * (len(transforms) - 1))
        weights = softmax(log_prior + _log_likelihoods(transforms, values, median))
        likely = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > 1e-4)]
        components = [ResidualScale.fit(transforms[k], sample) for k in likely]
        return cls(components, weights[likely], _MAD_EFFICIENCY * len(values))

    def pvalues(self, sites: NeighbourValues) -> Array:
        """Return each site's two-sided p-value from Student's t, averaged over the components.

        To save time it is 1 wherever the likeliest component's residual is within 2.5 times its
        least scale.
        """
        likeliest, chances = self.components[0], np.ones(len(sites.values))
        residuals = likeliest.transform(sites.values) - likeliest.transform(sites.median)
        notable = np.abs(residuals) > 2.5 * likeliest.least_scale
        sizes = np.array([each.standardised(sites.take(notable)) for each in self.components])
        chances[notable] = self.weights @ (2 * stdtr(self.df, -sizes))
        return chances


def _log_likelihoods(transforms: list[ShiftedLog], values: Array, median: Array) -> Array:
    """Return the log likelihood of the ``values``, given their neighbours' ``median``, for each T.

    T(value) - T(median) is normal, with mean zero and its own robust SD, but for a share `_RARE` of
    outliers. The density includes T's Jacobian. The outliers' density is a wide Cauchy on the
    values' own scale, so that they favour no T.
    """
    width = 3 * _robust_sd(values - median)
    outlying = 1 / (np.pi * width * (1 + ((values - median) / width) ** 2))
    found = []
    for transform in transforms:
        residuals = transform(values) - transform(median)
        sd = _robust_sd(residuals) or np.inf
        normal = np.exp(-((residuals / sd) ** 2) / 2) / (np.sqrt(2 * np.pi) * sd)
        density = (1 - _RARE) * normal * transform.slope(values) + _RARE * outlying
        found.append(np.log(np.maximum(density, 1e-300)).sum())
    return np.array(found)


def _robust_sd(residuals: Array) -> float:
    return _SD_PER_MAD * float(np.median(np.abs(residuals)))
