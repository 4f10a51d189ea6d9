"""Pictures of the isotropy test."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Wedge

from gisspatialstats.core.arrays import Array
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.study_area.window import Window
from gisspatialstats.geo.units import with_unit
from gisspatialstats.isotropy.block_map import BlockMap
from gisspatialstats.isotropy.request import LengthSearch
from gisspatialstats.report import maps
from gisspatialstats.report.figures import BLUE, COLOURS, GREY, ORANGE
from gisspatialstats.report.result import Panel

_PETAL: dict[str, Any] = {"color": BLUE, "alpha": 0.75, "linewidth": 0}
_BACKING = {"facecolor": "white", "edgecolor": "none", "pad": 1}
_SEARCHES = {
    "lag": (
        "Choice of lag",
        "Expected contrast (standard errors)",
        "How clearly a twofold stretch of the fitted isotropic model would show at each lag. "
        "The shortest lag that does nearly as well as any is used.",
    ),
    "bandwidth": (
        "Choice of bandwidth",
        "Mean squared error",
        "The error of each candidate: by cross-validation for values, and in blocks for a "
        "point pattern.",
    ),
}


class LagTable(NamedTuple):
    """The estimates at the lags, and the words for them."""

    table: pd.DataFrame
    groups: Array  # lags of one length share a number
    quantity: str
    name: str | None  # of the values; None for a point pattern
    azimuth: float | None  # of the main axis, if direction matters


def panels(lags: LagTable, block_map: BlockMap, searches: dict[str, LengthSearch]) -> list[Panel]:
    """The estimates, the rose, the blocks, and the curve behind each automatic choice."""
    quantity, space = lags.quantity, block_map.space
    found = [
        Panel(
            "directions",
            f"{quantity.capitalize()} by direction",
            "Under isotropy each estimate differs from the dashed mean only by chance. Bars are "
            "approximate 95% intervals for that difference.",
            partial(_directions, lags, space),
        ),
        Panel(
            "rose",
            "Rose diagram",
            f"Each petal's length is the {quantity} in its direction, relative to the mean at "
            "that distance. Under isotropy all would end on the dashed circle.",
            partial(_rose, lags),
        ),
        Panel(
            "blocks",
            "Study area and blocks",
            "The variation between blocks gives the standard errors. Blocks slide over the area; "
            "only some that do not overlap are drawn.",
            partial(_blocks, block_map),
        ),
    ]
    for name, search in searches.items():
        if len(search.candidates) > 1 and np.isfinite(search.scores).all():
            title, _, caption = _SEARCHES[name]
            found.append(Panel(name, title, caption, partial(_search, search, name, space)))
    return found


def _directions(lags: LagTable, space: Space, ax: Axes) -> None:
    """Draw each lag's estimate and interval against its azimuth, in one colour for each length."""
    groups = lags.table.groupby(lags.groups)
    repeats = lags.table["direction"].round().duplicated().any()
    for k, (_, rows) in enumerate(groups):
        colour, estimate = COLOURS[k % len(COLOURS)], rows["estimate"]
        margins = [estimate - rows["lower"], rows["upper"] - estimate]
        label = space.describe(rows["distance"].iloc[0])
        across = rows["direction"] + 2 * (k - (len(groups) - 1) / 2) * repeats
        ax.errorbar(across, estimate, margins, fmt="o", color=colour, capsize=4, ms=6, label=label)
        ax.axhline(estimate.mean(), color=colour, linestyle="--", linewidth=1)
    ax.set_xticks([0, 45, 90, 135, 180], ["0°\nN", "45°\nNE", "90°\nE", "135°\nSE", "180°\nS"])
    of = "" if lags.name is None else f" of {lags.name}"
    ax.set(xlim=(-12, 185), xlabel="Azimuth", ylabel=lags.quantity.capitalize() + of)
    ax.legend(title="Lag", loc="upper left", bbox_to_anchor=(1, 1))


def _rose(lags: LagTable, ax: Axes) -> None:
    """Draw a petal for each direction, as long as its estimate over the mean at that distance."""
    table = lags.table
    relative = table["estimate"] / table["estimate"].groupby(lags.groups).transform("mean")
    petals = relative.groupby(table["direction"].round(3)).mean().fillna(1.0)
    half = 0.42 * min(np.diff(petals.index, append=petals.index[0] + 180).min(), 45)
    rim = max(petals.max(), 1) + 0.56
    for azimuth, length in petals.items():
        for angle in (90 - azimuth, 270 - azimuth):
            ax.add_patch(Wedge((0, 0), length, angle - half, angle + half, **_PETAL))
        x, y = _towards(azimuth, max(length, 1) + 0.28)
        ax.text(x, y, f"{length:.2f}", ha="center", va="center", size=9, bbox=_BACKING)
    ax.add_patch(Circle((0, 0), 1, fill=False, linestyle="--", color="0.2", label="Isotropy"))
    ax.add_patch(Circle((0, 0), rim, fill=False, color=GREY, linewidth=0.6))
    for quarter, letter in enumerate("NESW"):
        ax.text(*_towards(90 * quarter, 1.1 * rim), letter, ha="center", va="center")
    if lags.azimuth is not None:
        most = "Most neighbours" if lags.name is None else "Most alike"
        x, y = _towards(lags.azimuth, rim)
        ax.plot([-x, x], [-y, y], color=ORANGE, label=f"{most}: {round(lags.azimuth) % 180}°")
    ax.set(xlim=(-1.2 * rim, 1.2 * rim), ylim=(-1.2 * rim, 1.2 * rim), aspect="equal")
    ax.set_axis_off()
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0.01), ncols=2)


def _towards(azimuth: float, distance: float) -> tuple[float, float]:
    return distance * np.sin(np.radians(azimuth)), distance * np.cos(np.radians(azimuth))


def _blocks(block_map: BlockMap, ax: Axes) -> None:
    """Map the study area, a set of blocks that do not overlap, and any sample of the sites."""
    window = block_map.window()
    blocks = shapely.multipolygons(shapely.get_parts(block_map.blocks(window)))
    maps.draw_window(ax, Window(blocks, window.space), fill="#DCEBF5")
    ax.collections[-1].set(edgecolor=BLUE, linewidth=0.6 if len(blocks.geoms) < 1000 else 0.2)
    if block_map.sites is not None:
        x, y = block_map.sites.T
        ax.scatter(x, y, np.clip(3000 / len(x), 0.3, 10), "0.25", linewidths=0)
    maps.draw_window(ax, window)


def _search(search: LengthSearch, name: str, space: Space, ax: Axes) -> None:
    divisor, unit = space.axis(search.candidates.max())
    ax.plot(search.candidates / divisor, search.scores, "o-")
    chosen = f"Chosen: {space.describe(search.chosen)}"
    ax.axvline(search.chosen / divisor, color=ORANGE, linestyle="--", linewidth=1.2, label=chosen)
    ax.set(xlabel=with_unit(name.capitalize(), unit), ylabel=_SEARCHES[name][1])
    ax.legend()
