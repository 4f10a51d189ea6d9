"""Sampling noise: the part of each value's variance that shrinks as its population grows."""

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.covariance.repair import nonnegative_fit

_STEPS = 12
_LEAST_VARIETY = 0.15  # coefficient of variation of the sizes, below which they tell nothing


def noise_from_weights(residuals: Array, weights: Array) -> Array:
    """Estimate the part of each site's variance that is inverse to its weight."""
    if np.std(1 / weights) <= _LEAST_VARIETY * np.mean(1 / weights):
        return np.zeros(len(weights))
    return split_variance(residuals, 1 / weights)[1] / weights


def split_variance(residuals: Array, noise: Array) -> tuple[float, float]:
    """Fit ``E r^2 = common + factor * noise`` to the residuals ``r``, and return the two numbers.

    A squared residual's variance grows as the square of its mean, which sets the weights.
    """
    squares, unit = residuals**2, float(np.median(noise))
    common = float(np.median(squares) or squares.mean())
    factor = common / unit
    for _ in range(_STEPS if common else 0):
        weights = 1 / (common + factor * noise)
        weights /= weights.mean()
        design = np.column_stack([weights, weights * noise / unit])
        common, factor = nonnegative_fit(design, weights * squares) / [1.0, unit]
    return float(common), float(factor)


def common_variance(excess: Array, noise: Array, used: Array | float = 1.0) -> Array:
    """Estimate ``common`` in ``E r^2 = common + noise``, from the ``excess``, ``r^2 - noise``.

    It is a mean over the ``used`` entries of each column, with weights ``(common + noise)^-2``.
    """
    common = np.median(noise, axis=0)
    for _ in range(_STEPS):
        weights = used / (common + noise) ** 2
        common = np.maximum((weights * excess).sum(axis=0) / (weights.sum(axis=0) + 1e-300), 0.0)
    return common
