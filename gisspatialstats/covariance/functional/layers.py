"""Depth profiles whose layers differ from site to site, averaged over common intervals."""

import numpy as np

from gisspatialstats.core.arrays import Array

LEAST_COVER = 0.5  # of an interval, by a site's layers, for the site to have a value there


def common_intervals(top: Array, bottom: Array, site: Array) -> Array:
    """Return the (intervals, 2) tops and bottoms on which to compare the sites.

    The arguments have one entry for each layer: its two ends, and the number of its site. If no two
    different layers overlap, they are the intervals. Otherwise there are at most as many intervals
    as the median site has layers. They start at evenly spaced quantiles of the layers' tops, so
    that they are thin where the sampling was fine, and the last ends at the median of the sites'
    greatest depths.
    """
    distinct = np.unique(np.column_stack([top, bottom]), axis=0)
    if (distinct[1:, 0] >= distinct[:-1, 1]).all():
        return distinct
    count = int(np.ceil(np.median(np.bincount(site))))
    deepest = np.full(site.max() + 1, -np.inf)
    np.maximum.at(deepest, site, bottom)
    end = np.quantile(deepest, 0.5, method="lower")
    starts = np.quantile(top[top < end], (np.arange(count) + 0.5) / count, method="lower")
    edges = np.unique(np.append(starts, end))
    return np.column_stack([edges[:-1], edges[1:]])


def interval_means(
    top: Array, bottom: Array, values: Array, site: Array, intervals: Array
) -> tuple[Array, Array]:
    """Average each site's layers over each interval, weighted by their thickness within it.

    The first four arguments have one entry for each layer, and ``intervals`` comes from
    `common_intervals`. Returns two (sites, intervals) arrays: the means, which are NaN where the
    layers cover under `LEAST_COVER` of the interval, and the index of the layer that covers most.
    """
    shape = (site.max() + 1, len(intervals))
    means, main = np.full(shape, np.nan), np.zeros(shape, np.intp)
    for k, (start, end) in enumerate(intervals):
        within = np.maximum(np.minimum(bottom, end) - np.maximum(top, start), 0.0)
        cover = np.bincount(site, within)
        enough = cover >= LEAST_COVER * (end - start)
        means[enough, k] = np.bincount(site, within * values)[enough] / cover[enough]
        order = np.lexsort([within, site])
        main[:, k] = order[np.cumsum(np.bincount(site)) - 1]
    return means, main
