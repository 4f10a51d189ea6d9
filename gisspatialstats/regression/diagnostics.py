"""The pictures of how a regression was tuned, and of its errors' correlation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.units import with_unit
from gisspatialstats.regression.bandwidth.elbow import BEND
from gisspatialstats.regression.bandwidth.selection import BandwidthSearch
from gisspatialstats.regression.errors.error_covariance import ErrorCovariance
from gisspatialstats.regression.level import LevelModel
from gisspatialstats.regression.stages import TrendFit
from gisspatialstats.regression.trend.pooling import spacing
from gisspatialstats.report.charts import Chart, Series
from gisspatialstats.report.figures import BLUE, GREY, ORANGE
from gisspatialstats.report.result import Panel

_SCORES = {"gcv": "Generalised cross-validation score", "cp": "Mallows's Cp"}


def panels(fit: TrendFit) -> list[Panel]:
    """List the correlation plot, and those of the bandwidth search if there was one."""
    if isinstance(fit.model, LevelModel):
        return []
    search, space = fit.search, fit.inputs.sites.space
    found = [
        Panel(
            "correlation",
            "Correlation of departures from the trend",
            "Fitting the trend removes part of the errors, so the residuals (dots, and Liu and "
            "Kong's estimate) understate their correlation and dip below zero. The solid curve "
            "corrects for that, and gives the standard errors.",
            _correlation(fit.covariance, spacing(fit.model.trend.sample.points), space),
        )
    ]
    if search is None:
        return found
    caption = "The selector's score for each bandwidth; lower is better."
    if search.inner_radius:
        caption = (
            "How well each value is predicted from a ring of neighbours that leaves out the "
            "nearest. The faint stretch is ruled out: those rings are so small that correlated "
            "error would pass for trend."
        )
    found.append(Panel("bandwidth", "Choice of bandwidth", caption, _scores(search, space)))
    if search.choice.bend is not None:
        caption = (
            "How sharply the residual sum of squares bends upwards. A bend that reaches the "
            "dotted lines shows a fine trend, and allows a bandwidth that holds fewer sites."
        )
        found.append(Panel("elbow", "Elbow", caption, _bend(search, search.choice.bend, space)))
    return found


def _in_units(space: Space, name: str, largest: float) -> tuple[Callable[[Any], Any], str]:
    """Return a conversion from Euclidean distances to an axis's unit, and the axis's label."""
    divisor, unit = space.axis(space.arc(largest))
    return lambda distance: space.arc(distance) / divisor, with_unit(name, unit)


def _correlation(covariance: ErrorCovariance, nearest: float, space: Space) -> Chart:
    """Plot the estimates. The paper's has too few pairs below the distance ``nearest``."""
    published = covariance._published
    convert, label = _in_units(space, "Distance", published.lags[-1])
    variance, lags = published.covariance[0] or 1.0, published.lags[1:]
    distance, products = published.binned
    seen, xlim = lags >= nearest, (0, convert(lags[-1]))
    curve = published.covariance[1:][seen] / variance
    series = [
        Series(xlim, (0, 0), "#CCCCCC", width=0.8),
        Series(convert(distance), products / variance, GREY, "Residuals", "o", 4.5),
        Series(convert(lags[seen]), curve, ORANGE, "Liu and Kong's estimate", "--"),
        Series(convert(lags), covariance.correlation(space.arc(lags)), BLUE, "Corrected and valid"),
    ]
    lowest = np.nanmin(np.concatenate([each.y for each in series]))
    return Chart(series, label, "Correlation", xlim, (np.clip(lowest - 0.05, -1, -0.1), 1))


def _scores(search: BandwidthSearch, space: Space) -> Chart:
    """Plot each candidate bandwidth's score, faintly where the candidate is ruled out."""
    convert, label = _in_units(space, "Bandwidth", search.bandwidth)
    x, allowed = convert(search.bandwidths), search.choice.allowed
    scores = search.scores / search.scores[allowed].min()
    bottom, top = scores.min(), min(scores.max(), 2.5)
    margin = 0.05 * (top - bottom) + 0.001
    ylim = (bottom - margin, top + margin)
    series = [
        Series(x, scores, BLUE, width=1, opacity=0.3),
        Series(x, np.where(allowed, scores, np.nan), BLUE),
        _chosen(convert(search.bandwidth), ylim, search, space),
    ]
    score = f"{_SCORES.get(search.selector, 'Residual sum of squares')} (least = 1)"
    return Chart(series, label, score, (x[0] / 1.1, 1.1 * x[-1]), ylim, is_log_x=True)


def _bend(search: BandwidthSearch, bend: Array, space: Space) -> Chart:
    """Plot the bend of the RSS, with the two levels between which the elbow lies."""
    convert, label = _in_units(space, "Bandwidth, h", search.bandwidth)
    x = convert(search.bandwidths)
    xlim, ylim = (x[0] / 1.1, 1.1 * x[-1]), (0, 1.2 * max(bend.max(), BEND[1]))
    series = [
        *(Series(xlim, (level, level), GREY, style=":") for level in BEND),
        Series(x, bend, BLUE),
        _chosen(convert(search.bandwidth), ylim, search, space),
    ]
    return Chart(series, label, "RSS(h/2) RSS(2h) / RSS(h)²", xlim, ylim, is_log_x=True)


def _chosen(x: float, ylim: tuple[float, float], search: BandwidthSearch, space: Space) -> Series:
    """Return the vertical line that marks the chosen bandwidth."""
    name = f"Chosen: {space.describe(space.arc(search.bandwidth))}"
    return Series((x, x), ylim, ORANGE, name, "--", 1.2)
