"""Accounting for every case and person, from the file to the map.

The invariant, for rows, cases and people alike: as given = the sum of the losses + as mapped.
Reading and joining record what they drop in the frame's ``attrs["steps"]``, and `Exclusions`
has the rest.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, listed, note, warn
from gisspatialstats.disease.inputs.columns import InputColumns
from gisspatialstats.disease.inputs.exclusions import Exclusions
from gisspatialstats.disease.inputs.placement import Placement
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.table.columns import numbers
from gisspatialstats.geo.table.steps import StepRecord

MATERIAL = 0.05  # losing more than this share of the cases is worth a warning
_SHORTFALL = "in a total, but in none of its parts"
_LOST_IN_READING = ("unmatched", "superseded", "unstated", "incomplete")  # see geo.table.steps


class Step(NamedTuple):
    """A line of the reconciliation."""

    step: str
    rows: float
    cases: float
    people: float
    is_loss: bool = False  # of cases that the user may expect on the map, unlike totals
    example: str = ""  # one of its rows


def reconcile(rows: Sites, columns: InputColumns, exclusions: Exclusions) -> pd.DataFrame:
    """Tabulate the rows, cases and people as given, in each step that left some out, and as mapped.

    The cases that were lost get a note, or a warning if they are over `MATERIAL` of the whole.
    """
    names = columns.cases_name, columns.size_name if columns.size_is_population else None
    amounts = np.array(
        [~columns.is_blank, columns.cases - exclusions.shortfall, columns.given_size]
    )
    own = [_rows_without_geometry(rows, names)]
    for each in exclusions.steps:
        first = int(each.rows[np.argmax(columns.cases[each.rows] > 0)])
        column = columns.size_name if np.isnan(columns.size[first]) else columns.cases_name
        count, cases, people = np.nansum(amounts[:, each.rows], axis=1)
        is_loss = each.effect in ("narrowed", "lost")
        own.append(Step(each.reason, count, cases, people, is_loss, rows.row_name(first, column)))
    own.append(Step(_SHORTFALL, 0, exclusions.shortfall.sum(), 0.0, is_loss=True))
    own.append(Step("as mapped", *np.nansum(amounts[:, exclusions.kept], axis=1)))
    earlier = _reading_steps(rows, names, np.sum([step[1:4] for step in own], axis=0))
    _refuse_copied_cases(rows, names[0], own[-1])

    received, passed = sum(step.cases for step in own), _cases_after_join(rows, names[0])
    if passed is None or np.isclose(received, passed):
        _report([*earlier, *own], own[-1].cases)
    else:  # only a part is mapped, as with `by`, but the join's losses are those of the whole
        _report(earlier, passed)
        _report(own, own[-1].cases)
    first_step, *losses, last = earlier + own
    steps = [first_step, *(step for step in losses if any(step[1:4])), last]
    table = pd.DataFrame(steps)[["step", "rows", "cases", "people"]].astype({"rows": int})
    return table.assign(**{kind: np.nan for kind, n in zip(("cases", "people"), names) if not n})


def incomplete_cells(
    placement: Placement, columns: InputColumns, names: Array, is_relative: bool
) -> Array:
    """Mark the (slices, areas) cells that lose too many cases for a verdict, and warn of their
    areas by their ``names``.

    A cell is marked if it loses over `MATERIAL` of its cases, and if the loss in its area's marked
    cells is above the square root of their cases, which is one standard error. If ``is_relative``,
    verdicts compare with the map's own rate, and a share that all areas lose alike does not affect
    them. If that share comes to u cases in a cell, only its loss beyond ``u + 2 sqrt(u)`` then
    counts.
    """
    layout, exclusions = placement.layout, placement.exclusions
    cases = np.nan_to_num(np.fmax(columns.cases, columns.least))
    mapped = layout.total(cases, exclusions.kept)
    by_row = np.where(exclusions.having("lost"), cases, exclusions.shortfall)
    lost = _lost_by_cell(placement, by_row, mapped, columns)
    whole = lost + mapped
    usual = is_relative * _common_share(lost.sum(axis=0), whole.sum(axis=0)) * whole
    excess = lost - usual - 2 * np.sqrt(usual)
    marked = excess > np.maximum(MATERIAL * whole, 1e-6)
    excess, lost, whole = ((each * marked).sum(axis=0) for each in (excess, lost, whole))
    marked &= excess > np.sqrt(whole) + 1e-6
    if len(areas := np.flatnonzero(marked.any(axis=0))):
        areas = areas[np.argsort(-lost[areas] / whole[areas], kind="stable")]
        shares = (
            f"{names[k]} loses {lost[k]:,.0f} of {whole[k]:,.0f} ({lost[k] / whole[k]:.0%})"
            for k in areas
        )
        is_theirs = np.isin(layout.area, np.flatnonzero(layout.shown)[areas]) & (by_row > 0)
        causes = [
            s.reason for s in exclusions.steps if s.effect == "lost" and is_theirs[s.rows].any()
        ]
        causes += [_SHORTFALL] * bool(exclusions.shortfall[is_theirs].any())
        warn(
            f"No verdict is given in {counted(len(areas), 'area')} where many cases cannot be used "
            f"({'; '.join(causes) or 'see the reconciliation'}), so that the rate may be far out: "
            f"{listed(shares, len(areas), 8)}."
        )
    return marked


def _lost_by_cell(
    placement: Placement, by_row: Array, mapped: Array, columns: InputColumns
) -> Array:
    """Return each cell's lost cases, from those of each input row (``by_row``) and those that the
    join dropped. Cases with no stated group or period are shared among their area's cells in
    proportion to the (slices, areas) ``mapped`` cases.
    """
    layout = placement.layout
    weights = mapped.reshape(layout.group_count, layout.period_count, -1) + 1e-9
    rows = np.flatnonzero(layout.shown[layout.area] & (by_row > 0))
    area = (np.cumsum(layout.shown) - 1)[layout.area[rows]]
    # The index -1 puts the rows of no group or period in an extra last one.
    found = np.zeros(np.add(weights.shape, (1, 1, 0)))
    np.add.at(found, (placement.group[rows], placement.period[rows], area), by_row[rows])
    found[-1, -1] += _lost_in_join(layout.areas, columns)
    lost = found[:-1, :-1].copy()
    for axes, part in (((0,), found[-1:, :-1]), ((1,), found[:-1, -1:]), ((0, 1), found[-1:, -1:])):
        lost += part * weights / weights.sum(axis=axes, keepdims=True)
    return lost.reshape(layout.shape)


def _common_share(lost: Array, whole: Array) -> float:
    """Return the largest share of cases that all areas could be losing alike, if each area has
    ``lost`` this many of its ``whole`` number of cases.

    That is the least of the areas' upper limits, ``(lost + 3 sqrt(lost + 1)) / whole``, or the
    overall share if it is lower.
    """
    if not (known := whole > 0).any():
        return 0.0
    upper = (lost + 3 * np.sqrt(lost + 1))[known] / whole[known]
    return float(min(upper.min(), lost.sum() / whole.sum()))


def _recorded(rows: Sites) -> list[StepRecord]:
    """Return the steps that reading and joining recorded, as `geo.table.steps` describes them."""
    return list(getattr(rows.source, "attrs", {}).get("steps", ()))


def _reading_steps(rows: Sites, names: tuple[str | None, ...], received: Array) -> list[Step]:
    """List the steps from the files to the table that `disease_map` was given, which holds the
    ``received`` rows, cases and people.

    ``names`` are the columns of cases and people. They may come from two files, and rows are then
    counted in the file of cases.
    """
    recorded = _recorded(rows)
    given = [
        next((s for s in recorded if s["kind"] == "given" and name in s["sums"]), None)
        for name in (names[0] or rows.name, *names)
    ]

    def amounts(step: StepRecord) -> Array:
        own = [step["rows"], *(step["sums"].get(name, 0.0) for name in names)]
        return np.where(
            [each is not None and each["file"] == step["file"] for each in given], own, 0.0
        )

    first = [amounts(each)[k] if each else received[k] for k, each in enumerate(given)]
    steps = [Step("as given", *first)]
    for step in recorded:
        if step["kind"] not in ("given", "blank"):  # blank rows are not counted
            text = step["text"][:1].lower() + step["text"][1:]
            text += f" (in {step['file']})" if given[0] and step["file"] != given[0]["file"] else ""
            count, cases, people = amounts(step)
            steps.append(Step(text, count, cases, people, step["kind"] in _LOST_IN_READING))
    rest = np.array(first) - sum(np.array(step[1:4]) for step in steps[1:]) - received
    rest[np.abs(rest) <= 1e-9 * np.abs(first)] = 0
    text = "removed, repeated or changed after reading" if rest[1:].any() else "no values"
    return [*steps, Step(text, *rest)]


def _rows_without_geometry(rows: Sites, names: tuple[str | None, ...]) -> Step:
    """Return the step that counts the rows with no geometry, with their cases and people. ``names``
    are the columns of those two, or None.
    """
    frame = rows.source
    if not isinstance(frame, pd.DataFrame) or len(rows) == len(frame):
        return Step("no geometry", 0, 0.0, 0.0)
    sums = [
        np.nansum(np.delete(numbers(frame, name), rows.rows)) if name in frame else 0.0
        for name in names
    ]
    return Step("no geometry", len(frame) - len(rows), sums[0], sums[1], is_loss=True)


def _cases_after_join(rows: Sites, name: str | None) -> float | None:
    """Return the cases that were left after the join's last loss; None if it lost none."""
    left, passed = 0.0, None
    for step in _recorded(rows):
        cases = step["sums"].get(name, 0.0)
        left += cases if step["kind"] == "given" else -cases
        passed = left if cases and step["kind"] in _LOST_IN_READING else passed
    return passed


def _lost_in_join(areas: Sites, columns: InputColumns) -> Array:
    """Return the cases that the join dropped from each area because their year, age or other class
    was not stated.

    If only some of the joined cases are mapped, as with `by`, the loss is scaled down in
    proportion.
    """
    name = columns.cases_name
    passed = _cases_after_join(areas, name)
    lost = np.zeros(len(areas))
    for step in _recorded(areas):
        if name in step.get("by_area", ()):
            sums = pd.Series(step["by_area"][name], step["areas"]).groupby(level=0).sum()
            lost += sums.reindex(areas.source.index[areas.rows], fill_value=0).to_numpy()
    return lost * (min(np.nansum(columns.cases) / passed, 1.0) if passed else 1.0)


def _refuse_copied_cases(rows: Sites, name: str | None, mapped: Step) -> None:
    """Refuse cases that the join has multiplied. A join repeats a file's rows for each year or age
    that only the other file has, which is right for populations but not for cases.
    """
    left = 0.0
    for step in _recorded(rows):
        cases = step["sums"].get(name) or 0.0
        if step["kind"] != "repeated":
            left += cases if step["kind"] == "given" else -cases
        elif cases and mapped.cases > left + 1e-9 * abs(left):
            raise InputError(
                f"{step['file']} has {left:,.0f} cases in {name!r}, but the map would have "
                f"{mapped.cases:,.0f}: they do not vary by the years or classes of the other file, "
                "and were copied for each. Give the cases by those too, or pick one with where, or "
                "add up the other file's with sum."
            )


def _report(steps: list[Step], left: float) -> None:
    """Say in one sentence how many cases were lost in these steps, beside the number ``left``. It
    is a warning if they are over `MATERIAL` of the whole.
    """
    losses = sorted((s for s in steps if s.is_loss and s.cases > 0), key=lambda s: -s.cases)
    if not losses:
        return
    lost = sum(step.cases for step in losses)
    whole = lost + left
    share = f"{lost / whole:.0%}" if lost > 0.01 * whole else "under 1%"
    reasons = (
        f'{step.cases:,.0f} under "{step.step}"' + (step.example and f", such as {step.example}")
        for step in losses[:4]
    )
    (warn if lost > MATERIAL * whole else note)(
        f"Of {whole:,.0f} cases, {lost:,.0f} ({share}) are not on the map. The reconciliation has "
        f"{'; '.join(reasons)}."
    )
