"""What one upload holds, from which the page works out the uses that it can have."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import shapely
from pyproj import CRS

from gisspatialstats.catalogue.inputs import source
from gisspatialstats.core.errors import InputError
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.io.formats import TABLES
from gisspatialstats.io.layers.archives import data_members
from gisspatialstats.io.read import read_attributes, read_for_tool
from gisspatialstats.service.crs_guard import geopackage_rows
from gisspatialstats.service.uploads import Upload


def contents(upload: Upload) -> list[dict[str, Any]]:
    """Describe the layer that was asked for, or else each layer and table of the file."""
    if "layer" in upload.reading or len(layers := _layers(upload.path)) < 2:
        return [_described(upload)]
    parts = {name: Upload(upload.path, upload.reading | {"layer": [name]}) for name in layers}
    return [{"layer": name, **_described(part)} for name, part in parts.items()]


def kind_of(data: pd.DataFrame | Grid) -> str:
    """Return "raster", "table", "polygons" or "points", the words of `Tool.accepts`."""
    if isinstance(data, Grid):
        return "raster"
    if not hasattr(data, "geom_type"):
        return "table"
    return "polygons" if data.geom_type.isin(["Polygon", "MultiPolygon"]).any() else "points"


def columns_of(data: pd.DataFrame | Grid) -> list[dict[str, Any]]:
    """List the columns or bands, and say which hold numbers."""
    if isinstance(data, Grid):
        return [{"name": band, "numeric": True} for band in data.bands]
    unconverted = data.attrs.get("problems", {})  # numbers but for a stray word
    return [
        {"name": str(name), "numeric": column.dtype.kind in "biuf" or name in unconverted}
        for name, column in data.items()
        if str(column.dtype) != "geometry"
    ]


def read_upload(upload: Upload, *, as_table: bool = False) -> Any:
    """Read a file with its own options; ``as_table`` leaves its coordinates as plain columns."""
    unused = ("x", "y", "crs") if as_table else ()
    options = {name: value for name, value in source(upload).items() if name not in unused}
    return (read_attributes if as_table else read_for_tool)(**options)


def _layers(path: Path) -> list[str]:
    """Name the layers and tables in a GeoPackage or a zip file; [] for any other format."""
    if path.suffix == ".gpkg":
        query = "SELECT table_name FROM gpkg_contents WHERE data_type IN ('features', 'attributes')"
        names = [str(row[0], "utf-8", "replace") for row in geopackage_rows(path, query)]
        return [name for name in names if name != "layer_styles"]  # QGIS keeps styles there
    return data_members(path) if path.suffix == ".zip" else []


def _described(upload: Upload) -> dict[str, Any]:
    """Describe one layer or table, or give the ``problem`` that stops it from being read."""
    try:
        return _facts(read_upload(upload))
    except InputError as error:
        columns = []
        if upload.path.suffix in TABLES:  # the remedy may be to pick other coordinate columns
            with suppress(InputError):
                columns = columns_of(read_upload(upload, as_table=True))
        return {"problem": str(error), "columns": columns}


def _facts(data: Any) -> dict[str, Any]:
    """Describe a layer, table or raster for the page: its kind, size, columns, CRS and notes."""
    kind, crs = kind_of(data), getattr(data, "crs", None)
    if kind == "raster":
        size = "{:,} x {:,} cells".format(*data.shape)
    else:
        noun = "rows" if kind == "table" else kind
        size = f"{len(data):,} {noun[:-1] if len(data) == 1 else noun}"
    return {
        "kind": kind,
        "is_outline": _is_outline(data, kind),
        "size": size,
        "columns": columns_of(data),
        "crs": _named_crs(crs),
        "bounds": _bounds(data, kind),
        "notes": list(data.attrs.get("notes", ())),
    }


def _is_outline(data: pd.DataFrame, kind: str) -> bool:
    """Tell whether data looks like a study area's boundary, and not like observations.

    ``kind`` is its `kind_of`. It does if it is one polygon, or points that trace valid rings in
    order and have at most two columns, their coordinates, besides ``ring``.
    """
    if kind != "points":
        return kind == "polygons" and len(data) == 1
    numbers = [each["name"] for each in columns_of(data) if each["name"].casefold() != "ring"]
    if len(numbers) > 2 or not (data.geom_type == "Point").all():
        return False
    ring = next((data[name] for name in data if str(name).casefold() == "ring"), None)
    rings = [data] if ring is None else [part for _, part in data.groupby(ring)]
    return all(
        len(each) > 2 and shapely.Polygon(shapely.get_coordinates(each.geometry)).is_valid
        for each in rings
    )


def _named_crs(crs: CRS | None) -> Mapping[str, str | None] | None:
    if crs is None:
        return None
    authority = crs.to_authority()
    return {"name": crs.name, "code": authority and ":".join(authority)}


def _bounds(data: Any, kind: str) -> list[float] | None:
    """Return (west, south, east, north), in the file's own coordinates."""
    if kind == "table":
        return None
    if kind == "raster":
        rows, cols = data.shape
        corners = [data.transform * (x, y) for x in (0, cols) for y in (0, rows)]
        return list(shapely.MultiPoint(corners).bounds)
    return None if pd.isna(data.total_bounds).any() else data.total_bounds.tolist()
