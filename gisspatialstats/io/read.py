"""Reading a table, layer or raster from a local file.

The geospatial libraries take more time and memory than most tables, so they load only if needed.
"""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import collected, counted, note, warn
from gisspatialstats.core.types import FilePath
from gisspatialstats.geo.table.rows import record_rows
from gisspatialstats.geo.table.steps import Account
from gisspatialstats.io import formats
from gisspatialstats.io.layers.archives import unpacked
from gisspatialstats.io.layers.content import Layer
from gisspatialstats.io.layers.positions import usual_pair, wkt_column
from gisspatialstats.io.selection import Conditions, chosen_rows, described, not_chosen
from gisspatialstats.io.tables.api import TableOptions, read_table

if TYPE_CHECKING:
    from pyproj import CRS

    from gisspatialstats.geo.raster.grid import Grid


def read(
    path: FilePath,
    *,
    x: str | None = None,
    y: str | None = None,
    crs: str | int | CRS | None = None,
    layer: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_row: int | str | Sequence[int] | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    real: str | float | Sequence[str | float] | None = None,
    where: Mapping[str, object] | str | Sequence[str] | None = None,
) -> pd.DataFrame | Grid:
    """Read a table, a layer or a raster as it was downloaded or saved.

    Titles, footnotes and totals are skipped. Markers such as ``Suppressed`` become missing
    values, codes keep their leading zeros, and invalid polygons are repaired. A column of
    numbers with a stray word or an ambiguous ``1,234`` stays text, with a warning; using it
    raises an error that names the row. Every option is needed only if the file leaves it open.

    Parameters
    ----------
    path
        A local file: CSV or other delimited text, Excel, OpenDocument, dBase, GeoPackage,
        Shapefile, GeoJSON, TopoJSON, KML, FlatGeobuf, Parquet, file geodatabase, GeoTIFF, ASCII
        grid or NetCDF. A table may be gzipped, and a table or layer zipped.
    x, y
        A table's coordinate columns. By default they are found by their usual names.
    crs
        The CRS of the coordinates, such as ``"EPSG:4326"``. It replaces the file's own, and
        does not reproject. Columns named like longitude and latitude are WGS 84 by default.
    layer
        The layer, NetCDF variable or zipped file to read, where there are several.
    sheet
        A workbook's sheet, by name or by number from 1.
    encoding
        The encoding of text that is not UTF-8 or UTF-16, such as ``"cp1251"``.
    separator
        The character between cells, or "comma", "semicolon", "tab", "bar" or "space".
    decimal
        The decimal mark: "point" or ".", "comma" or ",". The other one separates thousands.
    header_row
        The number of the row with the column names, from 1; two numbers for two header
        rows; or 0 for none.
    missing
        Further words or numbers that stand for a missing value, such as ``-9999``.
    real
        Numbers that look like such codes, but are true values.
    where
        The rows to keep, as a value or a list of values for each column:
        ``{"Measure": "Heart", "Year": [2019, 2020]}``. Case and leading zeros do not matter.

    Returns
    -------
    GeoDataFrame, DataFrame or Grid
        A DataFrame if the file has neither geometry nor coordinate columns. What was
        skipped, repaired or assumed is in ``attrs["notes"]``, which analyses take up.

    Notes
    -----
    A column ``deaths`` with hidden counts, such as ``<5``, ``1-9`` or ``Suppressed``, is followed
    by their inclusive bounds in ``deaths_least`` and ``deaths_most``, and so is a
    measurement with non-detects such as ``<0.5``. A column ``rate`` with cells like
    ``7.1 (6.5, 7.7)`` is followed by ``rate_lower`` and ``rate_upper``. An analysis repeats only
    the notes on the columns that it uses, and stops at a code such as -999 in one of them.

    References
    ----------
    Shafranovich, Y. (2005). Common Format and MIME Type for Comma-Separated Values (CSV) Files.
    RFC 4180. Quotation marks are read by its rules.

    Butler, H. et al. (2016). The GeoJSON Format. RFC 7946. It makes WGS 84 that format's CRS.

    Examples
    --------
    >>> import gisspatialstats as gss
    >>> path = gss.datasets.wonder_example()
    >>> table = gss.read(path, where={"Year": 2018, "County": "Vinton County, OH"})
    >>> table.loc[0, ["Deaths", "Deaths_least", "Deaths_most"]].astype(float).tolist()
    [nan, 1.0, 9.0]
    """
    options = TableOptions(sheet, encoding, separator, decimal, header_row, missing, real, where)
    data = read_for_tool(path, layer, x, y, crs, **vars(options))
    # It is not known which columns will be used, so the remarks on all of them are given.
    with collected() as notes:
        for remarks in data.attrs.get("remarks", {}).values():
            for level, text in remarks:
                (note if level == "note" else warn)(text)
    data.attrs["notes"] += notes
    return data


def read_for_tool(
    path: str | os.PathLike[str],
    layer: str | None = None,
    x: str | None = None,
    y: str | None = None,
    crs: str | int | CRS | None = None,
    joining: bool = False,
    **layout: Any,
) -> Any:
    """Read as `read` does, but keep the remarks on each column back until a tool uses it.

    ``joining`` says that tables will be joined to this file. A layer then keeps all its rows,
    because the join applies ``where``. ``layout`` has the fields of `TableOptions`.
    """
    path, options = _local_file(path), TableOptions(**layout)
    with collected() as notes:
        if path.suffix.lower() in formats.RASTERS:
            from gisspatialstats.io.layers.rasters import read_raster

            if options.where:
                raise InputError(f"where picks the rows of a table, and {path.name} is a raster.")
            data: Any = read_raster(path, layer, crs, options.missing, options.real)
        else:
            content, rows = _read_content(path, layer, crs is not None, options)
            name, table = path.name, content.table
            position_sources = (content.shapes, x, y, None if joining else crs)
            is_placed = any(each is not None for each in position_sources)
            is_placed = is_placed or bool(wkt_column(table) or usual_pair(table, name))
            where = {} if is_placed and joining else options.conditions_for(table)
            content = _chosen(content, rows, where, name)
            data = content.table
            if is_placed:
                from gisspatialstats.io.layers.coordinates import located

                data = located(content, x, y, crs, name)
    data.attrs.update(notes=notes, sources=[str(path)])
    return data


def read_attributes(
    path: str | os.PathLike[str], layer: str | None = None, **layout: Any
) -> pd.DataFrame:
    """Read a table for joining, in which coordinates are columns like any other."""
    path, options = _local_file(path), TableOptions(**layout)
    if path.suffix.lower() in formats.RASTERS:
        raise InputError(f"{path.name} is a raster, and cannot be joined as a table.")
    with collected() as notes:
        content, rows = _read_content(path, layer, True, options)
        table = _chosen(content, rows, options.conditions_for(content.table), path.name).table
    table.attrs.update(notes=notes, sources=[str(path)])
    return table


def _chosen(content: Layer, rows: np.ndarray, where: Conditions, file: str) -> Layer:
    """Keep the rows that meet ``where``, and record in ``attrs`` where they came from.

    ``rows`` has the number by which each row is known in the file called ``file``. The numbers of
    the kept rows are recorded for messages, and what was left out becomes a step in
    ``attrs["steps"]``.
    """
    table, shapes, crs = content
    account = Account(table, file)
    if where:
        keep = chosen_rows(table, where, file)
        share = f"{keep.sum():,} of {counted(len(keep), 'row')}"
        note(f"Kept the {share} of {file} with {described(where)}.")
        table, rows = table[keep].reset_index(drop=True), rows[keep]
        shapes = None if shapes is None else shapes[keep]
        account.record(table, "where", not_chosen(where), detail=described(where))
    table.attrs.update(steps=account.steps, where=list(where))
    record_rows(table, file, rows)
    return Layer(table, shapes, crs)


def _local_file(path: str | os.PathLike[str]) -> Path:
    """Return the absolute path of a readable local file of a known format, or raise InputError."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, but got a {type(path).__name__}.")
    text = os.fspath(path)
    if re.match(r"[A-Za-z][\w+.-]+://|/vsi", text):
        raise InputError(f"Only local files are read. Download {text} first.")
    file = Path(os.path.abspath(os.path.expanduser(text)))
    if os.path.isdir(file) and file.suffix.lower() == ".gdb":
        return file
    if os.path.isdir(file):
        raise InputError(f"{text} is a folder. Give one of the files in it.")
    if not os.path.isfile(file):
        raise InputError(f"There is no file {text}.")
    if file.suffix.lower() not in formats.SUFFIXES:
        raise InputError(
            f"The extension of {file.name} is not one of {', '.join(formats.SUFFIXES)}. "
            "Export it in one of those formats."
        )
    if not os.access(file, os.R_OK):
        raise InputError(f"There is no permission to read {text}.")
    if not file.stat().st_size:
        raise InputError(f"{file.name} is empty.")
    return file


def _read_content(
    path: Path, layer: str | None, has_crs: bool, options: TableOptions
) -> tuple[Layer, np.ndarray]:
    """Return what a file holds, and the number from 1 by which each row is known there.

    ``layer`` names a layer, a sheet or a member of a zip file. ``has_crs`` is as in `read_layer`.
    """
    if path.suffix.lower() in formats.ARCHIVES:
        with unpacked(path, layer) as (member, layer):
            return _read_content(member, layer, has_crs, options)
    try:
        if path.suffix.lower() in formats.TABLES:
            # To GDAL and QGIS, a workbook's sheets are its layers.
            sheet = layer if options.sheet is None else options.sheet
            table, rows = read_table(path, replace(options, sheet=sheet))
            return Layer(table, None, None), rows
        from gisspatialstats.io.layers.api import read_layer

        content = read_layer(path, layer, has_crs, options)
    except OSError as error:
        raise InputError(
            f"{path.name} cannot be read: {error.strerror or error}. Close it in other programs."
        ) from None
    except UnicodeError as error:
        raise InputError(f"{path.name} holds broken text ({error}). Export it again.") from None
    return content, np.arange(1, len(content.table) + 1)
