"""A user's data as centred values, and where they lie."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import counted, note
from gisspatialstats.core.types import Column, Columns, Coordinates, Data, StudyArea
from gisspatialstats.covariance.estimator.pair_sums import (
    LocatedValues,
    RasterValues,
    SiteValues,
)
from gisspatialstats.field_data.prepare import Preparation, prepared_cells, prepared_sites
from gisspatialstats.geo.predictors import Predictors
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.raster.inputs import as_grid, is_raster
from gisspatialstats.geo.repeats import site_means, site_numbers, with_fixes_merged
from gisspatialstats.geo.sites import Sites, as_valued_sites
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.study_area.clip import cells_inside, sites_inside
from gisspatialstats.geo.table.columns import is_name

FEWEST_SITES = 10


class Measurements(NamedTuple):
    coords: Array
    values: Array  # (sites, measurements), with NaN for one that is missing
    subject: Array  # numbered from zero
    names: tuple[str, ...]
    space: Space


class LocatedVariable(NamedTuple):
    """One variable, ready for a kernel estimate, and what was done to prepare it."""

    located: LocatedValues
    space: Space
    name: str
    rows: int
    variance: float  # of the rows, which is more than that of the sites' means
    preparation: Preparation = Preparation()
    covariates: Array | None = None  # at the located sites, if asked for


def one_variable(
    data: Data,
    value: Column | None,
    coordinates: Coordinates | None,
    window: StudyArea | None,
    *,
    outliers: str,
    detrend: bool,
    covariates: Columns | None,
    by_site: bool,
    merge_fixes: bool,
    keep_covariates: bool,
) -> LocatedVariable:
    """Read one variable, screen it for outliers and remove any trend.

    A raster with even cells stays a raster unless there are covariates. The arguments up to
    ``covariates`` are those of `estimate_covariance`. ``by_site`` averages repeat visits, and
    ``merge_fixes`` counts slightly different GPS fixes as one site. ``keep_covariates`` returns the
    covariates too, for a likelihood to allow for them.
    """
    if is_raster(data) and (value is None or is_name(value)) and covariates is None:
        grid = as_grid(data, value)
        if grid.has_even_cells and _varies(array := _cells_inside(grid, window)):
            inside = Grid(array, grid.transform, grid.crs, bands=grid.bands)
            prepared, done = prepared_cells(inside, outliers, detrend)
            cells = RasterValues(array if prepared is inside else _read(prepared), grid.basis[::-1])
            return LocatedVariable(
                cells, grid.space, grid.value_name, cells.n, cells.variance, done
            )
    sites = sites_inside(as_valued_sites(data, value, coordinates=coordinates), window)
    sites.require(FEWEST_SITES)
    sites, done = prepared_sites(sites, outliers, detrend, covariates)
    sites.require(FEWEST_SITES)
    if not (keep_covariates and done.mean and done.mean.covariates):
        found = variable_at(sites, by_site=by_site, merge_fixes=merge_fixes)
        return found._replace(preparation=done)
    located, variance = _scattered(sites, by_site, merge_fixes)
    matrix = (
        Predictors.of(covariates).at(sites).matrix[cKDTree(sites.coords).query(located.coords)[1]]
    )
    return LocatedVariable(located, sites.space, sites.name, len(sites), variance, done, matrix)


def variable_at(sites: Sites, *, by_site: bool, merge_fixes: bool) -> LocatedVariable:
    """Wrap the sites' values unscreened, as a raster if they form a lattice."""
    nodes = _as_lattice(sites)
    located, variance = (
        (nodes, nodes.variance) if nodes else _scattered(sites, by_site, merge_fixes)
    )
    return LocatedVariable(located, sites.space, sites.name, len(sites), variance)


def _scattered(sites: Sites, by_site: bool, merge_fixes: bool) -> tuple[SiteValues, float]:
    """Return the sites' values, perhaps averaged by site, and the variance of the original rows."""
    subject = np.zeros(len(sites), int)
    rows = Measurements(sites.coords, sites.values[:, None], subject, (sites.name,), sites.space)
    means = site_by_site(rows, merge_fixes) if by_site else rows
    located = SiteValues(means.coords, means.values)
    return located, located.variance if means is rows else float(sites.values.var())


def site_by_site(rows: Measurements, merge_fixes: bool) -> Measurements:
    """Return one row for each site in each subject: the mean of the visits to it.

    Otherwise what repeat visits alone share would be taken for a short-range correlation.
    ``merge_fixes`` also joins visits whose coordinates differ slightly. The rows come back
    unchanged if none is repeated, if under `FEWEST_SITES` would remain, or if a measurement's means
    would not vary within subjects.
    """
    coords = rows.coords
    if merge_fixes and not rows.subject.any():  # a subject is itself a group, to be looked within
        coords = with_fixes_merged(coords, rows.space, "max_distance")
    if (place := site_numbers(coords)) is None:
        return rows
    keys = place * (rows.subject.max() + 1) + rows.subject
    _, first, site = np.unique(keys, return_index=True, return_inverse=True)
    means, subject = site_means(rows.values, site), rows.subject[first]
    varies = np.nan_to_num(means - site_means(means, subject)[subject]).any(axis=0)
    if not FEWEST_SITES <= len(first) < len(site) or not varies.all():
        return rows
    within = np.nansum(np.square(rows.values - means[site])) / (len(site) - len(first))
    deviations = rows.values - site_means(rows.values, rows.subject)[rows.subject]
    # The intraclass correlation: one less the variance within sites over that within subjects.
    alike = 1 - within / np.nansum(np.square(deviations), axis=1).mean()
    note(
        f"The {len(site):,} rows are at {len(first):,} sites. Rows at one site have a correlation "
        f"of {max(alike, -1):.2f}. The curve is that between the sites' means, so what only such "
        "rows share is part of the nugget."
    )
    return rows._replace(coords=coords[first], values=means, subject=subject)


def _as_lattice(sites: Sites) -> RasterValues | None:
    """Return points that lie exactly on a well-filled lattice as a raster, to be summed by FFT."""
    if sites.space.sphere or (found := sites.lattice) is None:
        return None
    nodes = found.origin + np.column_stack([found.cols, found.rows]) @ found.basis
    is_exact = np.abs(nodes - sites.coords).max() <= 1e-4 * np.abs(found.basis).max()
    if not is_exact or np.prod(found.shape) > 10 * len(sites):
        return None
    return RasterValues(found.fill(sites.values), found.basis[::-1])


def _varies(array: Array) -> bool:
    """Tell whether a raster has enough valid cells, and they are not all equal.

    One that fails is read as sites instead, whose checks name the fault.
    """
    enough = array.size - np.isnan(array).sum() >= FEWEST_SITES
    return bool(enough and np.nanmin(array) < np.nanmax(array))


def _read(grid: Grid) -> Array:
    """Compute a lazy raster a tile at a time, which spares the memory of its working arrays."""
    array = np.empty(grid.shape)
    for tile in grid.tiles(1024):
        array[tile] = grid.read(*tile)
    return array


def _cells_inside(grid: Grid, window: StudyArea | None) -> Array:
    if window is None:
        return grid.array
    array = _read(cells_inside(grid, window))
    if outside := int(np.isnan(array).sum() - np.isnan(grid.array).sum()):
        note(f"Left out {counted(outside, 'cell')} outside the window.")
    return array
