"""A basemap on Matplotlib's axes, in the ground units of its sheet."""

import textwrap
from collections.abc import Sequence
from itertools import chain, pairwise, repeat
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.path import Path

from gisspatialstats.core.arrays import Array
from gisspatialstats.geo.space import Space
from gisspatialstats.report.cartography.basemap import Basemap, Lines, scale_bar
from gisspatialstats.report.cartography.classes import HIDDEN, NO_DATA, Classes
from gisspatialstats.report.cartography.sheet import Sheet

MARKS: dict[str, dict[str, Any]] = {
    "hatched": {"facecolor": "none", "edgecolor": "0.15", "lw": 0, "hatch": "//////"},
    "outlined": {"facecolor": "none", "edgecolor": "black", "lw": 1.3},
    "hidden": {"facecolor": HIDDEN, "edgecolor": "0.55", "lw": 0.15},
}


def draw_areas(
    ax: Axes,
    basemap: Basemap,
    values: Array,
    colours: dict[str, Any],
    marked: Array | None = None,
    mark: dict[str, Any] = MARKS["hatched"],
    shift: Array | None = None,
) -> PathCollection:
    """Draw a choropleth map of one value for each area, with its coast and state borders.

    ``colours`` has Matplotlib's ``cmap`` and ``norm``. The ``marked`` areas are drawn again in the
    style ``mark``. ``shift`` moves the whole map, as one of several small ones with thinner lines.
    """
    origin = basemap.origin + (0 if shift is None else shift)
    thin = 1.0 if shift is None else 0.5

    def add(
        lines: Lines, cuts: Sequence[int] = (), order: Sequence[int] | Array = (0,), **style: Any
    ) -> PathCollection:
        """Add the lines as one collection of paths, split at ``cuts`` and drawn in ``order``."""
        xy = origin + basemap.unit * lines.xy
        codes = np.where(lines.is_start, Path.MOVETO, Path.LINETO).astype(Path.code_type)
        edges = [0, *cuts, len(xy)]
        paths = [Path(xy[a:b], codes[a:b]) for a, b in pairwise(edges)]
        paths = [paths[k] for k in order]
        collection = PathCollection(paths, transform=ax.transData, joinstyle="round", **style)
        return ax.add_collection(collection, autolim=False)  # type: ignore[return-value]

    cuts = np.searchsorted(basemap.area, np.arange(1, basemap.count)).tolist()
    width = thin * float(np.clip(6 / np.sqrt(basemap.count), 0.03, 0.4))
    edge = (0.25, 0.25, 0.25, 0.45 if basemap.has_polygons else 1.0)
    order = basemap.stacking
    drawn = add(
        basemap.rings, cuts, order, array=values[order], edgecolor=[edge], lw=width, **colours
    )
    if marked is not None and marked.any():
        chosen = marked[basemap.area]
        add(Lines(basemap.rings.xy[chosen], basemap.rings.is_start[chosen]), **mark)
    add(basemap.coast, facecolor="none", edgecolor="0.35", lw=0.8 * thin, zorder=0.9)
    add(basemap.borders, facecolor="none", edgecolor="0.2", lw=0.6 * thin)
    ax.update_datalim([origin, origin + basemap.unit * basemap.size])
    return drawn


def draw_insets(ax: Axes, sheet: Sheet, names: Sequence[str] = ()) -> None:
    """Frame and caption the insets."""
    for inset, name in zip(sheet.frames[1:], chain(names, repeat(""))):
        west, south, east, north = inset.box
        box = Rectangle((west, south), east - west, north - south, fill=False, ec="0.75", lw=0.6)
        ax.add_patch(box)
        where: dict[str, Any] = {"xytext": (2, -2), "textcoords": "offset points", "va": "top"}
        ax.annotate(inset.caption(name), (west, north), size=7, color="0.3", **where)


def in_classes(classes: Classes) -> dict[str, Any]:
    """Make the colour map and norm of classes, for a collection."""
    ends = np.array([-1e300, *classes.breaks, 1e300])
    colours = ListedColormap(list(classes.colours)).with_extremes(bad=NO_DATA)
    return {"cmap": colours, "norm": BoundaryNorm(ends, len(classes.colours))}


def draw_key(ax: Axes, classes: Classes, title: str, others: Sequence[Patch] = ()) -> None:
    """List the classes beside the map, the highest first."""
    swatches = [
        Patch(facecolor=colour, edgecolor="0.5", lw=0.4, label=label)
        for colour, label in zip(classes.colours, classes.labels)
    ]
    legend = ax.legend(
        handles=[*swatches[::-1], *others],
        title="\n".join(textwrap.fill(line, 22) for line in title.splitlines()),
        title_fontsize=9,
        alignment="left",
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        handleheight=1.3,
        handlelength=1.7,
        labelspacing=0.3,
    )
    legend.get_title().set_fontweight("bold")


def frame(ax: Axes, space: Space | None, *, right: bool = False) -> None:
    """Make axes look like a map: true shape, no frame, and the space's scale bar, if any."""
    for old in [each for each in (*ax.lines, *ax.texts) if each.get_gid() == "scale"]:
        old.remove()
    ax.set_aspect("equal")
    ax.set_axis_off()
    west, south, width, height = ax.dataLim.bounds
    gap = 0.02 * max(width, height)
    ax.set(xlim=(west - gap, west + width + gap), ylim=(south - 3 * gap, south + height + gap))
    if space is None:
        return
    length, level = scale_bar(width, height), south - 2 * gap
    start = west + 0.88 * width - length if right else west
    bar = ax.add_artist(Line2D([start, start + length], [level] * 2, color="0.2", lw=1.5))
    bar.set(gid="scale", solid_capstyle="butt")
    ax.text(start + length, level, f"  {space.describe(length)}", va="center", size=8, gid="scale")


def frame_basemap(ax: Axes, basemap: Basemap) -> None:
    """Finish a map of areas. The scale bar is the main part's, and a world map has none."""
    sheet = basemap.sheet
    draw_insets(ax, sheet, basemap.inset_names)
    frame(ax, None if sheet.is_world else sheet.space, right=len(sheet.frames) > 1)
