"""Pictures of the case-control test."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gisspatialstats.core.arrays import Array
from gisspatialstats.geo.sites import Sites
from gisspatialstats.patterns.dots import BAND, CHANCE, dot_size, draw_dots
from gisspatialstats.report import maps
from gisspatialstats.report.figures import BLUE, ORANGE
from gisspatialstats.report.panel import Panel


def panels(
    sites: Sites, is_case: Array, is_close: Array, tests: pd.DataFrame, null: Array
) -> list[Panel]:
    """The map first, then the statistic against chance.

    ``is_close`` marks the sites with more cases among their neighbours than chance gives a case.
    ``tests`` is the result's table, and ``null`` holds the statistic of each permutation.
    """
    found = [
        Panel(
            "map",
            "Cases and controls",
            "Filled cases have a larger share of cases among their nearest neighbours than chance "
            "gives on average. Some always do: the map does not test any one place.",
            partial(_cases, sites, is_case, is_close),
        ),
        Panel(
            "test",
            "Observed count against chance",
            "The further the observed count is to the right of those from random choices of the "
            "cases, the stronger the evidence of clustering.",
            partial(_null_distribution, tests.iloc[tests["z"].argmax()], null),
        ),
        Panel(
            "neighbours",
            "By number of neighbours",
            "Standard deviations by which the count exceeds chance. The peak suggests how many "
            "neighbours a cluster spans.",
            partial(_by_neighbours, tests),
        ),
    ]
    return found if len(tests) > 1 else found[:2]


def _cases(sites: Sites, is_case: Array, is_close: Array, ax: Axes) -> None:
    """Map the controls and the cases, filling the cases for which ``is_close`` is true."""
    space, close, size = sites.space, is_case & is_close, dot_size(len(sites))
    xy = space.to_plane(sites.coords)
    xy = xy[:, :2] if space.dim > 1 else np.column_stack([xy, np.zeros(len(xy))])
    style = {"edgecolors": ORANGE, "linewidths": min(0.9, size / 8)}
    draw_dots(ax, xy[~is_case], size, color="0.7", linewidths=0, label="Control")
    draw_dots(ax, xy[is_case & ~close], 1.8 * size, facecolors="none", label="Case", **style)
    draw_dots(ax, xy[close], 1.8 * size, facecolors=ORANGE, label="Case near cases", **style)
    maps.finish(ax, space)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, markerscale=(14 / size) ** 0.5)


def _null_distribution(test: pd.Series, null: Array, ax: Axes) -> None:
    """Draw the observed count against the permutations in ``null``, or else the normal curve."""
    deviation, expected, k = test["sd"], test["expected"], int(test["neighbours"])
    if len(null):
        # Without ties the counts are whole and mostly even, so bins of odd width would alternate.
        width = 2 * np.ceil(deviation / 6) if np.allclose(null, null.round()) else deviation / 3
        edges = np.arange(null.min() - width / 4, null.max() + width, width)
        ax.hist(null, list(edges), color="0.75", edgecolor="white", label="Random labels")
        ax.set_ylabel("Permutations")
    else:
        z = np.linspace(max(-4, -expected / deviation), 4, 200)
        density = np.exp(-(z**2) / 2) / (deviation * np.sqrt(2 * np.pi))
        ax.fill_between(expected + deviation * z, density, label="Random labels", **BAND)
        ax.set_ylabel("Density")
    ax.set_ylim(0, 1.15 * ax.get_ylim()[1])  # Room for the legend.
    ax.axvline(test["statistic"], ymax=0.85, color=ORANGE, label="Observed")
    nearest = "nearest" if k == 1 else f"{k} nearest"
    ax.set_xlabel(f"Cases among the cases' {nearest} neighbours")
    ax.legend()


def _by_neighbours(tests: pd.DataFrame, ax: Axes) -> None:
    ax.plot(tests["neighbours"], tests["z"], "o-", color=BLUE)
    ax.axhline(0, **CHANCE)
    ax.set(xlabel="Nearest neighbours", ylabel="Excess of cases (z)")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
