"""The last step of a disease map: saying which counts are hidden, and hiding the small ones."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import whole_number
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, listed, note
from gisspatialstats.core.types import Column
from gisspatialstats.disease.inputs.study import Study
from gisspatialstats.disease.publish import allowed
from gisspatialstats.disease.publish.cells import Bounds, is_small, suppressed
from gisspatialstats.disease.publish.result import ColumnFilter, PublishableMap
from gisspatialstats.disease.result import DiseaseMapResult
from gisspatialstats.report.atlas import Atlas
from gisspatialstats.report.names import key_columns, name_columns

_USUAL_LIMIT = 10  # that of the US National Center for Health Statistics


def checked_limit(hide_below: int | None, cases: Column | None) -> int | None:
    """Check the option before the fit. Below 3, a hidden count could only be 1."""
    if hide_below is None:
        return None
    if cases is None:
        raise InputError("hide_below hides small counts, so it needs cases. Name their column.")
    return whole_number(hide_below, "hide_below", 3)


def hide_small_counts(
    result: DiseaseMapResult, study: Study, limit: int | None
) -> DiseaseMapResult:
    """Return the result as a `PublishableMap`, which hides the counts from 1 to ``limit - 1`` and
    all that would reveal them.

    With no ``limit``, nothing is hidden, but a note says if there are counts from 1 to 9. Either
    way, the atlas gets the bounds of the counts that their source had hidden.
    """
    if (cases_name := study.columns.cases_name) is None:
        return result
    cases, at_source = study.sums()[cases_name], Bounds(*study.hidden_bounds())
    if limit is None:
        if count := int(is_small(cases, _USUAL_LIMIT).sum()):
            note(
                f"The report and the saved files hold {counted(count, 'count')} from 1 to "
                f"{_USUAL_LIMIT - 1}. If your rules forbid publishing those, set hide_below."
            )
        return replace(result, _map=_with_bounds(result._map, at_source))

    bounds = suppressed(cases, study.people, limit)
    sentence = _sentence(bounds, limit)
    # Where only some strata were hidden, the bounds would show the sum of the others.
    low = at_source.least < limit
    least = np.where(low, np.minimum(at_source.least, 1), at_source.least)
    most = np.where(low, np.where(at_source.most < limit, limit - 1, np.inf), at_source.most)
    bounds = Bounds(np.fmin(bounds.least, least), np.fmax(bounds.most, most))

    shown = (~np.isnan(cases) & np.isnan(bounds.least)) | study.layout.is_forecast[:, None]
    column_filter = _column_filter(result, study, shown)
    table = column_filter(result.table, "areas")
    atlas = _with_bounds(_filtered(result._map, shown, column_filter.own_count), bounds)
    # "Reliable" needs a least count, so under a higher limit it would narrow a hidden one down.
    is_low = ~shown & (cases < limit)
    table["reliable"] &= ~_by_table_row(is_low, study)
    reliable = atlas.columns["reliable"] & ~is_low
    _note_emptied(result.table, table, column_filter)
    changed = {
        "table": table,
        "changes": None if result.changes is None else column_filter(result.changes, "changes"),
        "_map": replace(atlas, columns={**atlas.columns, "reliable": reliable}),
    }
    given = {field.name: getattr(result, field.name) for field in fields(result)}
    return PublishableMap(**given | changed, _filter=column_filter, _limit=limit, _notice=sentence)


def _with_bounds(atlas: Atlas, bounds: Bounds) -> Atlas:
    """Add the bounds of the hidden counts to the atlas, if there are any."""
    if np.isnan(bounds.least).all():
        return atlas
    added = {"cases_least": bounds.least, "cases_most": bounds.most}
    return replace(atlas, columns={**atlas.columns, **added})


def _filtered(atlas: Atlas, shown: Array, own_count: set[str]) -> Atlas:
    """Keep only the atlas's allowed columns. Those in ``own_count`` would reveal their cell's
    count, so they are kept only in the cells that are ``shown``.
    """
    columns = {name: each for name, each in atlas.columns.items() if name in allowed.ESTIMATES}
    for name in own_count & set(atlas.columns):
        columns[name] = np.where(shown, atlas.columns[name], np.nan)
    return replace(atlas, columns=columns)


def _column_filter(result: DiseaseMapResult, study: Study, shown: Array) -> ColumnFilter:
    """Build the filter for this result's tables. Of the user's columns, it keeps in every row only
    those that name the area, period, group or region, and the population and geometry.

    ``shown`` marks the (slices, areas) cells whose counts may be published.
    """
    layout, areas = study.layout, study.layout.areas
    given = list(areas.source.columns) if isinstance(areas.source, pd.DataFrame) else []
    naming = {*key_columns(areas), *name_columns(areas, study.names)}
    naming |= set(name_columns(areas, study.states))
    labels = {name for name in given if str(name) in naming}
    labels |= {each.name for each in (layout.periods, layout.groups, study.regions) if each}
    labels |= set(layout.periods.dates() if layout.periods else ())
    labels |= {study.columns.size_name, getattr(result.table, "active_geometry_name", None)}
    counts = {study.columns.cases_name, study.columns.rate_name}
    known = frozenset({*given, *labels, *counts} - {None})  # a long table adds dates and sums
    rows = _by_table_row(shown, study)
    own = allowed.OWN_COUNT_BESIDE_A_RATE if study.columns.rate_name else allowed.OWN_COUNT
    return ColumnFilter(known, frozenset(labels - counts), frozenset(counts), own, rows)


def _by_table_row(flags: Array, study: Study) -> Array:
    """List the cells' flags in the order of the result's table; False for rows not mapped."""
    return np.append(flags.ravel(), False)[study.layout.table_cells]


def _sentence(bounds: Bounds, limit: int) -> str:
    sentence = f"To protect privacy, counts from 1 to {limit - 1} are hidden, with their raw rates."
    if ((bounds.least == 0) | (bounds.least == limit)).any():
        sentence += " So are some others, from which they could be worked out."
    return f"{sentence} The smoothed rates use every count."


def _note_emptied(before: pd.DataFrame, after: pd.DataFrame, column_filter: ColumnFilter) -> None:
    own = [name for name in before if name in column_filter.given - column_filter.counts]
    if emptied := [repr(n) for n in own if after[n].isna().all() and before[n].notna().any()]:
        note(f"Emptied, as they could give hidden counts away: {listed(emptied, most=len(own))}.")
    note("With hide_below, no checks or reconciliation are saved, and notes show no numbers.")
