"""The wrapper of every public analysis."""

import dataclasses
import functools
import inspect
import os
import secrets
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ParamSpec, Protocol, TypeVar, overload

import numpy as np

from gisspatialstats.analysis.common_options import spelled_out
from gisspatialstats.core.checks import whole_number, yes_or_no
from gisspatialstats.core.distribute import Seed, using
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import collected, note
from gisspatialstats.core.threads import one_blas_thread
from gisspatialstats.core.types import Column, Executor
from gisspatialstats.geo.raster.inputs import is_raster
from gisspatialstats.geo.table.columns import general_notes
from gisspatialstats.io.write import warn_if_too_wide
from gisspatialstats.report.result import Result

if TYPE_CHECKING:
    from gisspatialstats.analysis.grouped import GroupedResult

P = ParamSpec("P")
R_co = TypeVar("R_co", bound=Result, covariant=True)

_OPTIONS = """

Other Parameters
----------------
by, executor
    See `common_options.GENERAL`.
"""


class Analysis(Protocol[P, R_co]):
    """A public tool as type checkers see it: ``by`` changes the type of its result."""

    __name__: str

    @overload
    def __call__(self, *args: P.args, **options: P.kwargs) -> R_co: ...
    @overload
    def __call__(
        self,
        *args: Any,
        by: str | int | Sequence[str | int],
        executor: Executor | None = None,
        **options: Any,
    ) -> "GroupedResult": ...
    @overload
    def __call__(
        self, *args: Any, by: None, executor: Executor | None = None, **options: Any
    ) -> R_co: ...
    @overload
    def __call__(self, *args: Any, executor: Executor | None, **options: Any) -> R_co: ...


def analysis(function: Callable[P, R_co]) -> Analysis[P, R_co]:
    """Make a function that returns a `Result` into a public tool.

    The tool gains the options ``by``, which runs it once for each group, and ``executor``. It
    accepts words such as "yes" for a boolean option, draws a seed if it takes one and none is
    given, and runs with the BLAS on one thread. Its result gains the seed, the paths of the input
    files, and the notes from reading the inputs and from the run.
    """
    signature = inspect.signature(function)
    switches = {
        name for name, each in signature.parameters.items() if isinstance(each.default, bool)
    }

    @functools.wraps(function)
    def wrapper(
        *args: Any, by: Column | None = None, executor: Executor | None = None, **options: Any
    ) -> Result:
        named = dict(zip(signature.parameters, args)) | options
        options |= {name: yes_or_no(options[name], name) for name in switches & options.keys()}
        if "seed" in signature.parameters:
            options["seed"] = _repeatable(options.get("seed"))
        if named.get("coordinates") is not None and is_raster(named.get("data")):
            raise InputError("coordinates names columns of a table, and a raster has none.")
        inputs = [_origin(name, argument) for name, argument in named.items()]
        with collected() as notes, using(executor), one_blas_thread():
            for attrs in inputs:  # what reading and joining had to say
                for text in general_notes(attrs):
                    note(text)
            warn_if_too_wide(named.get("data"))
            result: Result
            if by is None:
                result = function(*args, **options)
            else:
                from gisspatialstats.analysis.grouped import run_groups

                result = run_groups(wrapper, signature.bind(*args, **options).arguments, by)
        return dataclasses.replace(
            result,
            notes=tuple(dict.fromkeys(map(result._censored, [*notes, *result.notes]))),
            seed=options.get("seed"),
            _sources=tuple(path for attrs in inputs for path in attrs.get("sources", ())),
        )

    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in (("by", "Column | None"), ("executor", "Executor | None"))
    ]
    wrapper.__signature__ = signature.replace(parameters=[*signature.parameters.values(), *added])  # type: ignore[attr-defined]
    wrapper.__doc__ = spelled_out(f"{inspect.getdoc(function)}{_OPTIONS}")
    return wrapper  # type: ignore[return-value]


def _repeatable(seed: Seed) -> int | np.random.SeedSequence:
    """Return a seed that repeats the call, drawing one where there is none."""
    if seed is None:
        return secrets.randbits(31)  # a dialog's box for whole numbers holds no more
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    return seed if isinstance(seed, np.random.SeedSequence) else whole_number(seed, "seed")


def _origin(name: str, argument: Any) -> Mapping[str, Any]:
    """Return what reading recorded of an argument: its ``notes``, and its files as ``sources``.

    ``name`` is the parameter's name. It matters because text is a raster's path only for some
    parameters, and a column's name for the others.
    """
    path = argument.name if hasattr(argument, "read_masks") else argument  # a rasterio dataset
    if name == "covariates" and isinstance(argument, list | tuple | dict):  # some may be rasters
        items = argument.values() if isinstance(argument, dict) else argument
        found = [_origin(name, each).get("sources", ()) for each in items]
        return {"sources": [file for files in found for file in files]}
    is_file = name in ("data", "at", "covariate_raster") and isinstance(path, str)
    if is_file or isinstance(path, os.PathLike) or hasattr(argument, "read_masks"):
        return {"sources": [os.path.abspath(path)]}
    return getattr(argument, "attrs", {})
