"""The radial kernels that choose a bandwidth, and the factor that carries it to the fit.

Bandwidths that are asymptotically best for two kernels stand in a fixed ratio (Liu and Kong,
eq. 5). Each is proportional to the kernel's *scale*, ``(mu(K^2) / mu_2(K)^2)^(1 / (D + 4))``.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array

KERNELS = ("radial", "product")
RING_WIDTH = 0.5  # c2 - c1, as the paper recommends
EPSILON = 0.1

_SURFACE = {1: 2.0, 2: 2 * np.pi, 3: 4 * np.pi}  # of the unit sphere in each dimension
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(64)


class SelectionKernel(NamedTuple):
    """A kernel of distance over bandwidth, up to a constant, that is zero off its support."""

    profile: Callable[[Array], Array]
    inner: float
    outer: float
    scale: float


def fitting_scale(kernel: str, dim: int) -> float:
    """Return the scale of the radial or the product Epanechnikov kernel."""
    if kernel == "product":
        return (0.6**dim / 0.2**2) ** (1 / (dim + 4))
    return epanechnikov(dim).scale


@cache
def annulus(inner: float, dim: int) -> SelectionKernel:
    """Return the kernel on ``inner < u < inner + 1/2`` with the least asymptotic error.

    Liu and Kong (eq. 6) minimise ``mu(K^2)^2 mu_2(K)^D`` over non-negative cubics. The
    stationary point over all functions is ``a - u^2``, which is such a cubic, and ``a`` solves
    ``a^2 m_0 - (2 + 4/D) a m_2 + (1 + 4/D) m_4 = 0`` in the moments ``m`` of the ring. Where no
    root keeps the kernel non-negative, it falls to zero at the outer edge.
    """
    outer = inner + RING_WIDTH
    m0, m2, m4 = ((outer ** (k + dim) - inner ** (k + dim)) / (k + dim) for k in (0, 2, 4))
    half = (1 + 2 / dim) * m2
    root = (half + np.sqrt(max(half**2 - (1 + 4 / dim) * m0 * m4, 0.0))) / m0
    top = max(root, outer**2)
    return _shape(lambda u: top - u**2, inner, outer, dim)


@cache
def epanechnikov(dim: int) -> SelectionKernel:
    """Return the radial kernel ``1 - u^2``."""
    return _shape(lambda u: 1 - u**2, 0.0, 1.0, dim)


@cache
def epsilon(dim: int) -> SelectionKernel:
    """Return the Epanechnikov kernel with a notch at zero (De Brabanter et al. 2011)."""
    slope = (1 - EPSILON**2) / EPSILON
    return _shape(lambda u: np.minimum(slope * u, 1 - u**2), 0.0, 1.0, dim)


@cache
def exponential(dim: int) -> SelectionKernel:
    """Return the bimodal kernel ``u^2 exp(-u^2)`` (De Brabanter et al. 2018), cut off at 4."""
    return _shape(lambda u: u**2 * np.exp(-(u**2)), 0.0, 4.0, dim)


def _shape(
    profile: Callable[[Array], Array], inner: float, outer: float, dim: int
) -> SelectionKernel:
    """Complete a kernel with its scale, whose moments come from Gauss-Legendre quadrature."""
    u = inner + (outer - inner) * (_NODES + 1) / 2
    volume = _SURFACE[dim] * u ** (dim - 1) * _NODE_WEIGHTS * (outer - inner) / 2
    density = profile(u) / (profile(u) @ volume)
    roughness, spread = density**2 @ volume, (density * u**2) @ volume / dim
    return SelectionKernel(profile, inner, outer, float((roughness / spread**2) ** (1 / (dim + 4))))
