"""Trends, which make values differ most along their slope and so look like anisotropy."""

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import warn
from gisspatialstats.field_data.trend import dominant_trend
from gisspatialstats.geo.space import Space
from gisspatialstats.isotropy.lags import LagContrasts, azimuths_of
from gisspatialstats.isotropy.request import FEWEST_SITES
from gisspatialstats.isotropy.statistic import LagEstimates, wald
from gisspatialstats.report.words import describe_azimuth

SAMPLE = 5000  # sites that are enough to see a trend
# A slope counts only if its n R^2 is above this. For independent values, n R^2 is chi-square on two
# degrees of freedom.
_LEAST_SCORE = 20


def warn_of_trend(
    xy: Array, values: Array, comparison: LagContrasts, estimates: LagEstimates
) -> None:
    """Warn of a trend that dominates, or whose slope alone moves the contrasts by a standard error.

    A plane is fitted to the ``values`` at ``xy``. Its gradient b adds (b' t)^2 / 2 to the
    semivariance at the lag vector t. The slope counts if it is clearly not zero, and if those
    additions alone have a Wald statistic above one, under the covariance of the ``estimates``.
    """
    thin = slice(None, None, 1 + len(xy) // SAMPLE)
    xy, values = xy[thin] - xy[thin].mean(axis=0), values[thin] - values[thin].mean()
    if len(xy) < FEWEST_SITES or not values.any():
        return
    slope = np.linalg.lstsq(xy, values, rcond=None)[0]
    share = np.sum((xy @ slope) ** 2) / (values @ values)
    drift = estimates._replace(values=(comparison.lags @ slope)[None] ** 2 / 2)
    if share * len(xy) > _LEAST_SCORE and wald(drift, comparison.contrasts)[0] > 1:
        steepest = describe_azimuth(azimuths_of(slope[None])[0])
        found = f"a slope along {steepest} explains {share:.0%} of their variance"
    elif not (found := dominant_trend(xy, values, Space())):
        return
    warn(
        f"The values have a trend: {found}. A trend looks like anisotropy; "
        "turn on detrend to test what remains without it."
    )
