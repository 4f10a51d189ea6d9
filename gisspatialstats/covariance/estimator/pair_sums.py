"""Scattered sites and rasters behind one interface: sums over pairs, by lag and by tile."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from gisspatialstats.core.arrays import Array
from gisspatialstats.pairs import lags
from gisspatialstats.pairs.products import PRODUCTS, BinSums, MidpointGrid, product_table
from gisspatialstats.pairs.shifts import shifted_table
from gisspatialstats.pairs.tree import padded

# The pairs of sites that one pass may visit at each scale of distance, before it takes a sample.
# They were set by judgement, so that a million sites take seconds.
FULL_EFFORT = 1e8
TUNING_EFFORT = 1e7


class Tiling(NamedTuple):
    """Equal tiles over each subject. Subjects beyond the number of layers share them in turn."""

    layers: int = 1
    shape: tuple[int, int, int] = (1, 1, 1)

    @property
    def size(self) -> int:
        return self.layers * int(np.prod(self.shape))


WHOLE = Tiling()


class LocatedValues(ABC):
    """Centred values, and where they lie."""

    n: int
    dim: int
    variance: float
    offsets: Array  # (sites, axes): from the subject's centre; a sample of a large raster
    frame: Array  # (sites, 3): the same sites along the tiles' axes, from zero
    subject: Array  # (sites,), numbered from zero
    sample: Array  # those sites' values, of the first measurement
    span: Array  # (3,): the length of each axis
    extent: float  # the diagonal of a box with the sites' spread
    sampled = False  # whether the last pass took a sample of the longer lags

    @property
    def subjects(self) -> int:
        return int(self.subject.max()) + 1

    @property
    def diameter(self) -> float:
        """The diagonal of the box that holds any one subject."""
        return float(np.linalg.norm(self.span))

    @abstractmethod
    def sums(
        self, reach: float, bins: int, tiling: Tiling = WHOLE, effort: float = FULL_EFFORT
    ) -> BinSums:
        """Sum over the pairs within ``reach``, in equal ``bins`` of distance and by tile.

        A pair belongs to the tile that holds its midpoint. Beyond ``effort`` pairs, the sums are
        estimated from a sample.
        """

    @abstractmethod
    def diagonal(self, tiling: Tiling) -> tuple[Array, Array]:
        """Return the number of sites in each tile, and the sum of their squares."""

    def tiling(self, side: float) -> Tiling:
        """Cut each subject into a whole number of tiles of about this side."""
        x, y, z = (max(int(count), 1) for count in np.rint(self.span / side))
        return Tiling(self.subjects, (x, y, z))

    def side_for(self, count: float, most: int) -> float:
        """Return the longest side of tile that gives an effective number of ``count`` tiles.

        The effective number is (sum n)^2 / sum n^2 over the tiles' numbers of sites n. The search
        stops before there would be over ``most`` tiles, empty ones included.
        """
        longest = float(self.span.max())
        parts = 1
        while True:
            filled = np.bincount(self.tile_of(self.tiling(longest / parts)))
            finer = max(parts + 1, int(1.15 * parts))
            enough = filled.sum() ** 2 >= count * np.square(filled).sum()
            if enough or self.tiling(longest / finer).size > most:
                return longest / parts
            parts = finer

    def _cells(self, tiling: Tiling) -> MidpointGrid:
        groups = np.arange(tiling.size, dtype=np.int64).reshape(tiling.layers, *tiling.shape)
        scale = np.divide(groups.shape[1:], self.span, out=np.zeros(3), where=self.span > 0)
        # Just short of whole, so that the far edge falls inside the last tile.
        return MidpointGrid(self.frame * scale * (1 - 1e-9), self.subject % tiling.layers, groups)

    def tile_of(self, tiling: Tiling) -> Array:
        """Return the number of the tile that holds each site."""
        place, layer, group = self._cells(tiling)
        return group[(layer, *place.astype(np.int64).T)]


class SiteValues(LocatedValues):
    """Sites anywhere, with one value or several, in one subject or several independent ones.

    ``coords`` is (sites, axes), ``values`` is (sites,) or (sites, measurements), and ``subject``
    numbers each site's subject from zero. Each subject is centred on its own means. The product of
    two sites is the dot product of their measurements; ``matrices`` also keeps the product of every
    two measurements (see `product_table`).
    """

    def __init__(
        self, coords: Array, values: Array, subject: Array | None = None, *, matrices: bool = False
    ) -> None:
        self.coords, (self.n, self.dim) = coords, coords.shape
        self.subject = np.zeros(self.n, np.int64) if subject is None else subject.astype(np.int64)
        self.values = centred(values.reshape(self.n, -1), self.subject)
        self.variance = float(np.square(self.values).sum() / self.n)
        self.sample, self.matrices = self.values[:, 0], matrices
        self.offsets = centred(coords, self.subject)
        self.frame = padded(self.offsets @ _principal_axes(self.offsets))
        low = np.full((self.subjects, 3), np.inf)
        np.minimum.at(low, self.subject, self.frame)
        self.frame -= low[self.subject]
        self.span = self.frame.max(axis=0)
        self.extent = _extent(self.offsets, self.span)

    def sums(
        self, reach: float, bins: int, tiling: Tiling = WHOLE, effort: float = FULL_EFFORT
    ) -> BinSums:
        """Sum over the pairs within ``reach``, in equal ``bins`` of distance and by tile.

        Where there are over ``effort`` pairs, the longest three quarters of the bins are summed
        over one site in k and scaled up by about k^2. The remaining bins are treated likewise, with
        a smaller k, until all their pairs can be visited.
        """
        cells, top, width = self._cells(tiling), bins, reach / bins
        parts: list[Array] = []
        self.sampled = False
        while top:
            stride = self._stride(top * width, effort)
            bottom = top // 4 if stride > 1 else 0
            rows = np.arange(self.n) if stride == 1 else self._by_value[stride // 2 :: stride]
            coords, values = self._apart(rows, reach), self.values[rows]
            table = product_table(
                coords, values, top * width, top, cells.take(rows), matrices=self.matrices
            )
            parts.insert(0, table[:, bottom:] * (self.n / len(rows)) ** 2)
            self.sampled |= stride > 1
            top = bottom
        return BinSums.from_table(np.concatenate(parts, axis=1))

    def diagonal(self, tiling: Tiling) -> tuple[Array, Array]:
        tile, squares = self.tile_of(tiling), np.square(self.values).sum(axis=1)
        return np.bincount(tile, minlength=tiling.size), np.bincount(tile, squares, tiling.size)

    def _apart(self, rows: Array, reach: float) -> Array:
        """Return coordinates that put the subjects side by side, more than ``reach`` apart."""
        coords = self.offsets[rows]
        coords[:, 0] += self.subject[rows] * 2 * (reach + self.diameter)
        return coords

    def _stride(self, reach: float, effort: float) -> int:
        """Return k such that one site in k has about ``effort`` pairs within reach."""
        if np.square(np.bincount(self.subject)).sum() / 2 <= effort:
            return 1
        rows = self._by_value[:: 1 + self.n // 1500]
        pairs = np.sum(pdist(self._apart(rows, reach)) <= reach) * (self.n / len(rows)) ** 2
        return max(int(np.ceil(np.sqrt(pairs / effort))), 1)

    @cached_property
    def _by_value(self) -> Array:
        """An order in which every k-th site is a fair sample, whatever the input's order."""
        scrambled = np.sin(self.frame[:, 0] * (1e4 / self.span[0]))  # ties go by no direction
        return np.lexsort((scrambled, self.values[:, 0]))


class RasterValues(LocatedValues):
    """A raster with NaN in its holes. ``steps`` are the ground vectors down and to the right."""

    def __init__(self, array: Array, steps: Array) -> None:
        self.dim = 1 if min(array.shape) == 1 else 2
        self.array = array = np.ascontiguousarray(_cropped(array), dtype=np.float64)
        self.steps = np.ascontiguousarray(steps, dtype=np.float64)
        valid = ~np.isnan(self.array)
        self.n = int(valid.sum())
        self.mean = float(self.array.sum(where=valid) / self.n)
        self.variance = float(self.diagonal(WHOLE)[1][0] / self.n)
        sizes = np.linalg.norm(self.steps, axis=1)
        skip = 1 + int(np.sqrt(self.n / 50_000))
        cells = np.argwhere(valid[::skip, ::skip]) * skip
        self.sample = array[tuple(cells.T)]
        self.frame = padded((cells + 0.5) * sizes)
        self.subject = np.zeros(len(cells), np.int64)
        self.span = np.append(array.shape * sizes, 0.0)
        self.offsets = (cells - cells.mean(axis=0)) @ self.steps
        self.extent = _extent(self.offsets, self.span)

    def tiling(self, side: float) -> Tiling:
        down, across, _ = super().tiling(side).shape
        return Tiling(1, (min(down, self.array.shape[0]), min(across, self.array.shape[1]), 1))

    def side_for(self, count: float, most: int) -> float:
        return super().side_for(min(count, self.n / 4), most)

    def sums(
        self, reach: float, bins: int, tiling: Tiling = WHOLE, effort: float = FULL_EFFORT
    ) -> BinSums:
        """Sum over the pairs of cells within ``reach``, in equal ``bins`` of distance and by tile.

        One tile at full effort is summed exactly, by FFT. Otherwise the raster is multiplied by
        shifted copies of itself, and ``effort`` sets the distance beyond which only a sample of its
        rows is used.
        """
        if tiling == WHOLE and effort == FULL_EFFORT:
            return BinSums.from_table(self._by_fft(reach, bins))
        # A pair of cells costs a fraction of a pair of sites.
        lags_afforded = 4 * effort / self.array.size
        near = np.sqrt(abs(np.linalg.det(self.steps)) * lags_afforded / np.pi)
        tiles = tiling.shape[:2]
        table = shifted_table(self.array, self.mean, self.steps, reach, bins, tiles, near)
        return BinSums.from_table(table)

    def diagonal(self, tiling: Tiling) -> tuple[Array, Array]:
        """Return each tile's number of valid cells, and their sum of squared centred values."""
        (height, width), (down, across, _) = self.array.shape, tiling.shape
        starts = np.arange(across) * width // across
        count, squares = np.zeros((2, down, across))
        for row, values in enumerate(self.array):
            band, valid = (2 * row + 1) * down // (2 * height), ~np.isnan(values)
            count[band] += np.add.reduceat(valid, starts, dtype=np.float64)
            squares[band] += np.add.reduceat(np.where(valid, values - self.mean, 0) ** 2, starts)
        return count.ravel(), squares.ravel()

    def _by_fft(self, reach: float, bins: int) -> Array:
        """Return the (1, bins, sums) table of all pairs of cells within ``reach``, by FFT.

        Its columns sum 1, the distance, (x_i^2 + x_j^2) / 2 and x_i x_j over the pairs in each of
        the equal bins of distance, where x is a cell's value less the mean.
        """
        down, across = lags.lag_limits(self.array.shape, self.steps, reach)
        names = ("pairs", "squares", "products")
        rows, cols, sums = lags.lag_sums(self.array, down, across, names, centre=self.mean)
        table = np.zeros((1, bins, PRODUCTS + 1))
        for row, pairs, differences, products in zip(rows, *(sums[name] for name in names)):
            distance = np.hypot(*(row * self.steps[0] + cols[:, None] * self.steps[1]).T)
            used = (pairs > 0) & (distance > 0) & (distance <= reach)
            index = np.minimum((distance[used] * (bins / reach)).astype(np.int64), bins - 1)
            # (x_i - x_j)^2 / 2 + x_i x_j = (x_i^2 + x_j^2) / 2
            columns = (pairs, pairs * distance, differences / 2 + products, products)
            for k, column in enumerate(columns):
                table[0, :, k] += np.bincount(index, column[used], bins)
        return table


def centred(values: Array, subject: Array) -> Array:
    """Subtract each subject's mean from each column."""
    means = [np.bincount(subject, column) / np.bincount(subject) for column in values.T]
    return values - np.column_stack(means)[subject]


def _cropped(array: Array) -> Array:
    """Cut off the margins of nodata, so that tiles are spent on the data."""
    valid = ~np.isnan(array)
    rows, cols = np.flatnonzero(valid.any(axis=1)), np.flatnonzero(valid.any(axis=0))
    return array[rows[0] : rows[-1] + 1, cols[0] : cols[-1] + 1]


def _principal_axes(offsets: Array) -> Array:
    """Return axes that turn with the sites, so that tiles do not depend on the projection."""
    spread, axes = np.linalg.eigh(offsets.T @ offsets)
    if len(spread) > 1 and spread[-1] - spread[-2] <= 1e-9 * spread[-1]:
        return np.eye(len(spread))  # a square lattice has no direction of its own
    axes = axes[:, ::-1]
    return axes * np.where(np.sum((offsets @ axes) ** 3, axis=0) < 0, -1.0, 1.0)


def _extent(offsets: Array, span: Array) -> float:
    """Return the diagonal of an evenly filled box with this spread; few outliers barely move it."""
    return float(min(np.sqrt(12 * np.square(offsets).sum() / len(offsets)), np.linalg.norm(span)))
