"""The Gaussian posterior, given the hyperparameters and normal pseudo-data for each cell.

No factor of the whole precision is formed: for 3,000 areas and 20 periods it would not fit. Two
things are cheap, though: all the slices of one area (`kalman`), and all the areas of one map
(`maps`). The means are exact, by conjugate gradients with those as the preconditioner. The
variances come from passing cavities between the two, which is Gaussian belief propagation. For a
single map both are exact, after one step.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from gisspatialstats.core.arrays import Array
from gisspatialstats.disease.latent.kalman import KalmanSmoother
from gisspatialstats.disease.latent.maps import MapPosterior
from gisspatialstats.disease.latent.model import LatentModel

_SIZE_CLASSES = 16  # of similar areas, by which the common effects' precision is approximated
_MOST_STEPS = 100
_TOLERANCE = 3e-3  # on the means' root mean square error, in posterior SDs


class PseudoObservations(NamedTuple):
    """Each cell's pseudo-data, whose log likelihood is ``shift eta - precision eta**2 / 2``.

    Papers on expectation propagation call them sites.
    """

    precision: Array
    shift: Array


class Solution(NamedTuple):
    """Posterior means for several sets of pseudo-data, which run along the first axis.

    ``eta`` is (sets, slices, areas). The ``own`` and ``spatial`` parts of the coefficients are
    (sets, coefficients, areas), and the ``common`` effects (sets, slices). A part's ``score`` is
    its prior precision times its mean.
    """

    eta: Array
    own: Array
    own_score: Array
    spatial: Array
    spatial_score: Array
    common: Array
    common_score: Array

    def combined(self, weights: Array) -> "Solution":
        """Return the solutions for linear combinations of the sets of data, with (new sets, sets)
        ``weights``.
        """
        return Solution(*(np.tensordot(weights, part, 1) for part in self))

    def penalty(self) -> Array:
        """Return the (sets, sets) matrix ``m' Q m``, for the means m and the prior precision Q."""
        parts = [part.reshape(len(part), np.prod(part.shape[1:])) for part in self[1:]]
        products = sum(mean @ score.T for mean, score in zip(parts[::2], parts[1::2]))
        return (products + np.transpose(products)) / 2


@dataclass(frozen=True, eq=False)
class State:
    """Everything that determines the Gaussian posterior, and that the iterations update.

    ``x`` holds the hyperparameters' logarithms or logits. The heavy tails of coefficients and of
    whole maps are approximated by adding ``own_excess`` (coefficients, areas) and
    ``spatial_excess`` (coefficients,) to the prior variances. ``map_cavity`` (coefficients, areas)
    is the variance of each coefficient's spatial part, given only the other areas' data. ``start``
    is an earlier solution, from which conjugate gradients begin.
    """

    x: Array
    pseudo: PseudoObservations
    own_excess: Array
    spatial_excess: Array
    map_cavity: Array
    start: tuple[Array, Array] | None = None


class PosteriorCovariance:
    """The posterior covariance of all terms but the regressions on cells. It is never formed:
    `solve` multiplies by it.

    Attributes
    ----------
    precision
        The precision of each cell's pseudo-data.
    own, usual_own, spatial
        The prior variances of the coefficients' own parts, with and without the heavy tails'
        excess, and those of their spatial parts.
    areas, maps
        The Kalman smoother for the areas' own parts, and the posterior of each effect's maps,
        beside the positions of its coefficients.
    common_prior, common_precision, common
        The common effects' prior covariance, the precision that the data give them, and their
        posterior covariance, each (slices, slices).
    """

    def __init__(self, model: LatentModel, state: State) -> None:
        self.model, self.state, self.precision = model, state, state.pseudo.precision
        self.values = model.values(state.x)
        self.variances = model.variances(self.values)
        self.space = model.state_space(self.variances)
        self.usual_own = self.variances.own[:, None] * model.own_scale
        self.own = self.usual_own + state.own_excess
        self.spatial = self.variances.spatial + state.spatial_excess
        self.areas = KalmanSmoother(self.space, self.own, self.precision)

        # Each area's message to a map: its information on the coefficient, with the variance that
        # the map itself sent to the area (map_cavity) taken out again.
        self.information = self.areas.information
        if model.count > 1 and state.map_cavity.any():
            seen = KalmanSmoother(
                self.space, self.own + state.map_cavity, self.precision
            ).information
            self.information = seen / np.maximum(1 - seen * state.map_cavity, 1e-9)
        self.maps: list[tuple[slice, MapPosterior]] = []
        for effect, columns in model.map_columns.items():
            rows = model.coefficients[effect]
            given = self.spatial[rows], self.information[rows], columns
            on_columns = self.variances.on_maps[rows, : len(columns)]
            self.maps.append((rows, MapPosterior(model.graph, *given, on_columns, not self.maps)))

        self.common_prior = model.common_covariance(self.values)
        self.common_precision = self._common_precision()
        self.common, self.common_log_determinant = common_posterior(
            self.common_prior, self.common_precision
        )

    def solve(
        self, shifts: Array, start: tuple[Array, Array] | None = None, steps: int = _MOST_STEPS
    ) -> Solution:
        """Find the posterior means for (sets, slices, areas) ``shifts``, which are pseudo-data
        times their precision, by preconditioned conjugate gradients.

        The areas' own parts are integrated out, so the unknowns are the spatial parts and the
        common effects, side by side in one vector. The prior precision Q is never needed. The
        preconditioner solves ``(Q + D) z = r``, where D approximates the data's precision, so
        ``Q z = r - D z`` for the residual r and its solution z.

        ``start`` holds the spatial parts and the common effects of an earlier solution, and
        ``steps`` is the most iterations. With one slice the preconditioner alone is exact.
        """
        if self.model.shape[0] == 1:
            mean, score = self._precondition(self._right_side(shifts))
        else:
            mean, score = self._iterate(shifts, start, steps)
        (spatial, common), (spatial_score, common_score) = self._parts(mean), self._parts(score)
        own_score = self.space.apply_transpose(
            self.areas.solve(shifts - self.precision * self._eta(mean))
        )
        own = self.own * own_score
        eta = self.space.apply(spatial + own)[0] + common[:, :, None]
        return Solution(eta, own, own_score, spatial, spatial_score, common, common_score)

    def _iterate(
        self, shifts: Array, start: tuple[Array, Array] | None, steps: int
    ) -> tuple[Array, Array]:
        """Run conjugate gradients, and return the mean m of the unknowns and its score ``Q m``.

        The arguments are those of `solve`.
        """
        if start is None:
            residual = self._right_side(shifts)
            mean, score = np.zeros((2, *residual.shape))
        else:
            # The earlier mean's score under the present prior is unknown. One preconditioned step
            # from that mean gives a starting vector together with its score.
            earlier = self._joined(*start)
            right = self._right_side(shifts - self.precision * self._eta(earlier))
            mean, score = self._precondition(right + self._times_data_precision(earlier))
            residual = self._right_side(shifts - self.precision * self._eta(mean)) - score
        size, direction, direction_score = np.ones((len(mean), 1)), mean, score
        for step in range(steps):
            new, new_score = self._precondition(residual)
            size, before = _dot(residual, new), size
            if size.max() < _TOLERANCE**2 * self.precision.size:
                break
            if step:
                new += size / before * direction
                new_score += size / before * direction_score
            direction, direction_score = new, new_score
            product = direction_score + self._right_side(self.precision * self._eta(direction))
            length = size / _dot(direction, product)
            mean += length * direction
            score += length * direction_score
            residual -= length * product
        return mean, score

    def _parts(self, vectors: Array) -> tuple[Array, Array]:
        """Split vectors of unknowns into views of their spatial parts and their common effects."""
        slices, n = self.model.shape
        return vectors[:, slices:].reshape(len(vectors), self.model.count, n), vectors[:, :slices]

    def _joined(self, spatial: Array, common: Array) -> Array:
        return np.concatenate([common, spatial.reshape(len(common), spatial[0].size)], axis=1)

    def _eta(self, vectors: Array) -> Array:
        """Return what vectors of unknowns contribute to each cell's eta."""
        spatial, common = self._parts(vectors)
        return self.space.apply(spatial)[0] + common[:, :, None]

    def _right_side(self, shifts: Array) -> Array:
        """Return the right-hand side of the normal equations for the unknowns, with the areas' own
        parts integrated out.
        """
        score = self.areas.solve(shifts)
        return self._joined(self.space.apply_transpose(score), score.sum(axis=2))

    def _times_data_precision(self, vectors: Array) -> Array:
        """Multiply vectors of unknowns by D, the block-diagonal approximation to the data's
        precision.
        """
        spatial, common = self._parts(vectors)
        return self._joined(self.information * spatial, common @ self.common_precision)

    def _precondition(self, residual: Array) -> tuple[Array, Array]:
        """Solve for each map and for the common effects as if they were independent of each other.
        Return the solution, and the prior precision times the solution.
        """
        right, common = self._parts(residual)
        solved, score = np.zeros(residual.shape), residual.copy()
        (spatial, level), (spatial_score, level_score) = self._parts(solved), self._parts(score)
        for rows, maps in self.maps:
            spatial[:, rows] = maps.solve(right[:, rows])
            spatial_score[:, rows] -= maps.precision * spatial[:, rows]
        level[:] = common @ self.common
        level_score -= level @ self.common_precision
        return solved, score

    def _common_precision(self) -> Array:
        """Return the (slices, slices) precision that the data give the common effects: the sum over
        the areas of the inverse covariance of their pseudo-data, given the maps' spatial parts.

        To save time, the areas are sorted into classes by their total precision, and one typical
        area is computed for each class.
        """
        slices, n = self.model.shape
        if slices == 1:
            return np.ones((1, 1))  # a placeholder: centring removes the one common effect
        order = np.argsort(self.precision.sum(axis=0), kind="stable")
        classes = np.array_split(order, min(_SIZE_CLASSES, n))
        precision = np.stack([self.precision[:, each].mean(axis=1) for each in classes], axis=1)
        own = np.stack([np.median(self.own[:, each], axis=1) for each in classes], axis=1)
        columns = KalmanSmoother(self.space, own, precision).solve(
            np.eye(slices)[:, :, None] * precision
        )
        return columns @ np.array([len(each) for each in classes], float)


class Gaussian:
    """The Gaussian posterior of all terms, at one value of the hyperparameters.

    The coefficients beta of the regressions on cells are found by generalised least squares, with
    the other terms integrated out (a Schur complement).

    Attributes
    ----------
    mean, beta
        The posterior means of the other terms, and of beta.
    eta, score
        Each cell's posterior mean, and the derivative of its pseudo-data's log likelihood there.
        ``mean.eta`` is the same mean without the regressions.
    fitted
        The other terms' fit to the pseudo-data, and then to each column of the regressions.
    residual_columns
        Each of those columns less its fit, as (k, slices, areas).
    root
        A root of the covariance of beta, which is ``root' root``.
    """

    def __init__(self, model: LatentModel, state: State) -> None:
        self.model, self.state, self.covariance = model, state, PosteriorCovariance(model, state)
        (precision, shift), columns = state.pseudo, model.columns
        shifts = np.concatenate([shift[None], precision * columns])
        self.fitted = fitted = self.covariance.solve(shifts, state.start)
        self.residual_columns = columns - fitted.eta[1:]
        products = np.tensordot(
            self.residual_columns, shifts - precision * fitted.eta, ((1, 2), (1, 2))
        )
        products += fitted.penalty()[1:]
        prior = np.diag(1 / self.covariance.variances.regressions)
        self.root = np.linalg.inv(np.linalg.cholesky(products[:, 1:] + prior))
        self.beta = self.root.T @ self.root @ products[:, 0]
        self.mean = fitted.combined(np.append(1.0, -self.beta)[None]) if len(columns) else fitted
        self.eta = self.mean.eta[0] + np.tensordot(self.beta, columns, 1)
        self.score = shift - precision * self.eta

    @cached_property
    def map_cavity(self) -> Array:
        """The variance of each coefficient's spatial part, given only the other areas' data."""
        cavity = np.zeros(self.covariance.own.shape)
        for rows, maps in self.covariance.maps:
            cavity[rows] = maps.cavity_variance
        return cavity

    @cached_property
    def areas(self) -> KalmanSmoother:
        """The Kalman smoother of each area, whose coefficients' prior variances are those of their
        own parts plus `map_cavity`.
        """
        covariance = self.covariance
        return KalmanSmoother(
            covariance.space, covariance.own + self.map_cavity, covariance.precision
        )

    @cached_property
    def cavity_variance(self) -> Array:
        """The variance of each cell's eta, given all data but its own, as (slices, areas).

        It is a sum of three variances, which are taken as independent: that of the area effects,
        from the Kalman smoother, and those of the common effects and of the regressions, each with
        the cell's own information on it taken out.
        """
        precision, variance = self.covariance.precision, self.areas.cavity_variance
        if self.model.shape[0] > 1:
            seen = precision / (1 + precision * variance)
            common = common_posterior(self.covariance.common_prior, np.diag(seen.sum(axis=1)))[0]
            variance = variance + _leave_one_out(np.diag(common)[:, None], seen)
        if len(self.beta):
            from_beta = (np.tensordot(self.root, self.residual_columns, 1) ** 2).sum(axis=0)
            gain = 1 + precision * variance
            variance = variance + _leave_one_out(from_beta * gain**2, precision / gain)
        return variance

    def log_evidence(self) -> float:
        """Return the log marginal likelihood of the pseudo-data, less the sum of each cell's log
        predictive density under its cavity. Adding `Tilted.log_evidence` gives that of the real
        data.

        The log determinant is Bethe's approximation: the sum of those of the areas and of the maps,
        less the terms for single coefficients, which both include.
        """
        covariance, cavity = self.covariance, self.cavity_variance
        determinant = self.areas.log_determinant + covariance.common_log_determinant
        determinant += sum(maps.log_determinants.sum() for _, maps in covariance.maps)
        determinant -= np.log1p(covariance.information * self.map_cavity).sum()
        prior = covariance.variances.regressions
        determinant += np.log(prior / np.diag(self.root) ** 2).sum()
        penalty = self.mean.penalty().item() + self.beta**2 @ (1 / prior)
        cells = np.log1p(covariance.precision * cavity) + cavity * self.score**2
        return float(cells.sum() - determinant - penalty) / 2


def common_posterior(prior: Array, precision: Array) -> tuple[Array, float]:
    """Return the common effects' posterior covariance, and ``log det(I + prior precision)``, from
    their prior covariance and the precision that the data give them.

    The effects are first centred on their precision-weighted mean. The intercept absorbs that mean,
    so the fit is unchanged, and the effects become independent of the intercept.
    """
    prior = centred_covariance(prior, precision)
    system = np.eye(len(prior)) + prior @ precision
    factor, pivots = lu_factor(system, check_finite=False)
    covariance = lu_solve((factor, pivots), prior, check_finite=False)
    return (covariance + covariance.T) / 2, float(np.log(np.abs(np.diag(factor))).sum())


def centred_covariance(covariance: Array, precision: Array) -> Array:
    """Return the covariance of effects less their precision-weighted mean."""
    weights = precision.sum(axis=1) / precision.sum()
    with_mean = covariance @ weights
    return covariance - with_mean - with_mean[:, None] + weights @ with_mean


def _leave_one_out(variance: Array, information: Array) -> Array:
    """Return a posterior variance without one cell's data: ``1 / (1 / variance - information)``."""
    return np.maximum(variance, 0.0) / np.maximum(1 - variance * information, 1e-3)


def _dot(one: Array, other: Array) -> Array:
    """Return the inner product of each pair of rows, as a column that is safe to divide by."""
    return np.maximum(np.einsum("vk,vk->v", one, other), 1e-300)[:, None]
