"""Finding the values that their neighbours make wildly unlikely, among sites or cells.

Each value gets a p-value from `outlier_model`, and those that pass Benjamini and Hochberg's (1995)
rule are outliers. The outliers are then barred from being neighbours and all are judged again, so
that a cluster of them comes apart from its worst members inwards.

Neighbours cannot speak against a whole block of one code, such as -9999. So a least or greatest
value that is repeated, and lies beyond the others by twice their range, is an outlier anywhere.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import ndtri

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.distribute import spread
from gisspatialstats.core.multiple_tests import discoveries
from gisspatialstats.field_data.neighbours import (
    MARGIN,
    CellNeighbours,
    Neighbours,
    NeighbourValues,
    SiteNeighbours,
)
from gisspatialstats.field_data.outlier_model import FEWEST, OutlierModel
from gisspatialstats.geo.raster.grid import Grid

FALSE_DISCOVERY_RATE = 0.03  # which also bounds the chance that clean data gets any warning
_SAMPLE = 4000  # sites to which the model is fitted
_ALL_JUDGED = 20_000  # sites; of more, only those that a first pass suspects
_ROUNDS = 5
_TILE = 1024

T = TypeVar("T")
Tile = tuple[slice, slice]


class OutlyingValues(NamedTuple):
    """Outliers, the farthest from its neighbours first."""

    positions: Array  # among the sites, or in the flattened raster
    values: Array
    expected: Array  # the median of each one's neighbours, or of the field in a block of a code
    rest: float  # the sum of (value - neighbours' median)^2 over all the other sites

    @property
    def share(self) -> float:
        """The outliers' part of that sum over all the sites."""
        own = math.hypot(*(self.values - self.expected))  # a code such as -1e308 has no square
        return 1 / (1 + (math.sqrt(self.rest) / own) ** 2) if own else 0.0

    def ranked(self) -> "OutlyingValues":
        return self.take(np.lexsort([self.positions, -np.abs(self.values - self.expected)]))

    def take(self, which: Array) -> "OutlyingValues":
        return OutlyingValues(
            self.positions[which], self.values[which], self.expected[which], self.rest
        )


class RasterSample(NamedTuple):
    """The number of a raster's valid cells, and a sample of them."""

    cells: int
    positions: Array  # in the flattened raster
    values: Array
    neighbourhoods: NeighbourValues  # of those that have one


NONE = OutlyingValues(np.empty(0, np.intp), np.empty(0), np.empty(0), 0.0)


@np.errstate(over="ignore")
def outlying_sites(coords: Array, values: Array, tests: int | None = None) -> OutlyingValues:
    """Return the outliers among ``values`` at ``coords``; none with under `FEWEST` values.

    If this is one of several screens, ``tests`` counts the values in all of them, so that the false
    discovery rate holds over all together.
    """
    if len(values) < FEWEST:
        return NONE
    search = SiteNeighbours(coords, values)
    coded = np.flatnonzero(np.isin(values, _codes(values)))
    sample = search.of(np.setdiff1d(search.sample(_SAMPLE), coded), without=coded)
    model, middle = OutlierModel.fit(sample), _middle(sample)
    positions, expected = _judged(search, model, tests or len(values), coded, middle)
    sample = sample.take(~np.isin(sample.sites, positions))
    return _found(positions, values[positions], expected, sample, len(values))


def sample_raster(grid: Grid) -> RasterSample:
    """Count and sample the valid cells of one band, a tile at a time."""
    share = min(2 * _SAMPLE / (grid.shape[0] * grid.shape[1]), 1.0)
    counts, positions, values, samples = zip(*_over(partial(_tile_sample, grid, share), grid))
    around = NeighbourValues(*map(np.concatenate, zip(*samples)))
    return RasterSample(sum(counts), np.concatenate(positions), np.concatenate(values), around)


@np.errstate(over="ignore")
def outlying_cells(grid: Grid, survey: RasterSample) -> OutlyingValues:
    """Return the outliers in one band of a raster, judged a tile at a time.

    One model serves every tile. It is fitted to the ``survey`` from `sample_raster`, without the
    cells that hold a code for missing or have one among their neighbours.
    """
    count, sample = survey.cells, survey.neighbourhoods
    if len(sample.values) < FEWEST:
        return NONE
    codes = _codes(survey.values)
    is_coded = np.isin(np.column_stack([sample.values, sample.around]), codes)
    sample = sample.take(np.flatnonzero(~is_coded.any(axis=1)))
    model = OutlierModel.fit(sample)
    parts = _over(partial(_tile_outliers, grid, model, count, codes, _middle(sample)), grid)
    positions, values, expected = map(np.concatenate, zip(*parts))
    clean = sample.take(~np.isin(sample.sites, positions))
    return _found(positions, values, expected, clean, count)


def _judged(
    search: Neighbours, model: OutlierModel | None, count: int, coded: Array, middle: float
) -> tuple[Array, Array]:
    """Test each value against its neighbours, bar the outliers from being neighbours, and repeat.

    Returns the outliers' positions and their neighbours' medians. ``count`` is the number of tests
    in all the data. The positions ``coded`` hold codes for missing: they are outliers from the
    start, and their expected value is ``middle``, the field's median.
    """
    outliers, expected = coded, np.full(len(coded), middle)
    if model is None:
        return outliers, expected
    if len(search.values) <= _ALL_JUDGED:
        suspects = search.sample(_ALL_JUDGED)
    else:
        likeliest = model.components[0]
        # Two SDs short of what a single outlier needs, as the first pass is rough.
        limit = max(-ndtri(FALSE_DISCOVERY_RATE / count / 2) - 2, 3) * likeliest.least_scale
        suspects = search.suspects(likeliest.transform(search.values), limit)
    suspects = suspects[~np.isin(suspects, coded)]
    for _ in range(_ROUNDS):
        sites = search.of(suspects, without=outliers)
        sites = sites.take(discoveries(model.pvalues(sites), FALSE_DISCOVERY_RATE, count))
        earlier, outliers = outliers, np.append(coded, sites.sites)
        if np.array_equal(outliers, earlier):
            break
    return outliers, np.append(expected, sites.median)


def _codes(values: Array) -> list[float]:
    """Return the least and the greatest value, if they look like codes for missing.

    Such a value is repeated, and lies beyond the others by over twice their range.
    """
    ends, codes = (values.min(), values.max()), []
    inner = values[~np.isin(values, ends)]
    for end in ends:
        # The other end may be a code too, unless there is little else, as in 0/1 data.
        others = inner if len(inner) and np.ptp(inner) else values[values != end]
        if len(others) >= FEWEST and np.count_nonzero(values == end) > 1:
            gap = max(others.min() - end, end - others.max())
            codes += [end] if gap > 2 * np.ptp(others) > 0 else []
    return codes


def _middle(sample: NeighbourValues) -> float:
    return float(np.median(sample.values)) if len(sample.values) else 0.0


def _found(
    positions: Array, values: Array, expected: Array, clean: NeighbourValues, count: int
) -> OutlyingValues:
    """Rank the outliers, and estimate `OutlyingValues.rest` from the ``clean`` sample.

    That is the sample's mean squared residual, times ``count`` sites less the outliers.
    """
    usual = np.sum((clean.values - clean.median) ** 2) / max(len(clean.values), 1)
    found = OutlyingValues(positions, values, expected, float(usual * (count - len(positions))))
    return found.ranked()


def _over(work: Callable[[Tile], T], grid: Grid) -> list[T]:
    tiles = grid.tiles(_TILE)
    return spread(work, tiles, "Looking for outliers") if len(tiles) > 1 else [work(tiles[0])]


def _tile_search(grid: Grid, tile: Tile) -> CellNeighbours:
    """Read one tile with its margin, padded with NaN where that lies outside the raster."""
    read = [
        slice(max(s.start - MARGIN, 0), min(s.stop + MARGIN, n)) for s, n in zip(tile, grid.shape)
    ]
    lacking = [(MARGIN - s.start + r.start, MARGIN - r.stop + s.stop) for s, r in zip(tile, read)]
    cells = grid.read(*read)
    cells = np.pad(cells, lacking, constant_values=np.nan) if np.any(lacking) else cells.copy()
    return CellNeighbours(np.ascontiguousarray(cells), grid.basis)


def _in_raster(positions: Array, grid: Grid, tile: Tile) -> Array:
    """Convert positions in a tile with its margin to those in the whole raster."""
    rows, cols = np.divmod(positions, tile[1].stop - tile[1].start + 2 * MARGIN)
    return (rows + tile[0].start - MARGIN) * grid.shape[1] + cols + tile[1].start - MARGIN


def _tile_sample(grid: Grid, share: float, tile: Tile) -> RasterSample:
    """Sample this share of a full tile, and a larger one where most cells are nodata."""
    search = _tile_search(grid, tile)
    count, cells = search.count, len(search.values)
    positions = search.sample(int(np.ceil(share * np.sqrt(count * cells))))
    around = search.of(positions)
    around = around._replace(sites=_in_raster(around.sites, grid, tile))
    return RasterSample(count, _in_raster(positions, grid, tile), search.values[positions], around)


def _tile_outliers(
    grid: Grid,
    model: OutlierModel | None,
    count: int,
    codes: list[float],
    middle: float,
    tile: Tile,
) -> tuple[Array, Array, Array]:
    """Return the positions in the raster, values and neighbours' medians of a tile's outliers.

    ``codes`` are the values that stand for missing. See `_judged` for ``count`` and ``middle``.
    """
    search = _tile_search(grid, tile)
    coded = np.flatnonzero(np.isin(search.values, codes)) if codes else NONE.positions
    positions, expected = _judged(search, model, count, coded, middle)
    own = search.is_own(positions)  # the margin's cells belong to other tiles
    return _in_raster(positions[own], grid, tile), search.values[positions[own]], expected[own]
