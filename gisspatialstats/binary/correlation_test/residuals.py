"""The residual of each location, allowing for a random effect that its trials share.

A trial with mean m on the probit scale has probability p = cdf(m) and density f = density(m), where
cdf and density are those of the standard normal distribution. A location's residual E is the sum of
outcome - p over its trials. A site effect that gives two trials the latent correlation c gives
their outcomes a covariance of about c f_i f_j (Apanasovich 2004, eq. B.3). So

    var E = sum of p_i (1 - p_i)  +  c * sum over i != j of f_i f_j.

Under the null hypothesis, locations are independent whatever c is. The paper's statistics therefore
apply to E, with this variance and with the weight sum(f) / var E. With one trial a location, both
reduce to the paper's own.

Arrays are (replicates, locations) unless stated otherwise.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from gisspatialstats.binary.counts import BinomialCounts
from gisspatialstats.binary.mean.fit import MeanFit
from gisspatialstats.binary.mean.likelihood import WorkingLikelihood, site_weights
from gisspatialstats.binary.normal import bivariate_cdf
from gisspatialstats.core.arrays import Array

_LARGEST_CORRELATION = 0.999  # the largest latent correlation within a location


class Residuals(NamedTuple):
    """Each location's residual E, its variance, and its weight in the score."""

    value: Array
    variance: Array
    weight: Array


class LocationSums(NamedTuple):
    """Sums over the trials of each location, and over the ordered pairs of distinct trials.

    The first three fields sum the residual outcome - p, the variance p (1 - p) and the density f.
    Each ``_pairs`` field sums the product of that quantity at the two trials of a pair.
    """

    residual: Array
    variance: Array
    density: Array
    residual_pairs: Array
    variance_pairs: Array
    density_pairs: Array

    @classmethod
    def of(cls, positives: Array, mean: Array, counts: BinomialCounts) -> "LocationSums":
        """Sum (replicates, counts) ``positives``, whose fitted means are ``mean``, by location."""
        (p, weight), n, add = site_weights(mean), counts.trials, partial(counts.by_location, axis=1)
        variance = p * (1 - p)
        sums = [add(positives - n * p), add(n * variance), add(n * variance * weight)]
        # A sum of products over distinct trials is the squared sum, less the sum of squares.
        squares = positives * (1 - 2 * p) + n * p**2, n * variance**2, n * (variance * weight) ** 2
        is_repeated = counts.by_location(n) > 1
        return cls(*sums, *(is_repeated * (s**2 - add(own)) for s, own in zip(sums, squares)))

    def site_effect(self) -> Array:
        """Estimate c in each replicate, as (replicates, 1).

        ``residual_pairs`` has the mean c * ``density_pairs``, so c is the slope of a regression
        through the origin. It is fitted by iteratively reweighted least squares, and is never
        negative.
        """
        effect = np.zeros((len(self.residual), 1))
        for _ in range(3):
            weights = self.pair_weights(effect)
            observed, expected = (weights * [self.residual_pairs, self.density_pairs]).sum(axis=2)
            effect = (np.maximum(observed, 0) / np.maximum(expected, 1e-300))[:, None]
        return effect

    def within(self) -> tuple[Array, Array]:
        """The numerator of eq. 2.9 and its variance, if trials at one location are neighbours.

        The numerator is the sum of w^2 e_i e_j over the pairs of trials within each location. Here
        e is a trial's outcome - p, and w is the location's sum of f over its sum of p (1 - p). Both
        results are (replicates,).
        """
        weights = (self.density / np.maximum(self.variance, 1e-300)) ** 2
        total, variance = weights * self.residual_pairs, weights**2 * self.variance_pairs
        return total.sum(axis=1) / 2, variance.sum(axis=1) / 2

    def pair_weights(self, effect: Array) -> Array:
        """Each location's weight in the estimate of c, given the last estimate ``effect``."""
        return self.density_pairs / self.total_variance(effect) ** 2

    def total_variance(self, effect: Array) -> Array:
        """The variance of each location's residual E, if c is ``effect``."""
        return np.maximum(self.variance + effect * self.density_pairs, 1e-100)


def location_residuals(positives: Array, mean: Array, counts: BinomialCounts) -> Residuals:
    """The residuals of (replicates, counts) ``positives``, whose fitted means are ``mean``."""
    if not counts.is_repeated:
        probability, weight = site_weights(mean)
        return Residuals(positives - probability, probability * (1 - probability), weight)
    sums = LocationSums.of(positives, mean, counts)
    variance = sums.total_variance(sums.site_effect())
    weight = sums.density / variance
    # The variances are rescaled to match the observed squared residuals, as in Moran's test. An
    # error in c then costs only power, and does not change the test's size.
    observed, expected = (weight**2 * [sums.residual**2, variance]).sum(axis=2, keepdims=True)
    return Residuals(sums.residual, variance * np.maximum(observed / expected, 1e-6), weight)


def site_correlation(counts: BinomialCounts, mean: Array) -> float:
    """Estimate the latent correlation of two trials at one location, for simulating the null.

    `LocationSums.site_effect` is right only to first order in the correlation. This finds the
    correlation at which the exact bivariate normal probability of two positives, averaged over the
    locations, equals the probability that the first-order estimate implies.

    ``mean`` holds each count's fitted mean. The estimate lies between zero and
    `_LARGEST_CORRELATION`.
    """
    if not counts.is_repeated:
        return 0.0
    sums = LocationSums.of(counts.positives[None], mean[None], counts)
    effect, n = sums.site_effect(), counts.by_location(counts.trials)
    weights = sums.pair_weights(effect)[0] * n * (n - 1)
    probability = np.clip(counts.by_location(counts.trials * ndtr(mean)) / n, 1e-9, 1 - 1e-9)
    threshold = ndtri(probability)
    # To first order, two trials are both positive with probability p^2 + c f^2.
    target = weights @ (probability**2 + effect.item() * np.exp(-(threshold**2)) / (2 * np.pi))

    def excess(correlation: float) -> float:
        return float(weights @ bivariate_cdf(threshold, threshold, correlation) - target)

    if effect.item() == 0 or excess(0) >= 0:
        return 0.0
    return (
        _LARGEST_CORRELATION
        if excess(_LARGEST_CORRELATION) <= 0
        else brentq(excess, 0, _LARGEST_CORRELATION, xtol=1e-6)
    )


def score_variance(fit: MeanFit, working: WorkingLikelihood) -> Array:
    """The (p, p) variance of the scores of the mean's p coefficients, allowing for a site effect.

    Let trial i have the information I_i about its mean, and the gradient J_i of that mean in the
    coefficients. The variance is

        sum of I_i J_i J_i'  +  c * sum of I_i I_j J_i J_j',

    where the second sum is over the ordered pairs of distinct trials at one location, and c is
    estimated by `LocationSums.site_effect`. ``working`` is the likelihood at the ``fit``.
    """
    counts, weighted = fit.counts, working.weighted_jacobian
    if not counts.is_repeated:
        return fit.jacobian.T @ weighted
    effect = LocationSums.of(counts.positives[None], fit.mean[None], counts).site_effect()
    totals = counts.by_location(weighted)
    pairs = totals.T @ totals - (weighted.T / counts.trials) @ weighted
    return fit.jacobian.T @ weighted + effect * pairs
