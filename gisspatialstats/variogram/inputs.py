"""Checking the data and the options that say which pairs to look at."""

from typing import Any

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import whole_number
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted
from gisspatialstats.core.types import Column, Columns, Coordinates, Data, StudyArea
from gisspatialstats.field_data.prepare import Preparation, prepared_cells, prepared_sites
from gisspatialstats.geo.raster.inputs import as_grid, is_raster
from gisspatialstats.geo.sites import as_valued_sites
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.study_area.clip import cells_inside, sites_inside
from gisspatialstats.geo.study_area.window import as_window, given_window
from gisspatialstats.variogram.cell_pairs import CellPairs
from gisspatialstats.variogram.site_pairs import SitePairs

Pairs = SitePairs | CellPairs

MOST_BINS = 2000


def as_pairs(
    data: Data,
    value: Column | None,
    coordinates: Coordinates | None,
    window: StudyArea | None = None,
    corrected: bool = False,
    *,
    outliers: str = "keep",
    detrend: bool = False,
    covariates: Columns | None = None,
) -> tuple[Pairs, Preparation]:
    """Read, screen and detrend any input, and return it as a source of pairs, with what was done.

    The arguments are those of `estimate_variogram`, with ``corrected`` for its ``edge_correction``.
    What lies outside the ``window`` is left out.
    """
    value = int(value) if isinstance(value, np.integer) else value  # a band's number
    if is_raster(data) and isinstance(value, str | int | None) and covariates is None:
        grid, done = prepared_cells(cells_inside(as_grid(data, value), window), outliers, detrend)
        return CellPairs.of(grid, corrected, done.losses), done
    sites = as_valued_sites(data, value, coordinates=coordinates)
    area = None if window is None else given_window(window, sites.space)
    sites = sites_inside(sites, area)
    sites.require(2)
    sites, done = prepared_sites(sites, outliers, detrend, covariates)
    if is_raster(data) and covariates is not None:
        return CellPairs.of(sites.raster({sites.name: sites.values}), corrected, done.losses), done
    if not corrected:
        return SitePairs(sites, None, done.losses), done
    require_map(sites.space, "The edge correction")
    area = as_window(area, sites, concave=True)
    sites.space.warn_unless_flat(sites.plane)
    return SitePairs(sites, area, done.losses), done


def require_map(space: Space, what: str) -> None:
    if space.dim != 2:
        raise InputError(
            f"{what} needs sites on a map, but these have {counted(space.dim, 'coordinate')}."
        )


def reach_option(max_distance: Any, pairs: Pairs) -> float:
    if max_distance is None:
        return pairs.usual_reach()
    return pairs.space.length(max_distance, "max_distance")


def edges_option(bins: Any, max_distance: Any, pairs: Pairs, default: int) -> Array:
    """Return the edges of the distance bins, from ``bins``: None, a count, or the edges.

    A count cuts 0 to ``max_distance``, or to the usual reach, into equal bins. None means
    ``default`` bins, or fewer if they would be narrower than a lattice's step.
    """
    if (listed := np.asarray(bins, dtype=object)).size == 1:
        bins = listed.item()
        reach = reach_option(max_distance, pairs)
        if bins is None:  # bins narrower than a lattice's step would be empty
            bins = max(min(default, int(reach / pairs.step + 1e-6)), 1) if pairs.step else default
        count = int(bins) if isinstance(bins, str) and bins.isdecimal() else bins
        return np.linspace(0, reach, 1 + whole_number(count, "bins", 1, MOST_BINS))
    if max_distance is not None:
        raise InputError("The edges in bins already set the longest lag. Leave out max_distance.")
    edges = np.array([pairs.space.length(edge, "Each edge in bins", signed=True) for edge in bins])
    if not 2 <= len(edges) <= MOST_BINS + 1 or edges[0] < 0 or (np.diff(edges) <= 0).any():
        raise InputError(
            f"bins must be a count, or 2 to {MOST_BINS + 1:,} edges that rise from zero or more."
        )
    return edges
