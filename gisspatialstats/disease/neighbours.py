"""Which areas borrow strength from which: the graphs that we build for the spatial prior."""

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from gisspatialstats.core.arrays import Array
from gisspatialstats.disease.latent.graph import Graph

_NEAREST = 7  # the weights reach zero at this neighbour, which leaves about as many as borders do
_BORDER = 2.5  # the weight that a border adds; set on the five maps of the validation


def nearby_graph(coords: Array, polygons: Array | None = None) -> Graph:
    """Return the default graph: weights that fade with distance over each area's nearest few, plus
    a fixed weight between polygons that touch.

    So a small shift in a location changes the weights only a little, and islands and the far bank
    of a river are not cut off.
    """
    weights = _nearby(coords)
    if polygons is not None:
        weights = weights + _BORDER * contiguity(polygons, rook=False)
    return Graph(connected(weights, coords))


def contiguity(polygons: Array, rook: bool) -> sparse.csr_array:
    """Return a symmetric matrix with 1 for each pair of polygons that share a vertex (queen
    contiguity), or with ``rook`` two successive vertices. The coordinates must be exactly equal.
    """
    if rook:
        parts, of_part = shapely.get_parts(polygons, return_index=True)
        rings, of_ring = shapely.get_rings(parts, return_index=True)
        xy, ring = shapely.get_coordinates(rings, return_index=True)
        owner = of_part[of_ring[ring]]
    else:
        xy, owner = shapely.get_coordinates(polygons, return_index=True)
    shared = pd.factorize(xy[:, 0] + 1j * xy[:, 1])[0]
    if rook:
        is_edge = (ring[1:] == ring[:-1]) & (shared[1:] != shared[:-1])
        ends = np.sort([shared[1:][is_edge], shared[:-1][is_edge]], axis=0)
        shared, owner = pd.factorize(ends[0] * len(xy) + ends[1])[0], owner[1:][is_edge]
    shape = len(polygons), shared.max(initial=0) + 1
    holds = sparse.csr_array((np.ones(len(owner)), (owner, shared)), shape=shape)
    touching = sparse.triu(holds @ holds.T, k=1, format="csr").sign()
    return sparse.csr_array(touching + touching.T)


def connected(graph: sparse.csr_array, coords: Array) -> sparse.csr_array:
    """Return the weights ``graph`` with links added until it is connected.

    In each round, every part but the largest gets a link of weight 1 to the nearest area outside
    it, by the areas' ``coords``. If several parts tie for largest, they get links too.
    """
    tree = cKDTree(coords)
    for _ in range(len(coords).bit_length() + 1):  # each round at least halves the small parts
        count, part = connected_components(graph, directed=False)
        if count == 1:
            break
        members = list(pd.Series(part).groupby(part).indices.values())
        sizes = [len(each) for each in members]
        has_largest = sizes.count(max(sizes)) == 1
        smaller = [each for each in members if not has_largest or len(each) < max(sizes)]
        ends = np.hstack([_nearest_outside(each, part, tree) for each in smaller])
        links = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=graph.shape)
        graph = graph + (links + links.T).sign()
    return graph


def _nearby(coords: Array) -> sparse.csr_array:
    """Give each area's nearest neighbours the weight ``1 - (d / r)**2``, where d is their distance
    and r that of the seventh nearest; or with fewer neighbours, 1.5 times that of the farthest. The
    weights of the two directions are added.
    """
    n = len(coords)
    distances, others = cKDTree(coords).query(coords, min(_NEAREST + 1, n))
    reach = distances[:, -1:] * (1.0 if n > _NEAREST else 1.5)
    weights = 1 - (distances / np.maximum(reach, 1e-300)) ** 2
    own = np.broadcast_to(np.arange(n)[:, None], others.shape)
    kept = (others != own) & (weights > 1e-6)
    graph = sparse.csr_array((weights[kept], (own[kept], others[kept])), shape=(n, n))
    return graph + graph.T


def _nearest_outside(inside: Array, part: Array, tree: cKDTree) -> Array:
    """Return, as (2, links), the two ends of the shortest link from the areas ``inside`` one
    connected part to any other area; or of all the links that tie for shortest.

    ``inside`` holds those areas' positions, ``part`` numbers every area's part, and ``tree`` holds
    every area's coordinates.
    """
    if len(inside) <= 100:
        distances, others = tree.query(tree.data[inside], min(len(inside) + 8, tree.n))
        distances[part[others] == part[inside[0]]] = np.inf
    else:
        outside = np.flatnonzero(part != part[inside[0]])
        distances, found = cKDTree(tree.data[outside]).query(tree.data[inside], [1])
        others = outside[found]
    row, column = np.nonzero(distances <= distances.min() * (1 + 1e-9))
    return np.stack([inside[row], others[row, column]])
