"""Joining tables to the areas that their rows describe."""

from collections.abc import Collection, Hashable, Sequence
from itertools import chain
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.memory import require
from gisspatialstats.core.notes import collected, counted, warn
from gisspatialstats.core.types import ColumnNames
from gisspatialstats.geo.table.columns import (
    BY_COLUMN,
    SharedRecord,
    find_columns,
    is_name,
    present_columns,
    unused,
)
from gisspatialstats.geo.table.rows import record_joined_rows
from gisspatialstats.geo.table.steps import Account
from gisspatialstats.io.matching.api import Keys, shown
from gisspatialstats.io.matching.groups import common_groups
from gisspatialstats.io.matching.keys import as_written, key_advice, whole_keys
from gisspatialstats.io.matching.placing import MatchedTable, PlacedTable, numbered, place
from gisspatialstats.io.wording import quoted

# Endings of columns that belong to another, as rate_lower does to rate, and are renamed with it.
_COMPANIONS = ("least", "most", "lower", "upper", "margin")


def join(
    areas: gpd.GeoDataFrame,
    table: pd.DataFrame | Sequence[pd.DataFrame],
    *,
    on: str | Sequence[str],
    table_on: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    sum: str | Sequence[str] | None = None,
) -> gpd.GeoDataFrame:
    """Add a table's columns to the areas with the same keys.

    A warning lists the keys of each side that found no partner. A key that occurs twice is an
    error, which names the columns that tell the rows apart. Rows that differ only in an
    ``Attribute`` or ``Variable`` and its ``Value`` become a column for each.

    Parameters
    ----------
    areas
        The layer: polygons, or points. It may be the result of an earlier join.
    table
        The values, one row for each area. Or a list of tables, such as the cases and the
        populations: `table_on`, `by` and `sum` then apply to whichever have the column.
    on
        The key column of ``areas``, or several: a state's and a county's code or name.
    table_on
        The key columns of ``table``, if they have other names.
    by
        Columns of ``table``, such as the year, that tell several rows of one area apart. The
        areas are then repeated for each group, ready for an analysis with the same ``by``, or
        for a disease map's ``strata`` and ``time``. A table that lacks such a column serves
        every group.
    sum
        Columns to add over the rows of one area and group, such as deaths over their causes.
        Other columns are kept if those rows agree on them, as they do on a population.

    Returns
    -------
    GeoDataFrame
        Every area, in its order and with its index. Those without a row in the table have
        missing values. A table's column that is named like one of the layer's gets the
        ending ``_table``. ``attrs["notes"]`` has the notes of the inputs and of the join, and
        ``attrs["steps"]`` the rows and sums that each step left out.

    Notes
    -----
    ``1001``, ``"01001"``, ``"0500000US01001"``, ``"01001 Autauga"`` and the two columns ``1``
    and ``1`` are one code. Names match whatever their case, accents and punctuation, with or
    without "County", and with "Saint" or "St."; they are never matched by likeness, and a name
    that could be two areas is listed and left out. US counties that were only renamed are joined.
    Those that lack data because boundaries changed are named in a warning, and their index labels
    are in ``attrs["redrawn"]``.

    References
    ----------
    US Census Bureau. Substantial Changes to Counties and County Equivalent Entities: 1970-Present.
    It lists the renamings, splits and mergers.

    Examples
    --------
    >>> import pandas as pd
    >>> import gisspatialstats as gss
    >>> table = pd.DataFrame({"state": 10, "county": [1, 1, 3, 5], "deaths": [20, 30, 90, 40]})
    >>> delaware = gss.datasets.us_counties().query("state == 'DE'").drop(columns="state")
    >>> joined = gss.join(delaware, table, on="fips", table_on=["state", "county"], sum="deaths")
    >>> joined["deaths"].tolist()
    [50, 90, 40]
    """
    tables = list(table) if isinstance(table, list | tuple) and table else [table]
    if not isinstance(areas, gpd.GeoDataFrame):
        raise InputError(
            f"A table is joined to a layer with geometry, not to a {type(areas).__name__}. "
            "Give the boundaries first, and the table second."
        )
    for each in tables:
        if not isinstance(each, pd.DataFrame):
            raise InputError(f"table must be a DataFrame, not a {type(each).__name__}. Use read.")
    keys = [
        own or on for own in _columns_by_table(tables, table_on, "The table's key was not found. ")
    ]
    groups = [name for own in _columns_by_table(tables, by) for name in own]
    return join_tables(areas, on, tables, keys, groups, sum)


def join_tables(
    areas: gpd.GeoDataFrame,
    on: ColumnNames,
    tables: Sequence[pd.DataFrame],
    keys: Sequence[ColumnNames],
    by: Sequence[Hashable],
    sum: ColumnNames,
    *,
    wanted: np.ndarray | None = None,
    reason: str = "",
    built_in: Collection[str] = (),
) -> gpd.GeoDataFrame:
    """Do the work of `join`, with ``keys[k]`` as the key columns of ``tables[k]``.

    The result has a row for each area and each combination of the columns ``by``. ``wanted`` marks
    the areas to keep, and ``reason`` is the text under which ``attrs["steps"]`` records the others.
    A table's column that is named like one of the layer's is renamed with a warning, unless that
    name is among the ``built_in`` columns of the US counties.
    """
    left = _key(areas, on, "layer", areas, tables[0])
    account = Account(areas, "the layer")
    layer, earlier = _distinct_areas(areas, left, by)
    wanted = np.ones(len(layer), bool) if wanted is None else wanted
    matched = [
        MatchedTable.of(layer, left, table, _key(table, key, "table", layer, table))
        for table, key in zip(tables, keys)
    ]
    group_columns = [name for part in earlier for name in part.labels]
    for each in matched:
        group_columns += [name for name in present_columns(each.table, by) if each.varies(name)]
    group_columns = [
        name for k, name in enumerate(group_columns) if _is_free(name, group_columns[:k])
    ]
    if shared := [name for name in group_columns if not _is_free(name, layer.columns)]:
        raise InputError(f"Both the layer and the table have {quoted(shared[0])}. Rename one.")

    files = [table.attrs.get("rows", {}).get("file", "the table") for table in tables]
    files = files if len(tables) > 1 else ["the table"]
    with collected() as notes:
        placed = [
            place(each, layer.index, group_columns, sums, wanted, reason, file)
            for each, sums, file in zip(matched, _columns_by_table(tables, sum), files)
        ]
        groups, positions = common_groups([part.labels for part in earlier + placed], group_columns)
        rows = [
            np.where(own[:, None] < 0, -1, part.rows[own])[:, wanted].ravel()
            for part, own in zip(earlier + placed, positions)
        ]
        joined = _repeated(layer[wanted], groups, tables)
        for part in earlier:
            joined[list(part.values)] = part.values.reindex(rows.pop(0)).set_axis(joined.index)
        if not wanted.all():
            account.record(layer[wanted], "where", reason, detail=reason)
        account.record(joined, "repeated", _repeated_for(group_columns))
        joined.attrs = areas.attrs | {
            "steps": account.steps,
            "repeated_over": group_columns,
            "key": left,
        }
        for each, part, own in zip(matched, placed, rows):
            joined = _with_table(joined, each, part, own, left, built_in)
    joined.attrs["notes"] = [*joined.attrs["notes"], *notes]
    redrawn = layer.index[np.any([part.redrawn for part in placed], axis=0)].tolist()
    joined.attrs["redrawn"] = list(dict.fromkeys([*areas.attrs.get("redrawn", ()), *redrawn]))
    return joined


def _columns_by_table(
    tables: Sequence[pd.DataFrame], names: Any, lead: str = ""
) -> list[list[Any]]:
    """List, for each table, the columns among ``names`` that it has.

    A name that no table has is an error, whose message starts with ``lead``.
    """
    names = [] if names is None or names == "" else [names] if is_name(names) else list(names)
    for name in names:
        if not any(present_columns(table, [name]) for table in tables):
            columns = dict.fromkeys(column for table in tables for column in table)
            try:
                find_columns(
                    tables[0] if len(tables) == 1 else pd.DataFrame(columns=[*columns]), name
                )
            except InputError as error:
                raise InputError(f"{lead}{error}") from None
    return [present_columns(table, names) for table in tables]


def _key(
    frame: pd.DataFrame, names: ColumnNames, side: str, areas: pd.DataFrame, table: pd.DataFrame
) -> list[Hashable]:
    """Return the columns ``names`` of ``frame``, or raise an error that suggests a key.

    ``frame`` is ``areas`` if ``side`` is "layer", and ``table`` if it is "table".
    """
    if names in (None, "", [], ()):
        option = "on" if side == "layer" else "table_on"
        raise InputError(f"Give {option}, the {side}'s key column.{key_advice(areas, table)}")
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"The {side} has two columns {quoted(repeated)}. Rename one.")
    try:
        return find_columns(frame, names)
    except InputError as error:
        raise InputError(
            f"The {side}'s key was not found. {error}{key_advice(areas, table)}"
        ) from None


def _distinct_areas(
    areas: pd.DataFrame, left: list[Hashable], by: Sequence[Hashable]
) -> tuple[pd.DataFrame, list[PlacedTable]]:
    """Return the layer with one row for each area, and a list of none or one split-off table.

    ``left`` names the layer's key columns. An earlier join may have repeated the areas for each
    year or other group, whose columns are in ``attrs["repeated_over"]`` or among ``by``. The
    columns that differ between those repeats are then split off, as a table to be joined again. Any
    other repeated key is an error, unless it has several columns and is not all digits.
    """
    earlier = []
    group_columns = present_columns(areas, [*areas.attrs.get("repeated_over", ()), *by])
    area = Keys.of(areas[left]).of_row
    if group_columns and len(set(area)) < len(area):
        values = pd.DataFrame(areas).select_dtypes(exclude="geometry").reset_index(drop=True)
        values = values.loc[:, values.groupby(area).nunique(dropna=False).max() > 1]
        group, labels = numbered(values[[name for name in group_columns if name in values]])
        rows = np.full((len(labels), area.max() + 1), -1)
        rows[group, area] = values.index
        if group.min() >= 0 and (rows >= 0).sum() == len(areas):
            own = values.drop(columns=labels.columns)
            earlier.append(PlacedTable(own, labels, rows, np.zeros(0, bool), Account(own)))
            areas = areas.iloc[np.unique(area, return_index=True)[1]].drop(columns=values.columns)
    layer = [as_written(areas[name]) for name in left]
    whole, column = pd.Series(whole_keys(layer), dtype=object), " and ".join(map(quoted, left))
    # A county and a city of one state may share a name, which only leaves those two ambiguous.
    is_fatal = (len(left) == 1) | whole.str.fullmatch(r"[\d\t]+")
    if len(twice := whole[whole.duplicated() & (whole != "") & is_fatal].drop_duplicates()):
        raise InputError(
            f"The layer's {column} has {counted(len(twice), 'duplicate key')}: "
            f"{shown(layer, twice.index[:10])}. Each area needs its own. Dissolve the features "
            "that share a key, or add a second key column, such as the state."
        )
    return areas, earlier


def _repeated(
    areas: gpd.GeoDataFrame, groups: pd.DataFrame, tables: Sequence[pd.DataFrame]
) -> gpd.GeoDataFrame:
    """Stack one copy of the areas for each row of ``groups``, with that row's labels added.

    ``tables`` serves only to estimate the memory that the join will need.
    """
    width = sum(frame.shape[1] for frame in (areas, *tables))
    work = f"Repeating the areas for {len(groups):,} groups"
    require(16.0 * len(groups) * len(areas) * width, work, "Give fewer columns as by.")
    joined = areas.iloc[np.tile(np.arange(len(areas)), len(groups))].copy()
    for name, column in groups.items():
        joined[name] = column.array.repeat(len(areas))
    return joined


def _with_table(
    joined: gpd.GeoDataFrame,
    matched: MatchedTable,
    part: PlacedTable,
    rows: np.ndarray,
    left: list[Hashable],
    built_in: Collection[str],
) -> gpd.GeoDataFrame:
    """Add one table's columns to ``joined``, and merge its notes and steps into ``attrs``.

    ``matched`` is the table as it was given, and ``part`` the same table reduced to a row for each
    area and group. ``rows`` has, for each row of ``joined``, the index label in ``part.values`` or
    -1 for none. Group columns are not added again, nor are key columns named like the layer's,
    ``left``. ``built_in`` is as in `join_tables`.
    """
    attrs, group_columns = dict(joined.attrs), joined.attrs["repeated_over"]
    same_keys = [name for name in matched.columns if not _is_free(name, left)]
    values = part.values.drop(columns=[*same_keys, *present_columns(part.values, group_columns)])
    added = values.select_dtypes(exclude="geometry").reindex(rows).set_axis(joined.index)
    names = _new_names(joined, added, built_in)
    joined = pd.concat([joined, added.rename(columns=names)], axis=1)

    taken = {step["file"] for step in attrs["steps"]}
    files = {step["file"]: unused(step["file"], taken) for step in part.account.steps}
    lacking = [name for name in group_columns if name not in part.labels]
    part.account.record(added[rows >= 0], "repeated", _repeated_for(lacking))
    part.account.record(added, "blank", "Added for the areas and groups with no row")
    part.account.rename(names, files)
    for key in BY_COLUMN:
        theirs = part.values.attrs.get(key, {}).items()
        attrs[key] = SharedRecord(
            {names.get(n, n): item for n, item in theirs} | attrs.get(key, {})
        )
    for key in ("notes", "sources"):
        attrs[key] = [*attrs.get(key, ()), *part.values.attrs.get(key, ())]
    if "hidden_range" in part.values.attrs:
        attrs.setdefault("hidden_range", part.values.attrs["hidden_range"])
    joined.attrs = attrs | {"steps": attrs["steps"] + part.account.steps}
    record_joined_rows(joined, matched.table, rows, [*left, *group_columns], list(names.values()))
    return joined


def _new_names(
    joined: pd.DataFrame, added: pd.DataFrame, built_in: Collection[str]
) -> dict[Hashable, Hashable]:
    """Map each column of ``added`` to a name that ``joined`` does not have, in any letter case.

    A name that is taken gets the ending ``_table``, and its companions follow it: ``rate`` and
    ``rate_lower`` become ``rate_table`` and ``rate_table_lower``. A warning says so if the two
    columns disagree in some row, unless the older one is among the ``built_in`` columns.
    """
    names: dict[Hashable, Hashable] = {}
    for name in added:
        names[name], (stem, _, ending) = name, str(name).rpartition("_")
        taken = chain(joined.columns, added.columns, list(names.values()))
        if ending in _COMPANIONS and names.get(stem, stem) != stem:
            names[name] = unused(f"{names[stem]}_{ending}", set(taken))
        elif rivals := present_columns(joined, [name]):
            names[name] = unused(f"{name}_table", set(taken))
            pairs = zip(as_written(joined[rivals[0]]), as_written(added[name]))
            if rivals[0] not in built_in and any(new not in (old, "") for old, new in pairs):
                warn(f"There is already a {quoted(name)}, so the table's is {quoted(names[name])}.")
    return names


def _repeated_for(names: Sequence[Hashable]) -> str:
    return f"Repeated for each {' and '.join(map(quoted, names))}"


def _is_free(name: Hashable, taken: Collection[Hashable]) -> bool:
    """Tell whether no name in ``taken`` equals this one, ignoring case and padding."""
    return unused(str(name), set(taken)) == str(name)
