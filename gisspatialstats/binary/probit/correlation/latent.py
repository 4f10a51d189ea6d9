"""The correlation of the latent Gaussian field: Matern, or a mixture of Materns.

The latent variance of a trial is one. It is the sum of a spatial ``share`` (the paper's psi), a
site share that the trials at one location have in common, and the trial's own noise. Two locations
have the latent correlation ``share * Omega``, where Omega is the Matern correlation or the mixture.
The parameters are unbounded:

    parameters[0] = logit(share)
    parameters[1] = log(range / typical range)
    parameters[2] = logit(site share / (1 - share))

Binary data often cannot tell the share from the range, and says nothing of either when there is no
correlation. A slight ridge keeps these parameters finite. The share is also an extrapolation to
distance zero, whose estimate is skewed upwards and often reaches one; `nugget_penalty` offsets
that.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from scipy.special import expit

from gisspatialstats.binary.mean.model import Term
from gisspatialstats.binary.mean.splines import FEWEST_VALUES, Spline, farthest_points
from gisspatialstats.binary.newton import Quadratic
from gisspatialstats.binary.pairing import PairList, even_sample
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.memory import require
from gisspatialstats.covariance.models import CovarianceModel, unit_correlation

SHARE_RIDGE, RANGE_RIDGE = 0.02, 0.25  # prior standard deviations of 7 and 2, set by judgement
NUGGET_WEIGHT = 1 / 3  # about cancels the skew on the designs of the paper's Table 5

# A function of the k parameters, which returns m values and their (k, m) gradient.
Quantity = Callable[[Array], tuple[Array, Array]]
Limits = Callable[[Quantity], Array]  # gives a quantity's (2, m) lower and upper confidence limits


def nugget_penalty(parameters: Array) -> Quadratic:
    """The expansion of `NUGGET_WEIGHT` * log(1 - share), which is added to the log-likelihood."""
    share, first = expit(parameters[0]), NUGGET_WEIGHT * np.eye(len(parameters))[0]
    value = -NUGGET_WEIGHT * np.logaddexp(0, parameters[0])
    return Quadratic(value, -share * first, np.diag(share * (1 - share) * first))


def site_share(parameters: Array) -> float:
    """The site effect's share of the latent variance."""
    return float(expit(-parameters[0]) * expit(parameters[2]))


def site_share_with_gradient(parameters: Array) -> tuple[Array, Array]:
    """`site_share` as a `Quantity`."""
    value, slopes = np.array([site_share(parameters)]), np.zeros((len(parameters), 1))
    slopes[0], slopes[2] = -expit(parameters[0]), expit(-parameters[2])
    return value, value * slopes


class Matern:
    """The stationary correlation of eq. 2.5, with a share, a practical range and a site effect."""

    smooths: Sequence[Term] = ()

    def __init__(self, smoothness: float, typical_range: float) -> None:
        self.smoothness, self.typical_range = smoothness, typical_range
        self.ridge = np.array([SHARE_RIDGE, RANGE_RIDGE, SHARE_RIDGE])
        self._scale = CovarianceModel("matern", range=typical_range, smoothness=smoothness).scale

    def ranges(self, parameters: Array) -> Array:
        """The practical range of each component."""
        return self.typical_range * np.exp(parameters[1:2])

    def share(self, parameters: Array, coords: Array) -> Array:
        """The spatial part of the latent variance at each of these places."""
        return np.full(len(coords), expit(parameters[0]))

    def between(self, parameters: Array, coords: Array, pairs: PairList) -> tuple[Array, Array]:
        """The latent correlation of each pair of trials, and its (parameters, pairs) gradient.

        A pair at distance zero also shares the site effect.
        """
        value, gradient = self._spatial(parameters, coords, pairs)
        together, (site, slopes) = pairs.distance == 0, site_share_with_gradient(parameters)
        value[together] += site
        gradient[:, together] += slopes
        return value, gradient

    def covariance(self, parameters: Array, these: Array, those: Array) -> Array:
        """The matrix of the spatial field's covariances between two sets of places."""
        return expit(parameters[0]) * self.matern(cdist(these, those), parameters[1])

    def at_midpoints(
        self, parameters: Array, coords: Array, pairs: PairList
    ) -> tuple[Array, Array]:
        """The spatial correlation of pairs that are described by a midpoint and a distance.

        Both indices of a pair point to its midpoint in ``coords``. Returns the same as `between`,
        without the site effect.
        """
        return self._spatial(parameters, coords, pairs)

    def matern(self, distance: Array, log_range: Array | float) -> Array:
        """The Matern correlation at the practical range ``typical_range * exp(log_range)``."""
        scaled = distance / (self._scale * np.exp(log_range))
        return unit_correlation("matern", scaled, self.smoothness)

    def _spatial(self, parameters: Array, coords: Array, pairs: PairList) -> tuple[Array, Array]:
        """``share * Omega`` for each pair, and its (parameters, pairs) gradient."""
        share = expit(parameters[0])
        value, slope = self._with_slope(pairs.distance, parameters[1])
        # The last row is zero, because the spatial part does not depend on the site share.
        return share * value, np.array([share * (1 - share) * value, share * slope, 0 * value])

    def _with_slope(self, distance: Array, log_range: float) -> tuple[Array, Array]:
        """The Matern correlation, and its derivative in the logarithm of the range."""
        order, scaled = self.smoothness, distance / (self._scale * np.exp(log_range))
        value = unit_correlation("matern", scaled, order)
        # Both forms follow from the Bessel recurrence. Moving the order by one keeps a half-integer
        # order half-integer, for which the correlation has a quick closed form.
        if order > 1.25:
            rougher = unit_correlation("matern", scaled, order - 1)
            return value, scaled**2 * rougher / (2 * order - 2)
        return value, 2 * order * (unit_correlation("matern", scaled, order + 1) - value)


class Mixture(Matern):
    """The nonstationary mixture (eq. 3.3) of Apanasovich (2004), without its stray factor 1/S.

    Each centre s has a Matern correlation M_s with its own range, and for two sites i and j

        Omega_ij = sum over s of w_s(i) w_s(j) M_s(distance).

    The weight w_s is a Gaussian kernel of the distance from the centre, scaled so that the sum of
    w_s^2 is at most one anywhere. White noise makes each site's variance up to one.

    The first three parameters are those of `Matern`, with the mean of the log ranges as the second.
    The fourth is the log of the kernel's relative bandwidth. The rest are penalised departures of
    the centres' log ranges from their mean. These are free at each centre, or are a spline in
    ``levels``, the average of ``covariate`` around each centre.
    """

    def __init__(
        self,
        smoothness: float,
        typical_range: float,
        coords: Array,
        count: int,
        covariate: Array | None = None,
    ) -> None:
        """Place up to ``count`` centres among the sites at ``coords``, and set the penalties.

        ``covariate`` has a value for each site, if the range is to follow one.
        """
        super().__init__(smoothness, typical_range)
        self.centres = farthest_points(coords, count)
        tree = cKDTree(self.centres)
        self.spacing = float(np.median(tree.query(self.centres, [2])[0]))
        self._sites = np.r_[self.centres, even_sample(coords, 5000)]
        self.levels: Array | None = None
        if covariate is None:
            # Orthogonal contrasts among the centres, so that the departures sum to zero.
            self._departures = np.linalg.svd(np.ones((1, len(self.centres))))[2][1:].T
            self._departures *= np.sqrt(len(self.centres))
            roughness = np.ones(len(self.centres) - 1)
        else:
            self.levels = self._average(covariate, coords)
            spline = Spline(self.levels, knots=3)
            self._departures, roughness = spline(self.levels), spline.roughness
        ridge = np.full(len(roughness), 4.0)
        self.smooths = [Term("range", slice(4, None), roughness, ridge, covariate is None)]
        self.ridge = np.r_[self.ridge, 8.0, ridge]

    def log_range_rows(self) -> Array:
        """The matrix from the parameters to each centre's log range."""
        return np.c_[np.tile([0.0, 1.0, 0.0, 0.0], (len(self.centres), 1)), self._departures]

    def ranges(self, parameters: Array) -> Array:
        return self.typical_range * np.exp(self.log_range_rows() @ parameters)

    def bandwidth(self, parameters: Array) -> float:
        """The standard deviation of the Gaussian kernel that weights the centres."""
        return float(0.7 * self.spacing * np.exp(parameters[3]))

    def share(self, parameters: Array, coords: Array) -> Array:
        return expit(parameters[0]) * (self.weights(parameters, coords)[0] ** 2).sum(axis=0)

    def local_range(self, parameters: Array, coords: Array) -> Array:
        """The geometric mean of the ranges, under their weights at each of these places."""
        squares = self.weights(parameters, coords)[0] ** 2 + 1e-300
        return np.exp(np.log(self.ranges(parameters)) @ squares / squares.sum(axis=0))

    def weights(self, parameters: Array, coords: Array) -> tuple[Array, Array]:
        """The (centres, sites) weights w_s, and the derivative of log w_s in the log bandwidth."""
        width = self.bandwidth(parameters) ** 2
        known = cdist(self.centres, self._sites, "sqeuclidean") / width
        # The paper scales by the largest sum of squared kernels on the map, which has no
        # derivative. The 200-norm of those sums, over a sample of sites, takes its place.
        squares = np.exp(-known)
        totals = squares.sum(axis=0)
        powers = (totals / totals.max()) ** 200
        peak = totals.max() * powers.sum() ** (1 / 200)
        peak_slope = powers @ ((squares * known).sum(axis=0) / (totals + 1e-300)) / powers.sum()
        scaled = cdist(self.centres, coords, "sqeuclidean") / width
        return np.exp(-scaled / 2) / np.sqrt(peak), scaled - peak_slope

    def covariance(self, parameters: Array, these: Array, those: Array) -> Array:
        distance, log_ranges = cdist(these, those), self.log_range_rows() @ parameters
        weights = (self.weights(parameters, places)[0] for places in (these, those))
        return expit(parameters[0]) * sum(
            np.outer(here, there) * self.matern(distance, log_range)
            for here, there, log_range in zip(*weights, log_ranges)
        )

    def _spatial(self, parameters: Array, coords: Array, pairs: PairList) -> tuple[Array, Array]:
        """``share * Omega`` for each pair, and its (parameters, pairs) gradient.

        The pairs' indices are rows of ``coords``. Omega is the class's sum over the centres.
        """
        share, rows = expit(parameters[0]), self.log_range_rows()
        require(32 * len(rows) * len(pairs.first), "This mixture", "Use fewer centres.")
        total, by_bandwidth = np.zeros((2, len(pairs.first)))
        by_range = np.empty((len(rows), len(total)))
        for k, (weight, slope) in enumerate(zip(*self.weights(parameters, coords))):
            both = share * weight[pairs.first] * weight[pairs.second]
            value, by_range[k] = self._with_slope(pairs.distance, rows[k] @ parameters)
            by_range[k] *= both
            total += both * value
            by_bandwidth += both * value * (slope[pairs.first] + slope[pairs.second])
        gradient = rows.T @ by_range
        gradient[0], gradient[3] = (1 - share) * total, by_bandwidth
        return total, gradient

    def at_midpoints(
        self, parameters: Array, coords: Array, pairs: PairList
    ) -> tuple[Array, Array]:
        """As `Matern.at_midpoints`, with the weights moved from the midpoint to the two ends."""
        value, gradient = self._spatial(parameters, coords, pairs)
        # The Gaussian weights at the two ends multiply to exp(-apart) times those at the midpoint.
        apart = (pairs.distance / (2 * self.bandwidth(parameters))) ** 2
        gradient[3] += 2 * apart * value
        return value * np.exp(-apart), gradient * np.exp(-apart)

    def _average(self, covariate: Array, coords: Array) -> Array:
        """A Gaussian-weighted mean of the covariate around each centre.

        The kernel's standard deviation is 0.35 times the spacing of the centres. Raises an error if
        the means take too few distinct values for a spline.
        """
        squared = cdist(self.centres, coords, "sqeuclidean")
        weights = np.exp(-squared / (2 * (0.35 * self.spacing) ** 2))
        levels = weights @ covariate / weights.sum(axis=1)
        spread = np.ptp(levels)
        if spread <= 1e-9 * np.abs(levels).max() or (
            len(np.unique((levels / spread).round(6))) < FEWEST_VALUES
        ):
            raise InputError(
                f"range_by must take at least {FEWEST_VALUES} distinct values at the centres of "
                "the mixture. Use more centres, or a covariate that varies more over the map."
            )
        return levels
