"""Normal probabilities in one and two dimensions, for use inside numba kernels.

Throughout, X and Y are standard normal with correlation r. By Plackett's identity, the derivative
of P(X < h, Y < k) in r is the bivariate density at (h, k). That density is integrated over the
correlation, from 0 or, if r is near 1, from 1 (Drezner and Wesolowsky 1990; Genz 2004).

The absolute error is about 1e-15, so a tiny probability would have no correct digit. Those below
`SMALL` are computed by `log_small_orthant`, which has a small relative error.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.threads import over_chunks

SMALL = 1e-7  # below this, a probability is worked out in logarithms
_LOG_ROOT_TAU = 0.5 * math.log(math.tau)
_CERTAIN = 40.0  # a normal tail beyond this many standard deviations underflows to zero

# Gauss-Legendre rules on (0, 1), of 6, 12 and 20 points: entries 0:6, 6:18 and 18:38.
_RULES = [np.polynomial.legendre.leggauss(points) for points in (6, 12, 20)]
_NODES = np.concatenate([(nodes + 1) / 2 for nodes, _ in _RULES])
_WEIGHTS = np.concatenate([weights / 2 for _, weights in _RULES])


def bivariate_cdf(first: ArrayLike, second: ArrayLike, correlation: ArrayLike) -> Array:
    """P(X < first, Y < second) for standard normal X and Y; the arguments broadcast."""
    arrays = np.broadcast_arrays(first, second, correlation)
    h, k, r = (np.array(array, dtype=np.float64).ravel() for array in arrays)
    out = np.empty(len(h))
    over_chunks(
        lambda a, b: _fill_bivariate(h[a:b], k[a:b], r[a:b], out[a:b]), len(h), smallest=4096
    )
    return out.reshape(arrays[0].shape)


@kernel
def cdf(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


@kernel
def log_density(x: float) -> float:
    return -0.5 * x * x - _LOG_ROOT_TAU


@kernel
def log_cdf(x: float) -> float:
    """The log of the standard normal CDF; below -35, from the asymptotic series of the tail."""
    if x > -35.0:
        return math.log(cdf(x))
    v = 1.0 / (x * x)
    series = v * (-1.0 + v * (3.0 + v * (-15.0 + v * (105.0 - 945.0 * v))))
    return log_density(x) - math.log(-x) + math.log1p(series)


@kernel
def orthant(h: float, k: float, r: float, below_h: float, below_k: float) -> float:
    """P(X < h, Y < k) at correlation r, given ``below_h`` = P(X < h) and ``below_k`` = P(Y < k).

    Unless |r| > 0.925, it is the probability under independence plus the integral of the bivariate
    density at (h, k) over the correlations from 0 to r, by Gauss-Legendre quadrature.
    """
    if r > 0.925:
        return min(below_h, below_k) - _gap_to_perfect_correlation(h, k, r)
    if r < -0.925:
        return max(below_h - cdf(-k), 0.0) + _gap_to_perfect_correlation(h, -k, -r)
    start, stop = (0, 6) if abs(r) < 0.3 else (6, 18) if abs(r) < 0.75 else (18, 38)
    # With r = 2v / (1 + v^2) the integrand needs neither sines nor roots.
    end, total = r / (1.0 + math.sqrt(1.0 - r * r)), 0.0
    for node in range(start, stop):
        v = end * _NODES[node]
        plus, minus = 1.0 + v * v, 1.0 - v * v
        power = plus * (2.0 * v * h * k - 0.5 * plus * (h * h + k * k)) / (minus * minus)
        total += _WEIGHTS[node] * math.exp(power) / plus
    return below_h * below_k + total * end / math.pi


@kernel
def log_small_orthant(h: float, k: float, r: float) -> float:
    """log P(X < h, Y < k) at a correlation with |r| < 1, however small the probability.

    With h the smaller limit, the probability is the integral over x < h of

        density(x) cdf((k - r x) / sqrt(1 - r^2)).

    The integrand is log-concave. It is summed by Gauss-Legendre quadrature on intervals that run
    down from h, each as wide as the scale on which the integrand changes there, until it has fallen
    to exp(-36) of its peak.
    """
    x, k = min(h, k), max(h, k)
    conditional_sd = math.sqrt((1.0 - r) * (1.0 + r))
    rate = r / conditional_sd
    peak, total = -np.inf, 0.0
    for _ in range(200):
        z = (k - r * x) / conditional_sd
        log_inner = log_cdf(z)
        height = log_density(x) + log_inner
        if height < peak - 36.0:
            break
        if height > peak:
            total *= math.exp(peak - height)
            peak = height
        slope = x + rate * math.exp(log_density(z) - log_inner)
        width = 6.0 / (abs(slope) + 3.0)
        if z < 8.0 or rate < 0.0:  # the inner probability is changing, or is about to
            width = min(width, max(2.0, z - 7.0) / abs(rate))
        for node in range(6, 18):
            at = x - width * _NODES[node]
            value = log_density(at) + log_cdf((k - r * at) / conditional_sd)
            total += width * _WEIGHTS[node] * math.exp(value - peak)
        x -= width
    return peak + math.log(total)


@kernel
def _gap_to_perfect_correlation(h: float, k: float, r: float) -> float:
    """P(X < h, Y < k) at correlation one, less the same at a correlation r that is near one.

    This is the integral of the bivariate density at (h, k) over the correlations from r to one.
    """
    if r >= 1.0:
        return 0.0
    # For a correlation t, let x = sqrt(1 - t^2). In x the integrand is exp(-(h - k)^2 / (2 x^2))
    # times a smooth function, whose first three Taylor terms integrate exactly; quadrature takes
    # the remainder.
    end, gap, product = math.sqrt((1.0 - r) * (1.0 + r)), abs(h - k), h * k
    if product < -200.0:
        return 0.0
    second = (4.0 - product) / 8.0
    fourth = second * (12.0 - product) / 16.0
    edge = math.exp(-0.5 * ((gap / end) ** 2 + product))
    moment0 = end * edge - gap * math.exp(_LOG_ROOT_TAU - 0.5 * product) * cdf(-gap / end)
    moment2 = (end**3 * edge - gap * gap * moment0) / 3.0
    moment4 = (end**5 * edge - gap * gap * moment2) / 5.0
    total = moment0 + second * moment2 + fourth * moment4
    for node in range(18, 38):
        square = (end * _NODES[node]) ** 2
        root, power = math.sqrt(1.0 - square), -0.5 * gap * gap / square
        exact = math.exp(power - product / (1.0 + root)) / root
        series = math.exp(power - 0.5 * product) * (1.0 + square * (second + square * fourth))
        total += end * _WEIGHTS[node] * (exact - series)
    return total / math.tau


@kernel
def _fill_bivariate(first: Array, second: Array, correlation: Array, out: Array) -> None:
    """Fill ``out`` with `bivariate_cdf`, or NaN for a missing limit or an invalid correlation."""
    for i in range(len(out)):
        h, k, r = first[i], second[i], correlation[i]
        if math.isnan(h) or math.isnan(k) or not abs(r) <= 1.0:
            out[i] = np.nan
        elif max(abs(h), abs(k)) > _CERTAIN:
            out[i] = cdf(min(h, k))
        else:
            out[i] = orthant(h, k, r, cdf(h), cdf(k))
            if out[i] < SMALL and abs(r) < 1.0:
                out[i] = math.exp(log_small_orthant(h, k, r))
