"""The stages that local regression and the disease map share, and the fit that they make."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.intervals import NORMAL_95
from gisspatialstats.core.notes import note, warn
from gisspatialstats.pairs.tree import padded
from gisspatialstats.regression.bandwidth.selection import BandwidthSearch
from gisspatialstats.regression.errors.error_covariance import ErrorCovariance
from gisspatialstats.regression.errors.gaussian_mixture import GaussianMixture
from gisspatialstats.regression.inputs import TrendInputs
from gisspatialstats.regression.level import LevelModel
from gisspatialstats.regression.long_range_variance import long_range_variance
from gisspatialstats.regression.model import TrendEstimates, TrendModel
from gisspatialstats.regression.significance import trend_test
from gisspatialstats.regression.trend.fit import TrendSample
from gisspatialstats.regression.trend.pooling import spacing


@dataclass(frozen=True, eq=False)
class TrendFit:
    """A fitted trend, with its bandwidth search, error covariance, coefficients and test."""

    inputs: TrendInputs
    model: TrendModel | LevelModel
    search: BandwidthSearch | None
    estimates: TrendEstimates  # at every site of the inputs
    bandwidth: float  # on the ground
    covariance: ErrorCovariance
    coefficients: pd.DataFrame
    pvalue: float

    @property
    def n(self) -> int:
        return int(self.inputs.observed.sum())

    @property
    def is_level(self) -> bool:
        return isinstance(self.model, LevelModel)

    @property
    def fields(self) -> dict[str, Any]:
        """The fields of a `RegressionResult` that do not depend on which rows it shows."""
        public = ("n", "bandwidth", "covariance", "coefficients", "pvalue")
        return {name: getattr(self, name) for name in public} | {"_fit": self}


def choose_bandwidth(
    inputs: TrendInputs, sample: TrendSample
) -> tuple[float, BandwidthSearch | None]:
    """Search for the bandwidth unless it was given, and warn if the search ended at an edge."""
    space = inputs.sites.space
    if (given := inputs.bandwidth) is not None:
        if given < (least := spacing(sample.points, space.dim + 1)):
            raise InputError(
                f"A bandwidth of {space.describe(space.arc(given))} is too small: most sites have "
                f"too few neighbours within it. Use well over {space.describe(space.arc(least))}, "
                "or 'auto'."
            )
        return given, None
    search = inputs.selector.search(sample)
    chosen = space.describe(space.arc(search.bandwidth))
    if search.choice.at_upper_edge:
        warn(
            f"The bandwidth ({chosen}) is at the upper edge of its search: the data shows "
            "little more than a level or steadily sloping trend."
        )
    elif search.choice.at_lower_edge:
        warn(
            f"The bandwidth ({chosen}) is at the lower edge of its search: the values vary "
            "smoothly from site to site, so trend and correlated error are hard to tell "
            "apart. Set the bandwidth to the scale that interests you."
        )
    elif search.choice.on_floor:
        note(
            f"The values vary at finer scales too, so the bandwidth ({chosen}) is about the "
            "smallest that holds enough sites. Finer detail counts as "
            "correlated error; set a smaller bandwidth to have it in the trend."
        )
    return search.bandwidth, search


def draw_inferences(
    inputs: TrendInputs, model: TrendModel, search: BandwidthSearch | None
) -> TrendFit:
    """Evaluate the trend at every site, test it, and allow for long-range errors."""
    trend, space = model.trend, inputs.sites.space
    estimates = at_sites(inputs, model)
    test = trend_test(model)
    extra = long_range_variance(test, trend.smoother, estimates.se[inputs.observed])
    model = replace(model, long_range_variance=extra)
    estimates = estimates._replace(se=np.sqrt(estimates.se**2 + extra))
    noise = float(np.average(model.noise, weights=trend.sample.weights))
    covariance = ErrorCovariance(model.nugget + noise, noise, model.mixture, trend, space)
    bandwidth = float(space.arc(trend.bandwidth))
    effects = _effects(inputs, trend.coefficients, model.coefficient_covariance)
    return TrendFit(inputs, model, search, estimates, bandwidth, covariance, effects, test.pvalue)


def level_inferences(inputs: TrendInputs, model: LevelModel) -> TrendFit:
    """Describe a level trend in the same terms: its bandwidth spans the sites, and p is 1."""
    coords, space = inputs.sites.coords, inputs.sites.space
    span = 2 * float(np.linalg.norm(coords - coords.mean(axis=0), axis=1).max())
    noise = float(1 / np.mean(1 / model.noise))
    none = GaussianMixture(np.array([span]), np.zeros(1))
    covariance = ErrorCovariance(model.nugget + noise, noise, none, None, space)
    effects = _effects(inputs, model.parameters[1:], model.covariance[1:, 1:])
    estimates, bandwidth = at_sites(inputs, model), float(space.arc(span))
    return TrendFit(inputs, model, None, estimates, bandwidth, covariance, effects, 1.0)


def at_sites(inputs: TrendInputs, model: TrendModel | LevelModel) -> TrendEstimates:
    """Evaluate a model at every site, with or without a value."""
    return model.estimate(padded(inputs.sites.coords), inputs.centred(inputs.covariates.matrix))


def _effects(inputs: TrendInputs, estimate: Array, covariance: Array) -> pd.DataFrame:
    """Tabulate the covariates' coefficients, with normal 95% intervals and Wald p-values."""
    se = np.sqrt(np.diag(covariance))
    columns = {
        "estimate": estimate,
        "se": se,
        "lower": estimate - NORMAL_95 * se,
        "upper": estimate + NORMAL_95 * se,
        "pvalue": 2 * ndtr(-np.abs(estimate) / np.maximum(se, 1e-300)),
    }
    return pd.DataFrame(columns, index=pd.Index(inputs.covariates.names, name="covariate"))
