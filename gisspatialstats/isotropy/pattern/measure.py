"""The test for point patterns (Guan 2003, Chapter III)."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import shapely

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import note
from gisspatialstats.geo.rounding.nodes import Rounding
from gisspatialstats.geo.study_area.window import Window
from gisspatialstats.isotropy.pilot import BANDWIDTH_SHARE
from gisspatialstats.isotropy.request import (
    FEWEST_PAIRS,
    FEWEST_SITES,
    MOST_SIMULATED,
    DesignEstimates,
    IsotropyRequest,
)
from gisspatialstats.isotropy.sites.bandwidths import candidates_for, subsampled_bandwidth
from gisspatialstats.isotropy.sites.discs import Discs
from gisspatialstats.isotropy.sites.estimators import PairIntensity, published_sums
from gisspatialstats.isotropy.sites.rounded import NARROWEST, is_coarse
from gisspatialstats.isotropy.sites.scattered import SitesInWindow
from gisspatialstats.isotropy.statistic import wald
from gisspatialstats.patterns.intensity import warn_if_uneven
from gisspatialstats.patterns.pair_correlation.estimator import pair_estimator
from gisspatialstats.simulate.points import PointSampler

_MOST_FITTED = 10_000  # the most points to which the cluster process is fitted
# The fit allows for a rounding whose step is more than this share of the points' spacing. Set by
# judgement.
_COARSE = 0.25


class ThomasProcess(NamedTuple):
    """A Thomas process with ``intensity`` points per unit of area.

    Its parents are a Poisson process. Each has ``offspring`` points on average, displaced by a
    normal distribution with the standard deviation ``spread`` along each axis.
    """

    intensity: float
    offspring: float  # zero for a Poisson process
    spread: float

    @property
    def range(self) -> float | None:
        """The distance at which the excess of the pair correlation has fallen to 2% of its peak."""
        return 4 * self.spread if self.offspring else None

    def draw(self, sampler: PointSampler, rng: np.random.Generator) -> Array:
        if not self.offspring:
            return sampler.poisson(rng, self.intensity)
        parents = self.intensity / self.offspring
        return sampler.clusters(rng, parents, self.offspring, self.spread)[0]


def estimate_for_pattern(points: SitesInWindow, request: IsotropyRequest) -> DesignEstimates:
    """Choose the lags, bandwidth and blocks, and estimate the pair correlation at the lags.

    The estimate is the second-order intensity over the squared intensity.
    """
    n, searches = len(points.xy), {}
    warn_if_uneven(points.xy, points.window)
    simulated = not request.published and n <= MOST_SIMULATED
    places, ties = _distinct(points) if simulated else (points, None)
    model = _fit_before_rounding(places, request) if simulated or request.needs_length else None
    comparison = request.comparison(_lag_length(places, model, request) if model else None)
    bandwidth = request.bandwidth
    if bandwidth is None:
        candidates = candidates_for(places.tree, comparison, request.published)
        searches["bandwidth"] = subsampled_bandwidth(
            places.tree, points.window, comparison, candidates
        )
        bandwidth = searches["bandwidth"].chosen
    rounding = points.rounding
    if rounding and not is_coarse(rounding, bandwidth, n):
        rounding = None
    if rounding and not request.published and bandwidth < NARROWEST * rounding.step:
        bandwidth = NARROWEST * rounding.step
        searches.pop("bandwidth", None)
        note(f"The bandwidth is widened to {request.space.describe(bandwidth)}, for the rounding.")

    discs, simulate = Discs(points.tree, comparison.lags, bandwidth), None
    if request.published:
        blocks = points.whole_blocks(discs, comparison, request, 1.0)
        estimates = published_sums(discs, points.window, blocks)
        request.require_pairs(estimates.pairs, comparison)
    else:
        intensity = PairIntensity(points.window, comparison, bandwidth, rounding)
        blocks, estimates = points.in_cut_blocks(
            lambda blocks: intensity(blocks.side, [points.xy]), discs, comparison, request
        )
        if simulated and model:
            sampler = PointSampler(points.window.shape)
            simulate = partial(_simulate, model, rounding, ties, sampler, intensity, blocks.side)
    scale = points.window.area**2 / (n * (n - 1))
    return DesignEstimates(
        design="pattern",
        n=n,
        name="points",
        comparison=comparison,
        estimates=estimates._replace(
            values=estimates.values * scale, covariance=estimates.covariance * scale**2
        ),
        block=blocks.side,
        block_map=points.block_map(blocks),
        simulate=simulate,
        range=model.range if model else None,
        searches=searches,
        bandwidth=bandwidth,
    )


def _distinct(points: SitesInWindow) -> tuple[SitesInWindow, Array | None]:
    """The distinct locations, and the number of points at each if any are shared.

    Geocoded cases often share an address. Their pairs are not independent, so simulations without
    such ties would vary too little and the p-value would be too small. Ties that rounding
    explains are left as they are, since rounding the simulations makes them again.
    """
    xy, ties = np.unique(points.xy, axis=0, return_counts=True)
    if len(xy) == len(points.xy):
        return points, None
    if len(xy) < FEWEST_SITES:
        raise InputError(
            f"Too few sites: the {len(points.xy):,} points are at only {len(xy)} different "
            f"locations, and {FEWEST_SITES} are needed. Use more exact coordinates."
        )
    if points.rounding and points.rounding.explains_ties(points.xy):
        return points, None
    note(f"The points are at {len(xy):,} different locations; the simulations have such ties too.")
    return SitesInWindow(xy, np.zeros(len(xy)), points.window, points.rounding), ties


def _fit_before_rounding(points: SitesInWindow, request: IsotropyRequest) -> ThomasProcess:
    """Fit the Thomas process that the points followed before any coarse rounding.

    Points that pile up on the rounding's grid would pass for clusters, so each is first moved to a
    uniform position in its cell. That move and the rounding each add a twelfth of a squared step to
    the clusters' variance, which is subtracted from the fit.
    """
    rounding = points.rounding
    if request.published or rounding is None or rounding.step < _COARSE * points.spacing:
        return fit_thomas_process(points)
    moves = np.random.default_rng(0).uniform(-0.5, 0.5, points.xy.shape) @ rounding.cell
    model = fit_thomas_process(replace(points, xy=points.xy + moves))
    variance = max(model.spread**2 - rounding.diagonal**2 / 12, model.spread**2 / 4)
    return model._replace(spread=math.sqrt(variance))


def fit_thomas_process(points: SitesInWindow) -> ThomasProcess:
    """Fit a Thomas process by minimum contrast on the pair correlation g.

    The model is g(r) = level + excess * exp(-r^2 / (4 spread^2)), where excess = offspring / (4 pi
    spread^2 intensity). Here r is distance, and the other names are the fields of `ThomasProcess`.
    For each spread on a grid, the level and the excess come from weighted least squares on rings of
    distance. The level is free, because uneven intensity and the estimated mean both shift it from
    one.

    The spread that fits best is kept. A pattern is taken to be Poisson if its excess is under three
    standard errors, as a regular pattern's is, or if its clusters have at most 0.1 points on
    average. The mean cluster holds at most a tenth of the points.
    """
    xy, window = _central(points)
    intensity = len(xy) / window.area
    reach = min(math.sqrt(window.area) / 4, 10 / math.sqrt(intensity))
    estimator = pair_estimator(window, reach, reach / 8)
    # Rings start past zero, so that repeated locations do not pass for tiny clusters.
    edges, within = estimator.distances[::2], estimator(xy)[1][0, ::2]
    areas, middles = np.diff(np.pi * edges**2), (edges[1:] + edges[:-1]) / 2
    correlation = np.diff(within) / areas
    spreads = np.geomspace(reach / 100, reach / 2.5, 60)
    shapes = np.exp(-((middles / (2 * spreads[:, None])) ** 2))
    # A ring's weight is its expected number of pairs, which is its inverse variance for a Poisson
    # process, reduced at long distances.
    weights = areas * intensity * len(xy) / 2 / (1 + middles * math.sqrt(intensity))
    shapes -= (shapes @ weights / weights.sum())[:, None]
    size = shapes**2 @ weights
    excess = np.maximum(shapes @ (weights * correlation) / size, 0)
    best = int(np.argmax(excess**2 * size))
    offspring = excess[best] * intensity * 4 * np.pi * spreads[best] ** 2
    is_clear = excess[best] ** 2 * size[best] > 9 and offspring > 0.1
    offspring = min(offspring, len(xy) / 10) if is_clear else 0.0
    return ThomasProcess(points.spacing**-2, float(offspring), float(spreads[best]))


def _central(points: SitesInWindow) -> tuple[Array, Window]:
    """The points and their window or, if they are many, a central square of `_MOST_FITTED`."""
    xy, window = points.xy, points.window
    if len(xy) <= _MOST_FITTED:
        return xy, window
    centre = xy[np.argmin(np.abs(xy - xy.mean(axis=0)).sum(axis=1))]
    gaps = np.maximum(np.abs(xy[:, 0] - centre[0]), np.abs(xy[:, 1] - centre[1]))
    half = max(np.partition(gaps, _MOST_FITTED)[_MOST_FITTED], 20 * points.spacing)
    square = shapely.intersection(window.shape, shapely.box(*(centre - half), *(centre + half)))
    return xy[gaps <= half], Window(shapely.buffer(square, 0))


def _lag_length(points: SitesInWindow, model: ThomasProcess, request: IsotropyRequest) -> float:
    """The automatic lag: 0.45 of the range (Section 3.3.3), or the spacing of unclustered points.

    It is cut to at most three spacings and 0.4 of a block's side, and then raised to the least that
    any rounding allows. For up to `_MOST_FITTED` points it is lengthened by a quarter, up to eight
    times, until the average disc holds three times `FEWEST_PAIRS`. Last, it is multiplied by the
    request's ``lag_factor``.
    """
    length = min(1.8 * model.spread if model.offspring else points.spacing, 3 * points.spacing)
    length = min(length, (request.block or points.usual_block) / 2.5)
    length = max(length, points.shortest_lag(request))
    for _ in range(8):
        discs = Discs(points.tree, request.comparison(length).lags, BANDWIDTH_SHARE * length)
        if len(points.xy) > _MOST_FITTED or discs.counts().mean() >= 3 * FEWEST_PAIRS:
            break
        length *= 1.25
    return length * request.lag_factor


def _simulate(
    model: ThomasProcess,
    rounding: Rounding | None,
    ties: Array | None,
    sampler: PointSampler,
    intensity: PairIntensity,
    side: float,
    rng: np.random.Generator,
    count: int,
) -> Array:
    """Draw ``count`` statistics from the isotropic ``model``, with the data's rounding and ties.

    ``ties`` holds the numbers of points at the data's distinct locations, and each simulated point
    is repeated by a random one of them. ``sampler`` draws points in the window, and ``intensity``
    estimates at the lags, with blocks of this ``side``.
    """
    patterns = [model.draw(sampler, rng) for _ in range(count)]
    if rounding:
        ends = np.cumsum([len(xy) for xy in patterns])[:-1]
        patterns = np.split(rounding.round(np.concatenate(patterns)), ends)
    if ties is not None:
        patterns = [np.repeat(xy, rng.choice(ties, len(xy)), axis=0) for xy in patterns]
    return wald(intensity(side, patterns), intensity.comparison.contrasts)
