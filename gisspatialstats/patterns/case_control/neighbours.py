"""Nearest-neighbour counts of cases, with ties shared out, and their exact null moments."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.memory import require


@dataclass(frozen=True)
class NearestNeighbours:
    """The k nearest neighbours of people who may share their places.

    ``weights[u, v]`` is the chance that a given other person at place v is among the k nearest of
    a person at place u, were ties broken at random. Working by place keeps it sparse even when
    thousands of people are geocoded to one point.
    """

    weights: sparse.csr_array
    people: Array  # The number at each place.

    def cases_near(self, place: Array, is_case: Array) -> Array:
        """The number of cases among each person's k nearest neighbours, with ties shared out."""
        around = self.weights @ np.bincount(place, is_case)
        return np.maximum(around[place] - self.weights.diagonal()[place] * is_case, 0)

    def statistic(self, cases: Array) -> Array:
        """Cuzick and Edwards's T_k, for ``(..., places)`` counts of cases."""
        return (cases * (self.weights @ cases.T).T).sum(axis=-1) - cases @ self.weights.diagonal()

    def moments(self, cases: int) -> tuple[float, float]:
        """Mean and standard deviation of T_k over all ways to label that many people as cases.

        T_k is a join count: the sum of w_ij over the ordered pairs of cases, where w_ij is the
        weight of person j as a neighbour of person i. With sums over distinct people, let

            s0 = sum of w_ij,    s1 = sum of (w_ij + w_ji)^2 / 2,
            s2 = sum over i of (sum over j of (w_ij + w_ji))^2,

        and let p_m be the chance that m given people are all cases. The mean is ``s0 p_2``, and the
        mean square is ``s1 p_2 + (s2 - 2 s1) p_3 + (s0^2 + s1 - s2) p_4``.
        """
        people, n = self.people, float(self.people.sum())
        both = self.weights + self.weights.T
        squares = both.multiply(both)
        degrees = both @ people - both.diagonal()
        s0 = people @ degrees / 2
        s1 = people @ (squares @ people - squares.diagonal()) / 2
        s2 = people @ degrees**2
        _, two, three, four = np.cumprod([(cases - j) / (n - j) for j in range(4)])
        mean = s0 * two
        variance = s1 * two + (s2 - 2 * s1) * three + (s0**2 + s1 - s2) * four - mean**2
        return float(mean), float(np.sqrt(variance)) if variance > 1e-13 * mean**2 else 0.0


def nearest(places: Array, people: Array, k: int) -> NearestNeighbours:
    """Find each person's k nearest neighbours, given the number of ``people`` at distinct places.

    People who are closer than the k-th neighbour get the weight one. Those exactly as far away
    share equally what is left of k. There must be more than k people in all.
    """
    tree = cKDTree(places)
    rounding = 1e-9 * np.ptp(places, axis=0).max() + 16 * np.spacing(np.abs(places).max())
    rows, width, parts = tree.indices, k + 2, []
    while len(rows):
        width = min(width, len(places))
        require(64 * len(rows) * width, "The neighbour search", "Use fewer neighbours.")
        distances, found = tree.query(places[rows], np.arange(1, width + 1))
        others = people[found] - (found == rows[:, None])
        last = np.argmax(others.cumsum(axis=1) >= k, axis=1)
        excess = distances - np.take_along_axis(distances, last[:, None], axis=1)
        closer, tied = excess < -rounding, np.abs(excess) <= rounding
        share = (k - (others * closer).sum(axis=1)) / (others * tied).sum(axis=1)
        weights = (closer + tied * share[:, None]) * (others > 0)
        # A tie that runs to the end of the search may go on beyond it.
        unfinished = tied[:, -1] & (width < len(places))
        weights[unfinished] = 0
        row, column = np.nonzero(weights)
        parts.append((weights[row, column], rows[row], found[row, column]))
        rows, width = rows[unfinished], 2 * width
    values, first, second = map(np.concatenate, zip(*parts))
    matrix = sparse.csr_array((values, (first, second)), (len(places),) * 2)
    return NearestNeighbours(matrix, people)
