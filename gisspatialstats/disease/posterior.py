"""The one posterior of a disease map, from which every estimate, limit and draw comes."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.memory import require
from gisspatialstats.core.notes import warn
from gisspatialstats.core.threads import one_blas_thread
from gisspatialstats.disease.design import Design
from gisspatialstats.disease.inputs.study import Study
from gisspatialstats.disease.latent.draws import draw
from gisspatialstats.disease.latent.fit import Fit, fit
from gisspatialstats.disease.latent.marginals import Marginals, ShiftedLognormal
from gisspatialstats.disease.latent.model import LatentModel
from gisspatialstats.disease.latent.terms import Term
from gisspatialstats.disease.quantities import Moments, quantities

NOT_CONVERGED = (
    "The fit did not settle, so its estimates and limits are rough. Look for counts or "
    "populations that are far out of line."
)
_DRAWS = (200, 1000)  # the fewest and the most that limits are taken from
_VALUES = 2_000_000  # draws times cells, which sets the number between those


class Interval(NamedTuple):
    """An estimate with its 95% credible limits."""

    estimate: Array
    lower: Array
    upper: Array

    def columns(self, name: str) -> dict[str, Array]:
        return {name: self.estimate, f"{name}_lower": self.lower, f"{name}_upper": self.upper}


@dataclass(frozen=True, eq=False)
class Posterior:
    """A fitted model with its data. ``moments`` holds the `quantities` at each value of the
    hyperparameters that the fit averages over.
    """

    study: Study
    design: Design
    fit: Fit
    moments: list[dict[str, Moments]]

    @cached_property
    def eta(self) -> Marginals:
        """Each cell's marginal distribution."""
        tilted = [component.tilted for component in self.fit.components]
        weights = [weight * each.weight for weight, each in zip(self.fit.weights, tilted)]
        moments = zip(*((each.mean, each.variance, each.skewness) for each in tilted))
        parts = ShiftedLognormal.with_moments(*map(np.concatenate, moments))
        return Marginals(np.concatenate(weights), parts)

    def has(self, name: str) -> bool:
        """Tell whether this model has the named one of the `quantities`."""
        return name in self.moments[0]

    def of(self, name: str) -> Marginals:
        """Return the distribution of one of the `quantities`."""
        means, variances = map(np.array, zip(*(each[name] for each in self.moments)))
        return Marginals.of_normals(self.fit.weights, means, variances)

    def interval(self, name: str) -> Interval:
        """Return the posterior mean and 95% limits of one of the `quantities`."""
        found = self.of(name)
        return Interval(found.expectation(np.positive), *found.limits())

    def rate(self, eta: Array) -> Array:
        """Convert eta to the unit of the table's rates."""
        rates = self.study.rates
        return np.minimum(float(rates.reference) * rates.likelihood.risk(eta), self.study.ceiling)

    @one_blas_thread()
    def draws(self, count: int, seed: int) -> Array:
        """Return (count, slices, areas) joint draws of the rates."""
        require(12 * count * self.study.exposure.size, f"{count:,} draws", "Ask for fewer.")
        drawn = draw(self.fit, count, np.random.SeedSequence(seed))
        for part in np.array_split(drawn, 1 + drawn.size // _VALUES):
            part[:] = self.rate(part)
        return drawn

    @cached_property
    def sample(self) -> Array:
        """The draws behind the limits of regions, ranks and disparities."""
        return self.draws(int(np.clip(_VALUES // self.study.exposure.size, *_DRAWS)), seed=1)


def fit_posterior(study: Study, design: Design, terms: list[Term]) -> Posterior:
    """Fit the terms to the study's data."""
    model = LatentModel(terms, design.graph, design.times)
    extract = partial(quantities, study, design)
    try:
        with np.errstate(over="ignore", under="ignore", invalid="ignore", divide="ignore"):
            found = fit(model, study.rates.likelihood, "Estimating the areas' risks", extract)
    except (np.linalg.LinAlgError, FloatingPointError):
        raise InputError(
            "The model cannot be fitted to these data: its calculation does not converge. Look for "
            "counts or populations that are far out of line, or for covariates that repeat others."
        ) from None
    if not found[0].converged:
        warn(NOT_CONVERGED)
    return Posterior(study, design, *found)


def verdicts(exceedance: Array) -> Array:
    """Turn probabilities of being above a threshold into "high" (over 0.975), "low" (under 0.025)
    or "unclear", which NaN is too.

    A call of high or low is then on the wrong side with a probability under 2.5%, so the expected
    share of false calls is under 2.5% too (Newton et al. 2004).
    """
    calls = np.select([exceedance > 0.975, exceedance < 0.025], ["high", "low"], "unclear")
    return calls.astype(object)
