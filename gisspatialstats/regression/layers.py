"""The columns of a fitted trend, and the raster on which its surface is laid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.memory import require
from gisspatialstats.core.notes import muted, note
from gisspatialstats.geo.grid import Grid
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.surface import covering_grid
from gisspatialstats.geo.window import Window, as_window
from gisspatialstats.regression.model import NORMAL_95

SURE = 0.95  # an exceedance probability that counts as a finding
_WORLDWIDE = 16e6  # metres from the data's centre


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the surface goes. The default outline is slow to find, so it waits until needed."""

    sites: Sites
    window: Window | None
    cell_size: float | None

    @classmethod
    def checked(cls, sites: Sites, window: Any, cell_size: Any) -> "Layout":
        if sites.space.dim != 2 and (window is not None or cell_size is not None):
            raise InputError("window and cell_size apply only to sites on a map.")
        side = None if cell_size is None else sites.space.length(cell_size, "cell_size")
        layout = cls(sites, None if window is None else as_window(window, sites), side)
        if sites.space.dim == 2 and not layout.is_flat:
            note("The data spans the globe, so there is no surface. Give a window to have one.")
        return layout

    @property
    def is_flat(self) -> bool:
        """Whether the study area can be laid out on one plane."""
        space = self.sites.space
        if space.dim != 2 or not space.sphere or self.window:
            return space.dim == 2
        return bool(np.hypot(*self.sites.plane.T).max() < _WORLDWIDE)

    def outline(self) -> Window:
        """Return the study area."""
        with muted():
            return self.window or as_window(None, self.sites, concave=True)

    def cells(self, outline: Window) -> Sites:
        """Return the centres of the surface's cells. A raster input keeps its own."""
        if isinstance(self.sites.source, Grid) and not (self.window or self.cell_size):
            return self.sites
        grid = covering_grid(outline, self.cell_size)
        rows, cols = grid.shape
        require(200 * rows * cols, f"A surface of {rows:,} x {cols:,}", "Use a larger cell_size.")
        if np.isnan(grid.array).all():
            raise InputError("No cell has its centre in the study area. Use a smaller cell_size.")
        with muted():
            return self.sites.locate(grid)


def trend_columns(fitted: Array, se: Array) -> dict[str, Array]:
    """Add the 95% interval to a fit."""
    margin = NORMAL_95 * se
    return {"fitted": fitted, "se": se, "lower": fitted - margin, "upper": fitted + margin}


def rate_columns(fitted: Array, se: Array, threshold: float) -> dict[str, Array]:
    """Like `trend_columns`, but never negative, and with the probability above a threshold."""
    columns = trend_columns(np.maximum(fitted, 0.0), se)
    columns["lower"] = np.maximum(columns["lower"], 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):  # an exact fit has no error
        return columns | {"exceedance": np.nan_to_num(ndtr((fitted - threshold) / se), nan=0.5)}
