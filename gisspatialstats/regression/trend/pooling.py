"""Pooling nearby sites into cells, which bounds the work for each fitted value.

A cell stands at the weighted centroid of its sites and holds their weighted mean, so a linear
trend passes through pooling unchanged.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from gisspatialstats.core.arrays import Array

# Above these numbers of sites they are pooled.
EXACT_UP_TO = 2000  # for fits and sums over pairs, whose cost a site grows as its neighbours
DENSE_UP_TO = 200  # for the variances of fits, whose cost grows as the square of its neighbours
_OVERLAP = 0.1  # of a side: how near to a cell's edge `pooled_gradually` splits a site


@dataclass(frozen=True)
class PooledSites:
    """Sites pooled into the cells of a grid. If nothing is pooled, each site is its own cell."""

    points: Array  # (cells, 3) weighted centroids
    weights: Array  # (cells,) summed weights
    cell: Array  # (sites,) the cell of each site
    share: Array  # (sites,) each site's part of its cell's weight
    spread: Array  # (cells,) mean squared distance of the sites from the centroid
    side: float  # zero if nothing is pooled

    def __len__(self) -> int:
        return len(self.weights)

    def total(self, values: Array) -> Array:
        """Sum (sites,) or (sites, columns) values in each cell."""
        if values.ndim == 2:
            return np.column_stack([self.total(column) for column in values.T])
        return np.bincount(self.cell, values, len(self))

    def mean(self, values: Array) -> Array:
        """Average (sites,) or (sites, columns) values in each cell."""
        return self.total((values.T * self.share).T)


def unpooled(points: Array, weights: Array) -> PooledSites:
    """Make each site its own cell."""
    n = len(points)
    return PooledSites(points, weights, np.arange(n), np.ones(n), np.zeros(n), 0.0)


def pooled(points: Array, weights: Array, side: float) -> PooledSites:
    """Pool (n, 3) sites on a grid of this side."""
    return _pooled_by(_keys(on_principal_axes(points), side), points, weights, side)


def _pooled_by(keys: Array, points: Array, weights: Array, side: float) -> PooledSites:
    """Pool the sites that have the same key."""
    cell = np.unique(keys, return_inverse=True)[1]
    total = np.bincount(cell, weights)
    share = weights / total[cell]
    centres = np.column_stack([np.bincount(cell, share * axis) for axis in points.T])
    spread = np.bincount(cell, share * ((points - centres[cell]) ** 2).sum(axis=1))
    return PooledSites(centres, total, cell, share, spread, side)


def pooled_within(points: Array, weights: Array, bandwidth: float, across: float) -> PooledSites:
    """Pool into cells that fit ``across`` times in a bandwidth, if that saves a third of them."""
    cells = pooled(points, weights, min(bandwidth, diameter(points) / 2) / across)
    return cells if 3 * len(cells) <= 2 * len(points) else unpooled(points, weights)


def pooled_to(points: Array, weights: Array, most: int, dim: int) -> PooledSites:
    """Pool on the finest grid that has at most ``most`` filled cells, to within 10% of its side."""
    if len(points) <= most:
        return unpooled(points, weights)
    return pooled(points, weights, _finest_side(points, most, dim))


def _finest_side(points: Array, most: int, dim: int) -> float:
    turned = on_principal_axes(points)
    finest = diameter(points) / most ** (1 / dim) / 1000  # tight clusters need fine cells
    sides = finest * 1.1 ** np.arange(np.log(4 * np.abs(turned).max() / finest) / np.log(1.1))
    step = bisect_left(sides, True, key=lambda side: len(np.unique(_keys(turned, side))) <= most)
    return float(sides[step])


def pooled_gradually(
    points: Array, weights: Array, most: int, dim: int
) -> tuple[PooledSites, Array, Array]:
    """Pool on the grid of `pooled_to`, but split each site near an edge between the cells there.

    A slight move of the sites, as by a change of projection, then changes the cells only slightly.
    Return the cells of these pieces of sites, each piece's site, and its fraction of that site.
    """
    sites, fractions = np.arange(len(points)), np.ones(len(points))
    if len(points) <= most:
        return unpooled(points, weights), sites, fractions
    side = _finest_side(points, most, dim)
    position = on_principal_axes(points) / side
    index = np.round(position)
    for axis in range(3):
        offset = position[axis, sites] - index[axis]
        across = np.maximum(np.abs(offset) - 0.5 + _OVERLAP, 0) / (2 * _OVERLAP)
        split = np.flatnonzero(across > 1e-6)
        beside = index[:, split] + np.outer(np.arange(3) == axis, np.sign(offset[split]))
        sites, index = np.append(sites, sites[split]), np.hstack([index, beside])
        fractions = np.append(fractions * (1 - across), (fractions * across)[split])
    pieces = points[sites], weights[sites] * fractions
    return _pooled_by(_keys(index, 1.0), *pieces, side), sites, fractions


def on_principal_axes(points: Array, weights: Array | None = None) -> Array:
    """Return (3, n) coordinates along the sites' own axes, which no projection changes.

    The longest axis is last. The moments are rounded so that equally long axes, as of a square
    lattice, are the coordinates' own, whatever the order of the rows.
    """
    centred = (points - np.average(points, axis=0, weights=weights)).T
    moments = np.cov(centred, aweights=weights, bias=True)
    return np.linalg.eigh(np.round(moments / np.trace(moments), 9))[1].T @ centred


def _keys(turned: Array, side: float) -> Array:
    """Number the cells of a grid of this side."""
    # Cells are centred on the axes, so the axes' signs do not matter. The irrational stretch
    # keeps the sites of a lattice off the cells' edges.
    index = np.round(turned * ((1 + np.pi * 1e-7) / side))
    index -= index.min(axis=1, keepdims=True)
    sizes = index.max(axis=1) + 1
    return (index[0] * sizes[1] + index[1]) * sizes[2] + index[2]


def spread_sample(points: Array, count: int, weights: Array | None = None) -> Array:
    """Draw a systematic sample of ``count`` rows, in order of their distance from the centroid.

    A row's chance is in proportion to its weight, if there are any.
    The choice does not depend on the order of the rows or on the axes.
    """
    order = np.argsort(((points - points.mean(axis=0)) ** 2).sum(axis=1), kind="stable")
    if weights is None and len(points) <= count:
        return order
    total = np.cumsum(np.ones(len(points)) if weights is None else weights[order])
    return order[np.searchsorted(total, (np.arange(count) + 0.5) * total[-1] / count)]


def distinct(points: Array) -> Array:
    """Drop repeated locations."""
    ordered = points[np.lexsort(points.T[::-1])]
    return ordered[np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))]


def spacing(points: Array, neighbours: int = 1) -> float:
    """Return the median distance from a location to its nearest (or k-th nearest) other."""
    places = distinct(points)
    rank = min(neighbours + 1, len(places))
    sample = places[spread_sample(places, 4000 if neighbours < 10 else 200)]
    return float(np.median(cKDTree(places).query(sample, [rank])[0]))


def diameter(points: Array, centre: Array | None = None) -> float:
    """Return twice the radius that holds 90% of the sites, so that remote ones do not count."""
    radii = np.linalg.norm(points - (points.mean(axis=0) if centre is None else centre), axis=1)
    return 2 * float(np.quantile(radii[radii > 0], 0.9))


def width(points: Array) -> float:
    """Measure the map from side to side, with its sparse fringe but without a remote island.

    This is the longest diagonal times the fourth root of the first principal axis's share of the
    variance, which is about a strip's length or a square's side. It is kept within 1 to 1.7
    times the `diameter`.
    """
    radii = np.linalg.norm(points - points.mean(axis=0), axis=1)
    diagonal = np.linalg.norm(points - points[radii.argmax()], axis=1).max()
    # An island drags the centroid, so the bulk is measured from that of the nearer nine tenths.
    bulk = diameter(points, points[radii <= np.quantile(radii, 0.9) * (1 + 1e-9)].mean(axis=0))
    variances = np.linalg.eigvalsh(np.cov(points.T))
    return float(np.clip(diagonal * (variances[-1] / variances.sum()) ** 0.25, bulk, 1.7 * bulk))
