"""Checks of a long table's shape, along each column that tells an area's rows apart.

The table is crossed by that column's classes, with a row for each combination of the area and the
other such columns. In a sound table no class is the sum of others, the counts vary from class to
class, and over time they fall as well as rise.
"""

from collections.abc import Hashable, Iterable, Mapping
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import listed, note, warn
from gisspatialstats.disease.inputs.columns import InputColumns
from gisspatialstats.disease.inputs.exclusions import Exclusions
from gisspatialstats.geo.table.totals import (
    FEWEST_ROWS,
    SMALL_COUNT,
    cross_table,
    is_total,
    is_unknown,
    plain,
    total_columns,
)

_NEARLY_ALL = 0.9


class Key(NamedTuple):
    """A column that tells an area's rows apart. Each row's code is a position in ``labels``."""

    name: str
    role: Literal["strata", "time", "groups"]
    labels: list[Hashable]
    codes: Array

    @classmethod
    def of(cls, raw: pd.Series, role: Literal["strata", "time", "groups"]) -> "Key":
        codes, labels = pd.factorize(raw, use_na_sentinel=False)
        return cls(str(raw.name), role, list(labels), codes)

    def describe(self, rows: Array) -> str:
        """Describe some rows by their classes: ``'age' is 'Unknown', blank``."""
        labels = (self.labels[code] for code in np.unique(self.codes[rows]))
        texts = ("blank" if pd.isna(label) else repr(str(label)) for label in labels)
        return f"{self.name!r} is {listed(texts, most=4)}"


def one_spelling(raw: pd.Series) -> pd.Series:
    """Merge labels that differ only in case, padding or a full stop into the commonest one."""
    labels = raw.value_counts().index.astype(object)
    kinds, distinct = pd.factorize(
        labels.map(lambda each: " ".join(plain(each).split()).rstrip("."))
    )
    if len(distinct) == len(labels):
        return raw
    spelling = dict(zip(labels, labels[np.unique(kinds, return_index=True)[1][kinds]]))
    return raw.astype(object).map(spelling)


def combined(codes: Iterable[Array]) -> Array:
    """Number the combinations of several codes, from 0."""
    first, *others = codes
    found = pd.factorize(first)[0]
    for each in others:
        found = pd.factorize(found * (each.max(initial=0) + 2) + each)[0]
    return found


def exclude_totals_and_unknowns(
    keys: Mapping[str, Key], area: Array, columns: InputColumns, exclusions: Exclusions
) -> None:
    """Leave out the rows that are totals of other rows, and those whose class was not recorded.

    A total is found by its label, or because its cases and people are the sums of other classes'.

    ``area`` numbers each row's area. ``exclusions`` is updated in place, also with the cases of
    each total that are in none of its parts.
    """
    unknown, totals = {}, {}
    for name, key in keys.items():
        says_total, unknown[name] = (
            np.array([test(label) for label in key.labels])[key.codes]
            for test in (is_total, is_unknown)
        )
        totals[name] = says_total & ~(says_total | unknown[name]).all()  # "Both sexes" may be alone
        _exclude_total(key, totals[name], columns, exclusions)
    for name, key in keys.items():
        cases, people = (
            _crossed_by(each, key, keys, area, exclusions.kept)
            for each in (columns.cases, columns.size)
        )
        is_sum = np.isin(key.codes, total_columns(cases, people)) & exclusions.kept
        if (is_sum & ~unknown[name]).any():
            _exclude_total(key, is_sum & ~unknown[name], columns, exclusions)
            warn(
                f"The rows in which {key.describe(is_sum & ~unknown[name])} are the sums of other "
                "rows, so they are taken as totals and left out."
            )
        _exclude_total(key, is_sum, columns, exclusions, is_named=False)
        totals[name] |= is_sum
    depth = sum(totals.values())
    for name, key in keys.items():
        own = totals[name] & (depth == 1)
        if own.any():
            others = combined([area, *(each.codes for each in keys.values() if each is not key)])
            exclusions.shortfall[own] = _shortfall(columns, others, own, exclusions.kept)
    for name, key in keys.items():
        exclusions.add(unknown[name], "lost", "not stated", key.describe)
    if not exclusions.kept.any():
        raise InputError(f"No row has a value in {' and '.join(map(repr, keys))}.")


def check_variation(
    keys: Mapping[str, Key], area: Array, columns: InputColumns, kept: Array
) -> None:
    """Check the ``kept`` rows for counts or populations that are copies, as when a total is
    repeated in each of its parts' rows. ``area`` numbers each row's area.

    Counts that do not vary by a stratum are an error. There is a warning for counts that do not
    vary by period, group or area, for two classes with the same counts, and for populations that do
    not vary by a stratum.
    """
    for key in keys.values():
        if _is_repeated(cases := _crossed_by(columns.cases, key, keys, area, kept)):
            fault = (
                f"{columns.cases_name!r} does not vary by {key.name!r}: each area has the same "
                "count in all those rows. If that is the area's total, it would be counted in each."
            )
            if key.role == "strata":
                raise InputError(
                    f"{fault} Give the counts by {key.name!r}, or keep one row for each area and "
                    "leave strata out."
                )
            warn(fault)
        elif key.role != "time" and len(copies := _copied_columns(cases)):
            warn(
                f"{columns.cases_name!r} is the same in all the rows in which "
                f"{key.describe(np.isin(key.codes, copies))}. If those are copies, keep one."
            )
        # The same people are at risk in each period, and of each cause.
        sizes = _crossed_by(columns.size, key, keys, area, kept & (key.role == "strata"))
        if _is_repeated(sizes) and not _is_repeated(sizes.reshape(1, -1), fewest=1):
            warn(
                f"{columns.size_name!r} does not vary by {key.name!r}. If it is each area's total, "
                f"it is counted {sizes.shape[1]} times, and the rates are neither right nor "
                f"adjusted. Give the {columns.size_kind} by {key.name!r}, or add up the cases."
            )
    others = combined([0 * area[kept], *(key.codes[kept] for key in keys.values())])
    cases, sizes = (
        cross_table(each[kept], others, area[kept]) for each in (columns.cases, columns.size)
    )
    is_uneven = np.fmax.reduce(sizes, None) > 2 * np.fmin.reduce(sizes, None)
    if _is_repeated(cases, fewest=1) and is_uneven and not _is_repeated(sizes, fewest=1):
        warn(
            f"{columns.cases_name!r} does not vary between the areas, though {columns.size_name!r} "
            "does. If it is the total of them all, the map shows only where people are few."
        )


def warn_of_area_that_is_total(
    columns: InputColumns, area: Array, kept: Array, names: Array
) -> None:
    """Warn of an area that is the total of the others, such as a state among its counties. Such an
    area has exactly half of all the cases and half of all the people.

    ``area`` has each row's position among the areas' ``names``, and only the ``kept`` rows count.
    """
    sums = np.array(
        [
            np.bincount(area[kept], each[kept], len(names))
            for each in np.nan_to_num([columns.cases, columns.size])
        ]
    )
    is_half = np.isclose(2 * sums, sums.sum(axis=1, keepdims=True), rtol=1e-9).all(axis=0)
    if (is_sum := is_half & (sums[0] > SMALL_COUNT) & (sums[1] > 0)).any():
        warn(
            f"{names[is_sum][0]} has as many cases and people as all other areas together. If it "
            "is their total, leave it out: it is mapped as one more area."
        )


def warn_of_running_totals(cases: Array, name: str | None, time: str) -> None:
    """Warn if (series, periods) counts rise and hardly ever fall, as cumulative counts do.

    Of a series' n cases in two successive periods, the number in the later one should be binomial,
    with that period's share in the whole map. This gives the number of falls to expect, and far
    fewer are suspect. So are counts that double over the series with almost no fall.

    ``name`` and ``time`` are the columns of counts and periods, for the message.
    """
    if cases.shape[1] < 3:
        return
    known = ~np.isnan(cases[:, :-1] + cases[:, 1:])
    earlier, later = (np.where(known, each, 0.0) for each in (cases[:, :-1], cases[:, 1:]))
    both = np.round(earlier + later).astype(int)
    share = later.sum(axis=0) / np.maximum((earlier + later).sum(axis=0), 1e-300)
    expected_falls = bdtr(np.maximum(both - 1, 0) // 2, both, share)[both > 0].sum()
    falls, rises = (later < earlier).sum(), (later > earlier).sum()
    has_doubled = later[:, -1].sum() >= 2 * earlier[:, 0].sum()
    is_smooth = expected_falls > SMALL_COUNT and falls <= (1 - _NEARLY_ALL) * expected_falls
    if rises > SMALL_COUNT and (is_smooth or (has_doubled and falls <= 0.01 * rises)):
        warn(
            f"{name!r} rises {rises:,} times from one {time!r} to the next, and "
            f"{'never' if falls == 0 else 'hardly ever'} falls, so it looks like running totals. "
            "If it is cumulative, give each period's new cases: the rates and changes are wrong."
        )


def _exclude_total(
    key: Key, rows: Array, columns: InputColumns, exclusions: Exclusions, is_named: bool = True
) -> None:
    """Leave out the marked rows as totals. It is an error if they are one of the groups, unless
    their label is unknown or blank (not ``is_named``).
    """
    given = rows & exclusions.kept & ~columns.is_blank
    if given.any() and is_named and key.role == "groups":
        raise InputError(
            f"The rows in which {key.describe(given)} are the total of other groups, whose cases "
            "would be counted twice. Keep only the others, with where; or rename the group if it "
            "is no total."
        )
    if given.any():
        note(f"Left out as totals: the rows in which {key.describe(given)}.")
    exclusions.add(rows, "repeated", "totals", key.describe)


def _shortfall(columns: InputColumns, slot: Array, totals: Array, parts: Array) -> Array:
    """Return the number of each total's cases that are in none of its parts.

    ``totals`` and ``parts`` mark rows, and a total's parts are those with its ``slot``. Parts that
    hold under 99% of the total's people, such as some ages only, are meant to have fewer cases, so
    they give no shortfall. A total with no parts at all is lost whole.
    """

    def of_parts(values: Array) -> Array:
        return np.bincount(slot[parts], values[parts], slot.max() + 1)[slot[totals]]

    cases = of_parts(np.where(columns.is_blank, 0.0, np.fmax(columns.cases, columns.most)))
    is_whole = of_parts(np.nan_to_num(columns.size)) >= 0.99 * columns.size[totals]
    is_whole |= of_parts(1.0 * ~columns.is_blank) == 0
    return np.where(is_whole, np.fmax(columns.cases[totals] - cases, 0.0), 0.0)


def _crossed_by(
    values: Array, key: Key, keys: Mapping[str, Key], area: Array, rows: Array
) -> Array:
    """Cross-tabulate the ``values`` of the marked ``rows``, with a column for each class of
    ``key``, and a row for each combination of the area and the other keys.
    """
    others = [area[rows], *(each.codes[rows] for each in keys.values() if each is not key)]
    return cross_table(values[rows], combined(others), key.codes[rows])


def _copied_columns(table: Array) -> Array:
    """Return the positions of a table's columns that are identical to another. Columns of small
    counts are skipped, because they could be equal by chance.
    """
    large = np.flatnonzero((table > SMALL_COUNT).sum(axis=0) >= FEWEST_ROWS)
    digests = pd.Series([table[:, each].tobytes() for each in large], dtype=object)
    return large[digests.duplicated(keep=False).to_numpy()]


def _is_repeated(table: Array, fewest: int = FEWEST_ROWS) -> bool:
    """Tell whether nearly every row of a table holds the same number in all its columns.

    Rows of small counts are skipped, because they could be equal by chance, and ``fewest`` rows
    must be left.
    """
    if not table.size:
        return False
    least, most = np.fmin.reduce(table, axis=1), np.fmax.reduce(table, axis=1)
    known = (~np.isnan(table)).sum(axis=1)
    large = (known > 1) & (most * (known - 1) > SMALL_COUNT)
    return bool(large.sum() >= fewest and (least == most)[large].mean() >= _NEARLY_ALL)
