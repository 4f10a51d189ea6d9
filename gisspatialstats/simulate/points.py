"""Point processes in a polygon of the plane, on plain arrays."""

import copy
import math
import threading

import numpy as np
import shapely

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.memory import require
from gisspatialstats.covariance.models import stretch

_LEVELS = 7  # Halvings of the bounding box, giving 128 x 128 cells.
# Parents fall up to this many standard deviations outside the polygon. Under one offspring in a
# million would come from further out.
_MARGIN = 5.0
_OUTSIDE, _EDGE, _INSIDE = 0, 1, 2
_PREPARED = threading.Lock()  # GEOS builds a prepared polygon's index lazily, without a lock.


class PointSampler:
    """Random patterns in one polygon, which may have holes and several parts.

    The bounding box is cut into cells once, so that only the points in cells on the outline need
    a test against the polygon, and a thin or scattered window wastes few draws.
    """

    def __init__(self, shape: shapely.Geometry) -> None:
        self.shape = copy.copy(shape)  # Our own to prepare.
        self._low, self._high = np.reshape(shape.bounds, (2, 2))
        self._cell = (self._high - self._low) / 2**_LEVELS
        kinds = self._classify()
        self._cover = np.argwhere(kinds != _OUTSIDE).astype(float)
        self._kinds = np.pad(kinds, 1)  # The border stands for all that is beyond the box.

    def uniform(self, rng: np.random.Generator, n: int) -> Array:
        """Exactly `n` independent uniform points, as ``(n, 2)``."""
        require(96 * n, "Simulating these points", "Ask for fewer points.")
        share = self.shape.area / (len(self._cover) * self._cell.prod())
        found = [np.empty((0, 2))]
        while n > 0:
            tries = min(2**20, math.ceil((n + 2 * math.sqrt(n)) / share))
            cells = np.take(self._cover, rng.integers(len(self._cover), size=tries), axis=0)
            points = self._low + (cells + rng.random((tries, 2))) * self._cell
            found.append(np.compress(self._contains(points), points, axis=0)[:n])
            n -= len(found[-1])
        return np.concatenate(found)

    def poisson(self, rng: np.random.Generator, intensity: float) -> Array:
        """A Poisson process with `intensity` points per unit of area."""
        expected = intensity * self.shape.area
        require(96 * expected, "Simulating these points", "Lower the intensity.")
        return self.uniform(rng, rng.poisson(expected))

    def clusters(
        self,
        rng: np.random.Generator,
        parent_intensity: float,
        offspring: float,
        spread: float,
        azimuth: float = 0.0,
        ratio: float = 1.0,
    ) -> tuple[Array, Array]:
        """A stationary Poisson cluster process (Guan 2003, Section 3.4.1): points and parent ids.

        Each parent has a Poisson number of points, `offspring` on average, displaced normally with
        standard deviation `spread` along `azimuth` and ``spread / ratio`` across it. Parents also
        fall outside the polygon, so the intensity does not drop near the outline.
        """
        scatter = spread * np.linalg.inv(stretch(azimuth, ratio)).T
        corners, size = self._boxes_around(_MARGIN * np.linalg.norm(scatter, axis=0))
        expected = parent_intensity * len(corners) * size.prod()
        require(
            96 * expected * (1 + offspring),
            "Simulating the clusters in and around the window",
            "Use fewer points or a smaller spread.",
        )
        parents = corners[rng.integers(len(corners), size=rng.poisson(expected))]
        parents += size * rng.random(parents.shape)
        family = np.repeat(np.arange(len(parents)), rng.poisson(offspring, len(parents)))
        points = parents[family] + rng.standard_normal((len(family), 2)) @ scatter
        inside = self._contains(points)
        return points[inside], family[inside]

    def _boxes_around(self, margin: Array) -> tuple[Array, Array]:
        """Disjoint boxes that cover every place within the (east, north) ``margin`` of the polygon.

        Returns their south-west corners, and the size that they all have.
        """
        if len(self._cover) > 4**_LEVELS / 10:
            return (self._low - margin)[None], self._high - self._low + 2 * margin
        # A thin or scattered window would waste most of its bounding box.
        merged = np.ceil(margin / self._cell)
        boxes = np.unique((self._cover // merged) @ (1, 1j))
        boxes = np.unique(boxes[:, None, None] + np.add.outer([-1, 0, 1], [-1j, 0, 1j]))
        size = merged * self._cell
        return self._low + np.column_stack([boxes.real, boxes.imag]) * size, size

    def _contains(self, points: Array) -> Array:
        cells = np.clip((points - self._low) / self._cell + 1, 0, 2**_LEVELS + 1).astype(np.intp)
        kinds = self._kinds[cells[:, 0], cells[:, 1]]
        inside, unsure = kinds == _INSIDE, np.flatnonzero(kinds == _EDGE)
        with _PREPARED:
            shapely.prepare(self.shape)  # Pickling drops the preparation.
            inside[unsure] = shapely.contains_xy(self.shape, points[unsure, 0], points[unsure, 1])
        return inside

    def _classify(self) -> Array:
        """Return `_OUTSIDE`, `_EDGE` or `_INSIDE` for each (east, north) cell of the bounding box.

        As in a quadtree, only the cells on the outline are split and tested again at each level.
        """
        shapely.prepare(self.shape)
        kinds = np.full((1, 1), _EDGE, dtype=np.int8)
        for level in range(1, _LEVELS + 1):
            kinds = kinds.repeat(2, axis=0).repeat(2, axis=1)
            cells, size = np.argwhere(kinds == _EDGE), (self._high - self._low) / 2**level
            boxes = shapely.box(*(self._low + cells * size).T, *(self._low + (cells + 1) * size).T)
            touches = shapely.intersects(self.shape, boxes).astype(np.int8)
            kinds[tuple(cells.T)] = touches + shapely.covers(self.shape, boxes)
        return kinds
