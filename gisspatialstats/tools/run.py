"""Running a tool from files to files, as every front does."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import gisspatialstats
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import collected, muted
from gisspatialstats.core.progress import announce, track
from gisspatialstats.core.spread import using
from gisspatialstats.geo.columns import find_column
from gisspatialstats.io.read import read
from gisspatialstats.report.result import Result
from gisspatialstats.tools.catalogue import BY, TOOLS, example
from gisspatialstats.tools.inputs import load_input
from gisspatialstats.tools.options import checked_options
from gisspatialstats.tools.spec import Parameter, Tool

LAYER_MARK = "|layername="  # as QGIS writes one layer of a file


class Run(NamedTuple):
    """A result, and its files by output name, "report" and "result" among them."""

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
    """Read the input at ``path``, analyse it, and save to ``folder`` if there is one."""
    options = checked_options(tool, options)
    announce("Reading")
    with collected() as notes, using(executor):
        data = load_input(path, options)
        arguments = {
            each.name: _argument(each, options[each.name], data, options.get("crs"))
            for each in (*tool.parameters, BY)
            if each.name in options
        }
        result = getattr(gisspatialstats, tool.name)(data, **arguments)
        files = [
            options.get(each.name) for each in tool.parameters if each.kind in ("layer", "table")
        ]
        sources = [
            str(file).partition(LAYER_MARK)[0]
            for file in (path, options.get("table"), *files)
            if file
        ]
        notes += [text for text in result.notes if text not in notes]
        result = dataclasses.replace(result, notes=tuple(notes), _sources=tuple(sources))
        if folder is None:
            return Run(result, {})
        announce("Saving")
        return Run(result, result._save(Path(folder)))


def compile_kernels() -> None:
    """Run every tool once on a small example, which leaves its kernels in the cache."""
    with muted():
        for tool in track(TOOLS.values(), "Preparing the tools"):
            getattr(gisspatialstats, tool.name)(**example(tool))._outputs()


def _argument(parameter: Parameter, value: Any, data: Any, crs: Any) -> Any:
    if parameter.kind in ("layer", "table"):
        path, _, layer = str(value).partition(LAYER_MARK)
        with muted():
            bare = read(path, layer=layer or None)
        lacks_crs = crs is not None and getattr(bare, "crs", "") is None
        return read(path, layer=layer or None, crs=crs) if lacks_crs else bare
    if parameter.many and parameter.kind in ("column", "label") and isinstance(value, list):
        return [name for item in value for name in _column_names(item, data)]
    return value


def _column_names(text: str, data: Any) -> list[str]:
    """Split ``a,b`` into two names, unless a column is really called that."""
    if isinstance(data, pd.DataFrame):
        try:
            find_column(data, text)
        except InputError:
            return text.split(",")
        return [text]
    return text.split(",")
