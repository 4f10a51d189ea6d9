"""Joining a table and a layer of US counties that are of different years."""

from collections import defaultdict

import numpy as np
import pandas as pd

from gisspatialstats.core.notes import warn
from gisspatialstats.io.matching import us
from gisspatialstats.io.matching.api import Keys, Match, are_counties, county_codes


def has_data(table: pd.DataFrame) -> np.ndarray:
    """Mark the rows with a value in any column of floats; all rows, if there is no such column.

    An abolished county often keeps a row in which every number is missing.
    """
    amounts = table.select_dtypes("floating")
    return amounts.notna().any(axis=1).to_numpy() | (amounts.shape[1] == 0)


def superseded(
    table: pd.DataFrame, area_group: np.ndarray, found: Match, keys: Keys, adding: bool
) -> np.ndarray:
    """List the rows to leave out where a table has a renamed county under both its codes.

    ``area_group`` numbers each row's pair of area and group. Within a pair, rows with data are
    preferred, and then, unless the rows are being added (``adding``), those with the layer's own
    code.
    """
    rows = np.flatnonzero(np.isin(found.areas, found.areas[found.is_renamed])[keys.of_row])
    # A row with data comes first, and then one with the layer's own code.
    rank = 2 * has_data(table.iloc[rows]) + (adding | ~found.is_renamed[keys.of_row[rows]])
    return rows[rank < pd.Series(rank).groupby(area_group[rows]).transform("max").to_numpy()]


def redrawn_areas(
    table: pd.DataFrame, group: np.ndarray, found: Match, keys: Keys, wanted: np.ndarray
) -> np.ndarray:
    """Mark the layer's ``wanted`` counties that lack data because boundaries changed, and warn.

    ``group`` numbers each row's group, such as its year, with -1 for none. ``keys`` are the table's
    distinct keys, and ``found`` their match to the layer. Each group is judged on its own by
    `us.redrawn`, and a county is marked if it lacks data in any. Nothing is marked unless the areas
    are US counties.
    """
    areas = np.array(county_codes(found.layer))
    if not (us.CHANGED.intersection(areas[wanted]) and are_counties(found.layer)):
        return np.zeros(len(areas), bool)
    codes = np.where(found.areas < 0, county_codes(found.table), areas[found.areas])[keys.of_row]
    is_missing = table.select_dtypes("floating").isna().to_numpy()
    is_stable = ~np.isin(codes, list(us.CHANGED)) & (found.areas >= 0)[keys.of_row]
    is_filled = has_data(table)
    left_out: dict[str, set[str]] = defaultdict(set)
    for number, rows in pd.Series(group).groupby(group).indices.items():
        if number < 0:
            continue
        # A column that every unchanged county has, such as the population, may lack the others.
        stable = is_missing[rows[is_stable[rows]]]
        complete = ~stable.any(axis=0) & (len(stable) > 0)
        is_whole = is_filled[rows] & ~is_missing[rows][:, complete].any(axis=1)
        present = set(codes[rows].tolist()), set(codes[rows[is_whole]].tolist())
        # ``present`` is the codes that have a row in this group, and then those that have data.
        for change, lacking in us.redrawn(set(areas[wanted].tolist()), *present).items():
            left_out[change.cause] |= lacking
    blank = sorted(set().union(*left_out.values()))
    if left_out:
        outcome = f"So data are lacking for {', '.join(blank)}, and are not filled in."
        warn(
            f"The counties' boundaries have changed: {'; '.join(left_out)}. "
            f"{outcome if blank else 'Rows of the former areas were not added to others.'}"
        )
    return np.isin(areas, blank)
