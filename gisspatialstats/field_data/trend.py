"""A mean that varies with position and covariates, and the residuals that it leaves.

    z(s) = b0 + b1' x(s) + P(s) + e(s)

Here z is the value at the site s, x holds the covariates, P is a polynomial in the coordinates, and
e is a stationary field. The constant b0 and the other coefficients are those of least squares. The
degree of P, from 1 to 4, is chosen by an information criterion that lets e be correlated
(`residual_model`), lest correlation be taken for trend.
"""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import listed, warn
from gisspatialstats.field_data.neighbours import scattered
from gisspatialstats.field_data.residual_model import Losses, ResidualModel, orthonormal
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.table.columns import Covariates

_SURFACES = ("a plane", "a quadratic surface", "a cubic surface", "a quartic surface")
_CURVES = ("a straight line", "a quadratic curve", "a cubic curve", "a quartic curve")
_SITES_PER_TERM = 8  # at least, for a polynomial beyond the plane
_FITTED = 100_000  # sites at most, to which the coefficients are fitted
_LOOKED_AT = 5000  # sites that are enough to see a trend
_FEWEST_TO_SEE = 30


@dataclass(frozen=True, eq=False)
class Polynomial:
    """The terms of a polynomial in the coordinates, without its constant."""

    space: Space
    centre: Array  # subtracted from each coordinate,
    unit: Array  # which is then divided by this: its SD, or infinity if it does not vary
    terms: tuple[tuple[int, ...], ...]  # each lists the axes that it multiplies, by rising degree

    @classmethod
    def over(cls, coords: Array, space: Space, degree: int) -> "Polynomial":
        """The terms up to ``degree`` that these sites can tell apart; a transect has fewer."""
        flat = space.to_plane(coords)
        terms = [
            term
            for power in range(1, degree + 1)
            for term in combinations_with_replacement(range(flat.shape[1]), power)
        ]
        sd = flat.std(axis=0)
        whole = cls(space, flat.mean(axis=0), np.where(sd > 1e-9 * sd.max(), sd, np.inf), (*terms,))
        kept = orthonormal(np.column_stack([np.ones(len(flat)), whole(coords)]))[1][1:]
        return replace(whole, terms=tuple(term for term, own in zip(terms, kept) if own))

    @property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    @property
    def name(self) -> str:
        """The shape in words, such as "a plane"."""
        return (_CURVES if self.space.dim == 1 else _SURFACES)[self.degree - 1]

    def up_to(self, degree: int) -> "Polynomial":
        return replace(self, terms=tuple(term for term in self.terms if len(term) <= degree))

    def __call__(self, coords: Array) -> Array:
        """The (sites, terms) design matrix at any coordinates of the space."""
        axes = ((self.space.to_plane(coords) - self.centre) / self.unit).T.copy()
        columns = np.ones((len(self.terms), len(coords)))
        for column, term in zip(columns, self.terms):
            for axis in term:
                column *= axes[axis]
        return columns.T


@dataclass(frozen=True, eq=False)
class MeanModel:
    """The fitted mean b0 + b1' x(s) + P(s). Call it on coordinates."""

    polynomial: Polynomial  # with no terms unless it was asked for
    covariates: tuple[str, ...]
    coefficients: Array  # of the constant, the covariates and the polynomial's terms
    explained: float  # its share of the values' variance
    losses: Losses  # what the residuals lack of the covariance of e

    @classmethod
    def fit(
        cls, sites: Sites, detrend: bool, covariates: Covariates, count: int | None = None
    ) -> "MeanModel":
        """Fit the mean by least squares, with the polynomial P only if ``detrend``.

        P has the degree of least `ResidualModel.criterion`. A degree above 1 is tried only with
        `_SITES_PER_TERM` sites for each coefficient. ``count`` is the number of all the sites, if
        these are a sample.
        """
        rows = _spread_rows(len(sites), _FITTED)
        coords, values, known = sites.coords[rows], sites.values[rows], covariates.matrix[rows]
        sites.require(known.shape[1] + detrend * sites.space.dim + 5)
        base = np.column_stack([np.ones(len(values)), known])
        _require_distinct(base, covariates.names)
        highest = Polynomial.over(coords, sites.space, len(_SURFACES) if detrend else 0)
        choices = [highest.up_to(1)] + [
            each
            for each in map(highest.up_to, range(2, highest.degree + 1))
            if _SITES_PER_TERM * (base.shape[1] + len(each.terms)) <= len(values)
        ]
        design = np.hstack([base, choices[-1](coords)])
        sizes = [base.shape[1] + len(each.terms) for each in choices]
        residuals = _least_squares(design, values)[1]
        require_residuals(residuals, values, sites.name)
        model = ResidualModel.fit(coords, values, design, residuals)
        best = int(np.argmin([model.criterion(size) for size in sizes]))
        coefficients, residuals = _least_squares(design[:, : sizes[best]], values)
        explained = float(1 - residuals.var() / values.var())
        losses = model.losses(sizes[best], count or len(sites), sites.space)
        return cls(choices[best], covariates.names, coefficients, explained, losses)

    @property
    def name(self) -> str:
        """The terms in words, such as "the effect of 'elev' and a plane"."""
        parts = [f"the effect of {listed(map(repr, self.covariates), most=5)}"]
        parts = parts if self.covariates else []
        return " and ".join(parts + ([self.polynomial.name] if self.polynomial.terms else []))

    def __call__(self, coords: Array, covariates: Array | None = None) -> Array:
        """The mean at these coordinates, with their (sites, k) covariates if it has any."""
        constant, effects, of_terms = np.split(self.coefficients, [1, 1 + len(self.covariates)])
        starts = range(0, len(coords), _FITTED)
        surface = [self.polynomial(coords[k : k + _FITTED]) @ of_terms for k in starts]
        return (
            constant + np.concatenate(surface) + (0 if covariates is None else covariates @ effects)
        )

    def sentence(self) -> str:
        """A line for a summary."""
        return (
            f"This describes what remains after removing {self.name}, which explains "
            f"{self.explained:.0%} of the variance."
        )


def require_residuals(residuals: Array, values: Array, name: str) -> None:
    """Refuse residuals that are mere rounding errors."""
    if np.std(residuals) <= 1e-6 * np.std(values):
        raise InputError(
            f"{name!r} is nothing but a smooth trend, so no variation is left to analyse once it "
            "is removed. Leave detrend off and its own parts out of the covariates, or choose "
            "another column."
        )


def dominant_trend(coords: Array, values: Array, space: Space) -> str:
    """Describe a plane, or else a quadratic surface, that explains over half of the variance.

    The text is empty if neither does, or if there are under `_FEWEST_TO_SEE` sites.
    """
    rows = _spread_rows(len(values), _LOOKED_AT)
    coords, values = coords[rows], values[rows]
    if len(values) < _FEWEST_TO_SEE or not np.ptp(values):
        return ""
    quadratic = Polynomial.over(coords, space, 2)
    for polynomial in (quadratic.up_to(1), quadratic):
        design = np.column_stack([np.ones(len(values)), polynomial(coords)])
        if (share := 1 - _least_squares(design, values)[1].var() / values.var()) > 0.5:
            return f"{polynomial.name} explains {share:.0%} of their variance"
    return ""


def warn_of_dominant_trend(sites: Sites) -> None:
    if found := dominant_trend(sites.coords, sites.values, sites.space):
        warn(
            f"The values have a trend: {found}. A trend passes for correlation of a long range, "
            "and hides the nugget. Turn on detrend to describe what remains without it."
        )


def _spread_rows(count: int, most: int) -> Array:
    """Return all of ``count`` rows, or ``most`` of them spread evenly."""
    return np.arange(count) if count <= most else (scattered(most) * count).astype(np.intp)


def _least_squares(design: Array, values: Array) -> tuple[Array, Array]:
    """The coefficients and the residuals. The first column is the constant."""
    mean, sd = design[:, 1:].mean(axis=0), design[:, 1:].std(axis=0)
    slopes = (
        np.linalg.lstsq((design[:, 1:] - mean) / sd, values - values.mean(), rcond=1e-9)[0] / sd
    )
    coefficients = np.append(values.mean() - mean @ slopes, slopes)
    return coefficients, values - design @ coefficients


def _require_distinct(design: Array, names: tuple[str, ...]) -> None:
    for name, is_own in zip(names, orthonormal(design)[1][1:]):
        if not is_own:
            raise InputError(
                f"The covariate {name!r} is constant at the sites, or follows from the others, so "
                "its effect cannot be estimated. Leave it out."
            )
