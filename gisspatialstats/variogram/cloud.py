"""The variogram cloud: pairs of sites as lags and half squared differences.

Every estimator and criterion reads a cloud. Where there are too many pairs to list, its entries
are cells that each pool the pairs with nearly the same lag.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from gisspatialstats.core.arrays import Array

# A pair exactly on a boundary must fall the same way whatever the rounding in its coordinates.
ON_EDGE = 1 + 1e-10
ON_BEARING = 1e-7
# The gain in log likelihood over a flat variogram, sum of pairs * (r - 1 - log r) for ratios r of
# gamma to the flat level, that independent values seldom reach. benchmarks/variogram_study.py
# measures how often they do, and how often correlated ones do not.
CHANCE_GAIN = 12.0


@dataclass(frozen=True)
class Cloud:
    """Entries that each hold one pair of sites, or the sums over several with nearly one lag.

    Each pair counts once, with a weight that is one unless edges are corrected for. Every field is
    an array with one number for each entry.
    """

    distance: Array
    bearing: Array  # degrees clockwise from north, from 0 to 180
    pairs: Array
    weight: Array
    first: Array  # weighted sum of the half squared differences
    second: Array  # weighted sum of their squares

    @classmethod
    def joined(cls, clouds: Sequence["Cloud"]) -> "Cloud":
        return cls(*(np.concatenate([getattr(c, f.name) for c in clouds]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.distance)

    @property
    def lags(self) -> Array:
        """(east, north) of each entry; its opposite is the same lag."""
        angle = np.radians(self.bearing)
        return np.column_stack([self.distance * np.sin(angle), self.distance * np.cos(angle)])

    @property
    def gamma(self) -> Array:
        """The semivariance of each entry: the weighted mean of its half squared differences."""
        return ratio(self.first, self.weight)

    def take(self, which: Array | slice) -> "Cloud":
        return Cloud(*(getattr(self, field.name)[which] for field in fields(self)))

    def weighted(self, factor: Array) -> "Cloud":
        """Multiply the weight of each entry's pairs by its ``factor``."""
        sums = (factor * total for total in (self.weight, self.first, self.second))
        return Cloud(self.distance, self.bearing, self.pairs, *sums)

    def raised(self, amount: Array) -> "Cloud":
        """Add each entry's ``amount`` to the half squared difference of each of its pairs."""
        first = np.maximum(self.first + amount * self.weight, 0.0)
        return replace(self, first=first, second=self.second + amount * (self.first + first))

    def along(self, direction: float, tolerance: float) -> "Cloud":
        """The entries within so many degrees of a direction. Coincident sites are in every one."""
        off = np.abs((self.bearing - direction + 90) % 180 - 90)
        return self.take((off <= tolerance + ON_BEARING) | (self.distance == 0))

    def pooled(self, cell: Array, size: int) -> "Cloud":
        """Return a cloud of ``size`` entries, of which the k-th sums those whose ``cell`` is k.

        Each stands at the weighted mean of their distances, which is NaN if there are none, and at
        the weighted axial mean of their bearings. Entries whose cell is ``size`` or more are
        dropped.
        """

        def total(values: Array) -> Array:
            return np.bincount(cell, values, size)[:size].astype(np.float64)

        weight, doubled = total(self.weight), np.radians(2 * self.bearing)
        mean = np.arctan2(*(total(self.weight * wave(doubled)) for wave in (np.sin, np.cos)))
        return Cloud(
            ratio(total(self.weight * self.distance), weight),
            np.degrees(mean) / 2 % 180,
            total(self.pairs),
            weight,
            total(self.first),
            total(self.second),
        )

    def in_cells(self, edges: Array, bearings: Array) -> "Cloud":
        """Pool into the occupied cells between these distances and bearings."""
        sectors = len(bearings) + 1
        cell = np.searchsorted(edges * ON_EDGE, self.distance) * sectors
        cells = self.pooled(cell + np.searchsorted(bearings, self.bearing), len(edges) * sectors)
        return cells.take(cells.pairs > 0)


def fine_cells(reach: float, directional: bool) -> tuple[Array, Array]:
    """Distances and bearings between which a cloud's pairs can be pooled with little loss."""
    even = np.linspace(0, reach, 257 if directional else 4097)
    edges = np.union1d(even, even[1] * np.geomspace(1 / 64, 4, 16))
    return edges, np.arange(0.5, 180) if directional else np.zeros(0)


def polar(heads: Array, tails: Array, radius: float) -> tuple[Array, Array]:
    """Return the distance and the bearing, from 0 to 180 degrees, from each head to its tail.

    ``radius`` is 0 unless they are Cartesian points on a sphere. The distance is then along the
    great circle, and the bearing is that at its midpoint. On a line, every bearing is 0.
    """
    lags = tails - heads
    distance = np.sqrt(np.einsum("...i,...i->...", lags, lags))
    if lags.shape[-1] == 1:
        return distance, np.zeros_like(distance)
    east, north = lags[..., 0], lags[..., 1]
    if radius:
        middle = heads + tails
        east = middle[..., 0] * north - middle[..., 1] * east
        north = lags[..., 2] * np.linalg.norm(middle, axis=-1)
        distance = 2 * radius * np.arcsin(np.minimum(distance / (2 * radius), 1.0))
    return distance, np.degrees(np.arctan2(east, north)) % 180


def ratio(top: Array, bottom: Array) -> Array:
    """Divide, with NaN where there is nothing to divide by."""
    return np.divide(top, bottom, out=np.full(np.shape(top), np.nan), where=bottom > 0)
