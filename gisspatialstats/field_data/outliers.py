"""Naming the outliers to the user, and leaving them out on request."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import one_of
from gisspatialstats.core.notes import counted, listed, note, warn
from gisspatialstats.field_data.screen import (
    OutlyingValues,
    RasterSample,
    outlying_cells,
    outlying_sites,
)
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.table.columns import with_columns
from gisspatialstats.geo.units import readable

ACTIONS = ("keep", "drop")
_DECISIVE = 0.1  # of the variance between neighbours; it would raise that variance by a ninth


@dataclass(frozen=True, eq=False)
class Outliers:
    """What the screen found. The default is nothing."""

    table: pd.DataFrame | None = None  # their rows of the input, with ``neighbours_median``
    share: float = 0.0  # their share of the variance between neighbours
    dropped: bool = False

    def __len__(self) -> int:
        return 0 if self.table is None else len(self.table)

    @property
    def are_decisive(self) -> bool:
        """Whether they were kept, and weigh so much that an estimate of variance rests on them."""
        return not self.dropped and self.share >= _DECISIVE

    def sentence(self) -> str:
        """Return a line for a summary if outliers were dropped or are decisive, or none."""
        count = counted(len(self), "outlier")
        if self.are_decisive:
            return (
                f"This result rests on {count}, with {_percent(self.share)} of the variance "
                "between neighbours: see the notes."
            )
        return f"This leaves out {count}." if self.dropped and len(self) else ""


def is_dropping(action: str) -> bool:
    """Check the option ``outliers``."""
    return one_of(action, "outliers", ACTIONS) == "drop"


def screened(
    sites: Sites, action: str, covariates: Array | None = None, precision: Array | None = None
) -> tuple[Sites, Outliers]:
    """Warn of the outliers among sites, or drop them; return the sites that remain, and a record.

    ``action`` is the option ``outliers``: "keep" or "drop". A value that the (sites, k)
    ``covariates`` account for is no outlier. Nor is one that its low ``precision`` accounts for,
    which is in proportion to one over each value's variance.
    """
    dropping, found = is_dropping(action), outlying_sites(sites.coords, sites.values)
    if len(found.positions) and covariates is not None and covariates.size:
        found = _unexplained(found, sites, covariates)
    if len(found.positions) and precision is not None and np.ptp(precision):
        found = _beyond_precision(found, sites, precision)
    outliers = reported(sites.take(found.positions), found, dropping)
    if dropping and outliers:
        sites = sites.take(np.delete(np.arange(len(sites)), found.positions))
    return sites, outliers


def screened_cells(grid: Grid, action: str, survey: RasterSample) -> tuple[Grid, Outliers, Array]:
    """Like `screened`, for one band. Also returns the outliers' positions in the flat raster."""
    dropping, found = is_dropping(action), outlying_cells(grid, survey)
    outliers = reported(cells_as_sites(grid, found.positions, found.values), found, dropping)
    if dropping and outliers:
        reader = partial(_read_without, grid, *np.divmod(np.sort(found.positions), grid.shape[1]))
        grid = Grid.computed(reader, grid.shape, grid.transform, grid.crs, grid.bands)
    return grid, outliers, found.positions


def cells_as_sites(grid: Grid, positions: Array, values: Array) -> Sites:
    """Some cells of one band, by their positions in the flattened raster."""
    space = grid.space
    coords = space.embed(grid.xy(*np.divmod(positions, grid.shape[1])))
    return Sites(coords, space, grid, positions, values, grid.value_name)


def _unexplained(found: OutlyingValues, sites: Sites, covariates: Array) -> OutlyingValues:
    """Keep the outliers that are still so in the residuals from a regression on the other sites."""
    design = np.column_stack([np.ones(len(sites)), covariates - covariates.mean(axis=0)])
    weights = np.ones(len(sites))
    weights[found.positions] = 1e-4  # They decide only what no other site can: their own category.
    coefficients = np.linalg.lstsq(design * weights[:, None], sites.values * weights, rcond=None)[0]
    again = outlying_sites(sites.coords, sites.values - design @ coefficients)
    return found.take(np.isin(found.positions, again.positions))


def _beyond_precision(found: OutlyingValues, sites: Sites, precision: Array) -> OutlyingValues:
    """Keep the outliers that are still so with their residuals scaled to the median precision."""
    factor = np.sqrt(np.minimum(precision[found.positions] / np.median(precision), 1.0))
    values = sites.values.copy()
    values[found.positions] = found.expected + factor * (found.values - found.expected)
    return found.take(np.isin(found.positions, outlying_sites(sites.coords, values).positions))


def reported(
    sites: Sites, found: OutlyingValues, dropping: bool, kinds: Array | None = None
) -> Outliers:
    """Name the outliers in a warning, or in a note if ``dropping``, and return their record.

    ``sites`` are the outliers alone, in the order of ``found``. Where a site has several
    measurements, ``kinds`` says which one each outlier is.
    """
    if not (count := len(sites)):
        return Outliers(dropped=dropping)

    def named(k: int) -> str:
        kind = "" if kinds is None else f" for {kinds[k]!r}"
        return f"{readable(sites.values[k], 6)}{kind} in {sites.row_name(k, sites.name)}"

    outliers = Outliers(_table(sites, found.expected, kinds), found.share, dropping)
    variable = f" of {sites.name!r}" if kinds is None else ""
    text = (
        f"The neighbours make {counted(count, 'value')}{variable} wildly unlikely: "
        f"{listed(map(named, range(count)), count, most=5)}. "
    )
    share = f"{_percent(found.share)} of the variance between neighbours"
    they, them = ("It makes", "it") if count == 1 else ("They make", "them")
    if dropping:
        note(f"{text}Left {them} out; the output 'outliers' lists {them}.")
        return outliers
    if outliers.are_decisive:
        text += f"{they} {share}, so the estimates rest on {them}. "
    else:
        text += f"{they} {share}, too little to move the estimates much. "
    warn(
        f"{text}An extreme may be real, or a slipped decimal or a code for missing. The output "
        f"'outliers' lists {them}, and outliers='drop' leaves {them} out."
    )
    return outliers


def _table(sites: Sites, expected: Array, kinds: Array | None) -> pd.DataFrame:
    """List the outliers' rows of the input, with ``expected`` as ``neighbours_median``."""
    columns = {} if kinds is None else {"outlying_measurement": kinds}
    columns["neighbours_median"] = expected
    if isinstance(sites.source, Grid):
        return sites.table(columns)
    if sites.name not in sites.source.columns:  # the values came as an array, or from many columns
        columns = {sites.name: sites.values, **columns}
    return with_columns(sites.source.iloc[sites.rows], columns)


def _percent(share: float) -> str:
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def _read_without(
    grid: Grid, down: Array, across: Array, bands: Sequence[int], rows: slice, cols: slice
) -> Array:
    """Read ``rows`` and ``cols`` of a one-band raster, with NaN at the cells to be left out.

    Those are at the rows ``down``, which are sorted, and the columns ``across``. ``bands`` is
    unused, but every reader for `Grid.computed` takes it.
    """
    cells, part = (
        grid.read(rows, cols).copy(),
        slice(*np.searchsorted(down, [rows.start, rows.stop])),
    )
    inside = (cols.start <= across[part]) & (across[part] < cols.stop)
    cells[down[part][inside] - rows.start, across[part][inside] - cols.start] = np.nan
    return cells[None]
