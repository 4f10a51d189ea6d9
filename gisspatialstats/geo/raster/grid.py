"""Rasters: values on regular cells, in memory or read piece by piece."""

import os
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import ArrayLike
from pyproj import CRS

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.memory import require
from gisspatialstats.core.notes import listed
from gisspatialstats.core.types import CRSLike
from gisspatialstats.geo.raster import raster_file
from gisspatialstats.geo.shapes import check_degrees
from gisspatialstats.geo.space import LENGTH_TOLERANCE, Space, as_crs, space_of, warn_if_degrees

# Takes band positions, rows and columns; returns float64 (bands, rows, columns), NaN if missing.
Reader = Callable[[Sequence[int], slice, slice], Array]
_ALL = slice(None)


class Grid:
    """Values on a regular grid of cells, with NaN for nodata.

    Parameters
    ----------
    array
        (rows, columns) or (bands, rows, columns). NaN, infinite and masked cells are missing.
    transform
        The affine transform from (column, row) to the CRS, as in rasterio. By default cells
        are unit squares, and row 0 is north.
    crs
        The coordinate reference system, such as ``"EPSG:32617"``.
    bands
        A name for each band. By default they are numbered from 1.

    Attributes
    ----------
    array, transform, crs, bands, shape
        As above, and the (rows, columns). With `open`, `read` and `band` these are the public
        members; the others serve the library, and may change.

    Notes
    -----
    A value stands at its cell's centre. The array is not copied, and is never changed.

    Examples
    --------
    Two rows of 30 m cells, whose north-west corner is at (500000, 4000000):

    >>> import gisspatialstats as gss
    >>> transform = (30, 0, 500_000, 0, -30, 4_000_000)
    >>> gss.Grid([[1, 2, 3], [4, 5, 6]], transform, "EPSG:32617")
    <Grid of 2 x 3 cells, 1 band(s), WGS 84 / UTM zone 17N>
    """

    def __init__(
        self,
        array: ArrayLike,
        transform: Affine | Sequence[float] | None = None,
        crs: CRS | str | int | None = None,
        *,
        bands: Sequence[str] | None = None,
    ) -> None:
        stack = _as_stack(array)
        names = [str(k + 1) for k in range(len(stack))] if bands is None else list(bands)
        if len(names) != len(stack):
            raise InputError(f"There are {len(names)} band names for {len(stack)} bands.")
        self._define(partial(_from_memory, stack), stack.shape[1:], transform, crs, names)

    @classmethod
    def open(cls, path: str | os.PathLike[str], *, crs: CRS | str | int | None = None) -> "Grid":
        """Open a raster file, whose cells are read only when they are needed.

        Parameters
        ----------
        path
            A GeoTIFF, or any other raster that GDAL reads.
        crs
            A CRS to use in place of the file's.

        Notes
        -----
        Nodata values, masks, scale and offset are applied. The file is not held open, so the grid
        can be sent to other processes that see the same path.

        Examples
        --------
        >>> import gisspatialstats as gss
        >>> elevation = gss.Grid.open("elevation.tif")  # doctest: +SKIP
        """
        path = os.path.abspath(path)
        with raster_file.opened(path) as dataset:
            layout = raster_file.layout(dataset)
        if crs is not None:
            layout["crs"] = crs
        grid = cls.computed(partial(raster_file.read_file, path), **layout)
        grid.attrs["sources"] = [path]
        return grid

    @classmethod
    def computed(
        cls,
        reader: Reader,
        shape: Sequence[int],
        transform: Affine | Sequence[float] | None,
        crs: CRSLike | None,
        bands: Sequence[str],
    ) -> "Grid":
        """Make a grid whose cells a picklable ``reader`` supplies on demand. Internal."""
        grid = cls.__new__(cls)
        grid._define(reader, shape, transform, crs, bands)
        return grid

    def _define(
        self,
        reader: Reader,
        shape: Sequence[int],
        transform: Affine | Sequence[float] | None,
        crs: CRSLike | None,
        bands: Sequence[str],
    ) -> None:
        self._reader = reader
        self._positions = list(range(len(bands)))
        self.shape = (int(shape[0]), int(shape[1]))
        self.transform = _as_transform(transform, self.shape[0])
        self.crs = as_crs(crs)
        self.bands = tuple(map(str, bands))
        self.attrs: dict[str, Any] = {}  # as in pandas: the notes and sources of a read

    def __repr__(self) -> str:
        crs = self.crs.name if self.crs else "no CRS"
        rows, cols = self.shape
        return f"<Grid of {rows:,} x {cols:,} cells, {len(self.bands)} band(s), {crs}>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "array"}

    @cached_property
    def array(self) -> Array:
        """All values as float64: (rows, columns), or (bands, rows, columns) for several."""
        require(
            12 * len(self.bands) * self.shape[0] * self.shape[1],
            f"Loading a raster of {self.shape[0]:,} x {self.shape[1]:,} cells",
            "Clip it, or resample it to larger cells.",
        )
        return self.read()

    def read(self, rows: slice = _ALL, cols: slice = _ALL) -> Array:
        """Return part of `array` without loading the rest.

        Parameters
        ----------
        rows, cols
            The slices to read; by default all. Row 0 is the first of the array or file.

        Examples
        --------
        >>> import gisspatialstats as gss
        >>> gss.Grid([[1, 2, 3], [4, 5, 6]]).read(slice(1, 2), slice(0, 2))
        array([[4., 5.]])
        """
        down, across = range(self.shape[0])[rows], range(self.shape[1])[cols]
        stack = self._reader(self._positions, _span(down), _span(across))
        stack = stack[:, :: down.step, :: across.step]
        return stack[0] if len(stack) == 1 else stack

    def band(self, band: int | str) -> "Grid":
        """Pick one band, by its name or its number from 1.

        Notes
        -----
        Names match whatever their case. No cell is read.

        Examples
        --------
        >>> import gisspatialstats as gss
        >>> gss.Grid([[[1, 2]], [[3, 4]]], bands=["red", "green"]).band("green").array
        array([[3., 4.]])
        """
        names = [name.casefold() for name in self.bands]
        word = str(band).strip().casefold()
        if word in names and (isinstance(band, str) or not 1 <= band <= len(names)):
            k = names.index(word)
        elif word.isdecimal() and 1 <= int(word) <= len(names):
            k = int(word) - 1
        else:
            raise InputError(f"The raster has no band {band!r}. Its bands are {self.band_list}.")
        if isinstance(self._reader, partial) and self._reader.func is _from_memory:
            # A worker that is sent this band should not get the others too.
            reader = partial(_from_memory, self._reader.args[0][k : k + 1])
            return Grid.computed(reader, self.shape, self.transform, self.crs, [self.bands[k]])
        grid = Grid.computed(self._reader, self.shape, self.transform, self.crs, [self.bands[k]])
        grid._positions = [self._positions[k]]
        grid.attrs["sources"] = self.attrs.get("sources", [])
        return grid

    def tiles(self, size: int = 2048) -> list[tuple[slice, slice]]:
        """Cut the grid into (rows, columns) slices at most ``size`` cells long."""
        rows, cols = ([slice(k, min(k + size, n)) for k in range(0, n, size)] for n in self.shape)
        return [(r, c) for r in rows for c in cols]

    def thinned(self, size: int) -> "Grid":
        """Keep every k-th cell each way, with the least k that leaves at most ``size`` a side.

        The cells are sampled, not averaged. Each new cell is k times as wide, and is centred on the
        cell whose value it holds.
        """
        step = -(-max(self.shape) // size)
        if step == 1:
            return self
        strips = [slice(k, k + 1) for k in range(0, self.shape[0], step)]
        kept = np.concatenate([self.read(rows)[..., ::step].copy() for rows in strips], axis=-2)
        a, b, _, d, e, _ = self.transform[:6]
        x, y = self.xy(-step / 2, -step / 2)[0]
        transform = Affine(a * step, b * step, x, d * step, e * step, y)
        return Grid(kept, transform, self.crs, bands=self.bands)

    def xy(self, rows: ArrayLike, cols: ArrayLike) -> Array:
        """Return the (n, 2) positions of cell centres in the CRS."""
        a, b, c, d, e, f = self.transform[:6]
        rows, cols = np.ravel(rows) + 0.5, np.ravel(cols) + 0.5
        return np.column_stack([a * cols + b * rows + c, d * cols + e * rows + f])

    @property
    def space(self) -> Space:
        """The space in which distances between cells are measured.

        It is not cached, so that each analysis that asks for it gets the notes on the CRS.
        """
        rows, cols = np.meshgrid(*(np.linspace(0, n - 1, 3) for n in self.shape))
        xy = self.xy(rows, cols)
        check_degrees(xy, self.crs, lambda k: f"row {int(rows.flat[k])}")
        space = space_of(xy, self.crs)
        if space.crs is None:
            warn_if_degrees(xy)
        return space.centred_on(space.embed(xy[4:5]))

    @cached_property
    def basis(self) -> Array:
        """The ground (east, north) of one column step and of one row step, at the centre."""
        space = self.space
        if not space.sphere:
            return space.embed(np.reshape(self.transform[:6], (2, 3))[:, :2].T.copy())
        rows = (self.shape[0] - 1) / 2 + np.array([0, 0, -0.5, 0.5])
        cols = (self.shape[1] - 1) / 2 + np.array([-0.5, 0.5, 0, 0])
        plane = space.to_plane(space.embed(self.xy(rows, cols)))
        return plane[1::2] - plane[::2]

    @property
    def has_even_cells(self) -> bool:
        """Whether a step of one cell has the same length on the ground all over the grid.

        Steps along a row, a column and a diagonal are measured at 3 x 3 places, and must be within
        `LENGTH_TOLERANCE` of those at the centre.
        """
        space = self.space
        if not space.sphere:
            return True
        rows, cols = np.meshgrid(*(np.linspace(0, n - 1, 3) for n in self.shape))
        for right, down in ((0.5, 0), (0, 0.5), (0.5, 0.5)):
            ends = [space.embed(self.xy(rows + k * down, cols + k * right)) for k in (-1, 1)]
            central = 2 * np.linalg.norm((right, down) @ self.basis)
            stretch = np.linalg.norm(ends[1] - ends[0], axis=1) / central
            if np.abs(stretch - 1).max() > LENGTH_TOLERANCE:
                return False
        return True

    @property
    def value_name(self) -> str:
        """What a sentence calls the first band's values."""
        return "value" if self.bands[0].isdecimal() else self.bands[0]

    @property
    def band_list(self) -> str:
        """The bands' names, for a message."""
        return listed(map(repr, self.bands), most=8)


def _as_stack(array: Any) -> Array:
    """Return a user's array as (bands, rows, columns), with NaN for masked and infinite cells."""
    if np.ma.isMaskedArray(array):
        array = np.ma.filled(array.astype(np.float64), np.nan)
    array = np.asarray(array)
    if array.ndim not in (2, 3) or array.size == 0 or array.dtype.kind not in "biuf":
        raise InputError(
            "A Grid needs numbers in rows and columns, optionally in bands, but got "
            f"{array.dtype} values of shape {array.shape}."
        )
    if array.dtype.kind == "f" and np.isinf(array).any():
        array = np.where(np.isinf(array), np.nan, array)
    return array.reshape(-1, *array.shape[-2:])


def _span(cells: range) -> slice:
    """Return the ascending slice of adjacent cells that covers a range, which readers need."""
    return slice(min(cells[0], cells[-1]), max(cells[0], cells[-1]) + 1) if cells else slice(0, 0)


def _from_memory(stack: Array, bands: Sequence[int], rows: slice, cols: slice) -> Array:
    values = np.asarray(stack[:, rows, cols], dtype=np.float64)
    values.flags.writeable = False  # it may be a view of the user's array
    return values


def _as_transform(transform: Affine | Sequence[float] | None, rows: int) -> Affine:
    """Check a user's transform, and return it as an Affine.

    None gives unit cells for a grid of this many ``rows``, with its south-west corner at (0, 0).
    """
    if transform is None:
        return Affine(1, 0, 0, 0, -1, rows)
    try:
        affine = Affine(*map(float, tuple(transform)[:6]))
    except (TypeError, ValueError):
        raise InputError(
            f"transform must be an Affine, as in rasterio, not {transform!r}."
        ) from None
    if not isinstance(transform, Affine) and affine.c == affine.e == 0 and affine.b > 0 > affine.f:
        raise InputError("transform is in GDAL's order. Convert it with Affine.from_gdal.")
    if affine.determinant == 0 or not np.isfinite(affine[:6]).all():
        raise InputError(f"The transform {affine[:6]} gives cells with no area.")
    return affine
