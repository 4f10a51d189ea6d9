"""Cholesky factors by LAPACK, in place and on several threads at once.

SciPy's Python wrappers hold the interpreter's lock, so its entry points for Cython are called
instead. They read a matrix by columns, and so see a lower triangle as an upper one.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from gisspatialstats.core.arrays import Array
from gisspatialstats.covariance.local_systems import REDUNDANT


def inverse_factor(covariances: Array, noise: Array) -> Array:
    """Return L^-1, where L L' is the matrix ``covariances`` plus ``noise`` on its diagonal.

    If that matrix is nearly singular, its diagonal is raised by the least jitter that mends it. The
    entries above the result's diagonal mean nothing.
    """
    diagonal, size, failed = covariances.diagonal() + noise, len(noise), np.zeros(1, np.intc)
    for jitter in (0, 1e-8, 1e-6, 1e-4, 1e-2):
        factor = np.array(covariances, np.float64, order="C")
        np.fill_diagonal(factor, diagonal * (1 + jitter))
        _call("lapack.dpotrf", b"U", size, factor, size, failed)
        if not failed[0] and (factor.diagonal() ** 2 > REDUNDANT * diagonal).all():
            break
    _call("lapack.dtrtri", b"U", b"N", size, factor, size, failed)
    return factor


def multiplied(lower: Array, columns: Array) -> Array:
    """A lower triangle times ``columns``, which may be overwritten."""
    out = np.ascontiguousarray(columns, np.float64)
    size, count = out.shape
    _call("blas.dtrmm", b"R", b"U", b"N", b"N", count, size, np.ones(1), lower, size, out, count)
    return out


def _call(name: str, *arguments: Any) -> None:
    _routine(name)(*map(_address, arguments))


def _address(value: Any) -> Any:
    """Fortran takes every argument by its address."""
    if isinstance(value, np.ndarray):
        return ctypes.c_void_p(value.ctypes.data)
    return ctypes.byref(ctypes.c_int(value)) if isinstance(value, int) else value


@cache
def _routine(name: str) -> Any:
    address = get_cython_function_address(*f"scipy.linalg.cython_{name}".rsplit(".", 1))
    return ctypes.CFUNCTYPE(None)(address)
