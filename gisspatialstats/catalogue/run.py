"""Running a tool from files to files, as every front does."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import gisspatialstats
from gisspatialstats.catalogue.arguments import checked_options
from gisspatialstats.catalogue.inputs import load_input, source
from gisspatialstats.catalogue.loading import column_names
from gisspatialstats.catalogue.spec import Parameter, Tool
from gisspatialstats.catalogue.tools import BY, TOOLS, example
from gisspatialstats.core.distribute import using
from gisspatialstats.core.notes import muted
from gisspatialstats.core.progress import announce, track
from gisspatialstats.io.read import read
from gisspatialstats.report.result import Result

_DEFAULT_SEED = 1  # so that the same command or click gives the same answer


class Run(NamedTuple):
    """A result, and the paths of its saved files by output name, such as "report"."""

    result: Result
    files: dict[str, Path]


def run_tool(
    tool: Tool,
    path: str | os.PathLike[str],
    options: Mapping[str, Any],
    folder: str | os.PathLike[str] | None,
    *,
    executor: Any = None,
) -> Run:
    """Read the input at ``path``, analyse it, and save to ``folder`` if there is one.

    ``options`` are the tool's own and the shared ones, by name, as text or JSON. ``executor`` is a
    Dask client, or None to run here.
    """
    options = {"seed": _DEFAULT_SEED, **checked_options(tool, options)}
    announce("Reading")
    with using(executor):
        data = load_input(path, options, tool.accepts)
        arguments = {
            each.name: _argument(each, options[each.name], data, options.get("crs"))
            for each in (*tool.parameters, BY)
            if each.name in options
        }
        result = getattr(gisspatialstats, tool.name)(data, **arguments)
        if folder is None:
            return Run(result, {})
        announce("Saving")
        return Run(result, result._save(Path(folder), options.get("figure")))


def compile_kernels() -> None:
    """Run every tool once on a small example, which leaves its numba code in the cache."""
    with muted():
        for tool in track(TOOLS.values(), "Preparing the tools"):
            getattr(gisspatialstats, tool.name)(**example(tool))._outputs()


def _argument(parameter: Parameter, value: Any, data: Any, crs: str | None) -> Any:
    """Make a checked option into the function's argument, now that the input ``data`` is read.

    A layer or table is read from its file, and gets ``crs`` if it declares none. A list of columns
    is split at commas.
    """
    if parameter.choices and isinstance(value, str) and not Path(value).suffix:
        return value  # a word such as "auto" and not a file; the function checks it
    if parameter.kind in ("layer", "table"):
        file = source(value)
        with muted():  # the notes from reading travel in the frame's attrs
            as_declared = read(**file)
        if crs is None or getattr(as_declared, "crs", "") is not None:
            return as_declared
        file["crs"] = crs
        return read(**file)
    if parameter.many and parameter.kind in ("column", "label") and isinstance(value, list):
        return column_names(value, data)
    return value
