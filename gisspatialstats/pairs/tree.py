"""The one pair search: a balanced k-d tree in flat arrays, for use inside numba kernels.

Points are sorted so that each node is a contiguous run. A search returns runs rather than
points, which leaves the caller a tight loop over neighbouring memory::

    spans = span_buffer(tree)
    for leaf in range(first, last):
        low, high = leaf_box(tree, leaf)
        count = spans_near(tree, low, high, reach, spans)
        for i in range(tree.edges[leaf], tree.edges[leaf + 1]):
            for s in range(count):
                for j in range(max(spans[s, 0], i + 1), spans[s, 1]):  # each pair once
                    ...

Distances are Euclidean. On the sphere they are chords, which `Space.arc` converts.
"""

from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.memory import require
from gisspatialstats.core.threads import over_chunks


class Tree(NamedTuple):
    """Node ``k`` has children ``2k + 1`` and ``2k + 2``; the leaves are the last nodes."""

    points: Array  # (n, 3), sorted, padded with zeros in fewer dimensions
    order: Array  # points[i] is the input's row order[i]
    edges: Array  # leaf k holds points[edges[k]:edges[k + 1]]
    boxes: Array  # (nodes, 2, 3): the low and high corners of each node

    @property
    def leaves(self) -> int:
        return len(self.edges) - 1


def padded(coords: Array) -> Array:
    """Return a new (n, 3) array of the coordinates, so that one kernel serves every space."""
    coords = np.asarray(coords, dtype=np.float64)
    coords = coords[:, None] if coords.ndim == 1 else coords
    points = np.zeros((len(coords), 3))
    points[:, : coords.shape[1]] = coords
    return points


def build_tree(coords: Array, leaf_size: int = 32) -> Tree:
    """Index (n, 1 to 3) coordinates, in leaves of at most ``leaf_size`` points."""
    points = padded(coords)
    n = len(points)
    # The least power of two that is at least n / leaf_size.
    leaves = 1 << max(-(-n // leaf_size) - 1, 0).bit_length()
    edges = np.arange(leaves + 1, dtype=np.int64) * n // leaves
    tree = Tree(points, np.arange(n, dtype=np.int64), edges, np.empty((2 * leaves - 1, 2, 3)))
    for level in range(leaves.bit_length()):
        over_chunks(
            lambda start, stop, level=level: _split_level(tree, level, start, stop),  # type: ignore[misc]
            1 << level,
            smallest=1,
            most=1 + n // 100_000,
        )
    return tree


def close_pairs(coords: Array, reach: float) -> tuple[Array, Array, Array]:
    """List each pair of rows within ``reach`` once, as ``first < second`` and the distance."""
    tree = build_tree(coords, leaf_size=16)
    reach = float(reach)

    def search(start: int, stop: int, room: int) -> tuple[int, Array, Array]:
        """Count the pairs of these leaves, and list as many as there is room for."""
        rows, distance = np.empty((2, room), np.int64), np.empty(room)
        return _list_pairs(tree, reach, start, stop, rows, distance), rows, distance

    sizes = dict(over_chunks(lambda a, b: (a, search(a, b, 0)[0]), tree.leaves, smallest=64))
    total = sum(sizes.values())
    require(48 * total, f"Listing {total:,} pairs of sites", "Use a shorter distance.")
    parts = over_chunks(lambda a, b: search(a, b, sizes[a]), tree.leaves, smallest=64)
    first, second = np.concatenate([part[1] for part in parts], axis=1)
    return first, second, np.concatenate([part[2] for part in parts])


@kernel
def span_buffer(tree: Tree) -> Array:
    """Make room for the answer of `spans_near`; one per thread."""
    return np.empty((len(tree.edges) // 2 + 1, 2), np.int64)


@kernel
def leaf_box(tree: Tree, leaf: int) -> tuple[Array, Array]:
    """Return the low and high corners of a leaf."""
    node = len(tree.edges) - 2 + leaf
    return tree.boxes[node, 0], tree.boxes[node, 1]


@kernel
def spans_near(tree: Tree, low: Array, high: Array, reach: float, spans: Array) -> int:
    """Fill ``spans`` with ascending (start, stop) runs that hold every point within reach.

    The query is the box from ``low`` to ``high``; for a point, pass it as both. Runs also
    hold some points that are farther away. Returns the number of runs.
    """
    boxes, edges = tree.boxes, tree.edges
    limit = reach * reach * (1.0 + 1e-12)
    node, width, count = 0, len(edges) - 1, 0  # width: the leaves under this node
    while True:
        nearest = farthest = 0.0
        for axis in range(3):
            below, above = boxes[node, 0, axis] - high[axis], low[axis] - boxes[node, 1, axis]
            nearest += max(below, above, 0.0) ** 2
            farthest += (
                max(boxes[node, 1, axis] - high[axis], low[axis] - boxes[node, 0, axis], 0.0) ** 2
            )
        # Skip a node that is out of reach. Take a leaf, or a node that lies wholly near the query,
        # as one run, and descend into any other.
        if nearest <= limit:
            if width > 1 and farthest > limit:
                node, width = 2 * node + 1, width >> 1
                continue
            leaf = (node + 1) * width - (len(edges) - 1)
            if count == 0 or spans[count - 1, 1] != edges[leaf]:
                spans[count, 0] = edges[leaf]
                count += 1
            spans[count - 1, 1] = edges[leaf + width]
        # Climb while this is a right child, and then go on to the next sibling.
        while node > 0 and node % 2 == 0:
            node, width = (node - 1) >> 1, width << 1
        if node == 0:
            return count
        node += 1


@kernel
def _split_level(tree: Tree, level: int, first: int, last: int) -> None:
    """Bound the nodes ``first`` to ``last`` of one level, and split each between its children.

    A node's points are partitioned in place, at their median along the longest side of its box.
    """
    width = (len(tree.edges) - 1) >> level
    for k in range(first, last):
        start, stop = tree.edges[k * width], tree.edges[(k + 1) * width]
        box = tree.boxes[(1 << level) - 1 + k]
        longest = 0
        for axis in range(3):
            low, high = np.inf, -np.inf
            for i in range(start, stop):
                low, high = min(low, tree.points[i, axis]), max(high, tree.points[i, axis])
            box[0, axis], box[1, axis] = low, high
            if high - low > box[1, longest] - box[0, longest]:
                longest = axis
        if width > 1:
            middle = tree.edges[k * width + width // 2]
            _select(tree.points, tree.order, longest, start, stop - 1, middle)


@kernel
def _select(points: Array, order: Array, axis: int, left: int, right: int, rank: int) -> None:
    """Partition the points from ``left`` to ``right`` inclusive, by Hoare's quickselect.

    Afterwards no point before the index ``rank`` has a larger coordinate on this ``axis`` than any
    point from ``rank`` on. ``order`` is permuted along with the points.
    """
    state = left + 1
    while left < right:
        state = (state * 1103515245 + 12345) & 0x7FFFFFFF  # lattices defeat a fixed pivot
        pivot = points[left + state % (right - left + 1), axis]
        i, j = left, right
        while i <= j:
            while points[i, axis] < pivot:
                i += 1
            while points[j, axis] > pivot:
                j -= 1
            if i <= j:
                for c in range(3):
                    points[i, c], points[j, c] = points[j, c], points[i, c]
                order[i], order[j] = order[j], order[i]
                i, j = i + 1, j - 1
        if j < rank:
            left = i
        if rank < i:
            right = j


@kernel
def _list_pairs(
    tree: Tree, reach: float, first: int, last: int, rows: Array, distance: Array
) -> int:
    """Count the pairs that start in these leaves, and store as many as there is room for.

    The leaves are those from ``first`` to ``last``, and the pairs are those within ``reach``.
    ``rows`` is (2, room), and gets each pair's two rows of the input, the lower one first.
    """
    points, spans, found = tree.points, span_buffer(tree), 0
    for leaf in range(first, last):
        low, high = leaf_box(tree, leaf)
        count = spans_near(tree, low, high, reach, spans)
        for i in range(tree.edges[leaf], tree.edges[leaf + 1]):
            x, y, z = points[i, 0], points[i, 1], points[i, 2]
            for s in range(count):
                for j in range(max(spans[s, 0], i + 1), spans[s, 1]):
                    squared = (points[j, 0] - x) ** 2 + (points[j, 1] - y) ** 2
                    squared += (points[j, 2] - z) ** 2
                    if squared <= reach * reach:
                        if found < len(distance):
                            rows[0, found] = min(tree.order[i], tree.order[j])
                            rows[1, found] = max(tree.order[i], tree.order[j])
                            distance[found] = np.sqrt(squared)
                        found += 1
    return found
