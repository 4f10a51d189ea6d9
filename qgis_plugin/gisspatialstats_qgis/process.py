"""Running another program: without a shell, without QGIS's environment, and cancellably.

Nothing here handles the window's events while it waits: a dialog could be closed, and freed,
under its caller. The ``nosec`` marks tell the plugin repository's scanner that each command is a
list of words which no shell reads.
"""

from __future__ import annotations

import os
import queue
import signal
import subprocess  # nosec B404
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, Callable, Mapping, Sequence

from qgis.core import QgsFeedback, QgsProcessingException

# These would lead another Python to QGIS's modules, projection database and drivers.
_QGIS_VARIABLES = ("PYTHON", "PROJ", "GDAL", "OGR_", "CPL_", "GEOTIFF_", "__PYVENV")
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 1


def stop_if_cancelled(feedback: QgsFeedback) -> None:
    if feedback.isCanceled():
        # Not a subclass, which QGIS would show with a traceback.
        raise QgsProcessingException("Cancelled.")


def stream(
    command: Sequence[str | Path],
    folder: Path,
    on_line: Callable[[str], object],
    feedback: QgsFeedback,
    variables: Mapping[str, str] | None = None,
) -> int:
    """Run a command in ``folder``, pass on each line that it prints, and return its exit code."""
    words = list(map(str, command))
    try:
        process = subprocess.Popen(words, cwd=folder, **_settings(variables))  # nosec B603
    except OSError as error:
        raise QgsProcessingException(f"{command[0]} cannot be started: {error.strerror}.") from None
    lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
    threading.Thread(target=_read, args=(process.stdout, lines), daemon=True).start()
    try:
        while True:
            stop_if_cancelled(feedback)
            try:
                line = lines.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            if line is None:
                return process.wait()
            on_line(line)
    finally:
        _end(process)


def answer(command: Sequence[str | Path], variables: Mapping[str, str] | None = None) -> str | None:
    """Return the last line that a quick command prints, or None if it fails."""
    try:
        # Python puts its working folder on the import path, and this one holds no library.
        done = subprocess.run(  # nosec B603
            list(map(str, command)), cwd=Path(__file__).parent, timeout=60, **_settings(variables)
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    return None if done.returncode else done.stdout.strip().rpartition("\n")[2]


def _settings(variables: Mapping[str, str] | None) -> dict[str, Any]:
    """Return the arguments for `subprocess`: QGIS's variables removed, and these ones added."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.upper().startswith(_QGIS_VARIABLES)
    }
    return {
        "env": {**kept, "MPLBACKEND": "Agg", **(variables or {})},
        "stdin": subprocess.DEVNULL,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.STDOUT,
        "encoding": "utf-8",
        "errors": "replace",
        "creationflags": getattr(subprocess, "CREATE_NO_WINDOW", 0),
        "start_new_session": True,  # so that Cancel also reaches its children
    }


def _read(pipe: IO[str], lines: queue.SimpleQueue[str | None]) -> None:
    with pipe:
        for line in pipe:
            lines.put(line.rstrip())
    lines.put(None)


def _end(process: subprocess.Popen[str]) -> None:
    """Ask a running process to stop. Compiled code does not listen, so then insist."""
    if process.poll() is not None:
        return
    if sys.platform == "win32":
        process.kill()
    else:
        with suppress(ProcessLookupError, PermissionError, subprocess.TimeoutExpired):
            os.killpg(process.pid, signal.SIGTERM)
            process.wait(_GRACE_SECONDS)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()
