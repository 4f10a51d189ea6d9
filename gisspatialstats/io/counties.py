"""Giving a table of US counties its boundaries, from those that are built in."""

import re
from collections.abc import Hashable, Iterator, Sequence

import geopandas as gpd
import numpy as np
import pandas as pd

from gisspatialstats import datasets
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import collected, note, warn
from gisspatialstats.core.types import ColumnNames
from gisspatialstats.geo.table.columns import find_columns
from gisspatialstats.io.join import join_tables
from gisspatialstats.io.matching import us
from gisspatialstats.io.matching.api import Keys, counties_by_code, county_codes, match
from gisspatialstats.io.matching.changes import has_data
from gisspatialstats.io.matching.names import stems
from gisspatialstats.io.selection import Conditions, chosen_rows, not_chosen
from gisspatialstats.io.wording import quoted

_LIKELY = re.compile(r"(?i)fips|geo|county|cty|cnty|location|area|code|id$|name|admin2")
_STATE = re.compile(r"(?i)state|^st(?![a-z])|^st(?:name|usps|fips|abbr)")
_MOST_TRIED = 12
_FEWEST_NAMES = 5
# The share of a column's keys that must be counties. Of another country's five-digit codes, about
# half could be by chance.
_LEAST_SHARE = 0.75


def with_counties(
    table: pd.DataFrame, by: ColumnNames = None, *, key: ColumnNames = None, sum: ColumnNames = None
) -> gpd.GeoDataFrame:
    """Join a table to the built-in US counties of the year that fits its keys, in its states.

    ``key`` names the table's key columns, which are otherwise found. ``by`` and ``sum`` are those
    of `join`.
    """
    return join_to_counties([table], [key], find_columns(table, by), sum, {})


def join_to_counties(
    tables: Sequence[pd.DataFrame],
    keys: Sequence[ColumnNames],
    by: Sequence[Hashable],
    sum: ColumnNames,
    where: Conditions,
) -> gpd.GeoDataFrame:
    """Join tables to the built-in US counties that meet ``where``, in the states that all cover.

    ``keys[k]`` names the key columns of ``tables[k]``, or is empty to have them found. ``by`` and
    ``sum`` are those of `join`. The boundaries are of the year in which the most counties have data
    in the tables. A tie goes to the year in which the most have a row, and then to the latest.
    """
    keys, codes = zip(*map(_keys_and_codes, tables, keys))
    records = datasets.county_records(["fips", "first_year", "last_year"]).set_index("fips")
    listed = {code for own in codes for code in own}
    filled = {code for own, table in zip(codes, tables) for code in own[has_data(table)]}

    def counties_matched(year: int) -> tuple[int, int]:
        """Count a year's counties that have data in the tables, and then those that have a row."""
        in_use = set(records.query(f"first_year <= {year} <= last_year").index.tolist())
        return len(in_use & filled), len(in_use & listed)

    year = max(sorted(datasets.COUNTY_VINTAGES, reverse=True), key=counties_matched)
    counties = datasets.us_counties(year)
    covered = [_states_covered(counties["fips"], set(own)) for own in codes]
    counties = counties[counties["fips"].str[:2].isin(set.union(*covered))].reset_index(drop=True)
    wanted = chosen_rows(counties, where, "the counties")
    states = set(counties["fips"].str[:2][wanted])
    if not (shared := states.intersection(*covered)):
        raise InputError("The tables have no state in common, among the rows that are kept.")
    columns = dict.fromkeys(quoted(name) for key in keys for name in key)
    with collected() as notes:
        note(
            f"Took {' and '.join(columns)} as US counties, and used the Census Bureau's simplified "
            f"boundaries of {datasets.COUNTY_VINTAGES[year]} for {_state_names(shared)}."
        )
        if states - shared:
            warn(f"Left out {_state_names(states - shared)}, which not all of the tables cover.")
    counties.attrs["notes"] = notes
    wanted &= counties["fips"].str[:2].isin(shared).to_numpy()
    reason = f"Counties outside {_state_names(shared)}" if states - shared else not_chosen(where)
    return join_tables(
        counties, "fips", tables, keys, by, sum, wanted=wanted, reason=reason, built_in=[*counties]
    )


def _keys_and_codes(table: pd.DataFrame, key: ColumnNames) -> tuple[list[Hashable], np.ndarray]:
    """Return a table's key columns, and each row's five-digit county code, or "" if it has none.

    The columns are those that ``key`` names, or else those that `county_key` finds. It is an error
    if no row is a county.
    """
    columns = find_columns(table, key) or county_key(table)
    if not columns or ((fips := _fips(table[columns])) == "").all():
        file = table.attrs.get("rows", {}).get("file", "The table")
        raise InputError(
            f"{file} has no geometry, no coordinates, and no column that identifies US counties"
            f"{' among those given' if key else ''}. Give the boundaries too, or give x and y, or "
            "name the column of county codes as table_on. Names of counties need a column with "
            "their state, unless most of one state is there."
        )
    return columns, fips


def _state_names(states: set[str]) -> str:
    """List the names of the states with these two-digit codes, or count them if there are many."""
    names = [name for code, _, name in us.STATES if code in states]
    return ", ".join(names) if len(names) <= 10 else f"{len(names)} states and territories"


def _states_covered(counties: pd.Series, codes: set[str]) -> set[str]:
    """Return the two-digit codes of the states in which the table has counties.

    ``counties`` holds all county codes, and ``codes`` the table's. A state of over 10 counties with
    only one in the table is left out, provided that the table has over 80% as many counties as its
    states with several do in all. That one row is for the whole territory, as Puerto Rico's often
    is.
    """
    states = pd.Series([code[:2] for code in codes if code]).value_counts()
    sizes = counties.str[:2].value_counts()[states.index]
    is_lone = (states == 1) & (sizes > 10) & (states.sum() > 0.8 * sizes[states > 1].sum() > 0)
    return set(states.index[~is_lone])


def county_key(table: pd.DataFrame) -> list[Hashable]:
    """Find the columns that identify US counties, preferring codes to names; [] if none do.

    Each of the `_candidates` is tried on at most 300 of its distinct keys. It qualifies if
    `_LEAST_SHARE` of them are counties, and these number at least 5, or 1 under a heading such as
    "FIPS". It replaces an earlier candidate only if it has over 1.5 times as many counties. The
    search ends at a candidate under such a heading with at least 5 counties and over 90% matched.
    """
    best, most = [], 0.0
    for columns in _candidates(table):
        distinct = table[columns].dropna().drop_duplicates()
        sample = distinct.iloc[:: 1 + len(distinct) // 300]
        keys = Keys.of(sample)
        is_county = _fips(sample) != ""
        # The rows of states and of the nation count neither way.
        codes = np.array(county_codes(keys.parts))[keys.of_row]
        is_state = [c.endswith("000") or bool(us.postal_code(c)) for c in codes.tolist()]
        is_named = any(_LIKELY.search(str(name)) for name in columns)
        n_found, n_tried = is_county.sum(), (is_county | ~np.array(is_state, bool)).sum()
        if n_found >= max(_LEAST_SHARE * n_tried, 1 if is_named else 5):
            # Names must do clearly better than codes, which come first, to take their place.
            if (found := n_found * len(distinct) / len(sample)) > 1.5 * most:
                best, most = columns, found
            if n_found > 0.9 * n_tried and is_named and n_found > 4:
                break
    return best


def _candidates(table: pd.DataFrame) -> Iterator[list[Hashable]]:
    """Yield the sets of columns that might identify US counties, the likeliest first.

    These are single columns of codes, a state's column with a county's code or name, names that end
    in their state, and last the bare names of one state's counties.

    Columns are judged on the first 2,000 rows. Those with a heading such as "FIPS" or "county" come
    first, and only the first few of each kind are tried.
    """
    head = table.iloc[:2000]
    head.attrs = {}  # pandas would copy them for each column
    codes: list[Hashable] = []
    words: list[Hashable] = []
    for name in sorted(table, key=lambda name: not _LIKELY.search(str(name))):
        cells = head[name].dropna()
        if cells.empty or cells.dtype.kind not in "iufO":
            continue
        if cells.dtype.kind == "O":
            is_coded = cells.astype(str).str.contains(r"\d{3}|^\d").mean() > 0.5
            (codes if is_coded else words).append(name)
        # The years 2013, 2016 and 2020 are also the codes of Alaskan boroughs.
        elif (cells % 1 == 0).all() and not re.search("(?i)year", str(name)):
            codes.append(name)
    states = [name for name in codes + words if _STATE.search(str(name))]
    labels = words[:_MOST_TRIED]  # a name with its state may be headed County/State
    codes, words = codes[:_MOST_TRIED], [name for name in words if name not in states][:_MOST_TRIED]
    yield from ([name] for name in codes)
    likely = [name for name in codes if _LIKELY.search(str(name)) and name not in states]
    yield from ([state, name] for state in states[:3] if state in codes for name in likely[:4])
    yield from ([state, name] for state in states[:3] for name in words[:4])
    yield from ([name] for name in labels if _mostly_end_in_states(head[name].dropna()))
    if not states:
        yield from ([name] for name in words[:4] if _counties_of_one_state(head[[name]]))


def _mostly_end_in_states(names: pd.Series) -> bool:
    """Tell whether most names end in a comma and a US state, as "Kent, DE" does."""
    endings = [text.rpartition(",") for text in names.astype(str).unique()[:100]]
    states = [name and us.postal_code(state.partition("(")[0]) for name, _, state in endings]
    return sum(map(bool, states)) > len(states) / 2


def _counties_of_one_state(names: pd.DataFrame) -> list[str]:
    """Return the county codes of the one state that these names, given without a state, are from.

    ``names`` has one column. A state fits if its counties include `_LEAST_SHARE` of the distinct
    names, and those matched are at least `_FEWEST_NAMES` and at least half of its counties. Kent
    and Essex could be anywhere, but half of a state's counties together could not. The list is
    empty if no state fits.
    """
    bare = set(stems(name for name in Keys.of(names).parts[0] if not name.isdecimal())) - {""}
    if len(bare) < _FEWEST_NAMES:
        return []
    records = datasets.county_records(["fips", "name", "state"])
    for _, counties in records.groupby("state"):
        own = set(stems(counties["name"]))
        if len(own & bare) >= max(_LEAST_SHARE * len(bare), len(own) / 2, _FEWEST_NAMES):
            return list(counties["fips"])
    return []


def _fips(columns: pd.DataFrame) -> np.ndarray:
    """Return each row's county code, of any year, or an empty string.

    ``columns`` are a table's key columns. A single column of bare names is matched within the state
    that `_counties_of_one_state` finds, if it finds one.
    """
    known = sorted({*counties_by_code(), *us.CHANGED} - {*us.RENAMED})
    keys = Keys.of(columns)
    is_bare = columns.shape[1] == 1 and columns.dtypes.iloc[0].kind == "O"
    if is_bare and (state := _counties_of_one_state(columns)):
        known = sorted({*known} & {*state})
    # An unmatched key has the position -1, which picks the empty string.
    return np.array([*known, ""])[match([known], keys.parts).areas[keys.of_row]]
