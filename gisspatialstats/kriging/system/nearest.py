"""The nearest places to each of many targets.

Successive targets are mostly close, so the last one's neighbours bound the next one's search.
That makes it twice as quick as SciPy's, which would take 40% of the time of kriging a raster.
"""

from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.kriging.system.places import Places
from gisspatialstats.pairs.tree import Tree, build_tree


class Neighbourhoods:
    """Finds the places nearest to targets, with any third coordinate times ``vertical_ratio``."""

    def __init__(self, places: Places, vertical_ratio: float) -> None:
        self.stretch = np.array([1, 1, vertical_ratio])
        self.points = places.points * self.stretch
        self.tree = build_tree(self.points, leaf_size=16)

    def __call__(self, targets: Array, count: int) -> Array:
        """Each target's ``count`` nearest places, from the nearest."""
        targets = targets * self.stretch
        squares, near = _nearest(self.tree, targets, min(count + 1, len(self.points)))
        # Any choice among ties is right, but users' stored results were made with SciPy's.
        if (is_tied := squares[:, -1] == squares[:, count - 1]).any():
            near[is_tied, :count] = self._peer.query(targets[is_tied], range(1, count + 1))[1]
        return near[:, :count].copy()

    @cached_property
    def _peer(self) -> cKDTree:
        return cKDTree(self.points)


@kernel
def _nearest(tree: Tree, targets: Array, count: int) -> tuple[Array, Array]:
    """Return the squared distances and the rows of each target's ``count`` nearest points.

    ``targets`` is (n, 3), and both results are (n, count), nearest first. The tree is searched
    depth first, skipping any node that is farther than ``bound``. That starts as the greatest
    distance to the previous target's neighbours, and shrinks as nearer points are found.
    """
    points, boxes, first_leaf = tree.points, tree.boxes, len(tree.edges) - 2
    distances, rows = np.empty((len(targets), count)), np.empty((len(targets), count), np.int64)
    room = 2 * count + np.diff(tree.edges).max() + 1
    squares, found, pending = (
        np.empty((2, room)),
        np.empty((2, room), np.int64),
        np.empty(64, np.int64),
    )
    found[0, :count] = np.arange(count)
    for t in range(len(targets)):
        x, y, z = targets[t, 0], targets[t, 1], targets[t, 2]
        bound, held, depth, pending[0] = 0.0, 0, 1, 0
        for k in range(count):
            bound = max(bound, _squared(points, found[0, k], x, y, z))
        while depth:
            depth -= 1
            node = pending[depth]
            if _squared_gap(boxes, node, x, y, z) > bound:
                continue
            if node < first_leaf:  # the nearer child goes on top
                left, right = 2 * node + 1, 2 * node + 2
                if _squared_gap(boxes, left, x, y, z) < _squared_gap(boxes, right, x, y, z):
                    left, right = right, left
                pending[depth], pending[depth + 1], depth = left, right, depth + 2
                continue
            for i in range(tree.edges[node - first_leaf], tree.edges[node - first_leaf + 1]):
                squares[0, held], found[0, held] = _squared(points, i, x, y, z), i
                held += squares[0, held] <= bound
            if held > 2 * count:
                _sort(squares, found, held)
                bound, held = squares[0, count - 1], count
        _sort(squares, found, held)
        for k in range(count):
            distances[t, k], rows[t, k] = squares[0, k], tree.order[found[0, k]]
    return distances, rows


@kernel(inline="always")
def _squared(points: Array, i: int, x: float, y: float, z: float) -> float:
    return (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2 + (points[i, 2] - z) ** 2


@kernel(inline="always")
def _squared_gap(boxes: Array, node: int, x: float, y: float, z: float) -> float:
    """Return the squared distance from (x, y, z) to the box of a node of the tree."""
    return (
        max(boxes[node, 0, 0] - x, x - boxes[node, 1, 0], 0.0) ** 2
        + max(boxes[node, 0, 1] - y, y - boxes[node, 1, 1], 0.0) ** 2
        + max(boxes[node, 0, 2] - z, z - boxes[node, 1, 2], 0.0) ** 2
    )


@kernel(inline="always")
def _sort(squares: Array, found: Array, held: int) -> None:
    """Sort the first ``held`` of ``squares[0]``, and ``found[0]`` with them. Row 1 is scratch.

    Each entry's rank is found by counting the smaller ones, which has no branch to mispredict.
    """
    for i in range(held):
        squares[1, i], found[1, i] = squares[0, i], found[0, i]
        found[0, i] = -1
    keys = squares[1, :held]
    for i in range(held):
        rank, own = 0, keys[i]
        for j in range(held):
            rank += keys[j] < own
        while found[0, rank] >= 0:  # a tie
            rank += 1
        squares[0, rank], found[0, rank] = own, found[1, i]
