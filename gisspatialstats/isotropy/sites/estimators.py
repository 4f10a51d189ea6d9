"""Kernel estimates at the lags, for sites off a lattice, with covariances by subsampling."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.memory import require
from gisspatialstats.geo.rounding.nodes import Rounding
from gisspatialstats.geo.study_area.window import Window
from gisspatialstats.isotropy.lags import LagContrasts
from gisspatialstats.isotropy.sites.blocks import SLIDES, SlidingBlocks, add_pairs, cut_blocks
from gisspatialstats.isotropy.sites.discs import DiscPairs, Discs
from gisspatialstats.isotropy.sites.rounded import RoundedKernel
from gisspatialstats.isotropy.statistic import (
    LagEstimates,
    cut_block_covariance,
    whole_block_covariance,
)
from gisspatialstats.pairs.tree import build_tree

# For a batch of pairs, this returns each pair's slot, its row of amounts for the totals, and its
# row for the blocks' sums. The slot is the index of its lag or, if several patterns are summed at
# once, pattern * lags + lag.
Terms = Callable[[DiscPairs], tuple[Array, Array, Array]]

_NODES = 16  # steps in the table of overlaps, from no shift to the longest
_RINGS = 48  # the most rings of distance within a disc
_PER_RING = 25  # pairs that the sparsest direction should have in a ring, by judgement


class EdgeWeights(NamedTuple):
    """The translation edge correction 1 / |W and (W + t)|, for window W and a pair's offset t.

    The denominator is the area that the window shares with its copy shifted by t. The correction is
    interpolated in a table, and the overlap is taken to be at least 1% of the window.
    """

    table: Array  # by the east and the north offset, each from -reach to reach
    reach: float

    @classmethod
    def of(cls, window: Window, reach: float) -> "EdgeWeights":
        nodes = np.linspace(-reach, reach, 2 * _NODES + 1)
        half = window.overlap(np.stack(np.meshgrid(nodes, nodes[_NODES:], indexing="ij"), axis=-1))
        areas = np.hstack([half[::-1, :0:-1], half])
        return cls(1 / np.maximum(areas, 0.01 * window.area), reach)

    def __call__(self, pairs: DiscPairs) -> Array:
        return _interpolate(self.table, _NODES / self.reach, pairs.east, pairs.north)


def published_sums(
    discs: Discs, window: Window, blocks: SlidingBlocks, fields: Array | None = None
) -> LagEstimates:
    """Guan's (2003) kernel estimator, with the covariance of Sections 2.4.2 and 3.4.1.

    At each lag, with bandwidth h and window W, it is the sum over the pairs whose offset t is in
    the disc of

        y / (pi h^2 |W and (W + t)|).

    Here |W and (W + t)| is the area that the window shares with its copy shifted by t. Without
    ``fields``, y = 1 and this is the second-order intensity (Section 3.2.1). With (sites,
    replicates) ``fields`` in the tree's order, y is half the pair's squared difference. It is then
    the semivariogram times the sites' second-order intensity (eq. 4.2).
    """
    edge, disc = EdgeWeights.of(window, discs.reach), math.pi * discs.bandwidth**2

    def terms(pairs: DiscPairs) -> tuple[Array, Array, Array]:
        amounts = np.ones((1, 1)) if fields is None else _half_squares(fields, pairs)
        # The area that a block shares with its copy shifted by the pair's offset.
        block_overlap = np.ones(len(pairs.lag))
        for east, north in np.linalg.inv(blocks.axes).T:
            block_overlap *= blocks.side - np.abs(east * pairs.east + north * pairs.north)
        # A block's estimate divides by that area. Its deviation is then scaled by sqrt(that area /
        # |W|), to the size of the whole window.
        in_block = 1 / np.sqrt(np.maximum(block_overlap, 1e-6 * blocks.side**2) * window.area)
        return pairs.lag, amounts * edge(pairs)[:, None], amounts * in_block[:, None]

    width = 1 if fields is None else fields.shape[1]
    pairs, totals, sums = _sum_terms(
        discs, discs.tree.points, blocks, (len(discs.lags), width), terms
    )
    sums = blocks.sum_subsquares(sums)
    deviations = (sums - sums.mean(axis=0)).transpose(2, 0, 1) / disc
    covariance = whole_block_covariance(deviations, blocks.side**2 / window.area)
    return LagEstimates(totals.T / disc, covariance, pairs, blocks.covered())


@dataclass(frozen=True)
class MatchedSemivariogram:
    """A semivariogram that gives every direction the same distribution of distances.

    At each lag it is a weighted mean of half the squared differences of the pairs in the disc. A
    mean, unlike the paper's sum over a constant, keeps directional sampling from passing for
    anisotropy.

    Directions could still differ merely in how far apart their pairs are. So each disc is cut into
    rings by the pairs' distance, and a ring gets the same total weight in every direction. That
    weight is the harmonic mean of the ring's numbers of pairs in the directions (Mantel and
    Haenszel 1959), divided by its distance because longer pairs vary more.
    """

    discs: Discs
    weights: Array  # (lags, rings): the weight of one pair, from `ring_weights`
    blocks: SlidingBlocks

    def __call__(self, fields: Array) -> LagEstimates:
        """Estimate the semivariogram and its covariance, from (replicates, sites) values.

        A lag's ``pairs`` is the effective number 1 / sum(w^2), for pair weights w that sum to one.
        """
        fields = np.ascontiguousarray(fields.T[self.discs.tree.order])

        def terms(pairs: DiscPairs) -> tuple[Array, Array, Array]:
            weight = self.weights[pairs.lag, _rings(self.discs, pairs)][:, None]
            # With weight w, the columns are w y for each replicate, then w^2, then w.
            amounts = np.hstack([_half_squares(fields, pairs), weight, np.ones_like(weight)])
            amounts *= weight
            return pairs.lag, amounts, amounts

        shape = len(self.weights), fields.shape[1] + 2
        _, totals, sums = _sum_terms(self.discs, self.discs.tree.points, self.blocks, shape, terms)
        squares = self.blocks.squares(sums[:, :, 0], sums[:, :, -1])
        sums = self.blocks.sum_subsquares(sums)
        sums, values = sums[sums[:, :, -1].any(axis=1)].transpose(2, 0, 1), totals.T[:-2]
        covariance, effective_blocks = cut_block_covariance(sums[:-2], values, sums[-1:], SLIDES**2)
        effective_pairs = np.round(totals[:, -1] / np.maximum(totals[:, -2], 1e-300))
        return LagEstimates(values, covariance, effective_pairs, effective_blocks, squares)


def ring_weights(discs: Discs, comparison: LagContrasts) -> Array:
    """The (lags, rings) weight of a pair in `MatchedSemivariogram`; each lag's pairs sum to one.

    Adjacent rings are merged until the sparsest direction has about `_PER_RING` pairs in each. A
    ring that is empty in one direction gets no weight in any.
    """
    size = len(discs.lags) * _RINGS
    counts = discs.total(lambda p: np.bincount(p.lag * _RINGS + _rings(discs, p), minlength=size))
    counts = counts.reshape(-1, _RINGS)
    enough = counts.sum(axis=1).min() / _PER_RING
    rings = max(k for k in range(1, _RINGS + 1) if _RINGS % k == 0 and k <= max(enough, 1))
    counts = counts.reshape(len(counts), rings, -1).sum(axis=2)
    # Whether the ring holds pairs in every direction of this length.
    shared = comparison.averaging @ (counts == 0) == 0
    counts = np.maximum(counts, 1)
    weights = shared / (comparison.averaging @ (1 / counts))
    # The distance of each ring's middle, less the lag's length.
    beyond = (2 * np.arange(rings) + 1 - rings) * discs.bandwidth / rings
    weights /= np.maximum(1 + beyond / comparison.lengths[:, None], 0.3)
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    return np.repeat(weights / counts, _RINGS // rings, axis=1)


@dataclass
class PairIntensity:
    """The second-order intensity (Guan 2003, Section 3.2.1), with a covariance from cut blocks.

    A block's expected share of the pairs is taken to be its observed share, averaged over the lags
    of one length. The number of points in a block, which varies most, then adds nothing to the
    variance of a contrast. For rounded coordinates, a `RoundedKernel` takes the disc's place.
    """

    window: Window
    comparison: LagContrasts
    bandwidth: float
    rounding: Rounding | None = None

    def __post_init__(self) -> None:
        self.kernel = RoundedKernel.of(self.rounding, self.bandwidth) if self.rounding else None
        self.radius = self.kernel.radius if self.kernel else self.bandwidth
        self.edge = EdgeWeights.of(self.window, self.comparison.lengths.max() + self.radius)

    def __call__(self, side: float, patterns: list[Array]) -> LagEstimates:
        """Estimate for each pattern, with a covariance from cut blocks of this ``side``.

        Each of the ``patterns`` is an (n, 2) array of points, and gives one replicate. At each lag
        the estimate is the sum, over the pairs in its disc, of the `EdgeWeights` over the disc's
        area. The numbers of pairs and of effective blocks, and the subsquares, are those of the
        first.
        """
        xy, count, lags = np.concatenate(patterns), len(patterns), self.comparison.lags
        pattern = np.repeat(np.arange(count), [len(points) for points in patterns])
        # The patterns are laid side by side, too far apart to form pairs, so that one search serves
        # all of them.
        stride = self.window.bounds[2] - self.window.bounds[0] + 2 * self.edge.reach
        tree = build_tree(xy + np.outer(pattern, [stride, 0]), leaf_size=16)
        first_slot = pattern[tree.order] * len(lags)

        def terms(pairs: DiscPairs) -> tuple[Array, Array, Array]:
            weight = self.kernel(pairs, lags) if self.kernel else 1 / (math.pi * self.bandwidth**2)
            amounts = (self.edge(pairs) * weight)[:, None]
            return first_slot[pairs.first] + pairs.lag, amounts, amounts

        blocks = cut_blocks(self.window, side, xy, self.edge.reach)
        discs = Discs(tree, lags, self.radius)
        pairs, totals, sums = _sum_terms(
            discs, xy[tree.order], blocks, (count * len(lags), 1), terms
        )
        values, averaging = totals.reshape(count, -1), self.comparison.averaging
        whole = np.maximum(values @ averaging, 1e-300)
        own = sums[:, : len(lags), 0]
        squares = blocks.squares(own, own @ averaging / whole[0])
        sums = blocks.sum_subsquares(sums)
        sums = sums[sums.any(axis=(1, 2))].reshape(-1, count, len(lags)).transpose(1, 0, 2)
        shares = sums @ averaging / whole[:, None]
        covariance, effective_blocks = cut_block_covariance(sums, values, shares, SLIDES**2)
        if self.kernel:  # as many as a disc would hold, had the points not been rounded
            pairs = np.round(values[0] * math.pi * self.bandwidth**2 * self.window.area)
        return LagEstimates(values, covariance, pairs[: len(lags)], effective_blocks, squares)


def _sum_terms(
    discs: Discs, xy: Array, blocks: SlidingBlocks, shape: tuple[int, int], terms: Terms
) -> tuple[Array, Array, Array]:
    """Add up the pairs' ``terms``, for a ``shape`` of (slots, columns).

    ``xy`` holds the sites' positions in the tree's order, which decide each pair's blocks. `Terms`
    says what a slot is. Returns the (slots,) numbers of pairs, the (slots, columns) totals, and the
    (blocks, slots, columns) sums, to which `SlidingBlocks.sum_subsquares` has still to be applied.
    """
    xy = np.ascontiguousarray(blocks.along_axes(xy[:, :2]))
    parts = min(max(discs.tree.leaves // Discs.LEAVES, 1), Discs.PARTS)
    require(
        8 * (parts + 4) * blocks.total * math.prod(shape),
        f"Summing over {blocks.total:,} blocks",
        "Use larger blocks or fewer lags.",
    )

    def work(batches: Iterator[DiscPairs]) -> tuple[Array, Array, Array]:
        counts, totals = np.zeros(shape[0]), np.zeros(shape)
        sums = np.zeros((blocks.total, *shape))
        for pairs in batches:
            slot, for_totals, for_blocks = terms(pairs)
            counts += np.bincount(slot, minlength=shape[0])
            # Both branches sum the rows by slot; the product is quicker for many columns.
            if shape[1] > shape[0]:
                totals += (slot == np.arange(shape[0])[:, None]) @ for_totals
            else:
                totals += np.transpose([np.bincount(slot, a, shape[0]) for a in for_totals.T])
            add_pairs(blocks, xy, pairs.first, pairs.second, slot, for_blocks, sums)
        return counts, totals, sums

    counts, totals, sums = (sum(part[1:], part[0]) for part in zip(*discs.gather(work)))
    return counts, totals, sums


def _half_squares(fields: Array, pairs: DiscPairs) -> Array:
    """Half of each pair's squared difference, as (pairs, replicates)."""
    differences = fields.take(pairs.first, axis=0)
    differences -= fields.take(pairs.second, axis=0)
    return 0.5 * differences * differences


def _rings(discs: Discs, pairs: DiscPairs) -> Array:
    """Each pair's ring: its distance, in `_RINGS` equal bins over the lag's length ± bandwidth."""
    beyond = np.sqrt(pairs.east**2 + pairs.north**2) - np.hypot(*discs.lags.T)[pairs.lag]
    # The nudge keeps a pair exactly a lag apart in one ring, in any unit of length.
    rings = beyond * (_RINGS / 2 / discs.bandwidth) + (_RINGS / 2 + 1e-6)
    return np.minimum(rings.astype(np.intp), _RINGS - 1)


@kernel
def _interpolate(table: Array, scale: float, east: Array, north: Array) -> Array:
    """Interpolate bilinearly in `EdgeWeights.table`, which has ``scale`` nodes a unit of length."""
    found = np.empty(len(east))
    for k in range(len(east)):
        u, v = east[k] * scale + _NODES, north[k] * scale + _NODES
        i, j = min(int(u), 2 * _NODES - 1), min(int(v), 2 * _NODES - 1)
        below = table[i, j] + (u - i) * (table[i + 1, j] - table[i, j])
        above = table[i, j + 1] + (u - i) * (table[i + 1, j + 1] - table[i, j + 1])
        found[k] = below + (v - j) * (above - below)
    return found
