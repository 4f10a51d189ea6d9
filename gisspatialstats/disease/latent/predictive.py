"""The distribution of a count whose eta is uncertain.

A Poisson count is at most y exactly when its mean is below a gamma variable of shape y + 1. So
``P(count <= y) = P(log gamma - log expected - eta > 0)``, and that difference has known moments,
however large the count. For a binomial count, the logit of a beta variable takes the gamma's place.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logit, ndtr

from gisspatialstats.core.arrays import Array
from gisspatialstats.disease.latent.marginals import ShiftedLognormal


class Predictive(NamedTuple):
    """The predictive distribution of each cell's count, whose mean at eta = 0 is ``expected``. The
    counts are Poisson, or binomial if they have ``trials``.

    Eta is a mixture. Its parts run along the first axis of ``weights`` and of the cumulants
    ``mean``, ``variance`` and ``third``.
    """

    expected: Array
    trials: Array | None
    weights: Array
    mean: Array
    variance: Array
    third: Array

    def cdf(self, count: Array) -> Array:
        """Return each cell's probability of this count or fewer.

        For each part of eta's mixture, the difference in the module's docstring is approximated by
        the shifted lognormal with its first three cumulants. The parts' probabilities that it is
        positive are then averaged with their ``weights``.
        """
        shape = np.maximum(count, 0) + 1
        mean, variance, third = _log_gamma_cumulants(shape)
        if self.trials is None:
            mean = mean - np.log(self.expected)
        else:
            others = _log_gamma_cumulants(np.maximum(self.trials + 1 - shape, 1))
            mean = mean - others[0] - logit(self.expected / self.trials)
            variance, third = variance + others[1], third - others[2]
        variance = variance + self.variance
        skewness = (third - self.third) / (variance * np.sqrt(variance))
        gap = ShiftedLognormal.with_moments(mean - self.mean, variance, skewness)
        found = np.where(count < 0, 0.0, (self.weights * ndtr(-gap.score(0.0))).sum(axis=0))
        return found if self.trials is None else np.where(count >= self.trials, 1.0, found)

    def quantile(self, probability: float, guess: Array) -> Array:
        """Return the least count whose `cdf` is at least ``probability``.

        The search steps away from the (slices, areas) ``guess``, doubling its stride until it has a
        bracket, and then bisects.
        """
        found = np.round(guess).ravel()
        size, cells = len(found), np.arange(len(found))
        flat = [None if x is None else x.reshape(*x.shape[:-2], size) for x in self]
        # Throughout, cdf(low) < probability <= cdf(high).
        low, high = np.full(size, -1.0), np.full(size, np.inf)
        trial, stride = found.copy(), np.ceil(np.sqrt(found + 1) / 8)
        for _ in range(120):
            left = Predictive(*(None if x is None else x[..., cells] for x in flat))  # type: ignore[arg-type]
            is_enough = left.cdf(trial) >= probability
            low, high = np.where(is_enough, (low, trial), (trial, high))
            found[cells], middle = high, np.floor((low + high) / 2)
            trial = np.where(
                is_enough, np.maximum(high - stride, middle), np.minimum(low + stride, middle)
            )
            if not (is_open := high - low > np.maximum(1, 1e-9 * low)).any():
                break
            cells, low, high, trial, stride = (
                x[is_open] for x in (cells, low, high, trial, 2 * stride)
            )
        return found.reshape(guess.shape)


def _log_gamma_cumulants(shape: Array) -> tuple[Array, Array, Array]:
    """Return the mean, variance and third cumulant of the log of a gamma variable.

    They are the digamma function of ``shape`` and its first two derivatives, here by asymptotic
    series, because SciPy's take 100 times as long.
    """
    near, far = 1 / shape, 1 / (shape + 1)
    square = far * far
    return (
        np.log(shape + 1) - near - far / 2 - square * (1 / 12 - square / 120),
        near * near + far + square * (1 / 2 + far * (1 / 6 - square / 30)),
        -2 * near * near * near - square * (1 + far + square * (1 / 2 - square / 6)),
    )
