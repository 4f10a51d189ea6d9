"""Telling which rows are one area, and what the areas are called."""

import re
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pandas.api.types import is_string_dtype
from scipy.spatial import cKDTree

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, muted
from gisspatialstats.core.types import Column, Data
from gisspatialstats.geo.raster.inputs import is_raster
from gisspatialstats.geo.sites import Sites, as_sites

_NAME_COLUMNS = ("name", "county", "county_name", "district", "area_name", "namelsad")
# As in the boundary files of France, Brazil, Germany, Britain and others.
_OTHER_NAME = re.compile(
    r"(?i)no(?:m|me|mbre)(?:_\w+)?|naam|libgeo|gen|nm_\w+|\w+\d\dnm|\w*name\w*"
)


def with_geometry(data: Data, columns: list[object], repeated_over: list[object]) -> Data:
    """Give a plain table its geometry: its own column of shapes, or else the boundaries of the US
    counties that it names. Any other data are returned as they are.

    ``columns`` are the options that refer to the table's columns, and counties are sought only if
    all of them are names. ``repeated_over`` are those by which a county may have several rows.
    """
    if not isinstance(data, pd.DataFrame) or isinstance(data, gpd.GeoDataFrame):
        return data
    if len(shapes := data.select_dtypes("geometry").columns) == 1:
        return gpd.GeoDataFrame(data, geometry=shapes[0])  # as a merge or a melt leaves a layer
    if not all(isinstance(each, str) for each in _listed(columns)):
        return data
    from gisspatialstats.io.counties import with_counties

    return with_counties(data, _listed(repeated_over))


def read_rows(data: Data, value: Column | None, repeating: bool) -> tuple[Sites, Array]:
    """Return the rows' locations, and the number of each row's area.

    If ``repeating``, rows with the same geometry are one area. Otherwise each row is an area, and a
    repeated polygon is an error.
    """
    if not repeating:
        rows = as_sites(data, value, keep_missing=True)
        _refuse_repeated_polygons(rows)
        return rows, np.arange(len(rows))
    if is_raster(data):
        raise InputError("strata and time name columns of a table, and a raster has none.")
    if not isinstance(data, gpd.GeoDataFrame):
        rows = as_sites(data, value, keep_missing=True)
        return rows, pd.MultiIndex.from_arrays(rows.coords.T).factorize()[0]

    shape = _same_shapes(data.geometry.to_numpy())
    with muted():  # it would count areas as rows
        areas = as_sites(data.iloc[np.unique(shape, return_index=True)[1]])
    area = pd.Index(areas.rows).get_indexer(shape)
    placed = np.flatnonzero(area >= 0)
    rows = Sites(areas.coords[area[placed]], areas.space, data, placed, areas.values[area[placed]])
    if value is not None:
        rows = replace(rows, values=rows.numbers(value), name=str(rows.labels(value).name))
    return rows, area[placed]


def names_and_states(areas: Sites, names: Column | None) -> tuple[Array | None, Array | None]:
    """Read the areas' names and states, from the usual columns unless ``names`` is given."""
    names = _name_column(areas) if names is None else names
    states = areas.states
    return None if names is None else _distinguish_namesakes(
        areas, _text(areas, names), states
    ), states


def _distinguish_namesakes(areas: Sites, names: Array, states: Array | None) -> Array:
    """Return the ``names``, with those that are repeated within a state made distinct, as for
    Baltimore county and city.

    A text column that tells them apart is sought. One whose cells start with the names gives fuller
    names, up to a comma. Otherwise the first such column is added to the names, as a code.
    """
    twins = pd.DataFrame({"name": names, "state": states}).duplicated(keep=False).to_numpy()
    twins = twins & (names != "")
    if not twins.any() or not isinstance(areas.source, pd.DataFrame):
        return names
    own, rows = names[twins], areas.take(twins)
    texts = [
        _text(rows, name) for name, kind in areas.source.dtypes.items() if is_string_dtype(kind)
    ]
    texts = [text for text in texts if len(set(text)) == len(text)]
    names = names.astype(object)
    if fuller := [text for text in texts if all(map(str.startswith, text, own))]:
        names[twins] = [
            text[: len(name)] + text[len(name) :].split(",")[0]
            for text, name in zip(fuller[0], own)
        ]
    elif texts:
        names[twins] = [f"{name} {code}" for name, code in zip(own, texts[0])]
    return names


def differing_columns(rows: Sites, which: Array) -> str:
    """List a few columns that tell these rows apart, those with the fewest values first."""
    cells = pd.DataFrame(rows.source.iloc[rows.rows[which]]).select_dtypes(exclude="geometry")
    kinds = cells.astype(str).nunique()
    return ", ".join(map(repr, kinds[kinds > 1].sort_values(kind="stable").index[:5]))


def ground_areas(areas: Sites) -> Array:
    """Return each polygon's area on the ground, in an arbitrary unit. For points, or if any polygon
    has no area, the mean squared distance to the three nearest areas takes its place.
    """
    space, polygons = areas.space, areas.shapes
    if polygons is not None and (sizes := np.abs(shapely.area(polygons))).all():
        if not space.sphere:
            return sizes
        # The cross product is the ground area of a small square of the CRS, at each polygon.
        xy, step = space.to_crs(areas.coords), 1e-3 * np.sqrt(np.median(sizes))
        east, north = (space.embed(xy + step * axis) - space.embed(xy) for axis in np.eye(2))
        return sizes * np.linalg.norm(np.cross(east, north), axis=1)
    nearest = cKDTree(areas.coords).query(areas.coords, min(4, len(areas)))[0]
    room = np.mean(nearest**2, axis=1)
    return np.maximum(room, 1e-3 * room.mean() or 1.0)


def _listed(options: list[object]) -> list[Any]:
    """Spread out the options that are lists, and drop those not given."""
    groups = (each if isinstance(each, list | tuple) else [each] for each in options)
    return [each for group in groups for each in group if each is not None]


def _same_shapes(geometry: Array) -> Array:
    """Number the distinct geometries. A join repeats the very objects, which saves comparing."""
    objects = pd.factorize(np.fromiter(map(id, geometry), np.int64, len(geometry)))[0]
    distinct = geometry[np.unique(objects, return_index=True)[1]]
    return pd.factorize(shapely.to_wkb(distinct), use_na_sentinel=False)[0][objects]


def _refuse_repeated_polygons(rows: Sites) -> None:
    """Raise an error if two rows have the same polygon, and say which columns tell them apart."""
    if not pd.DataFrame(rows.coords).duplicated().any() or (polygons := rows.shapes) is None:
        return
    shape = _same_shapes(polygons)
    if (counts := np.bincount(shape)).max() == 1:
        return
    repeats = np.flatnonzero(shape == counts.argmax())
    labels = differing_columns(rows, repeats)
    apart = f" Its rows differ in {labels}." if labels else ""
    raise InputError(
        f"{len(rows):,} rows hold only {counted(len(counts), 'polygon')}: that of "
        f"{rows.row_name(int(repeats[0]))} comes {counts.max():,} times.{apart} Name the columns "
        "of age, sex and the like with `strata`, or that of the period with `time`, or that of "
        "groups to compare with `groups`, or make separate maps with `by`. If they are different "
        f"areas, the layer is at fault: correct the polygon of {rows.row_name(int(repeats[1]))}."
    )


def _text(areas: Sites, column: Column) -> Array:
    labels = areas.labels(column)
    cells = zip(labels.tolist(), labels.isna().tolist(), strict=True)
    return np.array(["" if blank else str(cell) for cell, blank in cells], dtype=object)


def _name_column(areas: Sites) -> str | None:
    """Find the text column that names the areas, by its heading; None if there is none."""
    kinds = areas.source.dtypes.items() if isinstance(areas.source, pd.DataFrame) else ()
    text = {str(name).lower(): name for name, kind in kinds if kind.kind == "O"}
    if usual := [text[name] for name in _NAME_COLUMNS if name in text]:
        return usual[0]
    # Such a column may also name the region or the measure, which many areas share.
    others = (name for name in text.values() if _OTHER_NAME.fullmatch(str(name)))
    return next((name for name in others if len(set(_text(areas, name))) > len(areas) / 2), None)
