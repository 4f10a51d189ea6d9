"""Parametric covariance models, with a nugget and geometric anisotropy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from gisspatialstats.core.checks import real_number
from gisspatialstats.core.errors import InputError
from gisspatialstats.geo.units import parse_length

MODELS = ("exponential", "spherical", "gaussian", "matern", "inverse quadratic")
CORRELATION_AT_RANGE = 0.05
MAX_SMOOTHNESS = 20.0  # Beyond this a Matern is a Gaussian, and its Bessel function overflows.


@dataclass(frozen=True, init=False)
class CovarianceModel:
    """A stationary covariance: ``sill * correlation(distance / scale)``, plus a nugget at zero.

    With u = distance / scale, the correlations are

    ================= ==============================================================
    exponential       exp(-u)
    spherical         1 - 1.5 u + 0.5 u^3 up to u = 1, and zero beyond
    gaussian          exp(-u^2)
    matern            2^(1 - v) u^v K_v(u) / Gamma(v), where v is the smoothness
    inverse quadratic 1 / (1 + u^2)
    ================= ==============================================================

    All are valid in up to three dimensions, and so on the sphere as functions of the chord.
    Anisotropy is geometric (Guan 2003, Chapter V): contours of correlation are ellipses.

    Parameters
    ----------
    name : str
        One of the names above.
    sill : float
        Partial sill: the variance of the spatially correlated part, without the nugget.
    range : float or str, optional
        Practical range along the major axis: where the correlation falls to 0.05, or to zero
        for the spherical model. In ground metres if the data has a CRS; text such as
        ``"50 km"`` becomes metres.
    scale : float or str, optional
        The distance in the formulas, which gstat calls the range. Give this or `range`.
    nugget : float
        Variance of the part that is independent from site to site.
    azimuth : float
        Direction of the major axis, in degrees clockwise from north.
    ratio : float
        Range along the major axis over the range across it; at least 1.
    smoothness : float, optional
        For the Matern model only, where it defaults to 1.5. At 0.5 the model is exponential.
    vertical_ratio : float
        Range along the major axis over the range along a third coordinate, such as depth.

    References
    ----------
    Guan, Y. (2003). Nonparametric methods of assessing spatial isotropy. PhD dissertation,
    Texas A&M University.

    Examples
    --------
    >>> model = CovarianceModel("spherical", sill=2.0, range=100.0, nugget=0.5)
    >>> model.variogram([0, 50, 100]).tolist()
    [0.0, 1.875, 2.5]
    """

    name: str
    sill: float
    range: float
    nugget: float
    azimuth: float
    ratio: float
    smoothness: float | None
    vertical_ratio: float

    def __init__(
        self,
        name: str,
        sill: float = 1.0,
        range: float | str | None = None,
        *,
        scale: float | str | None = None,
        nugget: float = 0.0,
        azimuth: float = 0.0,
        ratio: float = 1.0,
        smoothness: float | None = None,
        vertical_ratio: float = 1.0,
    ) -> None:
        name = model_name(name)
        smoothness = _smoothness(name, smoothness)
        if (range is None) == (scale is None):
            raise InputError("A covariance model needs either a range or a scale, and not both.")
        if scale is not None:
            range = parse_length(scale, "scale", "m") * _range_over_scale(name, smoothness)
        fields = {
            "name": name,
            "sill": real_number(sill, "sill", 0),
            "range": parse_length(range, "range", "m"),
            "nugget": real_number(nugget, "nugget", 0),
            "azimuth": real_number(azimuth, "azimuth") % 180,
            "ratio": real_number(ratio, "ratio (major range over minor range)", 1),
            "smoothness": smoothness,
            "vertical_ratio": real_number(vertical_ratio, "vertical_ratio", 0, strict=True),
        }
        for field, value in fields.items():
            object.__setattr__(self, field, value)

    @property
    def scale(self) -> float:
        """The distance that divides lags in the model's formula, along the major axis."""
        return self.range / _range_over_scale(self.name, self.smoothness)

    @property
    def variance(self) -> float:
        """Variance of one observation: the partial sill plus the nugget."""
        return self.sill + self.nugget

    def __call__(
        self, distances: ArrayLike, direction: ArrayLike | None = None
    ) -> NDArray[np.float64]:
        """Covariance at these distances. At zero it includes the nugget.

        Parameters
        ----------
        distances : array_like
            Lengths of the lags.
        direction : array_like, optional
            Their directions in degrees clockwise from north; by default the major axis.
        """
        lengths = np.abs(np.asarray(distances, dtype=float))
        if direction is not None:
            angle = np.radians(np.asarray(direction, dtype=float) - self.azimuth)
            lengths = lengths * np.hypot(np.cos(angle), self.ratio * np.sin(angle))
        return self._structure(lengths) + self.nugget * (lengths == 0)

    def correlation(
        self, distances: ArrayLike, direction: ArrayLike | None = None
    ) -> NDArray[np.float64]:
        """Correlation between observations; the arguments are those of calling the model."""
        if not self.variance:
            raise InputError("The sill and the nugget are both zero, so there is no correlation.")
        return self(distances, direction) / self.variance

    def variogram(
        self, distances: ArrayLike, direction: ArrayLike | None = None
    ) -> NDArray[np.float64]:
        """Semivariance; the arguments are those of calling the model."""
        return self.variance - self(distances, direction)

    def to_dict(self) -> dict[str, Any]:
        """The parameters, with the scale, as plain numbers and text."""
        facts = {**vars(self), "scale": self.scale}
        if self.vertical_ratio == 1:
            del facts["vertical_ratio"]
        return facts

    @property
    def _label(self) -> str:
        return f"{self.name.capitalize().replace('Matern', 'Matérn')} model"

    def _structure(self, distances: ArrayLike) -> NDArray[np.float64]:
        """Covariance without the nugget, at distances between `_isotropic` coordinates."""
        scaled = np.asarray(distances, dtype=float) * (1 / self.scale)
        return self.sill * unit_correlation(self.name, scaled, self.smoothness)

    def _isotropic(self, coords: ArrayLike) -> NDArray[np.float64]:
        """Sites or lags ``(..., D)``, mapped so that the model is isotropic."""
        mapped = np.array(coords, dtype=float)
        if self.ratio > 1:
            if mapped.shape[-1] < 2:
                raise InputError("Sites on a line cannot have an anisotropic model: use ratio=1.")
            mapped[..., :2] = mapped[..., :2] @ stretch(self.azimuth, self.ratio).T
        if mapped.shape[-1] == 3:
            mapped[..., 2] *= self.vertical_ratio
        return mapped


@dataclass(frozen=True, init=False)
class NestedModel(CovarianceModel):
    """A sum of ``structures``, from short to long, which share one nugget and one anisotropy.

    Its ``sill`` and ``range`` are the sum's, and the structures are rescaled to agree with them.
    """

    structures: tuple[CovarianceModel, ...]

    def __init__(self, *, structures: Sequence[CovarianceModel], **parameters: Any) -> None:
        sill, reach = sum(each.sill for each in structures), _range_of_sum(structures)
        first: dict[str, Any] = {"name": structures[0].name, "smoothness": structures[0].smoothness}
        first |= {"sill": sill, "range": reach}
        super().__init__(**first | parameters)
        rescaled = tuple(
            replace(each, sill=each.sill * self.sill / sill, range=each.range * self.range / reach)
            for each in structures
        )
        object.__setattr__(self, "structures", rescaled)

    def to_dict(self) -> dict[str, Any]:
        names = ("name", "sill", "range", "scale", "smoothness")
        parts = [{name: getattr(each, name) for name in names} for each in self.structures]
        return super().to_dict() | {"structures": parts}

    def _structure(self, distances: ArrayLike) -> NDArray[np.float64]:
        return np.sum([each._structure(distances) for each in self.structures], axis=0)


def _range_of_sum(structures: Sequence[CovarianceModel]) -> float:
    """Return the distance at which a sum of structures falls to 5% of its sill."""
    from scipy.optimize import brentq

    def excess(distance: float) -> float:
        return sum(
            float(s._structure(distance)) - CORRELATION_AT_RANGE * s.sill for s in structures
        )

    longest = max(each.range for each in structures)
    return float(brentq(excess, 0.0, 2 * longest, xtol=1e-14 * longest))


def model_name(name: object) -> str:
    """The entry of `MODELS` that a user means, whatever the case, accent or separator."""
    plain = str(name).lower().replace("é", "e").replace("_", " ").replace("-", " ")
    if plain not in MODELS:
        raise InputError(f"Unknown covariance model {name!r}. Choose from {', '.join(MODELS)}.")
    return plain


def stretch(azimuth: float, ratio: float) -> NDArray[np.float64]:
    """The matrix from (east, north) to (along the major axis, `ratio` times across it)."""
    sin, cos = math.sin(math.radians(azimuth)), math.cos(math.radians(azimuth))
    return np.array([[sin, cos], [ratio * cos, -ratio * sin]])


def unit_correlation(
    name: str, scaled: NDArray[np.float64], smoothness: float | None = None
) -> NDArray[np.float64]:
    """A model's correlation at distances in units of its scale."""
    if name == "exponential":
        return np.exp(-scaled)
    if name == "spherical":
        rest = 1 - np.clip(scaled, 0.0, 1.0)
        return rest * rest * (1.5 - 0.5 * rest)
    if name == "gaussian":
        return np.exp(-(scaled**2))
    if name == "inverse quadratic":
        return 1 / (1 + scaled**2)
    return _matern(scaled, cast(float, smoothness))


def _matern(scaled: NDArray[np.float64], smoothness: float) -> NDArray[np.float64]:
    """Return the Matern correlation 2^(1 - v) u^v K_v(u) / Gamma(v).

    u is the ``scaled`` distance, v the ``smoothness``, and K_v the modified Bessel function of the
    second kind.
    """
    # Half-integer orders have closed forms, far quicker than the Bessel function.
    if smoothness == 0.5:
        return np.exp(-scaled)
    if smoothness == 1.5:
        return (1 + scaled) * np.exp(-scaled)
    if smoothness == 2.5:
        return (1 + scaled + scaled**2 / 3) * np.exp(-scaled)
    near = np.minimum(scaled, 700.0)
    with np.errstate(invalid="ignore", over="ignore"):
        product = 2 * (near / 2) ** smoothness * special.kv(smoothness, near)
    # The product is 0 * infinity at the origin, where its limit is one.
    return np.where(np.isfinite(product) | np.isnan(near), product / math.gamma(smoothness), 1.0)


@lru_cache(maxsize=256)
def _range_over_scale(name: str, smoothness: float | None) -> float:
    """Return the practical range of a model whose scale is 1."""
    if name == "spherical":
        return 1.0
    from scipy.optimize import brentq

    def excess(scaled: float) -> float:
        return float(unit_correlation(name, np.array(scaled), smoothness)) - CORRELATION_AT_RANGE

    return float(brentq(excess, 0.0, 100.0, xtol=1e-15))


def _smoothness(name: str, smoothness: float | None) -> float | None:
    if name != "matern":
        if smoothness is not None:
            raise InputError(f"Only the matern model has a smoothness; the {name} model has none.")
        return None
    smoothness = 1.5 if smoothness is None else real_number(smoothness, "smoothness", 0.05)
    if smoothness > MAX_SMOOTHNESS:
        raise InputError(f"A smoothness above {MAX_SMOOTHNESS:g} is the gaussian model: use that.")
    return smoothness
