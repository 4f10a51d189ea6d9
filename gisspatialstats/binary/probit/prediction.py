"""Predictions of a spatial probit at other sites."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gisspatialstats.binary.covariates import names_in, sampled, shape_of
from gisspatialstats.binary.observations import in_subject
from gisspatialstats.binary.probit.fitted import FittedCorrelation, FittedMean
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.types import Data
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.raster.inputs import as_grid, as_stack, is_raster
from gisspatialstats.geo.sites import Sites


@dataclass(frozen=True)
class FittedProbit:
    """Each subject's mean, and their shared correlation."""

    sites: Sites
    means: dict[Hashable, FittedMean]
    correlation: FittedCorrelation
    subject: str | None  # the name of the column of subjects
    range_by: str | None  # the name of the covariate that the mixture's range follows
    rasters: dict[str, Grid]  # the covariates that can be read anywhere
    threshold: float | None  # None if predictions do not use the outcomes nearby

    def layer(self, at: Data) -> pd.DataFrame | Grid:
        """The predictions as a table, or as bands for a raster."""
        sites, columns = self.at(at, None, None, self.threshold)
        return sites.raster(columns) if isinstance(sites.source, Grid) else sites.table(columns)

    def at(
        self,
        at: Data,
        subject: Hashable | None,
        covariates: Mapping[str, Any] | None,
        threshold: float | None,
    ) -> tuple[Sites, dict[str, Array]]:
        """Predict at new data, and return its usable sites with the result's columns by name.

        A covariate is taken from ``covariates`` if it is there, then from the new data, and failing
        that from the raster that supplied it to the fit. A ``threshold`` adds the columns of the
        prevalence.

        ``subject`` names the subject whose mean to use. If it is None and there are several, the
        new data's column of subjects decides.
        """
        if threshold and not self.threshold:
            raise InputError("To use the outcomes nearby, fit the model with nearby=True.")
        names, given = next(iter(self.means.values())).columns, dict(covariates or {})
        if unknown := [name for name in given if name not in names]:
            listed = ", ".join(map(repr, names)) or "none"
            raise InputError(f"The fit has no covariate {unknown[0]!r}. It has {listed}.")
        columns = {name: given.get(name, name) for name in names}
        bands = as_stack(at).bands if is_raster(at) else ()
        named = [column for column in columns.values() if isinstance(column, str)]
        sites = self._locate(at, [c for c in named if c in bands or c not in self.rasters])
        known = names_in(sites)
        for name, column in columns.items():
            if np.isscalar(column) and not isinstance(column, str):
                columns[name] = np.full(shape_of(sites), column)
            elif name in self.rasters and name not in given and name not in known:
                columns[name] = sampled(self.rasters[name], sites)
            elif is_raster(column) and not isinstance(column, str):
                columns[name] = sampled(as_grid(column), sites)
        labelled = subject is None and len(self.means) > 1 and self.subject in known
        sites = sites.complete(columns or None, self.subject if labelled else None)
        found: dict[str, Array] = {}
        for label, rows in self._subjects_of(sites, subject, labelled).items():
            with in_subject(label):
                own = self.means[label].predict(sites.take(rows), columns, threshold)
            for name, values in own.items():
                found.setdefault(name, np.full(len(sites), np.nan))[rows] = values
        return sites, found

    def _locate(self, at: Data, bands: list[str]) -> Sites:
        """The sites of ``at``. For a raster, they are the valid cells of the first of ``bands``.

        The raster's own first band may be the surveyed outcome, whose gaps are what is to be
        predicted.
        """
        if not (is_raster(at) and bands):
            return self.sites.locate(at)
        stack = as_stack(at)
        return replace(self.sites.locate(stack.band(bands[0])), source=stack)

    def _subjects_of(
        self, sites: Sites, subject: Hashable | None, labelled: bool
    ) -> dict[Hashable, Any]:
        """Which of the new sites belong to each fitted subject.

        Returns a mask or a slice of the sites for each subject's label. With ``labelled``, the
        sites' own column of subjects decides. Otherwise they all belong to ``subject``, or to the
        only one.
        """
        if subject is None and len(self.means) == 1:
            return dict.fromkeys(self.means, slice(None))
        if None in self.means:
            raise InputError("The model was fitted without subjects, so none can be named.")
        if subject is None and not labelled:
            raise InputError("Each subject has its own mean. Name one with the option subject.")
        labels = sites.labels(self.subject) if labelled else pd.Series([subject] * len(sites))
        if len(new := labels[~labels.isin(list(self.means))]):
            listed = ", ".join(map(repr, list(self.means)[:8]))
            raise InputError(
                f"There is no subject {new.tolist()[0]!r}. The fitted ones are {listed}."
            )
        return {label: (labels == label).to_numpy() for label in labels.unique().tolist()}
