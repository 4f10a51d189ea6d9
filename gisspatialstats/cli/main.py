"""Running a command. Heavy modules are imported only when needed, so that ``--help`` is quick."""

import argparse
import atexit
import gc
import importlib
import io
import json
import os
import signal
import sys
import types
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gisspatialstats.catalogue import tools
from gisspatialstats.catalogue.inputs import FORMAT_OPTIONS, LAYER, source
from gisspatialstats.cli.display import Console, Events
from gisspatialstats.cli.parser import parse
from gisspatialstats.core.errors import Cancelled, InputError, SpatialWarning
from gisspatialstats.core.progress import on_progress
from gisspatialstats.service.settings import settings_from

if TYPE_CHECKING:
    from distributed import Client

# Exit codes.
BAD_INPUT = 2
INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in ``argv``, by default the program's own, and return the exit code.

    It is 0 for success, `BAD_INPUT` for bad input or too little memory, and `INTERRUPTED` after
    Ctrl+C.
    """
    if argv is None:  # run as a program, and not called from Python
        # Collecting garbage while the libraries load, and again at exit, would take a second.
        gc.set_threshold(1_000_000, 50, 50)
        atexit.register(gc.freeze)
    argv = list(sys.argv[1:] if argv is None else argv)
    kind = Events if "--events" in argv else Console
    display = kind(as_json="--json" in argv, quiet="--quiet" in argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a legacy console cannot show every letter
        sys.stdout.reconfigure(errors="replace")
    try:
        arguments = parse(argv or ["--help"])
        if arguments.command == "serve":
            _serve(arguments)
        else:
            with _shown_on(display):
                _COMMANDS.get(arguments.command, _run)(arguments, display)
    except InputError as error:
        display.error(str(error))
        return BAD_INPUT
    except BrokenPipeError:  # the program that reads the output, such as head, has ended
        # Python flushes standard output as it exits, which would raise the error again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except MemoryError:
        display.error("The machine ran out of memory. Use fewer sites or larger cells.")
        return BAD_INPUT
    except (KeyboardInterrupt, Cancelled):
        display.error("Cancelled.")
        return INTERRUPTED
    finally:
        display.close()
    return 0


def _run(arguments: argparse.Namespace, display: Console) -> None:
    """Run the tool that the command names."""
    _defer_numpy_extras()
    from gisspatialstats.catalogue.run import run_tool

    tool = tools.find_tool(arguments.command)
    names = [each.name for each in (*tool.parameters, *tools.SHARED_OPTIONS)]
    options = {name: getattr(arguments, name) for name in names}
    with _dask_client(arguments.scheduler) as executor:
        result, files = run_tool(
            tool, arguments.input, options, arguments.output, executor=executor
        )
    display.result(result.to_dict(), files)


def _defer_numpy_extras() -> None:
    """Put lazy stand-ins in place of ``numpy.f2py`` and ``numpy.testing``, to start sooner.

    Importing SciPy reads every attribute of NumPy, which would import those two slow modules. A
    stand-in imports the real module only when one of its own attributes is read.
    """
    import numpy as np

    for name in {"f2py", "testing"} - vars(np).keys():
        stand_in = types.ModuleType(f"numpy.{name}")
        vars(stand_in)["__getattr__"] = partial(_attribute, stand_in.__name__)
        setattr(np, name, stand_in)  # importing the module replaces it


def _attribute(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)


def _demo(arguments: argparse.Namespace, display: Console) -> None:
    from gisspatialstats import datasets, disease_map

    result = disease_map(datasets.nc_sids(), cases="SID74", population="BIR74", per=1000)
    display.result(result.to_dict(), result._save(Path(arguments.output)))


def _tools(arguments: argparse.Namespace, display: Console) -> None:
    if arguments.json:
        print(json.dumps(tools.describe(), indent=1))
        return
    for tool in tools.TOOLS.values():
        print(f"{tool.name.replace('_', '-'):<25}{tool.summary}")


def _columns(arguments: argparse.Namespace, display: Console) -> None:
    """List a file's columns, and say which hold numbers."""
    from gisspatialstats.io.read import read_attributes

    given = {p.name: getattr(arguments, p.name) for p in (LAYER, *FORMAT_OPTIONS)}
    options = {name: value for name, value in given.items() if value is not None}
    table = read_attributes(**source(arguments.input) | options)
    # Numbers among which is a stray word count as numeric, so that a dialog offers their column.
    nearly_numeric = table.attrs.get("problems", {})
    numeric = {c for c in table if table[c].dtype.kind in "biuf" and table[c].notna().any()}
    display.columns({str(c): c in numeric or c in nearly_numeric for c in table})


def _compile(arguments: argparse.Namespace, display: Console) -> None:
    from gisspatialstats.catalogue.run import compile_kernels

    compile_kernels()


def _serve(arguments: argparse.Namespace) -> None:
    settings = settings_from(arguments)
    try:
        from gisspatialstats.service.launch import serve
    except ModuleNotFoundError as error:
        raise InputError(
            f"The service needs {error.name}. Install the project with its 'service' extra."
        ) from None
    serve(settings)


_COMMANDS = {"demo": _demo, "tools": _tools, "columns": _columns, "compile": _compile}


@contextmanager
def _shown_on(display: Console) -> Iterator[None]:
    """Send progress and our warnings to the display. SIGTERM then acts like Ctrl+C."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with on_progress(display.progress), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", SpatialWarning)
            warnings.showwarning = lambda message, *_, **__: display.warning(str(message))
            yield
    finally:
        signal.signal(signal.SIGTERM, previous)


@contextmanager
def _dask_client(address: str | None) -> Iterator["Client | None"]:
    """Connect to the Dask scheduler at this address, if one is given."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install the project with its 'dask' extra."
        ) from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client
