"""Measurements that are known only to lie beyond a limit, such as a laboratory's ``<0.5``."""

import re
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gisspatialstats.core.notes import counted
from gisspatialstats.io.values import spelling
from gisspatialstats.io.values.column import TextColumn
from gisspatialstats.io.values.source import Source
from gisspatialstats.io.wording import quoted

_AMOUNT = r"[0-9]+(?:[.,][0-9]+)*"
_LIMIT = r"(?:(?:detection|reporting|quantitation)[ _]limit|limit of detection|lod|loq|mdl|dl|rl)"
_NOT_DETECTED = rf"(?i:{spelling.UNDETECTED}|n\.?d\.?)"


def censored_bounds(
    name: str, columns: Mapping[str, TextColumn], marks: Mapping[str, str], source: Source
) -> np.ndarray | None:
    """Return the (2, n) lower and upper bounds of a column's censored cells, or None if none is.

    ``<0.5`` gives (0, 0.5), ``>100`` gives (100, NaN), and "ND" gives 0 and its detection limit if
    the file has one. All other cells have NaN. ``marks`` has each numeric column's decimal mark.
    """
    column = columns[name]
    if not column.matches(f"(?i:{spelling.CENSORED})|{_NOT_DETECTED}").any():
        return None
    texts = column.tally(column.matches(f"(?i:{spelling.CENSORED})"))
    limits = {text: _number(text, marks[name]) for text in texts}
    pairs = {text: (v, np.nan) if text[0] in ">≥" else (0, v) for text, v in limits.items()}
    bounds = bounds_by_cell(column, pairs)
    if (undetected := column.cells_of(column.matches(_NOT_DETECTED))).any():
        bounds[1, undetected] = _detection_limits(name, columns, marks, source)[undetected]
        bounds[0, undetected & ~np.isnan(bounds[1])] = 0
    is_bounded = ~np.isnan(bounds[0])
    # Among counts and rates, a bare ND may mean "no data".
    is_lost = column.cells_of(column.matches(f"(?i:{spelling.UNDETECTED})")) & ~is_bounded
    wanted = True if source.wanted is None else source.wanted
    has_most = ~np.isnan(bounds[1])
    remark_on_limits(name, int((has_most & wanted).sum()), source)
    for cells, advice in (
        (is_bounded & ~has_most, f"The limits are in '{name}_least'."),
        (is_lost, "Write the limit, as in <0.5, or add a column 'detection limit'."),
    ):
        remark_on_limits(name, int((cells & wanted).sum()), source, advice)
    return bounds if is_bounded.any() else None


def bounds_by_cell(column: TextColumn, bounds: Mapping[str, tuple[float, float]]) -> np.ndarray:
    """Look up each cell's (lower, upper) bounds by its text: (2, n), with NaN for other texts."""
    which = pc.index_in(column.cells, pa.array(list(bounds), column.cells.type)).fill_null(-1)
    return np.array([*bounds.values(), (np.nan, np.nan)])[which.to_numpy()].T


def remark_on_limits(name: str, count: int, source: Source, advice: str = "") -> None:
    """Record a warning that ``count`` cells of a column give only a limit.

    Without ``advice`` only `read` issues it, because each tool then says how it treated those
    cells.
    """
    if count:
        source.note(
            name,
            f"Took {counted(count, 'cell')} in {source.where(name)} as missing for giving only a "
            "limit. Leaving out the lowest or highest values biases a result. "
            f"{advice or 'Disease maps and kriging use the bounds.'}",
            "warning" if advice else "reading",
        )


def _detection_limits(
    name: str, columns: Mapping[str, TextColumn], marks: Mapping[str, str], source: Source
) -> np.ndarray:
    """Return each row's detection limit for the column ``name``, or NaN if the file gives none.

    The limits come from a numeric column with a heading such as "Lead LOD", or else from a footnote
    that states one number. A heading or footnote that does not mention ``name`` counts only if no
    other column has non-detects. ``marks`` has each numeric column's decimal mark.
    """
    own, count = rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", len(columns[name].cells)
    is_alone = sum(columns[other].matches(_NOT_DETECTED).any() for other in marks) == 1
    for other in marks:
        rest, named = re.subn(own, "", other, count=1, flags=re.IGNORECASE)
        if re.fullmatch(rf"(?i)[\W_]*{_LIMIT}(?: ?\(.*\))?[\W_]*", rest) and (named or is_alone):
            source.note(name, f"Took the limits of {quoted(name)} from {quoted(other)}.")
            return columns[other].as_numbers(marks[other])
    for text in source.footnotes:
        if (
            (is_alone or re.search(own, text, re.IGNORECASE))
            and (
                found := re.findall(rf"(?i)\b(?:{_LIMIT}|not detected)\b[^0-9.;]*({_AMOUNT})", text)
            )
            and len(set(found)) == 1
        ):
            source.note(name, f"Took the limit of {quoted(name)} from the note {quoted(text)}.")
            return np.full(count, _number(found[0], marks[name]))
    return np.full(count, np.nan)


def _number(text: str, decimal: str) -> float:
    """Read the number in a text by its column's decimal mark, or else by the other."""
    digits = re.findall(_AMOUNT, text)[0]
    for mark in (decimal, *".,"):
        if re.fullmatch(spelling.NUMBER[mark], digits):
            return float(re.sub(f"[^0-9{mark}]", "", digits).replace(",", "."))
    return np.nan
