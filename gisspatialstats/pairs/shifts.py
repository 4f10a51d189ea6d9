"""Sums of products over the pairs of a raster's cells, by shifting its rows.

Unlike an FFT, this can sort the pairs by where they lie, as cross-validation and the block
bootstrap need. The table is that of `pairs.products`.
"""

import math

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.threads import over_chunks
from gisspatialstats.pairs.lags import lag_limits
from gisspatialstats.pairs.products import DISTANCE, PAIRS, PRODUCTS, SQUARES


def shifted_table(
    array: Array,
    centre: float,
    steps: Array,
    reach: float,
    bins: int,
    tiles: tuple[int, int],
    near: float = np.inf,
) -> Array:
    """The (tiles, bins, columns) sums over the pairs of cells within ``reach``.

    Values are taken less ``centre``, and ``steps`` holds the ground vectors of one step down and
    one step right. The raster is cut into ``tiles`` = (rows, columns) tiles, and a pair belongs to
    the one that holds its midpoint.

    A lag longer than ``near`` uses only one row in (lag / near)^2, weighted to stand for the rest,
    so that each doubling of the distance costs the same.
    """
    down, across = lag_limits(array.shape, steps, reach)
    shape = (tiles[0] * tiles[1], bins, PRODUCTS + 1)
    lanes = max(min(2**24 // math.prod(shape), array.size // 2000, 16), 1)

    def work(lane: int, _: int) -> Array:
        table = np.zeros(shape)
        limits = (down, across, lane, lanes)
        _add_shifts(array, float(centre), steps, float(reach), float(near), limits, tiles, table)
        return table

    label = "Summing over pairs of cells" if array.size > 10**6 else None
    return np.sum(over_chunks(work, lanes, label, smallest=1), axis=0)


@kernel
def _add_shifts(
    array: Array,
    centre: float,
    steps: Array,
    reach: float,
    near: float,
    limits: tuple[int, int, int, int],
    tiles: tuple[int, int],
    table: Array,
) -> None:
    """Add one thread's share of the lags to the table of `shifted_table`.

    ``limits`` holds the most rows and columns in a lag, this thread's number, and the number of
    threads.
    """
    (height, width), bins = array.shape, table.shape[1]
    most_down, most_across, lane, lanes = limits
    for down in range(most_down + 1):
        for across in range(-most_across + (lane + down) % lanes, most_across + 1, lanes):
            east = down * steps[0, 0] + across * steps[1, 0]
            north = down * steps[0, 1] + across * steps[1, 1]
            distance = np.sqrt(east * east + north * north)
            if distance > reach or (down == 0 and across <= 0):
                continue
            b = min(int(distance * (bins / reach)), bins - 1)
            stride = max(int((distance / near) ** 2), 1)
            # A hash of the lag picks the first row, so that different lags sample different rows.
            scatter = ((down * 73856093) ^ (across * 19349663)) & 0x7FFFFFFF
            for row in range(scatter % stride, height - down, stride):
                band = (2 * row + down + 1) * tiles[0] // (2 * height)
                for tile in range(tiles[1]):
                    start = max(tile * width // tiles[1] - across // 2, 0, -across)
                    stop = min((tile + 1) * width // tiles[1] - across // 2, width - max(across, 0))
                    if start >= stop:
                        continue
                    pairs, squares, products = _run_sums(
                        array[row, start:stop],
                        array[row + down, start + across : stop + across],
                        centre,
                    )
                    group = band * tiles[1] + tile
                    table[group, b, PAIRS] += stride * pairs
                    table[group, b, DISTANCE] += stride * pairs * distance
                    table[group, b, SQUARES] += stride * squares / 2
                    table[group, b, PRODUCTS] += stride * products


@kernel(fastmath={"contract", "reassoc"})
def _run_sums(first: Array, second: Array, centre: float) -> tuple[float, float, float]:
    """Over the pairs (x, y) of valid values less ``centre``: the sums of 1, x^2 + y^2 and x y."""
    pairs = squares = products = 0.0
    for k in range(len(first)):
        x, y = first[k] - centre, second[k] - centre
        valid = not np.isnan(x * y)
        pairs += 1.0 if valid else 0.0
        squares += x * x + y * y if valid else 0.0
        products += x * y if valid else 0.0
    return pairs, squares, products
