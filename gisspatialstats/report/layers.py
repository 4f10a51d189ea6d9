"""The maps of an atlas: what each one colours, in which classes, and in what words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import shapely

from gisspatialstats.core.arrays import Array
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.units import readable
from gisspatialstats.report.atlas import Atlas, YearlyChange
from gisspatialstats.report.cartography import classes
from gisspatialstats.report.cartography.basemap import Basemap, basemap_of
from gisspatialstats.report.cartography.classes import Classes

VERDICTS = ("low", "unclear", "high")
_UNSURE = ("", "unclear")


@dataclass(frozen=True, eq=False)
class Marks:
    """Areas that are hatched, outlined, or filled as hidden, and what the key calls them."""

    areas: Array
    style: Literal["hatched", "outlined", "hidden"]
    label: str


@dataclass(frozen=True, kw_only=True, eq=False)
class MapLayer:
    """One choropleth map of an atlas, with its words and its colour classes.

    ``values`` is (rows, areas), with the atlas's rows, or with one row for each group if not
    ``by_period``. A layer that ``is_gap`` shows a disparity: it compares each group with the
    reference group, whose own rows are blank.
    """

    name: str
    button: str
    title: str
    caption: str
    legend: str
    values: Array
    classes: Classes
    marks: Marks | None = None
    blank: str = "No data"  # what the key calls NaN
    by_period: bool = True
    is_gap: bool = False


def layers_of(atlas: Atlas, scale: Classes | None = None) -> list[MapLayer]:
    """List the maps that the atlas has columns for, the main one first.

    ``scale`` has the classes of the rates, if they are shared with other atlases.
    """
    scale = scale or rate_scale([atlas])
    return [
        *_rates(atlas, scale),
        *_verdicts(atlas),
        *_gaps(atlas),
        *([_change(atlas, atlas.change)] if atlas.change else []),
        *_probabilities(atlas),
    ]


def rate_scale(atlases: Sequence[Atlas]) -> Classes:
    """Cut the smoothed rates of all the atlases' groups and periods into one set of classes.

    A period counts in proportion to its overall rate. Otherwise the quiet weeks between epidemics
    would take most of the classes, and leave each peak one colour.
    """
    rates = np.concatenate([each.columns["smoothed"].ravel() for each in atlases])
    weights = np.concatenate([_period_weights(each).repeat(each.shape[2]) for each in atlases])
    references = np.concatenate([each.reference for each in atlases])
    if all(each.is_relative_risk for each in atlases) and (references > 0).all():
        by_row = np.concatenate([_period_weights(each) for each in atlases])
        return classes.ratios(rates, np.exp(np.average(np.log(references), weights=by_row)))
    return classes.sequential(rates, weights=weights)


def _period_weights(atlas: Atlas) -> Array:
    """Return each row's overall rate, divided by its group's mean rate over the periods."""
    levels = np.fmax(atlas.levels, 1e-300).reshape(atlas.shape[:2])
    return (levels / levels.mean(axis=1, keepdims=True)).ravel()


def has_outlines(atlas: Atlas) -> bool:
    """Tell whether the areas are polygons or points on a map, and not a raster, line or volume."""
    is_raster = isinstance(atlas.sites.source, Grid)
    return atlas.geometry is not None or (atlas.space.dim == 2 and not is_raster)


def basemap_for(atlas: Atlas) -> Basemap:
    """Outline the areas of an atlas that `has_outlines`."""
    if atlas.geometry is None:
        geometry: Any = shapely.points(atlas.space.to_crs(atlas.sites.coords))
    else:  # Shapely locks an array while it works on it, so each thread needs its own
        geometry = atlas.geometry.copy()
    return basemap_of(geometry, atlas.space, atlas.names, atlas.states)


def verdict_codes(verdict: Array) -> Array:
    """Number the verdicts as `VERDICTS` does, with NaN where there is none."""
    return np.select([verdict == each for each in VERDICTS], range(len(VERDICTS)), np.nan)


def _rates(atlas: Atlas, scale: Classes) -> Iterator[MapLayer]:
    """Yield the maps of the smoothed rate, the observed rate and the trend, on one ``scale``."""
    columns, shared = atlas.columns, dict[str, Any](legend=atlas.unit, classes=scale)
    yield MapLayer(
        name="smoothed",
        button="Smoothed",
        title=f"Smoothed {atlas.noun}",
        caption="The best estimate for each area. The fewer cases it has, the more it leans on "
        "its neighbours." + " Every group has the same colours." * bool(atlas.groups),
        values=columns["smoothed"],
        marks=_unreliable(atlas),
        **shared,
    )
    if "observed" in columns:
        yield MapLayer(
            name="observed",
            button="Observed",
            title=f"Observed {atlas.noun}",
            caption="The data as it came, in the smoothed map's colours. Small populations give "
            "the most extreme values, by chance.",
            values=columns["observed"],
            marks=_hidden(atlas),
            **shared,
        )
    if "fitted" in columns:
        covariates = " but with the effects of the covariates" * atlas.has_covariates
        yield MapLayer(
            name="fitted",
            button="Trend",
            title="Regional trend",
            caption="The broad pattern, in the smoothed map's colours, without local "
            f"departures{covariates}.",
            values=columns["fitted"],
            **shared,
        )


def _verdicts(atlas: Atlas) -> Iterator[MapLayer]:
    """Yield the map of the areas that are surely high or low, and the map of alarms."""
    columns, level = atlas.columns, _reference_in_words(atlas)
    if "verdict" in columns:
        yield MapLayer(
            name="verdict",
            button="Verdict",
            title="Surely high or low",
            caption=f"The areas whose {atlas.noun} is surely above or below {level}. Under 2.5% "
            "of these verdicts are expected to be wrong.",
            blank="No verdict",
            legend=f"Compared with {level}",
            values=verdict_codes(columns["verdict"]),
            classes=classes.categories({"Low": "#4393C3", "Unclear": "#F2F2F2", "High": "#C43C3C"}),
        )
    if "alarm" in columns:
        yield MapLayer(
            name="alarm",
            button="Alarms",
            title="More cases than predicted",
            caption="The areas whose latest count is above what their own past and their "
            "neighbours predicted, allowing for the number of areas watched.",
            legend="Compared with the prediction",
            values=atlas.alarms,
            blank="Not checked",
            classes=classes.categories({"No alarm": "#F2F2F2", "Alarm": "#C43C3C"}),
        )


def _gaps(atlas: Atlas) -> Iterator[MapLayer]:
    """Map each group's ratio to the reference group, and its difference from it."""
    columns = atlas.columns
    if "ratio" not in columns:
        return
    other = atlas.groups[atlas.reference_group]
    is_unsure = (columns["ratio_lower"] <= 1) & (columns["ratio_upper"] >= 1)
    shared = dict[str, Any](marks=Marks(is_unsure, "hatched", "May be no gap"), is_gap=True)
    meaning = f"Red is higher than {other}, and blue lower. Hatching: the 95% limits allow no gap."
    yield MapLayer(
        name="ratio",
        button="Gap",
        title=f"Gap to {other}",
        caption=f"Each area's {atlas.noun} in this group, over that of {other} there. {meaning}",
        legend=f"Ratio of the {atlas.noun}s",
        values=columns["ratio"],
        classes=classes.ratios(columns["ratio"], 1.0),
        **shared,
    )
    yield MapLayer(
        name="difference",
        button="Gap, as a difference",
        title=f"Difference from {other}",
        caption=f"Each area's {atlas.noun} in this group, less that of {other} there. {meaning}",
        legend=atlas.unit,
        values=columns["difference"],
        classes=classes.signed(columns["difference"]),
        **shared,
    )


def _change(atlas: Atlas, change: YearlyChange) -> MapLayer:
    """Make the map of each area's percentage change, with colours centred on the common change."""
    percent, verdict = atlas.by_group(change.percent), atlas.by_group(change.verdict)
    common, is_sure = np.ravel(change.common), ~np.isin(verdict, _UNSURE)
    centre = float(common.mean())
    middle = "common change" if len(common) == 1 else "groups' mean change"
    return MapLayer(
        name="change",
        button="Change",
        title=change.title,
        caption=f"Each area's change over all the periods. The {middle} is "
        + f"{centre:+.1f}% {change.per}".replace("-", "−")
        + ": orange areas rose faster or fell more slowly than that, and purple ones did the "
        "opposite.",
        legend=f"Change {change.per}",
        values=percent,
        classes=classes.differences(percent, centre, "%"),
        marks=Marks(is_sure, "outlined", "Surely differs"),
        by_period=False,
    )


def _probabilities(atlas: Atlas) -> Iterator[MapLayer]:
    """Yield the maps of exceedance probabilities, and the map of the trend's standard error."""
    columns, level = atlas.columns, _reference_in_words(atlas)
    shared = dict[str, Any](legend="Probability", classes=classes.probabilities())
    if "smoothed_exceedance" in columns:
        yield MapLayer(
            name="smoothed_exceedance",
            button="Chance of being high",
            title=f"Is the {atlas.noun} above {level}?",
            caption=f"The probability that each area's own {atlas.noun} is above {level}, judged "
            "area by area.",
            values=columns["smoothed_exceedance"],
            **shared,
        )
    if "exceedance" in columns:
        yield MapLayer(
            name="exceedance",
            button="Chance of a high trend",
            title=f"Is the trend above {level}?",
            caption=f"The probability that the regional trend is above {level}. The darkest red "
            "and blue are 95% sure, area by area: a few can be so by chance alone.",
            values=columns["exceedance"],
            **shared,
        )
    if "se" in columns:
        yield MapLayer(
            name="se",
            button="Uncertainty of the trend",
            title="Uncertainty of the trend",
            caption="The standard error of the regional trend. It allows for correlated errors "
            "and for the bias of smoothing, and is largest at the edges, with neighbours on one "
            "side only.",
            legend=f"Standard error ({atlas.label})",
            values=columns["se"],
            classes=classes.sequential(columns["se"], "purples", _period_weights(atlas)[:, None]),
        )


def _reference_in_words(atlas: Atlas) -> str:
    """Name what verdicts compare with."""
    if not np.ptp(atlas.reference):
        return readable(atlas.reference[0])
    return "the group's level" if atlas.groups else "the period's level"


def _unreliable(atlas: Atlas) -> Marks:
    """Hatch the estimates that are imprecise or have no data. A forecast is marked as a whole."""
    is_estimate = ~np.isnan(atlas.columns["smoothed"]) & ~atlas.is_forecast[:, None]
    unreliable = is_estimate & ~atlas.columns.get("reliable", is_estimate)
    predicted = is_estimate & atlas.columns.get("predicted", False)
    if not (predicted & ~unreliable).any():
        return Marks(unreliable, "hatched", "Unreliable")
    label = "Unreliable, or predicted" if (unreliable & ~predicted).any() else "Predicted"
    return Marks(unreliable | predicted, "hatched", label)


def _hidden(atlas: Atlas) -> Marks | None:
    """Mark the hidden counts, and give their bounds if those are the same for all."""
    if "cases_least" not in atlas.columns:
        return None
    least, most = atlas.columns["cases_least"], atlas.columns["cases_most"]
    is_hidden = ~np.isnan(least) & np.isnan(atlas.columns["observed"])
    bounds = set(zip(least[is_hidden], most[is_hidden]))
    is_one_range = len(bounds) == 1 and np.isfinite(most[is_hidden]).all()
    label = "Hidden: {:g} to {:g}".format(*bounds.pop()) if is_one_range else "Hidden"
    return Marks(is_hidden, "hidden", label)
