"""Every kind of input as one likelihood for each area and period.

| given | an area's data |
|---|---|
| cases, with population or expected | its count: binomial for a common condition, else Poisson |
| a rate, with cases | its count, against the exposure that makes it that rate |
| a rate, with its error, margin or limits | a normal measurement; as below if cases are few |
| a rate, with a population or alone | the count that would be as noisy as the rate is |
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import chdtrc

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, note, warn
from gisspatialstats.disease.inputs.columns import InputColumns
from gisspatialstats.disease.inputs.layout import AreaPeriods
from gisspatialstats.disease.inputs.noise import (
    estimated_unit,
    neighbours_are_alike,
    unit_of_counts,
)
from gisspatialstats.disease.inputs.strata import Standardisation, common_rates
from gisspatialstats.disease.latent.graph import Graph
from gisspatialstats.disease.latent.likelihood import (
    NONE_HIDDEN,
    Counts,
    HiddenCounts,
    Likelihood,
    MeasuredRates,
)

_BINOMIAL_FROM = 0.1  # the prevalence above which Poisson noise would be clearly too large
_NORMAL_FROM = 3  # cases, below which not even the root of a rate is near normal
_LEAST_SHARE = 0.05  # a floor on the share of a cell's information that is left after hiding
_UNLIKELY_ZERO = 10  # expected cases, from which a count of zero is hard to believe
Noise = Literal["poisson", "binomial", "normal", "estimated"]


@dataclass(frozen=True, eq=False)
class Rates:
    """The data, in the layout's shape. A rate is ``reference`` times the likelihood's risk.

    A rate's sampling variance is its true level over its ``exposure``, which is 0 where there is no
    data. The ``observed`` rate is also missing where a count is hidden. ``weights`` average rates.
    """

    likelihood: Likelihood
    noise: Noise
    reference: float
    observed: Array
    exposure: Array
    weights: Array
    may_be_all_noise: bool = False  # the noise is a guess, and neighbours are not alike

    @property
    def has_data(self) -> Array:
        return self.exposure > 0

    def filled(self, eta: Array) -> Array:
        """Return the observed rates, with each hidden count at its mean given ``eta``."""
        if isinstance(self.likelihood, MeasuredRates):
            return self.observed
        cases = self.likelihood.cases + self.likelihood.unseen(eta)
        rates = cases / np.where(self.has_data, self.exposure, np.nan)
        return np.where(np.isnan(self.observed), rates, self.observed)

    def working_values(self, fitted: Array) -> tuple[Array, Array]:
        """Return rates and exposures that can replace the data in a fit that cannot handle hidden
        counts.

        Counts that are filled in with their means vary too little, and would look like a trend. So
        these are the working values of Fisher scoring. If hiding leaves a share s of a cell's
        information, its exposure is multiplied by s, and its departure from the ``fitted`` rate is
        divided by s. The share is averaged over cells of about the same size, since a cell's own
        would give more weight to high counts, which are the ones shown.
        """
        counts, known = self.likelihood, self.has_data
        eta = counts.eta(fitted / self.reference)
        if isinstance(counts, MeasuredRates) or not len(counts.hidden.cell):
            return self.filled(eta), self.exposure
        shown = replace(counts, expected=self.reference * self.exposure, hidden=NONE_HIDDEN)
        own = counts(eta).information[known] / shown(eta).information[known]
        share = np.ones(known.shape)
        share[known] = np.maximum(_local_mean(np.log(self.exposure[known]), own), _LEAST_SHARE)
        return fitted + (self.filled(eta) - fitted) / share, share * self.exposure

    def equal_rates_pvalue(self) -> float | None:
        """Return the p-value of the hypothesis that all areas have the same rate within each slice;
        None if the data are not counts, or some are hidden.

        A slice has n areas with the counts y, whose total is N, and the expected counts E, scaled
        to that total. Pearson's statistic, sum((y - E)^2 / E), has a mean of n - 1 and a variance
        of 2 (n - 1) + sum(1 / E) - (n^2 + 2n - 2) / N. For binomial counts, each term is divided by
        one minus the probability. The sum over the slices is referred to the scaled chi-square with
        those moments, but a scale of at least 1, which stays right when few cases are expected.
        """
        counts = self.likelihood
        if self.noise == "estimated" or not isinstance(counts, Counts) or len(counts.hidden.cell):
            return None
        statistic = variance = freedom = 0.0
        for period, known in enumerate(self.has_data):
            cases, expected = counts.cases[period, known], counts.expected[period, known]
            n = known.sum()
            if cases.sum() > 0:
                expected = expected * cases.sum() / expected.sum()
                binomial_factor = 1 if counts.base is None else 1 - counts.base[period, known]
                statistic += np.sum((cases - expected) ** 2 / (expected * binomial_factor))
                variance += 2 * (n - 1) + np.sum(1 / expected) - (n**2 + 2 * n - 2) / cases.sum()
                freedom += n - 1
        scale = max(variance / (2 * max(freedom, 1)), 1.0)
        return float(chdtrc(max(freedom, 1) / scale, statistic / scale))


def read_rates(
    layout: AreaPeriods,
    columns: InputColumns,
    per: float,
    standardisation: Standardisation | None,
    graph: Graph,
) -> Rates:
    """Build the likelihood that the columns allow, by the table in this module's docstring.

    ``per`` is the number of people that a rate from cases and population is per. ``graph`` is used
    only to estimate the noise of rates that come with no cases or errors.
    """
    if columns.has_errors:
        return _from_standard_errors(layout, columns)
    if columns.cases_name is None:
        return _from_rates_alone(layout, columns, graph)
    _refuse_cases_among_nobody(layout, columns)
    if standardisation:
        exposure, weight = standardisation.exposure, standardisation.weight
        return _from_counts(layout, columns, columns.cases, exposure, weight)
    if columns.rate_name is None:
        return _from_counts(layout, columns, columns.cases, columns.size / per)
    if columns.size_name is None:
        exposure = _exposure_without_people(columns)
        rates = _from_counts(layout, columns, columns.rate * exposure, exposure)
        return replace(rates, weights=rates.exposure)
    exposure = _exposure_behind_rates(columns)
    cases = np.where(np.isnan(columns.rate), columns.cases, columns.rate * exposure)
    return _from_counts(layout, columns, cases, exposure)


def warn_of_empty_areas(rates: Rates, names: Array) -> None:
    """Warn of the areas that have no case in some cell where even a low rate would give 10 or more.

    The low rate is the slice's overall rate, times the 5th percentile of the ratios of observed to
    expected cases in the cells that have cases, if that is under 1. ``names`` are the areas'.
    """
    shown = rates.observed >= 0
    cases, exposure = (np.where(shown, each * rates.exposure, 0.0) for each in (rates.observed, 1))
    level = cases.sum(axis=1, keepdims=True) / np.maximum(
        exposure.sum(axis=1, keepdims=True), 1e-300
    )
    expected = level * exposure  # at the rate of the cell's own group and period
    ratios = cases[cases > 0] / expected[cases > 0]
    low = min(np.quantile(ratios, 0.05), 1.0) if len(ratios) else 0.0
    empty = np.where(cases == 0, low * expected, 0.0).max(axis=0)
    if count := int((empty >= _UNLIKELY_ZERO).sum()):
        listed = ", ".join(names[np.argsort(-empty, kind="stable")[: min(count, 8)]])
        warn(
            f"No cases are reported in {counted(count, 'area')} where even a low rate would give "
            f"{_UNLIKELY_ZERO} or more: {listed}{', ...' * (count > 8)}. They are mapped as real "
            "zeros. If they did not report, empty those cells."
        )


def _local_mean(sizes: Array, values: Array) -> Array:
    """Return, at each of the ``sizes``, the mean of the ``values`` weighted by a Gaussian kernel in
    the size, with an SD of 1/4. The sizes are logarithms.
    """
    knots = np.linspace(sizes.min(), sizes.max(), 50)
    kernels = (np.exp(-8 * (sizes - knot) ** 2) + 1e-300 for knot in knots)
    return np.interp(sizes, knots, [np.average(values, weights=each) for each in kernels])


def _from_counts(
    layout: AreaPeriods,
    columns: InputColumns,
    cases: Array,
    exposure: Array,
    weight: Array | None = None,
) -> Rates:
    """Build the likelihood from each row's ``cases``, whose mean is the rate times the
    ``exposure``.

    Each cell's known counts are added up, and its hidden ones are kept apart with their bounds.
    ``weight`` multiplies each row's log likelihood, for direct standardisation. The reference rate
    is that of all the rows together. The counts are Poisson, or binomial if they are plain counts
    among people of whom a tenth or more are cases.
    """
    used = columns.informative & (layout.cell >= 0)
    known, hidden = used & ~np.isnan(cases), used & np.isnan(cases) & (exposure > 0)
    scale = np.ones(len(cases)) if weight is None else weight
    bounds = np.where(hidden, [columns.least, columns.most], np.nan)
    least, most = bounds[:, hidden]
    pooled = np.zeros(used.sum(), int)
    reference = float(common_rates(cases[used], bounds[:, used], exposure[used], pooled)[0])
    unseen = HiddenCounts(
        layout.cell[hidden], least, most, reference * exposure[hidden], scale[hidden]
    )
    seen, seen_exposure = layout.total(scale * cases, known), layout.total(scale * exposure, known)
    whole = layout.total(scale * exposure, used)
    observed = seen / np.where((whole > 0) & (layout.total(1.0 * hidden) == 0), whole, np.nan)
    people, base = layout.total(columns.size, used), None
    is_people = columns.size_is_population and weight is None and columns.rate_name is None
    if is_people and reference * whole.sum() >= _BINOMIAL_FROM * people.sum():
        base = _binomial_base(
            reference * whole, people, np.fmax(cases, columns.least), columns, used
        )
    counts = Counts(seen, reference * seen_exposure, unseen, base)
    noise: Noise = "poisson" if base is None else "binomial"
    # Adding 0 * observed blanks the given rate where the count is hidden or unusable.
    if columns.rate_name:
        return Rates(
            counts, noise, reference, layout.mean(columns.rate) + 0 * observed, whole, people
        )
    return Rates(counts, noise, reference, observed, whole, whole if weight is None else people)


def _binomial_base(
    expected: Array, people: Array, cases: Array, columns: InputColumns, used: Array
) -> Array | None:
    """Return each cell's probability at the reference rate, which is ``expected / people``. A cell
    with no people gets that of all cells together. Both arrays are (slices, areas).

    Return None if a probability is not between 0 and 1, or if any of the ``used`` input rows has
    more ``cases`` than people.
    """
    base = np.where(people > 0, expected, expected.sum()) / np.where(
        people > 0, people, people.sum()
    )
    if (cases[used] > columns.size[used]).any() or not 0 < base.min() <= base.max() < 1:
        return None
    note("The condition is common, so the counts are taken as binomial: each person counts once.")
    return base


def _with_rate_and_cases(columns: InputColumns, among: Array | bool = True) -> Array:
    """Mark the rows whose rate and count are both above zero. It is an error if there are none."""
    both = (columns.cases > 0) & (columns.rate > 0) & among
    if not both.any():
        raise InputError(
            f"No row has both {columns.rate_name!r} and {columns.cases_name!r} above zero, so the "
            "two cannot be matched. Give one of them."
        )
    return both


def _exposure_without_people(columns: InputColumns) -> Array:
    """Return each row's exposure as its cases over its rate, with a hidden count at the middle of
    its bounds. Where either is zero or missing, the area is taken to be small, and gets the tenth
    percentile of the other exposures.
    """
    both = _with_rate_and_cases(columns)
    cases = np.where(np.isfinite(columns.most), (columns.least + columns.most) / 2, columns.cases)
    known = (cases > 0) & (columns.rate > 0)
    exposure = np.full(len(cases), np.quantile(columns.cases[both] / columns.rate[both], 0.1))
    exposure[known] = cases[known] / columns.rate[known]
    if lacking := int((~known & ~np.isnan(columns.rate)).sum()):
        note(
            f"Given the precision of other small areas: {counted(lacking, 'rate')} with a zero or "
            "missing count. Give `population` too, if you have it."
        )
    return exposure


def _exposure_behind_rates(columns: InputColumns) -> Array:
    """Return each row's exposure as its cases over its rate. Unlike the population, this allows for
    the area's ages if the rate is age-adjusted.

    Where either is zero or missing, the exposure is the population times the median ratio of
    exposure to population in the smaller half of the areas.
    """
    both = _with_rate_and_cases(columns, columns.size > 0)
    exposure, size = columns.cases[both] / columns.rate[both], columns.size[both]
    result = columns.size * np.median((exposure / size)[size <= np.median(size)])
    result[both] = exposure
    if rateless := int((np.isnan(columns.rate) & ~np.isnan(columns.cases + columns.size)).sum()):
        note(
            f"The counts are used in {counted(rateless, 'row')} with no {columns.rate_name!r}, "
            "converted to rates as in other small areas."
        )
    return result


def _from_standard_errors(layout: AreaPeriods, columns: InputColumns) -> Rates:
    """Build the likelihood of rates with known standard errors (SE).

    The rates' square roots are taken as normal. By the delta method their precision is
    ``4 rate / SE^2``, a quarter of which is the exposure at which a Poisson rate has that SE.
    If the errors show that over a tenth of the rates rest on fewer than three cases, all are
    treated as the Poisson counts that would be as precise.
    """
    rate, people = layout.mean(columns.rate), layout.total(columns.size)
    exposure = layout.total(columns.root_precision / 4, ~np.isnan(columns.rate))
    known, values = exposure > 0, np.nan_to_num(rate)
    has_people = people[~np.isnan(rate)].all()
    if (lacking := ~np.isnan(rate) & ~known).any():  # mostly zeros, whose standard error is zero
        if has_people:
            exposure[lacking] = people[lacking] * np.median(exposure[known] / people[known])
        else:
            exposure[lacking] = np.quantile(exposure[known], max(lacking.mean() / 2, 0.1))
        note(
            f"Given the precision of other {'areas of their size' if has_people else 'small areas'}"
            f": {counted(lacking.sum(), 'rate')} with a zero or missing error."
        )
    weights = np.where(exposure > 0, people, 0.0) if has_people else exposure
    reference = float(np.average(values, weights=weights))
    if np.quantile((values * exposure)[exposure > 0], 0.1) < _NORMAL_FROM:
        counts = Counts(values * exposure, reference * exposure, NONE_HIDDEN)
        return Rates(counts, "estimated", reference, rate, exposure, weights)
    likelihood = MeasuredRates(values / reference, 4 * reference * exposure)
    return Rates(likelihood, "normal", reference, rate, exposure, weights)


def _from_rates_alone(layout: AreaPeriods, columns: InputColumns, graph: Graph) -> Rates:
    """Build the likelihood of rates that come with no cases or errors.

    If the rates and populations imply whole numbers of cases, those are used. Otherwise a rate is
    treated as a Poisson count with the exposure ``population / unit``, where `estimated_unit` finds
    the unit from the neighbours in the ``graph``. With no populations, every area's is taken as 1.
    """
    size = columns.size if columns.size_name else np.ones(len(columns.rate))
    used = columns.informative & (layout.cell >= 0)
    if columns.size_name and (unit := unit_of_counts(columns.rate[used], size[used])):
        note(f"{columns.rate_name!r} is whole cases per {unit:,.0f}, so those counts are used.")
        return _from_counts(layout, columns, np.round(columns.rate * size / unit), size / unit)
    if columns.size_name:
        note(
            f"The noise in {columns.rate_name!r} is estimated from the populations. Give `cases`, "
            "`se` or `limits` too, if you have them, for more exact limits."
        )
    else:
        warn(
            f"Nothing says how precise {columns.rate_name!r} is, so half of each area's difference "
            "from its neighbours is taken as noise, in a city as in a village. The limits and "
            "verdicts are rough. Add `cases` and `population`, or `se`, or `limits`."
        )
    exposure = size / estimated_unit(layout.mean(columns.rate), layout.mean(size), graph.weights)
    rates = _from_counts(layout, columns, columns.rate * exposure, exposure)
    is_guess = np.ptp(size[used]) == 0 and not neighbours_are_alike(rates.observed, graph.weights)
    weights = layout.total(size, used)
    return replace(rates, noise="estimated", weights=weights, may_be_all_noise=is_guess)


def _refuse_cases_among_nobody(layout: AreaPeriods, columns: InputColumns) -> None:
    """Raise an error if a row has cases although its whole cell has a population of zero.

    One stratum's population is an estimate, and may be zero beside a case. An area's may not.
    """
    people = layout.total(columns.size).ravel()[layout.cell]
    if (impossible := (layout.cell >= 0) & (columns.size == 0) & (people == 0)).any():
        row = int(np.argmax(impossible))
        raise InputError(
            f"{columns.cases_name!r} is {columns.cases[row]:g} in "
            f"{layout.rows.row_name(row, columns.size_name)}, which has zero {columns.size_kind} "
            f"in {columns.size_name!r}. Correct it, or empty the cell to have its rate predicted."
        )
