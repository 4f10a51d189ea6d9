"""A spatial probit in plain words."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from gisspatialstats.binary.mean.model import INDEX, INTERCEPT
from gisspatialstats.binary.observations import sample_size
from gisspatialstats.binary.probit.prediction import FittedProbit
from gisspatialstats.core.arrays import Array
from gisspatialstats.geo.units import readable

_MOST_EFFECTS = 6
_SLIGHT = 0.2  # a latent correlation below this is called little or none
_FEW_SITES = 500  # with fewer, the correlation's own interval can be too narrow


def overview(model: FittedProbit, probability: Array, method: str) -> Iterator[str]:
    """Sentences on the data, and on the range of the fitted probability."""
    sites, counts = model.sites, [mean.counts for mean in model.means.values()]
    subjects = f" in {len(counts)} subjects" if len(counts) > 1 else ""
    trials, locations = sum(c.total for c in counts), sum(c.locations for c in counts)
    yield (
        f"Spatial probit ({method}) of {sites.name!r}: {sample_size(trials, locations)}"
        f"{subjects}, {sites.values.sum() / trials:.1%} positive."
    )
    low, high = f"{probability.min():.1%}", f"{probability.max():.1%}"
    extent = f"is {low} throughout" if low == high else f"runs from {low} to {high}"
    aside = ", before the local random effect" if model.threshold else ""
    yield f"The fitted probability {extent}{aside}."


def correlation(model: FittedProbit, parameters: pd.DataFrame, level: float) -> Iterator[str]:
    """Sentences on the site effect, the correlation of neighbours, and the range.

    ``parameters`` is the table of `FittedCorrelation.describe`, with intervals at this ``level``.
    The range is left out if the interval of the neighbours' correlation reaches zero.
    """
    space, within = model.sites.space, f"{100 * level:g}% interval"
    if "site share" in parameters.index:
        value, lower, upper = parameters.loc["site share"]
        if lower > 0:
            yield (
                f"Each site has an effect of its own, with {value:.2g} of the latent variance "
                f"({within} {lower:.2g} to {upper:.2g})."
            )
        else:
            most = max(upper, 0.001)
            yield f"There is no clear site effect: at most {most:.2g} of the latent variance."
    value, lower, upper = parameters.loc["neighbour correlation"]
    yield (
        f"Sites {space.describe(space.arc(model.correlation.spacing))} apart have a latent "
        f"correlation of {value:.2f} ({within} {lower:.2f} to {upper:.2f})."
    )
    if lower <= 0:
        yield (
            "Little or no spatial correlation is left after the mean."
            if upper < _SLIGHT
            else "The data cannot tell whether spatial correlation is left after the mean."
        )
        return
    reach, shortest, longest = map(space.describe, parameters.loc["range"])
    yield (
        f"The correlation fades by about {reach} ({shortest} to {longest}); the intervals allow "
        "for it."
    )
    if sum(mean.counts.total for mean in model.means.values()) < _FEW_SITES:
        yield (
            "With so few sites, chance can look like correlation. The binary correlation "
            "test tells them apart."
        )


def prevalence(columns: Mapping[str, Array], threshold: float) -> str:
    """Sentences on the range of the prevalence, and how often it is surely past the threshold."""
    local, chance = columns["prevalence"], columns["exceedance"]
    return (
        f"Given the outcomes nearby, prevalence runs from {local.min():.1%} to "
        f"{local.max():.1%}. With 95% probability it is above {100 * threshold:.3g}% in "
        f"{(chance >= 0.95).sum():,} of the {len(chance):,} rows, and below it in "
        f"{(chance <= 0.05).sum():,}."
    )


def effects(model: FittedProbit, coefficients: pd.DataFrame, smoothing: pd.DataFrame) -> list[str]:
    """A sentence for each of the first few linear terms and smooths."""
    lines, columns = [], next(iter(model.means.values())).columns
    for row in coefficients.reset_index().itertuples():
        if row.term != INTERCEPT and not row.term.startswith(f"{INDEX}: "):
            verdict = "raises" if row.lower > 0 else "lowers" if row.upper < 0 else None
            effect = f"{verdict} the probability" if verdict else "has no clear effect"
            low, high = readable(row.lower), readable(row.upper)
            per = " per unit" if row.term in columns else ""  # else one of its categories
            lines.append(
                f"{row.term!r}{_within(row)} {effect}: {readable(row.estimate)}{per} "
                f"on the probit scale ({low} to {high})."
            )
    lines += [
        f"The smooth of {row.term!r}{_within(row)} has {row.freedom:.1f} degrees of freedom."
        for row in smoothing.itertuples()
    ]
    if len(lines) > _MOST_EFFECTS:
        hidden = len(lines) - _MOST_EFFECTS + 1
        return [*lines[: _MOST_EFFECTS - 1], f"{hidden} more terms are in the tables."]
    return lines


def _within(row: Any) -> str:
    return f" in {row.subject}" if hasattr(row, "subject") else ""
