"""The pictures, and parts of pictures, that both variogram tools draw."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse

from gisspatialstats.covariance.models import CovarianceModel
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.units import with_unit
from gisspatialstats.report.figures import COLOURS
from gisspatialstats.report.result import Panel


def map_panels(
    table: pd.DataFrame | None, name: str, space: Space, model: CovarianceModel | None = None
) -> list[Panel]:
    if table is None or not table.pairs.any():
        return []
    caption = (
        "Semivariance by east and north lag. Round contours mean isotropy; a dark valley runs "
        "along the direction in which values change least."
    )
    caption += " The ellipse is the model's practical range." if model else ""
    return [Panel("map", "Variogram map", caption, partial(_lag_map, table, name, space, model))]


def search_panels(search: pd.DataFrame | None, space: Space) -> list[Panel]:
    if search is None:
        return []
    caption = "The error in predicting each pair from the others. The dot is the one chosen."
    return [Panel("bandwidth", "Choice of bandwidth", caption, partial(_search, search, space))]


def _lag_map(
    table: pd.DataFrame, name: str, space: Space, model: CovarianceModel | None, ax: Axes
) -> None:
    """Draw the semivariance by east and north lag, with the ellipse of any ``model``'s range."""
    divisor, unit = space.axis(table.east.max())
    gamma = table.pivot(index="north", columns="east", values="gamma")
    top = np.nanpercentile(gamma, 98)
    east, north = gamma.columns / divisor, gamma.index / divisor
    mesh = ax.pcolormesh(east, north, gamma, shading="nearest", vmin=0, vmax=top, rasterized=True)
    bar = ax.figure.colorbar(mesh, ax=ax, extend="max", label=f"Semivariance of {name}")
    bar.outline.set_visible(False)  # type: ignore[operator]
    if model is not None:
        major = 2 * model.range / divisor
        outline = Ellipse((0, 0), major / model.ratio, major, angle=-model.azimuth, fill=False)
        ax.add_artist(outline).set(edgecolor="white", linewidth=1.8)
    ax.set(aspect="equal", xlabel=with_unit("East lag", unit), ylabel=with_unit("North lag", unit))


def _search(search: pd.DataFrame, space: Space, ax: Axes) -> None:
    divisor, unit = space.axis(search.bandwidth.max())
    excess = 100 * (search.score / search.score.min() - 1)
    ax.plot(search.bandwidth / divisor, excess)
    ax.plot(search.bandwidth[excess.idxmin()] / divisor, 0, "o", color=COLOURS[1], markersize=7)
    ax.set(xscale="log", xlabel=with_unit("Bandwidth", unit), ylabel="Error above the least (%)")
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def draw_bins(ax: Axes, rows: pd.DataFrame, divisor: float, most: int, colour: str) -> None:
    sizes = 8 + 42 * rows.pairs / max(most, 1)
    ax.scatter(rows.distance / divisor, rows.gamma, sizes, color=colour, linewidths=0, zorder=3)


def finish_axes(ax: Axes, name: str, space: Space, reach: float, columns: int = 1) -> None:
    divisor, unit = space.axis(reach)
    ax.set(xlabel=with_unit("Distance", unit), ylabel=f"Semivariance of {name}")
    ax.set(xlim=(0, 1.02 * reach / divisor), ylim=(0, 1.05 * ax.get_ylim()[1]))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower right", ncols=columns)
