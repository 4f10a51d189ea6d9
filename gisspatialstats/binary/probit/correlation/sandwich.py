"""The variance of a mean that is fitted to correlated outcomes (Apanasovich 2004, III.E)."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gisspatialstats.binary.counts import BinomialCounts
from gisspatialstats.binary.mean.fit import MeanFit
from gisspatialstats.binary.mean.likelihood import site_information
from gisspatialstats.binary.pairing import NearPairs, PairList, pair_dots
from gisspatialstats.core.arrays import Array
from gisspatialstats.covariance.models import unit_correlation

ORDERS = (1, 2, 3, 4)  # the terms of the tetrachoric series
_LARGEST_OFFSET = 0.25  # the limit on `Sandwich.correlation_offsets`, set by judgement


class CorrelationPower(NamedTuple):
    """The k-th power of the latent correlation of two trials, in three cases."""

    between: Array  # for trials at the two sites of each pair
    nearby: Array | float  # for trials at distinct locations, as their distance goes to zero
    together: Array | float  # for trials at one location, which share its site effect


class Sandwich:
    """The meat of the sandwich estimator for one mean, under the fitted correlation.

    Let S be the n x n covariance of the working residuals, W their weights in the fit, and J the
    (n, p) Jacobian of the mean. Then ``covariance`` is S W J, the covariance of each working
    residual with the coefficients' scores, and ``variance`` is J' W S W J, the variance of those
    scores.
    """

    def __init__(self, fit: MeanFit, around: NearPairs, powers: Iterable[CorrelationPower]) -> None:
        self.fit, self.working = fit, fit.working()
        weighted = self.working.weighted_jacobian
        self.covariance = times_covariance(weighted, fit.mean, fit.counts, around, powers)
        self.variance = weighted.T @ self.covariance

    def correlation_offsets(self, pairs: PairList) -> Array:
        """The correlation of each pair's residuals, less that of its errors.

        A mean fitted to the same data follows some of the noise, and leaves residuals that are less
        correlated than the errors. Like restricted likelihood, these offsets allow for that. With
        Jacobian J, bread B, and the class's ``covariance`` C and ``variance`` V, the residuals'
        covariance is the errors' plus J B V B J' - C B J' - J B C'.

        To first order, the covariance of two working residuals is their latent correlation. So a
        pair's offset is its entry of that added matrix, clipped at `_LARGEST_OFFSET`.
        """
        jacobian, bread = self.fit.jacobian, self.fit.bread(self.working)
        left = jacobian @ (bread @ self.variance @ bread) / 2 - self.covariance @ bread
        return np.clip(pair_dots(pairs, left, jacobian), -_LARGEST_OFFSET, _LARGEST_OFFSET)

    def inflation(self) -> float:
        """The design effect: the factor by which correlation raises the fitted mean's variance.

        It is trace(B V) over the effective degrees of freedom, for bread B and score variance V.
        """
        fit, working = self.fit, self.working
        return np.trace(fit.bread(working) @ self.variance) / fit.effective_df(working).sum()


def bartlett(scores: Array, around: NearPairs) -> Array:
    """The Bartlett estimator of the variance of the summed (n, p) ``scores`` (Section III.E).

    It is the sum over all i and j of w(d_ij) s_i s_j', where d_ij is the distance between the
    sites. In one dimension, Bartlett's weight w is the overlap of an interval with its shifted
    copy. Here it is the overlap of a ball of diameter ``around.reach``. That suits a window of any
    shape, and keeps the estimate positive semi-definite in the plane and on the sphere.
    """
    variance = scores.T @ around.product(bartlett_weights(around.pairs, around.reach), 1.0, scores)
    return (variance + variance.T) / 2


def bartlett_weights(pairs: PairList, bandwidth: float) -> Array:
    """The overlap of two balls of diameter ``bandwidth``: the spherical correlation function."""
    return unit_correlation("spherical", pairs.distance / bandwidth)


def times_covariance(
    values: Array,
    mean: Array,
    counts: BinomialCounts,
    around: NearPairs,
    powers: Iterable[CorrelationPower],
) -> Array:
    """Return S @ values, for the n x n covariance S of the working residuals.

    ``values`` has a row for each of the n counts, and ``around`` lists the pairs that are close
    enough to be correlated. A count with the ``mean`` m has the working residual (share of
    positives - cdf(m)) / density(m), for the standard normal cdf and density. For two trials with
    means m_i and m_j and latent correlation r, the covariance (eq. B.3) is the tetrachoric series

        sum over k >= 1 of r^k He[k-1](m_i) He[k-1](m_j) / k!,

    where He are the probabilists' Hermite polynomials. It is cut off after `ORDERS`, and ``powers``
    has a `CorrelationPower`, r^k, for each order. Each term is a product of one factor for each
    site and one for the pair, so it can also be summed over groups of sites. The diagonal is the
    exact variance, c + max(v - c, 0) / trials, where c is the series for two trials at one place,
    and v = cdf(m) (1 - cdf(m)) / density(m)^2.
    """
    # The exact variance of one trial's working residual. The series' part of it is taken off below.
    unexplained = 1 / np.maximum(site_information(mean), 1e-12)
    product = np.zeros(values.shape)
    before, hermite = np.zeros(len(mean)), np.ones(len(mean))
    for k, (between, nearby, together) in zip(ORDERS, powers):
        part = hermite[:, None] / math.sqrt(math.factorial(k))
        product += part * around.product(between, nearby, part * values)
        if counts.is_repeated:
            totals = counts.by_location(part * values)[counts.location]
            product += part * np.reshape(together - nearby, (-1, 1)) * totals
        unexplained -= part[:, 0] ** 2 * (together if counts.is_repeated else nearby)
        before, hermite = hermite, mean * hermite - (k - 1) * before
    return product + (np.maximum(unexplained, 0) / counts.trials)[:, None] * values
