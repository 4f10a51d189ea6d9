"""The covariance of one variable, with no assumed model."""

from collections.abc import Sequence

import numpy as np

from gisspatialstats.analysis.decorator import analysis
from gisspatialstats.core.checks import is_auto, one_of
from gisspatialstats.core.distribute import Seed
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.types import Column, Columns, Coordinates, Data, Length, StudyArea
from gisspatialstats.covariance.directional.estimate import estimate_directional
from gisspatialstats.covariance.estimator.curve import METHODS, CurveEstimator
from gisspatialstats.covariance.estimator.observations import one_variable
from gisspatialstats.covariance.estimator.plan import replicates_option
from gisspatialstats.covariance.kernel.estimate import estimate_isotropic
from gisspatialstats.covariance.kernel.result import CovarianceResult
from gisspatialstats.covariance.repair import REPAIRS
from gisspatialstats.pairs.kernels import KERNELS


@analysis
def estimate_covariance(
    data: Data,
    value: Column | None = None,
    *,
    bandwidth: Length = "auto",
    max_distance: Length | None = None,
    valid: bool = True,
    bootstrap: int = 0,
    seed: Seed = None,
    coordinates: Coordinates | None = None,
    window: StudyArea | None = None,
    method: str = "adjusted",
    kernel: str = "epanechnikov",
    diagonal: bool = False,
    repair: str = "nearest",
    taper: Length | Sequence[Length] = "auto",
    block: Length = "auto",
    anisotropic: bool = False,
    detrend: bool = False,
    covariates: Columns | None = None,
    outliers: str = "keep",
) -> CovarianceResult:
    """Estimate how alike values are at each distance, with no assumed model.

    Parameters
    ----------
    data
        Points or polygons, a table with ``coordinates``, an array of coordinates or dates, or a
        raster.
    value, window, detrend, covariates
        The column to analyse, the study area, and a mean to remove; see
        `common_options.COVARIANCE`.
    anisotropic
        Estimate the covariance by direction as well as distance. That gives a map of it, and a
        range in each direction, but no bootstrap band.

        The options ``bootstrap``, ``diagonal``, ``repair`` and ``taper`` do not apply then.
    bandwidth
        How far on either side of a lag its pairs are averaged. ``"auto"`` chooses it from the data.

        One curve's is cross-validated by leaving out blocks. With ``anisotropic`` it follows
        ``max_distance`` and the sites' spacing.
    max_distance
        The longest lag in the table. By default it is a third of the data's extent, or less if the
        correlation is much shorter. By direction it is 1.5 ranges, up to half the extent.
    method
        ``"published"`` is the kernel estimator of Hall, Fisher and Hoffmann. ``"adjusted"`` has
        less error at short lags.

        It fits a local line, and scales each lag by the spread of the sites that form it. Without
        ``diagonal``, it also averages repeat visits to a site.
    diagonal
        Pair each site with itself too, which smooths the nugget into the curve instead of
        separating it.

        These are the terms i = j, which Hall et al. include.
    kernel, valid, repair, taper, bootstrap, block
        How the curve is smoothed, made valid and given a band; see `common_options.COVARIANCE`.
    coordinates, outliers, seed
        Columns in place of the geometry, whether to drop outliers, and the bootstrap's seed; see
        `common_options.GENERAL`.

    Returns
    -------
    CovarianceResult
        Call it on distances for the covariance. With ``anisotropic`` it is a
        `DirectionalCovarianceResult`, which takes their directions too.

    Notes
    -----
    The covariance must depend on the lag alone. With x the centred values, K the kernel and h the
    bandwidth, the estimate at lag t is

        sum x_i x_j K((t - d_ij) / h) / sum K((t - d_ij) / h)

    (Hall, Fisher and Hoffmann 1994, eq. 1.1). It is then tapered, and made valid in the
    data's dimension through its spectrum.

    The stages are: find the correlation's range, which sets the lags and the taper; choose h by
    cross-validation (Li et al. 2007, eq. 11); smooth the products; repair the curve (Hall et al.,
    eq. 3.5, or one of its variants); and resample blocks for the band.

    With ``anisotropic``, t and d_ij are vectors (Guan 2003). The valid covariance is then the
    non-negative two-dimensional spectrum that is most probable given the data.

    References
    ----------
    Guan, Y. (2003). Nonparametric methods of assessing spatial isotropy. PhD dissertation,
    Texas A&M University.

    Hall, P., Fisher, N. I. and Hoffmann, B. (1994). On the nonparametric estimation of
    covariance functions. The Annals of Statistics 22, 2115-2134.

    Li, Y., Wang, N., Hong, M., Turner, N. D., Lupton, J. R. and Carroll, R. J. (2007).
    Nonparametric estimation of correlation functions in longitudinal and spatial data, with
    application to colon carcinogenesis experiments. The Annals of Statistics 35, 1608-1643.

    Examples
    --------
    >>> import gisspatialstats as gss
    >>> import numpy as np
    >>> sites = np.random.default_rng(1).uniform(0, 100, (400, 2))
    >>> values = gss.simulate.gaussian_field(sites, "spherical", range=20, nugget=0.2, seed=1)
    >>> covariance = gss.estimate_covariance(sites, values)
    >>> covariance.correlation([0, 10]).round(1).tolist()
    [1.0, 0.2]
    """
    method, repair = one_of(method, "method", METHODS), one_of(repair, "repair", REPAIRS)
    estimator = CurveEstimator(one_of(kernel, "kernel", KERNELS), method == "adjusted")
    replicates = replicates_option(bootstrap)
    if anisotropic:
        given = {"bootstrap": replicates, "diagonal": diagonal, "repair": repair != "nearest"}
        for name, is_given in (given | {"taper": np.ndim(taper) or not is_auto(taper)}).items():
            if is_given:
                raise InputError(
                    f"{name} applies to one curve for all directions, not to anisotropic."
                )
    by_site = anisotropic or (estimator.adjusted and not diagonal)
    variable = one_variable(
        data,
        value,
        coordinates,
        window,
        outliers=outliers,
        detrend=detrend,
        covariates=covariates,
        by_site=by_site,
        merge_fixes=is_auto(max_distance),
        keep_covariates=anisotropic,
    )
    if anisotropic:
        return estimate_directional(variable, estimator, bandwidth, max_distance, valid)
    return estimate_isotropic(
        variable,
        estimator,
        bandwidth=bandwidth,
        max_distance=max_distance,
        repair=repair if valid else None,
        taper=taper,
        diagonal=diagonal,
        replicates=replicates,
        block=block,
        seed=seed,
    )
