"""The design of the drift: a constant, the covariates, and the terms of any trend, standardised."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.field_data.trend import MeanModel, Polynomial
from gisspatialstats.geo.predictors import Predictors, cell_values
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.table.columns import Covariates
from gisspatialstats.kriging.system.solver import Drift


@dataclass(frozen=True, eq=False)
class DriftDesign:
    """The design matrix X of the mean X b, at the data and at any target.

    Its columns are a constant, then the covariates and any polynomial's terms. All but the constant
    are standardised by their ``mean`` and ``sd`` at the data.
    """

    predictors: Predictors
    covariates: Covariates  # at the data
    polynomial: Polynomial | None
    matrix: Array  # the covariates and the polynomial's terms at the data
    mean: Array
    sd: Array

    @classmethod
    def of(cls, predictors: Predictors, sites: Sites, detrend: bool) -> "DriftDesign":
        """Build the design, and refuse a covariate that is collinear with the others.

        With ``detrend``, the polynomial has the degree that the other tools would choose.
        """
        covariates = predictors.at(sites)
        matrix = covariates.matrix
        centred = matrix - matrix.mean(axis=0)
        # R's diagonal is the length of the part of each column that the earlier ones cannot fit.
        left = np.abs(np.diagonal(np.linalg.qr(centred, mode="r"))) if matrix.size else []
        for name, column, own in zip(covariates.names, centred.T, left):
            if own <= 1e-7 * np.linalg.norm(column) or np.ptp(column) == 0:
                raise InputError(
                    f"The covariate {name!r} is constant at the sites, or follows from the "
                    "others, so its effect cannot be estimated. Leave it out."
                )
        sites.require(matrix.shape[1] + 2, varying=False)
        polynomial = MeanModel.fit(sites, True, covariates).polynomial if detrend else None
        matrix = np.hstack([matrix, polynomial(sites.coords)]) if polynomial else matrix
        return cls(
            predictors, covariates, polynomial, matrix, matrix.mean(axis=0), matrix.std(axis=0)
        )

    @property
    def at_data(self) -> Array:
        return self._standardised(self.matrix)

    def _standardised(self, matrix: Array) -> Array:
        return np.column_stack([np.ones(len(matrix)), (matrix - self.mean) / self.sd])

    def columns_at(self, targets: Sites) -> Array:
        """Return the (targets, k) covariates that come from columns, as opposed to rasters."""
        try:
            return targets.covariates(self.predictors.columns, self.covariates).matrix
        except InputError as error:
            raise InputError(f"The layer given as `at` needs the covariates too. {error}") from None

    def rows(self, columns: Array, coords: Array, space: Space) -> Array:
        """Return the design at ``coords``, given `columns_at` there; NaN if incomplete."""
        trend = [self.polynomial(coords)] if self.polynomial else []
        return self._standardised(
            np.hstack([columns, self.predictors.sampled(coords, space), *trend])
        )

    def bands(self, *rasters: object) -> list[Grid]:
        """Return a band for each covariate column: that of its name, in the first raster with one.

        Any of ``rasters`` that is not a `Grid` is skipped. A covariate that is categorical, or that
        has no such band, is refused.
        """
        found = []
        for name, levels in self.covariates.levels.items():
            holders = [each for each in rasters if isinstance(each, Grid) and name in each.bands]
            if levels or not holders:
                raise InputError(
                    f"A raster needs the covariate {name!r} in every cell. Give it as "
                    "`covariate_raster`, or predict `at` points that have that column."
                )
            found.append(holders[0].band(name))
        return found

    def on_cells(self, bands: list[Grid], coords: Array, space: Space) -> Array:
        """Return the design at cells' centres, with the covariate columns read from ``bands``."""
        columns = np.reshape(
            [cell_values(band, coords, space) for band in bands], (-1, len(coords))
        )
        return self.rows(columns.T, coords, space)

    def effects(self, drift: Drift) -> pd.DataFrame:
        """Tabulate each covariate's effect per unit on the kriged scale, and its SE."""
        names = self.covariates.names
        se = (np.sqrt(drift.covariance.diagonal()[1:]) / self.sd)[: len(names)]
        estimate = (drift.coefficients[1:] / self.sd)[: len(names)]
        return pd.DataFrame({"covariate": names, "estimate": estimate, "se": se})
