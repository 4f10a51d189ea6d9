"""What the designs off a lattice share: sorted sites in a window, and the size of blocks."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.geo.rounding.nodes import Rounding
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.study_area.window import Window
from gisspatialstats.isotropy.block_map import BlockMap
from gisspatialstats.isotropy.block_orientation import block_axes
from gisspatialstats.isotropy.block_simulation import BLOCKS
from gisspatialstats.isotropy.lags import LagContrasts
from gisspatialstats.isotropy.request import MOST_SIMULATED, IsotropyRequest
from gisspatialstats.isotropy.sites.blocks import SlidingBlocks, cut_blocks, whole_blocks
from gisspatialstats.isotropy.sites.discs import Discs
from gisspatialstats.isotropy.sites.rounded import SHORTEST_LAG
from gisspatialstats.isotropy.statistic import LagEstimates
from gisspatialstats.pairs.tree import Tree, build_tree

_MOST_BLOCKS = 250  # along the side of a square window


@dataclass(frozen=True)
class SitesInWindow:
    """Sites in the plane, in an order that does not depend on the input's."""

    xy: Array
    values: Array
    window: Window
    rounding: Rounding | None = None

    @classmethod
    def of(cls, sites: Sites, window: Window, rounding: Rounding | None) -> "SitesInWindow":
        xy = sites.plane
        if len(xy) <= 10 * MOST_SIMULATED:
            order = np.lexsort([sites.values, xy[:, 1], xy[:, 0]])
        else:  # one oblique key sorts several times faster
            order = np.argsort(xy @ [1, 0.7548776662])
        return cls(xy.take(order, axis=0), sites.values[order], window, rounding)

    def on_nodes(self) -> "SitesInWindow":
        """Round any sites that are off the rounding's grid, as all the simulated sites will be."""
        if self.rounding is None or self.rounding.holds(self.xy).all():
            return self
        return replace(self, xy=self.rounding.round(self.xy))

    @cached_property
    def tree(self) -> Tree:
        return build_tree(self.xy, leaf_size=16)

    @property
    def spacing(self) -> float:
        """The side of a square that holds one site on average."""
        return math.sqrt(self.window.area / len(self.xy))

    @property
    def usual_block(self) -> float:
        """The side of a block by Guan's (2003) rule with c = 1, which holds about sqrt(n) sites."""
        return self.spacing * len(self.xy) ** 0.25

    def shortest_lag(self, request: IsotropyRequest) -> float:
        """The least automatic lag: rounding hides direction in shorter ones."""
        if self.rounding is None:
            return 0.0
        return min(SHORTEST_LAG * self.rounding.step, (request.block or math.inf) / 2.5)

    def whole_blocks(
        self, discs: Discs, comparison: LagContrasts, request: IsotropyRequest, c: float
    ) -> SlidingBlocks:
        """The published test's blocks, with corners on a grid of about one node for each site.

        The automatic side is Guan's constant ``c`` times `usual_block`. It is shrunk until the
        blocks that fit inside the window are numerous enough and cover 60% of it.
        """
        least = 1.1 * discs.reach * np.hypot(*block_axes(self.window).T).max()
        side = _given_side(discs, request) or max(c * self.usual_block, least)
        width = math.sqrt(self.window.area)
        step = width / min(round(math.sqrt(len(self.xy))), _MOST_BLOCKS)
        while True:
            blocks = whole_blocks(self.window, side, max(step, side / 8))
            enough = max(0.6 * self.window.area / side**2, comparison.ample_blocks)
            if request.block or blocks.covered() >= enough or 0.85 * side < least:
                request.require_blocks(blocks.covered(), side, comparison)
                return blocks
            side *= 0.85

    def in_cut_blocks(
        self,
        estimate: Callable[[SlidingBlocks], LagEstimates],
        discs: Discs,
        comparison: LagContrasts,
        request: IsotropyRequest,
    ) -> tuple[SlidingBlocks, LagEstimates]:
        """Call ``estimate`` on ever smaller cut blocks, until their effective number is ample."""
        for side in self._cut_sides(discs, request):
            blocks = cut_blocks(self.window, side, self.xy, discs.reach)
            estimates = estimate(blocks)
            request.require_pairs(estimates.pairs, comparison)
            if estimates.blocks >= comparison.ample_blocks:
                break
        request.require_blocks(estimates.blocks, side, comparison)
        return blocks, estimates

    def _cut_sides(self, discs: Discs, request: IsotropyRequest) -> list[float]:
        """The sides to try for cut blocks, largest first. Crowded sites need the smaller ones.

        A user's side is the only one. Otherwise the first is 0.7 times `usual_block` or, for large
        data, the side that gives `BLOCKS` blocks. It is raised to 1.5 times the longest pair, and
        then cut to cover at most a tenth of the window. Each later side is 0.7 of the last, and
        none is shorter than the longest pair.
        """
        if side := _given_side(discs, request):
            return [side]
        # Small blocks give a steadier covariance, and simulation allows for their bias.
        is_small = len(self.xy) <= MOST_SIMULATED
        side = 0.7 * self.usual_block if is_small else math.sqrt(self.window.area / BLOCKS)
        side = max(side, 1.5 * discs.reach)
        side = max(min(side, math.sqrt(self.window.area / 10)), discs.reach)
        return [side, *(s for s in side * 0.7 ** np.arange(1, 8) if s > discs.reach)]

    def block_map(self, blocks: SlidingBlocks) -> BlockMap:
        return BlockMap(
            area=self.window,
            space=self.window.space,
            origin=blocks.origin @ blocks.axes,
            steps=blocks.step * blocks.axes,
            span=np.full(2, blocks.side / blocks.step),
            places=blocks.places(),
            whole=blocks.whole,
            sites=self.xy[:: 1 + len(self.xy) // 20_000].copy(),
        )


def _given_side(discs: Discs, request: IsotropyRequest) -> float | None:
    """The user's side of a block, if there is one, checked to be long enough for the lags."""
    if request.block is not None and request.block < discs.reach * (1 - 1e-6):
        raise InputError(
            f"A block of {request.space.describe(request.block)} is too small to hold the lags. "
            f"Use a block of at least {request.space.describe(discs.reach)} (the longest lag "
            "plus the bandwidth), or shorter lags."
        )
    return request.block
