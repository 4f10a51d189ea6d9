"""The pictures of a directional covariance."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gisspatialstats.covariance.mixture import SpectralMixture
from gisspatialstats.covariance.plots import lag_axis
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.units import with_unit
from gisspatialstats.report.figures import BLUE, ORANGE
from gisspatialstats.report.result import Panel
from gisspatialstats.report.words import describe_azimuth


def directional_panels(
    table: pd.DataFrame,
    mixture: SpectralMixture | None,
    ranges: pd.DataFrame,
    name: str,
    space: Space,
) -> list[Panel]:
    top = mixture.sill if mixture else float(table["raw"].abs().max())
    raw = Panel(
        "raw",
        f"Kernel estimate for {name}",
        "The mean product of the pairs near each lag, before it is made valid. Where it shows a "
        "pattern that the valid map lacks, that is chance or a trend.",
        partial(_raw_map, table, top, space),
    )
    if mixture is None:
        return [raw]
    longest = float(table["east"].max())
    return [
        Panel(
            "covariance",
            f"Covariance of {name}",
            "The covariance of two sites, by how far east and north of one the other lies. Round "
            "contours mean that direction does not matter. The line is the range.",
            partial(_valid_map, mixture, ranges, longest, space),
        ),
        raw,
        Panel(
            "directions",
            "Along and across the longest range",
            "The valid covariance as lines, and the kernel estimate at the nearest lags as dots.",
            partial(_curves, table, mixture, longest, space),
        ),
    ]


def _raw_map(table: pd.DataFrame, top: float, space: Space, ax: Axes) -> None:
    _draw_map(ax, table.pivot(index="north", columns="east", values="raw"), top, space)


def _valid_map(
    mixture: SpectralMixture, ranges: pd.DataFrame, longest: float, space: Space, ax: Axes
) -> None:
    axis = np.linspace(-longest, longest, 241)
    east, north = np.meshgrid(axis, axis)
    values = mixture.along(np.hypot(east, north), np.degrees(np.arctan2(east, north)))
    divisor = _draw_map(ax, pd.DataFrame(values, axis, axis), mixture.sill, space)
    if ranges["range"].notna().all():
        angle = np.radians(np.arange(361))
        reach = np.resize(mixture.ranges, 361) / divisor
        ax.plot(reach * np.sin(angle), reach * np.cos(angle), "k", lw=1, scalex=False, scaley=False)


def _draw_map(ax: Axes, values: pd.DataFrame, top: float, space: Space) -> float:
    """Draw a table with a row for each north lag, and return what lags were divided by."""
    divisor, unit = space.axis(values.columns.max())
    east, north = values.columns / divisor, values.index / divisor
    mesh = ax.pcolormesh(east, north, values, cmap="RdBu_r", vmin=-top, vmax=top, rasterized=True)
    bar = ax.figure.colorbar(mesh, ax=ax, label="Covariance")
    bar.outline.set_visible(False)  # type: ignore[operator]
    ax.set(aspect="equal", xlabel=with_unit("East lag", unit), ylabel=with_unit("North lag", unit))
    ax.set(xlim=(east[0], east[-1]), ylim=(north[0], north[-1]))
    return divisor


def _curves(
    table: pd.DataFrame, mixture: SpectralMixture, longest: float, space: Space, ax: Axes
) -> None:
    divisor, lags = lag_axis(ax, space, longest, "Covariance"), np.linspace(0, longest, 400)
    step = np.diff(np.unique(table["east"]))[0]
    for azimuth, colour in (mixture.azimuth, BLUE), ((mixture.azimuth + 90) % 180, ORANGE):
        label = describe_azimuth(azimuth).capitalize()
        ax.plot(lags / divisor, mixture.along(lags, azimuth), color=colour, label=label)
        aside = table["distance"] * np.sin(np.radians(table["azimuth"] - azimuth))
        near = table[aside.abs() <= step / 2]
        ax.plot(near["distance"] / divisor, near["raw"], ".", color=colour, alpha=0.5)
    ax.legend()
