"""The layout of a map: an equal-area projection, with insets for parts that lie far off.

A *sheet* is the whole page, and a *frame* is one projected part of it: the main map or an inset.
The parts are found by marking the cells of a coarse grid that hold data, and linking near cells.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely
from pyproj import Proj
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from gisspatialstats.core.arrays import Array
from gisspatialstats.geo import sphere
from gisspatialstats.geo.space import Space

# Chosen by eye, to give insets to Alaska, Puerto Rico and the Canaries, and none to Shetland.
_CELLS = 120  # across the data, in the grid on which its parts are told apart
_GAP = 5  # cells between parts
_TOLERATED = 1.85  # how many times a part may enlarge the main map, and keep its true place
_REMOTE, _TOLERATED_IF_REMOTE = 8e5, 1.15  # the same, across a gap of this many metres
_INSET_SIDES = (0.05, 0.22)  # the least and the most, over the main part's size
_MOST_INSETS = 6
_HEMISPHERE = 1.2 * sphere.RADIUS  # data that reaches farther from its centre gets a world map


@dataclass(frozen=True)
class MapFrame:
    """The main map or one inset, and the ``box`` (west, south, east, north) that it fills.

    On the sphere it is Lambert's azimuthal equal-area projection about ``centre``. An inset is then
    multiplied by ``scale`` and moved by ``shift``.
    """

    centre: tuple[float, float] | None
    box: tuple[float, ...] = ()
    scale: float = 1.0
    shift: tuple[float, float] = (0.0, 0.0)

    def place(self, coords: Array) -> Array:
        """Convert a space's coordinates to (n, 2) positions on the sheet."""
        flat = coords[:, :2] if self.centre is None else sphere.equal_area(coords, self.centre)
        return flat * self.scale + self.shift if any(self.shift) else flat.copy()

    def caption(self, name: str) -> str:
        """Add an inset's scale to its name, unless it is the main map's."""
        return name if self.scale == 1 else f"{name} ×{self.scale:g}".strip()


@dataclass(frozen=True, eq=False)
class Sheet:
    """Where a space's coordinates go on the page. The first frame is the main one."""

    space: Space
    frames: tuple[MapFrame, ...]
    is_world: bool = False
    _bounds: Array | None = None  # of the data, in the space's plane
    _occupied: cKDTree | None = None  # the cells of a grid over those bounds that hold data
    _frame_of_cell: Array | None = None

    def frame_of(self, coords: Array) -> Array:
        """Number the frame that holds each position."""
        if self._bounds is None or self._occupied is None or self._frame_of_cell is None:
            return np.zeros(len(coords), int)
        cells, which = _cells(self.space.to_plane(coords)[:, :2], self._bounds)
        return self._frame_of_cell[self._occupied.query(cells)[1][which]]

    def place(self, coords: Array, frame: Array | None = None) -> Array:
        """Project positions, each in the ``frame`` given for it or else in its own."""
        if self.is_world:
            equal_earth = Proj(proj="eqearth", R=sphere.RADIUS)
            return np.column_stack(equal_earth(*sphere.degrees(coords).T))
        frame = self.frame_of(coords) if frame is None else frame
        xy = self.frames[0].place(coords)
        for k, inset in enumerate(self.frames[1:], start=1):
            xy[frame == k] = inset.place(coords[frame == k])
        return xy

    def in_inset(self, xy: Array) -> Array:
        """Mark the placed points that lie in any inset."""
        boxes = shapely.union_all([shapely.box(*each.box) for each in self.frames[1:]])
        return shapely.contains_xy(boxes, *xy.T)

    def shows(self, xy: Array, frame: Array) -> Array:
        """Mark the placed points that lie within their frame, or near the main one."""
        if not self.frames[0].box:
            return np.ones(len(xy), bool)
        boxes = np.array([each.box for each in self.frames])
        boxes[0] += 0.05 * _size(boxes[0].reshape(2, 2)) * np.array([-1, -1, 1, 1])
        return np.logical_and(*((boxes[frame, :2] <= xy) & (xy <= boxes[frame, 2:])).T)


def lay_out(space: Space, outline: Array, anchors: Array) -> Sheet:
    """Choose the main map and the insets for data whose ``outline`` has these coordinates.

    The main map is the part with most of the ``anchors``, such as one point of each area.
    """
    coords = np.vstack([outline[:: 1 + len(outline) // 50_000], anchors])
    plane = space.to_plane(coords)[:, :2]
    bounds = _bounds(plane)
    occupied, cell = _cells(plane, bounds)
    side = _size(bounds.reshape(2, 2)) / _CELLS if space.unit == "m" else 0.0
    part_of_cell = _parts(
        occupied, np.bincount(cell[-len(anchors) :], minlength=len(occupied)), side
    )
    part = part_of_cell[cell]
    centre = _centre(coords[part == 0], space) if part.any() else space.centre
    reach = np.hypot(*sphere.flatten(coords[part == 0], centre).T).max() if centre else 0.0
    if reach > _HEMISPHERE:
        return Sheet(space, (MapFrame(centre),), is_world=True)

    main = MapFrame(centre).place(coords[part == 0])
    frames = [MapFrame(centre, tuple(_bounds(main)))]
    if not part.any():
        return Sheet(space, tuple(frames))
    taken = shapely.convex_hull(shapely.multipoints(main[:: 1 + len(main) // 3000]))
    for k in range(1, part.max() + 1):
        frames.append(_inset(coords[part == k], space, frames[0], taken))
        taken = taken.union(shapely.box(*frames[-1].box))
    return Sheet(space, tuple(frames), False, bounds, cKDTree(occupied), part_of_cell)


def _parts(occupied: Array, weights: Array, metres_a_cell: float) -> Array:
    """Number the frame of each occupied grid cell: 0 for the main map, then insets by size.

    ``occupied`` is (n, 2) cell indices, and ``weights`` counts each cell's anchors. The main map
    starts as the cluster of greatest weight. It takes in the other clusters, nearest first, unless
    one would enlarge the page too much. The rest become insets, unless they are too many or hold
    over 30% of the weight. ``metres_a_cell`` is the side of a cell, or 0 if the unit is unknown.
    """
    cluster, frames = _linked(occupied, _GAP), np.zeros(len(occupied), int)
    boxes = [
        _bounds(occupied[cluster == k]) + np.array([0, 0, 1, 1]) for k in range(cluster.max() + 1)
    ]
    is_near = cluster == (heaviest := np.bincount(cluster, weights).argmax())
    size, page = _size(boxes[heaviest].reshape(2, 2)), _page_area(main := boxes[heaviest], main)
    for k in np.argsort([_page_area(main, box) for box in boxes], kind="stable"):
        growth = _page_area(main, boxes[k]) / page
        if _TOLERATED_IF_REMOTE < growth <= _TOLERATED:
            gap = cKDTree(occupied[is_near]).query(occupied[cluster == k])[0].min()
            growth = np.inf if gap * metres_a_cell > _REMOTE else growth
        if growth <= _TOLERATED:
            is_near |= cluster == k
            main = _bounds(np.reshape([main, boxes[k]], (4, 2)))
    if is_near.all() or weights[~is_near].sum() > 0.3 * weights.sum():
        return frames
    far = _linked(occupied[~is_near], max(_GAP, 0.3 * size))
    if far.max() < _MOST_INSETS:
        frames[~is_near] = 1 + np.argsort(np.argsort(-np.bincount(far), kind="stable"))[far]
    return frames


def _linked(cells: Array, gap: float) -> Array:
    """Number the clusters of cells that chains of steps within ``gap`` join."""
    first, second = cKDTree(cells).query_pairs(gap, output_type="ndarray").T
    links = coo_array((np.ones(len(first), bool), (first, second)), (len(cells), len(cells)))
    return connected_components(links, directed=False)[1]


def _page_area(a: Array, b: Array) -> float:
    """The area of the rectangle round two boxes, widened to the shape of a page (0.6 : 1)."""
    sides = np.maximum(a[2:], b[2:]) - np.minimum(a[:2], b[:2])
    return float(np.maximum(sides, 0.6 * sides.max()).prod())


def _inset(coords: Array, space: Space, main: MapFrame, taken: shapely.Geometry) -> MapFrame:
    """Project a far part's ``coords`` about its own centre, and put it where it enlarges the sheet
    least, outside the region that is already ``taken``.

    It is rescaled if its size is outside the shares `_INSET_SIDES` of the ``main`` frame's. Places
    are tried on a grid of 50 by 50, with a slight preference for the south-west.
    """
    frame = MapFrame(_centre(coords, space))
    own, size = _bounds(frame.place(coords)), _size(np.reshape(main.box, (2, 2)))
    side = _size(own.reshape(2, 2))
    least, most = size * np.array(_INSET_SIDES)
    scale = float(f"{np.clip(side, least, most) / side:.2g}") if side else 1.0
    headroom = np.array([0, 0.022 * size])  # for the caption
    sides = np.maximum(scale * (own[2:] - own[:2]), least) + 0.02 * size + headroom
    low, high = np.reshape(taken.bounds, (2, 2))
    steps = np.linspace(low - sides - 0.02 * size, high + 0.02 * size, 50)
    corners = np.stack(np.meshgrid(*steps.T), axis=-1).reshape(-1, 2)
    shapely.prepare(taken)
    padded = shapely.box(*(corners - 0.008 * size).T, *(corners + sides + 0.008 * size).T)
    corners = corners[~shapely.intersects(taken, padded)]
    sheet = np.maximum(corners + sides, high) - np.minimum(corners, low)
    cost = sheet.prod(axis=1) / size**2 + sheet.max(axis=1) / size
    cost += 0.1 * np.hypot(*(corners - low).T) / size
    corner = corners[cost.argmin()]
    shift = corner + (sides - headroom) / 2 - scale * (own[:2] + own[2:]) / 2
    return replace(frame, box=(*corner, *(corner + sides)), scale=scale, shift=tuple(shift))


def _centre(coords: Array, space: Space) -> tuple[float, float] | None:
    """The middle of the rectangle round a part, so that north is up there."""
    about = space.centred_on(coords)
    middle = _bounds(about.to_plane(coords)[:, :2]).reshape(2, 2).mean(axis=0, keepdims=True)
    return about.centred_on(about.from_plane(middle)).centre


def _cells(plane: Array, bounds: Array) -> tuple[Array, Array]:
    """Return the cells of the grid that hold positions, and which of them each is in."""
    side = _size(bounds.reshape(2, 2)) / _CELLS or 1.0
    numbers = np.clip((plane - bounds[:2]) / side, 0, _CELLS - 1).astype(int) @ [_CELLS, 1]
    which, held = pd.factorize(numbers)
    return np.column_stack(np.divmod(held, _CELLS)), which


def _bounds(xy: Array) -> Array:
    x, y = xy.T
    return np.array([x.min(), y.min(), x.max(), y.max()])


def _size(xy: Array) -> float:
    return float(np.ptp(xy, axis=0).max())
