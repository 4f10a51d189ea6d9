"""The posterior of weighted sums of some terms only, such as a slope that leaves out the season."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.disease.latent.gaussian import Gaussian
from gisspatialstats.disease.latent.maps import INTERCEPT_VARIANCE


class Contrasts:
    """Posterior means and variances of linear combinations of chosen terms, at one value of the
    hyperparameters. Terms are chosen by their names.
    """

    def __init__(self, gaussian: Gaussian) -> None:
        self.gaussian, self.model, self.covariance = gaussian, gaussian.model, gaussian.covariance

    def by_area(self, weights: Array, names: Collection[str]) -> tuple[Array, Array]:
        """Return the posterior mean and variance of each area's weighted sums, over the slices, of
        the area effects with these ``names``. ``weights`` is (sums, slices), and both results are
        (sums, areas).

        L is the matrix that takes an area's coefficients to its cells' eta, V the diagonal matrix
        of their variances given the other areas' data, and M the inverse covariance of the area's
        pseudo-data. Let ``a = L' weights``, with zeros for the coefficients of other effects. The
        mean is a times the coefficients' posterior means, and the variance is
        ``a' V a - (L V a)' M (L V a)``.
        """
        gaussian, space = self.gaussian, self.covariance.space
        amounts = space.apply_transpose(weights[:, :, None])
        for effect, rows in self.model.coefficients.items():
            amounts[:, rows] *= effect.name in names
        mean = (amounts * (gaussian.mean.spatial + gaussian.mean.own)).sum(axis=1)
        covariances = amounts * (self.covariance.own + gaussian.map_cavity)
        seen = space.apply(covariances)[0]
        explained = seen * gaussian.areas.solve(self.covariance.precision * seen)
        return mean, (amounts * covariances).sum(axis=1) - explained.sum(axis=1)

    def overall(self, weights: Array, names: Collection[str], times: Array) -> tuple[Array, Array]:
        """Return the mean and variance of weighted sums of the named common effects at any
        ``times``. ``weights`` is (sums, groups x times).

        This is Gaussian process regression on each slice's mean pseudo-data y, whose covariance is
        C. If a sum has the prior variance v and the covariances k with y, its mean is
        ``k' inverse(C) y`` and its variance ``v - k' inverse(C) k``. The mean of the area effects
        is left in y, so the sums describe the whole map.
        """
        model, values, count = self.model, self.covariance.values, len(times)
        both = np.concatenate([times, model.times])
        terms = (term.covariance(both, values) for term in model.common if term.name in names)
        is_new = np.tile(np.arange(len(both)) < count, len(model.loading))
        joint = weights @ sum(terms, np.zeros((len(is_new),) * 2))[is_new]
        data, inverse = self._overall_data
        cross = joint[:, ~is_new]
        variance = (joint[:, is_new] * weights).sum(axis=1) - (cross @ inverse * cross).sum(axis=1)
        return cross @ inverse @ data, variance

    def map_coefficients(self, name: str) -> tuple[Array, Array]:
        """Return the means and variances of the coefficients of the named regression within the
        first area effect, such as the slope on density. They are empty if there is no such term.
        """
        (rows, maps), mean, start = self.covariance.maps[0], self.gaussian.mean, 0
        beta = maps.split(mean.spatial[:, rows], mean.spatial_score[:, rows])[1][0, 0]
        for term in self.model.effects[0].regressions:
            if term.name == name:
                own = slice(start, start + len(term.columns))
                return beta[own], (maps.root[0] ** 2).sum(axis=0)[own]
            start += len(term.columns)
        return np.zeros(0), np.zeros(0)

    @cached_property
    def area_shares(self) -> Array:
        """Each area's share of its group's total precision of pseudo-data, as (groups, areas)."""
        groups = len(self.model.loading)
        totals = self.covariance.precision.reshape(groups, -1, self.model.shape[1]).sum(axis=1)
        return (totals + 1e-12) / (totals + 1e-12).sum(axis=1, keepdims=True)

    @cached_property
    def _overall_data(self) -> tuple[Array, Array]:
        """Each slice's mean pseudo-data y, as (slices,), and the inverse of their covariance.

        y is the mean of the slice's eta, weighted by `area_shares`, plus its total score over its
        total precision p. The covariance is the prior one of the common effects and the intercept,
        plus ``diag(1 / p)``.
        """
        gaussian, total = self.gaussian, self.covariance.precision.sum(axis=1) + 1e-9
        shares = np.repeat(self.area_shares, len(self.model.times), axis=0)
        data = (shares * gaussian.eta).sum(axis=1) + gaussian.score.sum(axis=1) / total
        # Scaling by sqrt(p) keeps the inverse accurate where a slice has no data, as in a forecast.
        root = np.sqrt(total)
        scaled = root[:, None] * (self.covariance.common_prior + INTERCEPT_VARIANCE) * root
        return data, root[:, None] * np.linalg.inv(scaled + np.eye(len(root))) * root
