"""Several rows for one area: adding them, or telling the user what sets them apart.

Throughout, ``area_group`` numbers each row's pair of area and group (such as its year), with -1 for
a row that is left out. The joined table has one row for each such number.
"""

import re
from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, listed, note, warn
from gisspatialstats.geo.table.columns import BY_COLUMN, SharedRecord, numbers, unused
from gisspatialstats.geo.table.periods import Notation
from gisspatialstats.geo.table.rows import rows_name
from gisspatialstats.geo.table.steps import column_sums
from gisspatialstats.geo.table.totals import cross_table, is_total, total_columns
from gisspatialstats.io.matching.keys import as_written
from gisspatialstats.io.wording import names_of, quoted

_AGES = re.compile(r"(?i)(\d\d?)(?: ?(?:[-\u2013]|to) ?(\d\d?))?(?: (?:years?|yrs|ans))?")
_PERIOD = re.compile(r"(?i)\b(?:year|period)\b")
_VARIABLE = re.compile("(?i)attribute|variable|series|description")
_VALUE = re.compile("(?i)(?:obs_)?value")
_ROWS_EXAMINED = 20_000


def refuse_repeats(table: pd.DataFrame, area_group: np.ndarray, keys: Sequence[Hashable]) -> None:
    """Raise an error if two rows are for one area and group, naming the columns that differ."""
    is_repeat = pd.Series(area_group).duplicated().to_numpy() & (area_group >= 0)
    if not is_repeat.any():
        return
    written = zip(*(as_written(table[key][is_repeat]) for key in keys))
    names = dict.fromkeys(" / ".join(parts) for parts in written)
    first = np.flatnonzero(area_group == area_group[is_repeat][0])
    fault = (
        f"The table's {' and '.join(map(quoted, keys))} has "
        f"{counted(len(names), 'duplicate key')}: {listed(names, len(names), 5)}. "
        f"See {rows_name(table, first)}."
    )
    if not (label_columns := _distinguishing_columns(table, area_group, keys)):
        raise InputError(
            f"{fault} No column of labels tells them apart. Remove the repeats, or give sum as "
            "the columns to add over them."
        )
    described = []
    for name in label_columns:
        levels = as_written(table[name][area_group >= 0].drop_duplicates())
        described.append(f"{quoted(name)} ({names_of(levels, 4)})")
    picks = " ".join(
        f'"{name}={as_written(table[name].iloc[first[:1]])[0]}"' for name in label_columns
    )
    raise InputError(
        f"{fault} The rows of an area differ in {' and '.join(described)}. Pick one row with where "
        f"(--where {picks}), or give sum as the counts to add. To keep the rows apart, give their "
        "column as by, or in a disease map as groups, strata or time."
    )


class LongForm(NamedTuple):
    """Columns such as ``Attribute`` and ``Value``, and the new column for each attribute."""

    label: Hashable
    value: Hashable
    names: dict[Hashable, str]

    def sums(self, table: pd.DataFrame) -> dict[str, float]:
        """Add up the columns as they will be once the table is widened."""
        if self.label not in table or table[self.value].dtype.kind not in "iuf":
            return column_sums(table)
        parts = table[self.value].groupby(table[self.label], observed=True).sum()
        return column_sums(table) | {n: float(parts.get(k, 0)) for k, n in self.names.items()}

    def widened(self, table: pd.DataFrame, area_group: np.ndarray) -> pd.DataFrame:
        """Pivot the values to a column for each attribute, keeping every row of the table."""
        label, value, names = self.label, self.value, self.names.values()
        wide = (
            table[value]
            .set_axis([area_group, table[label].map(self.names)])
            .unstack()
            .loc[area_group]
        )
        text = (
            f"Made a column of {quoted(value)} for each {quoted(label)}: {names_of(wide.columns)}."
        )
        note(text)
        found = pd.concat([table.drop(columns=[label, value]), wide.set_axis(table.index)], axis=1)
        found.attrs = dict(table.attrs)
        for key in BY_COLUMN:  # what reading found holds for each part of the column
            own = table.attrs.get(key, {})
            found.attrs[key] = SharedRecord(
                own | {name: own[value] for name in names if value in own}
            )
        found.attrs["problems"][value] = f"{text} Give one of those."
        return found


def long_form(
    table: pd.DataFrame, area_group: np.ndarray, keys: Sequence[Hashable]
) -> LongForm | None:
    """Recognise a long table, in which an area's rows differ only in an attribute and its value.

    The two columns are known by their names, such as ``Variable`` and ``Value``. The key columns,
    ``keys``, may differ too. Return None for any other table.
    """
    label, value = (
        next((c for c in table if kind.fullmatch(str(c))), None) for kind in (_VARIABLE, _VALUE)
    )
    if label is None or value is None:
        return None
    table, area_group = table[area_group >= 0], area_group[area_group >= 0]
    # The other columns must be constant within an area and group, some area and group must have
    # several rows, and the attribute must tell all of those apart.
    others = (table[name] for name in table if name not in (label, value, *keys))
    if (
        not _count_distinct(area_group, *others)
        == _count_distinct(area_group)
        < _count_distinct(area_group, table[label])
        == len(area_group)
    ):
        return None
    levels = table[label].drop_duplicates()
    if len(levels) > 2 * np.bincount(area_group).max():  # free text, and no list of attributes
        return None
    names = (unused(text, set(table)) for text in as_written(levels))
    return LongForm(label, value, dict(zip(levels, names)))


def summed(
    table: pd.DataFrame, area_group: np.ndarray, names: Sequence[Hashable], keys: Sequence[Hashable]
) -> pd.DataFrame:
    """Replace the columns ``names``, and their bounds, by their sums within each area and group.

    Every row is kept, and holds its sum. A sum is missing if any of its parts is, except as
    `_without_empty_levels` says. Other columns are dropped if they differ between the rows that
    were added, unless they are the key columns, ``keys``. It is an error to add over categories
    that overlap or that include a total.
    """
    bounds = [f"{name}_{end}" for name in names for end in ("least", "most")]
    added = [*names, *(name for name in bounds if name in table and name not in names)]
    label_columns = _distinguishing_columns(table, area_group, [*keys, *added])
    over = " and ".join(map(quoted, label_columns)) or "repeated keys"
    _refuse_overlaps(table, area_group, label_columns)
    sums = {}
    for name in added:
        values = pd.Series(numbers(table, name))
        if name in names:
            _refuse_totals(values, table, area_group, label_columns, name)
        if name in names and f"{name}_most" not in table:
            values = _without_empty_levels(values, table, label_columns, name)
            _warn_if_repeated(values, table, area_group, label_columns, name)
        is_known = values.notna().groupby(area_group).transform("all")
        sums[name] = values.groupby(area_group).transform("sum").where(is_known).to_numpy()
        if table[name].dtype.kind in "iub" and is_known.all():
            sums[name] = sums[name].astype(np.int64)
    others = [n for n in table if n not in (*keys, *added) and str(table[n].dtype) != "geometry"]
    varying = [
        name
        for name in others
        if _count_distinct(area_group, table[name]) > _count_distinct(area_group)
    ]
    dropped = f" Dropped what differs between the rows: {names_of(varying)}." if varying else ""
    note(f"Added {' and '.join(map(quoted, names))} over {over}.{dropped}")
    table = table.drop(columns=varying)
    table[list(sums)] = pd.DataFrame(sums, index=table.index)
    table.attrs["problems"] = table.attrs.get("problems", {}) | {
        name: f"{quoted(name)} differs between the rows that were added, over {over}. If it is a "
        "count, give it in sum too. Or pick rows with where."
        for name in varying
    }
    return table


def _distinguishing_columns(
    table: pd.DataFrame, area_group: np.ndarray, excluded: Sequence[Hashable]
) -> list[Hashable]:
    """Find a few categorical columns, such as sex and age, that tell an area's rows apart.

    Only rows that share their area and group are examined, and at most `_ROWS_EXAMINED` of them.
    Let m be the most rows of one area and group. A column is a candidate if it has 2 to m distinct
    integers, or 2 to 10 m distinct values of another type, and is neither floats nor ``excluded``.

    Each candidate is added if it tells more rows apart, with text and years tried before other
    integers. Those that turn out to be redundant are then removed.
    """
    rows = np.flatnonzero(
        pd.Series(area_group).duplicated(keep=False).to_numpy() & (area_group >= 0)
    )
    rows = rows[np.argsort(area_group[rows], kind="stable")][:_ROWS_EXAMINED]
    if not len(rows):
        return []
    table, area_group = table.iloc[rows], area_group[rows]
    most_rows = np.unique(area_group, return_counts=True)[1].max()
    labels = {}
    for name, column in table.items():
        if name in excluded or column.dtype.kind == "f" or str(column.dtype) == "geometry":
            continue
        # A label takes the same few values in every area, which a count does not.
        levels = column.astype(str).nunique()
        if 1 < levels <= most_rows * (1 if column.dtype.kind in "iu" else 10):
            labels[name] = column.astype(str)

    def count(names: Sequence[Hashable]) -> int:
        return _count_distinct(area_group, *(labels[name] for name in names))

    def is_measure(name: Hashable) -> bool:
        column = table[name]
        return column.dtype.kind in "iu" and not column.between(1900, 2100).all()

    chosen: list[Hashable] = []
    for name in sorted(labels, key=lambda name: (is_measure(name), table[name].hasnans)):
        if count([*chosen, name]) > count(chosen):
            chosen.append(name)
    for name in list(chosen):  # drop any that the columns chosen after it made redundant
        if count([other for other in chosen if other != name]) == count(chosen):
            chosen.remove(name)
    return chosen


def _count_distinct(area_group: np.ndarray, *columns: pd.Series) -> int:
    """Count the distinct combinations of ``area_group`` and the columns' values."""
    codes = [
        area_group,
        *(pd.factorize(c.astype(str) if c.dtype == object else c)[0] for c in columns),
    ]
    return int((~pd.DataFrame(dict(enumerate(codes))).duplicated()).sum())


def _refuse_totals(
    values: pd.Series,
    table: pd.DataFrame,
    area_group: np.ndarray,
    label_columns: Sequence[Hashable],
    name: Hashable,
) -> None:
    """Refuse to add the column ``name`` over categories of which one is the total of others.

    ``values`` is that column as numbers, and ``label_columns`` are the columns of categories that
    it would be added over. A total is known by its label, such as "Both sexes", or else by values
    that equal the sum of other categories' (`total_columns`).
    """
    for label in label_columns:
        codes, distinct = pd.factorize(table[label], use_na_sentinel=False)
        levels = as_written(pd.Series(distinct))
        crossed = cross_table(values.to_numpy(), pd.factorize(area_group)[0], codes)
        found = [*filter(is_total, levels)] or [levels[k] for k in total_columns(crossed)]
        if found:
            raise InputError(
                f"The rows in which {quoted(label)} is {quoted(found[0])} are totals of others, so "
                f"adding {quoted(name)} would count twice. Keep only them with where "
                f'(--where "{label}={found[0]}"), or only the others.'
            )


def _refuse_overlaps(
    table: pd.DataFrame, area_group: np.ndarray, label_columns: Sequence[Hashable]
) -> None:
    """Refuse to add over periods or ages that overlap, such as 2017-19 and 2018-20.

    Each of the ``label_columns`` is checked, but only in the area and group that has the most rows.
    """
    for label in label_columns:
        texts = list(set(as_written(table[label][area_group == np.bincount(area_group).argmax()])))
        for (_, end, one), (start, _, other) in pairwise(sorted(_spans(texts))):
            if start < end:
                raise InputError(
                    f"{quoted(one)} and {quoted(other)} in {quoted(label)} overlap, so adding them "
                    "would count cases twice. Keep only rows that do not, with where."
                )


def _spans(texts: list[str]) -> Iterator[tuple[float, float, str]]:
    """Yield the start, the end and the text of each range of ages, and of each period."""
    # 2011-12 may be a month or a fiscal year, and overlaps others of its kind in neither case.
    notation = Notation(numbered="M")
    for text in texts:
        if ages := _AGES.fullmatch(text):  # 0-5 beside 5-10 ends at 5, and 7 alone at 8
            start = int(ages[1])
            yield start, int(ages[2]) if ages[2] else start + 1, text
        elif span := notation.span(text):
            yield *span, text


def _without_empty_levels(
    values: pd.Series, table: pd.DataFrame, label_columns: Sequence[Hashable], name: Hashable
) -> pd.Series:
    """Put 0 for the values of a category in which all are missing, with a warning.

    ``values`` is the table's column ``name`` as numbers, and the categories are those of each of
    the ``label_columns``. The population of unknown age is such a case, and would otherwise make
    every sum missing.
    """
    for label in label_columns:
        levels = table[label].astype(str).fillna("").to_numpy()
        is_empty = values.isna().groupby(levels).transform("all").to_numpy()
        if is_empty.any() and not is_empty.all():
            empty = dict.fromkeys(levels[is_empty])
            warn(
                f"{quoted(name)} is missing wherever {quoted(label)} is "
                f"{names_of(empty)}, so its sums leave those rows out."
            )
            values = values.mask(is_empty, 0.0)
    return values


def _warn_if_repeated(
    values: pd.Series,
    table: pd.DataFrame,
    area_group: np.ndarray,
    label_columns: Sequence[Hashable],
    name: Hashable,
) -> None:
    """Warn if the values being added are the same in every category, as a shared population is.

    Each cause of death comes with the whole population, which must be counted only once. ``values``
    is the table's column ``name`` as numbers. Each of the ``label_columns`` is checked in turn,
    with the area, the group and the other labels held fixed. Values that never exceed 1 are not
    checked.
    """
    for label in label_columns:
        if _PERIOD.search(str(label)):  # the same people are at risk again in each year
            continue
        others = [table[other] for other in label_columns if other != label]
        if values.max() > 1 and _count_distinct(area_group, *others, values) == _count_distinct(
            area_group, *others
        ):
            warn(
                f"{quoted(name)} is the same for each {quoted(label)} of an area, and was added "
                "all the same. If it is a population that those rows share, leave it out of sum."
            )
