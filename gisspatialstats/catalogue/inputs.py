"""The options for reading and joining files, which every tool has on every front."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

from gisspatialstats.catalogue.spec import Parameter, as_advanced

# These options take one value or a list, though a dialog gives each a box for one value.
KEYS = ("on", "table_on")
ONE_OR_MORE = (*KEYS, "table")

LAYER = Parameter(
    "layer",
    "text",
    "Layer",
    "The layer, NetCDF variable or zipped file to read, where there are several.",
    advanced=True,
)
WHERE = Parameter(
    "where",
    "text",
    "Keep only the rows where",
    "Keep the rows where a column has a value, such as Measure=Heart. Name a column again to keep "
    "several values.",
    many=True,
)
_JOIN_OPTIONS = (
    Parameter(
        "table",
        "table",
        "Table to join",
        "A CSV, text or Excel file with the areas' values. The cases and the populations may be in "
        "two files. A table of US counties needs no boundaries: give it as the input.",
    ),
    Parameter(
        "on",
        "label",
        "Key column of the input",
        "The input's column with the code or name that the table's rows refer to. Join several "
        "with commas: state,name.",
    ),
    Parameter(
        "table_on",
        "text",
        "Key column of the table",
        "The table's key column, if its name differs from the input's. Join several with commas.",
    ),
    WHERE,
    Parameter(
        "sum",
        "text",
        "Columns to add up",
        "Counts to add over the rows of one area, such as deaths over their causes.",
        many=True,
    ),
)
_GEOMETRY_OPTIONS = as_advanced(
    Parameter(
        "x",
        "text",
        "X or longitude column",
        "The x column of a table of points. Usual names, such as lon, are found by default.",
    ),
    Parameter(
        "y",
        "text",
        "Y or latitude column",
        "The y column of a table of points. Usual names, such as lat, are found by default.",
    ),
    Parameter(
        "crs",
        "crs",
        "CRS of the input",
        "The coordinate system, such as EPSG:4326, of a file that declares none or a wrong one. "
        "It does not reproject.",
    ),
    LAYER,
)
FORMAT_OPTIONS = as_advanced(
    Parameter("sheet", "text", "Sheet", "A workbook's sheet, by name or by number from 1."),
    Parameter(
        "encoding",
        "text",
        "Text encoding",
        "The encoding, such as cp1251, of text that is not UTF-8, UTF-16 or Western European.",
    ),
    Parameter(
        "separator",
        "text",
        "Cell separator",
        "What separates the cells: one character, or comma, semicolon, tab, bar or space. It is "
        "found by default.",
    ),
    Parameter(
        "decimal",
        "text",
        "Decimal mark",
        "The decimal mark, point (1,234.5) or comma (1.234,5), where the file leaves it open.",
    ),
    Parameter(
        "header_row",
        "text",
        "Header row",
        "The number of the row with the column names; two numbers (3,4); or 0 for none.",
    ),
    Parameter(
        "missing",
        "text",
        "Further missing values",
        "Words or numbers that stand for no value, such as -9999.",
        many=True,
    ),
    Parameter(
        "real",
        "text",
        "True values that look like codes",
        "Numbers such as -999 that do not stand for a missing value.",
        many=True,
    ),
)
INPUT_OPTIONS = _JOIN_OPTIONS + _GEOMETRY_OPTIONS + FORMAT_OPTIONS
# A file's own options follow its path, as QGIS writes them: deaths.xlsx|sheet=2|key=FIPS.
_OWN_NAMES = ("layername", "key", *(each.name for each in _GEOMETRY_OPTIONS + FORMAT_OPTIONS))
_OWN_OPTION = re.compile(rf"\|({'|'.join(_OWN_NAMES)})=")


def load_input(
    path: str | os.PathLike[str], options: Mapping[str, Any], accepts: Sequence[str] = ()
) -> Any:
    """Read a tool's input at ``path`` and the tables in ``options["table"]``, and join them.

    The boundaries may be in any of these files. ``options`` holds all the options of the run, and
    those that are None or empty are ignored. Tables of US counties get their boundaries if
    "polygons" is among the kinds of input that the tool ``accepts``.
    """
    from gisspatialstats.catalogue.loading import load

    given = {name: value for name, value in options.items() if value not in (None, "", [], ())}
    geometry_options, format_options = (
        {p.name: given[p.name] for p in group if p.name in given}
        for group in (_GEOMETRY_OPTIONS, FORMAT_OPTIONS)
    )
    tables = given.get("table", [])
    paths = [path, *(tables if isinstance(tables, list | tuple) else [tables])]
    files = [_with_own_options(each) for each in paths]
    return load(files, geometry_options, format_options, given, accepts)


def source(file: str | os.PathLike[str]) -> dict[str, Any]:
    """Split ``farm.gpkg|layername=field|crs=EPSG:28992`` into the arguments of `read`."""
    return {name: value for name, value in _with_own_options(file).items() if name != "key"}


def _with_own_options(file: str | os.PathLike[str]) -> dict[str, Any]:
    """Split ``deaths.xlsx|sheet=2`` into its ``path`` and the options for that file alone."""
    path, *parts = _OWN_OPTION.split(os.fspath(file))
    found: dict[str, Any] = {"path": path}
    for name, value in zip(parts[::2], parts[1::2]):
        if name in ("key", "missing", "real"):
            found.setdefault(name, []).append(value)
        elif value:
            found["layer" if name == "layername" else name] = value
    return found
