"""Which sites are neighbours: on a lattice, by shared borders, or by distance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import shapely

from gisspatialstats.binary.observations import warn_of_tight_groups
from gisspatialstats.binary.pairing import TIE_MARGIN, SubjectSites
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.geo.lattice import Lattice
from gisspatialstats.geo.shapes import repaired
from gisspatialstats.geo.sites import Sites
from gisspatialstats.pairs.tree import close_pairs

RULES = ("auto", "rook", "queen", "distance")


class NeighbourPairs(NamedTuple):
    """Each pair of neighbours once, as the indices of its two sites, and the rule in words."""

    first: Array
    second: Array
    rule: str

    def counts(self, n: int) -> Array:
        """The number of neighbours of each of ``n`` sites."""
        return np.bincount(self.first, minlength=n) + np.bincount(self.second, minlength=n)


Pairing = Callable[[Sites], NeighbourPairs]


def find_neighbours(sites: Sites, rule: str, distance: float | None) -> NeighbourPairs:
    """List the pairs of neighbours under one of `RULES`, or within a ``distance`` if one is given.

    ``"auto"`` is rook for polygons and lattices, and otherwise distance.
    """
    if distance is None and rule != "distance":
        corners = rule == "queen"
        touch = "share an edge or a corner" if corners else "share an edge"
        if (polygons := sites.shapes) is not None:
            first, second = _contiguous(polygons, corners)
            if len(first) or rule != "auto":
                return NeighbourPairs(first, second, f"polygons that {touch}")
        if (lattice := sites.lattice) is not None:
            return NeighbourPairs(*_adjacent(lattice, corners), f"lattice cells that {touch}")
        if rule != "auto":
            raise InputError(
                f"{rule.capitalize()} neighbours need polygons, a raster or points on a lattice, "
                "and these points are irregular. Use neighbours='distance'."
            )
    if distance is None:  # four neighbours for a typical site, as on a lattice
        layout = SubjectSites(sites.coords)
        distance = TIE_MARGIN * sites.space.arc(layout.distance_to_neighbour(4))
        warn_of_tight_groups(layout, sites.space)
    first, second, _ = close_pairs(sites.coords, sites.space.chord(distance) * (1 + 1e-9))
    return NeighbourPairs(first, second, f"sites within {sites.space.describe(distance)}")


def _adjacent(lattice: Lattice, corners: bool) -> tuple[Array, Array]:
    """Pair the occupied cells that share an edge or, with ``corners``, also a corner.

    Returns the indices of each pair's first and second site. On a triangular lattice the neighbours
    are the six nearest sites, whatever ``corners`` is.
    """
    rows, cols = lattice.shape
    # The index of the site in each cell, or -1. The empty border keeps every step in bounds.
    site = np.full((rows + 1, cols + 2), -1)
    site[lattice.rows, lattice.cols + 1] = np.arange(len(lattice.rows))
    steps = [(0, 1), (1, 0)]
    side = np.linalg.norm(lattice.basis, axis=1).min()
    for across in (1, -1):
        # On a triangular lattice, one diagonal is as short as the sides.
        if np.linalg.norm(np.array([across, 1]) @ lattice.basis) < 1.05 * side:
            steps, corners = [(0, 1), (1, 0), (1, across)], False
    here, firsts, seconds = site[:rows, 1:-1], [], []
    for down, across in steps + [(1, 1), (1, -1)] * corners:
        there = site[down : down + rows, 1 + across : 1 + across + cols]
        both = (here >= 0) & (there >= 0)
        firsts.append(here[both])
        seconds.append(there[both])
    return np.concatenate(firsts), np.concatenate(seconds)


def _contiguous(polygons: Array, corners: bool) -> tuple[Array, Array]:
    """Pair the polygons that touch. An overlap, as from careless digitising, counts as an edge."""
    polygons = repaired(polygons)
    found = shapely.STRtree(polygons).query(polygons, predicate="intersects")
    first, second = found[:, found[0] < found[1]]
    if corners:
        return first, second
    contacts = shapely.relate(polygons[first], polygons[second])
    # In the DE-9IM code, entry 0 is "2" if the interiors overlap in an area, and entry 4 is "1" if
    # the boundaries share a line.
    shared = np.array([contact[0] == "2" or contact[4] == "1" for contact in contacts], bool)
    return first[shared], second[shared]
