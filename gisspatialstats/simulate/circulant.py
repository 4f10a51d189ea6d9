"""Gaussian fields on grids by circulant embedding (Wood and Chan 1994).

The grid is laid on a larger torus, where the Fourier transform diagonalises the covariance.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.memory import require
from gisspatialstats.covariance.lookup import Covariance

TOLERANCE = 1e-4  # The most that any covariance may be off, as a share of the sill.
# Each attempt pads the grid by 2 * growth - 1 times the least padding.
_GROWTH = (1.0, 1.5, 2.0, 3.0, 4.0)
_BATCH_CELLS = 2**20


@dataclass(frozen=True)
class Torus:
    """A grid's shape, and the standard deviation of each frequency on the torus around it."""

    shape: tuple[int, ...]
    amplitude: Array

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Draw (count, cells) fields, as Fourier transforms of scaled complex white noise.

        The real and the imaginary part of one transform are two independent fields.
        """
        pairs = (count + 1) // 2
        fields = np.empty((pairs, 2, *self.shape))
        batch = max(1, _BATCH_CELLS // self.amplitude.size)
        for start in range(0, pairs, batch):
            noise = rng.standard_normal((min(batch, pairs - start), *self.amplitude.shape, 2))
            spectrum = noise.view(np.complex128)[..., 0]
            spectrum *= self.amplitude
            for axis in range(len(self.shape), 0, -1):
                # Cropping each axis at once spares the next transform the padding.
                crop = (slice(None),) * axis + (slice(self.shape[axis - 1]),)
                spectrum = fft.fft(spectrum, axis=axis, overwrite_x=True)[crop]
            fields[start : start + batch, 0] = spectrum.real
            fields[start : start + batch, 1] = spectrum.imag
        return fields.reshape(2 * pairs, math.prod(self.shape))[:count]


def embed(shape: tuple[int, ...], steps: Array, covariance: Covariance) -> Torus | None:
    """Embed a grid in a torus on which the covariance is valid to within `TOLERANCE`.

    Row k of ``steps`` is the ground vector of one step along axis k. The torus is enlarged until
    the negative eigenvalues of its covariance are negligible. Returns None if they never are.
    """
    sill = float(covariance(np.zeros(1))[0])
    cells = np.array(shape)
    diameter = float(cells @ np.linalg.norm(steps, axis=1))
    reach = _reach(covariance, diameter, sill * TOLERANCE / 4)
    # Beyond the covariance's reach, it does not matter that a lag wraps round the torus.
    padding = np.minimum(cells - 1, np.ceil(reach * np.linalg.norm(np.linalg.pinv(steps), axis=0)))
    for growth in _GROWTH:
        sides = [fft.next_fast_len(int(side)) for side in cells + padding * (2 * growth - 1)]
        if growth > 1 and math.prod(sides) > max(2**24, 9 * math.prod(shape)):
            break
        require(48 * math.prod(sides), "Simulating this grid", "Use fewer or larger cells.")
        spectrum = fft.fftn(covariance(_wrapped_distances(sides, steps))).real / math.prod(sides)
        # Dropping the negative part changes no covariance by more than its sum.
        if -spectrum[spectrum < 0].sum() <= sill * TOLERANCE / 2:
            return Torus(tuple(shape), np.sqrt(np.maximum(spectrum, 0)))
    return None


def _reach(covariance: Covariance, limit: float, floor: float) -> float:
    """The distance, up to ``limit``, beyond which the covariance stays under ``floor`` in size."""
    distances = np.linspace(0, limit, 4097)
    above = np.flatnonzero(np.abs(covariance(distances)) > floor)
    return float(distances[above[-1]] + distances[1]) if above.size else 0.0


def _wrapped_distances(sides: list[int], steps: Array) -> Array:
    """The distance of each cell of the torus from its first, the short way round each axis."""
    offsets = np.meshgrid(*(fft.fftfreq(n, 1 / n) for n in sides), indexing="ij", sparse=True)
    squares = np.zeros(sides)
    for component in steps.T:
        squares += sum(offset * step for offset, step in zip(offsets, component, strict=True)) ** 2
    return np.sqrt(squares, out=squares)
