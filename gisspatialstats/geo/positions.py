"""Finding where each row or cell of an input is.

The functions named ``*_positions`` return the coordinates, the `Space` that they are in, and the
positions in the input of the rows or cells that have a location. If they are given a space they use
it, and otherwise they choose one.
"""

from collections.abc import Hashable
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS
from pyproj.exceptions import ProjError

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.memory import require
from gisspatialstats.core.notes import counted, note, warn
from gisspatialstats.core.types import Data
from gisspatialstats.geo import shapes
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.space import Space, reprojected, space_of, warn_if_degrees
from gisspatialstats.geo.table import columns
from gisspatialstats.geo.table.rows import row_name

Positions = tuple[Array, Space, Array]


def as_frame(
    data: Data, coordinates: Any, dim: int | None = None
) -> tuple[pd.DataFrame, tuple[Hashable, ...]]:
    """Return the input as a frame, and the columns of its coordinates (none for geometry).

    ``coordinates`` is the user's option: None, or the names of one to three columns. An array gets
    the columns x, y and z, with ``dim`` as in `_array_frame`.
    """
    if isinstance(data, gpd.GeoSeries):
        data = gpd.GeoDataFrame(geometry=data)
    if not isinstance(data, pd.DataFrame):
        frame = _array_frame(data, dim)
        return frame, tuple(frame.columns)
    if len(data) == 0:
        raise InputError("The data has no rows.")
    names = [coordinates] if columns.is_name(coordinates) else list(coordinates or ())
    if len(names) > 3:
        raise InputError(f"coordinates names {len(names)} columns; there can be one to three.")
    if not names and getattr(data, "active_geometry_name", None) not in data.columns:
        raise InputError(
            "The table has no geometry. Name its coordinate columns (x and y when reading it, "
            "or the option coordinates), or join it to a layer of areas."
        )
    return data.copy(deep=False), tuple(columns.find_column(data, name) for name in names)


def row_positions(
    frame: pd.DataFrame, names: tuple[Hashable, ...], space: Space | None = None
) -> Positions:
    """Locate a frame's rows by the coordinate columns ``names``, or else by their centroids.

    Geometry is reprojected to the CRS of a given ``space``. Rows with no location are left out,
    with a note.
    """
    if names:
        return _column_positions(frame, names, space)
    geometry = frame.geometry if space is None else in_crs(frame.geometry, space.crs)
    geometries = shapes.repaired(geometry.to_numpy())
    xy = shapes.flat_centroids(geometries)
    rows = _rows_with_coordinates(xy, "empty geometry")
    xy = xy[rows]
    shapes.check_degrees(xy, geometry.crs, lambda k: row_name(frame, rows[k]))
    if space is not None:
        _check_dimensions(2, space)
        return shapes.centroids(geometries[rows], xy, space), space, rows
    space = space_of(xy, geometry.crs)
    if space.crs is None:
        warn_if_degrees(xy)
    coords = shapes.centroids(geometries[rows], xy, space)
    return coords, space.centred_on(coords), rows


def cell_positions(source: Grid, band: Grid, space: Space | None = None) -> Positions:
    """Locate the centres of the cells of ``source`` that are not NaN in ``band``, one of its bands.

    Cells are numbered row by row, from 0.
    """
    rows = np.flatnonzero(~np.isnan(band.array))
    if len(rows) == 0:
        raise InputError("Every cell of the raster is nodata.")
    require(
        100 * len(rows),
        f"Using {len(rows):,} cells as sites",
        "Resample the raster to larger cells.",
    )
    xy = source.xy(*np.divmod(rows, source.shape[1]))
    if space is None:
        space = source.space
    else:
        xy = reprojected(xy, source.crs, space.crs)
    _check_dimensions(2, space)
    return space.embed(xy), space, rows


def in_crs(geometry: gpd.GeoSeries, crs: CRS | None) -> gpd.GeoSeries:
    """Reproject a further layer, such as a window, to the data's CRS.

    If only one of the two has a CRS, their coordinates are taken to be alike, with a warning.
    """
    if (geometry.crs is None) != (crs is None):
        if crs is not None and crs.is_geographic and np.abs(geometry.total_bounds).max() > 400:
            raise InputError(
                "The data is in degrees, but the other layer has no CRS and is not. Set its CRS."
            )
        warn("Only one of the layers has a CRS. Their coordinates are taken to be alike.")
        return geometry.set_crs(crs, allow_override=True)
    try:
        moved = geometry if crs is None else geometry.to_crs(crs)
    except ProjError:
        moved = None
    if moved is None or (crs is not None and np.isinf(moved.total_bounds).any()):
        raise InputError(
            f"A layer in {geometry.crs.name} cannot be moved to the data's CRS. Check both."
        )
    return moved


def _column_positions(
    frame: pd.DataFrame, names: tuple[Hashable, ...], space: Space | None
) -> Positions:
    """Locate a frame's rows by one to three columns of numbers, or by one column of dates."""
    days = columns.days(frame[names[0]]) if len(names) == 1 else None
    xy = np.column_stack(
        [columns.numbers(frame, name) for name in names] if days is None else [days]
    )
    rows = _rows_with_coordinates(xy, "a missing coordinate")
    xy = xy[rows]
    if space is None:
        space = Space(dim=len(names), unit="" if days is None else "days")
        if space.dim == 2:
            warn_if_degrees(xy)
    _check_dimensions(len(names), space)
    shapes.check_degrees(xy, space.crs, lambda k: row_name(frame, rows[k]))
    return space.embed(xy), space, rows


def _array_frame(data: Data, dim: int | None) -> pd.DataFrame:
    """Turn an array of coordinates into a frame with the columns x, y and z, as far as needed.

    A flat array is sites on a line, or one site if its length is the expected dimension ``dim``.
    """
    if isinstance(data, pd.Series | pd.Index):
        return pd.DataFrame({"x": data})
    try:
        array = np.asarray(data)
    except ValueError:
        raise InputError("The rows of the coordinate array differ in length.") from None
    if array.ndim <= 1 and array.size and (array.ndim or dim):
        array = array.reshape(-1, dim if dim == array.size else 1)
    if array.ndim != 2 or not 1 <= array.shape[1] <= 3 or len(array) == 0:
        raise InputError(
            "data must be a GeoDataFrame, a raster, or an array with one to three coordinates "
            f"per site, but is {type(data).__name__} of shape {array.shape}. "
            "For a matrix of cell values, use Grid(array)."
        )
    return pd.DataFrame(dict(zip("xyz", array.T)))


def _rows_with_coordinates(xy: Array, cause: str) -> Array:
    """List the rows whose coordinates are all finite, and note how many others had ``cause``."""
    rows = np.flatnonzero(np.isfinite(xy).all(axis=1))
    if len(rows) == 0:
        raise InputError(f"Every row has {cause}, so there are no sites.")
    if len(rows) < len(xy):
        note(f"Left out {counted(len(xy) - len(rows), 'row')} with {cause}.")
    return rows


def _check_dimensions(dim: int, space: Space) -> None:
    if dim != space.dim:
        raise InputError(f"The new sites have {dim} coordinate(s), but the data has {space.dim}.")
