"""Charts of lines and dots as plain data, which Matplotlib draws and a report writes as SVG.

Loading Matplotlib and drawing three charts with it takes as long as fitting 3,000 counties.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from gisspatialstats.core.arrays import Array
from gisspatialstats.geo.units import readable
from gisspatialstats.report.cartography.classes import round_steps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 448, 30, 236  # of the plot in the SVG, in points


@dataclass(frozen=True, eq=False)
class Series:
    """A line, which NaN breaks; dots ("o"); or a "band", whose ``y`` is (lower, upper).

    ``width`` is in points, and may vary by dot.
    """

    x: Any
    y: Any
    colour: str
    label: str = ""
    style: Literal["-", "--", ":", "o", "band"] = "-"
    width: Any = 1.8
    opacity: float = 1.0


@dataclass(frozen=True, eq=False)
class Chart:
    """A chart of some series. Calling it draws on axes, so it can be a panel's ``draw``.

    ``xticks`` gives labels by position, in place of round numbers.
    """

    series: Sequence[Series]
    xlabel: str
    ylabel: str
    xlim: tuple[float, float]
    ylim: tuple[float, float]
    is_log_x: bool = False
    xticks: Mapping[float, str] | None = None

    def __call__(self, ax: "Axes") -> None:
        for each in self.series:
            look: Any = {"color": each.colour, "alpha": each.opacity, "label": each.label}
            if each.style == "o":
                ax.scatter(each.x, each.y, np.square(each.width), linewidths=0, zorder=3, **look)
            elif each.style == "band":
                ax.fill_between(each.x, *each.y, linewidth=0, **look)
            else:
                ax.plot(each.x, each.y, each.style, linewidth=each.width, **look)
        if self.is_log_x:
            ax.set_xscale("log")
            ax.minorticks_off()
        if self.is_log_x or self.xticks:
            ax.set_xticks(list(ticks := self._xticks()), list(ticks.values()), parse_math=False)
        ax.set(xlabel=self.xlabel, ylabel=self.ylabel, xlim=self.xlim, ylim=self.ylim)
        ax.legend()

    def layout(self) -> dict[str, Any]:
        """Return the variables of the template ``chart.svg``, with positions in its points."""
        xticks, yticks = self._xticks(), _ticks(self.ylim, False)
        return {
            "chart": self,
            "box": (_LEFT, _RIGHT, _TOP, _BOTTOM),
            "xticks": zip(self._x(list(xticks)), xticks.values()),
            "yticks": zip(self._y(yticks), (readable(each, 6) for each in yticks)),
            "shapes": [(each, self._shape(each)) for each in self.series],
        }

    def _xticks(self) -> Mapping[float, str]:
        return self.xticks or {x: readable(x, 6) for x in _ticks(self.xlim, self.is_log_x)}

    def _shape(self, series: Series) -> Any:
        """Give each dot's place and radius, or the path of a line or a band."""
        if series.style == "band":
            there_and_back = np.append(series.x, np.flip(series.x))
            edge = np.append(series.y[0], np.flip(series.y[1]))
            return self._shape(Series(there_and_back, edge, series.colour))
        x, y, width = np.broadcast_arrays(self._x(series.x), self._y(series.y), series.width)
        known = np.isfinite(x + y)
        if series.style == "o":
            return np.column_stack([x, y, width / 2])[known].round(1).tolist()
        verbs = np.where(np.append(False, known[:-1]), "L", "M")
        return "".join(f"{verb}{a} {b}" for verb, a, b in zip(verbs[known], x[known], y[known]))

    def _x(self, x: ArrayLike) -> Array:
        """Convert data values to horizontal positions in the SVG."""
        scale: Any = np.log if self.is_log_x else np.asarray
        low, high = scale(self.xlim)
        return np.round(_LEFT + (_RIGHT - _LEFT) * (scale(np.ravel(x)) - low) / (high - low), 1)

    def _y(self, y: ArrayLike) -> Array:
        """Convert data values to vertical positions in the SVG, which run downwards."""
        low, high = self.ylim
        return np.round(_BOTTOM - (_BOTTOM - _TOP) * (np.ravel(y) - low) / (high - low), 1)


def spaced_labels(x: Array, labels: Sequence[str], room: float = 64) -> dict[float, str]:
    """Keep the labels that fit side by side on an axis ``room`` letters long, by position."""
    least_gap = np.ptp(x) * (max(map(len, labels)) + 2) / room
    kept: dict[float, str] = {}
    for position, label in zip(x.tolist(), labels):
        if not kept or position - next(reversed(kept)) >= least_gap:
            kept[position] = label
    return kept


def _ticks(limits: tuple[float, float], is_log: bool) -> Array:
    """Return round ticks within an axis's limits: up to about seven equal steps, or on a wide log
    axis 1, 2 and 5 times the powers of ten. From five decades on, only the powers themselves are
    used.
    """
    low, high = limits
    if is_log and high > 5 * low:
        decades = 10 ** np.arange(np.floor(np.log10(low)), np.log10(high))
        ticks = np.outer(decades, [1, 2, 5] if len(decades) < 5 else [1]).ravel()
    else:
        step = round_steps((high - low) / 7)[0]
        ticks = step * np.arange(np.floor(low / step), high / step + 1)
    # Adding 0.0 turns -0.0 into 0.0, which is printed without a sign.
    return ticks[(ticks >= low) & (ticks <= high + 1e-9 * (high - low))] + 0.0
