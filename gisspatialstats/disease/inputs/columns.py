"""Reading and checking the columns of counts, populations, rates and their errors."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import is_auto, real_number
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, note, warn
from gisspatialstats.core.types import Column
from gisspatialstats.disease.inputs import mistakes
from gisspatialstats.disease.inputs.precision import root_precision
from gisspatialstats.geo.sites import Sites
from gisspatialstats.regression.inputs import refuse_negative

# The option of that name: "auto", "none", or the bounds of a hidden count.
Suppressed: TypeAlias = str | tuple[float, float] | None

_RANGE = re.compile(r"\s*(\d+)\s*(?:[-,:\u2013]|to)\s*(\d+)\s*")
_UNUSUAL_RATIO = 4 / 3  # a ratio of cases to expected that a region seldom has against its nation


@dataclass(frozen=True, eq=False)
class InputColumns:
    """The measured columns of the user's table, with one number for each row and NaN where there is
    none. A column that was not given is all NaN, and its name is None.
    """

    rate: Array
    root_precision: Array  # one over the variance of the rate's square root
    cases: Array
    least: Array  # the bounds of a hidden count
    most: Array
    size: Array  # the population, or the expected count
    rate_name: str | None
    cases_name: str | None
    size_name: str | None
    size_is_population: bool
    given_size: Array  # like size, but a zero with no cases is kept, where size has NaN

    @property
    def hidden(self) -> Array:
        return ~np.isnan(self.least)

    @property
    def size_kind(self) -> str:
        return "population" if self.size_is_population else "expected count"

    @property
    def has_errors(self) -> bool:
        """Whether the rates come with standard errors, limits or margins."""
        return bool((self.root_precision > 0).any())

    @property
    def is_blank(self) -> Array:
        """Mark the rows with no number at all, such as a join makes for an area with no row."""
        return np.isnan(np.fmax.reduce([self.rate, self.cases, self.least, self.given_size]))

    @cached_property
    def informative(self) -> Array:
        """Mark the rows that say something about their area's risk."""
        if self.has_errors or self.size_name is None:
            return ~np.isnan(self.rate)
        if self.cases_name is None:
            return ~np.isnan(self.rate + self.size)
        return ~np.isnan(self.size) & (~np.isnan(self.cases) | self.hidden | ~np.isnan(self.rate))

    def without_cases_among_nobody(self, tolerant: bool) -> "InputColumns":
        """Mark a stratum's or group's population as missing where it is zero although there are
        cases.

        Populations are estimates, so this can happen with a case or two. If ``tolerant``, as for
        indirect adjustment, rows with up to two cases are kept, and those cases count towards their
        area's.
        """
        is_missing = (self.size == 0) & (self.cases > 2 * tolerant)
        return replace(self, size=np.where(is_missing, np.nan, self.size))


def check_combination(given: set[str]) -> None:
    """Refuse a set of options from which no rate follows."""
    sized = given & {"population", "expected"}
    errors = [name for name in ("se", "limits", "margin") if name in given]
    problems = {
        "Give population or expected, not both.": len(sized) == 2,
        "cases needs population or expected as well, to make a rate; or that rate, as value.": (
            "cases" in given and not sized and "value" not in given
        ),
        "No rate was given. Name a column of rates with value, or give cases together with "
        "population or expected.": not given & {"value", "cases"},
        f"Give {' or '.join(errors)}, not {'both' if len(errors) == 2 else 'all'}.": len(errors)
        > 1,
        "se, limits and margin describe a column of rates. Name it with value.": (
            bool(errors) and "value" not in given
        ),
        "strata needs counts: give cases, with population or expected, in place of value.": (
            {"strata", "value"} <= given
        ),
        "standard needs strata, to name the column of ages, with cases and population.": (
            "standard" in given and not {"strata", "population"} <= given
        ),
        "suppressed bounds hidden counts, so it needs cases.": (
            "suppressed" in given and "cases" not in given
        ),
        "per applies only to rates worked out from cases and population. Leave it out.": (
            "per" in given and ("value" in given or "population" not in given)
        ),
    }
    for message, applies in problems.items():
        if applies:
            raise InputError(message)


def read_columns(
    rows: Sites,
    cases: Column | None = None,
    population: Column | None = None,
    expected: Column | None = None,
    se: Column | None = None,
    limits: Sequence[Column] | None = None,
    suppressed: Suppressed = "auto",
    margin: Column | None = None,
    limits_level: float | None = None,
) -> InputColumns:
    """Read and check the counts, populations and errors. The rates, if any, are ``rows.values``,
    and the other arguments are the options of `disease_map`.

    Standard errors, limits or margins become a `root_precision`, and a rate given with none of them
    and no cases takes any limits that were read with it. They are dropped if over a tenth of the
    rows have a count but no rate, so that the counts give the precision. A hidden count of at most
    0 becomes 0, and a population of 0 with no cases becomes NaN.
    """
    rate, rate_name = rows.values, None
    if cases is None or not np.isnan(rate).all():
        rate_name = rows.name
        refuse_negative(rows, rate, rate_name, "a rate")
        mistakes.warn_of_counts_as_rates(rate[~np.isnan(rate)], rate_name)
    base = "population" if expected is None else "expected count"
    size, size_name = _column(rows, population if expected is None else expected, f"the {base}")
    count, count_name = _column(rows, cases, "a count")
    if size_name and not (np.fmax(size, count * (size == 0)) > 0).any():
        raise InputError(
            f"The {base} {size_name!r} is zero or missing in every row. If the source has none for "
            "these areas or ages, join a table that does."
        )
    if count_name:
        mistakes.warn_of_rates_as_counts(
            count, count_name, size if expected is None else None, size_name
        )
    least, most = _hidden_bounds(rows, count, count_name, suppressed)
    if (is_zero := most == 0).any():  # such a count is known, and not hidden
        note(f"Took {counted(int(is_zero.sum()), 'blank count')} in {count_name!r} as zero.")
        count = np.where(is_zero, 0.0, count)
        least, most = np.where(is_zero, np.nan, [least, most])
    given_size, size = size, np.where((size > 0) | (count > 0), size, np.nan)
    if rate_name:
        _refuse_constant(rate, rate_name)
    else:
        _check_some_case_is_shown(count, least, most, count_name)
    if all(each is None for each in (cases, se, limits, margin)):
        limits = mistakes.companions(rows, rate_name, "lower", "upper")
        if limits and limits_level is None:
            note(f"The limits that came with {rate_name!r} are taken as 95% limits.")
    precision = root_precision(rows, se, limits, margin, limits_level)
    if count_name and not precision.any():
        mistakes.warn_of_yearly_means(count_name)
    if rate_name and count_name is None:
        mistakes.suggest_counts(rows, rate_name)
    elif (
        precision.any()
        and (np.isnan(rate) & (np.fmax(count, least) + size > 0)).mean() > mistakes.MANY_WITHHELD
    ):
        note(f"Many rows have a count but no {rate_name!r}, so the counts give the precision.")
        precision = np.zeros(len(rows))
    names = rate_name, count_name, size_name
    is_people = population is not None
    return InputColumns(rate, precision, count, least, most, size, *names, is_people, given_size)


def warn_of_other_total(columns: InputColumns, mapped: Array) -> None:
    """Say so if the total of the cases is far from that of the expected counts, as when those come
    from another year or place. Verdicts then compare with a ratio other than 1.

    Far means by over 5% and over two Poisson SDs, in the rows that ``mapped`` marks. It is a
    warning if the ratio is beyond 3/4 or 4/3, and otherwise a note.
    """
    if columns.size_is_population or columns.rate_name or columns.size_name is None:
        return
    expected = columns.size[mapped].sum()
    least, most = (
        np.fmax(columns.cases, end)[mapped].sum() for end in (columns.least, columns.most)
    )
    cases = float(np.clip(expected, least, most))  # hidden counts may make up the difference
    if abs(cases - expected) > max(0.05 * expected, 2 * np.sqrt(expected)):
        (note if 1 / _UNUSUAL_RATIO < cases / expected < _UNUSUAL_RATIO else warn)(
            f"The totals differ: {columns.cases_name!r} has {cases:,.0f} cases, and "
            f"{columns.size_name!r} expects {expected:,.0f}. Areas are high or low against the "
            f"map's own ratio, {cases / expected:.2f}. To compare them with what was expected, "
            "give threshold=1."
        )


def _column(rows: Sites, column: Column | None, what: str) -> tuple[Array, str | None]:
    if column is None:
        return np.full(len(rows), np.nan), None
    values, name = rows.numbers(column), str(rows.labels(column).name)
    refuse_negative(rows, values, name, what)
    return values, name


def _refuse_constant(values: Array, name: str | None) -> None:
    known = values[~np.isnan(values)]
    if len(known) > 1 and known.max() == known.min():
        raise InputError(
            f"{name!r} is constant ({known[0]:g} wherever it is known), so there is nothing to map."
        )


def _check_some_case_is_shown(count: Array, least: Array, most: Array, name: str | None) -> None:
    """Check a table in which no count above zero is shown. It is an error if there may be no case
    at all, and worth a warning if all the hidden counts have the same bounds.

    ``least`` and ``most`` are those bounds, for each row, and ``name`` is the column's.
    """
    hidden = ~np.isnan(least)
    if (count > 0).any():
        return
    if not hidden.any():
        _refuse_constant(count, name)
        return
    fault = f"Every count in {name!r} is hidden{' or zero' if (count == 0).any() else ''}"
    advice = "Add up more years or larger areas, so that some counts are shown."
    if not (least > 0).any():
        raise InputError(f"{fault}, so there may be no case at all to map. {advice}")
    if len(np.unique([least[hidden], most[hidden]], axis=1).T) == 1:
        warn(f"{fault}, so the map rests on their bounds and the populations alone. {advice}")


def _hidden_bounds(rows: Sites, count: Array, name: str | None, suppressed: Suppressed) -> Array:
    """Return the least and the most that each hidden count can be, as (2, rows), with NaN in the
    other rows. ``count`` is the column called ``name``, with NaN where it is blank.

    The bounds are those that reading the file found, unless ``suppressed`` gives a range. If the
    file marked no count as hidden, that range applies to every blank.
    """
    bounds, missing = np.full((2, len(rows)), np.nan), np.isnan(count)
    if name is None:
        return bounds
    columns = mistakes.companions(rows, name, "least", "most")
    if suppressed is None or str(suppressed).strip().casefold() == "none":
        if columns and missing.any():
            note(f"With suppressed='none', the bounds that the file gives {name!r} are not used.")
        return bounds
    if columns:
        bounds[:, missing] = np.array([rows.numbers(column) for column in columns])[:, missing]
        bounds[1, ~np.isnan(bounds[0]) & np.isnan(bounds[1])] = np.inf  # a top code, such as 100+
    mistakes.warn_of_filled_counts(rows, count, name, columns)
    if not is_auto(suppressed):
        marked, given = ~np.isnan(bounds[0]), _range(suppressed)[:, None]
        if columns and (bounds[:, marked] != given).any():
            note(
                f"suppressed overrides the bounds that were found on reading {name!r}, so "
                f"{columns[0]!r} and {columns[1]!r} are not used."
            )
        bounds[:, marked if marked.any() else missing] = given
    elif not columns and missing.any():
        mistakes.suggest_suppression(rows, count, name)
    return np.array([np.ceil(bounds[0]), np.floor(bounds[1])])


def _range(suppressed: Suppressed) -> Array:
    """Read the option ``suppressed``, such as "1-9" or (1, 9), as the least and the most."""
    found = _RANGE.fullmatch(suppressed) if isinstance(suppressed, str) else None
    pair: Any = list(map(int, found.groups())) if found else suppressed
    if np.shape(pair) != (2,):
        raise InputError(
            "suppressed must be 'auto', 'none', or the least and the most that a hidden count can "
            f"be, such as 1-9, not {suppressed!r}."
        )
    least = real_number(pair[0], "The least of suppressed", 0)
    return np.array([least, real_number(pair[1], "The most of suppressed", np.ceil(least))])
