"""The questions that follow a map: regions, ranks, excess cases and disparities.

Estimates are exact functions of the table's. Their limits come from the posterior's joint draws, so
they allow for the correlation between areas, and between groups.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gisspatialstats.core.arrays import Array
from gisspatialstats.disease.estimates import AreaEstimates, rate_weights
from gisspatialstats.disease.inputs.groups import Regions
from gisspatialstats.disease.posterior import Interval, Posterior, verdicts

_IN_CACHE = 100_000  # rates that are ranked at once


@dataclass(frozen=True, eq=False)
class FollowUp:
    """The summaries of one fit that need joint draws. Arrays are (slices, areas) or (slices,
    regions), in the units of the table, and an argument ``row`` is the position of a slice.
    """

    posterior: Posterior
    estimates: AreaEstimates

    @property
    def smoothed(self) -> Array:
        return self.estimates.columns["smoothed"]

    def excess(self) -> dict[str, Array]:
        """Return each cell's cases beyond those that the threshold would give."""
        rates = (self.estimates.columns[f"smoothed{end}"] for end in ("", "_lower", "_upper"))
        threshold, per_rate = self.estimates.thresholds[:, None], self._cases_per_rate
        return Interval(*((each - threshold) * per_rate for each in rates)).columns("excess")

    def aggregate(self, regions: Regions | None) -> dict[str, Array]:
        """Return the rate and the excess cases of each region, with 95% limits; or of the whole
        map, if ``regions`` is None. A region's rate is the mean of its areas', weighted by
        `rate_weights`.
        """
        n = self.smoothed.shape[1]
        codes, count = (regions.codes, len(regions.labels)) if regions else (np.zeros(n, int), 1)
        inside = np.flatnonzero(codes >= 0)
        members = sparse.csr_array((np.ones(len(inside)), (inside, codes[inside])), (n, count))
        weights = rate_weights(self.posterior.study)
        with np.errstate(invalid="ignore"):
            rates = Interval(*(each / (weights @ members) for each in self._sums(weights, members)))
        return rates.columns("smoothed") | self._excess(members).columns("excess")

    @cached_property
    def by_region(self) -> dict[str, Array]:
        """The `aggregate` of the study's own regions."""
        return self.aggregate(self.posterior.study.regions)

    def total_cases(self, row: int) -> Interval | None:
        """Return the predicted total count of a slice, with limits that include Poisson noise; None
        if the data are not Poisson counts.
        """
        per_rate = np.nan_to_num(self._cases_per_rate[row])
        if self.posterior.study.rates.noise != "poisson" or not per_rate.any():
            return None
        means = self.posterior.sample[:, row] @ per_rate
        limits = np.quantile(np.random.default_rng(0).poisson(means), [0.025, 0.975]).round()
        return Interval(self.smoothed[row] @ per_rate, *limits)

    def total_excess(self, row: int, areas: Array) -> Interval:
        """Add up one slice's excess cases over the areas that the mask ``areas`` marks, with
        limits.
        """
        per_rate = np.nan_to_num(self._cases_per_rate[row]) * areas
        due = self.estimates.thresholds[row] * per_rate.sum()
        return _interval(
            self.smoothed[row] @ per_rate - due, self.posterior.sample[:, row] @ per_rate - due
        )

    @cached_property
    def ranks(self) -> dict[str, Array]:
        """Each area's rank in its slice, where 1 is the highest smoothed rate. The limits are the
        2.5% and 97.5% points of its rank in the draws, widened if need be to include that rank.
        """
        sample, limits = self.posterior.sample, []
        for row in range(sample.shape[1]):
            ranks = np.sort(_ranks_in_draws(sample[:, row]).T)
            cut = int(0.025 * len(sample))
            limits.append([ranks[:, cut], ranks[:, -1 - cut]])
        rank, (lower, upper) = _ranks(self.smoothed), np.swapaxes(limits, 0, 1)
        found = rank, np.minimum(lower, rank), np.maximum(upper, rank)
        return Interval(*(each.astype(float) for each in found)).columns("rank")

    @cached_property
    def disparities(self) -> dict[str, Array]:
        """Each cell's rate ratio and rate difference against the reference group in the same area
        and period. The verdict says whether the ratio surely differs from the whole map's.
        """
        study, sample = self.posterior.study, self.posterior.sample
        ratio, difference = np.full((2, 3, *self.smoothed.shape), np.nan)
        for row, base in enumerate(self._reference_rows):
            if row != base:
                own, other = self.smoothed[row], self.smoothed[base]
                ratio[:, row] = _interval(own / other, sample[:, row] / sample[:, base])
                difference[:, row] = _interval(own - other, sample[:, row] - sample[:, base])
        columns = Interval(*ratio).columns("ratio") | Interval(*difference).columns("difference")
        complete = study.is_complete
        exceedance = self.posterior.of("gap").exceedance(0.0)
        verdict = verdicts(np.where(complete & complete[self._reference_rows], exceedance, np.nan))
        return columns | {"verdict": np.where(np.isnan(ratio[0]), "", verdict)}

    def overall_ratio(self, row: int) -> Interval:
        """Return the ratio of a slice's overall rate to the reference group's in the same period.

        For the limits, each overall rate is multiplied by a draw's weighted mean rate over the
        weighted mean of the estimates.
        """
        weights, levels = rate_weights(self.posterior.study), self.estimates.levels
        base = self._reference_rows[row]
        own, other = (
            self.posterior.sample[:, k] @ weights[k] / (self.smoothed[k] @ weights[k]) * levels[k]
            for k in (row, base)
        )
        return _interval(levels[row] / levels[base], own / other)

    @cached_property
    def _reference_rows(self) -> Array:
        """For each slice, the position of the reference group's slice in the same period."""
        layout = self.posterior.study.layout
        reference = layout.groups.reference if layout.groups else 0
        return reference * layout.period_count + np.arange(layout.shape[0]) % layout.period_count

    @cached_property
    def _cases_per_rate(self) -> Array:
        """What each cell's rate is multiplied by to give cases; NaN for data without counts, and
        where the population is unknown.
        """
        study = self.posterior.study
        has_counts = study.rates.noise in ("poisson", "binomial")
        return np.where(has_counts & (study.cases_per_rate > 0), study.cases_per_rate, np.nan)

    def _sums(self, weights: Array, members: sparse.csr_array) -> Interval:
        """Return each region's sum of ``weights`` times rates, with limits. ``members`` is (areas,
        regions), with 1 where an area is in a region.
        """
        sample = self.posterior.sample
        drawn = [sample[:, row] @ (members * each[:, None]) for row, each in enumerate(weights)]
        return _interval((weights * self.smoothed) @ members, np.stack(drawn, axis=1))

    def _excess(self, members: sparse.csr_array) -> Interval:
        """Return each region's fitted cases less those at the threshold, with limits."""
        per_rate = np.nan_to_num(self._cases_per_rate)
        totals = per_rate @ members
        due = self.estimates.thresholds[:, None] * np.where(totals > 0, totals, np.nan)
        return Interval(*(each - due for each in self._sums(per_rate, members)))


def _interval(estimate: Array, draws: Array) -> Interval:
    """Give an estimate the 2.5% and 97.5% points of the ``draws`` as its limits, widened if need be
    to include it. The k-th smallest of n draws is taken as the quantile k / (n + 1).
    """
    ranked, place = np.sort(np.moveaxis(draws, 0, -1)), 0.025 * (len(draws) + 1) - 1
    k, part = int(place), place % 1
    lower = (1 - part) * ranked[..., k] + part * ranked[..., k + 1]
    upper = (1 - part) * ranked[..., -1 - k] + part * ranked[..., -2 - k]
    return Interval(estimate, np.minimum(lower, estimate), np.maximum(upper, estimate))


def _ranks(rates: Array) -> Array:
    """Rank the areas in each row of rates, with 1 for the highest."""
    ranks = np.empty(rates.shape, np.int32)
    np.put_along_axis(ranks, np.argsort(-rates), np.arange(1, rates.shape[1] + 1), axis=1)
    return ranks


def _ranks_in_draws(draws: Array) -> Array:
    """Rank the areas in each of (draws, areas) single-precision rates, with 1 for the highest.

    The bits of a positive float sort as the float does. So each rate's bits and its area's number
    are packed into one integer, which sorts much faster than `argsort` runs. The numbers are
    scrambled differently in each draw, so that ties, as at 100%, favour no area.
    """
    count, n = draws.shape
    scramble = np.random.default_rng(0).integers(2**31, size=(count, 1), dtype=np.int32)
    ranks, descending = np.empty((count, n), np.int32), np.arange(n, 0, -1, dtype=np.int32)
    for rows in np.array_split(np.arange(count), 1 + draws.size // _IN_CACHE):
        keys = draws[rows].view(np.int32).astype(np.int64) << 32
        keys |= np.arange(n, dtype=np.int32) ^ scramble[rows]
        keys.sort()
        areas = keys.astype(np.int32) ^ scramble[rows]
        ranks.ravel()[areas + n * rows[:, None]] = descending
    return ranks
