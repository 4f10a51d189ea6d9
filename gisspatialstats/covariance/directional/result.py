"""The result of `estimate_covariance` with ``anisotropic``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.covariance.kernel.result import CovarianceResult
from gisspatialstats.covariance.mixture import SpectralMixture
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.units import readable
from gisspatialstats.report.result import Panel
from gisspatialstats.report.words import describe_azimuth


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DirectionalCovarianceResult(CovarianceResult):
    """A covariance of the lag vector, with no assumed model. Call it on distances and azimuths.

    Attributes
    ----------
    table
        The map: a grid of lags, one bandwidth apart, with their ``east``, ``north``, ``distance``
        and ``azimuth``; the valid ``covariance`` and ``correlation``, without the nugget; the
        kernel estimate ``raw``; and the ordered ``pairs`` within a bandwidth.
    ranges
        At each ``azimuth``, the ``range`` at which the covariance first falls to 5% of the sill.
    range, azimuth, ratio
        The longest range, its direction, and that range over the shortest.
    direction_probability
        The posterior probability that the covariance depends on direction at all, if no direction,
        an ellipse and each further wave are equally likely a priori. None with ``valid=False``.
    """

    direction_probability: float | None
    diagonal: bool = False
    search: None = None
    taper: None = None
    bootstrap: int = 0
    block: None = None
    _curve: Any = None
    _spectrum: None = None

    def summary(self) -> str:
        variance = f"{readable(self.variance)}, and {self.nugget / self.variance:.0%} of it"
        return (
            f"Covariance of {self.name} by direction at {self.n:,} sites\n"
            f"The variance is {variance} is nugget.\n{self._fading()}\n"
            f"Bandwidth {self._space.describe(self.bandwidth)}. "
            f"{'Made valid through its spectrum' if self.repair else 'Not made valid'}."
        ) + self._preparation.summary()

    def _fading(self) -> str:
        if self._mixture is None or self.direction_probability is None:
            return "Ranges by direction need the valid estimate."
        if not self._detected:
            return super()._fading()
        if self.direction_probability < 0.5:
            typical = self._space.describe(np.median(self._mixture.ranges))
            return f"The correlation fades at about {typical}, and no direction stands out."
        text = describe_directions(self._mixture, self._space)
        if self.direction_probability <= 0.95:
            text += (
                f" The chance that direction matters at all is {self.direction_probability:.0%} "
                "by this estimate; isotropy_test gives a formal test."
            )
        return text

    def _along(self, distances: Array, azimuths: Any) -> Array:
        if self._mixture:
            return super()._along(distances, azimuths)
        if azimuths is None:
            raise InputError("This covariance depends on direction. Give one, in degrees.")
        raw = self.table.pivot(index="east", columns="north", values="raw")
        between = RegularGridInterpolator((raw.index, raw.columns), raw.to_numpy(), "linear", False)
        angle = np.radians(azimuths)
        return between((distances * np.sin(angle), distances * np.cos(angle)))

    def _outputs(self) -> dict[str, Any]:
        ranges = {} if self.range is None else {"ranges": self.ranges}
        return super()._outputs() | ranges

    def _panels(self) -> list[Panel]:
        from gisspatialstats.covariance.directional.plots import directional_panels

        return directional_panels(self.table, self._mixture, self.ranges, self.name, self._space)


def describe_directions(mixture: SpectralMixture, space: Space) -> str:
    """Say how far the correlation reaches, and whether it comes back, as it does across rows."""
    shortest = float(np.argmin(mixture.ranges))
    text = (
        f"The correlation reaches {space.describe(mixture.range)} along "
        f"{describe_azimuth(mixture.azimuth)}, and {space.describe(mixture.ranges.min())} along "
        f"{describe_azimuth(shortest)}."
    )
    lags = np.linspace(0, 10 * mixture.ranges.min(), 400)
    curve = mixture.along(lags, mixture.azimuth + 90)  # rows run along the longest range
    if (curve - np.minimum.accumulate(curve)).max() > 0.25 * mixture.sill:
        trough = int(np.argmax(np.diff(curve) > 0))
        peak = trough + int(np.argmax(curve[trough:]))
        period = space.describe(lags[peak])
        text += f" Across the longest range it peaks again at {period}, which suggests rows."
    return text
