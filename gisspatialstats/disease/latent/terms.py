"""The kinds of term that a linear predictor can have."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.disease.latent.priors import Setting, Values, value_of


class Tail(NamedTuple):
    """A heavy tail: with this ``probability``, a further normal effect with this ``sd``.

    For a cell's own tail, having one is a Markov chain over the periods, whose correlation from one
    to the next is the ``persistence``.
    """

    probability: Setting
    sd: Setting
    persistence: float = 0.0

    @property
    def settings(self) -> list[Setting]:
        return [self.probability, self.sd]


@dataclass(frozen=True, eq=False)
class Regression:
    """Columns whose coefficients are independent normals with this ``sd``.

    In a model's list of terms, ``columns`` is (k, slices, areas). In an `AreaEffect` it is (k,
    areas), and if ``relative`` is set the SD is a multiple of the effect's. With a ``spectrum`` of
    eigenvalues, the variance ``sd**2`` is shared among the columns in proportion to
    ``spectrum**power``, which makes a low-rank Gaussian process.
    """

    name: str
    columns: Array
    sd: Setting
    relative: bool = False
    spectrum: Array | None = None
    power: Setting = 1.0

    @property
    def settings(self) -> list[Setting]:
        return [self.sd, self.power]

    def variances(self, values: Values) -> Array:
        """Return the prior variance of each column's coefficient."""
        shares = np.ones(len(self.columns))
        if self.spectrum is not None:
            shares = self.spectrum ** value_of(self.power, values) + 1e-9
            shares /= shares.sum()
        return value_of(self.sd, values) ** 2 * shares


@dataclass(frozen=True, eq=False)
class AreaEffect:
    """Independent maps with the BYM2 prior (Riebler et al. 2016), each times its ``loading``::

        map = sd * (sqrt(share) * ICAR + sqrt(1 - share) * independent normals) + regressions

    ``loading`` is (groups, periods, maps). With a ``timescale`` each map changes over time, as a
    stationary AR(1) process with the correlation ``exp(-lag / timescale)`` and BYM2 innovations.
    ``own_scale`` multiplies the variance of each area's independent normal. ``area_tail`` is for
    one area of a map, and ``map_tail`` for a whole map: it widens both of its parts.
    """

    name: str
    loading: Array
    sd: Setting
    share: Setting
    timescale: Setting | None = None
    regressions: tuple[Regression, ...] = ()
    own_scale: Array | float = 1.0
    area_tail: Tail | None = None
    map_tail: Tail | None = None

    @property
    def settings(self) -> list[Setting | None]:
        inner = (each for term in self.regressions for each in term.settings)
        return [self.sd, self.share, self.timescale, *inner]


@dataclass(frozen=True, eq=False)
class CommonEffect:
    """A Gaussian process over the slices, which all areas share.

    Its covariance is ``sd**2`` times ``between_groups`` times ``kernel(times, *shape)``.
    """

    name: str
    between_groups: Array
    kernel: Callable[..., Array]
    sd: Setting
    shape: tuple[Setting, ...] = ()

    @property
    def settings(self) -> list[Setting]:
        return [self.sd, *self.shape]

    def covariance(self, times: Array, values: Values) -> Array:
        """Return the prior covariance between all pairs of a group and one of the ``times``."""
        sd, *shape = (value_of(each, values) for each in self.settings)
        return np.kron(sd**2 * self.between_groups, self.kernel(times, *shape))


# A `Tail` that stands by itself in the list of terms applies to each cell separately.
Term = AreaEffect | CommonEffect | Regression | Tail
