"""The test for spatial correlation in yes/no data."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gisspatialstats.analysis.decorator import analysis
from gisspatialstats.binary.correlation_test import null
from gisspatialstats.binary.correlation_test.neighbours import RULES, find_neighbours
from gisspatialstats.binary.correlation_test.result import BinaryCorrelationResult
from gisspatialstats.binary.correlation_test.score import DEFAULT_BOUNDS, STATISTICS, Statistic
from gisspatialstats.binary.correlation_test.subject import (
    TRENDS,
    SubjectFit,
    Untestable,
    fit_subject,
)
from gisspatialstats.binary.covariates import read_roles
from gisspatialstats.binary.observations import (
    coefficient_table,
    in_subject,
    one_column,
    read_outcome,
    read_trials,
    split_subjects,
    stacked,
)
from gisspatialstats.core.checks import one_of, real_number, whole_number
from gisspatialstats.core.distribute import Seed, as_seed
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, note, warn
from gisspatialstats.core.types import Column, Columns, Data, Length, Raster


@analysis
def binary_correlation_test(
    data: Data,
    outcome: Column | None = None,
    *,
    trials: Column | None = None,
    covariates: Columns | Raster | None = None,
    covariate_raster: Raster | None = None,
    subject: Column | None = None,
    statistic: str = "score",
    seed: Seed = None,
    positive: Hashable | None = None,
    trend: str = "none",
    neighbours: str = "auto",
    distance: Length | None = None,
    alternative: str = "two-sided",
    simulations: int | str = "auto",
    bound: float | None = None,
    exponent: float = 1.0,
) -> BinaryCorrelationResult:
    """Test whether yes/no neighbours are more alike than covariates and trend explain.

    Under the null hypothesis the sites are independent, with probabilities from a probit
    regression. The statistic is a weighted sum of the products of neighbours' residuals over its
    standard deviation (Apanasovich 2004, eq. 2.9). It is the score test against both a Matern and
    a conditional autoregressive latent field.

    Parameters
    ----------
    data
        Points, polygons, ``(n, 2)`` coordinates, or a presence raster.
    outcome, trials, positive
        The yes/no column, or the counts of positives and of trials; see `common_options.YES_NO`.
    covariates
        Columns or bands to allow for, each with a straight-line effect. Text columns are
        categories.

        They may also be rasters (a `Grid` or a `pathlib.Path`) to read at the sites: alone, in a
        list or in a mapping from names. An array has a column for each covariate.
    covariate_raster
        A raster whose bands are covariates. Each is read from the cell under each site.
    trend
        A polynomial or a smooth surface in the coordinates to allow for, so that a broad trend does
        not count as correlation.

        It is ``"none"``, ``"linear"``, ``"quadratic"``, ``"cubic"``, or ``"smooth"`` for a
        penalised spline.
    subject
        A column that labels independent units, such as fields. Each has its own mean, neighbours
        and result, and their combined test is the main one.
    neighbours
        Polygons or lattice cells that share an edge (``"rook"``) or also a corner (``"queen"``), or
        sites within a ``"distance"``. ``"auto"`` is rook where that applies.
    distance
        Makes neighbours of the sites that are this close. By default, a typical site gets four.
    statistic
        The ``"score"`` test; its robust forms ``"carroll-pederson"`` and ``"simpson"``, which limit
        the weight of a pair of rare events; its ``"unweighted"`` form; or ``"moran"``, which is
        Moran's test on standardised residuals.
    alternative
        ``"greater"`` looks for clustering only, ``"less"`` for alternation only, and
        ``"two-sided"`` for either.
    simulations
        The number of simulations for the p-value; 0 uses the normal distribution. ``"auto"``
        simulates when the data is too small or the outcome too rare for that: 999 times, or 199
        above 50,000 sites, and more if the p-value is near 0.01, 0.05 or 0.1.
    bound
        For the robust statistics: the weight, as a multiple of the median one, beyond which a pair
        is left out (Carroll-Pederson, by default 3) or cut back (Simpson, by default 1).

        This is Apanasovich's b.
    exponent
        How fast Simpson's statistic cuts back the weights above the bound.

        This is Apanasovich's alpha.
    seed
        The simulations' seed; see `common_options.GENERAL`.

    Returns
    -------
    BinaryCorrelationResult

    Notes
    -----
    Fitting the mean shifts the statistic below zero, and rare outcomes skew it. Where either
    matters, the p-value comes from outcomes that are drawn from the fitted null model, refitted
    and tested. A trend that the mean leaves out counts as correlation.

    Rows at one location are not neighbours. They are added up, and may share a site effect under
    the null hypothesis. A second test, ``within_pvalue``, asks whether they are alike.

    References
    ----------
    Apanasovich, T. V. (2004). Testing for spatial correlation and semiparametric spatial modeling
    of binary outcomes with application to aberrant crypt foci in colon carcinogenesis
    experiments. PhD dissertation, Texas A&M University. Chapter II.

    Cliff, A. D. and Ord, J. K. (1981). Spatial Processes: Models and Applications. Pion.

    Examples
    --------
    >>> import numpy as np
    >>> import gisspatialstats as gss
    >>> field = gss.simulate.binary_field(gss.Grid(np.zeros((30, 30))), 0.3, range=5, seed=1)
    >>> test = gss.binary_correlation_test(field, seed=1)
    >>> test.statistic > 0 and test.pvalue < 0.01
    True
    """
    chosen = _statistic(statistic, bound, exponent)
    alternative = one_of(alternative, "alternative", null.ALTERNATIVES)
    trend, rule = one_of(trend, "trend", TRENDS), one_of(neighbours, "neighbours", RULES)
    count, seed = _simulations(simulations), as_seed(seed)
    (covariates,), _ = read_roles(data, outcome, {"covariate": covariates}, covariate_raster)
    labels = one_column(subject, "subject")
    sites = read_outcome(data, outcome, positive, trials, covariates, labels)
    if distance is not None and rule in ("rook", "queen"):
        raise InputError(f"Give either {rule} neighbours or a distance, not both.")
    reach = None if distance is None else sites.space.length(distance, "distance")
    find_pairs = partial(find_neighbours, rule=rule, distance=reach)

    fits: dict[Any, SubjectFit] = {}
    subjects = split_subjects(sites, subject)
    for label, subject_sites in subjects.items():
        with in_subject(label):
            try:
                fits[label] = fit_subject(
                    subject_sites, trials, covariates, trend, find_pairs, chosen
                )
            except Untestable as reason:
                if len(subjects) == 1:
                    raise
                warn(f"Subject {label!r} is left out. {reason}")
    if not fits:
        raise InputError("None of the subjects can be tested. Check the subject column.")

    models = [each.model for each in fits.values()]
    between = np.array([each.between for each in fits.values()])
    test = null.subject_tests(models, chosen, between, alternative, count, seed)
    table = pd.DataFrame([{"subject": label, **each.facts} for label, each in fits.items()])
    table["statistic"], table["pvalue"] = test.statistics[:-1], test.pvalues[:-1]
    within = None
    if any(model.counts.is_repeated for model in models):
        within_sums = np.vstack(
            [m.statistic_sums(None, m.counts.positives[None], m.mean[None]) for m in models]
        )
        within = null.subject_tests(models, None, within_sums, alternative, count, seed)
        table["locations"] = [model.counts.locations for model in models]
        table["trials"] = [model.counts.total for model in models]
        table["within_statistic"] = within.statistics[:-1]
        table["within_pvalue"] = within.pvalues[:-1]
    if islands := int(table["islands"].sum()):
        note(f"{counted(islands, 'site')} without neighbours counted towards the mean only.")
    return BinaryCorrelationResult(
        n=int(table["sites"].sum()),
        table=table.drop(columns="subject") if subject is None else table,
        statistic=float(test.statistics[-1]),
        pvalue=test.pvalues[-1],
        within_statistic=float(within.statistics[-1]) if within else None,
        within_pvalue=within.pvalues[-1] if within else None,
        method=chosen.name,
        alternative=alternative,
        simulations=test.simulations,
        moran=float(np.average(table["moran"], weights=table["pairs"])),
        islands=islands,
        coefficients=coefficient_table({k: each.coefficients for k, each in fits.items()}),
        pairs=stacked({label: each.pairs for label, each in fits.items()}),
        _sites=sites,
        _subjects={label: each.tested for label, each in fits.items()},
        _simulated=test.replicates,
        _trials=None if trials is None else read_trials(sites, trials),
        _directions=(test.direction, (within or test).direction),
        _trend=trend,
    )


def _statistic(name: str, bound: float | None, exponent: float) -> Statistic:
    """Check the statistic's name and the constants of its robust forms, and fill in defaults."""
    name = one_of(name, "statistic", STATISTICS)
    if bound is None:
        bound = DEFAULT_BOUNDS.get(name, np.inf)
    elif name in DEFAULT_BOUNDS:
        # Carroll and Pederson's weight is zero from the bound up. The bound is in units of the
        # median weight, so it must be above one or half of the pairs would be lost.
        bound = real_number(bound, "bound", 1 if name == "carroll-pederson" else 0, strict=True)
    else:
        raise InputError("bound applies only to the carroll-pederson and simpson statistics.")
    exponent = real_number(exponent, "exponent", 0, strict=True)
    if exponent != 1 and name != "simpson":
        raise InputError("exponent applies only to the simpson statistic.")
    return Statistic(name, bound, exponent)


def _simulations(simulations: int | str) -> int | None:
    """Check the number of simulations; None stands for "auto"."""
    if isinstance(simulations, str):
        one_of(simulations, "simulations, unless a number,", ["auto"])
        return None
    if 0 < (count := whole_number(simulations, "simulations", 0, 1e7)) < 19:
        raise InputError(f"{count} simulations can never reach 5%. Use 19 or more, or 0 for none.")
    return count
