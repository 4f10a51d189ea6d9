"""The test for values at irregular or clustered sites (Guan 2003, Chapters II and IV)."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import cKDTree

from gisspatialstats.core.notes import warn
from gisspatialstats.field_data.trend import require_residuals
from gisspatialstats.isotropy.lags import LagContrasts
from gisspatialstats.isotropy.normal_scores import simulate_values
from gisspatialstats.isotropy.pilot import fit_pilot, subregions_of
from gisspatialstats.isotropy.request import MOST_SIMULATED, DesignEstimates, IsotropyRequest
from gisspatialstats.isotropy.sites.bandwidths import (
    candidates_for,
    cross_validated_bandwidth,
    widest_bandwidth,
)
from gisspatialstats.isotropy.sites.blocks import SlidingBlocks
from gisspatialstats.isotropy.sites.discs import Discs
from gisspatialstats.isotropy.sites.estimators import (
    MatchedSemivariogram,
    published_sums,
    ring_weights,
)
from gisspatialstats.isotropy.sites.scattered import SitesInWindow
from gisspatialstats.isotropy.statistic import LagEstimates
from gisspatialstats.isotropy.trend import warn_of_trend
from gisspatialstats.regression.bandwidth.selection import automatic_trend
from gisspatialstats.simulate.gaussian import site_sampler


def is_clustered(sites: SitesInWindow) -> bool:
    """Whether the sites are clearly nearer to their neighbours than Poisson sites would be.

    The ratio of Clark and Evans (1954) is the mean distance to the nearest neighbour, over its
    value for a Poisson process. It must be under 0.9, and three standard errors (0.523 / sqrt(n)
    each) under one. Very many sites are judged by 16 compact groups of them.
    """
    xy = sites.tree.points[:, :2]
    if len(xy) > 16 * 1024:
        xy = xy[np.add.outer(np.arange(16) * (len(xy) // 16), np.arange(1024)).ravel()]
    ratio = cKDTree(xy).query(xy, 2)[0][:, 1].mean() / (sites.spacing / 2)
    return bool(ratio < min(0.9, 1 - 3 * 0.523 / math.sqrt(len(xy))))


def estimate_at_sites(
    sites: SitesInWindow, name: str, design: str, request: IsotropyRequest
) -> DesignEstimates:
    """Choose the lags, bandwidth and blocks, and estimate the semivariogram with its covariance.

    ``name`` is that of the values, and ``design`` is "irregular" or "clustered". An automatic lag
    comes from the pilot variogram. An automatic bandwidth is `widest_bandwidth`, or is
    cross-validated for clustered sites. The estimator is `_published` or, for the calibrated test,
    `MatchedSemivariogram`.
    """
    n, trend_bandwidth, searches = len(sites.xy), None, {}
    if request.detrend:
        trend = automatic_trend(sites.xy, sites.values)
        require_residuals(trend.residuals, sites.values, name)
        sites, trend_bandwidth = replace(sites, values=trend.residuals), trend.bandwidth
    simulated = not request.published and n <= MOST_SIMULATED
    validated = request.bandwidth is None and design == "clustered"
    piloted = simulated or request.needs_length
    subregions = subregions_of(sites.xy, sites.values) if piloted or validated else []
    pilot = fit_pilot(subregions, n) if piloted else None
    if pilot and request.needs_length:
        search = pilot.for_sites((request.block or sites.usual_block) / 2.5)
        length = max(search.chosen, sites.shortest_lag(request)) * request.lag_factor
        searches["lag"] = search._replace(chosen=length)
    comparison = request.comparison(searches["lag"].chosen if searches else None)
    bandwidth = request.bandwidth or widest_bandwidth(comparison)
    if validated:
        candidates = candidates_for(sites.tree, comparison, request.published)
        searches["bandwidth"] = cross_validated_bandwidth(subregions, comparison, candidates)
        bandwidth = searches["bandwidth"].chosen

    discs, simulate = Discs(sites.tree, comparison.lags, bandwidth), None
    if request.published:
        estimates, blocks = _published(sites, discs, comparison, design, request)
    else:
        matched = partial(MatchedSemivariogram, discs, ring_weights(discs, comparison))
        blocks, estimates = sites.in_cut_blocks(
            lambda blocks: matched(blocks)(sites.values[None]), discs, comparison, request
        )
        if simulated and pilot:
            sampler, contrasts = site_sampler(sites.xy, pilot.model), comparison.contrasts
            simulate = partial(simulate_values, sampler, sites.values, matched(blocks), contrasts)
    if not request.detrend:
        warn_of_trend(sites.xy, sites.values, comparison, estimates)
    return DesignEstimates(
        design=design,
        n=n,
        name=name,
        comparison=comparison,
        estimates=estimates,
        block=blocks.side,
        block_map=sites.block_map(blocks),
        simulate=simulate,
        range=pilot.range if pilot else None,
        searches=searches,
        bandwidth=bandwidth,
        trend_bandwidth=trend_bandwidth,
    )


def _published(
    sites: SitesInWindow,
    discs: Discs,
    comparison: LagContrasts,
    design: str,
    request: IsotropyRequest,
) -> tuple[LagEstimates, SlidingBlocks]:
    """Guan's semivariogram: `published_sums`, over the second-order intensity of the sites.

    For irregular sites that is the squared intensity (Section 2.2.2). For clustered sites it is
    estimated, and averaged over the lags of each length (eq. 4.2).
    """
    blocks = sites.whole_blocks(discs, comparison, request, 0.9 if design == "clustered" else 1.0)
    sums = published_sums(discs, sites.window, blocks, sites.values[sites.tree.order, None])
    request.require_pairs(sums.pairs, comparison)
    even = comparison.averaging @ sums.pairs
    if (np.abs(sums.pairs - even) > 0.2 * even + 4 * np.sqrt(even)).any():
        warn(
            "The sites themselves line up in some directions, which the published test takes "
            'for anisotropy of the values. Use method="calibrated".'
        )
    intensity = np.full(len(even), sites.spacing**-4)
    if design == "clustered":
        intensity = comparison.averaging @ published_sums(discs, sites.window, blocks).values[0]
    covariance = sums.covariance / np.outer(intensity, intensity)
    return sums._replace(values=sums.values / intensity, covariance=covariance), blocks
