"""Choosing each smoothing parameter, by MASKL or by cross-validation.

MASKL is the mean symmetrised Kullback-Leibler distance of the fit from the truth (Apanasovich 2004,
eq. 3.8, eq. 3.9, eq. B.11). With true coefficients b, information H, penalty matrix M, R = (H +
M)^-1 and V the variance of the scores,

    MASKL = trace(R (V + M b b' M) R H).

The term in V is the variance of the fit, through which spatial correlation enters. The term in b is
its squared bias. The unknown b is dealt with in one of two ways:

- For a curve of one covariate, the distance is averaged over a posterior of b
  (`_expected_distance`). Plugging in an estimate of b is erratic there: it often smooths the curve
  down to a cubic and loses real curvature.
- Otherwise b is replaced by its estimate. The choice is repeated, from light smoothing upwards,
  until the estimate asks for no more smoothing than produced it. A surface spreads its signal over
  many weak coefficients, whose shrunken estimates would ask for ever more smoothing, so for a
  surface b b' also includes their posterior variance.

Every criterion uses the quadratic approximation of the likelihood at the current fit, so that one
eigendecomposition serves every candidate (`PenaltyPath`).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.special import exprel, softmax

from gisspatialstats.binary.mean.model import Term
from gisspatialstats.binary.mean.splines import LENGTHS
from gisspatialstats.binary.newton import Quadratic
from gisspatialstats.core.arrays import Array

_CANDIDATES_PER_DECADE = 10
_STIFFEST = 1e3  # the largest penalty over the information: it leaves only the polynomial

# A curve's nonlinear part has a Gaussian process prior, with variance v on the probit scale and
# length scale l. The hyperprior, on a grid of both, mixes two log-normal distributions. One has
# weight 0.95 and is centred on l = 0.1 and v l = 0.25. The other has weight 0.05 and is centred on
# l = 1 and v = 100, which gives nearly a parabola. It was tuned on the curves that are marked so in
# benchmarks/binary_study_curves.py.
_VARIANCES = np.geomspace(1e-3, 3000, 14)
_MODERATE = np.log(LENGTHS / 0.1) ** 2 + np.log(np.outer(_VARIANCES, LENGTHS) / 0.25) ** 2
_PARABOLIC = 4 * np.log(LENGTHS) ** 2 + np.log(_VARIANCES[:, None] / 100) ** 2 / 2
_LOG_PRIOR = np.log(0.95 * softmax(-_MODERATE / 2) + 0.05 * softmax(-_PARABOLIC / 2)).ravel()


class PenaltySearch(NamedTuple):
    """One smooth's candidate smoothing parameters, the criterion at each, and the best's index."""

    candidates: Array
    criterion: Array
    best: int

    @property
    def chosen(self) -> float:
        return float(self.candidates[self.best])

    def describe(self, trials: int) -> dict[str, Array | int]:
        """The search as the result reports it, with the smoothing parameters per trial."""
        return {"penalty": self.candidates / trials, "criterion": self.criterion, "best": self.best}


class PenaltyPath(NamedTuple):
    """The fits of p coefficients at G candidate smoothing parameters for one ``term``.

    With H the information and M_g the whole penalty matrix at candidate g,

        (H + M_g)^-1 = axes diag(shrink[g]) axes'.

    The other arrays are expressed in the basis ``axes``, so that the coefficients at candidate g
    are ``axes @ estimates[g]``.
    """

    axes: Array  # (p, p)
    shrink: Array  # (G, p)
    removed: Array  # (G, p): the share by which the term's penalty shrinks each coefficient
    estimates: Array  # (G, p)
    information: Array  # (p, p): axes' H axes
    precision: Array  # (p,): H plus the other terms' penalties, which is diagonal in this basis
    term: Term


# A criterion returns its value at each candidate, and the index of the one that it chooses.
Criterion = Callable[[PenaltyPath], tuple[Array, int]]


def search(
    term: Term, penalties: Array, at: Array, local: Quadratic, scale: float, criterion: Criterion
) -> PenaltySearch:
    """Choose one term's smoothing parameter, on a grid that is even in its logarithm.

    ``penalties`` is the diagonal of the present roughness penalty, of which only the other terms'
    part is used. ``local`` is the likelihood's expansion about the coefficients ``at``, without any
    roughness penalty. ``scale`` is roughly the information about one coefficient, and places the
    grid.
    """
    penalty, roughness = penalties.copy(), np.zeros(len(penalties))
    roughness[term.columns] = term.roughness
    low, high = np.log10([0.03 / roughness.max(), _STIFFEST])
    candidates = scale * np.logspace(low, high, int((high - low) * _CANDIDATES_PER_DECADE))
    middle = candidates[len(candidates) // 2]
    penalty[term.columns] = middle * term.roughness
    # In the basis `axes`, H + M is the identity at the middle candidate, and the term's roughness
    # is diag(eigenvalues). So H + M is diagonal at every other candidate too.
    eigenvalues, axes = eigh(np.diag(roughness), local.curvature + np.diag(penalty + 1e-9 * scale))
    eigenvalues = np.clip(eigenvalues, 0, 1 / middle)
    shrink = 1 / (1 + np.outer(candidates - middle, eigenvalues))
    removed = shrink * np.outer(candidates, eigenvalues)
    estimates = shrink * ((local.curvature @ at + local.gradient) @ axes)
    information, precision = (
        axes.T @ local.curvature @ axes,
        np.maximum(1 - middle * eigenvalues, 1e-12),
    )
    path = PenaltyPath(axes, shrink, removed, estimates, information, precision, term)
    return PenaltySearch(candidates, *criterion(path))


def maskl(variance: Array) -> Criterion:
    """The MASKL criterion, given the (p, p) variance V of the coefficients' scores.

    The function returned takes a `PenaltyPath`, and gives the module's MASKL at each candidate and
    the index of the chosen one. A curve, which has ``prior_covariances``, takes the candidate with
    the least `_expected_distance`. Any other term takes the fixed point that the module describes,
    which need not be the minimum of the values returned.
    """

    def criterion(path: PenaltyPath) -> tuple[Array, int]:
        score_variance = path.axes.T @ variance @ path.axes
        if path.term.prior_covariances is not None:
            curve = _expected_distance(path, path.term.prior_covariances, score_variance)
            return curve, int(curve.argmin())
        fit_variance = ((path.shrink @ (score_variance * path.information)) * path.shrink).sum(
            axis=1
        )
        posterior_variance = path.term.is_surface * path.shrink * np.diag(score_variance)

        def risk(candidate: slice, truth: slice | int) -> Array:
            """MASKL at each ``candidate``, if b is the estimate at the candidate ``truth``."""
            information_b = path.estimates[truth] @ path.information
            bias = path.shrink[candidate] * information_b - path.estimates[truth]
            unknown_bias = path.removed[candidate] ** 2 * posterior_variance[truth]
            return fit_variance[candidate] + ((bias @ path.information) * bias + unknown_bias).sum(
                axis=1
            )

        # Stop at the first candidate whose own estimate, taken as b, favours no heavier one.
        here, heavier = slice(None, -1), slice(1, None)
        is_stable, best = np.r_[risk(heavier, here) >= risk(here, here), True], 0
        while True:
            best += int(is_stable[best:].argmax())
            curve = risk(slice(None), best)
            if curve.argmin() <= best:
                return curve, best
            best = int(curve.argmin())

    return criterion


def _expected_distance(path: PenaltyPath, prior_covariances: Array, score_variance: Array) -> Array:
    """The posterior mean of (c - b)' H (c - b), for each candidate's coefficients c.

    V is the ``score_variance``, in the basis of the ``path``. The estimate without this curve's
    roughness penalty is normal about the true b, with variance C = H^-1 V H^-1; in C, H includes
    the other penalties. Let z be the estimate's entries for the curve's nonlinear columns, and K
    their prior covariance. Write C_bz for the columns of C that belong to z, and C_zz for its
    block. Then z has variance C_zz + K, and the posterior of b is normal with

        mean = estimate - C_bz (C_zz + K)^-1 z,    variance = C - C_bz (C_zz + K)^-1 C_bz'.

    K runs over each of the ``prior_covariances`` times each of `_VARIANCES`. These posteriors are
    mixed, with weights proportional to the hyperprior times the marginal likelihood of z.
    """
    root = np.sqrt(path.precision)
    inflation, vectors = np.linalg.eigh(score_variance / np.outer(root, root))
    # Correlation never lowers the variance.
    covariance = (vectors * np.maximum(inflation, 1)) @ vectors.T / np.outer(root, root)
    # Undoing any one candidate's shrinkage gives the estimate without the curve's penalty.
    estimate, nonlinear = (
        path.estimates[0] / path.shrink[0] / path.precision,
        path.axes[path.term.columns][1:],
    )
    z, cross = nonlinear @ estimate, covariance @ nonlinear.T

    marginal = nonlinear @ cross + np.concatenate(
        np.multiply.outer(_VARIANCES, prior_covariances[:, 1:, 1:])
    )
    precisions = np.linalg.inv(marginal)
    solved = precisions @ z
    weights = softmax(_LOG_PRIOR - (np.linalg.slogdet(marginal)[1] + solved @ z) / 2)

    reduction = np.tensordot(weights, precisions, 1) - np.cov(solved.T, aweights=weights, bias=True)
    posterior_variance = ((covariance - cross @ reduction @ cross.T) * path.information).sum()
    bias = path.estimates - (estimate - cross @ (weights @ solved))
    return ((bias @ path.information) * bias).sum(axis=1) + posterior_variance


def cubic_ridge(estimate: Array, covariance: Array) -> float:
    """A ridge penalty for a curve's quadratic and cubic coefficients, which the paper leaves free.

    ``estimate`` holds those two coefficients, and ``covariance`` is its sampling covariance. A
    normal prior under which the estimate has 1 / s times that covariance shrinks it by the share s.
    With u half the estimate's Wald statistic, the marginal likelihood of s is s exp(-s u). Under a
    prior that is flat in log s, the posterior mean of s is 1 / u - 1 / (exp(u) - 1). That is at
    most a half, and moves the estimate by at most 0.7 standard errors. The ridge that shrinks by s
    is s / (1 - s) times the two coefficients' mean information.
    """
    information = np.linalg.inv(covariance)
    u = max(estimate @ information @ estimate / 2, 1e-4)
    s = (1 - 1 / exprel(u)) / u
    return float(np.trace(information) / 2 * s / (1 - s))


def cross_validation(jacobian: Array, weights: Array, response: Array) -> Criterion:
    """Leave-one-site-out squared error of the working ``response``, which ignores correlation.

    The criterion is the sum over the n sites of w (r / (1 - h))^2, where w is the site's entry of
    ``weights``, r its residual from the candidate's fit, and h its leverage in that fit.
    ``jacobian`` is the (n, p) design matrix. The candidate with the least error is chosen.
    """

    def criterion(path: PenaltyPath) -> tuple[Array, int]:
        error = np.zeros(len(path.shrink))
        for start in range(0, len(jacobian), 8192):
            rows = slice(start, start + 8192)
            columns = jacobian[rows] @ path.axes
            leverage = weights[rows, None] * (columns**2 @ path.shrink.T)
            residual = response[rows, None] - columns @ path.estimates.T
            error += weights[rows] @ (residual / np.maximum(1 - leverage, 1e-6)) ** 2
        return error, int(error.argmin())

    return criterion
