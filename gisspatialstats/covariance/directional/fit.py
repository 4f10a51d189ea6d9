"""The non-negative spectrum that is most probable, given the data.

The bumps of `mixture` are of two kinds. Those centred on frequency zero have scales evenly from
below the sites' spacing to half their extent. Their log weights are a smooth function of the log
scale, and so are their ellipses; nothing else is assumed of either. The others are waves, which
start from the peaks of the data's own spectrum and give hole effects and rows.

Nested models are fitted by Fisher scoring: no direction; ellipses; and one wave more at a time.
They are equally likely a priori, and their parameters are averaged by their posterior
probabilities, from Laplace's approximation. So a direction or a wave counts as far as the evidence
for it goes. The search ends at `MOST_WAVES`, or at the first wave that the evidence is against.

The prior of the nugget t is proportional to t exp(-t) in log t, with the variance as unit. Its
posterior mode is then never zero: where the sites are too far apart to tell a small nugget from
none, it is about one standard error (Chung et al. 2013).

The likelihood fixes the covariance's fall at short lags, but trades its height against its range.
So the variance has a prior too, which can hold it near the sample's, as in the kernel estimate.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial import cKDTree
from scipy.special import log_softmax, softmax

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.progress import announce
from gisspatialstats.covariance.directional.likelihood import Deviance, MixtureLikelihood
from gisspatialstats.covariance.directional.peaks import Periodogram
from gisspatialstats.covariance.mixture import SpectralMixture
from gisspatialstats.covariance.spectrum import Spectrum

# A bump's parameters. (COSINE, SINE) = log(major / minor) (cos 2a, sin 2a), where a is the major
# axis's azimuth. A model's are its log nugget, its radial part's log weight, and then its bumps'.
LOG_WEIGHT, LOG_SCALE, COSINE, SINE, EAST, NORTH = range(6)
MOST_WAVES = 4
# The least gain in deviance at which a peak is fitted. Finding a wave's frequency costs about 15,
# so a wave that gains less gets little weight, even if the periodogram understates its gain.
LEAST_PEAK = 6.0
LEAST_NUGGET = 1e-9  # keeps the systems solvable
# The prior SD of the log variance: about one that is given, and otherwise about the sample's.
HELD, LOOSE = 0.1, 0.7
CONVERGED = 0.02  # a gain in deviance; one standard error is a gain of 1
MOST_STEPS = 40


class MixtureData(NamedTuple):
    """Distinct sites, with their values and then the design of their mean as ``columns``."""

    points: Array  # (n, 3)
    plane: Array | None  # (n, 2); None if no direction is to be fitted
    columns: Array
    sphere: bool
    variance: float | None = None  # if given, a tight prior holds the fitted variance near it


class FittedMixture(NamedTuple):
    mixture: SpectralMixture
    direction: float  # the posterior probability of the models with an ellipse or waves


class MixturePrior(NamedTuple):
    """A normal distribution of the ``free`` parameters; the others stay as they are."""

    free: Array
    mean: Array
    covariance: Array
    variance: tuple[float, float] = (1.0, LOOSE)  # the total's median, and its logarithm's SD

    def plus(self, free: Array, mean: Array | Sequence[float], covariance: Array) -> "MixturePrior":
        """Add further ``free`` parameters, whose prior is independent of the earlier ones'."""
        joined = np.append(self.free, free), np.append(self.mean, mean)
        return MixturePrior(*joined, block_diag(self.covariance, covariance), self.variance)


class LaplaceFit(NamedTuple):
    """A posterior mode, and Laplace's approximation to the log marginal likelihood."""

    mode: Array
    log_evidence: float


def fit_mixture(sample: MixtureData, radial: Spectrum | None, directional: bool) -> FittedMixture:
    """Fit a covariance. ``directional`` leaves the model with no direction out of the average.

    A ``radial`` covariance, such as the isotropic kernel estimate, enters with a weight of its own.
    """
    announce("Fitting the spectrum")
    values, design = sample.columns[:, 0], sample.columns[:, 1:]
    residuals = values - design @ np.linalg.lstsq(design, values, rcond=None)[0]
    sd, extent = residuals.std(), np.sqrt(12 * sample.points.var(axis=0).sum())
    spacing = typical_spacing(sample.points) / extent
    radial = radial if radial and radial.variance > 0 else None
    columns = np.column_stack([residuals / sd, design])
    turning = sample.sphere and sample.plane is not None
    likelihood = MixtureLikelihood(sample.points, columns, extent, turning, radial)
    radial = radial and radial.rescaled(1 / extent, 1 / radial.variance)

    start, prior = _isotropic_prior(spacing)
    if sample.variance:
        prior = prior._replace(variance=(sample.variance / sd**2, HELD))
    fits = [_posterior(likelihood, start, prior)]
    if sample.plane is not None:
        prior = _with_ellipses(prior, start)
        fits.append(_posterior(likelihood, fits[0].mode, prior))
        periodogram = Periodogram(sample.plane / extent, columns[:, 0], spacing)
        for _ in range(MOST_WAVES):
            peak = periodogram.highest_peak(_mixture(fits[-1].mode, radial))
            if peak.gain < LEAST_PEAK:
                break
            wave = [np.log(peak.weight), np.log(peak.scale), 0, 0, peak.east, peak.north]
            prior = _with_wave(prior, len(fits[-1].mode), spacing)
            mode, rival = fits[-1]
            fits.append(_posterior(likelihood, np.append(mode, wave), prior, rival))
            if fits[-1].log_evidence < rival:
                break

    evidence = np.array([fit.log_evidence for fit in fits])
    direction = float(1 - softmax(evidence)[0])
    shares = np.append(0.0, softmax(evidence[1:])) if directional else softmax(evidence)
    averaged = _mixture(_averaged([fit.mode for fit in fits], shares), radial)
    return FittedMixture(averaged.rescaled(extent, sd**2), direction)


def typical_spacing(points: Array) -> float:
    """The median distance from a site to the next."""
    outward = np.argsort(np.linalg.norm(points - points.mean(axis=0), axis=1))
    tree = cKDTree(points, balanced_tree=False)
    return float(np.median(tree.query(points[outward[:: 1 + len(points) // 5000]], [2])[0]))


def _isotropic_prior(spacing: float) -> tuple[Array, MixturePrior]:
    """Return the parameters to start from, and the prior of the nugget and the weights.

    The log weights are a Gaussian process in the log scale, with the Matern 3/2 covariance. Its
    mean falls steeply towards the longest scale, which the data can hardly tell from their own
    mean. Its SD is wide enough for the weights to drop to nothing beyond the field's range: a
    tighter prior leaves weight at longer scales, and so overstates the range. ``spacing`` is in
    units of the sites' extent.
    """
    shortest, longest = np.log(0.6 * np.clip(spacing, 1e-6, 0.2)), np.log(0.5)
    count = max(7, 2 + int((longest - shortest) / 0.9))
    scales = np.linspace(shortest, longest, count)
    bumps, first = np.zeros((count, 6)), 2 + 6 * np.arange(count)
    mean = -np.log(count) - 1 - 20 * np.exp(scales - longest)
    bumps[:, LOG_SCALE], bumps[:, LOG_WEIGHT] = scales, log_softmax(mean)
    # The nugget's own prior is in `_posterior`; its normal one here is all but flat. A radial part
    # was itself fitted to these data, so it must gain about 10 in deviance to get much weight.
    prior = MixturePrior(np.arange(2), np.array([-2.0, -7.0]), np.diag([10.0, 2.0]) ** 2)
    apart = np.abs(scales[:, None] - scales) / 1.5
    prior = prior.plus(first + LOG_WEIGHT, mean, 6.0**2 * (1 + apart) * np.exp(-apart))
    return np.append([-2.0, -2.0], bumps), prior


def _with_ellipses(prior: MixturePrior, parameters: Array) -> MixturePrior:
    """Free each bump's anisotropy: one ellipse for all scales, plus a small departure at each."""
    scales = _bumps(parameters)[:, LOG_SCALE]
    covariance = 0.8**2 + 0.25**2 * np.exp(-np.abs(scales[:, None] - scales) / 2)
    for column in COSINE, SINE:
        prior = prior.plus(2 + column + 6 * np.arange(len(scales)), 0 * scales, covariance)
    return prior


def _with_wave(prior: MixturePrior, first: int, spacing: float) -> MixturePrior:
    """Add the prior of one wave, whose six parameters start at the index ``first``.

    Its frequency may be any that the sites resolve. Its envelope's scale is centred on the
    geometric mean of the sites' ``spacing`` and their extent, which is the unit of length.
    """
    mean = [np.log(0.1), np.log(np.sqrt(spacing)), 0, 0, 0, 0]
    sd = np.array([2.0, 1.0, 1.0, 1.0, 1 / spacing, 1 / spacing])
    return prior.plus(first + np.arange(6), mean, np.diag(sd**2))


def _posterior(
    likelihood: MixtureLikelihood, start: Array, prior: MixturePrior, rival: float = -np.inf
) -> LaplaceFit:
    """Find the posterior mode from ``start``, and the model's marginal likelihood.

    The deviance less twice the log prior is minimised by Fisher scoring, with Marquardt's damping.
    A model far behind the log evidence of its ``rival`` gets next to no share of the average, so
    it is left once its steps gain too little for it to catch up in `MOST_STEPS`.
    """
    free, precision = prior.free, np.linalg.inv(prior.covariance)
    is_free = _bumps(np.isin(np.arange(len(start)), free))
    counts = np.where(is_free[:, EAST], 6, np.where(is_free[:, COSINE], 4, 1)).tolist()

    def variance_score(parameters: Array) -> tuple[float, Array]:
        """How many SDs the log variance is from its prior median, and the gradient of that."""
        is_weight = np.where(
            free < 2, free <= bool(likelihood.radial), (free - 2) % 6 == LOG_WEIGHT
        )
        weights, (median, sd) = (
            np.exp(np.where(is_weight, parameters[free], -np.inf)),
            prior.variance,
        )
        return np.log(weights.sum() / median) / sd, weights / weights.sum() / sd

    def evaluate(parameters: Array) -> tuple[float, Deviance]:
        nugget, radial = np.exp(parameters[:2])
        deviance = likelihood(_components(_bumps(parameters)), nugget + LEAST_NUGGET, radial)
        away = parameters[free] - prior.mean
        penalty = away @ precision @ away + 2 * (nugget - parameters[0])
        return deviance.value + penalty + variance_score(parameters)[0] ** 2, deviance

    parameters, damping = start.copy(), 0.0
    objective, deviance = evaluate(parameters)
    for _ in range(MOST_STEPS):
        jacobian = block_diag(np.eye(2), *map(_jacobian, _bumps(parameters), counts))[:, free]
        jacobian[0] *= 1 - LEAST_NUGGET / (np.exp(parameters[0]) + LEAST_NUGGET)
        gradient, information = deviance.derivatives(counts)
        gradient = jacobian.T @ gradient + 2 * precision @ (parameters[free] - prior.mean)
        gradient[0] += 2 * (np.exp(parameters[0]) - 1)
        hessian = jacobian.T @ information @ jacobian + 2 * precision
        score, slopes = variance_score(parameters)
        gradient, hessian = gradient + 2 * score * slopes, hessian + 2 * np.outer(slopes, slopes)
        # In the log nugget: 2 t from its prior, and 2 (1 - t), the deviance's gradient at the mode,
        # which the change to logarithms adds and Fisher's information leaves out.
        hessian[0, 0] += 2
        occam = np.linalg.slogdet(hessian @ prior.covariance / 2)[1]
        least_gain = max(CONVERGED, (objective + occam + 2 * rival) / MOST_STEPS)
        if gradient @ np.linalg.solve(hessian, gradient) / 2 < least_gain:
            break
        # A step changes no logarithm by more than 2, and is damped until it is a gain.
        is_log = (free < 2) | ((free - 2) % 6 < EAST)
        while damping < 1e8:
            step = -np.linalg.solve(hessian + damping * np.diag(hessian.diagonal()), gradient)
            moved = parameters.copy()
            moved[free] += step / max(np.abs(step[is_log]).max() / 2, 1)
            if (tried := evaluate(moved))[0] < objective:
                break
            damping = max(4 * damping, 0.5)
        else:
            break
        gain, damping = objective - tried[0], damping / 3
        parameters, (objective, deviance) = moved, tried
        if gain < least_gain:
            break
    return LaplaceFit(parameters, -(objective + occam) / 2)


def _averaged(modes: list[Array], shares: Array) -> Array:
    """Average the models' parameter vectors, with the posterior probabilities ``shares``.

    A bump's weight is its mean over the models, with zero in a model that lacks it. Its other
    parameters are averaged in proportion to what each model adds to that weight.
    """
    modes = [mode for mode, share in zip(modes, shares) if share > 1e-4]
    shares = shares[shares > 1e-4] / shares[shares > 1e-4].sum()
    bumps = np.zeros((len(modes), len(_bumps(modes[-1])), 6))
    bumps[..., LOG_WEIGHT] = -np.inf
    for table, mode in zip(bumps, modes):
        table[: len(_bumps(mode))] = _bumps(mode)
    weights = shares[:, None] * np.exp(bumps[..., LOG_WEIGHT])
    mean = np.einsum("mk,mkc->kc", weights / weights.sum(axis=0), bumps[..., 1:])
    first = np.log(shares @ np.exp([mode[:2] for mode in modes]))
    return np.append(first, np.column_stack([np.log(weights.sum(axis=0)), mean]))


def _mixture(parameters: Array, radial: Spectrum | None) -> SpectralMixture:
    nugget, weight = np.exp(parameters[:2])
    radial = radial and replace(radial, weights=weight * radial.weights)
    return SpectralMixture(_components(_bumps(parameters)), nugget + LEAST_NUGGET, radial)


def _bumps(parameters: Array) -> Array:
    """View the parameters as a (bumps, 6) table, without the nugget and the radial weight."""
    return parameters[2:].reshape(-1, 6)


def _components(bumps: Array) -> Array:
    """Convert bumps' parameters to the rows (w, A_xx, A_xy, A_yy, f) of a `SpectralMixture`.

    With c and s the COSINE and SINE, A is the matrix exponential of [[c, -s], [-s, -c]], over the
    squared scale.
    """
    log_weight, log_scale, c, s, east, north = bumps.T
    size, unit = np.hypot(c, s) + 1e-100, np.exp(-2 * log_scale)
    even, odd = unit * np.cosh(size), unit * np.sinh(size) / size
    columns = np.exp(log_weight), even + odd * c, -odd * s, even - odd * c, east, north
    return np.column_stack(columns)


def _jacobian(bump: Array, count: int) -> Array:
    """Return the (count, 6) derivatives of (log w, A_xx, A_xy, A_yy, f) by a bump's parameters."""
    steps, jacobian = 1e-6 * np.eye(6), np.eye(6)
    jacobian[1:4] = (_components(bump + steps) - _components(bump - steps))[:, 1:4].T / 2e-6
    return jacobian[:count]
