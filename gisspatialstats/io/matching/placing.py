"""Reducing one table to a row for each area and group, with an account of the other rows."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, warn
from gisspatialstats.geo.table.columns import present_columns
from gisspatialstats.geo.table.steps import Account, by_area, column_sums
from gisspatialstats.io.matching.api import Keys, Match, match, shown
from gisspatialstats.io.matching.changes import redrawn_areas, superseded
from gisspatialstats.io.matching.keys import as_written, key_advice
from gisspatialstats.io.matching.repeats import long_form, refuse_repeats, summed
from gisspatialstats.io.wording import quoted


@dataclass(frozen=True)
class MatchedTable:
    """A table, its key columns, and the area of each of its rows or -1."""

    table: pd.DataFrame
    columns: list[Hashable]
    keys: Keys
    found: Match

    @classmethod
    def of(
        cls, areas: pd.DataFrame, left: list[Hashable], table: pd.DataFrame, right: list[Hashable]
    ) -> "MatchedTable":
        """Match the table's key ``right`` to the areas' key ``left``."""
        layer, keys = [as_written(areas[name]) for name in left], Keys.of(table[right])
        found = match(layer, keys.parts)
        if (found.areas < 0).all():
            cause = " Its names are ambiguous: add the state." if found.is_ambiguous.any() else ""
            raise InputError(
                f"No key in the layer's {_described(left, layer)} matches one in the table's "
                f"{_described(right, keys.parts)}.{cause}{key_advice(areas, table)}"
            )
        return cls(table, right, keys, found)

    @property
    def area(self) -> np.ndarray:
        """The position in the layer of each row's area, or -1."""
        return self.found.areas[self.keys.of_row]

    def varies(self, column: Hashable) -> bool:
        """Tell whether a column differs between the rows of one area, as a year does."""
        owners = np.where(self.area < 0, -1 - self.keys.of_row, self.area)
        return bool((self.table[column].groupby(owners).nunique() > 1).any())


@dataclass(frozen=True)
class PlacedTable:
    """A table reduced to at most one row for each area and group.

    ``values`` has the rows that were kept, indexed by their positions in the original table.
    ``account`` records the rows and sums that were left out on the way.
    """

    values: pd.DataFrame
    labels: pd.DataFrame  # one row for each of the table's own groups
    rows: np.ndarray  # (groups, areas): an index label of ``values``, or -1
    redrawn: np.ndarray  # marks the areas that lack data because boundaries changed
    account: Account


def numbered(labels: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame]:
    """Return each row's group, or -1 if a label is blank, and the labels of each group."""
    if labels.columns.empty:
        return np.zeros(len(labels), int), labels.iloc[:1]
    group = labels.groupby(list(labels), observed=True).ngroup().fillna(-1).to_numpy(int)
    numbers, firsts = np.unique(group, return_index=True)
    return group, labels.iloc[firsts[numbers >= 0]]


def place(
    matched: MatchedTable,
    index: pd.Index,
    by: Sequence[Hashable],
    sums: Sequence[Hashable],
    wanted: np.ndarray,
    reason: str,
    file: str,
) -> PlacedTable:
    """Reduce a table to one row for each area of the layer and each group of the columns ``by``.

    ``index`` is the layer's index. Where an area and group have several rows, the columns ``sums``
    are added, or a long table is widened; any other repeat is an error. Rows of areas that are not
    ``wanted`` are left out, and recorded under the text ``reason``. Messages call the table
    ``file``.
    """
    table, keys, found, area = matched.table, matched.keys, matched.found, matched.area
    values = pd.DataFrame(table).reset_index(drop=True)
    own = {name: column for name in by for column in present_columns(table, [name])}
    group, labels = numbered(values[list(own.values())].set_axis(list(own), axis=1))
    # Each row's pair of group and area as one number, or -1 for a row that is left out.
    area_group = np.where((area >= 0) & (group >= 0) & wanted[area], group * len(index) + area, -1)
    area_group[superseded(table, area_group, found, keys, adding=bool(sums))] = -1
    long = None if sums else long_form(values, area_group, matched.columns)
    account = Account(table, sums=long.sums if long else column_sums)

    title = "The table" if file == "the table" else file
    is_summary = np.isin(keys.of_row, found.report(keys.to_list(), wanted, title))
    strays = np.unique(keys.of_row[(area < 0) & ~is_summary])
    blank = " or ".join(quoted(name) for name in own.values() if values[name].hasnans)
    is_kept = np.ones(len(table), bool)
    for kind, is_lost, text, detail in (
        ("where", (area >= 0) & ~wanted[area], reason, reason),
        ("summary", is_summary, "Totals of whole states or the nation", ""),
        ("unmatched", area < 0, "No area has the key", shown(keys.parts, strays, 5)),
        ("unstated", group < 0, f"{blank} is not stated", blank),
        ("superseded", area_group < 0, "The other code of a renamed county", ""),
    ):
        if (is_lost := is_lost & is_kept).any():
            is_kept &= ~is_lost
            details = {"detail": detail}
            if kind == "unstated":
                details |= by_area(values[is_lost], area[is_lost], index)
                warn(f"Left out {counted(is_lost.sum(), 'row')} of {file} whose {text}.")
            account.record(values[is_kept], kind, text, **details)
    if not is_kept.any():
        raise InputError(f"No row of {file} is left to join. {account.steps[-1]['text']}.")
    redrawn = redrawn_areas(table, group, found, keys, wanted)

    if not (sums or long):
        refuse_repeats(table, area_group, matched.columns)
    values, area_group = values[is_kept], area_group[is_kept]
    values.attrs = table.attrs
    if sums:
        parts, values = values, summed(values, area_group, sums, matched.columns)
        _record_incomplete_sums(account, parts, values, sums, area[is_kept], index)
    elif long:
        values = long.widened(values, area_group)
    area_group, firsts = np.unique(area_group, return_index=True)
    values = values.iloc[firsts]
    account.record(values, "summed", "Merged with the other rows of their area")
    rows = np.full((len(labels), len(index)), -1)
    rows.flat[area_group] = values.index
    return PlacedTable(values, labels, rows, redrawn, account)


def _record_incomplete_sums(
    account: Account,
    parts: pd.DataFrame,
    totals: pd.DataFrame,
    names: Sequence[Hashable],
    area: np.ndarray,
    index: pd.Index,
) -> None:
    """Record the amounts that were lost because they are parts of a sum that is missing.

    A sum is missing if any part is. Its known parts are not lost if they count towards its bounds,
    in ``<name>_most``. ``parts`` has the rows before adding, and ``totals`` each row's sum, in the
    columns ``names``. ``area`` has the position of each row's area in the layer's ``index``.
    """
    lost = pd.DataFrame(
        {name: parts[name].where(totals.get(f"{name}_most", totals[name]).isna()) for name in names}
    ).select_dtypes("number")
    if (rows := (lost > 0).any(axis=1).to_numpy()).any():
        details = by_area(lost[rows], area[rows], index)
        left = parts[lost.columns] - lost.fillna(0)
        account.record(left, "incomplete", "Part of a sum that lacks another part", **details)


def _described(columns: Sequence[Hashable], parts: Sequence[Sequence[str]]) -> str:
    """Name key columns with a few of their keys, for a message."""
    keys = [" / ".join(key) for key in zip(*parts) if all(key)]
    examples = ", ".join(map(quoted, keys[:3])) or "all missing"
    return f"{' and '.join(map(quoted, columns))} ({examples})"
