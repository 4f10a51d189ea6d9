"""The stages of the estimate of one curve for all directions."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.distribute import Seed
from gisspatialstats.core.types import Length
from gisspatialstats.covariance.estimator.curve import Bandwidth, Curve, CurveEstimator
from gisspatialstats.covariance.estimator.observations import LocatedVariable
from gisspatialstats.covariance.estimator.pair_sums import WHOLE
from gisspatialstats.covariance.estimator.plan import make_plan
from gisspatialstats.covariance.estimator.selection import cross_validate
from gisspatialstats.covariance.kernel.band import covariance_sd
from gisspatialstats.covariance.kernel.result import CovarianceResult
from gisspatialstats.covariance.mixture import NO_COMPONENTS, SpectralMixture
from gisspatialstats.field_data.residual_model import Losses
from gisspatialstats.geo.space import Space

_ADJUSTED = CurveEstimator(adjusted=True)


def estimate_isotropic(
    variable: LocatedVariable,
    estimator: CurveEstimator = _ADJUSTED,
    *,
    bandwidth: Length = "auto",
    max_distance: Length | None = None,
    repair: str | None = "nearest",
    taper: Length | Sequence[Length] = "auto",
    diagonal: bool = False,
    replicates: int = 0,
    block: Length = "auto",
    seed: Seed = None,
) -> CovarianceResult:
    """Estimate one curve for all directions. With no ``repair`` it is not made valid.

    The options are those of `estimate_covariance`, with ``replicates`` for its ``bootstrap``. The
    sill is the curve's limit at lag 0, and the nugget is the rest of the variance. What was lost in
    removing a fitted mean is added back to both the curve and the variance.
    """
    located, space, name, rows, variance, preparation, _ = variable
    plan = make_plan(located, space, max_distance, taper)
    given, side = plan.width(bandwidth), plan.length(block, "block")
    width, search = (given, None) if given else cross_validate(plan, estimator)
    sums = plan.all_sums(located, Bandwidth(width))
    curve = Curve(estimator, sums, Bandwidth(width), located.variance)
    if losses := preparation.losses:
        curve = replace(curve, loss=partial(_lost_covariance, losses, space))
        variance += losses.variance
    plan.check_gaps(curve, bridged=bool(repair))
    lags = plan.lags[1:]
    pairs = curve.pairs(lags)
    if diagonal:
        curve = replace(curve, sums=sums.with_diagonal(*located.diagonal(WHOLE)))
    spectrum = plan.repair(curve.sharpened, width, repair) if repair else None
    sill = spectrum.variance if spectrum else curve.origin()
    nugget = 0.0 if diagonal and sill > 0 else max(variance - sill, 0.0)

    raw = curve(lags)
    covariance = spectrum(lags) if spectrum else raw
    columns = {"distance": space.arc(lags), "covariance": covariance}
    columns |= {"correlation": covariance / (sill + nugget), "raw": raw, "pairs": pairs}
    sd = covariance_sd(plan, curve, diagonal, side, replicates, seed) if replicates else None
    columns |= sd.columns(covariance) if sd else {}
    return CovarianceResult(
        n=rows,
        table=pd.DataFrame(columns),
        name=name,
        sill=sill,
        nugget=nugget,
        bandwidth=float(space.arc(width)),
        search=search,
        method="adjusted" if estimator.adjusted else "published",
        kernel=estimator.kernel,
        diagonal=bool(diagonal),
        **plan.settings(repair, replicates, sd),
        _preparation=preparation,
        _curve=curve,
        _spectrum=spectrum,
        _mixture=SpectralMixture(NO_COMPONENTS, nugget, spectrum) if spectrum else None,
    )


def _lost_covariance(losses: Losses, space: Space, lags: Array) -> Array:
    return losses.covariance(space.arc(lags))
