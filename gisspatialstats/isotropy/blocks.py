"""Square blocks that slide over a window, and sums of pairs within them."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.memory import require
from gisspatialstats.geo.window import Window

SLIDES = 4  # positions of a cut block, along each axis, that cover one point


class Blocks(NamedTuple):
    """Blocks of one ``side`` whose south-west corners are ``origin + step * (i, j)``.

    ``whole`` blocks lie inside the window and hold the pairs with both sites in them, as
    published. Otherwise blocks are cut by the window and hold the pairs whose midpoint they
    cover. Block (i, j) is number ``numbers[columns[i], rows[j]]``, or -1 if it is not used;
    the detour keeps the table small when the window's parts lie far apart.
    """

    origin: Array
    side: float
    step: float
    whole: bool
    columns: Array
    rows: Array
    numbers: Array

    @property
    def total(self) -> int:
        return int(self.numbers.max()) + 1

    def places(self) -> Array:
        """The (i, j) of each block that is used."""
        i, j = np.nonzero(self.numbers[1:, 1:] >= 0)
        return np.column_stack([np.flatnonzero(self.columns)[i], np.flatnonzero(self.rows)[j]])

    def covered(self) -> float:
        """Roughly, how many disjoint blocks would cover as much as these do."""
        return disjoint_blocks(self.numbers >= 0, np.full(2, self.side / self.step))


def disjoint_blocks(used: Array, span: Array) -> float:
    """The area under the marked blocks, which are ``span`` steps long each way, in blocks."""
    span = np.maximum(np.round(span), 1).astype(int)
    return float(ndimage.maximum_filter(np.pad(used, span.max()), span).sum() / span.prod())


def whole_blocks(window: Window, side: float, step: float) -> Blocks:
    """The blocks that fit inside the window."""
    corners = window.blocks(side, step)[0]
    origin = corners.min(axis=0) if len(corners) else np.zeros(2)
    places = np.round((corners - origin) / step).astype(np.intp)
    return Blocks(origin, side, step, True, *_numbered(places, 0))


def cut_blocks(window: Window, side: float, xy: Array, reach: float) -> Blocks:
    """The blocks that may cover the midpoint of a pair of these sites."""
    step = side / SLIDES
    margin = SLIDES + math.ceil(reach / (2 * step))
    # The odd fraction keeps sites with round coordinates off the blocks' edges.
    origin = np.array(window.bounds[:2]) - (margin + 1.4142) * step
    places = np.maximum((xy - origin) / step, margin).astype(np.intp)
    return Blocks(origin, side, step, False, *_numbered(places, margin))


def _numbered(places: Array, margin: int) -> tuple[Array, Array, Array]:
    """Number the blocks within ``margin`` steps of these places."""
    lines = []
    for along in places.T:
        length = along.max(initial=0) + margin + 1
        require(20 * length, "Laying out the blocks", "Use larger blocks.")
        used = np.zeros(length, bool)
        used[along] = True
        used = ndimage.maximum_filter1d(used, 2 * margin + 1)
        lines.append(np.cumsum(used) * used)
    columns, rows = lines
    shape = int(columns.max()) + 1, int(rows.max()) + 1
    require(20 * math.prod(shape), "Laying out the blocks", "Use larger blocks.")
    used = np.zeros(shape, bool)
    used[columns[places[:, 0]], rows[places[:, 1]]] = True
    used[1:, 1:] = ndimage.maximum_filter(used[1:, 1:], 2 * margin + 1)
    return columns, rows, np.where(used, np.cumsum(used).reshape(shape) - 1, -1)


@kernel
def add_to_blocks(
    blocks: Blocks, xy: Array, first: Array, second: Array, slot: Array, amounts: Array, sums: Array
) -> None:
    """Add each pair's row of ``amounts`` to ``sums[block, slot]``, in every block that holds it."""
    span, per_step = blocks.side / blocks.step, 1 / blocks.step
    limits = np.empty((2, 2), np.intp)
    for pair in range(len(first)):
        for axis in range(2):
            one = (xy[first[pair], axis] - blocks.origin[axis]) * per_step
            other = (xy[second[pair], axis] - blocks.origin[axis]) * per_step
            if blocks.whole:  # a site on a block's edge is inside, in any unit of length
                low, high = max(one, other) - span - 1e-9, min(one, other) + 1e-9
            else:
                high = (one + other) / 2
                low = high - span
            limits[axis, 0], limits[axis, 1] = max(math.floor(low) + 1, 0), math.floor(high) + 1
        for i in range(limits[0, 0], min(limits[0, 1], len(blocks.columns))):
            for j in range(limits[1, 0], min(limits[1, 1], len(blocks.rows))):
                block = blocks.numbers[blocks.columns[i], blocks.rows[j]]
                if block >= 0:
                    for column in range(amounts.shape[1]):
                        sums[block, slot[pair], column] += amounts[pair, column]
