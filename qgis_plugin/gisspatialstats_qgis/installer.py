"""Making the private environment that holds the library."""

from __future__ import annotations

import importlib.util
import json
import os
import shutil
from contextlib import contextmanager
from pathlib import Path
from typing import Iterator, Mapping, Sequence

from qgis.core import (
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingMultiStepFeedback,
)

from gisspatialstats_qgis import engine, process, pythons
from gisspatialstats_qgis.catalogue import LIBRARY

DOWNLOADED_VERSION = "3.12"
# Most modules are never used, so Python compiles each as it meets it.
_INSTALL = ("install", "--prefer-binary", "--no-compile", "--no-input", "--progress-bar=off")
_CONNECTION = (
    "the lines above say why. Check the connection, and any proxy under Settings > Options > "
    "Network."
)


def install(
    chosen: str, must_download: bool, proxy: Mapping[str, str], feedback: QgsProcessingFeedback
) -> Path:
    """Make the environment afresh, install the library and compile it. Return its Python.

    It starts from the ``chosen`` Python, or else from the first fit one, or else downloads one.
    ``proxy`` holds the environment variables that lead downloads through QGIS's proxy.
    """
    if chosen and not pythons.is_fit(Path(chosen).absolute()):
        raise QgsProcessingException(
            f"Set up needs {pythons.NEEDS}, and cannot use {chosen}. "
            "Leave 'Python to start from' empty to have one found or downloaded."
        )
    steps = QgsProcessingMultiStepFeedback(3, feedback)
    with engine.scratch_folder() as scratch, _replacing(engine.private_folder()):
        installation = _Installation(scratch, proxy, steps)
        others = [] if must_download else pythons.on_this_computer()
        base = Path(chosen).absolute() if chosen else next(filter(pythons.is_fit, others), None)
        python = installation.make_environment(base or installation.download_python())
        steps.setCurrentStep(1)
        installation.install_library(python)
        steps.setCurrentStep(2)
        engine.run(python, ["compile"], scratch, steps)
        engine.record_path().write_text(json.dumps(engine.RECORD), encoding="utf-8")
    return python


@contextmanager
def _replacing(folder: Path) -> Iterator[None]:
    """Empty a folder, so that no damage survives, and put its content back on a failure."""
    earlier = folder.with_name(f"{folder.name}-earlier")
    shutil.rmtree(earlier, ignore_errors=True)
    if folder.exists():
        try:
            folder.rename(earlier)
        except OSError as error:
            raise QgsProcessingException(
                f"{folder} cannot be replaced ({error.strerror}). Let any running tool finish, "
                "close other QGIS windows, and try again."
            ) from None
    folder.mkdir(parents=True)
    try:
        yield
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        if earlier.exists() and not folder.exists():
            earlier.rename(folder)
        raise
    shutil.rmtree(earlier, ignore_errors=True)


class _Installation:
    """The steps of Set up, which run programs in a scratch folder and log what they say."""

    def __init__(
        self, scratch: Path, proxy: Mapping[str, str], feedback: QgsProcessingFeedback
    ) -> None:
        self.scratch, self.feedback = scratch, feedback
        self.variables = {**proxy, "PIP_DISABLE_PIP_VERSION_CHECK": "1", "PYTHONUTF8": "1"}

    def download_python(self) -> Path:
        """Have uv fetch a Python into the engine's folder, and change nothing outside it."""
        uv, home = self._fetch_uv(), engine.private_folder() / "python"
        self.feedback.setProgressText(f"Downloading Python {DOWNLOADED_VERSION}")
        contained = ["--no-bin", "--no-registry", "--no-cache", "--install-dir", str(home)]
        trust = "--system-certs"  # an employer's certificates are in the system's store
        self._run(
            [uv, "python", "install", *contained, trust, "--no-progress", DOWNLOADED_VERSION],
            f"Python could not be downloaded; {_CONNECTION} Or install {pythons.NEEDS}, and "
            "choose it under Advanced parameters.",
        )
        # The folder named after the minor version is only a link.
        (root,) = home.glob(f"cpython-{DOWNLOADED_VERSION}.*")
        return root / ("python.exe" if os.name == "nt" else "bin/python3")

    def make_environment(self, base: Path) -> Path:
        self.feedback.setProgressText(f"Making a private environment from {base}")
        folder, python = engine.private_folder(), engine.private_python()
        failure = "The environment could not be made; the lines above say why."
        self._run([base, "-m", "venv", "--without-pip", folder], failure)
        if libraries := pythons.osgeo4w_libraries(base):
            # OSGeo4W does this in a sitecustomize.py, which a virtual environment does not load.
            # Python reads the line in the local encoding, so accents are written as escapes.
            line = f"import os; os.add_dll_directory({str(libraries)!a})\n"
            (folder / "Lib" / "site-packages" / "osgeo4w.pth").write_text(line, encoding="ascii")
        self._run([python, "-m", "ensurepip"], failure)
        return python

    def install_library(self, python: Path) -> None:
        self.feedback.setProgressText("Downloading and installing packages")
        # A path, never a name: a package of that name on PyPI would not be ours.
        source = shutil.copytree(LIBRARY, self.scratch / "library")
        self._run(
            [python, "-u", "-m", "pip", *_INSTALL, "--no-warn-script-location", source],
            f"The packages could not be installed; {_CONNECTION} If they do not exist for this "
            "Python, tick 'Download a Python' under Advanced parameters.",
        )

    def _fetch_uv(self) -> Path:
        """Install uv into the scratch folder with any pip that runs, and return its program.

        QGIS's own Python will do, however old, if it is given QGIS's environment variables.
        """
        self.feedback.setProgressText("Downloading uv, which fetches Python")
        own = {name: text for name, text in os.environ.items() if name.startswith("PYTHON")}
        for python in pythons.on_this_computer():
            for pip in (["-m", "pip"], *([str(wheel / "pip")] for wheel in _bundled_pips())):
                if process.answer([python, *pip, "--version"], own) is not None:
                    target = self.scratch / "uv"
                    wanted = ["--only-binary=uv", f"--target={target}", "uv~=0.13"]
                    failure = f"uv could not be downloaded; {_CONNECTION}"
                    self._run([python, *pip, *_INSTALL, *wanted], failure, own)
                    return next(target.glob("*/uv.exe" if os.name == "nt" else "bin/uv"))
        raise QgsProcessingException(
            f"Set up needs {pythons.NEEDS}, and found neither that nor a pip to fetch one with. "
            "On Debian or Ubuntu, install the package python3-venv. Elsewhere, install Python "
            "from python.org and choose it under Advanced parameters."
        )

    def _run(
        self, command: Sequence[str | Path], failure: str, more: Mapping[str, str] | None = None
    ) -> None:
        variables, log = {**self.variables, **(more or {})}, self.feedback.pushConsoleInfo
        if process.stream(command, self.scratch, log, self.feedback, variables):
            raise QgsProcessingException(failure)


def _bundled_pips() -> list[Path]:
    """Find the pip that comes inside QGIS's Python, which runs without being installed."""
    found = importlib.util.find_spec("ensurepip")
    return list(Path(found.origin).parent.glob("*/pip-*.whl")) if found and found.origin else []
