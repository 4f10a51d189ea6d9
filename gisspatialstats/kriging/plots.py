"""Pictures of kriging."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter

from gisspatialstats.core.arrays import Array
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.study_area.window import Window
from gisspatialstats.report import maps
from gisspatialstats.report.figures import BLUE, GREY, ORANGE

_MOST_DOTS = 2000


def observed_against_predicted(ax: Axes, observed: Array, predicted: Array, name: str) -> None:
    size = float(np.clip(4000 / len(observed), 2, 20))
    ax.scatter(predicted, observed, size, BLUE, alpha=0.6, linewidths=0)
    ax.axline((predicted.mean(),) * 2, slope=1, color=GREY, linewidth=1)
    ax.set(xlabel=f"Predicted {name}", ylabel=f"Observed {name}")


def standardised_errors(ax: Axes, z: Array) -> None:
    z = np.clip(z[np.isfinite(z)], -5, 5)
    if len(z):
        ax.hist(z, 40 if len(z) > 300 else 20, range=(-5, 5), density=True, color=BLUE, ec="w")
    x = np.linspace(-5, 5, 200)
    ax.plot(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), color=ORANGE, label="Standard normal")
    ax.set(
        xlabel="Error over its standard deviation (the end bars hold the rest)", ylabel="Density"
    )
    ax.legend()


def kriged_map(
    ax: Axes,
    column: str,
    *,
    targets: Sites | Grid,
    table: pd.DataFrame,
    sites: Sites,
    window: Window | None,
) -> None:
    """Map the prediction, its standard error or the exceedance, with the data as dots.

    ``column`` is "prediction", "variance" or "exceedance". It is read from the raster ``targets``,
    or else from ``table``. Sites on a line get a curve instead of a map.
    """
    label, ramp = f"Predicted {sites.name}", "sequential"
    if column == "variance":
        label, ramp = f"Standard error of {sites.name}", "uncertainty"
    limits = (0.0, 1.0) if column == "exceedance" else None
    if limits:
        label, ramp = "Chance", "diverging"
    shown = np.sqrt if column == "variance" else np.asarray
    sheet = None
    if isinstance(targets, Grid):
        band = Grid(shown(targets.band(column).array), targets.transform, targets.crs)
        if targets.crs != sites.space.crs:  # the data's plane does not apply
            maps.draw_grid(ax, band, label, ramp=ramp, limits=limits)
            return
        maps.draw_grid(ax, band, label, ramp=ramp, limits=limits, space=sites.space)
    else:
        values = shown(table[column].to_numpy()[targets.rows])
        if sites.space.dim == 1:
            order = np.argsort(targets.coords[:, 0])
            ax.plot(_along(targets)[order], values[order], marker="." if len(order) < 50 else "")
            if column == "prediction" and len(sites) <= _MOST_DOTS:
                ax.plot(_along(sites), sites.values, ".", color="0.15")
            ax.set(xlabel=str(sites.coordinates[0]), ylabel=label)
            if _is_dated(targets):
                ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
            return
        if len(targets) == 1:  # a map needs an extent
            ax.update_datalim(sites.space.to_plane(sites.coords)[:, :2])
        sheet = maps.draw_sites(ax, targets, values, label, ramp=ramp, limits=limits)
    if len(sites) <= _MOST_DOTS:
        x, y = (sheet.place if sheet else sites.space.to_plane)(sites.coords).T[:2]
        size = float(np.clip(1500 / len(x), 2, 9))
        ax.scatter(x, y, size, "0.1", edgecolors="white", linewidths=0.3)
    if window is not None:
        maps.draw_window(ax, window, sheet=sheet)
    if sheet is None:
        maps.finish(ax, sites.space)


def _along(sites: Sites) -> Array:
    """Positions on a line, with days since 1970 as dates."""
    x = sites.coords[:, 0]
    return np.rint(x * 86_400_000).astype("datetime64[ms]") if _is_dated(sites) else x


def _is_dated(sites: Sites) -> bool:
    """Whether the line is of dates, rather than of durations or plain numbers."""
    return sites.space.unit == "days" and sites.labels(sites.coordinates[0]).dtype.kind != "m"
