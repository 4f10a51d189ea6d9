"""Reading the files of one run, and joining them into the frame that a tool is given.

The boundaries are the first file with geometry, or else the built-in US counties. Every other file
is a table. An option that names a column applies to whichever files have that column.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import pandas as pd

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import collected, note, warn
from gisspatialstats.geo.table.columns import find_column, present_columns
from gisspatialstats.io import formats
from gisspatialstats.io.counties import county_key, join_to_counties
from gisspatialstats.io.join import join_tables
from gisspatialstats.io.read import read_attributes, read_for_tool
from gisspatialstats.io.selection import (
    Conditions,
    applicable,
    chosen_rows,
    conditions,
    described,
    not_chosen,
)

Options = Mapping[str, Any]
# The options that name columns by which one area has several rows.
_REPEATING = ("by", "strata", "time", "groups")


class InputFile(NamedTuple):
    """What a file holds, and the key columns that were named for it."""

    data: Any
    key: list[Any]


def load(
    files: Sequence[Options],
    geometry_options: Options,
    format_options: Options,
    given: Options,
    accepts: Sequence[str],
) -> Any:
    """Read and join ``files``, the input first, each of which is a path with its own options.

    ``geometry_options`` (x, y, crs, layer) are for the file with geometry, and ``format_options``
    (sheet, encoding and so on) for the tables. ``given`` holds all the options of the run, and
    ``accepts`` the kinds of input that the tool takes.
    """
    where = conditions(given.get("where"))
    contents = _read(files, geometry_options, format_options, where)
    if not isinstance(contents[0], pd.DataFrame) and len(files) > 1:
        raise InputError("A table is joined to a layer with geometry, and the input is a raster.")
    if len(files) == 1 and not _needs_counties(contents[0], given, accepts):
        if isinstance(contents[0], pd.DataFrame):
            _check_where(contents, where, contents[0].attrs["where"])
        return contents[0]
    if len(files) == 1:
        contents = [contents[0].select_dtypes(exclude="geometry")]

    tables = _with_keys(contents, files, given)
    layers = [k for k, each in enumerate(contents) if isinstance(each, gpd.GeoDataFrame)]
    areas = tables.pop(layers[0]) if layers else None
    if areas is None and "polygons" not in accepts:
        raise InputError("No file has geometry or coordinates. Give the sites too, or x and y.")
    frames = [table.data for table in tables]
    by = [name for option in _REPEATING for name in _names(given.get(option), *frames)]
    sums = _names(given.get("sum"), *frames)
    applied = [name for frame in frames for name in frame.attrs["where"]]
    with collected() as notes:
        if areas is None:
            # A condition on the state can select counties even if no table has that column.
            area_conditions = {
                name: wanted
                for name, wanted in where.items()
                if name.casefold() == "state" and not _has_column(name, *frames)
            }
        else:
            area_conditions = applicable(areas.data, where)
            areas, tables = _with_found_keys(areas, tables)
        _check_where(contents, where, [*applied, *area_conditions])
        if area_conditions:
            note(f"Kept only the areas with {described(area_conditions)}.")
    keys = [table.key for table in tables]
    if areas is None:
        joined = join_to_counties(frames, keys, by, sums, area_conditions)
    else:
        wanted = chosen_rows(areas.data, area_conditions, "the layer")
        reason = not_chosen(area_conditions)
        joined = join_tables(*areas, frames, keys, by, sums, wanted=wanted, reason=reason)
    joined.attrs["notes"] += notes
    return joined


def column_names(items: Sequence[str], *frames: Any) -> list[str]:
    """Split each ``a,b`` into two names, unless a column is really called that."""
    return [
        n for text in items for n in ([text] if _has_column(text, *frames) else text.split(","))
    ]


def _read(
    files: Sequence[Options], geometry_options: Options, format_options: Options, where: Conditions
) -> list[Any]:
    """Read each file into a frame or a Grid. Only the first file that has geometry keeps it.

    The arguments are those of `load`, and a file's own options overrule those of the run. Each file
    applies the conditions of ``where`` for which it has the column and a value, except that a layer
    to which tables will be joined keeps all its rows.
    """
    first, *others = ({k: v for k, v in file.items() if k != "key"} for file in files)
    shared = {"where": where, "where_is_shared": True}
    if not others:
        return [read_for_tool(**{**geometry_options, **format_options, **shared, **first})]
    own = {}
    if _is_table(first):
        # If the input and the files to join are all tables, the format options describe the files
        # to join. Only the codes for missing values apply to the input as well.
        codes = {
            name: format_options[name] for name in ("missing", "real") if name in format_options
        }
        own = codes if all(map(_is_table, others)) else dict(format_options)
    contents = [read_for_tool(**{**geometry_options, **own, **shared, **first}, joining=True)]
    for file in others:
        if _is_table(file) or any(isinstance(each, gpd.GeoDataFrame) for each in contents):
            file = {name: value for name, value in file.items() if name not in ("x", "y", "crs")}
            contents.append(read_attributes(**{**format_options, **shared, **file}))
        else:
            # The input took ``layer`` for itself, unless it is plain text, which has no layers.
            usable = ("crs", "layer") if _is_table(first, formats.TEXT) else ("crs",)
            own = {name: geometry_options[name] for name in usable if name in geometry_options}
            contents.append(
                read_for_tool(**{**own, **format_options, **shared, **file}, joining=True)
            )
            if not isinstance(contents[-1], pd.DataFrame):
                raise InputError(f"{Path(file['path']).name} is a raster, and cannot be joined.")
    return contents


def _is_table(file: Options, suffixes: Sequence[str] = formats.TABLES) -> bool:
    return Path(file["path"]).suffix.lower() in suffixes


def _needs_counties(data: Any, given: Options, accepts: Sequence[str]) -> bool:
    """Tell whether the only input is a table of US counties, to be given their boundaries.

    The tool must accept polygons. It is so if an option for joining is ``given``, if the tool
    ``accepts`` no plain table, or if a column identifies counties. An option for joining with any
    other single input is an error.
    """
    joining = [name for name in ("on", "table_on", "sum") if name in given]
    is_table = isinstance(data, pd.DataFrame) and "coordinates" not in given
    if is_table and isinstance(data, gpd.GeoDataFrame):
        # A table with coordinates was read as points. Giving table_on asks for counties instead.
        is_table = "table_on" in given and (data.geom_type.dropna() == "Point").all()
    if is_table and "polygons" in accepts:
        return bool(joining or "table" not in accepts or county_key(data))
    if joining:
        raise InputError(f"{' and '.join(joining)} given without table. Give the table too.")
    return False


def _check_where(frames: Sequence[pd.DataFrame], where: Conditions, applied: list[Any]) -> None:
    """Refuse a condition of ``where`` that no file meets. ``applied`` names those that one met.

    If one file met it and another has the column but not the value, the latter is used whole, with
    a warning.
    """
    for name, wanted in where.items():
        having = [frame for frame in frames if _has_column(name, frame)]
        if not having and name not in applied:
            columns = dict.fromkeys(column for frame in frames for column in frame)
            find_column(pd.DataFrame(columns=list(columns)), name)  # raises, and lists the columns
        for frame in having:
            if name in frame.attrs["where"] or applicable(frame, {name: wanted}):
                continue
            file = frame.attrs["rows"]["file"]
            if name not in applied:
                chosen_rows(frame, {name: wanted}, file)  # raises, and lists the column's values
            warn(f"No row of {file} has {described({name: wanted})}, so all its rows are used.")


def _with_keys(
    contents: Sequence[Any], files: Sequence[Options], given: Options
) -> list[InputFile]:
    """Pair each file with the key columns that the user named for it, if any.

    A key that follows the file's path comes first. Otherwise the input takes the columns of ``on``
    that it has, and a table those of ``table_on``. A file with none of them tries the other option.
    """
    on, table_on = (_names(given.get(option), *contents) for option in ("on", "table_on"))
    for name in (*on, *table_on):
        if not _has_column(name, *contents):
            side = contents[0 if name in on else -1]
            try:
                find_column(side, name)
            except InputError as error:
                raise InputError(f"The key was not found. {error}") from None
    found = []
    for position, (data, file) in enumerate(zip(contents, files)):
        is_input = position == 0 and len(files) > 1
        first, second = (on, table_on) if is_input else (table_on, on)
        named = present_columns(data, first) or present_columns(data, second)
        found.append(InputFile(data, _names(file.get("key"), data) or named))
    return found


def _with_found_keys(
    areas: InputFile, tables: Sequence[InputFile]
) -> tuple[InputFile, list[InputFile]]:
    """Find the keys that the user did not name.

    The layer's key is its column of US counties, if every table has a key or such a column too.
    Otherwise it is the one column that all files have and that is unique in the layer. A table
    without the layer's key columns is joined by its own column of counties.
    """
    layer = areas.data.select_dtypes(exclude=["geometry", "floating"])
    if not areas.key:
        shared = [c for c in layer if all(_has_column(c, table.data) for table in tables)]
        shared = [name for name in shared if layer[name].is_unique]
        if not all(table.key or county_key(table.data) for table in tables):
            key = shared if len(shared) == 1 else []
        else:
            key = county_key(layer) or (shared if len(shared) == 1 else [])
        areas = areas._replace(key=key)
        if key:
            note(f"Joined by the layer's {' and '.join(map(repr, key))}. Give on if that is wrong.")
    found = []
    for data, key in tables:
        if not key and len(present_columns(data, areas.key)) < len(areas.key):
            key = county_key(data) if county_key(layer[present_columns(layer, areas.key)]) else []
        found.append(InputFile(data, key or areas.key))
    return areas, found


def _names(value: Any, *frames: Any) -> list[str]:
    """List the column names in an option's value, which may be None, one text or several."""
    items = [] if value is None else list(value) if isinstance(value, list | tuple) else [value]
    return column_names(items, *frames)


def _has_column(name: Any, *frames: Any) -> bool:
    """Tell whether any of the frames has this column. A raster among them has none."""
    return any(isinstance(f, pd.DataFrame) and present_columns(f, [name]) for f in frames)
