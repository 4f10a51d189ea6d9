"""Fitting the covariance model that predicts best at every scale, and at the targets' own.

One Matern structure is fitted first. Anisotropy, and then a second structure, are each taken in
by a share that grows from zero with the evidence for them. No choice is all or nothing, so a small
change in the data makes a small change in the map.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import note
from gisspatialstats.core.progress import announce
from gisspatialstats.covariance.models import CovarianceModel, NestedModel
from gisspatialstats.kriging.model import tracks
from gisspatialstats.kriging.model.search import (
    COSINE,
    SINE,
    Candidate,
    ModelRequest,
    Search,
    ramp,
    sum_of,
)
from gisspatialstats.kriging.system.places import Places

FEWEST_FOR_ANISOTROPY = 50
STREAKY = 4.0  # the ratio of ranges from which a map shows streaks, by judgement
# The gains in deviance, in standard errors, at which anisotropy and a second structure start to
# count. The second is low because gaps need the long structure. Both were checked on the designs
# of kriging_real.py and kriging_gaps.py.
DIRECTION_EVIDENCE, NESTING_EVIDENCE = 1.5, 0.5


def fit_models(
    places: Places, gaps: Array, request: ModelRequest, on_tracks: float = 0.0
) -> list[CovarianceModel]:
    """Return the model after each stage of the fit; the last is the one to use.

    The stages are one isotropic structure, anisotropy, a second structure and, for data on tracks,
    moving the instrument's errors into the nugget. ``gaps`` are the targets' distances from the
    data, and ``on_tracks`` is `Places.on_tracks`.
    """
    announce("Fitting the model")
    search = Search(places, gaps, request)
    fit = search.single()
    # From 0 to 1: how far the finest detail is taken for an instrument's own errors.
    instrumental = on_tracks and on_tracks * tracks.heavy_tails(search, fit)
    models = [search.model(fit)]

    has_directions = places.dim == 2 and len(places) >= FEWEST_FOR_ANISOTROPY and instrumental < 1
    if request.ratio != 1 and (request.azimuth, request.ratio) != (None, None):
        fit = search.with_given_ellipse(fit)
        models = [search.model(fit)]
    elif request.anisotropic or (request.anisotropic is None and has_directions):
        turned, share = search.improve(fit.parameters, [COSINE, SINE]), 1.0
        if not request.anisotropic:
            share = _share_by_evidence(search, fit, turned, DIRECTION_EVIDENCE)
            instrumental = max(
                instrumental, on_tracks * share * tracks.along_tracks(search, turned)
            )
            share *= 1 - instrumental
        parameters = fit.parameters + share * (turned.parameters - fit.parameters)
        fit = Candidate(parameters, False, search.score(parameters, False))
        models += [search.model(turned), search.model(fit)]
        if not request.anisotropic and models[-1].ratio > STREAKY:
            note(
                "The model has a strong direction, which predicts the sites better but draws "
                "streaks. If that comes from the survey, such as transects of different dates, "
                "map each date on its own or set anisotropic='no'."
            )

    if request.family is None:
        nested = search.nested(fit)
        richer = cast(NestedModel, search.model(nested))
        share = _share_by_evidence(search, fit, nested, NESTING_EVIDENCE)
        models += [richer, _mixture(models[-1], richer, share)]
        if instrumental and (share := instrumental * tracks.unresolved(search, richer)):
            note(
                "The sites lie along tracks, and their finest detail looks like the instrument's "
                "own, so it counts as noise. To keep it, name a `model`."
            )
            models.append(_mixture(models[-1], tracks.resolved_model(search, richer), share))
    return [model for k, model in enumerate(models) if model not in models[k + 1 :]]


def _share_by_evidence(
    search: Search, plain: Candidate, richer: Candidate, evidence: float
) -> float:
    """Return the weight, from 0 to 1, to give the ``richer`` fit beside the ``plain`` one.

    Let G be the deviance that the richer fit saves, se the standard error of G with the trials
    clustered by place, and g = 1 + ``evidence`` * se. The weight rises linearly from 0 at G = g to
    1 at G = 2 g.
    """
    gains = plain.score.deviances - richer.score.deviances
    by_place = np.bincount(search.likelihood.trials.places, gains - gains.mean())
    least = evidence * float(np.linalg.norm(by_place)) + 1
    return ramp(gains.sum(), least, 2 * least)


def _mixture(plain: CovarianceModel, richer: CovarianceModel, share: float) -> CovarianceModel:
    """Return the covariance (1 - share) * plain + share * richer, with plain's anisotropy."""
    if share in (0, 1):
        return richer if share else plain
    structures = [
        replace(each, sill=weight * each.sill)
        for model, weight in ((plain, 1 - share), (richer, share))
        for each in getattr(model, "structures", [model])
    ]
    return sum_of(structures, plain, plain.nugget + share * (richer.nugget - plain.nugget))
