"""The three estimators of Apanasovich (2004, Section III.B).

============ =========================== =====================================================
first-order  mean from single sites      smoothing from the Bartlett estimator; the correlation
                                         is fitted afterwards and never touches the mean
two-stage    mean from single sites      smoothing and correlation are updated in turn
pairwise     mean from pairs             mean, smoothing and correlation are updated in turn
============ =========================== =====================================================

A subclass says how the correlation is fitted: by the composite likelihood of pairs
(``composite.py``), or by the restricted likelihood of all the locations (``reml.py``).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from gisspatialstats.binary.mean import smoothing
from gisspatialstats.binary.mean.fit import MeanFit
from gisspatialstats.binary.mean.likelihood import WorkingLikelihood
from gisspatialstats.binary.pairing import TIE_MARGIN, NearPairs, SubjectSites
from gisspatialstats.binary.probit.correlation.latent import Limits, Matern
from gisspatialstats.binary.probit.correlation.sandwich import Sandwich, bartlett, bartlett_weights
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.progress import track

METHODS = ("two-stage", "first-order", "pairwise")

_NEAR_NEIGHBOURS = 24  # on a lattice, the paper's pairs less than three steps apart
_SMOOTHING_ROUNDS, _MAX_ROUNDS = 8, 60  # set by judgement


class ProbitOptions(NamedTuple):
    """The user's choices: ``rule`` is the option `smoothing`, and ``errors`` `standard_errors`.

    A length that is None is chosen from the fitted range.
    """

    method: str = "two-stage"
    rule: str = "maskl"
    errors: str = "guarded"
    level: float = 0.95
    bandwidth: float | None = None
    max_distance: float | None = None


class Subject:
    """One independent unit, such as a field: the fit of its mean, and the layout of its counts.

    Subjects share the parameters of the correlation.
    """

    def __init__(self, fit: MeanFit, coords: Array) -> None:
        counts, self.fit = fit.counts, fit
        shared = counts.locations < fit.n
        self.layout = SubjectSites(coords, counts.first[counts.location] if shared else None)
        # Given a Bartlett bandwidth, this returns the pairs within it, and remembers the last.
        self.pairs_within = lru_cache(1)(self.layout.neighbourhood)
        self._correlated_pairs: NearPairs | None = None

    def correlated_pairs(self, longest_range: float) -> NearPairs:
        """The pairs whose correlation matters to the variance of the mean's scores.

        They reach about 1.6 times the ``longest_range`` of the correlation, or across the whole
        subject if that is less. The last list is reused while the range changes little.
        """
        reach = min(1.4 * longest_range, self.layout.diameter)
        if (
            self._correlated_pairs is None
            or not reach <= self._correlated_pairs.reach <= 1.5 * reach
        ):
            self._correlated_pairs = self.layout.neighbourhood(1.15 * reach)
        return self._correlated_pairs


class Estimator(ABC):
    """Fits the subjects' means and their shared correlation.

    ``latent`` builds the correlation model, given a typical range to start from. ``parameters``
    holds the present estimate, on the scale of `Matern`. Three distances describe the sites:
    ``spacing`` to the nearest neighbour, ``near`` to about the 24th, and the map's ``diameter``.
    """

    reach: float  # the longest pair in the likelihood
    range_search: smoothing.PenaltySearch | None = None

    def __init__(
        self,
        subjects: Sequence[Subject],
        latent: Callable[[float], Matern],
        settings: ProbitOptions,
    ) -> None:
        self.subjects, self.settings = subjects, settings
        layouts = [subject.layout for subject in subjects]
        self.near = TIE_MARGIN * max(
            x.distance_to_neighbour(_NEAR_NEIGHBOURS, 0.25) for x in layouts
        )
        self.spacing = float(np.median([x.distance_to_neighbour(1) for x in layouts]))
        self.diameter = max(x.diameter for x in layouts)
        # Correlation across the whole map and a smooth of location would explain the same thing.
        self.has_surface = any(subject.fit.model.surface for subject in subjects)
        self.longest_range = max(self.diameter / (4 if self.has_surface else 1), 1.5 * self.near)
        self.latent = latent(self.near)
        self.parameters = np.zeros(len(self.latent.ridge))

    @property
    def range(self) -> float:
        """The practical range; of a mixture, the upper quartile of its ranges."""
        return float(np.quantile(self.latent.ranges(self.parameters), 0.75))

    def run(self) -> None:
        """Alternate between the means and the correlation until neither moves."""
        for subject in self.subjects:
            self._first_smoothing(subject)
        self._begin()
        for done in track(range(_MAX_ROUNDS), "Fitting the model", _SMOOTHING_ROUNDS):
            # On small data the penalties, pairs and offsets can cycle, so later rounds fix them.
            if self._round(choosing=done < _SMOOTHING_ROUNDS):
                return
        raise InputError(
            f"The mean and the correlation did not converge together in {_MAX_ROUNDS} rounds. "
            "The data cannot tell them apart: use a simpler mean, or set its penalty."
        )

    def correlogram(self, bins: int = 16) -> Array:
        """An empirical correlogram of the latent field, to plot beside the fitted curve.

        The pairs' own estimates are averaged in bins of distance, weighted by their information.
        Each row holds a bin's mean distance, its estimate, and a standard error as if pairs were
        independent.

        Pairs at distance zero are left out, and so are bins whose information is 10 or less.
        """
        sums = np.zeros((3, bins + 1))
        for distance, information, response in self._pair_estimates():
            # The bins are even in the square root of the distance, so short distances get more.
            which = np.rint(bins * np.sqrt(distance / self.longest_plotted)).astype(int)
            parts = (distance > 0) * np.array([information, information * distance, response])
            sums += [np.bincount(which, part, bins + 1) for part in parts]
        information, distance, response = sums[:, sums[0] > 10]
        return np.c_[distance / information, response / information, information**-0.5]

    @property
    def longest_plotted(self) -> float:
        """The longest distance in `correlogram`."""
        return self.reach

    def bandwidth(self, subject: Subject) -> float:
        """The distance at which the Bartlett weights reach zero, unless the user has set it.

        The paper gives weight to n^(1/5) lags, for n locations, so it is n^(1/5) + 1 lags, where a
        lag is a third of ``near``. It is twice the range if that is longer. The second is held to a
        third of the subject's diameter.
        """
        lags = (subject.fit.counts.locations**0.2 + 1) * self.near / 3
        wanted = max(lags, min(2 * self.range, subject.layout.diameter / 3))
        return self.settings.bandwidth or wanted

    def _bartlett_pairs(self, subject: Subject) -> NearPairs:
        """The pairs within the subject's Bartlett bandwidth."""
        return subject.pairs_within(self.bandwidth(subject))

    def _first_smoothing(self, subject: Subject) -> None:
        """Choose the smoothing parameters before the correlation has been fitted.

        The choice is final for cross-validation and for the first-order method. Otherwise it is a
        starting value, from MASKL for independent sites.
        """
        fit = subject.fit
        if self.settings.rule == "cv":
            fit.smooth_by(fit.cross_validation, 6)
        elif self.settings.method == "first-order":
            fit.smooth_by(partial(self._bartlett_maskl, subject), _SMOOTHING_ROUNDS)
        else:
            fit.smooth_by(
                lambda working: smoothing.maskl(fit.jacobian.T @ working.weighted_jacobian), 1
            )

    def _bartlett_maskl(self, subject: Subject, working: WorkingLikelihood) -> smoothing.Criterion:
        """The MASKL criterion, with the variance of the scores from the Bartlett estimator.

        Residuals make that estimator too small, so it is divided by 1 - m d / n, or by 1/4 if that
        is more. Here m is the mean total weight around a site, d the fit's effective degrees of
        freedom, and n the number of counts.
        """
        fit, pairs = subject.fit, self._bartlett_pairs(subject)
        weights = bartlett_weights(pairs.pairs, pairs.reach)
        total_weight = pairs.product(weights, 1.0, np.ones((fit.n, 1))).mean()
        kept = max(1 - total_weight * fit.effective_df().sum() / fit.n, 0.25)
        return smoothing.maskl(bartlett(working.score[:, None] * fit.jacobian, pairs) / kept)

    def _smooth(self, sandwich: Sandwich) -> float:
        """Choose the smoothing parameters by MASKL under the fitted correlation, if it applies.

        Returns the change in the effective degrees of freedom.
        """
        if self.settings.rule != "maskl" or self.settings.method == "first-order":
            return 0.0
        return sandwich.fit.smooth(smoothing.maskl(sandwich.variance), sandwich.working)

    def _covariances(self, subject: Subject, more: Array | float = 0.0) -> list[Array]:
        """Sandwich covariances B (V + c M) B + ``more`` of a mean's coefficients (Section III.E).

        B is the bread, (information + M)^-1. V is the variance of the scores, from the Bartlett
        estimator or from the fitted correlation, and "guarded" errors list both. The penalty M
        allows for smoothing bias, as in a Bayesian band, and c is the design effect,
        `Sandwich.inflation`. ``more`` is any (p, p) covariance that the coefficients inherit from
        the estimate of the correlation.
        """
        fit, sandwich = subject.fit, self._sandwich(subject)
        bread, scores = fit.bread(sandwich.working), sandwich.working.score[:, None] * fit.jacobian
        meats = {
            "bartlett": bartlett(scores, self._bartlett_pairs(subject)),
            "model": sandwich.variance,
        }
        bias = np.diag(fit.penalty * sandwich.inflation())
        chosen = meats if self.settings.errors == "guarded" else [self.settings.errors]
        return [bread @ (meats[name] + bias) @ bread + more for name in chosen]

    @abstractmethod
    def uncertainty(self) -> tuple[list[list[Array]], Limits]:
        """Each subject's `_covariances`, and a function for the correlation's confidence limits."""

    @abstractmethod
    def _begin(self) -> None:
        """Make a first, rough estimate of the correlation."""

    @abstractmethod
    def _round(self, choosing: bool) -> bool:
        """Update the means and then the correlation, and return whether both have converged.

        The smoothing parameters are chosen anew only while ``choosing`` is true.
        """

    @abstractmethod
    def _sandwich(self, subject: Subject) -> Sandwich:
        """The variance of the subject's scores, at its present mean and the present correlation."""

    @abstractmethod
    def _pair_estimates(self) -> Iterator[tuple[Array, Array, Array]]:
        """For each subject, three arrays over its pairs: the distance, I, and I r.

        Here r is an estimate of the pair's latent correlation from its own outcomes, and I is the
        information in that estimate.
        """
