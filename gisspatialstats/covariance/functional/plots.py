"""The pictures of a functional correlation."""

from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gisspatialstats.core.arrays import Array
from gisspatialstats.covariance.plots import bandwidth_axis, curves_caption, draw_curves, lag_axis
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.units import readable
from gisspatialstats.report.figures import BLUE, ORANGE
from gisspatialstats.report.result import Panel

MOST_LABELS = 12


def correlation_panel(curves: pd.DataFrame, table: pd.DataFrame, space: Space) -> Panel:
    draw = partial(draw_curves, curves=curves, table=table, space=space, label="Correlation")
    return Panel("correlation", "Correlation between sites", curves_caption(curves, table), draw)


def separability_panel(own: Array, names: pd.Index, table: pd.DataFrame, space: Space) -> Panel:
    """Draw each measurement's own correlation curve beside the common one in ``table``.

    ``own`` is each measurement's covariance with itself, as (the table's lags, ``names``).
    """

    def draw(ax: Axes) -> None:
        lags = table["distance"] / lag_axis(ax, space, table["distance"].max(), "Correlation")
        colours = mpl.colormaps["viridis"](np.linspace(0.1, 0.8, len(names)))
        for k in np.flatnonzero(own[0] > 0):
            label = names[k] if k in _labelled(len(names)) else None
            ax.plot(lags, own[:, k] / own[0, k], color=colours[k], lw=1.2, label=label)
        ax.plot(lags, table["raw"], "--", color="black", label="All together")
        ax.legend(ncols=1 + (len(names) > 6))

    caption = "If the covariance is separable, these differ from the common curve by noise only."
    return Panel("separability", "Each measurement's own correlation", caption, draw)


def within_panel(within: pd.DataFrame) -> Panel:
    """Draw G, the covariance of the measurements at one site, as a coloured matrix."""

    def draw(ax: Axes) -> None:
        matrix, ticks = within.to_numpy(), _labelled(len(within))
        top, names = np.nanmax(np.abs(matrix)), within.columns[ticks]
        colours, bottom = ("Blues", 0.0) if np.nanmin(matrix) >= 0 else ("RdBu", -top)
        image = ax.imshow(matrix, colours, vmin=bottom, vmax=top)
        ax.figure.colorbar(image, ax=ax, label="Covariance")
        ax.set_xticks(
            ticks, names, rotation=45, ha="right", rotation_mode="anchor", parse_math=False
        )
        ax.set_yticks(ticks, names, parse_math=False)
        if len(within) <= 6:
            for (row, col), value in np.ndenumerate(matrix):
                ink = "white" if abs(value) > 0.6 * top else "black"
                ax.text(
                    col,
                    row,
                    readable(value, 2) if np.isfinite(value) else "",
                    color=ink,
                    ha="center",
                    va="center",
                )
        ax.spines[:].set_visible(False)

    caption = "G: how the measurements at one site vary together, without measurement error."
    return Panel("within", "Covariance within a site", caption, draw)


def criteria_panel(
    search: pd.DataFrame, chosen: dict[str, Any], left_out: str, space: Space
) -> Panel:
    """Draw both cross-validation scores in ``search`` against the bandwidth.

    With two bandwidths, each near one is shown at its best far one; if the near one was given, the
    far ones are shown. ``chosen`` holds the choice by column of ``search``, and ``left_out`` is
    "subjects" or "blocks".
    """

    def draw(ax: Axes) -> None:
        free = "bandwidth" if search["bandwidth"].nunique() > 1 else "far_bandwidth"
        scores, label = search.groupby(free).min(), "Mean squared error of left-out products"
        widths = scores.index / bandwidth_axis(ax, space, scores.index.max(), chosen[free], label)
        for name, colour in (("separable", BLUE), ("general", ORANGE)):
            ax.plot(widths, scores[name], "-o", color=colour, label=name.capitalize())
        ax.legend()

    caption = (
        f"The error in predicting the products of left-out {left_out}. Curves with "
        "similar lowest points support separability."
    )
    return Panel("bandwidth", "Choice of bandwidth", caption, draw)


def _labelled(count: int) -> list[int]:
    return list(range(0, count, -(-count // MOST_LABELS)))
