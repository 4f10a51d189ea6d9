"""The variogram cloud of scattered sites."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import ndtri

from gisspatialstats.core.arrays import Array
from gisspatialstats.field_data.residual_model import Losses
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.sphere import RADIUS
from gisspatialstats.geo.study_area.window import Window
from gisspatialstats.pairs.differences import difference_sums
from gisspatialstats.pairs.tree import close_pairs
from gisspatialstats.variogram.cloud import ON_EDGE, Cloud, polar

LISTED = 200_000  # Up to this many pairs are kept one by one.


@dataclass(frozen=True, eq=False)
class SitePairs:
    """Points or polygons. With a ``window``, pairs get the translation edge correction."""

    sites: Sites
    window: Window | None = None
    losses: Losses | None = None  # the bias to correct, if the values are residuals

    @property
    def space(self) -> Space:
        return self.sites.space

    @property
    def name(self) -> str:
        return self.sites.name

    @property
    def n(self) -> int:
        return len(self.sites)

    @property
    def variance(self) -> float:
        return float(np.var(self.sites.values, ddof=1)) + (
            self.losses.variance if self.losses else 0
        )

    @property
    def dispersion(self) -> float:
        """How much more a bin's gamma varies by chance than if the values were Gaussian.

        For independent values of kurtosis k at random sites, that is (k + 1) / 4.
        """
        squares = (self.sites.values - self.sites.values.mean()) ** 2
        return max(float(np.mean((squares / squares.mean()) ** 2) + 1) / 4, 1.0)

    @cached_property
    def extent(self) -> float:
        """The diagonal of the box around the sites."""
        return float(np.linalg.norm(np.ptp(self.space.to_plane(self.sites.coords), axis=0)))

    @cached_property
    def step(self) -> float:
        """The longer side of a cell if the sites form a lattice, and otherwise zero."""
        if self.space.dim == 1:
            gaps = np.diff(np.sort(self.sites.coords[:, 0]))
            regular = gaps.min() > 0 and np.median(gaps) < 1.001 * gaps.min()
            return float(gaps.min()) if regular else 0.0
        lattice = self.sites.lattice
        return 0.0 if lattice is None else float(np.hypot(*lattice.basis.T).max())

    @property
    def needs_bearings(self) -> bool:
        """Whether any cloud should resolve directions: the edge correction depends on them."""
        return self.window is not None

    def usual_reach(self) -> float:
        return self.extent / 3

    def uncorrected(self) -> "SitePairs":
        return replace(self, window=None)

    def as_normal_scores(self) -> "SitePairs":
        """Replace each value by the standard normal quantile of its mid-rank."""
        _, level, counts = np.unique(self.sites.values, return_inverse=True, return_counts=True)
        scores = ndtri((counts.cumsum() - counts / 2) / self.n)
        return replace(self, sites=replace(self.sites, values=scores[level]), losses=None)

    def thinned(self, reach: float, most: float) -> "SitePairs":
        """Keep as many sites as make about ``most`` pairs within reach."""
        share = np.sqrt(most / self._count(reach))
        if share >= 1:
            return self
        return replace(self, sites=self.sites.take(sample(self.sites.values, share * self.n)))

    def cloud(self, edges: Array, bearings: Array, *, second: bool = True) -> Cloud:
        """Sum the pairs up to the last of the distances ``edges``.

        Up to about `LISTED` pairs are listed one by one. More are pooled, in entries that straddle
        none of the ``edges`` or ``bearings``. Any ``losses`` are added, and with a window each pair
        is weighted by one over `_shared_part`. ``second`` is there to match `CellPairs.cloud`: here
        `Cloud.second` is always filled.
        """
        coords, values = self.sites.coords, self.sites.values
        radius = RADIUS if self.space.sphere else 0.0
        if self._count(edges[-1]) <= LISTED:
            i, j, _ = close_pairs(coords, self.space.chord(edges[-1] * ON_EDGE))
            ones, halves = np.ones(len(i)), (values[i] - values[j]) ** 2 / 2
            cloud = Cloud(*polar(coords[i], coords[j], radius), ones, ones, halves, halves**2)
        else:
            table = difference_sums(coords, values, edges * ON_EDGE, bearings, radius)
            ring, sector = np.nonzero(table[..., 0])
            pairs, distance, *sums = table[ring, sector].T
            middle = (np.append(0, bearings) + np.append(bearings, 180)) / 2
            cloud = Cloud(distance / pairs, middle[sector], pairs, pairs, *sums)
        if self.losses:
            cloud = cloud.raised(self.losses.semivariance(cloud.distance))
        if self.window is None:
            return cloud
        return cloud.weighted(1 / _shared_part(self.window, cloud))

    def _count(self, reach: float) -> float:
        """Estimate the number of pairs within reach, erring on the high side."""
        close = np.count_nonzero(self._sampled_distances <= self.space.chord(reach))
        return (close + 1) * self.n * (self.n - 1) / 2 / len(self._sampled_distances)

    @cached_property
    def _sampled_distances(self) -> Array:
        return pdist(self.sites.coords[sample(self.sites.values, 1500)])


def sample(values: Array, size: float) -> Array:
    """Pick about ``size`` rows, by the rank of their value and so whatever their order or CRS."""
    if size >= len(values):
        return np.arange(len(values))
    scattered = np.arange(len(values)) * (np.sqrt(5) - 1) / 2 % 1
    return np.argsort(values, kind="stable")[scattered < size / len(values)]


def _shared_part(window: Window, cloud: Cloud) -> Array:
    """The share of the window that its copy, shifted by each lag, still covers."""
    if len(cloud) * len(window._edges) < 3e7:
        area = window.overlap(cloud.lags)
    else:  # a detailed coast: the overlap is smooth in the lag, so interpolate it
        from scipy.interpolate import RegularGridInterpolator

        distance, bearing = np.linspace(0, cloud.distance.max(), 49), np.linspace(0, 180, 61)
        angle = np.radians(bearing)
        known = window.overlap(distance[:, None, None] * np.c_[np.sin(angle), np.cos(angle)])
        area = RegularGridInterpolator((distance, bearing), known)((cloud.distance, cloud.bearing))
    # Sites on opposite boundaries have an overlap of zero, and must not get all the weight.
    return np.maximum(area / window.area, 1e-3)
