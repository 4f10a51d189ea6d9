"""The picture of an empirical variogram."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from gisspatialstats.geo.space import Space
from gisspatialstats.report.figures import COLOURS, GREY
from gisspatialstats.report.result import Panel
from gisspatialstats.variogram.plots import draw_bins, finish_axes


def variogram_panel(
    table: pd.DataFrame, name: str, space: Space, reach: float, variance: float, binned: bool
) -> Panel:
    """Draw a curve for each direction in ``table``, up to the distance ``reach``.

    If ``binned``, dots show the bins. The ``variance`` is a dashed line, unless it is far above.
    """

    def draw(ax: Axes) -> None:
        divisor, width = space.axis(reach)[0], 1.0 if binned else None
        # In pandas 2.1, list() asks for a length, which fails on the NaN of "all directions".
        curves = list(iter(table.groupby("direction", dropna=False, sort=False)))
        wheel = colormaps["hsv"](np.arange(len(curves)) / len(curves)) * [0.8, 0.8, 0.8, 1]
        colours = COLOURS if len(curves) <= len(COLOURS) else wheel
        for (direction, rows), colour in zip(curves, colours):
            label = None if np.isnan(direction) else f"{direction:g}°"
            ax.plot(rows.distance / divisor, rows.gamma, color=colour, linewidth=width, label=label)
            if binned:
                draw_bins(ax, rows, divisor, table.pairs.max(), colour)
        if variance < 2 * table.gamma.max():
            ax.axhline(variance, color=GREY, linewidth=1, linestyle="--", label="Variance")
        finish_axes(ax, name, space, reach, columns=1 + len(curves) // 7)

    caption = (
        "Half the mean squared difference between two sites, against the distance between "
        "them. Where it levels off, sites are no longer related."
    )
    return Panel("variogram", "Variogram", caption, draw)
