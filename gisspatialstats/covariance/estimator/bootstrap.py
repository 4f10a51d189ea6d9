"""The weighted block bootstrap of Li et al. (2007, Section 4.2), in any dimension and window.

With A the kernel-weighted number of pairs at a lag, and stars marking a replicate,

    sd^2 = mean(A* (estimate* - m)^2) / A,

where the mean is over the replicates, and m is the mean of estimate* weighted by A*.

The weights allow for uneven sampling, and for blocks that the window's edge cuts short. A
pair belongs to the block that holds its midpoint: two products are correlated only if their
midpoints are close, so blocks need to outgrow the correlation but not the lag. A replicate
draws as many blocks as the data hold, where the paper draws one for each subject.

The blocks of `isotropy.sites` serve subsampling instead: each gives an estimate of its own, so
they slide within a window in the plane and never wrap. These are only ever added up, so they
wrap round, over subjects and in up to three dimensions, to give every pair the same chance.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.distribute import Seed, seeded_batches, spread
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.intervals import student_95
from gisspatialstats.core.notes import note, warn
from gisspatialstats.covariance.estimator.pair_sums import LocatedValues, Tiling

Batch = tuple[int, np.random.SeedSequence]
Statistic = Callable[[list[Array]], Array]

# These and the side of a block were set by judgement. benchmarks/covariance_study.py compares the
# SD that they give with the true one.
FEWEST_BLOCKS = 7
MOST_TILES = 4096


class BootstrapBlocks(NamedTuple):
    """Overlapping blocks, each a run of tiles along every axis."""

    side: float
    tiling: Tiling
    runs: tuple[int, ...]

    def gather(self, tiles: Array) -> Array:
        """Add up (..., tiles) sums for each block. Blocks wrap round, so all tiles count alike."""
        sums = tiles.reshape(*tiles.shape[:-1], self.tiling.layers, *self.tiling.shape)
        for axis, run in zip((-3, -2, -1), self.runs):
            sums = np.sum([np.roll(sums, -shift, axis) for shift in range(run)], axis=0)
        return sums.reshape(tiles.shape)

    def independent(self, pairs: Array) -> Array:
        """Return the effective number of separate blocks, from (..., tiles) counts of pairs.

        That is Kish's (sum n)^2 / sum n^2 over the blocks' counts n, divided by the tiles in a
        block, since blocks overlap. It is NaN where there are no pairs.
        """
        size = self.gather(pairs)
        with np.errstate(invalid="ignore"):
            return size.sum(axis=-1) ** 2 / np.square(size).sum(axis=-1) / np.prod(self.runs)


def choose_blocks(
    located: LocatedValues, fade: float, side: float | None = None
) -> BootstrapBlocks:
    """Choose blocks of this ``side``, or else four times ``fade``, where the correlation has faded.

    A side that is chosen here is kept between those at which the data hold, in effect, 256 blocks
    and `FEWEST_BLOCKS`. So that blocks can overlap, each is a run of about three tiles along every
    axis that is cut, or of fewer if there would be over `MOST_TILES` tiles.
    """
    if side is None:
        longest = located.side_for(FEWEST_BLOCKS, MOST_TILES // 8)
        side = min(max(4 * fade, located.side_for(256, MOST_TILES // 8)), longest)
    whole = located.tiling(side)
    if whole.size > MOST_TILES and whole.shape != (1, 1, 1):
        raise InputError(
            f"block is too small: it cuts the data into {whole.size:,} blocks, "
            f"and the most is {MOST_TILES:,}. Use a longer block."
        )
    cut = np.array(whole.shape) > 1
    run = next((k for k in (3, 2) if whole.size * k ** cut.sum() <= MOST_TILES), 1)
    fine = np.where(cut, located.tiling(side / run).shape, 1)
    runs = np.maximum(np.rint(fine * side / np.maximum(located.span, side)), 1).astype(int)
    tiling = Tiling(min(located.subjects, MOST_TILES), tuple(fine.tolist()))
    return BootstrapBlocks(side, tiling, tuple(runs.tolist()))


class BootstrapSD(NamedTuple):
    """The SD of an estimate at each lag, and the degrees of freedom behind it."""

    sd: Array
    freedom: Array
    block: float  # the side of the blocks

    def columns(self, estimate: Array, limit: float = np.inf) -> dict[str, Array]:
        """Return the SD and a pointwise 95% band, as columns of a table."""
        margin = student_95(self.freedom) * self.sd
        # An unrepaired correlation can pass its own limit, and the band must still hold it.
        bound = np.maximum(limit, np.abs(estimate))
        lower, upper = np.maximum(estimate - margin, -bound), np.minimum(estimate + margin, bound)
        return {"sd": self.sd, "lower": lower, "upper": upper}


def block_bootstrap(
    blocks: BootstrapBlocks,
    parts: list[Array],
    statistic: Statistic,
    replicates: int,
    seed: Seed,
    floor: Array | None = None,
) -> BootstrapSD:
    """Estimate the SD at each lag of a ``statistic`` of sums over tiles.

    ``parts[0]`` is A, the weighted pairs, as (lags, tiles). The other parts are (..., tiles) sums,
    which the statistic receives with replicates in place of tiles. ``floor`` is a least SD at each
    lag; with one, the degrees of freedom are those of all the lags together.

    The statistic returns (lags, replicates) estimates. The SD is NaN at a lag whose pairs lie, in
    effect, in one block.
    """
    pairs = parts[0]
    independent = blocks.independent(pairs)
    if not (overall := blocks.independent(pairs.sum(axis=0))) >= 1.5:
        raise InputError(
            "The bootstrap needs two blocks or more that hold pairs at the lags in the table. "
            "Use a shorter block or max_distance, or bootstrap=0."
        )
    if overall < 4:
        warn("The data hold fewer than four blocks, so the bootstrap band is rough.")
    if floor is None and np.any(independent < 1.5):
        note("There is no band at the lags whose pairs all lie in one block.")
    batches = seeded_batches(seed, replicates, 250)
    variance = _variance(blocks, parts, statistic, batches)
    if (run := max(blocks.runs)) > 1:
        # Blocks miss the correlation across their edges, in proportion to 1 / side. Single
        # tiles miss `run` times as much, which shows how much to add back.
        tiles = blocks._replace(runs=(1, 1, 1))
        missed = variance - _variance(tiles, parts, statistic, batches)
        variance += np.fmax(missed, 0) / (run - 1)
    if floor is not None:
        variance = np.where(np.isnan(independent), np.nan, np.fmax(variance, floor**2))
        independent = overall
    # Overlapping blocks are worth half as much again as separate ones.
    return BootstrapSD(
        np.sqrt(variance), (independent - 1) * (1.5 if run > 1 else 1.0), blocks.side
    )


def _variance(
    blocks: BootstrapBlocks, parts: list[Array], statistic: Statistic, batches: list[Batch]
) -> Array:
    """Return the bootstrap variance at each lag: the module's sd^2, times k / (k - 1).

    k is the effective number of separate blocks at the lag, and the variance is NaN if k < 1.5. The
    mean in sd^2 divides by one less than the number of replicates with a finite estimate. ``parts``
    and ``statistic`` are those of `block_bootstrap`, and each of ``batches`` is a number of
    replicates with its seed.
    """
    pairs = parts[0]
    used = blocks.gather(pairs.sum(axis=0)) > 0
    draws = max(round(used.sum() / np.prod(blocks.runs)), 2)
    work = partial(_replicate, [blocks.gather(part)[..., used] for part in parts], statistic, draws)
    drawn, estimates = np.concatenate(spread(work, batches, "Bootstrap"), axis=-1)
    drawn = np.where(np.isfinite(estimates), drawn, 0.0)
    estimates = np.where(drawn > 0, estimates, 0.0)
    independent = blocks.independent(pairs)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = np.sum(drawn * estimates, axis=1) / drawn.sum(axis=1)
        squares = np.sum(drawn * (estimates - mean[:, None]) ** 2, axis=1)
        variance = squares / (np.count_nonzero(drawn, axis=1) - 1) / pairs.sum(axis=1)
        # Blocks vary about the estimate rather than the truth, which costs one of them.
        return np.where(independent >= 1.5, variance * independent / (independent - 1), np.nan)


def _replicate(sums: list[Array], statistic: Statistic, draws: int, batch: Batch) -> Array:
    """Return A* and the statistic for one batch of replicates, as (2, lags, replicates).

    ``sums`` are the parts of `block_bootstrap`, added up by block. A replicate is their total over
    ``draws`` blocks, drawn with replacement.
    """
    count, seed = batch
    blocks = sums[0].shape[-1]
    times = np.random.default_rng(seed).multinomial(draws, np.full(blocks, 1 / blocks), count).T
    pairs, *parts = (part @ times.astype(np.float64) for part in sums)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.stack([pairs, statistic(parts)])
