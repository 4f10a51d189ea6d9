"""Turning and shearing the published test's blocks to match the study area.

The blocks of Guan (2003) have the shape and orientation of the study area. Squares aligned with
north would miss much of a parallelogram, or of a field that is turned from north.
"""

import math

import numpy as np
import shapely

from gisspatialstats.core.arrays import Array
from gisspatialstats.geo.study_area.window import Window

# Blocks are slanted only if that shrinks the box around the study area to this share of the upright
# one. Like the next limit, it was set by judgement.
_WORTHWHILE = 0.8
_LONGEST = 1.5  # the largest ratio of a block's two sides
_SHEARS = np.array([[[1, 1], [0, 1]], [[1, -1], [0, 1]], [[1, 0], [1, 1]], [[1, 0], [-1, 1]]])


def block_axes(window: Window) -> Array:
    """The two side vectors, as rows, of a block of unit area.

    They are parallel to the sides of the smallest parallelogram that encloses the window's largest
    part and has no angle under 40°. The candidates have sides along two edges of the convex hull.

    The ratio of the block's sides follows the parallelogram's, up to `_LONGEST`. If the
    parallelogram has more than the share `_WORTHWHILE` of the upright bounding box's area, the
    block is an upright square.
    """
    parts = shapely.get_parts(window.shape)
    largest = parts[np.argmax(shapely.area(parts) >= 0.99 * shapely.area(parts).max())]
    hull = shapely.simplify(largest.convex_hull, 0.01 * math.sqrt(largest.area))
    corners = shapely.get_coordinates(hull)
    edges = np.diff(corners, axis=0)
    edges /= np.hypot(*edges.T)[:, None]
    across = edges[:, ::-1] * [1, -1]
    widths, sines = np.ptp(corners @ across.T, axis=0), np.abs(edges @ across.T)
    # The area of the parallelogram along edges i and j; 0.64 is the sine of 40°.
    areas = np.outer(widths, widths) / np.where(sines > 0.64, sines, 1e-9)
    areas = np.round(areas / np.ptp(corners, axis=0).prod(), 9)
    i, j = np.unravel_index(np.argmin(areas), areas.shape)
    if areas[i, j] > _WORTHWHILE:
        return np.eye(2)
    stretch = math.sqrt(np.clip(widths[j] / widths[i], 1 / _LONGEST, _LONGEST))
    return np.array([edges[i] * stretch, edges[j] / stretch]) / math.sqrt(sines[i, j])


def lattice_shear(places: Array) -> Array | None:
    """A shear that packs these (row, column) cells into a much smaller bounding box, or None."""
    boxes = np.array([(np.ptp(places @ shear, axis=0) + 1).prod() for shear in _SHEARS])
    upright = (np.ptp(places, axis=0) + 1).prod()
    return _SHEARS[np.argmin(boxes)] if boxes.min() <= _WORTHWHILE * upright else None
