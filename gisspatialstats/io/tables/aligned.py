"""Text whose columns are lined up with spaces, as in a printed report."""

import re
from collections import Counter

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.io.cells import HEAD_ROWS

_CELL = re.compile("[^ ]+(?: [^ ]+)*")  # a single space is within a cell
_FEWEST_COLUMNS = 3


def column_spans(start: bytes) -> Array | None:
    """Return the (columns, 2) character positions at which aligned columns start and end.

    ``start`` is the beginning of the file, and its cells are parted by two or more spaces. A
    column's span is the median over the lines that have the commonest number of cells. The columns
    line up if over 60% of those lines' cells share their start or their end with the span.

    Return None if they do not, if there are tabs or under `_FEWEST_COLUMNS` columns, or if no cell
    has a space in it, as splitting at spaces then does as well.
    """
    lines = _lines(start)[:HEAD_ROWS]
    rows = [list(_CELL.finditer(line)) for line in lines if line.strip()]
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    if width < _FEWEST_COLUMNS or any("\t" in line for line in lines):
        return None
    rows = [row for row in rows if len(row) == width]
    places = np.array([[cell.span() for cell in row] for row in rows])
    spans = np.median(places, axis=0)
    is_aligned = (places == spans).any(axis=2).mean() > 0.6
    return spans if is_aligned and any(" " in cell[0] for row in rows for cell in row) else None


def with_tabs(data: bytes, spans: Array) -> bytes:
    """Rewrite aligned text with tabs, putting each cell in the column that it overlaps most."""
    rows = []
    for line in _lines(data):
        cells = [""] * len(spans)
        for cell in _CELL.finditer(line):
            overlaps = np.minimum(spans[:, 1], cell.end()) - np.maximum(spans[:, 0], cell.start())
            cells[overlaps.argmax()] += f" {cell[0]}"
        rows.append("\t".join(cells))
    return "\n".join(rows).encode()


def _lines(data: bytes) -> list[str]:
    return [line.decode(errors="replace") for line in data.splitlines()]
