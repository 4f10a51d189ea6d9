"""The test on lattices and rasters (Guan 2003, Chapter II)."""

import math
from functools import partial

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import muted, note, warn
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.study_area.window import Window, given_window
from gisspatialstats.isotropy.block_map import BlockMap
from gisspatialstats.isotropy.block_simulation import BLOCKS
from gisspatialstats.isotropy.lags import LagContrasts, compare
from gisspatialstats.isotropy.lattice import cell_sums as sums_of
from gisspatialstats.isotropy.lattice.cell_sums import CellBlocks, CellSums, Tile
from gisspatialstats.isotropy.lattice.raster import LatticeValues, over_tiles
from gisspatialstats.isotropy.lattice.steps import LagInterpolation, in_steps, lags_on_lattice
from gisspatialstats.isotropy.normal_scores import simulate_values
from gisspatialstats.isotropy.pilot import PilotVariogram, fit_pilot
from gisspatialstats.isotropy.request import (
    FEWEST_SITES,
    MOST_SIMULATED,
    DesignEstimates,
    IsotropyRequest,
    LengthSearch,
)
from gisspatialstats.isotropy.statistic import LagEstimates
from gisspatialstats.isotropy.trend import warn_of_trend
from gisspatialstats.simulate.gaussian import site_sampler

_LONGEST_LAG = 6  # the longest automatic lag, in multiples of the shortest
_HEMISPHERE = 1e7  # metres from a pole to the equator
_MOST_CELLS = 200_000  # the largest lattice, nodata included, that is simulated cell by cell


def estimate_on_lattice(
    cells: LatticeValues, request: IsotropyRequest, window: Window | None
) -> DesignEstimates:
    """Choose the lags and blocks, and estimate the semivariogram there with its covariance.

    ``window`` is only drawn on the map of the blocks. It is None for a raster.
    """
    _require_area(cells)
    if request.bandwidth is not None:
        note("The bandwidth is not used: on a lattice, lags are exact.")
    cells, trend_bandwidth = cells.detrended() if request.detrend else (cells, None)
    simulated = _is_small(cells) and not request.published
    pilot = (
        fit_pilot(cells.subregions(), cells.count) if simulated or request.needs_length else None
    )
    lags, searches = _lags(cells, request, pilot)
    comparison = compare(lags, request.contrasts, cells.space)
    comparison, steps = in_steps(comparison, cells.basis, cells.space)
    grid = cells.grid
    if request.published:
        grid, offsets = cells.unsheared(steps.offsets)
        steps = steps._replace(offsets=offsets)
    blocks, used, estimates = _subsample(cells, grid, comparison, steps, request)
    side = cells.spacing * math.sqrt(math.prod(blocks.size))
    request.require_blocks(estimates.blocks, side, comparison)
    if not request.detrend:
        warn_of_trend(cells.sample[:, :2] @ cells.basis, cells.sample[:, 2], comparison, estimates)

    simulate = None
    if simulated and pilot is not None:
        values, contrasts = cells.grid.read(), comparison.contrasts
        present = ~np.isnan(values)
        sampler = site_sampler(_positions(np.argwhere(present), cells.basis), pilot.model)
        estimator = partial(_replicate_estimates, present, blocks, used, steps)
        simulate = partial(simulate_values, sampler, values[present], estimator, contrasts)
    return DesignEstimates(
        design="lattice",
        n=cells.count,
        name=cells.name,
        comparison=comparison,
        estimates=estimates,
        block=side,
        block_map=_block_map(cells, grid, blocks, used, window),
        simulate=simulate,
        range=pilot.range if pilot else None,
        searches=searches,
        trend_bandwidth=trend_bandwidth,
    )


def _is_small(cells: LatticeValues) -> bool:
    """Whether the lattice is small enough to simulate cell by cell."""
    return cells.count <= MOST_SIMULATED and math.prod(cells.grid.shape) <= _MOST_CELLS


def _require_area(cells: LatticeValues) -> None:
    """Refuse a lattice with too few cells, and warn of one that is too large for one plane."""
    if cells.count < FEWEST_SITES or min(cells.grid.shape) < 2:
        rows, cols = cells.grid.shape
        raise InputError(
            f"Too few cells: the test needs at least {FEWEST_SITES}, in several rows and columns, "
            f"and the data has {cells.count:,} in {rows:,} x {cols:,}."
        )
    if cells.space.sphere and cells.grid.crs is not None:
        rows, cols = cells.sample[:, :2].T
        here, there = (cells.space.embed(cells.grid.xy(rows, cols + k)) for k in (0, 1))
        plane = cells.space.to_plane(here)
        if np.hypot(*plane.T).max() > _HEMISPHERE:
            with muted():  # refuses a raster that goes round the globe, as points are refused
                given_window(cells.outline, cells.space)
        cells.space.warn_unless_flat(plane)
        widths = np.linalg.norm(there - here, axis=1)
        if (change := 1 - widths.min() / widths.max()) > 0.09:
            warn(
                f"The cells' width on the ground shrinks by {change:.0%} across the "
                "raster, which is too large for one plane; lags are measured at its centre. "
                "Reproject it to a local CRS, or analyse smaller regions separately."
            )


def _lags(
    cells: LatticeValues, request: IsotropyRequest, pilot: PilotVariogram | None
) -> tuple[Array, dict[str, LengthSearch]]:
    """The lag vectors and, if the pilot variogram chose their length, the search for it.

    Automatic lags are a whole multiple of the shortest ones that the lattice allows. The multiple
    is at most `_LONGEST_LAG` and, unless it is one, keeps the first lag within a third of a block's
    side.
    """
    lags = lags_on_lattice(request, cells.basis)
    if pilot is None or not request.needs_length:
        return lags, {}
    step = float(np.hypot(*lags[0]))
    side = request.block or cells.spacing * min(cells.count**0.25, min(cells.grid.shape))
    search = pilot.for_lattice(step, int(np.clip(side / (3 * step) + 1e-6, 1, _LONGEST_LAG)))
    return lags * round(search.chosen / step), {"lag": search}


def _subsample(
    cells: LatticeValues,
    grid: Grid,
    comparison: LagContrasts,
    steps: LagInterpolation,
    request: IsotropyRequest,
) -> tuple[CellBlocks, Array, LagEstimates]:
    """Sum over the blocks. Returns their layout, a mask of those used, and the estimates.

    ``grid`` is the raster of the ``cells``, perhaps unsheared, and ``steps`` holds the offsets at
    which it is summed. Automatic whole blocks are shrunk until those that fit inside the outline
    are numerous enough and cover 60% of the cells.
    """
    spans = np.abs(steps.offsets).max(axis=0)
    size = _block_size(cells, comparison, spans, request)

    def summed(blocks: CellBlocks) -> CellSums:
        work = partial(_tile_sums, grid, steps.offsets, blocks)
        sums = sums_of.join_tiles(*over_tiles(work, grid, "Summing over cells"))
        pairs = np.where(steps.weights != 0, sums.pairs, np.inf).min(axis=1)
        request.require_pairs(pairs, comparison, "Use shorter lags, or a larger lattice.")
        if not sums.totals.any():
            raise InputError(
                f"{cells.name!r} is constant between all the cells compared, so there is no "
                "variation to analyse. Choose another column or band."
            )
        return sums

    while True:
        sides = tuple(size.tolist())
        if request.published or _is_small(cells):
            blocks = sums_of.sliding_blocks(grid.shape, sides, request.published)
            sums, squares = summed(blocks), None
        else:
            tiling, blocks = sums_of.pieces_and_blocks(grid.shape, sides, bool(request.block))
            sums, squares = sums_of.sums_from_pieces(summed(tiling), tiling, blocks)
        used = sums_of.usable_blocks(sums.counts, steps.offsets, blocks)
        if not request.published:
            break
        covered = sums_of.covered_blocks(used, blocks)
        enough = max(0.6 * cells.count / size.prod(), comparison.ample_blocks)
        smaller = np.maximum(size * 4 // 5, spans + 1)
        if request.block is not None or covered >= enough or (smaller == size).all():
            request.require_blocks(covered, cells.spacing * math.sqrt(size.prod()), comparison)
            break
        size = smaller
    at_steps = sums_of.semivariances(sums, used, blocks)._replace(squares=squares)
    return blocks, used, steps.to_lags(at_steps)


def _block_size(
    cells: LatticeValues, comparison: LagContrasts, spans: Array, request: IsotropyRequest
) -> Array:
    """The numbers of rows and columns in a block, which must hold offsets as long as ``spans``.

    ``spans`` holds the most rows and the most columns in any offset. The automatic side is Guan's,
    n^(1/4) cells for n valid cells, or three times the shortest lag if that is more. A calibrated
    test of large data uses larger blocks (see `BLOCKS`), and a calibrated block covers at most a
    tenth of the lattice unless the lags need more.
    """
    strides = np.hypot(*cells.basis.T)
    longest = np.abs(np.linalg.solve(cells.basis.T, comparison.lags.T)).max(axis=1)
    least = 1 + (spans if request.published else np.ceil(longest - 0.01).astype(int))
    if request.block is None:
        side = max(cells.spacing * cells.count**0.25, 3 * comparison.lengths.min())
        if not request.published:
            if not _is_small(cells):
                blocks = max(BLOCKS, 2 * comparison.ample_blocks)
                side = max(side, cells.spacing * math.sqrt(cells.count / blocks))
            side = min(side, cells.spacing * math.sqrt(cells.count / 10))
        size = np.floor(side / strides + 1e-6).astype(int)
        # An automatic whole block gets one cell more than the least that holds the offsets.
        return np.maximum(size, least + request.published)
    size = np.round(request.block / strides + 1e-6).astype(int)
    if (size < least).any():
        raise InputError(
            f"A block of {cells.space.describe(request.block)} is too small to hold the lags. "
            f"Use a block of at least {cells.space.describe((least * strides).max())}, which is "
            "a distance and not a number of cells, or shorter lags."
        )
    return size


def _tile_sums(grid: Grid, offsets: Array, blocks: CellBlocks, tile: Tile) -> CellSums:
    read = sums_of.margin_of(tile, grid.shape, offsets, blocks)
    return sums_of.cell_sums(grid.read(*read)[None], read, tile, offsets, blocks)


def _positions(places: Array, basis: Array) -> Array:
    """The ground positions of (row, column) cells, with the ``basis`` rounded to 20 bits.

    The sampler sorts its sites, and rounding errors must not decide their order.
    """
    unit = np.abs(basis).max() / 2**20
    return places @ np.round(basis / unit) * unit


def _replicate_estimates(
    present: Array, blocks: CellBlocks, used: Array, steps: LagInterpolation, values: Array
) -> LagEstimates:
    """The estimates for simulated (replicates, cells) values at the cells that are ``present``."""
    fields = np.full((len(values), *present.shape), np.nan)
    fields[:, present] = values
    everything = slice(0, present.shape[0]), slice(0, present.shape[1])
    sums = sums_of.cell_sums(fields, everything, everything, steps.offsets, blocks)
    return steps.to_lags(sums_of.semivariances(sums, used, blocks))


def _block_map(
    cells: LatticeValues, grid: Grid, blocks: CellBlocks, used: Array, window: Window | None
) -> BlockMap:
    """Describe where the ``used`` blocks lie, in the coordinates of the ``grid``, for the map."""
    a, b, _, d, e, _ = grid.transform[:6]
    top, left = (starts[0] for starts in blocks.starts)
    return BlockMap(
        area=window or cells.outline,
        space=cells.space,
        origin=grid.xy(top - 0.5, left - 0.5)[0],
        steps=np.array([[b, e], [a, d]]) * np.array(blocks.step)[:, None],
        span=np.divide(blocks.size, blocks.step),
        places=np.argwhere(used),
        whole=blocks.whole,
    )
