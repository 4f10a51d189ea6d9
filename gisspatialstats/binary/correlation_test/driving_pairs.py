"""The pairs of neighbours that drive a test's result, for its map."""

import geopandas as gpd
import numpy as np
import shapely

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import note
from gisspatialstats.geo.sites import Sites

_MOST_PAIRS = 5000


def driving_pairs(
    sites: Sites, words: tuple[str, str], first: Array, second: Array, terms: Array
) -> gpd.GeoDataFrame:
    """Lines between the pairs that contribute most to the statistic.

    Pair k joins the sites ``first[k]`` and ``second[k]``, and contributes ``terms[k]``. The largest
    contributions in the statistic's direction are taken, with any ties, until they add up to the
    whole statistic. The sites' values are 0 and 1, and ``words`` names those two values.

    Each line has the input's row labels of its ``first`` and ``second`` site, their ``outcomes`` in
    words, and its ``contribution``. At most `_MOST_PAIRS` are returned, the largest first.
    """
    total = terms.sum()
    signed = terms if total >= 0 else -terms
    step = max(1, len(signed) // 200_000)  # a sample finds the cut among millions of pairs
    ranked = np.sort(signed[::step])[::-1]
    ranked = ranked[: max(1, int((ranked > 0).sum()))]
    cut = ranked[min(np.searchsorted(step * np.cumsum(ranked), abs(total)), len(ranked) - 1)]
    chosen = np.flatnonzero(signed >= cut - 1e-9 * abs(cut))
    if len(chosen) > _MOST_PAIRS:
        note(
            f"{len(chosen):,} pairs drive the result; an even sample of them is listed and mapped."
        )
        chosen = chosen[:: -(-len(chosen) // _MOST_PAIRS)]
    chosen = chosen[np.argsort(-signed[chosen], kind="stable")]
    one, other = first[chosen], second[chosen]
    ends = np.stack([sites.space.to_crs(sites.coords[end]) for end in (one, other)], axis=1)
    if ends.shape[2] == 1:
        ends = np.concatenate([ends, np.zeros_like(ends)], axis=2)
    labels = getattr(sites.source, "index", None)
    kinds = np.array([f"both {words[0]}", "one of each", f"both {words[1]}"])
    columns = {
        "first": sites.rows[one] if labels is None else labels[sites.rows[one]],
        "second": sites.rows[other] if labels is None else labels[sites.rows[other]],
        "outcomes": kinds[(sites.values[one] + sites.values[other]).astype(int)],
        "contribution": terms[chosen],
    }
    return gpd.GeoDataFrame(columns, geometry=shapely.linestrings(ends), crs=sites.space.crs)
