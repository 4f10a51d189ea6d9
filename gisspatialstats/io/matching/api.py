"""Finding the area of each row of a table: by code, then by name, then by a former code."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from gisspatialstats.core.notes import counted, listed, note, warn
from gisspatialstats.datasets import county_records
from gisspatialstats.io.matching import us
from gisspatialstats.io.matching.keys import KeyTexts, as_written, match_codes, plain, whole_keys
from gisspatialstats.io.matching.names import match_names
from gisspatialstats.io.wording import quoted


@dataclass(frozen=True)
class Keys:
    """The distinct keys in a table's key columns.

    ``parts[c][k]`` is the text of key k in column c, and ``of_row[i]`` is the k of row i.
    """

    parts: KeyTexts
    of_row: np.ndarray

    @classmethod
    def of(cls, columns: pd.DataFrame) -> "Keys":
        """Find the distinct keys, in the order in which they first occur."""
        codes = pd.DataFrame({k: pd.factorize(c)[0] for k, (_, c) in enumerate(columns.items())})
        of_row = codes.groupby(list(codes), sort=False).ngroup().to_numpy()
        distinct = columns.iloc[np.unique(of_row, return_index=True)[1]]
        return cls([as_written(column) for _, column in distinct.items()], of_row)

    def to_list(self) -> np.ndarray:
        """Number the keys to list in a message: each once, but a blank one once for each row."""
        is_blank = np.array([not any(parts) for parts in zip(*self.parts)])[self.of_row]
        return self.of_row[is_blank | ~pd.Series(self.of_row).duplicated().to_numpy()]


@dataclass(frozen=True)
class Match:
    """How a table's distinct keys match a layer's areas."""

    layer: KeyTexts
    table: KeyTexts
    areas: np.ndarray  # each key's position in the layer, or -1
    is_ambiguous: np.ndarray  # the keys that could mean several areas, and so match none
    is_renamed: np.ndarray  # the keys that matched through a US county's other code
    assumed: tuple[str, ...]  # notes on how the keys were made to match

    def report(self, keys: np.ndarray, wanted: np.ndarray, file: str) -> np.ndarray:
        """Note how the keys were matched, and warn of the keys and areas that have no partner.

        ``keys`` numbers the table's keys to consider, ``wanted`` marks the areas to consider, and
        ``file`` is what the message calls the table. Return the numbers of the keys that stand for
        whole US states or the nation, which are no cause for a warning.
        """
        for text in self.assumed:
            note(text)
        if self.is_ambiguous.any():
            names = np.flatnonzero(self.is_ambiguous)
            warn(
                f"Did not join {counted(len(names), 'ambiguous name')}, as several areas or rows "
                f"are called so: {shown(self.table, names)}. Give the state as a second key "
                "column, add 'County' or 'city' to the name, or join by codes."
            )
        has_row = np.isin(np.arange(len(self.layer[0])), self.areas) & wanted
        unmatched = keys[self.areas[keys] < 0]
        if len(states := self._states_among(unmatched)):
            note(f"Left out the rows of whole states or the nation: {shown(self.table, states)}.")
        parts = [f"{file} matched {has_row.sum():,} of {counted(wanted.sum(), 'area')}."]
        # The joined layer shows all its unmatched areas, but a table's unmatched rows are gone.
        for side, left, noun, lack, most in (
            (self.table, unmatched[~np.isin(unmatched, states)], "table key", "no area", 100),
            (self.layer, np.flatnonzero(wanted & ~has_row), "area", "no row in the table", 20),
        ):
            if len(left):
                names_left = shown(side, left, most)
                parts.append(
                    f"{counted(len(left), 'unmatched ' + noun)}, with {lack}: {names_left}."
                )
        (warn if len(parts) > 1 else note)(" ".join(parts))
        return states

    def _states_among(self, keys: np.ndarray) -> np.ndarray:
        """Pick the keys such as 27000 and Minnesota, if the areas are US counties."""
        if not len(keys) or not are_counties(self.layer):
            return keys[:0]
        codes = np.array(county_codes(self.table))[keys]
        names = [" ".join(part[key] for part in self.table) for key in keys]
        is_state = [us.is_state_or_nation(*key) for key in zip(codes, names)]
        return keys[np.array(is_state) & ~self.is_ambiguous[keys]]


def match(layer: KeyTexts, table: KeyTexts) -> Match:
    """Match each of a table's distinct keys to at most one area.

    ``layer[c][k]`` is the text in key column c for area k, and ``table`` is laid out alike. There
    are three steps:

    - The keys are compared as codes, by `match_codes`.
    - If that assumed nothing and an unmatched key has letters, they are compared as place names. A
      layer of US county codes is compared by its counties' names and states.
    - An unmatched code of a US county that was only renamed is tried as the county's other code.
    """
    areas, how = match_codes(layer, table)
    assumed = [how] if how else []
    is_ambiguous, is_renamed = np.zeros((2, len(areas)), bool)
    left = [part[key] for key in np.flatnonzero(areas < 0).tolist() for part in table]
    if not how and any(map(str.isalpha, "".join(left))):
        names = _county_names(layer) or layer
        by_name, is_ambiguous = match_names(names, table)
        if len(new := np.flatnonzero((by_name >= 0) & (by_name != areas))):
            assumed.append(
                f"Matched {counted(len(new), 'name')} despite the spelling, such as "
                f"{quoted(shown(table, new[:1]))} with {quoted(shown(names, by_name[new[:1]]))}."
            )
        # A match by name overrules a literal one, and takes its area away from any other key.
        areas = np.where((by_name >= 0) | np.isin(areas, by_name), by_name, areas)
        is_ambiguous &= areas < 0
    codes = county_codes(table)
    if {codes[key] for key in np.flatnonzero(areas < 0)} & us.CHANGED and are_counties(layer):
        position = {code: area for area, code in enumerate(county_codes(layer))}
        other = us.RENAMED | {new: old for old, new in us.RENAMED.items()}
        for key in np.flatnonzero(areas < 0):
            if other.get(codes[key]) in position:
                areas[key], is_renamed[key] = position[other[codes[key]]], True
        if pairs := [f"{codes[k]} with {other[codes[k]]}" for k in np.flatnonzero(is_renamed)]:
            assumed.append(f"Joined counties that were only renamed: {', '.join(pairs)}.")
    return Match(layer, table, areas, is_ambiguous, is_renamed, tuple(assumed))


def county_codes(parts: KeyTexts) -> list[str]:
    """Write keys as five-digit codes, in case they are those of US counties."""
    if len(parts) == 2:
        return [plain(state).zfill(2) + plain(county).zfill(3) for state, county in zip(*parts)]
    return [key.zfill(5) for key in whole_keys(parts)]


def are_counties(parts: KeyTexts) -> bool:
    """Tell whether at least 90% of the keys are codes of US counties.

    Of another country's five-digit codes, at most about half would be by chance.
    """
    codes = county_codes(parts)
    if not any(code.isdecimal() and len(code) == 5 for code in codes):
        return False
    return sum(code in counties_by_code() or code in us.CHANGED for code in codes) >= 0.9 * len(
        codes
    )


def shown(parts: KeyTexts, positions: Sequence[int] | np.ndarray, most: int = 100) -> str:
    """List the keys at these positions for a message, as the file wrote them."""
    keys = (" / ".join(part[k] or "(blank)" for part in parts) for k in positions)
    return listed(keys, len(positions), most)


def _county_names(layer: KeyTexts) -> KeyTexts | None:
    """Return the names and the states of a layer's county codes; None if it has other keys."""
    if not are_counties(layer):
        return None
    codes = [us.RENAMED.get(code, code) for code in county_codes(layer)]
    return list(zip(*(counties_by_code().get(code, ("", "")) for code in codes)))


@cache
def counties_by_code() -> dict[str, tuple[str, str]]:
    """Give the name and state of each county, of any year."""
    records = county_records(["fips", "name", "state"]).to_numpy().tolist()
    return {code: (name, state) for code, name, state in records}
