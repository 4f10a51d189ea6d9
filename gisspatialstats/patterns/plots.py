"""Pictures of the point-pattern results."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gisspatialstats.core.arrays import Array
from gisspatialstats.report import maps
from gisspatialstats.report.figures import BLUE, COLOURS, GREY, ORANGE
from gisspatialstats.report.result import Panel

if TYPE_CHECKING:
    from gisspatialstats.patterns.results import CaseControlResult, PairCorrelationResult

_BAND: Any = {"color": GREY, "alpha": 0.25, "linewidth": 0}
_CHANCE: Any = {"color": "0.3", "linewidth": 0.9, "linestyle": "--"}
_MOST_POINTS = 50_000


def correlation_panels(result: PairCorrelationResult) -> list[Panel]:
    """The pair correlation first, then the directions, L, K and the map."""
    band = " The band holds 95% of random patterns at each distance." if result.simulations else ""
    test = " At the 5% level, the test rejects if the curve leaves the band anywhere."
    panels = [
        Panel(
            "correlation",
            "Pair correlation",
            "Above 1, pairs at that distance are more common than in a random pattern; below 1, "
            "they are rarer." + band,
            partial(_correlation, result),
        ),
        Panel(
            "directions",
            "Pair correlation by direction",
            "Clusters are longest in the direction whose curve falls most slowly. The isotropy "
            "test tells whether such differences are more than chance.",
            partial(_directions, result),
        ),
        Panel(
            "l",
            "L function",
            "Above 0, points have more neighbours within that distance than in a random pattern."
            + (test if result.simulations else ""),
            partial(_l_function, result),
        ),
        Panel(
            "k",
            "Ripley's K",
            "The mean number of other points within a distance, over the intensity." + band,
            partial(_k_function, result),
        ),
        Panel(
            "map",
            "Points and study area",
            f"The outline is {result._window.origin}.",
            partial(_pattern, result),
        ),
    ]
    return [panel for panel in panels if result.directions or panel.name != "directions"]


def case_control_panels(result: CaseControlResult) -> list[Panel]:
    """The map first, then the statistic against chance."""
    panels = [
        Panel(
            "map",
            "Cases and controls",
            "Filled cases have a larger share of cases among their nearest neighbours than chance "
            "gives on average. Some always do: the map does not test any one place.",
            partial(_cases, result),
        ),
        Panel(
            "test",
            "Observed count against chance",
            "The further the observed count is to the right of those from random choices of the "
            "cases, the stronger the evidence of clustering.",
            partial(_null_distribution, result),
        ),
        Panel(
            "neighbours",
            "By number of neighbours",
            "Standard deviations by which the count exceeds chance. The peak suggests how many "
            "neighbours a cluster spans.",
            partial(_by_neighbours, result),
        ),
    ]
    return panels if len(result.table) > 1 else panels[:2]


def _distance_axis(result: PairCorrelationResult, ax: Axes) -> tuple[Array, float, str]:
    """Label the x axis, and return the distances in its unit, the divisor and the unit."""
    divisor, unit = result._window.space.axis(result.max_distance)
    ax.set_xlabel(f"Distance ({unit})" if unit else "Distance")
    ax.set_xlim(0, result.max_distance / divisor)
    return result._curve()["distance"].to_numpy() / divisor, divisor, unit


def _correlation_axis(result: PairCorrelationResult, ax: Axes, rows: Any) -> None:
    """Scale to the values beyond one bandwidth; nearer zero, a few pairs make a spike."""
    settled = rows[rows["distance"] >= result.bandwidth].filter(regex="^g")
    ax.axhline(1, label="Random pattern", **_CHANCE)
    ax.set(ylim=(0, max(1.25 * settled.to_numpy().max(), 2)), ylabel="Pair correlation g")
    ax.legend()


def _correlation(result: PairCorrelationResult, ax: Axes) -> None:
    curve, (x, _, _) = result._curve(), _distance_axis(result, ax)
    ax.plot(x, curve["g"], color=BLUE, label="Observed")
    if result.simulations:
        ax.fill_between(x, curve["g_lower"], curve["g_upper"], label="95% envelope", **_BAND)
    _correlation_axis(result, ax, curve)


def _directions(result: PairCorrelationResult, ax: Axes) -> None:
    x, _, _ = _distance_axis(result, ax)
    for k, azimuth in enumerate(result.directions):
        few = len(result.directions) <= len(COLOURS)
        colour = COLOURS[k] if few else colormaps["hsv"](azimuth / 180)
        label = f"{azimuth:g}°" if k % (1 + len(result.directions) // 13) == 0 else None
        ax.plot(x, result._curve(azimuth)["g"], color=colour, linewidth=1.4, label=label)
    _correlation_axis(result, ax, result.table)


def _l_function(result: PairCorrelationResult, ax: Axes) -> None:
    x, divisor, unit = _distance_axis(result, ax)
    ax.plot(x, result._curve()["l"] / divisor - x, color=BLUE, label="Observed")
    if test := result._test:
        lower, upper = np.maximum(test.lower, 0) / divisor - x, test.upper / divisor - x
        ax.fill_between(x, lower, upper, label="95% global envelope", **_BAND)
    ax.axhline(0, label="Random pattern", **_CHANCE)
    ax.set_ylabel("L − distance" + (f" ({unit})" if unit else ""))
    ax.legend()


def _k_function(result: PairCorrelationResult, ax: Axes) -> None:
    x, divisor, unit = _distance_axis(result, ax)
    curve = result._curve() / divisor**2
    ax.plot(x, curve["k"], color=BLUE, label="Observed")
    if result.simulations:
        ax.fill_between(x, curve["k_lower"], curve["k_upper"], label="95% envelope", **_BAND)
    ax.plot(x, np.pi * x**2, label="Random pattern", **_CHANCE)
    ax.set(ylim=(0, None), ylabel=f"K ({unit}²)" if unit else "K")
    ax.legend()


def _pattern(result: PairCorrelationResult, ax: Axes) -> None:
    maps.draw_window(ax, result._window, fill="0.96")
    _dots(ax, result._points, _dot_size(result.n), color=BLUE, linewidths=0)


def _cases(result: CaseControlResult, ax: Axes) -> None:
    space, is_case = result._sites.space, result._is_case
    xy = space.to_plane(result._sites.coords)
    xy = xy[:, :2] if space.dim > 1 else np.column_stack([xy, np.zeros(len(xy))])
    close = is_case & (result._near > result.expected / result.cases)
    size = _dot_size(result.n)
    style = {"edgecolors": ORANGE, "linewidths": min(0.9, size / 8)}
    _dots(ax, xy[~is_case], size, color="0.7", linewidths=0, label="Control")
    _dots(ax, xy[is_case & ~close], 1.8 * size, facecolors="none", label="Case", **style)
    _dots(ax, xy[close], 1.8 * size, facecolors=ORANGE, label="Case near cases", **style)
    maps.finish(ax, space)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, markerscale=(14 / size) ** 0.5)


def _dot_size(n: int) -> float:
    return float(np.clip(8000 / n, 0.5, 18))


def _dots(ax: Axes, xy: Array, size: float, **style: Any) -> None:
    x, y = xy[:: 1 + len(xy) // _MOST_POINTS].T
    ax.scatter(x, y, size, **style)


def _null_distribution(result: CaseControlResult, ax: Axes) -> None:
    deviation = result.table.set_index("neighbours")["sd"][result.neighbours]
    if len(null := result._null):
        # Without ties the counts are whole and mostly even, so bins of odd width would alternate.
        width = 2 * np.ceil(deviation / 6) if np.allclose(null, null.round()) else deviation / 3
        edges = np.arange(null.min() - width / 4, null.max() + width, width)
        ax.hist(null, list(edges), color="0.75", edgecolor="white", label="Random labels")
        ax.set_ylabel("Permutations")
    else:
        z = np.linspace(max(-4, -result.expected / deviation), 4, 200)
        density = np.exp(-(z**2) / 2) / (deviation * np.sqrt(2 * np.pi))
        ax.fill_between(result.expected + deviation * z, density, label="Random labels", **_BAND)
        ax.set_ylabel("Density")
    ax.set_ylim(0, 1.15 * ax.get_ylim()[1])  # Room for the legend.
    ax.axvline(result.statistic, ymax=0.85, color=ORANGE, label="Observed")
    nearest = "nearest" if result.neighbours == 1 else f"{result.neighbours} nearest"
    ax.set_xlabel(f"Cases among the cases' {nearest} neighbours")
    ax.legend()


def _by_neighbours(result: CaseControlResult, ax: Axes) -> None:
    ax.plot(result.table["neighbours"], result.table["z"], "o-", color=BLUE)
    ax.axhline(0, **_CHANCE)
    ax.set(xlabel="Nearest neighbours", ylabel="Excess of cases (z)")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
