"""The values around each site or cell, against which its own is judged."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.threads import over_chunks

NEIGHBOURS = 12  # Their median is unmoved by up to five outliers among them.
MARGIN = 3  # A cell's neighbours are sought this many rows and columns away.
_SOUGHT = (2 * MARGIN + 1) ** 2 - 1  # candidates, where some of the nearest have no value


class NeighbourValues(NamedTuple):
    """Some sites' values, each with those of its nearest neighbours."""

    sites: Array  # positions
    values: Array
    around: Array  # (sites, NEIGHBOURS), sorted in each row
    distance: Array  # the mean distance to the neighbours

    @property
    def median(self) -> Array:
        return self.around[:, NEIGHBOURS // 2 - 1 : NEIGHBOURS // 2 + 1].mean(axis=1)

    def take(self, which: Array) -> "NeighbourValues":
        return NeighbourValues(*(part[which] for part in self))


class Neighbours:
    """A search among ``values``, which are NaN where there is none."""

    values: Array

    def sample(self, size: int) -> Array:
        """The positions of about ``size`` of the sites, spread over all."""
        raise NotImplementedError

    def suspects(self, transformed: Array, limit: float) -> Array:
        """Return the sites whose value is over ``limit`` from the mean of two that flank it.

        This quick first pass spares large data a search for every site's neighbours.
        """
        raise NotImplementedError

    def _nearest(self, sites: Array, count: int) -> tuple[Array, Array]:
        """The (sites, count) distances and positions of the nearest others, nearest first."""
        raise NotImplementedError

    def of(self, sites: Array, without: Array | None = None) -> NeighbourValues:
        """Return the values of the `NEIGHBOURS` nearest valid others to each of the ``sites``.

        ``sites`` and ``without`` are positions in ``values``, and those in ``without`` are never
        neighbours. A site with too few valid ones among its `_SOUGHT` nearest is left out.
        """
        values = self.values
        if without is not None and len(without):
            values = values.astype(np.float64)
            values[without] = np.nan
        distances, nearest = self._nearest(sites, NEIGHBOURS)
        around, distance = values[nearest], distances.mean(axis=1)
        if len(lacking := np.flatnonzero(np.isnan(around).any(axis=1))):
            distances, nearest = self._nearest(sites[lacking], _SOUGHT)
            kept = np.argsort(np.isnan(values[nearest]), axis=1, kind="stable")[:, :NEIGHBOURS]
            around[lacking] = values[np.take_along_axis(nearest, kept, axis=1)]
            distance[lacking] = np.take_along_axis(distances, kept, axis=1).mean(axis=1)
        around.sort()
        found = NeighbourValues(sites, self.values[sites], around, distance)
        return found.take(~np.isnan(around[:, -1]))


class SiteNeighbours(Neighbours):
    """Scattered sites, of which there must be more than `NEIGHBOURS`."""

    def __init__(self, coords: Array, values: Array) -> None:
        # Shuffled by the values' ranks, so that ties in distance do not depend on the rows' order.
        self._order = np.argsort(values)[np.argsort(scattered(len(values)))]
        self._tree = cKDTree(coords[self._order], balanced_tree=False, compact_nodes=False)
        self.coords, self.values = coords, values

    def sample(self, size: int) -> Array:
        return self._order[:size]

    def suspects(self, transformed: Array, limit: float) -> Array:
        order = self._order[self._tree.indices]  # in which sites that follow one another are near
        line = np.pad(transformed[order], 1, constant_values=np.inf)
        return order[np.abs((line[:-2] + line[2:]) / 2 - line[1:-1]) > limit]

    def _nearest(self, sites: Array, count: int) -> tuple[Array, Array]:
        """Return the (sites, count) distances and positions of the nearest others, in order."""
        count = min(count, len(self.values) - 1)
        parts = over_chunks(
            lambda start, stop: self._tree.query(self.coords[sites[start:stop]], count + 1),
            len(sites),
            smallest=2048,
        )
        distances, found = map(np.concatenate, zip(*parts))
        nearest = self._order[found]
        is_other = nearest != sites[:, None]
        is_other[is_other.all(axis=1), -1] = False  # so many share its place that it was missed
        return distances[is_other].reshape(-1, count), nearest[is_other].reshape(-1, count)


class CellNeighbours(Neighbours):
    """A tile's cells, with a `MARGIN` of further cells or NaN. Positions are in the flat array."""

    def __init__(self, cells: Array, basis: Array) -> None:
        down, right = np.mgrid[-MARGIN : MARGIN + 1, -MARGIN : MARGIN + 1].reshape(2, -1)
        lengths = np.linalg.norm(np.column_stack([right, down]) @ basis, axis=1)
        nearest = np.argsort(lengths, kind="stable")[1:]
        self._steps, self._lengths = (down * cells.shape[1] + right)[nearest], lengths[nearest]
        self._cells, self.values = cells, cells.ravel()

    def is_own(self, positions: Array) -> Array:
        """Mark the positions that are not in the margin."""
        (rows, cols), (height, width) = (
            np.divmod(positions, self._cells.shape[1]),
            self._cells.shape,
        )
        return (
            (np.minimum(rows, cols) >= MARGIN) & (rows < height - MARGIN) & (cols < width - MARGIN)
        )

    @cached_property
    def count(self) -> int:
        """The number of valid cells, without the margin."""
        own = self._cells[MARGIN:-MARGIN, MARGIN:-MARGIN]
        return int(np.count_nonzero(own == own))  # only NaN differs from itself

    def sample(self, size: int) -> Array:
        cells = len(self.values)
        if 2 * size >= self.count:
            tried = np.arange(cells)
        else:
            tried = (scattered(size * cells // self.count) * cells).astype(np.intp)
        return tried[~np.isnan(self.values[tried]) & self.is_own(tried)]

    def suspects(self, transformed: Array, limit: float) -> Array:
        return np.flatnonzero(_marks_off_line(transformed.reshape(self._cells.shape), limit))

    def _nearest(self, sites: Array, count: int) -> tuple[Array, Array]:
        distances = np.broadcast_to(self._lengths[:count], (len(sites), count))
        return distances, sites[:, None] + self._steps[:count]


def scattered(count: int) -> Array:
    """The golden-ratio sequence in [0, 1), of which every run of terms is evenly spread."""
    terms = np.arange(count) * ((np.sqrt(5) - 1) / 2)
    return terms - np.floor(terms)


@kernel
def _marks_off_line(cells: Array, limit: float) -> Array:
    """Mark the valid cells that are over ``limit`` from the mean of two opposite neighbours.

    The neighbours are those to the left and right, and those above and below. A cell with NaN among
    these four is marked too. The `MARGIN` is never marked.
    """
    marks = np.zeros(cells.shape, np.bool_)
    for i in range(MARGIN, cells.shape[0] - MARGIN):
        above, row, below = cells[i - 1, MARGIN:], cells[i, MARGIN:], cells[i + 1, MARGIN:]
        left, right, marked = cells[i, MARGIN - 1 :], cells[i, MARGIN + 1 :], marks[i, MARGIN:]
        for j in range(cells.shape[1] - 2 * MARGIN):
            is_near = abs((left[j] + right[j]) / 2 - row[j]) <= limit
            is_near &= abs((above[j] + below[j]) / 2 - row[j]) <= limit
            marked[j] = (row[j] == row[j]) & (not is_near)  # only NaN differs from itself
    return marks
