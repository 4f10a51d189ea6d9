"""The spatial probit's options checked, and each subject's data made ready to fit."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from gisspatialstats.binary.counts import merge_rows
from gisspatialstats.binary.mean.fit import MeanFit
from gisspatialstats.binary.mean.model import INDEX, INTERCEPT, LOCATION, ProbitMean, Regressors
from gisspatialstats.binary.observations import FEWEST_SITES, read_trials, warn_of_tight_groups
from gisspatialstats.binary.probit.correlation.composite import CompositeEstimator
from gisspatialstats.binary.probit.correlation.estimator import Estimator, ProbitOptions, Subject
from gisspatialstats.binary.probit.correlation.latent import Matern, Mixture
from gisspatialstats.binary.probit.correlation.reml import RemlEstimator
from gisspatialstats.binary.probit.fitted import read_regressors
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import one_of, real_number, whole_number
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import warn
from gisspatialstats.core.types import Column, Columns, Length
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.table.columns import Covariates

_FEWEST_TRIALS = 20
_REML_TRIALS = 1.5  # from this many trials at the average location, restricted likelihood is used


class InitialFit(NamedTuple):
    """One subject's data, with the first fit of its mean."""

    sites: Sites
    codings: list[Covariates]
    regressors: Regressors  # one row for each count
    count_of_row: Array | slice  # the index of each input row's count
    subject: Subject


def flag_or_auto(value: bool | str, name: str, automatic: bool) -> bool:
    """Read an option that is true, false or "auto", which stands for ``automatic``."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    choice = one_of(value, f"{name}, unless True or False,", ("auto", "yes", "no"))
    return automatic if choice == "auto" else choice == "yes"


def chord(sites: Sites, length: Length | None, name: str) -> float | None:
    """Convert the user's ground distance, if any, to a straight-line one that just includes it."""
    if length is None:
        return None
    return float(sites.space.chord(sites.space.length(length, name))) * (1 + 1e-9)


def latent_model(
    sites: Sites, correlation: str, smoothness: float, centres: int | None, range_by: Column | None
) -> partial:
    """Check the correlation's options, and return a function that builds its model.

    The function takes a typical range. It builds a `Mixture` if the user asked for one or gave
    ``range_by``, and otherwise a `Matern`.
    """
    smoothness = real_number(smoothness, "smoothness", 0.1, 10)
    if one_of(correlation, "correlation", ("matern", "mixture")) == "matern" and range_by is None:
        if centres is not None:
            raise InputError("centres applies only to correlation='mixture'.")
        return partial(Matern, smoothness)
    count = (9 if range_by is None else 25) if centres is None else centres
    count = whole_number(count, "centres", 2, 200)
    if 10 * count > len(sites):
        raise InputError(
            f"{len(sites):,} sites are too few for a mixture of {count} centres, which needs 10 "
            "for each. Use fewer centres, or the stationary Matern correlation."
        )
    covariate = None if range_by is None else sites.numbers(range_by)
    return partial(Mixture, smoothness, coords=sites.coords, count=count, covariate=covariate)


def _check_roles(codings: list[Covariates]) -> None:
    """Check the linear, smooth and index covariates: one role each, and categories only linear."""
    names = [name for coding in codings for name in coding.levels]
    for name in names:
        if names.count(name) > 1:
            raise InputError(
                f"{name!r} is in more than one of linear, smooth and index, which makes them "
                "collinear. Give it one role."
            )
    for role, coding in zip(("smooth", "index"), codings[1:]):
        for name, levels in coding.levels.items():
            if levels is not None:
                raise InputError(
                    f"{role} needs numbers, but {name!r} holds categories. Make it linear."
                )
    if len(codings[2].names) == 1:
        raise InputError("A single index needs two or more covariates. For one, use smooth.")


def initial_fit(
    sites: Sites,
    trials: Column | None,
    roles: list[Columns | None],
    knots: int,
    location_knots: int,
    penalty: float | Mapping[str, float] | None,
) -> InitialFit:
    """Build one subject's mean, and fit it as if its sites were independent.

    ``roles`` holds the linear, smooth and index covariates, in that order. ``knots`` and
    ``location_knots`` are upper limits, which are lowered for small data; zero for the second
    leaves out the smooth of location. ``penalty`` fixes the smoothing parameter per trial, of every
    smooth or of those that it names.
    """
    regressors, codings = read_regressors(sites, roles)
    _check_roles(codings)
    counts, rows, count_of_row = merge_rows(sites, read_trials(sites, trials), regressors.columns)
    if (n := counts.total) < _FEWEST_TRIALS:
        kind = "sites" if trials is None else "trials"
        raise InputError(
            f"Too few {kind}: at least {_FEWEST_TRIALS} are needed, and {n} are usable."
        )
    if counts.prevalence in (0, 1):
        raise InputError(f"{sites.name!r} is constant; both outcomes must occur.")
    regressors = regressors.take(rows)
    most = max(min(n // 5, counts.locations // 2), 5)
    model = ProbitMean(regressors, min(knots, max(n // 10, 1)), min(location_knots, most))
    own = [INTERCEPT, *[LOCATION] * bool(location_knots), *[INDEX] * bool(regressors.index)]
    if clash := {*regressors.linear, *regressors.smooth}.intersection(own):
        raise InputError(
            f"The model has a term of its own called {min(clash)!r}. Rename the column."
        )
    names = [*regressors.smooth, *own[1:]]
    if penalty is not None and not names:
        raise InputError("A penalty was given, but the mean has no smooth to apply it to.")
    if not isinstance(penalty, Mapping):
        penalty = {} if penalty is None else dict.fromkeys(names, penalty)
    fixed = {
        one_of(name, "Each name in penalty", names): real_number(value, "penalty", 0, strict=True)
        for name, value in penalty.items()
    }
    subject = Subject(MeanFit(counts, regressors, model, fixed), sites.coords[rows])
    warn_of_tight_groups(subject.layout, sites.space)
    return InitialFit(sites, codings, regressors, count_of_row, subject)


def choose_estimator(
    subjects: list[Subject], latent: partial, settings: ProbitOptions
) -> Estimator:
    """Choose between restricted likelihood and the composite likelihood of pairs.

    Restricted likelihood needs `_REML_TRIALS` or more trials at the average location, a stationary
    Matern correlation, no ``max_distance``, and a method other than "pairwise". ``latent`` is the
    function that `latent_model` returns.
    """
    locations = sum(subject.fit.counts.locations for subject in subjects)
    if locations < FEWEST_SITES:
        warn(f"With only {locations} locations, the correlation and the intervals are rough.")
    if sum(subject.fit.counts.total for subject in subjects) >= _REML_TRIALS * locations:
        if settings.method != "pairwise" and not settings.max_distance and latent.func is Matern:
            return RemlEstimator(subjects, latent, settings)
        warn(
            "These options fit the correlation from pairs, whose intervals are too narrow unless "
            "there are hundreds of locations. The defaults allow for having few."
        )
    return CompositeEstimator(subjects, latent, settings)
