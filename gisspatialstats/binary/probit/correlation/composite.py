"""The correlation, estimated from the composite likelihood of pairs (Apanasovich 2004, eq. 3.7)."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gisspatialstats.binary.mean import smoothing
from gisspatialstats.binary.mean.fit import DF_TOLERANCE
from gisspatialstats.binary.mean.model import interval, standard_errors
from gisspatialstats.binary.newton import Quadratic, inverse, maximise
from gisspatialstats.binary.probit.correlation.estimator import Estimator, Subject
from gisspatialstats.binary.probit.correlation.latent import (
    Limits,
    Quantity,
    nugget_penalty,
    site_share,
)
from gisspatialstats.binary.probit.correlation.pairwise import PairLikelihood
from gisspatialstats.binary.probit.correlation.sandwich import (
    ORDERS,
    CorrelationPower,
    Sandwich,
    bartlett,
    bartlett_weights,
)
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError

_TOLERANCE = 0.002  # change in any pair's correlation over one round; set by judgement


def wald_limits(parameters: Array, covariance: Array, level: float, quantity: Quantity) -> Array:
    """Confidence limits for a function of the parameters, by the delta method."""
    value, gradient = quantity(parameters)
    return interval(value, standard_errors(gradient.T, [covariance]), level)


class CompositeEstimator(Estimator):
    """Fits the correlation by maximising the weighted sum of the pairs' log-likelihoods.

    Unless the user limits their length, the pairs reach about as far as the fitted correlation
    does. The parameters' covariance is a sandwich, with the Bartlett estimator as its meat.
    """

    def uncertainty(self) -> tuple[list[list[Array]], Limits]:
        """Each subject's covariances of its coefficients, and Wald limits for the correlation.

        The correlation's parameters have the covariance B (V + M) B. Here V is the variance of
        their scores, M is their penalty, and B = (information + M)^-1. The second result is a
        function that gives the limits of any `Quantity`.
        """
        variance, information, sensitivities = self._correlation_variance()
        bread = inverse(information + np.diag(self.penalty))
        # The penalty is added to the meat, as a prior's precision would be. Otherwise a parameter
        # that only the penalty determines would appear to be known exactly.
        covariance = bread @ (variance + np.diag(self.penalty)) @ bread
        # Only the pairwise estimate of the mean depends on the correlation, and inherits its error.
        inherited = [
            (self.settings.method == "pairwise") * s.T @ covariance @ s for s in sensitivities
        ]
        limits = partial(wald_limits, self.parameters, covariance, self.settings.level)
        return list(map(self._covariances, self.subjects, inherited)), limits

    def _begin(self) -> None:
        self._penalise_ranges(10)
        self._build_pairs(self.settings.max_distance or self.near)
        self._fit_correlation(1e-2)

    def _round(self, choosing: bool) -> bool:
        """Update the means and then the correlation, and return whether both have converged.

        The pairwise method first refits each mean at the present correlation. While ``choosing`` is
        true, the pairs' reach, the smoothing parameters and the pairs' offsets are chosen anew.
        """
        widened = choosing and self._widen()
        before, moved = self._pair_correlations(), 0.0
        for subject, paired, correlation in zip(self.subjects, self.paired, before):
            if self.settings.method == "pairwise":
                subject.fit.likelihood = partial(paired.of_mean, correlation)
                subject.fit.refit()
            if choosing:
                sandwich = self._sandwich(subject)
                moved = max(moved, self._smooth(sandwich))
                paired.offsets = sandwich.correlation_offsets(paired.pairs)
        if choosing and self.latent.smooths:
            self._smooth_range()
        self._fit_correlation(1e-3)
        change = np.abs(np.concatenate(self._pair_correlations()) - np.concatenate(before)).max()
        return bool(not widened and moved < DF_TOLERANCE and change < _TOLERANCE)

    def _sandwich(self, subject: Subject) -> Sandwich:
        """The variance of the subject's scores, with the correlation at its point estimate."""
        latent, at, coords = self.latent, self.parameters, subject.layout.coords
        around = subject.correlated_pairs(latent.ranges(at).max())
        between, share = latent.between(at, coords, around.pairs)[0], latent.share(at, coords)
        powers = (
            CorrelationPower(between**k, share**k, (share + site_share(at)) ** k) for k in ORDERS
        )
        return Sandwich(subject.fit, around, powers)

    def _pair_estimates(self) -> Iterator[tuple[Array, Array, Array]]:
        return (paired.estimates(self.latent, self.parameters) for paired in self.paired)

    def _build_pairs(self, reach: float) -> None:
        """Build each subject's likelihood from its pairs within the distance ``reach``."""
        self.reach = reach
        self.paired = [PairLikelihood(s.fit, s.layout, self.near, reach) for s in self.subjects]
        weights = np.concatenate([paired.weights for paired in self.paired])
        if not len(weights):
            raise InputError("No two sites are within max_distance of each other. Raise it.")
        # Weights are divided by their mean, so that the average pair has weight one beside the
        # ridge.
        self._mean_weight = float(weights.mean())

    def _widen(self) -> bool:
        """Lengthen the pairs if the correlation reaches well beyond them; return whether it did.

        The reach is doubled while it stays below both 1.2 times the range and half the diameter. A
        user's ``max_distance`` is never changed.
        """
        reach = self.reach
        while 2 * reach < min(1.2 * self.range, self.diameter / 2):
            reach *= 2
        if self.settings.max_distance or reach == self.reach:
            return False
        self._build_pairs(reach)
        return True

    def _pair_correlations(self) -> list[Array]:
        return [paired.correlation(self.latent, self.parameters)[0] for paired in self.paired]

    def _likelihood(self, at: Array) -> Quadratic:
        """The composite log-likelihood about the parameters ``at``, with `nugget_penalty`."""
        parts = [
            paired.of_correlation(self.latent, at, self._mean_weight) for paired in self.paired
        ]
        return Quadratic.total([*parts, nugget_penalty(at)])

    def _fit_correlation(self, tolerance: float) -> None:
        """Maximise the penalised composite likelihood at the present means."""
        ceiling = np.full(len(self.parameters), np.inf)
        # Only the log range is bounded.
        ceiling[1] = np.log(self.longest_range / self.latent.typical_range)
        best = maximise(self._likelihood, self.penalty, self.parameters, tolerance, ceiling=ceiling)
        if not best.converged:
            simpler = "fewer centres, the Matern correlation or " if self.latent.smooths else ""
            raise InputError(
                f"The fit of the correlation did not converge. Try {simpler}another max_distance."
            )
        self.parameters = best.at
        self._information = best.local.curvature - np.diag(self.penalty)

    def _correlation_variance(self) -> tuple[Array, Array, list[Array]]:
        """The variance of the correlation's k scores, allowing for the means being estimated.

        Let B be the bread of a subject's mean, (information + penalty)^-1, and X the (k, p)
        information between the correlation's parameters and the mean's coefficients. Each site's
        score for the correlation is reduced by X B times its score for the mean, and the Bartlett
        estimator is applied to what is left.

        Returns that (k, k) variance, the matching information, and each subject's X B, for pair
        weights that are not divided by their mean. In the pairwise method, that X B is minus the
        derivative of the coefficients in the correlation's parameters.
        """
        variance, information, sensitivities = (
            np.zeros_like(self._information),
            self._information,
            [],
        )
        for subject, paired in zip(self.subjects, self.paired):
            working = subject.fit.working()
            by_pair, scores, cross = paired.scores(self.latent, self.parameters, self._mean_weight)
            sensitivity = cross @ subject.fit.bread(working)
            scores -= working.score[:, None] * (subject.fit.jacobian @ sensitivity.T)
            variance += bartlett(scores, self._bartlett_pairs(subject))
            # Each pair's score was split equally between its two sites, so the Bartlett sum gave
            # its square only the weight (1 + w) / 2, for Bartlett weight w. Add the rest (eq. B.7).
            lost = (1 - bartlett_weights(paired.pairs, self.bandwidth(subject))) / 2
            variance += (by_pair * lost) @ by_pair.T
            sensitivities.append(self._mean_weight * sensitivity)
            if self.settings.method == "pairwise":
                information = information - sensitivities[-1] @ cross.T
        return variance, information, sensitivities

    def _smooth_range(self) -> None:
        """Choose the penalty on the mixture's ranges by MASKL (eq. B.12)."""
        (term,), at = self.latent.smooths, self.parameters
        local = self._likelihood(at).penalised(at, self.latent.ridge)
        criterion, scale = smoothing.maskl(self._correlation_variance()[0]), local.curvature[1, 1]
        self.range_search = smoothing.search(term, np.zeros(len(at)), at, local, scale, criterion)
        self._penalise_ranges(self.range_search.chosen)

    def _penalise_ranges(self, kappa: float) -> None:
        """Set the penalty, given the smoothing parameter of a mixture's ranges."""
        self.penalty = self.latent.ridge.copy()
        for term in self.latent.smooths:
            self.penalty[term.columns] += kappa * term.roughness
