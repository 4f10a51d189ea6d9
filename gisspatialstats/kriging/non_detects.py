"""Values that are known only to lie between bounds, such as those under a detection limit.

Given the other sites, such a value is normal, truncated to its bounds. Expectation propagation
(Minka 2001) replaces each by a pseudo-observation with a noise of its own. If kriging from the
others gives the mean m and the variance v, and truncation turns these into m' and v', then

    1 / noise = 1 / v' - 1 / v,     pseudo-observation = m + (m' - m) (v + noise) / v,

so that kriging with it gives m' and v' too. All are updated in turns until they agree, and the map
is kriged from them. The model is fitted by stochastic EM (Celeux and Diebolt 1985): draw the values
given the model, fit the model to the completed data, and repeat.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import hermite_e
from scipy import special

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, note, warn
from gisspatialstats.core.types import Column, Coordinates, Data
from gisspatialstats.geo.sites import Sites, as_valued_sites
from gisspatialstats.geo.table import columns
from gisspatialstats.kriging.system.places import Places
from gisspatialstats.kriging.system.predictor import CHECKED_FROM, Model, Predictor
from gisspatialstats.kriging.system.solver import Estimates, Observations, krige_locally
from gisspatialstats.kriging.transform import Scale

MOST_ROUNDS = 10  # of stochastic EM
SWEEPS, DAMPING = 25, 0.4  # of expectation propagation
# A bound that says almost nothing would have an endless noise, and swamp any group that it is in.
MOST_NOISE = 50.0  # times v
_NODES, _WEIGHTS = hermite_e.hermegauss(12)
_LEVELS, _WEIGHTS = special.ndtr(_NODES), _WEIGHTS / _WEIGHTS.sum()


def read_bounded(
    data: Data, value: Column | None, coordinates: Coordinates | None
) -> tuple[Sites, Array | None]:
    """Return the sites, and the lower and upper bounds of their values, or None if none has any.

    The bounds are (2, rows of the input): NaN where a value is measured, and infinite on a side
    that is open. In the sites, a bounded value starts at the middle of its bounds, or at its only
    one.
    """
    if isinstance(data, pd.DataFrame) and columns.is_name(value):
        bounds = np.array(columns.bounds(data, value))
        if (is_bounded := ~np.isnan(bounds).all(axis=0)).any():
            values = columns.numbers(data, value).copy()
            if np.isnan(values).all():
                raise InputError(f"{value!r} has only limits, and no measured value to krige.")
            if (bounds[0] > bounds[1]).any():
                raise InputError(f"A lower bound of {value!r} is above its upper bound.")
            values[is_bounded] = np.nanmean(bounds[:, is_bounded], axis=0)
            bounds[:, bounds[0] == bounds[1]] = np.nan  # such a value is known
            is_open = np.isnan(bounds) & ~np.isnan(bounds[::-1])
            bounds = np.where(is_open, [[-np.inf], [np.inf]], bounds)
            named = pd.Series(values, data.index, name=columns.find_column(data, value))
            return as_valued_sites(data, named, coordinates=coordinates), bounds
    return as_valued_sites(data, value, coordinates=coordinates), None


class Censored(NamedTuple):
    """The places that have no measured value, and their bounds on the kriged scale.

    Beside a measured value at the same place, a bounded one keeps the value that it started at.
    """

    own: Array  # their indices among the places
    bounds: Array  # (2, places)

    @classmethod
    def of(cls, sites: Sites, places: Places, bounds: Array, scale: Scale) -> "Censored | None":
        """Transform the ``bounds`` and average them by place; None if no place is censored.

        ``bounds`` come from `read_bounded`. A place is censored if all its sites have only bounds.
        """
        bounds = bounds[:, sites.rows]
        count = int(np.sum(~np.isnan(bounds[0])))
        if count:
            note(
                f"Used the bounds of {counted(count, 'value')} of {sites.name!r} with only a limit."
            )
        if count > 0.6 * len(sites):
            warn(
                f"Only {1 - count / len(sites):.0%} of the values are measured, so the map below "
                "the limit rests on the model more than on the data."
            )
        if scale.power is not None:  # every value is zero or more, so that is no bound
            is_open = bounds <= 0
            bounds = np.where(is_open, -np.inf, scale.forward(np.where(is_open, 1.0, bounds)))
        else:
            bounds = scale.forward(bounds)
        means = np.array([np.bincount(places.of_site, each) for each in bounds]) / places.counts
        own = np.flatnonzero(~np.isnan(means[0]))
        return cls(own, means[:, own]) if len(own) else None

    def rounds(self, places: Places) -> int:
        """Return the number of rounds of stochastic EM that leave about 5% of the first error.

        Each round multiplies the error by about the share of the places that are censored.
        """
        share = min(len(self.own) / len(places), 0.99)
        return min(int(np.ceil(np.log(0.05) / np.log(share))), MOST_ROUNDS)

    def quantiles(self, estimates: Estimates, levels: Array) -> Array:
        """Return quantiles of normals with these means and variances, truncated to the bounds.

        ``estimates`` is the (2, censored places) means and variances before truncation. ``levels``
        are probabilities, which broadcast against the places: (k, 1) gives (k, places) quantiles.
        """
        mean, sd = estimates[0], np.sqrt(estimates[1])
        low, high = (self.bounds - mean) / sd
        # The distribution function keeps its digits in the lower tail only, so reflect the upper.
        is_upper = low > -high
        low, high = np.where(is_upper, -high, low), np.where(is_upper, -low, high)
        levels = np.where(is_upper, 1 - levels, levels)
        log_chance = np.logaddexp(
            special.log_ndtr(low) + np.log1p(-levels), special.log_ndtr(high) + np.log(levels)
        )
        z = np.clip(special.ndtri_exp(log_chance), low, high)
        return mean + sd * np.where(is_upper, -z, z)


class Propagation:
    """Expectation propagation for the censored places, under one covariance model.

    ``cavity`` holds the mean m and variance v of each such place given all the others. ``data``
    holds the observations, with each censored one replaced by its pseudo-observation and noise.
    """

    def __init__(self, censored: Censored, places: Places, model: Model) -> None:
        predictor = Predictor(places, model, None)
        self.censored, self.places, own = censored, places, censored.own
        self.drift, self.near = predictor.drift, predictor.others(own, CHECKED_FROM)
        self.nugget = predictor.data.noise[own] + 1e-9 * model.variance
        self.data = replace(
            predictor.data, columns=places.columns.copy(), noise=predictor.data.noise.copy()
        )
        # The pseudo-observations are damped in their natural parameters: 1 / noise, and the value
        # over the noise. Below, `mean` is m' and `shrunk` is v' / v, by Gauss-Hermite quadrature.
        precision = np.full(len(own), 1 / model.variance)
        weighted = precision * places.columns[own, 0]
        for sweep in range(SWEEPS):
            m, v = self.cavity = self._from_others(self.data, np.arange(len(own)))
            values = censored.quantiles(self.cavity, _LEVELS[:, None])
            mean = _WEIGHTS @ values
            shrunk = np.clip(_WEIGHTS @ (values - mean) ** 2 / v, 1e-9, 1 - 1 / (1 + MOST_NOISE))
            noise, step = v * shrunk / (1 - shrunk), DAMPING if sweep else 1.0
            precision += step * (1 / noise - precision)
            weighted += step * ((m + (mean - m) / (1 - shrunk)) / noise - weighted)
            self.data.columns[own, 0] = weighted / precision
            self.data.noise[own] = self.nugget + 1 / precision
        self.noise = np.bincount(own, 1 / precision, len(places))

    def pseudo_observed(self) -> Places:
        """Return the places, with each censored value as its pseudo-observation."""
        return replace(self.places, columns=self.data.columns, noise=self.noise)

    def drawn(self) -> Array:
        """Each site's value on the kriged scale, with one joint draw for the censored places.

        They are drawn a few at a time, each given the earlier draws and the later ones'
        pseudo-observations. The random numbers are fixed, and dealt out from the centre outwards.
        """
        (own, bounds), data = self.censored, self.data.take(np.arange(len(self.places)))
        outward = np.linalg.norm(data.points[own] - data.points.mean(axis=0), axis=1)
        rng = np.random.default_rng(0)
        order = np.argsort(outward, kind="stable")[rng.permutation(len(own))]
        levels = (rng.permutation(len(own)) + 0.5) / len(own)
        for part in np.array_split(order, min(len(own), 50)):
            some = Censored(own[part], bounds[:, part])
            data.columns[some.own, 0] = some.quantiles(self._from_others(data, part), levels[part])
            data.noise[some.own] = self.nugget[part]
        of_site = self.places.of_site
        return np.where(
            self.noise[of_site] > 0, data.columns[of_site, 0], self.places.observed[:, 0]
        )

    def columns(self, scale: Scale) -> Array:
        """Return the mean, variance, limits and any exceedance of each censored place's value.

        They are those of the truncated normal, transformed back, so they lie within the bounds.
        """
        levels = (np.arange(200)[:, None] + 0.5) / 200
        values = scale.back(self.censored.quantiles(self.cavity, levels))
        found = [values.mean(axis=0), values.var(axis=0), *np.quantile(values, [0.025, 0.975], 0)]
        return np.array(found + [np.mean(values > each, axis=0) for each in scale.thresholds])

    def _from_others(self, data: Observations, part: Array) -> Estimates:
        """Krige the censored places numbered ``part`` from their neighbours in ``data``."""
        own = self.censored.own[part]
        targets, design = data.points[own], data.columns[own, 1:]
        estimates = krige_locally(data, self.near[part], targets, design, self.drift)
        estimates[1] += self.nugget[part]
        return estimates
