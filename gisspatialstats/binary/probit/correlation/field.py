"""The posterior of the latent field, by expectation propagation (Minka 2001).

A trial is positive when ``mean + u + e > 0``. Its location's random effect ``u`` adds the spatial
field and the site effect, and has variance ``c``; the trial's own ``e`` has the other ``1 - c``.
Each location's binomial likelihood is replaced by that of a Gaussian pseudo-observation,

    z ~ N(u, noise).

A location's cavity distribution is that of its ``u`` given all the other pseudo-observations. Its
``z`` and ``noise`` are chosen so that the Gaussian and the binomial likelihood, each multiplied by
the cavity distribution, give ``u`` the same mean and variance. The ``z`` are then kriged like any
noisy measurements (Rasmussen and Williams 2006, Chapter 3).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from gisspatialstats.binary.counts import BinomialCounts
from gisspatialstats.binary.mean.fit import MeanFit
from gisspatialstats.binary.mean.likelihood import site_information, site_terms
from gisspatialstats.binary.pairing import halves
from gisspatialstats.binary.probit.correlation.latent import Matern, site_share
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.threads import over_chunks

# Kriging works in tiles of nearby targets. A tile uses the `_NEAREST` locations to each of its
# targets, and is halved until it is within the other two limits. Set by judgement; the tests
# compare the result with an exact posterior, and with kriging from all the locations.
_NEAREST, _MOST_MEMBERS, _MOST_TARGETS = 48, 300, 2048
_MAX_SWEEPS, _DAMPING = 30, 0.8
_TOLERANCE = 0.02  # change in any location's effect over one sweep, in its standard deviations
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)

TileRows = tuple[Array, Array]  # the indices of a tile's targets, and of the locations that it uses


class PseudoData(NamedTuple):
    """Each location's pseudo-observation of its effect, and the variance of its error."""

    value: Array
    noise: Array


@dataclass(frozen=True)
class LatentField:
    """The approximate posterior of one subject's random effects u."""

    latent: Matern
    parameters: Array
    tree: cKDTree  # of the locations
    site_share: float
    pseudo: PseudoData
    # (locations, p): of the mean in its coefficients, averaged over each location's counts
    jacobian: Array

    def variance(self, coords: Array) -> Array:
        """The prior variance c of the effect at each of these places."""
        return self.latent.share(self.parameters, coords) + self.site_share

    def predict(self, coords: Array) -> tuple[Array, Array, Array]:
        """Krige the effect at m places: its (m,) means and variances, and the kriged Jacobian.

        With J the class's ``jacobian``, an error d in the mean's coefficients changes the
        pseudo-observations by -J d, and so the kriged effects by minus the (m, p) kriged Jacobian
        times d. Near the data, that partly cancels the error of the mean.
        """
        effect, variance = np.empty(len(coords)), self.variance(coords)
        slope = np.empty((len(coords), self.jacobian.shape[1]))
        gap, nearest = self.tree.query(coords)
        rounding = min(1e-9 * np.abs(self.tree.data).max(), 1e-7 * np.ptp(self.tree.data))
        for rows, members in tiles(coords, self.tree):
            cross = self.latent.covariance(self.parameters, coords[rows], self.tree.data[members])
            same = np.flatnonzero(gap[rows] <= rounding)  # at a surveyed location, up to rounding
            cross[same, np.searchsorted(members, nearest[rows[same]])] += self.site_share
            weights = np.linalg.solve(self._covariance(members), cross.T).T
            effect[rows] = weights @ self.pseudo.value[members]
            slope[rows] = weights @ self.jacobian[members]
            variance[rows] -= np.einsum("ij,ij->i", weights, cross)
        return effect, np.maximum(variance, 0), slope

    def cavities(self, tiling: list[TileRows]) -> Array:
        """The (2, locations) means and variances of the cavity distributions.

        They come from leave-one-out kriging within each tile. With P the inverse covariance of the
        pseudo-observations z, the mean is z_i - (P z)_i / P_ii and the variance 1 / P_ii - noise_i.
        """
        out = np.empty((2, self.tree.n))

        def fill(start: int, stop: int) -> None:
            for rows, members in tiling[start:stop]:
                value, noise = (part[rows] for part in self.pseudo)
                own = np.searchsorted(members, rows)
                unit = np.eye(len(members))[:, own]
                precision = np.linalg.solve(self._covariance(members), unit).T  # its own rows
                variance = 1 / precision[np.arange(len(own)), own]
                out[0, rows] = value - variance * (precision @ self.pseudo.value[members])
                out[1, rows] = np.maximum(variance - noise, 1e-9)

        over_chunks(fill, len(tiling), smallest=2)
        return out

    def _covariance(self, members: Array) -> Array:
        """The covariance matrix of these locations' pseudo-observations."""
        coords = self.tree.data[members]
        spatial = self.latent.covariance(self.parameters, coords, coords)
        return spatial + np.diag(self.site_share + self.pseudo.noise[members])


def expectation_propagation(
    fit: MeanFit, tree: cKDTree, latent: Matern, parameters: Array, start: PseudoData | None = None
) -> LatentField:
    """Run expectation propagation for one subject, at its present mean and these parameters.

    All the pseudo-observations are updated in parallel, from ``start`` if given, until the effects'
    posterior means converge. Each update is damped, in the natural parameters z / noise and 1 /
    noise.

    ``tree`` indexes the subject's distinct locations, and ``parameters`` are those of the
    ``latent`` correlation. After `_MAX_SWEEPS` the last state is returned, converged or not.
    """
    counts = fit.counts
    information = counts.trials * np.maximum(site_information(fit.mean), 1e-12)
    jacobian = counts.by_location(information[:, None] * fit.jacobian)
    jacobian /= counts.by_location(information)[:, None]
    site = site_share(parameters) * counts.is_repeated
    prior = np.maximum(latent.share(parameters, tree.data) + site, 1e-9)
    trial_sd = np.sqrt(np.maximum(1 - prior, 1e-4))
    pseudo = start or _match_moments(counts, fit.mean, trial_sd, np.zeros(tree.n), prior)[0]
    tiling, before = list(tiles(tree.data, tree)), np.full(tree.n, np.inf)
    for _ in range(_MAX_SWEEPS):
        field = LatentField(latent, parameters, tree, site, pseudo, jacobian)
        new, effect, variance = _match_moments(counts, fit.mean, trial_sd, *field.cavities(tiling))
        if (np.abs(effect - before) < _TOLERANCE * np.sqrt(variance)).all():
            break
        kept, taken = (1 - _DAMPING) / pseudo.noise, _DAMPING / new.noise
        value = (kept * pseudo.value + taken * new.value) / (kept + taken)
        pseudo, before = PseudoData(value, 1 / (kept + taken)), effect
    return field


def tiles(coords: Array, tree: cKDTree) -> Iterator[TileRows]:
    """Split the targets at ``coords`` into compact tiles, each with the locations to krige from.

    A tile uses the nearest locations to each of its targets or, on a small map, every location.

    ``tree`` indexes the surveyed locations. Each tile is given as the indices of its targets in
    ``coords``, and the sorted indices of its locations in the tree.
    """
    nearest = tree.query(coords, _NEAREST)[1] if tree.n > _MOST_MEMBERS else None

    def split(rows: Array) -> Iterator[TileRows]:
        if len(rows) <= _MOST_TARGETS:
            members = np.arange(tree.n) if nearest is None else np.unique(nearest[rows])
            if len(members) <= _MOST_MEMBERS:
                yield rows, members
                return
        for half in halves(coords, rows):
            yield from split(half)

    return split(np.arange(len(coords)))


def _match_moments(
    counts: BinomialCounts, mean: Array, trial_sd: Array, centre: Array, variance: Array
) -> tuple[PseudoData, Array, Array]:
    """The step of expectation propagation that fits each pseudo-observation to its location.

    A location's tilted distribution is its cavity distribution N(centre, variance) times the
    binomial likelihood with probability cdf((mean + u) / trial_sd). Its moments come from
    Gauss-Hermite quadrature about its mode. Dividing the normal with those moments by the cavity
    distribution gives the pseudo-observation.

    ``mean`` has an entry for each count. ``centre``, ``variance`` and ``trial_sd``, which is
    ``sqrt(1 - c)``, have one for each location. Returns the pseudo-observations, and the means and
    variances of the tilted distributions.
    """

    def log_posterior(effect: Array) -> tuple[Array, Array, Array]:
        """Each location's log tilted density, with its first and minus its second derivative."""
        shifted = (mean + effect[counts.location]) / trial_sd[counts.location]
        terms = site_terms(counts.positives, counts.trials, shifted)
        value, score, curvature = map(counts.by_location, terms)
        prior_slope = (effect - centre) / variance
        value = value - prior_slope * (effect - centre) / 2
        return value, score / trial_sd - prior_slope, curvature / trial_sd**2 + 1 / variance

    mode = centre.copy()
    for _ in range(50):
        peak, score, curvature = log_posterior(mode)
        if (score**2 < 1e-4 * curvature).all():
            break
        mode += np.clip(score / curvature, -1, 1)
    steps = np.outer(_NODES, curvature**-0.5)
    mass = np.array([log_posterior(mode + step)[0] - peak for step in steps])
    mass = _WEIGHTS[:, None] * np.exp(mass + _NODES[:, None] ** 2 / 2)
    shift = np.average(steps, 0, mass)
    tilted_variance = np.average((steps - shift) ** 2, 0, mass)
    noise = 1 / np.maximum(1 / tilted_variance - 1 / variance, 1e-4)
    value = centre + (mode + shift - centre) * (1 + noise / variance)
    return PseudoData(value, noise), mode + shift, tilted_variance
