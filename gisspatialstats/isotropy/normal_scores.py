"""The normal-score transform and its inverse, which give simulations the data's distribution."""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

from gisspatialstats.core.arrays import Array
from gisspatialstats.isotropy.statistic import LagEstimates, wald
from gisspatialstats.simulate.gaussian import FieldSampler


def normal_scores(values: Array) -> Array:
    """Standard normal quantiles in the order of the values; ties share one."""
    return special.ndtri((stats.rankdata(values) - 0.5) / len(values))


def with_quantiles(fields: Array, ordered: Array) -> Array:
    """Replace the k-th smallest value in each row of ``fields`` by ``ordered[k]``.

    With the data's sorted values as ``ordered``, each replicate gets the data's skew and ties.
    """
    matched = np.empty_like(fields)
    np.put_along_axis(matched, np.argsort(fields, axis=1), ordered[None], axis=1)
    return matched


def simulate_values(
    sampler: FieldSampler,
    values: Array,
    estimator: Callable[[Array], LagEstimates],
    contrasts: Array,
    rng: np.random.Generator,
    count: int,
) -> Array:
    """Draw ``count`` test statistics from isotropic fields that have the data's own ``values``.

    Each is a Gaussian field from the ``sampler``, whose ranks are used to rearrange the values.
    """
    return wald(estimator(with_quantiles(sampler.draw(rng, count), np.sort(values))), contrasts)
