"""An atlas drawn with Matplotlib: one map, small maps side by side, and an area's time series.

``outlines`` is a function that returns the atlas's basemap, so that it is made only when needed,
and only once for all the pictures.
"""

import difflib
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import one_of, whole_number
from gisspatialstats.core.errors import InputError
from gisspatialstats.report.atlas import Atlas, common_label
from gisspatialstats.report.cartography import drawing
from gisspatialstats.report.cartography.basemap import Basemap
from gisspatialstats.report.cartography.classes import NO_DATA, Classes
from gisspatialstats.report.charts import spaced_labels
from gisspatialstats.report.figures import BLUE, GREY, ORANGE
from gisspatialstats.report.layers import MapLayer, basemap_for, has_outlines, layers_of
from gisspatialstats.report.maps import draw_sites

_MOST_SMALL_MAPS = 24


class _LayerRow(NamedTuple):
    """One row of a map layer, that is one group in one period, with its label as a small map."""

    layer: MapLayer
    row: int
    label: str = ""

    @property
    def values(self) -> Array:
        return self.layer.values[self.row]

    @property
    def marked(self) -> Array:
        marks = self.layer.marks
        return marks.areas[self.row] if marks else np.zeros(len(self.values), bool)

    @property
    def style(self) -> dict[str, Any]:
        return drawing.MARKS[self.layer.marks.style] if self.layer.marks else {}

    def draw(self, ax: Axes, basemap: Basemap, shift: Array | None = None) -> None:
        colours = drawing.in_classes(self.layer.classes)
        drawing.draw_areas(ax, basemap, self.values, colours, self.marked, self.style, shift)


def draw_map(
    atlas: Atlas,
    outlines: Callable[[], Basemap],
    layer: MapLayer,
    ax: Axes,
    period: object = None,
    group: object = None,
) -> None:
    """Draw one layer's map for one ``group`` in one ``period``, with its key. Both are given by
    their labels. The defaults are those of `_group` and `_period`.
    """
    g, t = _group(atlas, group, layer.is_gap), _period(atlas, period)
    shown = _LayerRow(layer, atlas.row(g, t) if layer.by_period else g)
    if has_outlines(atlas):
        shown.draw(ax, outlines())
        drawing.frame_basemap(ax, outlines())
    else:
        marked = shown.marked if layer.marks else None
        draw_sites(
            ax, atlas.sites, shown.values, layer.legend, classes=layer.classes, marked=marked
        )
        if atlas.space.dim == 1:
            return
    heading = [
        layer.title if atlas.title and layer.name == "smoothed" else "",
        atlas.groups[g] if atlas.groups else "",
        atlas.period_name(t) if layer.by_period else atlas.span,
    ]
    _key(ax, [shown], [", ".join(filter(None, heading)), layer.legend], atlas.source)


def draw_periods(
    atlas: Atlas, outlines: Callable[[], Basemap], layer: MapLayer, ax: Axes, group: object = None
) -> None:
    """Draw one group's maps of the periods, or of evenly picked ones if there are many."""
    g, count = _group(atlas, group), len(atlas.periods)
    periods = np.linspace(0, count - 1, min(count, _MOST_SMALL_MAPS)).round().astype(int).tolist()
    maps = [_LayerRow(layer, atlas.row(g, t), atlas.period_name(t)) for t in periods]
    _small_maps(ax, maps, [outlines()] * len(maps))
    picked = f"{len(maps)} of {count:,} periods" * (len(maps) < count)
    _key(ax, maps, [atlas.groups[g] if atlas.groups else "", picked, layer.legend], atlas.source)


def draw_groups(
    atlas: Atlas, outlines: Callable[[], Basemap], layer: MapLayer, ax: Axes, period: object = None
) -> None:
    """Draw the groups' maps of one period."""
    t, groups = _period(atlas, period), atlas.groups[:_MOST_SMALL_MAPS]
    maps = [_LayerRow(layer, atlas.row(g, t), label) for g, label in enumerate(groups)]
    _small_maps(ax, maps, [outlines()] * len(maps))
    heading = [atlas.period_name(t), _left_out(len(atlas.groups)), layer.legend]
    _key(ax, maps, heading, atlas.source)


def draw_atlases(atlases: Sequence[Atlas], labels: Sequence[str], scale: Classes, ax: Axes) -> None:
    """Draw the main map of each of several atlases."""
    drawn, maps = atlases[:_MOST_SMALL_MAPS], []
    for atlas, label in zip(drawn, labels):
        group = atlas.groups[atlas.reference_group] if atlas.groups else ""
        name = ", ".join(filter(None, [label, group, atlas.period_name(atlas.latest)]))
        maps.append(_LayerRow(layers_of(atlas, scale)[0], atlas.row(), name))
    _small_maps(ax, maps, [basemap_for(atlas) for atlas in drawn])
    unit = common_label([atlas.unit for atlas in atlases])
    _key(ax, maps, [_left_out(len(atlases)), unit], atlases[0].source)


def draw_time_series(
    atlas: Atlas, ax: Axes, area: str | int | None = None, group: object = None
) -> None:
    """Draw one area's estimates in their 95% band, with its data, the reference and any forecast.

    ``area`` is a name or a position, and ``group`` a label. `_area` and `_group` give the defaults.
    """
    g = _group(atlas, group)
    k, rows = _area(atlas, area, g), slice(atlas.row(g, 0), atlas.row(g + 1, 0))
    x = np.arange(len(atlas.periods)) if atlas.times is None else atlas.times
    own = {name: values[rows, k] for name, values in atlas.columns.items()}
    weight = min(1.0, (50 / len(x)) ** 0.33)  # of lines and dots, which a long series would crowd
    if "smoothed_lower" in own:
        limits = own["smoothed_lower"], own["smoothed_upper"]
        ax.fill_between(x, *limits, color=BLUE, alpha=0.2, linewidth=0, label="95% limits")
    ax.plot(x, own["smoothed"], color=BLUE, linewidth=1.8 * weight, label="Smoothed")
    if "observed" in own:
        ax.plot(x, own["observed"], "o", color="0.25", markersize=3.5 * weight, label="Observed")
    ax.plot(x, atlas.reference[rows], "--", color=GREY, linewidth=1.3 * weight, label="Reference")
    if atlas.forecast:
        start = (x[atlas.latest] + x[atlas.latest + 1]) / 2
        ax.axvspan(start, x[-1], color=ORANGE, alpha=0.2, label="Forecast")
    # About 14 letters fit in an inch, and the legend takes 1.3 inches from the axes.
    ticks = spaced_labels(x, atlas.periods, max(14 * (ax.bbox.width / ax.figure.dpi - 1.3), 1))
    ax.set_xticks(list(ticks), list(ticks.values()), parse_math=False)
    ax.set_ylabel(textwrap.fill(atlas.unit, 50))
    name = atlas.full_names()[k] + (f", {atlas.groups[g]}" if atlas.groups else "")
    legend = ax.legend(
        title=textwrap.fill(name, 18), alignment="left", loc="upper left", bbox_to_anchor=(1, 1)
    )
    legend.get_title().set_fontweight("bold")


def _small_maps(ax: Axes, maps: Sequence[_LayerRow], basemaps: Sequence[Basemap]) -> None:
    """Lay maps out at one ground scale, in the grid that makes them largest on a 1.4 : 1 page."""
    width, height = np.max([each.unit * each.size for each in basemaps], axis=0)
    step = np.array([width, height]) + np.array([0.06, 0.22]) * max(width, height)
    columns = np.arange(1, len(maps) + 1)
    page = np.maximum(columns * step[0] / 1.4, np.ceil(len(maps) / columns) * step[1])
    across = columns[page.argmin()]
    # A label must fit over its map. The page is about 330 points high, and a letter 0.62 em wide.
    room = 330 * step[0] / page.min() / 0.62
    labels = [textwrap.fill(each.label, max(int(room / 7), 10)) for each in maps]
    size = min(9, room / (1 + max(len(line) for each in labels for line in each.split("\n"))))
    for k, (shown, basemap, label) in enumerate(zip(maps, basemaps, labels)):
        west, south = step * [k % across, -(k // across)]
        headroom = height - basemap.unit * basemap.size[1]
        shown.draw(ax, basemap, np.array([west, south + headroom]) - basemap.origin)
        ax.text(west, south + 1.01 * height, label, size=size, va="bottom", linespacing=1)
        ax.update_datalim([(west, south + 0.95 * step[1])])
    drawing.frame(ax, None)


def _left_out(count: int) -> str:
    """Say that only the first of ``count`` groups are drawn, or return "" if all are."""
    return f"The first {_MOST_SMALL_MAPS} of {count:,} groups" * (count > _MOST_SMALL_MAPS)


def _key(ax: Axes, maps: Sequence[_LayerRow], heading: Sequence[str], source: str | None) -> None:
    """Add the legend under the lines of ``heading``, with the marks in use, and the source."""
    others: dict[str, dict[str, Any]] = {}
    is_blank = False
    for each in maps:
        marks = each.layer.marks
        is_hidden = each.marked & bool(marks and marks.style == "hidden")
        is_blank |= bool((np.isnan(each.values) & ~is_hidden).any())
        if marks and each.marked.any():
            others[marks.label] = each.style | {"lw": max(each.style["lw"], 0.4)}
    if is_blank:
        others[maps[0].layer.blank] = {"facecolor": NO_DATA, "edgecolor": "0.5", "lw": 0.4}
    patches = [Patch(label=textwrap.fill(label, 16), **style) for label, style in others.items()]
    drawing.draw_key(ax, maps[0].layer.classes, "\n".join(filter(None, heading)), patches)
    if source:
        credit = textwrap.fill(f"Source: {source}", 100)
        ax.annotate(
            credit, (0, 0), (0, -4), "axes fraction", "offset points", va="top", size=8, color="0.3"
        )


def _period(atlas: Atlas, period: object) -> int:
    """Find a period by its label; by default the last one with data."""
    periods = list(atlas.periods)
    if period is None:
        return atlas.latest
    if len(periods) > _MOST_SMALL_MAPS and str(period) not in periods:  # too many to list
        raise InputError(f"period must be from {periods[0]!r} to {periods[-1]!r}, not {period!r}.")
    return periods.index(one_of(str(period), "period", periods))


def _group(atlas: Atlas, group: object, is_gap: bool = False) -> int:
    """Find a group by its label; by default the reference, or for a gap the first other one."""
    groups = list(atlas.groups)
    if group is None:
        return int(atlas.reference_group == 0) if is_gap else atlas.reference_group
    found = groups.index(one_of(str(group), "group", groups))
    if is_gap and found == atlas.reference_group:
        raise InputError(f"{group!r} is the reference, so it has no gap. Give another group.")
    return found


def _area(atlas: Atlas, area: str | int | None, group: int) -> int:
    """Find an area's position from its name or position. By default it is the area whose rate rose
    most in the ``group``, or if the atlas has no changes, the one with the highest latest rate.
    """
    names = atlas.full_names()
    if area is None:
        latest = atlas.columns["smoothed"][atlas.row(group)]
        rise = atlas.by_group(atlas.change.percent)[group] if atlas.change else latest
        return int(np.nanargmax(rise))
    if not isinstance(area, str):
        return whole_number(area, "area", 0, len(names) - 1)
    wanted, bare = area.strip().casefold(), names if atlas.names is None else atlas.names
    found = [k for k in range(len(names)) if wanted in (names[k].casefold(), bare[k].casefold())]
    if len(found) == 1:
        return found[0]
    if found:
        listed = ", ".join(f"{names[k]!r} ({k})" for k in found[:5])
        raise InputError(f"Several areas are called {area!r}: {listed}. Give a name or position.")
    near = difflib.get_close_matches(area, names)
    raise InputError(f"No area is called {area!r}." + (f" Try {near[0]!r}." if near else ""))
