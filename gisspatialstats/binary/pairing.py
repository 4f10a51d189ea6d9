"""Lists of pairs of nearby sites, whose length grows only in proportion to the number of sites.

Where the pairs within a distance would be too many, the sites are grouped into the cells of a grid,
and one site represents each cell.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.jit import kernel
from gisspatialstats.pairs.tree import close_pairs

# A distance limit is multiplied by this, so that pairs which are equally far apart on the ground
# all stay within it despite a projection's distortion.
TIE_MARGIN = 1.02
# Cells replace sites when the pairs exceed both of the first two limits, and a cell's side is then
# a sixth of the distance. Set by judgement; the tests require the resulting variance of the scores
# to be within 4% of the exact one.
_PAIRS_PER_SITE, _ALWAYS_AFFORDABLE = 60, 100_000
_CELLS_PER_REACH = 6

# A direction that follows no line of a lattice. Sorting sites by their projection on it breaks ties
# in a way that does not depend on the order of the rows.
TIE_BREAKER = np.array([1.0, 0.3719281, 0.1372657])


class PairList(NamedTuple):
    """Each pair once, as the indices of its two sites and their straight-line distance."""

    first: Array
    second: Array
    distance: Array

    def by_site(self, to_first: Array, to_second: Array, n: int) -> Array:
        """Sum, for each of ``n`` sites, what the pairs contribute to their first and second."""
        return np.bincount(self.first, to_first, n) + np.bincount(self.second, to_second, n)


class NearPairs(NamedTuple):
    """The pairs within the distance ``reach``, of sites or of the representatives of groups.

    A group is the sites at one location, or in one cell of a grid.
    """

    reach: float
    pairs: PairList
    # The index of each site's representative; None if there are no groups.
    representative: Array | None

    def product(self, weights: Array, own: Array | float, values: Array) -> Array:
        """Return K @ values for (n, p) ``values``, without forming the symmetric n x n matrix K.

        K[i, j] is the entry of ``weights`` for the pair of groups that hold sites i and j. It is
        ``own`` if they are in one group, which includes i = j, and zero if the groups are out of
        reach.
        """
        if self.representative is not None:
            values = np.column_stack(
                [np.bincount(self.representative, v, len(v)) for v in values.T]
            )
        product = pair_product(self.pairs, weights, values) + np.reshape(own, (-1, 1)) * values
        return product if self.representative is None else product[self.representative]


class SubjectSites:
    """The coordinates of one subject's sites, with searches for the pairs among them.

    If some sites share a location, ``first_at_location[i]`` is the index of the first site at the
    location of site i. ``locations`` holds each distinct location once, and ``tree`` indexes them.
    """

    def __init__(self, coords: Array, first_at_location: Array | None = None) -> None:
        self.coords, self._first_at_location = coords, first_at_location
        self.locations = (
            coords if first_at_location is None else coords[np.unique(first_at_location)]
        )
        offsets = self.locations - self.locations.mean(axis=0)
        self.diameter = 2 * float(np.linalg.norm(offsets, axis=1).max())
        if len(self.locations) == 1:
            raise InputError("All the sites are at one location, so there is nothing spatial.")
        self.tree = cKDTree(self.locations, balanced_tree=False)
        self._sample = even_sample(self.locations, 5000)

    def distance_to_neighbour(self, rank: int, quantile: float = 0.5) -> float:
        """A quantile, over the locations, of the distance to the ``rank``-th nearest other one."""
        distances = self.tree.query(self._sample, [min(rank + 1, self.tree.n)])[0]
        return float(np.quantile(distances, quantile))

    def neighbourhood(self, reach: float) -> NearPairs:
        """The pairs of locations within ``reach``; if those are too many, pairs of grid cells.

        A location or a cell is represented by one of its sites, and the pairs' indices are those of
        the representatives in ``coords``.
        """
        n, sample = len(self.locations), even_sample(self._sample, 200)
        pairs = n * self.tree.query_ball_point(sample, reach, return_length=True).mean() / 2
        representative = self._first_at_location
        if pairs > max(_PAIRS_PER_SITE * n, _ALWAYS_AFFORDABLE):
            representative = _cell_representatives(
                self.coords, min(reach, self.diameter / 3) / _CELLS_PER_REACH
            )
        if representative is None:
            return NearPairs(reach, PairList(*close_pairs(self.coords, reach)), None)
        kept = np.unique(representative)
        first, second, distance = close_pairs(self.coords[kept], reach)
        return NearPairs(reach, PairList(kept[first], kept[second], distance), representative)

    def pairs(self, near: float, reach: float) -> PairList:
        """Every pair up to the distance ``near``, and a thinned set of longer ones up to ``reach``.

        The longer pairs are those of `neighbourhood`. One site stands for all at its location.
        Where even those pairs are too many, one stands for a cell, and each doubling of the
        distance uses cells that are twice as large.
        """
        if reach <= near:
            return PairList(*close_pairs(self.coords, reach))
        _, outer, representative = self.neighbourhood(reach)
        if representative is None:
            return outer
        inner = self.pairs(near, reach / 2 if reach > 2 * near else near)
        beyond = outer.distance > max(reach / 2, near)
        return PairList(*(np.r_[a, b[beyond]] for a, b in zip(inner, outer)))


def even_sample(points: Array, count: int) -> Array:
    """At most ``count`` of the points, chosen without regard to the rows' order."""
    return points if len(points) <= count else points[even_positions(points, count)]


def even_positions(points: Array, count: int) -> Array:
    """The indices of at most ``count`` points, evenly spaced in their order along `TIE_BREAKER`."""
    return np.argsort(points @ TIE_BREAKER[: points.shape[1]])[:: -(-len(points) // count)]


def halves(points: Array, rows: Array) -> list[Array]:
    """Split ``rows`` into two equal halves, at the median of the coordinate that varies most."""
    own = points[rows]
    along = own[:, np.ptp(own, axis=0).argmax()] + 1e-6 * own @ TIE_BREAKER[: own.shape[1]]
    return np.array_split(rows[np.argsort(along)], 2)


def pair_product(pairs: PairList, weights: Array, values: Array) -> Array:
    """Multiply (n, p) ``values`` by the symmetric matrix that has ``weights`` at the pairs."""
    out = np.zeros(values.shape)
    _add_products(pairs.first, pairs.second, weights, np.ascontiguousarray(values), out)
    return out


def pair_dots(pairs: PairList, left: Array, right: Array) -> Array:
    """For each pair (i, j), ``left[i] @ right[j] + left[j] @ right[i]``."""
    out = np.empty(len(pairs.first))
    left, right = np.ascontiguousarray(left), np.ascontiguousarray(right)
    _fill_dots(pairs.first, pairs.second, left, right, out)
    return out


def _cell_representatives(coords: Array, side: float) -> Array:
    """Lay a grid of cells of this ``side``, and return the index of each site's representative.

    The representative is the site nearest to the centroid of the sites in the cell.
    """
    # The offset keeps the cells' edges off the lines of a lattice, and the nudge breaks ties.
    steps = np.floor((coords - coords.mean(axis=0)) / side + 0.4142).astype(np.int64)
    steps -= steps.min(axis=0)
    keys = np.ravel_multi_index(tuple(steps.T), steps.max(axis=0) + 1)
    _, cell, counts = np.unique(keys, return_inverse=True, return_counts=True)
    middles = np.column_stack([np.bincount(cell, axis) / counts for axis in coords.T])
    nudge = 1e-4 * side * TIE_BREAKER[: coords.shape[1]]
    order = np.lexsort((((coords - middles[cell] - nudge) ** 2).sum(axis=1), cell))
    return order[np.cumsum(counts) - counts][cell]


@kernel(fastmath=True)
def _add_products(first: Array, second: Array, weights: Array, values: Array, out: Array) -> None:
    for k in range(len(first)):
        i, j, weight = first[k], second[k], weights[k]
        for column in range(values.shape[1]):
            out[i, column] += weight * values[j, column]
        for column in range(values.shape[1]):
            out[j, column] += weight * values[i, column]


@kernel(fastmath=True)
def _fill_dots(first: Array, second: Array, left: Array, right: Array, out: Array) -> None:
    for k in range(len(first)):
        i, j, total = first[k], second[k], 0.0
        for column in range(left.shape[1]):
            total += left[i, column] * right[j, column] + left[j, column] * right[i, column]
        out[k] = total
