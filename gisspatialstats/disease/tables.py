"""Tables of the answers that follow a map, labelled as the user's own data are."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.disease.inputs.groups import Regions
from gisspatialstats.disease.inputs.study import Study
from gisspatialstats.geo.table.columns import find_column, is_name
from gisspatialstats.report.names import key_columns, name_columns


def by_row(study: Study, table: pd.DataFrame, columns: Mapping[str, Array]) -> pd.DataFrame:
    """List the cells' values in the order of the result's table, blank where it has no estimate."""
    found = {name: each.ravel()[study.layout.table_cells] for name, each in columns.items()}
    is_blank = table["smoothed"].isna().to_numpy()
    return pd.DataFrame(found, index=table.index).mask(
        is_blank[:, None] & np.ones(len(found), bool)
    )


def row_labels(study: Study, table: pd.DataFrame) -> pd.DataFrame:
    """Return the table's columns that say which area, period and group each row is."""
    layout, areas = study.layout, study.layout.areas
    wanted = {
        *key_columns(areas),
        *name_columns(areas, study.names),
        *name_columns(areas, study.states),
    }
    wanted |= {each.name for each in (layout.periods, layout.groups, study.regions) if each}
    wanted |= {"period_start", "period_end", "forecast"} if layout.periods else set()
    return pd.DataFrame(table[[name for name in table if str(name) in wanted]])


def disparities(
    study: Study, reference: int, table: pd.DataFrame, columns: Mapping[str, Array]
) -> pd.DataFrame:
    """Return the rows of the result's ``table`` for all groups but the one at the position
    ``reference``. They keep the columns that label a row or are constant in its area, and get the
    (slices, areas) ``columns``.
    """
    layout = study.layout
    kept = {*row_labels(study, table), *layout.by_area({})} - {*columns}
    found = {name: each.array for name, each in by_row(study, table, columns).items()}
    labelled = table[[name for name in table if name in kept]].assign(**found)
    return labelled[np.arange(len(table)) % layout.group_count != reference]


def read_sets(study: Study, table: pd.DataFrame, by: Any) -> Regions:
    """Read which set each area is in, for `aggregate`. ``by`` names a column of the input or of the
    result's table, or has one value for each row of either.
    """
    source = study.layout.rows.source
    if is_name(by) and isinstance(source, pd.DataFrame) and (by in source or by not in table):
        return study.regions_of(by)
    if not is_name(by) and len(by) != len(table):
        return study.regions_of(by)
    column = table[find_column(table, by)] if is_name(by) else by
    if not isinstance(column, pd.Series):
        column = pd.Series(list(column), table.index)
    elif not column.index.equals(table.index):
        column = column.reindex(table.index)
    cells, (codes, labels) = study.layout.table_cells, pd.factorize(column, sort=True)
    area, codes = cells[cells >= 0] % study.layout.shape[1], codes[cells >= 0]
    by_area = np.full(study.layout.shape[1], -1)
    by_area[area] = codes
    if len(clash := area[by_area[area] != codes]):
        raise InputError(f"{study.full_names[clash[0]]} is in two of the sets. Give each area one.")
    return Regions(str(column.name or "region"), list(labels), by_area)


def by_region(study: Study, regions: Regions | None, columns: Mapping[str, Array]) -> pd.DataFrame:
    """Tabulate (slices, regions) ``columns``, indexed by those of region, period and group that the
    study has. With none of them, the one row is called "all".
    """
    layout = study.layout
    levels = [each for each in (regions, layout.periods, layout.groups) if each]
    index = pd.Index(["all"], name="region")
    if levels:
        index = pd.MultiIndex.from_product(
            [e.labels for e in levels], names=[e.name for e in levels]
        )
        index = index.get_level_values(0) if len(levels) == 1 else index
    shape = layout.group_count, layout.period_count, -1
    return pd.DataFrame({n: each.reshape(shape).T.ravel() for n, each in columns.items()}, index)


def region_layer(study: Study, regions: Regions, columns: Mapping[str, Array]) -> pd.DataFrame:
    """Return the table of `by_region` as a map layer. Each row gets its period's dates, and the
    union of its region's polygons or points. Areas that are not in two dimensions give a plain
    table.
    """
    layout, table = study.layout, by_region(study, regions, columns).reset_index()
    if layout.periods:
        period = np.arange(len(table)) // layout.group_count % layout.period_count
        table = table.assign(
            **{name: each[period] for name, each in layout.periods.dates().items()}
        )
        if layout.periods.forecast:
            table["forecast"] = layout.is_forecast[period]
    areas = layout.areas
    if areas.space.dim != 2:
        return table
    shapes = (
        shapely.points(areas.space.to_crs(areas.coords)) if areas.shapes is None else areas.shapes
    )
    shapes = shapely.make_valid(shapes)
    outlines = [shapely.union_all(shapes[regions.codes == k]) for k in range(len(regions.labels))]
    return gpd.GeoDataFrame(
        table, geometry=np.repeat(np.array(outlines, object), layout.shape[0]), crs=areas.space.crs
    )
