"""A level trend, for data too scant to show how the trend varies from place to place.

The values are independent, with a common variance plus each site's own noise, as in a
random-effects meta-analysis. That variance is Paule and Mandel's (1982): the one at which the
weighted residual sum of squares equals its degrees of freedom.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.intervals import NORMAL_95, student_95
from gisspatialstats.regression.model import TrendEstimates
from gisspatialstats.regression.trend.fit import TrendSample, refuse_collinear


@dataclass(frozen=True, eq=False)
class LevelModel:
    """Values = level + covariates @ coefficients + independent errors."""

    parameters: Array  # the level, then the coefficients
    covariance: Array  # of the parameters
    nugget: float
    noise: Array

    def estimate(self, at: Array, covariates: Array | None = None) -> TrendEstimates:
        """Evaluate at (m, 3) targets, with their centred covariates or else the means."""
        design = np.zeros((len(at), len(self.parameters)))
        design[:, 0], design[:, 1:] = 1.0, 0.0 if covariates is None else covariates
        se = np.sqrt((design @ self.covariance * design).sum(axis=1))
        level = np.full(len(at), self.parameters[0])
        return TrendEstimates(design @ self.parameters, se, level, np.zeros(len(at), bool))

    def reaches(self, at: Array) -> Array:
        """Mark the targets at which the trend is not extrapolated: a level reaches them all."""
        return np.ones(len(at), bool)


def fit_level(sample: TrendSample, noise: Array) -> LevelModel:
    """Fit by weighted least squares, given each site's noise variance."""
    design = np.column_stack([np.ones(len(sample)), sample.covariates])
    freedom = len(sample) - design.shape[1]
    if freedom < 1 and sample.names:
        raise InputError(
            f"Too few sites: at least {design.shape[1] + 1} are needed with these covariates, and "
            f"{len(sample)} are usable."
        )
    refuse_collinear(sample, sample.covariates)

    def solve(variances: Array) -> tuple[Array, Array, float]:
        """Return the parameters, their covariance, and the weighted residual sum of squares."""
        root = variances**-0.5
        sizes = np.linalg.norm(design * root[:, None], axis=0)
        inverse = np.linalg.pinv(design * root[:, None] / sizes) / sizes[:, None]
        parameters = inverse @ (sample.values * root)
        squares = np.sum(((sample.values - design @ parameters) * root) ** 2)
        return parameters, inverse @ inverse.T, float(squares)

    nugget, (_, known, squares) = 0.0, solve(noise)
    if squares > freedom > 0:
        most = solve(np.ones(len(sample)))[2] / freedom  # if there were no noise
        nugget = most * brentq(lambda part: solve(noise + part * most)[2] - freedom, 0.0, 1.01)
    parameters, covariance, _ = solve(noise + nugget)
    # The nugget is estimated from few sites. So its part of the covariance is multiplied by
    # (t / z)^2, which turns that part's normal 95% interval into Student's.
    student = (student_95(max(freedom, 1)) / NORMAL_95) ** 2
    return LevelModel(parameters, known + student * (covariance - known), nugget, noise)
