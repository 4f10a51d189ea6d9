"""A disease map that shows and saves only what `allowed` lists."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.disease.publish import allowed
from gisspatialstats.disease.result import DiseaseMapResult
from gisspatialstats.report.atlas import Atlas
from gisspatialstats.report.panel import Panel

_QUOTED = r"(?<!\w)'[^']*'(?!\w)"
_NUMBER = r"(?<![^\W\d_])(?<!\d)\d+(?:[,.]\d+)*"  # unless it is part of a word


@dataclass(frozen=True, eq=False)
class ColumnFilter:
    """Empties the cells of a table that could give a hidden count away.

    ``given`` are the names of the user's columns. Of those, the ``labels`` stay everywhere, and
    the ``counts`` (cases and raw rates) in the rows of the result's table that are ``shown``. So do
    columns of words. Any other column of numbers could be a part, a total or a running sum of the
    hidden counts, in any row, and is emptied.
    """

    given: frozenset[Hashable]
    labels: frozenset[Hashable]
    counts: frozenset[Hashable]
    own_count: set[str]  # our columns that follow from their row's count
    shown: Array

    def __call__(self, frame: pd.DataFrame, output: str) -> pd.DataFrame:
        """Return a copy of the table that is saved as ``output``, with its unsafe cells emptied."""
        shown = self.shown if output in allowed.OUTPUTS_BY_CELL else np.zeros(len(frame), bool)
        frame = frame.copy()
        for name, column in list(frame.items()):
            theirs = self._given_name(name, frame)
            if theirs is None or name in allowed.OUTPUTS_BY_AREA[output]:
                with_count = name in self.own_count
                everywhere = name in allowed.ESTIMATES and not with_count
            else:
                everywhere = theirs in self.labels
                with_count = theirs in self.counts or _is_words(column)
            if not everywhere:
                frame[name] = column.where(shown) if with_count and shown.any() else np.nan
        return frame

    def _given_name(self, name: Hashable, frame: pd.DataFrame) -> Hashable:
        """Return a column's name in the user's table, or None if the result added the column. A
        user's column whose name the result also uses has been given the ending ``_input``.
        """
        if name in self.given:
            return None if f"{name}_input" in frame else name
        return stem if (stem := str(name).removesuffix("_input")) in self.given else None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PublishableMap(DiseaseMapResult):
    """The result of `disease_map` with ``hide_below``."""

    _filter: ColumnFilter
    _limit: int
    _notice: str

    def summary(self) -> str:
        return f"{super().summary()}\n{self._notice}"

    def _atlas(self) -> Atlas:
        atlas = super()._atlas()
        known = {*allowed.ESTIMATES, *self._map.columns}  # those of the map are already filtered
        return replace(atlas, columns={n: each for n, each in atlas.columns.items() if n in known})

    def _censored(self, text: str) -> str:
        """Replace a note's numbers by "#", since notes quote counts in too many wordings to list.

        Quoted names are kept, and so are the map's own years, months or weeks.
        """
        periods = self._study.layout.periods
        dates = periods.texts if periods and periods.in_years else []
        kept = "|".join([_QUOTED, *(rf"\b{re.escape(date)}\b(?![,.]\d)" for date in dates)])
        return re.sub(f"({kept})|{_NUMBER}", lambda found: found[1] or "#", text)

    def _facts(self) -> dict[str, Any]:
        facts = {name: fact for name, fact in super()._facts().items() if name in allowed.FACTS}
        return facts | {"hide_below": self._limit}

    def _panels(self) -> list[Panel]:
        return [p for p in super()._panels() if p.in_atlas or p.name.startswith(allowed.PANELS)]

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = super()._tables().items()
        return {name: table for name, table in tables if name.startswith(allowed.POOLED_TABLES)}

    def _outputs(self) -> dict[str, Any]:
        kept = {}
        for name, output in super()._outputs().items():
            if name in allowed.POOLED_OUTPUTS:
                kept[name] = output
            elif name in allowed.OUTPUTS_BY_AREA:
                kept[name] = self._filter(output, name)
        return kept


def _is_words(column: pd.Series) -> bool:
    """Tell whether a column holds text with no digit in it."""
    if column.dtype.kind != "O" or column.dtype == "geometry":
        return False
    return not any(re.search(r"\d", text) for text in column.dropna().astype(str).unique())
