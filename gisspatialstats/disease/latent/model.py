"""A list of terms, laid out as the arrays that the algebra works on.

Each area has one *state* for each map of each `AreaEffect`, and a state is fed by *coefficients*:
one if it is constant, and an innovation in every period if it is AR(1). A coefficient is the sum of
a spatial part, which ties it to the neighbours, and of the area's own part.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.disease.latent.graph import Graph
from gisspatialstats.disease.latent.kalman import StateSpace
from gisspatialstats.disease.latent.priors import Hyperparameter, Values, value_of
from gisspatialstats.disease.latent.terms import AreaEffect, CommonEffect, Regression, Tail, Term


class Variances(NamedTuple):
    """The prior variances and autocorrelations that follow from the hyperparameters, apart from
    those of the common effects. The same layout holds derivatives with respect to them.
    """

    own: Array  # the variance of each coefficient's independent part, before `own_scale`
    spatial: Array  # the variance of its ICAR part
    log_decay: Array  # the log correlation of its state with the period before
    on_maps: Array  # of the regressions within area effects, (coefficients, columns)
    regressions: Array  # the variance of each coefficient in beta


class LatentModel:
    """The terms of a linear predictor. The first `AreaEffect` holds the intercept.

    Attributes
    ----------
    shape, count
        The shape (slices, areas) of the cells, and the number of coefficients in each area.
    loading
        (groups, periods, states): what each state is multiplied by in each slice's eta.
    coefficients, coefficient_at
        The positions of each area effect's coefficients; and, as (periods, states), the position of
        the one that is added to each state in each period, or -1.
    columns, map_columns
        The design of the regressions on cells, as (k, slices, areas); and for each area effect with
        a spatial part, that of its regressions on areas, as (k, areas).
    """

    def __init__(self, terms: Sequence[Term], graph: Graph, times: Array) -> None:
        self.graph, self.times = graph, times
        self.effects = [term for term in terms if isinstance(term, AreaEffect)]
        self.common = [term for term in terms if isinstance(term, CommonEffect)]
        self.regressions = [term for term in terms if isinstance(term, Regression)]
        self.tail = next((term for term in terms if isinstance(term, Tail)), None)
        settings = [each for term in terms for each in term.settings]
        self.hyperparameters = list(
            dict.fromkeys(each for each in settings if isinstance(each, Hyperparameter))
        )

        self.loading = np.concatenate([each.loading for each in self.effects], axis=2)
        self.shape = self.loading[:, :, 0].size, len(graph)
        self.cells = self.shape[0] * self.shape[1]
        self.columns = np.concatenate(
            [np.zeros((0, *self.shape)), *(term.columns for term in self.regressions)]
        )
        self.coefficient_at = np.full(self.loading.shape[1:], -1)  # by period and state
        self.coefficients: dict[AreaEffect, slice] = {}
        state = count = 0
        for effect in self.effects:
            periods, maps = 1 if effect.timescale is None else len(times), effect.loading.shape[2]
            numbers = count + np.arange(periods * maps).reshape(periods, maps)
            self.coefficient_at[:periods, state : state + maps] = numbers
            self.coefficients[effect] = slice(count, count + numbers.size)
            state, count = state + maps, count + numbers.size
        self.count, self.own_scale = count, np.empty((count, len(graph)))
        for effect, rows in self.coefficients.items():
            self.own_scale[rows] = effect.own_scale
        self.map_columns = {
            effect: np.concatenate(
                [np.zeros((0, len(graph))), *(term.columns for term in effect.regressions)]
            )
            for effect in self.effects
            if effect.share != 0
        }

    def values(self, x: Array) -> Values:
        """Convert ``x``, the hyperparameters' logarithms or logits, to their values."""
        return {each: each.value(at) for each, at in zip(self.hyperparameters, x)}

    def variances(self, values: Values) -> Variances:
        """Return the prior variances for these values of the hyperparameters.

        An effect's variance ``sd**2`` is split between its spatial and own parts by its ``share``.
        An AR(1) effect with the correlation rho between periods starts with that variance, and its
        innovations have ``1 - rho**2`` times as much, where ``rho = exp(-lag / timescale)``.
        """
        own, spatial, log_decay = np.zeros((3, self.count))
        on_maps = np.zeros((self.count, max(map(len, self.map_columns.values()))))
        for effect, rows in self.coefficients.items():
            variance = np.full(effect.loading.shape[2], value_of(effect.sd, values) ** 2)
            if effect.timescale is not None:
                decay = -np.diff(self.times) / value_of(effect.timescale, values)
                log_decay[rows] = np.repeat(np.append(0.0, decay), len(variance))
                variance = np.outer(np.append(1.0, -np.expm1(2 * decay)), variance).ravel()
            share, start = value_of(effect.share, values), 0
            own[rows], spatial[rows] = (1 - share) * variance, share * variance
            for term in effect.regressions:
                scale = variance[:, None] if term.relative else 1.0
                end = start + len(term.columns)
                on_maps[rows, start:end], start = scale * term.variances(values), end
        regressions = np.concatenate([[], *(term.variances(values) for term in self.regressions)])
        return Variances(own, spatial, log_decay, on_maps, regressions)

    def common_covariance(self, values: Values, having: Hyperparameter | None = None) -> Array:
        """Return the (slices, slices) prior covariance of the sum of the common effects; or, with
        ``having``, of only those that depend on that hyperparameter.
        """
        terms = (term for term in self.common if having is None or having in term.settings)
        zero = np.zeros((self.shape[0],) * 2)
        return sum((term.covariance(self.times, values) for term in terms), zero)

    def state_space(self, variances: Variances) -> StateSpace:
        """Return the linear map from an area's coefficients to its cells' eta."""
        decay = np.where(self.coefficient_at < 0, 0.0, variances.log_decay[self.coefficient_at])
        return StateSpace(self.loading, np.exp(decay), self.coefficient_at, self.count)
