"""Cholesky factors of ``scale * laplacian + diag(weights)``, for many scales and weights.

SuperLU finds the ordering and the pattern once. The kernels here refill that pattern, and give the
diagonal of the inverse (Takahashi, Fagan and Chin 1973): SciPy can do neither.

A factorisation is ``L D L'``, with L unit lower triangular and D diagonal. The kernels' arguments
``starts``, ``rows`` and ``by_row`` are those of `CholeskyPattern`, and ``factors`` is the (factors,
entries) ``values`` of `CholeskyFactors`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.threads import over_chunks

_ENTRIES_FOR_A_THREAD = 400_000
_FEWEST_TOGETHER = 6  # vectors, below which it is quicker to solve them one by one


class CholeskyPattern:
    """The fill-reducing order of the areas, and the non-zero positions of the Cholesky factor L of
    a connected graph's Laplacian.

    In that order, column j of L has the rows ``rows[starts[j]:starts[j + 1]]``, with the diagonal
    first. ``by_row`` lists the same positions row by row. The Laplacian's own ``entries`` go to
    ``places`` among them.
    """

    def __init__(self, laplacian: sparse.csc_array) -> None:
        n = laplacian.shape[0]
        # Barely definite, so that no entry of the factor underflows and drops out of the pattern.
        definite = sparse.csc_matrix(laplacian + 1e-8 * sparse.identity(n))
        found = splu(
            definite, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        lower = found.L
        lower.eliminate_zeros()
        lower.sort_indices()
        self.position, self.order = found.perm_c, np.argsort(found.perm_c)
        self.starts, self.rows = lower.indptr.astype(np.uint64), lower.indices.astype(np.uint32)

        lower.data = np.arange(1.0, lower.nnz + 1)  # each entry's place, from one
        by_row = lower.tocsr()
        columns, places = by_row.indices.astype(np.uint32), (by_row.data - 1).astype(np.uint32)
        self.by_row = by_row.indptr.astype(np.uint64), columns, places
        given = sparse.tril(laplacian[self.order][:, self.order], format="coo")
        self.places = np.asarray(by_row[given.row, given.col]).ravel().astype(np.int64) - 1
        self.entries = given.data

    def factor(self, scales: Array, weights: Array) -> "CholeskyFactors":
        """Factorise ``scale * laplacian + diag(weights)`` for each of the (factors,) ``scales``,
        with its row of the (factors, areas) ``weights``.
        """
        values = np.zeros((len(scales), len(self.rows)))
        values[:, self.places] = scales[:, None] * self.entries
        diagonals = np.ascontiguousarray(weights[:, self.order])
        self.in_parallel(
            lambda part: _factorise(
                self.starts, self.rows, self.by_row, diagonals[part], values[part]
            ),
            len(scales),
        )
        return CholeskyFactors(self, values)

    def in_parallel(self, work: Callable[[slice], None], count: int) -> None:
        """Share several factors or vectors among the cores, if they are large enough."""
        smallest = 1 + _ENTRIES_FOR_A_THREAD // len(self.rows)
        over_chunks(lambda start, stop: work(slice(start, stop)), count, smallest=smallest, most=8)


@dataclass(frozen=True, eq=False)
class CholeskyFactors:
    """Several factorisations ``L D L'`` with one pattern. ``values`` is (factors, entries), with D
    stored in place of the unit diagonal of L.
    """

    pattern: CholeskyPattern
    values: Array

    @property
    def log_determinant(self) -> Array:
        return np.log(self.values[:, self.pattern.starts[:-1]]).sum(axis=1)

    def solve(self, right: Array, root: bool = False) -> Array:
        """Solve ``L D L' x = right``, for (vectors, factors, areas) right-hand sides.

        With ``root``, solve ``sqrt(D) L' x = right``. For white noise, x then has the covariance
        ``inverse(L D L')``.
        """
        pattern, values = self.pattern, self.values
        # Vectors go last, so that the processor works on several at once.
        vectors = np.ascontiguousarray(right.transpose(1, 2, 0)[:, pattern.order])
        pattern.in_parallel(
            lambda part: _solve(pattern.starts, pattern.rows, values[part], vectors[part], root),
            len(values),
        )
        return np.ascontiguousarray(vectors[:, pattern.position].transpose(2, 0, 1))

    def variances(self) -> Array:
        """Return the diagonal of each inverse."""
        pattern, values = self.pattern, self.values
        out = np.empty((len(values), len(pattern.order)))
        pattern.in_parallel(
            lambda part: _inverse_diagonal(pattern.starts, pattern.rows, values[part], out[part]),
            len(values),
        )
        return out[:, pattern.position]


_ONE = np.uint64(1)  # unsigned positions spare the kernels a test for negative ones


@kernel(fastmath=True)
def _factorise(
    starts: Array, rows: Array, by_row: tuple[Array, Array, Array], diagonals: Array, factors: Array
) -> None:
    """Overwrite each row of ``factors`` with its ``L D L'`` factorisation, by the left-looking
    column method.

    On entry a row holds a matrix's lower triangle, in the pattern of L. Its row of the (factors,
    areas) ``diagonals`` is added to that matrix's diagonal.
    """
    row_starts, row_columns, row_places = by_row
    column = np.zeros(len(starts) - 1)
    for factor in range(len(factors)):
        values = factors[factor]
        for j in range(len(column)):
            for p in range(starts[j], starts[j + 1]):
                column[rows[p]] = values[p]
            for q in range(row_starts[j], row_starts[j + 1] - _ONE):
                k, place = row_columns[q], np.uint64(row_places[q])
                multiple = values[place] * values[starts[k]]
                for p in range(place, starts[k + _ONE]):
                    column[rows[p]] -= multiple * values[p]
            pivot = values[starts[j]] = column[j] + diagonals[factor, j]
            for p in range(starts[j] + _ONE, starts[j + 1]):
                values[p] = column[rows[p]] / pivot


@kernel(fastmath=True)
def _solve(starts: Array, rows: Array, factors: Array, vectors: Array, root: bool) -> None:
    """Overwrite (factors, areas, vectors) right-hand sides with their solutions, by forward and
    back substitution. With ``root``, the forward pass is skipped, and the system is
    ``sqrt(D) L' x = right`` in place of ``L D L' x = right``.
    """
    n, count = vectors.shape[1:]
    for factor in range(len(factors)):
        values, x = factors[factor], vectors[factor]
        if count < _FEWEST_TOGETHER:
            for k in range(count):
                for j in range(0 if root else n):
                    known = x[j, k]
                    for p in range(starts[j] + _ONE, starts[j + 1]):
                        x[rows[p], k] -= values[p] * known
                for j in range(n - 1, -1, -1):
                    total = x[j, k] / (np.sqrt(values[starts[j]]) if root else values[starts[j]])
                    for p in range(starts[j] + _ONE, starts[j + 1]):
                        total -= values[p] * x[rows[p], k]
                    x[j, k] = total
            continue
        row = np.empty(count)
        for j in range(0 if root else n):
            for k in range(count):
                row[k] = x[j, k]
            for p in range(starts[j] + _ONE, starts[j + 1]):
                below, multiple = rows[p], values[p]
                for k in range(count):
                    x[below, k] -= multiple * row[k]
        for j in range(n - 1, -1, -1):
            pivot = np.sqrt(values[starts[j]]) if root else values[starts[j]]
            for k in range(count):
                row[k] = x[j, k] / pivot
            for p in range(starts[j] + _ONE, starts[j + 1]):
                below, multiple = rows[p], values[p]
                for k in range(count):
                    row[k] -= multiple * x[below, k]
            for k in range(count):
                x[j, k] = row[k]


@kernel(fastmath=True)
def _inverse_diagonal(starts: Array, rows: Array, factors: Array, diagonals: Array) -> None:
    """Fill ``diagonals`` with the diagonal of each ``Z = inverse(L D L')``, by Takahashi's
    recursion.

    It needs Z only where L has entries. From the last column to the first, ``Z[:, j] = -Z L[:, j]``
    below the diagonal, and ``Z[j, j] = 1 / D[j] - L[:, j] @ Z[:, j]``.
    """
    n, inverse = len(starts) - 1, np.empty(len(rows))
    column, product = np.zeros(n), np.zeros(n)
    for factor in range(len(factors)):
        values, diagonal = factors[factor], diagonals[factor]
        for j in range(n - 1, -1, -1):
            first, end = starts[j] + _ONE, starts[j + 1]
            for p in range(first, end):
                column[rows[p]], product[rows[p]] = values[p], 0.0
            for p in range(first, end):
                k, multiple = rows[p], values[p]
                total = diagonal[k] * multiple
                for q in range(starts[k] + _ONE, starts[k + _ONE]):
                    total += inverse[q] * column[rows[q]]
                    product[rows[q]] += inverse[q] * multiple
                product[k] += total
            diagonal[j] = 1 / values[starts[j]]
            for p in range(first, end):
                inverse[p], column[rows[p]] = -product[rows[p]], 0.0
                diagonal[j] -= values[p] * inverse[p]
