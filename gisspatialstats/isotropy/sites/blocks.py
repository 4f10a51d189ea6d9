"""Blocks that slide over a window, and sums of pairs within them.

They subsample a window of any shape. `covariance.estimator.bootstrap` says why its blocks differ.
"""

import math
from typing import NamedTuple

import numpy as np
import shapely
from scipy import ndimage

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.memory import require
from gisspatialstats.geo.study_area.window import Window
from gisspatialstats.isotropy.block_orientation import block_axes
from gisspatialstats.isotropy.statistic import SubsquareSums

SLIDES = 4  # subsquares along each side of a cut block


class SlidingBlocks(NamedTuple):
    """Blocks of one ``side``, of which block (i, j) has a corner at ``origin + step * (i, j)``.

    Positions are measured along ``axes``. ``whole`` blocks lie inside the window and hold the pairs
    with both sites in them, as published. Otherwise blocks are cut by the window and hold the pairs
    whose midpoint they cover.

    The sums of block (i, j) are in row ``numbers[columns[i], rows[j]]``, which is -1 for a block
    that is not used. ``columns`` and ``rows`` send every unused line to 0, which keeps the table
    small when the window's parts lie far apart.
    """

    axes: Array  # rows: the sides of a block of unit area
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

    def along_axes(self, xy: Array) -> Array:
        """Express positions or offsets along the blocks' axes, in which blocks are square."""
        return xy if (self.axes == np.eye(2)).all() else xy @ np.linalg.inv(self.axes)

    def places(self) -> Array:
        """The (i, j) of each block that is used."""
        i, j = np.nonzero(self.numbers[1:, 1:] >= 0)
        return np.column_stack([np.flatnonzero(self.columns)[i], np.flatnonzero(self.rows)[j]])

    def squares(self, sums: Array, shares: Array) -> SubsquareSums:
        """Describe the subsquares, from the (blocks, lags) sums that `add_pairs` leaves.

        Until `sum_subsquares` is applied, a block's row holds the sums of its first subsquare only.
        """
        return SubsquareSums.of(self.places(), sums, shares, (SLIDES, SLIDES))

    def sum_subsquares(self, sums: Array) -> Array:
        """Add up the subsquares' sums from `add_pairs` to those of cut blocks, in place.

        The sums of whole blocks are complete already.
        """
        if not self.whole:
            for numbers in (self.numbers, np.ascontiguousarray(self.numbers.T)):
                _slide(numbers, sums.reshape(len(sums), -1))
        return sums

    def covered(self) -> float:
        """The area that the blocks cover together, over the area of one block."""
        return disjoint_blocks(self.numbers >= 0, np.full(2, self.side / self.step))


def disjoint_blocks(used: Array, span: Array) -> float:
    """The area that the ``used`` blocks cover together, over the area of one block.

    ``used`` is a mask on the grid of the blocks' corners, and a block is ``span`` steps each way.
    """
    span = np.maximum(np.round(span), 1).astype(int)
    return float(ndimage.maximum_filter(np.pad(used, span.max()), span).sum() / span.prod())


def whole_blocks(window: Window, side: float, step: float) -> SlidingBlocks:
    """The blocks that fit inside the window."""
    axes = block_axes(window)
    squared_up = shapely.transform(window.shape, lambda xy: xy @ np.linalg.inv(axes))
    corners = Window(squared_up).blocks(side, step)
    origin = corners.min(axis=0) if len(corners) else np.zeros(2)
    places = np.round((corners - origin) / step).astype(np.intp)
    return SlidingBlocks(axes, origin, side, step, True, *_numbered(places, 0))


def cut_blocks(window: Window, side: float, xy: Array, reach: float) -> SlidingBlocks:
    """The cut blocks that may hold the midpoint of a pair of sites that are within ``reach``."""
    step = side / SLIDES
    margin = SLIDES + math.ceil(reach / (2 * step))
    # The odd fraction keeps sites with round coordinates off the blocks' edges.
    origin = np.array(window.bounds[:2]) - (margin + 1.4142) * step
    places = np.maximum((xy - origin) / step, margin).astype(np.intp)
    return SlidingBlocks(np.eye(2), origin, side, step, False, *_numbered(places, margin))


def _numbered(places: Array, margin: int) -> tuple[Array, Array, Array]:
    """The ``columns``, ``rows`` and ``numbers`` of the blocks within ``margin`` of these (i, j).

    See `SlidingBlocks` for the three. Lines that are used are numbered from 1, and blocks that are
    used from 0, in ascending order of (i, j).
    """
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
def add_pairs(
    blocks: SlidingBlocks,
    xy: Array,
    first: Array,
    second: Array,
    slot: Array,
    amounts: Array,
    sums: Array,
) -> None:
    """Add each pair's row of ``amounts`` to ``sums[block, slot[pair]]``.

    ``first`` and ``second`` index the pairs' sites in ``xy``, which is measured along the blocks'
    axes. ``sums`` is (blocks, slots, columns), where a slot stands for a lag. A pair is added to
    every whole block that holds it. With cut blocks it is added only to the subsquare that holds
    its midpoint, and `SlidingBlocks.sum_subsquares` then completes the blocks.
    """
    west, south, per_step = blocks.origin[0], blocks.origin[1], 1 / blocks.step
    columns, rows, numbers = blocks.columns, blocks.rows, blocks.numbers
    for pair in range(len(first)):
        x, y = (xy[first[pair], 0] - west) * per_step, (xy[first[pair], 1] - south) * per_step
        u, v = (xy[second[pair], 0] - west) * per_step, (xy[second[pair], 1] - south) * per_step
        if blocks.whole:
            left, right = _holding(x, u, blocks.side * per_step)
            bottom, top = _holding(y, v, blocks.side * per_step)
        else:
            left, bottom = max(int((x + u) / 2), 0), max(int((y + v) / 2), 0)
            right, top = left + 1, bottom + 1
        for i in range(left, min(right, len(columns))):
            for j in range(bottom, min(top, len(rows))):
                block = numbers[columns[i], rows[j]]
                if block >= 0:
                    for column in range(amounts.shape[1]):
                        sums[block, slot[pair], column] += amounts[pair, column]


@kernel(inline="always")
def _holding(one: float, other: float, span: float) -> tuple[int, int]:
    """Along one axis, the start and stop of the blocks, ``span`` long, that hold both positions.

    Positions are in steps. One on a block's edge counts as inside, whatever the rounding error.
    """
    first = math.floor(max(one, other) - span - 1e-9) + 1
    return max(first, 0), math.floor(min(one, other) + 1e-9) + 1


@kernel
def _slide(numbers: Array, sums: Array) -> None:
    """Add to each block's row of ``sums`` the next `SLIDES` - 1 rows along the first axis."""
    for i in range(1, len(numbers)):
        for j in range(numbers.shape[1]):
            for ahead in range(i + 1, min(i + SLIDES, len(numbers))):
                if numbers[i, j] >= 0 and numbers[ahead, j] >= 0:
                    block, later = sums[numbers[i, j]], sums[numbers[ahead, j]]
                    for column in range(len(block)):
                        block[column] += later[column]
