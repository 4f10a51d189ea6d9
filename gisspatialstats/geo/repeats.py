"""Rows that are repeat visits to one site.

Visits to one site share its microscale effect, so pairs of them must not count as pairs of sites at
a short lag. Each visit may have its own GPS fix (a recorded position), and then the rows form
small, tight clusters that lie far apart.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import warn
from gisspatialstats.geo.space import Space

# These were set by judgement, so that villages and sampled fields are not taken for single sites.
_CENTRAL = 3000  # rows among which repeats are first sought
_FEWEST_SITES = 20
_MOST_FIXES = 10  # of one site, on average
_APART = 40  # the distance between sites, over that of a fix from its site


def site_numbers(coords: Array) -> Array | None:
    """Number the rows of (n, d) ``coords`` from 0, so that equal rows share a number.

    Return None if no two rows coincide. For speed, that is judged only on the `_CENTRAL` rows
    nearest to the mean position.
    """
    central = _central(coords)
    if len(np.unique(central, axis=0)) == len(central):
        return None
    return np.unique(coords, axis=0, return_inverse=True)[1].ravel()


def site_means(values: Array, site: Array) -> Array:
    """Average (rows, columns) values over the rows of each ``site`` number, leaving out NaN."""
    present = ~np.isnan(values)
    totals = [np.bincount(site, each) for each in np.where(present, values, 0.0).T]
    with np.errstate(invalid="ignore"):
        return np.transpose(totals) / np.transpose([np.bincount(site, each) for each in present.T])


def with_fixes_merged(coords: Array, space: Space, option: str) -> Array:
    """Return the (n, d) ``coords`` with each row moved to the mean of its tight cluster.

    They are returned unchanged unless `_tight_clusters` finds clusters, first among the `_CENTRAL`
    rows nearest to the mean and then among all. The warning tells the user to give the option named
    ``option`` to study lags within a cluster.
    """
    site = _tight_clusters(_central(coords))
    if site is not None and len(coords) > len(site):
        site = _tight_clusters(coords)
    if site is None:
        return coords
    merged = site_means(coords, site)[site]
    radius = np.linalg.norm(coords - merged, axis=1).max()
    warn(
        f"The rows lie in {site.max() + 1:,} tight groups, each within {space.describe(radius)} of "
        f"its centre. These are taken for repeat visits to one site. To look within them, give "
        f"{option}."
    )
    return merged


def _tight_clusters(coords: Array) -> Array | None:
    """Number the rows by single-linkage cluster, or return None unless the clusters are tight.

    Let q be the lower quartile of the distances from each distinct position to its nearest
    neighbour. A position is linked to those of its `_MOST_FIXES` nearest that are within 10 q.
    There must be at least `_FEWEST_SITES` clusters, of at most `_MOST_FIXES` positions on average.
    The median distance from a cluster's centre to the next must be over `_APART` times the radius,
    which is the 90% quantile of the positions' distances from their centres. The median distance to
    a position's tenth-nearest neighbour must also be at least `_APART` times q.
    """
    places, place = np.unique(coords, axis=0, return_inverse=True)
    if len(places) <= _FEWEST_SITES:
        return None
    gaps, nearest = cKDTree(places).query(places, _MOST_FIXES + 1)
    close = np.quantile(gaps[:, 1], 0.25)
    # With small clusters far apart, most positions' tenth-nearest neighbour is in another cluster.
    if np.median(gaps[:, -1]) < _APART * close:
        return None
    first, rank = np.nonzero(gaps < _APART / 4 * close)
    links = sparse.coo_array((np.ones(len(first)), (first, nearest[first, rank])))
    count, group = connected_components(links, directed=False)
    if not max(_FEWEST_SITES, len(places) / _MOST_FIXES) <= count:
        return None
    centres = site_means(places, group)
    radius = np.quantile(np.linalg.norm(places - centres[group], axis=1), 0.9)
    spacing = np.median(cKDTree(centres).query(centres, 2)[0][:, 1])
    return group[place.ravel()] if spacing > _APART * radius else None


def _central(coords: Array) -> Array:
    """All the rows if they are few, or else those nearest to their mean."""
    if len(coords) <= _CENTRAL:
        return coords
    offsets = coords - coords.mean(axis=0)
    gaps = np.einsum("ij,ij->i", offsets, offsets)
    return coords[gaps <= np.partition(gaps, _CENTRAL)[_CENTRAL]]
