"""Pictures of the test for spatial correlation in yes/no data."""

from collections.abc import Hashable, Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gisspatialstats.binary.observations import mapped_subjects
from gisspatialstats.core.arrays import Array
from gisspatialstats.geo.sites import Sites
from gisspatialstats.report import maps
from gisspatialstats.report.figures import BLUE, GREEN, GREY, ORANGE
from gisspatialstats.report.panel import Panel

_SHADES = ["#E0E0E0", "#8497A6"]


def panels(
    subjects: Mapping[Hashable, tuple[Sites, tuple[str, str]]],
    pairs: pd.DataFrame,
    tests: pd.DataFrame,
    statistic: float,
    simulated: Array | None,
) -> Iterator[Panel]:
    """A map of each subject's driving pairs, the null distribution, and each subject's test.

    ``subjects`` gives each subject's locations, and its words for the values 0 and 1. ``pairs`` and
    ``tests`` are the result's ``pairs`` and ``table``. ``statistic`` is the combined one, and
    ``simulated`` its values under the null hypothesis, if there are any.
    """
    caption = (
        "Lines join the neighbours with the largest terms, which together make up the "
        "statistic. A result that rests on a few of them deserves a robust statistic."
    )
    for label, suffix, title in mapped_subjects(subjects):
        own = pairs if label is None else pairs[pairs["subject"] == label]
        draw = partial(_pairs, *subjects[label], own)
        yield Panel("pairs" + suffix, "Pairs that drive the result" + title, caption, draw)
    caption = "The farther the observed value lies in a tail, the stronger the evidence."
    draw = partial(_null, statistic, simulated)
    yield Panel("null", "The statistic if sites were independent", caption, draw)
    if len(tests) > 1:
        caption = (
            "Filled points have p ≤ 0.05. The combined test can succeed where none does alone."
        )
        yield Panel(
            "subjects", "Each subject's test", caption, partial(_subjects, tests, statistic)
        )


def _pairs(sites: Sites, words: tuple[str, str], pairs: pd.DataFrame, ax: Axes) -> None:
    """Map the outcomes, with a line for each driving pair, whose width shows its contribution."""
    _outcomes(ax, sites)
    handles: list[Patch | Line2D] = [
        Patch(color=shade, label=word) for word, shade in zip(words, _SHADES)
    ]
    xy = shapely.get_coordinates(pairs.geometry, include_z=sites.space.dim == 3)
    ends = xy if sites.space.dim == 1 else sites.space.to_plane(sites.space.embed(xy))
    ends, sizes = ends[:, :2].reshape(-1, 2, 2), pairs["contribution"].abs().to_numpy()
    widths = np.clip(40 / np.sqrt(len(sites)), 0.7, 2.5) * (0.4 + 0.6 * sizes / sizes.max())
    colours = {f"both {words[1]}": ORANGE, f"both {words[0]}": BLUE, "one of each": GREEN}
    for kind, colour in colours.items():
        if (chosen := (pairs["outcomes"] == kind).to_numpy()).any():
            lines = LineCollection(list(ends[chosen]), colors=colour, linewidths=widths[chosen])
            ax.add_collection(lines, autolim=False).set_capstyle("round")
            handles.append(Line2D([], [], color=colour, label=f"{kind} ({chosen.sum():,})"))
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(0, 0), ncols=5, borderpad=0.8)


def _outcomes(ax: Axes, sites: Sites) -> None:
    """Shade the sites in two quiet tones, leaving colour to the pairs."""
    maps.draw_sites(ax, sites, sites.values, sites.name, limits=(0, 1))
    for drawn in ax.collections:
        if drawn.colorbar:
            drawn.colorbar.remove()
        drawn.set_cmap(ListedColormap(_SHADES))
    ax.set_anchor("C")


def _null(statistic: float, simulated: Array | None, ax: Axes) -> None:
    """Draw the observed statistic against the normal density and any simulated statistics."""
    if simulated is not None:
        ax.hist(simulated, 30, density=True, color="#C9D6DF", label="simulated")
    z = np.linspace(-4, 4, 200)
    ax.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), color=BLUE, label="standard normal")
    words = f"observed, z = {statistic:.2f}"
    if abs(statistic) <= 15:
        ax.axvline(statistic, color=ORANGE, label=words)
    else:  # drawn to scale, it would squash the distribution flat
        side = np.sign(statistic)
        arrow = {"arrowstyle": "->", "color": ORANGE, "linewidth": 1.8}
        ax.annotate(
            words, (9 * side, 0.05), (5 * side, 0.05), ha="center", va="center", arrowprops=arrow
        )
        ax.set_xlim(*sorted([-4.5 * side, 9 * side]))
    ax.set(xlabel="Statistic", ylabel="Density", ylim=(0, 1.3 * ax.get_ylim()[1]))
    ax.legend(loc="upper left", frameon=True, edgecolor="none")


def _subjects(table: pd.DataFrame, statistic: float, ax: Axes) -> None:
    """Draw each subject's statistic, and the combined one beneath them."""
    rows = np.arange(len(table))
    fills = np.where(table["pvalue"] <= 0.05, BLUE, "#FFFFFF").tolist()
    ax.axvspan(-1.96, 1.96, color=GREY, alpha=0.15, linewidth=0, label="±1.96")
    ax.scatter(table["statistic"], rows, c=fills, edgecolors=BLUE)
    ax.scatter(statistic, len(table), marker="D", color=ORANGE)
    shown = rows[:: 1 + len(rows) // 25]
    names = [*table["subject"].astype(str).iloc[shown], "combined"]
    ax.set_yticks([*shown, len(table)], names, parse_math=False)
    ax.set(xlabel="Statistic", ylim=(len(table) + 0.7, -0.7))
    ax.legend(loc="upper right")
