"""Kriging to points, polygons or a raster."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from gisspatialstats.analysis.decorator import analysis
from gisspatialstats.core.checks import real_number, whole_number
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, listed, note, warn
from gisspatialstats.core.types import Column, Columns, Coordinates, Data, Length, Raster, StudyArea
from gisspatialstats.field_data.outliers import screened
from gisspatialstats.field_data.prepare import Preparation
from gisspatialstats.geo.predictors import Predictors
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.kriging import diagnostics, rasters
from gisspatialstats.kriging.drift import DriftDesign
from gisspatialstats.kriging.fitting import fit_and_check
from gisspatialstats.kriging.model.choice import ChosenModel, ModelOption, read_options
from gisspatialstats.kriging.non_detects import read_bounded
from gisspatialstats.kriging.result import KrigingResult
from gisspatialstats.kriging.system.places import Places
from gisspatialstats.kriging.targets import lay_out
from gisspatialstats.kriging.transform import Scale


@analysis
def krige(
    data: Data,
    value: Column | None = None,
    at: Data | shapely.Geometry | None = None,
    *,
    model: ModelOption = None,
    neighbours: int | str | None = "auto",
    anisotropic: bool | str = "auto",
    window: StudyArea | None = None,
    cell_size: Length | None = None,
    coordinates: Coordinates | None = None,
    covariates: Columns | Raster | Sequence[str | Raster] | None = None,
    covariate_raster: Raster | None = None,
    transform: str | None = None,
    block: bool = False,
    nugget: float | None = None,
    sill: float | None = None,
    range: Length | None = None,
    azimuth: float | None = None,
    ratio: float | None = None,
    smoothness: float | None = None,
    detrend: bool = False,
    threshold: float | None = None,
    outliers: str = "keep",
) -> KrigingResult:
    """Predict a value between the sites by kriging, with limits and the error to expect.

    Parameters
    ----------
    data
        Points or polygons, a table with ``coordinates``, an array of coordinates, or a raster.
    value
        The numeric column to predict, or the band of a raster. Values that a file gives as below a
        detection limit are used as bounds.

        It may also be an array. The bounds are in the columns ``<value>_least`` and
        ``<value>_most``.
    at
        Points, polygons or a raster to predict on, instead of a new raster. Polygons get the value
        at their centroids, unless their means are asked for. A single polygon, or any with a cell
        size, is taken as the boundary of a new raster.

        It may also be an array of positions in the data's CRS. Of a raster, the valid cells are
        used.
    model
        A family to fit, a ``"nonparametric"`` covariance, or the folder or result.json that a
        variogram fit or a covariance estimate saved. By default, a sum of a short and a long Matern
        structure is fitted.

        The families are those of `fit_variogram`. It may also be a `CovarianceModel`, or the result
        of `fit_variogram` or `estimate_covariance` itself.
    neighbours
        ``"auto"`` uses all the sites, distant ones in groups, and leaves no seams. A number kriges
        each place from that many nearest sites, about their own mean, as gstat does.

        ``None`` solves one system of all the sites.
    anisotropic
        Whether the range of a model that is fitted here depends on direction. ``"auto"`` lets it
        depend as much as clearly predicts better.
    window, cell_size
        The outline and the cells of a new raster; see `common_options.SURFACE`.
    coordinates
        One to three columns to use instead of the geometry, in the input and in the layer to
        predict at. A third is the vertical, in any unit, and gets a range of its own.
    covariates
        Columns on which the mean depends linearly. The layer to predict at must have them too.

        They may also be rasters (a `Grid`, a dataset or a `pathlib.Path`), which are read at the
        sites and the targets.
    covariate_raster
        A raster whose bands are covariates. Each is read from the cell under each site and each
        place on the map.
    transform
        For skewed values of zero or more: ``"log"``, or ``"box-cox"`` with a power chosen from the
        data. The model is on that scale, but predictions and limits are in the values' own units.
    block
        For polygons to predict at: give the mean over each, instead of the value at its centroid.
    nugget
        The variance that even the closest sites do not share, on the scale of any transform. By
        default it is fitted.
    sill
        The variance that is spatial, without the nugget, on the scale of any transform. By default
        it is fitted. Given with no model, it is a spherical model's.
    range
        The distance at which the correlation falls to 0.05, or to zero if it is spherical. By
        default it is fitted. Given with no model, it is a spherical model's.

        With an ``azimuth`` and a ``ratio``, it is the longest range.
    azimuth
        The direction of the longest range, in degrees clockwise from north. By default it is
        fitted.
    ratio
        The longest range over the shortest. By default it is fitted.
    smoothness
        The smoothness of a Matern model, which it implies if no model is named. At 0.5 the model is
        exponential. By default it is fitted.
    detrend
        Let the mean be a plane or a curved surface, which the map includes. A saved model that was
        estimated about a trend turns this on by itself.

        The surface is a polynomial in the coordinates, of the degree that `fit_variogram` chooses.
    threshold
        Also give the chance that the value is above this, as ``exceedance``.
    outliers
        Whether to drop outliers; see `common_options.GENERAL`.

    Returns
    -------
    KrigingResult
        Its ``table`` has ``prediction``, ``variance``, and the 95% limits ``lower`` and
        ``upper``. Its ``target_rmse`` is the error to expect at these targets.

    Notes
    -----
    The weights w on the sites s_i reproduce the mean, and minimise the variance of the error,

        C(0) - 2 sum_i w_i C(s_i - s) + sum_ij w_i w_j C(s_i - s_j),

    where C is the covariance and s the target (Cressie 1991). The variance includes the nugget,
    except for a polygon's mean. A point at a data site gets the observation; a raster's cell
    there does not, since that would be a spike. Repeated sites are averaged.

    The model maximises the likelihood of sites that are predicted from ever sparser subsets of
    the data (Vecchia 1988), and from outside buffers as wide as the targets' distances from the
    data. So it depends a little on the targets; pass ``model=result.model`` to use it again.
    Where the values are clearly rougher in some parts than in others, the default model's variances
    are scaled by the errors nearby; those of a model that is named or given are not.

    References
    ----------
    Box, G. E. P. and Cox, D. R. (1964). An analysis of transformations. Journal of the Royal
    Statistical Society, Series B.

    Cressie, N. (1991). Statistics for Spatial Data. Wiley.

    Vecchia, A. V. (1988). Estimation and model identification for continuous spatial processes.
    Journal of the Royal Statistical Society, Series B.

    Examples
    --------
    >>> import gisspatialstats as gss
    >>> model = gss.CovarianceModel("spherical", sill=1.0, range=100.0)
    >>> result = gss.krige([[0, 0], [40, 0]], [1.0, 3.0], at=[[20, 0]], model=model)
    >>> result.table[["prediction", "variance"]].round(3).values.tolist()
    [[2.0, 0.308]]
    """
    predictors = Predictors.of(covariates, covariate_raster)
    sites, bounds = read_bounded(data, value, coordinates)
    sites = predictors.complete(sites)
    sites.require(2, varying=False)
    ellipse = {"azimuth": azimuth, "ratio": ratio, "smoothness": smoothness}
    wanted = read_options(
        sites, model, anisotropic, nugget=nugget, sill=sill, range=range, **ellipse
    )
    if isinstance(wanted, ChosenModel):
        detrend = _same_mean(wanted, detrend, predictors)
    space, count = sites.space, _neighbours(neighbours, len(sites))
    targets, boundary = lay_out(sites, at, window, cell_size, block)
    sites, found = screened(sites, outliers, predictors.at(sites).matrix)
    if isinstance(targets, Grid):
        held = rasters.held_part(targets)
        coords = rasters.held_cells(held, space)
    else:
        coords = targets.coords

    scale = Scale.of(sites, transform)
    if threshold is not None:
        scale = scale._replace(thresholds=(real_number(threshold, "threshold"),))
    values = scale.forward(sites.values)
    design = DriftDesign.of(predictors, replace(sites, values=values), detrend)
    bands = design.bands(targets, sites.source) if isinstance(targets, Grid) else []
    places = Places.of(sites, values, design.at_data)
    if repeats := len(sites) - len(places):
        note(f"Averaged {counted(repeats, 'duplicate site')} with others at the same place.")
    gaps = places.gaps(coords)
    chosen, checked, kriger = fit_and_check(
        sites, places, bounds, scale, design, gaps, wanted, count
    )

    # A cell that meets a site does not get its observation, which would be a spike, unless the
    # raster fills another's holes or is to equal gstat's.
    is_classical = chosen.candidates is None and count is not None
    if isinstance(targets, Grid) and not (isinstance(sites.source, Grid) or is_classical):
        kriger = kriger._replace(at_places=None)
    surface = None
    if isinstance(targets, Grid):
        surface, targets = rasters.kriged_raster(kriger, space, targets, held, bands)
        table = rasters.cell_table(targets)
        kriged = table[list(scale.names)].to_numpy().T
    else:
        kriged = kriger.over_polygons(targets) if block else kriger.at_sites(targets)
        table = targets.table(dict(zip(scale.names, kriged)))
    _report_blanks(len(coords), int(np.isfinite(kriged[0]).sum()))

    expected = checked.target_rmse(kriged[1])
    diagnostics.warn_of_distance(places, gaps, chosen.model, space)
    diagnostics.warn_of_gaps(checked, expected)
    if scale.power is None:
        diagnostics.note_skew(sites, kriged[0], isinstance(wanted, ChosenModel))
    if surface is None and not block and places.find(coords)[0].all():
        note(
            "Every target is a data site, where kriging returns the observation. To smooth "
            "the values, use local_regression or disease_map."
        )
    return KrigingResult(
        n=len(sites),
        table=table,
        surface=surface,
        model=chosen.estimate or chosen.model,
        neighbours=kriger.predictor.neighbours or len(places),
        candidates=chosen.candidates,
        cross_validation=checked.table(),
        name=sites.name,
        target_rmse=expected,
        **checked.scores(),
        _checked=checked,
        _targets=targets,
        _window=boundary,
        _effects=design.effects(kriger.predictor.drift) if predictors else None,
        _block=block,
        _trend=design.polynomial.name if design.polynomial else None,
        _preparation=Preparation(found),
    )


def _same_mean(given: ChosenModel, detrend: bool, predictors: Predictors) -> bool:
    """Return whether to krige about a trend: if it was asked for, or the ``given`` model had one.

    A covariance of residuals holds only about the same mean, so this also warns if the model was
    estimated with covariates and there are none here.
    """
    if given.covariates and not predictors:
        warn(
            f"The model describes what {listed(map(repr, given.covariates))} left unexplained, so "
            "without those covariates the limits are too narrow. Give them here too."
        )
    if given.detrend and not detrend:
        note("The model describes what a trend leaves, so the map has that trend too.")
    return detrend or given.detrend


def _neighbours(neighbours: Any, sites: int) -> int | None:
    """The number of nearest sites to use, or None for the seamless method."""
    if isinstance(neighbours, str) and neighbours.strip().casefold() == "auto":
        return None
    return sites if neighbours is None else whole_number(neighbours, "neighbours", 1)


def _report_blanks(targets: int, predicted: int) -> None:
    if predicted == 0:
        raise InputError("No target has a value for every covariate. Check the CRS of each layer.")
    if predicted < targets:
        warn(f"Left {counted(targets - predicted, 'target')} blank for lack of a covariate.")
