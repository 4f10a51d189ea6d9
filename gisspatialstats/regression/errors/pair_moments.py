"""Weighted products of residuals by distance, at a cost that grows only with the sites.

Short lags come from the sites themselves. Longer ones come from ever coarser cells, whose sums
hold every pair's product and blur only its distance.
"""

from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.pairs.products import BinSums, product_table
from gisspatialstats.regression.trend.pooling import EXACT_UP_TO, pooled, spacing, unpooled

_NEIGHBOURS = 100  # of each site, that are always taken one by one
_BINS = 512  # in each tier


class PairMoments(NamedTuple):
    """Sums over the pairs in fine bins of distance, each pair weighted by ``w_i w_j``."""

    distance: Array
    pairs: Array  # their number
    weight: Array
    products: Array  # of r_i r_j
    squares: Array  # of the mean of the two sites' `squares`


def pair_moments(
    points: Array, weights: Array, residuals: Array, squares: Array, reach: float
) -> PairMoments:
    """Sum over all the pairs of (n, 3) sites within ``reach``, by their distance.

    ``squares`` holds each site's squared residual, less its known noise.
    """
    columns = np.column_stack(
        [np.ones(len(points)), weights, weights * residuals, weights * squares]
    )
    cells, start, tiers = unpooled(points, weights), -1.0, []
    end = reach if len(points) <= EXACT_UP_TO else min(spacing(points, _NEIGHBOURS), reach)
    while True:
        table = product_table(cells.points, cells.total(columns), end, _BINS, matrices=True)
        sums = BinSums.from_table(table)
        # After two leading columns comes the lower triangle of cross products, row by row.
        chosen = sums.products[:, 0, 2:][:, [0, 2, 5, 7]]
        tiers.append(np.column_stack([sums.distance, chosen])[sums.distance > start])
        if end >= reach:
            return PairMoments(*np.concatenate(tiers).T)
        cells, start, end = pooled(points, weights, end / 3), end, min(3 * end, reach)
