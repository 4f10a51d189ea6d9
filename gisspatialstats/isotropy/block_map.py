"""The outlines of the subsampling blocks, for maps."""

from dataclasses import dataclass

import numpy as np
import shapely

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import muted
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.study_area.window import Window, given_window

_MOST_SEARCHED = 30_000  # with more blocks than this, every k-th is drawn, without a greedy search


@dataclass(frozen=True)
class BlockMap:
    """The positions of the blocks that a test used.

    ``places`` holds the whole numbers (i, j) of each block. Block (i, j) has a corner at ``origin +
    (i, j) @ steps``, and is ``span`` steps long along each axis. Positions are in the plane, or for
    a raster in its CRS. ``whole`` says that the blocks lie inside the window.
    """

    area: Window | Grid  # for a raster, a coarse copy whose valid cells are the window
    space: Space
    origin: Array
    steps: Array
    span: Array
    places: Array
    whole: bool
    sites: Array | None = None  # a sample of the sites to draw, in the plane

    def window(self) -> Window:
        with muted():
            return given_window(self.area, self.space)

    def blocks(self, window: Window) -> Array:
        """Polygons in the plane of blocks that do not overlap, cut to the window."""
        square = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * self.span
        corners = self.origin + (self._disjoint()[:, None] + square) @ self.steps
        if isinstance(self.area, Grid):
            corners = self.space.to_plane(self.space.embed(corners.reshape(-1, 2)))
        blocks = shapely.polygons(corners.reshape(-1, 4, 2))
        shapely.prepare(window.shape)
        cut = ~shapely.contains(window.shape, blocks)
        blocks[cut] = shapely.buffer(shapely.intersection(blocks[cut], window.shape), 0)
        return blocks[shapely.area(blocks) > 1e-6 * shapely.area(blocks).max()]

    def _disjoint(self) -> Array:
        """The (i, j) of a set of blocks that do not overlap. Whole blocks are picked greedily."""
        if not self.whole:
            return np.unique(self.places // self.span, axis=0) * self.span
        rows, cols = span = np.ceil(self.span - 1e-9).astype(int)
        places = self.places - self.places.min(axis=0)
        if len(places) > _MOST_SEARCHED or places.max() > 5000:
            return self.places[(places % span == 0).all(axis=1)]
        taken, kept = np.zeros(places.max(axis=0) + span, bool), []
        for k, (i, j) in enumerate(places):
            if not taken[i : i + rows, j : j + cols].any():
                taken[i : i + rows, j : j + cols] = True
                kept.append(k)
        return self.places[kept]
