"""Correlations between periods, for the effects that are common to all areas."""

import numpy as np

from gisspatialstats.core.arrays import Array


def constant(times: Array) -> Array:
    return np.ones((len(times), len(times)))


def linear(times: Array, centre: float, scale: float) -> Array:
    return np.outer(times - centre, times - centre) / scale**2


def independent(times: Array) -> Array:
    return 1.0 * (times[:, None] == times)


def matern(times: Array, timescale: float) -> Array:
    """Matérn's correlation with smoothness 3/2, ``(1 + d) exp(-d)`` with
    ``d = sqrt(3) lag / timescale``. Its paths have a slope, so a rise tends to continue for a
    while.
    """
    lags = np.abs(times[:, None] - times) * (np.sqrt(3) / timescale)
    return (1 + lags) * np.exp(-lags)


def periodic(times: Array, roughness: float) -> Array:
    """The correlation of a cycle with the period 1 and the mean 0: a sum of 12 harmonics, of which
    the k-th has an SD proportional to ``roughness**(k - 1)``.
    """
    orders = np.arange(1, 13)
    sds = roughness ** (orders - 1.0)
    harmonics = np.exp(2j * np.pi * times[:, None] * orders) * sds / np.linalg.norm(sds)
    return harmonics.real @ harmonics.real.T + harmonics.imag @ harmonics.imag.T
