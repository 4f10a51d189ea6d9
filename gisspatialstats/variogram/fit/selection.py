"""The choice among families of model, and of a Matern's smoothness.

The margins are rules of thumb, checked on the Gaussian fields of benchmarks/variogram_study.py.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from gisspatialstats.core.checks import one_of
from gisspatialstats.covariance.models import MODELS, CovarianceModel
from gisspatialstats.variogram.fit.lag_sets import LagSet
from gisspatialstats.variogram.fit.least_squares import Lags, ModelFit, fit_model

FAMILIES = ("exponential", "spherical", "gaussian", "matern")
SMOOTHNESS = (0.15, 8.0)
MATERN_MARGIN = 0.8  # A fitted smoothness must cut the misfit to this share to earn its place.


def families(model: str) -> tuple[str, ...]:
    """The families of model that the user's word allows."""
    word = model.replace("é", "e") if isinstance(model, str) else model
    choice = one_of(word, "model", ("auto", *MODELS))
    return FAMILIES if choice == "auto" else (choice,)


def fit_family(lags: Lags, name: str, smoothness: float | None = None) -> ModelFit:
    """Fit one family, with a Matern's smoothness too unless it is given."""
    first = fit_model(lags, name, smoothness)
    if name != "matern" or smoothness is not None:
        return first

    def fit_at(log_smoothness: float) -> ModelFit:
        return fit_model(lags, name, float(np.exp(log_smoothness)), start=first.model)

    best = minimize_scalar(
        lambda x: fit_at(x).misfit ** 2, bounds=np.log(SMOOTHNESS), options={"xatol": 0.01}
    )
    return fit_model(lags, name, float(f"{np.exp(best.x):.3g}"), start=fit_at(best.x).model)


def best_fit(fits: list[ModelFit]) -> ModelFit:
    """Return the fit with the least misfit, after a penalty on the Matern's extra parameter."""
    return min(fits, key=lambda fit: fit.misfit / (MATERN_MARGIN if fit.model.smoothness else 1))


def with_least_nugget(model: CovarianceModel, lag_set: LagSet) -> CovarianceModel:
    """Raise a very smooth model's nugget to 1% of its semivariance between neighbours, if lower.

    Very smooth means Gaussian, inverse quadratic, or Matern with a smoothness over 1.5. The
    distance is that within which a site has one other on average. The fit cannot tell a smaller
    nugget from none, and with none, kriging magnifies any noise.
    """
    if model.name not in ("gaussian", "inverse quadratic") and (model.smoothness or 0) <= 1.5:
        return model
    least = 0.01 * float(model.variogram(lag_set.holding(1)))
    return model if model.nugget >= least else replace(model, nugget=least)
