"""P-values of the correlation tests, from the normal distribution or a parametric bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from gisspatialstats.binary.correlation_test.neighbours import NeighbourPairs
from gisspatialstats.binary.correlation_test.residuals import LocationSums, location_residuals
from gisspatialstats.binary.correlation_test.score import Statistic
from gisspatialstats.binary.counts import BinomialCounts
from gisspatialstats.binary.mean.likelihood import site_terms, site_weights
from gisspatialstats.binary.newton import inverse
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.distribute import Seed, seeded_batches
from gisspatialstats.core.monte_carlo import monte_carlo_test, most_simulations
from gisspatialstats.core.threads import over_chunks

ALTERNATIVES = ("two-sided", "greater", "less")

# The normal approximation is used while the statistic's null mean and skewness are within these
# limits. At the limits, a one-sided 5% test has a size between 4% and 6%.
_LARGEST_SHIFT, _LARGEST_SKEW = 0.1, 0.15
_LARGE = 50_000  # counts, beyond which fewer replicates are simulated
_SECONDS_EACH = 1e-6  # to draw, refit and test one count
_BATCH_ELEMENTS = 1_000_000
_REFIT_ITERATIONS = 25


@dataclass(frozen=True)
class NullModel:
    """One subject's fitted probit regression, under which its locations are independent.

    ``design`` is the (counts, p) model matrix, ``penalty`` the diagonal of the fit's penalty, and
    ``freedom`` its effective degrees of freedom.
    """

    counts: BinomialCounts
    design: Array
    coefficients: Array
    penalty: Array
    freedom: float
    neighbours: NeighbourPairs
    site_correlation: float = 0.0  # the latent correlation of two trials at one location

    @property
    def mean(self) -> Array:
        return self.design @ self.coefficients

    def normal_is_unsafe(self) -> bool:
        """Whether the statistic's null distribution is too far off centre, or too skewed.

        With n locations, N pairs of neighbours and d fitted degrees of freedom, its mean is about
        -d sqrt(N) / n. Its skewness is about (a + b) / sqrt(N). Here a is the skewness of one
        pair's term, which is large for rare outcomes. The part b comes from triangles of mutual
        neighbours, and is taken as 1.2 for each neighbour that the average site has beyond four.

        If any location has several trials, the answer is always yes, up to `_LARGE` counts.
        """
        n, (first, second, _) = self.counts.locations, self.neighbours
        if self.counts.is_repeated:  # the formula leaves out the skewness of a site effect
            if len(self.design) <= _LARGE:
                return True
            first, second = self.counts.first[first], self.counts.first[second]
        pairs, step = len(first), 1 + len(first) // 100_000
        p, w = site_weights(self.design[[first[::step], second[::step]], :] @ self.coefficients)
        second_moment = np.prod(w**2 * p * (1 - p), axis=0)
        third_moment = np.prod(w**3 * p * (1 - p) * (1 - 2 * p), axis=0)
        rare = third_moment.mean() / second_moment.mean() ** 1.5
        triangles = 1.2 * max(2 * pairs / n - 4, 0)
        skew = (abs(rare) + triangles) / np.sqrt(pairs)
        return bool(self.freedom * np.sqrt(pairs) / n > _LARGEST_SHIFT or skew > _LARGEST_SKEW)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Simulate ``count`` replicates of the positives, as (replicates, counts).

        The trials at a location share a normal effect u with variance c = ``site_correlation``.
        Given u, each is positive with probability cdf((mean + u) / sqrt(1 - c)), so that its
        marginal probability is still cdf(mean).
        """
        counts, site = self.counts, self.site_correlation
        if not counts.is_repeated:
            return (rng.random((count, len(self.design))) < ndtr(self.mean)).astype(float)
        effects = rng.normal(0, np.sqrt(site), (count, counts.locations))[:, counts.location]
        chance = ndtr((self.mean + effects) / np.sqrt(1 - site))
        return rng.binomial(counts.trials.astype(np.int64), chance).astype(float)

    def refit(self, outcomes: Array) -> Array:
        """Refit the probit regression to each replicate, and return the means on the probit scale.

        ``outcomes`` holds the numbers of positives. It and the result are (replicates, counts). The
        penalty is that of the original fit.

        Newton's steps are limited in length and in number. A replicate in which a covariate happens
        to separate the outcomes therefore ends with probabilities near zero or one, and not with an
        error.
        """
        coefficients = np.tile(self.coefficients, (len(outcomes), 1))
        active = np.arange(len(outcomes))
        for _ in range(_REFIT_ITERATIONS):
            at = coefficients[active]
            _, score, weights = site_terms(outcomes[active], self.counts.trials, at @ self.design.T)
            gradient = score @ self.design - at * self.penalty
            curvature = (weights[:, None] * self.design.T) @ self.design
            step = (inverse(curvature + np.diag(self.penalty)) @ gradient[..., None])[..., 0]
            coefficients[active] += step / np.maximum(np.abs(step).max(axis=1), 1)[:, None]
            if not len(active := active[(step * gradient).sum(axis=1) > 1e-4]):
                break
        return coefficients @ self.design.T

    def statistic_sums(self, statistic: Statistic | None, positives: Array, mean: Array) -> Array:
        """The numerator of the ``statistic`` and its variance, as (replicates, 2).

        With None for the statistic, they are those of the score test within locations.

        ``positives`` and their fitted ``mean``, on the probit scale, are (replicates, counts).
        """
        if statistic is None:
            return np.column_stack(LocationSums.of(positives, mean, self.counts).within())
        residuals = location_residuals(positives, mean, self.counts)
        return np.column_stack(statistic.sums(residuals, self.neighbours)[1:])

    def simulate(self, statistic: Statistic | None, rng: np.random.Generator, count: int) -> Array:
        """Draw and refit ``count`` replicates, and return their `statistic_sums`."""
        size = max(1, _BATCH_ELEMENTS // max(self.design.size, len(self.neighbours.first)))
        pieces = seeded_batches(rng, count, min(size, 63))

        def piece(k: int, _: int) -> Array:
            positives = self.draw(np.random.default_rng(pieces[k][1]), pieces[k][0])
            parts = np.zeros((len(positives), 2))
            # A constant outcome cannot be tested, in a replicate any more than in the data. The
            # remainder is zero if no trial is positive or all are, and the sums then stay zero.
            if (varies := positives.sum(axis=1) % self.counts.total > 0).any():
                positives = positives[varies]
                parts[varies] = self.statistic_sums(statistic, positives, self.refit(positives))
            return parts

        return np.vstack(over_chunks(piece, len(pieces), "Simulating", smallest=1, most=count))


class SubjectTests(NamedTuple):
    """The tests' statistics and p-values: one for each subject, and last the combined one.

    ``replicates`` holds the simulated values of the combined statistic, if there are any.
    """

    statistics: Array
    pvalues: list[float]
    simulations: int
    replicates: Array | None

    @property
    def direction(self) -> str:
        """Whether the outcomes are "more" or "less" alike than under the null."""
        centre = 0.0 if self.replicates is None else self.replicates.mean()
        return "more" if self.statistics[-1] > centre else "less"


def subject_tests(
    models: Sequence[NullModel],
    statistic: Statistic | None,
    observed: Array,
    alternative: str,
    simulations: int | None,
    seed: Seed,
) -> SubjectTests:
    """Test each subject, and all of them together, against their null ``models``.

    ``observed`` is (subjects, 2): the numerator of each statistic, and its variance. None for the
    ``statistic`` asks for the test within locations, whose null hypothesis has no site effect
    either. None for ``simulations`` simulates only if the normal approximation is unsafe, and 0
    never does.
    """
    if statistic is None:
        models = [replace(model, site_correlation=0.0) for model in models]
    size, planned = sum(len(model.design) for model in models), simulations
    if planned is None:
        planned = (999 if size <= _LARGE else 199) * any(m.normal_is_unsafe() for m in models)
    statistics = _standardised(observed[None])[0]
    if not planned:
        return SubjectTests(statistics, [pvalue(z, alternative, None) for z in statistics], 0, None)
    null = monte_carlo_test(
        partial(_simulate, models, statistic),
        lambda null: _extremes(statistics[-1], alternative, null[:, -1]),
        seed,
        planned=planned,
        most=most_simulations(planned, _SECONDS_EACH * (size + 200), automatic=simulations is None),
        batch=125,
        label="Simulating",
    ).null
    pvalues = [pvalue(z, alternative, simulated) for z, simulated in zip(statistics, null.T)]
    return SubjectTests(statistics, pvalues, len(null), null[np.isfinite(null[:, -1]), -1])


def pvalue(observed: float, alternative: str, simulated: Array | None) -> float:
    """The p-value of the ``observed`` statistic: normal, or from the ``simulated`` statistics.

    The second is (k + 1) / (m + 1), where k of the m finite simulated statistics are at least as
    extreme as the observed one.
    """
    if simulated is None or np.isnan(observed):
        tail = {"two-sided": 2 * ndtr(-abs(observed)), "greater": ndtr(-observed)}
        return float(tail.get(alternative, ndtr(observed)))
    limit, others = _extremes(observed, alternative, simulated)
    return float(((others >= limit).sum() + 1) / (len(others) + 1))


def _extremes(observed: float, alternative: str, simulated: Array) -> tuple[float, Array]:
    """Transform the observed and simulated statistics so that larger is more extreme.

    Replicates that could not be tested are dropped. A two-sided test measures from the mean of the
    observed and simulated statistics together. Returns the transformed observed statistic, and the
    transformed simulated ones.
    """
    values = np.r_[observed, simulated[np.isfinite(simulated)]]
    if alternative == "two-sided":
        values = np.abs(values - values.mean())
    elif alternative == "less":
        values = -values
    return values[0] - 1e-4, values[1:]  # the margin counts ties, despite the refits' error


def _standardised(parts: Array) -> Array:
    """Turn (replicates, subjects, 2) numerators and variances into statistics.

    The result is (replicates, subjects + 1), and its last column is the combined one (eq. 2.12).
    """
    total, variance = np.concatenate([parts, parts.sum(axis=1, keepdims=True)], axis=1).T
    return (total / np.sqrt(np.where(variance > 0, variance, np.nan))).T


def _simulate(
    models: Sequence[NullModel], statistic: Statistic | None, rng: np.random.Generator, count: int
) -> Array:
    """The statistics of ``count`` replicates of every subject."""
    return _standardised(np.stack([m.simulate(statistic, rng, count) for m in models], axis=1))
