"""The kernel variogram and its cross-validated bandwidth (Guan 2003, Sections 4.2 and 4.3)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import fft

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import warn
from gisspatialstats.core.types import Length
from gisspatialstats.pairs.kernels import kernel_weight
from gisspatialstats.variogram.cloud import Cloud
from gisspatialstats.variogram.inputs import Pairs

_CELLS = {1: 2048, 2: 160}  # the most cells from the origin to the edge of the grid of lags


def smoothed(
    cloud: Cloud, distances: Array, bearings: Array | None, bandwidth: float, kernel: str
) -> Cloud:
    """Return a cloud with one entry for each lag, whose ``gamma`` is the estimate of eq. 4.2.

    The lags are ``distances`` along ``bearings``, or over all directions if that is None. The
    estimate is sum K w y / sum K w over the pairs, where y is a pair's half squared difference, w
    its weight in the cloud and K its weight from `weights_at`. So the pair intensity that eq. 4.2
    divides by is estimated with the same kernel. ``pairs`` counts those with K > 0.
    """
    sums = np.column_stack([cloud.weight, cloud.first, cloud.second])
    found = [
        (cloud.pairs[near] @ (weight > 0), *(weight @ sums[near]))
        for near, weight in weights_at(cloud, distances, bearings, bandwidth, kernel)
    ]
    bearings = np.zeros(len(distances)) if bearings is None else bearings
    return Cloud(distances, bearings, *np.transpose(found))


def weights_at(
    cloud: Cloud, distances: Array, bearings: Array | None, bandwidth: float, kernel: str
) -> Iterator[tuple[Array, Array]]:
    """Yield the indices of the cloud's entries near each lag, and their weights under the kernel.

    Lag k is ``distances[k]`` along ``bearings[k]``. The kernel is a disc of radius ``bandwidth``
    about the lag vector, plus one about its opposite. Without ``bearings`` it is an interval of
    distance.
    """
    order = np.argsort(cloud.distance)
    lengths, (east, north) = cloud.distance[order], cloud.lags[order].T
    for k, distance in enumerate(distances):
        near = slice(*np.searchsorted(lengths, [distance - bandwidth, distance + bandwidth]))
        if bearings is None:
            gaps = [lengths[near] - distance]
        else:
            angle = np.radians(bearings[k])
            x, y = distance * np.sin(angle), distance * np.cos(angle)
            gaps = [np.hypot(east[near] - s * x, north[near] - s * y) for s in (-1, 1)]
        yield order[near], kernel_weight(np.array(gaps) / bandwidth, kernel).sum(axis=0)


def given_bandwidth(bandwidth: Length, pairs: Pairs, reach: float) -> float | None:
    """Read ``bandwidth``; None if it is to be chosen."""
    width, describe = pairs.space.length_or_auto(bandwidth, "bandwidth"), pairs.space.describe
    if width and width > reach:
        raise InputError(
            f"A bandwidth of {describe(width)} is beyond the longest lag ({describe(reach)}), and "
            "would flatten the variogram. Check its unit, or use a longer max_distance."
        )
    return width


def choose_bandwidth(
    pairs: Pairs, cloud: Cloud, reach: float, directional: bool, kernel: str
) -> tuple[float, pd.DataFrame]:
    """Return the best of 20 bandwidths by `cross_validation`, and a table of all their scores.

    The pairs of the ``cloud`` up to half the ``reach`` are predicted: by lag vector if
    ``directional``, and otherwise by distance. The candidates are log-spaced up to half the reach
    too. ``pairs`` gives only the unit and any lattice's step.
    """
    # On a lattice, a kernel narrower than a cell would miss the lags between its nodes.
    smallest = max(reach / (50 if directional else 200), pairs.step * (0.75 if directional else 1))
    candidates = np.geomspace(smallest, max(reach / 2, 2 * smallest), 20)
    lags = cloud.lags if directional else cloud.distance[:, None]
    sums = np.array([cloud.weight, cloud.first, cloud.second])
    tolerance = max(reach / 2, 1.01 * pairs.step)
    scores = cross_validation(
        lags, sums, candidates, np.zeros((1, lags.shape[1])), tolerance, kernel
    )
    if np.isnan(scores).all():
        raise InputError(
            f"No two sites are within {pairs.space.describe(tolerance)}, so no bandwidth can be "
            "chosen. Use a longer max_distance."
        )
    best = int(np.argmin(scores))
    edge = "The bandwidth is at the edge of its search"
    if best == len(candidates) - 1:
        warn(f"{edge}, the widest tried: the variogram is nearly flat, or there are few pairs.")
    elif best == 0 and not pairs.step:
        warn(f"{edge}, the narrowest tried: there are pairs enough for a shorter max_distance.")
    return float(candidates[best]), pd.DataFrame({"bandwidth": candidates, "score": scores})


def cross_validation(
    lags: Array,
    sums: Array,
    candidates: Array,
    centres: Array,
    tolerance: float,
    kernel: str = "epanechnikov",
) -> Array:
    """Score each candidate bandwidth by leaving out one pair at a time (eq. 4.14).

    ``lags`` is (entries, 2), with each pair once, or (entries, 1) distances. ``sums`` holds
    each pair's half squared difference y, or is (3, entries) with the count, y and y^2 of pooled
    pairs. The pairs within ``tolerance`` of any of the ``centres`` are predicted; if there are
    none, the scores are NaN. A pair with no other in reach is predicted by the mean, so that all
    candidates are scored on the same pairs. Lags are rounded to a fine grid.

    A score is the mean squared error in predicting y by the kernel mean of the other pairs' y.
    """
    if sums.ndim == 1:
        sums = np.array([np.ones(len(sums)), sums, sums**2])
    reach = np.abs(centres).max() + tolerance + candidates.max()
    nodes, sums = _gridded(lags, sums, reach, candidates.min() / (3 if lags.shape[1] == 2 else 16))
    gaps = (np.linalg.norm(nodes - centre, axis=-1) for centre in centres)
    scored = np.any([gap <= tolerance for gap in gaps], axis=0) & (sums[0] > 0)
    if not scored.any():
        return np.full(len(candidates), np.nan)
    count, first, second = sums[:, scored]
    mean = first.sum() / count.sum()
    axes = tuple(range(-lags.shape[1], 0))
    spectra, radii = fft.rfftn(sums[:2], axes=axes), np.linalg.norm(nodes, axis=-1)
    scores = []
    for bandwidth in candidates:
        weights = kernel_weight(radii / bandwidth, kernel)
        total = fft.irfftn(spectra * fft.rfftn(weights), radii.shape, axes=axes)[:, scored]
        own = weights.flat[0]
        if lags.shape[1] == 2:  # near the origin, a pair also meets its own opposite
            own = own + kernel_weight(2 * radii[scored] / bandwidth, kernel)
        # A pair's error is slope * y - offset, so a cell's sum of squares needs only its sums.
        alone = total[0] - own < 1e-6
        others = np.where(alone, 1.0, total[0] - own)
        slope = np.where(alone, 1.0, total[0] / others)
        offset = np.where(alone, mean, total[1] / others)
        scores.append(np.sum(slope**2 * second - 2 * slope * offset * first + offset**2 * count))
    return np.array(scores) / count.sum()


def _gridded(lags: Array, sums: Array, reach: float, step: float) -> tuple[Array, Array]:
    """Round the lags to a grid of about this ``step``, and add up their ``sums`` in each cell.

    Returns the grid's (..., dimensions) lags, in a Fourier transform's order, and the (3, ...)
    totals. In the plane each pair enters at its lag and at the opposite one.
    """
    dim = lags.shape[1]
    step = max(step, reach / _CELLS[dim])
    half = int(np.ceil(reach / step - 1e-9))
    shape = (fft.next_fast_len(2 * half + 1, real=True),) * dim
    if dim == 2:
        lags, sums = np.vstack([lags, -lags]), np.hstack([sums, sums])
    cells = np.rint(lags / step).astype(np.int64)
    inside = (np.abs(cells) <= half).all(axis=1)
    flat = np.ravel_multi_index(tuple(cells[inside].T), shape, mode="wrap")
    totals = [np.bincount(flat, total[inside], shape[0] ** dim).reshape(shape) for total in sums]
    axis = np.rint(fft.fftfreq(shape[0]) * shape[0]) * step
    return np.stack(np.meshgrid(*[axis] * dim, indexing="ij"), axis=-1), np.array(totals)
