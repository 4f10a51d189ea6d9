"""What kriging returns."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from gisspatialstats.core.notes import counted
from gisspatialstats.covariance.directional.result import describe_directions
from gisspatialstats.covariance.kernel.result import CovarianceResult
from gisspatialstats.covariance.mixture import SpectralMixture
from gisspatialstats.covariance.models import CovarianceModel, NestedModel
from gisspatialstats.field_data.prepare import ScreenedResult
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.study_area.window import Window
from gisspatialstats.geo.units import readable
from gisspatialstats.kriging.diagnostics import LEAST_EXPLAINED, CrossValidation
from gisspatialstats.kriging.system.predictor import Model
from gisspatialstats.report.result import Panel
from gisspatialstats.variogram.fit.result import describe_model, model_facts

_NONPARAMETRIC = ("sill", "nugget", "range", "azimuth", "ratio")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class KrigingResult(ScreenedResult):
    """Predictions, their limits, and the error to expect in them.

    Attributes
    ----------
    table
        The targets with ``prediction``, its ``variance``, and the 95% limits ``lower`` and
        ``upper``; with a threshold, ``exceedance`` too. For a raster, one row for each cell, with
        its centre as ``x`` and ``y``; above 4 million cells, an even sample of them.
    surface
        The raster, or None. Its bands are the prediction and the variance, with a transform
        the limits, and with a threshold the exceedance. Above 4 million cells it is
        kriged a piece at a time, when it is read or saved.
    target_rmse
        The root mean square error to expect at the targets that are not data sites, from trials
        at their distances from the data.
    model
        The `CovarianceModel` or `CovarianceResult` that was used. A sum of several structures
        lists them as ``structures``, and its sill and range are the sum's.
    candidates
        Each model that was fitted, with its leave-one-out ``rmse`` on the kriged scale; None if
        one was given.
    cross_validation
        The data, with each site's ``prediction`` from the others, its ``variance`` and limits,
        the ``residual`` (observed less predicted), and the ``z_score``, which is that over its
        standard deviation, on the kriged scale.
    rmse, mean_error
        The root mean square and the mean of those residuals.
    z_sd, coverage
        The root mean square of ``z_score``, and the share of sites inside their 95% interval.
        They are near 1 and 0.95 if the variances are right.
    name, neighbours
        The value's name, and the number of places behind each prediction.
    """

    surface: Grid | None
    model: Model | CovarianceResult
    candidates: pd.DataFrame | None
    cross_validation: pd.DataFrame
    target_rmse: float
    rmse: float
    mean_error: float
    z_sd: float
    coverage: float
    name: str
    neighbours: int
    _checked: CrossValidation
    _targets: Sites | Grid  # a raster here is in memory
    _window: Window | None
    _effects: pd.DataFrame | None
    _block: bool
    _trend: str | None  # such as "a plane"

    _title = "Kriging"

    def summary(self) -> str:
        lines = [self._lead(), *self._exceedance(), self._method(), self._model(), self._check()]
        return "\n".join(lines) + self._preparation.summary()

    def _exceedance(self) -> list[str]:
        if not self._checked.scale.thresholds:
            return []
        chance, (threshold,) = self.table["exceedance"].dropna(), self._checked.scale.thresholds
        above, below = (chance >= 0.95).mean(), (chance <= 0.05).mean()
        return [
            f"With a chance of 95% or more, {self.name} is above {readable(threshold, 6)} in "
            f"{above:.0%} of the {'targets' if self.surface is None else 'map'}, and below it in "
            f"{below:.0%}."
        ]

    def _lead(self) -> str:
        if self.target_rmse == 0:
            return "The predictions are the observations themselves."
        where = "in the polygons' means" if self._block else "at these targets"
        return (
            f"Expect an error of about {readable(self.target_rmse)} (RMSE) {where}; the standard "
            f"deviation of {self.name} is {readable(float(self._checked.sites.values.std()))}."
        )

    def _method(self) -> str:
        onto = counted(len(self.table), "polygon" if self._block else "place")
        if self.surface is not None:
            onto = f"a raster of {self.surface.shape[0]:,} x {self.surface.shape[1]:,} cells"
        kind = "Universal" if self._trend or self._effects is not None else "Ordinary"
        parts = [f"{kind} kriging of {self.name} from {self.n:,} sites to {onto}"]
        if self.neighbours < self._checked.places:
            parts.append(f"with {counted(self.neighbours, 'neighbour')}")
        if self._checked.scale.power is not None:
            parts.append(f"on {self._checked.scale.label}")
        if self._effects is not None:
            parts.append(f"with a drift in {', '.join(self._effects.covariate)}")
        if self._trend:
            parts.append(f"about {self._trend}")
        return f"{', '.join(parts)}."

    def _model(self) -> str:
        model, space = self.model, self._checked.sites.space
        if not isinstance(model, CovarianceModel):
            text = f"Nonparametric covariance: nugget {readable(model.nugget)}, partial sill "
            text += f"{readable(model.sill)}."
            if self._mixture.ratio >= 1.1:
                text += f" {describe_directions(self._mixture, space)}"
            return text
        smoothness = model.smoothness and float(f"{model.smoothness:.3g}")
        text = describe_model(replace(model, smoothness=smoothness), space)
        if isinstance(model, NestedModel):
            parts = (f"{readable(s.sill)} over {space.describe(s.range)}" for s in model.structures)
            text += f" The sill is the sum of {', and '.join(parts)}."
        if space.dim == 3 and model.vertical_ratio != 1:
            text += f" The vertical range is {readable(model.range / model.vertical_ratio)}."
        return text

    @property
    def _mixture(self) -> SpectralMixture:
        """The spectrum of the model, which must be a nonparametric one."""
        return cast(SpectralMixture, getattr(self.model, "_mixture", self.model))

    def _check(self) -> str:
        explained, verdict = self._checked.explained, "do little or no better than the mean"
        if explained >= LEAST_EXPLAINED:
            share = "over 99%" if explained > 0.99 else f"{explained:.0%}"
            verdict = f"explain {share} of the variance"
        text = (
            f"Leaving out each site in turn, predictions {verdict} (RMSE {readable(self.rmse)}), "
            f"and 95% intervals hold {self.coverage:.0%} of the values."
        )
        # Clustered samples predict one another far better than they predict the rest of the map.
        at_targets = 1 - self.target_rmse**2 / (self._checked.sites.values.var() or np.inf)
        if explained >= LEAST_EXPLAINED and at_targets < explained / 2:
            share = f"about {at_targets:.0%}" if at_targets >= LEAST_EXPLAINED else "next to none"
            text += f" The targets are harder to predict: expect to explain {share} of it there."
        return text

    def _facts(self) -> dict[str, Any]:
        names = "name neighbours target_rmse rmse mean_error z_sd coverage candidates"
        facts = {name: getattr(self, name) for name in names.split()}
        facts["unit"] = self._checked.sites.space.unit
        facts |= {
            "power": self._checked.scale.power,
            "shift": self._checked.scale.shift,
            "effects": self._effects,
            "threshold": next(iter(self._checked.scale.thresholds), None),
            "trend": self._trend,
            **self._preparation.facts(),
        }
        if isinstance(self.model, CovarianceModel):
            return facts | {"structures": None, "vertical_ratio": 1.0} | model_facts(self.model)
        numbers = {name: getattr(self.model, name) for name in _NONPARAMETRIC}
        return facts | {"model": "nonparametric", **numbers}

    def _outputs(self) -> dict[str, Any]:
        main = {"predictions": self.table} if self.surface is None else {"surface": self.surface}
        if self.surface is not None and "exceedance" in self.table:
            main["exceedance"] = self.surface.band("exceedance")
        return main | {"cross_validation": self.cross_validation} | self._preparation.outputs()

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {} if self._effects is None else {"Effects of the covariates": self._effects}
        if self.candidates is not None:
            shown = self.candidates.drop(columns=["scale", "max_distance"])
            tables["Models tried"] = shown.dropna(axis=1, how="all")
        return tables

    def _panels(self) -> list[Panel]:
        from gisspatialstats.kriging import plots

        checked = self._checked
        draw_map = partial(
            plots.kriged_map,
            targets=self._targets,
            table=self.table,
            sites=checked.sites,
            window=self._window,
        )
        return [
            Panel(
                "prediction",
                "Prediction",
                "The kriged value. Dots, where there are few enough to draw, are the data.",
                lambda ax: draw_map(ax, "prediction"),
            ),
            *(
                Panel(
                    "exceedance",
                    f"Chance of exceeding {readable(threshold, 6)}",
                    "The chance that the true value is above the threshold.",
                    lambda ax: draw_map(ax, "exceedance"),
                )
                for threshold in checked.scale.thresholds
            ),
            Panel(
                "uncertainty",
                "Uncertainty",
                "The square root of the kriging variance, which grows away from the data.",
                lambda ax: draw_map(ax, "variance"),
            ),
            Panel(
                "cross-validation",
                "Leave-one-out predictions",
                "Each site predicted from the others. They should scatter about the line.",
                lambda ax: plots.observed_against_predicted(
                    ax, checked.sites.values, checked.columns[0], self.name
                ),
            ),
            Panel(
                "errors",
                "Standardised errors",
                "Leave-one-out errors over their standard deviations. If they follow the "
                "normal curve, the kriging variances give sound intervals.",
                lambda ax: plots.standardised_errors(ax, checked.z_score),
            ),
        ]
