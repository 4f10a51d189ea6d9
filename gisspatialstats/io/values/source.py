"""What a file says besides its cells, and what there is to say about each of its columns."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gisspatialstats.geo.table.columns import Level, SharedRecord
from gisspatialstats.io.wording import quoted


@dataclass(frozen=True)
class Source:
    """The file that columns were read from, as far as messages and conversions need it.

    ``remarks`` gathers, by column, what was assumed in reading it. A tool issues only the remarks
    on the columns that it uses, so that those on a hundred other columns do not bury them.
    """

    name: str
    rows: np.ndarray  # each cell's row in the file
    label: Callable[[int], str]  # the name and key of the area at a position
    separator: str | None = None
    footnotes: Sequence[str] = ()  # titles and footnotes, a row each
    legend: Collection[str] = ()  # the letters, such as X, that a footnote gives a meaning
    totals: Mapping[str, Sequence[str]] = field(default_factory=dict)  # skipped cells, by column
    has_flags: bool = False  # whether letters after a number are known to be flags, not units
    wanted: np.ndarray | None = None  # the rows that remarks count, if not all
    remarks: dict[str, list[tuple[Level, str]]] = field(default_factory=SharedRecord)

    def where(self, column: str) -> str:
        """Name a column for a message."""
        return f"column {quoted(column)} of {self.name}"

    def note(self, column: str, text: str, level: Level = "note") -> None:
        """Keep a remark until the column is used."""
        self.remarks.setdefault(column, []).append((level, text))

    def warn(self, column: str, text: str) -> None:
        """Keep a warning, of something that could change a result, until the column is used."""
        self.note(column, text, "warning")

    def whose(self, position: int) -> str:
        """Return a sentence that names the area in a row, if the row has a name or key."""
        label = self.label(position)
        return f" That row is for {label}." if label else ""
