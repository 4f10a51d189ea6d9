"""A covariance model from the ``result.json`` of `fit_variogram` or `estimate_covariance`."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.types import FilePath
from gisspatialstats.covariance.mixture import SpectralMixture
from gisspatialstats.covariance.models import CovarianceModel
from gisspatialstats.io.saving import RESULT
from gisspatialstats.report.result import FORMAT, FORMAT_VERSION

_PARAMETERS = ("sill", "range", "nugget", "azimuth", "ratio", "smoothness")


class EarlierResult(NamedTuple):
    """What kriging takes from another tool's result."""

    model: CovarianceModel | SpectralMixture
    name: str
    unit: str
    degenerate: bool
    detrend: bool
    covariates: list[str]


def read_result(path: FilePath) -> EarlierResult:
    """Read the model in a ``result.json``, given that file or the result's folder."""
    file = Path(path) / RESULT if Path(path).is_dir() else Path(path)
    try:
        facts = json.loads(file.read_bytes())
    except OSError as error:
        raise InputError(f"The model {file.name} cannot be read: {error.strerror}.") from None
    except ValueError:
        facts = None
    if not isinstance(facts, dict) or facts.get("format") != FORMAT:
        raise InputError(
            f"{file.name} is not a saved result. Give model the {RESULT} that fit_variogram or "
            "estimate_covariance wrote."
        )
    if facts.get("format_version") != FORMAT_VERSION:
        raise InputError(f"{file.name} was saved by a later version. Upgrade, or estimate again.")
    try:
        model, flags = _model(facts, file.name), (facts.get(k) for k in ("degenerate", "detrend"))
        covariates = list(facts.get("covariates", ()))
        degenerate, detrend = map(bool, flags)
        return EarlierResult(
            model, str(facts["name"]), facts["unit"], degenerate, detrend, covariates
        )
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise InputError(f"The model in {file.name} is damaged. Estimate it again.") from None


def _model(facts: dict[str, Any], file: str) -> CovarianceModel | SpectralMixture:
    """Rebuild the model. Only a variogram fit has a "misfit", and only a covariance "diagonal"."""
    if "misfit" in facts:
        return CovarianceModel(facts["model"], **{name: facts[name] for name in _PARAMETERS})
    if "groups" in facts:
        raise InputError(f"{file} is of a run by groups, so it has no single model.")
    if "diagonal" not in facts:
        raise InputError(f"{file} is not the result of fit_variogram or estimate_covariance.")
    if facts.get("spectrum") is None:
        raise InputError(
            f"{file} holds no valid covariance, as it was estimated with valid off or before "
            "version 0.3. Estimate it again."
        )
    return SpectralMixture.from_dict(facts["spectrum"], facts["nugget"])
