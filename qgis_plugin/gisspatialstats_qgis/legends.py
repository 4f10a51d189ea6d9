"""What a map is of, and the limits of its classes. Nothing here needs QGIS."""

from __future__ import annotations

import math
from typing import Any, Mapping, NamedTuple, Sequence

_CHANCES = (0, 0.05, 0.2, 0.5, 0.8, 0.95, 1)
_CLASSES = 7
_RATIOS = (1.01, 1.02, 1.05, 1.1, 1.25, 1.5, 2, 4, 10)
_RATES = ("smoothed", "fitted", "observed", "lower", "upper")
_DIFFERENCES = ("residual", "se", "smoothed_se", "difference")


class Variable(NamedTuple):
    """What was analysed: its ``label``, with the unit in which ``factor`` times a rate is.

    ``groups`` names the column whose values each have a map of their own.
    """

    label: str = ""
    factor: float = 1
    is_relative: bool = False
    has_periods: bool = False
    groups: str = ""

    @classmethod
    def of(cls, facts: Mapping[str, Any], column: str, options: Mapping[str, str]) -> Variable:
        """Read a result's numbers. ``column`` names the variable where they do not."""
        layout = "time" in options, options.get("groups", "")
        if "by" in options:
            runs = [dict(zip(facts["table"], row)) for row in zip(*facts["table"].values())]
            facts = next(each for each in runs if not each["error"])
            if "column" in facts:  # each group is another variable, so only the unit is shared
                unit = (facts.get("display_factor") or 1) * (facts.get("per") or 1)
                facts, column = {**facts, "label": None}, f"per {unit:,.0f}" if unit > 1 else ""
        label, factor = facts.get("label") or column, facts.get("display_factor") or 1
        return cls(label, factor, bool(facts.get("relative")), *layout)

    def factor_for(self, name: str) -> float:
        """Return what a column or band is multiplied by in a legend."""
        return self.factor if name in _RATES + _DIFFERENCES else 1

    def ramp_for(self, name: str, usual: str) -> str:
        """Relative risks are high or low against 1."""
        return "ratio" if self.is_relative and name in _RATES else usual


def edges(values: Sequence[float], ramp: str) -> list[float]:
    """Choose rounded class limits for sorted values: quantiles, or steps about a centre."""
    if ramp == "chance":
        return list(_CHANCES)
    if ramp == "ratio":
        return _ratios(values)
    if ramp == "diverging":
        sizes = _quantiles([0, *sorted(map(abs, values))], (0, 0.5, 0.85, 1))
        return [-size for size in sizes[:0:-1]] + sizes
    distinct = sorted(set(values))
    if len(distinct) <= _CLASSES:  # QGIS puts a value on a limit in the class below
        return [distinct[0], *distinct]
    return _quantiles(values, [k / _CLASSES for k in range(_CLASSES + 1)])


def outwards(low: float, high: float, digits: int) -> tuple[float, float]:
    """Round ``low`` down and ``high`` up, to so many decimal ``digits``."""
    step, down, up = 10.0**-digits, round(low, digits), round(high, digits)
    return round(down - step * (down > low), digits), round(up + step * (up < high), digits)


def number(value: float) -> str:
    return f"{value + 0:,.10g}"


def _quantiles(values: Sequence[float], shares: Sequence[float]) -> list[float]:
    """Return quantiles of sorted values, rounded as far as keeps different ones apart."""
    exact = [values[round(share * (len(values) - 1))] for share in shares]
    gap = min((high - low for low, high in zip(exact, exact[1:]) if high > low), default=1)
    digits = -math.floor(math.log10(gap / 2))
    low, high = outwards(exact[0], exact[-1], digits)
    limits = sorted({low, high, *(round(edge, digits) for edge in exact[1:-1])})
    return limits if len(limits) > 1 else limits * 2


def _ratios(values: Sequence[float]) -> list[float]:
    """Make three classes above 1, and their reciprocals below."""
    folds = sorted(max(value, 1 / value) for value in values if value > 0) or [1]
    median = folds[len(folds) // 2]
    first = min(range(len(_RATIOS) - 2), key=lambda k: abs(math.log(_RATIOS[k] / median)))
    near, far, end = _RATIOS[first : first + 3]
    low, high = outwards(min(values[0], 1 / end), max(values[-1], end), 2)
    return [low, round(1 / far, 2), round(1 / near, 2), 1, near, far, high]
