"""The result of a spatial probit."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gisspatialstats.binary.covariates import shape_of
from gisspatialstats.binary.observations import mapped_subjects
from gisspatialstats.binary.probit import wording
from gisspatialstats.binary.probit.correlation.estimator import ProbitOptions
from gisspatialstats.binary.probit.correlation.latent import Mixture
from gisspatialstats.binary.probit.prediction import FittedProbit
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import real_number
from gisspatialstats.core.types import Column, Data, Raster
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.report.result import Panel, Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SpatialProbitResult(Result):
    """A fitted spatial probit. All intervals are pointwise, at the confidence ``level``.

    Attributes
    ----------
    table
        The input with ``probability``, ``lower`` and ``upper``. A smooth of location adds
        ``location_effect`` and ``location_se``; a mixture adds the local ``share`` and ``range``.
        A fit that uses the outcomes nearby adds ``prevalence``, ``prevalence_lower``,
        ``prevalence_upper`` and ``exceedance``, the chance that it is above the `threshold`.
    coefficients
        The intercept, linear terms and single-index weights, indexed by any subject and by term:
        ``estimate``, ``se``, ``lower``, ``upper`` and ``pvalue``.
    smooths
        Each spline along its ``value``: ``effect``, ``lower`` and ``upper`` on the probit scale.
    smoothing
        Each smooth's ``penalty``, and its effective degrees of ``freedom``.
    parameters
        The latent field's spatial ``share`` of the variance (the paper's psi), its practical
        ``range``, and the ``neighbour correlation`` at a typical nearest neighbour's distance.
        For a mixture, the share is the highest on the map and the range is the geometric mean.
        With several trials at a location, also the ``site share`` that it has to itself.
    threshold
        The prevalence to which ``exceedance`` refers; None if the outcomes nearby are not used.
    method, max_distance, bandwidth
        The estimator, the longest pair in its likelihood, and the Bartlett bandwidth.
    surface
        The probability as a raster, for a raster input or for points whose covariates are all
        rasters; otherwise None.
    predictions
        `predict_table` at the sites given as ``at``, or the same as bands if that is a raster;
        otherwise None.
    """

    method: str
    level: float
    coefficients: pd.DataFrame
    smooths: pd.DataFrame
    smoothing: pd.DataFrame
    parameters: pd.DataFrame
    max_distance: float
    bandwidth: float
    threshold: float | None = None
    surface: Grid | None = None
    predictions: pd.DataFrame | Grid | None = None
    _model: FittedProbit
    _columns: dict[str, Array]
    _settings: ProbitOptions

    _title = "Spatial probit"

    def correlation(self, distances: ArrayLike, at: Data | None = None) -> Array:
        """The latent correlation between sites this far apart; one at distance zero.

        Parameters
        ----------
        distances : array_like
            Numbers, in ground metres if the data has a CRS, or text such as ``"50 km"``.
        at : GeoDataFrame or array, optional
            Where to evaluate a mixture, which is averaged over these places or over the map.
        """
        if np.asarray(distances).dtype.kind not in "biuf":
            read = partial(self._model.sites.space.length, name="distances", signed=True)
            distances = np.vectorize(read, otypes=[float])(np.asarray(distances, dtype=object))
        distances = np.abs(np.asarray(distances, dtype=float))
        coords = None if at is None else self._model.sites.locate(at).coords
        fitted, chords = self._model.correlation, self._model.sites.space.chord(distances.ravel())
        value, _ = fitted.curve(chords, fitted.parameters, coords)
        return np.where(distances == 0, 1.0, value.reshape(distances.shape))

    def predict(
        self,
        at: Data,
        *,
        subject: Hashable | None = None,
        covariates: Mapping[str, float | Column | Raster] | None = None,
        nearby: bool = False,
    ) -> Array:
        """Return the probability at other sites, with NaN where a location or covariate is missing.

        By default this is the fitted mean, whatever the outcomes that happen to be nearby.

        Parameters
        ----------
        at : GeoDataFrame, array or raster
            A layer in any CRS, or coordinates in the data's own, for one value a row; or a
            raster, for an array of its shape. It holds the covariates as columns or bands.
        subject : optional
            The subject whose mean to use. By default, the subject column of `at` says.
        covariates : mapping, optional
            Replaces or adds to the covariates of `at`. For each term's name: one number for all
            the sites, an array or raster of values, or the name of a column or band.
        nearby : bool
            Return the prevalence to expect given the outcomes nearby, for a fit that uses them.
        """
        sites, columns = self._model.at(at, subject, covariates, 0.5 if nearby else None)
        probability = np.full(shape_of(sites), np.nan)
        probability.flat[sites.rows] = columns["prevalence" if nearby else "probability"]
        return probability

    def predict_table(
        self,
        at: Data,
        *,
        subject: Hashable | None = None,
        covariates: Mapping[str, float | Column | Raster] | None = None,
        threshold: float | None = None,
    ) -> pd.DataFrame:
        """Return other sites with the ``probability``, and the other columns of `table`.

        Parameters
        ----------
        at, subject, covariates
            As for `predict`. A raster gives a point for each cell.
        threshold : float, optional
            Another prevalence for ``exceedance`` to refer to.
        """
        if threshold is not None:
            threshold = real_number(threshold, "threshold", 0, 1, strict=True)
        sites, columns = self._model.at(at, subject, covariates, threshold or self.threshold)
        return sites.table(columns)

    def summary(self) -> str:
        lines = [
            *wording.overview(self._model, self._columns["probability"], self.method),
            *wording.effects(self._model, self.coefficients, self.smoothing),
            *wording.correlation(self._model, self.parameters, self.level),
        ]
        if self.threshold:
            lines.append(wording.prevalence(self._columns, self.threshold))
        return "\n".join(lines)

    def _facts(self) -> dict[str, Any]:
        share, reach, neighbour, *site = self.parameters["estimate"]
        latent = self._model.correlation.latent
        return {
            "method": self.method,
            "level": self.level,
            "correlation": "mixture" if isinstance(latent, Mixture) else "matern",
            "smoothness": latent.smoothness,
            "share": share,
            "range": reach,
            "neighbour_correlation": neighbour,
            "site_share": site[0] if site else None,
            "threshold": self.threshold,
            "max_distance": self.max_distance,
            "standard_errors": self._settings.errors,
            "bandwidth": self.bandwidth,
            "smoothing_rule": self._settings.rule,
            "coefficients": self.coefficients.reset_index(),
            "parameters": self.parameters.reset_index(),
            "centres": self._centres(),
            "smoothing": self.smoothing,
            "searches": self._searches(),
        }

    def _centres(self) -> pd.DataFrame | None:
        return self._model.correlation.centres(self._model.sites.space)

    def _searches(self) -> list[dict[str, Any]]:
        """For each smoothing parameter that was chosen, the candidates and their criterion."""
        found = [
            (label, mean.model.smooths[k].name, search, mean.counts.total)
            for label, mean in self._model.means.items()
            for k, search in mean.searches.items()
        ]
        if self._model.correlation.search:
            found.append((None, "range", self._model.correlation.search, self.n))
        return [
            {"subject": label, "term": term, **search.describe(n)}
            for label, term, search, n in found
        ]

    def _panels(self) -> list[Panel]:
        from gisspatialstats.binary.probit import plots

        model, level, centres = self._model, self.level, self._centres()
        sites = model.sites
        found: list[Panel] = []
        for label, suffix, title in mapped_subjects(model.means):
            mean = model.means[label]
            rows = np.searchsorted(sites.rows, mean.sites.rows)
            columns = {name: values[rows] for name, values in self._columns.items()}
            if not mean.columns:  # the effect of location would repeat the first map
                columns.pop("location_effect", None)
            layers = plots.MapLayers(mean.sites, columns, self.surface, mean.counts.is_repeated)
            found += plots.map_panels(layers, level, self.threshold, suffix, title)
        found += plots.effect_panels(self.smooths, self.coefficients, level)
        band, observed = model.correlation.band(), model.correlation.observed
        found.append(plots.correlation_panel(band, observed, sites.space, level))
        if model.range_by and centres is not None:
            found.append(plots.range_panel(centres, model.range_by, sites.space, level))
        if searches := self._searches():
            found.append(plots.search_panel(searches, self._settings.rule))
        return found

    def _outputs(self) -> dict[str, Any]:
        predicted = "prediction_raster" if isinstance(self.predictions, Grid) else "predictions"
        outputs = {
            "probability": None if isinstance(self._model.sites.source, Grid) else self.table,
            "surface": self.surface,
            predicted: self.predictions,
            "coefficients": self.coefficients.reset_index(),
            "smooths": self.smooths if len(self.smooths) else None,
            "centres": self._centres(),
        }
        return {name: output for name, output in outputs.items() if output is not None}

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "Coefficients, on the probit scale": self.coefficients.reset_index(),
            "Smooths": self.smoothing,
            "Latent correlation": self.parameters,
        }
        return {heading: table for heading, table in tables.items() if len(table)}
