"""A check that a point pattern has an even intensity on the scale of its window.

Points are counted in quadrats, and the counts are checked for a quadratic trend, for spatial
autocorrelation beyond the reach of one cluster, and for extreme overdispersion.
"""

import math

import numpy as np
from scipy.special import fdtrc

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import warn
from gisspatialstats.geo.study_area.window import Window
from gisspatialstats.patterns.quadrats import quadrats_of

# These limits were set to pass the stationary cluster processes of Guan's (2003) Table 3. The last
# two also catch the trees of Barro Colorado Island and the leukaemia study of Humberside.
_QUADRATS = 49
_LEVEL = 0.002  # of the trend's F test, which clusters that straddle quadrats make liberal
_LEAST_VARIATION = 0.1  # the trend's standard deviation, over the mean intensity
_MOST_MORAN_Z = 7.0
_MOST_VARIATION = 1.5  # the coefficient of variation of the quadrats' intensity


def warn_if_uneven(xy: Array, window: Window) -> bool:
    """Warn if the intensity is uneven, and return whether it is.

    It is uneven if `intensity_trend` is both significant and large, if the quadrats' intensity has
    a coefficient of variation above `_MOST_VARIATION`, or if it varies less than that but its
    `moran_z` is above `_MOST_MORAN_Z`.
    """
    variation, pvalue = intensity_trend(xy, window)
    _, areas, counts = _counts(xy, window, _QUADRATS)
    expected = areas * max(counts.sum(), 1) / areas.sum()
    # The intensity's coefficient of variation: sqrt(sum((O - E)^2 / E - 1) / sum(E)), for observed
    # and expected counts O and E. The 1 is what Poisson noise contributes.
    spread = math.sqrt(max(np.sum((counts - expected) ** 2 / expected - 1), 0) / expected.sum())
    if pvalue < _LEVEL and variation > _LEAST_VARIATION:
        found = f"its trend across the study area varies by about {variation:.0%} of the mean"
    elif spread > _MOST_VARIATION or (
        spread > _LEAST_VARIATION and moran_z(xy, window) > _MOST_MORAN_Z
    ):
        found = f"from one part of the study area to another it varies by {spread:.0%} of the mean"
    else:
        return False
    warn(
        f"The density of points is uneven: {found}. That can pass for clustering or for a "
        "preferred direction. Analyse a more even part of the area, or compare cases with controls."
    )
    return True


def moran_z(xy: Array, window: Window) -> float:
    """Moran's I of the ranked densities in small quadrats, over its standard error.

    With r the centred ranks and N the number of ordered pairs of neighbours, it is the sum of
    ``r_i r_j`` over those pairs, divided by ``var(r) sqrt(2 N)``. The neighbours are the quadrats
    whose centres are 1.5 to 2.5 sides apart. Any small cluster correlates quadrats that touch, but
    to correlate these, a feature must be a seventh of the window wide.
    """
    cells, areas, counts = _counts(xy, window, 4 * _QUADRATS)
    density = np.round(counts / (areas / areas.max()).round(6), 6)
    ranks = (density[:, None] > density).sum(axis=1) - (density[:, None] < density).sum(axis=1)
    gaps = np.linalg.norm(cells[:, None] - cells, axis=2)
    apart = (gaps > 1.5) & (gaps < 2.5)
    return float(ranks @ apart @ ranks / max(ranks.var() * math.sqrt(2 * apart.sum()), 1e-300))


def intensity_trend(xy: Array, window: Window) -> tuple[float, float]:
    """Fit a quadratic surface to the quadrats' intensity, and return its size and its p-value.

    The size is the surface's standard deviation over the mean intensity. The F test measures the
    trend against the scatter of the quadrats about it, and not against Poisson noise, so clusters
    much smaller than the window do not count as a trend.
    """
    cells, areas, counts = _counts(xy, window, _QUADRATS)
    if not counts.any():
        return 0.0, 1.0

    u, v = ((cells - cells.mean(axis=0)) / np.ptp(cells, axis=0).max()).T
    root = np.sqrt(areas / areas.sum())
    design = np.column_stack([np.ones(len(u)), u, v, u * u, u * v, v * v]) * root[:, None]
    excess = (counts / areas * (areas.sum() / counts.sum()) - 1) * root
    coefficients, _, rank, _ = np.linalg.lstsq(design, excess, rcond=1e-9)
    explained = float(np.sum((design @ coefficients) ** 2))
    left, freedom = max(excess @ excess - explained, 1e-12), len(cells) - rank
    ratio = explained / (rank - 1) / (left / freedom)
    return math.sqrt(explained), float(fdtrc(rank - 1, freedom, ratio))


def _counts(xy: Array, window: Window, count: int) -> tuple[Array, Array, Array]:
    """The (column, row), area and number of points of each of about ``count`` quadrats."""
    quadrats = quadrats_of(window, count)
    cells, areas = quadrats.cells, quadrats.areas
    counts = np.bincount(quadrats.holding(xy), minlength=len(cells))
    # Slivers are left out: one cluster in a sliver would be an enormous density.
    kept = areas > 0.25 * np.average(areas, weights=areas)
    return cells[kept], areas[kept], counts[kept]
