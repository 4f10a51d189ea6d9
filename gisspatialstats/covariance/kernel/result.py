"""The result of `estimate_covariance`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.types import Length, Numbers
from gisspatialstats.covariance.mixture import AZIMUTHS, SpectralMixture
from gisspatialstats.covariance.result import KernelEstimate
from gisspatialstats.field_data.prepare import ScreenedResult
from gisspatialstats.geo.units import readable
from gisspatialstats.report.result import Panel


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CovarianceResult(KernelEstimate, ScreenedResult):
    """A covariance with no assumed model. Call it on distances of any shape.

    At distance 0 it gives the whole variance, nugget included. A valid estimate is defined at
    every distance; an unrepaired one is NaN where there are no pairs, and past `max_distance`.

    Attributes
    ----------
    table
        At 100 lags: ``distance``, ``covariance``, ``correlation``, ``raw`` (the estimate before
        its repair) and ``pairs`` (within a bandwidth). A bootstrap adds ``sd``, ``lower`` and
        ``upper``.
    sill, nugget, variance
        The covariance just beyond distance 0, the rest of the variance, and their sum.
    range
        The lag at which the covariance first falls to 5% of its peak.
    azimuth, ratio, ranges
        As in `DirectionalCovarianceResult`; with one curve for all directions, the ratio is 1.
    search
        The cross-validation score of each bandwidth tried, or None if it was given.
    name, bandwidth, max_distance, method, kernel, diagonal, repair, taper, bootstrap, block
        The settings used.
    """

    name: str
    sill: float
    nugget: float
    method: str
    diagonal: bool
    search: pd.DataFrame | None
    _mixture: SpectralMixture | None  # the valid covariance, with its nugget

    _title = "Covariance"

    @property
    def variance(self) -> float:
        return self.sill + self.nugget

    @property
    def range(self) -> float | None:
        """The lag at which the covariance falls to 5% of its peak, in the slowest direction."""
        if self._mixture is None or not len(self._mixture.components):
            return super().range
        return float(self._space.arc(self._mixture.range)) if self._detected else None

    @property
    def azimuth(self) -> float:
        """The direction of the longest range, in degrees clockwise from north."""
        return self._mixture.azimuth if self._mixture else 0.0

    @property
    def ratio(self) -> float:
        """The longest range over the shortest."""
        return self._mixture.ratio if self._mixture else 1.0

    @property
    def ranges(self) -> pd.DataFrame:
        """The ``range`` at every fifth degree of ``azimuth``."""
        shares = self._mixture.ranges[::5] / self._mixture.range if self._mixture else 1.0
        return pd.DataFrame({"azimuth": AZIMUTHS[::5], "range": shares * (self.range or np.nan)})

    def __call__(
        self, distances: Numbers | Length, direction: Numbers | float | None = None
    ) -> Array:
        """Return the covariance at these distances: numbers, or text such as ``"50 km"``.

        A ``direction`` is in degrees clockwise from north, and by default is `azimuth`.
        """
        lags = self._distances(distances)
        return np.where(lags == 0, self.variance, self._along(lags, direction))[()]

    def correlation(
        self, distances: Numbers | Length, direction: Numbers | float | None = None
    ) -> Array:
        """Return the covariance at these distances, divided by the variance."""
        return self(distances, direction) / self.variance

    def _along(self, distances: Array, azimuths: Any) -> Array:
        """Evaluate the covariance, without its nugget, at distances along these azimuths."""
        if self._mixture and len(self._mixture.components):
            azimuths = self.azimuth if azimuths is None else azimuths
            return self._mixture.along(self._space.chord(distances), azimuths)
        return super()._structure(distances) + np.zeros(np.shape(azimuths))

    def _structure(self, distances: Array) -> Array:
        return self._along(distances, None)

    def summary(self) -> str:
        share = f"{self.nugget / self.variance:.0%}"
        nugget = "any nugget is smoothed in" if self.diagonal else f"{share} of it is nugget"
        return (
            f"Covariance of {self.name} at {self.n:,} sites\n"
            f"The variance is {readable(self.variance)}, and {nugget}.\n"
            f"{self._fading()}\n{self._settings(self.search is not None)}"
        ) + self._preparation.summary()

    def _facts(self) -> dict[str, Any]:
        directions = {"azimuth": self.azimuth, "ratio": self.ratio}
        spectrum = {"spectrum": self._mixture and self._mixture.to_dict()}
        return {
            "variance": self.variance,
            **super()._facts(),
            **directions,
            **spectrum,
        } | self._preparation.facts()

    def _outputs(self) -> dict[str, Any]:
        return {"covariance": self.table} | self._preparation.outputs()

    def _panels(self) -> list[Panel]:
        from gisspatialstats.covariance.kernel.plots import covariance_panel, search_panel

        curves, space = self._curves(), self._space
        panels = [covariance_panel(curves, self.table, space, self.name, self.sill, self.nugget)]
        if self.search is not None:
            panels.append(search_panel(self.search, self.bandwidth, space))
        return panels
