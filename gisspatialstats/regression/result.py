"""The result of a local regression."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import geopandas as gpd
import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import real_number
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, warn
from gisspatialstats.core.types import Data, Numbers
from gisspatialstats.field_data.prepare import ScreenedResult
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.study_area.surface import contours
from gisspatialstats.geo.units import readable
from gisspatialstats.pairs.tree import padded
from gisspatialstats.regression import wording
from gisspatialstats.regression.errors.error_covariance import ErrorCovariance
from gisspatialstats.regression.stages import TrendFit
from gisspatialstats.regression.surface import SurfaceExtent, trend_columns
from gisspatialstats.report.result import Panel


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RegressionResult(ScreenedResult):
    """A fitted trend.

    Attributes
    ----------
    bandwidth
        The kernel's radius, in ground metres if the data has a CRS.
    covariance
        The `ErrorCovariance` of the departures from the trend.
    coefficients
        Each covariate's ``estimate``, ``se``, ``lower``, ``upper`` and ``pvalue``.
    pvalue
        Of a test that the trend is level, allowing for the covariates and for errors that
        are correlated over up to a third of the map's width.
    """

    bandwidth: float
    covariance: ErrorCovariance
    coefficients: pd.DataFrame
    pvalue: float
    _fit: TrendFit
    _sites: Sites  # those that are shown, with their `_columns`
    _columns: dict[str, Array]
    _extent: SurfaceExtent

    _title = "Local regression"

    def predict(self, at: Data) -> Array:
        """Return the trend at other sites, with NaN where a location or covariate is missing.

        Parameters
        ----------
        at
            A layer in any CRS, or coordinates in the data's own, for one value a row; or a
            raster, for an array of its shape. It must hold the fit's covariates, if any.
        """
        sites, columns = self._at(at)
        is_grid = isinstance(sites.source, Grid)
        fitted = np.full(sites.source.shape if is_grid else len(sites.source), np.nan)
        fitted.flat[sites.rows] = columns["fitted"]
        return fitted

    def predict_table(self, at: Data) -> pd.DataFrame:
        """Return other sites with the trend, its standard error and its 95% interval.

        Parameters
        ----------
        at
            As for `predict`.
        """
        sites, columns = self._at(at)
        return sites.table(columns)

    @cached_property
    def surface(self) -> Grid | None:
        """The trend as a raster clipped to the study area, with covariates at their means.

        Its bands are ``fitted``, ``se``, ``lower`` and ``upper``, and for rates ``exceedance``.
        It is computed on first use. It is None unless the sites fit on a map.
        """
        if not self._extent.has_surface:
            return None
        cells = self._extent.cells()
        estimates = self._fit.model.estimate(padded(cells.coords))
        return cells.raster(self._bands(estimates.fitted, estimates.se))

    def contours(self, levels: float | Numbers | None = None) -> gpd.GeoDataFrame:
        """Return the contour lines of the `surface`, one row for each ``level``.

        Parameters
        ----------
        levels
            The values to trace; by default about ten round ones.
        """
        if self.surface is None:
            raise InputError(
                "Contours need a surface, and these sites do not fit on a map. Use predict instead."
            )
        if levels is not None:
            levels = [real_number(level, "Each level") for level in np.ravel(levels).tolist()]
        return contours(self.surface, levels)

    def summary(self) -> str:
        fitted, label = self._columns["fitted"], self._sites.name
        lines = [
            f"Trend in {label} at {counted(self.n, 'site')}, {wording.bandwidth(self._fit)}.",
            f"{wording.evidence(self._fit, 'of a trend')} The fit runs from "
            f"{readable(fitted.min())} to {readable(fitted.max())}, with a typical standard "
            f"error of {readable(np.median(self._columns['se']), 2)}.",
            *wording.effects(self._fit, self.coefficients, label),
            wording.correlation(self._fit, "sites"),
            *wording.long_range_errors(self._fit),
        ]
        return "\n".join(lines) + self._preparation.summary()

    def _bands(self, fitted: Array, se: Array) -> dict[str, Array]:
        return trend_columns(fitted, se)

    def _at(self, at: Data) -> tuple[Sites, dict[str, Array]]:
        known = self._fit.inputs.covariates
        sites = self._sites.locate(at).complete(list(known.levels) or None)
        covariates = self._fit.inputs.centred(sites.covariates(list(known.levels), known).matrix)
        points = padded(sites.coords)
        if far := int((~self._fit.model.reaches(points)).sum()):
            warn(
                f"The trend is extrapolated at {counted(far, 'site')} more than a bandwidth from "
                "any data, where it may be much less certain than its standard error says."
            )
        estimates = self._fit.model.estimate(points, covariates)
        return sites, {
            **self._bands(estimates.fitted, estimates.se),
            "isolated": estimates.isolated,
        }

    def _facts(self) -> dict[str, Any]:
        search, space = self._fit.search, self._sites.space
        curves = search and {  # the stored format allows several rings, so these are lists
            "bandwidths": space.arc(search.bandwidths),
            "inner_radii": [search.inner_radius] if search.inner_radius else [],
            "scores": [np.where(search.choice.allowed, search.scores, np.nan)],
            "proposals": [self.bandwidth],
            "weights": [1.0],
        }
        return {
            "bandwidth": self.bandwidth,
            "distance_unit": space.unit or None,
            "selector": search.selector if search else "level" if self._fit.is_level else "given",
            "elbow": search and search.inner_radius,
            "kernel": self._fit.inputs.selector.kernel,
            "pvalue": self.pvalue,
            "error_variance": self.covariance.variance,
            "correlation_range": self.covariance.range,
            "predicted": int(self._columns["predicted"].sum()),
            "covariance": self.covariance,
            "coefficients": self.coefficients.to_dict("index"),
            "search": curves,
            **(self._preparation.facts() if self._preparation.outliers else {}),
        }

    def _panels(self) -> list[Panel]:
        from gisspatialstats.regression import plots

        maps = plots.trend_panels(self._sites, self._columns)
        return maps + self._trend_panels(self._sites.name)

    def _trend_panels(self, label: str, factor: float = 1.0) -> list[Panel]:
        """The surface, with values multiplied by ``factor``, and the diagnostics."""
        from gisspatialstats.regression import diagnostics, plots

        fit, surface = self._fit, []
        if self._extent.has_surface:
            held = not self.coefficients.empty
            surface = [
                plots.surface_panel(
                    lambda: cast(Grid, self.surface), self._extent, label, factor, held
                )
            ]
        return surface + diagnostics.panels(fit)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Covariates": self.coefficients} if len(self.coefficients) else {}

    def _outputs(self) -> dict[str, Any]:
        return {"sites": self.table, **self._other_outputs(), **self._preparation.outputs()}

    def _other_outputs(self) -> dict[str, Any]:
        outputs: dict[str, Any] = {}
        if self.surface is not None:
            outputs = {"surface": self.surface, "contours": self.contours()}
        outputs["covariance"] = self.covariance.table
        if len(self.coefficients):
            outputs["coefficients"] = self.coefficients.reset_index()
        return outputs
