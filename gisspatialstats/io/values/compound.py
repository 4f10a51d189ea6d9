"""Cells that hold more than a number: limits, flags, top codes, and dashes that mean zero.

Each rule rewrites a column's text, and only where the column or the file shows that it applies.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gisspatialstats.geo.table.columns import unused
from gisspatialstats.io.values import spelling
from gisspatialstats.io.values.column import TextColumn
from gisspatialstats.io.values.scan import numbers_in
from gisspatialstats.io.values.source import Source
from gisspatialstats.io.wording import tallied

_AMOUNT = r"[-−]?[0-9]+(?:[.,][0-9]+)*"
_INTERVAL = rf"(?P<lower>{_AMOUNT})%? *(?:[,;–—-]|to) *(?P<upper>{_AMOUNT})%?"
_BRACKETED = rf"[(\[] *(?:(?:9[0-9] ?% ?)?(?:CI|UI|IC|KI)[:,]? *)?{_INTERVAL} *[)\]]"
_ESTIMATE = rf"(?P<estimate>{_AMOUNT})(?: ?%)?\** *"
_WITH_LIMITS = (
    rf"{_ESTIMATE}{_BRACKETED}(?:{spelling.FLAG})?",
    rf"{_ESTIMATE}\(?(?:±|\+/-) *(?P<margin>{_AMOUNT})%?\)?",
    _BRACKETED,
    # With no brackets, only decimals tell an interval from a class such as 5-14.
    r"(?P<lower>-?[0-9]+\.[0-9]+) *(?:[–-]|to) *(?P<upper>-?[0-9]+\.[0-9]+)",
)
_TOP_CODE = r"\$?[0-9]+(?:[.,][0-9]+)*[+-]"
_DASH = "[-–—]"
# A legend: "- is nil", or "Note: (-) dado numérico igual a zero". Not "Deaths - 0 to 4 years".
_DASH_IS_ZERO = re.compile(
    rf"""(?i)(?:^|[:;.] +|["'(]){_DASH}["')]? (?:= ?0|(?:(?!not? )[^.;0-9]){{0,40}}?"""
    r"\b(?:zero|nil|nichts|néant|cero|(?:is|means|a) 0))\b"
)


def simplified(columns: Mapping[str, TextColumn], source: Source) -> dict[str, TextColumn]:
    """Return columns of plain numbers, with more columns for the limits that cells carried.

    Dashes that mean zero become 0, and letters that a footnote explains become missing. Status
    letters are dropped if the file is known to have them, as Eurostat's is by its ":" for a gap.
    Top codes become their bounds, and confidence limits or margins get columns of their own.
    """
    columns = _with_zeros_for_dashes(columns, source)
    has_flags = source.has_flags or any(
        column.marker.any() and column.matches(":.*")[column.marker].any()
        for column in columns.values()
    )
    found: dict[str, TextColumn] = {}
    for name, column in columns.items():
        if source.legend and column.number.any() and column.holds_numbers():
            signs = column.tally(column.words()).keys() & source.legend
            column = column.without(list(signs)) if signs else column
        # Most columns of words have no cell that starts like a number, and cost no more than this.
        if column.words().any() and column.matches(r"[-−$(\[]*[0-9].*")[column.words()].any():
            column = _without_flags(name, column, source) if has_flags else column
            column = _with_bounds_for_top_codes(name, column, source)
            found |= _split_limits(name, column, source, {*columns, *found})
        else:
            found[name] = column
    return found


def _split_limits(
    name: str, column: TextColumn, source: Source, taken: set[str]
) -> dict[str, TextColumn]:
    """Split cells such as ``79.1 (78.5, 79.7)`` or ``79.1 ± 0.6``, and return the columns by name.

    The estimate keeps the ``name``. The others are ``<name>_lower`` and ``<name>_upper``, or
    ``<name>_margin``, numbered if such a name is ``taken``. A column of intervals alone keeps its
    text beside its limits. The column is returned whole unless its cells of one such pattern
    outnumber its other words, and any limits pass `_are_in_order`.
    """
    for pattern in _WITH_LIMITS:
        fitting = column.matches(pattern)
        if column.count(fitting) > column.count(column.words() & ~fitting):
            break
    else:
        return {name: column}
    parts = pc.extract_regex(column.cells, f"^{pattern}$")
    text = {field.name: part for field, part in zip(parts.type, parts.flatten())}
    estimate = text.pop("estimate", None)
    main = column if estimate is None else column.rewritten(pc.coalesce(estimate, column.cells))
    added = {part: TextColumn(cells.fill_null("")) for part, cells in text.items()}
    if "lower" in added and not _are_in_order(added["lower"], main, added["upper"]):
        return {name: column}
    names = {part: unused(f"{name}_{part}", taken) for part in added}
    source.note(
        name,
        f"Split {' and '.join(map(repr, names.values()))} from the cells of {source.where(name)}.",
    )
    return {name: main} | {names[part]: cells for part, cells in added.items()}


def _are_in_order(lower: TextColumn, estimate: TextColumn, upper: TextColumn) -> bool:
    """Tell whether lower <= estimate <= upper in 95% of the rows, as for confidence limits.

    Other pairs in brackets, such as a count's two parts or a latitude and longitude, fail this.
    """
    for mark in ".,":
        if all(part.fits[mark][part.number].all() for part in (lower, estimate, upper)):
            low, middle, high = (part.as_numbers(mark) for part in (lower, estimate, upper))
            is_wrong = (low > high) | (low > middle) | (middle > high)
            if is_wrong.sum() <= 0.05 * np.isfinite(low).sum():  # rounding misplaces a few
                return True
    return False


def remark_on_flags(name: str, flags: Counter[str], source: Source) -> None:
    """Note the flags, if any, that were dropped from a column's numbers."""
    if flags:
        text = f"Kept the flagged numbers in {source.where(name)}, without their flags"
        source.note(name, f"{text}: {tallied(flags)}.")


def _without_flags(name: str, column: TextColumn, source: Source) -> TextColumn:
    """Strip a statistical office's status letters, as in ``6.1 u``, and note them."""
    flagged = column.matches(f"{_AMOUNT}{spelling.LETTER_FLAG}")
    if not flagged.any():
        return column
    remark_on_flags(name, column.tally(flagged, source.wanted, spelling.LETTER_FLAG), source)
    bare = pc.replace_substring_regex(column.cells, f"{spelling.LETTER_FLAG}$", "")
    return column.rewritten(pc.if_else(column.cells_of(flagged), bare, column.cells))


def _with_bounds_for_top_codes(name: str, column: TextColumn, source: Source) -> TextColumn:
    """Read ``250,000+`` and ``2,500-`` as their bounds, where all other cells are numbers.

    The column may have at most two distinct codes of this kind, as for its top and its bottom.
    Otherwise it is returned as it is.
    """
    coded = column.matches(_TOP_CODE)
    if not column.number.any() or (column.words() & ~coded).any() or not coded.any():
        return column
    if len(tally := column.tally(coded)) > 2:
        return column
    cells = column.cells
    for text in tally:
        # Such a bound is a round number, so a mark before three digits separates thousands.
        is_grouped = re.fullmatch(r"\$?[1-9]\d{0,2}(?:[.,]\d{3})+.", text)
        bound = re.sub("[.,]", "", text[:-1]) if is_grouped else text[:-1]
        cells = pc.if_else(pc.equal(cells, text), pa.scalar(bound, cells.type), cells)
    source.warn(
        name,
        f"Read the top or bottom codes in {source.where(name)} as their bounds: {tallied(tally)}. "
        "The true values lie beyond them.",
    )
    return column.rewritten(cells)


def _with_zeros_for_dashes(
    columns: Mapping[str, TextColumn], source: Source
) -> dict[str, TextColumn]:
    """Read ``-`` as 0 if a footnote says so, or if the other cells add up to the total.

    Only numeric columns are changed. Elsewhere a dash stays missing, with a warning if the column's
    numbers are all positive integers, since the dash may then be how it writes 0.
    """
    dashes = {name: c.matches(_DASH) for name, c in columns.items() if c.marker.any()}
    dashes = {n: mask for n, mask in dashes.items() if mask.any() and columns[n].holds_numbers()}
    proven = [name for name in dashes if _adds_up(columns[name], source.totals.get(name, ()))]
    # A column of nothing but dashes, even in its total, follows the file's other columns.
    proven += [name for name in dashes if proven and not columns[name].number.any()]
    reason = "the other cells add up to the total"
    if any(map(_DASH_IS_ZERO.search, source.footnotes)):
        proven, reason = list(dashes), "a footnote says"
    found = dict(columns)
    for name, mask in dashes.items():
        column, where = columns[name], source.where(name)
        if name in proven:
            found[name] = column.rewritten(pc.if_else(column.cells_of(mask), "0", column.cells))
            source.note(name, f"Read '-' as 0 in {where}, as {reason}.")
        elif column.number.any() and column.matches("9+")[column.number].all():
            source.warn(
                name,
                f"Took '-' in {where} as missing. The column shows no 0, and some publishers "
                "write 0 as a dash: if this one does, replace the dashes.",
            )
    return found


def _adds_up(column: TextColumn, totals: Sequence[str]) -> bool:
    """Tell whether a column of counts, with no other gaps, sums to one of its totals."""
    is_whole = column.matches(r"[0-9]+(?:[., \xa0][0-9]{3})*")
    if not (totals and (is_whole | column.matches(_DASH)).all()):
        return False
    counts = numbers_in(column.cells, column.formats, column.codes, is_whole, decimal="")
    return any(re.sub(r"[., \xa0]", "", cell) == f"{np.nansum(counts):.0f}" for cell in totals)
