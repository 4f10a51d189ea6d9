"""Writing a table as CSV, a layer as a GeoPackage, and a raster as a GeoTIFF."""

import os
from collections.abc import Hashable
from functools import partial
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from gisspatialstats.core.distribute import stream
from gisspatialstats.core.notes import warn
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.table.columns import unused
from gisspatialstats.io.wording import names_of

MOST_FIELDS = 1_999  # SQLite allows 2,000 columns, and one numbers the features
_ROOM_FOR_RESULTS = 50  # more columns than any tool adds
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def warn_if_too_wide(data: object) -> None:
    """Warn, before a fit, if a saved layer may have no room for all the input's columns."""
    if isinstance(data, pd.DataFrame) and data.shape[1] > MOST_FIELDS - _ROOM_FOR_RESULTS:
        warn(
            f"The input has {data.shape[1]:,} columns, and a GeoPackage holds at most 2,000 with "
            "the results. If its rows are saved as a layer, the input's columns that do not fit "
            "are left out."
        )


def suffix_of(output: Grid | pd.DataFrame) -> str:
    """Return the extension of the format that suits a Grid, a layer or a table."""
    if isinstance(output, Grid):
        return ".tif"
    return ".gpkg" if isinstance(output, gpd.GeoDataFrame) else ".csv"


def write_output(output: Any, path: Path) -> None:
    """Write a GeoTIFF, a GeoPackage or a CSV file, as `suffix_of` chose."""
    {".tif": _write_raster, ".gpkg": _write_layer, ".csv": _write_table}[path.suffix](output, path)
    # GDAL raises no error if the disk fills while it closes a file. Appending some bytes, and
    # removing them again, raises one in that case.
    size = path.stat().st_size
    with path.open("ab") as file:
        file.write(bytes(1 << 16))
    os.truncate(path, size)


def _write_raster(grid: Grid, path: Path) -> None:
    """Write a compressed float64 GeoTIFF tile by tile, so that the grid need not fit in memory."""
    import rasterio

    profile = {
        "height": grid.shape[0],
        "width": grid.shape[1],
        "count": len(grid.bands),
        "transform": grid.transform,
        "crs": grid.crs.to_wkt() if grid.crs else None,
        "dtype": "float64",
        "nodata": np.nan,
        "tiled": True,
        "compress": "deflate",
        "zlevel": 1,
        "bigtiff": "if_safer",
    }
    tiles = grid.tiles(512)
    parts = stream(partial(_tile, grid), tiles, f"Writing {path.name}")
    with rasterio.Env(GDAL_CACHEMAX=128), rasterio.open(path, "w", "GTiff", **profile) as file:
        file.descriptions = grid.bands
        for part, (rows, cols) in zip(parts, tiles):
            file.write(part, window=((rows.start, rows.stop), (cols.start, cols.stop)))


def _tile(grid: Grid, tile: tuple[slice, slice]) -> np.ndarray:
    """Read the (rows, columns) slices of a grid as a (bands, rows, columns) array."""
    part = grid.read(*tile)
    return part.reshape(-1, *part.shape[-2:])


def _write_layer(layer: gpd.GeoDataFrame, path: Path) -> None:
    """Write a GeoPackage, renaming or converting the columns that the format cannot hold.

    Further geometry columns, durations and complex numbers become text. If there are over
    `MOST_FIELDS` columns, the excess is dropped from the middle, with a warning.
    """
    layer = _index_as_columns(layer)
    if (excess := layer.shape[1] - MOST_FIELDS) > 0:  # keys come first, and results last
        middle = layer.columns.drop(layer.active_geometry_name)[MOST_FIELDS // 2 :][:excess]
        warn(f"{path.name} has no room for the input's {names_of(middle)}.")
        layer = layer.drop(columns=middle)
    layer = layer.copy()
    geometry = layer.active_geometry_name
    for name in layer.columns.drop(geometry):
        if layer[name].dtype == "geometry":
            layer[name] = gpd.GeoSeries(layer[name]).to_wkt()
        elif layer[name].dtype.kind in "mc":
            layer[name] = layer[name].astype(str)
    # A GeoPackage's names must differ in more than case. Where two do not, the later column is
    # the tool's result and keeps its name, and the earlier one gets the ending _input.
    names: dict[Hashable, str] = {}
    folded: set[str] = set()
    for name in layer.columns.drop(geometry)[::-1]:
        names[name] = str(name)
        if names[name].casefold() in folded:
            names[name] = unused(f"{name}_input", [*layer.columns, *names.values()])
        folded.add(names[name].casefold())
    reserved = set(names.values())
    layer.rename(columns=names).to_file(
        path,
        driver="GPKG",
        layer=path.stem,
        index=False,
        engine="pyogrio",
        use_arrow=_suits_arrow(layer),
        dataset_options={"VERSION": "1.3"},  # older QGIS warns about later versions
        layer_options={"FID": unused("fid", reserved), "GEOMETRY_NAME": unused("geom", reserved)},
    )


def _suits_arrow(layer: gpd.GeoDataFrame) -> bool:
    """Tell whether GDAL can take whole columns, which is twice as fast, and store them the same."""
    from pyogrio import __gdal_version__

    plain = ("bool", "boolean", "float64", "int32", "int64", "geometry")
    return __gdal_version__ >= (3, 8) and all(
        column.dtype.name.lower() in plain or pd.api.types.infer_dtype(column) == "string"
        for _, column in layer.items()
    )


def _write_table(table: pd.DataFrame, path: Path) -> None:
    table = _index_as_columns(table)
    safe = table.apply(
        lambda c: c if c.dtype.kind in "biufmM" else c.astype(object).map(_escaped_formula)
    )
    safe.rename(columns=_escaped_formula).to_csv(path, index=False, encoding="utf-8")


def _escaped_formula(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip(" \n").startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell


def _index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn the index into columns, unless it is unnamed integers, which only number the rows."""
    if not any(frame.index.names) and frame.index.dtype.kind in "iu":
        return frame
    names = [unused(str(name or "index"), set(frame.columns)) for name in frame.index.names]
    return frame.reset_index(names=names)
