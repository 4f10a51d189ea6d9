"""Sampling noise: the part of each value's variance that shrinks as its population grows."""

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.covariance.repair import nonnegative_fit

_LEAST_VARIETY = 0.15  # coefficient of variation of the sizes, below which they tell nothing


def sizes_differ(sizes: Array) -> bool:
    """Say whether sampling noise can be told from other variation by its link to size."""
    return bool(np.std(1 / sizes) > _LEAST_VARIETY * np.mean(1 / sizes))


def split_variance(residuals: Array, noise: Array, *, known: bool) -> tuple[float, float]:
    """Fit ``E r^2 = common + factor * noise``, with a factor of one if the noise is ``known``.

    A squared residual's variance grows as the square of its mean, which sets the weights.
    """
    squares, unit = residuals**2, float(np.median(noise))
    if not squares.any():
        return 0.0, float(known)
    common = float(np.median(squares) or squares.mean())
    factor = 1.0 if known else common / unit
    for _ in range(12):
        weights = 1 / (common + factor * noise)
        if known:
            common = max(float(np.average(squares - noise, weights=weights**2)), 0.0)
        else:
            design = np.column_stack([weights, weights * noise / unit]) / weights.mean()
            common, factor = nonnegative_fit(design, weights * squares / weights.mean())
            factor /= unit
    return float(common), float(factor)
