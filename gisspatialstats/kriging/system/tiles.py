"""Kriging from all of a large data set, with no seams.

Space is halved until each tile holds few sites, so tiles are small in the data and large in
its gaps. A tile is kriged from one system, in which near sites stand alone and farther ones enter
as the means of ever larger groups. Tiles overlap, and their estimates are blended smoothly. The
layout depends on the data alone, so a target gets the same value whatever else is predicted.
"""

from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np
from scipy.spatial import cKDTree

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.threads import one_blas_thread, over_chunks
from gisspatialstats.covariance.local_systems import local_lags
from gisspatialstats.geo.sphere import RADIUS
from gisspatialstats.kriging.system.places import Places
from gisspatialstats.kriging.system.solver import Drift, Estimates, Observations, SharedSystem
from gisspatialstats.pairs.tree import Tree, build_tree, span_buffer, spans_near

# Set by the difference from exact kriging, on the designs of kriging_gaps.py.
GROUPS = 128  # the fewest in a tile's system
MOST_GROUPS = 512
SITES = 56  # the most in a tile, with its overlap
OVERLAP = 0.15  # on each side, as a share of the tile's side
EDGE_REFINEMENT = 4.0  # how much finer the groups are on the edge of a gap in the data
WIDEST_TILE = 0.05 * RADIUS  # on the sphere: within this, north may be taken as one direction


class Tiles:
    """Kriges by overlapping tiles, as the top of this module describes.

    ``is_mixture`` says whether the covariance is a scale mixture of Gaussian ones, as every family
    but the spherical is. With no ``drift``, it is estimated from groups that cover all the data.
    """

    def __init__(
        self, places: Places, data: Observations, drift: Drift | None, is_mixture: bool
    ) -> None:
        self.data, self.drift, self.is_mixture = data, drift, is_mixture
        self.origin = data.points.mean(axis=0)
        lags = data.points - self.origin
        self.frame = _frame(lags, data, places.sphere and np.abs(lags).max() < RADIUS / 4)
        self.back = np.linalg.pinv(self.frame).T
        self.tree = build_tree(self._searched(data.points), leaf_size=1)
        # Running sums in the tree's order, so that any node's means take one subtraction.
        summed = np.column_stack([lags, data.noise, data.columns, self._searched(data.points)])
        self.sums = np.cumsum(np.pad(summed[self.tree.order], ((1, 0), (0, 0))), axis=0)
        some = places.points[places.sample(100)]
        around = places.tree.query(some, range(1, min(SITES, len(places)) + 1))[1]
        reach = np.linalg.norm((places.points[around] - some[:, None]) @ self.frame.T, axis=2)
        # A tile whose diagonal is far longer than the usual reach of `SITES` places lies in a gap.
        self.wide = 3.5 * np.median(reach.max(axis=1))
        # The larger the nugget's share of the semivariance between neighbours, the more weight
        # distant sites get, and so the more groups are needed.
        noise, shared = data.noise.mean(), data.covariance(np.array([10 * places.spacing]))[0]
        share = noise / (noise + data.sill - shared + 1e-300)
        # The work is the places times the cube of the groups, which large data cannot afford.
        affordable = int(MOST_GROUPS * min(5000 / len(places), 1) ** (1 / 3))
        self.groups = min(GROUPS + 32 * round(24 * share**3), max(affordable, GROUPS))
        if drift is None:  # estimate it from one system of groups that covers all the data
            self.drift = self._system(self.tree.boxes[0], MOST_GROUPS).drift

    def predict(self, targets: Array, design: Array, label: str | None = None) -> Estimates:
        """Return the (2, targets) predictions and variances, without the nugget.

        Each is a mean over the tiles that hold the target, weighted by `_taper`. ``design`` holds
        the targets' rows of the drift's design, and ``label`` names the work in a progress bar.
        """
        widest = WIDEST_TILE if self.data.turning else np.inf
        tiles = _cover(self.tree, self._searched(targets), widest)

        def krige(first: int, last: int) -> list[Estimates]:
            return [
                self._system_of_tile(box).predict(targets[inside], design[inside])
                for box, inside, _ in tiles[first:last]
            ]

        with one_blas_thread():
            found = chain(*over_chunks(krige, len(tiles), label, smallest=4))
        inside, weights = (np.concatenate([tile[k] for tile in tiles]) for k in (1, 2))
        sums = [np.bincount(inside, weights * row) for row in np.hstack(list(found))]
        return np.array(sums) / np.bincount(inside, weights)

    def system_for(self, targets: Array, groups: int) -> SharedSystem:
        """One system that serves all these targets."""
        searched = self._searched(targets)
        return self._system(np.array([searched.min(axis=0), searched.max(axis=0)]), groups)

    def _system_of_tile(self, box: Array) -> SharedSystem:
        """Build a tile's system. One that lies in a gap has a long edge, and gets more groups."""
        if np.linalg.norm(box[1] - box[0]) <= self.wide:
            return self._system(box, self.groups)
        return self._system(box, min(3 * self.groups, MOST_GROUPS), self._on_edge)

    @cached_property
    def _on_edge(self) -> Array:
        """A running count, in the tree's order, of the places whose neighbours lie to one side.

        Those are on the edge of a gap, and get most of the weight inside it.
        """
        points = self.tree.points
        reach, near = cKDTree(points).query(points, range(2, min(14, len(points) + 1)))
        offset = sum(points[column] for column in near.T) / near.shape[1] - points
        return np.append(0, np.cumsum(np.linalg.norm(offset, axis=1) > 0.25 * reach[:, -1]))

    def _searched(self, points: Array) -> Array:
        """Return the points in the coordinates of the tree and the tiles, which `_frame` sets."""
        return (points - self.origin) @ self.frame.T

    def _system(self, box: Array, groups: int, on_edge: Array | None = None) -> SharedSystem:
        """Build the system for one ``box``, from the means of so many ``groups`` of places.

        Two groups' covariance is taken at the root mean square distance between their members. That
        equals the covariance of points that are each moved off the centroid in a dimension of their
        own. So it is valid only for a model that is valid in every dimension: a mixture of Gaussian
        ones. Under any other model, a group stands at its centroid. Each group also gets some
        noise, for the error of either approximation.

        That noise is c w (w / s) (1 - w / s), where s is the sill, w the semivariance within the
        group, and c is 0.05 for a mixture and 0.5 otherwise. ``box`` is the low and high corners,
        and ``on_edge`` is `_on_edge`, or None.
        """
        means, counts, spread = _groups(self.tree, self.sums, box, groups, on_edge)
        data = self.data
        within = data.sill - data.covariance(np.sqrt(2 * spread))
        lost = within / (data.sill or 1.0)
        noise = (means[:, 3] + self.is_mixture * within) / counts + (
            0.05 if self.is_mixture else 0.5
        ) * within * lost * (1 - lost)
        points = self.origin + means[:, :3]
        grouped = replace(
            data,
            points=points,
            columns=means[:, 4:-3],
            noise=noise,
            spread=self.is_mixture * spread,
        )
        return SharedSystem(grouped, self.origin + box.mean(axis=0) @ self.back, self.drift)


def _frame(lags: Array, data: Observations, is_cap: bool) -> Array:
    """Return the (3, 3) matrix from lags to the axes along which space is halved into tiles.

    They are the principal axes of the data, after any anisotropy is undone, so that no CRS turns
    the tiles. A small cap of the sphere is seen from above, or its tiles would be halved in depth
    too.

    ``lags`` are the places less their mean, and ``is_cap`` says that they lie on such a cap. An
    axis along which the data are flat is a row of zeros. If the two main axes have nearly equal
    variances, the coordinates' own axes are kept.
    """
    stretch = np.eye(3) if data.turning else data.stretch
    if data.turning and is_cap:  # stretch the east, north and up of its centre, as on a map
        centre = data.points.mean(axis=0, keepdims=True)
        axes = local_lags(centre + np.eye(3), np.arange(3)[None], centre, True)[:, :3, 0]
        stretch = data.stretch @ axes
    variances, axes = np.linalg.eigh(stretch @ np.cov(lags.T) @ stretch.T)
    if not is_cap and variances[2] < 1.2 * variances[1]:  # any tiny change would turn them
        return stretch
    axes = (
        axes.T[::-1]
        * np.sign(((lags @ stretch.T @ axes[:, ::-1]) ** 3).sum(axis=0) + 1e-300)[:, None]
    )
    is_flat = variances[::-1] < 1e-14 * variances[2]
    is_flat[2] |= is_cap
    return np.where(is_flat[:, None], 0.0, axes @ stretch)


@kernel
def _cover(tree: Tree, targets: Array, widest: float) -> list[tuple[Array, Array, Array]]:
    """Halve boxes about the data's centre into tiles, following only those that hold a target.

    A box is a tile once it holds at most `SITES` places, with its overlap, and no side is longer
    than ``widest``. The ``targets`` are in the ``tree``'s coordinates. Returns each tile's low and
    high corners with its overlap, the indices of its targets, and their `_taper` weights.
    """
    reach, unit = np.zeros(3), 0.0
    for axis in range(3):
        own = max(-tree.boxes[0, 0, axis], tree.boxes[0, 1, axis])
        reach[axis], unit = max(own, np.abs(targets[:, axis]).max()), max(unit, own)
    half = (reach > 0) * (1.1 * unit * 2 ** np.ceil(np.log2(4 * reach.max() / unit)))
    pending, tiles = [(np.zeros(3), half, np.arange(len(targets)))], []
    spans = span_buffer(tree)
    while pending:
        centre, half, inside = pending.pop()
        margin, axis = half * (1 + 2 * OVERLAP), int(np.argmax(half))
        box = np.stack((centre - margin, centre + margin))
        runs = spans[: spans_near(tree, box[0], box[1], 0.0, spans)]
        is_crowded = half[axis] > 1e-9 * unit and (runs[:, 1] - runs[:, 0]).sum() > SITES
        if not is_crowded and half[axis] <= widest / 2:
            tiles.append((box, inside, _taper(targets, inside, centre, half)))
            continue
        half = half.copy()
        half[axis] /= 2
        for side in (-1, 1):
            moved = centre.copy()
            moved[axis] += side * half[axis]
            is_kept = np.abs(targets[inside, axis] - moved[axis]) < half[axis] * (1 + 2 * OVERLAP)
            if is_kept.any():
                pending.append((moved, half, inside[is_kept]))
    return tiles


@kernel
def _taper(targets: Array, inside: Array, centre: Array, half: Array) -> Array:
    """Return the blending weights of the targets numbered ``inside``, for one tile.

    The tile has this ``centre`` and ``half`` sides. A weight is the product over the axes of x^2 (3
    - 2 x), where x falls linearly from 1 to 0 between `OVERLAP` of a side inside the tile's edge
    and as far outside it.
    """
    weights = np.ones(len(inside))
    for axis in range(3):
        if half[axis] > 0:
            for t in range(len(inside)):
                beyond = abs(targets[inside[t], axis] - centre[axis]) / half[axis] - 1
                x = min(max(0.5 - beyond / (4 * OVERLAP), 0.0), 1.0)
                weights[t] *= x * x * (3 - 2 * x)
    return weights


@kernel
def _groups(
    tree: Tree, sums: Array, box: Array, most: int, on_edge: Array | None
) -> tuple[Array, Array, Array]:
    """Partition the places into at most ``most`` nodes of the tree, finest near the ``box``.

    The node with the greatest diameter / (distance from the box)^1.5 is split in turn. That is
    multiplied by `EDGE_REFINEMENT` if ``on_edge``, a running count, shows that the node has a place
    on the edge of a gap. ``sums`` holds running sums over the places in the tree's order, with the
    tree's coordinates last. Returns each node's means of those columns, its number of places, and
    its mean squared radius, from at most 32 of its places.
    """
    nodes, widths = np.zeros(most, np.int64), np.full(most, len(tree.edges) - 1)
    priority, count = np.ones(most), 1
    near = 0.05 * np.sqrt(((box[1] - box[0]) ** 2).sum()) + 1e-100
    while count < most:
        parent = int(np.argmax(priority[:count]))
        if priority[parent] == 0:
            break
        first, width, slot = 2 * nodes[parent] + 1, widths[parent] // 2, parent
        for child in (first, first + 1):
            size = gap = 0.0
            for axis in range(3):
                low, high = tree.boxes[child, 0, axis], tree.boxes[child, 1, axis]
                size += (high - low) ** 2
                gap += max(low - box[1, axis], box[0, axis] - high, 0.0) ** 2
            nodes[slot], widths[slot] = child, width
            distance = np.sqrt(gap) + near
            priority[slot] = np.sqrt(size) / (distance * np.sqrt(distance))
            start, stop = _run(tree, child, width)
            if on_edge is not None and on_edge[stop] > on_edge[start]:
                priority[slot] *= EDGE_REFINEMENT
            slot = count
        count += 1
    means, counts, spread = np.empty((count, sums.shape[1])), np.empty(count), np.zeros(count)
    for k in range(count):
        start, stop = _run(tree, nodes[k], widths[k])
        for c in range(sums.shape[1]):
            means[k, c] = (sums[stop, c] - sums[start, c]) / (stop - start)
        counts[k], some = stop - start, range(start, stop, 1 + (stop - start) // 32)
        for i in some:
            for axis in range(3 if stop - start > 1 else 0):
                spread[k] += (tree.points[i, axis] - means[k, axis - 3]) ** 2 / len(some)
    return means, counts, spread


@kernel
def _run(tree: Tree, node: int, width: int) -> tuple[int, int]:
    """Where the points of a node with ``width`` leaves start and stop."""
    leaf = (node + 1) * width - (len(tree.edges) - 1)
    return tree.edges[leaf], tree.edges[leaf + width]
