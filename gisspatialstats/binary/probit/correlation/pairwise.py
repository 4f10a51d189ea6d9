"""The composite likelihood of pairs, with analytic derivatives.

Two sites are both positive with the bivariate probability of Apanasovich (2004, eq. 3.4).
A pair of counts stands for every pair of their trials, and a count that is paired with itself
for the pairs within it.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from gisspatialstats.binary.counts import BinomialCounts
from gisspatialstats.binary.mean.fit import MeanFit
from gisspatialstats.binary.mean.likelihood import WorkingLikelihood, site_information, site_terms
from gisspatialstats.binary.newton import Quadratic
from gisspatialstats.binary.normal import (
    SMALL,
    cdf,
    log_cdf,
    log_density,
    log_small_orthant,
    orthant,
)
from gisspatialstats.binary.pairing import PairList, SubjectSites, pair_product
from gisspatialstats.binary.probit.correlation.latent import Matern
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.memory import require
from gisspatialstats.core.threads import over_chunks

_LARGEST_CORRELATION = 0.999  # scales every correlation, since the likelihood is singular at one


class PairTerms(NamedTuple):
    """Each pair's log-likelihood, scores and expected information.

    The suffixes stand for the first mean (a), the second (b) and the correlation (r).
    """

    value: Array
    score_r: Array
    info_rr: Array
    score_a: Array
    score_b: Array
    info_aa: Array
    info_bb: Array
    info_ab: Array
    info_ar: Array
    info_br: Array


def pair_terms(
    counts: BinomialCounts, mean: Array, pairs: PairList, correlation: Array, means_too: bool = True
) -> PairTerms:
    """Each pair's log-likelihood (eq. 2.4), from its joint probabilities (eq. 2.2).

    ``mean`` has an entry for each count, and the latent ``correlation`` one for each pair. Without
    ``means_too``, the derivatives in the means are left at zero.
    """
    out = np.zeros((len(PairTerms._fields), len(correlation)))
    sites = (
        np.c_[counts.trials - counts.positives, counts.positives],
        mean,
        ndtr(np.c_[-mean, mean]),
    )
    fill = partial(_fill_pairs, sites, (pairs.first, pairs.second, correlation), out, means_too)
    over_chunks(fill, len(correlation), smallest=4096)
    return PairTerms(*out)


def total_pair_weights(
    counts: BinomialCounts, pairs: PairList, weights: Array | float = 1.0
) -> Array:
    """For one trial of each count, the total weight of the pairs of trials that it belongs to.

    With the default weights, that is the number of trials with which it is paired.
    """
    first, second = (counts.trials[end] for end in pairs[:2])
    if (own := pairs.first == pairs.second).any():
        # In a count paired with itself, a trial has trials - 1 partners. Each end adds half.
        first[own] = second[own] = (first[own] - 1) / 2
    return pairs.by_site(weights * second, weights * first, len(counts.trials))


class PairLikelihood:
    """One subject's composite likelihood: the weighted sum of its pairs' log-likelihoods.

    A pair's weight is one over the number of partners of whichever of its trials has more, so no
    trial's weights add up to more than one. ``offsets`` holds the change that fitting the mean
    makes to each pair's correlation (`Sandwich.correlation_offsets`).
    """

    def __init__(self, fit: MeanFit, layout: SubjectSites, near: float, reach: float) -> None:
        self.fit, self.coords, self.pairs = fit, layout.coords, layout.pairs(near, reach)
        if len(own := np.flatnonzero(fit.counts.trials > 1)):
            self.pairs = PairList(*map(np.append, self.pairs, (own, own, np.zeros(len(own)))))
        first, second, _ = self.pairs
        require(200 * len(first), f"A fit to {len(first):,} pairs", "Lower max_distance.")
        counts = total_pair_weights(fit.counts, self.pairs)
        self.weights = 1 / np.maximum(counts[first], counts[second])
        self.offsets = np.zeros(len(first))

    @property
    def _slope(self) -> Array:
        """The derivative of each pair's residual correlation in its latent one."""
        return _LARGEST_CORRELATION * (1 - self.offsets)

    def correlation(self, latent: Matern, parameters: Array) -> tuple[Array, Array]:
        """Each pair's correlation of residuals, and its (parameters, pairs) gradient.

        It is offset + (1 - offset) * latent correlation, scaled by `_LARGEST_CORRELATION`.
        """
        (value, gradient), slope = latent.between(parameters, self.coords, self.pairs), self._slope
        return _LARGEST_CORRELATION * self.offsets + slope * value, slope * gradient

    def of_mean(self, correlation: Array, mean: Array, jacobian: Array) -> WorkingLikelihood:
        """The composite likelihood (eq. 3.6) as a function of the mean, at a fixed correlation.

        A trial whose pairs have a total weight w below one also adds 1 - w times its own
        log-likelihood. Isolated sites and those at the edge then count as much towards the mean as
        crowded ones do.

        ``correlation`` has an entry for each pair. ``mean`` has one for each of the n counts, and
        ``jacobian`` is its (n, p) derivative in the coefficients.
        """
        counts, pairs, weights, n = self.fit.counts, self.pairs, self.weights, len(mean)
        terms = PairTerms(
            *(weights * term for term in pair_terms(counts, mean, pairs, correlation))
        )
        value, score, _ = site_terms(counts.positives, counts.trials, mean)
        alone = 1 - total_pair_weights(counts, pairs, weights)
        score = alone * score + pairs.by_site(terms.score_a, terms.score_b, n)
        diagonal = alone * counts.trials * site_information(mean)
        diagonal += pairs.by_site(terms.info_aa, terms.info_bb, n)
        weighted = diagonal[:, None] * jacobian + pair_product(pairs, terms.info_ab, jacobian)
        return WorkingLikelihood(alone @ value + terms.value.sum(), score, weighted)

    def of_correlation(self, latent: Matern, parameters: Array, unit: float) -> Quadratic:
        """The composite likelihood (eq. 3.7) as a function of the correlation's parameters.

        The mean is held at its present fit, and the weights are divided by ``unit``.
        """
        (terms, gradient), weights = self._terms(latent, parameters), self.weights / unit
        curvature = (gradient * (weights * terms.info_rr)) @ gradient.T
        value, score = float(weights @ terms.value), gradient @ (weights * terms.score_r)
        return Quadratic(value, score, curvature)

    def scores(self, latent: Matern, parameters: Array, unit: float) -> tuple[Array, Array, Array]:
        """The scores of the correlation's k parameters, with the weights divided by ``unit``.

        Returns the (k, pairs) scores; the (sites, k) scores that result from giving half of each
        pair's to each of its sites; and the (k, p) information between the parameters and the
        mean's coefficients.
        """
        terms, gradient = self._terms(latent, parameters, means_too=True)
        rows, by_site = gradient * self.weights / unit, partial(self.pairs.by_site, n=self.fit.n)
        by_pair = rows * terms.score_r
        scores = np.column_stack([by_site(half, half) for half in by_pair / 2])
        cross = np.array([by_site(row * terms.info_ar, row * terms.info_br) for row in rows])
        return by_pair, scores, cross @ self.fit.jacobian

    def estimates(self, latent: Matern, parameters: Array) -> tuple[Array, Array, Array]:
        """For each pair: its distance, its information I about its latent correlation, and I r.

        The estimate r is one step of Fisher scoring from the fitted correlation, on that pair
        alone.
        """
        terms, slope = self._terms(latent, parameters)[0], self._slope
        fitted = latent.between(parameters, self.coords, self.pairs)[0]
        information = slope**2 * terms.info_rr
        return self.pairs.distance, information, information * fitted + slope * terms.score_r

    def _terms(self, latent: Matern, at: Array, means_too: bool = False) -> tuple[PairTerms, Array]:
        value, gradient = self.correlation(latent, at)
        return pair_terms(self.fit.counts, self.fit.mean, self.pairs, value, means_too), gradient


@kernel
def _fill_pairs(
    sites: tuple, pairs: tuple, out: Array, means_too: bool, start: int, stop: int
) -> None:
    """Add up the fields of `PairTerms`, as rows of ``out``, over each pair's four outcomes.

    One pair of trials has the expected information sum(dP dP' / P), over the probabilities P of the
    four cells of its 2 x 2 table.

    ``sites`` holds three arrays over the counts: the numbers of negatives and positives, the mean
    on the probit scale, and the probabilities of a negative and of a positive. ``pairs`` holds each
    pair's first count, its second count and its latent correlation. The pairs from ``start`` to
    ``stop`` are filled; without ``means_too``, only in the first three rows.
    """
    # Both ``observed`` and ``marginal`` have a column for the negatives, and one for the positives.
    (observed, mean, marginal), (first, second, correlation) = sites, pairs
    for k in range(start, stop):
        i, j = first[k], second[k]
        for cell in range(4):
            side_a, side_b = cell // 2, cell % 2
            count = observed[i, side_a] * observed[j, side_b]
            # Within one count, no trial is paired with itself and each pair is counted once.
            if i == j:
                count = (count - observed[i, side_a] * (side_a == side_b)) / 2
            if count == 0.0:
                continue
            # Flipping signs makes this cell of the 2 x 2 table the lower orthant.
            sign_a, sign_b = 2.0 * side_a - 1.0, 2.0 * side_b - 1.0
            a, b, r = sign_a * mean[i], sign_b * mean[j], sign_a * sign_b * correlation[k]
            below_a, below_b = marginal[i, side_a], marginal[j, side_b]
            conditional_sd = math.sqrt(1.0 - r * r)
            given_a, given_b = (b - r * a) / conditional_sd, (a - r * b) / conditional_sd
            both = orthant(a, b, r, below_a, below_b)
            value = math.log(both) if both >= SMALL else log_small_orthant(a, b, r)
            score_r = math.exp(log_density(a) + log_density(given_a) - value) / conditional_sd
            # One over the probability of this cell, and of the cells in which the second outcome,
            # the first, or both are the opposite.
            w11, w10 = 1.0 / max(both, 1e-13), 1.0 / max(below_a - both, 1e-13)
            w01 = 1.0 / max(below_b - both, 1e-13)
            w00 = 1.0 / max(1.0 - below_a - below_b + both, 1e-13)
            dr = score_r * max(both, 0.0)
            out[0, k] += count * value
            out[1, k] += count * sign_a * sign_b * score_r
            out[2, k] += count * dr * dr * (w11 + w10 + w01 + w00)
            if not means_too:
                continue
            score_a = math.exp(log_density(a) + log_cdf(given_a) - value)
            score_b = math.exp(log_density(b) + log_cdf(given_b) - value)
            # This cell's probability has the derivatives da, db and dr. Those of the cell with the
            # opposite second outcome in a, and the opposite first in b, are rest_a and rest_b.
            da, db = score_a * max(both, 0.0), score_b * max(both, 0.0)
            rest_a = math.exp(log_density(a)) * cdf(-given_a)
            rest_b = math.exp(log_density(b)) * cdf(-given_b)
            cross = da * (db * w11 - rest_b * w01) + rest_a * (rest_b * w00 - db * w10)
            out[3, k] += count * sign_a * score_a
            out[4, k] += count * sign_b * score_b
            out[5, k] += count * (da * da * (w11 + w01) + rest_a * rest_a * (w10 + w00))
            out[6, k] += count * (db * db * (w11 + w10) + rest_b * rest_b * (w01 + w00))
            out[7, k] += count * sign_a * sign_b * cross
            out[8, k] += count * sign_b * dr * (da * (w11 + w01) - rest_a * (w10 + w00))
            out[9, k] += count * sign_a * dr * (db * (w11 + w10) - rest_b * (w01 + w00))
