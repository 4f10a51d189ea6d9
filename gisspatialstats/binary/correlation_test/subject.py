"""One subject's part of the test: its counts, its neighbours, its mean and its statistics."""

from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.special import ndtr

from gisspatialstats.binary.correlation_test.driving_pairs import driving_pairs
from gisspatialstats.binary.correlation_test.neighbours import Pairing
from gisspatialstats.binary.correlation_test.null import NullModel
from gisspatialstats.binary.correlation_test.residuals import (
    location_residuals,
    score_variance,
    site_correlation,
)
from gisspatialstats.binary.correlation_test.result import SubjectDisplay
from gisspatialstats.binary.correlation_test.score import Statistic, moran_index
from gisspatialstats.binary.counts import merge_rows
from gisspatialstats.binary.covariates import by_name
from gisspatialstats.binary.mean.fit import MeanFit
from gisspatialstats.binary.mean.model import ProbitMean, Regressors
from gisspatialstats.binary.mean.smoothing import maskl
from gisspatialstats.binary.observations import FEWEST_SITES, read_trials
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted
from gisspatialstats.core.types import Column, Columns
from gisspatialstats.geo.sites import Sites

TRENDS = {"none": 0, "linear": 1, "quadratic": 2, "cubic": 3, "smooth": 0}

_TREND_KNOTS = 30  # set by judgement


class Untestable(InputError):
    """A subject that says nothing about correlation, and can be left out if there are others."""


@dataclass(frozen=True)
class SubjectFit:
    """One subject's fitted null model, and what was observed under it."""

    tested: SubjectDisplay
    model: NullModel
    between: Array  # (2,): the numerator of the statistic between locations, and its variance
    facts: dict[str, float]  # for its row of the result's table
    coefficients: pd.DataFrame
    pairs: gpd.GeoDataFrame


def fit_subject(
    sites: Sites,
    trials: Column | None,
    covariates: Columns | None,
    trend: str,
    find_pairs: Pairing,
    statistic: Statistic,
) -> SubjectFit:
    """Fit one subject's mean under the null hypothesis, and compute its statistic.

    ``trials`` and ``covariates`` name the user's columns, ``trend`` is a key of `TRENDS`, and
    ``find_pairs`` lists the neighbours among the distinct locations. A smooth trend's penalty is
    chosen by MASKL. Raises `Untestable` if the subject says nothing about correlation.
    """
    if len(sites) < FEWEST_SITES:
        raise Untestable(f"It has {counted(len(sites), 'site')}; {FEWEST_SITES} are needed.")
    plane = sites.coords if trend == "none" else sites.space.to_plane(sites.coords)
    regressors = Regressors(plane, by_name(sites.covariates(covariates)), {}, {})
    counts, rows, count_of_row = merge_rows(sites, read_trials(sites, trials), regressors.columns)
    if (n := counts.locations) < FEWEST_SITES:
        raise Untestable(f"It has {counted(n, 'distinct location')}; {FEWEST_SITES} are needed.")
    if counts.prevalence in (0, 1):
        raise Untestable("Its outcome is constant.")
    locations = sites if n == len(sites) else sites.take(np.arange(len(sites))[rows][counts.first])
    neighbours = find_pairs(locations)
    if not len(neighbours.first):
        raise Untestable(f"There are no neighbours ({neighbours.rule}). Give a longer distance.")
    if 2 * len(neighbours.first) == n * (n - 1):
        raise Untestable("Every site is a neighbour of every other. Give a shorter distance.")

    regressors = regressors.take(rows)
    knots = min(_TREND_KNOTS, max(n // 8, 5)) if trend == "smooth" else 0
    fit = MeanFit(counts, regressors, ProbitMean(regressors, location=knots, degree=TRENDS[trend]))
    fit.smooth_by(lambda working: maskl(score_variance(fit, working)), 6)
    residuals = location_residuals(counts.positives[None], fit.mean[None], counts)
    terms, (total,), (variance,) = statistic.sums(residuals, neighbours)
    if not variance > 0:
        raise Untestable("The mean predicts every pair of neighbours perfectly.")
    terms /= np.sqrt(variance)

    covariance, words = fit.bread(), ("no", "yes")
    if counts.is_repeated:
        # The trials at a location are dependent, so the covariance is a sandwich. A location has no
        # single outcome either, so the map shows the sign of its residual.
        meat = score_variance(fit, fit.working()) + np.diag(fit.penalty)
        covariance, words = covariance @ meat @ covariance, ("low", "high")
        locations = replace(locations, values=(residuals.value[0] > 0).astype(float))
    freedom, site = fit.effective_df().sum(), site_correlation(counts, fit.mean)
    return SubjectFit(
        SubjectDisplay(sites.rows, ndtr(fit.mean)[count_of_row], locations, words, neighbours.rule),
        NullModel(counts, fit.jacobian, fit.coefficients, fit.penalty, freedom, neighbours, site),
        np.array([total, variance]),
        {
            "sites": len(sites),
            "positives": int(counts.positives.sum()),
            "pairs": len(neighbours.first),
            "islands": int((neighbours.counts(n) == 0).sum()),
            "moran": moran_index(residuals, neighbours),
        },
        fit.model.describe(fit.coefficients, [covariance]),
        driving_pairs(locations, words, neighbours.first, neighbours.second, terms[0]),
    )
