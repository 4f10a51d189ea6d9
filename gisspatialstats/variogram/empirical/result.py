"""The result of `estimate_variogram`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gisspatialstats.field_data.prepare import ScreenedResult
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.units import readable
from gisspatialstats.report.result import Panel
from gisspatialstats.report.words import describe_azimuth
from gisspatialstats.variogram.cloud import CHANCE_GAIN


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class VariogramResult(ScreenedResult):
    """An empirical semivariogram.

    Attributes
    ----------
    table
        ``direction`` (NaN if all are pooled), ``distance``, ``gamma`` and ``pairs``. A bin's
        distance is the mean over its pairs. Where there are no pairs, ``gamma`` is NaN.
    lag_map
        ``gamma`` and ``pairs`` in squares centred on each ``east`` and ``north`` lag. None on a
        line and in three dimensions.
    name, variance
        The value's name and sample variance.
    max_distance, tolerance, kernel, bandwidth, edge_correction
        The settings used; None where they do not apply.
    search
        The cross-validation ``score`` of each ``bandwidth``, if it was chosen automatically.
    """

    lag_map: pd.DataFrame | None
    name: str
    variance: float
    max_distance: float
    tolerance: float | None
    kernel: str | None
    bandwidth: float | None
    edge_correction: bool
    search: pd.DataFrame | None
    _dispersion: float
    _space: Space

    _title = "Variogram"

    def summary(self) -> str:
        describe, count = self._space.describe, self.table.direction.nunique()
        kind = "Kernel" if self.bandwidth else "Binned"
        text = (
            f"{kind} variogram of {self.name} at {self.n:,} sites, to {describe(self.max_distance)}"
        )
        text += f", in {count} directions" if count > 1 else ""
        text += f", along {describe_azimuth(self.table.direction[0])}" if count == 1 else ""
        text += f", with a bandwidth of {describe(self.bandwidth)}" if self.bandwidth else ""
        return f"{text}.\n{self._conclusion()}{self._preparation.summary()}"

    def _conclusion(self) -> str:
        """Say whether the semivariance rises from the shortest lags, and whether it levels off.

        It compares means over the shortest fifteenth, the middle third and the longest third of the
        lags that have enough pairs.
        """
        rows = self.table[self.table.pairs >= min(30, max(self.table.pairs.max(), 1))]
        if len(rows) < 3:
            return "There are too few lags with pairs to say more."
        rows = rows.sort_values("distance")
        third = len(rows) // 3
        near, middle, far = (
            np.average(part.gamma, weights=part.pairs)
            for part in (rows[: max(len(rows) // 15, 1)], rows[third:-third], rows[-third:])
        )
        change = f"from {readable(near)} at the shortest lags to {readable(far)} at the longest"
        if near >= 0.85 * max(middle, far):
            return f"Semivariance goes {change}: near sites are hardly more alike than far ones."
        if not self._beats_chance(rows[: max(third, 1)], max(middle, far)):
            return f"Semivariance goes {change}, but that could be chance."
        text = f"Semivariance rises {change}: near sites are more alike than far ones."
        if far > 1.2 * middle:
            text += " It has not levelled off, which suggests a trend or a longer range."
        return text

    def _beats_chance(self, short: pd.DataFrame, level: float) -> bool:
        """Tell whether the ``short`` lags lie further below ``level`` than chance would put them.

        The statistic is the largest of pairs * (r - 1 - log r), where r is gamma over the level,
        and at most 1. Each bin is first pooled with all the shorter ones. The statistic must exceed
        `CHANCE_GAIN`, times a factor for heavy tails (`SitePairs.dispersion`).
        """
        pairs, share = short.pairs.to_numpy(), short.gamma.to_numpy() / level
        if not self.bandwidth:  # bins, unlike kernels, share no pairs and can be pooled
            pairs, share = pairs.cumsum(), (pairs * share).cumsum() / pairs.cumsum()
        share = np.clip(share, 1e-12, 1)
        return bool(np.max(pairs * (share - 1 - np.log(share))) > CHANCE_GAIN * self._dispersion)

    def _facts(self) -> dict[str, Any]:
        names = "name variance max_distance tolerance kernel bandwidth edge_correction table search"
        facts = {name: getattr(self, name) for name in names.split()}
        return facts | {"unit": self._space.unit} | self._preparation.facts()

    def _outputs(self) -> dict[str, Any]:
        lag_map = {} if self.lag_map is None else {"lag_map": self.lag_map}
        return {"variogram": self.table, **lag_map, **self._preparation.outputs()}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {} if self.bandwidth else {"Bins": self.table.dropna(axis=1, how="all")}

    def _panels(self) -> list[Panel]:
        from gisspatialstats.variogram.empirical.plots import variogram_panel
        from gisspatialstats.variogram.plots import map_panels, search_panels

        name, space, binned = self.name, self._space, self.bandwidth is None
        return [
            variogram_panel(self.table, name, space, self.max_distance, self.variance, binned),
            *map_panels(self.lag_map, name, space),
            *search_panels(self.search, space),
        ]
