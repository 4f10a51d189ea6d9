"""What the benchmarks share: timing, memory, R peers and reference data."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("GISSPATIALSTATS_DATA", ROOT.parent / "shared" / "data"))
_NO_PACKAGE = 3


class MissingPeer(Exception):
    """An R package is not installed."""


def shared_data(name: str = "") -> Path:
    """Return a file of the reference data, or end the benchmark with the reason."""
    if not (DATA / name).exists():
        print(f"Skipped: no reference data {name}. Set GISSPATIALSTATS_DATA to its folder.")
        raise SystemExit(0)
    return DATA / name


def best_time(work: Callable[[], Any], repeats: int = 3, *, warm: bool = True) -> float:
    """Return the shortest of several runs in seconds, after one that is not timed."""
    if warm:
        work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def best_in_turns(works: Sequence[Callable[[], Any]], repeats: int) -> list[float]:
    """Return each work's shortest time. Taking turns spreads any other load evenly."""
    turns = [[best_time(work, 1, warm=False) for work in works] for _ in range(repeats)]
    return [min(times) for times in zip(*turns)]


def peak_memory(code: str) -> float:
    """Run Python code in a new process, and return its peak resident memory in GB (Linux)."""
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    done = subprocess.run([sys.executable, "-c", code + report], stdout=subprocess.PIPE, check=True)
    return int(done.stdout.split()[-1]) * 1024 / 1e9


def rscript(code: str, packages: Sequence[str] = (), **tables: Any) -> Any:
    """Run R code with each DataFrame under its keyword, and return the code's last value."""
    with tempfile.TemporaryDirectory() as folder:
        lines = [
            f"if (!suppressMessages(require({name}))) quit(status = {_NO_PACKAGE})"
            for name in ("jsonlite", *packages)
        ]
        for name, table in tables.items():
            table.to_csv(Path(folder, f"{name}.csv"), index=False)
            lines.append(f"{name} <- read.csv('{name}.csv')")
        lines.append(f"answer <- {{\n{code}\n}}")
        layout = "digits = I(17), auto_unbox = TRUE, dataframe = 'columns', na = 'null'"
        lines.append(f"write_json(answer, 'answer.json', {layout})")
        Path(folder, "script.R").write_text("\n".join(lines))
        done = subprocess.run(["Rscript", "script.R"], cwd=folder, capture_output=True, text=True)
        if done.returncode == _NO_PACKAGE:
            raise MissingPeer(f"R lacks one of {', '.join(('jsonlite', *packages))}")
        if done.returncode:
            raise RuntimeError(done.stderr)
        return json.loads(Path(folder, "answer.json").read_text())


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, row by row as the rows come."""
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
