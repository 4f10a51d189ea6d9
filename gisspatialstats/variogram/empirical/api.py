"""The empirical variogram."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gisspatialstats.analysis.decorator import analysis
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import one_of
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import note, warn
from gisspatialstats.core.types import (
    Column,
    Columns,
    Coordinates,
    Data,
    Length,
    Numbers,
    StudyArea,
)
from gisspatialstats.geo.units import as_sectors
from gisspatialstats.pairs.kernels import KERNELS
from gisspatialstats.variogram import inputs, tables
from gisspatialstats.variogram.cloud import Cloud, fine_cells
from gisspatialstats.variogram.empirical.result import VariogramResult
from gisspatialstats.variogram.inputs import Pairs
from gisspatialstats.variogram.kernel import choose_bandwidth, given_bandwidth

MAP_PAIRS = 5e6


@analysis
def estimate_variogram(
    data: Data,
    value: Column | None = None,
    *,
    bins: int | Sequence[Length] | Numbers | None = None,
    bandwidth: Length | None = None,
    directions: int | Numbers | None = None,
    max_distance: Length | None = None,
    tolerance: float | None = None,
    kernel: str = "epanechnikov",
    edge_correction: bool = False,
    window: StudyArea | None = None,
    coordinates: Coordinates | None = None,
    detrend: bool = False,
    covariates: Columns | None = None,
    outliers: str = "keep",
) -> VariogramResult:
    """Show how differences between sites grow with distance and direction.

    Parameters
    ----------
    data
        Points or polygons, a table with ``coordinates``, an array of coordinates, or a raster.
    value, window, detrend, covariates, kernel
        The column to analyse, the study area, a mean to remove, and the shape of the kernel; see
        `common_options.COVARIANCE`.
    bins
        The number of equal distance bins, or their edges. Each holds its upper edge. By default
        there are 15, or 50 for a kernel estimate, which is evaluated at the middle of each.
    bandwidth
        Smooth with a kernel of this radius instead of pooling pairs in bins. ``"auto"``
        cross-validates it.

        That leaves out one pair at a time (Guan 2003, eq. 4.14).
    directions
        Azimuths, in degrees clockwise from north, that each get their own variogram. By default all
        directions are pooled.

        A single whole number, not in a list, is a count of evenly spaced directions.
    max_distance
        The longest lag. By default it is a third of the diagonal of the box around the data, but at
        most 500 cells of a raster.
    edge_correction
        Give more weight to the pairs whose lag seldom fits inside the study area, so that a long,
        thin area favours no direction.

        Each pair's weight is divided by the area that the study area shares with its copy shifted
        by the pair's lag.
    tolerance, coordinates, outliers
        The half-width of a direction's bins in degrees, columns in place of the geometry, and
        whether to drop outliers; see `common_options.GENERAL`.

    Returns
    -------
    VariogramResult
        Its ``table`` has ``direction``, ``distance``, ``gamma`` and ``pairs``, and its
        ``lag_map`` has the semivariance by east and north lag.

    Notes
    -----
    The differences must have mean zero, and a variance that depends on the lag alone. The
    semivariance at a lag is a weighted mean over the pairs of sites,

        gamma = sum w_ij (z_i - z_j)^2 / (2 sum w_ij),

    where w_ij is one inside a bin (Guan 2003, Section 2.2.1) or a kernel about the lag (eq. 4.2).
    Guan's variogram is twice this. Rasters are read tile by tile and need not fit in memory.

    References
    ----------
    Guan, Y. (2003). Nonparametric methods of assessing spatial isotropy. PhD dissertation,
    Texas A&M University.

    Examples
    --------
    >>> import gisspatialstats as gss
    >>> result = gss.estimate_variogram([0.0, 1.0, 2.0, 3.0], [1.0, 3.0, 3.0, 7.0], bins=[0, 1, 2])
    >>> result.table[["distance", "gamma", "pairs"]].round(2)
       distance  gamma  pairs
    0       1.0   3.33      3
    1       2.0   5.00      2
    """
    kernel = one_of(kernel, "kernel", KERNELS)
    pairs, preparation = inputs.as_pairs(
        data,
        value,
        coordinates,
        window,
        edge_correction,
        outliers=outliers,
        detrend=detrend,
        covariates=covariates,
    )
    if bandwidth is not None and tolerance is not None:
        raise InputError("tolerance is for binned variograms; a kernel's width is its bandwidth.")
    azimuths, tolerance = as_sectors(directions, tolerance)
    if azimuths is not None:
        inputs.require_map(pairs.space, "A directional variogram")
    edges = inputs.edges_option(bins, max_distance, pairs, 15 if bandwidth is None else 50)
    reach, width, search = float(edges[-1]), None, None
    if bandwidth is None:
        bearings = tables.sector_bearings(azimuths, tolerance)
        cloud, is_fine = _binned_cloud(pairs, edges, bearings)
        table = tables.binned_table(cloud, edges, azimuths, tolerance)
    else:
        directional = azimuths is not None
        if (width := given_bandwidth(bandwidth, pairs, reach)) is None:
            cloud = pairs.uncorrected().cloud(*fine_cells(reach, directional))
            width, search = choose_bandwidth(pairs, cloud, reach, directional, kernel)
        is_fine = directional or pairs.needs_bearings
        cloud = pairs.cloud(*fine_cells(reach + width, is_fine), second=False)
        table = tables.kernel_table(cloud, (edges[:-1] + edges[1:]) / 2, azimuths, width, kernel)
        _require_enough_lags(table, pairs, width)
    _note_empty_lags(table)
    return VariogramResult(
        n=pairs.n,
        table=table,
        lag_map=_lag_map(pairs, reach, cloud if is_fine else None),
        name=pairs.name,
        variance=pairs.variance,
        max_distance=reach,
        bandwidth=width,
        search=search,
        kernel=None if width is None else kernel,
        tolerance=tolerance if width is None and azimuths is not None else None,
        edge_correction=edge_correction,
        _dispersion=pairs.dispersion,
        _space=pairs.space,
        _preparation=preparation,
    )


def _binned_cloud(pairs: Pairs, edges: Array, bearings: Array) -> tuple[Cloud, bool]:
    """Sum the pairs in the user's bins. Also say whether they are fine enough for the map."""
    edges = np.union1d(0.0, edges)
    if pairs.needs_bearings:
        edges, bearings = map(np.union1d, (edges, bearings), fine_cells(edges[-1], True))
    return pairs.cloud(edges, bearings, second=False), pairs.needs_bearings


def _lag_map(pairs: Pairs, reach: float, cloud: Cloud | None) -> pd.DataFrame | None:
    """Return the variogram map from a fine ``cloud``, or else from a new pass; None if not 2-D."""
    if pairs.space.dim != 2:
        return None
    if cloud is None:
        sample = pairs.thinned(reach, MAP_PAIRS)
        if sample.n < pairs.n:
            note(f"The variogram map uses a sample of {sample.n:,} sites; the table uses all.")
        cloud = sample.cloud(*fine_cells(reach, True), second=False)
    return tables.map_table(cloud.take(cloud.distance <= reach * (1 + 1e-9)), reach, pairs.step)


def _require_enough_lags(table: pd.DataFrame, pairs: Pairs, bandwidth: float) -> None:
    empty = table.pairs[table.distance <= pairs.extent] == 0
    if empty.mean() > 0.75:
        raise InputError(
            f"A bandwidth of {pairs.space.describe(bandwidth)} is too small for these sites: "
            f"{empty.sum()} of {len(empty)} lags have no pair that close. Use a larger one, or "
            "'auto'."
        )


def _note_empty_lags(table: pd.DataFrame) -> None:
    empty = int((table.pairs == 0).sum())
    if empty == len(table):
        warn("There are no pairs at any lag, so every gamma is NaN. Use a longer max_distance.")
    elif empty:
        note(f"There are no pairs at {empty} of the {len(table)} lags, where gamma is NaN.")
