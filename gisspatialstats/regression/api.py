"""Local linear regression with correlated errors."""

from dataclasses import replace

import numpy as np

from gisspatialstats.analysis.decorator import analysis
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, note
from gisspatialstats.core.types import Column, Columns, Coordinates, Data, Length, StudyArea
from gisspatialstats.field_data.outliers import Outliers, screened
from gisspatialstats.field_data.prepare import Preparation
from gisspatialstats.geo.sites import Sites, as_valued_sites
from gisspatialstats.regression.errors.noise import noise_from_weights
from gisspatialstats.regression.inputs import (
    check_inputs,
    near_data,
    note_special_sites,
    refuse_negative,
    require_enough_sites,
)
from gisspatialstats.regression.model import fit_model
from gisspatialstats.regression.result import RegressionResult
from gisspatialstats.regression.stages import choose_bandwidth, draw_inferences
from gisspatialstats.regression.surface import SurfaceExtent, trend_columns
from gisspatialstats.regression.trend.fit import fit_trend


@analysis
def local_regression(
    data: Data,
    value: Column | None = None,
    *,
    bandwidth: Length = "auto",
    kernel: str = "radial",
    weights: Column | None = None,
    covariates: Columns | None = None,
    inner_radius: float | None = None,
    coordinates: Coordinates | None = None,
    window: StudyArea | None = None,
    cell_size: Length | None = None,
    outliers: str = "keep",
) -> RegressionResult:
    """Fit a smooth trend to values whose errors may be correlated.

    The model is ``value = trend(location) + covariates @ coefficients + error``, with errors
    whose correlation depends only on distance. The trend is local linear (Liu and Kong, eq. 2).
    Its bandwidth minimises the residual sum of squares of fits that leave out each site's near
    neighbours (eq. 4 to 6), so that correlated errors are not mistaken for trend. Standard
    errors allow for the correlation and for the bias of smoothing.

    Parameters
    ----------
    data
        Points or polygons, a table with ``coordinates``, an array of one to three coordinates or of
        dates, or a raster.
    value
        The numeric column to smooth, or the band of a raster. Rows where it is missing get a
        prediction.

        It may also be an array with one value for each site.
    bandwidth
        The radius over which the trend is fitted, such as 150 km, or a rule that chooses it.
        ``"auto"`` allows for correlated errors. For comparison, ``"gcv"`` and ``"cp"`` assume
        independent errors, and ``"epsilon"`` and ``"exponential"`` a short correlation.

        This is Liu and Kong's h. The last two rules use bimodal kernels.
    kernel
        The form of the Epanechnikov kernel that weights the sites. The ``"radial"`` one does not
        depend on the axes. The ``"product"`` one does, and is Liu and Kong's.
    weights
        A column of precisions, such as the number of readings behind each value.

        It may also be an array.
    covariates
        Columns that explain part of the values, and enter linearly. Text columns are categories.
    inner_radius
        The bandwidth is chosen by predicting each value from a ring of neighbours. This is the
        ring's inner radius, as a multiple of the kernel's. By default it is 0.75.

        This is Liu and Kong's c1.
    window, cell_size
        The outline and the cells of the trend's raster; see `common_options.SURFACE`.
    coordinates, outliers
        Columns in place of the geometry, and whether to drop outliers; see
        `common_options.GENERAL`.

    Returns
    -------
    RegressionResult
        Its ``table`` is the input with ``fitted``, ``se``, ``lower``, ``upper`` (95%),
        ``residual``, and the flags ``predicted`` and ``isolated``.

    Notes
    -----
    Liu and Kong keep the ring clear of the correlation by eye; here the bandwidth has a floor
    (``bandwidth/elbow.py``). Their covariance estimate (eq. 7, 8 and 12) is reported as
    ``covariance.published``. It is made from residuals, which understate the errors, so the
    standard errors come from a corrected and valid one. Covariates enter by Speckman's method.

    Errors that are correlated over the bandwidth or more look like trend. The p-value, from a
    likelihood ratio, and the intervals allow for ranges up to a third of the map's width
    (``significance.py``).

    References
    ----------
    Harville, D. A. (1974). Bayesian inference for variance components using only error
    contrasts. *Biometrika*, 61, 383-385.

    Liang, F., Paulo, R., Molina, G., Clyde, M. A. and Berger, J. O. (2008). Mixtures of g priors
    for Bayesian variable selection. *Journal of the American Statistical Association*, 103,
    410-423.

    Liu, S. and Kong, X. Nonparametric regression and error covariance function estimation:
    beyond short-range dependence.

    Speckman, P. (1988). Kernel smoothing in partial linear models. *Journal of the Royal
    Statistical Society B*, 50, 413-436.

    Wood, S. N. (2003). Thin plate regression splines. *Journal of the Royal Statistical Society B*.

    Examples
    --------
    >>> import numpy as np
    >>> import gisspatialstats as gss
    >>> x = np.linspace(0, 6, 300)
    >>> values = np.sin(x) + np.random.default_rng(0).normal(0, 0.3, 300)
    >>> fit = gss.local_regression(x, values)
    >>> fit.pvalue < 0.001
    True
    >>> fit.predict([np.pi / 2]).round().tolist()
    [1.0]
    """
    sites = as_valued_sites(data, value, coordinates=coordinates, keep_missing=True)
    sites, precision = _weighted(sites.complete(covariates, weights), weights)
    sites, found = _screened(sites, outliers, covariates, precision)
    inputs = check_inputs(sites, covariates, bandwidth, kernel, inner_radius)
    require_enough_sites(inputs)
    extent = SurfaceExtent.checked(sites, window, cell_size)

    sample = inputs.sample(precision[inputs.observed])
    chosen, search = choose_bandwidth(inputs, sample)  # eq. 4 to 6
    trend = fit_trend(sample, chosen, inputs.selector.kernel)  # eq. 2
    model = fit_model(trend, noise_from_weights(trend.residuals, sample.weights))
    fit = draw_inferences(inputs, model, search)

    estimates = fit.estimates
    columns = trend_columns(estimates.fitted, estimates.se)
    columns["residual"] = sites.values - estimates.fitted
    if sample.names:
        columns["adjusted"] = estimates.surface
    columns |= {"predicted": ~inputs.observed, "isolated": estimates.isolated}
    shown = near_data(sites, fit.bandwidth)
    sites, columns = sites.take(shown), {name: each[shown] for name, each in columns.items()}
    note_special_sites(sites, columns["isolated"])
    return RegressionResult(
        table=sites.table(columns),
        **fit.fields,
        _sites=sites,
        _columns=columns,
        _extent=extent.over(sites, fit),
        _preparation=Preparation(found),
    )


def _screened(
    sites: Sites, action: str, covariates: Columns | None, precision: Array
) -> tuple[Sites, Outliers]:
    """Screen the values that are there, and blank any that are dropped."""
    known = ~np.isnan(sites.values)
    matrix = sites.covariates(covariates).matrix[known]
    kept, found = screened(sites.take(known), action, matrix, precision[known])
    if len(kept) < known.sum():
        sites = replace(
            sites, values=np.where(np.isin(sites.rows, kept.rows), sites.values, np.nan)
        )
    return sites, found


def _weighted(sites: Sites, weights: Column | None) -> tuple[Sites, Array]:
    """Read the weights, and blank the values that have none."""
    if weights is None:
        return sites, np.ones(len(sites))
    precision, name = sites.numbers(weights), str(sites.labels(weights).name)
    refuse_negative(sites, precision, name, "weights")
    if not precision.any():
        raise InputError(f"The weights {name!r} are zero in every row, so nothing can be fitted.")
    if unweighted := int((precision == 0).sum()):
        note(f"A weight of zero counts as a missing value, in {counted(unweighted, 'row')}.")
    return replace(sites, values=np.where(precision > 0, sites.values, np.nan)), precision
