"""The charts of a disease map's model: the covariates' curves, and the calibration."""

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.report.charts import Chart, Series
from gisspatialstats.report.figures import BLUE, GREY
from gisspatialstats.report.panel import Panel


def curve_panels(curves: pd.DataFrame) -> list[Panel]:
    """Make a chart of each covariate's curve in the result's table ``curves``. The first panel is
    named "curve", and each later one "curve" followed by its covariate's name.
    """
    panels: list[Panel] = []
    for name, curve in curves.groupby("covariate", sort=False):
        x, lower, upper = (curve[each].to_numpy() for each in ("value", "lower", "upper"))
        series = [
            Series(x, (lower, upper), BLUE, "95% limits", "band", opacity=0.2),
            Series(x, curve["estimate"].to_numpy(), BLUE, "Rate ratio"),
            Series(x[[0, -1]], [1, 1], GREY, "No effect", "--", 1.2),
        ]
        low, high = min(lower.min(), 1.0), max(upper.max(), 1.0)
        limits = max(low - (high - low) / 10, 0.0), high + (high - low) / 10
        chart = Chart(series, str(name), "Times the rate", (x[0], x[-1]), limits)
        caption = f"What {name} multiplies the rate by, against its average effect."
        label = f"curve {name}" if panels else "curve"
        panels.append(Panel(label, f"The effect of {name}", caption, chart, for_readers=True))
    return panels


def calibration_panels(below: Array, at_most: Array) -> list[Panel]:
    """Make the histogram of the probability integral transform (PIT), or nothing if no cell has
    one.

    ``below`` and ``at_most`` are each cell's leave-one-out P(count < observed) and P(count <=
    observed). A cell is spread evenly between the two (Czado, Gneiting and Held 2009), so that a
    correct model gives a flat histogram. The band is the 95% range of one bar's binomial sampling
    variation.
    """
    below, at_most = below[~np.isnan(below)], at_most[~np.isnan(below)]
    if len(below) == 0:
        return []
    edges = np.linspace(0, 1, 11 if len(below) >= 100 else 6)
    width = np.maximum(at_most - below, 1e-12)
    reached = [np.clip((edge - below) / width, 0, 1).mean() for edge in edges[1:-1]]
    shares, even = 100 * np.diff([0, *reached, 1]), edges[1]
    noise = 196 * np.sqrt(even * (1 - even) / len(below))
    band = np.full(2, max(100 * even - noise, 0.0)), np.full(2, 100 * even + noise)
    series = [
        Series([0, 1], band, GREY, "Within chance", "band", opacity=0.25),
        Series(np.repeat(edges, 2)[1:-1], np.repeat(shares, 2), BLUE, "The rows"),
    ]
    top = 1.3 * max(shares.max(), band[1][0])
    chart = Chart(series, "Chance of a lower count (PIT)", "Per cent of rows", (0, 1), (0, top))
    caption = (
        "Where each row falls in its prediction from all the other rows. A level line means that "
        "the predictions are as sure as they should be. A U means too sure, and a hump too "
        "cautious."
    )
    return [Panel("calibration", "Calibration", caption, chart)]
