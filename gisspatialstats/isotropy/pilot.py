"""The pilot variogram: an isotropic fit that gives a range, a model to simulate, and the best lag.

It is fitted to the values' normal scores, and for large data in three subregions. Nothing here
compares directions, so its choices leave the test's level alone.
"""

import math
from dataclasses import dataclass

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.covariance.models import CovarianceModel
from gisspatialstats.isotropy.normal_scores import normal_scores
from gisspatialstats.isotropy.request import FEWEST_PAIRS, LengthSearch
from gisspatialstats.pairs.differences import difference_sums
from gisspatialstats.variogram.fit.least_squares import Lags, fit_model

Subregion = tuple[Array, Array]  # positions and values

# The default bandwidth over the lag's length, which is the most powerful in Guan's (2003) Tables 2
# and 4.
BANDWIDTH_SHARE = 0.7
SUBREGION_SITES = 1500  # in each subregion of large data

_RATIO = 1.2  # between the edges of successive bins
_SECTORS = np.array([22.5, 67.5, 112.5, 157.5])
_MODELS = ("spherical", "exponential", "gaussian")


@dataclass(frozen=True)
class PilotVariogram:
    """An isotropic variogram model, with the numbers of pairs that the n sites have by distance."""

    model: CovarianceModel  # of the normal scores
    distance: Array  # the mean distance of the pairs in each bin
    balanced: Array  # the pairs in each bin: 4 times the harmonic mean of 4 directions' counts
    n: int

    @property
    def range(self) -> float | None:
        """The practical range; None if there is next to no correlation."""
        uncorrelated = self.model.variogram(self.distance[:1])[0] / self.model.variance
        return self.model.range if uncorrelated < 0.95 else None

    def for_sites(self, longest: float) -> LengthSearch:
        """Choose the lag's length for irregular sites, from among the bins' distances.

        The candidates run from the shortest whose disc has enough pairs, up to ``longest``. Enough
        is 0.4 for each site and twice `FEWEST_PAIRS`, or 90% of the most that any disc has if that
        is fewer. `_choose` picks among them, with the signal averaged over the pairs in each disc.
        """
        shares = _disc_shares(self.distance, self.distance) * self.balanced
        pairs = shares.sum(axis=1)
        if not pairs.any():
            raise InputError(
                "Too few pairs: there is no distance at which sites have neighbours in every "
                "direction. Give distances and directions that they do have, or use more locations."
            )
        wanted = min(max(0.4 * self.n, 2 * FEWEST_PAIRS), 0.9 * pairs.max())
        first = int(np.argmax(pairs >= wanted))
        usable = (self.distance <= longest) & (pairs <= max(10 * self.n, 100_000))
        usable &= pairs > 0
        usable[:first], usable[first] = False, True
        lengths, shares, pairs = self.distance[usable], shares[usable], pairs[usable]
        signal = shares @ self._growth(self.distance) / pairs
        # A disc of radius b holds n^2 pi b^2 / area pairs, so this is area / lag^2.
        squares = self.n**2 * math.pi * BANDWIDTH_SHARE**2 / pairs
        return self._choose(lengths, signal, pairs, squares, 0.98)

    def for_lattice(self, step: float, most: int) -> LengthSearch:
        """Choose the lag's length on a lattice, as a multiple of ``step`` from 1 to ``most``."""
        multiples = np.arange(1, most + 1)
        lengths = step * multiples
        return self._choose(lengths, self._growth(lengths), self.n, self.n / multiples**2, 0.6)

    def _growth(self, distance: Array) -> Array:
        """d gamma / d log t, by a central difference: 0.45 is about 2 log 1.25."""
        gamma = self.model.variogram
        return (gamma(distance * 1.25) - gamma(distance / 1.25)) / 0.45

    def _choose(
        self, lengths: Array, signal: Array, pairs: Array | int, squares: Array, near: float
    ) -> LengthSearch:
        """Take the shortest lag at which a stretched model stands out nearly as well as any.

        Let gamma be the model's semivariogram. For each of the candidate ``lengths`` t, ``signal``
        is t gamma'(t), and ``pairs`` is the number of pairs in one direction. Stretching the lag by
        a factor s moves its semivariance by about the signal times log(s). Half a squared Gaussian
        difference has variance 2 gamma^2, so a contrast of two means of independent pairs has 4
        gamma^2 / pairs. The structured part, gamma - nugget, is shared by the pairs in a square one
        lag wide, and adds 3 (gamma - nugget)^2 over the number of such ``squares``. The lag's score
        is the move for s = 2 over the root of that variance, and must reach the share ``near`` of
        the best score; if none exceeds 1, the first length is taken. The 3 and those shares are
        rough, and meant for Guan's designs.
        """
        gamma = self.model.variogram(lengths)
        noise = np.sqrt(4 * gamma**2 / pairs + 3 * (gamma - self.model.nugget) ** 2 / squares)
        scores = signal * math.log(2) / np.maximum(noise, 1e-300)
        # Below one standard error, the fitted shape is mostly noise.
        best = np.argmax(scores >= near * scores.max()) if scores.max() > 1 else 0
        return LengthSearch(lengths, scores, float(lengths[best]))


def fit_pilot(subregions: list[Subregion], n: int) -> PilotVariogram:
    """Fit the pilot to subregions of the data, which has ``n`` sites in all.

    The empirical semivariogram of the normal scores is pooled over the subregions and over
    directions, in bins whose edges grow by `_RATIO`. Each of `_MODELS` is fitted to it by
    `fit_model`, and the one with the least misfit is kept. The numbers of pairs are scaled up from
    the subregions' sites to all n.
    """
    table = _binned_differences(subregions)
    counts, sites = table[:, :, 0], sum(len(xy) for xy, _ in subregions)
    pairs, distance, squares = table[:, :, :3].sum(axis=1).T
    if pairs.sum() < FEWEST_PAIRS:
        raise InputError("Too few pairs: hardly any distinct sites are near each other.")
    balanced = counts.all(axis=1) * 16 / (1 / np.maximum(counts, 1)).sum(axis=1)
    # Sparse short bins are pooled, and long ones, which the test never sees, are left out.
    first = int(np.argmax(pairs.cumsum() >= FEWEST_PAIRS))
    distance = distance / np.maximum(pairs, 1)
    # The distance within which there is about one pair for each site.
    near = distance[np.argmax(balanced.cumsum() >= min(sites, balanced.sum()))]
    kept = (pairs > 0) & (distance <= (12 * near or np.inf))
    bins = np.unique(np.maximum(np.flatnonzero(kept), first), return_inverse=True)[1]
    count, total, lengths = (np.bincount(bins, x[kept]) for x in (pairs, squares, distance * pairs))
    # Pairs share their sites, so N pairs among n sites count as N / (1 + N / n) independent ones.
    lags = Lags(lengths / count, total / count, count / (1 + count / sites))
    # Misfits are rounded, so that rounding errors cannot decide between equal fits.
    model = min((fit_model(lags, name) for name in _MODELS), key=lambda fit: round(fit[1], 5)).model
    if not model.variance > 0:
        model = CovarianceModel("spherical", 0.0, float(lags.distance[0]), nugget=1.0)
    return PilotVariogram(model, distance[pairs > 0], balanced[pairs > 0] * n / sites, n)


def subregions_of(xy: Array, values: Array) -> list[Subregion]:
    """The data for the pilot: all the sites if they are few, or else three compact subregions.

    Each is the `SUBREGION_SITES` sites nearest to the site that is 1/6, 1/2 or 5/6 of the way
    through ``xy``, which is sorted across the map. If any of them is long and thin, a regular
    sample of all the sites is the only subregion.
    """
    if len(xy) <= 2 * SUBREGION_SITES:
        return [(xy, values)]
    subregions = []
    for centre in xy[np.array([1, 3, 5]) * len(xy) // 6]:
        gaps = (xy[:, 0] - centre[0]) ** 2 + (xy[:, 1] - centre[1]) ** 2
        nearest = np.flatnonzero(
            gaps <= np.partition(gaps, SUBREGION_SITES)[SUBREGION_SITES] * (1 + 1e-9)
        )
        if np.linalg.cond(np.cov(xy[nearest].T)) > 25:  # a piece of one dense transect
            return [
                (xy[:: len(xy) // SUBREGION_SITES // 2], values[:: len(xy) // SUBREGION_SITES // 2])
            ]
        subregions.append((xy[nearest], values[nearest]))
    return subregions


def _binned_differences(subregions: list[Subregion]) -> Array:
    """`difference_sums` of the normal scores, as (bins of distance, 4 directions, 4 sums).

    Pairs of coincident sites are left out.
    """
    scores = normal_scores(np.concatenate([values for _, values in subregions]))
    ends = np.cumsum([len(xy) for xy, _ in subregions])
    reach = 0.3501 * max(float(np.hypot(*np.ptp(xy, axis=0))) for xy, _ in subregions)
    edges = (reach or 1.0) * _RATIO ** np.arange(-60.0, 1.0)
    parts = zip(subregions, np.split(scores, ends[:-1]))
    table = np.sum([difference_sums(xy, z, edges, _SECTORS) for (xy, _), z in parts], axis=0)[1:]
    # The first and last sectors are the two halves of the one around north.
    table[:, 0] += table[:, 4]
    return table[:, :4]


def _disc_shares(lengths: Array, distance: Array) -> Array:
    """The (lengths, distances) shares of the pairs at each distance that fall in each lag's disc.

    By the law of cosines, the disc of radius b about a lag t cuts from the circle of radius d an
    arc of half-angle arccos((d^2 + t^2 - b^2) / (2 d t)), and directions span pi.
    """
    lengths = lengths[:, None]
    cosine = (distance**2 + lengths**2 * (1 - BANDWIDTH_SHARE**2)) / (2 * distance * lengths)
    return np.arccos(np.minimum(cosine, 1)) * 2 / np.pi
