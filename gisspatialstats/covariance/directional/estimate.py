"""The stages of a directional estimate: fit a valid spectrum, then map it beside the products."""

from typing import cast

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import note
from gisspatialstats.core.types import Length
from gisspatialstats.covariance.directional.fit import MixtureData, fit_mixture, typical_spacing
from gisspatialstats.covariance.directional.lag_map import (
    LagMap,
    affordable_sites,
    raster_map,
    site_map,
)
from gisspatialstats.covariance.directional.result import DirectionalCovarianceResult
from gisspatialstats.covariance.estimator.curve import CurveEstimator
from gisspatialstats.covariance.estimator.observations import LocatedVariable
from gisspatialstats.covariance.estimator.pair_sums import RasterValues, SiteValues
from gisspatialstats.covariance.mixture import SpectralMixture
from gisspatialstats.field_data.residual_model import orthonormal
from gisspatialstats.field_data.trend import Polynomial
from gisspatialstats.geo.space import Space
from gisspatialstats.pairs.kernels import POWERS
from gisspatialstats.pairs.tree import padded

STEPS, MOST_STEPS = 20, 250  # of the map on either side of zero: by default, and at most
PAIRS_PER_LAG = 100  # that the default bandwidth aims for
MOST_CELLS = 50_000  # A larger raster is fitted from `_windows`.


def estimate_directional(
    variable: LocatedVariable,
    estimator: CurveEstimator,
    bandwidth: Length,
    max_distance: Length | None,
    valid: bool,
) -> DirectionalCovarianceResult:
    """Estimate the covariance of the lag vector: a kernel map and, if ``valid``, a spectrum.

    ``bandwidth`` is both the kernel's radius and the step of the map's grid of lags, and
    ``max_distance`` is the longest lag mapped. Either is chosen from the data if it is not given.
    The variance and covariance that were lost in removing a fitted mean are added back.
    """
    located, space = variable.located, variable.space
    width = space.length_or_auto(bandwidth, "bandwidth")
    longest = space.length_or_auto(max_distance, "max_distance")
    points, plane, values = _sample(variable)
    spacing, mixture, evidence = typical_spacing(plane), None, None
    losses = variable.preparation.losses
    lost = losses.variance if losses else 0.0
    if valid:
        columns = np.column_stack([values, _design(variable, plane)])
        sample = MixtureData(points, plane, columns, space.sphere, located.variance + lost)
        mixture, evidence = fit_mixture(sample, None, True)
        between_visits = max(variable.variance - located.variance, 0.0)
        mixture = SpectralMixture(mixture.components, mixture.nugget + between_visits)
    if longest is None:
        shown = max(1.5 * mixture.range, 8 * spacing) if mixture else located.extent / 3
        longest = min(shown, located.extent / 2)
    longest = min(longest, located.diameter)
    # A disc of radius h holds n^2 pi h^2 / area pairs, and a square's area is half its extent^2.
    filled = np.sqrt(PAIRS_PER_LAG / 2 / np.pi) * located.extent / located.n
    step = width or min(max(longest / STEPS, filled, spacing), longest / 2)
    steps = int(longest / step + 1e-6)
    if not 1 <= steps <= MOST_STEPS:
        raise InputError(
            f"bandwidth ({space.describe(step)}) must be from 1/{MOST_STEPS} of max_distance "
            f"({space.describe(longest)}) to all of it. Check its unit, or use 'auto'."
        )
    if isinstance(located, RasterValues):
        sums = raster_map(located, step, steps, POWERS[estimator.kernel])
    else:
        rows = affordable_sites(plane, values, longest)
        if len(rows) < len(plane):
            note(f"The kernel estimate uses the pairs among {len(rows):,} of the sites.")
        sums = site_map(plane[rows], values[rows], step, steps, POWERS[estimator.kernel])
    if not sums.pairs.any():
        raise InputError(
            f"No two sites are within max_distance ({space.describe(longest)}) of each other. "
            "Use a longer one."
        )
    raw = sums.covariance(located.variance, estimator.adjusted)
    variance = variable.variance + lost
    if losses:
        raw += losses.covariance(np.hypot(sums.axis, sums.axis[:, None]))
    sill = mixture.sill if mixture else _nearest_origin(sums, raw, variance)
    nugget = mixture.nugget if mixture else variance - sill
    return DirectionalCovarianceResult(
        n=variable.rows,
        table=_table(sums, raw, mixture, sill + nugget),
        name=variable.name,
        sill=sill,
        nugget=nugget,
        direction_probability=evidence,
        bandwidth=step,
        max_distance=longest,
        method="adjusted" if estimator.adjusted else "published",
        kernel=estimator.kernel,
        repair="nearest" if valid else None,
        _mixture=mixture,
        _space=space,
        _preparation=variable.preparation,
        _detected=_stands_out(sums, located.variance, mixture),
    )


def _sample(variable: LocatedVariable) -> tuple[Array, Array, Array]:
    """Return the sites to fit: (n, 3) coordinates, (n, 2) ones on a plane, and centred values.

    A large raster gives only a sample of its cells. Sites that do not span a plane are refused.
    """
    located, space = variable.located, variable.space
    if space.dim != 2:
        raise InputError(
            f"anisotropic needs sites on a map, but they have {space.dim} coordinate(s). Leave it "
            "out, or give two coordinates."
        )
    if isinstance(located, RasterValues):
        cells = _windows(located.array)
        points = plane = cells @ located.steps
        values = located.array[tuple(cells.T)] - located.mean
    else:
        points, values = cast(SiteValues, located).coords, located.sample
        space.warn_unless_flat(plane := space.to_plane(points))
    if not spans_plane(plane):
        raise InputError(
            "The sites are collinear, so they show one direction only. Leave out anisotropic."
        )
    return padded(points), plane, values


def _design(variable: LocatedVariable, plane: Array) -> Array:
    """Return an orthonormal design of the mean that was removed, for the restricted likelihood."""
    mean = variable.preparation.mean
    terms = [np.ones(len(plane))]
    if variable.covariates is not None:
        terms.append(variable.covariates - variable.covariates.mean(axis=0))
    if mean and mean.polynomial.degree:
        terms.append(Polynomial.over(plane, Space(), mean.polynomial.degree)(plane))
    return orthonormal(np.column_stack(terms))[0]


def spans_plane(plane: Array) -> bool:
    """Tell whether (n, 2) sites are not all on one line."""
    across, along = np.linalg.eigvalsh(np.cov(plane.T))
    return bool(across > 1e-9 * along)


def _windows(array: Array) -> Array:
    """Return the (row, column) of every valid cell or, past `MOST_CELLS`, of a sample of them.

    The sample covers all scales. For each spacing of 1, 2, 4, ... cells, it holds 32 lattices of
    7 x 7 cells with that spacing, each centred on a random valid cell.
    """
    valid = ~np.isnan(array)
    by_row = valid.sum(axis=1)
    if by_row.sum() <= MOST_CELLS:
        return np.argwhere(valid)
    rng, window, cells = np.random.default_rng(0), np.argwhere(np.ones((7, 7))) - 3, []
    for step in 2 ** np.arange(int(np.log2(max(array.shape) / 4))):
        for row in rng.choice(len(array), 32, p=by_row / by_row.sum()):
            cells.append(step * window + [row, rng.choice(np.flatnonzero(valid[row]))])
    found = np.unique(np.concatenate(cells), axis=0)
    found = found[((found >= 0) & (found < array.shape)).all(axis=1)]
    return found[valid[tuple(found.T)]]


def _nearest_origin(sums: LagMap, raw: Array, variance: float) -> float:
    """Return the mean of the map ``raw`` at its shortest lags with pairs, within [0, variance]."""
    distance = np.where(np.isnan(raw), np.inf, np.hypot(sums.axis, sums.axis[:, None]))
    return float(np.clip(raw[distance == distance.min()].mean(), 0, variance))


def _stands_out(sums: LagMap, variance: float, mixture: SpectralMixture | None) -> bool:
    """Tell whether the data show the fitted covariance, beyond what independent values would.

    The statistic is the sum over lags of the pairs' products times the fitted covariance. It must
    exceed three times its SD under independence.
    """
    if mixture is None:
        return False
    east, north = np.meshgrid(sums.axis, sums.axis)
    fitted = mixture.along(np.hypot(east, north), np.degrees(np.arctan2(east, north)))
    # Each pair is in the sums twice, with weights that add up to about pi / 2.
    noise = variance * np.sqrt(np.pi * np.sum(sums.weights * fitted**2))
    return bool(np.sum(sums.products * fitted) > 3 * noise)


def _table(
    sums: LagMap, raw: Array, mixture: SpectralMixture | None, variance: float
) -> pd.DataFrame:
    """List the lags of the map that lie within its inscribed circle, with both estimates.

    ``raw`` is the kernel estimate at each lag of ``sums``. The column ``covariance`` is the
    ``mixture``'s, or ``raw`` again if there is none, and ``correlation`` divides it by
    ``variance``.
    """
    east, north = np.meshgrid(sums.axis, sums.axis)
    distance, azimuth = np.hypot(east, north), np.degrees(np.arctan2(east, north)) % 360
    covariance = mixture.along(distance, azimuth) if mixture else raw
    columns = {"east": east, "north": north, "distance": distance, "azimuth": azimuth}
    columns |= {"covariance": covariance, "correlation": covariance / variance}
    columns |= {"raw": raw, "pairs": np.rint(sums.pairs).astype(np.int64)}
    is_whole = distance <= sums.axis[-1] * (1 + 1e-9)
    return pd.DataFrame({name: column[is_whole] for name, column in columns.items()})
