"""The correlation between sites that each hold several measurements (Li et al. 2007)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gisspatialstats.analysis.decorator import analysis
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import is_auto, one_of
from gisspatialstats.core.distribute import Seed
from gisspatialstats.core.notes import warn
from gisspatialstats.core.types import Column, Columns, Coordinates, Data, Length, StudyArea
from gisspatialstats.covariance.estimator.curve import CurveEstimator
from gisspatialstats.covariance.estimator.observations import site_by_site
from gisspatialstats.covariance.estimator.plan import make_plan, replicates_option
from gisspatialstats.covariance.functional import criteria, incomplete, rho
from gisspatialstats.covariance.functional.inputs import measurements
from gisspatialstats.covariance.functional.result import FunctionalCorrelationResult
from gisspatialstats.covariance.functional.separability import separability_with_gaps
from gisspatialstats.covariance.repair import REPAIRS
from gisspatialstats.field_data.outliers import is_dropping
from gisspatialstats.field_data.prepare import Preparation
from gisspatialstats.pairs.kernels import KERNELS

LEAVE_OUT = ("auto", "subjects", "blocks")


@analysis
def functional_correlation(
    data: Data,
    values: Columns,
    *,
    subject: Column | None = None,
    bandwidth: Length = "auto",
    bootstrap: int = 0,
    seed: Seed = None,
    measurement: Column | None = None,
    coordinates: Coordinates | None = None,
    window: StudyArea | None = None,
    max_distance: Length | None = None,
    split: Length | None = None,
    far_bandwidth: Length = "auto",
    criterion: str = "separable",
    leave_out: str = "auto",
    cv_distance: Length | None = None,
    kernel: str = "epanechnikov",
    valid: bool = True,
    repair: str = "clip",
    taper: Length | Sequence[Length] = "auto",
    block: Length = "auto",
    depths: Columns | None = None,
    outliers: str = "keep",
) -> FunctionalCorrelationResult:
    """Estimate the correlation between sites that each hold several measurements.

    Parameters
    ----------
    data
        Points or polygons, a table with ``coordinates``, an array of coordinates or dates, or a
        raster with a band for each measurement.
    values
        One column, or band, for each measurement. They should share a unit, since the most variable
        count most. Any may be missing at any site.

        They may also be an array of shape (sites, measurements).
    subject
        The column that names each site's field, transect or animal. Sites are paired only within a
        subject.
    measurement
        For a table with one row for each site and measurement: the column that names the
        measurement, such as a depth or a year. The values are then in one column.
    depths
        For a table with one row for each layer of a profile: the two columns that hold its top and
        bottom. The values are then in one column. Layers that differ between sites are averaged
        over common intervals.
    bandwidth
        How far on either side of a lag its pairs are averaged. ``"auto"`` cross-validates it.
    max_distance
        The longest lag in the table. By default it is a third of the data's extent, or less if the
        correlation is much shorter.
    split
        The lag beyond which a second bandwidth takes over. By default one serves all lags.

        See Li et al. (2007, Section 4.1.2).
    far_bandwidth
        The bandwidth for the lags beyond the split. ``"auto"`` cross-validates it.
    criterion
        How cross-validation predicts the pairs that it leaves out: by one curve for all
        measurements (``"separable"``), or by one for each pair of them (``"general"``).

        These are eq. 12 and eq. 11 of Li et al. The result's ``search`` has both.
    leave_out
        What cross-validation leaves out in turn: ``"subjects"``, or ``"blocks"`` of sites.
        ``"auto"`` takes subjects if there are at least four.
    cv_distance
        Cross-validation covers the pairs that are closer than this. By default it follows the range
        of the correlation.
    window, kernel, valid, repair, taper, bootstrap, block
        The study area, and how the curve is smoothed, made valid and given a band; see
        `common_options.COVARIANCE`.
    coordinates, outliers, seed
        Columns in place of the geometry, whether to drop outliers, and the bootstrap's seed; see
        `common_options.GENERAL`.

    Returns
    -------
    FunctionalCorrelationResult
        Call it on distances for rho.

    Notes
    -----
    A measurement is a random field plus an uncorrelated error (eq. 1).
    Subjects are independent, each with its own mean of each measurement. The cross-covariance
    V(j, l, t) of measurements j and l at sites t apart (Li et al. 2007, eq. 2) is estimated by a
    kernel mean of products over the pairs of distinct sites in one subject (eq. 5, the symmetric
    form of eq. 4). If it is separable, V(j, l, t) = G(j, l) rho(t) (eq. 3); then G is V at lag 0
    (eq. 6), and rho is the sum of V over l <= j, divided by that of G (eq. 7). Where
    measurements are missing, each entry of V is a mean over the pairs that have both.

    The stages are: choose the bandwidth by leaving out subjects or blocks (eq. 11 or eq. 12);
    smooth the products; repair rho; resample blocks for the band; and test separability, which
    the paper judges only by comparing the two criteria.

    References
    ----------
    Li, Y., Wang, N., Hong, M., Turner, N. D., Lupton, J. R. and Carroll, R. J. (2007).
    Nonparametric estimation of correlation functions in longitudinal and spatial data, with
    application to colon carcinogenesis experiments. The Annals of Statistics 35, 1608-1643.

    Examples
    --------
    >>> import gisspatialstats as gss
    >>> import numpy as np
    >>> sites = np.random.default_rng(1).uniform(0, 100, (400, 2))
    >>> top, own = gss.simulate.gaussian_field(sites, "spherical", range=20, replicates=2, seed=1)
    >>> rho = gss.functional_correlation(sites, np.column_stack([top, top + own]))
    >>> rho([0, 10]).round(1).tolist()
    [1.0, 0.5]
    """
    criterion = one_of(criterion, "criterion", criteria.CRITERIA)
    repair = one_of(repair, "repair", REPAIRS)
    estimator = CurveEstimator(one_of(kernel, "kernel", KERNELS))
    leave_out, replicates = one_of(leave_out, "leave_out", LEAVE_OUT), replicates_option(bootstrap)
    rows, found = measurements(
        data,
        values,
        subject=subject,
        measurement=measurement,
        depths=depths,
        coordinates=coordinates,
        window=window,
        dropping=is_dropping(outliers),
    )
    coords, matrix, codes, names, space = site_by_site(rows, merge_fixes=is_auto(max_distance))
    general = incomplete.general_values(coords, matrix, codes)
    whole = incomplete.site_covariance(rows.values, rows.subject)
    _warn_if_unlike(np.sqrt(whole.diagonal()), names)
    leave_out, folds = criteria.choose_folds(general, leave_out)
    plan = make_plan(incomplete.pooled_values(coords, matrix, codes), space, max_distance, taper)
    near, far = plan.width(bandwidth), plan.width(far_bandwidth, "far_bandwidth")
    change, side = plan.length(split, "split"), plan.length(block, "block")

    cutoff = plan.length(cv_distance, "cv_distance") or max(plan.cutoff, 2 * (change or 0))
    scored = criteria.scored_sets(coords, matrix, codes)
    search = criteria.search_bandwidths(scored, folds, estimator.kernel, cutoff, near, far, change)
    widths = criteria.best_bandwidth(search, criterion, change)

    sums = plan.all_sums(general, widths)
    pooled = incomplete.pooled_sums(sums, matrix, codes)
    curve, has_g = rho.correlation_curve(plan, pooled, estimator, widths, valid)
    spectrum = plan.repair(curve, widths.near, repair) if valid else None
    if spectrum and (has_g or spectrum.variance > 1):
        spectrum = spectrum.with_weights(spectrum.weights / spectrum.variance)
    if has_g:
        within = rho.cross_covariance(sums, np.zeros(1), widths, estimator.kernel)[0]
    else:
        within = whole

    lags = plan.lags
    raw = np.append(1.0, curve(lags[1:]))
    correlation = np.append(1.0, spectrum(lags[1:])) if spectrum else raw
    columns = {"distance": space.arc(lags), "correlation": correlation, "raw": raw}
    columns |= {"pairs": curve.pairs(lags)}
    band = rho.correlation_band(plan, curve, has_g, side, replicates, seed) if replicates else None
    columns |= band.columns(correlation) if band else {}
    search[criteria.WIDTHS] = space.arc(search[criteria.WIDTHS])
    return FunctionalCorrelationResult(
        n=len(rows.values),
        table=pd.DataFrame(columns),
        subjects=general.subjects,
        within=pd.DataFrame(within, index=names, columns=names),
        nugget=max(float(np.nanmean(np.diagonal(whole - within))), 0.0),
        bandwidth=float(space.arc(widths.near)),
        far_bandwidth=float(space.arc(widths.far)) if change else None,
        split=float(space.arc(change)) if change else None,
        search=search if change else search.drop(columns="far_bandwidth"),
        separability_pvalue=separability_with_gaps(general, matrix, plan.reach),
        criterion=criterion,
        leave_out=leave_out,
        cv_distance=float(space.arc(cutoff)),
        kernel=estimator.kernel,
        **plan.settings(repair if valid else None, replicates, band.sd if band else None),
        _curve=curve,
        _spectrum=spectrum,
        _sums=sums,
        _preparation=Preparation(found),
    )


def _warn_if_unlike(spread: Array, names: tuple[str, ...]) -> None:
    if spread.max() > 10 * spread.min():
        warn(
            f"{names[np.argmax(spread)]!r} varies over ten times as much as "
            f"{names[np.argmin(spread)]!r}, so it dominates the correlation. If their units "
            "differ, standardise the columns."
        )
