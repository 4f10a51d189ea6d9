"""Reading several measurements at each site: from columns, bands, rows of their own, or layers."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, listed, note, warn
from gisspatialstats.core.types import Column, Columns, Coordinates, Data, StudyArea
from gisspatialstats.covariance.estimator.observations import FEWEST_SITES, Measurements
from gisspatialstats.covariance.functional import layers
from gisspatialstats.covariance.functional.incomplete import deviations
from gisspatialstats.field_data.outliers import Outliers, reported
from gisspatialstats.field_data.screen import OutlyingValues, outlying_sites
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.raster.inputs import as_stack, is_raster
from gisspatialstats.geo.repeats import site_means
from gisspatialstats.geo.sites import Sites, as_sites
from gisspatialstats.geo.study_area.clip import sites_inside
from gisspatialstats.geo.table.columns import is_name

_MOST_CELLS_PER_ROW = 100  # in the table of sites by measurements, or it is nearly all gaps


class _CurveTable(NamedTuple):
    """(sites, measurements) ``values``, and the input row that each of them came from."""

    values: Array
    rows: Array
    names: tuple[str, ...]


def measurements(
    data: Data,
    values: Columns,
    *,
    subject: Column | None,
    measurement: Column | None,
    depths: Columns | None,
    coordinates: Coordinates | None,
    window: StudyArea | None,
    dropping: bool,
) -> tuple[Measurements, Outliers]:
    """Read the measurements, with NaN for those that are missing, and screen each for outliers.

    The arguments are those of `functional_correlation`, and ``dropping`` turns the outliers into
    NaN. Returns a row for each site, and the outliers that were found.
    """
    if is_raster(data):
        data = as_stack(data)
        values = list(data.bands) if values is None else values
    columns = _columns(values)
    if measurement is not None and depths is not None:
        raise InputError("Give either measurement or depths, to say what each row holds.")
    if len(columns) > 1 and (measurement is not None or depths is not None):
        option = "measurement" if depths is None else "depths"
        raise InputError(f"With {option}, values must be one column: each row holds one value.")
    rows = sites_inside(_all_rows(data, columns, coordinates), window)
    rows = rows.complete(subject, measurement, depths)
    matrix = np.column_stack([rows.numbers(column) for column in columns.values()])
    if (blank := np.isnan(matrix).all(axis=1)).all():
        raise InputError("Every measurement is missing, so there is nothing to analyse.")
    if blank.any():
        note(f"Left out {counted(int(blank.sum()), 'row')} with no measurement.")
    rows, matrix = rows.take(~blank), matrix[~blank]
    codes = np.zeros(len(rows), int) if subject is None else _codes(rows.labels(subject))[0]

    if measurement is None and depths is None:
        own = np.broadcast_to(np.arange(len(rows))[:, None], matrix.shape)
        table = _CurveTable(matrix, own, tuple(columns))
    else:  # the rows that share a subject and a place are one site
        site = np.unique(np.column_stack([codes, rows.coords]), axis=0, return_inverse=True)[1]
        rows = replace(rows, values=matrix[:, 0])
        if depths is None:
            table = _by_measurement(rows, site.ravel(), measurement)
        else:
            table = _by_depth(rows, site.ravel(), depths)
    first = table.rows[:, 0]
    found = Measurements(rows.coords[first], table.values, codes[first], table.names, rows.space)
    name = next(iter(columns)) if len(columns) == 1 else None
    found, outliers = _screened(found, rows, table.rows, name, dropping)
    return _usable(found), outliers


def _all_rows(data: Data, columns: dict[str, Any], coordinates: Coordinates | None) -> Sites:
    """The rows that have a location; of a raster, the cells that are valid in any band named."""
    if not isinstance(data, Grid):
        return as_sites(data, coordinates=coordinates)
    bands = [column for column in columns.values() if is_name(column)] or [1]
    valid = np.any([~np.isnan(data.band(band).array) for band in bands], axis=0)
    cells = as_sites(Grid(np.where(valid, 0.0, np.nan), data.transform, data.crs))
    return replace(cells, source=data)


def _columns(values: Any) -> dict[str, Any]:
    """Name each measurement's column, or its array of one value per row."""
    if values is None or (isinstance(values, list | tuple) and not values):
        raise InputError("No values were given. Name the columns of measurements with values.")
    if isinstance(values, pd.DataFrame):
        if values.columns.has_duplicates:
            raise InputError("values has two columns of one name. Give each its own.")
        return {str(name): column for name, column in values.items()}
    if isinstance(values, list | tuple) and all(isinstance(each, pd.Series) for each in values):
        return _columns(pd.concat(values, axis=1))
    names = [values] if is_name(values) else list(values)
    if is_name(values) or all(isinstance(name, str) for name in names) or _are_bands(names):
        if len(set(names)) < len(names):
            raise InputError("values names a column twice. Name each measurement once.")
        return {str(name): name for name in names}
    lengths = np.array([np.size(row) for row in names])
    if (odd := np.flatnonzero(lengths != lengths[0])).size:
        raise InputError(
            f"The measurements are ragged: row 0 has {lengths[0]} and row {odd[0]} has "
            f"{lengths[odd[0]]}. Put NaN in the place of each one that is missing."
        )
    if np.ndim(names[0]) == 0:
        return {"value": values}
    return {str(k + 1): column for k, column in enumerate(np.reshape(names, (len(names), -1)).T)}


def _are_bands(names: list[Any]) -> bool:
    """Tell whether whole numbers name bands: too few to be one value for each site, they must."""
    return len(names) < FEWEST_SITES and all(isinstance(name, int | np.integer) for name in names)


def _codes(labels: pd.Series) -> tuple[Array, Any]:
    try:
        return pd.factorize(labels, sort=True)
    except TypeError:  # numbers mixed with text
        return pd.factorize(labels.astype(str), sort=True)


def _by_measurement(rows: Sites, site: Array, measurement: Column) -> _CurveTable:
    """Pivot ``rows`` of one value each into a table of sites by kinds of measurement.

    ``site`` numbers each row's site, and the column ``measurement`` names its kind. Two rows of one
    kind at one site are refused.
    """
    kind, kinds = _codes(rows.labels(measurement))
    first = np.unique(site, return_index=True)[1]
    _require_shared(len(first), len(kinds), len(rows))
    counts = np.zeros((len(first), len(kinds)), int)
    np.add.at(counts, (site, kind), 1)
    if len(repeated := np.argwhere(counts > 1)):
        at, which = repeated[0]
        raise InputError(
            f"The measurements are ragged: the site in {rows.row_name(int(first[at]), measurement)}"
            f" has {counts[at, which]} rows for {str(kinds[which])!r}. Average them, or name the "
            "column that tells them apart as the subject."
        )
    values, origin = np.full(counts.shape, np.nan), np.repeat(first[:, None], len(kinds), axis=1)
    values[site, kind], origin[site, kind] = rows.values, np.arange(len(rows))
    return _CurveTable(values, origin, tuple(map(str, kinds)))


def _by_depth(rows: Sites, site: Array, depths: Columns) -> _CurveTable:
    """Turn ``rows`` of one layer each into a table of sites by common intervals of depth.

    ``site`` numbers each row's site, and ``depths`` names the columns of the layers' two ends. An
    entry is the mean of the site's layers, weighted by their thickness within the interval.
    """
    if len(named := rows.named(depths)) != 2:
        raise InputError(
            "depths must name two columns: the top and the bottom of each row's layer."
        )
    is_names = isinstance(depths, list | tuple) and all(map(is_name, depths))
    ends = [
        rows.numbers(name) if is_names else each.to_numpy(float) for name, each in named.items()
    ]
    top, bottom = np.sort(ends, axis=0)  # heights and negative depths run the other way
    if (flat := top == bottom).any():
        raise InputError(
            f"The layer in {rows.row_name(int(np.argmax(flat)))} has no thickness: it starts and "
            f"ends at {top[flat][0]:g}. For samples at single depths, use measurement."
        )
    intervals = layers.common_intervals(top, bottom, site)
    _require_shared(site.max() + 1, len(intervals), len(rows))
    names = tuple(f"{start:g} to {end:g}" for start, end in intervals)
    note(f"Each site's layers are averaged, by thickness, over the depths {listed(names)}.")
    return _CurveTable(*layers.interval_means(top, bottom, rows.values, site, intervals), names)


def _require_shared(sites: int, kinds: int, rows: int) -> None:
    """Refuse a table of sites by kinds of measurement that would be nearly all gaps."""
    if sites * kinds > _MOST_CELLS_PER_ROW * rows:
        raise InputError(
            f"The measurements are ragged: {sites:,} sites have {kinds:,} different kinds among "
            f"{rows:,} rows. Sites must share their measurements; for layers, use depths."
        )


def _screened(
    found: Measurements, rows: Sites, origin: Array, name: str | None, dropping: bool
) -> tuple[Measurements, Outliers]:
    """Return the measurements, with outliers as NaN if ``dropping``, and a record of the outliers.

    Each value is judged against the same measurement at the nearest sites of its subject.
    ``origin`` is (sites, measurements), and holds the position in ``rows`` that each value came
    from. ``name`` is the column of values, if there is only one.
    """
    coords, values = found.coords, found.values.copy()
    centres = np.zeros(values.shape)
    # Centre each subject on its own medians, and move it too far from the others to be a neighbour.
    if found.subject.any():
        centres = pd.DataFrame(values).groupby(found.subject).transform("median").to_numpy()
        coords = coords - site_means(coords, found.subject)[found.subject]
        coords[:, 0] += found.subject * 3 * np.ptp(coords, axis=0).sum()
    present, parts = ~np.isnan(values), []
    for k, column in enumerate((values - centres).T):
        known = np.flatnonzero(present[:, k])
        part = outlying_sites(coords[known], column[known], tests=int(present.sum()))
        parts.append(part._replace(positions=known[part.positions] * values.shape[1] + k))
    cells = np.concatenate([part.positions for part in parts])
    expected = np.concatenate([part.expected for part in parts]) + centres.flat[cells]
    outlying = OutlyingValues(
        cells, values.flat[cells], expected, sum(part.rest for part in parts)
    ).ranked()

    site, kind = np.divmod(outlying.positions, values.shape[1])
    named = replace(rows.take(origin[site, kind]), values=outlying.values, name=name or "value")
    kinds = np.array(found.names, dtype=object)[kind] if values.shape[1] > 1 else None
    if dropping:
        values[site, kind] = np.nan
    return found._replace(values=values), reported(named, outlying, dropping, kinds)


def _usable(found: Measurements) -> Measurements:
    """Leave out what has nothing to be compared with, and refuse what cannot be analysed.

    Measurements that few sites have are left out, then sites with no measurement, then subjects
    with one site. The subjects are renumbered from zero.
    """
    counts = np.count_nonzero(~np.isnan(found.values), axis=0)
    if (rare := counts < min(FEWEST_SITES, counts.max())).any():
        names = np.array(found.names, dtype=object)
        warn(f"Left out {listed(map(repr, names[rare]))}, measured at under {FEWEST_SITES} sites.")
        found = found._replace(values=found.values[:, ~rare], names=tuple(names[~rare]))
    keep = ~np.isnan(found.values).all(axis=1)
    alone = keep & (np.bincount(found.subject, keep)[found.subject] == 1)
    if alone.any():
        note(f"Left out {counted(int(alone.sum()), 'subject')} with only one site.")
    keep &= ~alone
    if keep.sum() < FEWEST_SITES:
        raise InputError(
            f"Too few sites: at least {FEWEST_SITES} are needed, and the data has "
            f"{keep.sum()} usable."
        )
    _, first, subject = np.unique(found.subject[keep], return_index=True, return_inverse=True)
    coords, values = found.coords[keep], found.values[keep]
    if (coords == coords[first][subject]).all():
        raise InputError("Each subject's sites are coincident. Check the coordinates.")
    spread = np.nan_to_num(np.abs(deviations(values, subject))).max(axis=0)
    if (flat := spread <= 1e-12 * np.nan_to_num(np.abs(values)).max(axis=0)).any():
        raise InputError(
            f"{found.names[int(np.argmax(flat))]!r} is constant within each subject, so there is "
            "no variation to analyse. Leave it out."
        )
    if missing := int(np.isnan(values).sum()):
        note(
            f"Of the {values.size:,} measurements, {counted(missing, 'is', 'are')} missing. Each "
            "covariance is taken over the pairs of sites that have what it needs."
        )
    if len(first) > 1 and np.median(np.bincount(subject)) < FEWEST_SITES:
        warn("Most subjects have under ten sites, so removing their means lowers the correlation.")
    return found._replace(coords=coords, values=values, subject=subject)
