"""Fitting one subject's mean by penalised likelihood (Apanasovich 2004, Section III.B)."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from scipy.special import ndtri

from gisspatialstats.binary.counts import BinomialCounts
from gisspatialstats.binary.mean import smoothing
from gisspatialstats.binary.mean.likelihood import (
    WorkingLikelihood,
    first_order,
    site_information,
    site_terms,
)
from gisspatialstats.binary.mean.model import INDEX, ProbitMean, Regressors, SingleIndex, whitening
from gisspatialstats.binary.newton import MAX_ITERATIONS, Maximum, Quadratic, inverse, maximise
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.threads import over_chunks

Likelihood = Callable[[Array, Array], WorkingLikelihood]  # of the mean and its Jacobian

# Smoothing has converged when a round moves the effective degrees of freedom by less than this. Set
# by judgement.
DF_TOLERANCE = 0.1
_NO_INFORMATION = 1e-5  # a standard error of 300 on the probit scale
_PILOT_SITES = 200_000


class MeanFit:
    """One subject's mean with its data, and the present state of its fit.

    On construction it is the first-order fit (eq. 3.5), which treats trials as independent, under
    moderate penalties. `smooth` then chooses the penalties. ``fixed`` gives, by the smooth's name,
    any smoothing parameters per trial that are not to be chosen.

    After each `refit`, ``mean`` holds the (n,) fitted means on the probit scale, ``jacobian`` their
    (n, p) derivatives in the ``coefficients``, and ``curvature`` the penalised information.
    """

    coefficients: Array

    def __init__(
        self,
        counts: BinomialCounts,
        regressors: Regressors,
        model: ProbitMean,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        self.counts, self.model, self.n = counts, model, len(counts.trials)
        self.searches: dict[int, smoothing.PenaltySearch] = {}
        self.likelihood: Likelihood | None = None  # None stands for the first-order one
        self._intercept = float(ndtri(counts.prevalence))
        # The information about the intercept of a constant mean, which sets the penalties' scale.
        self._scale = counts.total * float(site_information(np.array([self._intercept]))[0])
        self._fixed = fixed or {}
        if regressors.index:
            self._start_index(regressors)
        self._initialise(regressors)
        self.refit()
        if self._fixed or model.splines or model.index:
            self._set_penalties()

    @property
    def penalty(self) -> Array:
        """The diagonal of the penalty matrix, at the present smoothing parameters."""
        return self.model.penalty(self.smoothing_parameters)

    def working(self) -> WorkingLikelihood:
        """The likelihood at the present fit."""
        likelihood = self.likelihood or partial(first_order, self.counts)
        return likelihood(self.mean, self.jacobian)

    def refit(self) -> None:
        """Maximise the penalised likelihood, or raise an error that says why it cannot be."""
        penalty = self.penalty
        # Only then is the curvature minus the true Hessian, and not an approximation to it.
        exact = self.model.index is None and self.likelihood is None
        tolerance = 1e-9 if exact else 1e-6
        best = maximise(self._objective, penalty, self.coefficients, tolerance, exact=exact)
        self.coefficients, self.curvature = best.at, best.local.curvature
        self.mean, self.jacobian = self.design(best.at)
        self._check_separation(penalty)
        if not best.converged:
            raise InputError(
                f"The fit of the mean did not converge in {MAX_ITERATIONS} iterations. The data "
                "may be too few for so many terms: drop some, or make them linear."
            )

    def smooth(self, criterion: smoothing.Criterion, working: WorkingLikelihood) -> float:
        """Choose each smoothing parameter with the others fixed, and refit.

        Several smooths get two passes. Returns the total absolute change in the coefficients'
        effective degrees of freedom.

        ``working`` is the likelihood at the present fit, and every candidate is judged by the
        ``criterion`` on its quadratic approximation. Smooths with a fixed penalty are left alone.
        """
        smooths, ridge, at = self.model.smooths, self.model.ridge, self.coefficients
        free = [k for k, term in enumerate(smooths) if term.name not in self._fixed]
        before, local = (
            self.effective_df(working),
            working.quadratic(self.jacobian).penalised(at, ridge),
        )
        for k in free * min(len(free), 2):
            penalties = self.penalty - ridge
            self.searches[k] = smoothing.search(
                smooths[k], penalties, at, local, self._scale, criterion
            )
            self.smoothing_parameters[k] = self.searches[k].chosen
        moved = float(np.abs(self.effective_df(working) - before).sum())
        if free:
            self.refit()
        return moved

    def smooth_by(
        self, criterion: Callable[[WorkingLikelihood], smoothing.Criterion], rounds: int
    ) -> None:
        """Repeat `smooth` until it converges, building the criterion anew from each round's fit."""
        for _ in range(rounds if self.model.smooths else 0):
            working = self.working()
            if self.smooth(criterion(working), working) < DF_TOLERANCE:
                break

    def cross_validation(self, working: WorkingLikelihood) -> smoothing.Criterion:
        """The leave-one-out criterion for the working response of Fisher scoring at this fit."""
        weights = np.maximum(self.counts.trials * site_information(self.mean), 1e-12)
        response = self.jacobian @ self.coefficients + working.score / weights
        return smoothing.cross_validation(self.jacobian, weights, response)

    def bread(self, working: WorkingLikelihood | None = None) -> Array:
        """The bread of the sandwich estimator, (information + penalty)^-1.

        The information is that of ``working`` if given, and otherwise that of the last `refit`.
        """
        if working is None:
            return inverse(self.curvature)
        return inverse(self.jacobian.T @ working.weighted_jacobian + np.diag(self.penalty))

    def effective_df(self, working: WorkingLikelihood | None = None) -> Array:
        """Each coefficient's effective degrees of freedom, the diagonal of I - bread @ penalty."""
        return 1 - np.diag(self.bread(working)) * self.penalty

    def _objective(self, coefficients: Array, step: int = 1) -> Quadratic:
        """The unpenalised log-likelihood's expansion about these coefficients.

        The first-order likelihood uses only every ``step``-th count, for a quick pilot fit.
        """
        if self.likelihood:
            mean, jacobian = self.design(coefficients)
            return self.likelihood(mean, jacobian).quadratic(jacobian)

        def part(start: int, stop: int) -> Quadratic:
            rows = slice(start * step, stop * step, step)
            mean, jacobian = self.design.take(rows)(coefficients)
            positives, trials = self.counts.positives[rows], self.counts.trials[rows]
            value, score, curvature = site_terms(positives, trials, mean)
            return WorkingLikelihood(value.sum(), score, (curvature * jacobian.T).T).quadratic(
                jacobian
            )

        return Quadratic.total(over_chunks(part, self.n // step, smallest=16_384, most=256))

    def _initialise(self, regressors: Regressors) -> None:
        """Set the design, the starting penalties and starting coefficients.

        Each smoothing parameter starts where the penalty on a coefficient at the lower quartile of
        the term's roughness about equals the information about it. The coefficients start from a
        constant mean, or from a rough fit if there is a single index or the data is large.
        """
        model, self.design = self.model, self.model.design(regressors)
        moderate = [np.quantile(t.roughness[t.roughness > 0], 0.25) for t in model.smooths]
        self.smoothing_parameters = self._scale / np.array(moderate)
        # The pilot fit takes every `step`-th count. The `| 1` makes that odd, and at least one.
        penalty, step = self.penalty, self.n // _PILOT_SITES | 1
        if (free := int((penalty == 0).sum())) > min(self.n, self.counts.total - 1):
            raise InputError(f"The mean has {free} free terms, too many for {self.n} sites.")
        self.coefficients = np.r_[self._intercept, np.zeros(model.size - 1)]
        # Hold the direction still, since it is not identified while the link is flat.
        if model.index:
            held = penalty.copy()
            held[model.terms[-1].columns] = 1e12
            self.coefficients = self._rough_maximum(held).at
        elif step > 1 and model.size > 1:  # a sample brings a large fit within a few steps
            pilot = self._rough_maximum(penalty + 1.0, step).at
            self.coefficients = pilot if np.abs(pilot).max() < 5 else self.coefficients

    def _set_penalties(self) -> None:
        """Give each curve its `cubic_ridge`, apply the user's fixed penalties, and refit.

        The ridges come from the starting fit, so they do not depend on the user's penalties.
        """
        bread = self.bread()
        for k, term in enumerate(self.model.smooths):
            if not term.is_surface:
                cubic = slice(term.columns.start + 1, term.columns.start + 3)
                term.ridge[1:3] += smoothing.cubic_ridge(
                    self.coefficients[cubic], bread[cubic, cubic]
                )
            if term.name in self._fixed:
                self.smoothing_parameters[k] = self.counts.total * self._fixed[term.name]
        self.refit()

    def _rough_maximum(self, penalty: Array, step: int = 1) -> Maximum:
        """Maximise the penalised likelihood to a loose tolerance, leaving the fit as it is."""
        return maximise(partial(self._objective, step=step), penalty, self.coefficients, 1e-3)

    def _start_index(self, regressors: Regressors) -> None:
        """Find a first direction for the single index, so that its knots can be placed on the data.

        The likelihood can have several local maxima, so the best of three starts is taken. They are
        the least-squares direction, which finds a monotone link, and the two leading principal
        Hessian directions, which find a peaked one.
        """
        columns = np.column_stack(list(regressors.index.values()))
        centre, matrix = whitening(columns)
        columns, others = (columns - centre) @ matrix, self.model.design(regressors).fixed
        outcome = self.counts.positives / self.counts.trials
        linear = np.linalg.lstsq(np.c_[columns, others], outcome, rcond=None)[0]
        residual = outcome - np.c_[columns, others] @ linear
        curvatures, axes = np.linalg.eigh(columns.T @ (residual[:, None] * columns))
        peaks = []
        for start in (linear[: len(centre)] + 1e-12, *axes.T[np.argsort(-np.abs(curvatures))[:2]]):
            self.model.index = SingleIndex(regressors.index, start, knots=1)
            self._initialise(regressors)
            peak = self._rough_maximum(self.penalty)
            peaks.append((peak.local.value, self.model.index.direction(peak.at)[0]))
        direction = max(peaks, key=lambda peak: peak[0])[1]
        self.model.index = SingleIndex(regressors.index, direction, self.model.knots)

    def _check_separation(self, penalty: Array) -> None:
        """Raise an error that names any term which separates the positives from the negatives.

        Under separation some unpenalised coefficients run to infinity, and the information in their
        direction goes to zero. So separation is declared if some combination of the coefficients
        with zero ``penalty`` has less than `_NO_INFORMATION`, and some fitted mean is 5 or more
        from zero. The terms named are those that make up most of that combination.
        """
        # The last term of a single index is its direction, which cannot separate anything.
        terms = self.model.terms[: -1 if self.model.index else None]
        free = np.flatnonzero(penalty[: terms[-1].columns.stop] == 0)
        information, axes = np.linalg.eigh(self.curvature[np.ix_(free, free)])
        flat = axes[:, information < _NO_INFORMATION]
        if not flat.size or np.abs(self.mean).max() < 5:
            return
        runaway = np.zeros(len(penalty))
        runaway[free] = flat @ (flat.T @ self.coefficients[free])
        sizes = [np.linalg.norm(runaway[term.columns]) for term in terms[1:]]
        names = [term.name for term, size in zip(terms[1:], sizes) if size >= 0.2 * max(sizes)]
        listed = " and ".join("the single index" if n == INDEX else repr(n) for n in names)
        raise InputError(
            f"Separation: {listed} predicts the outcome perfectly at some or all sites, so the "
            "probit fit has no finite estimate. Drop or simplify that term, merge its rare "
            "categories, or leave out the sites that it decides."
        )
