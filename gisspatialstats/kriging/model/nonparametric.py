"""The nonparametric covariance to krige with: a spectral mixture, fitted to the kriged values."""

from dataclasses import replace

import numpy as np

from gisspatialstats.core.notes import muted
from gisspatialstats.covariance.directional.estimate import spans_plane
from gisspatialstats.covariance.directional.fit import MixtureData, fit_mixture
from gisspatialstats.covariance.estimator.observations import FEWEST_SITES, variable_at
from gisspatialstats.covariance.kernel.estimate import estimate_isotropic
from gisspatialstats.covariance.kernel.result import CovarianceResult
from gisspatialstats.covariance.mixture import SpectralMixture
from gisspatialstats.geo.sites import Sites
from gisspatialstats.kriging.system.places import Places
from gisspatialstats.kriging.system.predictor import CHECKED_FROM, Predictor


def fit_nonparametric(sites: Sites, places: Places, directional: bool | None) -> CovarianceResult:
    """Fit a spectral mixture to the kriged values, and return it as a covariance estimate.

    The isotropic kernel estimate is one part of the mixture, which lets it show hole effects. With
    ``directional`` None, the fits with and without anisotropy are averaged by their posterior
    probabilities.
    """
    residuals = replace(sites, values=places.residuals(places.observed))
    with muted():  # its remarks are about a curve that is only a part of the model
        estimate = estimate_isotropic(variable_at(residuals, by_site=True, merge_fixes=False))
    plane = sites.space.to_plane(places.points[:, : sites.coords.shape[1]])
    has_directions = directional is not False and places.dim == 2 and spans_plane(plane)
    sample = MixtureData(
        places.points, plane if has_directions else None, places.columns, places.sphere
    )
    mixture = fit_mixture(sample, estimate._spectrum, bool(directional)).mixture
    mixture = replace(mixture, nugget=mixture.nugget + _between_visits(places))
    covariance = mixture(sites.space.chord(estimate.table["distance"].to_numpy()))
    table = estimate.table.assign(covariance=covariance, correlation=covariance / mixture.variance)
    return replace(
        estimate, table=table, sill=mixture.sill, nugget=mixture.nugget, _mixture=mixture
    )


def unresolved_nugget(places: Places, given: SpectralMixture) -> float:
    """Return the variance that a ``given`` isotropic kernel estimate misses between the sites.

    Its nugget is extrapolated from the closest pairs, and on a lattice often comes out as zero. The
    result is the mean kriging variance midway between neighbouring sites under a fitted mixture,
    less that under the given estimate, and at least zero.
    """
    if len(given.components) or len(places) < max(FEWEST_SITES, places.columns.shape[1] + 2):
        return 0.0
    if places.residuals(places.columns).std() <= 1e-9 * places.columns[:, 0].std():
        return 0.0
    sample = MixtureData(places.points, None, places.columns, places.sphere)
    fitted, own = fit_mixture(sample, None, False).mixture, places.sample(100)
    pairs = np.array(
        [np.repeat(own, 6), places.tree.query(places.points[own], 7)[1][:, 1:].ravel()]
    )
    midway = places.points[pairs].mean(axis=0), places.columns[pairs, 1:].mean(axis=0)
    wanted, found = (
        Predictor(places, model, CHECKED_FROM, one_drift=True).predict(*midway)[1].mean()
        for model in (fitted, given)
    )
    return max(float(wanted - found), 0.0)


def _between_visits(places: Places) -> float:
    """The variance of the sites about their places' means."""
    return float(np.mean((places.observed[:, 0] - places.columns[places.of_site, 0]) ** 2))
