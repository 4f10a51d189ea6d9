"""Where the data's spectrum most exceeds that of a fitted covariance.

Hall, Fisher and Hoffmann (1994) taper their estimate and take its Fourier transform. In the plane,
with the taper T and x the centred values at the sites s, the transform of the products at the
frequency f is

    S(f) = sum_ij x_i x_j T(s_j - s_i) cos(f'(s_j - s_i)).

Putting the fitted covariance in place of x_i x_j gives its expectation, with the same blurring by
the taper, the boundary and the sampling. Their ratio r is about a chi-square over its degrees of
freedom d, so a bump at f would lower the deviance by about d (r - 1 - log r) (Whittle 1954).
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from gisspatialstats.core.arrays import Array
from gisspatialstats.covariance.directional.lag_map import LagMap, affordable_sites, site_map
from gisspatialstats.covariance.mixture import SpectralMixture

STEPS = 48  # of each lag map, on either side of zero
PAIRS = 1e6  # in each lag map
_PADDED = 192  # the side of a transform


class SpectralPeak(NamedTuple):
    """A candidate component of a `SpectralMixture`, at the frequency (``east``, ``north``)."""

    gain: float  # the expected fall in deviance
    weight: float  # the component's variance
    scale: float  # of its envelope
    east: float
    north: float


class Periodogram:
    """The data's tapered spectrum, from lag maps that each reach a quarter as far as the last.

    Lengths are in units of the data's extent.

    ``plane`` is the (n, 2) sites, ``values`` their standardised residuals, and ``spacing`` the
    typical distance between neighbours, which sets the shortest map and the highest frequency.
    """

    def __init__(self, plane: Array, values: Array, spacing: float) -> None:
        self.maps: list[tuple[LagMap, Array]] = []
        self.highest, reach = np.pi / spacing, 0.75
        while not self.maps or reach > 6 * spacing:
            rows = affordable_sites(plane, values, reach, PAIRS)
            self.maps.append(
                (site_map(plane[rows], values[rows], reach / STEPS, STEPS), values[rows])
            )
            reach /= 4

    def highest_peak(self, fitted: SpectralMixture) -> SpectralPeak:
        """Find the frequency and taper at which a new bump would lower the deviance most.

        Each lag map is tried with two Gaussian tapers T. For each, the peak is the resolved
        frequency with the highest ratio r of S(f) to its expectation under ``fitted``. Its gain is
        d (r - 1 - log r), with d = n^2 / sum_ij T(s_j - s_i)^2 for n sites, and zero if r < 1.
        """
        peaks = []
        for sums, values in self.maps:
            east, north = np.meshgrid(sums.axis, sums.axis)
            distance, step = np.hypot(east, north), sums.axis[-1] / STEPS
            covariance = fitted.along(distance, np.degrees(np.arctan2(east, north)))
            # A pair's weights on its four lags add up to pi / 2 on average.
            pairs, products = sums.weights / (np.pi / 2), sums.products / (np.pi / 2)
            f_north = 2 * np.pi * fft.fftfreq(_PADDED, step)[:, None]
            f_east = 2 * np.pi * fft.rfftfreq(_PADDED, step)
            is_resolved = np.hypot(f_east, f_north) <= min(self.highest, 2 / step)
            for scale in sums.axis[-1] / 2.5, sums.axis[-1] / 5:
                taper = np.exp(-((distance / scale) ** 2))
                observed = _transform(products * taper) + values @ values
                expected = _transform(pairs * covariance * taper) + len(values) * fitted.variance
                ratio = np.where(is_resolved & (expected > 0), observed / expected, 0.0)
                i, j = np.unravel_index(np.argmax(ratio), ratio.shape)
                r, overlap = max(ratio[i, j], 1.0), np.sum(pairs * taper**2) + len(values)
                gain = len(values) ** 2 / overlap * (r - 1 - np.log(r))
                weight = float(np.clip(2 * (r - 1) * expected[i, j] / overlap, 1e-6, 1))
                peaks.append(SpectralPeak(gain, weight, scale, f_east[j], f_north[i, 0]))
        return max(peaks)


def _transform(table: Array) -> Array:
    """The cosine transform of a symmetric table whose middle is the lag zero."""
    padded = np.pad(table, (0, _PADDED - len(table)))
    return fft.rfft2(np.roll(padded, -STEPS, axis=(0, 1))).real
