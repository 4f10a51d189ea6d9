"""Squared differences between the cells of a lattice, summed over sliding blocks.

A lag is given as an offset, in whole rows and columns. For each offset, a summed-area table gives
the sum over any block in constant time. That suits a few lags in many blocks and replicates;
`pairs.lags` has the sums at every lag over a whole raster.

A large raster is read tile by tile. Each tile sums the pairs and the blocks whose top-left corner
it holds, and reads a margin of the adjacent tiles to complete them.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.threads import over_chunks
from gisspatialstats.isotropy.sites.blocks import disjoint_blocks
from gisspatialstats.isotropy.statistic import (
    LagEstimates,
    SubsquareSums,
    cut_block_covariance,
    whole_block_covariance,
)

Tile = tuple[slice, slice]

_MOST_BLOCKS = 700  # along one axis; more would cost memory and add nothing
# A tile reads a margin as wide as the blocks that it sums. So a large subsquare is summed in pieces
# of about this many cells each way, which are added up afterwards.
_PIECE = 128


class CellBlocks(NamedTuple):
    """Blocks that slide over a lattice.

    Along the rows and then the columns, ``size`` is a block's length in cells, ``step`` the
    distance between successive blocks, and ``starts`` the first cell of each. A ``whole`` block
    lies inside the lattice and holds the pairs with both cells in it, as published. Otherwise
    blocks may hang over the edge, and hold the pairs whose midpoint they cover.
    """

    size: tuple[int, ...]
    step: tuple[int, ...]
    starts: tuple[Array, ...]
    whole: bool

    @property
    def cover(self) -> float:
        """The number of blocks that cover any one cell."""
        return math.prod(self.size) / math.prod(self.step)


class CellSums(NamedTuple):
    """Sums of half squared differences, and numbers of pairs, over the lattice and by block."""

    totals: Array  # (replicates, offsets)
    pairs: Array  # (offsets,)
    sums: Array  # (replicates, block rows, block columns, offsets)
    counts: Array  # (block rows, block columns, offsets)


def sliding_blocks(shape: tuple[int, ...], size: tuple[int, ...], whole: bool) -> CellBlocks:
    """Place a block at every cell, or, once blocks are large, at every quarter of a block."""
    steps = tuple(max(side // 4, math.ceil(n / _MOST_BLOCKS)) for n, side in zip(shape, size))
    starts = tuple(
        np.arange(0, n - side + 1, step) if whole else np.arange(min(step - side, 0), n, step)
        for n, side, step in zip(shape, size, steps)
    )
    return CellBlocks(size, steps, starts, whole)


def pieces_and_blocks(
    shape: tuple[int, ...], size: tuple[int, ...], exact: bool = False
) -> tuple[CellBlocks, CellBlocks]:
    """Lay out disjoint pieces that tile the lattice, and cut blocks that are made of them.

    ``shape`` and ``size`` are the rows and columns of the lattice and of a block. Returns the
    layout of the pieces, and that of the blocks. Pieces add up to subsquares, and subsquares to
    blocks. A subsquare is one piece unless it is large. A block is about four subsquares each way,
    so ``size`` is rounded to fit. With ``exact``, it is three to six subsquares if that divides
    ``size`` exactly.
    """
    steps = sliding_blocks(shape, size, False).step
    if exact:
        steps = tuple(
            next(
                (side // k for k in (4, 5, 3, 6) if side % k == 0 and n * k <= _MOST_BLOCKS * side),
                step,
            )
            for n, side, step in zip(shape, size, steps)
        )
    least = (max(_PIECE, math.ceil(n / _MOST_BLOCKS)) for n in shape)
    pieces = tuple(step // max(step // side, 1) for step, side in zip(steps, least))
    steps = tuple(step - step % piece for step, piece in zip(steps, pieces))
    whole_steps = tuple(step * max(round(side / step), 1) for side, step in zip(size, steps))
    starts = tuple(np.arange(0, n, step) for n, step in zip(shape, pieces))
    before = tuple(np.arange(k - side, n, k) for n, side, k in zip(shape, whole_steps, steps))
    return CellBlocks(pieces, pieces, starts, False), CellBlocks(whole_steps, steps, before, False)


def sums_from_pieces(
    sums: CellSums, pieces: CellBlocks, blocks: CellBlocks
) -> tuple[CellSums, SubsquareSums]:
    """Add up one replicate's ``sums`` by piece, to give the sums by block and by subsquare."""
    both = np.concatenate([sums.sums, sums.counts[None]])
    for axis, (step, piece) in enumerate(zip(blocks.step, pieces.step), start=1):
        both = np.add.reduceat(both, np.arange(0, both.shape[axis], step // piece), axis)
    slides = tuple(side // step for side, step in zip(blocks.size, blocks.step))
    places = np.indices(both.shape[1:3]).reshape(2, -1).T
    parts, shares = both.reshape(2, len(places), -1) / sums.pairs
    # A moving sum over k subsquares along each axis gives the blocks, overhanging ones included.
    for axis, k in enumerate(slides, start=1):
        both = np.pad(both, [(0, (k - 1) * (each == axis)) for each in range(4)])
        both = ndimage.convolve1d(both, np.ones(k), axis, mode="constant", origin=-(k // 2))
    return sums._replace(sums=both[:1], counts=both[1]), SubsquareSums.of(
        places, parts, shares, slides
    )


def margin_of(tile: Tile, shape: tuple[int, ...], offsets: Array, blocks: CellBlocks) -> Tile:
    """The tile with its margin: all the cells that `cell_sums` needs for it."""
    rows, cols = (
        slice(max(part.start - reach, 0), min(part.stop + side + reach, n))
        for part, n, side, reach in zip(tile, shape, blocks.size, np.abs(offsets).max(axis=0))
    )
    return rows, cols


def cell_sums(
    fields: Array, read: Tile, tile: Tile, offsets: Array, blocks: CellBlocks
) -> CellSums:
    """The sums for one ``tile``, at each of the (offsets, 2) lags in rows and columns.

    ``fields`` is (replicates, rows, columns), and covers the cells ``read``: the tile with its
    margin. Every replicate has NaN in the same cells.
    """

    def one_step(offset: Array) -> tuple[Array, ...]:
        (rows, top, bottom), (cols, left, right) = (
            _edges(read[axis], tile[axis], abs(offset[axis]), blocks, axis) for axis in (0, 1)
        )
        table = np.empty((len(rows), len(cols), len(fields) + 1))
        _summed_areas(fields, offset[0], offset[1], rows, cols, table)
        strips = table[bottom] - table[top]
        boxes = np.moveaxis(strips[:, right] - strips[:, left], 2, 0)
        # Box (0, 0) is the tile and the rest are its blocks. The last layer counts the pairs.
        return boxes[:-1, 0, 0], boxes[-1, 0, 0], boxes[:-1, 1:, 1:], boxes[-1, 1:, 1:]

    parts = over_chunks(
        lambda start, stop: [one_step(offset) for offset in offsets[start:stop]],
        len(offsets),
        smallest=1 if fields.size > 200_000 else len(offsets),
    )
    steps = [step for part in parts for step in part]
    return CellSums(*(np.stack(field, axis=-1) for field in zip(*steps)))


def join_tiles(tiles: list[Tile], parts: list[CellSums]) -> CellSums:
    """Put together the sums of tiles that are listed row by row."""
    width = sum(rows == tiles[0][0] for rows, _ in tiles)
    bands = [parts[start : start + width] for start in range(0, len(parts), width)]
    return CellSums(
        np.sum([part.totals for part in parts], axis=0),
        np.sum([part.pairs for part in parts], axis=0),
        np.concatenate([np.concatenate([p.sums for p in band], axis=2) for band in bands], axis=1),
        np.concatenate([np.concatenate([p.counts for p in band], axis=1) for band in bands]),
    )


def usable_blocks(counts: Array, offsets: Array, blocks: CellBlocks) -> Array:
    """A (block rows, block columns) mask of the blocks that are used in the covariance.

    A cut block needs only to hold a pair. A whole block must have no missing cell, but where
    scattered gaps leave few of those, it needs only half of its pairs at every offset.
    """
    if not blocks.whole:
        return np.asarray(counts.any(axis=2))
    filled = (counts / np.prod(blocks.size - np.abs(offsets), axis=1)).min(axis=2)
    complete, half = filled == 1, filled >= 0.5
    return complete if 3 * complete.sum() >= half.sum() else half


def covered_blocks(used: Array, blocks: CellBlocks) -> float:
    """The area that the ``used`` blocks cover together, over the area of one block."""
    return disjoint_blocks(used, np.divide(blocks.size, blocks.step))


def semivariances(sums: CellSums, used: Array, blocks: CellBlocks) -> LagEstimates:
    """The sample semivariogram at each offset, and its covariance by subsampling.

    The semivariance is the mean of half the squared differences of the pairs. ``used`` masks the
    blocks that enter the covariance, which is `cut_block_covariance` or `whole_block_covariance`.
    With whole blocks this is the estimator of Guan (2003, Section 2.4.2), except that it is scaled
    by the number of pairs in the whole lattice and not by its area. The divisor that allows for the
    blocks' overlap, k', which the paper finds by simulation, is computed exactly.
    """
    values = sums.totals / sums.pairs
    in_blocks, counts = sums.sums[:, used], sums.counts[used]
    if blocks.whole:
        means = in_blocks / counts
        deviations = (means - means.mean(axis=1, keepdims=True)) * np.sqrt(counts / sums.pairs)
        covariance = whole_block_covariance(deviations, _mean_overlap(used, blocks))
        return LagEstimates(values, covariance, sums.pairs, covered_blocks(used, blocks))
    shares = (counts / sums.pairs)[None]
    covariance, effective_blocks = cut_block_covariance(
        in_blocks / sums.pairs, values, shares, blocks.cover
    )
    return LagEstimates(values, covariance, sums.pairs, effective_blocks)


def _mean_overlap(used: Array, blocks: CellBlocks) -> float:
    """The share of its cells that one block has in common with another, on average."""
    shared = used.astype(float)
    for axis, (side, step) in enumerate(zip(blocks.size, blocks.step)):
        apart = step * np.arange(-(side // step), side // step + 1)
        shared = ndimage.convolve1d(shared, 1 - np.abs(apart) / side, axis, mode="constant")
    return float(shared[used].mean() / used.sum())


def _edges(
    read: slice, own: slice, reach: int, blocks: CellBlocks, axis: int
) -> tuple[Array, Array, Array]:
    """Along one axis, the bounds of the ranges over which pairs are summed.

    A pair's position is the top-left corner of its two cells, which are ``reach`` apart on this
    axis. The first range is the tile's ``own``, and the others are those of its blocks. Returns the
    distinct bounds, counted from the start of ``read``, and the index among them of each range's
    start and of its stop.
    """
    starts, side = blocks.starts[axis], blocks.size[axis]
    corners = np.maximum(starts, 0)
    starts = starts[(corners >= own.start) & (corners < own.stop)]
    if blocks.whole:
        side -= reach
    else:
        starts = starts - reach // 2
    ranges = np.concatenate([[own.start], starts, [own.stop], starts + side]) - read.start
    last = max(read.stop - read.start - reach, 0)
    edges, index = np.unique(np.clip(ranges, 0, last), return_inverse=True)
    return edges, index[: len(starts) + 1], index[len(starts) + 1 :]


@kernel
def _summed_areas(
    fields: Array, down: int, across: int, rows: Array, cols: Array, table: Array
) -> None:
    """Fill a summed-area table for the pairs of cells that are (``down``, ``across``) apart.

    ``table[r, c, k]`` sums half the squared differences in replicate k, over the pairs above
    ``rows[r]`` and left of ``cols[c]``. ``table[r, c, -1]`` counts those pairs.
    """
    width, first = cols[-1], max(-across, 0)
    for field in range(len(fields)):
        sums, counts, row = np.zeros(width), np.zeros(width), 0
        for r in range(len(rows)):
            while row < rows[r]:
                upper = fields[field, row, first:]
                lower = fields[field, row + down, first + across :]
                for c in range(width):
                    difference = upper[c] - lower[c]
                    present = not np.isnan(difference)
                    sums[c] += difference * difference if present else 0.0
                    counts[c] += 1.0 if present else 0.0
                row += 1
            total, count, col = 0.0, 0.0, 0
            for c in range(len(cols)):
                while col < cols[c]:
                    total, count, col = total + sums[col], count + counts[col], col + 1
                table[r, c, field], table[r, c, -1] = total / 2, count
