"""Gaussian fields at many sites by sequential simulation (Vecchia 1988).

Sites are visited from coarse to fine, and each is drawn given its nearest predecessors rather
than all of them. Time and memory are linear in the number of sites.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.memory import require
from gisspatialstats.core.threads import over_chunks
from gisspatialstats.covariance import local_systems as systems
from gisspatialstats.covariance.lookup import Covariance
from gisspatialstats.pairs.tree import padded

# The earlier sites that each site is conditioned on, in one, two and three dimensions. Set by
# judgement; benchmarks/patterns_study_fields.py measures the error in the covariance that they
# leave.
NEIGHBOURS = {1: 20, 2: 40, 3: 64}
JITTER = 1e-9  # Share of the sill added to the diagonal, so that smooth models can be factorised.


@dataclass(frozen=True)
class Conditionals:
    """Each site's conditional distribution given earlier ones, in the order of simulation.

    With standard normal e, ``z[i] = weights[i] @ z[neighbours[i]] + deviations[i] * e[i]``.
    """

    rank: Array  # Where each input site comes in that order.
    neighbours: Array  # Padded with -1.
    weights: Array
    deviations: Array

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Replicates as rows, in visiting order."""
        values = rng.standard_normal((len(self.rank), count))
        _propagate(self.neighbours, self.weights, self.deviations, values)
        return values.T


def condition_on_neighbours(sites: Array, covariance: Covariance) -> Conditionals:
    """Order the distinct (n, 1 to 3) ``sites``, and solve each one's simple kriging.

    Each is kriged from its `NEIGHBOURS` nearest predecessors. ``covariance`` is a function of
    distance, without a nugget.
    """
    n, size = len(sites), NEIGHBOURS[sites.shape[1]]
    require(n * size * 16, "Simulating at these sites", "Use fewer sites, or a grid.")
    order = _coarse_to_fine(sites)
    sites = np.ascontiguousarray(sites[order])
    neighbours = _predecessors(sites, size)
    weights, deviations = np.zeros(neighbours.shape), np.zeros(n)
    sill = float(covariance(np.zeros(1))[0])
    points, jitter = padded(sites), np.full(n, JITTER)

    def solve(start: int, stop: int) -> None:
        for rows in systems.batches(start, stop, size):
            near = neighbours[rows].astype(np.int64)
            lags = systems.local_lags(points, near, points[rows], False)
            system = covariance(systems.packed_distances(lags, np.eye(3))) / sill
            a, inverse = systems.factor(system, near, jitter)
            weights[rows] = systems.back_substitute(system, inverse, a).T
            deviations[rows] = np.sqrt(np.maximum(1 + JITTER - (a * a).sum(axis=0), 0.0))

    if sill > 0:
        over_chunks(solve, n, label="Preparing the field")
    return Conditionals(np.argsort(order), neighbours, weights, deviations * math.sqrt(sill))


def _coarse_to_fine(sites: Array) -> Array:
    """Order the sites so that the first k are evenly spread, for any k.

    Ever finer grids are laid over the sites, and each cell that has no chosen site yet gets one.
    This approximates the max-min order (Guinness 2018), so that the early sites carry the
    correlation at long distances even when the sites are clustered.
    """
    # The shuffle only breaks up the input's order; it is no part of the field's randomness.
    order = np.random.default_rng(0).permutation(len(sites))
    unit = (sites[order] - sites.min(axis=0)) / (np.ptp(sites, axis=0).max() * 1.001)
    levels = np.full(len(sites), np.inf)
    for level in range(40):
        side = 2 ** (level / 2)
        cells, within = np.divmod(unit * side, 1)
        keys = cells.astype(np.int64) @ math.ceil(side) ** np.arange(sites.shape[1])
        # A cell that has no site yet gets its most central one.
        priority = np.where(levels < level, -1, ((within - 0.5) ** 2).sum(axis=1))
        ranked = np.argsort(priority, kind="stable")
        chosen = ranked[np.unique(keys[ranked], return_index=True)[1]]
        levels[chosen] = np.minimum(levels[chosen], level)
        if len(chosen) > 0.8 * len(sites):
            break
    return order[np.argsort(levels, kind="stable")]


def _predecessors(sites: Array, size: int) -> Array:
    """The (n, size) indices of each site's nearest earlier sites, padded with -1."""
    neighbours = np.full((len(sites), size), -1, dtype=np.int32)
    start = 1
    while start < len(sites):
        stop = min(len(sites), start + 1 + start // 4)
        _search(cKDTree(sites[:stop], balanced_tree=False), start, neighbours)
        start = stop
    return neighbours


def _search(tree: cKDTree, start: int, neighbours: Array) -> None:
    """Fill in the rows of ``neighbours`` for the tree's sites from ``start`` on.

    A row holds a site's k nearest earlier sites, where k is the number of columns. Four fifths of
    the tree's sites come before ``start``, so the 1.5 k nearest to a site nearly always include k
    earlier ones.
    """
    rows = tree.indices[tree.indices >= start]  # In the tree's order, which is kind to the cache.
    size = neighbours.shape[1]
    ranks = np.arange(1, min(tree.n, size * 3 // 2) + 1)

    def fill(first: int, last: int) -> None:
        own = rows[first:last]
        found = tree.query(tree.data[own], ranks)[1]
        found[found >= own[:, None]] = -1
        earlier_first = np.argsort(found < 0, axis=1, kind="stable")[:, :size]
        neighbours[own, : earlier_first.shape[1]] = np.take_along_axis(found, earlier_first, 1)

    over_chunks(fill, len(rows))


@kernel(fastmath=True)
def _propagate(
    neighbours: Array,
    weights: Array,
    deviations: Array,
    values: Array,
) -> None:
    """Apply the recursion of `Conditionals` to (n, count) standard normal values, in place."""
    for site in range(len(values)):
        for k in range(values.shape[1]):
            values[site, k] *= deviations[site]
        for a in range(neighbours.shape[1]):
            other, weight = neighbours[site, a], weights[site, a]
            if other < 0:
                break
            for k in range(values.shape[1]):
                values[site, k] += weight * values[other, k]
