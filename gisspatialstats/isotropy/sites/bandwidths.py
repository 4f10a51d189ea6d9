"""Automatic bandwidths for the discs around the lags."""

import math

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import note
from gisspatialstats.geo.study_area.window import Window
from gisspatialstats.isotropy.lags import LagContrasts
from gisspatialstats.isotropy.pilot import BANDWIDTH_SHARE, Subregion
from gisspatialstats.isotropy.request import FEWEST_PAIRS, LengthSearch
from gisspatialstats.isotropy.sites.discs import DiscPairs, Discs
from gisspatialstats.isotropy.sites.estimators import EdgeWeights
from gisspatialstats.pairs.tree import Tree, close_pairs
from gisspatialstats.patterns.quadrats import Quadrats, quadrats_of
from gisspatialstats.variogram.kernel import cross_validation

# The best bandwidth for estimation is too narrow for a powerful test. So the calibrated test
# searches only above this share of the widest bandwidth. Set by judgement.
_POWERFUL = 0.75

_SHARES = np.linspace(0.25, 1, 10)  # of the widest bandwidth
_TILES = 16  # disjoint blocks in which the bandwidths of a pattern are compared


def widest_bandwidth(comparison: LagContrasts) -> float:
    """0.7 of the shortest lag, or less if two directions are under 45° apart.

    The reduction keeps adjacent discs from overlapping more than they do at 45°.
    """
    azimuths = np.unique(comparison.azimuths.round(3))
    closest = np.diff(azimuths, append=azimuths[0] + 180).min()
    narrowing = math.sin(math.radians(min(max(closest, 15), 45) / 2)) / math.sin(math.pi / 8)
    return float(comparison.lengths.min()) * BANDWIDTH_SHARE * narrowing


def candidates_for(tree: Tree, comparison: LagContrasts, published: bool) -> Array:
    """The bandwidths to search: those shares of the widest that give every lag enough pairs."""
    widest = widest_bandwidth(comparison)
    shares = _SHARES if published else _SHARES[np.searchsorted(_SHARES, _POWERFUL - 1e-9) :]
    ample = Discs(tree, comparison.lags, widest).counts(shares).min(axis=0) >= 2 * FEWEST_PAIRS
    return widest * (shares[ample] if ample.any() else shares[-1:])


def cross_validated_bandwidth(
    subregions: list[Subregion], comparison: LagContrasts, candidates: Array
) -> LengthSearch:
    """Choose the bandwidth for values by cross-validation (Guan 2003, eq. 4.14).

    Each pair within a tolerance of a lag has its squared difference predicted from the other pairs.
    The tolerance is a quarter of the shortest lag, as in Section 4.5.
    """
    tolerance = comparison.lengths.min() / 4
    offsets, squares = [], []
    for xy, values in subregions:
        first, second, _ = close_pairs(xy, comparison.lengths.max() + tolerance + candidates[-1])
        offsets.append(xy[second] - xy[first])
        squares.append((values[second] - values[first]) ** 2 / 2)
    pairs = np.concatenate(offsets), np.concatenate(squares)
    scores = cross_validation(*pairs, candidates, comparison.lags, tolerance, "uniform")
    best = len(scores) - 1 if np.isnan(scores).any() else int(np.argmin(scores))
    return LengthSearch(candidates, scores, float(candidates[best]))


def subsampled_bandwidth(
    tree: Tree, window: Window, comparison: LagContrasts, candidates: Array
) -> LengthSearch:
    """Choose the bandwidth for a point pattern by subsampling (Guan 2003, Section 3.3.3).

    The best bandwidth is proportional to area^(-1/6). So a candidate h for the window is tried as
    16^(1/6) h in each of about 16 disjoint blocks. Its score is the mean squared difference between
    the blocks' estimates of the second-order intensity and a pilot estimate from the whole window,
    summed over the lags. The best candidate gives the next pilot, until a choice repeats.
    """
    tiles = quadrats_of(window, _TILES)
    radii = np.concatenate([candidates, candidates * _TILES ** (1 / 6)])
    sums = _tile_sums(Discs(tree, comparison.lags, radii[-1]), window, tiles, radii)
    estimates = sums / (np.pi * radii**2)
    whole = estimates.sum(axis=0)[:, : len(candidates)]
    areas = tiles.areas
    large = areas >= 0.5 * areas.max()
    in_tiles = estimates[large, :, len(candidates) :] * (window.area / areas[large])[:, None, None]
    best, tried = len(candidates) // 2, set()
    while best not in tried:
        tried.add(best)
        scores = ((in_tiles - whole[:, best, None]) ** 2).sum(axis=1).mean(axis=0)
        best = len(scores) - 1 - int(np.argmin(scores[::-1]))
    # This puts the squared errors on the scale of the pair correlation.
    scores /= (len(tree.points) / window.area) ** 4
    return LengthSearch(candidates, scores, float(candidates[best]))


def note_if_at_edge(search: LengthSearch) -> None:
    """Say if the bandwidth is at an end of its search."""
    if search.chosen >= search.candidates[-1]:
        note("The bandwidth is the widest searched; a wider one would blur the directions.")
    elif search.chosen == search.candidates[0]:
        note("The bandwidth is the narrowest searched; a narrower one would weaken the test.")


def _tile_sums(discs: Discs, window: Window, tiles: Quadrats, radii: Array) -> Array:
    """The (tiles, lags, radii) edge-corrected numbers of pairs within each radius of each lag.

    A pair belongs to the tile that holds its midpoint.
    """
    edge, ascending = EdgeWeights.of(window, discs.reach), np.sort(radii)
    shape, xy = (len(tiles.areas), len(discs.lags), len(radii)), discs.tree.points[:, :2]

    def tally(pairs: DiscPairs) -> Array:
        tile = tiles.holding((xy.take(pairs.first, 0) + xy.take(pairs.second, 0)) / 2)
        ring = np.searchsorted(ascending[:-1] ** 2 * (1 - 1e-9), discs.squared_gaps(pairs))
        index = (tile * shape[1] + pairs.lag) * shape[2] + ring
        return np.bincount(index, edge(pairs), math.prod(shape))

    within = discs.total(tally).reshape(shape).cumsum(axis=2)
    return within[:, :, np.searchsorted(ascending, radii)]
