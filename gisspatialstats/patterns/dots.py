"""What the pictures of both point-pattern tools share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gisspatialstats.core.arrays import Array
from gisspatialstats.report.figures import GREY

BAND: Any = {"color": GREY, "alpha": 0.25, "linewidth": 0}
CHANCE: Any = {"color": "0.3", "linewidth": 0.9, "linestyle": "--"}

_MOST_POINTS = 50_000


def dot_size(n: int) -> float:
    """The area of a marker at which n points stay apart."""
    return float(np.clip(8000 / n, 0.5, 18))


def draw_dots(ax: Axes, xy: Array, size: float, **style: Any) -> None:
    """Draw the points or, of very many, every k-th in the order of their coordinates."""
    x, y = xy[np.lexsort(xy.T)[:: 1 + len(xy) // _MOST_POINTS]].T
    ax.scatter(x, y, size, **style)
