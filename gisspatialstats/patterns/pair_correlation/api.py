"""The pair correlation and Ripley's K of a point pattern, with simulation envelopes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely

from gisspatialstats.analysis.decorator import analysis
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import is_auto, real_number, whole_number
from gisspatialstats.core.distribute import Seed
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.monte_carlo import most_simulations
from gisspatialstats.core.notes import counted, note, warn
from gisspatialstats.core.types import Data, Length, StudyArea
from gisspatialstats.geo.raster.inputs import is_raster
from gisspatialstats.geo.rounding.nodes import Rounding
from gisspatialstats.geo.rounding.search import find_rounding
from gisspatialstats.geo.sites import as_sites
from gisspatialstats.geo.study_area.window import Window, as_window
from gisspatialstats.geo.units import as_sectors
from gisspatialstats.patterns.intensity import warn_if_uneven
from gisspatialstats.patterns.pair_correlation import envelopes
from gisspatialstats.patterns.pair_correlation.estimator import LEAST_OVERLAP, STEPS, pair_estimator
from gisspatialstats.patterns.pair_correlation.result import PairCorrelationResult
from gisspatialstats.simulate.points import PointSampler

_STOYAN = 0.15  # The bandwidth's share of 1 / sqrt(intensity), as in spatstat.


@analysis
def pair_correlation(
    data: Data,
    *,
    window: StudyArea | None = None,
    max_distance: Length | None = None,
    bandwidth: Length = "auto",
    directions: Sequence[float] | int | None = None,
    tolerance: float | None = None,
    simulations: int | str = "auto",
    seed: Seed = None,
) -> PairCorrelationResult:
    """Find the distances at which points cluster or keep apart.

    The pattern is assumed to be complete within the window, and to have an even intensity.

    Parameters
    ----------
    data
        The points, or their ``(n, 2)`` coordinates. Polygons stand at their centroids.
    window
        The area that was searched for points. Give it if you can: by default it is their convex
        hull, and ground that was never searched looks like clustering.

        It may also be a Shapely geometry or ``(west, south, east, north)``. The default for
        polygons is their union, and for a lattice its cells.
    max_distance
        The longest distance between two points to look at, such as 2 km. By default it suits the
        size and width of the study area.
    bandwidth
        The half-width of the kernel that smooths the pair correlation. ``"auto"`` follows the
        spacing of the points.

        That is 0.15 / sqrt(intensity), widened to cover any rounding, and at most a quarter of
        ``max_distance``. The kernel is Epanechnikov's.
    directions
        Azimuths, in degrees clockwise from north, in which to estimate the functions as well.

        A single whole number, not in a list, is a count of evenly spaced directions.
    simulations
        The number of random patterns for the envelopes and the test: 0, or at least 39. ``"auto"``
        is 199, or 99 or 39 where the pairs are many. A p-value near 0.01, 0.05 or 0.1 gets more,
        unless a number under 999 is given.
    tolerance, seed
        The half-width of a direction in degrees, and the simulations' seed; see
        `common_options.GENERAL`.

    Returns
    -------
    PairCorrelationResult

    Notes
    -----
    The pair correlation g(r) is the density of pairs at distance r over that of a random pattern:
    the second-order intensity of Guan (2003, Section 3.2.1) over the squared intensity. Ripley's
    K(r) is its integral over the disc of radius r, and L(r) is sqrt(K(r) / pi). Each pair is
    weighted by the inverse overlap of the window with its copy shifted by the pair's lag. The test
    compares the largest studentised deviation of L with those of random patterns, whose
    coordinates are rounded if the data's are.

    References
    ----------
    Guan, Y. (2003). Nonparametric Methods of Assessing Spatial Isotropy. Dissertation, Texas A&M
    University.

    Ripley, B. D. (1977). Modelling spatial patterns. Journal of the Royal Statistical Society,
    Series B.

    Examples
    --------
    >>> import gisspatialstats as gss
    >>> plot = (0, 0, 1000, 1000)
    >>> trees = gss.simulate.cluster_points(plot, 60, 5, 15, seed=1)
    >>> gss.pair_correlation(trees, window=plot, seed=1).pattern
    'clustered'
    """
    if is_raster(data):
        raise InputError("The cells of a raster are not a point pattern. Give a layer of points.")
    sites = as_sites(data)
    sites.require(5, varying=False)
    area, rounding = as_window(window, sites), find_rounding(sites)
    area.require_inside(sites, rounding.diagonal if rounding else 0.0)
    sites.space.warn_unless_flat(sites.plane)
    xy = rounding.round(sites.plane) if rounding else sites.plane
    if rounding:
        rounding.warn_if_partial()
    if window is None:
        xy, area = _inside_hull(xy, area, rounding)
    reach, width = _scales(area, len(xy), max_distance, bandwidth, rounding)
    azimuths, tolerance = _sectors(directions, tolerance)
    pairs_per_area = len(xy) * (len(xy) - 1) / 2 / area.area
    pairs = pairs_per_area * np.pi * (reach + width) ** 2
    planned, most = _simulations(simulations, len(xy), pairs, len(azimuths))
    if planned and pairs_per_area * np.pi * reach**2 < 1:
        raise InputError(
            f"A random pattern would have less than one pair within {area.space.describe(reach)}, "
            "which is too few to test. Use a longer max_distance, or set simulations to 0."
        )
    _report_ties(xy, area, rounding if planned else None)
    warn_if_uneven(xy, area)

    estimator = pair_estimator(area, reach, width, azimuths, tolerance)
    distances = estimator.distances
    g, k = estimator(xy, "Counting pairs")
    columns = {"g": g, "k": k, "l": np.sqrt(k / np.pi)}
    test, simulations = None, 0
    if planned:
        patterns = envelopes.RandomPatterns(estimator, PointSampler(area.shape), len(xy), rounding)
        expected = pairs_per_area * np.pi * distances**2
        random_g, random_k = envelopes.random_curves(patterns, k[0], expected, planned, most, seed)
        random = {"g": random_g, "k": random_k, "l": np.sqrt(random_k / np.pi)}
        for name, curves in random.items():
            columns[f"{name}_lower"], columns[f"{name}_upper"] = envelopes.pointwise(curves)
        test = envelopes.global_test(columns["l"][0], random["l"][:, 0], expected)
        simulations = len(random_k)
    direction, distance = np.meshgrid([np.nan, *azimuths], distances, indexing="ij")
    table = pd.DataFrame({"direction": direction.ravel(), "distance": distance.ravel()})
    return PairCorrelationResult(
        n=len(sites),
        table=table.assign(**{name: columns[name].ravel() for name in sorted(columns)}),
        intensity=len(xy) / area.area,
        max_distance=reach,
        bandwidth=width,
        directions=azimuths,
        tolerance=tolerance if azimuths else None,
        simulations=simulations,
        statistic=test.statistic if test else None,
        pvalue=test.pvalue if test else None,
        _test=test,
        _shortest=max(width, 2 * rounding.reach if rounding else 0),
        _window=area,
        _points=sites.plane,
    )


def _inside_hull(xy: Array, hull: Window, rounding: Rounding | None) -> tuple[Array, Window]:
    """Leave out the points that define the convex hull, and return the others with their window.

    Given its convex hull, the rest of a random pattern is uniform inside it. So g is unbiased and
    the test exact, whereas counting the corners would make a hundred random points look regular.
    With rounded coordinates, the grid cells on the hull's edge are only partly in the study area,
    by an unknown share, so those cells and their points are left out.
    """
    if rounding:
        hull = Window(rounding.inner_cells(xy), hull.space, "the convex hull of the points")
        inner, where = xy[hull.contains(xy)], "on the hull's edges"
    else:
        corners = shapely.get_coordinates(hull.shape)
        inner, where = xy[~np.isin(xy @ (1, 1j), corners @ (1, 1j))], "at the hull's corners"
    if len(inner) < 5:
        raise InputError("Too few points lie inside their own hull. Give the study area as window.")
    if len(inner) < len(xy):
        note(f"The {len(xy) - len(inner):,} points {where} are not counted in pairs.")
    return inner, hull


def _scales(
    window: Window, n: int, max_distance: Any, bandwidth: Any, rounding: Rounding | None
) -> tuple[float, float]:
    """The longest distance and the bandwidth for ``n`` points, chosen or checked.

    The automatic distance is at most a quarter of the root of the window's area, and gives a point
    at most 1,000 neighbours, or as few as 100 if the points are very many. It is shortened until
    the window overlaps its shifted copy by a quarter in every direction.

    The automatic bandwidth is Stoyan's 0.15 / sqrt(intensity), widened to cover any ``rounding``.
    It is kept between one of the `STEPS` and a quarter of the longest distance.
    """
    space, spacing = window.space, math.sqrt(window.area / n)
    if max_distance is None:
        neighbours = np.clip(1e7 / n, 100, 1000)  # More would cost time and show only trend.
        reach = min(math.sqrt(window.area) / 4, spacing * math.sqrt(neighbours / np.pi))
        reach = _longest_shift(window, reach, 0.25)
    else:
        reach = space.length(max_distance, "max_distance")
        west, south, east, north = window.bounds
        if reach > (diagonal := math.hypot(east - west, north - south)):
            raise InputError(
                f"max_distance ({space.describe(reach)}) is longer than the study area "
                f"({space.describe(diagonal)} across). Check its unit."
            )
        if (limit := _longest_shift(window, reach, LEAST_OVERLAP)) < reach:
            warn(
                f"In some directions the study area holds almost no pairs beyond "
                f"{space.describe(limit)}, so g and K are too low there. Use a shorter "
                "max_distance, or read them against their envelopes."
            )
    if is_auto(bandwidth):
        # A kernel narrower than the rounding would show each of the grid's distances as a spike.
        width = max(_STOYAN * spacing, rounding.reach if rounding else 0)
        return reach, float(np.clip(width, reach / STEPS, reach / 4))
    width = space.length(bandwidth, "bandwidth")
    if not reach / 1000 <= width <= reach:
        raise InputError(
            f"bandwidth ({space.describe(width)}) must be between {space.describe(reach / 1000)} "
            f"and max_distance ({space.describe(reach)}). Change either."
        )
    return reach, width


def _longest_shift(window: Window, reach: float, share: float) -> float:
    """The longest shift, up to ``reach``, at which the window overlaps itself by this ``share``.

    The overlap must be that large in every direction, and at every shorter shift.
    """
    outline = Window(window.shape.simplify(reach / 200))
    angles = np.linspace(0, np.pi, 18, endpoint=False)
    steps = np.column_stack([np.sin(angles), np.cos(angles)])
    # A window in several parts can overlap again further out, so work from the inside.
    lengths = reach * 2.0 ** np.arange(-20, 0.1, 0.25)
    # A shift of d uncovers at most d * perimeter / 2, so shorter shifts than this need no check.
    sure = 2 * (1 - share) * outline.area / outline.shape.length
    for length in lengths[lengths > sure]:
        if outline.overlap(length * steps).min() < share * outline.area:
            return float(length / 2**0.25)
    return reach


def _sectors(directions: Any, tolerance: float | None) -> tuple[tuple[float, ...], float]:
    """Check the directions: their azimuths, and the degrees on either side of each."""
    azimuths, angle = as_sectors(directions, tolerance)
    if azimuths is None:
        return (), angle
    return tuple((azimuths % 180).tolist()), real_number(angle, "tolerance", 0, 90, strict=True)


def _simulations(simulations: int | str, n: int, pairs: float, directions: int) -> tuple[int, int]:
    """The number of simulations planned, and the most that a p-value near a threshold may get.

    Both depend on the cost of one pattern, which has ``n`` points and about this many ``pairs``
    within reach, and is estimated in this many ``directions`` as well as overall.
    """
    work = pairs + 30 * n  # Placing and indexing a point costs as much as 30 pairs.
    if automatic := is_auto(simulations):
        planned = next((count for count in (199, 99) if count * work < 5e7), 39)
    elif 0 < (planned := whole_number(simulations, "simulations", 0, 99_999)) < 39:
        raise InputError("A 95% envelope needs at least 39 simulations. Use more, or 0 for none.")
    seconds = (3e-4 + 1e-8 * work) * (1 + directions)
    return planned, most_simulations(planned, seconds, automatic=automatic)


def _report_ties(xy: Array, window: Window, rounding: Rounding | None) -> None:
    """Note the rounding that is simulated, and warn of more coincident points than it explains."""
    repeats, by_chance = len(xy) - len(np.unique(xy @ (1, 1j))), 0.0
    if rounding:
        note(
            f"The coordinates are {rounding.describe()}. The random patterns are rounded too, so "
            "at short distances read g and K against their envelopes."
        )
        # n random points on m grid nodes occupy about m (1 - exp(-n / m)) of them.
        nodes = window.area / rounding.area
        by_chance = len(xy) + nodes * math.expm1(-len(xy) / nodes)
    if repeats > by_chance + 4 * math.sqrt(by_chance):
        cause = "geocoded" if rounding else "rounded or geocoded"
        (warn if repeats - by_chance > 0.01 * len(xy) else note)(
            f"Found {counted(repeats, 'point')} at the very place of another. They count as "
            f"clustering at distance zero, though {cause} coordinates also cause it."
        )
