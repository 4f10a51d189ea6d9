"""Cutting one call into a call for each group, column or band."""

import fnmatch
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, note, warn
from gisspatialstats.core.types import Column, Data, StudyArea
from gisspatialstats.geo.raster.inputs import as_stack, is_raster
from gisspatialstats.geo.table.columns import (
    find_column,
    find_columns,
    in_order_of,
    is_name,
    series,
)

# Options that name what is analysed, and options that never have one entry per row.
_MEASURED = ("value", "values", "outcome", "case", "cases", "population", "expected")
_NOT_PER_ROW = ("at", "window", "lags", "contrasts", "bins", "directions", "distances", "azimuths")


# One row of keys for each of the calls, which are made only as they are needed.
Groups = tuple[pd.DataFrame, Iterator[dict[str, Any]]]


def split(arguments: Mapping[str, Any], by: Column) -> Groups:
    """Divide a tool's ``arguments``, given by name, into those of one call for each group.

    ``by`` is "band" for a raster's bands, "column" for several value columns, or else columns or
    labels that group the rows. Return a frame with one row of keys for each group, and the groups'
    arguments in the same order.
    """
    arguments = {name: _without_notes(value) for name, value in arguments.items()}
    data = arguments["data"]
    if isinstance(by, list | tuple) and len(by) == 1:
        by = by[0]
    word = by.strip().casefold() if isinstance(by, str) else None
    if is_raster(data):
        if word not in ("band", "bands"):
            raise InputError(f"A raster is split with by='band', not {by!r}.")
        return _by_band(arguments)
    if word in ("column", "columns") and isinstance(data, pd.DataFrame):
        named = {name: _columns(data, arguments.get(name)) for name in _MEASURED}
        if several := {name: columns for name, columns in named.items() if columns}:
            return _by_column(arguments, several)
        if word not in (str(name).casefold() for name in data.columns):
            raise InputError(
                "by='column' needs a list of value columns, or a pattern such as 'rate_*'."
            )
    return _by_rows(arguments, by)


def _without_notes(value: Any) -> Any:
    if isinstance(value, pd.DataFrame | pd.Series) and "notes" in value.attrs:
        value = value.copy(deep=False)
        value.attrs = {**value.attrs, "notes": []}  # they are said once, for all groups
    return value


def _by_band(arguments: Mapping[str, Any]) -> Groups:
    if any(arguments.get(name) is not None for name in _MEASURED):
        raise InputError("by='band' analyses every band, so leave the value out.")
    grid = as_stack(arguments["data"])
    numbers = range(1, len(grid.bands) + 1)
    is_numbered = grid.bands == tuple(map(str, numbers))
    keys = pd.DataFrame({"band": numbers if is_numbered else grid.bands})
    return keys, ({**arguments, "data": grid.band(k)} for k in numbers)


def _by_column(arguments: Mapping[str, Any], several: Mapping[str, list[Hashable]]) -> Groups:
    """Make one call for each value column. ``several`` lists the columns given for each option."""
    if len(set(map(len, several.values()))) > 1:
        counts = " and ".join(f"{len(columns)} for {name}" for name, columns in several.items())
        raise InputError(f"by='column' pairs the columns in order, but there are {counts}.")
    keys = pd.DataFrame({"column": next(iter(several.values()))})
    return keys, ({**arguments, **dict(zip(several, row))} for row in zip(*several.values()))


def _by_rows(arguments: Mapping[str, Any], by: Any) -> Groups:
    """Make one call for each group of rows; ``by`` names columns, or has a label for each row.

    Every argument with one entry for each row of the data is cut to the group's rows, except those
    in `_NOT_PER_ROW`. Rows with a missing label are left out.
    """
    data = arguments["data"]
    is_frame = isinstance(data, pd.DataFrame)
    if is_frame and (
        is_name(by) or (isinstance(by, list | tuple) and len(by) not in (0, len(data)))
    ):
        labels = pd.DataFrame(data[find_columns(data, by)])
    elif np.shape(by) == (len(data),):
        name = getattr(by, "name", None) or "group"
        labels = pd.DataFrame({name: np.asarray(series(data, by) if is_frame else by)})
    else:
        raise InputError(
            f"by must name a column, or hold a label for each of the {len(data):,} rows."
        )
    if blank := int(labels.isna().any(axis=1).sum()):
        note(f"Left out {counted(blank, 'row')} with no group.")
    labels = labels.reset_index(drop=True).dropna()
    members = [part.index.to_numpy() for _, part in labels.groupby(list(labels), observed=True)]
    if not members:
        raise InputError(f"{by!r} is missing in every row, so there are no groups.")
    keys = labels.loc[[rows[0] for rows in members]].reset_index(drop=True)
    per_row = {name: _aligned(v, data) for name, v in arguments.items() if name not in _NOT_PER_ROW}
    windows = _own_windows(arguments.get("window"), keys)
    return keys, (
        {**arguments, **_rows(per_row, rows, len(data)), **own}
        for rows, own in zip(members, windows)
    )


def _own_windows(window: StudyArea | None, keys: pd.DataFrame) -> list[dict[str, Any]]:
    """Return, for each group in ``keys``, the arguments that give it its own part of the window.

    That is ``{"window": rows}`` if the window is a table with the columns of ``keys``, and those
    rows have the group's labels. Otherwise it is ``{}``, which leaves the group the whole window.
    """
    if not isinstance(window, pd.DataFrame):
        return [{}] * len(keys)
    try:
        labels = _as_text(window[find_columns(window, list(keys))])
    except InputError:
        return [{}] * len(keys)
    owned = [(labels == key).all(axis=1) for key in _as_text(keys)]
    if lacking := sum(not rows.any() for rows in owned):
        warn(f"The window has no polygon for {counted(lacking, 'group')}, so all of it is used.")
    if lacking < len(keys):
        note(f"Each group has its own part of the window, by {' and '.join(map(str, keys))}.")
    return [{"window": window[rows]} if rows.any() else {} for rows in owned]


def _as_text(labels: pd.DataFrame) -> np.ndarray:
    """Spell labels so that 1, 1.0 and "1" are alike, as files' types differ."""
    texts = [column.astype(str).str.strip().str.removesuffix(".0") for _, column in labels.items()]
    return np.column_stack(texts)


def _aligned(value: Any, data: Data) -> Any:
    """Put columns in the data's order, as a run without groups does by their index."""
    if isinstance(value, Mapping):
        return {name: _aligned(item, data) for name, item in value.items()}
    if isinstance(data, pd.DataFrame) and isinstance(value, pd.DataFrame | pd.Series):
        return in_order_of(data, value) if len(value) == len(data) else value
    return value


def _rows(value: Any, rows: np.ndarray, n: int) -> Any:
    """Take these rows of an argument that has one entry per row."""
    if isinstance(value, Mapping):
        return {name: _rows(item, rows, n) for name, item in value.items()}
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.iloc[rows] if len(value) == n else value
    is_array = isinstance(value, np.ndarray | pd.Index | list) and np.ndim(value) > 0
    return np.asarray(value)[rows] if is_array and len(value) == n else value


def _columns(frame: pd.DataFrame, named: object) -> list[Hashable]:
    """List the columns that a list, "a,b" or a pattern such as "rate_*" means; [] for one name."""
    if isinstance(named, str) and named not in frame.columns and set(named) & set(",*?"):
        named = named.split(",")
    if not isinstance(named, list | tuple):
        return []
    found = []
    for name in named:
        pattern = str(name).strip().casefold()
        matches = [c for c in frame.columns if fnmatch.fnmatchcase(str(c).casefold(), pattern)]
        found += matches or [find_column(frame, name)]
    return found
