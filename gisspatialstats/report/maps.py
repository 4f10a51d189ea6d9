"""Maps, drawn in the space's plane so that shapes and distances are true."""

import textwrap
from typing import Any

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.path import Path

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import muted
from gisspatialstats.geo import shapes
from gisspatialstats.geo.grid import Grid
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.window import Window

RAMPS = {"sequential": "viridis", "diverging": "RdBu_r", "uncertainty": "magma_r"}
_NO_DATA = "#DDDDDD"
_MOST_POINTS = 50_000


def draw_sites(
    ax: Axes,
    sites: Sites,
    values: Array,
    label: str,
    *,
    ramp: str = "sequential",
    limits: tuple[float, float] | None = None,
    marked: Array | None = None,
) -> None:
    """Colour polygons, cells or points by one value per site; NaN is grey.

    ``marked`` sites are hatched or ringed. Sites on a line are plotted against position, and
    those in three dimensions are seen from above.
    """
    values = np.asarray(values, dtype=np.float64)
    if sites.space.dim == 1:
        ax.plot(sites.coords[:, 0], values, ".")
        ax.set(xlabel=str(sites.coordinates[0]), ylabel=label)
        return
    if isinstance(sites.source, Grid):
        draw_grid(ax, sites.raster({label: values}), label, ramp=ramp, limits=limits)
        return
    colours = _colours(values, ramp, limits)
    if (polygons := sites.shapes) is not None:
        paths = _paths(shapes.to_plane(polygons, sites.space))
        width = 0.3 if len(paths) < 400 else 0.1
        drawn = _add(ax, paths, array=values, edgecolor="white", linewidth=width, **colours)
        if marked is not None and marked.any():
            chosen = [path for path, is_marked in zip(paths, marked) if is_marked]
            _add(ax, chosen, facecolor="none", edgecolor="0.15", linewidth=0.4, hatch="/////")
    elif sites.lattice is not None and not sites.space.sphere:
        lattice = sites.lattice
        rows, cols = np.indices([n + 1 for n in lattice.shape]) - 0.5
        corners = lattice.origin + np.stack([cols, rows], axis=-1) @ lattice.basis
        drawn = _mesh(ax, corners, lattice.fill(values), colours)
    else:
        shown = slice(None, None, 1 + len(sites) // _MOST_POINTS)
        x, y = sites.space.to_plane(sites.coords[shown]).T[:2]
        size = float(np.clip(14_000 / len(x), 1, 45))
        drawn = ax.scatter(x, y, size, values[shown], linewidths=0, plotnonfinite=True, **colours)
        if marked is not None:
            ring = marked[shown]
            ax.scatter(x[ring], y[ring], 1.6 * size, "none", edgecolors="0.15", linewidths=0.7)
    _legend(ax, drawn, values, label)
    finish(ax, sites.space)


def draw_grid(
    ax: Axes,
    grid: Grid,
    label: str,
    *,
    ramp: str = "sequential",
    limits: tuple[float, float] | None = None,
    space: Space | None = None,
) -> None:
    """Colour a raster's first band. Give the ``space`` of anything else on the same map."""
    with muted():
        space = space or grid.space
    grid = grid.band(1).thinned(500)
    rows, cols = np.indices([n + 1 for n in grid.shape]) - 0.5
    corners = space.to_plane(space.embed(grid.xy(rows, cols))).reshape(*rows.shape, 2)
    shown = grid.array
    if space.sphere:  # cells near the centre's antipode would be smeared across the map
        across = np.linalg.norm(corners[1:, 1:] - corners[:-1, :-1], axis=-1)
        across += np.linalg.norm(corners[1:, :-1] - corners[:-1, 1:], axis=-1)
        shown = np.where(across > 8 * np.median(across), np.nan, shown)
    drawn = _mesh(ax, corners, shown, _colours(grid.array, ramp, limits))
    _legend(ax, drawn, grid.array, label)
    finish(ax, space)


def draw_window(ax: Axes, window: Window, *, fill: str = "none") -> None:
    """Outline the study area."""
    _add(ax, _paths(np.array([window.shape])), facecolor=fill, edgecolor="0.2", linewidth=0.9)
    finish(ax, window.space)


def finish(ax: Axes, space: Space) -> None:
    """Make axes in the plane look like a map: true shape, no frame, and a scale bar."""
    for old in [each for each in (*ax.lines, *ax.texts) if each.get_gid() == "scale"]:
        old.remove()
    ax.set_aspect("equal")
    ax.set_axis_off()
    west, south, width, height = ax.dataLim.bounds
    power = 10 ** np.floor(np.log10(max(width, height / 2) / 4))
    length = power * max(k for k in (1, 2, 5) if k * power <= max(width, height / 2) / 3.99)
    gap = 0.03 * max(width, height)
    level = south - 1.5 * gap
    ax.set(xlim=(west - gap, west + width + gap), ylim=(south - 2.5 * gap, south + height + gap))
    bar = ax.add_artist(Line2D([west, west + length], [level] * 2, color="0.2", lw=2))
    bar.set(gid="scale", solid_capstyle="butt")
    words = f"  {space.describe(length)}"
    ax.text(west + length, level, words, va="center", size=9, gid="scale")


def _colours(values: Array, ramp: str, limits: tuple[float, float] | None) -> dict[str, Any]:
    """Stretch the ramp over all but the wildest values; a diverging one is centred on zero."""
    if limits is None:
        finite = values[np.isfinite(values)]
        low, high = np.percentile(finite, [0.5, 99.5]) if len(finite) else (0.0, 1.0)
        limits = (-max(-low, high), max(-low, high)) if ramp == "diverging" else (low, high)
    return {"cmap": colormaps[RAMPS[ramp]].with_extremes(bad=_NO_DATA), "norm": Normalize(*limits)}


def _legend(ax: Axes, drawn: Any, values: Array, label: str) -> None:
    below, above = bool((values < drawn.norm.vmin).any()), bool((values > drawn.norm.vmax).any())
    extend = ("neither", "min", "max", "both")[below + 2 * above]
    is_wide = ax.dataLim.width > 1.7 * ax.dataLim.height
    place = "bottom" if is_wide else "right"
    bar = ax.figure.colorbar(drawn, ax=ax, location=place, shrink=0.7, aspect=28, extend=extend)
    bar.set_label(textwrap.fill(label, 55))
    bar.outline.set_visible(False)  # type: ignore[operator]


def _mesh(ax: Axes, corners: Array, array: Array, colours: dict[str, Any]) -> Any:
    colours["cmap"] = colours["cmap"].with_extremes(bad=(0, 0, 0, 0))
    return ax.pcolormesh(corners[..., 0], corners[..., 1], array, rasterized=True, **colours)


def _add(ax: Axes, paths: list[Path], **style: Any) -> PathCollection:
    collection = PathCollection(paths, transform=ax.transData, **style)
    ax.add_collection(collection, autolim=False)
    ax.update_datalim(np.concatenate([path.vertices for path in paths]))
    return collection


def _paths(geometry: Array) -> list[Path]:
    """Make one path of each geometry, with its holes wound the other way."""
    polygons, owner = shapes.polygons_of(geometry)
    rings, polygon = shapely.get_rings(shapely.normalize(polygons), return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    codes = np.where(np.diff(ring, prepend=-1) > 0, Path.MOVETO, Path.LINETO)
    cuts = np.searchsorted(owner[polygon][ring], np.arange(1, len(geometry)))
    return [Path(*part) for part in zip(np.split(xy, cuts), np.split(codes, cuts))]
