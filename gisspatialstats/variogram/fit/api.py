"""Fitting and choosing a parametric variogram."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gisspatialstats.analysis.decorator import analysis
from gisspatialstats.core.checks import one_of
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import note
from gisspatialstats.core.progress import track
from gisspatialstats.core.types import Column, Columns, Coordinates, Data, Length
from gisspatialstats.covariance.models import CovarianceModel
from gisspatialstats.variogram import inputs, tables
from gisspatialstats.variogram.fit.diagnostics import require_directions, warn_if_degenerate
from gisspatialstats.variogram.fit.lag_sets import LagSet
from gisspatialstats.variogram.fit.least_squares import fit_model
from gisspatialstats.variogram.fit.result import VariogramFitResult
from gisspatialstats.variogram.fit.selection import (
    best_fit,
    families,
    fit_family,
    with_least_nugget,
)
from gisspatialstats.variogram.kernel import choose_bandwidth, given_bandwidth
from gisspatialstats.variogram.tables import AXIS_TOLERANCE

CRITERIA = ("balanced", "binned", "kernel", "pairs")


@analysis
def fit_variogram(
    data: Data,
    value: Column | None = None,
    *,
    model: str = "auto",
    anisotropic: bool = False,
    criterion: str = "balanced",
    max_distance: Length | None = None,
    smoothness: float | None = None,
    bandwidth: Length = "auto",
    fourth_moment: str = "gaussian",
    coordinates: Coordinates | None = None,
    detrend: bool = False,
    covariates: Columns | None = None,
    outliers: str = "keep",
) -> VariogramFitResult:
    """Fit a variogram model: the nugget, sill, range and direction of the correlation.

    Parameters
    ----------
    data
        Points or polygons, a table with ``coordinates``, an array of coordinates, or a raster.
    value, detrend, covariates
        The column to analyse, and a mean to remove; see `common_options.COVARIANCE`.
    model
        The family of curves. ``"auto"`` takes the best fit among ``"exponential"``,
        ``"spherical"``, ``"gaussian"`` and ``"matern"``. The ``"inverse quadratic"`` is fitted only
        on request.
    anisotropic
        Also fit the azimuth of the longest range, and its ratio to the shortest.
    criterion
        What the model is fitted to: ``"binned"`` semivariances, ``"kernel"`` estimates, or the
        ``"pairs"`` of sites one by one. ``"balanced"`` is binned, with more weight on short lags.

        The first three are Cressie's criterion and Guan's eq. 5.1 and 5.2. The last is Cressie's
        with a ceiling on each bin's weight.
    max_distance
        The longest lag to fit. By default it is a third of the data's extent, or one and a half
        times a pilot fit's range if that is shorter.
    smoothness
        Fixes the smoothness of the Matern model, which is otherwise fitted from 0.15 to 8. At 0.5
        the model is exponential.
    bandwidth
        The kernel's radius, if the model is fitted to kernel estimates. ``"auto"`` cross-validates
        it.
    fourth_moment
        The fit's weights need the variance of a squared difference. It is that of a ``"gaussian"``
        field, or ``"estimated"`` from the data by distance.
    coordinates, outliers
        Columns in place of the geometry, and whether to drop outliers; see
        `common_options.GENERAL`.

    Returns
    -------
    VariogramFitResult
        Its ``model`` is a `CovarianceModel`, for `krige` or the simulators.

    Notes
    -----
    The mean must be constant, or be removed. The fit is by weighted least squares (Guan 2003,
    Chapter V), over all directions at once and from automatic starting values. It minimises

        sum over lags of pairs * (gamma - model)^2 / model^2,

    with the denominator held fixed at its final value. A degenerate fit gives a warning.

    References
    ----------
    Cressie, N. (1985). Fitting variogram models by weighted least squares. Journal of the
    International Association for Mathematical Geology 17, 563-586.

    Guan, Y. (2003). Nonparametric methods of assessing spatial isotropy. PhD dissertation,
    Texas A&M University.

    Examples
    --------
    >>> import gisspatialstats as gss
    >>> import numpy as np
    >>> sites = np.random.default_rng(1).uniform(0, 100, (400, 2))
    >>> values = gss.simulate.gaussian_field(sites, "spherical", range=20, nugget=0.2, seed=1)
    >>> model = gss.fit_variogram(sites, values, model="spherical").model
    >>> round(model.range), round(model.nugget, 1)
    (22, 0.2)
    """
    names = families(model)
    criterion = one_of(criterion, "criterion", CRITERIA)
    fourth_moment = one_of(fourth_moment, "fourth_moment", ("gaussian", "estimated"))
    if smoothness is not None and names != ("matern",):
        raise InputError("Only the matern model has a smoothness. Set model to 'matern'.")
    if bandwidth != "auto" and criterion != "kernel":
        raise InputError("Only the kernel criterion has a bandwidth. Set criterion to 'kernel'.")
    pairs, preparation = inputs.as_pairs(
        data, value, coordinates, outliers=outliers, detrend=detrend, covariates=covariates
    )
    if anisotropic:
        inputs.require_map(pairs.space, "An anisotropic model")
    estimated = fourth_moment == "estimated"
    second = estimated or criterion == "kernel"
    if max_distance is None:
        lag_set = LagSet.automatic(pairs, anisotropic, second)
    else:
        lag_set = LagSet.collect(pairs, inputs.reach_option(max_distance, pairs), second)
    if anisotropic:
        require_directions(lag_set)
    if lag_set.used < pairs.n:
        note(f"The fit uses a sample of {lag_set.used:,} sites, which gives pairs enough.")

    in_bins = lag_set.balanced if criterion == "balanced" else lag_set.binned
    lags, width, search = in_bins(anisotropic, estimated), None, None
    if criterion == "kernel":
        if (width := given_bandwidth(bandwidth, pairs, lag_set.reach)) is None:
            width, search = choose_bandwidth(
                pairs, lag_set.cloud, lag_set.reach, anisotropic, "epanechnikov"
            )
        lags = lag_set.kernel(anisotropic, estimated, width)
    fits = [fit_family(lags, name, smoothness) for name in track(names, "Fitting models")]
    best = best_fit(fits)
    fitted = best.model
    if criterion == "pairs":  # bins are enough to choose the family and to start from
        lags = lag_set.pairwise(anisotropic, estimated)
        fitted = fit_model(lags, fitted.name, fitted.smoothness, start=fitted).model
    if (steady := with_least_nugget(fitted, lag_set)) != fitted:
        note(
            f"The nugget was raised from {fitted.nugget:.2g} to {steady.nugget:.2g}, because "
            "kriging with so smooth a model is unstable without one."
        )
        fitted = steady
    return VariogramFitResult(
        n=pairs.n,
        table=_fit_table(lag_set, fitted, anisotropic),
        model=fitted,
        misfit=best.misfit,
        candidates=pd.DataFrame([{**f.model.to_dict(), "misfit": f.misfit} for f in fits]),
        degenerate=warn_if_degenerate(lag_set, fitted, smoothness is None),
        name=pairs.name,
        anisotropic=anisotropic,
        criterion=criterion,
        fourth_moment=fourth_moment,
        max_distance=lag_set.reach,
        bandwidth=width,
        search=search,
        _map=tables.map_table(lag_set.cloud, lag_set.reach, pairs.step) if anisotropic else None,
        _space=pairs.space,
        _preparation=preparation,
    )


def _fit_table(lag_set: LagSet, model: CovarianceModel, anisotropic: bool) -> pd.DataFrame:
    """The binned variogram, along the model's axes if it has any, beside the model's mean there."""
    cloud = lag_set.cloud
    axes = (model.azimuth + np.array([0, 90])) % 180 if anisotropic else None
    table = tables.binned_table(cloud, lag_set.rings(), axes, AXIS_TOLERANCE)
    gamma = model.variogram(lag_set.pairs.space.chord(cloud.distance), cloud.bearing)
    expected = replace(cloud, first=cloud.weight * gamma)
    table["fitted"] = tables.binned_table(expected, lag_set.rings(), axes, AXIS_TOLERANCE).gamma
    return table[table.pairs > 0].reset_index(drop=True)
