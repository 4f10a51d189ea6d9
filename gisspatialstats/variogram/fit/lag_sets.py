"""Which lags a model is fitted to, and with what weights under each of Guan's criteria.

Throughout, ``anisotropic`` keeps the lags' directions apart. ``estimated`` takes the variance of a
half squared difference from the data's fourth moments, rather than from a Gaussian field. Equations
are those of Guan (2003).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.variogram.cloud import ON_EDGE, Cloud, fine_cells
from gisspatialstats.variogram.fit.least_squares import Lags, fit_model
from gisspatialstats.variogram.inputs import Pairs
from gisspatialstats.variogram.kernel import weights_at

MOST_PAIRS = 5e6  # Beyond this, sites are sampled: more pairs hardly sharpen a fit.
FEWEST_SITES = 10
RINGS, SECTORS = 20, 12


@dataclass(frozen=True, eq=False)
class LagSet:
    """The pairs of distinct places within ``reach``, from ``used`` of the sites."""

    pairs: Pairs
    reach: float
    cloud: Cloud
    used: int
    second: bool  # whether the cloud has fourth powers

    @classmethod
    def collect(cls, pairs: Pairs, reach: float, second: bool = False) -> "LagSet":
        """Sum the pairs within ``reach``, from a sample of the sites if they are too many.

        If no pair is a third as long as the reach, that is cut to just beyond the longest pair.
        ``second`` asks for the fourth powers of the differences too.
        """
        sample = pairs.thinned(reach, MOST_PAIRS)
        cloud = sample.cloud(*fine_cells(reach, pairs.space.dim == 2), second=second)
        if 0 < (longest := cloud.distance.max(initial=0.0)) < reach / 3:
            # Far-flung clusters would otherwise have all their pairs in the first ring.
            return cls.collect(pairs, 1.1 * longest, second)
        lag_set = cls(pairs, reach, cloud.take(cloud.distance > 0), sample.n, second)
        if len(lag_set.cells(False)) < 3:
            raise InputError(
                f"Too few different lags are within {pairs.space.describe(reach)} to fit a model. "
                "Use a longer max_distance, or more sites."
            )
        return lag_set

    @classmethod
    def automatic(cls, pairs: Pairs, anisotropic: bool, second: bool = False) -> "LagSet":
        """Start from the usual reach, and shorten it to one and a half times a pilot range.

        The pilot is an exponential model. It is fitted up to three times, for as long as that cuts
        the reach by a quarter or more, but never below `shortest_reach`. ``second`` is as in
        `collect`.
        """
        if pairs.n < FEWEST_SITES:
            raise InputError(
                f"Too few sites: fitting a variogram needs at least {FEWEST_SITES}, and the data "
                f"has {pairs.n} usable."
            )
        reach = max(pairs.usual_reach(), 3 * pairs.step)
        lag_set = cls.collect(pairs, reach if pairs.n >= 30 else 2 * reach, second)
        for _ in range(3):
            pilot = fit_model(lag_set.balanced(anisotropic), "exponential").model
            reach = max(1.5 * pilot.range, lag_set.shortest_reach())
            if reach > 0.75 * lag_set.reach:
                break
            lag_set = lag_set.within(reach)
        return lag_set

    def shortest_reach(self) -> float:
        """Return the least reach that leaves enough lags to fit.

        It takes in 30 others for each site on average, six distinct lags, and five steps of a
        lattice.
        """
        rings = self._fine_rings.distance
        sixth = float(rings[5]) if len(rings) > 5 else self.reach
        return max(self.holding(30), sixth, 5 * self.pairs.step)

    def holding(self, others: int) -> float:
        """The distance within which a site has this many others on average, or else the reach."""
        neighbours = 2 * np.cumsum(self._fine_rings.pairs) * self.pairs.n / self.used**2
        enough = self._fine_rings.distance[neighbours >= others]
        return float(enough[0]) if len(enough) else self.reach

    @cached_property
    def _fine_rings(self) -> Cloud:
        return self.cloud.in_cells(fine_cells(self.reach, True)[0], np.zeros(0))

    def within(self, reach: float) -> "LagSet":
        """Return the same data with a shorter ``reach``, summed afresh if that adds detail."""
        if self.used < self.pairs.n or reach < self.reach / 5:
            return self.collect(self.pairs, reach, self.second)
        cloud = self.cloud.take(self.cloud.distance <= reach * ON_EDGE)
        return replace(self, reach=reach, cloud=cloud)

    def cells(self, anisotropic: bool, detail: int = 1) -> Cloud:
        """Pool the cloud in rings, and in sectors centred on north and every 15 degrees.

        There are sectors only if ``anisotropic``. ``detail`` multiplies the numbers of both.
        """
        width = 180 / (SECTORS * detail)
        bearings = np.arange(width / 2, 179, width) if anisotropic else np.zeros(0)
        wrapped = (self.cloud.bearing + width / 2) % 180 - width / 2
        return replace(self.cloud, bearing=wrapped).in_cells(self.rings(RINGS * detail), bearings)

    def binned(self, anisotropic: bool, estimated: bool = False) -> Lags:
        """Return the bins for Cressie's criterion, in which each is weighted by its pairs."""
        return self._lags(self.cells(anisotropic), anisotropic, estimated)

    def balanced(self, anisotropic: bool, estimated: bool = False) -> Lags:
        """Return the bins for Cressie's criterion, with no ring counting for over two pairs a site.

        Each pair has the weight 1 / (1 + m / (2 n)), where m is the number of pairs in its ring and
        n that of the sites used. Pairs that share sites repeat one another. Counting them all would
        let the long lags of large data decide the nugget.
        """
        cells = self.cells(anisotropic)
        ring = np.searchsorted(self.rings() * ON_EDGE, cells.distance)
        in_ring = np.bincount(ring, cells.pairs)[ring]
        return self._lags(
            cells.weighted(1 / (1 + in_ring / (2 * self.used))), anisotropic, estimated
        )

    def kernel(self, anisotropic: bool, estimated: bool, bandwidth: float) -> Lags:
        """Return kernel estimates to fit by Guan's criterion 5.1, each weighted by its pairs.

        The kernel is Epanechnikov's, of radius ``bandwidth``, and an estimate's weight is the sum
        of the kernel over the pairs. The model is smoothed as the data is, by `Lags.blend`, which
        gives the estimate's mean (Theorem IV.1). Compared with the model itself, the kernel's blur
        would hide much of any anisotropy.
        """
        cells = self.cells(anisotropic, detail=3)
        distances, bearings = self.rings(2 * RINGS)[1::2], None
        if anisotropic:
            grid = np.meshgrid(distances, np.arange(0, 180, 180 / SECTORS))
            distances, bearings = map(np.ravel, grid)
        blend = np.zeros((len(cells), len(distances)))
        kernels = weights_at(cells, distances, bearings, bandwidth, "epanechnikov")
        for k, (near, weight) in enumerate(kernels):
            blend[near, k] = weight * cells.weight[near]
        pairs = blend.sum(axis=0)
        if (used := pairs > 0).mean() < 0.25:
            raise InputError(
                f"A bandwidth of {self.pairs.space.describe(bandwidth)} is too small for these "
                "sites: most lags have no pair that close. Use a larger one, or 'auto'."
            )
        blend = blend[:, used] / pairs[used]
        lags = self._lags(cells, anisotropic, False)
        variance = self._fourth_moment(cells.distance, False) @ blend if estimated else None
        return lags._replace(
            gamma=lags.gamma @ blend, weight=pairs[used], variance=variance, blend=blend
        )

    def pairwise(self, anisotropic: bool, estimated: bool) -> Lags:
        """Return the cloud's own entries, for Guan's criterion 5.2, which fits unbinned pairs."""
        return self._lags(self.cloud, anisotropic, estimated)

    def rings(self, count: int = RINGS) -> Array:
        """Edges that are closer near the origin, where a model's shape is decided."""
        return self.reach * np.linspace(0, 1, count + 1) ** 1.5

    def _lags(self, cells: Cloud, anisotropic: bool, estimated: bool) -> Lags:
        variance = self._fourth_moment(cells.distance, True) if estimated else None
        distance = self.pairs.space.chord(cells.distance)  # what a model on the sphere takes
        bearing = cells.bearing if anisotropic else None
        return Lags(distance, cells.gamma, cells.weight, bearing, variance)

    def _fourth_moment(self, distances: Array, centred: bool) -> Array:
        """Estimate E(y^2), or Var(y) if ``centred``, at these ``distances``.

        y is a pair's half squared difference. The estimate is interpolated between rings.
        """
        rings = self.cells(False)
        # Rings are merged until they have pairs enough for a fourth moment.
        merged = (np.cumsum(rings.pairs[::-1])[::-1] // 100).astype(np.int64)
        merged = np.unique(-np.minimum(merged, max(merged[0] - 1, 0)), return_inverse=True)[1]
        rings = rings.pooled(merged, merged[-1] + 1)
        moment = rings.second / rings.weight - centred * rings.gamma**2
        return np.interp(distances, rings.distance, np.maximum(moment, 1e-12 * moment.max()))
