"""The columns of a fitted trend, and the raster on which its surface is laid."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.intervals import NORMAL_95
from gisspatialstats.core.memory import require
from gisspatialstats.core.notes import muted, note
from gisspatialstats.core.types import Length, StudyArea
from gisspatialstats.geo import sphere
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.study_area.surface import covering_grid, grid_in_polygons, is_round_a_pole
from gisspatialstats.geo.study_area.window import Window, as_window
from gisspatialstats.pairs.tree import padded
from gisspatialstats.regression.stages import TrendFit

_SLIVER = 1e-4  # area over squared perimeter, below which a hull is taken for a line
_MANY = 2000  # polygons, whose union can take longer than their surface
_WORLDWIDE = 16e6  # metres from the data's centre
_GLOBAL = "The data spans the globe, so there is no surface. Give a smaller window to have one."
_POLAR = (
    "The study area surrounds a pole, so there is no surface in degrees. Reproject the data to a "
    "polar CRS to have one."
)


@dataclass(frozen=True, eq=False)
class SurfaceExtent:
    """Where the surface goes. The default outline is slow to find, so it waits until needed."""

    sites: Sites
    window: Window | None
    cell_size: float | None
    has_surface: bool = False

    @classmethod
    def checked(
        cls, sites: Sites, window: StudyArea | None, cell_size: Length | None
    ) -> "SurfaceExtent":
        """Read the options, before any time is spent on the fit."""
        if sites.space.dim != 2 and (window is not None or cell_size is not None):
            raise InputError("window and cell_size apply only to sites on a map.")
        side = None if cell_size is None else sites.space.length(cell_size, "cell_size")
        return cls(sites, None if window is None else as_window(window, sites), side)

    def over(self, sites: Sites, fit: TrendFit) -> "SurfaceExtent":
        """Return the extent of the ``sites`` that have a fit, with a note if it has no surface."""
        extent = replace(self, sites=sites, has_surface=sites.space.dim == 2)
        if not extent.has_surface:
            return extent
        if obstacle := extent._obstacle():  # any outline that this finds is kept for the surface
            note(obstacle)
            return replace(extent, has_surface=False)
        if self.window:
            edge = sites.space.from_plane(shapely.get_coordinates(self.window.shape))
            if not fit.model.reaches(padded(edge)).all():
                note(
                    "Part of the window is more than a bandwidth from any data. The surface is "
                    "extrapolated there, and may be much less certain than its standard error says."
                )
        return extent

    @property
    def keeps_cells(self) -> bool:
        """Whether the surface has the cells of a raster input, and so needs no outline."""
        return isinstance(self.sites.source, Grid) and not (self.window or self.cell_size)

    @cached_property
    def outline(self) -> Window:
        """The study area."""
        if self.window:
            return self.window
        if self.sites.shapes is None and not isinstance(self.sites.source, Grid):
            hull = shapely.convex_hull(shapely.linestrings(self.sites.plane))
            if hull.area < _SLIVER * hull.length**2:  # points on a line, under a level trend
                return Window(hull.buffer(hull.length / 20), self.sites.space, "a strip")
        with muted():
            return as_window(None, self.sites, concave=True)

    def cells(self) -> Sites:
        """Return the centres of the surface's cells."""
        if self.keeps_cells:
            return self.sites
        grid, is_default = None, not (self.window or self.cell_size)
        if is_default and len(self.sites) > _MANY and (polygons := self.sites.shapes) is not None:
            grid = grid_in_polygons(polygons, self.sites.space)
        grid = grid or covering_grid(self.outline, self.cell_size)
        rows, cols = grid.shape
        require(200 * rows * cols, f"A surface of {rows:,} x {cols:,}", "Use a larger cell_size.")
        if np.isnan(grid.array).all():
            raise InputError("No cell has its centre in the study area. Use a smaller cell_size.")
        with muted():
            return self.sites.locate(grid)

    def _obstacle(self) -> str | None:
        """Say why no raster in degrees can hold the study area, if none can.

        That is so if it spans the globe or surrounds a pole. The cheap checks come first, since
        the outline is slow to find.
        """
        space = self.sites.space
        if self.keeps_cells or not space.sphere:
            return None
        plane = shapely.get_coordinates(self.window.shape) if self.window else self.sites.plane
        reach = np.hypot(*plane.T).max()
        if reach > _WORLDWIDE and not self.window:
            return _GLOBAL
        poles = space.to_plane(sphere.cartesian(np.array([[0.0, 90.0], [0.0, -90.0]])))
        if reach < min(_WORLDWIDE / 2, np.hypot(*poles.T).min()):
            return None
        polygons = None if self.window else self.sites.shapes
        if reach < _WORLDWIDE / 2 and polygons is not None:
            south, north = shapely.total_bounds(polygons)[1::2]
            if max(-south, north) < 85:  # in degrees, and far from both poles
                return None
        try:
            outline = self.outline
        except InputError:  # polygons go round the globe, though their centroids do not
            return _GLOBAL
        return _POLAR if is_round_a_pole(outline) else None


def trend_columns(fitted: Array, se: Array) -> dict[str, Array]:
    """Add the 95% interval to a fit."""
    margin = NORMAL_95 * se
    return {"fitted": fitted, "se": se, "lower": fitted - margin, "upper": fitted + margin}
