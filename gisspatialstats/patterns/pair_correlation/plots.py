"""Pictures of the pair correlation."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from gisspatialstats.core.arrays import Array
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.study_area.window import Window
from gisspatialstats.geo.units import with_unit
from gisspatialstats.patterns.dots import BAND, CHANCE, dot_size, draw_dots
from gisspatialstats.patterns.pair_correlation.envelopes import GlobalTest
from gisspatialstats.report import maps
from gisspatialstats.report.figures import BLUE, COLOURS
from gisspatialstats.report.panel import Panel


class Curves(NamedTuple):
    """The table of g, K and L, and the scales on which to draw it."""

    table: pd.DataFrame
    space: Space
    max_distance: float
    bandwidth: float

    @property
    def overall(self) -> pd.DataFrame:
        return self.table[self.table["direction"].isna()]


def panels(curves: Curves, test: GlobalTest | None, window: Window, points: Array) -> list[Panel]:
    """The pair correlation first, then the directions, L, K and the map."""
    band = " The band holds 95% of random patterns at each distance." if test else ""
    rule = " At the 5% level, the test rejects if the curve leaves the band anywhere."
    found = [
        Panel(
            "correlation",
            "Pair correlation",
            "Above 1, pairs at that distance are more common than in a random pattern; below 1, "
            "they are rarer." + band,
            partial(_correlation, curves),
        ),
        Panel(
            "directions",
            "Pair correlation by direction",
            "Clusters are longest in the direction whose curve falls most slowly. The isotropy "
            "test tells whether such differences are more than chance.",
            partial(_directions, curves),
        ),
        Panel(
            "l",
            "L function",
            "Above 0, points have more neighbours within that distance than in a random pattern."
            + (rule if test else ""),
            partial(_l_function, curves, test),
        ),
        Panel(
            "k",
            "Ripley's K",
            "The mean number of other points within a distance, over the intensity." + band,
            partial(_k_function, curves),
        ),
        Panel(
            "map",
            "Points and study area",
            f"The outline is {window.origin}.",
            partial(_pattern, window, points),
        ),
    ]
    has_directions = len(curves.overall) < len(curves.table)
    return [panel for panel in found if has_directions or panel.name != "directions"]


def _distance_axis(curves: Curves, ax: Axes) -> tuple[Array, float, str]:
    """Label the x axis, and return the distances in its unit, the divisor and the unit."""
    divisor, unit = curves.space.axis(curves.max_distance)
    ax.set_xlabel(with_unit("Distance", unit))
    ax.set_xlim(0, curves.max_distance / divisor)
    return curves.overall["distance"].to_numpy() / divisor, divisor, unit


def _correlation_axis(curves: Curves, ax: Axes, rows: pd.DataFrame) -> None:
    """Scale the y axis to the values beyond one bandwidth; nearer zero, g can spike by chance."""
    beyond = rows[rows["distance"] >= curves.bandwidth].filter(regex="^g")
    ax.axhline(1, label="Random pattern", **CHANCE)
    ax.set(ylim=(0, max(1.25 * beyond.to_numpy().max(), 2)), ylabel="Pair correlation g")
    ax.legend()


def _correlation(curves: Curves, ax: Axes) -> None:
    curve, (x, _, _) = curves.overall, _distance_axis(curves, ax)
    ax.plot(x, curve["g"], color=BLUE, label="Observed")
    if "g_lower" in curve:
        ax.fill_between(x, curve["g_lower"], curve["g_upper"], label="95% envelope", **BAND)
    _correlation_axis(curves, ax, curve)


def _directions(curves: Curves, ax: Axes) -> None:
    x, _, _ = _distance_axis(curves, ax)
    directions = curves.table.groupby("direction", sort=False)["g"]
    for k, (azimuth, g) in enumerate(directions):
        few = len(directions) <= len(COLOURS)
        colour = COLOURS[k] if few else colormaps["hsv"](azimuth / 180)
        label = f"{azimuth:g}°" if k % (1 + len(directions) // 13) == 0 else None
        ax.plot(x, g, color=colour, linewidth=1.4, label=label)
    _correlation_axis(curves, ax, curves.table)


def _l_function(curves: Curves, test: GlobalTest | None, ax: Axes) -> None:
    x, divisor, unit = _distance_axis(curves, ax)
    ax.plot(x, curves.overall["l"] / divisor - x, color=BLUE, label="Observed")
    if test:
        lower, upper = np.maximum(test.lower, 0) / divisor - x, test.upper / divisor - x
        ax.fill_between(x, lower, upper, label="95% global envelope", **BAND)
    ax.axhline(0, label="Random pattern", **CHANCE)
    ax.set_ylabel(with_unit("L − distance", unit))
    ax.legend()


def _k_function(curves: Curves, ax: Axes) -> None:
    x, divisor, unit = _distance_axis(curves, ax)
    curve = curves.overall / divisor**2
    ax.plot(x, curve["k"], color=BLUE, label="Observed")
    if "g_lower" in curve:
        ax.fill_between(x, curve["k_lower"], curve["k_upper"], label="95% envelope", **BAND)
    ax.plot(x, np.pi * x**2, label="Random pattern", **CHANCE)
    ax.set(ylim=(0, None), ylabel=f"K ({unit}²)" if unit else "K")
    ax.legend()


def _pattern(window: Window, points: Array, ax: Axes) -> None:
    maps.draw_window(ax, window, fill="0.96")
    draw_dots(ax, points, dot_size(len(points)), color=BLUE, linewidths=0)
