"""Recognising points that lie on a lattice."""

from dataclasses import dataclass

import numpy as np
from affine import Affine

from gisspatialstats.core.arrays import Array

# Set by judgement, between surveyed plots, which are a lattice, and rounded points, which are not.
_CENTRAL = 300  # sites from which the two steps are first guessed
_TOLERANCE = 0.05  # how far a site may be from its node, in steps
_NEIGHBOURED = 0.4  # share of sites with a next one along each axis; rounded coordinates have few
_SPARSEST = 50  # cells of the enclosing rectangle per site


@dataclass(frozen=True)
class Lattice:
    """The row and column of each site on a lattice of ``shape`` cells, with row 0 in the north.

    Site i is at ``origin + (cols[i], rows[i]) @ basis`` in the plane.
    """

    rows: Array
    cols: Array
    shape: tuple[int, int]
    basis: Array  # ground (east, north) of one column step, then of one row step
    origin: Array  # where cell (0, 0) is in the plane

    @property
    def transform(self) -> Affine:
        """From (column, row) to the plane, as a raster of these cells would have it."""
        corner = self.origin - self.basis.sum(axis=0) / 2
        return Affine(*np.column_stack([*self.basis, corner]).flat)

    def fill(self, values: Array) -> Array:
        """Lay one value per site on the cells, with NaN in the empty ones."""
        array = np.full(self.shape, np.nan)
        array[self.rows, self.cols] = values
        return array


def find_lattice(xy: Array, plane: Array) -> Lattice | None:
    """Return the lattice that the sites lie on, one to a node, or None if there is none.

    The lattice is sought in the (n, 2) positions ``xy``, and its steps are measured in ``plane``,
    which has the same sites as east and north on the ground. It may be rotated or sheared, and have
    any outline and holes.

    At least four sites are needed. The enclosing rectangle may have at most `_SPARSEST` cells for
    each site, and along each axis a share `_NEIGHBOURED` of the sites must have one in the next
    cell.
    """
    if len(xy) < 4 or (found := fit_nodes(xy)) is None:
        return None
    nodes = found[0]
    basis = _least_squares_steps(nodes, plane)[:2]
    # Columns run along the more eastward axis, from the west, and rows run from the north.
    east = np.abs(basis[:, 0]) / np.hypot(*basis.T)
    if east[1] > east[0] + 1e-9:
        nodes, basis = nodes[:, ::-1], basis[::-1]
    nodes = nodes * [1 if basis[0, 0] > 0 else -1, 1 if basis[1, 1] < 0 else -1]
    nodes -= nodes.min(axis=0)
    cols, rows = nodes.T.astype(np.int64, order="C")
    shape = (int(rows.max()) + 1, int(cols.max()) + 1)
    if shape[0] * shape[1] > _SPARSEST * len(xy):
        return None
    used = np.zeros(shape, bool)
    used[rows, cols] = True
    neighboured = min((used[1:] & used[:-1]).sum(), (used[:, 1:] & used[:, :-1]).sum())
    if used.sum() < len(xy) or neighboured < _NEIGHBOURED * len(xy):
        return None
    fit = _least_squares_steps(nodes, plane)
    # Rounding error must not make a north-up lattice look rotated.
    fit[:2][np.abs(fit[:2]) < 1e-9 * np.abs(fit[:2]).max()] = 0.0
    return Lattice(rows, cols, shape, fit[:2], fit[2])


def fit_nodes(
    xy: Array, steps: Array | None = None, tolerance: float = _TOLERANCE
) -> tuple[Array, Array] | None:
    """Fit the lattice ``xy = origin + nodes @ steps``, where the (n, 2) nodes are whole numbers.

    Return the nodes, and a (3, 2) array of the two steps and the origin; or None if a site is more
    than ``tolerance`` steps from its node. The first guess of the ``steps`` is by default the
    shortest lags. It is refitted by least squares to ever more sites, from a central one outwards,
    since a small error in a step would misnumber the far sites.
    """
    centre = xy[np.argmin(np.abs(xy - xy.mean(axis=0)).sum(axis=1))]
    offsets = xy - centre
    distance = np.einsum("ij,ij->i", offsets, offsets)

    def nearest(count: int) -> Array:
        if count >= len(xy):
            return offsets
        return offsets[np.argpartition(distance, count)[:count]]

    if steps is None and (steps := _shortest_steps(nearest(_CENTRAL))) is None:
        return None
    # Sites that may be far from their nodes fix the steps less well, and so less far out.
    count, growth = (16, 8) if tolerance <= _TOLERANCE else (32, 2)
    fit = np.vstack([steps, [0.0, 0.0]])
    while True:
        part = nearest(count)
        nodes = np.round((part - fit[2]) @ np.linalg.inv(fit[:2]))
        if np.linalg.matrix_rank(nodes - nodes[0]) == 2:
            fit = _least_squares_steps(nodes, part)
        if np.abs((part - fit[2]) @ np.linalg.pinv(fit[:2]) - nodes).max() > tolerance:
            return None
        if count >= len(xy):
            return nodes, np.vstack([fit[:2], fit[2] + centre])
        count *= growth


def _shortest_steps(central: Array) -> Array | None:
    """Return, as rows, the shortest lag between sites and the shortest at over 30° to it.

    Return None if two sites coincide, or if there is no such second lag.
    """
    first, second = np.triu_indices(len(central), 1)
    lags = central[first] - central[second]
    length = np.hypot(*lags.T)
    if length.min() == 0:
        return None
    one = lags[np.argmin(length)]
    across = np.abs(lags @ [one[1], -one[0]]) > 0.5 * length * length.min()
    if not across.any():
        return None
    return np.array([one, lags[across][np.argmin(length[across])]])


def _least_squares_steps(nodes: Array, xy: Array) -> Array:
    """Return the least-squares step along each axis, and the position of node (0, 0)."""
    middle, centre = nodes.mean(axis=0), xy.mean(axis=0)
    centred = nodes - middle
    steps = np.linalg.solve(centred.T @ centred, centred.T @ (xy - centre))
    return np.vstack([steps, centre - middle @ steps])
