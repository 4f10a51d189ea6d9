"""From a cloud to the tables that users see."""

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.variogram.cloud import ON_BEARING, ON_EDGE, Cloud
from gisspatialstats.variogram.kernel import smoothed

AXIS_TOLERANCE = 15.0  # degrees about each axis of an anisotropic model, in its table


def sector_bearings(directions: Array | None, tolerance: float) -> Array:
    """The bearings at which pairs enter or leave any of the directions."""
    if directions is None:
        return np.zeros(0)
    return np.unique(np.add.outer(directions, np.array([-1, 1]) * (tolerance + ON_BEARING)) % 180)


def binned_table(
    cloud: Cloud, edges: Array, directions: Array | None, tolerance: float
) -> pd.DataFrame:
    """Tabulate the semivariance in the bins between the distances ``edges``, by direction.

    A direction takes the pairs within ``tolerance`` degrees of it, and None pools them all. Bins
    hold their upper edge, and a first bin that starts at zero holds coincident sites too. A bin's
    distance is the mean of its pairs', or its middle if it is empty.
    """
    parts, middles = [], (edges[:-1] + edges[1:]) / 2
    if edges[0] > 0:
        cloud = cloud.take(cloud.distance > edges[0] * ON_EDGE)
    for direction in [np.nan] if directions is None else directions:
        chosen = cloud if directions is None else cloud.along(direction, tolerance)
        bins = chosen.pooled(np.searchsorted(edges[1:] * ON_EDGE, chosen.distance), len(middles))
        parts.append(_rows(direction, np.where(bins.pairs > 0, bins.distance, middles), bins))
    return pd.concat(parts, ignore_index=True)


def kernel_table(
    cloud: Cloud, distances: Array, directions: Array | None, bandwidth: float, kernel: str
) -> pd.DataFrame:
    if directions is None:
        return _rows(np.nan, distances, smoothed(cloud, distances, None, bandwidth, kernel))
    bearings, distances = np.repeat(directions, len(distances)), np.tile(distances, len(directions))
    return _rows(bearings, distances, smoothed(cloud, distances, bearings, bandwidth, kernel))


def map_table(cloud: Cloud, reach: float, step: float) -> pd.DataFrame:
    """Tabulate the semivariance in squares of east and north lag, centred within ``reach``.

    Each pair enters at its lag and at the opposite one, but only once in the central square. If the
    sites form a lattice, ``step`` is its spacing, and a square's side is a multiple of that;
    otherwise it is 0.
    """
    half = int(np.clip(np.sqrt(cloud.pairs.sum() / 60), 3, 20))  # about 40 pairs to a square
    side = reach / (half + 0.45)
    if step:  # squares smaller than a lattice's cells would be empty
        side = step * np.ceil(side / step - 1e-9)
        half = int(reach / side + 0.5 + 1e-9)
    across = 2 * half + 1
    east, north = np.rint(cloud.lags / side / ON_EDGE).astype(np.int64).T
    cell = (half - north) * across + half + east
    off_centre = (east != 0) | (north != 0)
    both_ways = Cloud.joined([cloud, cloud.take(off_centre)])
    cells = both_ways.pooled(np.append(cell, across**2 - 1 - cell[off_centre]), across**2)
    rows, cols = np.divmod(np.arange(across**2), across)
    lags = {"east": (cols - half) * side, "north": (half - rows) * side}
    table = pd.DataFrame({**lags, "gamma": cells.gamma, "pairs": cells.pairs.astype(np.int64)})
    return table[np.hypot(*lags.values()) <= reach * ON_EDGE].reset_index(drop=True)


def _rows(direction: Array | float, distance: Array, sums: Cloud) -> pd.DataFrame:
    pairs = np.rint(sums.pairs).astype(np.int64)
    return pd.DataFrame(
        {"direction": direction, "distance": distance, "gamma": sums.gamma, "pairs": pairs}
    )
