"""From a finished fit of the spatial probit to its result."""

from collections.abc import Hashable, Mapping

import numpy as np

from gisspatialstats.binary.observations import coefficient_table, stacked
from gisspatialstats.binary.pairing import even_sample
from gisspatialstats.binary.probit.correlation.estimator import Estimator
from gisspatialstats.binary.probit.correlation.field import expectation_propagation
from gisspatialstats.binary.probit.correlation.latent import Limits, Mixture
from gisspatialstats.binary.probit.fitted import FittedCorrelation, FittedMean
from gisspatialstats.binary.probit.inputs import InitialFit
from gisspatialstats.binary.probit.prediction import FittedProbit
from gisspatialstats.binary.probit.result import SpatialProbitResult
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import note, warn
from gisspatialstats.core.types import Length, StudyArea
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.study_area.surface import covering_grid
from gisspatialstats.geo.study_area.window import as_window


def fitted_parts(
    sites: Sites, initial: Mapping[Hashable, InitialFit], estimator: Estimator, nearby: bool
) -> tuple[dict[Hashable, FittedMean], FittedCorrelation]:
    """Collect each subject's fitted mean and the shared correlation, with their uncertainty.

    With ``nearby``, each mean also gets the posterior of its latent field. Estimates at the edge of
    their search get a note or a warning.
    """
    covariances, limits = estimator.uncertainty()
    means: dict[Hashable, FittedMean] = {}
    for (label, each), own in zip(initial.items(), covariances):
        fit, tree = each.subject.fit, each.subject.layout.tree
        means[label] = FittedMean(
            sites=each.sites,
            counts=fit.counts,
            codings=each.codings,
            model=fit.model,
            coefficients=fit.coefficients,
            covariances=own,
            freedom=fit.effective_df(fit.working()),
            smoothing_parameters=fit.smoothing_parameters,
            searches=fit.searches,
            level=estimator.settings.level,
            field=expectation_propagation(fit, tree, estimator.latent, estimator.parameters)
            if nearby
            else None,
        )
        _remark_on_smoothing(label, means[label])
    return means, _fitted_correlation(estimator, limits, sites)


def build_result(
    model: FittedProbit,
    initial: Mapping[Hashable, InitialFit],
    estimator: Estimator,
    window: StudyArea | None,
    cell_size: Length | None,
) -> SpatialProbitResult:
    """Predict at the input's own rows, and assemble the result's tables and its surface.

    ``initial`` holds each subject's data, and says which count each input row went into. ``window``
    and ``cell_size`` are the user's options for the surface.
    """
    sites, means, fitted, arc = model.sites, model.means, model.correlation, model.sites.space.arc
    columns: dict[str, Array] = {}
    for label, each in initial.items():
        rows = np.searchsorted(sites.rows, each.sites.rows)
        found = means[label].at(each.regressors, each.subject.layout.coords, model.threshold)
        for name, values in found.items():
            columns.setdefault(name, np.empty(len(sites)))[rows] = values[each.count_of_row]
    if isinstance(fitted.latent, Mixture):
        columns["share"] = fitted.latent.share(fitted.parameters, sites.coords)
        columns["range"] = arc(fitted.latent.local_range(fitted.parameters, sites.coords))
    return SpatialProbitResult(
        n=len(sites),
        table=sites.table(columns),
        method=estimator.settings.method,
        level=estimator.settings.level,
        coefficients=coefficient_table({label: mean.describe() for label, mean in means.items()}),
        smooths=stacked({label: mean.curves() for label, mean in means.items()}),
        smoothing=stacked({label: mean.smoothing() for label, mean in means.items()}),
        parameters=fitted.describe(sites.space),
        threshold=model.threshold,
        max_distance=float(arc(estimator.reach)),
        bandwidth=float(arc(max(map(estimator.bandwidth, estimator.subjects)))),
        surface=_surface(model, columns, window, cell_size),
        _model=model,
        _columns=columns,
        _settings=estimator.settings,
    )


def _surface(
    model: FittedProbit,
    columns: dict[str, Array],
    window: StudyArea | None,
    cell_size: Length | None,
) -> Grid | None:
    """The probability as a raster: on the input's cells, or between points if that is possible.

    ``columns`` holds the predictions at the input's sites. A surface between the sites needs one
    subject, two dimensions, every covariate as a raster, and a prediction that varies over the map.
    Failing that the result is None, or an error if the user gave a ``window`` or a ``cell_size``.
    Polygons and points on a lattice get a surface only if one of those is given.
    """
    sites, (mean, *others) = model.sites, model.means.values()
    is_asked = window is not None or cell_size is not None
    if isinstance(sites.source, Grid) and not is_asked:
        return sites.raster(columns)
    varies = mean.model.surface or mean.field or model.rasters
    if {*mean.columns} - {*model.rasters} or others or sites.space.dim != 2 or not varies:
        if is_asked:
            raise InputError(
                "window and cell_size need one subject, and a mean of location alone or of "
                "rasters. With other covariates, predict on a raster that has them as bands."
            )
        return None
    if not is_asked and (sites.shapes is not None or sites.lattice is not None):
        return None
    try:
        area = as_window(window, sites, concave=True)
    except InputError as error:
        if is_asked:
            raise
        note(f"There is no probability surface. {error}")
        return None
    return model.layer(covering_grid(area, cell_size, cells=20_000))


def _remark_on_smoothing(label: Hashable, mean: FittedMean) -> None:
    """Warn of a smoothing parameter at the bottom of its search, and note one at the top."""
    for k, search in mean.searches.items():
        term = mean.model.smooths[k]
        name = repr(term.name) + ("" if label is None else f" in subject {label!r}")
        if search.best == 0:
            warn(
                f"The penalty on {name} is the lightest that was tried. The effect "
                "may be rougher than its knots allow: try more."
            )
        elif search.best == len(search.candidates) - 1:
            shape = "a plane" if term.is_surface else "a cubic"
            note(f"The smooth of {name} is {shape}: the data supports no more detail.")


def _fitted_correlation(estimator: Estimator, limits: Limits, sites: Sites) -> FittedCorrelation:
    """Collect the fitted correlation, and warn if its range is too long to tell from a trend."""
    if estimator.range > min(0.99 * estimator.longest_range, estimator.diameter / 2):
        warn(
            "The correlation reaches across much of the study area, so it cannot be told from a "
            "trend. Its range and the intervals are rough."
            + ("" if estimator.has_surface else " Consider a smooth of location.")
        )
    varies = isinstance(estimator.latent, Mixture)
    return FittedCorrelation(
        estimator.latent,
        estimator.parameters,
        limits,
        any(subject.fit.counts.is_repeated for subject in estimator.subjects),
        even_sample(sites.coords, 300) if varies else sites.coords[:1],
        estimator.spacing,
        estimator.longest_plotted,
        estimator.correlogram(),
        estimator.range_search,
    )
