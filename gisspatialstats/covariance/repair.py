"""Turning an estimated curve into a valid covariance.

The curve is tapered to zero, and its spectrum is made non-negative in one of three ways:

- ``"truncate"`` keeps the frequencies below the first at which the spectrum is not positive
  (Hall, Fisher and Hoffmann 1994, eq. 3.5);
- ``"clip"`` sets the negative lobes to zero (Li et al. 2007, Section 4.3);
- ``"nearest"`` finds the non-negative spectrum whose covariance is closest to the curve.

Both papers use the cosine transform, which gives validity on a line only. Here the transform
is that of the dimension.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls
from scipy.special import j1

from gisspatialstats.core.arrays import Array
from gisspatialstats.covariance.spectrum import Spectrum

REPAIRS = ("nearest", "clip", "truncate")
MOST_FREQUENCIES = 400  # like the support and the samples below, set by judgement


def taper_weight(distances: Array, start: float, end: float) -> Array:
    """Return Li's weight w2: one up to ``start``, falling in a line to zero at ``end``."""
    if end <= start:
        return (distances <= end).astype(np.float64)
    return np.clip((end - distances) / (end - start), 0.0, 1.0)


def repair_curve(
    curve: Callable[[Array], Array],
    dim: int,
    taper: tuple[float, float],
    resolution: float,
    repair: str = "nearest",
) -> Spectrum:
    """Return a valid covariance near ``curve``, a function of lags that is NaN in gaps.

    It is valid in ``dim`` dimensions. ``taper`` is the lags between which the curve is scaled down
    to zero, and ``resolution`` is the finest detail that it can show, such as its bandwidth.
    ``repair`` is one of the module's three ways. In two or three dimensions, "clip" and "truncate"
    also drop the high frequencies that would raise the variance above the tapered curve's peak.
    """
    end = taper[1]
    support = (3 if repair == "nearest" else 6) * end
    count = int(np.clip(5 * support / resolution, 24, MOST_FREQUENCIES))
    blank = Spectrum.blank(dim, support, count)
    # Several samples to each bandwidth, so that noise is averaged rather than aliased.
    samples = int(np.clip(4 * end / resolution, 256, 4096))
    lags = (np.arange(samples) + 0.5) * (end / samples)
    target = _bridged(lags, curve(lags)) * taper_weight(lags, *taper)
    if repair == "nearest":
        return _nearest(blank, lags, target, resolution)
    weights = _transform(blank, lags, target)
    if repair == "truncate":
        # Centring can leave the lowest frequencies negative; those are skipped, not a cut-off.
        started = np.cumsum(weights > 0) > 0
        weights[np.cumsum(started & (weights <= 0)) > 0] = 0.0
    if dim > 1:
        # These transforms magnify noise at high frequencies, and every lobe kept adds variance.
        kept = np.minimum(np.cumsum(np.maximum(weights, 0.0)), max(target.max(), 0.0))
        weights = np.diff(kept, prepend=0.0)
    return blank.with_weights(weights)


def nonnegative_fit(design: Array, target: Array) -> Array:
    """Solve least squares for non-negative weights, however alike the columns are."""
    size = float(np.abs(target).max())
    if size == 0:
        return np.zeros(design.shape[1])
    # A tiny ridge penalty makes the answer unique, and the square system keeps the solver quick.
    gram = design.T @ design
    gram[np.diag_indices_from(gram)] += 1e-9 * np.trace(gram) / len(gram)
    lower = np.linalg.cholesky(gram)
    right = np.linalg.solve(lower, design.T @ target / size)
    return size * nnls(lower.T, right, maxiter=50 * len(gram))[0]


def _bridged(lags: Array, values: Array) -> Array:
    """Fill the NaN among ``values`` by linear interpolation over the ``lags``."""
    known = np.isfinite(values)
    return np.interp(lags, lags[known], values[known]) if known.any() else np.zeros(len(lags))


def _transform(blank: Spectrum, lags: Array, target: Array) -> Array:
    """Return the weights on ``blank``'s frequencies whose covariance is ``target`` at ``lags``.

    The waves are orthogonal, so each weight is an integral: the cosine, Hankel or spherical
    transform of the target over the envelope. Some weights may be negative.
    """
    roots = blank.frequencies * blank.support
    squared_norm = (1.0, j1(roots) ** 2, roots**-2.0)[blank.dim - 1] * blank.support**blank.dim / 2
    integrand = target / blank.envelope(lags) * lags ** (blank.dim - 1)
    return integrand @ blank.waves(lags) * (lags[1] - lags[0]) / squared_norm


def _nearest(blank: Spectrum, lags: Array, target: Array, resolution: float) -> Spectrum:
    """Return the non-negative spectrum whose covariance is nearest to ``target`` at ``lags``.

    The target is zero beyond its last lag. Squared errors are weighted by about 1 / lag^2.
    Otherwise the taper's own lack of validity would be paid for at the origin, which sets the
    nugget.
    """
    step, count = lags[1] - lags[0], 2 * len(blank.frequencies)
    tail, tail_step = np.linspace(lags[-1] + step, blank.support, count, retstep=True)
    at = np.concatenate([lags, tail])
    widths = np.concatenate([np.full(len(lags), step), np.full(count, tail_step)])
    weight = np.sqrt(widths) / (at + max(resolution, lags[-1] / 20))
    design, goal = blank.basis(at) * weight[:, None], np.pad(target, (0, count)) * weight
    return blank.with_weights(nonnegative_fit(design, goal))
