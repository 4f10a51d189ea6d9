"""From a study to the columns and loadings that the model's terms are built from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.types import Columns
from gisspatialstats.disease.inputs.study import Study
from gisspatialstats.disease.latent.graph import Graph
from gisspatialstats.geo.table.columns import find_column, is_name

_FARTHEST = 2.5  # SDs of log density: one empty or crowded area must not set the slope
_LANDMARKS = 100  # of the smooth field; they resolve about a seventh of the map's width
_HARMONICS = np.arange(1, 17)


class Covariate(NamedTuple):
    """A covariate's ``values`` in each cell. If it is ``smooth``, its effect is a curve."""

    name: str
    values: Array
    smooth: bool

    @property
    def scale(self) -> float:
        return float(self.values.std())

    def standardised(self, values: Array) -> Array:
        """Subtract the covariate's mean from some values and divide by its SD. The result has a new
        first axis of length 1, as one column of a design.
        """
        return ((values - self.values.mean()) / self.scale)[None]

    def spline_basis(self, values: Array) -> Array:
        """Return the columns ``cos(pi k u) / k**2`` for k from 1 to 16, where u is the values'
        position in the covariate's range, from 0 to 1.

        With independent normal coefficients, and beside a straight line, they have the prior of a
        cubic smoothing spline.
        """
        place = (values - self.values.min()) / np.ptp(self.values)
        return np.array([np.cos(np.pi * k * place) / k**2 for k in _HARMONICS])


@dataclass(frozen=True, eq=False)
class Design:
    """The dimensions of a study, and what is known of its areas.

    Attributes
    ----------
    group_shares
        Each group's share of the cases; one share of 1 if there are no groups.
    times, observed
        The middle of each period, and how many of the periods are not forecasts.
    is_within_year
        Whether the periods are shorter than a year.
    density
        The standardised log density of each area's population and its square, as (2, areas), if
        it is known and varies.
    size
        Each area's exposure, over the areas' geometric mean.
    regions
        A column of 0s and 1s for each region, as (regions, areas).
    level_sd, interaction_sd
        Rough SDs of the log risk, of the periods' levels and of the rows about their area's and
        period's levels. They are only where the search for hyperparameters starts.
    """

    graph: Graph
    coords: Array
    group_shares: Array
    times: Array
    observed: int
    is_within_year: bool
    density: Array | None
    size: Array
    regions: Array | None
    covariates: list[Covariate]
    level_sd: float = 0.0
    interaction_sd: float = 0.0

    @property
    def groups(self) -> int:
        return len(self.group_shares)

    @property
    def span(self) -> float:
        """The time from the first period to the last with data."""
        return float(self.times[self.observed - 1] - self.times[0])

    @property
    def step(self) -> float:
        """The usual time from one period to the next."""
        return float(np.median(np.diff(self.times)))

    @property
    def has_season(self) -> bool:
        """Whether to fit a season. It takes two years to tell one from a change."""
        return self.is_within_year and self.span + 1.5 * self.step >= 2

    def group_contrasts(self) -> Array:
        """Return (groups, groups - 1) loadings for the groups' departures from their mean.

        Give each group an independent map, and subtract the mean of those maps, weighted by the
        groups' cases. Multiplying groups - 1 independent maps by these loadings gives the same
        distribution. The columns are orthogonal under the weights, so the maps are also nearly
        independent in the posterior, of each other and of the shared map.
        """
        root = np.sqrt(self.group_shares)[:, None]
        vectors, sizes, _ = np.linalg.svd(root * (np.eye(self.groups) - self.group_shares))
        return (vectors * sizes / root)[:, :-1]

    def smooth_basis(self) -> tuple[Array, Array]:
        """Return the eigenfunctions of a Gaussian kernel over the areas, as (k, areas), and their
        eigenvalues over the largest.

        They are approximated from landmarks (Nyström's method), each of which is the area farthest
        from those before. The kernel's width is twice the greatest distance from an area to a
        landmark. Raising the eigenvalues to a power above 1 gives a wider kernel.
        """
        coords = self.coords
        landmarks, distance = [], np.linalg.norm(coords - coords.mean(axis=0), axis=1)
        for count in range(min(_LANDMARKS, len(coords) // 2 + 1)):
            landmarks.append(coords[np.argmax(distance.round(9) if count else distance)])
            to_new = np.linalg.norm(coords - landmarks[-1], axis=1)
            distance = np.minimum(distance, to_new) if count else to_new
        width = 2 * max(distance.max(), 1e-3 * np.linalg.norm(coords.std(axis=0)), 1e-300)
        values, vectors = np.linalg.eigh(np.exp(-((cdist(landmarks, landmarks) / width) ** 2)))
        kept = values > 1e-6 * values.max()
        features = np.exp(-((cdist(coords, landmarks) / width) ** 2)) @ vectors[:, kept]
        features /= np.sqrt(values[kept])
        functions, sizes, _ = np.linalg.svd(features, full_matrices=False)
        return functions.T * np.sqrt(len(coords)), (sizes / sizes[0]) ** 2


def with_smooth(
    covariates: Columns | None, smooth: str | Sequence[str] | None
) -> tuple[Columns | None, list[str]]:
    """Add the ``smooth`` covariates to the others. Return them all, and the smooth ones' names."""
    names = [] if smooth is None else [smooth] if isinstance(smooth, str) else list(smooth)
    if not all(isinstance(name, str) for name in names):
        raise InputError("smooth takes the names of columns, or of covariates.")
    if not names:
        return covariates, names
    if isinstance(covariates, Mapping | pd.DataFrame):
        return {name: name for name in names} | dict(covariates.items()), names
    linear = [] if covariates is None else [covariates] if is_name(covariates) else list(covariates)
    if not all(isinstance(name, str) for name in linear):
        raise InputError("With smooth, give the covariates by name, or as a mapping from names.")
    return list(dict.fromkeys([*linear, *names])), names


def design_of(study: Study, graph: Graph, smooth: list[str], is_textbook: bool) -> Design:
    """Gather the design. ``smooth`` names the covariates whose effects are curves.

    If there are covariates but no regions, and the areas lie in three or more states, the states
    become the regions. That is not done for the textbook model (``is_textbook``).
    """
    layout, periods, values = study.layout, study.layout.periods, study.covariate_values()
    known = pd.DataFrame(columns=list(study.covariates.levels))
    smooth = [str(find_column(known, name)) for name in smooth]
    for name in smooth:
        if study.covariates.levels[name] is not None:
            raise InputError(f"{name!r} is a category, so its effect cannot be a smooth curve.")
    covariates = zip(study.covariates.names, values)
    codes = study.regions.codes if study.regions else None
    states = () if study.states is None else study.states
    if codes is None and len(values) and len(set(states)) > 2 and not is_textbook:
        # States differ in their laws and records, which a covariate must not get the credit for.
        codes = np.unique(states, return_inverse=True)[1]
    is_short = periods and periods.in_years and np.median(np.diff(periods.times)) < 0.75
    return Design(
        graph=graph,
        coords=layout.areas.coords,
        group_shares=_group_shares(study),
        times=study.times,
        observed=layout.period_count - (periods.forecast if periods else 0),
        is_within_year=bool(is_short),
        density=_density(study.log_density(), values.mean(axis=1)),
        size=_size(study.exposure.sum(axis=0)),
        regions=None if codes is None else 1.0 * (np.unique(codes[codes >= 0])[:, None] == codes),
        covariates=[Covariate(name, values, name in smooth) for name, values in covariates],
        **_starting_sds(study),
    )


def _density(logs: Array | None, covariates: Array) -> Array | None:
    """Return the z-scores of the areas' log densities ``logs``, and the z-scores of those scores'
    squares, as (2, areas). Return None if the density is unknown or nearly constant.

    Each is clipped at 2.5 SDs, and then has its least-squares fit on the (k, areas) ``covariates``
    subtracted. Without that, the user's rate ratios would be adjusted for density unasked.
    """
    if logs is None or logs.std() < 0.01:
        return None
    line = _clipped_z_scores(logs)
    columns = np.array([line, _clipped_z_scores(line**2)])
    if len(covariates) == 0:
        return columns
    centred = covariates - covariates.mean(axis=1, keepdims=True)
    centred /= np.maximum(np.abs(covariates).max(axis=1, keepdims=True), 1e-300)
    values, vectors = np.linalg.svd(centred, full_matrices=False)[1:]
    spanned = vectors[values > 1e-9]
    return columns - columns @ spanned.T @ spanned


def _clipped_z_scores(values: Array) -> Array:
    return np.clip((values - values.mean()) / max(values.std(), 1e-9), -_FARTHEST, _FARTHEST)


def _group_shares(study: Study) -> Array:
    """Return each group's share of the cases, with one case added so that none is zero."""
    rates = study.rates
    cases = np.nan_to_num(rates.filled(np.zeros(study.layout.shape))) * rates.exposure
    totals = cases.reshape(study.layout.group_count, -1).sum(axis=1) + 1
    return totals / totals.sum()


def _size(exposure: Array) -> Array:
    """Return each area's exposure over the geometric mean; 1 where the exposure is unknown."""
    logs = np.log(exposure[exposure > 0])
    return np.where(exposure > 0, exposure / np.exp(logs.mean()), 1.0)


def _starting_sds(study: Study) -> dict[str, float]:
    """Estimate two SDs of the log risk by the method of moments, to start the search from. There
    are none without periods.

    ``level_sd`` is that of the slices' levels, after fitting a level for each area in each group.
    ``interaction_sd`` is that of the cells, after fitting one for each slice too. Where the log
    risk has a further variance v, a score s whose information is w has the variance
    ``w + w**2 (exp(v) - 1)``. So ``exp(v) - 1`` is estimated by
    ``sum(s**2 - w) / (sum(w**2) + 1)``.
    """
    layout, likelihood = study.layout, study.rates.likelihood
    if layout.periods is None:
        return {}
    eta = np.zeros((layout.group_count, layout.period_count, layout.shape[1]))

    def derivatives() -> Array:
        return np.reshape(likelihood(eta.reshape(layout.shape)), (2, *eta.shape))

    def sd_left(axis: int, summed: int | tuple[()]) -> float:
        """Add to eta the fitted levels that are constant along its ``axis``. Then estimate the SD
        that is left, from the `derivatives` added up over their axis ``summed``.
        """
        for _ in range(4):
            score, information = derivatives().sum(axis + 1, keepdims=True)
            eta[:] += np.clip(score / (information + 0.1), -1.5, 1.5)
        score, information = derivatives().sum(summed)
        excess = np.sum(score**2 - information) / (np.sum(information**2) + 1)
        return float(np.sqrt(np.log1p(max(excess, 0.0))))

    return {"level_sd": sd_left(axis=1, summed=3), "interaction_sd": sd_left(axis=2, summed=())}
