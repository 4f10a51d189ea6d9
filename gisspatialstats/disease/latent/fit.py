"""Fitting a latent model: the mode of the hyperparameters, and then the average over them.

Each iteration updates the pseudo-data by expectation propagation, and the hyperparameters by a
step of Newton's method. Few cases barely fix the hyperparameters, and their mode alone would give
limits that are far too narrow. So the posterior is a mixture over points about the mode, with
tempered importance weights, much as in INLA (Rue, Martino and Chopin 2009).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri, softmax

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.progress import announce, track
from gisspatialstats.disease.latent.gaussian import Gaussian, PseudoObservations, State
from gisspatialstats.disease.latent.gradient import Derivatives
from gisspatialstats.disease.latent.likelihood import Likelihood
from gisspatialstats.disease.latent.model import LatentModel
from gisspatialstats.disease.latent.priors import Hyperparameter, value_of
from gisspatialstats.disease.latent.tilted import Tilted, WideEffect, tilt

T = TypeVar("T")

MOST_ITERATIONS = 60
_TOLERANCE = 0.03  # on an iteration's root mean square change in eta, in posterior SDs
_LONGEST_STEP = 1.0  # in a hyperparameter's logarithm or logit
_LONGEST_MOVE = 1.5  # in a cavity's mean
_CURVATURE_RADIUS = 0.4  # how far a hyperparameter may move before the curvature is recomputed
_SEARCH_RADIUS = 7.0  # the furthest from the start, in a logarithm or logit
_MOST_PASSES = 3  # of expectation propagation, at each point about the mode
_MOST_POINTS = 16
# The most cells times points. Large tables get fewer points, because their hyperparameters are
# well determined and the mode alone is nearly enough.
_CELLS_IN_ALL = 10_000


class Component(NamedTuple):
    """The posterior at one value of the hyperparameters."""

    state: State
    tilted: Tilted


@dataclass(frozen=True, eq=False)
class Fit:
    """The posterior, as a mixture of ``components`` with these ``weights``, one for each value of
    the hyperparameters. ``covariance`` is the hyperparameters' own, on their log or logit scale.
    """

    model: LatentModel
    components: list[Component]
    weights: Array
    covariance: Array
    converged: bool


def fit(
    model: LatentModel, likelihood: Likelihood, label: str, extract: Callable[[Gaussian], T]
) -> tuple[Fit, list[T]]:
    """Find the hyperparameters' mode, and then the posterior at points around it.

    Each point's Gaussian posterior is too large to keep, so ``extract`` is called on it, and the
    results are returned beside the fit. ``label`` is the message shown with the progress.
    """
    centre, covariance, converged = _find_mode(model, likelihood, label)
    dimensions = len(covariance)
    count = min(_MOST_POINTS, _CELLS_IN_ALL // model.cells) // 2 * 2
    offsets = _normal_points(dimensions, count) if count >= 4 else np.zeros((1, dimensions))
    # Points a little wider than the normal approximation also reach the posterior's longer tail.
    axes = np.linalg.cholesky(covariance) * (1 + 0.6 / dimensions * (count >= 8))
    components, logs, extracted = [], [], []
    for offset in track(offsets, "Averaging over the hyperparameters"):
        x = centre.state.x + axes @ offset
        component = Component(replace(centre.state, x=x), centre.tilted)
        for _ in range(_MOST_PASSES):
            gaussian, tilted = _propagate(model, likelihood, component)
            excess = component.state.own_excess, component.state.spatial_excess
            component = Component(_next_state(gaussian, tilted, *excess), tilted)
            if _fixed_point_gap(gaussian, tilted) < _TOLERANCE:
                break
        prior = sum(each.log_prior(value) for each, value in zip(model.hyperparameters, x))
        evidence = gaussian.log_evidence() + tilted.log_evidence
        # The log importance weight: the log posterior, less the log density of the normal
        # distribution that the points represent.
        logs.append(evidence + prior + offset @ offset / 2)
        components.append(component)
        extracted.append(extract(gaussian))
    weights = _tempered_weights(np.array(logs), dimensions)
    return Fit(model, components, weights, covariance, converged), extracted


def _find_mode(
    model: LatentModel, likelihood: Likelihood, label: str
) -> tuple[Component, Array, bool]:
    """Alternate expectation propagation with damped Newton steps in the hyperparameters.

    Return the posterior at their mode, their covariance (the inverse of the curvature there), and
    whether the search converged.
    """
    current, converged = _first_guess(model, likelihood), False
    start = current.state.x
    damping, last_step, progress = np.ones(len(start)), np.zeros(len(start)), 0.0
    # An infinite measured_at makes the first iteration compute the curvature.
    information, measured_at = np.zeros((len(start),) * 2), start + np.inf
    for iteration in range(MOST_ITERATIONS):
        announce(label, progress)
        gaussian, tilted = _propagate(model, likelihood, current)
        derivatives = Derivatives(gaussian)
        if iteration == 1 or np.abs(current.state.x - measured_at).max() > _CURVATURE_RADIUS:
            information, measured_at = derivatives.curvature(), current.state.x
        gradient, curvature = _log_posterior_derivatives(derivatives, information.copy(), tilted)
        step = _newton_step(curvature, gradient)
        # A hyperparameter whose step turns back has overshot, so its next steps are shorter.
        damping = np.where(step * last_step < 0, damping / 2, np.minimum(damping * 1.25, 1.0))
        state = _next_state(gaussian, tilted, *derivatives.excess_variances())
        x = np.clip(state.x + damping * step, start - _SEARCH_RADIUS, start + _SEARCH_RADIUS)
        last_step, moved = x - state.x, _distance(tilted, current.tilted)
        current = Component(replace(state, x=x), tilted)
        # gradient @ step is the predicted gain in the log posterior. Its tolerance grows with the
        # number of cells, because the same gain then changes each cell's estimate less.
        is_settled = gradient @ last_step < 0.1 + 1e-4 * model.cells
        if converged := bool(iteration and moved < _TOLERANCE and is_settled):
            break
        progress = max(progress + (1 - progress) / 12, min(_TOLERANCE / (moved + 1e-9), 0.5))
    announce(label, 1.0)
    return current, np.linalg.inv(curvature), converged


def _tempered_weights(logs: Array, dimensions: int) -> Array:
    """Return importance weights w that sum to 1 and are proportional to ``exp(power * logs)``,
    where ``logs`` are the points' raw log weights. The power is the largest, up to 1, that keeps
    the effective sample size, ``1 / sum(w**2)``, at or above a floor.

    With many hyperparameters a few points would take all the weight, mostly by chance. So the floor
    is the share ``1 - 4 / (3 dimensions)`` of the points, where ``dimensions`` counts the
    hyperparameters: a third for two, and nearly all for many.
    """
    if not np.isfinite(logs).all():
        raise FloatingPointError
    least = len(logs) * (1 - 4 / (3 * dimensions))

    def spare_size(power: float) -> float:
        return float(1 / np.sum(softmax(power * logs) ** 2) - least)

    power = 1.0 if spare_size(1.0) >= 0 else brentq(spare_size, 0.0, 1.0, xtol=1e-12)
    return softmax(power * logs)


def _first_guess(model: LatentModel, likelihood: Likelihood) -> Component:
    """Return the posterior from which the search starts, with each hyperparameter at its ``start``.

    Newton's method fits one eta to each slice, with the prior N(0, 4). Each cell's cavity is taken
    to be normal about that level with the variance 0.1, which gives the first pseudo-data.
    """
    level = np.zeros(model.shape)
    for _ in range(12):
        score, information = (each.sum(axis=1, keepdims=True) for each in likelihood(level))
        step = np.clip((score - level[:, :1] / 4) / (information + 1 / 4), -1, 1)
        level += step
        if np.abs(step).max() < 0.1:
            break
    tilted = tilt(likelihood, level, np.full(model.shape, 0.1), None, level)
    x = np.array([each.start for each in model.hyperparameters])
    zeros = np.zeros((model.count, model.shape[1]))
    return Component(State(x, tilted.pseudo(), zeros, zeros[:, 0], zeros), tilted)


def _propagate(
    model: LatentModel, likelihood: Likelihood, current: Component
) -> tuple[Gaussian, Tilted]:
    """Do one pass of expectation propagation: find the Gaussian posterior for the current
    pseudo-data, take each cell's cavity from it, and multiply the cavity by the cell's true
    likelihood.

    A cavity's mean is ``eta - cavity variance * score``, from the Gaussian posterior. It may move
    by at most `_LONGEST_MOVE` in one pass. Return that posterior and the tilted distributions.
    """
    gaussian, before = Gaussian(model, current.state), current.tilted
    variance, values = gaussian.cavity_variance, gaussian.covariance.values
    move = gaussian.eta - variance * gaussian.score - before.cavity_mean
    mean = before.cavity_mean + np.clip(move, -_LONGEST_MOVE, _LONGEST_MOVE)
    wide = None
    if tail := model.tail:
        chance, sd = (value_of(each, values) for each in tail.settings)
        wide = WideEffect(chance, sd, tail.persistence, len(model.times))
    return gaussian, tilt(likelihood, mean, variance, wide, before.mean)


def _next_state(gaussian: Gaussian, tilted: Tilted, own: Array, spatial: Array) -> State:
    """Return the next state: the pseudo-data moved towards those that match the ``tilted`` moments,
    and the heavy tails' excess variances moved half-way to the new values ``own`` and ``spatial``.

    A cell's pseudo-data move the share ``1 / (1 + min(v, 4) / 2)`` of the way, where v is the
    tilted variance of its eta without a wide effect. A count's precision grows as ``exp(v / 2)``,
    which lowers v in turn, so undamped updates would oscillate.
    """
    state, new = gaussian.state, tilted.pseudo()
    share = 1 / (1 + np.minimum(tilted.variance[0], 4) / 2)
    pseudo = PseudoObservations(
        *(old + share * (each - old) for old, each in zip(state.pseudo, new))
    )
    start = gaussian.fitted.spatial, gaussian.fitted.common
    own, spatial = (own + state.own_excess) / 2, (spatial + state.spatial_excess) / 2
    return State(state.x, pseudo, own, spatial, gaussian.map_cavity, start)


def _log_posterior_derivatives(
    derivatives: Derivatives, curvature: Array, tilted: Tilted
) -> tuple[Array, Array]:
    """Return the gradient and the negative Hessian of the hyperparameters' log posterior.

    ``curvature`` is the Gaussian evidence's part of that Hessian. The parts from the cells' heavy
    tail (the outer product of their scores) and from the priors are added to it in place.
    """
    model, gradient = derivatives.model, derivatives.gradient()
    settings = model.tail.settings if model.tail else []
    learnt = {k: h for k, h in enumerate(settings) if isinstance(h, Hyperparameter)}
    if learnt:
        places = [model.hyperparameters.index(each) for each in learnt.values()]
        scores = tilted.tail_scores()[list(learnt)]
        gradient[places] += scores.sum(axis=1)
        curvature[np.ix_(places, places)] += scores @ scores.T
    for k, (each, x) in enumerate(zip(model.hyperparameters, derivatives.gaussian.state.x)):
        below, here, above = (each.log_prior(x + step) for step in (-0.01, 0, 0.01))
        gradient[k] += (above - below) / 0.02
        # Far in its tail a log prior may have no curvature, so use at least that of a normal prior.
        curvature[k, k] += max((2 * here - above - below) / 1e-4, 1 / each.spread**2)
    return gradient, curvature


def _newton_step(curvature: Array, gradient: Array) -> Array:
    """Solve ``curvature @ step = gradient``, with no element of the step much over `_LONGEST_STEP`.

    As in Levenberg and Marquardt's method, the diagonal is inflated, but only for the
    hyperparameters that would move too far, so that the others still take a full step.
    """
    stiffness = np.diag(curvature).copy()
    for _ in range(30):
        step = np.linalg.solve(curvature + np.diag(stiffness - np.diag(curvature)), gradient)
        if np.abs(step).max() < 1.05 * _LONGEST_STEP:
            break
        stiffness *= np.maximum(np.abs(step) / _LONGEST_STEP, 1.0)
    return step


def _distance(one: Tilted, other: Tilted) -> float:
    """Return the root mean square difference between two sets of cells' means, in posterior SDs."""
    gap = (one.weight * one.mean).sum(axis=0) - (other.weight * other.mean).sum(axis=0)
    return float(np.sqrt(np.mean(gap**2 / (one.weight * one.variance).sum(axis=0))))


def _fixed_point_gap(gaussian: Gaussian, tilted: Tilted) -> float:
    """Measure how far expectation propagation is from convergence, in posterior SDs.

    At its fixed point, each cell has the same mean score (the derivative of its log likelihood in
    eta) under the tilted distribution as under the pseudo-data. With d the difference between the
    two, and v the cell's tilted variance without a wide effect, this returns::

        sqrt(mean over cells of (d**2 v) + mean over slices of (sum(d)**2 / (p + 1)) / 16)

    where p is the total precision of a slice's pseudo-data. The second term is there because small
    differences of one sign add up and shift a slice's level.
    """
    gaps = (tilted.weight * tilted.derivatives()[0]).sum(axis=0) - gaussian.score
    level = gaps.sum(axis=1) ** 2 / (gaussian.state.pseudo.precision.sum(axis=1) + 1)
    return float(np.sqrt(np.mean(gaps**2 * tilted.variance[0]) + np.mean(level) / 16))


@cache
def _normal_points(dimensions: int, count: int) -> Array:
    """Return (count, dimensions) points that represent a standard normal: a Latin hypercube in
    antithetic pairs.

    Every coordinate takes the same evenly spaced quantiles. Of 500 shufflings, the one with the
    least correlated coordinates is kept.
    """
    half, rng = count // 2, np.random.default_rng(0)
    scores = ndtri((np.arange(half, count) + 0.5) / count)
    designs = rng.permuted(
        np.tile(scores / np.sqrt(np.mean(scores**2)), (500, dimensions, 1)), axis=2
    )
    designs *= rng.choice([-1, 1], designs.shape)
    best = designs[np.argmin(((designs @ designs.transpose(0, 2, 1)) ** 2).sum(axis=(1, 2)))].T
    return np.vstack([best, -best])
