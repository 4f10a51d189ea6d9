"""Placing a table's rows on the map, and checking that coordinates fit their CRS."""

import re
from collections.abc import Hashable
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import note, warn
from gisspatialstats.core.types import CRSLike
from gisspatialstats.geo.shapes import check_degrees
from gisspatialstats.geo.space import as_crs
from gisspatialstats.geo.table.columns import find_column, numbers, unused
from gisspatialstats.geo.table.rows import row_name, rows_name
from gisspatialstats.io.layers.content import Layer
from gisspatialstats.io.layers.geometry import cleaned
from gisspatialstats.io.layers.positions import (
    LATITUDE,
    LONGITUDE,
    is_named,
    usual_pair,
    wkt_column,
)
from gisspatialstats.io.wording import names_of, quoted

WGS84 = "EPSG:4326"
_WEST_OR_SOUTH = re.compile(r"(?i)[(\[°º _](?:w|west|s|south)[)\]]?$")
_NAMES_A_FILE = re.compile(
    r'(?i)(?:init|grids|file|model)\s*=\s*\S*[/\\]|FILE\s*[\[(]\s*"[^"]*"\s*,\s*"[^"]*[/\\]'
)


def _checked_crs(crs: CRSLike | None) -> CRS | None:
    """Read a CRS, unless it would make PROJ open a path or an address."""
    if _NAMES_A_FILE.search(str(crs)):
        raise InputError("A CRS may not refer to a file or an address. Give its EPSG code instead.")
    return as_crs(crs)


def settle_crs(declared: CRSLike | None, given: CRSLike | None, name: str) -> CRS | None:
    """Return the CRS that the user gave, or else the one that the file ``name`` declares.

    A warning is issued if the two differ. If there is neither, the result is None, with a note.
    """
    given, own = _checked_crs(given), _checked_crs(declared)
    if own is not None and own.name.lower().startswith("undefined"):
        own = None
    if given is None and own is None:
        note(f"{name} declares no CRS. Give crs if its coordinates are on the Earth.")
    elif given and own and not given.equals(own, ignore_axis_order=True):
        warn(
            f"{name} declares {own.name}, but was read as {given.name}, the crs given. "
            "Its coordinates were not reprojected."
        )
    return given or own


def located(
    content: Layer, x: Hashable | None, y: Hashable | None, crs: Any, name: str
) -> gpd.GeoDataFrame:
    """Return the content of the file ``name`` as a GeoDataFrame.

    The geometry comes from the first of these that exists: the columns ``x`` and ``y`` that the
    user named, the layer's own shapes, a column of well-known text, or two columns with the usual
    names of coordinates. ``crs`` is the user's, and replaces the file's. Without it, columns named
    like longitude and latitude are taken as WGS 84.
    """
    table, crs = content.table, _checked_crs(crs)
    if (x is None) != (y is None):
        raise InputError("Give both x and y, or neither.")
    if x is not None:
        x, y = find_column(table, x), find_column(table, y)
    elif content.shapes is not None:
        return _with_shapes(table, content.shapes, settle_crs(content.crs, crs, name), name)
    elif wkt := wkt_column(table):
        crs = settle_crs(None, crs, name)
        return _with_shapes(table.drop(columns=wkt), _from_wkt(table, wkt), crs, name)
    elif pair := usual_pair(table, name, crs is not None and not crs.is_geographic):
        x, y = pair
    else:
        raise InputError(
            f"A crs was given, but no columns of {name} look like coordinates. Give x and y. "
            f"The columns are {names_of(table.columns, 20)}."
        )
    if x == y:
        raise InputError(f"x and y are both {quoted(x)}. Give two different columns.")
    if is_named(x, LATITUDE) and is_named(y, LONGITUDE):
        raise InputError(f"x is {x!r} and y is {y!r}, which are swapped: x is the longitude.")
    if crs is None and is_named(x, LONGITUDE) and is_named(y, LATITUDE):
        crs = as_crs(WGS84)
        note(f"Took {x!r} and {y!r} of {name} as degrees in WGS 84. Give crs for another datum.")
    xy = np.column_stack([numbers(table, x), numbers(table, y)])
    for column in (x, y):  # these are in use, so what there was to say of them has been said
        table.attrs["remarks"].pop(column, None)
    for column, values in zip((x, y), xy.T):
        if _WEST_OR_SOUTH.search(str(column)) and (values > 0).any() and crs and crs.is_geographic:
            warn(
                f"{column!r} of {name} has positive values, which were read as east or north. "
                "Degrees west and south must be negative."
            )
    return _with_geometry(table, _points(xy, table, crs, name), crs)


def _with_shapes(
    table: pd.DataFrame, shapes: np.ndarray, crs: CRS | None, name: str
) -> gpd.GeoDataFrame:
    """Return the table as a layer with these geometries, repaired and checked against the CRS."""
    shapes = cleaned(shapes, table, name)
    present = ~shapely.is_missing(shapes)
    corners = shapely.bounds(shapes[present]).reshape(-1, 2)
    _check_positions(corners, table, np.flatnonzero(present).repeat(2), crs, name)
    return _with_geometry(table, shapes, crs)


def _check_positions(
    xy: np.ndarray, table: pd.DataFrame, rows: np.ndarray, crs: CRS | None, name: str
) -> None:
    """Refuse degrees out of range, and warn of swapped axes or of degrees in a projected CRS.

    ``xy`` is (n, 2), and ``rows`` has the position in ``table`` of each, for messages.
    """
    if crs is None or not len(xy):
        return
    check_degrees(xy, crs, lambda k: row_name(table, rows[k]))
    (west, south), (east, north) = xy.min(axis=0), xy.max(axis=0)
    # Few sites lie in Antarctica or north of 81°, so such latitudes are more likely longitudes.
    could_swap = -90 <= west <= east <= 90
    if crs.is_geographic and could_swap and (north < -66 or south > 81 or _fits_swapped(xy, crs)):
        warn(
            f"The latitudes in {name} run from {south:.4g} to {north:.4g}, and the longitudes "
            f"from {west:.4g} to {east:.4g}. Check that they are not swapped."
        )
    elif crs.is_projected and max(-west, east) <= 180 and max(-south, north) <= 90:
        warn(
            f"The coordinates in {name} look like degrees, but {crs.name} is projected. "
            f"If they are longitude and latitude, give crs as {WGS84}."
        )


def _fits_swapped(xy: np.ndarray, crs: CRS) -> bool:
    """Tell whether the mean position is in the CRS's area of use only with x and y swapped."""
    if crs.area_of_use is None:
        return False
    west, south, east, north = crs.area_of_use.bounds

    def is_inside(lon: float, lat: float) -> bool:
        return south <= lat <= north and (lon - west) % 360 <= ((east - west) % 360 or 360)

    x, y = xy.mean(axis=0)
    return is_inside(y, x) and not is_inside(x, y)


def _points(xy: np.ndarray, table: pd.DataFrame, crs: CRS | None, name: str) -> np.ndarray:
    """Check a table's (n, 2) coordinates, and return points, with None where one is missing.

    In degrees, longitudes above 180 have 360 subtracted. A warning names the sites at (0, 0) if all
    others are over 10° from there, and another names any sites far from the rest. ``name`` is the
    file's name.
    """
    known = ~np.isnan(xy).any(axis=1)
    if not known.any():
        raise InputError(f"No row of {name} has both coordinates. Give other columns as x and y.")
    if not known.all():
        note(f"There are no coordinates in {rows_name(table, np.flatnonzero(~known))}.")
    xy, rows = xy[known], np.flatnonzero(known)
    _check_positions(xy, table, rows, crs, name)
    if crs is not None and crs.is_geographic and crs.axis_info[0].unit_name == "degree":
        if (beyond := xy[:, 0] > 180).any():
            xy[beyond, 0] -= 360
            note(f"Longitudes in {name} run from 0 to 360; the points have them from -180 to 180.")
        at_zero = ~xy.any(axis=1)
        if at_zero.any() and np.abs(xy[~at_zero]).max(axis=1).min(initial=90) > 10:
            warn(
                f"Longitude and latitude are both 0 in {rows_name(table, rows[at_zero])}, "
                "far from the other sites. If the position is unknown, empty those cells."
            )
        _warn_of_far_sites(xy[~at_zero], table, rows[~at_zero], period=360)
    else:
        _warn_of_far_sites(xy, table, rows)
    points = np.full(len(known), None)
    points[known] = shapely.points(xy)
    return points


def _warn_of_far_sites(
    xy: np.ndarray, table: pd.DataFrame, rows: np.ndarray, period: float = np.inf
) -> None:
    """Warn of sites whose distance from the median position is over 50 times its 90% quantile.

    A lost sign or digit does that, and distorts every automatic bandwidth and lag. The distance is
    the larger of the differences in x and in y. The median and the quantile come from at most 1,000
    sites, and fewer than 10 sites are not checked.

    ``xy`` is (n, 2), and ``rows`` has the position in ``table`` of each, for the message.
    ``period`` is 360 if x is a longitude.
    """
    if len(xy) < 10:
        return
    sample = slice(None, None, 1 + len(xy) // 1000)
    east, north = np.abs(xy - np.median(xy[sample], axis=0)).T
    distance = np.maximum(np.minimum(east, period - east), north)
    usual = np.quantile(distance[sample], 0.9, method="lower")
    if usual > 0 and (is_far := distance > 50 * usual).any():
        warn(
            f"The position in {rows_name(table, rows[is_far])} is very far from most sites. "
            "Check it for a lost sign or digit, or empty it if it is unknown."
        )


def _from_wkt(table: pd.DataFrame, column: Hashable) -> np.ndarray:
    """Parse a column of well-known text. A blank gives None, and invalid text is an error."""
    text = table[column].to_numpy(object, na_value=None)
    shapes = shapely.from_wkt(text, on_invalid="ignore")
    if (broken := shapely.is_missing(shapes) & pd.notna(text)).any():
        raise InputError(
            f"In column {quoted(column)}, {row_name(table, int(broken.argmax()))} holds "
            f"{quoted(text[broken.argmax()])}, which is not a geometry. Correct or empty it."
        )
    return shapes


def _with_geometry(table: pd.DataFrame, shapes: np.ndarray, crs: CRS | None) -> gpd.GeoDataFrame:
    """Add a geometry column, under a name that no other column has."""
    column = unused("geometry", set(table.columns))
    geometry = gpd.array.GeometryArray(shapes, crs=crs)
    frame = gpd.GeoDataFrame(table.assign(**{column: geometry}), geometry=column)
    frame.attrs = table.attrs
    return frame
