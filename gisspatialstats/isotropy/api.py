"""The public test, which picks the design from the data."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from gisspatialstats.analysis.decorator import analysis
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import one_of, whole_number
from gisspatialstats.core.distribute import Seed, as_seed
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.monte_carlo import Simulator, monte_carlo_test, most_simulations
from gisspatialstats.core.notes import muted, note, warn
from gisspatialstats.core.types import Column, Data, Length, Numbers, StudyArea
from gisspatialstats.field_data.outliers import ACTIONS, Outliers, screened, screened_cells
from gisspatialstats.field_data.prepare import Preparation
from gisspatialstats.field_data.screen import sample_raster
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.raster.inputs import as_grid, is_raster
from gisspatialstats.geo.repeats import site_means, site_numbers, with_fixes_merged
from gisspatialstats.geo.rounding.search import find_rounding
from gisspatialstats.geo.sites import Sites, as_sites
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.study_area.clip import sites_inside
from gisspatialstats.geo.study_area.window import GIVEN, Window, as_window, given_window
from gisspatialstats.geo.table.columns import is_name
from gisspatialstats.isotropy.block_simulation import block_simulator
from gisspatialstats.isotropy.lags import SAME_LENGTH, given_azimuths, given_distances, given_lags
from gisspatialstats.isotropy.lattice.measure import estimate_on_lattice
from gisspatialstats.isotropy.lattice.raster import cells_of_raster, cells_of_sites, clipped
from gisspatialstats.isotropy.pattern.measure import estimate_for_pattern
from gisspatialstats.isotropy.request import (
    FEWEST_SITES,
    DesignEstimates,
    IsotropyRequest,
    with_lag_adjusted,
)
from gisspatialstats.isotropy.result import IsotropyResult, result_of
from gisspatialstats.isotropy.sites.bandwidths import note_if_at_edge
from gisspatialstats.isotropy.sites.measure import estimate_at_sites, is_clustered
from gisspatialstats.isotropy.sites.rounded import is_coarse, tell_of_rounding
from gisspatialstats.isotropy.sites.scattered import SitesInWindow
from gisspatialstats.isotropy.statistic import SubsquareSums, chi_square_pvalue, wald

DESIGNS = ("auto", "lattice", "irregular", "clustered", "pattern")
_FEW_BLOCKS = 12  # with fewer disjoint blocks, the chi-square p-value gets a warning; by judgement
# The test is repeated without the outliers only if they make up this share of the variance.
_NEGLIGIBLE = 0.001
# Repeat visits are averaged if the distinct sites are at most this share of the rows. By judgement.
_REPEATED = 0.8


@analysis
def isotropy_test(
    data: Data,
    value: Column | None = None,
    *,
    window: StudyArea | None = None,
    lags: Numbers | Sequence[Sequence[Length]] | None = None,
    distances: Length | Sequence[Length] | Numbers | None = None,
    directions: int | Numbers | None = None,
    contrasts: Numbers | None = None,
    bandwidth: Length = "auto",
    block: Length = "auto",
    method: str = "calibrated",
    design: str = "auto",
    detrend: bool = False,
    simulations: int = 999,
    seed: Seed = None,
    outliers: str = "keep",
) -> IsotropyResult:
    """Test whether spatial dependence is the same in every direction.

    The test is that of Guan (2003). The data is assumed to be stationary, with dependence that dies
    out well within the window.

    Parameters
    ----------
    data
        A GeoDataFrame of points or polygons, an (n, 2) array of coordinates, or a raster.
    value
        The column or band to test. Points with no value are tested as a point pattern.

        It may also be an array with one value for each site.
    window
        Polygons that bound the study area. Values outside are left out, and a point pattern must
        lie inside. By default it is the union of the input's polygons, the valid cells of a raster,
        or a hull of the points.

        It may also be a Shapely geometry or ``(west, south, east, north)``.
    distances
        The distances at which directions are compared. By default one is chosen from the estimated
        range.

        The lags are listed distance by distance.
    directions
        The azimuths to compare, in degrees clockwise from north. By default they are 0, 90, 45 and
        135, or the axes and diagonals of a lattice.

        A single whole number, not in a list, is a count of evenly spaced directions.
    lags
        Instead of distances and directions: (east, north) vectors, such as [[100, 0], [0, 100]].
        They are in metres if the data has a CRS.
    contrasts
        Rows of weights, one for each lag, that sum to zero over the lags of each length. With the
        default directions, [[1, 1, -1, -1]] compares the axes with the diagonals. By default every
        lag is compared with the first of its length.
    bandwidth
        The radius of the disc around each lag within which pairs count. One that is wider than a
        lag blurs the directions. It is not used on a lattice.
    block
        The side of the blocks that slide over the study area to show how much the estimates vary.
    method
        ``"published"`` is Guan's test, with a chi-square p-value; it can reject twice too often.
        ``"calibrated"`` allows for directional sampling and rounded coordinates, and takes the
        p-value from simulations under isotropy.
    design
        How the data is laid out: values on a ``"lattice"``, at ``"irregular"`` or ``"clustered"``
        sites, or a point ``"pattern"``. ``"auto"`` recognises it.
    detrend
        Test the residuals from a local linear regression, since a trend looks like anisotropy.
    simulations
        The number of simulations for a calibrated p-value. Fewer are run when it is clearly large,
        and more when it is near 0.01, 0.05 or 0.1. A number under 999 is never exceeded.
    outliers, seed
        Whether to drop outliers, and the simulations' seed; see `common_options.GENERAL`.

    Returns
    -------
    IsotropyResult

    Notes
    -----
    G holds the semivariogram of the values (Sections 2.2.1 and 2.2.2, and eq. 4.2), or the
    second-order intensity of a point pattern (Section 3.2.1), at a few lags. The contrasts A
    compare lags of one length. The statistic is ``(A G)' (A V A')^-1 (A G)`` (Sections 2.3.3,
    3.3.2 and 4.4.1), where the covariance V of G is estimated from blocks that slide over the
    window (eq. 2.5, eq. 3.7 and eq. 4.16).

    The calibration is ours. Up to 3,000 sites or cells are simulated from a fitted isotropic model
    (`isotropy.pilot`), and more on the scale of the blocks (`isotropy.block_simulation`).

    References
    ----------
    Guan, Y. (2003). Nonparametric Methods of Assessing Spatial Isotropy. Dissertation, Texas A&M
    University.

    Examples
    --------
    >>> import numpy as np
    >>> import gisspatialstats as gss
    >>> cells = gss.Grid(np.zeros((40, 40)))
    >>> field = gss.simulate.gaussian_field(cells, range=8, azimuth=90, ratio=3, seed=1)
    >>> result = gss.isotropy_test(field, seed=1)
    >>> result.pvalue, round(result.azimuth, -1)
    (0.001, 90.0)
    """
    method = one_of(method, "method", ("calibrated", "published"))
    design = one_of(design, "design", DESIGNS)
    outliers = one_of(outliers, "outliers", ACTIONS)
    simulations, seed = whole_number(simulations, "simulations", 19), as_seed(seed)
    if lags is not None and (distances is not None or directions is not None):
        raise InputError("Give either lags, or distances and directions, but not both.")

    def request(space: Space) -> IsotropyRequest:
        return IsotropyRequest(
            space=space,
            lags=None if lags is None else given_lags(lags, space),
            distances=None if distances is None else given_distances(distances, space),
            azimuths=None if directions is None else given_azimuths(directions),
            contrasts=contrasts,
            bandwidth=space.length_or_auto(bandwidth, "bandwidth"),
            block=space.length_or_auto(block, "block"),
            published=method == "published",
            detrend=detrend,
        )

    def tested(action: str) -> IsotropyResult:
        """Run the whole test, with the outliers kept or dropped as ``action`` says."""
        if is_raster(data):
            measured, found = _estimate_on_raster(_band(data, value), window, request, action)
        else:
            sites = as_sites(data, value)
            asked = request(sites.space)
            sites, area, found = _sites_to_test(sites, value is None, window, design, asked, action)
            measured = _estimate(sites, value is None, area, design, asked)
        statistic = _statistic(measured)
        if method == "published":
            pvalue, count = _published_pvalue(statistic, measured), 0
        else:
            pvalue, count = _calibrated_pvalue(statistic, measured, simulations, as_seed(seed))
        result = result_of(measured, method, statistic, pvalue, count)
        return replace(result, _preparation=Preparation(found))

    if is_raster(data) and design not in ("auto", "lattice"):
        raise InputError(f"A raster is tested as a lattice, so design cannot be {design!r}.")
    if design == "pattern" and value is not None:
        note("The value is not used: a point pattern is the locations alone.")
        value = None
    result = tested(outliers)
    if outliers == "keep" and result._preparation.outliers.share >= _NEGLIGIBLE:
        with muted(), suppress(InputError):  # too little may be left to test
            result = replace(result, _without_outliers=tested("drop"))
    return result


def _estimate_on_raster(
    grid: Grid, window: StudyArea | None, request: Callable[[Space], IsotropyRequest], action: str
) -> tuple[DesignEstimates, Outliers]:
    """Clip the raster to the window, screen it for outliers, and estimate at the lags.

    ``request`` builds the checked options for the raster's space, and ``action`` says whether to
    "keep" or "drop" the outliers. Returns the estimates, and the outliers found.
    """
    asked = request(grid.space)
    area = None if window is None else given_window(window, asked.space)
    note(f"The study area is the valid cells of the raster{' in the window' if area else ''}.")
    inside = clipped(grid, area) if area else grid
    inside, found, _ = screened_cells(inside, action, sample_raster(inside))
    cells = cells_of_raster(inside, asked.space, "inside the window " if area else "")
    return estimate_on_lattice(cells, asked, None), found


def _band(raster: Any, value: Any) -> Grid:
    """The band that is named, or an array of values laid on the raster's valid cells."""
    if value is None or is_name(value):
        return as_grid(raster, value)
    cells = as_sites(raster, value)
    return cells.raster({cells.name: cells.values})


def _sites_to_test(
    sites: Sites,
    pattern: bool,
    window: StudyArea | None,
    design: str,
    request: IsotropyRequest,
    action: str,
) -> tuple[Sites, Window, Outliers]:
    """Check the sites, and return those to test, with the window and the outliers found.

    ``pattern`` says that the sites have no values, and are tested as a point pattern. The window is
    the user's, or else that of `as_window`. Values outside the user's window are left out, and so
    are the outliers if ``action`` is "drop".
    """
    if design == "pattern" and sites.shapes is not None:
        raise InputError("Only points can be tested as a point pattern. Leave design out.")
    if pattern and (design not in ("auto", "pattern") or sites.shapes is not None):
        raise InputError(
            "No value was given. Name the column to test with the option value; only points "
            "can be tested without one, as a point pattern."
        )
    if pattern and request.detrend:
        raise InputError("detrend needs values. A point pattern has none to remove a trend from.")
    sites.space.warn_unless_flat(sites.plane)
    sites.require(FEWEST_SITES, varying=not pattern, spread=True)
    area = None if window is None else as_window(window, sites)
    found = Outliers()
    if not pattern:
        sites, found = screened(sites_inside(sites, area), action)
        sites.require(FEWEST_SITES, spread=True)
    return sites, area or as_window(None, sites, concave=not pattern), found


def _estimate(
    sites: Sites, pattern: bool, area: Window, design: str, request: IsotropyRequest
) -> DesignEstimates:
    """Choose the design if it is "auto", and return its estimates at the lags.

    ``pattern`` says that the sites have no values. Otherwise "auto" gives "lattice" if the sites
    lie on one, "clustered" if `is_clustered`, and failing those "irregular". The result's ``n``
    counts the rows, even if repeat visits were averaged.
    """
    rows = len(sites)
    lattice = sites.lattice if not pattern and design in ("auto", "lattice") else None
    rounding = None if lattice else find_rounding(sites)
    if pattern and area.origin == GIVEN:
        area.require_inside(sites, rounding.diagonal if rounding else 0.0)
    if lattice:
        return estimate_on_lattice(cells_of_sites(sites, lattice), request, area)
    if design == "lattice":
        raise InputError("The sites do not lie on a lattice, one to a cell. Leave design out.")
    if not (pattern or rounding or request.published):
        sites = _one_row_a_site(sites, request)
    scatter = SitesInWindow.of(sites, area, rounding)
    if pattern and rounding and not request.published:
        rounding.warn_if_partial()
        scatter = scatter.on_nodes()
    if pattern:
        measured = with_lag_adjusted(partial(estimate_for_pattern, scatter), request)
    else:
        if design == "auto":
            design = "clustered" if is_clustered(scatter) else "irregular"
        measured = with_lag_adjusted(
            partial(estimate_at_sites, scatter, sites.name, design), request
        )
    if search := measured.searches.get("bandwidth"):
        note_if_at_edge(search)
    if rounding and is_coarse(rounding, measured.bandwidth or 0.0, measured.n):
        tell_of_rounding(rounding, measured.comparison.lengths.min(), request.published)
    return replace(measured, n=rows)


def _one_row_a_site(sites: Sites, request: IsotropyRequest) -> Sites:
    """Replace the rows at each location by one row with their mean value.

    The many pairs among repeat visits would pass for many neighbours, and set the lag. If the lag
    is automatic, nearly coincident GPS fixes count as one location. The sites are returned
    unchanged unless the locations number at least `FEWEST_SITES`, and at most the share `_REPEATED`
    of the rows.
    """
    coords = sites.coords
    if request.needs_length:
        coords = with_fixes_merged(coords, sites.space, "distances")
    site = site_numbers(coords)
    if site is None or not FEWEST_SITES <= site.max() + 1 <= _REPEATED * len(sites):
        return sites
    first, means = np.unique(site, return_index=True)[1], site_means(sites.values[:, None], site)
    note(f"The {len(sites):,} rows are at {len(first):,} sites, and each site's mean is tested.")
    sites = replace(sites.take(first), coords=coords[first], values=means[:, 0])
    sites.require(FEWEST_SITES)
    return sites


def _statistic(measured: DesignEstimates) -> float:
    """The Wald statistic of the data, or an error if the contrasts' covariance is singular."""
    statistic = float(wald(measured.estimates, measured.comparison.contrasts)[0])
    if not np.isfinite(statistic):
        check = "Check too that the values are more than a smooth surface."
        if measured.design == "pattern":
            check = "If the points are a regular grid of samples, name the value to test."
        raise InputError(
            "The covariance of the contrasts is singular: some contrast does not vary from block "
            "to block, or repeats the others. Use fewer lags or contrasts, smaller blocks, or a "
            f"narrower bandwidth. {check}"
        )
    if (measured.bandwidth or 0) > (1 + SAME_LENGTH) * measured.comparison.lengths.min():
        warn(
            "The bandwidth is wider than a lag, so every direction takes in many of the same "
            "pairs and anisotropy is easily missed. Use a narrower one, or longer lags."
        )
    return statistic


def _published_pvalue(statistic: float, measured: DesignEstimates) -> float:
    """The chi-square p-value, with a warning if the blocks are too few for it."""
    if measured.estimates.blocks < _FEW_BLOCKS:
        warn(
            f"The data fills only about {measured.estimates.blocks:.0f} separate blocks, so "
            'the published p-value may be much too small. Use method="calibrated".'
        )
    return chi_square_pvalue(statistic, len(measured.comparison.contrasts))


def _calibrated_pvalue(
    statistic: float, measured: DesignEstimates, planned: int, seed: Seed
) -> tuple[float, int]:
    """The Monte Carlo p-value under isotropy, and the number of simulations behind it.

    ``planned`` is the number of simulations asked for; a clearly large p-value gets fewer, and one
    near a threshold may get more. Small data is simulated site by site, and large data by
    `block_simulator`. Replicates with a singular covariance are not counted.
    """
    squares, contrasts = (
        cast(SubsquareSums, measured.estimates.squares),
        measured.comparison.contrasts,
    )
    simulate = measured.simulate or block_simulator(squares, contrasts)
    pvalue, null = monte_carlo_test(
        partial(_not_singular, simulate),
        lambda null: (statistic, null),
        seed,
        planned=planned,
        most=most_simulations(planned, 1e-6 * measured.n if measured.simulate else 5e-4),
        batch=50,
        label="Simulating isotropic data",
        stop_early=True,
    )
    if len(null) < min(planned, 100) / 2:
        raise InputError(
            "The covariance of the contrasts is singular in most simulations, as happens "
            "when nearly all values are equal or there are few pairs. Use longer lags."
        )
    return pvalue, len(null)


def _not_singular(simulate: Simulator, rng: np.random.Generator, count: int) -> Array:
    """Simulate, and drop any replicate with a singular covariance, as such data is refused."""
    statistics = simulate(rng, count)
    return statistics[np.isfinite(statistics)]
