"""Sequential Monte Carlo tests, which simulate more when the p-value is near 0.01, 0.05 or 0.1.

Of B simulations under the null hypothesis, the number k whose statistic is at least the observed
one is Binomial(B, p), where p is the exact p-value. The estimate is (k + 1) / (B + 1). B is doubled
until a binomial test rejects p = t for each t in `THRESHOLDS`, so that another seed would put the
estimate on the same side of each. Stopping depends only on the seed and the data.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.distribute import Seed, as_seed, spread
from gisspatialstats.core.notes import note

Simulator = Callable[[np.random.Generator, int], Array]

THRESHOLDS = (0.01, 0.05, 0.1)  # where the summaries' wording changes
USUAL = 999  # the default number of simulations; a user's smaller number is never increased

# These trade Monte Carlo error against time, and were set by judgement.
_RISK = 0.001  # the level of each one-sided binomial test against a threshold
_MOST = 200_000  # simulations
_MOST_SECONDS = 10.0  # seconds of one core, by the caller's estimate
_PRECISE = 25  # the k at which the p-value's relative standard error, 1 / sqrt(k), is a fifth


class MonteCarloTest(NamedTuple):
    """The p-value (k + 1) / (B + 1), and the B simulations along the first axis of ``null``.

    k counts the simulations whose statistic is at least the observed one.
    """

    pvalue: float
    null: Array


def most_simulations(planned: int, seconds_each: float, *, automatic: bool = False) -> int:
    """Return the most simulations that a test may run if its p-value is near a threshold.

    ``planned`` is the number that it runs otherwise. ``seconds_each`` is the cost of one
    simulation, from a rough formula in the size of the data and never from a timing, so that a seed
    gives one result on every machine. ``automatic`` says that the user did not choose ``planned``.
    """
    if planned < USUAL and not automatic:
        return planned
    return max(planned, int(min(_MOST_SECONDS / seconds_each, _MOST)))


def monte_carlo_test(
    simulate: Simulator,
    statistics: Callable[[Array], tuple[float, Array]],
    seed: Seed,
    *,
    planned: int,
    most: int,
    batch: int,
    label: str,
    stop_early: bool = False,
) -> MonteCarloTest:
    """Run ``planned`` simulations, and up to ``most`` while the p-value is near a threshold.

    ``simulate(rng, count)`` gives ``count`` replicates along its first axis, and may leave out
    those that fail. It is asked for at most ``batch`` at a time, each time with its own random
    stream. ``statistics(null)`` gives the data's statistic and those of all the replicates so far;
    larger is more extreme. ``label`` names the step in progress reports.

    With ``stop_early``, the test starts with two batches, and ends before ``planned`` once k
    reaches `_PRECISE` and no threshold is in doubt (after Besag and Clifford 1991).
    """
    streams, parts, done = as_seed(seed), [], 0
    target = min(2 * batch, planned) if stop_early else planned
    while True:
        counts = [min(batch, target - start) for start in range(done, target, batch)]
        batches = list(zip(counts, streams.spawn(len(counts))))
        parts += spread(partial(_simulate_batch, simulate), batches, label)
        null, done = np.concatenate(parts), target
        observed, simulated = statistics(null)
        # Statistics that are equal can differ by rounding.
        reached = int(np.count_nonzero(simulated >= observed - 1e-9 * max(abs(observed), 1)))
        undecided = (
            None
            if _is_far_beyond_simulations(observed, simulated)
            else _undecided_threshold(reached, len(null))
        )
        if done >= most or (undecided is None and (done >= planned or reached >= _PRECISE)):
            break
        target = min(2 * done, planned if done < planned else most)
    if undecided is not None and done >= USUAL:
        note(
            f"The p-value is too near {undecided} for {len(null):,} simulations to tell on which "
            "side it lies, so another seed may word the conclusion differently. Read it as "
            "borderline."
        )
    return MonteCarloTest((reached + 1) / (len(null) + 1), null)


def _undecided_threshold(reached: int, count: int) -> float | None:
    """Return the nearest threshold t for which ``reached`` is plausible under Binomial(count, t).

    ``reached`` of the ``count`` simulations had a statistic at least as large as the observed one.
    That is plausible if both its tail probabilities are above `_RISK`. Return None if it is so for
    no threshold.
    """
    for threshold in sorted(THRESHOLDS, key=lambda each: abs(each * count - reached)):
        at_most = special.bdtr(reached, count, threshold)
        at_least = special.bdtrc(reached - 1, count, threshold)
        if min(at_most, at_least) > _RISK:
            return threshold
    return None


def _is_far_beyond_simulations(observed: float, simulated: Array) -> bool:
    """Tell whether the observed statistic is over twice as far above the median as any simulated.

    More simulations would then almost surely not reach it.
    """
    if len(simulated) == 0:
        return False
    middle = np.median(simulated)
    return bool(observed - middle > 2 * (simulated.max() - middle) > 0)


def _simulate_batch(simulate: Simulator, batch: tuple[int, np.random.SeedSequence]) -> Array:
    return simulate(np.random.default_rng(batch[1]), batch[0])
