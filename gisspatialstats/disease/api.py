"""Disease maps: each area's own rate and verdict, and the regional trend behind them."""

from collections.abc import Sequence

from gisspatialstats.analysis.decorator import analysis
from gisspatialstats.core.checks import is_auto, one_of
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.types import Column, Columns, Data, Length, StudyArea
from gisspatialstats.disease.build_result import build_result
from gisspatialstats.disease.design import design_of, with_smooth
from gisspatialstats.disease.estimates import area_estimates
from gisspatialstats.disease.exposures import plain_regression
from gisspatialstats.disease.given_neighbours import Neighbours, read_neighbours
from gisspatialstats.disease.inputs.areas import with_geometry
from gisspatialstats.disease.inputs.columns import check_combination
from gisspatialstats.disease.inputs.study import read_study
from gisspatialstats.disease.model import default_model, textbook_model
from gisspatialstats.disease.posterior import fit_posterior
from gisspatialstats.disease.publish.api import checked_limit, hide_small_counts
from gisspatialstats.disease.result import DiseaseMapResult
from gisspatialstats.disease.standards import Standard
from gisspatialstats.disease.trends import fit_trends
from gisspatialstats.geo.raster.inputs import is_raster
from gisspatialstats.regression.surface import SurfaceExtent


@analysis
def disease_map(
    data: Data,
    value: Column | None = None,
    *,
    cases: Column | None = None,
    population: Column | None = None,
    expected: Column | None = None,
    se: Column | None = None,
    limits: Sequence[Column] | None = None,
    margin: Column | None = None,
    limits_level: float | None = None,
    suppressed: str | tuple[float, float] | None = "auto",
    strata: Columns | None = None,
    standard: Standard | None = None,
    time: Column | None = None,
    forecast: int = 0,
    groups: Column | None = None,
    reference: str | float | None = None,
    regions: Column | None = None,
    covariates: Columns | None = None,
    smooth: str | Sequence[str] | None = None,
    model: str = "auto",
    neighbours: Neighbours = "auto",
    bandwidth: Length = "auto",
    per: float = 1,
    threshold: float | None = None,
    names: Column | None = None,
    title: str | None = None,
    source: str | None = None,
    window: StudyArea | None = None,
    cell_size: Length | None = None,
    hide_below: int | None = None,
) -> DiseaseMapResult:
    """Smooth the rates of areas, and find where they are surely high or low.

    Parameters
    ----------
    data
        Polygons or points, a table of US counties, an array of coordinates, or a raster.
    value
        A column of rates, such as age-adjusted ones. To say how precise each is, add its cases and
        population, or its standard error or limits, or at least its population.
    cases
        The column that counts cases or deaths. Give the population or the expected cases too.
    population
        The column with the people, or person-years, at risk.
    expected
        The column with the cases expected from each area's age and sex. The map is then of relative
        risk.
    se
        A column with the standard errors of the rate.
    limits
        Two columns, with the lower and upper limits of the rate.
    margin
        A column with the margins of error of the rate, as surveys give them.
    limits_level
        The level of the limits or margin, such as 0.9. By default it is the one in the columns'
        names, or else 95% for limits and 90% for a margin.
    suppressed
        The least and the most that a hidden count can be, such as 1-9. ``"auto"`` takes them from
        the file, and ``"none"`` treats hidden counts as missing.

        A pair such as ``(1, 9)``, and ``None``, mean the same.
    strata
        One or more columns, such as age and sex, by which an area has several rows. The map is
        adjusted for them.

        It is of relative risk against the table's own rates, or with ``per`` of indirectly adjusted
        rates.
    standard
        Adjust directly for age, to a built-in population or to a table of age groups and their
        weights. By default, strata are compared with the data's own rates.

        The built-in ones are ``"us2000"``, ``"europe2013"`` and ``"who"``. Weights may also be a
        Series or a mapping from age groups.
    time
        A column of years, spans of years, quarters, months, weeks or dates. All are fitted
        together, with a season if the periods are shorter than a year and span two.
    forecast
        How many periods to predict beyond the last one.
    groups
        A column of races, sexes, ages or causes, which are fitted together and share a map as far
        as the data say. Each area gets its gap between them.
    reference
        The group that the others are compared with. By default it is the one with most people.
    regions
        A column such as the state. Each region gets an effect of its own, and a rate.
    covariates
        Columns that may explain the rates. Each gets a rate ratio. Text columns are categories.
    smooth
        Numeric columns whose effect is a curve, in place of a straight line.
    model
        ``"auto"`` is the full model. ``"bym2"`` is the textbook one with Riebler's priors, to
        reproduce a published analysis.
    neighbours
        Which areas borrow from which: those that touch at a point (``"queen"``) or along an edge
        (``"rook"``), or those in a .gal file. ``"auto"`` takes those that touch, and adds the
        nearest unless the model is the textbook one.

        It may also be a libpysal Graph or W, or a sparse matrix.
    bandwidth
        The radius over which the regional trend is fitted, such as 150 km. ``"auto"`` allows for
        correlated errors, and the other rules are its rivals, for comparison.

        They are those of `local_regression`.
    per
        Give the rates from cases and population per this many people, such as 100000.
    threshold
        The rate that areas and the trend are compared with, for verdicts, exceedances and excess
        cases. By default it is each map's overall rate.
    names
        The column that names the areas. By default it is one called name or county.
    title
        A heading for the maps and the report.
    source
        A credit for the data, printed with the maps.
    window, cell_size
        The outline and the cells of the trend's raster; see `common_options.SURFACE`.
    hide_below
        Make the result fit to publish: 10 hides the counts from 1 to 9 in the table, the report and
        every saved file, with all that would give them away. The estimates do not change.

    Returns
    -------
    DiseaseMapResult
        Its ``table`` has the ``observed`` rate; each area's own ``smoothed`` rate, with
        ``smoothed_se``, ``smoothed_lower``, ``smoothed_upper``, ``smoothed_exceedance``,
        ``verdict`` and ``reliable``; and the regional trend's ``fitted``, ``se``, ``lower``,
        ``upper`` and ``exceedance``. With ``strata``, ``time`` or ``groups``, rows with the same
        geometry are one area, and the table has a row for each area, period and group. Its
        methods give ``draws``, ``ranks``, ``excess`` cases and the rates of sets of areas.

    Notes
    -----
    Counts are Poisson, or binomial if over a tenth of people are cases. The log risk is a BYM2 map
    (Besag et al. 1991; Riebler et al. 2016) with a slope on population density, further terms for
    time, groups and covariates, and heavy tails. Estimates, limits, verdicts and draws all come
    from one posterior, found by expectation propagation and averaged over the hyperparameters (Rue
    et al. 2009). A verdict of high or low needs the area's 95% limits to exclude the threshold.
    The regional trend is a separate, local linear fit that allows for correlated errors (Liu and
    Kong).

    References
    ----------
    Besag, J., York, J. and Mollié, A. (1991). Bayesian image restoration, with two applications in
    spatial statistics. *Annals of the Institute of Statistical Mathematics*, 43.

    Liu, S. and Kong, X. Nonparametric regression and error covariance function estimation: beyond
    short-range dependence.

    Riebler, A., Sørbye, S. H., Simpson, D. and Rue, H. (2016). An intuitive Bayesian spatial model
    for disease mapping that accounts for scaling. *Statistical Methods in Medical Research*, 25.

    Rue, H., Martino, S. and Chopin, N. (2009). Approximate Bayesian inference for latent Gaussian
    models by using integrated nested Laplace approximations. *Journal of the Royal Statistical
    Society B*, 71.

    Examples
    --------
    >>> import gisspatialstats as gss
    >>> counties = gss.datasets.nc_sids()
    >>> sids = gss.disease_map(counties, cases="SID74", population="BIR74", per=1000)
    >>> print(sids.table.set_index("NAME").loc[["Anson", "Wake"], "verdict"].tolist())
    ['high', 'low']
    """
    measures = {"cases": cases, "population": population, "expected": expected}
    measures |= {"se": se, "limits": limits}
    options = measures | {"value": value, "margin": margin, "strata": strata, "standard": standard}
    given = {name for name, each in options.items() if each is not None}
    given |= {"value"} if is_raster(data) and cases is None else set()
    given |= {"per"} if per != 1 else set()
    given |= set() if is_auto(suppressed) else {"suppressed"}
    check_combination(given)
    limit = checked_limit(hide_below, cases)
    is_textbook = not is_auto(model) and one_of(model, "model", ("auto", "bym2")) == "bym2"
    if is_textbook and forecast:
        raise InputError("model='bym2' has no terms in time, so it cannot forecast.")
    covariates, curves = with_smooth(covariates, smooth)
    named = [value, *measures.values(), margin, strata, time, groups, regions, covariates, names]
    data = with_geometry(data, named, [strata, time, groups])

    study = read_study(
        data,
        value,
        measures | {"suppressed": suppressed},
        strata=strata,
        standard=standard,
        time=time,
        forecast=forecast,
        groups=groups,
        reference=reference,
        regions=regions,
        covariates=covariates,
        per=per,
        names=names,
        margin=margin,
        limits_level=limits_level,
        threshold=threshold,
    )
    extent = SurfaceExtent.checked(study.layout.areas, window, cell_size)
    design = design_of(study, read_neighbours(neighbours, study, is_textbook), curves, is_textbook)
    plain = plain_regression(study, design)
    posterior = fit_posterior(
        study, design, (textbook_model if is_textbook else default_model)(design)
    )
    estimates = area_estimates(posterior, threshold)
    trend, fit = fit_trends(study, estimates, covariates, bandwidth)
    result = build_result(posterior, estimates, plain, trend, fit, extent, title, source)
    return hide_small_counts(result, study, limit)
