"""The picture of a model over its binned variogram."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gisspatialstats.covariance.models import CovarianceModel
from gisspatialstats.geo.space import Space
from gisspatialstats.report.figures import COLOURS, GREY
from gisspatialstats.report.result import Panel
from gisspatialstats.variogram.plots import draw_bins, finish_axes
from gisspatialstats.variogram.tables import AXIS_TOLERANCE


def fit_panel(
    table: pd.DataFrame, model: CovarianceModel, family: str, name: str, space: Space, reach: float
) -> Panel:
    """Draw the ``model``, labelled ``family``, over the bins in ``table``, up to ``reach``.

    The table's directions, if it has any, are the model's axes. The model is averaged over the same
    sectors as the bins.
    """
    anisotropic = table.direction.notna().any()

    def draw(ax: Axes) -> None:
        divisor, distances = space.axis(reach)[0], reach * np.linspace(1e-4, 1, 200) ** 2
        curves = table.groupby("direction", dropna=False, sort=False)
        for (direction, rows), colour in zip(curves, COLOURS):
            fan = np.nan_to_num(direction) + np.linspace(-AXIS_TOLERANCE, AXIS_TOLERANCE, 15)
            gamma = model.variogram(space.chord(distances)[:, None], fan).mean(axis=1)
            axis = "Major" if np.isclose(direction, model.azimuth) else "Minor"
            label = f"{axis} axis, {round(direction) % 180}°" if anisotropic else family
            ax.plot(distances / divisor, gamma, color=colour, label=label)
            draw_bins(ax, rows, divisor, table.pairs.max(), colour)
        if model.range <= reach:
            ax.axvline(model.range / divisor, color=GREY, lw=1, ls=":", label="Practical range")
        finish_axes(ax, name, space, reach)

    caption = "The model over the binned variogram. Larger dots hold more pairs."
    if anisotropic:
        caption += f" Both are within {AXIS_TOLERANCE:g}° of each axis."
    return Panel("fit", "Variogram model", caption, draw)
