"""A lattice of values as the test reads it: cropped, clipped and detrended, tile by tile."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
import shapely
from affine import Affine

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.distribute import spread
from gisspatialstats.core.errors import InputError
from gisspatialstats.field_data.trend import require_residuals
from gisspatialstats.geo.lattice import Lattice
from gisspatialstats.geo.raster.cells import placed, read_mask
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.study_area.window import Window
from gisspatialstats.isotropy.block_orientation import lattice_shear
from gisspatialstats.isotropy.lattice.cell_sums import Tile
from gisspatialstats.isotropy.pilot import SUBREGION_SITES, Subregion
from gisspatialstats.isotropy.trend import SAMPLE
from gisspatialstats.regression.bandwidth.selection import automatic_trend

T = TypeVar("T")

TILE = 2048
_SMALL = 1_000_000  # cells that are simply kept in memory
_THUMBNAIL = 300  # a large raster is sampled at about this many cells squared
_TREND_NODES = 128  # the most nodes along each axis at which the trend is evaluated


@dataclass(frozen=True)
class LatticeValues:
    """Values on a lattice, cropped to those present."""

    grid: Grid
    space: Space
    basis: Array  # ground (east, north) of a step down a row, then of one along a column
    name: str
    count: int
    sample: Array  # (m, 3): the row, column and value of cells spread over the lattice
    outline: Grid  # a coarse copy of the raster, valid where it is, for drawing the study area

    @property
    def spacing(self) -> float:
        """The side of a square as large as a cell."""
        return math.sqrt(abs(np.linalg.det(self.basis)))

    def subregions(self) -> list[Subregion]:
        """The data for the pilot variogram: all the cells if few, or else three square windows."""
        if self.count <= 2 * SUBREGION_SITES and len(self.sample) == self.count:
            return [(self.sample[:, :2] @ self.basis, self.sample[:, 2])]
        half = np.ceil(
            math.sqrt(SUBREGION_SITES) / 2 * self.spacing / np.hypot(*self.basis.T)
        ).astype(int)
        subregions = []
        for centre in self.sample[np.array([1, 3, 5]) * len(self.sample) // 6, :2].astype(int):
            low = np.maximum(np.minimum(centre - half, self.grid.shape - 2 * half), 0)
            found = _present(self.grid.read(*map(slice, low, low + 2 * half)))
            subregions.append((found[:, :2] @ self.basis, found[:, 2]))
        return subregions

    def unsheared(self, offsets: Array) -> tuple[Grid, Array]:
        """Shear a lattice whose outline is a parallelogram into a rectangle, with its ``offsets``.

        Returns the sheared raster, and the (row, column) offsets sheared alike and pointing
        downwards. Rectangular blocks of the result are then parallelograms on the ground, as Guan's
        are. Any other lattice, or a large one, is returned as it is.
        """
        if math.prod(self.grid.shape) > _SMALL:
            return self.grid, offsets
        if (shear := lattice_shear(self.sample[:, :2])) is None:
            return self.grid, offsets
        cells = _present(self.grid.read())
        places, offsets = cells[:, :2].astype(np.intp) @ shear, offsets @ shear
        low = places.min(axis=0)
        values = np.full(places.max(axis=0) - low + 1, np.nan)
        values[tuple((places - low).T)] = cells[:, 2]
        back = np.linalg.inv(shear)
        top, left = (low - 0.5) @ back + 0.5
        moved = Affine(back[1, 1], back[0, 1], left, back[1, 0], back[0, 0], top)
        downward = np.where(offsets[:, :1] < 0, -offsets, offsets)
        return Grid(values, placed(self.grid.transform, moved), self.grid.crs), downward

    def detrended(self) -> tuple["LatticeValues", float]:
        """Return the residuals from the trend, and its bandwidth.

        The trend is fitted to the sample, and interpolated between nodes on a large raster.
        """
        from scipy.interpolate import RectBivariateSpline

        trend = automatic_trend(self.sample[:, :2] @ self.basis, self.sample[:, 2])
        rows, cols = (np.linspace(0, n - 1, min(n, _TREND_NODES)) for n in self.grid.shape)
        nodes = np.stack(np.meshgrid(rows, cols, indexing="ij"), axis=-1)
        heights = trend(nodes.reshape(-1, 2) @ self.basis).reshape(nodes.shape[:2])
        degrees = {"kx": min(3, len(rows) - 1), "ky": min(3, len(cols) - 1)}
        surface = RectBivariateSpline(rows, cols, heights, **degrees)
        sample = self.sample.copy()
        sample[:, 2] -= surface.ev(sample[:, 0], sample[:, 1])
        require_residuals(sample[:, 2], self.sample[:, 2], self.name)
        grid = _derived(self.grid, partial(_less_trend, self.grid, surface))
        return replace(self, grid=grid, sample=sample), trend.bandwidth


def clipped(grid: Grid, window: Window) -> Grid:
    """One band with NaN outside the window, which is drawn onto each tile as it is read."""
    reader = partial(_clipped, grid, window.layer().geometry.iloc[0])
    return Grid.computed(reader, grid.shape, grid.transform, grid.crs, grid.bands)


def cells_of_raster(grid: Grid, space: Space, where: str) -> LatticeValues:
    """Crop one band to its valid cells, and sample them. A small raster is turned north up.

    ``where`` goes into the error for an empty raster, to say that it was clipped.
    """
    name = grid.value_name
    count, (top, left, *shape), sample, outline = _scan(grid, where)
    transform = placed(grid.transform, Affine.translation(left, top))
    grid = _derived(grid, partial(_cropped, grid, top, left), shape, transform)
    sample[:, :2] -= [top, left]
    if math.prod(shape) <= _SMALL:
        grid = _north_up(grid, space)
        _, _, sample, outline = _scan(grid)
    basis = _ground_steps(grid, space, sample[:, :2].mean(axis=0))
    return LatticeValues(grid, space, basis, name, count, _thinned(sample), outline)


def cells_of_sites(sites: Sites, lattice: Lattice) -> LatticeValues:
    """Lay sites that are on a lattice out as a raster, whose CRS is their plane."""
    grid = Grid(lattice.fill(sites.values), lattice.transform)
    count, _, sample, outline = _scan(grid)
    return LatticeValues(
        grid, sites.space, lattice.basis[::-1], sites.name, count, _thinned(sample), outline
    )


def over_tiles(work: Callable[[Tile], T], grid: Grid, label: str) -> tuple[list[Tile], list[T]]:
    """List the tiles and ``work(tile)`` for each, spreading the work if there are several."""
    tiles = grid.tiles(TILE)
    return tiles, spread(work, tiles, label) if len(tiles) > 1 else [work(tiles[0])]


def _scan(grid: Grid, where: str = "") -> tuple[int, list[int], Array, Grid]:
    """Read the raster once, tile by tile, and describe its valid cells.

    Returns their number, their bounding box as (top, left, height, width), a regular sample of them
    as rows of (row, column, value), and a coarse raster of where they are.
    """
    size = math.prod(grid.shape)
    stride = 1 if size <= _SMALL else math.ceil(math.sqrt(size) / _THUMBNAIL)
    _, parts = over_tiles(partial(_scan_tile, grid, stride), grid, "Reading the raster")
    if not (parts := [part for part in parts if part is not None]):
        raise InputError(f"Every cell of the raster {where}is nodata.")
    counts, lows, highs, samples = zip(*parts)
    (top, left), (bottom, right) = np.min(lows, axis=0).tolist(), np.max(highs, axis=0).tolist()
    sample = np.concatenate(samples)
    if len(samples) > 1:
        sample = sample[np.lexsort([sample[:, 1], sample[:, 0]])]
    stride = max(stride, math.ceil(math.sqrt(size) / _THUMBNAIL))
    coarse = np.full([-(-n // stride) for n in grid.shape], np.nan, np.float32)
    coarse[tuple(sample[:, :2].T.astype(int) // stride)] = 0.0
    outline = Grid(coarse, placed(grid.transform, Affine.scale(stride)), grid.crs)
    return sum(counts), [top, left, bottom + 1 - top, right + 1 - left], sample, outline


def _scan_tile(grid: Grid, stride: int, tile: Tile) -> tuple[int, Array, Array, Array] | None:
    """Count a tile's valid cells, bound them, and sample them; None if it has none.

    Returns their number, the least and the greatest (row, column) among them, and the (row, column,
    value) of those in every ``stride``-th row and column. Positions are in the whole raster.
    """
    values, corner = grid.read(*tile), np.array([tile[0].start, tile[1].start])
    valid = values == values  # false only for NaN
    rows, cols = np.flatnonzero(valid.any(axis=1)), np.flatnonzero(valid.any(axis=0))
    if not len(rows):
        return None
    # The sample follows one grid across the tiles, unless that would miss every valid cell here.
    first = -corner % stride
    if not valid[first[0] :: stride, first[1] :: stride].any():
        first = np.array([rows[0], np.argmax(valid[rows[0]])])
    sample = _present(values[first[0] :: stride, first[1] :: stride])
    sample[:, :2] = sample[:, :2] * stride + first + corner
    low, high = np.add(corner, [rows[0], cols[0]]), np.add(corner, [rows[-1], cols[-1]])
    return int(np.count_nonzero(valid)), low, high, sample


def _present(values: Array) -> Array:
    """The (row, column, value) of each cell that is not NaN."""
    rows, cols = np.nonzero(values == values)  # only NaN differs from itself
    return np.column_stack([rows, cols, values[rows, cols]])


def _thinned(sample: Array) -> Array:
    """Keep about `SAMPLE` cells, picked by a golden-ratio sequence so that they form no stripes."""
    if len(sample) <= SAMPLE:
        return sample
    golden = np.arange(SAMPLE) * (math.sqrt(5) - 1) / 2 % 1
    return sample[np.unique((golden * len(sample)).astype(int))]


def _ground_steps(grid: Grid, space: Space, centre: Array) -> Array:
    """The ground (east, north) vectors to the next row and the next column, at the ``centre``."""
    ends = centre + np.array([[-0.5, 0], [0.5, 0], [0, -0.5], [0, 0.5]])
    if not space.sphere:
        return space.embed(np.reshape(grid.transform[:6], (2, 3))[:, 1::-1].T.copy())
    coords = space.embed(grid.xy(*ends.T))
    plane = space.centred_on(coords).to_plane(coords)
    steps = plane[1::2] - plane[::2]
    return np.where(np.abs(steps) < 1e-6 * np.abs(steps).max(), 0.0, steps)


def _north_up(grid: Grid, space: Space) -> Grid:
    """Load the raster, flipped or transposed so that north is up and east is to the right.

    Points on a lattice are laid out in that way too, so that both give the same result.
    """
    values, transform = grid.read(), grid.transform
    down, along = _ground_steps(grid, space, np.divide(grid.shape, 2))
    if abs(down[0]) / np.hypot(*down) > abs(along[0]) / np.hypot(*along) + 1e-9:
        values, transform = values.T, placed(transform, Affine(0, 1, 0, 1, 0, 0))
        down, along = along, down
    if along[0] < 0:
        values = values[:, ::-1]
        transform = placed(transform, Affine(-1, 0, values.shape[1], 0, 1, 0))
    if down[1] > 0:
        values, transform = values[::-1], placed(transform, Affine(1, 0, 0, 0, -1, len(values)))
    return Grid(np.ascontiguousarray(values), transform, grid.crs)


def _derived(
    grid: Grid,
    reader: Callable[[Sequence[int], slice, slice], Array],
    shape: Sequence[int] | None = None,
    transform: Affine | None = None,
) -> Grid:
    """A one-band raster that ``reader`` computes on demand, by default on the cells of ``grid``."""
    return Grid.computed(reader, shape or grid.shape, transform or grid.transform, grid.crs, ["1"])


def _cropped(grid: Grid, top: int, left: int, _: Sequence[int], rows: slice, cols: slice) -> Array:
    rows, cols = (
        slice(rows.start + top, rows.stop + top),
        slice(cols.start + left, cols.stop + left),
    )
    return grid.read(rows, cols)[None]


def _clipped(
    grid: Grid, shape: shapely.Geometry, bands: Sequence[int], rows: slice, cols: slice
) -> Array:
    """Read part of the raster, and add a mask that is 0 inside the ``shape`` and NaN outside."""
    return grid.read(rows, cols) + read_mask(shape, grid.transform, bands, rows, cols)


def _less_trend(
    grid: Grid,
    surface: Callable[[Array, Array], Array],
    bands: Sequence[int],
    rows: slice,
    cols: slice,
) -> Array:
    """Read part of the raster less its trend, which ``surface`` gives by row and column."""
    heights = surface(np.arange(rows.start, rows.stop), np.arange(cols.start, cols.stop))
    return (grid.read(rows, cols) - heights)[None]
