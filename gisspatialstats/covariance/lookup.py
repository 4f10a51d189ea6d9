"""Tables of polynomial pieces, which stand in for a covariance that is slow to evaluate."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel

Covariance = Callable[[Array], Array]

TERMS = 8  # of each piece
_FRACTION = 52  # the bits of a float64 that follow its sign and exponent
_NODES = (1 - np.cos(np.linspace(0, np.pi, TERMS))) / 2  # Chebyshev's, on [0, 1]


def tabulate(function: Covariance, support: float, pieces: int) -> Array:
    """Interpolate a smooth function on [0, support] by equal polynomial pieces, for `look_up`."""
    return _polynomials(function((np.arange(pieces)[:, None] + _NODES) * (support / pieces)))


def _polynomials(values: Array) -> Array:
    """Return (pieces, TERMS) coefficients, highest power first, through the values at the nodes."""
    return np.ascontiguousarray(np.linalg.solve(np.vander(_NODES), values.T).T)


@kernel(inline="always")
def look_up(table: Array, support: float, distance: float) -> float:
    """Evaluate a table from `tabulate` at one distance. It is zero beyond the ``support``."""
    position = distance * (len(table) / support)
    if not position < len(table):
        return 0.0 if position > 0 else np.nan
    piece = int(position)
    within, value = position - piece, table[piece, 0]
    for term in range(1, TERMS):
        value = value * within + table[piece, term]
    return value


@kernel(fastmath={"contract"})
def look_up_all(table: Array, support: float, distances: Array) -> Array:
    values = np.empty(len(distances))
    for i in range(len(distances)):
        values[i] = look_up(table, support, distances[i])
    return values


class Lookup(NamedTuple):
    """A covariance without a nugget, in ``2 ** split`` pieces to each doubling of distance.

    That puts most pieces near the origin, where a covariance may have a cusp and kriging is most
    sensitive. It also lets a distance's own bits name its piece.
    """

    table: Array
    first: int  # the leading bits of the first piece, which stands for all below it as zero
    split: int

    @classmethod
    def of(
        cls, covariance: Covariance, shortest: float, longest: float, split: int = 3
    ) -> "Lookup":
        """Tabulate a ``covariance`` from the distance ``shortest`` to ``longest``.

        The whole of the piece that holds ``shortest``, and any shorter distance, gets the value at
        zero. The table does not hold beyond the piece that holds ``longest``.
        """
        within = _FRACTION - split
        first, last = np.array([shortest, longest]).view(np.int64) >> within
        edges = (np.arange(first, last + 2) << within).view(np.float64)
        nodes = edges[:-1, None] + np.diff(edges)[:, None] * _NODES
        nodes[0] = 0
        return cls(_polynomials(covariance(nodes)), int(first), split)

    def __call__(self, distances: Array) -> Array:
        return _look_up_bits(*self, distances.ravel().view(np.int64)).reshape(distances.shape)


@kernel(inline="always")
def locate(table: Array, first: int, split: int, bits: int) -> tuple[Any, float]:
    """The piece of a `Lookup` for the distance with these bits, and how far into it that lies."""
    within = _FRACTION - split
    piece = min(max((bits >> within) - first, 0), len(table) - 1)
    return np.uint64(piece), (bits & ((1 << within) - 1)) * (1 / (1 << within))


@kernel(fastmath=True)
def _look_up_bits(table: Array, first: int, split: int, bits: Array) -> Array:
    """Evaluate a `Lookup` at distances that are given as the bits of their float64 values."""
    values = np.empty(len(bits))
    for i in range(len(bits)):
        piece, within = locate(table, first, split, bits[i])
        value = table[piece, 0]
        for term in range(1, TERMS):
            value = value * within + table[piece, term]
        values[i] = value
    return values


@kernel(fastmath=True)
def spherical(sill: float, reach: float, distances: Array) -> Array:
    """The spherical covariance in one pass, where NumPy takes seven."""
    flat, out = distances.ravel(), np.empty(distances.size)
    for i in range(len(flat)):
        rest = max(1 - flat[i] / reach, 0.0)
        out[i] = sill * rest * rest * (1.5 - 0.5 * rest)
    return out.reshape(distances.shape)
