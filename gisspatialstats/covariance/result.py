"""What the results of `estimate_covariance` and `functional_correlation` share."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.covariance.estimator.curve import Curve
from gisspatialstats.covariance.models import CORRELATION_AT_RANGE
from gisspatialstats.covariance.spectrum import Spectrum
from gisspatialstats.geo.space import Space
from gisspatialstats.report.result import Result

# An unrepaired curve is interpolated between this many lags, when asked for more.
MOST_EXACT_LAGS = 4096


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class KernelEstimate(Result):
    """A curve over distance, and the settings that made it."""

    bandwidth: float
    kernel: str
    max_distance: float
    repair: str | None
    taper: tuple[float, float] | None
    bootstrap: int
    block: float | None
    _curve: Curve
    _spectrum: Spectrum | None
    _space: Space
    _detected: bool

    @property
    def range(self) -> float | None:
        """The lag at which the curve first falls to 5% of its peak; None if it does not."""
        lags, curve = self._profile()
        if not (self._detected and np.any(curve > 0)):
            return None
        peak = np.nanargmax(curve)
        faded = np.flatnonzero(curve[peak:] <= CORRELATION_AT_RANGE * curve[peak])
        return float(lags[peak + faded[0]]) if len(faded) else None

    def _profile(self) -> tuple[Array, Array]:
        """Return evenly spaced lags from zero, and the curve at each, without the nugget.

        Making the curve positive definite can leave it above zero past the end of its taper, so
        the lags then run to twice that distance.
        """
        end, steps = (2 * self.taper[1], 2000) if self.taper else (self.max_distance, 1000)
        lags = np.linspace(0.0, end, steps + 1)
        return lags, self._structure(lags)

    def _structure(self, distances: Array) -> Array:
        """Evaluate the curve, without any nugget, at distances on the ground."""
        if self._spectrum:
            return self._spectrum(self._space.chord(distances))
        return self._unrepaired(self._curve, distances)

    def _unrepaired(self, curve: Callable[[Array], Array], distances: Array) -> Array:
        """Evaluate a kernel estimate, which is unknown beyond `max_distance`.

        ``curve`` takes distances between coordinates, and may return a matrix for each.
        ``distances`` are on the ground, and of any shape. The result is NaN where it is unknown.
        """
        inside = distances <= self.max_distance * (1 + 1e-9)
        lags, index = np.unique(self._space.chord(distances[inside]), return_inverse=True)
        if len(lags) > MOST_EXACT_LAGS:
            grid = np.linspace(lags[0], lags[-1], MOST_EXACT_LAGS)
            values = np.apply_along_axis(lambda known: np.interp(lags, grid, known), 0, curve(grid))
        else:
            values = curve(lags)
        found = np.full(distances.shape + values.shape[1:], np.nan)
        found[inside] = values[index]
        return found

    def _distances(self, given: Any) -> Array:
        """Read numbers, text such as "50 km", or time spans."""
        array = np.asarray(given)
        if array.dtype.kind == "m":
            array = self._days(array)
        elif array.dtype.kind not in "iuf":
            array = np.reshape([self._distance(each) for each in array.flat], array.shape)
        return np.abs(array, dtype=np.float64)

    def _distance(self, given: Any) -> float:
        if isinstance(given, timedelta):
            return float(self._days(np.timedelta64(given)))
        return self._space.length(given, "distances", signed=True)

    def _days(self, spans: Any) -> Array:
        if self._space.unit != "days":
            raise InputError("distances is a time span, but the coordinates were not dates.")
        return spans / np.timedelta64(1, "D")

    def _facts(self) -> dict[str, Any]:
        own = [each.name for each in fields(self) if each.name[0] != "_" and each.name != "notes"]
        facts = {name: getattr(self, name) for name in own}
        return {"range": self.range, "unit": self._space.unit, **facts}

    def _settings(self, chosen: bool) -> str:
        """Say in words which bandwidth, repair and band were used."""
        words = f"Bandwidth {self._space.describe(self.bandwidth)}"
        words += ", by cross-validation. " if chosen else ". "
        words += f"Made valid ({self.repair})." if self.repair else "Not made valid."
        if self.block:
            words += f" Band from {self.bootstrap:,} replicates, with blocks of "
            words += f"{self._space.describe(self.block)}."
        return words

    def _fading(self) -> str:
        """Say in a sentence how far the correlation reaches, and whether it comes back."""
        if not self._detected:
            return "No correlation between sites stands out from the noise."
        if (faded := self.range) is None:
            return "The correlation has not faded at the longest lag estimated."
        lags, curve = self._profile()
        later = np.nan_to_num(curve) * (lags > faded)
        if self.repair and later.max() > 0.25 * np.nanmax(curve):
            return (
                f"The correlation falls away by about {self._space.describe(faded)} and peaks "
                f"again at {self._space.describe(lags[np.argmax(later)])}, which suggests a cycle."
            )
        return f"The correlation fades at about {self._space.describe(faded)}."

    def _curves(self) -> pd.DataFrame:
        """Return the ``raw`` estimate, and the ``valid`` one if made, at lags enough to draw."""
        lags = np.linspace(0.0, self.max_distance, 401)
        curves = pd.DataFrame({"distance": lags, "raw": self._unrepaired(self._curve, lags)})
        return curves.assign(valid=self._structure(lags)) if self.repair else curves
