"""Fewer vertices for a map, with no gap between neighbours.

Each rule looks only at a vertex and the two beside it, and gives the same answer in either
direction, so the areas on both sides of a border keep the same vertices.
"""

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.geo.shapes import Rings

_MOST_VERTICES = 400_000  # about 2.5 MB of SVG
_MOST_AN_AREA = 20  # if that allows more


def thinned(rings: Rings, is_largest: Array) -> Rings:
    """Round the vertices to whole units, and drop detail if there are too many.

    Islets and holes that shrink to nothing go, but every area keeps its largest ring, which
    ``is_largest`` marks among the rings.
    """
    rings = rings._replace(xy=np.rint(rings.xy).astype(np.int64))
    rings = _with_vertices(rings, np.diff(packed(rings.xy), prepend=-1) != 0, is_largest)
    most = max(_MOST_VERTICES, _MOST_AN_AREA * int(is_largest.sum()))
    if len(rings.xy) <= most:
        return rings
    return _with_vertices(rings, _vertices_to_keep(rings, most, is_largest), is_largest)


def packed(xy: Array) -> Array:
    """Give each position of under 2**15 units one integer."""
    return xy[:, 0] << 15 | xy[:, 1]


def _vertices_to_keep(rings: Rings, most: int, is_largest: Array) -> Array:
    """Mark the vertices to keep, so that about ``most`` remain.

    Kept are the junctions of borders, both ends of long edges, and one end of each edge that
    crosses a line of a coarse grid. The grid's step is the least power of 2 that leaves few enough.
    An edge crosses one of its lines exactly when the XOR of its ends' coordinates is at least the
    step. ``is_largest`` marks each area's largest ring, which keeps about a third of its vertices
    if it would otherwise be left with under three.
    """
    (x, y), key = rings.xy.T, packed(rings.xy)
    is_last = np.diff(rings.ring, append=-1) != 0
    changed = ((x[1:] ^ x[:-1]) | (y[1:] ^ y[:-1])) * ~is_last[:-1]
    room = most - 7 * is_largest.sum()  # an area has about six junctions, and repeats one vertex
    step = next((s for s in 2 ** np.arange(1, 9) if np.count_nonzero(changed >= s) <= room), 512)
    is_long = (np.maximum(np.abs(np.diff(x)), np.abs(np.diff(y))) > step) & ~is_last[:-1]
    rises, crosses = key[1:] > key[:-1], changed >= step
    kept = is_last | np.append(is_long | (crosses & rises), False)
    kept[1:] |= is_long | (crosses & ~rises)
    is_small = np.bincount(rings.ring[kept], minlength=len(is_largest)) < 3
    # Choosing by the coordinates, and not by the order, picks the same vertices in a neighbour's
    # ring.
    kept |= (is_small & is_largest)[rings.ring] & (key % 3 == 0)

    # Three areas meet at a vertex whose copies have different neighbours. Every copy of a vertex
    # is kept if one is, so that both sides of a border agree.
    ranked = np.sort(key << 32 | np.arange(len(key)))  # several times quicker than argsort
    order = ranked & (2**32 - 1)
    beside = (np.roll(key, 1) + np.roll(key, -1))[order]
    is_same = np.diff(ranked >> 32, prepend=-1) == 0
    place = np.cumsum(~is_same)
    is_wanted = np.zeros(len(key) + 1, bool)
    is_wanted[place[kept[order] | (is_same & (beside != np.roll(beside, 1)))]] = True
    kept[order] = is_wanted[place]
    return kept


def _with_vertices(rings: Rings, kept: Array, is_largest: Array) -> Rings:
    """Keep these vertices and each ring's first. Drop the lesser rings that then have no area."""
    kept = kept | (np.diff(rings.ring, prepend=-1) != 0)
    kept &= ((np.bincount(rings.ring[kept], minlength=len(is_largest)) > 3) | is_largest)[
        rings.ring
    ]
    return rings._replace(xy=rings.xy.compress(kept, axis=0), ring=rings.ring[kept])
