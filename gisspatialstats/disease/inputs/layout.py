"""Where each row falls among the groups, periods and areas, and the way back to a table."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, note
from gisspatialstats.disease.inputs.areas import differing_columns
from gisspatialstats.disease.inputs.groups import Groups
from gisspatialstats.disease.inputs.periods import Periods
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.table.columns import on_all_rows, with_columns
from gisspatialstats.regression.inputs import near_data

FEWEST_AREAS = 3


@dataclass(frozen=True, eq=False)
class AreaPeriods:
    """The correspondence between the input's rows and the map's cells.

    ``area``, ``period`` and ``group`` hold a position for each of the ``rows``. A row whose
    ``period`` is -1 gives only its area's geometry. ``shown`` marks the areas that are mapped.
    Arrays of the layout's ``shape`` have a column for each shown area, and the row
    ``g * period_count + t`` for group g in period t.
    """

    rows: Sites
    area: Array
    period: Array
    periods: Periods | None
    group: Array
    groups: Groups | None
    shown: Array
    is_long: bool  # whether rows are gathered into areas, which makes the table a new one

    @property
    def period_count(self) -> int:
        """The number of periods, with those that are forecast."""
        return len(self.periods.labels) if self.periods else 1

    @property
    def group_count(self) -> int:
        return len(self.groups.labels) if self.groups else 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.group_count * self.period_count, int(self.shown.sum())

    @cached_property
    def areas(self) -> Sites:
        """The shown areas, each represented by its first row."""
        return self.rows.take(self._first_rows[self.shown])

    @cached_property
    def cell(self) -> Array:
        """Each row's position in the flattened arrays, or -1."""
        return self._cells(self.area, self.period, self.group)

    @cached_property
    def table_cells(self) -> Array:
        """For each row of `table`, its position in the flattened arrays, or -1."""
        if self.is_long:
            return self._cells(*self._table_keys)
        if not isinstance(self.rows.source, pd.DataFrame):  # a raster's table has only the shown
            return np.arange(self.shape[1])
        cells = np.full(len(self.rows.source), -1)
        cells[self.areas.rows] = np.arange(self.shape[1])
        return cells

    @property
    def is_forecast(self) -> Array:
        """Mark the rows of the arrays whose period is forecast."""
        past = self.period_count - (self.periods.forecast if self.periods else 0)
        return np.tile(np.arange(self.period_count) >= past, self.group_count)

    def total(self, values: Array, which: Array | bool = True) -> Array:
        """Add up the ``values`` of the rows that ``which`` marks in each cell, skipping NaN."""
        used = (self.cell >= 0) & which & ~np.isnan(values)
        return np.bincount(self.cell[used], values[used], np.prod(self.shape)).reshape(self.shape)

    def mean(self, values: Array) -> Array:
        """Average the rows' values in each cell, with NaN where there is none."""
        with np.errstate(invalid="ignore"):
            return self.total(values) / self.total(0 * values + 1)

    def table(self, columns: Mapping[str, Array], sums: Mapping[str, Array]) -> pd.DataFrame:
        """Return the user's table with the (slices, areas) result ``columns`` added.

        With strata, periods or groups, the table is rebuilt with one row for each area, period and
        group. It keeps the input's columns that are constant within such a row, and the ``sums``
        replace its counts and populations.
        """
        if not self.is_long:
            return self.areas.table({name: values[0] for name, values in columns.items()})
        area, period, group = self._table_keys
        table = self._area_table.iloc[area].reset_index(drop=True)
        if self.periods or self.groups:
            used = np.flatnonzero(self.period >= 0)
            varying = self._frame.drop(columns=table.columns).iloc[used]
            place = (self.area * self.period_count + self.period) * self.group_count + self.group
            table = pd.concat(
                [table, _constant_columns(varying, place[used]).reindex(table.index)], axis=1
            )
        if self.groups:
            table[self.groups.name] = pd.Series(self.groups.labels).array[group]
        if self.periods:
            table[self.periods.name] = pd.Series(self.periods.labels).array[period]
            table = table.assign(**{n: each[period] for n, each in self.periods.dates().items()})
        table = table.assign(**self._in_table_order(sums))
        order = [name for name in self._frame if name in table]
        table = table[order + [name for name in table if name not in order]]
        flags = {"forecast": self.is_forecast[period]} if self.is_forecast.any() else {}
        return with_columns(table, self._in_table_order(columns) | flags)

    def by_area(self, columns: Mapping[str, Array]) -> pd.DataFrame:
        """Return a table with a row for each area, its constant input columns, and these result
        ``columns``. If they are (groups, areas), it has a row for each area and group.
        """
        table, shown = self._area_table, self.shown
        if self.groups and any(np.ndim(values) == 2 for values in columns.values()):
            area, group = np.indices((len(shown), self.group_count)).reshape(2, -1)
            table, shown = table.iloc[area].reset_index(drop=True), shown[area]
            table[self.groups.name] = pd.Series(self.groups.labels).array[group]
            shape = self.group_count, self.shape[1]
            columns = {name: np.broadcast_to(each, shape) for name, each in columns.items()}
        listed = {name: np.transpose(values).ravel() for name, values in columns.items()}
        return with_columns(table, on_all_rows(listed, np.flatnonzero(shown), len(shown)))

    def _cells(self, area: Array, period: Array, group: Array) -> Array:
        row, column = group * self.period_count + period, (np.cumsum(self.shown) - 1)[area]
        return np.where((period >= 0) & self.shown[area], row * self.shape[1] + column, -1)

    @cached_property
    def _table_keys(self) -> Array:
        """The area, period and group of each row of a long table."""
        return np.indices((len(self.shown), self.period_count, self.group_count)).reshape(3, -1)

    @cached_property
    def _area_table(self) -> pd.DataFrame:
        """A row for every area, shown or not, with the columns that are constant within it."""
        frame = self._frame
        has_data = np.bincount(self.area, self.period >= 0) > 0
        used = np.flatnonzero((self.period >= 0) | ~has_data[self.area])
        table = _constant_columns(
            frame.select_dtypes(exclude="geometry").iloc[used], self.area[used]
        )
        if not isinstance(source := self.rows.source, gpd.GeoDataFrame):
            return table
        geometry = source.geometry.iloc[self.rows.rows[self._first_rows]].set_axis(table.index)
        return gpd.GeoDataFrame(table.assign(**{geometry.name: geometry}), geometry=geometry.name)

    @cached_property
    def _frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(self.rows.source).iloc[self.rows.rows]
        frame.attrs = {}
        return frame

    @cached_property
    def _first_rows(self) -> Array:
        return np.unique(self.area, return_index=True)[1]

    def _in_table_order(self, columns: Mapping[str, Array]) -> dict[str, ExtensionArray]:
        """List the cells' values in the table's order, with blanks for the areas not shown."""
        rows = np.flatnonzero(self.table_cells >= 0)
        listed = {name: np.ravel(each)[self.table_cells[rows]] for name, each in columns.items()}
        return on_all_rows(listed, rows, len(self.table_cells))


def shown_areas(rows: Sites, area: Array, has_data: Array, placed: Array) -> Array:
    """Mark the areas to map: those with data, and those near enough to them to be predicted.

    ``area``, ``has_data`` and ``placed`` have a value for each row. An area needs a row that is
    ``placed``, which means that it has all the covariates.
    """
    known = np.bincount(area, has_data) > 0
    if known.sum() < FEWEST_AREAS:
        raise InputError(
            f"Too few areas: at least {FEWEST_AREAS} need data, and {known.sum()} have any. "
            f"{rows.name!r}, or its population, is missing in every other row."
            if known.any()
            else f"{rows.name!r} is missing in every row, so there is nothing to map."
        )
    areas = rows.take(np.unique(area, return_index=True)[1])
    redrawn = is_redrawn(areas) & ~known
    if redrawn.any():
        note(f"Left blank: {counted(int(redrawn.sum()), 'area')} whose boundaries have changed.")
    shown = (np.bincount(area, placed) > 0) & ~redrawn
    shown[shown] = near_data(replace(areas, values=np.where(known, 0.0, np.nan)).take(shown))
    return shown


def refuse_repeats(rows: Sites, keys: Mapping[str, Array], used: Array) -> None:
    """Raise an error if two of the ``used`` rows agree in all the ``keys``. Those hold each row's
    code for its area, and for any period, group and stratum.
    """
    frame = pd.DataFrame(dict(keys))[used]
    if not (repeated := frame.duplicated(keep=False)).any():
        return
    twins = frame[repeated]
    first, second = twins.index[(twins == twins.iloc[0]).all(axis=1)][:2]
    labels = differing_columns(rows, np.array([first, second]))
    apart = f"They differ in {labels}." if labels else "They are copies."
    raise InputError(
        f"The {' and '.join(keys)} are repeated in {counted(int(repeated.sum()), 'row')}, such as "
        f"{rows.row_name(first, '')} and {rows.row_name(second, '')}. {apart} Name every column "
        "that tells rows apart in `strata`, `time`, `groups` or `by`, or remove the extra rows."
    )


def is_redrawn(areas: Sites) -> Array:
    """Mark the areas whose boundaries, as the join found, did not exist in some periods."""
    if not isinstance(source := areas.source, pd.DataFrame):
        return np.zeros(len(areas), bool)
    return source.index[areas.rows].isin(source.attrs.get("redrawn", ()))


def _constant_columns(frame: pd.DataFrame, group: Array) -> pd.DataFrame:
    """Return a row for each distinct code in ``group``, which has one for each row of the frame.
    Only the columns that are constant within every code are kept.
    """
    groups, first, place = np.unique(group, return_index=True, return_inverse=True)
    kept = []
    for name, column in frame.items():
        try:
            codes = pd.factorize(column)[0]
        except TypeError:  # lists and the like
            continue
        if (codes == codes[first][place]).all():
            kept.append(name)
    return frame[kept].iloc[first].set_axis(groups)
