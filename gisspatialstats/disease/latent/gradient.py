"""Derivatives of the log evidence (the log marginal likelihood) in the hyperparameters, and the
variances that approximate the heavy tails.

For a random effect with the prior variance v, the prior precision Q and the posterior mean m, the
derivative in log v is ``(m' Q m - effective number of parameters) / 2``. The curvature is the
average information of Gilmour, Thompson and Cullis (1995), which needs solves but no further
traces.
"""

from functools import cached_property

import numpy as np
from scipy.special import expit, logit, softmax

from gisspatialstats.core.arrays import Array
from gisspatialstats.disease.latent.gaussian import Gaussian, Solution, centred_covariance
from gisspatialstats.disease.latent.model import Variances
from gisspatialstats.disease.latent.priors import value_of

_STEP = 1e-5  # of the finite differences, which touch only the prior
_CURVATURE_STEPS = 2  # of conjugate gradients; stopping early can only shorten Newton's step


class Derivatives:
    """The derivatives of one Gaussian posterior's log evidence."""

    def __init__(self, gaussian: Gaussian) -> None:
        self.gaussian, self.model, self.covariance = gaussian, gaussian.model, gaussian.covariance
        # Append the fits to the regression columns, scaled by a root of beta's covariance. Sums of
        # squares over all these solutions then include the uncertainty of beta.
        self.solutions = gaussian.mean
        if len(gaussian.beta):
            whitened = gaussian.fitted.combined(np.pad(gaussian.root, ((0, 0), (1, 0))))
            self.solutions = Solution(*map(np.concatenate, zip(gaussian.mean, whitened)))
        self.splits = [
            maps.split(self.solutions.spatial[:, rows], self.solutions.spatial_score[:, rows])
            for rows, maps in self.covariance.maps
        ]

    def gradient(self) -> Array:
        """Return the derivative in each hyperparameter's logarithm or logit, by the chain rule: the
        gradient in the prior variances, times the variances' finite differences.
        """
        by_variance, covariance = self._gradient_in_variances(), self.covariance
        scores = self.solutions.common_score
        by_common = scores.T @ scores - self._common_inverse
        return (
            np.array(
                [
                    sum(
                        np.vdot(a, b - c)
                        for a, b, c in zip(by_variance, moved, covariance.variances)
                    )
                    + (0.0 if common is None else np.vdot(by_common, common) / 2)
                    for moved, common in self._perturbed_priors
                ]
            )
            / _STEP
        )

    def curvature(self) -> Array:
        """Return the average information matrix ``s' P s / 2``.

        P is the inverse of the pseudo-data's marginal covariance, and s has a `_working_variate`
        for each hyperparameter. The common effects are nearly independent of the other terms, so
        their hyperparameters form a separate block.
        """
        is_common = np.array([common is not None for _, common in self._perturbed_priors])
        curvature, score = np.zeros((len(is_common),) * 2), self.gaussian.mean.common_score[0]
        if is_common.any():
            changes = (
                np.array([each @ score for _, each in self._perturbed_priors if each is not None])
                / _STEP
            )
            curvature[np.ix_(is_common, is_common)] = changes @ self._common_inverse @ changes.T
        changes = np.array(
            [self._working_variate(moved) for moved, each in self._perturbed_priors if each is None]
        )
        curvature[np.ix_(~is_common, ~is_common)] = self._products(changes / _STEP)
        return curvature / 2

    @cached_property
    def _common_inverse(self) -> Array:
        """The (slices, slices) inverse marginal covariance of the data on the common effects."""
        precision = self.covariance.common_precision
        return precision - precision @ self.covariance.common @ precision

    def _products(self, changes: Array) -> Array:
        """Return the matrix ``s' P s``, where s holds the (hyperparameters, slices, areas) working
        variates ``changes``, and P is the inverse of the pseudo-data's marginal covariance.

        The model is fitted to s as if it were data, and the result is the weighted sum of squared
        residuals plus the prior's penalty, less the part that the regressions on cells explain. In
        this form, the error of an unfinished solve is of second order.
        """
        gaussian, precision = self.gaussian, self.covariance.precision
        solved = self.covariance.solve(precision * changes, steps=_CURVATURE_STEPS)
        rest, count = changes - solved.eta, len(gaussian.beta)
        if count:
            solved = Solution(
                *(np.concatenate([a[1:], b]) for a, b in zip(gaussian.fitted, solved))
            )
            rest = np.concatenate([gaussian.residual_columns, rest])
        products = np.tensordot(rest, precision * rest, ((1, 2), (1, 2))) + solved.penalty()
        explained = gaussian.root @ products[:count, count:]
        return products[count:, count:] - explained.T @ explained

    def excess_variances(self) -> tuple[Array, Array]:
        """Return the variances to add to the own parts (coefficients, areas) and to the spatial
        parts (coefficients,), so that normal priors shrink as the heavy-tailed ones would.

        An effect's ``area_tail`` gives each coefficient its `_tail_variance`. Its ``map_tail``
        gives each map the posterior mean of a further variance, which is added to the spatial part,
        and half of it to the own parts.
        """
        covariance, values = self.covariance, self.covariance.values
        own, spatial = np.zeros(covariance.own.shape), np.zeros(covariance.spatial.shape)
        for effect, rows in self.model.coefficients.items():
            if effect.area_tail:
                own[rows] = _tail_variance(
                    *(value_of(each, values) for each in effect.area_tail.settings),
                    usual=covariance.usual_own[rows],
                    used=covariance.own[rows],
                    score=self.solutions.own_score[0, rows],
                    information=self.gaussian.areas.information[rows],
                )
                if effect.timescale is not None:
                    # The first coefficient is the starting state, and not an innovation. A jump
                    # into the second or last period moves one cell, as the cells' own tail does.
                    periods = own[rows].reshape(len(self.model.times), -1)
                    seen = covariance.precision.any(axis=1).reshape(-1, len(periods)).any(axis=0)
                    periods[[0, 1, np.flatnonzero(seen)[-1]]] = 0.0
        for effect, (rows, maps) in zip(self.model.map_columns, covariance.maps):
            if effect.map_tail:
                chance, sd = (value_of(each, values) for each in effect.map_tail.settings)
                mean = self.gaussian.mean
                shift = mean.spatial_score[:, rows] + maps.precision * mean.spatial[:, rows]
                usual = covariance.variances.spatial[rows]
                # A whole map determines its SD precisely, so the tail has two SDs, each with half
                # of the probability. The excess is the posterior mean of the further variance.
                sds, prior = sd * np.array([0, 0.5, 1.2]), np.array([1 - chance, *[chance / 2] * 2])
                logs = np.array([maps.log_evidence(shift, usual + each**2) for each in sds])
                spatial[rows] = sds**2 @ softmax(logs + np.log(prior)[:, None], axis=0)
                own[rows] += spatial[rows, None] / 2  # for sharp edges, which an ICAR would blur
        return own, spatial

    @cached_property
    def _perturbed_priors(self) -> list[tuple[Variances, Array | None]]:
        """For a step of `_STEP` in each hyperparameter, the new prior variances, and the change in
        the common effects' prior covariance, or None if they do not depend on it.
        """
        model, covariance, moves = self.model, self.covariance, []
        for each, x in zip(model.hyperparameters, self.gaussian.state.x):
            values, change = {**covariance.values, each: each.value(x + _STEP)}, None
            if any(each in term.settings for term in model.common):
                change = model.common_covariance(values, each)
                change -= model.common_covariance(covariance.values, each)
                change = centred_covariance(change, covariance.common_precision)
            moves.append((model.variances(values), change))
        return moves

    def _gradient_in_variances(self) -> Variances:
        """Return the derivative of the log evidence in each entry of the prior's `Variances`.

        For the prior variance v of effects with the posterior mean m and the prior precision Q, it
        is ``(m' Q m - effective number of parameters) / (2 v)``. For the own parts, the same is
        computed as ``(score**2 - information) / 2``, times ``own_scale`` and summed over the areas.
        For a log decay, it is the score times the decayed state to which the coefficient is added,
        less the Kalman smoother's ``decay_trace``.
        """
        gaussian, covariance, solutions = self.gaussian, self.covariance, self.solutions
        areas, given = gaussian.areas, covariance.variances
        own = (solutions.own_score**2).sum(axis=0) - areas.information
        own = (own * self.model.own_scale).sum(axis=1) / 2
        carried = covariance.space.apply(solutions.spatial + solutions.own)[1]
        log_decay = ((solutions.own_score * carried).sum(axis=0) - areas.decay_trace).sum(axis=1)
        spatial, on_maps = np.zeros(given.spatial.shape), np.zeros(given.on_maps.shape)
        for (rows, maps), (icar, beta) in zip(covariance.maps, self.splits):
            of_icar, of_beta = maps.degrees_of_freedom()
            square = (icar * solutions.spatial_score[:, rows]).sum(axis=(0, 2))
            spatial[rows] = (square - of_icar) / (2 * covariance.spatial[rows])
            prior = maps.column_variance
            on_maps[rows, : prior.shape[1]] = ((beta**2).sum(1) / prior - of_beta) / (2 * prior)
        square = gaussian.beta**2 + (gaussian.root**2).sum(axis=0)
        regressions = (square / given.regressions - 1) / (2 * given.regressions)
        return Variances(own, spatial, log_decay, on_maps, regressions)

    def _working_variate(self, moved: Variances) -> Array:
        """Return ``dK @ score`` as (slices, areas), where dK is the change in the prior covariance
        of eta when the variances become ``moved``, and ``score`` is that of the pseudo-data at the
        posterior mean.

        A term's posterior mean is its prior covariance times the score. So where only its variance
        changes, it contributes its posterior mean times the relative change in that variance.
        """
        gaussian, covariance, mean = self.gaussian, self.covariance, self.gaussian.mean
        step = Variances(*map(np.subtract, moved, covariance.variances))
        change = step.own[:, None] * self.model.own_scale * mean.own_score
        for (rows, maps), (icar, beta) in zip(covariance.maps, self.splits):
            change[:, rows] += (step.spatial / np.maximum(covariance.spatial, 1e-300))[
                rows, None
            ] * icar[:1]
            ratio = step.on_maps[rows, : len(maps.columns)] / maps.column_variance
            change[:, rows] += maps.along_columns(ratio[:, None] * beta[:, :1])
        eta = covariance.space.apply(change)[0][0]
        if step.log_decay.any():  # the ICAR's covariance is taken as diagonal here
            space, score = self.model.state_space(moved), gaussian.score[None]
            turned = space.apply_transpose(score) - covariance.space.apply_transpose(score)
            total = mean.spatial + mean.own
            eta += space.apply(total + (covariance.own + covariance.spatial[:, None]) * turned)[0][
                0
            ]
            eta -= covariance.space.apply(total)[0][0]
        ratio = step.regressions / covariance.variances.regressions
        return eta + np.tensordot(ratio * gaussian.beta, self.model.columns, 1)


def _tail_variance(
    chance: float, sd: float, *, usual: Array, used: Array, score: Array, information: Array
) -> Array:
    """Return the variance to add to a coefficient's ``usual`` prior variance, so that a normal
    prior shrinks it as much as the mixture would that adds ``sd**2`` with this ``chance``. The
    arrays are (coefficients, areas).

    The coefficient was fitted with the prior variance ``used``. ``score`` and ``information`` are
    the first and minus the second derivative of the log evidence in its prior mean. With another
    variance v, its pseudo-data would vary ``t = 1 + information (v - used)`` times as much. That
    changes their log likelihood by ``((v - used) score**2 / t - log t) / 2``. Each of the mixture's
    two variances is weighted by its posterior probability times 1 / t, which is how it counts in
    the shrinkage. The result is ``sd**2`` times the wider one's share of those weights.
    """
    change = np.stack([usual - used, usual + sd**2 - used])
    t = np.maximum(1 + information * change, 1e-9)
    narrow, wide = (change * score**2 / t - 3 * np.log(t)) / 2
    return sd**2 * expit(wide - narrow + logit(chance))
