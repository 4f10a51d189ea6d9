"""From the user's options to a covariance model: given, estimated or fitted."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import is_auto, one_of, real_number, yes_or_no
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import note, warn
from gisspatialstats.core.types import FilePath
from gisspatialstats.covariance.kernel.result import CovarianceResult
from gisspatialstats.covariance.mixture import SpectralMixture
from gisspatialstats.covariance.models import MODELS, CovarianceModel
from gisspatialstats.field_data.prepare import ScreenedResult
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.space import Space
from gisspatialstats.kriging.model.fit import fit_models
from gisspatialstats.kriging.model.nonparametric import fit_nonparametric, unresolved_nugget
from gisspatialstats.kriging.model.saved import read_result
from gisspatialstats.kriging.model.search import ModelRequest
from gisspatialstats.kriging.system.places import Places
from gisspatialstats.kriging.system.predictor import CHECKED_FROM, Model, Predictor, is_directional
from gisspatialstats.variogram.fit.result import VariogramFitResult
from gisspatialstats.variogram.inputs import require_map

FEWEST_SITES = 10
SCORED_PLACES = 1000
_WORDS = ("auto", *MODELS, "nonparametric")
_LEAST = {"nugget": 0, "sill": 0, "azimuth": -np.inf, "ratio": 1, "smoothness": 0.05}

ModelOption: TypeAlias = Model | CovarianceResult | VariogramFitResult | FilePath | None


class ChosenModel(NamedTuple):
    """A covariance model that is ready to krige with, and where it came from."""

    model: Model
    estimate: CovarianceResult | None = None  # the result that the model is from
    candidates: pd.DataFrame | None = None  # the models fitted on the way
    unresolved: float = 0.0  # added to every kriging variance: see `unresolved_nugget`
    detrend: bool = False  # whether the model describes what a trend leaves
    covariates: Sequence[str] = ()  # those whose effects were removed before it was estimated
    name: str | None = None  # of the values that it was estimated from, if it is a tool's result


def read_options(
    sites: Sites, model: ModelOption, anisotropic: bool | str, **numbers: Any
) -> ChosenModel | ModelRequest:
    """Return the model if the options give all of it, or else a request to fit the rest.

    ``model`` and ``anisotropic`` are those of `krige`, and ``numbers`` are its nugget, sill, range,
    azimuth, ratio and smoothness, each None unless it was given. A family is complete once it has a
    nugget, a sill and a range, except in three dimensions, where the vertical range is still to be
    fitted.
    """
    space = sites.space
    directional = None if is_auto(anisotropic) else yes_or_no(anisotropic, "anisotropic")
    given = {
        name: space.length(x, name) if name == "range" else real_number(x, name, _LEAST[name])
        for name, x in numbers.items()
        if x is not None
    }
    if isinstance(model, str) and _is_path(model):
        model = Path(model)
    if model is not None and not isinstance(model, str):
        _refuse(given)
        return _whole(model, directional, sites)
    family = one_of((model or "auto").replace("é", "e"), "model", _WORDS)
    if family == "nonparametric":
        _refuse(given)
    elif family == "auto" and "smoothness" in given:
        family = "matern"
    elif family == "auto" and given.keys() & {"sill", "range"}:
        note("A sill or range with no model is taken to be a spherical model's.")
        family = "spherical"
    if "smoothness" in given:  # refuses another family, or too high a value
        CovarianceModel(family, range=1.0, smoothness=given["smoothness"])
    if given.keys() & {"azimuth", "ratio"}:
        has_direction = given.get("ratio") != 1
        if directional not in (None, has_direction):
            raise InputError("anisotropic contradicts `azimuth` or `ratio`. Leave it out.")
        directional = has_direction
    if directional:
        require_map(space, "An anisotropic model")
        if "range" in given and not given.keys() >= {"azimuth", "ratio"}:
            raise InputError(
                "anisotropic fits a range in each direction, so leave out `range`, or give "
                "`azimuth` and `ratio` too."
            )
    if given.keys() >= {"nugget", "sill", "range"} and space.dim < 3:
        return _whole(CovarianceModel(family, **given), directional, sites)
    directional = bool(directional) if "range" in given else directional
    return ModelRequest(None if family == "auto" else family, directional, **given)


def choose_model(
    sites: Sites, places: Places, gaps: Array, wanted: ChosenModel | ModelRequest
) -> ChosenModel:
    """Fit what `read_options` left open. ``gaps`` are the targets' distances from the data."""
    if isinstance(wanted, ChosenModel):
        if isinstance(wanted.model, SpectralMixture):
            return wanted._replace(unresolved=unresolved_nugget(places, wanted.model))
        return wanted
    sites.require(FEWEST_SITES, spread=bool(wanted.anisotropic))
    if len(places) < places.columns.shape[1] + 2:
        raise InputError(f"The sites are at only {len(places)} places: too few to fit a model.")
    if places.residuals(places.observed).std() <= 1e-9 * places.observed[:, 0].std():
        raise InputError(f"The covariates leave no variation in {sites.name!r} to krige.")
    if wanted.family == "nonparametric":
        estimate = fit_nonparametric(sites, places, wanted.anisotropic)
        return ChosenModel(_mixture_of(estimate), estimate)
    return _fitted(sites, places, gaps, wanted)


def require_kriged_scale(given: ChosenModel, sites: Sites, transformed: Array) -> None:
    """Refuse a model that another tool estimated from the values before their transform.

    Such a model has the values' name, and a variance nearer to theirs than to the ``transformed``
    values'. Where the two variances are alike it is impossible to be sure, so that only warns.
    """
    if (given.name or "").casefold() != sites.name.casefold():
        return
    off_raw, off_transformed = (
        abs(np.log(given.model.variance / each.var())) for each in (sites.values, transformed)
    )
    if off_raw < off_transformed:
        text = (
            f"The model's variance is that of {sites.name!r} itself, but with a transform it must "
            "describe the transformed values. Leave model out to have one fitted, name a family "
            "such as 'spherical', or estimate it from a column of their natural logarithms."
        )
        if off_transformed > np.log(2):
            raise InputError(text)
        warn(text)


def _is_path(text: str) -> bool:
    """Tell a saved result's file or folder from a family's name, which wins if it is both."""
    is_folder = (
        bool(text) and text.casefold().replace("é", "e") not in _WORDS and os.path.isdir(text)
    )
    return is_folder or bool(Path(text).suffix) or Path(text).name != text


def _refuse(given: dict[str, float]) -> None:
    if given:
        names = " and ".join(f"`{name}`" for name in given)
        raise InputError(
            f"Numbers such as {names} belong to a family, such as 'spherical'. Leave them out."
        )


def _fitted(sites: Sites, places: Places, gaps: Array, request: ModelRequest) -> ChosenModel:
    """Fit the requested model, and tabulate each stage's model with its leave-one-out RMSE.

    The last stage's model is the one chosen. ``gaps`` are the targets' distances from the data, and
    the RMSE is on the kriged scale, over at most `SCORED_PLACES` places.
    """
    if request.sill == 0:
        raise InputError("sill must be above 0, or left out.")
    is_free = request == ModelRequest(anisotropic=request.anisotropic)
    on_tracks = places.on_tracks if is_free and places.on_tracks and sites.lattice is None else 0.0
    models = fit_models(places, gaps, request, on_tracks)
    own, rows = places.sample(min(len(places), SCORED_PLACES)), []
    for model in models:
        predicted = Predictor(places, model, CHECKED_FROM).leave_one_out(
            own, places.columns[own, 1:]
        )
        rmse = np.sqrt(np.mean((predicted[0] - places.columns[own, 0]) ** 2))
        row = {"structures": len(getattr(model, "structures", [model])), "rmse": rmse}
        rows.append(model.to_dict() | row | {"max_distance": places.extent})
    candidates = pd.DataFrame(rows).assign(chosen=[each is models[-1] for each in models])
    return ChosenModel(models[-1], candidates=candidates)


def _whole(given: Any, anisotropic: bool | None, sites: Sites) -> ChosenModel:
    """Take the covariance model out of ``given``, and check that it suits the ``sites``.

    ``given`` is a model, the result of `fit_variogram` or `estimate_covariance`, or the path of a
    saved result. It must have the data's dimension and unit and a positive variance, and must agree
    with ``anisotropic`` unless that is None.
    """
    space, estimate, degenerate = sites.space, None, getattr(given, "degenerate", False)
    own: Space = getattr(given, "_space", space)
    removed = given._preparation.facts() if isinstance(given, ScreenedResult) else {}
    detrend, covariates = removed.get("detrend", False), removed.get("covariates", ())
    name = given.name if isinstance(given, VariogramFitResult | CovarianceResult) else None
    if isinstance(given, os.PathLike):
        model, name, unit, degenerate, detrend, covariates = read_result(given)
        radial = getattr(model, "radial", None)  # it is valid in no more dimensions than its own
        own = Space(min(radial.dim, space.dim) if radial else space.dim, unit=unit)
        if name.casefold() != sites.name.casefold():
            warn(f"The model was estimated from {name!r}, but the value here is {sites.name!r}.")
    elif isinstance(given, VariogramFitResult):
        model = given.model
    elif isinstance(given, CovarianceResult):
        model, estimate = _mixture_of(given), given
    elif isinstance(given, CovarianceModel | SpectralMixture):
        model = given
    else:
        raise InputError(
            "model must be a name, a CovarianceModel, or the result of fit_variogram or "
            f"estimate_covariance, not {type(given).__name__}."
        )
    if (own.dim, own.unit) != (space.dim, space.unit):
        raise InputError(
            "The model comes from data with other dimensions or units, or with no CRS where this "
            "has one. Estimate it from this data."
        )
    if degenerate:
        warn(
            "The model comes from a degenerate fit. Leave model out to have one chosen by "
            "how well it predicts, and compare the two RMSEs."
        )
    if anisotropic not in (None, is_directional(model)):
        raise InputError("anisotropic applies to a family that is fitted here, not to this model.")
    if is_directional(model) and space.dim == 1:
        require_map(space, "An anisotropic model")
    if not model.variance > 0:
        raise InputError("The model's sill and nugget are both zero, so it gives no weights.")
    return ChosenModel(model, estimate, detrend=detrend, covariates=covariates, name=name)


def _mixture_of(estimate: CovarianceResult) -> SpectralMixture:
    if estimate._mixture is None:
        raise InputError("Kriging needs a valid covariance. Estimate it with valid=True.")
    return estimate._mixture
