"""The posterior of the share, the site share and the range, on a grid of three axes.

Let v_spatial and v_site be the variances of the spatial field and of the site effect, each over the
variance of a trial's own noise. The axes are chosen to make the log-likelihood nearly quadratic:

    size       asinh(sqrt(v_spatial + v_site) / unit)
    angle      sin(angle)^2 = v_spatial / (v_spatial + v_site), from 0 to pi / 2
    log range  log(range / typical range)

``unit`` is about half the sampling error of one location's effect. So the size is linear in the
effects' standard deviation where sampling error hides them, and logarithmic beyond. The grid covers
a box, which `GridPosterior.next_box` moves to where the likelihood is high.

The estimates use a prior that is flat along each axis. The variance of the mean uses another prior,
because one survey says little of the long ranges that matter most to it: see
`GridPosterior.moments`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from gisspatialstats.binary.mean.model import critical_value
from gisspatialstats.binary.probit.correlation.latent import Quantity
from gisspatialstats.core.arrays import Array

# The likelihood is computed at `_NODES` points along the three axes, and interpolated to `_FINE`
# points along each. Chosen on simulated surveys of the Gambia.
_NODES, _FINE = (9, 7, 9), 31
_NEGLIGIBLE = 7.0  # in three parameters, 0.3% of the mass lies this far below the peak
# The prior of `moments` is range^this. Chosen on simulated surveys of the Gambia's villages,
# with ranges of 30 and 90 km and with none.
_RANGE_POWER = 0.75

# Takes (sizes, angles) arrays of v_spatial and v_site, and the log ranges. Returns the (sizes,
# angles, ranges) log-likelihood.
LogLikelihood = Callable[[Array, Array, Array], Array]


@dataclass(frozen=True)
class GridPosterior:
    """The log-likelihood on the fine grid, less its maximum.

    ``box`` is (3, 2): the two ends of the axes of size, angle and log range.
    """

    box: Array
    unit: float
    log_likelihood: Array

    @classmethod
    def over(cls, box: Array, unit: float, function: LogLikelihood) -> "GridPosterior":
        """Evaluate ``function`` on the coarse grid over the box, and interpolate it to the fine."""
        size, angle, log_range = (np.linspace(a, b, n) for (a, b), n in zip(box, _NODES))
        values = function(*_variances(size[:, None], angle, unit), log_range)
        # Far from the peak the likelihood falls so steeply that a spline would overshoot, so
        # log(1 + fall / 10) is interpolated instead.
        fall = np.log1p((values.max() - values) / 10)
        for axis, n in enumerate(_NODES):
            fall = CubicSpline(np.linspace(0, 1, n), fall, axis)(np.linspace(0, 1, _FINE))
        return cls(box, unit, 10 * (np.exp(fall.min()) - np.exp(fall)))

    @cached_property
    def axes(self) -> Array:
        """The (3, nodes) values of the size, the angle and the log range."""
        return np.linspace(self.box[:, 0], self.box[:, 1], _FINE).T

    @cached_property
    def mass(self) -> Array:
        """The posterior probability of each node under the flat prior, by the trapezium rule."""
        ends = np.r_[0.5, np.ones(_FINE - 2), 0.5]
        mass = np.exp(self.log_likelihood) * np.einsum("i,j,k", ends, ends, ends)
        return mass / mass.sum()

    @cached_property
    def centre(self) -> Array:
        """The posterior mean of each axis."""
        margins = [np.einsum(f"ijk->{axis}", self.mass) for axis in "ijk"]
        return (self.axes * margins).sum(axis=1)

    def parameters(self, size: Array, angle: Array, log_range: Array) -> Array:
        """Convert points of the grid to the parameters of `Matern`."""
        spatial, site = _variances(size, angle, self.unit)
        return np.array([np.log(spatial / (1 + site) + 1e-300), log_range, np.log(site + 1e-300)])

    def moments(self, order: int) -> tuple[Array, float]:
        """Posterior moments of the shares, for the tetrachoric series of `times_covariance`.

        Returns E[share^order 1(range = r)] for each range r of the grid, and E[(share + site
        share)^order]. The share is v_spatial / (1 + v_spatial + v_site), and the site share is the
        same with v_site on top. The prior grows as range^`_RANGE_POWER`. If the box reaches angle
        zero, half of the prior is a point mass there, on having no spatial field.
        """
        size, angle, log_range = self.axes
        weights = np.ones(_FINE)
        # The first node has the weight of half a step, and all the angles that of pi / 2. Give it
        # as much again as all of them, as the point mass on no spatial field.
        if angle[0] == 0:
            weights[0] += np.pi / angle[1]
        mass = self.mass * np.outer(weights, np.exp(_RANGE_POWER * log_range))
        spatial, site = _variances(size[:, None], angle, self.unit)
        shares = np.array([spatial, spatial + site]) / (1 + spatial + site)
        share, both = np.tensordot(shares**order, mass / mass.sum())
        return share, both.sum()

    def confidence_region(self, level: float) -> Array:
        """Parameters of `Matern`, as rows: the estimate, and extreme points of a confidence region.

        The region holds the points whose log-likelihood is within z^2 / 2 of the peak, with z the
        normal quantile for the ``level``. The points returned have its least and greatest range,
        its least and greatest site share, and its least and greatest share at each range.
        """
        height = self.log_likelihood + critical_value(level) ** 2 / 2
        points = [np.argwhere(height >= 0).astype(float)]
        for axis, step in enumerate(np.eye(3)):  # where the region's edge passes between nodes
            here, there = np.delete(height, -1, axis), np.delete(height, 0, axis)
            crossed = (here >= 0) != (there >= 0)
            fraction = here[crossed] / (here - there)[crossed]
            points.append(np.argwhere(crossed) + np.outer(fraction, step))
        steps = np.concatenate(points)
        size, angle, log_range = self.box[:, :1] + np.diff(self.box) * steps.T / (_FINE - 1)
        spatial, site = _variances(size, angle, self.unit)
        shares, layer = np.array([spatial, site]) / (1 + spatial + site), steps[:, 2].round()
        chosen = {log_range.argmin(), log_range.argmax(), shares[1].argmin(), shares[1].argmax()}
        for rows in (np.flatnonzero(layer == k) for k in np.unique(layer)):
            chosen |= {rows[shares[0, rows].argmin()], rows[shares[0, rows].argmax()]}
        extremes = self.parameters(size, angle, log_range)[:, sorted(chosen)]
        return np.vstack([self.parameters(*self.centre), extremes.T])

    def next_box(self, limits: Array) -> Array:
        """The box for the next grid, within ``limits``; the same object if this box will do.

        A box will do if it holds all the likelihood that is not negligible, and that part spans at
        least 40% of each axis.

        ``limits`` is (3, 2), like the box. Any other box is shrunk to that part with a margin, and
        grows by half its width at each edge which that part touches.
        """
        likely = np.array(np.nonzero(self.log_likelihood > -_NEGLIGIBLE))
        low, high = likely.min(axis=1), likely.max(axis=1)
        at_edge = np.c_[low == 0, high == _FINE - 1] & (self.box != limits)
        if not at_edge.any() and (high - low >= 0.4 * _FINE).all():
            return self.box
        margin = np.where(at_edge, 0.5 * _FINE, 1 + 0.2 * (high - low)[:, None])
        steps = (np.c_[low, high] + margin * [-1, 1]) / (_FINE - 1)
        box = self.box[:, :1] + steps * np.diff(self.box)
        return np.clip(box, limits[:, :1], limits[:, 1:])


def profile_limits(region: Array, quantity: Quantity) -> Array:
    """Profile-likelihood limits: the least and greatest value of a quantity over these points."""
    return np.quantile([quantity(parameters)[0] for parameters in region], [0, 1], axis=0)


def _variances(size: Array, angle: Array, unit: float) -> tuple[Array, Array]:
    """Convert a size and an angle to v_spatial and v_site."""
    total, fraction = (unit * np.sinh(size)) ** 2, np.sin(angle) ** 2
    return total * fraction, total * (1 - fraction)
