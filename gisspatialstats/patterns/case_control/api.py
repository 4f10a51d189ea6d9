"""Cuzick and Edwards's test for clustering of cases among controls."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from gisspatialstats.analysis.decorator import analysis
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import whole_number
from gisspatialstats.core.distribute import Seed
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.monte_carlo import monte_carlo_test, most_simulations
from gisspatialstats.core.notes import counted, note, warn
from gisspatialstats.core.threads import over_chunks
from gisspatialstats.core.types import Column, Data
from gisspatialstats.geo.rounding.search import find_rounding
from gisspatialstats.geo.sites import Sites, as_sites
from gisspatialstats.geo.table.outcomes import as_outcome
from gisspatialstats.patterns.case_control.neighbours import NearestNeighbours, nearest
from gisspatialstats.patterns.case_control.result import CaseControlResult


@analysis
def case_control_test(
    data: Data,
    case: Column,
    *,
    neighbours: int | Sequence[int] = 1,
    positive: str | float | None = None,
    simulations: int = 999,
    seed: Seed = None,
) -> CaseControlResult:
    """Test whether cases cluster more than the controls do.

    The controls stand for the population at risk, so neither a window nor an even density is
    needed.

    Parameters
    ----------
    data
        One row for each case or control, or their coordinates.
    case
        The column that tells cases (yes) from controls (no).

        It may also be an array with one value for each row.
    positive
        The value that marks a case; see `common_options.YES_NO`.
    neighbours
        How many nearest neighbours of each case to look at. If unsure, give several numbers: the
        test takes the one that stands out most, and the p-value allows for that choice.
    simulations
        The number of random choices of the cases for the p-value. 0 uses the normal distribution,
        which is rough with few cases. From 999 up, a p-value near 0.01, 0.05 or 0.1 gets more.
    seed
        The simulations' seed; see `common_options.GENERAL`.

    Returns
    -------
    CaseControlResult

    Notes
    -----
    The statistic T_k counts, over all cases, the other cases among each one's k nearest neighbours
    (Cuzick and Edwards 1990, as used by Guan 2003, Section 3.5.2). The null hypothesis is that
    every choice of the cases among the sites is equally likely, and the test is one-sided. Sites
    tied for the last of the k places share it equally. If one group's coordinates are rounded more
    coarsely than the other's, all are rounded alike.

    References
    ----------
    Cuzick, J. and Edwards, R. (1990). Spatial clustering for inhomogeneous populations. Journal of
    the Royal Statistical Society, Series B, 52, 73-104.

    Guan, Y. (2003). Nonparametric Methods of Assessing Spatial Isotropy. Dissertation, Texas A&M
    University.

    Examples
    --------
    >>> import numpy as np
    >>> import gisspatialstats as gss
    >>> homes = np.random.default_rng(0).uniform(0, 1000, (200, 2))
    >>> ill = np.hypot(*(homes - 500).T) < 200
    >>> gss.case_control_test(homes, ill, seed=1).pvalue
    0.001
    """
    if case is None:
        raise InputError("Name the column that tells cases from controls with the option case.")
    sites = as_sites(data).complete({_name(case): case})
    is_case = as_outcome(sites.labels(case), _name(case), positive)
    sites.require(5, varying=False)
    n, cases = len(sites), int(is_case.sum())
    if cases < 2:
        raise InputError("There is only one case, and clustering takes at least two.")
    sizes = _sizes(neighbours, n)
    if 0 < (simulations := whole_number(simulations, "simulations", 0, 10**7)) < 19:
        raise InputError("A test at 5% needs at least 19 simulations. Use more, or 0 for none.")

    places, place, people = _places(_recorded_alike(sites, is_case > 0))
    _warn_if_geocoded_unlike(people[place] > 1, is_case > 0)
    graphs = [nearest(places, people, k) for k in sizes]
    counts = np.bincount(place, is_case)
    observed = np.array([graph.statistic(counts) for graph in graphs])
    expected, deviation = np.transpose([graph.moments(cases) for graph in graphs])
    if not deviation.all():
        raise InputError(
            "Every choice of cases gives the same count on these sites, so there is nothing to "
            "test. Use another number of neighbours, or more controls."
        )
    z = (observed - expected) / deviation
    best = int(np.argmax(z))
    null = np.empty((0, len(sizes)))
    if simulations:
        null = monte_carlo_test(
            partial(_relabel, graphs, cases),
            lambda null: (z[best], ((null - expected) / deviation).max(axis=1)),
            seed,
            planned=simulations,
            most=most_simulations(simulations, 3e-5 + 1e-8 * n * (1 + sum(sizes))),
            batch=250 if n < 50_000 else 25,
            label="Relabelling cases and controls",
        ).null
    pvalues, pvalue = _pvalues(z, (null - expected) / deviation)
    if not simulations and expected.min() < 10:
        warn("Few cases are expected to be neighbours, so the p-value is rough. Use simulations.")

    near = graphs[best].cases_near(place, is_case)
    columns = {"statistic": observed, "expected": expected, "sd": deviation, "z": z}
    return CaseControlResult(
        n=n,
        table=pd.DataFrame({"neighbours": sizes, **columns, "pvalue": pvalues}),
        statistic=float(observed[best]),
        expected=float(expected[best]),
        z=float(z[best]),
        pvalue=pvalue,
        neighbours=sizes[best],
        cases=cases,
        simulations=len(null),
        sites=sites.table({"case_neighbours": near}),
        _null=null[:, best],
        _sites=sites,
        _is_case=is_case > 0,
        _near=near,
    )


def _name(case: Any) -> str:
    return case if isinstance(case, str) else str(getattr(case, "name", None) or "case")


def _sizes(neighbours: Any, n: int) -> list[int]:
    """Check the numbers k of nearest neighbours to try, and return them in ascending order."""
    sizes = sorted({whole_number(k, "neighbours", 1) for k in np.ravel(neighbours).tolist()})
    if not sizes or sizes[-1] > n - 2:
        raise InputError(f"With {n:,} sites, neighbours must be from 1 to {n - 2:,}.")
    return sizes


def _recorded_alike(sites: Sites, is_case: Array) -> Array:
    """The coordinates to test, with cases and controls rounded to the same grid if need be.

    Permuting the labels is exact under any rounding that both groups share. But a group that is
    rounded more coarsely or more often than the other piles up on its grid's nodes, which would
    pass for clustering, so everyone is then rounded to that grid. Rounded sites are measured on the
    grid itself, so that equal distances tie exactly.
    """
    shared = find_rounding(sites)
    common = shared if shared and shared.share == 1 else None
    groups = {"cases": is_case, "controls": ~is_case}
    found = {name: each for name in groups if (each := find_rounding(sites.take(groups[name])))}
    name = max(found, key=lambda name: found[name].area, default=None)
    coarse = found[name] if name else shared
    if coarse and coarse.area > 1.7 * (common.area if common else 0):
        if coarse.share == 1 and name:
            warn(
                f"Only the {name} are {coarse.describe()}, which could pass for clustering, so "
                "everyone is rounded alike. Check that both groups were located in the same way."
            )
            return coarse.exact_coords(sites.plane)
        if abs(_two_sample_z(coarse.holds(sites.plane), is_case)) > 2:
            coarse.warn_if_partial()
            return coarse.exact_coords(sites.plane)
    if common:
        note(f"The coordinates are {common.describe()}, alike for cases and controls.")
    return common.exact_coords(sites.plane) if common else sites.coords


def _warn_if_geocoded_unlike(shares_place: Array, is_case: Array) -> None:
    """Warn if shared places are commoner in one group: true clustering, or coarser geocoding."""
    if abs(_two_sample_z(shares_place, is_case)) > 4:
        warn(
            f"{shares_place[is_case].mean():.0%} of the cases share their place with someone, and "
            f"{shares_place[~is_case].mean():.0%} of the controls. If one group was located less "
            "exactly, such as by postcode, that passes for clustering: locate both alike."
        )


def _two_sample_z(trait: Array, is_case: Array) -> float:
    """By how many standard errors a trait is commoner among cases than among controls."""
    variance = trait.var() * (1 / is_case.sum() + 1 / (~is_case).sum())
    return (trait[is_case].mean() - trait[~is_case].mean()) / np.sqrt(variance) if variance else 0.0


def _places(coords: Array) -> tuple[Array, Array, Array]:
    """The distinct places, each site's place, and the number of sites at each."""
    places, place, people = np.unique(coords, axis=0, return_inverse=True, return_counts=True)
    if shared := int(people[people > 1].sum()):
        note(
            f"{counted(shared, 'site')} share their place with another. Sites that tie as "
            "nearest neighbours count in equal parts."
        )
    return places, place.ravel(), people


def _relabel(
    graphs: list[NearestNeighbours], cases: int, rng: np.random.Generator, count: int
) -> Array:
    """The (count, graphs) statistics T_k for ``count`` random choices of the cases."""
    people = graphs[0].people
    place = np.repeat(np.arange(len(people)), people)
    chosen = [rng.choice(len(place), cases, replace=False, shuffle=False) for _ in range(count)]

    def work(start: int, stop: int) -> Array:
        counts = [np.bincount(place[each], minlength=len(people)) for each in chosen[start:stop]]
        return np.column_stack([graph.statistic(np.array(counts, float)) for graph in graphs])

    return np.concatenate(over_chunks(work, len(chosen), smallest=1 + 200_000 // len(people)))


def _pvalues(z: Array, null: Array) -> tuple[Array, float]:
    """The one-sided p-value of each z on its own, and that of the largest z.

    ``null`` holds the (permutations, k) standardised statistics. If it is empty, the p-values come
    from the normal distribution.
    """
    if len(null) == 0:
        return ndtr(-z), min(1.0, len(z) * float(ndtr(-z.max())))  # Bonferroni's bound.
    reached = z - 1e-7  # Equal sums of shared ties can differ by rounding.
    each = (1 + (null >= reached).sum(axis=0)) / (1 + len(null))
    return each, float(1 + (null.max(axis=1) >= reached.max()).sum()) / (1 + len(null))
