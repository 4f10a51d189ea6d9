"""Envelopes and a global test against complete spatial randomness.

The statistic is the largest studentised deviation, ``max over r of |L(r) - mean(r)| / sd(r)``. Its
p-value is the share of the curves, simulated and observed, whose statistic is at least as large.
"""

from dataclasses import dataclass

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.distribute import Seed
from gisspatialstats.core.monte_carlo import monte_carlo_test
from gisspatialstats.core.threads import over_chunks
from gisspatialstats.geo.rounding.nodes import Rounding
from gisspatialstats.patterns.pair_correlation.estimator import PairEstimator
from gisspatialstats.simulate.points import PointSampler

LEVEL = 0.05
# The test leaves out distances within which fewer pairs than this are expected, since one chance
# pair would decide it. Set by judgement.
_LEAST_PAIRS = 5.0


@dataclass(frozen=True)
class GlobalTest:
    """The test, and its global envelope: the curve leaves it exactly when ``pvalue <= LEVEL``."""

    statistic: float
    pvalue: float
    lower: Array
    upper: Array


@dataclass(frozen=True)
class RandomPatterns:
    """Patterns of ``n`` uniform points, with their coordinates rounded as the data's are."""

    estimator: PairEstimator
    sampler: PointSampler
    n: int
    rounding: Rounding | None

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        """Return (count, 2, 1 + directions, distances): each pattern's g and K."""
        streams = rng.spawn(count)

        def curves(stream: np.random.Generator) -> tuple[Array, Array]:
            xy = self.sampler.uniform(stream, self.n)
            return self.estimator(self.rounding.round(xy) if self.rounding else xy)

        return np.array(over_chunks(lambda k, _: curves(streams[k]), count, smallest=1, most=count))


def random_curves(
    patterns: RandomPatterns, k: Array, expected_pairs: Array, planned: int, most: int, seed: Seed
) -> tuple[Array, Array]:
    """The g and the K of random patterns, each as (patterns, 1 + directions, distances).

    There are ``planned`` patterns, or up to ``most`` if the p-value of the observed K function
    ``k`` is near a threshold. ``expected_pairs`` is the number that a random pattern has within
    each distance.
    """

    def statistics(null: Array) -> tuple[float, Array]:
        largest = _deviations(np.sqrt(np.vstack([k, null[:, 1, 0]]) / np.pi), expected_pairs)[0]
        return largest[0], largest[1:]

    null = monte_carlo_test(
        patterns,
        statistics,
        seed,
        planned=planned,
        most=most,
        batch=20 if patterns.n < 50_000 else 4,
        label="Simulating random patterns",
    ).null
    return null[:, 0], null[:, 1]


def pointwise(simulated: Array) -> tuple[Array, Array]:
    """Limits that a random pattern's value falls within 95% of the time, distance by distance."""
    rank = max(1, int((len(simulated) + 1) * LEVEL / 2))
    ordered = np.sort(simulated, axis=0)
    return ordered[rank - 1], ordered[-rank]


def global_test(observed: Array, simulated: Array, expected_pairs: Array) -> GlobalTest:
    """Test a curve by its largest studentised deviation from the mean, over all distances."""
    largest, centre, scale = _deviations(np.vstack([observed, simulated]), expected_pairs)
    margin = scale * np.sort(largest[1:])[-int(len(largest) * LEVEL)]
    pvalue = np.mean(largest >= largest[0])
    return GlobalTest(float(largest[0]), float(pvalue), centre - margin, centre + margin)


def _deviations(curves: Array, expected_pairs: Array) -> tuple[Array, Array, Array]:
    """Each curve's largest studentised deviation, and the curves' mean and SD at each distance.

    The SD is NaN at the distances that the test leaves out. The mean and the SD pool the observed
    curve with the simulated ones, which keeps the curves exchangeable and so the p-value exact.
    They leave out the highest and the lowest value, or a wild observed curve would widen its own
    band.
    """
    middle = np.sort(curves, axis=0)[1:-1]
    centre, scale = middle.mean(axis=0), middle.std(axis=0)
    used = (expected_pairs >= min(_LEAST_PAIRS, expected_pairs[-1] / 2)) & (scale > 1e-9 * centre)
    largest = np.max(np.abs(curves - centre)[:, used] / scale[used], axis=1, initial=0.0)
    return largest, centre, np.where(used, scale, np.nan)
