"""Cold starts: the help beside ``import numpy``, and the demo before and after compiling."""

import os
import subprocess
import sys
import tempfile
import time

import harness


def python(*words: str, **variables: str) -> subprocess.CompletedProcess[str]:
    command, environment = [sys.executable, *words], os.environ | variables
    return subprocess.run(command, capture_output=True, text=True, check=True, env=environment)


def main() -> None:
    numpy = harness.best_time(lambda: python("-c", "import numpy"), 9)
    helping = harness.best_time(lambda: python("-m", "gisspatialstats", "--help"), 9)
    print(f"--help {helping:.3f} s, import numpy {numpy:.3f} s: {helping / numpy:.2f} (target 3).")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        demo = ["demo", "--output", f"{folder}/demo"]
        for words in (demo, demo, ["compile"], ["compile"]):
            start = time.perf_counter()
            done = python("-m", "gisspatialstats", *words, NUMBA_CACHE_DIR=f"{folder}/cache")
            rows.append([words[0], time.perf_counter() - start, "Compiling" in done.stderr])
    harness.print_table(["command, in this order", "seconds", "compiles"], rows)


if __name__ == "__main__":
    main()
