"""Choosing among many p-values."""

import numpy as np

from gisspatialstats.core.arrays import Array


def discoveries(pvalues: Array, rate: float, tests: int) -> Array:
    """Mark the discoveries of Benjamini and Hochberg (1995) at this false discovery ``rate``.

    With the p-values in ascending order, it rejects the first k, where k is the largest rank with
    ``p_k <= k * rate / tests``. ``tests`` is the number of hypotheses, which may include some whose
    p-values were too large to be worth passing in. NaN is never rejected.
    """
    ranked = np.sort(pvalues, axis=None)
    passing = ranked[ranked <= np.arange(1, len(ranked) + 1) * rate / max(tests, 1)]
    return pvalues <= passing.max(initial=-1.0)
