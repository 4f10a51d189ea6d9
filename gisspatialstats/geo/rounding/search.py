"""Finding the grid that coordinates were rounded to.

Rounding puts sites on the nodes of a square grid in the CRS in which they were recorded: the data's
own, longitude and latitude, or another projection, whose grid then appears rotated. The shortest
offset between two distinct positions (*places*) is a few whole steps along each axis, which leaves
few grids to try. Offsets and steps are complex numbers, east + i north, so that one division gives
an offset in whole steps, whatever the grid's rotation.

Coordinates that were converted to another CRS and then written with few decimals were rounded
twice. They miss their nodes by up to half of the last decimal, which is called the *blur*. Grids
that are not square, or that hold only some of the points, are found by `axes`.

The tolerances were set by judgement. benchmarks/recorded_study.py checks them, as do the designs of
rounded data in the isotropy and point-pattern studies.
"""

import numpy as np
from scipy.spatial import cKDTree

from gisspatialstats.core.arrays import Array
from gisspatialstats.geo.lattice import find_lattice, fit_nodes
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.rounding.axes import along_axes
from gisspatialstats.geo.rounding.nodes import Rounding, RoundingFrame
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.space import Space, to_degrees

_FEWEST = 12  # places; fewer could lie on some grid by chance
_CENTRAL = 2000  # places among which the shortest offsets are sought
# The whole steps that the shortest offset may span. A finer grid is too fine to matter.
_SPANS = sorted((complex(a, b) for a in range(1, 9) for b in range(9)), key=abs)
_MOST_BLUR = 0.33  # steps by which a second rounding may have moved a place from its node

Guess = tuple[RoundingFrame, complex, float]  # a square grid's step, and a tolerance in steps


def find_rounding(sites: Sites) -> Rounding | None:
    """Return the coarsest grid that all these points, or many of them, were rounded to.

    Points that fill a lattice evenly, like field plots or an orchard, are where they are said to
    be: rounding would leave some nodes empty and put several points on others.

    The result is None for those, for polygons and rasters, for under `_FEWEST` distinct places, and
    if no grid fits. Grids are guessed from about `_CENTRAL` points in the middle of the data. A
    square grid must then hold all the places. One from `along_axes` replaces it if its cells have
    over 1.5 times the area or the longer side.
    """
    if sites.space.dim != 2 or isinstance(sites.source, Grid):
        return None
    places, counts = _distinct(_central(sites.plane, _CENTRAL))
    if len(places) < _FEWEST:
        return None
    frames = _frames(sites.space, places[:1])
    guesses = _square_grids(places, frames)
    uneven = [along_axes(frame, places, counts) for frame in frames if frame.kind != "plane"]
    if not (guesses or any(uneven)) or sites.shapes is not None:
        return None
    if np.bincount(counts).max() > 0.9 * len(counts) and find_lattice(places, places):
        return None
    best = _best_grid(_distinct(sites.plane)[0], guesses) if guesses else None
    for grid in filter(None, uneven):
        if best is None or grid.area > 1.5 * best.area or grid.step > 1.5 * best.step:
            best = grid
    return best


def _square_grids(places: Array, frames: list[RoundingFrame]) -> list[Guess]:
    """Guess square grids in each of the ``frames``, from the shortest offsets between places.

    ``places`` is (n, 2) in the plane. Each frame gives up to two guesses: one that takes the
    coordinates as exact, and one that allows for the blur of their last decimal. A guess is the
    frame, the step as a complex number, and how many steps a place may lie from its node.
    """
    corners, guesses = _last_decimal_corners(places, frames[0].space), []
    gaps, nearest = cKDTree(places).query(places, [2] if corners is None else [2, 3, 4, 5])
    closest = np.argsort(gaps[:, 0], kind="stable")[:_FEWEST]
    first, rank = np.divmod(np.argsort(gaps, axis=None, kind="stable")[:_CENTRAL], gaps.shape[1])
    for frame in frames:
        points = frame.from_plane(places) @ (1, 1j)
        if step := _common_step(points[closest] - points[nearest[closest, 0]]):
            guesses.append((frame, step, 0.05))
        if corners is not None:
            blur = np.abs(frame.from_plane(corners) @ (1, 1j) - points[0]).max()
            if step := _blurred_step(points[first] - points[nearest[first, rank]], blur):
                guesses.append((frame, step, 0.05 + 1.2 * blur / abs(step)))
    return guesses


def _last_decimal_corners(places: Array, space: Space) -> Array | None:
    """Find how far writing the CRS's coordinates with few decimals can have moved a place.

    The last decimal is the largest power of ten of which all those coordinates are multiples, among
    the six powers below the leading digit of the data's extent. Return None if there is none.
    Otherwise return, in the plane, two adjacent corners of the square of positions that would all
    be written as the first place is.
    """
    own = RoundingFrame("crs", space)
    written = own.from_plane(places)
    for unit in 10.0 ** (np.floor(np.log10(np.ptp(written, axis=0).max())) - np.arange(1, 7)):
        if np.abs(written / unit - np.round(written / unit)).max() < 0.01:
            return own.to_plane(written[0] + unit / 2 * np.array([[1, 1], [1, -1]]))
    return None


def _best_grid(places: Array, guesses: list[Guess]) -> Rounding | None:
    """Refit each guessed grid to the (n, 2) ``places``; return the coarsest that holds them all.

    Grids with over 80% of the largest cell area count as the same grid in different frames. Of
    those, the one that moves a sample of the places least far is taken. Return None if no guess
    fits.
    """
    grids = []
    for frame, step, tolerance in guesses:
        # A step turned by 90° gives the same grid. The most eastward makes the numbering unique.
        step = max((step * 1j**turns for turns in range(4)), key=lambda side: side.real)
        steps = np.array([[step.real, step.imag], [-step.imag, step.real]])
        if fit := fit_nodes(frame.from_plane(places), steps, tolerance):
            grids.append(Rounding(frame, fit[1][2], fit[1][:2]))
    coarsest = [grid for grid in grids if grid.area > 0.8 * max(each.area for each in grids)]
    some = places[:: 1 + len(places) // _CENTRAL]
    return min(coarsest, key=lambda grid: np.abs(grid.round(some) - some).max(), default=None)


def _central(xy: Array, count: int) -> Array:
    """Return about ``count`` points round the middle one, or more if they share few places."""
    if len(xy) <= count:
        return xy
    x, y = xy.T
    middle = np.argmin(np.abs(x - x.mean()) + np.abs(y - y.mean()))
    gaps = np.maximum(np.abs(x - x[middle]), np.abs(y - y[middle]))
    near = xy[gaps <= np.partition(gaps, count)[count]]
    return near if len(_distinct(near)[0]) > _CENTRAL / 10 else _central(xy, 8 * count)


def _distinct(xy: Array) -> tuple[Array, Array]:
    """Return the distinct (n, 2) positions, and the number of points at each."""
    places, counts = np.unique(xy @ (1, 1j), return_counts=True)
    return np.column_stack([places.real, places.imag]), counts


def _frames(space: Space, point: Array) -> list[RoundingFrame]:
    """List the coordinate systems in which data near this point may have been rounded.

    ``point`` is (1, 2), in the plane. They are the data's own CRS unless that is in degrees;
    longitude and latitude, if the CRS is on the Earth; and on the sphere also the plane, in which
    the grid of some other projection appears rotated.
    """
    own = RoundingFrame("crs", space)
    if space.crs is None or not (space.sphere or space.crs.is_projected):
        return [own]
    longitude = to_degrees(own.from_plane(point), space.crs)[0, 0]
    frames = [own] * (not space.crs.is_geographic) + [
        RoundingFrame("degrees", space, float(longitude))
    ]
    return frames + [RoundingFrame("plane", space)] * space.sphere


def _common_step(offsets: Array) -> complex | None:
    """Return the longest step s for which every offset is near s (a + bi), with whole a and b.

    Offsets and the step are complex numbers. Return None if no step in the range of `_SPANS` fits.
    """
    steps = offsets[np.argmin(np.abs(offsets))] / np.array(_SPANS)
    spans = offsets / steps[:, None]
    fits = (np.abs(spans - np.round(spans)) < np.minimum(0.02 + 0.01 * np.abs(spans), 0.2)).all(1)
    return complex(steps[np.argmax(fits)]) if fits.any() else None


def _blurred_step(offsets: Array, blur: float) -> complex | None:
    """Like `_common_step`, for offsets of rising length whose ends were rounded a second time.

    ``blur`` is the most that the second rounding moves a point. The shortest offset gives only a
    rough step, so each candidate is refitted by least squares to ever longer offsets.
    """
    shortest = abs(offsets[0])
    # The shortest of many offsets is likely to be one that was shortened.
    steps = np.outer(offsets[0] / np.array(_SPANS[:8]), [1, 1 + blur / shortest]).ravel()
    count = max(4, int(np.sum(np.abs(offsets) < shortest + 3 * blur)))
    while len(steps := steps[blur < 2 * _MOST_BLUR * np.abs(steps)]):
        part = offsets[:count]
        spans = np.round(part / steps[:, None])
        steps = spans.conj() @ part / np.square(np.abs(spans)).sum(axis=1)
        misses = np.abs(part - spans * steps[:, None])
        # The root mean square miss is about 0.8 blur for the true step, and 0.4 step for others.
        steps = steps[np.sqrt(np.mean(misses**2, axis=1)) < blur * (1 + 2 / np.sqrt(count))]
        if count >= len(offsets):
            break
        count *= 2
    return next((complex(step) for step in steps if blur < _MOST_BLUR * abs(step)), None)
