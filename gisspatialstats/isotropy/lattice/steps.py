"""Lags on a lattice, in whole steps of rows and columns.

Where cells are not square on the ground, no step along the rows is as long as one along the
columns. The semivariogram is then interpolated along the finer direction, by a cubic through four
steps, so that equal ground lengths are compared. The difference between that cubic and a quadratic
estimates the error of interpolation, and its square is added to the variance. Otherwise a large
raster would take that error for anisotropy.

``basis`` holds the ground (east, north) vectors of one step to the next row and to the next column.
"""

import math
from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import note
from gisspatialstats.geo.space import Space
from gisspatialstats.isotropy.lags import SAME_LENGTH, LagContrasts, azimuths_of, lags_at
from gisspatialstats.isotropy.request import IsotropyRequest
from gisspatialstats.isotropy.statistic import LagEstimates

_WHOLE = 0.002  # a lag within this share of a whole number of steps is not interpolated
_TURN = math.radians(3.5)  # grid north departs from true north by up to about this
# The (row, column) steps of up to four cells that pass through no other cell, one of each
# direction.
_SHORT = np.array(
    [(r, c) for r in range(5) for c in range(-4, 5) if math.gcd(r, c) == 1 and (r, c) > (0, 0)]
)


class LagInterpolation(NamedTuple):
    """The S whole offsets at which a lattice is summed, and how the lags follow from them."""

    offsets: Array  # (S, 2): rows, which are never negative, and columns
    weights: Array  # (lags, S)
    error_weights: Array  # (lags, S): the cubic's weights less the quadratic's

    def to_lags(self, at_steps: LagEstimates) -> LagEstimates:
        """Interpolate from the offsets to the lags, and add the squared error to the variances.

        ``at_steps`` holds the estimates G at the offsets, with their covariance V. With W the
        ``weights``, the lags get W G and W V W'. A lag's number of pairs is that of the offset with
        its largest weight.
        """
        covariance = self.weights @ at_steps.covariance @ self.weights.T
        diagonal = np.arange(len(self.weights))
        covariance[:, diagonal, diagonal] += (at_steps.values @ self.error_weights.T) ** 2
        pairs = at_steps.pairs[np.argmax(self.weights, axis=1)]
        values, squares = at_steps.values @ self.weights.T, at_steps.squares
        if squares is not None:
            squares = squares._replace(
                totals=values[0], residuals=squares.residuals @ self.weights.T
            )
        return LagEstimates(values, covariance, pairs, at_steps.blocks, squares)


def lattice_lags(basis: Array) -> Array:
    """The two axes at one ground length and the two diagonals at another, shortest first.

    On square cells these are Guan's (2003) lags (1, 0), (0, 1), (1, 1) and (-1, 1).

    The result is (4, 2), as east and north. Where cells are oblong, a diagonal is one long step
    plus or minus as many short steps as come nearest to its length. In each pair of lags, the
    shorter is stretched to the longer.
    """
    fine, coarse = sorted(basis, key=lambda step: float(np.hypot(*step)))
    across = fine * round(float(np.hypot(*coarse) / np.hypot(*fine)) - 1e-6)
    lags = []
    for pair in np.array([[fine, coarse], [coarse + across, coarse - across]]):
        pair = pair[np.argsort(azimuths_of(pair))]
        lengths, angles = np.hypot(*pair.T), np.radians(azimuths_of(pair))
        forward = np.sign(pair[:, 0] * np.sin(angles) + pair[:, 1] * np.cos(angles))
        lags.append(pair * (forward * lengths.max() / lengths)[:, None])
    return np.concatenate(lags) + 0.0  # adding zero turns -0.0 into 0.0


def lags_on_lattice(request: IsotropyRequest, basis: Array) -> Array:
    """The lag vectors that the user asked for, with defaults that suit the lattice.

    Given no length, they are the shortest at which every direction can be estimated. Given no
    directions, they follow the axes, and the diagonals too if they are long enough.
    """
    if request.lags is None and request.azimuths is None:
        shortest = lattice_lags(basis)
        if request.distances is None:
            return shortest
        azimuths, diagonal = azimuths_of(shortest), np.hypot(*shortest[-1]) * (1 - SAME_LENGTH)
        lags = [lags_at(d, azimuths[: 4 if d >= diagonal else 2]) for d in request.distances]
        return np.concatenate(lags)
    if request.needs_length:
        lines = [_line(lag, basis) for lag in lags_at(np.hypot(*basis.T).min(), request.azimuths)]
        return lags_at(np.hypot(*(lines @ basis).T).max(), request.azimuths)
    return request.comparison(None).lags


def in_steps(
    comparison: LagContrasts, basis: Array, space: Space
) -> tuple[LagContrasts, LagInterpolation]:
    """Turn each lag to lie along a line of cells, and find the offsets that give its estimate.

    If any lag is within `SAME_LENGTH` of a whole number of steps, every lag of its length takes
    that exact length. Returns the lags as they were moved, and the interpolation from whole
    offsets.
    """
    lines = np.array([_line(lag, basis) for lag in comparison.lags])
    strides = np.hypot(*(lines @ basis).T)
    lengths = comparison.lengths
    whole = np.round(lengths / strides) * strides
    for group in np.unique(comparison.groups):
        members = comparison.groups == group
        exact = members & (np.abs(whole - lengths) <= SAME_LENGTH * lengths)
        if exact.any():
            lengths[members] = whole[exact].max()
    multiples = lengths / strides
    if multiples.min() < 1 - _WHOLE:
        k = np.argmin(multiples)
        raise InputError(
            f"Along azimuth {comparison.azimuths[k]:.0f}° the nearest cells are "
            f"{space.describe(strides[k])} apart, so nothing is known at "
            f"{space.describe(lengths[k])}. Use a longer lag, or leave the lags out."
        )
    # Adding zero turns -0.0 into 0.0.
    moved = comparison._replace(lags=lines @ basis * multiples[:, None] + 0.0)
    turns = np.abs((moved.azimuths - comparison.azimuths + 90) % 180 - 90)
    if turns.max() > 1:
        note(f"Directions are turned by up to {turns.max():.1f}° to follow lines of cells.")
    steps = _interpolation(lines, multiples)
    if np.count_nonzero(steps.weights) > len(lines):
        note("Where a lag is not a whole number of cells, its estimate is interpolated.")
    return moved, steps


def _line(lag: Array, basis: Array) -> Array:
    """The shortest (row, column) step whose direction is that of the lag, or within `_TURN`.

    A lag that ends within `SAME_LENGTH` of a cell takes the direction of that cell. Any other is
    matched among the steps in `_SHORT`, and is refused if none is close enough.
    """
    nearest = np.round(np.linalg.solve(basis.T, lag)).astype(int)
    if np.hypot(*(nearest @ basis - lag)) <= SAME_LENGTH * np.hypot(*lag):
        return nearest // math.gcd(*nearest)
    ground = _SHORT @ basis
    strides = np.hypot(*ground.T)
    cosines = ground @ lag / (strides * np.hypot(*lag))
    near = np.flatnonzero(np.abs(cosines) >= math.cos(_TURN))
    if not len(near):
        usable = ", ".join(f"{a:.0f}°" for a in np.sort(azimuths_of(lattice_lags(basis))))
        raise InputError(
            f"No line of cells runs along azimuth {azimuths_of(lag[None])[0]:.0f}°. This "
            f"lattice's axes and diagonals are at {usable}; use those, or leave the lags out."
        )
    best = near[np.argmin(strides[near])]
    return _SHORT[best] * int(np.sign(cosines[best]))


def _interpolation(lines: Array, multiples: Array) -> LagInterpolation:
    """The weights that give the semivariogram at ``multiples[k]`` times each step ``lines[k]``.

    A multiple that is whole, to within the share `_WHOLE`, uses that one offset. Any other uses the
    cubic through the four nearest whole multiples from 1 up. Offsets that lags share are listed
    once.
    """
    columns: dict[tuple[int, int], int] = {}
    weights, error_weights = np.zeros((2, len(lines), 4 * len(lines)))
    for k, (line, multiple) in enumerate(zip(lines, multiples)):
        line = line if tuple(line) > (0, 0) else -line
        mismatch = abs(multiple - round(multiple)) / multiple
        if mismatch <= _WHOLE:
            # No semivariogram grows faster than the square of the distance, so its relative error
            # is at most twice that of the length.
            nodes, weight, error = np.array([round(multiple)]), np.ones(1), 2 * mismatch
        else:
            nodes = max(1, int(multiple) - 1) + np.arange(4)
            weight = _lagrange(nodes, multiple)
            error = weight - np.append(_lagrange(nodes[:3], multiple), 0)
        at = [columns.setdefault(tuple(line * node), len(columns)) for node in nodes]
        weights[k, at], error_weights[k, at] = weight, error
    used = len(columns)
    return LagInterpolation(np.array(list(columns)), weights[:, :used], error_weights[:, :used])


def _lagrange(nodes: Array, at: float) -> Array:
    """The weights of polynomial interpolation from the ``nodes`` to the point ``at``."""
    return np.array([math.prod((at - m) / (n - m) for m in nodes if m != n) for n in nodes])
