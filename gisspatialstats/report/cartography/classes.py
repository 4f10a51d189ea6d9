"""Class breaks and colours for choropleth maps, in ColorBrewer's colour-blind-safe schemes."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gisspatialstats.core.arrays import Array

NO_DATA, HIDDEN = "#BDBDBD", "#C9BFDF"
_MOST = 9
# After Cynthia Brewer's YlOrBr, Purples, RdBu and PuOr, without their palest and darkest ends.
_SCHEMES = {
    "browns": "fffbd2 fee391 fec44f fe9929 ec7014 cc4c02 993404 732a06",
    "purples": "f6f5f9 dadaeb bcbddc 9e9ac8 807dba 6a51a3 54278f",
    "blue to red": "2166ac 4393c3 92c5de d1e5f0 f7f7f7 fddbc7 f4a582 d6604d b2182b",
    "purple to orange": "542788 998ec3 d8daeb f7f7f7 fee0b6 f1a340 b35806",
}
_TAILS = (1, 99)  # percentiles beyond which values share the end classes
_LEAST_SPAN = 0.15  # each way from the median, so that a flat map looks flat
# Ratios to a reference, above and below it, that are round either way.
_ABOVE = np.array([1.05, 1.1, 1.25, 1.5, 2, 3, 5, 10, 20])
_BELOW = np.array([0.95, 0.9, 0.8, 0.67, 0.5, 0.33, 0.2, 0.1, 0.05])


@dataclass(frozen=True, eq=False)
class Classes:
    """Colours and their labels, from low to high. A value on a break is in the class above."""

    breaks: Array
    colours: Sequence[str]
    labels: Sequence[str]

    def of(self, values: Array) -> Array:
        """Number each value's class; -1 for NaN."""
        return np.where(np.isnan(values), -1, np.searchsorted(self.breaks, values, side="right"))


def sequential(values: Array, scheme: str = "browns", weights: Array | float = 1.0) -> Classes:
    """Cut positive values into at most nine classes, in the colours of a ``scheme``.

    The breaks lie between the 1st and 99th percentiles, for which the values count by their
    ``weights``. That range is widened to 30% of the median if it is narrower. The steps are equal
    and round, or grow as 1, 2, 5, 10 do if the upper end is over 10 times the lower and 3 times the
    median.
    """
    low, middle, high = _percentiles(values, weights, [_TAILS[0], 50, _TAILS[1]])
    if high - low < 2 * _LEAST_SPAN * middle:
        low, high = (low + high) / 2 + _LEAST_SPAN * middle * np.array([-1, 1])
    if low > 0 and high > 10 * low and high > 3 * middle:
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        steps = [np.outer(decades, each).ravel() for each in ([1, 2, 3, 5], [1, 2, 5], [1, 3], [1])]
        inside = [each[(each > low) & (each < high)] for each in steps]
        breaks = next((each for each in inside if len(each) < _MOST), inside[-1][1 - _MOST :])
    else:
        breaks = _equal_steps(low, high if high > low else low + 1)
    return _classes(breaks, scheme)


def ratios(values: Array, reference: float) -> Classes:
    """Cut ratios into nine classes from blue to red, with a neutral one round the ``reference``.

    The breaks are the reference times four successive ratios of `_ABOVE` and of `_BELOW`. The
    outermost is the nearest to the 95th percentile of the values' distances from the reference on
    the log scale, but at least 1.5. If the reference is not 1, the breaks are then rounded.
    """
    logs = np.abs(np.log(values[values > 0] / reference))
    reach = np.percentile(logs, 95) if len(logs) else 0.0
    top = max(int(np.abs(np.log(_ABOVE) - reach).argmin()), 3)
    steps = slice(top - 3, top + 1)
    breaks = reference * np.append(_BELOW[steps][::-1], _ABOVE[steps])
    if not np.isclose(reference, 1, atol=0.005):
        gaps = np.diff(np.log(breaks))
        slack = 0.25 * np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
        return _classes(np.array(list(map(_roundest, breaks, slack))), "blue to red")
    return _classes(breaks / reference, "blue to red")


def differences(values: Array, centre: float, unit: str = "") -> Classes:
    """Cut values in equal round steps, with a neutral class for the step that holds the centre."""
    reach = np.nanpercentile(np.abs(values - centre), _TAILS[1])
    step = next(each for each in round_steps(max(reach, 0.35) / 3.5))
    breaks = step * (np.floor(centre / step) + np.arange(-2, 4))
    return _classes(breaks, "purple to orange", unit)


def signed(values: Array) -> Classes:
    """Cut values in round steps from blue to red, with a neutral class about zero."""
    step = round_steps((np.nanpercentile(np.abs(values), _TAILS[1]) or 1.0) / 8)[0]
    return _classes(step * np.array([-6, -4, -2, -1, 1, 2, 4, 6]), "blue to red")


def probabilities(sure: float = 0.95) -> Classes:
    """Cut probabilities, with the darkest colours for those that are sure either way."""
    labels = _labels(100 * (breaks := np.array([round(1 - sure, 9), 0.2, 0.8, sure])), "%")
    return Classes(breaks, ("#2166AC", "#92C5DE", "#F2F2F2", "#F4A582", "#B2182B"), labels)


def categories(colours: dict[str, str]) -> Classes:
    """Give labels their colours. Values are then the labels' positions."""
    return Classes(np.arange(1, len(colours)) - 0.5, list(colours.values()), list(colours))


def _percentiles(values: Array, weights: Array | float, percents: list[int]) -> Array:
    """Interpolate weighted percentiles of the finite values; 1 if there are none."""
    weights = np.broadcast_to(weights, values.shape)
    if not (used := np.isfinite(values) & (weights > 0)).any():
        return np.ones(len(percents))
    order = np.argsort(values[used])
    below = np.append(0, np.cumsum(weights[used][order])[:-1])
    return np.interp(np.multiply(percents, below[-1] / 100), below, values[used][order])


def _roundest(number: float, slack: float) -> float:
    """Find the roundest number within a relative ``slack`` of a positive one."""
    steps = 10 ** np.floor(np.log10(number)) * np.array([1, 0.5, 0.1, 0.05, 0.01, 0.001])
    rounded = steps * np.round(number / steps)
    return float(rounded[np.argmax(np.abs(rounded / number - 1) <= slack)])


def _equal_steps(low: float, high: float) -> Array:
    """Find the multiples of the finest round step that give at most `_MOST` classes."""
    for step in round_steps((high - low) / _MOST):
        breaks = step * np.arange(np.floor(low / step + 1e-6) + 1, high / step - 1e-6)
        if len(breaks) < _MOST:
            break
    return breaks


def round_steps(least: float) -> Array:
    """List round numbers from ``least`` up."""
    steps = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 2.5, 5, 10, 20, 25])
    return steps[steps >= least * (1 - 1e-9)]


def _classes(breaks: Array, scheme: str, unit: str = "") -> Classes:
    """Make classes of these breaks, with colours interpolated evenly along a scheme."""
    breaks = np.array([float(f"{each:.10g}") for each in breaks])
    stops = np.array([list(bytes.fromhex(each)) for each in _SCHEMES[scheme].split()])
    at = np.linspace(0, len(stops) - 1, len(breaks) + 1)
    mixed = np.column_stack([np.interp(at, range(len(stops)), channel) for channel in stops.T])
    colours = [f"#{each.tobytes().hex()}" for each in mixed.round().astype(np.uint8)]
    return Classes(breaks, colours, _labels(breaks, unit))


def _labels(breaks: Array, unit: str) -> list[str]:
    # Adding 0 turns -0.0 into 0.0, which is printed without a sign.
    words = [f"{each + 0:,.10g}{unit}".replace("-", "−") for each in breaks]
    between = [f"{low} to {high}" for low, high in pairwise(words)]
    return [f"Under {words[0]}", *between, f"{words[-1]} or more"]
