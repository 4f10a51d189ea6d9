"""Distributions that are known by their first three moments, and mixtures of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from gisspatialstats.core.arrays import Array

_NODES, _MASSES = np.polynomial.hermite_e.hermegauss(7)


class ShiftedLognormal(NamedTuple):
    """The distribution of ``median + scale * (exp(shape z) - 1) / shape``, for a standard normal z.

    It stays close to the logarithm of a gamma variable, and so to the posterior of a log rate.
    """

    median: Array
    scale: Array
    shape: Array

    @classmethod
    def with_moments(cls, mean: Array, variance: Array, skewness: Array) -> "ShiftedLognormal":
        """Return the distribution that has this mean, variance and skewness."""
        skewness = np.where(np.abs(skewness) < 1e-6, 1e-6, skewness)
        # The lognormal's coefficient of variation c solves c**3 + 3 c = skewness.
        variation = 2 * np.sinh(np.arcsinh(skewness / 2) / 3)
        shape = np.sign(variation) * np.sqrt(np.log1p(variation**2))
        scale = np.sqrt(variance / (1 + variation**2)) * shape / variation
        return cls(mean - scale * np.expm1(shape**2 / 2) / shape, scale, shape)

    def at(self, z: Array | float) -> Array:
        """Return the quantile with this normal score."""
        return self.median + self.scale / self.shape * np.expm1(self.shape * z)

    def score(self, value: Array | float) -> Array:
        """Return the normal score z of a value, which undoes `at`. Beyond the distribution's one
        bound, z is huge.
        """
        reach = np.maximum(self.shape * (value - self.median) / self.scale, -1 + 1e-15)
        return np.log1p(reach) / self.shape


@dataclass(frozen=True, eq=False)
class Marginals:
    """A mixture of shifted lognormals for each cell. The first axis of ``weights`` and ``parts``
    runs over the mixture's parts.
    """

    weights: Array
    parts: ShiftedLognormal

    @classmethod
    def of_normals(cls, weights: Array, means: Array, variances: Array) -> "Marginals":
        """Make mixtures of normals, with one weight for each part."""
        weights = weights.reshape(-1, *[1] * (means.ndim - 1))
        variances = np.maximum(variances, 1e-24)
        return cls(weights, ShiftedLognormal.with_moments(means, variances, 0 * means))

    def expectation(self, function: Callable[[Array], Array]) -> Array:
        """Return each cell's mean of a function, by Gauss-Hermite quadrature. The function may add
        leading axes to its argument.
        """
        total = sum(
            mass * function(self.parts.at(node))
            for node, mass in zip(_NODES, _MASSES / _MASSES.sum())
        )
        return np.sum(self.weights * total, axis=-self.parts.median.ndim)

    def mean_and_sd(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        mean, square = self.expectation(lambda x: np.stack([y := function(x), y * y]))
        return mean, np.sqrt(np.maximum(square - mean**2, 0.0))

    def exceedance(self, threshold: Array | float) -> Array:
        """Return the probability of being above the threshold."""
        return np.clip((self.weights * ndtr(-self.parts.score(threshold))).sum(axis=0), 0.0, 1.0)

    def limits(self) -> tuple[Array, Array]:
        """Return the central 95% credible interval."""
        return self.quantile(0.025), self.quantile(0.975)

    def quantile(self, probability: float) -> Array:
        """Return each cell's quantile, by Newton's method on ``ndtri(cdf)``, within a bracket.

        On that scale a normal distribution needs only one step.

        The bracket starts as the least and the greatest of the parts' own quantiles. A step that
        would leave it is replaced by bisection.
        """
        target, (count, *shape) = ndtri(probability), self.parts.median.shape
        weights = np.broadcast_to(self.weights, (count, *shape)).reshape(count, -1)
        parts = ShiftedLognormal(*(each.reshape(count, -1) for each in self.parts))
        each = parts.at(target)
        low, high, value = each.min(axis=0), each.max(axis=0), (weights * each).sum(axis=0)
        found, left = value.copy(), np.arange(len(value))
        for _ in range(60):
            scores = np.clip(parts.score(value), -30, 30)
            reached = ndtri(np.clip((weights * ndtr(scores)).sum(axis=0), 1e-12, 1 - 1e-12))
            low, high = np.where(reached < target, (value, high), (low, value))
            density = np.exp((reached**2 - scores**2) / 2 - parts.shape * scores) / parts.scale
            slope = np.maximum((weights * density).sum(axis=0), 1e-300)
            guess = value - (reached - target) / slope
            found[left] = np.where((low <= guess) & (guess <= high), guess, (low + high) / 2)
            if not (is_open := np.abs(reached - target) > 1e-4).any():
                break
            left, low, high, weights = (x[..., is_open] for x in (left, low, high, weights))
            value, parts = found[left], ShiftedLognormal(*(x[:, is_open] for x in parts))
        return found.reshape(shape)
