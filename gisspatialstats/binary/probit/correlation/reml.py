"""The correlation of a survey with several trials at each location, by restricted likelihood.

In a survey of villages, pairs of people would count each village many times over, and a few dozen
villages are too few for a sandwich estimator. So each location is reduced to one Gaussian
pseudo-observation z of its random effect (``field.py``). Let d be the mean's true coefficients less
their estimates, and J the mean's Jacobian at each location. In units of the standard deviation of a
trial's own noise,

    z ~ N(J d, V),   V = spatial * Matern + diag(site + noise),

where ``spatial`` and ``site`` are the variances of the field and of the site effect, ``noise``
holds the pseudo-observations' error variances, and Matern is the correlation matrix of the
locations. With d integrated out, this gives the restricted likelihood (Patterson and Thompson
1971):

    -2 log L = log |V| + log |A| + z' V^-1 z - g' A^-1 g,   A = J' V^-1 J + Q,   g = J' V^-1 z + q.

What else is known of d has the log density q' d - d' Q d / 2. The precision Q comes from the
penalties and from contrasts within locations. The vector q is minus the penalties' gradient at the
estimates, because a penalty pulls the coefficients towards zero. The variance of the mean is
averaged over the correlation's posterior under L. That widens the coefficients' intervals, as
Student's t does when the clusters are few.
"""

from collections.abc import Iterator
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from gisspatialstats.binary.mean.fit import DF_TOLERANCE
from gisspatialstats.binary.mean.likelihood import site_information
from gisspatialstats.binary.pairing import even_positions, halves
from gisspatialstats.binary.probit.correlation.estimator import Estimator, Subject
from gisspatialstats.binary.probit.correlation.field import LatentField, expectation_propagation
from gisspatialstats.binary.probit.correlation.latent import Limits, Matern
from gisspatialstats.binary.probit.correlation.posterior import GridPosterior, profile_limits
from gisspatialstats.binary.probit.correlation.sandwich import ORDERS, CorrelationPower, Sandwich
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.threads import over_chunks

# The most locations in a block, and the most blocks. Like the limits below, set by judgement.
_BLOCK, _MOST_BLOCKS = 200, 12
_LARGEST_SD = 5.0  # of a location's effect over a trial's noise: a latent correlation of 0.96
_TOLERANCE = 0.01  # change in the estimate over one round, as a share of the grid
_MOST_PASSES = 16


class _RemlData(NamedTuple):
    """One subject's data for the restricted likelihood, in the module's notation."""

    # for each block: its distance matrix, its noise, and the matrix [J, z]
    blocks: list[tuple[Array, Array, Array]]
    known: Array  # (p + 1, p + 1): Q, with q as a last column


class RemlEstimator(Estimator):
    """Estimates the correlation by its posterior mean under the restricted likelihood.

    On a large map the locations are split into blocks, which are taken to be independent.
    """

    posterior: GridPosterior

    def uncertainty(self) -> tuple[list[list[Array]], Limits]:
        limits = partial(profile_limits, self.posterior.confidence_region(self.settings.level))
        return list(map(self._covariances, self.subjects)), limits

    @property
    def longest_plotted(self) -> float:
        return min(max(1.5 * self.range, self.near), self.diameter)

    def _begin(self) -> None:
        """Set the limits of the posterior's grid, and make a first fit over the whole of it.

        The axes and their ``unit`` are those of ``posterior.py``. The effects' standard deviation
        may reach `_LARGEST_SD`, and the range runs from the sites' spacing to ``longest_range``.
        """
        self.reach, self._passes = self.diameter, 0
        self.parameters = np.array([-1.7, 0.0, -1.5])  # shares of about 0.15 each
        self._fields: list[LatentField] = []
        fits = [subject.fit for subject in self.subjects]
        information = [
            f.counts.by_location(f.counts.trials * site_information(f.mean)) for f in fits
        ]
        self._unit = min(0.5 / np.sqrt(np.median(np.concatenate(information))), 1)
        ranges = np.log(np.array([self.spacing, self.longest_range]) / self.latent.typical_range)
        self._limits = np.array([[0, np.arcsinh(_LARGEST_SD / self._unit)], [0, np.pi / 2], ranges])
        self._box = self._limits
        self._inflation: list[float | None] = [None] * len(self.subjects)
        self._fit_correlation()

    def _round(self, choosing: bool) -> bool:
        """Choose the smoothing if ``choosing``, refit the correlation, and return whether to stop.

        The fit stops when the grid's box, the posterior mean and the effective degrees of freedom
        have all settled, or after `_MOST_PASSES` fits of the correlation.
        """
        moved = 0.0
        for k, subject in enumerate(self.subjects):
            if choosing and subject.fit.model.smooths:
                sandwich = self._sandwich(subject)
                moved = max(moved, self._smooth(sandwich))
                self._inflation[k] = sandwich.inflation()
        before = self.posterior.centre
        self._fit_correlation()
        change = np.abs(self.posterior.centre - before) / np.diff(self._box)[:, 0]
        settled = self._box is self.posterior.box and change.max() < _TOLERANCE
        return bool((settled and moved < DF_TOLERANCE) or self._passes >= _MOST_PASSES)

    def _fit_correlation(self) -> None:
        """Update the pseudo-observations at the present estimate, and then the posterior.

        The estimate becomes the posterior mean on the grid's axes, and the box is moved for the
        next pass.
        """
        starts = [field.pseudo for field in self._fields]
        self._fields = [
            expectation_propagation(s.fit, s.layout.tree, self.latent, self.parameters, start)
            for s, start in zip_longest(self.subjects, starts)
        ]
        parts = list(map(_reml_data, self.subjects, self._fields, self._inflation))

        def log_likelihood(spatial: Array, site: Array, log_ranges: Array) -> Array:
            def at(k: int, _: int) -> Array:
                point = self.latent, spatial, site, log_ranges[k]
                return np.sum([restricted_likelihood(part, *point) for part in parts], axis=0)

            return np.stack(over_chunks(at, len(log_ranges), smallest=1), axis=2)

        self.posterior = GridPosterior.over(self._box, self._unit, log_likelihood)
        self.parameters = self.posterior.parameters(*self.posterior.centre)
        self._box, self._passes = self.posterior.next_box(self._limits), self._passes + 1

    def _sandwich(self, subject: Subject) -> Sandwich:
        """The variance of the scores, with each power of the correlation at its posterior mean."""
        log_ranges = self.posterior.axes[2]
        around = subject.correlated_pairs(self.latent.typical_range * np.exp(log_ranges[-1]))
        moments = [self.posterior.moments(k) for k in ORDERS]
        # Row k - 1 will hold each pair's E[(share * Matern)^k], summed over the grid's ranges.
        between = np.zeros((len(ORDERS), len(around.pairs.distance)))
        for at, log_range in enumerate(log_ranges):
            matern, power = self.latent.matern(around.pairs.distance, log_range), np.ones(1)
            for row, (shares, _) in zip(between, moments):
                row += shares[at] * (power := power * matern)
        powers = [CorrelationPower(row, s.sum(), both) for row, (s, both) in zip(between, moments)]
        return Sandwich(subject.fit, around, powers)

    def _pair_estimates(self) -> Iterator[tuple[Array, Array, Array]]:
        """For each subject, its pairs' distances, the information I, and I r, for the correlogram.

        A pair's estimate r of its latent correlation is the product of its two pseudo-observations,
        less its `Sandwich.correlation_offsets`. I is one over the product of their variances.
        """
        for subject, field in zip(self.subjects, self._fields):
            pairs, (value, noise) = (
                subject.layout.neighbourhood(self.longest_plotted).pairs,
                field.pseudo,
            )
            ends = subject.fit.counts.location[np.array(pairs[:2])]
            information = 1 / (noise + field.variance(field.tree.data))[ends].prod(axis=0)
            estimate = value[ends].prod(axis=0) - self._sandwich(subject).correlation_offsets(pairs)
            yield pairs.distance, information, information * estimate


def restricted_likelihood(
    part: _RemlData, latent: Matern, spatial: Array, site: Array, log_range: float
) -> Array:
    """The module's log L at one range, for each entry of the arrays ``spatial`` and ``site``.

    ``part`` is one subject's data, and ``log_range`` is log(range / typical range). The two arrays
    of variances have one shape, which is that of the result.
    """
    products = np.tile(part.known, (spatial.size, 1, 1))
    log_determinant = np.zeros(spatial.size)
    for distance, noise, columns in part.blocks:
        # With C = [J, z], the last rows of the Cholesky factor of [[V, C], [C', 1e30 I]] hold (L^-1
        # C)', where L L' = V. Their inner products are C' V^-1 C.
        n, matern = len(noise), latent.matern(distance, log_range)
        bordered = np.diag(np.full(n + columns.shape[1], 1e30))
        bordered[n:, :n], diagonal = columns.T, np.einsum("ii->i", bordered)[:n]
        for k, variances in enumerate(zip(spatial.flat, site.flat)):
            np.multiply(matern, variances[0], out=bordered[:n, :n])
            diagonal += variances[1] + noise
            factor = np.linalg.cholesky(bordered)
            log_determinant[k] += 2 * np.log(factor.diagonal()[:n]).sum()
            products[k] += factor[n:, :n] @ factor[n:, :n].T
    precision, g = products[:, :-1, :-1], products[:, :-1, -1:]
    explained = (g * np.linalg.solve(precision, g)).sum(axis=(1, 2))
    deviance = log_determinant + np.linalg.slogdet(precision)[1] + products[:, -1, -1] - explained
    return -deviance.reshape(spatial.shape) / 2


def _reml_data(subject: Subject, field: LatentField, inflation: float | None) -> _RemlData:
    """Collect J, z, the noise, Q and q for one subject, scaled as in the module's formula.

    ``field`` holds the subject's pseudo-observations. ``inflation`` is the factor by which
    correlation raises the variance of the mean's scores. The penalties were chosen against a
    likelihood that ignores correlation, so as priors they are divided by that factor. If it is
    None, it is approximated by 1 + c I, where c is the variance of a location's effect and I the
    average location's information about its mean.

    The nonlinear part of a smooth of location is added back to the pseudo-observations, and its
    coefficients are left out of d. Otherwise a smooth that has followed the correlated errors would
    hide the correlation that calls for more penalty. The curves of covariates stay in d, with their
    penalties in Q and q.
    """
    fit, coords = subject.fit, field.tree.data
    trial_variance = 1 - field.variance(coords[:1])[0]
    information = fit.counts.trials * site_information(fit.mean)
    if inflation is None:
        inflation = 1 + (1 - trial_variance) * fit.counts.by_location(information).mean()
    is_added_back = np.zeros(fit.model.size, bool)
    for term in fit.model.smooths:
        is_added_back[term.columns] = term.is_surface & (term.roughness > 0)
    pseudo = field.pseudo.value + field.jacobian @ (is_added_back * fit.coefficients)
    within = (fit.jacobian - field.jacobian[fit.counts.location])[:, ~is_added_back]
    prior = trial_variance * fit.penalty[~is_added_back] / inflation
    known = np.zeros((len(prior) + 1,) * 2)
    known[:-1, :-1] = within.T @ (information[:, None] * within) + np.diag(prior + 1e-6)
    known[:-1, -1] = -prior * fit.coefficients[~is_added_back] / np.sqrt(trial_variance)
    columns = np.c_[field.jacobian[:, ~is_added_back], pseudo / np.sqrt(trial_variance)]
    noise = field.pseudo.noise / trial_variance
    blocks = [(cdist(coords[b], coords[b]), noise[b], columns[b]) for b in _blocks(coords)]
    return _RemlData(blocks, known)


def _blocks(coords: Array) -> list[Array]:
    """Split the locations into compact blocks, as arrays of their indices.

    Of more than `_MOST_BLOCKS`, an even selection is kept. The last block is then a sample of the
    other locations from all over the map, which carries the long distances.
    """

    def split(rows: Array) -> list[Array]:
        is_small = len(rows) <= _BLOCK
        return [rows] if is_small else [b for half in halves(coords, rows) for b in split(half)]

    blocks = split(np.arange(len(coords)))
    if len(blocks) <= _MOST_BLOCKS:
        return blocks
    kept = [blocks[k] for k in np.linspace(0, len(blocks) - 1, _MOST_BLOCKS - 1).astype(int)]
    rest = np.setdiff1d(np.arange(len(coords)), np.concatenate(kept))
    return [*kept, rest[even_positions(coords[rest], _BLOCK)]]
