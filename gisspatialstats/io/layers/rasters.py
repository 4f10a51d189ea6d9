"""Opening a raster whose nodata value or CRS may be undeclared."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import warn
from gisspatialstats.core.types import CRSLike
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.io import formats
from gisspatialstats.io.layers.coordinates import settle_crs
from gisspatialstats.io.layers.netcdf import open_netcdf
from gisspatialstats.io.values import nodata

_SIDE_CHECKED = 1024


def read_raster(
    path: Path, layer: str | None, crs: CRSLike | None, missing: Sequence[str], real: Sequence[str]
) -> Grid:
    """Open a raster as a Grid, with NaN in the cells that hold one of the numbers ``missing``.

    ``layer`` names a NetCDF variable, and ``crs`` replaces the file's. A warning names any other
    value that looks like a no-data code, such as -9999, unless it is among the numbers ``real``.
    Only the first `_SIDE_CHECKED` rows and columns of the first band are searched for those.
    """
    grid = open_netcdf(path, layer) if path.suffix.lower() in formats.NETCDF else Grid.open(path)
    if path.suffix.lower() == ".asc":  # a part of a text file cannot be read without all before it
        grid = Grid(grid.array, grid.transform, grid.crs)
    grid.crs = settle_crs(grid.crs, crs, path.name)
    if len(codes := nodata.codes_among(missing)) < len(missing):
        raise InputError(f"{path.name} is a raster, so missing takes only numbers.")
    if codes:
        reader = partial(_read_without_codes, grid, codes)
        grid = Grid.computed(reader, grid.shape, grid.transform, grid.crs, grid.bands)
    # A large file must not be read whole, and nodata mostly lies round the edges.
    corner = slice(_SIDE_CHECKED)
    for code in nodata.suspected_codes(grid.band(1).read(corner, corner), real):
        warn(nodata.warning(code, path.name))
    return grid


def _read_without_codes(
    grid: Grid, codes: Sequence[float], bands: Sequence[int], rows: slice, cols: slice
) -> Array:
    """Read part of a grid, with NaN in place of the no-data ``codes``."""
    stack = np.array([grid.band(k + 1).read(rows, cols) for k in bands])
    stack[nodata.is_code(stack, codes)] = np.nan
    return stack
