"""Areas as they are drawn: projected, snapped to a fine grid, and with their borders found."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from gisspatialstats.core.arrays import Array
from gisspatialstats.geo import shapes
from gisspatialstats.geo.space import Space
from gisspatialstats.report.cartography.sheet import Sheet, lay_out
from gisspatialstats.report.cartography.thinning import packed, thinned

UNITS = 32_000  # across the sheet; under 2**15, so that an edge's two ends fit in one integer
_FEW_VERTICES = 2000


class Lines(NamedTuple):
    """Vertices in the grid's units, with a mark on the first of each line."""

    xy: Array
    is_start: Array


@dataclass(frozen=True, eq=False)
class Basemap:
    """The outlines of ``count`` areas, ready to draw. An area that is a point is a small disc.

    ``rings`` has the closed rings, area by area, with holes wound against their shells, and
    ``area`` has the number of each vertex's area. Vertices are whole numbers from 0 to ``size``
    (width, height), and one stands at ``origin + unit * xy`` on the ``sheet``. ``frame_of_area`` is
    0 for an area on the main map, and k for one in the k-th inset.
    """

    sheet: Sheet
    rings: Lines
    area: Array
    count: int
    origin: Array
    unit: float
    size: Array
    frame_of_area: Array
    has_polygons: bool
    names: Array | None
    states: Array | None

    @property
    def inset_names(self) -> list[str]:
        """Name each inset by its states or its areas, if those are one or two."""
        return [self._name_of(self.frame_of_area == k) for k in range(1, len(self.sheet.frames))]

    @property
    def stacking(self) -> Array:
        """The order in which to draw the areas. Discs overlap by their places, not their rows."""
        if self.has_polygons:
            return np.arange(self.count)
        places = np.zeros((self.count, 2))
        places[self.area[self.rings.is_start]] = self.rings.xy[self.rings.is_start]
        return np.lexsort((places[:, 0], -places[:, 1]))

    @cached_property
    def coast(self) -> Lines:
        """The edges that no other area shares. Under the areas, only the outer ones show."""
        edge, twin = self._edges
        return self._joined(edge[twin < 0])

    @cached_property
    def borders(self) -> Lines:
        """The edges between states."""
        edge, twin = self._edges
        if self.states is None or len(set(self.states)) in (1, self.count):
            return self._joined(edge[:0])
        state = pd.factorize(self.states, use_na_sentinel=False)[0][self.area]
        shared = edge[(twin > edge) & (state[twin] != state[edge])]
        return self._joined(
            np.union1d(shared, self._edges_facing_other_states(edge[twin < 0], state))
        )

    def _name_of(self, members: Array) -> str:
        """Name the marked areas by their states, or else their names; "" if those are over two."""
        for labels in (self.states, self.names):
            if labels is not None and len(found := pd.unique(labels[members])) <= 2:
                return ", ".join(map(str, found))
        return ""

    @cached_property
    def _edges(self) -> tuple[Array, Array]:
        """Pair up the edges that two rings share.

        An edge is known by the position of its first vertex. Return all edges, and for each the
        same edge in another ring, or -1 if there is none.
        """
        edge = np.flatnonzero(~self.rings.is_start[1:] & self.has_polygons)
        vertex = packed(self.rings.xy)
        ends = vertex[edge], vertex[edge + 1]
        key = np.minimum(*ends) << 30 | np.maximum(*ends)
        order = np.argsort(key)
        same = np.flatnonzero(np.diff(key[order]) == 0)
        twin = np.full(len(edge), -1)
        twin[order[same]], twin[order[same + 1]] = edge[order[same + 1]], edge[order[same]]
        return edge, twin

    def _edges_facing_other_states(self, edge: Array, state: Array) -> Array:
        """Pick, among these unshared edges, those that have another state just outside them.

        The two sides of a state border share no edge if they were simplified separately. So a probe
        point just outside each edge is tested against other states' rings. ``state`` has the state
        of each vertex.
        """
        xy, starts = self.rings.xy, np.flatnonzero(self.rings.is_start)
        step = xy[edge + 1] - xy[edge]
        outward = step[:, ::-1] * [1, -1] / np.hypot(*step.T)[:, None]
        probes = shapely.points(xy[edge] + step / 2 + UNITS / 2000 * outward)
        lengths = np.diff(starts, append=len(xy))
        near = np.unique(np.searchsorted(starts, edge, side="right") - 1)
        corners = np.minimum.reduceat(xy, starts)[near], np.maximum.reduceat(xy, starts)[near]
        probe, found = shapely.STRtree(shapely.box(*np.hstack(corners).T)).query(probes)
        wanted = (state[edge[probe]] != state[starts[near[found]]]) & (lengths[near[found]] > 3)
        probe, ring = probe[wanted], near[found[wanted]]
        polygons = np.empty(len(starts), object)
        for k in np.unique(ring):
            polygons[k] = shapely.polygons(xy[starts[k] : starts[k] + lengths[k]])
        shapely.prepare(polygons)
        return edge[probe[shapely.intersects(polygons[ring], probes[probe])]]

    def _joined(self, edge: Array) -> Lines:
        """Chain these edges into lines wherever one follows another."""
        is_drawn = np.zeros(len(self.area) + 1, bool)
        is_drawn[edge + 1] = True
        kept = np.flatnonzero(is_drawn[:-1] | is_drawn[1:])
        return Lines(self.rings.xy[kept], ~is_drawn[kept])


def basemap_of(
    geometry: Array, space: Space, names: Array | None = None, states: Array | None = None
) -> Basemap:
    """Prepare polygons or points, given in the space's CRS, for drawing.

    They are projected onto a sheet, rounded to a grid of `UNITS` across, and thinned if they have
    too many vertices. Points become small discs. ``names`` and ``states`` have a value for each
    area, and are used to caption insets and to draw state borders.
    """
    if shapely.get_num_coordinates(geometry).sum() < _FEW_VERTICES:
        geometry = shapes.densified(geometry)  # so that long edges bend, and do not seem gaps
    rings = shapes.rings_of(geometry)
    is_point = shapely.get_num_coordinates(geometry) > 0
    is_point[rings.owner] = False
    points = space.embed(shapes.flat_centroids(geometry[is_point]))
    coords = space.embed(rings.xy)
    starts = np.flatnonzero(np.diff(rings.ring, prepend=-1))
    is_largest, is_islet = _largest_and_islets(coords, starts, rings.owner)
    sheet = lay_out(
        space,
        coords.compress(~is_islet[rings.ring], axis=0),
        np.vstack([coords[starts[is_largest]], points]),
    )

    frame = sheet.frame_of(coords[starts])
    frame_of_area = np.zeros(len(geometry), int)
    frame_of_area[rings.owner[is_largest]] = frame[is_largest]
    frame_of_area[is_point] = sheet.frame_of(points)
    xy = sheet.place(coords, frame[rings.ring])
    shown = (~is_islet | sheet.shows(xy[starts], frame))[rings.ring]
    rings = rings._replace(xy=xy.compress(shown, axis=0), ring=rings.ring[shown])
    if is_point.any():
        rings = _with_discs(rings, sheet.place(points), np.flatnonzero(is_point))
        is_largest = np.append(is_largest, np.ones(len(points), bool))

    x, y = np.vstack([rings.xy, *(np.reshape(each.box, (-1, 2)) for each in sheet.frames)]).T
    origin, extent = np.array([x.min(), y.min()]), np.array([np.ptp(x), np.ptp(y)])
    unit = float(extent.max()) / UNITS or 1.0
    rings = rings._replace(xy=(rings.xy - origin) / unit)
    rings = _oriented(thinned(rings, is_largest))
    return Basemap(
        sheet=sheet,
        rings=Lines(rings.xy, np.diff(rings.ring, prepend=-1) != 0),
        area=rings.owner[rings.ring],
        count=len(geometry),
        origin=origin,
        unit=unit,
        size=np.ceil(extent / unit).astype(int),
        frame_of_area=frame_of_area,
        has_polygons=len(starts) > 0,
        names=names,
        states=states,
    )


def _largest_and_islets(coords: Array, starts: Array, owner: Array) -> tuple[Array, Array]:
    """Mark each area's largest ring, and the other rings that are too small to stretch a map for.

    A ring's size is the diagonal of its bounding box. An islet is under a fifth of its area's
    largest ring and a hundredth of the whole map, like the atolls that Honolulu County holds,
    2,000 km from the city. ``starts`` has each ring's first position in ``coords``, and ``owner``
    its area.
    """
    if not len(starts):
        return np.zeros(0, bool), np.zeros(0, bool)
    low, high = np.minimum.reduceat(coords, starts), np.maximum.reduceat(coords, starts)
    size, largest = np.linalg.norm(high - low, axis=1), np.zeros(owner.max() + 1)
    np.maximum.at(largest, owner, size)
    is_largest = size == largest[owner]
    whole = np.linalg.norm(high.max(axis=0) - low.min(axis=0))
    return is_largest, (size < largest[owner] / 5) & (size < whole / 100)


def _with_discs(rings: shapes.Rings, centres: Array, owner: Array) -> shapes.Rings:
    """Add a small disc at each of the ``centres``, as a ring of the area that ``owner`` gives."""
    extent = np.ptp(np.vstack([rings.xy, centres]), axis=0).max() or 1.0
    radius = extent * min(0.3 / np.sqrt(len(centres)), 0.009)
    sides = 20 if len(centres) < 5000 else 6
    angle = 2 * np.pi * (np.arange(sides + 1) % sides) / sides
    discs = centres[:, None] + radius * np.column_stack([np.cos(angle), np.sin(angle)])
    xy, owner = np.vstack([rings.xy, discs.reshape(-1, 2)]), np.append(rings.owner, owner)
    ring = np.append(rings.ring, len(rings.owner) + np.arange(len(centres)).repeat(sides + 1))
    order = np.argsort(owner[ring], kind="stable")
    is_hole = np.append(rings.is_hole, np.zeros(len(centres), bool))
    return shapes.Rings(xy[order], ring[order], owner, is_hole)


def _oriented(rings: shapes.Rings) -> shapes.Rings:
    """Turn shells anticlockwise and holes clockwise."""
    (x, y), ring = rings.xy.T, rings.ring
    is_inside = ring[1:] == ring[:-1]
    swept = is_inside * (x[:-1] * y[1:] - x[1:] * y[:-1])
    is_wrong = (np.bincount(ring[1:], swept, len(rings.owner)) > 0) == rings.is_hole
    starts = np.flatnonzero(np.append(True, ~is_inside))
    lengths, position = np.diff(starts, append=len(ring)), np.arange(len(ring))
    mirrored = np.repeat(2 * starts + lengths - 1, lengths) - position
    return rings._replace(xy=rings.xy.take(np.where(is_wrong[ring], mirrored, position), axis=0))


def scale_bar(width: float, height: float) -> float:
    """Choose a round length of up to a quarter of a map's width, or an eighth of its height."""
    most = max(width, height / 2) / 3.99
    power = 10 ** np.floor(np.log10(most))
    return float(power * max(k for k in (1, 2, 5) if k * power <= most))
