"""Pictures of a spatial probit."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from gisspatialstats.binary.mean.model import INDEX, INTERCEPT
from gisspatialstats.core.arrays import Array
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.units import with_unit
from gisspatialstats.report import maps
from gisspatialstats.report.figures import BLUE, GREY
from gisspatialstats.report.panel import Panel

_MOST_CURVES = 6


class MapLayers(NamedTuple):
    """One subject's columns at its sites, and any surface between them."""

    sites: Sites
    columns: Mapping[str, Array]
    surface: Grid | None
    is_repeated: bool


def map_panels(
    layers: MapLayers, level: float, threshold: float | None, suffix: str, title: str
) -> Iterator[Panel]:
    """One subject's maps. ``suffix`` ends each panel's name, and ``title`` each panel's title.

    ``level`` is the intervals' confidence level. A ``threshold`` adds maps of the prevalence and of
    the probability that it exceeds the threshold.
    """
    sites, columns, draw = layers.sites, layers.columns, partial(_map, layers)
    yield Panel(
        "probability" + suffix,
        f"Probability of {sites.name}{title}",
        "The fitted mean, without the spatial random effect."
        + " A site shows the average over its rows."
        * (layers.is_repeated and layers.surface is None),
        partial(draw, "probability", "Probability", "sequential"),
    )
    yield Panel(
        "uncertainty" + suffix,
        "Uncertainty of the probability" + title,
        "The distance between the ends of its interval.",
        partial(draw, "width", f"Width of the {_percent(level)} interval", "uncertainty"),
    )
    if threshold:
        yield Panel(
            "prevalence" + suffix,
            "Prevalence, given the outcomes nearby" + title,
            "The fitted mean, with the spatial random effect that the survey reveals.",
            partial(draw, "prevalence", "Prevalence", "sequential"),
        )
        yield Panel(
            "exceedance" + suffix,
            f"Chance of a prevalence above {100 * threshold:.3g}%{title}",
            "Near one, the prevalence is surely higher, and near zero surely lower.",
            partial(draw, "exceedance", "Probability", "diverging"),
        )
    if "location_effect" in columns:
        yield Panel(
            "location" + suffix,
            "Effect of location" + title,
            "What location adds to the covariates.",
            partial(draw, "location_effect", "Effect on the probit scale", "diverging"),
        )
    if "range" in columns:
        yield Panel(
            "range" + suffix,
            "Local range of the correlation" + title,
            "The mixture's ranges, averaged with their weights at each site.",
            partial(draw, "range", with_unit("Range", sites.space.unit), "sequential"),
        )


def effect_panels(
    smooths: pd.DataFrame, coefficients: pd.DataFrame, level: float
) -> Iterator[Panel]:
    """A panel for each smooth of one variable, and one for the linear coefficients."""
    percent = _percent(level)
    caption = f"The effect on the probit scale, centred on the data, with its {percent} band."
    for term, curves in smooths.groupby("term", sort=False):
        title = "Effect of the single index" if term == INDEX else f"Effect of {term}"
        yield Panel(f"smooth-{term}", title, caption, partial(_smooth, curves, term))
    table = coefficients.reset_index()
    if len(table := table[table["term"] != INTERCEPT].head(30)):
        caption = f"Estimates with {percent} intervals that allow for the correlation."
        yield Panel("coefficients", "Coefficients", caption, partial(_coefficients, table))


def correlation_panel(band: pd.DataFrame, points: Array, space: Space, level: float) -> Panel:
    caption = (
        f"The fitted curve with its {_percent(level)} band. Points are estimates at each distance "
        "on its own, and should follow the curve. Their bars are one standard error, as if "
        "pairs were independent."
    )
    draw = partial(_correlation, band, points, space)
    return Panel("correlation", "Latent correlation", caption, draw)


def range_panel(centres: pd.DataFrame, covariate: str, space: Space, level: float) -> Panel:
    caption = f"The range at each centre of the mixture, with its {_percent(level)} band."
    draw = partial(_range_by, centres, covariate, space)
    return Panel("range-by", f"Range against {covariate}", caption, draw)


def search_panel(searches: list[dict[str, Any]], rule: str) -> Panel:
    caption = "Each criterion relative to its lowest value. The point is the penalty chosen."
    return Panel("search", "Choice of smoothing", caption, partial(_search, searches, rule))


def _map(layers: MapLayers, name: str, label: str, ramp: str, ax: Axes) -> None:
    """Map the column ``name``, or the interval's "width", as a surface or else at the sites."""

    def pick(columns: Mapping[str, Array]) -> Array:
        return columns["upper"] - columns["lower"] if name == "width" else columns[name]

    sites, columns, surface, is_repeated = layers
    limits = (0.0, 1.0) if name == "exceedance" else None
    if surface is None or isinstance(sites.source, Grid) or name == "range":
        values = maps.place_means(sites, pick(columns))
        limits = (values.min(), values.max()) if name in ("probability", "prevalence") else limits
        maps.draw_sites(ax, sites, values, label, ramp=ramp, limits=limits)
        return
    layer = Grid(pick(dict(zip(surface.bands, surface.array))), surface.transform, surface.crs)
    maps.draw_grid(ax, layer, label, ramp=ramp, space=sites.space, limits=limits)
    marked = np.unique(sites.plane, axis=0) if is_repeated else sites.plane[sites.values > 0]
    if name in ("probability", "prevalence", "exceedance") and len(marked) <= 2000:
        words = "surveyed site" if is_repeated else "positive site"
        east, north = marked.T
        ax.scatter(east, north, 7, "white", edgecolors="0.2", linewidths=0.4, label=words)
        ax.legend(loc="upper right", bbox_to_anchor=(1, 0.03))


def _smooth(curves: pd.DataFrame, term: str, ax: Axes) -> None:
    """Draw each subject's fitted curve of one ``term``, with its band unless they are many."""
    groups = list(curves.groupby("subject")) if "subject" in curves else [(None, curves)]
    is_crowded = len(groups) > _MOST_CURVES
    ax.axhline(0, color=GREY, linewidth=0.8)
    for label, curve in groups:
        if is_crowded:
            ax.plot(curve["value"], curve["effect"], color=BLUE, alpha=0.5, linewidth=1)
            continue
        (line,) = ax.plot(curve["value"], curve["effect"], label=str(label))
        _band(ax, curve["value"], curve["lower"], curve["upper"], line.get_color())
    # Where data is sparse a band is huge, and would flatten the curve.
    low, high = curves["effect"].min(), curves["effect"].max()
    ax.set_ylim(*np.clip(ax.get_ylim(), low - 2.5, high + 2.5))
    ax.set(xlabel="Weighted sum of the covariates" if term == INDEX else term)
    ax.set(ylabel="Effect on the probit scale")
    if 1 < len(groups) <= _MOST_CURVES:
        ax.legend()


def _coefficients(table: pd.DataFrame, ax: Axes) -> None:
    """Draw each coefficient's estimate with its confidence interval, one to a row."""
    names = table["term"]
    if "subject" in table:
        names = names + " (" + table["subject"].astype(str) + ")"
    rows = np.arange(len(table))
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.errorbar(table["estimate"], rows, xerr=table["upper"] - table["estimate"], fmt="o")
    ax.set_yticks(rows, names, parse_math=False)
    ax.set(xlabel="Coefficient", ylim=(len(rows) - 0.3, -0.7))


def _correlation(band: pd.DataFrame, observed: Array, space: Space, ax: Axes) -> None:
    """Draw the fitted correlation with its band, and the ``observed`` empirical correlogram.

    ``band`` is `FittedCorrelation.band`. Each row of ``observed`` holds a distance, an estimate and
    its standard error.
    """
    divisor, unit = space.axis(band["distance"].max())
    distance = space.arc(band["distance"].to_numpy()) / divisor
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(distance, band["estimate"], color=BLUE, label="fitted")
    _band(ax, distance, band["lower"], band["upper"], BLUE)
    lag, estimate, error = observed.T
    style: dict[str, Any] = {"color": "0.25", "linewidth": 1, "label": "at each distance"}
    ax.errorbar(space.arc(lag) / divisor, estimate, error, fmt="o", **style)
    ax.set(xlabel=with_unit("Distance", unit), ylabel="Correlation", xlim=(0, None))
    ax.set_ylim(*np.clip(ax.get_ylim(), -0.5, 1.05))
    ax.legend()


def _range_by(centres: pd.DataFrame, covariate: str, space: Space, ax: Axes) -> None:
    centres = centres.sort_values("range_by")
    divisor, unit = space.axis(centres["range"].max())
    ax.plot(centres["range_by"], centres["range"] / divisor, "o-")
    _band(ax, centres["range_by"], centres["lower"] / divisor, centres["upper"] / divisor, BLUE)
    ax.set(xlabel=covariate, ylabel=with_unit("Range", unit), ylim=(0, None))


def _search(searches: list[dict[str, Any]], rule: str, ax: Axes) -> None:
    """Draw each smoothing criterion, over its minimum, against the penalty."""
    for search in searches[:_MOST_CURVES]:
        label = search["term"] + ("" if search["subject"] is None else f" ({search['subject']})")
        relative = search["criterion"] / search["criterion"].min()
        ax.semilogx(search["penalty"], relative, "-o", markevery=[search["best"]], label=label)
    name = "MASKL" if rule == "maskl" else "Cross-validation error"
    ax.set(xlabel="Penalty", ylabel=f"{name}, relative to its minimum")
    if ax.get_ylim()[1] > 5:
        ax.set_ylim(0.8, 5)
    ax.legend()


def _percent(level: float) -> str:
    return f"{100 * level:g}%"


def _band(ax: Axes, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, colour: Any) -> None:
    ax.fill_between(x, lower, upper, color=colour, alpha=0.18, linewidth=0)
