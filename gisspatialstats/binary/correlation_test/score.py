"""Statistics for correlation between neighbours (Apanasovich 2004, Chapter II).

A site has the fitted probability p, the residual e = outcome - p, and the probit weight
``w = f / (p (1 - p))``, where f is the standard normal density at the quantile p. With sums over
the pairs (i, j) of neighbours, each statistic is

    sum of e_i e_j H(w_i w_j)  /  sqrt(sum of p_i (1 - p_i) p_j (1 - p_j) H(w_i w_j)^2).

H(R) = R gives the score test (eq. 2.9) of the latent probit model (eq. 2.1). The terms of its
numerator (eq. 2.7) are the pairs' scores (eq. 2.6) at independence (eq. 2.3), and those of its
denominator are their variances (eq. 2.8). H = 1 gives the unweighted test, and the robust forms
bound H (eq. 2.10). Moran's test has its own variance.

Arrays have a first axis of replicates, so that the same code serves the data and its simulations.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gisspatialstats.binary.correlation_test.neighbours import NeighbourPairs
from gisspatialstats.binary.correlation_test.residuals import Residuals
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.threads import over_chunks

STATISTICS = ("score", "carroll-pederson", "simpson", "unweighted", "moran")
DEFAULT_BOUNDS = {"carroll-pederson": 3.0, "simpson": 1.0}


class StatisticSums(NamedTuple):
    """A statistic as ``total / sqrt(variance)``, each of which is (replicates,).

    Independent subjects are combined by adding their totals and their variances (eq. 2.12).
    """

    terms: Array  # (replicates, pairs): what each pair adds to the total
    total: Array
    variance: Array


@dataclass(frozen=True)
class Statistic:
    """One of `STATISTICS`, with the robust forms' ``bound`` b and ``exponent`` alpha."""

    name: str
    bound: float = np.inf
    exponent: float = 1.0

    def sums(self, residuals: Residuals, neighbours: NeighbourPairs) -> StatisticSums:
        """The numerator of the module's formula, pair by pair and in total, and its variance."""
        residual, site_variance, weight = residuals
        if self.name == "moran":
            return _moran(_standardised(residual, site_variance), neighbours)
        if self.name in DEFAULT_BOUNDS:
            bounded = self._bounded(_products(weight, neighbours))
            terms = bounded * _products(residual, neighbours)
            variance = (bounded**2 * _products(site_variance, neighbours)).sum(axis=1)
            return StatisticSums(terms, terms.sum(axis=1), variance)
        if self.name == "score":  # H(w_i w_j) = w_i w_j, so each site can be weighted once
            residual, site_variance = residual * weight, site_variance * weight**2
        terms = _products(site_variance, neighbours)
        variance = terms.sum(axis=1)
        # To save memory, `terms` is overwritten with the products of the residuals.
        return StatisticSums(
            terms, _products(residual, neighbours, out=terms).sum(axis=1), variance
        )

    def _bounded(self, weights: Array) -> Array:
        """The robust H(R) of each pair's weight R, with L = R / median(R) (Section II.B).

        Simpson's is R min(1, (b / L)^(alpha / 2)). Carroll and Pederson's is R (1 - (L / b)^2)^3,
        and zero for L > b.
        """
        excess = weights / (self.bound * np.median(weights, axis=1, keepdims=True))
        if self.name == "simpson":
            return weights * np.maximum(excess, 1) ** (-self.exponent / 2)
        return weights * np.maximum(1 - excess**2, 0) ** 3


def moran_index(residuals: Residuals, neighbours: NeighbourPairs) -> float:
    """Moran's I of one set of standardised residuals, with weights of one between neighbours."""
    residual = _standardised(residuals.value, residuals.variance)
    return float(_products(residual, neighbours).mean())


def _standardised(residual: Array, variance: Array) -> Array:
    """Pearson residuals, centred and scaled to a mean square of one."""
    residual = residual / np.sqrt(np.maximum(variance, 1e-15))
    residual -= residual.mean(axis=1, keepdims=True)
    squares = np.einsum("ij,ij->i", residual, residual)[:, None]
    residual /= np.sqrt(np.maximum(squares / residual.shape[1], 1e-300))
    return residual


def _moran(residual: Array, neighbours: NeighbourPairs) -> StatisticSums:
    """Moran's I times the number of pairs, less its mean, with its variance.

    The moments are those under random permutation of the residuals, and s0, s1 and s2 are the usual
    sums of the 0/1 weights (Cliff and Ord 1981).

    ``residual`` is (replicates, sites), with mean zero and mean square one in each replicate.
    Moran's I is then the mean, over the pairs, of the product of their two residuals. Its null mean
    is -1 / (n - 1), for n sites.
    """
    n, pairs = float(residual.shape[1]), float(len(neighbours.first))
    s0, s1, s2 = 2 * pairs, 4 * pairs, 4.0 * (neighbours.counts(int(n)) ** 2).sum()
    kurtosis = ((residual**2) ** 2).mean(axis=1)
    second_moment = (
        n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * s0**2)
        - kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6 * s0**2)
    ) / (4 * (n - 1) * (n - 2) * (n - 3))
    terms = _products(residual, neighbours) + 1 / (n - 1)
    return StatisticSums(terms, terms.sum(axis=1), second_moment - (pairs / (n - 1)) ** 2)


def _products(values: Array, neighbours: NeighbourPairs, out: Array | None = None) -> Array:
    """For (replicates, sites) values, the (replicates, pairs) products at each pair's two sites."""
    first, second, _ = neighbours
    out = np.empty((len(values), len(first))) if out is None else out
    over_chunks(partial(_fill_products, values, first, second, out), len(first), smallest=65_536)
    return out


@kernel
def _fill_products(
    values: Array, first: Array, second: Array, out: Array, start: int, stop: int
) -> None:
    for row in range(len(values)):
        for k in range(start, stop):
            out[row, k] = values[row, first[k]] * values[row, second[k]]
