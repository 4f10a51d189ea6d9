"""The grid that coordinates were rounded to, and moving points to its nodes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import shapely

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import warn
from gisspatialstats.geo import sphere
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.units import readable

EXACT = 1e-3  # the step along an axis that was not rounded, as a share of the other's


@dataclass(frozen=True)
class RoundingFrame:
    """A coordinate system in which the points may have been rounded.

    ``kind`` is "crs" for the data's own CRS, "degrees" for longitude and latitude, or "plane" for
    the space's east and north. The methods convert (n, 2) positions between that system and the
    plane.
    """

    kind: Literal["crs", "degrees", "plane"]
    space: Space
    longitude: float = 0.0  # near the data, which may cross the antimeridian

    def from_plane(self, xy: Array) -> Array:
        """Convert (n, 2) east and north in the space's plane to this coordinate system."""
        if self.kind == "plane":
            return xy
        coords = self.space.from_plane(xy)
        if self.kind == "crs":
            return self.space.to_crs(coords)
        if not self.space.sphere:
            coords = self._globe.embed(self.space.to_crs(coords))
        return sphere.degrees(coords, self.longitude)

    def to_plane(self, positions: Array) -> Array:
        """Undo `from_plane`."""
        if self.kind == "plane":
            return positions
        if self.kind == "crs":
            return self.space.to_plane(self.space.embed(positions))
        coords = sphere.cartesian(positions)
        if self.space.sphere:
            return self.space.to_plane(coords)
        return self.space.embed(self._globe.to_crs(coords))

    @property
    def _globe(self) -> Space:
        """The data's CRS as a space on the sphere, through which it converts to degrees."""
        return replace(self.space, centre=(self.longitude, 0.0))


@dataclass(frozen=True)
class Rounding:
    """The grid that coordinates were rounded to. Node (i, j) is ``origin + (i, j) @ steps``.

    ``origin`` and ``steps`` are in the coordinate system ``frame``, and node (0, 0) is amid the
    data. The public methods take (n, 2) points as east and north on the ground.
    """

    frame: RoundingFrame
    origin: Array
    steps: Array
    share: float = 1.0  # of the points, that lie on the grid; the others are more exact

    @cached_property
    def cell(self) -> Array:
        """The two sides of a cell on the ground, as rows of (east, north)."""
        return self._to_plane(np.eye(2) / 2) - self._to_plane(-np.eye(2) / 2)

    @property
    def step(self) -> float:
        """A cell's longer side on the ground."""
        return float(np.hypot(*self.cell.T).max())

    @property
    def area(self) -> float:
        """A cell's area on the ground."""
        return float(abs(np.linalg.det(self.cell)))

    @property
    def reach(self) -> float:
        """The farthest that rounding moves a point."""
        return self.diagonal / 2

    @property
    def diagonal(self) -> float:
        """A cell's diagonal: the farthest that a point moves if its decimals are cut off."""
        return float(np.linalg.norm(self.cell))

    def describe(self) -> str:
        """Describe the grid for a note: "rounded to steps of 0.01° (1.11 km) in latitude only"."""
        steps, sides = np.hypot(*self.steps.T), np.hypot(*self.cell.T)
        rounded = steps > 2 * EXACT * steps.max()
        size = " by ".join(dict.fromkeys(map(self.frame.space.describe, np.sort(sides[rounded]))))
        axes = ("x", "y")
        if self.frame.kind == "degrees":
            angles = dict.fromkeys(f"{readable(step, 2)}°" for step in np.sort(steps[rounded]))
            size, axes = f"{' by '.join(angles)} ({size})", ("longitude", "latitude")
        only = "" if rounded.all() else f" in {axes[np.argmax(rounded)]} only"
        part = "" if self.share == 1 else f", for about {self.share:.0%} of the points"
        return f"rounded to steps of {size}{only}{part}"

    def holds(self, xy: Array) -> Array:
        """Tell which points lie on the grid."""
        return np.hypot(*(self.round(xy) - xy).T) < self.step / 50

    def warn_if_partial(self) -> None:
        """Tell the user that the more exact points are moved to the grid as well."""
        if self.share < 1:
            warn(
                f"The coordinates are {self.describe()}. Mixed precision would pass for a "
                "pattern, so all are rounded alike. To see shorter distances, use only the more "
                "exact points."
            )

    def round(self, xy: Array) -> Array:
        """Move points to their nearest nodes."""
        return self._to_plane(self._nodes(xy))

    def explains_ties(self, xy: Array) -> bool:
        """Tell whether rounding alone explains how many pairs of points share a node.

        Under rounding, such pairs are about half as many as the pairs one step apart along an axis.
        The count may exceed 1.3 times that by three Poisson standard errors. More ties than that
        are true duplicates, such as people at one address.
        """
        # Node (i, j) becomes one complex number, so that nodes can be sorted and matched.
        nodes, counts = np.unique(self._nodes(xy) @ (1, 1j), return_counts=True)
        adjacent = 0
        for step in (1, 1j):
            _, here, there = np.intersect1d(nodes, nodes + step, True, return_indices=True)
            adjacent = max(adjacent, int(counts[here] @ counts[there]))
        # Clusters with a spread of one step have 1.3 times the pairs at no offset as at one step.
        expected = 1.3 * adjacent / 2
        return bool(counts @ (counts - 1) / 2 <= expected + 3 * np.sqrt(expected))

    def exact_coords(self, xy: Array) -> Array:
        """Return each point's nearest node, in coordinates that keep tied distances tied.

        A projection would make equal distances between nodes differ slightly, and so break ties
        between neighbours arbitrarily. A square grid gives whole numbers of steps, and a grid in
        degrees gives Cartesian coordinates on the sphere.
        """
        nodes, (one, other) = self._nodes(xy), self.cell @ (1, 1j)
        if self.frame.kind == "degrees":
            return sphere.cartesian(self.origin + nodes @ self.steps)
        # As complex numbers, the two sides of a square have the ratio i or -i.
        is_square = abs((other / one) ** 2 + 1) < 0.04
        return nodes if is_square else self.frame.space.from_plane(self._to_plane(nodes))

    def inner_cells(self, xy: Array) -> shapely.Geometry:
        """Return the area covered by the cells of the nodes strictly inside the points' hull.

        In whole steps, an edge (a, b) of the convex hull has the next line of nodes at the distance
        gcd(a, b) / |(a, b)| inside it. The hull is shrunk by half of that along each edge.
        """
        hull = shapely.convex_hull(shapely.linestrings(self._nodes(xy)))
        corners = shapely.get_coordinates(hull)
        edges = np.diff(corners, axis=0)
        insets = np.gcd(*edges.astype(np.int64).T) / np.hypot(*edges.T) / 2
        lines = shapely.linestrings(np.stack([corners[:-1] - edges, corners[1:] + edges], axis=1))
        inner = hull - shapely.union_all(shapely.buffer(lines, insets, cap_style="flat"))
        if self.frame.space.sphere:  # straight edges bend in the plane
            inner = shapely.segmentize(inner, hull.length / 40)
        return inner if inner.is_empty else shapely.transform(inner, self._to_plane)

    def _nodes(self, xy: Array) -> Array:
        """Return the (i, j) of the node nearest to each point of the plane."""
        return np.round((self.frame.from_plane(xy) - self.origin) @ np.linalg.inv(self.steps))

    def _to_plane(self, nodes: Array) -> Array:
        """Return the points of the plane at these (i, j), which need not be whole."""
        return self.frame.to_plane(self.origin + nodes @ self.steps)
