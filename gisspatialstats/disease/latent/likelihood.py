"""The likelihoods of the cells' data: counts, some of them censored, or rates with standard errors.

The last two axes of an array are slices and areas. ``eta`` is the log of the risk relative to a
reference, or for a common condition the log of its odds ratio. A cell with no data has a flat
likelihood. Calling a likelihood on eta gives its derivatives there.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln, logit, xlogy

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel


class Expansion(NamedTuple):
    """The derivatives of each cell's log likelihood in its ``eta``."""

    score: Array
    information: Array  # minus the second derivative


class HiddenCounts(NamedTuple):
    """Counts known only to lie from ``least`` to ``most``. A cell has one for each such stratum."""

    cell: Array  # a position in the flattened arrays
    least: Array
    most: Array
    expected: Array
    weight: Array  # of its log likelihood: 1, but for direct standardisation


NONE_HIDDEN = HiddenCounts(np.zeros(0, int), *np.zeros((4, 0)))


class _Link:
    """The log link, or the logit where each cell's reference risk ``base`` is given."""

    base: Array | None = None

    def risk(self, eta: Array) -> Array:
        """Convert ``eta`` to the risk relative to the reference."""
        return np.exp(eta) if self.base is None else expit(eta + logit(self.base)) / self.base

    def eta(self, risk: Array) -> Array:
        """Undo `risk`."""
        with np.errstate(divide="ignore"):
            if self.base is None:
                return np.log(risk)
            return logit(np.minimum(risk * self.base, 1.0)) - logit(self.base)


@dataclass(frozen=True, eq=False)
class Counts(_Link):
    """Poisson counts with the mean ``expected * exp(eta)``. If ``base``, each cell's probability at
    eta = 0, is given, they are binomial with ``expected / base`` trials.

    ``cases`` and ``expected`` leave out the ``hidden`` counts.
    """

    cases: Array
    expected: Array
    hidden: HiddenCounts
    base: Array | None = None

    def __call__(self, eta: Array) -> Expansion:
        """Return the score, cases less their mean, and the information, which is their variance.

        A hidden count enters with its mean given its bounds, and its variance given its bounds is
        subtracted from the information (the missing-information principle).
        """
        risk, cases, expected, hidden_variance = self.risk(eta), self.cases, self._all_expected, 0.0
        if len(self.hidden.cell):
            unseen, hidden_variance = self._by_cell(self._hidden_cumulants(eta)[1:3])
            cases = cases + unseen
        mean = expected * risk
        variance = mean if self.base is None else mean * (1 - risk * self.base)
        return Expansion(cases - mean, np.maximum(variance - hidden_variance, 0.0))

    def log_density(self, eta: Array) -> Array:
        """Return each cell's log likelihood."""
        if self.base is None:
            normaliser = self._all_expected * np.exp(eta)
        else:
            normaliser = self._all_expected / self.base * np.logaddexp(0, eta + logit(self.base))
        found = self.cases * eta - normaliser + self._constant
        if len(self.hidden.cell):
            found += self._by_cell(self._hidden_cumulants(eta)[0])
        return found

    def unseen(self, eta: Array) -> Array:
        """Return the cases that each cell's hidden counts are expected to hold."""
        return self._by_cell(self._hidden_cumulants(eta)[1])

    @cached_property
    def _all_expected(self) -> Array:
        return self.expected + self._by_cell(self.hidden.expected)

    @cached_property
    def _constant(self) -> Array:
        """The terms of each cell's log likelihood that do not depend on eta."""
        cases = self.cases
        if self.base is None:
            return xlogy(cases, np.maximum(self.expected, 1e-300)) - gammaln(cases + 1)
        trials = np.maximum(self.expected / self.base, cases)
        ways = gammaln(trials + 1) - gammaln(cases + 1) - gammaln(trials - cases + 1)
        return ways + cases * logit(self.base)

    def _hidden_cumulants(self, eta: Array) -> Array:
        """Return the `truncated_cumulants` of each hidden count at its cell's eta.

        ``eta`` is (..., slices, areas), and the result (4, ..., hidden counts). A binomial count's
        bounds are cut off at its number of trials.
        """
        hidden, per_trial = self.hidden, np.zeros(len(self.hidden.cell))
        log_mean = np.log(hidden.expected) + eta.reshape(*eta.shape[:-2], -1)[..., hidden.cell]
        least, most = hidden.least, hidden.most
        if self.base is not None:
            base = self.base.ravel()[hidden.cell]
            per_trial, log_mean = base / hidden.expected, log_mean - np.log1p(-base)
            least, most = np.minimum([least, most], np.floor(1 / per_trial + 1e-6))
        given = (
            np.array(each).ravel() for each in np.broadcast_arrays(log_mean, per_trial, least, most)
        )
        return truncated_cumulants(*given).reshape(4, *log_mean.shape)

    def _by_cell(self, values: Array) -> Array:
        """Add up values of the hidden counts, times their weights, in each cell."""
        hidden, size = self.hidden, self.cases.size
        rows = values.reshape(int(np.prod(values.shape[:-1])), len(hidden.cell))
        sums = [np.bincount(hidden.cell, hidden.weight * row, size) for row in rows]
        return np.reshape(sums, (*values.shape[:-1], *self.cases.shape))


@dataclass(frozen=True, eq=False)
class MeasuredRates(_Link):
    """Relative risks with standard errors, normal on the scale of their square roots.

    A rate's standard error grows with the rate that happened to be observed, so weighing the rates
    themselves would favour the low ones. That of its root, ``1 / sqrt(precision)``, does not.
    Anscombe's (1948) shifts of 3/8 and 1/8 of a case take out the root's bias. A case is 4 units of
    ``precision * observed``, so the model is::

        sqrt(precision * observed + 3/2) ~ N(sqrt(precision * exp(eta) + 1/2), 1)
    """

    observed: Array
    precision: Array  # 0 where there is no rate

    def __call__(self, eta: Array) -> Expansion:
        mean = self.precision * np.exp(eta)  # in these units a case is 4, and a root's SD is 1
        root = np.sqrt(mean + 0.5)
        gap, slope = np.sqrt(self.precision * self.observed + 1.5) - root, mean / (2 * root)
        information = slope * (slope + np.maximum(-gap, 0.0) / 2)  # never below the expected
        return Expansion(gap * slope, information)

    def log_density(self, eta: Array) -> Array:
        """Return each cell's log likelihood, as the density of its standardised root."""
        roots = np.sqrt(self.precision * self.observed + 1.5)
        gap = roots - np.sqrt(self.precision * np.exp(eta) + 0.5)
        return -(self.precision > 0).astype(float) * (gap**2 + np.log(2 * np.pi)) / 2


Likelihood = Counts | MeasuredRates


@kernel
def truncated_cumulants(log_mean: Array, per_trial: Array, least: Array, most: Array) -> Array:
    """Describe counts y that are known to lie from ``least`` to ``most``, as a (4, counts) array.

    Its rows are the log of the sum of ``exp(y log_mean) / y!`` over that range, and the mean,
    variance and third cumulant of y within it. Those terms are Poisson, for ``per_trial = 0``. With
    ``per_trial = 1 / trials`` they are binomial: ``choose(trials, y) odds**y``, where ``log_mean``
    is the log of the trials times the odds. Each argument has one value for each count. The sum
    runs outwards from its largest term, so it neither overflows nor needs a finite ``most``.
    """
    out = np.empty((4, len(log_mean)))
    for i in range(len(log_mean)):
        mean, thinning = np.exp(log_mean[i]), per_trial[i]
        peak = min(max(np.floor(mean / (1 + mean * thinning)), least[i]), most[i])
        total, first, second, third = 1.0, 0.0, 0.0, 0.0
        for step in (-1.0, 1.0):
            count, term = peak, 1.0
            while least[i] <= count + step <= most[i] and term > 1e-16:
                below = min(count, count + step)
                ratio = mean * (1 - below * thinning) / (below + 1)
                term = term * ratio if step > 0 else term / ratio
                count += step
                gap = count - peak
                total += term
                first += term * gap
                second += term * gap**2
                third += term * gap**3
        first, second, third = first / total, second / total, third / total
        log_peak = peak * log_mean[i] - math.lgamma(peak + 1)
        if thinning > 0:
            log_peak += math.lgamma(1 / thinning + 1) - math.lgamma(1 / thinning - peak + 1)
            log_peak += peak * np.log(thinning)
        out[0, i], out[1, i] = log_peak + np.log(total), peak + first
        out[2, i], out[3, i] = second - first**2, third - 3 * first * second + 2 * first**3
    return out
