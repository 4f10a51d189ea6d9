"""The south-eastern county map from the dialog of a running QGIS, beside the command line."""

import argparse
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import harness

sys.path.insert(0, str(harness.ROOT))
from tests.qgis_plugin.session import Session, build_zip

TARGET = 1.5
OPTIONS = {"value": "age_adj_rate", "population": "person_years"}


def from_command_line(counties: Path, folder: str) -> float:
    flags = [f"--{name}={value}" for name, value in {**OPTIONS, "output": folder}.items()]
    command = [sys.executable, "-m", "gisspatialstats", "disease-map", str(counties), *flags]
    return harness.best_time(
        lambda: subprocess.run(command, check=True, capture_output=True), 1, warm=False
    )


def from_dialog(counties: Path, qgis: Session) -> float:
    """Time from pressing Run until the styled layers are in the project."""
    qgis.clear()
    parameters = {name.upper(): value for name, value in OPTIONS.items()}
    qgis.open_dialog("disease_map", {"INPUT": qgis.add(counties), **parameters})
    run = qgis.press_run()
    if not run["is_ok"]:
        raise SystemExit(run["log"])
    return run["seconds"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    runs = parser.parse_args().runs
    counties = harness.shared_data("counties/southeast_all_causes_2010_2016.gpkg")
    with tempfile.TemporaryDirectory() as folder, Session(folder, desktop=True) as qgis:
        qgis.install(build_zip(folder))
        pairs = [
            (from_command_line(counties, f"{folder}/result"), from_dialog(counties, qgis))
            for _ in range(runs + 1)
        ]
    command_line, dialog = map(statistics.median, zip(*pairs[1:]))  # the first may compile
    harness.print_table(
        ["Command line (s)", "QGIS dialog (s)", "Ratio", "Target"],
        [[command_line, dialog, dialog / command_line, f"at most {TARGET}"]],
    )


if __name__ == "__main__":
    main()
