"""Sums of squared differences over all close pairs of sites, by distance and direction.

Pairs are taken a block at a time through three short loops, which compute their distances, find
their bins and add them up. Kept apart, the first two vectorise; as one loop they would run at half
the speed. A ``block`` is (start, stop, other start, other stop): it pairs each site of the first
range with every later site of the second.
"""

from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.threads import over_chunks
from gisspatialstats.pairs.tree import Tree, build_tree, leaf_box, span_buffer, spans_near

_LEAF = 32
_RUN = 64  # A block pairs one leaf with this many other sites.
_FEW = 8  # Up to this many edges, comparing with each is quicker than looking up.


class _Bins(NamedTuple):
    """A look-up table for the bin of a number x, which is the first edge at or above it.

    ``guess[int(x * density)]`` is that bin or one slightly before it, from which a short scan
    finishes.
    """

    edges: Array
    guess: Array
    density: float  # entries of ``guess`` per unit


def difference_sums(
    coords: Array, values: Array, edges: Array, bearings: Array | None = None, radius: float = 0.0
) -> Array:
    """Sum over each pair of sites once, in a table of shape (distance bins, sectors, 4).

    Row k is for ``edges[k - 1] < distance <= edges[k]``, so the first row holds the pairs no
    farther apart than the first edge. The ascending ``bearings``, from 0 to 180 degrees clockwise
    from north, are the boundaries between the sectors. With y half a pair's squared difference, the
    four sums are of 1, the distance, y and y^2. On a sphere of this ``radius``, distances are arcs
    and bearings are taken at each pair's midpoint.
    """
    tree = build_tree(coords, _LEAF)
    columns = np.ascontiguousarray(np.vstack([tree.points.T, np.asarray(values)[tree.order]]))
    angles = np.radians(np.zeros(0) if bearings is None else bearings)
    pseudo_angles = 1 - np.cos(angles) / (np.abs(np.cos(angles)) + np.sin(angles))
    rings, sectors = _bins(edges, edges[-1]), _bins(pseudo_angles, 2.0)
    reach = 2 * radius * np.sin(min(edges[-1] / radius, np.pi) / 2) if radius else edges[-1]
    shape = (len(edges) + 1, len(pseudo_angles) + 1)

    def work(first: int, last: int) -> Array:
        table = np.zeros((shape[0] * shape[1], 4))
        _sum_leaves(tree, columns, float(reach), float(radius), rings, sectors, first, last, table)
        return table.reshape(*shape, 4)[:-1]

    label = "Summing pairs of sites" if len(coords) > 20_000 else None
    most = int(np.clip(2e6 / (shape[0] * shape[1]), 4, 64))
    return np.sum(over_chunks(work, tree.leaves, label, smallest=16, most=most), axis=0)


def _bins(edges: Array, top: float) -> _Bins:
    size = int(np.clip(64 * len(edges), 1024, 16_384))
    guess = np.searchsorted(edges, (np.arange(size + 2) - 1e-6) * top / size)
    return _Bins(np.append(edges, np.inf), guess.astype(np.uint32), float(size / top))


@kernel
def _sum_leaves(
    tree: Tree,
    columns: Array,
    reach: float,
    radius: float,
    rings: _Bins,
    sectors: _Bins,
    first: int,
    last: int,
    table: Array,
) -> None:
    """Add the pairs that start in the leaves from ``first`` to ``last`` to the ``table``.

    ``columns`` has the rows x, y, z and value. ``reach`` is the longest straight-line distance, and
    ``radius`` is the sphere's, or zero in the plane. The table has a row, called a cell, for each
    combination of a bin of distance (``rings``) and a sector.
    """
    spans, cells = span_buffer(tree), np.zeros(_LEAF * _RUN, np.int64)
    distances, squares, pseudo_angles = (
        np.zeros(len(cells)),
        np.zeros(len(cells)),
        np.zeros(len(cells)),
    )
    for leaf in range(first, last):
        low, high = leaf_box(tree, leaf)
        for s in range(spans_near(tree, low, high, reach, spans)):
            for start in range(max(spans[s, 0], tree.edges[leaf]), spans[s, 1], _RUN):
                block = (
                    tree.edges[leaf],
                    tree.edges[leaf + 1],
                    start,
                    min(start + _RUN, spans[s, 1]),
                )
                count = _fill_distances(columns, block, radius, distances, squares, cells)
                lowest, highest = _classify(distances, count, rings, len(sectors.edges), cells)
                if len(sectors.edges) > 1:
                    _fill_pseudo_angles(columns, block, radius, pseudo_angles)
                    below, above = _classify(pseudo_angles, count, sectors, 1, cells)
                    lowest, highest = lowest + below, highest + above
                _add(distances, squares, cells, count, lowest, highest, table)


@kernel
def _fill_distances(
    columns: Array, block: tuple, radius: float, distances: Array, squares: Array, cells: Array
) -> int:
    """Fill in each pair's distance and half squared difference, and return the number of pairs.

    ``columns`` has the rows x, y, z and value. With a positive ``radius``, distances are arcs on
    that sphere. Each pair's entry of ``cells``, its row in the table of sums, is reset to zero for
    `_classify` to add to.
    """
    count = 0
    for i in range(block[0], block[1]):
        x, y, z, value = columns[0, i], columns[1, i], columns[2, i], columns[3, i]
        start = max(block[2], i + 1)
        for step in range(block[3] - start):
            # Unsigned, so that no test for a negative index is compiled.
            j, k = np.uint64(start + step), np.uint64(count + step)
            distances[k] = np.sqrt(
                (columns[0, j] - x) ** 2 + (columns[1, j] - y) ** 2 + (columns[2, j] - z) ** 2
            )
            squares[k] = 0.5 * (columns[3, j] - value) ** 2
        count += max(block[3] - start, 0)
    for pair in range(count):
        cells[pair] = 0
    if radius > 0:
        for pair in range(count):
            distances[pair] = 2 * radius * np.arcsin(min(distances[pair] / (2 * radius), 1.0))
    return count


@kernel
def _fill_pseudo_angles(columns: Array, block: tuple, radius: float, pseudo_angles: Array) -> None:
    """Fill in each pair's pseudo-angle, which rises from 0 to 2 as its bearing does to 180°.

    It is 1 - north / (|east| + |north|) for the lag that points east, which needs no arctangent.
    ``columns`` starts with the rows x, y and z. On a sphere, whose ``radius`` is positive, east and
    north are taken at the pair's midpoint, up to a common factor.
    """
    count = 0
    for i in range(block[0], block[1]):
        x, y, z = columns[0, i], columns[1, i], columns[2, i]
        start = max(block[2], i + 1)
        for step in range(block[3] - start):
            j, k = np.uint64(start + step), np.uint64(count + step)
            east, north = columns[0, j] - x, columns[1, j] - y
            if radius > 0:
                mid_x, mid_y, mid_z = columns[0, j] + x, columns[1, j] + y, columns[2, j] + z
                east = mid_x * north - mid_y * east
                north = (columns[2, j] - z) * np.sqrt(mid_x**2 + mid_y**2 + mid_z**2)
            pseudo_angles[k] = 1 - (north if east >= 0 else -north) / (
                abs(east) + abs(north) + 1e-300
            )
        count += max(block[3] - start, 0)


@kernel
def _classify(numbers: Array, count: int, bins: _Bins, stride: int, cells: Array) -> tuple:
    """Add ``stride`` times the bin of each of the first ``count`` numbers to its pair's cell.

    Returns the least and the greatest amount that was added.
    """
    edges, guess, density = bins
    # Non-negative floats are in the same order as their bits, and integer extremes vectorise.
    bits = numbers.view(np.int64)
    least, most = bits[0], bits[0]
    for k in range(count):
        least, most = min(least, bits[k]), max(most, bits[k])
    first, last = 0, 0
    for edge in edges.view(np.int64):
        first, last = first + (edge < least), last + (edge < most)
    if last - first <= _FEW:
        for k in range(count):
            cells[k] += first * stride
        for edge in edges[first:last]:
            for k in range(count):
                cells[k] += stride if numbers[k] > edge else 0
    else:
        for k in range(count):
            index = np.uint64(guess[np.uint64(int(min(numbers[k] * density, len(guess) - 1.0)))])
            while numbers[k] > edges[index]:
                index += np.uint64(1)
            cells[k] += np.int64(index) * stride
    return first * stride, last * stride


@kernel(fastmath=True)
def _add(
    distances: Array, squares: Array, cells: Array, count: int, low: int, high: int, table: Array
) -> None:
    """Add each pair's four sums to its cell's row of the table; cells run from low to high.

    The sums are of 1, the distance, y and y^2, where ``squares`` holds each pair's half squared
    difference y. Only the first ``count`` pairs are used. If the cells are few, each is summed in a
    pass of its own, which vectorises.
    """
    if high - low > 2 * _FEW:
        for k in range(count):
            row = np.uint64(cells[k])
            table[row, 0] += 1.0
            table[row, 1] += distances[k]
            table[row, 2] += squares[k]
            table[row, 3] += squares[k] ** 2
        return
    present = 0  # one bit for each cell that occurs
    for k in range(count):
        present |= 1 << (cells[k] - low)
    for cell in range(low, high + 1):
        if present >> (cell - low) & 1:
            pairs = distance = square = fourth = 0.0
            for k in range(count):
                inside = 1.0 if cells[k] == cell else 0.0
                pairs += inside
                distance += inside * distances[k]
                square += inside * squares[k]
                fourth += inside * squares[k] ** 2
            table[cell, 0] += pairs
            table[cell, 1] += distance
            table[cell, 2] += square
            table[cell, 3] += fourth
