"""Where to predict, and predicting at points or over polygons."""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import shapely

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import muted, note, warn
from gisspatialstats.core.threads import one_blas_thread, over_chunks
from gisspatialstats.core.types import Length, StudyArea
from gisspatialstats.geo import shapes
from gisspatialstats.geo.positions import in_crs
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.raster.inputs import as_stack, is_raster
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.study_area.surface import covering_grid
from gisspatialstats.geo.study_area.window import Window, as_window
from gisspatialstats.kriging.drift import DriftDesign
from gisspatialstats.kriging.roughness import Roughness
from gisspatialstats.kriging.system.predictor import Predictor
from gisspatialstats.kriging.transform import Scale
from gisspatialstats.variogram.inputs import require_map

BLOCK_POINTS = 500  # as in gstat
_MOST_TRIED = 250_000  # points in the bounding box of a sliver


def lay_out(
    sites: Sites, at: Any, window: StudyArea | None, cell_size: Length | None, block: bool
) -> tuple[Sites | Grid, Window | None]:
    """Read the options of `krige` that say where to predict; return the targets and any boundary.

    The targets are sites, or a raster whose valid cells are to be predicted. There is a boundary
    only if that raster is laid out here, over the ``window``, polygons given as ``at``, or else the
    sites.
    """
    if isinstance(at, shapely.Geometry):
        at = gpd.GeoSeries([at], crs=sites.space.crs)
    is_layer = isinstance(at, gpd.GeoDataFrame | gpd.GeoSeries)
    is_areas = is_layer and at.geom_type.dropna().isin(["Polygon", "MultiPolygon"]).all()
    if block and not (is_areas and sites.space.dim == 2):
        raise InputError("block gives the means of polygons on a map. Give them as `at`.")
    if is_areas and not block and window is None and (len(at) == 1 or cell_size is not None):
        at, window = None, at
    if at is None:
        require_map(sites.space, "Without at, kriging makes a raster, which")
        boundary = as_window(window, sites, concave=True, filled=True)
        return covering_grid(boundary, cell_size), boundary
    if window is not None or cell_size is not None:
        raise InputError("window and cell_size lay out a new raster, so leave out them or at.")
    if is_areas and not block:
        note("Each polygon has the value at its centroid. For its mean, use block=True.")
    if not is_raster(at):
        return sites.locate(at), None
    require_map(sites.space, "Kriging to a raster")
    template = as_stack(at)
    if (template.crs is None) != (sites.space.crs is None):
        warn("Only one of the layers has a CRS. Their coordinates are taken to be alike.")
    return template, None


class Kriger(NamedTuple):
    """Predicts the columns of the result's table, in the values' own units.

    They are the prediction, its variance, the limits and any exceedance, as a (columns, targets)
    array. A target that lacks a covariate gets NaN.
    """

    predictor: Predictor
    scale: Scale
    roughness: Roughness | None
    design: DriftDesign
    at_places: Array | None  # (columns, places): what a target on a place gets; None to krige it

    def at_points(self, coords: Array, rows: Array, label: str | None = None) -> Array:
        """Predict at ``coords``, where the drift's design has these ``rows``."""
        found = np.full((len(self.scale.names), len(coords)), np.nan)
        if (known := np.isfinite(rows).all(axis=1)).any():
            estimates = self.predictor.predict(coords[known], rows[known], label)
            if self.roughness:
                estimates[1] *= self.roughness.factors(estimates[1], coords[known])
            found[:, known] = self.scale.columns(estimates)
        if self.at_places is not None:
            is_place, place = self.predictor.places.find(coords)
            found[:, is_place] = self.at_places[:, place[is_place]]
        return found

    def at_sites(self, targets: Sites) -> Array:
        rows = self.design.rows(self.design.columns_at(targets), targets.coords, targets.space)
        return self.at_points(targets.coords, rows, "Kriging")

    def over_polygons(self, targets: Sites) -> Array:
        """Predict each polygon's mean by block kriging, over the points of `discretised`.

        Points where a covariate is unknown are left out. Covariates that are columns of the
        ``targets`` are taken to be constant within a polygon.
        """
        space, columns = targets.space, self.design.columns_at(targets)
        with muted():
            geometry = in_crs(targets.source.geometry, space.crs).to_numpy()[targets.rows]
        polygons = shapes.repaired(shapes.to_plane(shapes.repaired(geometry), space))
        found = np.full((len(self.scale.names), len(polygons)), np.nan)

        def krige(start: int, stop: int) -> None:
            for k in range(start, stop):
                coords = space.from_plane(discretised(polygons[k]))
                rows = self.design.rows(np.tile(columns[k], (len(coords), 1)), coords, space)
                if (known := np.isfinite(rows).all(axis=1)).any():
                    means, errors = self.predictor.predict_jointly(coords[known], rows[known])
                    if self.roughness:
                        variances = errors.diagonal() + self.predictor.nugget
                        errors *= self.roughness.factors(variances, coords[known]).mean()
                    found[:, k] = self.scale.block_columns(means, errors, self.predictor.nugget)

        with one_blas_thread():
            over_chunks(krige, len(polygons), "Kriging", smallest=4)
        return found


def discretised(polygon: shapely.Geometry) -> Array:
    """About `BLOCK_POINTS` centres of square cells, laid from the south-west corner."""
    west, south, east, north = polygon.bounds
    xy, box = np.empty((0, 2)), (east - west) * (north - south)
    if polygon.area > 0:
        side = np.sqrt(box / min(round(BLOCK_POINTS * box / polygon.area), _MOST_TRIED))
        xy = np.mgrid[west + side / 2 : east : side, south + side / 2 : north : side]
        xy = xy.reshape(2, -1).T[shapely.intersects_xy(polygon, *xy).ravel()]
    return xy if len(xy) else shapely.get_coordinates(polygon.representative_point())
