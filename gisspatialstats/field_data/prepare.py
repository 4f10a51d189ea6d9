"""The options ``outliers``, ``detrend`` and ``covariates``, applied to sites or to a raster."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.types import Columns
from gisspatialstats.field_data.outliers import Outliers, cells_as_sites, screened, screened_cells
from gisspatialstats.field_data.residual_model import Losses
from gisspatialstats.field_data.screen import sample_raster
from gisspatialstats.field_data.trend import MeanModel, warn_of_dominant_trend
from gisspatialstats.geo.predictors import Predictors
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.sites import Sites
from gisspatialstats.report.result import Result


@dataclass(frozen=True, eq=False)
class Preparation:
    """What was found in the values and taken out of them, for a result to report."""

    outliers: Outliers = Outliers()  # noqa: RUF009  (it is frozen)
    mean: MeanModel | None = None

    @property
    def losses(self) -> Losses | None:
        """The bias of covariances estimated from residuals; None if no mean was removed."""
        return self.mean.losses if self.mean else None

    def summary(self) -> str:
        """Lines to append to a summary, each after a line break."""
        lines = self.mean.sentence() if self.mean else "", self.outliers.sentence()
        return "".join(f"\n{line}" for line in lines if line)

    def facts(self) -> dict[str, Any]:
        """Entries for ``result.json``."""
        facts: dict[str, Any] = {"outlier_count": len(self.outliers)}
        facts["outliers_dropped"] = self.outliers.dropped
        if self.mean:
            facts |= {"trend": self.mean.name, "trend_share": self.mean.explained}
            facts |= {
                "detrend": self.mean.polynomial.degree > 0,
                "covariates": self.mean.covariates,
            }
        return facts

    def outputs(self) -> dict[str, pd.DataFrame]:
        """The output ``outliers``, if there are any."""
        return {} if self.outliers.table is None else {"outliers": self.outliers.table}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ScreenedResult(Result):
    """The result of a tool that screens its values."""

    _preparation: Preparation = Preparation()

    @property
    def outliers(self) -> pd.DataFrame:
        """The rows whose neighbours make their values wildly unlikely, the worst first.

        They have the input's columns, and ``neighbours_median``. Cells are listed as points.
        """
        table = self._preparation.outliers.table
        return pd.DataFrame({"neighbours_median": []}) if table is None else table


def prepared_sites(
    sites: Sites, outliers: str, detrend: bool = False, covariates: Columns | None = None
) -> tuple[Sites, Preparation]:
    """Screen the values, and replace them by residuals if a mean is to be fitted.

    Without ``detrend``, warn if a trend dominates them.
    """
    predictors = Predictors.of(covariates)
    sites = predictors.complete(sites)
    sites, found = screened(sites, outliers, predictors.at(sites).matrix)
    mean = None
    if detrend or predictors:
        coded = predictors.at(sites)
        mean = MeanModel.fit(sites, detrend, coded)
        sites = replace(sites, values=sites.values - mean(sites.coords, coded.matrix))
    if not detrend:
        warn_of_dominant_trend(sites)
    return sites, Preparation(found, mean)


def prepared_cells(grid: Grid, outliers: str, detrend: bool = False) -> tuple[Grid, Preparation]:
    """Screen and detrend one band of a raster, as `prepared_sites` does, a tile at a time.

    The trend is fitted to a sample of the cells, and the residuals are computed as they are read.
    """
    survey = sample_raster(grid)
    if not survey.cells or not np.ptp(survey.values):  # the tools refuse these in their own words
        return grid, Preparation()
    grid, found, positions = screened_cells(grid, outliers, survey)
    sample = cells_as_sites(grid, survey.positions, survey.values)
    sample = sample.take(~np.isin(sample.rows, positions)) if found.dropped else sample
    if not detrend:
        warn_of_dominant_trend(sample)
        return grid, Preparation(found)
    mean = MeanModel.fit(sample, True, sample.covariates(None), survey.cells)
    reader = partial(_read_residuals, grid, mean)
    residuals = Grid.computed(reader, grid.shape, grid.transform, grid.crs, grid.bands)
    return residuals, Preparation(found, mean)


def _read_residuals(
    grid: Grid, mean: MeanModel, bands: Sequence[int], rows: slice, cols: slice
) -> Array:
    cells = grid.read(rows, cols)
    coords = mean.polynomial.space.embed(grid.xy(*np.mgrid[rows, cols]))
    return (cells - mean(coords).reshape(cells.shape))[None]
