"""From the sites to a checked predictor: fit the model, complete any bounded values, validate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import muted
from gisspatialstats.geo.sites import Sites
from gisspatialstats.kriging.diagnostics import CrossValidation, cross_validate
from gisspatialstats.kriging.drift import DriftDesign
from gisspatialstats.kriging.model.choice import ChosenModel, choose_model, require_kriged_scale
from gisspatialstats.kriging.model.search import ModelRequest
from gisspatialstats.kriging.non_detects import Censored, Propagation
from gisspatialstats.kriging.system.places import Places
from gisspatialstats.kriging.system.predictor import Predictor
from gisspatialstats.kriging.targets import Kriger
from gisspatialstats.kriging.transform import Scale


class Fitted(NamedTuple):
    chosen: ChosenModel
    checked: CrossValidation
    kriger: Kriger


def fit_and_check(
    sites: Sites,
    places: Places,
    bounds: Array | None,
    scale: Scale,
    design: DriftDesign,
    gaps: Array,
    wanted: ChosenModel | ModelRequest,
    neighbours: int | None,
) -> Fitted:
    """Fit the ``wanted`` model, cross-validate it, and build what predicts at the targets.

    ``places`` holds the ``sites``' values on the kriged ``scale``, with the drift's ``design``.
    ``gaps`` are the targets' distances from the data, ``bounds`` come from `read_bounded`, and
    ``neighbours`` is as in `Predictor`. Censored values are imputed by stochastic EM while the
    model is fitted, and enter the final predictor as pseudo-observations.
    """
    if isinstance(wanted, ChosenModel) and scale.power is not None:
        require_kriged_scale(wanted, sites, places.observed[:, 0])
    censored = None if bounds is None else Censored.of(sites, places, bounds, scale)
    at_places = scale.exact_columns(np.bincount(places.of_site, sites.values) / places.counts)
    if censored:
        for _ in range(censored.rounds(places)):
            with muted():  # only the last fit, below, gives notes and warnings
                model = choose_model(sites, places, gaps, wanted).model
            values = Propagation(censored, places, model).drawn()
            places = Places.of(sites, values, design.at_data)
        is_drawn = np.isin(places.of_site, censored.own)
        sites = replace(sites, values=np.where(is_drawn, scale.back(values), sites.values))
    chosen = choose_model(sites, places, gaps, wanted)

    def predictor_from(places: Places) -> Predictor:
        one_drift = bool(design.polynomial)  # a few neighbours cannot fix a whole surface
        return Predictor(places, chosen.model, neighbours, chosen.unresolved, one_drift)

    predictor = predictor_from(places)
    is_default = isinstance(wanted, ModelRequest) and wanted == ModelRequest(
        anisotropic=wanted.anisotropic
    )
    checked = cross_validate(predictor, scale, sites, gaps, is_default)
    if censored:
        propagation = Propagation(censored, places, chosen.model)
        predictor = predictor_from(propagation.pseudo_observed())
        at_places[:, censored.own] = propagation.columns(scale)
        checked = checked._replace(is_drawn=np.isin(checked.sites.rows, sites.rows[is_drawn]))
    kriger = Kriger(predictor, checked.scale, checked.roughness, design, at_places)
    return Fitted(chosen, checked, kriger)
