"""The parameters of a covariance model, and the search for those that score best in trials."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from gisspatialstats.core.arrays import Array
from gisspatialstats.covariance.lookup import Lookup
from gisspatialstats.covariance.models import CovarianceModel, NestedModel, unit_correlation
from gisspatialstats.kriging.model.likelihood import SPLIT, CovarianceInputs, Score, TrialLikelihood
from gisspatialstats.kriging.system.places import Places
from gisspatialstats.kriging.system.trials import buffered_trials, joined, thinned_trials

# The parameters. All are logarithms, and ranges are in units of the places' extent.
NUGGET = 0  # over the structures' semivariance at the places' spacing
RANGE, SMOOTHNESS, LONG_RANGE, LONG_SMOOTHNESS = 1, 2, 3, 4
LONG_ODDS = 5  # the long structure's sill over the short one's
COSINE, SINE = 6, 7  # log(ratio of ranges) times cos(2 azimuth), and times sin(2 azimuth)
VERTICAL = 8  # the horizontal range over the vertical one

# A smaller gain in deviance ends a search; one standard error is a gain of 1. It is this small as
# the nugget and a short structure trade off along a flat valley, where a search may stall.
_CLOSE = 0.002


class ModelRequest(NamedTuple):
    """The parts of the model that the user has fixed. None leaves a part to the fit."""

    family: str | None = None
    anisotropic: bool | None = None
    nugget: float | None = None
    sill: float | None = None
    range: float | None = None
    azimuth: float | None = None
    ratio: float | None = None
    smoothness: float | None = None


class Candidate(NamedTuple):
    """A vector of parameters, whether it has one structure or two, and its deviance."""

    parameters: Array
    is_nested: bool
    score: Score


def ramp(value: float, low: float, high: float) -> float:
    """Return 0 up to ``low`` and 1 from ``high``, and rise linearly between them."""
    return float(np.clip((value - low) / (high - low), 0, 1))


def sum_of(
    structures: list[CovarianceModel], like: CovarianceModel, nugget: float
) -> CovarianceModel:
    """Add up the ``structures`` and a ``nugget``, all with the anisotropy of the model ``like``."""
    shared = {name: getattr(like, name) for name in ("azimuth", "ratio", "vertical_ratio")}
    kept = [replace(each, nugget=0, **shared) for each in structures if each.sill > 0]
    if len(kept) == 1:
        return replace(kept[0], nugget=nugget)
    return NestedModel(structures=sorted(kept, key=lambda s: s.range), nugget=nugget, **shared)


class Search:
    """Finds the covariance parameters that minimise the trials' deviance plus a penalty.

    The penalty is that of weak normal priors, which decide the parameters that the data cannot.
    ``gaps`` are the targets' distances from the data.
    """

    def __init__(self, places: Places, gaps: Array, request: ModelRequest) -> None:
        self.places, self.gaps, self.request = places, gaps, request
        self.family = request.family or "matern"
        self.spacing = min(places.spacing / places.extent, 0.5)
        depth = np.sqrt(24) * places.points[:, 2].std()
        self.has_depth = bool(places.horizontal(places.points).shape[1] == 2 and depth > 0)
        upright = np.log(places.extent / depth) if self.has_depth else 0.0
        # A structure that dies out between neighbours would put a spike on each site.
        shortest, rough = np.log(2 * self.spacing), np.log(0.5)
        # Each parameter's normal prior and its bounds, in the order of the indices above.
        mean, sd, low, high = np.transpose([
            (-1.0, 3.0, -9.0, 9.0),
            (shortest / 2, 1.5, shortest, np.log(5)),
            (-0.2, 0.8, rough, np.log(10)),
            (-0.7, 1.0, shortest, np.log(5)),
            (-0.2, 0.8, rough, np.log(10)),
            (0.0, 2.5, -12.0, 12.0),
            (0.0, 1.0, -2.1, 2.1),
            (0.0, 1.0, -2.1, 2.1),
            (upright, 4.0, upright - 9, upright + 9),
        ])  # fmt: skip
        self.mean, self.sd, self.bounds = mean, sd, np.column_stack([low, high])
        self.free = [NUGGET] * (request.nugget != 0 and None in (request.nugget, request.sill))
        self.free += [RANGE] * (request.range is None) + [VERTICAL] * self.has_depth
        is_shaped = request.range is not None or request.smoothness is not None
        self.free += [SMOOTHNESS] * (self.family == "matern" and not is_shaped)
        self.lay_trials(np.exp(upright))

    def single(self) -> Candidate:
        """Fit one structure, with no direction."""
        fit = self.improve(self._first_guess())
        if self.has_depth:  # which neighbours are nearest depends on the vertical's scale
            self.lay_trials(np.exp(fit.parameters[VERTICAL]))
            fit = self.improve(fit.parameters)
        return fit

    def with_given_ellipse(self, isotropic: Candidate) -> Candidate:
        """Refit the ``isotropic`` fit with the request's azimuth and ratio held fixed.

        If only one is given, a free ellipse is fitted first. A missing azimuth is that ellipse's. A
        missing ratio is its anisotropy projected on the given azimuth, and at least 1.
        """
        azimuth, ratio = self.request.azimuth, self.request.ratio
        start, best = isotropic.parameters.copy(), 0j
        if azimuth is None or ratio is None:
            start = self.improve(start, [COSINE, SINE]).parameters
            best = complex(*start[[COSINE, SINE]])
        heading = np.exp(1j * (np.angle(best) if azimuth is None else 2 * np.radians(azimuth)))
        size = max((best / heading).real, 0.0) if ratio is None else np.log(ratio)
        start[[COSINE, SINE]] = size * heading.real, size * heading.imag
        if self.request.range is not None:  # RANGE is the geometric mean of the two axes
            start[RANGE] -= size / 2
        return self.improve(start)

    def nested(self, single: Candidate) -> Candidate:
        """Fit a short and a long structure, starting on each side of a single one."""
        start = single.parameters.copy()
        start[[LONG_RANGE, LONG_SMOOTHNESS]] = max(start[RANGE] + 0.5, -1.0), start[SMOOTHNESS]
        start[RANGE] = (start[RANGE] + self.bounds[RANGE, 0]) / 2
        return self.improve(start, [LONG_RANGE, LONG_SMOOTHNESS, LONG_ODDS], True)

    def lay_trials(self, vertical_ratio: float) -> None:
        """Set up the likelihood: trials from thinned data, and trials from outside buffers."""
        places = self.places
        # If the targets are in new profiles, no trial may use its own profile's other layers.
        radius = (places.dim == 3) * min(float(np.median(self.gaps)), places.spacing) / 10
        thinned = thinned_trials(places, vertical_ratio, balanced=True, radius=radius)
        buffered = buffered_trials(places, self.gaps, vertical_ratio)
        self.likelihood = TrialLikelihood(places, joined(thinned, buffered))

    def _first_guess(self) -> Array:
        """Return parameters to start from: the priors' means, with the best of five ranges.

        Several are tried because the deviance may have several minima along the range. A range or
        smoothness that the user gave is used as it is.
        """
        starts = np.tile(self.mean, (5, 1))
        starts[:, RANGE] = np.linspace(self.bounds[RANGE, 0], 0.0, 6)[1:]
        starts[:, SMOOTHNESS] = np.log(self.request.smoothness or np.exp(self.mean[SMOOTHNESS]))
        if self.request.range is not None:
            starts[0, RANGE] = np.log(self.request.range / self.places.extent)
            starts[0, SMOOTHNESS] = np.log(self.request.smoothness or 1.5)
            return starts[0]
        return min(starts, key=lambda start: self.score(start, False).deviances.sum())

    def improve(self, start: Array, also: Sequence[int] = (), is_nested: bool = False) -> Candidate:
        """Minimise from ``start`` by L-BFGS-B, over the free parameters and those in ``also``.

        The likelihood gives an exact gradient by its `CovarianceInputs`. The chain rule to the
        parameters uses finite differences, which need no further kriging.

        ``start`` is a whole vector of parameters, ``also`` holds indices into it, and ``is_nested``
        gives the model a second structure.
        """
        free, parameters = [*self.free, *also], start.copy()
        weight = self.likelihood.trials.weights.sum()
        level = np.log(self.places.singles[:, 0].var())  # so that no unit changes the search

        def objective(values: Array) -> tuple[float, Array]:
            """Return the penalised deviance per unit of weight, less a constant, and its slope."""
            parameters[free] = values
            support = self._support(parameters)
            here = self._inputs(parameters, is_nested, support)
            score, slopes = self.likelihood(here), []
            gradient = score.gradient()
            for step in 1e-5 * np.eye(len(parameters))[free]:
                moved = self._inputs(parameters + step, is_nested, support)
                terms = (d * (np.array(y) - np.array(x)) for d, x, y in zip(gradient, here, moved))
                slopes.append(sum(map(np.nansum, terms)) / 1e-5)
            prior = (values - self.mean[free]) / self.sd[free]
            deviance = score.deviances.sum() + prior @ prior
            return deviance / weight - level, (slopes + 2 * prior / self.sd[free]) / weight

        if free:
            options = {"ftol": _CLOSE / weight, "gtol": 0, "maxfun": 60, "maxcor": 20}
            parameters[free] = minimize(
                objective, start[free], jac=True, bounds=self.bounds[free], options=options
            ).x
        return Candidate(parameters, is_nested, self.score(parameters, is_nested))

    def score(self, parameters: Array, is_nested: bool) -> Score:
        return self.likelihood(self._inputs(parameters, is_nested, self._support(parameters)))

    def model(self, fit: Candidate) -> CovarianceModel:
        """Convert parameters to a model in the data's units, with the user's fixed values."""
        parameters, scale = fit.parameters, fit.score.scale
        ratio = float(np.exp(np.hypot(*parameters[[COSINE, SINE]])))
        major = self.places.extent * np.sqrt(ratio)
        structures = [
            CovarianceModel(self.family, scale * sill, scale=major * length, smoothness=smoothness)
            for sill, length, smoothness in self._structures(parameters, fit.is_nested)
        ]
        given = {name: getattr(self.request, name) for name in ModelRequest._fields[2:]}
        first = replace(
            structures[0],
            nugget=scale * self._nugget(parameters, fit.is_nested),
            azimuth=np.degrees(np.arctan2(parameters[SINE], parameters[COSINE])) / 2,
            ratio=ratio,
            vertical_ratio=np.exp(parameters[VERTICAL]),
        )
        first = replace(first, **{name: x for name, x in given.items() if x is not None})
        return sum_of([first, *structures[1:]], first, first.nugget)

    def _structures(self, parameters: Array, is_nested: bool) -> list[tuple[float, float, float]]:
        """Return each structure's share of the partial sill, its scale and its smoothness.

        The scale is that of `CovarianceModel`, in units of the places' extent. There is one
        structure, or with ``is_nested`` a short and a long one.
        """
        long = expit(parameters[LONG_ODDS]) if is_nested else 0.0
        ranges, smoothnesses = np.exp(parameters[RANGE:LONG_ODDS]).reshape(2, 2).T
        # A Matern's practical range is about sqrt(12 v + 3) times its scale.
        scales = ranges / np.sqrt(12 * smoothnesses + 3)
        if self.family != "matern" or self.request.range is not None:
            unit = CovarianceModel(self.family, range=1.0, smoothness=self.request.smoothness)
            scales, smoothnesses = ranges * unit.scale, np.array([unit.smoothness] * 2)
        return list(zip((1 - long, long), scales, smoothnesses))[: 1 + is_nested]

    def _nugget(self, parameters: Array, is_nested: bool) -> float:
        """Return the nugget as a multiple of the partial sill.

        Unless the user's numbers fix it, that is exp(parameters[NUGGET]) times one less the
        structures' correlation at the places' spacing.
        """
        nugget, sill = self.request.nugget, self.request.sill
        if nugget == 0 or (nugget and sill):
            return nugget / (sill or 1.0)
        shared = sum(
            share * unit_correlation(self.family, np.array(self.spacing / scale), smoothness)
            for share, scale, smoothness in self._structures(parameters, is_nested)
        )
        return float(np.exp(parameters[NUGGET]) * (1 - shared) + 1e-9)

    def _inputs(self, parameters: Array, is_nested: bool, support: float) -> CovarianceInputs:
        """Convert parameters to the likelihood's inputs, for lags up to ``support``."""
        table = sum(
            share * _table(self.family, scale, smoothness, self.likelihood.shortest, support)
            for share, scale, smoothness in self._structures(parameters, is_nested)
        )
        nugget = self._nugget(parameters, is_nested)
        scale = self.request.sill or (self.request.nugget or np.nan) / (nugget or 1.0)
        return CovarianceInputs(np.asarray(table), _metric(parameters), nugget, np.log(scale))

    def _support(self, parameters: Array) -> float:
        """Return a bound on the trials' lags, once the anisotropy has stretched them."""
        longest = self.likelihood.longest
        return float(np.sqrt(1.1 * longest @ np.abs(_metric(parameters)) @ longest))


def _metric(parameters: Array) -> Array:
    """Return the (3, 3) matrix M by which a lag l has the isotropic length sqrt(l' M l).

    It shortens lags along the azimuth, and lengthens those across it, by the root of the ratio of
    ranges. Vertical lags are multiplied by the vertical ratio.
    """
    a, b = parameters[[COSINE, SINE]]
    size = np.hypot(a, b) + 1e-100
    even, odd = np.cosh(size), np.sinh(size) / size
    upright = np.exp(2 * parameters[VERTICAL])
    return np.array([[even + odd * a, -odd * b, 0], [-odd * b, even - odd * a, 0], [0, 0, upright]])


@lru_cache(maxsize=16)
def _table(family: str, scale: float, smoothness: float | None, *ends: float) -> Array:
    """Tabulate a correlation function between the two distances ``ends``, as a `Lookup` table."""
    correlation = partial(unit_correlation, family, smoothness=smoothness)
    return Lookup.of(lambda lag: correlation(lag / scale), ends[0], ends[1], SPLIT).table
