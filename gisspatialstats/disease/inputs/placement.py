"""Giving each row its cell of the map, or else a reason for leaving it out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.memory import require
from gisspatialstats.core.notes import counted, listed, muted, warn
from gisspatialstats.core.types import Column, Columns
from gisspatialstats.disease.ages import age_column, read_ages
from gisspatialstats.disease.inputs.columns import InputColumns
from gisspatialstats.disease.inputs.exclusions import Exclusions
from gisspatialstats.disease.inputs.groups import read_groups
from gisspatialstats.disease.inputs.layout import (
    AreaPeriods,
    is_redrawn,
    refuse_repeats,
    shown_areas,
)
from gisspatialstats.disease.inputs.mistakes import warn_of_codes_as_quantities
from gisspatialstats.disease.inputs.periods import read_periods, warn_of_head_counts
from gisspatialstats.disease.inputs.shape import (
    Key,
    check_variation,
    combined,
    exclude_totals_and_unknowns,
    one_spelling,
    warn_of_running_totals,
)
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.table.columns import Covariates, is_blank, is_name, unused
from gisspatialstats.geo.table.totals import cross_table

_BYTES_PER_CELL = 4000  # that a fit needs


class Placement(NamedTuple):
    """Each row's place on the map or reason for being left out, and its coded covariates.

    ``group`` and ``period`` are each row's positions, or -1 if not stated. Unlike the layout's,
    they are also set for rows that were left out, so that lost cases can be traced to their cells.
    """

    layout: AreaPeriods
    exclusions: Exclusions
    covariates: Covariates
    group: Array
    period: Array


def place_rows(
    rows: Sites,
    area: Array,
    columns: InputColumns,
    strata: dict[str, pd.Series],
    time: Column | None,
    forecast: int,
    groups: Column | None,
    reference: str | float | None,
    covariates: Columns | None,
) -> Placement:
    """Lay the rows out by group, period and area, and check the table's shape.

    ``area`` numbers each row's area, and ``strata`` holds the strata's columns by name. The
    arguments after it are the options of `disease_map`. Totals, rows of unknown class and rows
    without data or covariates are left out, each with its reason.
    """
    of_groups = _group_labels(rows, groups)
    keys = _keys(strata, None if time is None else rows.labels(time), of_groups)
    exclusions = Exclusions(len(rows))
    exclude_totals_and_unknowns(keys, area, columns, exclusions)
    is_real, has_data = exclusions.kept, columns.informative
    cells = {"area": area}
    period = group = np.zeros(len(rows), int)
    periods = found_groups = None
    if time is not None:
        key = next(each for each in keys.values() if each.role == "time")
        is_period = np.isin(key.codes, key.codes[is_real])
        periods, period = read_periods(rows, time, is_period, has_data & is_real, forecast)
        cells["period"] = period
    if of_groups is not None:
        found_groups, group = read_groups(of_groups, reference, is_real, columns)
        cells["group"] = group
    if strata:
        cells["stratum"] = combined(keys[name].codes for name in strata)
    in_cell = is_real & (period >= 0) & (group >= 0)
    if keys:
        refuse_repeats(rows, cells, in_cell & ~columns.is_blank)
    if columns.cases_name:
        check_variation(keys, area, columns, is_real)
    if periods and (used := in_cell & has_data).any():
        series = combined(codes[used] for name, codes in cells.items() if name != "period")
        cases = cross_table(columns.cases[used], series, period[used])
        warn_of_running_totals(cases, columns.cases_name, periods.name)
        if columns.size_is_population and columns.rate_name is None:
            warn_of_head_counts(
                periods, np.bincount(period[used], columns.size[used]), columns.size_name
            )

    _exclude_classes_without_data(keys, columns, exclusions, period)
    is_future = period >= (len(periods.labels) - forecast if periods else 1)
    complete, coded = _read_covariates(rows, covariates, exclusions, is_future)
    in_cell &= complete | is_future
    shown = shown_areas(rows, area, has_data & in_cell, complete)
    exclusions.add(is_future, "empty", "to be forecast")
    _exclude_rows_without_data(columns, exclusions)
    placed = np.where(in_cell, period, -1)
    layout = AreaPeriods(rows, area, placed, periods, group, found_groups, shown, bool(keys))
    count, n = layout.shape
    task = f"Making {counted(count, 'map')} of {n:,} areas"
    require(_BYTES_PER_CELL * count * n, task, "Use fewer periods, groups or areas.")
    return Placement(layout, exclusions, coded, group, period)


def warn_of_absent_rows(
    layout: AreaPeriods, columns: InputColumns, strata: dict[str, pd.Series], names: Array
) -> None:
    """Name the areas that lack a stratum, period or group that others have.

    No reconciliation can count what a file never held, and agencies often leave out the rows with
    no or few cases.

    ``strata`` holds the strata's columns by name, and ``names`` are those of the shown areas.
    """
    used = columns.informative & (layout.cell >= 0)
    if not layout.is_long:
        return
    stated = used | ((layout.cell >= 0) & (columns.given_size == 0))
    if not strata:  # a blank count is then a whole cell, which is predicted and marked so
        stated = (layout.cell >= 0) & ~columns.is_blank
    row, area = np.divmod(layout.cell, layout.shape[1])
    kind = combined([row, *(pd.factorize(column)[0] for column in strata.values())])
    stated &= np.isin(kind, kind[used])
    present = np.bincount(area[stated], minlength=layout.shape[1])
    absent = len(np.unique(kind[used])) - present
    absent[(np.bincount(area[used], minlength=layout.shape[1]) == 0) | is_redrawn(layout.areas)] = 0
    if not absent.any():
        return
    areas = np.argsort(-absent, kind="stable")[: np.count_nonzero(absent)]
    has_zeros = (
        columns.cases_name is None or (np.fmin(columns.cases, columns.least)[used] == 0).any()
    )
    warn(
        f"The table has no data for {counted(int(absent.sum()), 'row')} that other areas have, in "
        f"{listed(names[areas], most=8)}. They are estimated from the rest"
        f"{'' if has_zeros else ', and no count is zero'}. If rows with few or no cases were left "
        "out, the rates are too high: get the table again with its zeros and hidden counts shown."
    )


def _group_labels(rows: Sites, groups: Column | None) -> pd.Series | None:
    if groups is None:
        return None
    if isinstance(groups, list | tuple) and len(groups) < len(rows):
        raise InputError("groups names one column. Combine several into one first.")
    raw = one_spelling(rows.labels(groups))
    return raw if is_name(groups) or raw.name != "value" else raw.rename("group")


def _keys(
    strata: dict[str, pd.Series], time: pd.Series | None, groups: pd.Series | None
) -> dict[str, Key]:
    """Gather the columns that tell an area's rows apart. One of the strata may be the groups."""
    keys = {name: Key.of(raw.rename(name), "strata") for name, raw in strata.items()}
    if time is not None:
        keys[unused(str(time.name), set(keys))] = Key.of(time, "time")
    if groups is not None:
        if time is not None and time.name == groups.name:
            raise InputError(f"{time.name!r} cannot be both the time and the groups.")
        keys[str(groups.name)] = Key.of(groups, "groups")
    return keys


def _missing_quantity(columns: InputColumns, rows: Array) -> str:
    """Name what these rows, which give no rate, lack."""
    if columns.size_name and not columns.has_errors and np.isnan(columns.size[rows]).all():
        return columns.size_kind
    return "rate" if columns.rate_name else "count"


def _exclude_classes_without_data(
    keys: dict[str, Key], columns: InputColumns, exclusions: Exclusions, period: Array
) -> None:
    """Leave out the rows of each stratum, group, or first or last period for which no area has
    data.

    For an age, a group or a period, the map then simply describes fewer of them. Any other such
    stratum may be a code for "not stated", whose people are in the other strata, so its cases count
    as lost. ``period`` is each row's position among the periods, or -1 outside those with data.
    """
    age = age_column({name: key.labels for name, key in keys.items() if key.role == "strata"})
    for name, key in keys.items():
        void = ~np.isin(key.codes, key.codes[exclusions.kept & columns.informative])
        void = exclusions.kept & (period < 0 if key.role == "time" else void)
        narrows = np.full(len(key.labels), key.role != "strata")
        if name == age:
            with muted():
                ages = read_ages(key.labels, name)
            narrows = np.array([pd.notna(label) and label in ages for label in key.labels])
        reason = f"no {_missing_quantity(columns, void)} in any area"
        exclusions.add(void & narrows[key.codes], "narrowed", reason, key.describe)
        exclusions.add(void, "lost", reason, key.describe)


def _exclude_rows_without_data(columns: InputColumns, exclusions: Exclusions) -> None:
    """Leave out the rows that say nothing about their area's risk, with what they lack as the
    reason.
    """
    void = ~columns.informative
    if columns.size_name and not columns.has_errors:
        exclusions.add(void & (columns.given_size == 0), "lost", f"zero {columns.size_kind}")
        exclusions.add(void & np.isnan(columns.size), "lost", f"no {columns.size_kind}")
    exclusions.add(void, "lost", "no rate" if columns.rate_name else "no count")


def _read_covariates(
    rows: Sites, covariates: Columns | None, exclusions: Exclusions, is_future: Array
) -> tuple[Array, Covariates]:
    """Return a mask of the rows that have every covariate, and the covariates coded as numbers. The
    other rows are left out, unless they are to be forecast.
    """
    complete = np.ones(len(rows), bool)
    for name, raw in ({} if covariates is None else rows.named(covariates)).items():
        blank = is_blank(raw).to_numpy()
        exclusions.add(blank & ~is_future, "lost", f"no {name!r}")
        complete &= ~blank
        if not complete.any():
            others = "" if blank.all() else " that has the covariates before it"
            raise InputError(
                f"{name!r} is missing in every row{others}, so there is nothing to analyse."
            )
    coded = rows.take(complete).covariates(covariates)
    warn_of_codes_as_quantities(coded)
    matrix = np.full((len(rows), len(coded.names)), np.nan)
    matrix[complete] = coded.matrix
    return complete, replace(coded, matrix=matrix)
