"""Maps of sites, rasters and study areas.

Points, rasters and windows are drawn in the space's plane, where distances are true. Polygons and
surfaces are drawn on a `Sheet`: an equal-area layout, which differs little from that plane unless
it has insets.
"""

import textwrap
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.colors import BoundaryNorm, Normalize
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import muted
from gisspatialstats.geo import shapes
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.study_area.window import Window
from gisspatialstats.geo.units import readable
from gisspatialstats.report.cartography import drawing
from gisspatialstats.report.cartography.basemap import Basemap, basemap_of
from gisspatialstats.report.cartography.classes import NO_DATA, Classes
from gisspatialstats.report.cartography.sheet import Sheet, lay_out

RAMPS = {"sequential": "viridis", "diverging": "RdBu_r", "uncertainty": "magma_r"}
_MOST_POINTS = 50_000
_basemaps: WeakKeyDictionary[Sites, Basemap] = WeakKeyDictionary()  # a report maps them often


def draw_sites(
    ax: Axes,
    sites: Sites,
    values: Array,
    label: str,
    *,
    ramp: str = "sequential",
    limits: tuple[float, float] | None = None,
    marked: Array | None = None,
    classes: Classes | None = None,
) -> Sheet | None:
    """Colour polygons, cells or points by one value per site; NaN is grey.

    Rows at one place show their mean. ``marked`` sites are hatched or ringed. Sites on a line are
    plotted against position, and those in three dimensions are seen from above. With ``classes``
    the caller draws the key. Otherwise a colour bar with the ``label`` is added, for the ``ramp``
    (a key of `RAMPS`) between the values ``limits``. Polygons return their sheet, which places what
    else goes on the map.
    """
    values = np.asarray(values, dtype=np.float64)
    if sites.space.dim == 1:
        ax.plot(sites.coords[:, 0], values, ".")
        ax.set(xlabel=str(sites.coordinates[0]), ylabel=label)
        return None
    polygons, basemap, values = sites.shapes, None, place_means(sites, values)
    colours = _colours(values, ramp, limits, stepped=polygons is not None)
    colours = drawing.in_classes(classes) if classes else colours
    if polygons is not None:
        basemap = _basemaps.get(sites) or basemap_of(polygons, sites.space, states=sites.states)
        _basemaps[sites] = basemap
        drawn: Any = drawing.draw_areas(ax, basemap, values, colours, marked)
    elif isinstance(sites.source, Grid):
        drawn = _draw_cells(ax, sites.raster({label: values}), sites.space, colours)
    elif sites.lattice is not None and not sites.space.sphere:
        lattice = sites.lattice
        rows, cols = np.indices([n + 1 for n in lattice.shape]) - 0.5
        corners = lattice.origin + np.stack([cols, rows], axis=-1) @ lattice.basis
        drawn = _mesh(ax, corners, lattice.fill(values), colours)
    else:
        # Points are thinned and overlap in the order of their places, and not of their rows.
        xy = sites.space.to_plane(sites.coords)[:, :2]
        shown = np.unique(xy @ (1, 1j), return_index=True)[1]
        shown = shown[:: 1 + len(shown) // _MOST_POINTS]
        x, y = xy[shown].T
        size = float(np.clip(14_000 / len(x), 1, 45))
        drawn = ax.scatter(x, y, size, values[shown], linewidths=0, plotnonfinite=True, **colours)
        if marked is not None:
            ring = marked[shown]
            ax.scatter(x[ring], y[ring], 1.6 * size, "none", edgecolors="0.15", linewidths=0.7)
    if not classes:
        _colour_bar(ax, drawn, values, label)
    if basemap:
        drawing.frame_basemap(ax, basemap)
        return basemap.sheet
    finish(ax, sites.space)
    return None


def place_means(sites: Sites, values: Array) -> Array:
    """Give each row the mean of the rows that a map draws at its place, passing over NaN."""
    if sites.space.dim == 1 or isinstance(sites.source, Grid):
        return values
    place = pd.factorize(sites.space.to_plane(sites.coords)[:, :2] @ (1, 1j))[0]
    if place.max() + 1 == len(place):
        return values
    # A ring and the polygon in its hole may have one centroid.
    sizes = [] if sites.shapes is None else [shapely.area(sites.shapes)]
    return pd.Series(values).groupby([place, *sizes]).transform("mean").to_numpy()


def draw_grid(
    ax: Axes,
    grid: Grid,
    label: str,
    *,
    ramp: str = "sequential",
    limits: tuple[float, float] | None = None,
    space: Space | None = None,
) -> None:
    """Colour a raster's first band, and add a colour bar with the ``label``.

    ``ramp`` is a key of `RAMPS`, and ``limits`` are the values at its ends. Give the ``space`` of
    anything else on the same map.
    """
    with muted():
        space = space or grid.space
    grid = grid.band(1).thinned(500)
    _colour_bar(
        ax, _draw_cells(ax, grid, space, _colours(grid.array, ramp, limits)), grid.array, label
    )
    finish(ax, space)


def draw_surface(
    ax: Axes,
    grid: Grid,
    label: str,
    space: Space,
    contours: gpd.GeoDataFrame,
    window: Window | None,
) -> None:
    """Colour a raster, with its labelled ``contours`` and a colour bar with the ``label``.

    With a study area (``window``), it is outlined, and the map is laid out on a sheet, with insets
    for far-off parts. Without one, the raster is drawn in the space's plane.
    """
    grid = grid.thinned(500)
    colours = _colours(grid.array, "sequential", None)
    rows, cols = np.nonzero(grid.array > -np.inf)
    sheet = None
    if window is None or not len(rows):
        drawn = _draw_cells(ax, grid, space, colours)
    else:
        centres = space.embed(grid.xy(rows, cols))
        sheet = replace(lay_out(space, centres, centres), is_world=False)
        frame = sheet.frame_of(centres)
        for k in np.unique(frame):
            drawn = _draw_cells_in_frame(
                ax, grid, rows[frame == k], cols[frame == k], sheet, k, colours
            )
        drawing.draw_insets(ax, sheet)
    halo = [withStroke(linewidth=2, foreground="white")]
    for rank, (level, geometry) in enumerate(zip(contours["level"], contours.geometry)):
        xy, line = shapely.get_coordinates(shapely.get_parts(geometry), return_index=True)
        xy, line = _placed(space.embed(xy), line, space, sheet)
        _add_lines(ax, xy, line, facecolor="none", edgecolor="white", linewidth=0.7)
        # Labels are staggered, so that those of parallel lines do not collide.
        if sheet:
            is_main = ~sheet.in_inset(xy)
            xy, line = xy[is_main], line[is_main]
        if len(line) and len(longest := xy[line == np.bincount(line).argmax()]) > 25:
            x, y = longest[len(longest) * (1 + rank % 2) // 3]
            ax.text(x, y, readable(level, 4), size=7, ha="center", va="center", path_effects=halo)
    _colour_bar(ax, drawn, grid.array, label)
    if window is None:
        finish(ax, space)
    else:
        draw_window(ax, window, sheet=sheet)


def draw_window(
    ax: Axes, window: Window, *, fill: str = "none", sheet: Sheet | None = None
) -> None:
    """Outline the study area, on the ``sheet`` if the map has one."""
    rings, space = shapes.rings_of(np.array([shapely.normalize(window.shape)])), window.space
    xy, ring = rings.xy, rings.ring
    if sheet:
        xy, ring = _placed(space.from_plane(xy), ring, space, sheet)
    _add_lines(ax, xy, ring, facecolor=fill, edgecolor="0.2", linewidth=0.4 if sheet else 0.9)
    ax.update_datalim(xy)
    drawing.frame(ax, space, right=bool(sheet and sheet.frames[1:]))


def finish(ax: Axes, space: Space) -> None:
    """Make axes in the plane look like a map: true shape, no frame, and a scale bar."""
    drawing.frame(ax, space)


def _placed(coords: Array, line: Array, space: Space, sheet: Sheet | None) -> tuple[Array, Array]:
    """Convert lines' vertices to positions on the map, leaving out lines that it does not show.

    ``line`` numbers each vertex's line, in ascending order, and is returned for the vertices that
    are kept. On a sheet, a whole line goes in the frame of its first vertex.
    """
    if sheet is None:
        return space.to_plane(coords), line
    first = np.searchsorted(line, line)
    frame = sheet.frame_of(coords)[first]
    xy = sheet.place(coords, frame)
    shown = sheet.shows(xy, frame)[first]
    return xy[shown], line[shown]


def _add_lines(ax: Axes, xy: Array, line: Array, **style: Any) -> None:
    path = Path(xy, np.where(np.diff(line, prepend=-1), Path.MOVETO, Path.LINETO))
    ax.add_collection(PathCollection([path], transform=ax.transData, **style), autolim=False)


def _colours(
    values: Array, ramp: str, limits: tuple[float, float] | None, *, stepped: bool = False
) -> dict[str, Any]:
    """Return Matplotlib's ``cmap`` and ``norm`` for these values, in classes if ``stepped``.

    The default limits are the 0.5th and 99.5th percentiles, made symmetric about zero for the
    diverging ramp.
    """
    if limits is None:
        finite = values[np.isfinite(values)]
        low, high = np.percentile(finite, [0.5, 99.5]) if len(finite) else (0.0, 1.0)
        limits = (-max(-low, high), max(-low, high)) if ramp == "diverging" else (low, high)
    colours = colormaps[RAMPS[ramp]].with_extremes(bad=NO_DATA)
    if stepped and limits[1] > limits[0]:
        breaks = MaxNLocator(9, steps=[1, 2, 2.5, 5, 10]).tick_values(*limits)
        return {"cmap": colours, "norm": BoundaryNorm(breaks, colours.N)}
    return {"cmap": colours, "norm": Normalize(*limits)}


def _colour_bar(ax: Axes, drawn: Any, values: Array, label: str) -> None:
    """Add a colour bar for the collection ``drawn``, below a wide map and otherwise to its right.
    An end is pointed if some of the ``values`` lie beyond it.
    """
    low, high = drawn.norm.vmin, drawn.norm.vmax
    rounding = 1e-9 * (high - low)
    below, above = bool((values < low - rounding).any()), bool((values > high + rounding).any())
    extend = ("neither", "min", "max", "both")[below + 2 * above]
    is_wide = ax.dataLim.width > 1.7 * ax.dataLim.height
    place = "bottom" if is_wide else "right"
    bar = ax.figure.colorbar(drawn, ax=ax, location=place, shrink=0.7, aspect=28, extend=extend)
    bar.set_label(textwrap.fill(label, 55))
    bar.outline.set_visible(False)  # type: ignore[operator]


def _draw_cells(ax: Axes, grid: Grid, space: Space, colours: dict[str, Any]) -> QuadMesh:
    """Draw a raster's cells in the space's plane, thinned to at most 500 along a side."""
    grid = grid.thinned(500)
    rows, cols = np.indices([n + 1 for n in grid.shape]) - 0.5
    corners = space.to_plane(space.embed(grid.xy(rows, cols))).reshape(*rows.shape, 2)
    shown = grid.array
    if space.sphere:  # cells near the centre's antipode would be smeared across the map
        across = np.linalg.norm(corners[1:, 1:] - corners[:-1, :-1], axis=-1)
        across += np.linalg.norm(corners[1:, :-1] - corners[:-1, 1:], axis=-1)
        shown = np.where(across > 8 * np.median(across), np.nan, shown)
    return _mesh(ax, corners, shown, colours)


def _draw_cells_in_frame(
    ax: Axes,
    grid: Grid,
    rows: Array,
    cols: Array,
    sheet: Sheet,
    frame: int,
    colours: dict[str, Any],
) -> QuadMesh:
    """Colour the raster's cells at these ``rows`` and ``cols``, in the sheet's frame with the
    number ``frame``. ``colours`` has Matplotlib's ``cmap`` and ``norm``.
    """
    top, left = rows.min(), cols.min()
    shown = np.full((np.ptp(rows) + 1, np.ptp(cols) + 1), np.nan)
    shown[rows - top, cols - left] = grid.array[rows, cols]
    down, across = np.indices([n + 1 for n in shown.shape]) - 0.5
    coords = sheet.space.embed(grid.xy(top + down, left + across))
    corners = sheet.frames[frame].place(coords).reshape(*down.shape, 2)
    before = ax.dataLim.frozen()
    drawn = _mesh(ax, corners, shown, colours)
    ax.dataLim.set(before)  # the blank corners of the mesh must not widen the map
    ax.update_datalim(corners[rows - top, cols - left])
    return drawn


def _mesh(ax: Axes, corners: Array, array: Array, colours: dict[str, Any]) -> QuadMesh:
    """Draw (rows, columns) values between (rows + 1, columns + 1, 2) corners; NaN is clear."""
    colours["cmap"] = colours["cmap"].with_extremes(bad=(0, 0, 0, 0))
    return ax.pcolormesh(corners[..., 0], corners[..., 1], array, rasterized=True, **colours)
