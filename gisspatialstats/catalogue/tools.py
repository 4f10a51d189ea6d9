"""Every tool, and the options that all of them share."""

from dataclasses import asdict
from typing import Any

from gisspatialstats.analysis.common_options import GENERAL, entries
from gisspatialstats.catalogue.docstrings import documented, first_paragraph
from gisspatialstats.catalogue.entries import (
    binary,
    covariance,
    disease,
    isotropy,
    kriging,
    patterns,
    probit,
    regression,
    variogram,
)
from gisspatialstats.catalogue.inputs import INPUT_OPTIONS
from gisspatialstats.catalogue.spec import Parameter, Tool, as_advanced
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.version import __version__

FORMAT_VERSION = 1

_DECLARED = (
    disease.DISEASE_MAP,
    regression.LOCAL_REGRESSION,
    covariance.ESTIMATE_COVARIANCE,
    covariance.FUNCTIONAL_CORRELATION,
    variogram.ESTIMATE_VARIOGRAM,
    variogram.FIT_VARIOGRAM,
    kriging.KRIGE,
    isotropy.ISOTROPY_TEST,
    patterns.PAIR_CORRELATION,
    patterns.CASE_CONTROL_TEST,
    binary.BINARY_CORRELATION_TEST,
    probit.SPATIAL_PROBIT,
)
TOOLS = {tool.name: documented(tool) for tool in _DECLARED}

BY = Parameter(
    "by", "label", "Run separately by", first_paragraph(entries(GENERAL)["by"]), many=True
)
FIGURE = Parameter(
    "figure",
    "choice",
    "Figure to print",
    "Also save the main map or picture in this format, fit to print.",
    choices=("pdf", "svg", "png"),
)
SHARED_OPTIONS = (*INPUT_OPTIONS, *as_advanced(BY, FIGURE))


def find_tool(name: str) -> Tool:
    """Look a tool up by its name in Python or on the command line."""
    if (tool := TOOLS.get(name.replace("-", "_"))) is None:
        raise InputError(f"There is no tool {name!r}. The tools are {', '.join(TOOLS)}.")
    return tool


def example(tool: Tool) -> dict[str, Any]:
    """Return the keyword arguments of a small call of the tool."""
    from gisspatialstats.catalogue import examples

    return getattr(examples, tool.name)()


def describe() -> dict[str, Any]:
    """Return the catalogue as JSON data, for fronts that cannot import it."""
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "shared_options": [asdict(each) for each in SHARED_OPTIONS],
        "tools": [asdict(tool) for tool in TOOLS.values()],
    }
