"""What the command line shows: text for a person, or events for a program."""

import json
import shutil
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gisspatialstats.core.progress import COMPILING

if TYPE_CHECKING:
    from tqdm import tqdm

EVENTS_VERSION = 1


class Console:
    """Results on standard output; progress, warnings and errors on standard error."""

    def __init__(self, *, as_json: bool = False, quiet: bool = False) -> None:
        self.as_json, self.quiet = as_json, quiet
        self.said: set[str] = set()  # the lines already on standard error
        self.bar: tqdm | None = None

    def progress(self, label: str, fraction: float) -> None:
        """Show the current step and the fraction of it that is done, as a bar on a terminal."""
        if self.quiet:
            return
        if label == COMPILING:
            self._say("Compiling for this machine. This happens only on the first run.")
        elif sys.stderr.isatty():
            if self.bar is None:
                from tqdm import tqdm

                layout = "{desc:<32} {bar:30} {percentage:3.0f}%  {elapsed}"
                # Some terminals report no size, and tqdm would then draw nothing.
                size = {"ncols": (shutil.get_terminal_size().columns or 80) - 1, "nrows": 2}
                self.bar = tqdm(total=1.0, bar_format=layout, leave=False, miniters=0, **size)
            is_new = self.bar.desc != label
            self.bar.set_description_str(label, refresh=False)
            self.bar.update(fraction - self.bar.n)
            if is_new:
                self.bar.refresh()

    def warning(self, message: str) -> None:
        self._say(f"Warning: {message}")

    def error(self, message: str) -> None:
        self.close()
        self._say(f"Error: {message}")

    def result(self, facts: Mapping[str, Any], files: Mapping[str, Path]) -> None:
        """Print a result's ``to_dict()``: as JSON, or its summary, notes and report's path."""
        self.close()
        if self.as_json:
            print(json.dumps(facts, indent=1))
            return
        print(facts["summary"])
        for text in facts["notes"]:
            if f"Warning: {text}" not in self.said:
                print(f"Note: {text}")
        print(
            f"\nReport: {files['report']}" if files else "\nAdd --output FOLDER to save a report."
        )

    def columns(self, is_numeric: Mapping[str, bool]) -> None:
        self.close()
        for name, numeric in is_numeric.items():
            print(f"{'number' if numeric else 'text':<8}{name}")

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
            self.bar = None

    def _say(self, line: str) -> None:
        """Print a line on standard error, unless it has been printed before."""
        if line not in self.said:
            self.said.add(line)
            if self.bar is not None:
                self.bar.clear()
            print(line, file=sys.stderr, flush=True)


class Events(Console):
    """One JSON object per line of standard output, which the QGIS plugin reads."""

    last = ("", 0.0)  # the label and time of the last progress event; a step sends ten a second

    def progress(self, label: str, fraction: float) -> None:
        if label != self.last[0] or time.monotonic() > self.last[1] + 0.1:
            self.last = (label, time.monotonic())
            self._emit("progress", label=label, fraction=fraction)

    def warning(self, message: str) -> None:
        self._emit("warning", message=message)

    def error(self, message: str) -> None:
        self._emit("error", message=message)

    def result(self, facts: Mapping[str, Any], files: Mapping[str, Path]) -> None:
        self._emit("result", result=facts, files={name: str(path) for name, path in files.items()})

    def columns(self, is_numeric: Mapping[str, bool]) -> None:
        self.result({"columns": [{"name": k, "numeric": v} for k, v in is_numeric.items()]}, {})

    def _emit(self, event: str, **fields: Any) -> None:
        print(json.dumps({"version": EVENTS_VERSION, "event": event, **fields}), flush=True)
