"""Making the private environment that holds the library."""

from __future__ import annotations

import json
import os
import re
import shutil
import sys
from pathlib import Path
from typing import Iterator, Sequence

from qgis.core import (
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingMultiStepFeedback,
)

from gisspatialstats_qgis import engine, process
from gisspatialstats_qgis.catalogue import LIBRARY

_NEEDS = "a 64-bit Python, 3.10 or later, with its venv and ssl modules"
_PROBE = (
    "import ensurepip, ssl, sys, venv; print(sys.version_info >= (3, 10) and sys.maxsize >> 32 > 0)"
)
_VERSIONS = ("3.13", "3.12", "3.11", "3.10", "3.14", "3")
_MAC_FOLDERS = (
    "/Library/Frameworks/Python.framework/Versions/Current/bin",
    "/opt/homebrew/bin",
    "/usr/local/bin",
)


def install(chosen_python: str, feedback: QgsProcessingFeedback) -> Path:
    """Make the environment, install the library and compile it. Return its Python."""
    steps = QgsProcessingMultiStepFeedback(3, feedback)
    python = engine.private_python()
    with engine.scratch_folder() as scratch:
        if chosen_python or process.answer([python, "-m", "pip", "--version"]) is None:
            base = _base_python(chosen_python)
            steps.setProgressText(f"Making a private environment from {base}")
            command = [base, "-m", "venv", "--clear", str(engine.private_folder())]
            _run(command, scratch, steps, "The environment could not be made.")
        steps.setCurrentStep(1)
        steps.setProgressText("Downloading and installing packages")
        engine.record_path().unlink(missing_ok=True)
        # A path, never a name: a package of that name on PyPI would not be ours.
        source = shutil.copytree(LIBRARY, scratch / "library")
        options = ["--prefer-binary", "--no-input", "--disable-pip-version-check"]
        _run(
            [python, "-u", "-X", "utf8", "-m", "pip", "install", *options, source],
            scratch,
            steps,
            "The packages could not be installed; the lines above say why. Check the "
            "connection to PyPI, or choose another Python under Advanced parameters.",
        )
        steps.setCurrentStep(2)
        engine.run(python, ["compile"], scratch, steps)
    engine.record_path().write_text(json.dumps(engine.RECORD), encoding="utf-8")
    return python


def candidates(platform: str, executable: Path, prefix: Path) -> Iterator[Path]:
    """List where a Python may be, QGIS's own first.

    On Windows and macOS ``executable`` is QGIS itself, and running it would open a window.
    """
    if re.fullmatch(r"(?i)python[\d.]*(\.exe)?", executable.name):
        yield executable
    if platform == "win32":
        yield prefix / "python.exe"
        programs = Path(os.environ.get("LOCALAPPDATA", prefix), "Programs", "Python")
        yield from sorted(programs.glob("Python3*/python.exe"), reverse=True)
        names, folders = ["py", "python"], []
    else:
        names = [f"python{version}" for version in _VERSIONS]
        folders = [prefix / "bin", executable.parent / "bin", executable.parent]
        folders += map(Path, _MAC_FOLDERS if platform == "darwin" else ())
    yield from (folder / name for folder in folders for name in names)
    yield from map(Path, filter(None, map(shutil.which, names)))


def _base_python(chosen: str) -> str:
    found = candidates(sys.platform, Path(sys.executable or ""), Path(sys.base_prefix))
    for path in [Path(chosen).absolute()] if chosen else dict.fromkeys(found):
        if engine.private_folder() in path.parents:
            continue  # it is about to be cleared
        if path.is_file() and process.answer([path, "-c", _PROBE]) == "True":
            return str(path)
    raise QgsProcessingException(
        f"Set up needs {_NEEDS}, {f'and cannot use {chosen}' if chosen else 'and found none'}. "
        "On Debian or Ubuntu, install the package python3-venv. Elsewhere, install Python from "
        "python.org and choose it under Advanced parameters."
    )


def _run(
    command: Sequence[str | Path], folder: Path, feedback: QgsProcessingFeedback, failure: str
) -> None:
    if process.stream(command, folder, feedback.pushConsoleInfo, feedback):
        raise QgsProcessingException(failure)
