"""The Gaussian log score of a set of trials, and its gradient.

A trial's error e has the variance s v, where v is the kriging variance under a covariance of
unit scale. Its deviance is log(s v) + e^2 / (s v), and the drift and s have closed forms.

Let K be the covariance among the neighbours and, last, the place; b the kriging weights with
their sign changed and, last, 1; r the residuals from the drift; and q = K^-1 r among the
neighbours and, last, 0. Then v = b'K b and e = b'r, and since the weights minimise v,

    dv = b' dK b,   de = -q' dK b,   d deviance = g' dK b,

with g = (1 - e^2 / (s v)) b / v - 2 e q / (s v). So one more pass over the pairs gives the
derivative with respect to every entry of the covariance's table and of the metric.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.threads import over_chunks
from gisspatialstats.covariance import local_systems as systems
from gisspatialstats.covariance.lookup import TERMS, Lookup, locate
from gisspatialstats.kriging.system.places import Places
from gisspatialstats.kriging.system.trials import Trials

SPLIT = 2  # of the `Lookup`, which is made anew at every step and so is coarser than usual


class CovarianceInputs(NamedTuple):
    """All that the deviance depends on; or, as a gradient, its derivative by each."""

    table: Array  # of the `Lookup` of the covariance of unit scale
    metric: Array  # (3, 3): a lag l has the length sqrt(l' metric l)
    nugget: float  # as a multiple of the partial sill s
    log_scale: float  # log s; NaN to have it estimated


class Score(NamedTuple):
    """The deviance of one covariance, trial by trial, and a function that gives its gradient."""

    deviances: Array  # of each trial, times its weight
    squares: Array  # of the standardised errors
    scale: float  # s, the partial sill
    gradient: Callable[[], CovarianceInputs]  # of their sum


class TrialLikelihood:
    """Scores covariances on some trials. Lags are in units of the places' extent."""

    def __init__(self, places: Places, trials: Trials) -> None:
        self.places, self.trials = places, trials
        self.batches = list(systems.batches(0, len(trials.places), trials.near.shape[1]))
        targets = places.points[trials.places]
        self.lags = [
            systems.local_lags(places.points, trials.near[part], targets[part], places.sphere)
            / places.extent
            for part in self.batches
        ]
        self.longest = 2 * np.max([np.abs(lags).max(axis=(1, 2)) for lags in self.lags], axis=0)
        self.shortest = 1e-4 * places.spacing / places.extent  # nearer places are as one
        self.first = Lookup.of(np.zeros_like, self.shortest, self.shortest, SPLIT).first

    def __call__(self, given: CovarianceInputs) -> Score:
        """Return the trials' deviances, with the drift and any unknown scale profiled out.

        A trial's deviance is its weight times log(s v) + e^2 / (s v). The drift is fitted to all
        the trials' errors by least squares with the weights over v. An unknown s is the weighted
        mean of e^2 / v.
        """
        places, (own, near, weights) = self.places, self.trials
        stretch, noise = np.linalg.cholesky(given.metric).T.copy(), given.nugget / places.counts
        # The constant term of the table's first piece is the covariance at lag zero.
        total, (count, size) = given.table[0, -1] + given.nugget, near.shape
        b, q = np.ones((size + 1, count)), np.zeros((places.columns.shape[1], size + 1, count))
        errors, v = places.singles[own], np.empty(count)
        covariance = Lookup(given.table, self.first, SPLIT)
        distances: dict[int, Array] = {}

        def krige(first: int, last: int) -> None:
            for k, part in enumerate(self.batches[first:last], first):
                distances[k] = systems.packed_distances(self.lags[k], stretch)
                system = covariance(distances[k])
                a, inverse = systems.factor(system, near[part], noise)
                whitened = systems.whiten(system, inverse, near[part], places.columns)
                errors[part] -= np.einsum("it,kit->tk", a, whitened)
                v[part] = np.maximum(total - np.einsum("it,it->t", a, a), systems.REDUNDANT)
                b[:-1, part] = -systems.back_substitute(system, inverse, a)
                for term, column in enumerate(whitened):
                    q[term, :-1, part] = systems.back_substitute(system, inverse, column)

        over_chunks(krige, len(self.batches), smallest=2, most=8)
        gram = np.einsum("t,ti,tj->ij", weights / v, errors, errors)
        contrast = np.append(1.0, -np.linalg.lstsq(gram[1:, 1:], gram[1:, 0], rcond=None)[0])
        e = np.einsum("tk,k->t", errors, contrast)
        scale = np.exp(given.log_scale)
        if np.isnan(scale):
            scale = max(np.average(e**2 / v, weights=weights), 1e-300)
        squares = e**2 / (scale * v)
        g = weights / v * ((1 - squares) * b - 2 * e / scale * np.einsum("k,kit->it", contrast, q))

        def differentiate(first: int, last: int) -> tuple[Array, Array]:
            by_table, by_metric = np.zeros(given.table.shape), np.zeros((3, 3))
            for k, part in enumerate(self.batches[first:last], first):
                pairs = self.lags[k], distances[k], g[:, part].copy(), b[:, part].copy()
                _add_gradient(given.table, self.first, *pairs, by_table, by_metric)
            return by_table, by_metric

        def gradient() -> CovarianceInputs:
            sums = over_chunks(differentiate, len(self.batches), smallest=2, most=8)
            by_table, by_metric = (np.sum(each, axis=0) for each in zip(*sums))
            by_nugget = (g[:-1] * b[:-1] / places.counts[near.T]).sum() + g[-1].sum()
            return CovarianceInputs(by_table, by_metric, by_nugget, (weights * (1 - squares)).sum())

        return Score(weights * (np.log(scale * v) + squares), squares, float(scale), gradient)


@kernel(fastmath=True)
def _add_gradient(
    table: Array,
    first: int,
    lags: Array,
    distances: Array,
    g: Array,
    b: Array,
    by_table: Array,
    by_metric: Array,
) -> None:
    """Add the derivatives of the sum of g' K b over a batch of trials to the last two arguments.

    ``by_table`` gets those by each coefficient of the covariance's `Lookup`, which is ``table`` and
    ``first``. ``by_metric`` gets those by the metric's entries, in its upper triangle. ``lags`` are
    the batch's `local_lags`, and ``distances`` their `packed_distances` under the metric. ``g`` and
    ``b`` are (neighbours + 1, trials), as defined at the top of this module.
    """
    size, lanes = b.shape
    pull = np.empty(lanes)
    xx = xy = yy = zz = 0.0
    for i in range(size):
        for t in range(lanes):
            by_table[0, TERMS - 1] += g[i, t] * b[i, t]
        for j in range(i):
            distance = distances[i * (i + 1) // 2 + j]
            bits = distance.view(np.int64)
            for t in range(lanes):
                piece, within = locate(table, first, SPLIT, bits[t])
                power, slope = g[i, t] * b[j, t] + g[j, t] * b[i, t], 0.0
                for degree in range(TERMS - 1):
                    by_table[piece, TERMS - 1 - degree] += power
                    slope += (degree + 1) * power * table[piece, TERMS - 2 - degree]
                    power *= within
                by_table[piece, 0] += power
                # The distance is this many times its piece's width.
                pull[t] = slope * (2**SPLIT + (np.int64(piece) + first) % 2**SPLIT + within)
            for t in range(lanes):
                rate = pull[t] / (2 * distance[t] ** 2 + 1e-100)
                x, y = lags[0, i, t] - lags[0, j, t], lags[1, i, t] - lags[1, j, t]
                xx, xy, yy = xx + rate * x * x, xy + rate * x * y, yy + rate * y * y
                zz += rate * (lags[2, i, t] - lags[2, j, t]) ** 2
    by_metric[0, 0] += xx
    by_metric[0, 1] += 2 * xy
    by_metric[1, 1] += yy
    by_metric[2, 2] += zz
