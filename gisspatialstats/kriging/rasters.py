"""Kriging onto a raster, a tile at a time."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.distribute import stream
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import note
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.space import Space, reprojected
from gisspatialstats.kriging.targets import Kriger
from gisspatialstats.kriging.transform import COLUMNS

HELD_CELLS = 4_000_000  # A larger raster is not kept in memory.
TILE = 512


def held_part(template: Grid) -> Grid:
    """The template's first band in memory: all of it, or an even sample of a large one."""
    band = template.band(1)
    band = band if _fits(band) else band.thinned(500)
    return Grid(band.array, band.transform, band.crs)


def valid_cells(grid: Grid, space: Space, rows: slice, cols: slice) -> tuple[Array, Array, Array]:
    """The rows and columns, within a tile, of its valid cells; and their place in the space."""
    i, j = np.nonzero(~np.isnan(grid.read(rows, cols)))
    xy = reprojected(grid.xy((rows.start or 0) + i, (cols.start or 0) + j), grid.crs, space.crs)
    placed = np.isfinite(xy).all(axis=1)  # the data's projection may not reach them all
    return i[placed], j[placed], space.embed(xy[placed]) if placed.any() else xy[placed]


def held_cells(held: Grid, space: Space) -> Array:
    """Return the coordinates of the valid cells of `held_part`, and refuse a raster with none."""
    coords = valid_cells(held, space, slice(None), slice(None))[2]
    if len(coords) == 0:
        raise InputError(
            "The raster to predict on has no valid cell. Use a smaller cell_size, or check the "
            "boundary."
        )
    return coords


def kriged_raster(
    kriger: Kriger, space: Space, template: Grid, held: Grid, covariates: list[Grid]
) -> tuple[Grid, Grid]:
    """Krige the ``template``'s cells. Return the surface to save, and the part in memory.

    The second raster has the cells of ``held``, and a band for every column of a prediction. The
    surface has bands for the limits only with a transform: otherwise the variance gives them. If it
    is too large for memory, it is kriged as it is read.

    ``held`` is the template's `held_part`, and ``covariates`` are the rasters of
    `DriftDesign.bands`.
    """

    def lazy(cells: Grid, bands: Sequence[str]) -> Grid:
        reader = partial(_krige_cells, kriger, space, cells, covariates, [*map(names.index, bands)])
        return Grid.computed(reader, cells.shape, cells.transform, cells.crs, bands)

    names = kriger.scale.names
    stack, tiles = np.empty((len(names), *held.shape)), held.tiles(TILE)
    parts = stream(partial(_read, lazy(held, names)), tiles, "Kriging")
    for (rows, cols), part in zip(tiles, parts):
        stack[:, rows, cols] = part
    bands = [name for name in names if kriger.scale.power is not None or name not in COLUMNS[2:]]
    kriged = Grid(stack, held.transform, held.crs, bands=names)
    if _fits(template):
        shown = stack[[names.index(name) for name in bands]]
        return Grid(shown, held.transform, held.crs, bands=bands), kriged
    note(
        f"The raster has {template.shape[0]:,} x {template.shape[1]:,} cells, so the table and the "
        "pictures use an even sample of them. All are kriged when the result is saved."
    )
    return lazy(template.band(1), bands), kriged


def cell_table(grid: Grid) -> pd.DataFrame:
    """One row for each predicted cell, with its centre in the raster's CRS."""
    rows, cols = np.nonzero(~np.isnan(grid.array[0]))
    columns = (*grid.xy(rows, cols).T, *grid.array[:, rows, cols])
    return pd.DataFrame(dict(zip(("x", "y", *grid.bands), columns, strict=True)))


def _fits(grid: Grid) -> bool:
    return grid.shape[0] * grid.shape[1] <= HELD_CELLS


def _read(grid: Grid, tile: tuple[slice, slice]) -> Array:
    return grid.read(*tile)


def _krige_cells(
    kriger: Kriger,
    space: Space,
    template: Grid,
    covariates: list[Grid],
    columns: list[int],
    bands: Sequence[int],
    rows: slice,
    cols: slice,
) -> Array:
    """Krige the ``template``'s valid cells in ``rows`` and ``cols``, as (bands, rows, cols).

    ``bands`` are the indices of the output's bands that are wanted, and band k holds the
    prediction's column number ``columns[k]`` (see `Scale.names`). ``covariates`` are the rasters of
    `DriftDesign.bands`. Other cells are NaN.
    """
    stack = np.full(
        (len(kriger.scale.names), rows.stop - rows.start, cols.stop - cols.start), np.nan
    )
    i, j, coords = valid_cells(template, space, rows, cols)
    if len(coords):
        design = kriger.design.on_cells(covariates, coords, space)
        stack[:, i, j] = kriger.at_points(coords, design)
    return stack[[columns[band] for band in bands]]
