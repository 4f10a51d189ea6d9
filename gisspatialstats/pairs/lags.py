"""Sums over the pairs of cells at every lag of a raster with holes, by FFT and tile by tile.

With zeros in the holes, the sum of z(s)^a z(s + t)^b over the valid pairs at each lag t is one
cross-correlation. Every sum here is a combination of those, so no pair is ever listed.

Tiles are cheap only while the lags are short, because each is padded by the longest lag and meets
every tile in reach. For long lags a raster of moderate size is one tile. Its transforms are then
taken along the rows first, and down the columns a band of frequencies at a time, so that no whole
spectrum is ever held.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np
from scipy import fft

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.distribute import stream
from gisspatialstats.core.memory import require
from gisspatialstats.core.progress import track
from gisspatialstats.core.threads import over_chunks

# Each sum as terms (coefficient, power of z(s), power of z(s + t)).
TERMS = {
    "pairs": ((1, 0, 0),),
    "products": ((1, 1, 1),),
    "squares": ((1, 2, 0), (-2, 1, 1), (1, 0, 2)),
    "fourths": ((1, 4, 0), (-4, 3, 1), (6, 2, 2), (-4, 1, 3), (1, 0, 4)),
}
TILE = 1024  # The most cells along a tile's side, and the most lags along a block's.
# The most cells, and the most sums, that are done as one tile. 5,000^2 cells take 1 GB.
MOST_WHOLE = 6000**2
HELD_BYTES = 2**28  # For the transforms of a tile's rows.
_CHUNK = 2**16  # Values transformed at once, few enough to stay in the processor's cache.


class WindowedCells(Protocol):
    """Cells that can be read a window at a time, with NaN in the holes."""

    @property
    def shape(self) -> tuple[int, int]: ...
    def read(self, rows: slice, cols: slice) -> Array: ...


class LagSums(NamedTuple):
    """``sums[name][i, j]`` is over the pairs that are ``rows[i]`` down and ``cols[j]`` right."""

    rows: Array
    cols: Array
    sums: dict[str, Array]


class _Task(NamedTuple):
    """One unit of work: the pairs whose first cell is in a tile, at one rectangle of lags."""

    rows: range
    cols: range
    row_lags: range
    col_lags: range


def lag_limits(shape: tuple[int, ...], steps: Array, reach: float) -> tuple[int, int]:
    """Return the most rows and columns that two cells within reach can be apart.

    ``steps`` holds the ground vectors of one step down and of one step right, as its rows.
    """
    most = reach * np.linalg.norm(np.linalg.inv(steps), axis=0) * (1 + 1e-12)
    return min(int(most[0]), shape[0] - 1), min(int(most[1]), shape[1] - 1)


def lag_sums(
    raster: WindowedCells | Array,
    max_rows: int,
    max_cols: int,
    names: Sequence[str] = ("pairs", "squares"),
    *,
    centre: float = 0.0,
    within: tuple[range, range] | None = None,
    label: str = "Summing pairs of cells",
) -> LagSums:
    """Sum over the pairs of valid cells at each lag, up to so many rows and columns apart.

    The sums are "pairs" (the count), "products" of the values less ``centre``, and "squares" and
    "fourths" of their differences. Each pair counts once: lags point down or along a row, and
    those pointing left along a row hold zeros. Lag (0, 0) pairs each cell with itself.
    ``within`` keeps only the pairs whose first cell lies in those rows and columns.
    """
    height, width = raster.shape
    rows, cols = within or (range(height), range(width))
    max_rows, max_cols = min(max_rows, height - 1 - rows.start), min(max_cols, width - 1)
    shape = (max_rows + 1, 2 * max_cols + 1)
    what = f"A table of {shape[0]:,} x {shape[1]:,} lags"
    require(8 * len(names) * shape[0] * shape[1], what, "Use a shorter max_distance.")
    sums = {name: np.zeros(shape) for name in names}
    extents = (rows, cols, range(max_rows + 1), range(-max_cols, max_cols + 1))
    # For long lags, a raster that fits in memory is one tile; the module says why.
    side = TILE
    if max(max_rows, max_cols) > TILE // 2:
        fits = max(height * width, len(names) * shape[0] * shape[1]) <= MOST_WHOLE
        side = max(height, 2 * width) if fits else 2 * TILE
    tasks = [
        task
        for task in map(_Task._make, product(*(_pieces(each, side) for each in extents)))
        if all(_partners(task, raster.shape))
    ]
    work = partial(_tile_sums, raster, tuple(names), centre, label)
    parts = stream(work, tasks, label) if len(tasks) > 1 else map(work, tasks)
    for task, part in zip(tasks, parts, strict=True):
        down = slice(task.row_lags.start, task.row_lags.stop)
        across = slice(task.col_lags.start + max_cols, task.col_lags.stop + max_cols)
        for name, block in part.items():
            sums[name][down, across] += block
    for table in sums.values():
        table[0, :max_cols] = 0.0
    return LagSums(np.array(extents[2]), np.array(extents[3]), sums)


def _pieces(extent: range, most: int) -> Iterator[range]:
    """Split a range into nearly equal parts of at most ``most`` numbers."""
    count = -(-len(extent) // most)
    return (extent[len(extent) * k // count : len(extent) * (k + 1) // count] for k in range(count))


def _partners(task: _Task, shape: Sequence[int]) -> list[range]:
    """The rows and the columns of the second cells of the task's pairs."""
    return [
        range(max(cells[0] + lags[0], 0), min(cells[-1] + lags[-1] + 1, size))
        for cells, lags, size in zip(task[:2], task[2:], shape, strict=True)
    ]


def _tile_sums(
    raster: WindowedCells | Array, names: tuple[str, ...], centre: float, label: str, task: _Task
) -> dict[str, Array]:
    """One task's (row lags, column lags) sums, by name; empty if it has no valid pair.

    For each name in `TERMS`, the sum is a combination of cross-correlations between powers of the
    task's cells and of their partners, both taken less ``centre``. ``label`` names the progress
    bar.
    """
    partners = _partners(task, raster.shape)
    tiles = [_read(raster, task.rows, task.cols)]
    if partners != [task.rows, task.cols]:
        tiles.append(_read(raster, *partners))
    if any(np.isnan(tile).all() for tile in tiles):
        return {}
    # Differences do not depend on the centre, and the tile's own mean loses the fewest digits.
    if "products" not in names:
        centre = float(tiles[0].mean(where=~np.isnan(tiles[0])))
    (height, down), (width, across) = map(_padding, task[:2], task[2:], partners)
    powers = 1 + max(a for name in names for _, a, _ in TERMS[name])
    frequencies = range(width // 2 + 1)
    afforded = max(HELD_BYTES // (16 * powers * sum(map(len, tiles))), 1)
    bands = list(_pieces(frequencies, afforded))
    crossed = np.empty((len(names), len(down), len(frequencies)), complex)
    for band in track(bands, label) if len(bands) > 1 else bands:
        spectra = [_row_spectra(tile, centre, powers, width, band) for tile in tiles]
        _correlate_columns(spectra, names, height, down, crossed[:, :, band.start : band.stop])
        del spectra
    del tiles
    sums = np.empty((len(names), len(down), len(across)))

    def invert(start: int, stop: int) -> None:
        sums[:, start:stop] = fft.irfft(crossed[:, start:stop], width)[..., across]

    _in_chunks(invert, len(down), width)
    return {name: np.rint(s, out=s) if name == "pairs" else s for name, s in zip(names, sums)}


def _padding(cells: range, lags: range, reached: range) -> tuple[int, Array]:
    """Along one axis, an FFT length at which no lag wraps round, and each lag's index in it.

    ``cells`` are the pairs' first cells on that axis, and ``reached`` their second cells.
    """
    shifts = np.array(lags) + cells.start - reached.start
    length = max(len(cells) + shifts[-1], len(reached) - shifts[0], len(cells))
    length = fft.next_fast_len(int(length), real=True)
    return length, shifts % length


def _row_spectra(cells: Array, centre: float, powers: int, width: int, band: range) -> Array:
    """The FFT along each row of (value - centre)^a, for a below ``powers``, with zero in holes.

    The result is (powers, frequencies in the ``band``, rows).
    """
    spectra = np.empty((powers, len(band), len(cells)), complex)

    def transform(start: int, stop: int) -> None:
        valid = np.isfinite(cells[start:stop])
        values, raised = np.where(valid, cells[start:stop] - centre, 0.0), valid.astype(np.float64)
        for spectrum in spectra:
            spectrum[:, start:stop] = fft.rfft(raised, width)[:, band.start : band.stop].T
            raised *= values

    _in_chunks(transform, len(cells), width)
    return spectra


def _correlate_columns(
    spectra: list[Array], names: tuple[str, ...], height: int, down: Array, crossed: Array
) -> None:
    """Cross-correlate down the columns, and fill ``crossed`` as (names, row lags, frequencies).

    ``spectra`` holds the `_row_spectra` of the pairs' first cells, and then of their second cells
    if those are different. ``down`` indexes the row lags in a transform of length ``height``.
    """

    def correlate(start: int, stop: int) -> None:
        whole = [fft.fft(spectrum[:, start:stop], height) for spectrum in spectra]
        first, second = whole[0].conj(), whole[-1]
        for name, table in zip(names, crossed):
            spectrum = sum(factor * first[a] * second[b] for factor, a, b in TERMS[name])
            table[:, start:stop] = fft.ifft(spectrum, overwrite_x=True)[:, down].T

    _in_chunks(correlate, crossed.shape[2], height)


def _in_chunks(work: Callable[[int, int], None], lines: int, length: int) -> None:
    over_chunks(work, lines, smallest=max(_CHUNK // length, 4), most=lines)


def _read(raster: WindowedCells | Array, rows: range, cols: range) -> Array:
    window = slice(rows.start, rows.stop), slice(cols.start, cols.stop)
    return raster[window] if isinstance(raster, np.ndarray) else raster.read(*window)
