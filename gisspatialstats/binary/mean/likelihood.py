"""The probit likelihood of single sites, with analytic derivatives.

Means are marginal: a site is positive with probability cdf(mean), whatever the correlation. Here
cdf and density are those of the standard normal distribution, and p = cdf(mean).
"""

import math
from typing import NamedTuple

import numpy as np

from gisspatialstats.binary.counts import BinomialCounts
from gisspatialstats.binary.newton import Quadratic
from gisspatialstats.binary.normal import cdf, log_cdf, log_density
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.threads import over_chunks


class WorkingLikelihood(NamedTuple):
    """A log-likelihood, with its derivatives in the n means on the probit scale.

    With W the n x n information about the means, and J their (n, p) Jacobian in the coefficients,
    ``weighted_jacobian`` is W J. These are the working quantities of Fisher scoring.
    """

    value: float
    score: Array  # (n,)
    weighted_jacobian: Array  # (n, p)

    def quadratic(self, jacobian: Array) -> Quadratic:
        """The expansion in the coefficients, with gradient J' score and curvature J' W J."""
        return Quadratic(self.value, self.score @ jacobian, jacobian.T @ self.weighted_jacobian)


def site_terms(positives: Array, trials: Array, mean: Array) -> Array:
    """The binomial log-likelihood of each count, with its first and minus its second derivative.

    With y positives in m trials it is y log cdf(mean) + (m - y) log cdf(-mean), and the derivatives
    are in the mean. ``positives`` and ``mean`` are (..., n), ``trials`` is (n,), and the result is
    (3, ..., n).
    """
    arrays = np.asarray(positives, float).ravel(), np.ascontiguousarray(trials), mean.ravel()
    out = np.empty((3, mean.size))
    over_chunks(lambda a, b: _fill_sites(*arrays, out, a, b), mean.size, smallest=16_384)
    return out.reshape(3, *mean.shape)


def site_information(mean: Array) -> Array:
    """The expected information about each mean in one trial: density^2 / (p (1 - p))."""
    rarer, weight = site_weights(-np.abs(mean))
    return weight**2 * rarer * (1 - rarer)


def site_weights(mean: Array) -> tuple[Array, Array]:
    """Each probability p, and the weight density / (p (1 - p)) of its residual in the score."""
    flat, out = mean.ravel(), np.empty((2, mean.size))
    over_chunks(lambda a, b: _fill_weights(flat, out, a, b), mean.size, smallest=16_384)
    return out[0].reshape(mean.shape), out[1].reshape(mean.shape)


def first_order(counts: BinomialCounts, mean: Array, jacobian: Array) -> WorkingLikelihood:
    """The likelihood that treats trials as independent (eq. 3.5), with expected information."""
    value, score, _ = site_terms(counts.positives, counts.trials, mean)
    information = counts.trials * site_information(mean)
    return WorkingLikelihood(value.sum(), score, information[:, None] * jacobian)


@kernel
def _fill_sites(
    positives: Array, trials: Array, mean: Array, out: Array, start: int, stop: int
) -> None:
    """Fill columns ``start`` to ``stop`` of the (3, entries) ``out`` with `site_terms`.

    ``positives`` and ``mean`` are flattened, with one replicate after another. ``trials`` has the
    entries of one replicate, and is reused for each. Let z be the mean for a positive trial, and
    minus the mean for a negative one.
    """
    # The last z, log cdf(z) and inverse Mills ratio, for the negatives and for the positives. They
    # are reused while z repeats, as it does in a mean without covariates.
    last = np.full((2, 3), np.nan)
    site = start % len(trials)
    for i in range(start, stop):
        value = score = curvature = 0.0
        for side in range(2):
            count = positives[i] if side else trials[site] - positives[i]
            if count == 0.0:
                continue
            sign = 2.0 * side - 1.0
            z = sign * mean[i]
            if z != last[side, 0]:
                last[side, 0], last[side, 1] = z, log_cdf(z)
                last[side, 2] = math.exp(log_density(z) - last[side, 1])
            mills = last[side, 2]
            value += count * last[side, 1]
            score += count * sign * mills
            curvature += count * mills * (mills + z)
        out[0, i], out[1, i], out[2, i] = value, score, curvature
        site = site + 1 if site + 1 < len(trials) else 0


@kernel
def _fill_weights(mean: Array, out: Array, start: int, stop: int) -> None:
    rarer = weight = 0.0
    for i in range(start, stop):
        if i == start or mean[i] != mean[i - 1]:
            z = -min(abs(mean[i]), 30.0)
            rarer = cdf(z)
            weight = math.exp(log_density(z)) / (rarer * (1.0 - rarer))
        out[0, i], out[1, i] = rarer if mean[i] < 0.0 else 1.0 - rarer, weight
