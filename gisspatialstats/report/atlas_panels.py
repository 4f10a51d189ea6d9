"""The pictures of an atlas. Matplotlib is loaded only when one is drawn."""

import textwrap
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from gisspatialstats.report.atlas import Atlas, Season
from gisspatialstats.report.cartography.classes import Classes
from gisspatialstats.report.charts import Chart, Series, spaced_labels
from gisspatialstats.report.figures import COLOURS, GREY
from gisspatialstats.report.layers import basemap_for, has_outlines, layers_of, rate_scale
from gisspatialstats.report.panel import Panel

_map_panel = partial(Panel, size=(9.0, 5.6), in_atlas=True)
_ONE_SCALE = "Every map has the same scale."


def atlas_panels(atlas: Atlas, scale: Classes | None = None) -> list[Panel]:
    """List the main picture, the other maps, and then the pictures of time.

    The main picture is the smoothed map, or with groups all their maps side by side. ``scale`` has
    the colour classes of the rates, if they are shared with other atlases.
    """
    basemap, layers = cache(partial(basemap_for, atlas)), layers_of(atlas, scale)
    group, period = ("group",) * bool(atlas.groups), ("period",) * bool(atlas.periods)
    heading = atlas.title and textwrap.fill(atlas.title, 56)
    panels = [
        _map_panel(
            layer.name,
            heading if heading and layer is layers[0] else layer.title,
            layer.caption,
            partial(_draw, "draw_map", atlas, basemap, layer),
            options=group + period * layer.by_period,
        )
        for layer in layers
    ]
    if atlas.groups and has_outlines(atlas):
        draw = partial(_draw, "draw_groups", atlas, basemap, layers[0])
        title = heading or f"{layers[0].title} by group"
        panels.insert(0, _map_panel("groups", title, _ONE_SCALE, draw, options=period))
    if atlas.periods and has_outlines(atlas):
        draw = partial(_draw, "draw_periods", atlas, basemap, layers[0])
        title = f"{layers[0].title} by period"
        panels.append(_map_panel("periods", title, _ONE_SCALE, draw, options=group))
    if atlas.periods:
        caption = "One area's smoothed estimates with their 95% limits, and its data."
        draw, options = partial(_draw, "draw_time_series", atlas), ("area", *group)
        size = (9.0, 4.2) if len(atlas.periods) > 24 else (6.4, 4.6)
        panels.append(
            _map_panel("course", "Course over time", caption, draw, options=options, size=size)
        )
    return panels + ([_season(atlas, atlas.season)] if atlas.season else [])


def side_by_side(atlases: Sequence[Atlas], labels: Sequence[str]) -> Panel:
    """Show the smoothed maps of separate analyses, whose areas may differ, on one scale."""
    draw = partial(_draw, "draw_atlases", atlases, labels, rate_scale(atlases))
    title = atlases[0].title or f"Smoothed {atlases[0].noun} by group"
    return _map_panel("groups", textwrap.fill(title, 56), _ONE_SCALE, draw)


def _season(atlas: Atlas, season: Season) -> Panel:
    """Make the chart of the seasonal rate ratios, with a line and a 95% band for each group."""
    ratio, lower, upper = np.atleast_2d(season.ratio, season.lower, season.upper)
    x, series = np.arange(len(season.labels)), []
    for k, name in enumerate(atlas.groups if len(ratio) > 1 else [""]):
        colour = COLOURS[k % len(COLOURS)]
        series.append(Series(x, (lower[k], upper[k]), colour, style="band", opacity=0.2))
        series.append(Series(x, ratio[k], colour, name))
    series.append(Series(x[[0, -1]], [1, 1], GREY, "The year's typical rate", "--", 1.2))
    chart = Chart(
        series,
        "Time of year",
        "Times the typical rate",
        xlim=(0, x[-1]),
        ylim=(0, 1.05 * upper.max()),
        xticks=spaced_labels(x, season.labels),
    )
    mean = ratio.mean(axis=0)
    caption = (
        f"The rate through the year, with its 95% limits. It is highest in "
        f"{season.labels[mean.argmax()]} and lowest in {season.labels[mean.argmin()]}."
    )
    return Panel("season", "The season", caption, chart, for_readers=True)


def _draw(function: str, *arguments: Any, **options: Any) -> None:
    """Call the function of this name in `report.printed`, which loads Matplotlib on import."""
    from gisspatialstats.report import printed

    getattr(printed, function)(*arguments, **options)
