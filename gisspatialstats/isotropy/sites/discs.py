"""The pairs of sites whose offset lies in a disc around a lag: Guan's uniform kernel."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.threads import over_chunks
from gisspatialstats.pairs.tree import Tree, leaf_box, span_buffer, spans_near

T = TypeVar("T")

_BATCH = 1 << 16  # pairs listed at a time, few enough to stay in the processor's cache
# shrinks each disc, so that rounding errors never put a pair on its rim inside
_ROUNDING = 1 - 1e-9


class DiscPairs(NamedTuple):
    """A batch of pairs, with one entry for each disc that a pair's offset lies in.

    ``first`` and ``second`` index the sites in the tree's order, and ``lag`` indexes the lags.
    """

    first: Array
    second: Array
    lag: Array
    east: Array  # the offset from first to second; they are ordered so that it is in the disc
    north: Array


@dataclass(frozen=True)
class Discs:
    """Discs of radius ``bandwidth`` around ``lags``, among the sites of a tree."""

    tree: Tree
    lags: Array
    bandwidth: float

    LEAVES: ClassVar[int] = 2048  # the fewest leaves of the tree in one thread's part of the work
    PARTS: ClassVar[int] = 16  # the most such parts

    @property
    def reach(self) -> float:
        """The longest distance between the two sites of a pair in any disc."""
        return float(np.hypot(*self.lags.T).max() + self.bandwidth)

    def gather(self, work: Callable[[Iterator[DiscPairs]], T]) -> list[T]:
        """Split the pairs into parts, and list the result of ``work`` on each.

        ``work`` gets an iterator of small batches, so that the pairs are never all in memory.
        """
        return over_chunks(
            lambda start, stop: work(self._batches(start, stop)),
            self.tree.leaves,
            "Summing over pairs",
            smallest=self.LEAVES,
            most=self.PARTS,
        )

    def total(self, tally: Callable[[DiscPairs], Array]) -> Array:
        """Add up what ``tally`` gives for each batch of pairs."""
        return np.sum(self.gather(lambda batches: reduce(np.add, map(tally, batches))), axis=0)

    def squared_gaps(self, pairs: DiscPairs) -> Array:
        """The squared distance of each pair's offset from its lag."""
        east, north = self.lags.T
        return (pairs.east - east[pairs.lag]) ** 2 + (pairs.north - north[pairs.lag]) ** 2

    def counts(self, shares: Array | tuple[float, ...] = (1.0,)) -> Array:
        """The (lags, shares) numbers of pairs in discs of these shares of the bandwidth.

        They serve only to tell whether there are enough, so a very large tree is counted in part.
        """
        limits = (np.multiply(shares, self.bandwidth) * _ROUNDING) ** 2
        counts = np.zeros((len(self.lags), len(limits)))
        for pairs in self._batches(0, min(self.tree.leaves, self.LEAVES)):
            squared_gaps = self.squared_gaps(pairs)
            within = [
                np.bincount(pairs.lag, squared_gaps <= limit, len(self.lags)) for limit in limits
            ]
            counts += np.transpose(within)
        return counts

    def _batches(self, start: int, stop: int) -> Iterator[DiscPairs]:
        """Yield, in batches, the pairs that start in the leaves from ``start`` to ``stop``."""
        capacity, radius = _BATCH, self.bandwidth * _ROUNDING
        lags = np.ascontiguousarray(self.lags)
        while start < stop:
            ends, offsets = np.empty((3, capacity), np.intp), np.empty((2, capacity))
            done, found = _list_disc_pairs(
                self.tree, lags, radius, self.reach, start, stop, ends, offsets
            )
            if done == start:  # not even one leaf's pairs fitted
                capacity *= 4
                continue
            start = done
            yield DiscPairs(*ends[:, :found], *offsets[:, :found])


@kernel
def _list_disc_pairs(
    tree: Tree,
    lags: Array,
    radius: float,
    reach: float,
    start: int,
    stop: int,
    ends: Array,
    offsets: Array,
) -> tuple[int, int]:
    """List the pairs in the discs, for the leaves from ``start`` until the arrays are full.

    The discs have this ``radius``, and no pair in them is longer than ``reach``. ``ends`` gets the
    rows first, second and lag of `DiscPairs`, and ``offsets`` its east and north. Returns the first
    leaf that was not listed, and the number of entries.
    """
    points, spans, found = tree.points, span_buffer(tree), 0
    near = np.empty(len(points), np.intp)
    for leaf in range(start, stop):
        low, high = leaf_box(tree, leaf)
        count, before = spans_near(tree, low, high, reach, spans), found
        for i in range(tree.edges[leaf], tree.edges[leaf + 1]):
            x, y, close = points[i, 0], points[i, 1], 0
            # Write always and advance on a hit: branches here cannot be predicted.
            for s in range(count):
                for j in range(max(spans[s, 0], i + 1), spans[s, 1]):
                    near[close] = j
                    close += (points[j, 0] - x) ** 2 + (points[j, 1] - y) ** 2 <= reach * reach
            if found + 2 * close * len(lags) >= ends.shape[1]:
                return leaf, before
            for k in range(len(lags)):
                # A disc that covers the origin takes some pairs both ways round.
                both = lags[k, 0] ** 2 + lags[k, 1] ** 2 < radius * radius
                for j in near[:close]:
                    east, north = points[j, 0] - x, points[j, 1] - y
                    sign = 1 - 2 * (east * lags[k, 0] + north * lags[k, 1] < 0)
                    for _ in range(1 + both):
                        ends[0, found] = i if sign > 0 else j
                        ends[1, found] = j if sign > 0 else i
                        ends[2, found] = k
                        offsets[0, found], offsets[1, found] = sign * east, sign * north
                        dx, dy = sign * east - lags[k, 0], sign * north - lags[k, 1]
                        found += dx**2 + dy**2 <= radius * radius  # a miss is overwritten
                        sign = -sign
    return stop, found
