"""The semiparametric spatial probit."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

from gisspatialstats.analysis.decorator import analysis
from gisspatialstats.binary.covariates import read_roles
from gisspatialstats.binary.observations import in_subject, one_column, read_outcome, split_subjects
from gisspatialstats.binary.probit import inputs
from gisspatialstats.binary.probit.build_result import build_result, fitted_parts
from gisspatialstats.binary.probit.correlation.estimator import METHODS, ProbitOptions
from gisspatialstats.binary.probit.prediction import FittedProbit
from gisspatialstats.binary.probit.result import SpatialProbitResult
from gisspatialstats.core.checks import one_of, real_number, whole_number
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.types import Column, Columns, Data, Length, Raster, StudyArea


@analysis
def spatial_probit(
    data: Data,
    outcome: Column | None = None,
    *,
    trials: Column | None = None,
    linear: Columns | Raster | None = None,
    smooth: Columns | Raster | None = None,
    index: Columns | None = None,
    covariate_raster: Raster | None = None,
    subject: Column | None = None,
    method: str = "two-stage",
    positive: Hashable | None = None,
    location: bool | str = "auto",
    correlation: str = "matern",
    smoothness: float = 2.5,
    centres: int | None = None,
    range_by: Column | None = None,
    smoothing: str = "maskl",
    penalty: float | Mapping[str, float] | None = None,
    knots: int = 14,
    location_knots: int = 50,
    max_distance: Length | None = None,
    level: float = 0.95,
    standard_errors: str = "guarded",
    bandwidth: Length | None = None,
    nearby: bool | str = "auto",
    threshold: float | None = None,
    at: Data | None = None,
    window: StudyArea | None = None,
    cell_size: Length | None = None,
) -> SpatialProbitResult:
    """Map the probability of a yes/no outcome, and estimate the effects of covariates.

    A site is positive when its mean plus a latent Gaussian field of variance one is above zero
    (Apanasovich 2004, Chapter III). The mean adds linear terms, penalised splines, a single index
    (3.2) and a smooth of location. Coefficients are marginal, as in an ordinary probit regression,
    but the smoothing and the standard errors allow for the correlation.

    Parameters
    ----------
    data
        Points, polygons, ``(n, 2)`` coordinates, or a presence raster.
    outcome, trials, positive
        The yes/no column, or the counts of positives and of trials; see `common_options.YES_NO`.
    linear
        Columns or bands with a straight-line effect. Text columns are categories.

        They may also be rasters (a `Grid` or a `pathlib.Path`) to read at the sites: alone, in a
        list or in a mapping from names. An array has a column for each covariate.
    smooth
        Columns or bands that each get a curve.

        The curves are penalised splines. They may be given in the same ways as ``linear``.
    index
        Two or more columns or bands that act together, through one curve of their weighted sum.
    covariate_raster
        A raster whose bands are covariates, read from the cell under each site and each place on
        the map. Each is linear, unless it is named as a smooth or single-index covariate.
    subject
        A column that labels independent units of 20 or more trials, such as fields. Each has its
        own mean, and they share the correlation.
    location
        Whether the mean includes a smooth surface over the map. ``"auto"`` adds one if there are no
        covariates.
    method
        ``"two-stage"`` fits the mean from single sites and the correlation from pairs.
        ``"first-order"`` also keeps the correlation model out of the choice of smoothing.
        ``"pairwise"`` fits everything from pairs.

        These are Apanasovich's eq. 3.7, 3.5 and 3.6.
    correlation
        One ``"matern"`` correlation for the whole map, or a ``"mixture"`` whose range varies over
        it. The mixture needs thousands of sites.

        It mixes one Matern correlation around each centre (eq. 3.3).
    smoothness
        The smoothness of the Matern correlation. At 0.5 it is exponential.
    centres
        The number of places at which the mixture has a range of its own. By default 9, or 25 if the
        range varies with a covariate.
    range_by
        A column with which the correlation's range varies smoothly. It implies the mixture.
    smoothing
        How the smoothness of curves and surfaces is chosen. ``"maskl"`` allows for the correlation.
        Cross-validation (``"cv"``) does not, and so smooths too little.

        MASKL is the mean symmetrised Kullback-Leibler distance (eq. 3.8).
    penalty
        A fixed penalty on the roughness of every curve and surface, in place of the automatic
        choice. Larger is smoother.

        A mapping fixes some by name, as in the result's ``smoothing``. The scale is not that of
        Apanasovich's kappa.
    knots
        The most knots in each curve, which limits its detail.
    location_knots
        The most knots in the smooth of location, which limits its detail.
    max_distance
        The longest pair of sites from which the correlation is fitted. By default, a site is paired
        with about 24 others, and with farther ones if the correlation reaches them.
    level
        The confidence level of every interval. Those of curves and maps are pointwise.
    standard_errors
        Where standard errors come from: the products of nearby residuals (``"bartlett"``), which
        gives too little in a small study area; the fitted correlation (``"model"``); or whichever
        of the two gives more (``"guarded"``).
    bandwidth
        For the Bartlett standard errors: the distance beyond which a pair of residuals has no
        weight. By default it follows the range.
    nearby
        Whether to predict the local prevalence too, from the mean and the outcomes nearby.
        ``"auto"`` does so if a location has several trials, or there is a threshold.
    threshold
        Maps the chance that the prevalence is above this, from 0 to 1. For counts, the default is
        the overall prevalence.

        That chance is the column ``exceedance``.
    at
        New sites to predict at, with the covariates as columns or bands.

        They give the result's ``predictions``.
    window
        The outline of the result's ``surface``; see `common_options.SURFACE`.
    cell_size
        The side of the probability raster's cells, such as 5 km. By default there are about 20,000.
        Between the sites, it needs any covariates as rasters.

    Returns
    -------
    SpatialProbitResult

    Notes
    -----
    Rows at one location are added up, and share a site effect. Where the average location
    has 1.5 trials or more, the Matern correlation comes from the restricted likelihood of all the
    locations, and not from pairs. Its intervals are then those of the profile likelihood, and the
    mean's allow for how loosely it is known.

    One map cannot separate a trend from correlation on the same scale. With a smooth of location,
    the range is held to about a quarter of the map. Broad patterns then go to the mean, but in a
    survey mostly to the ``prevalence``. The manual's page on the tool lists each departure from
    the paper, with its reason.

    References
    ----------
    Apanasovich, T. V. (2004). Testing for spatial correlation and semiparametric spatial modeling
    of binary outcomes with application to aberrant crypt foci in colon carcinogenesis
    experiments. PhD dissertation, Texas A&M University. Chapter III.

    Minka, T. P. (2001). Expectation propagation for approximate Bayesian inference. Proceedings of
    the 17th Conference on Uncertainty in Artificial Intelligence.

    Patterson, H. D. and Thompson, R. (1971). Recovery of inter-block information when block sizes
    are unequal. Biometrika 58.

    Rasmussen, C. E. and Williams, C. K. I. (2006). Gaussian Processes for Machine Learning. MIT
    Press.

    Examples
    --------
    >>> import numpy as np
    >>> import gisspatialstats as gss
    >>> xy = np.indices((30, 20)).reshape(2, -1).T
    >>> sick = gss.simulate.binary_field(xy, 0.1 + xy[:, 0] / 50, range=3, seed=1)
    >>> fit = gss.spatial_probit(xy, sick, linear={"east": xy[:, 0]})
    >>> bool(fit.coefficients["lower"]["east"] > 0)
    True
    """
    method = one_of(method, "method", METHODS)
    rule = one_of(smoothing, "smoothing", ("maskl", "cv"))
    errors = one_of(standard_errors, "standard_errors", ("guarded", "bartlett", "model"))
    level = real_number(level, "level", 0, 1, strict=True)
    if threshold is not None:
        threshold = real_number(threshold, "threshold", 0, 1, strict=True)
    given = {"linear": linear, "smooth": smooth, "index": index}
    roles, rasters = read_roles(data, outcome, given, covariate_raster)
    other_columns = one_column(subject, "subject"), one_column(range_by, "range_by")
    sites = read_outcome(data, outcome, positive, trials, *roles, *other_columns)
    latent = inputs.latent_model(sites, correlation, smoothness, centres, range_by)
    knots = whole_number(knots, "knots", 1, 200)
    location_knots = whole_number(location_knots, "location_knots", 5, 1000)
    location_knots *= inputs.flag_or_auto(location, "location", all(role is None for role in roles))
    reach = inputs.chord(sites, max_distance, "max_distance")
    width = inputs.chord(sites, bandwidth, "bandwidth")
    settings = ProbitOptions(method, rule, errors, level, width, reach)

    # Fit each mean as if its trials were independent, then the means and the correlation in turn.
    initial = {}
    for label, subject_sites in split_subjects(sites, subject).items():
        with in_subject(label):
            initial[label] = inputs.initial_fit(
                subject_sites, trials, roles, knots, location_knots, penalty
            )
    subjects = [each.subject for each in initial.values()]
    counts = [each.fit.counts for each in subjects]
    needs_field = threshold is not None or any(each.is_repeated for each in counts)
    if not (nearby := inputs.flag_or_auto(nearby, "nearby", needs_field)) and threshold:
        raise InputError("`threshold` refers to the prevalence, which needs `nearby`.")
    estimator = inputs.choose_estimator(subjects, latent, settings)
    estimator.run()

    overall = float(sites.values.sum() / sum(each.total for each in counts))
    model = FittedProbit(
        sites,
        *fitted_parts(sites, initial, estimator, nearby),
        subject=str(sites.labels(subject).name) if isinstance(subject, str) else None,
        range_by=None if range_by is None else str(sites.labels(range_by).name),
        rasters=rasters,
        threshold=(threshold or overall) if nearby else None,
    )
    result = build_result(model, initial, estimator, window, cell_size)
    return result if at is None else replace(result, predictions=model.layer(at))
