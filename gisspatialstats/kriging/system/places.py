"""The data as kriging sees it: distinct places, each with a value and the terms of the drift."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.threads import over_chunks
from gisspatialstats.geo.sites import Sites
from gisspatialstats.pairs.tree import padded

_MOST_GAPS = 20_000


@dataclass(frozen=True, eq=False)
class Places:
    """The distinct locations, in an order that does not depend on that of the rows.

    Repeated sites enter as their mean, whose nugget is smaller by their number. With a nugget
    that equals using each on its own, and without one it is the only consistent choice.
    """

    points: Array  # (n, 3)
    columns: Array  # (n, 1 + terms): the value, and then the design of the drift
    singles: Array  # like `columns`, but of one observation at each place, for trials to predict
    observed: Array  # (sites, 1 + terms): like `columns`, before repeated sites are averaged
    counts: Array  # of the sites at each place
    of_site: Array  # each site's place
    dim: int
    sphere: bool
    noise: Array | float = 0.0  # a variance of each place's value besides the nugget

    @classmethod
    def of(cls, sites: Sites, values: Array, design: Array) -> "Places":
        """Merge the ``sites`` that share a location.

        ``values`` are theirs on the kriged scale, and ``design`` is the drift's (sites, terms)
        matrix.
        """
        observed = np.column_stack([values, design])
        # Rows at one place sort by a hash of their rank, so the first is as if drawn at random.
        scrambled = np.sin(1e4 * np.unique(values, return_inverse=True)[1])
        order = np.lexsort([scrambled, *sites.coords.T])
        coords, columns = sites.coords[order], observed[order]
        is_new = np.append(True, (coords[1:] != coords[:-1]).any(axis=1))
        of_site = np.empty(len(sites), np.int64)
        of_site[order] = np.cumsum(is_new) - 1
        counts = np.bincount(of_site)
        means = np.add.reduceat(columns, np.flatnonzero(is_new)) / counts[:, None]
        points, singles, space = padded(coords[is_new]), columns[is_new], sites.space
        return cls(points, means, singles, observed, counts, of_site, space.dim, space.sphere)

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def tree(self) -> cKDTree:
        return cKDTree(self.points)

    @cached_property
    def by_value(self) -> Array:
        """The places in order of their values, with ties broken by distance from the centre.

        Every sample is drawn from this order, so that no CRS, unit or order of rows changes it.
        """
        outward = np.linalg.norm(self.points - self.points.mean(axis=0), axis=1)
        return np.lexsort([outward, self.columns[:, 0]])

    def sample(self, size: int, start: float = 0.5) -> Array:
        """Return ``size`` places at even steps along `by_value`; they repeat if too few."""
        return self.by_value[((np.arange(size) + start) * (len(self) / size)).astype(np.int64)]

    @staticmethod
    def residuals(columns: Array) -> Array:
        """Each row's value, less the drift by ordinary least squares."""
        values, design = columns[:, 0], columns[:, 1:]
        return values - design @ np.linalg.lstsq(design, values, rcond=None)[0]

    def horizontal(self, points: Array) -> Array:
        """Drop a third coordinate, such as depth, unless the places all lie in one profile."""
        is_volume = self.dim == 3 and self._has_breadth
        return points[..., :2] if is_volume else points

    @cached_property
    def _has_breadth(self) -> bool:
        return bool(np.ptp(self.points[:, :2], axis=0).any())

    @cached_property
    def horizontal_tree(self) -> cKDTree:
        return (
            cKDTree(np.unique(self.horizontal(self.points), axis=0)) if self.dim == 3 else self.tree
        )

    @cached_property
    def extent(self) -> float:
        """The diagonal of a rectangle that the places would fill, however it is turned."""
        return float(np.sqrt(12 * self.horizontal(self.points).var(axis=0).sum()))

    @cached_property
    def spacing(self) -> float:
        """The typical distance from a place to the next."""
        some = self.horizontal(self.points[self.sample(min(len(self), 2000))])
        return float(np.median(self.horizontal_tree.query(some, [2])[0]))

    @property
    def on_tracks(self) -> float:
        """From 0 to 1: how clearly most places lie along tracks."""
        return self._tracks[0]

    @property
    def between_tracks(self) -> float:
        """The typical distance to the next track; zero if there are none."""
        return self._tracks[1] if self.on_tracks else 0.0

    @cached_property
    def _tracks(self) -> tuple[float, float]:
        """Return `on_tracks`, and the median distance from a place to the next track.

        A place is on a track if its two nearest neighbours are in line with it, and any neighbour
        to the side, over about 45 degrees off that line, is clearly farther than the nearest.
        `on_tracks` rises from 0 to 1 as the share of such places in a sample goes from 40% to 60%.
        It is 0 unless there are at least 100 places on a map.
        """
        if self.dim != 2 or len(self) < 100:
            return 0.0, 0.0
        own = self.sample(min(len(self), 500))
        distances, near = self.tree.query(self.points[own], range(2, 98))
        towards = (self.points[near] - self.points[own, None]) / distances[..., None]
        cosines = np.einsum("tkc,tc->tk", towards, towards[:, 0])
        across = np.where(np.abs(cosines) < 0.7, distances, distances[:, -1:]).min(axis=1)
        is_in_line = np.abs(cosines[:, 1]) > 0.9
        share = np.mean(is_in_line * np.interp(across / distances[:, 0], [1.1, 1.3], [0, 1]))
        return float(np.interp(share, [0.4, 0.6], [0, 1])), float(np.median(across))

    def gaps(self, targets: Array) -> Array:
        """Return the distances from the ``targets``, or a sample of them, to the nearest place.

        Targets that are at a place are left out, unless all are. In three dimensions none is left
        out, and the distances are horizontal, to the nearest profile.
        """
        if len(targets) > _MOST_GAPS:
            targets = targets[np.random.default_rng(0).integers(len(targets), size=_MOST_GAPS)]
        gaps = self.horizontal_tree.query(self.horizontal(padded(targets)))[0]
        is_new = gaps > self._rounding
        return gaps[is_new] if is_new.any() and self.dim < 3 else gaps

    @cached_property
    def _rounding(self) -> float:
        return min(1e-11 * np.abs(self.points).max(), 1e-7 * self.extent)

    def find(self, targets: Array) -> tuple[Array, Array]:
        """Return whether each target coincides with a place, and the index of that place.

        Coordinates may differ by the rounding that a change of CRS causes.
        """
        tree, rounding, points = self.tree, self._rounding, padded(targets)

        def search(start: int, stop: int) -> Array:
            return tree.query(points[start:stop], distance_upper_bound=rounding)[1]

        place = np.concatenate(over_chunks(search, len(points), smallest=10_000))
        return place < len(self), place
