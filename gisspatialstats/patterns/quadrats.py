"""Squares laid over a window, from its south-west corner."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from gisspatialstats.core.arrays import Array
from gisspatialstats.geo.study_area.window import Window


class Quadrats(NamedTuple):
    """The squares that meet a window, column by column."""

    origin: Array
    side: float
    cells: Array  # (column, row) of each
    areas: Array  # inside the window

    def holding(self, xy: Array) -> Array:
        """The index of the quadrat that holds each point."""
        own, key = ((xy - self.origin) / self.side).astype(np.int64), [2**32, 1]
        # Each (column, row) is packed into one ascending key. The search finds the last quadrat at
        # or before the point's, so a point on the window's outer edge gets one too.
        return np.searchsorted(self.cells[1:] @ key, own @ key, "right")


def quadrats_of(window: Window, count: int) -> Quadrats:
    """Cut the window into squares, each of which has 1 / ``count`` of its area if it is whole."""
    side, (west, south, east, north) = math.sqrt(window.area / count), window.bounds
    cells, pieces = [], []
    for column in range(math.ceil((east - west) / side)):
        left, right = west + column * side, west + (column + 1) * side
        strip = shapely.clip_by_rect(window.shape, left, south - side, right, north + side)
        if strip.is_empty:
            continue
        first, last = ((y - south) / side for y in strip.bounds[1::2])
        for row in range(int(first), math.ceil(last)):
            cells.append((column, row))
            bottom = south + row * side
            pieces.append(shapely.clip_by_rect(strip, left, bottom, right, bottom + side))
    return Quadrats(np.array([west, south]), side, np.array(cells, np.int64), shapely.area(pieces))
