"""What is kept of a spatial probit's fit: enough to describe it, and to predict from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

from gisspatialstats.binary.counts import BinomialCounts
from gisspatialstats.binary.covariates import by_name
from gisspatialstats.binary.mean.model import (
    INDEX,
    ProbitMean,
    Regressors,
    interval,
    standard_errors,
)
from gisspatialstats.binary.mean.smoothing import PenaltySearch
from gisspatialstats.binary.pairing import PairList
from gisspatialstats.binary.probit.correlation.field import LatentField
from gisspatialstats.binary.probit.correlation.latent import (
    Limits,
    Matern,
    Mixture,
    Quantity,
    site_share_with_gradient,
)
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import counted, warn
from gisspatialstats.core.threads import over_chunks
from gisspatialstats.core.types import Column, Columns
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.table.columns import Covariates

_CURVE_POINTS = 101
_CURVE = ["term", "value", "effect", "lower", "upper"]
_INTERVAL = ["estimate", "lower", "upper"]


def read_regressors(
    sites: Sites, columns: Sequence[Columns | None], like: Sequence[Covariates | None] = (None,) * 3
) -> tuple[Regressors, list[Covariates]]:
    """Code the linear, smooth and index covariates, ``like`` an earlier fit's if given."""
    coded = [sites.covariates(role, earlier) for role, earlier in zip(columns, like)]
    return Regressors(sites.space.to_plane(sites.coords), *map(by_name, coded)), coded


@dataclass(frozen=True)
class FittedMean:
    """One subject's fitted mean.

    ``codings`` records how the linear, smooth and index covariates were coded. ``covariances``
    holds one or two estimates of the coefficients' covariance, and a standard error is the largest
    that they give. ``freedom`` is each coefficient's effective degrees of freedom. With a
    ``field``, predictions also use the outcomes nearby.
    """

    sites: Sites
    counts: BinomialCounts
    codings: Sequence[Covariates]
    model: ProbitMean
    coefficients: Array
    covariances: Sequence[Array]
    freedom: Array
    smoothing_parameters: Array
    searches: Mapping[int, PenaltySearch]
    level: float
    field: LatentField | None

    @property
    def columns(self) -> list[str]:
        """The names of the covariates that prediction needs."""
        return [name for coding in self.codings for name in coding.levels]

    def at(
        self, regressors: Regressors, coords: Array, threshold: float | None
    ) -> dict[str, Array]:
        """The result's columns at these sites, by name.

        ``probability`` is cdf(mean), and ``lower`` and ``upper`` are the cdf of the mean's normal
        limits. A smooth of location adds its value and standard error on the probit scale. With a
        ``field`` and a ``threshold``, the columns of `_prevalence` follow; only they use
        ``coords``, the sites' coordinates in the space of the correlation.
        """
        surface = next((t.columns for t in self.model.smooths if t.is_surface), None)

        def part(start: int, stop: int) -> dict[str, Array]:
            rows = slice(start, stop)
            mean, jacobian = self.model.design(regressors.take(rows))(self.coefficients)
            lower, upper = interval(mean, standard_errors(jacobian, self.covariances), self.level)
            found = {"probability": ndtr(mean), "lower": ndtr(lower), "upper": ndtr(upper)}
            if surface:
                effect = self._effect(jacobian[:, surface], surface)
                found["location_effect"], found["location_se"] = effect
            if self.field and threshold:
                found |= self._prevalence(self.field, coords[rows], mean, jacobian, threshold)
            return found

        parts = over_chunks(part, len(coords), smallest=16_384, most=1024)
        return {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}

    def predict(
        self, sites: Sites, columns: Mapping[str, Column], threshold: float | None
    ) -> dict[str, Array]:
        """Predict at new sites as `at` does, and warn of any extrapolation.

        ``columns`` gives, for each covariate's name, its column among the new sites or its values.
        """
        roles = [{name: columns[name] for name in c.levels} or None for c in self.codings]
        regressors, _ = read_regressors(sites, roles, self.codings)
        for name, spline in self.model.splines.items():
            values = regressors.smooth[name]
            if beyond := int(((values < spline.low) | (values > spline.high)).sum()):
                warn(
                    f"{name!r} is beyond the fitted values at {counted(beyond, 'new site')}, "
                    "where its smooth goes on as a straight line."
                )
        is_map = self.model.surface and self.sites.space.dim == 2
        if is_map and self.sites.is_far_from(regressors.plane):
            warn(
                "The new sites are far outside the data, where the smooth of location means "
                "little. Check their coordinates and CRS."
            )
        return self.at(regressors, sites.coords, threshold)

    def describe(self) -> pd.DataFrame:
        """The table of the intercept, the linear terms and the index weights."""
        return self.model.describe(self.coefficients, self.covariances, self.level)

    def curves(self) -> pd.DataFrame:
        """Each smooth of one variable, centred on the data, with its pointwise band.

        Each has `_CURVE_POINTS` rows, evenly spaced over the variable's range: the ``term``, the
        variable's ``value``, and the ``effect`` with its limits on the probit scale.
        """
        model, frames = self.model, []
        links = model.splines | ({INDEX: model.index.link} if model.index else {})
        for term in (term for term in model.smooths if not term.is_surface):
            spline = links[term.name]
            values = np.linspace(spline.low, spline.high, _CURVE_POINTS)
            effect, error = self._effect(spline(values), term.columns)
            if model.index and term.name == INDEX:
                values = model.index.in_user_units(values, self.coefficients)
            cells = term.name, values, effect, *interval(effect, error, self.level)
            frames.append(pd.DataFrame(dict(zip(_CURVE, cells))).sort_values("value"))
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=_CURVE)

    def smoothing(self) -> pd.DataFrame:
        """Each smooth's penalty per trial, and its effective degrees of freedom."""
        rows = [
            (term.name, kappa / self.counts.total, self.freedom[term.columns].sum())
            for term, kappa in zip(self.model.smooths, self.smoothing_parameters)
        ]
        return pd.DataFrame(rows, columns=["term", "penalty", "freedom"])

    def _prevalence(
        self, field: LatentField, coords: Array, mean: Array, jacobian: Array, threshold: float
    ) -> dict[str, Array]:
        """The posterior of the prevalence cdf((mean + u) / sqrt(1 - c)), as the result's columns.

        The random effect u has the prior variance c. Given the outcomes, mean + u is about normal.
        Its variance adds the kriging variance to that of the estimated mean, because a kriging
        error is uncorrelated with the data.

        ``mean`` and ``jacobian`` are the fitted mean and its derivatives at the places ``coords``.
        The columns are the prevalence's posterior mean, its credible limits, and the posterior
        probability that it exceeds the ``threshold``.
        """
        effect, variance, slope = field.predict(coords)
        error = np.sqrt(variance + standard_errors(jacobian - slope, self.covariances) ** 2)
        centre, trial_sd = mean + effect, np.sqrt(np.maximum(1 - field.variance(coords), 1e-4))
        lower, upper = ndtr(interval(centre, error, self.level) / trial_sd)
        return {
            "prevalence": ndtr(centre / np.hypot(trial_sd, error)),
            "prevalence_lower": lower,
            "prevalence_upper": upper,
            "exceedance": ndtr((centre - trial_sd * ndtri(threshold)) / error),
        }

    def _effect(self, columns: Array, term: slice) -> list[Array]:
        """One term's value and standard error, given its basis and its coefficients' slice."""
        blocks = [covariance[term, term] for covariance in self.covariances]
        return [columns @ self.coefficients[term], standard_errors(columns, blocks)]


@dataclass(frozen=True)
class FittedCorrelation:
    """The latent correlation, at straight-line distances between coordinates."""

    latent: Matern
    parameters: Array
    limits: Limits
    has_site_effect: bool
    sample: Array  # sites over which a nonstationary correlation is averaged
    spacing: float  # from a typical site to its nearest neighbour
    longest_plotted: float  # the longest distance in ``observed``
    observed: Array  # the empirical correlogram of `Estimator.correlogram`
    search: PenaltySearch | None  # for the smoothing parameter of a mixture's ranges

    def curve(
        self, distances: Array, parameters: Array, coords: Array | None = None
    ) -> tuple[Array, Array]:
        """The spatial correlation at each distance, and its (parameters, distances) gradient.

        A mixture is averaged over pairs whose midpoints are at ``coords``, by default all over the
        map.

        The correlation is the latent one, without the site effect, at the given ``parameters``.
        """
        coords = self.sample if coords is None else coords
        value, gradient = np.zeros(len(distances)), np.zeros((len(parameters), len(distances)))
        step = max(1, 100_000 // len(coords))
        for rows in (slice(k, k + step) for k in range(0, len(distances), step)):
            site, distance = map(np.ravel, np.meshgrid(np.arange(len(coords)), distances[rows]))
            local, slope = self.latent.at_midpoints(
                parameters, coords, PairList(site, site, distance)
            )
            value[rows] = local.reshape(-1, len(coords)).mean(axis=1)
            gradient[:, rows] = slope.reshape(len(slope), -1, len(coords)).mean(axis=2)
        return value, gradient

    def band(self) -> pd.DataFrame:
        """The fitted correlation with its limits, at 150 distances from zero, for plotting."""
        longest = 1.2 * self.latent.ranges(self.parameters).max()
        distance = np.linspace(
            0, np.clip(longest, 1.1 * self.longest_plotted, 3 * self.longest_plotted), 150
        )
        band = self._fractions(partial(self.curve, distance))
        return pd.DataFrame(band, columns=_INTERVAL).assign(distance=distance)

    def describe(self, space: Space) -> pd.DataFrame:
        """Tabulate the latent correlation's parameters, each with its estimate and limits.

        The rows are:

        - ``share``: the spatial field's fraction of a trial's latent variance; for a mixture, about
          the highest on the map.
        - ``range``: the practical range, as a ground distance in this ``space``; for a mixture, the
          geometric mean over its centres.
        - ``neighbour correlation``: the latent correlation of two sites that are ``spacing`` apart.
        - ``site share``, if any location has several trials: the fraction of the latent variance
          that the trials at one location share with each other alone.
        """
        # The first two parameters are logit(share) and log(range / typical range).
        rows = np.eye(2, len(self.parameters))
        share, log_range = self._interval(lambda at: (rows @ at, rows.T)).T
        (neighbours,) = self._fractions(partial(self.curve, np.array([self.spacing])))
        found = {
            "share": expit(share).round(12),
            "range": space.arc(self.latent.typical_range * np.exp(log_range)),
            "neighbour correlation": neighbours,
        }
        if self.has_site_effect:
            (found["site share"],) = self._fractions(site_share_with_gradient)
        return pd.DataFrame(found, index=_INTERVAL).T.rename_axis("parameter")

    def centres(self, space: Space) -> pd.DataFrame | None:
        """The coordinates of a mixture's centres, each with its practical range and limits.

        The column ``range_by`` is the local mean of any covariate that the range follows. A
        stationary correlation gives None.
        """
        if not isinstance(latent := self.latent, Mixture):
            return None
        table = pd.DataFrame(dict(zip("xyz", space.to_crs(latent.centres).T)))
        if latent.levels is not None:
            table["range_by"] = latent.levels
        rows = latent.log_range_rows()
        ranges = latent.typical_range * np.exp(self._interval(lambda at: (rows @ at, rows.T)))
        return table.assign(**dict(zip(("range", "lower", "upper"), space.arc(ranges))))

    def _interval(self, quantity: Quantity) -> Array:
        """The (3, m) estimates, lower limits and upper limits of a function of the parameters."""
        return np.vstack([quantity(self.parameters)[0], self.limits(quantity)])

    def _fractions(self, quantity: Quantity) -> Array:
        """`_interval` as (m, 3), clipped to lie between 0 and 1."""
        return self._interval(quantity).T.clip(0, 1).round(12)
