"""The trend alone: a local linear surface, plus covariates that enter linearly.

The coefficients are Speckman's (1988): the surface is smoothed out of the values and of each
covariate, and what is left of the one is regressed on what is left of the others.
"""

from dataclasses import dataclass, replace

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.pairs.tree import padded
from gisspatialstats.regression.trend.pooling import EXACT_UP_TO, pooled_within, spacing, unpooled
from gisspatialstats.regression.trend.smoother import LocalLinearSmoother

_ACROSS = {1: 200.0, 2: 16.0, 3: 7.0}  # cells in a bandwidth, by dimension, if sites are pooled
_PILOT_NEIGHBOURS = 30


@dataclass(frozen=True, eq=False)
class TrendSample:
    """The observed sites, as the methods need them."""

    points: Array  # (n, 3)
    values: Array
    weights: Array
    covariates: Array  # (n, k), measured from their means
    names: tuple[str, ...]
    dim: int
    sphere: bool = False

    def __len__(self) -> int:
        return len(self.values)

    def take(self, which: Array) -> "TrendSample":
        """Keep some of the sites."""
        arrays = ("points", "values", "weights", "covariates")
        return replace(self, **{name: getattr(self, name)[which] for name in arrays})


@dataclass(frozen=True, eq=False)
class Trend:
    """A fitted trend. Call it on coordinates for the surface, with covariates at their means."""

    sample: TrendSample
    smoother: LocalLinearSmoother
    coefficients: Array
    detrended: Array  # (n, k): the covariates less their own smooths
    residuals: Array

    @property
    def bandwidth(self) -> float:
        """As Euclidean distance between coordinates: on the sphere, a chord."""
        return self.smoother.bandwidth

    @property
    def adjusted(self) -> Array:
        """The values less the covariates' effects."""
        return self.sample.values - self.sample.covariates @ self.coefficients

    def __call__(self, coords: Array) -> Array:
        return self.smoother.apply(self.adjusted, padded(coords))


def fit_trend(sample: TrendSample, bandwidth: float, kernel: str = "radial") -> Trend:
    """Fit the surface (Liu and Kong, eq. 2) and the coefficients at this bandwidth."""
    cells = unpooled(sample.points, sample.weights)
    if len(sample) > EXACT_UP_TO:
        cells = pooled_within(sample.points, sample.weights, bandwidth, _ACROSS[sample.dim])
    smoother = LocalLinearSmoother(
        cells, bandwidth, dim=sample.dim, sphere=sample.sphere, kernel=kernel
    )
    columns = np.column_stack([sample.values, sample.covariates])
    left = columns - smoother.apply(columns, sample.points)
    coefficients = _regress(sample, left[:, 1:], left[:, 0])
    residuals = left[:, 0] - left[:, 1:] @ coefficients
    return Trend(sample, smoother, coefficients, left[:, 1:], residuals)


def pilot_trend(sample: TrendSample, kernel: str = "radial") -> Trend:
    """Fit with a small bandwidth, for first estimates that need little bias."""
    return fit_trend(sample, spacing(sample.points, _PILOT_NEIGHBOURS), kernel)


def refuse_collinear(sample: TrendSample, covariates: Array) -> None:
    """Name a covariate of which, once the trend is taken out, the earlier ones leave nothing."""
    root = np.sqrt(sample.weights)[:, None]
    scaled = covariates * root / np.linalg.norm(sample.covariates * root, axis=0)
    for name, own in zip(sample.names, np.diag(np.linalg.qr(scaled, "r")), strict=True):
        if abs(own) < 1e-5:
            raise InputError(
                f"The covariate {name!r} is collinear with the other covariates or with the "
                "trend, which already follows the coordinates. Leave it out."
            )


def _regress(sample: TrendSample, covariates: Array, values: Array) -> Array:
    """Return the weighted least-squares coefficients of the values on the covariates."""
    if not sample.names:
        return np.empty(0)
    refuse_collinear(sample, covariates)
    root = np.sqrt(sample.weights)
    sizes = np.linalg.norm(covariates, axis=0)  # covariates may differ hugely in scale
    return np.linalg.lstsq(covariates * root[:, None] / sizes, values * root, rcond=None)[0] / sizes
