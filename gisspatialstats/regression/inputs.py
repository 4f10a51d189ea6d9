"""Checking the sites and the options of a trend."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import ConvexHull, QhullError, cKDTree

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import one_of, real_number
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.memory import require
from gisspatialstats.core.notes import counted, note
from gisspatialstats.core.types import Columns, Length
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.table.columns import Covariates
from gisspatialstats.pairs.tree import padded
from gisspatialstats.regression.bandwidth.selection import SELECTORS, Selector
from gisspatialstats.regression.bandwidth.selection_kernels import KERNELS
from gisspatialstats.regression.trend.fit import TrendSample
from gisspatialstats.regression.trend.pooling import distinct

FEWEST_SITES = 10
_NEIGHBOURS = 6  # a site with no value is always predicted if one of these has one


@dataclass(frozen=True, eq=False)
class TrendInputs:
    """Checked input. ``sites`` include those with no value, which get a prediction."""

    sites: Sites
    covariates: Covariates
    selector: Selector
    bandwidth: float | None  # Euclidean; None to search

    @property
    def observed(self) -> Array:
        return ~np.isnan(self.sites.values)

    def centred(self, matrix: Array) -> Array:
        """Measure covariates from their means over the observed sites."""
        return matrix - self.covariates.matrix[self.observed].mean(axis=0)

    def sample(self, weights: Array) -> TrendSample:
        """Return the observed sites with these weights, one for each."""
        sites, matrix = self.sites.take(self.observed), self.covariates.matrix[self.observed]
        relative = weights / weights.max()
        names, space = self.covariates.names, sites.space
        return TrendSample(
            padded(sites.coords),
            sites.values,
            relative,
            self.centred(matrix),
            names,
            space.dim,
            space.sphere,
        )


def check_inputs(
    sites: Sites,
    covariates: Columns | None,
    bandwidth: Length,
    kernel: str,
    inner_radius: float | None,
) -> TrendInputs:
    """Check the sites, whose values may be missing, and the options of the fit."""
    if np.isnan(sites.values).all():
        raise InputError(f"{sites.name!r} is missing in every row, so there is nothing to fit.")
    require(1200 * len(sites), f"Fitting {len(sites):,} sites", "Use fewer, or coarser cells.")
    coded, space = sites.covariates(covariates), sites.space
    known = ~np.isnan(sites.values)
    for name, column in zip(coded.names, coded.matrix[known].T, strict=True):
        if np.ptp(column) == 0:
            raise InputError(f"The covariate {name!r} is constant where there are values.")

    selector = Selector(one_of(kernel, "kernel", KERNELS))
    if isinstance(bandwidth, str) and not any(map(str.isdigit, bandwidth)):
        selector, given = replace(selector, name=one_of(bandwidth, "bandwidth", SELECTORS)), None
    else:
        given = float(space.chord(space.length(bandwidth, "bandwidth")))
    if inner_radius is not None:
        if given or selector.name != "auto":
            raise InputError("inner_radius applies only to bandwidth='auto'.")
        selector = replace(
            selector, inner_radius=real_number(inner_radius, "inner_radius", 0.1, 10)
        )
    return TrendInputs(sites, coded, selector, given)


def require_enough_sites(inputs: TrendInputs) -> None:
    """Refuse sites that are too few, or too nearly in a line, for a local linear trend."""
    observed, dim = inputs.sites.take(inputs.observed), inputs.sites.space.dim
    observed.require(FEWEST_SITES + 2 * len(inputs.covariates.names), spread=True)
    if (places := len(distinct(observed.coords))) < dim + 4:
        raise InputError(
            f"The sites are coincident: they have only {places} distinct locations, and a trend "
            f"needs at least {dim + 4}."
        )


def near_data(sites: Sites, bandwidth: float = 0.0) -> Array:
    """Mark the sites that have a value, or lie near enough to those that do to be predicted.

    A state's table on a national layer says nothing about the other states. A site is kept if
    it is among the data, next to it, or within a quarter of the ``bandwidth``.
    """
    coords, known = sites.coords, ~np.isnan(sites.values)
    if known.all():
        return known
    neighbours = cKDTree(coords).query(coords[~known], min(_NEIGHBOURS + 1, len(coords)))[1]
    close = cKDTree(coords[known]).query(coords[~known])[0] < sites.space.chord(bandwidth) / 4
    flat = sites.space.to_plane(coords)
    kept = known.copy()
    kept[~known] = close | known[neighbours].any(axis=1) | _among(flat[~known], flat[known])
    if not kept.all():
        note(
            f"Left blank: {counted(int((~kept).sum()), 'row')} with a missing "
            f"{sites.name!r}, too far outside the data to predict."
        )
    return kept


def note_special_sites(sites: Sites, isolated: Array) -> None:
    """Count in the notes the sites that are predicted, and those that lack neighbours."""
    if missing := int(np.isnan(sites.values).sum()):
        note(
            f"Left out of the fit, and predicted instead: {counted(missing, 'row')} with a "
            f"missing {sites.name!r}. See the column 'predicted'."
        )
    if isolated.any():
        note(
            "Given a wider or flatter fit, for want of neighbours: "
            f"{counted(int(isolated.sum()), 'site')}. See the column 'isolated'."
        )


def refuse_negative(sites: Sites, values: Array, name: str, what: str) -> None:
    """Name the first row in which a count, rate or weight is below zero."""
    if (values < 0).any():
        row = int(np.argmax(values < 0))
        raise InputError(
            f"{name!r} is negative in {sites.row_name(row, name)} ({values[row]:g}), but {what} "
            "cannot be. If that is a code for a missing value, empty the cell."
        )


def _among(targets: Array, sites: Array) -> Array:
    """Mark the targets inside the convex hull of the sites."""
    if sites.shape[1] == 1:
        return (sites.min() <= targets[:, 0]) & (targets[:, 0] <= sites.max())
    inside, centre = np.ones(len(targets), bool), sites.mean(axis=0)
    try:
        faces = ConvexHull(sites - centre).equations
    except QhullError:  # sites on a line enclose nothing
        return ~inside
    for face in faces:
        inside &= (targets - centre) @ face[:-1] + face[-1] <= 0
    return inside
