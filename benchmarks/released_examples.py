"""The examples of each release's manual, run unchanged against the present code.

    python benchmarks/released_examples.py [--release 0.1.0] [--page krige]

The manuals come from the git history. Their commands name files that a reader would bring, so
simulated ones stand in. Examples that need a server, a scheduler, QGIS or pip are left out.
"""

import argparse
import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import tee
from pathlib import Path

import geopandas as gpd
import matplotlib
import numpy as np
import pandas as pd
import rasterio
import shapely
from matplotlib import pyplot

import gisspatialstats as gss
from gisspatialstats.cli.main import main
from harness import ROOT, print_table

RELEASES = {"0.1.0": "36b7b2c", "0.2.0": "6edb8d7", "0.3.0": "d97ec05"}
# Within the Dutch grid, which one command names.
CRS, WEST, SOUTH, SIDE = "EPSG:28992", 180_000, 330_000, 1000


def git(*words: str) -> str:
    """Return what a git command prints."""
    return subprocess.check_output(["git", *words], cwd=ROOT, encoding="utf-8")


def pages(commit: str) -> dict[str, str]:
    """Return the text of each page of a release's manual."""
    names = git("ls-tree", "-r", "--name-only", commit, "README.md", "docs").split()
    return {name: git("show", f"{commit}:{name}") for name in names if name.endswith(".md")}


def blocks(text: str, language: str) -> list[str]:
    """List a page's code blocks in one language."""
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


def commands(text: str) -> list[list[str]]:
    """List the arguments of each call of the command, but for the service's."""
    lines = re.split(r"\n|&&", "\n".join(blocks(text, "sh")).replace("\\\n", " "))
    calls = [shlex.split(line, comments=True) for line in lines]
    return [w[1:] for w in calls if w and Path(w[0]).name == "gisspatialstats" and w[1] != "serve"]


def write_stand_ins(folder: Path) -> None:
    """Write a file for each name that the commands use."""
    rng = np.random.default_rng(0)
    shutil.copytree(ROOT / "data", folder / "data")
    write_areas(folder)
    write_points(folder, rng)
    write_rasters(folder, rng)
    dates = pd.date_range("2020-01-01", periods=300)
    level = np.convolve(rng.normal(size=309), np.ones(10), "valid")
    pd.DataFrame({"date": dates, "level": level}).to_csv(folder / "readings.csv", index=False)


def write_areas(folder: Path) -> None:
    """Write North Carolina's counties, and tables laid out as WONDER's and Eurostat's are."""
    areas = gss.datasets.nc_sids().rename(columns={"FIPS": "fips"})
    areas.assign(deaths=areas["SID74"], births=areas["BIR74"]).to_file(folder / "counties.gpkg")
    years = pd.concat(
        pd.DataFrame(
            {
                "County Code": areas["fips"],
                "Year": 1900 + year,
                "Deaths": areas[f"SID{year}"],
                "Population": areas[f"BIR{year}"],
                "Age Adjusted Rate": (1e5 * areas[f"SID{year}"] / areas[f"BIR{year}"]).round(1),
            }
        )
        for year in (74, 79)
    )
    years.to_csv(folder / "years.txt", sep="\t", index=False)
    first = years[years["Year"] == 1974].drop(columns="Year")
    first.to_csv(folder / "wonder.txt", sep="\t", index=False)
    areas[["geometry"]].assign(id=areas["fips"]).to_file(folder / "districts.gpkg")
    plain = years.set_axis(["id", "year", "cases", "people", "rate"], axis=1)
    by_sex = pd.concat(plain.assign(sex=sex) for sex in "FM")
    for name, column in (("cases", "cases"), ("population", "people")):
        by_sex[["id", "sex", "year", column]].to_csv(folder / f"{name}.csv", index=False)
    codes = "XX" + areas["fips"].astype(str)
    areas[["geometry"]].assign(NUTS_ID=codes).to_file(folder / "regions.gpkg")
    rows = [
        f"{sex},TOTAL,{code}\t{rate}\t{rate}"
        for sex in "FM"
        for code, rate in zip(codes, first["Age Adjusted Rate"])
    ]
    (folder / "eurostat.tsv").write_text("\n".join(["sex,age,geo\\time\t2020\t2021", *rows]))


def write_points(folder: Path, rng: np.random.Generator, n: int = 300) -> None:
    """Write one set of sites under several names, with every column that a command uses."""
    x, y = rng.uniform(0, SIDE, (2, n))
    field = np.sin(x / 150) + np.cos(y / 200)
    measured = ("zinc", "clay", "wetness", "moisture", "yield_2021", "yield_2022")
    table = pd.DataFrame({name: 10 + field + rng.normal(0, 0.5, n) for name in measured})
    for name in ("outcome", "ill", "grazed"):
        table[name] = (field + rng.normal(0, 2, n) > 0).astype(int)
    table = table.assign(examined=20, infected=rng.binomial(20, 1 / (1 + np.exp(1 - field))))
    table["field"] = np.where(x < SIDE / 2, "west", "east")
    table.assign(x=WEST + x, y=SOUTH + y).to_csv(folder / "soil.csv", index=False)
    sites = gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(WEST + x, SOUTH + y), crs=CRS)
    for name in ("soil", "trees", "homes", "plots", "villages"):
        sites.to_file(folder / f"{name}.gpkg")
    square = gpd.GeoSeries([shapely.box(WEST, SOUTH, WEST + SIDE, SOUTH + SIDE)], crs=CRS)
    for name in ("field", "plot"):
        square.to_file(folder / f"{name}.gpkg")


def write_rasters(folder: Path, rng: np.random.Generator, side: int = 30) -> None:
    """Write an outcome and two covariates, apart and as the bands of one file."""
    north, east = np.indices((side, side)) / 5
    height, rain = (wave + rng.normal(0, 0.3, east.shape) for wave in (np.sin(east), np.cos(north)))
    present = 1.0 * (height + rng.normal(0, 1.5, east.shape) > 0)
    rasters = {"presence": [present], "elevation": [height], "yield": [height + rain]}
    transform = rasterio.Affine(SIDE / side, 0, WEST, 0, -SIDE / side, SOUTH + SIDE)
    for name, bands in (rasters | {"stack": [present, height, rain]}).items():
        shape = side, side, len(bands)
        with rasterio.open(
            folder / f"{name}.tif", "w", "GTiff", *shape, CRS, transform, "float32"
        ) as f:
            f.write(np.array(bands, "float32"))


def run_python(text: str) -> None:
    """Run a page's Python blocks in order, in one namespace."""
    namespace = {"__name__": "__main__"}
    for block in blocks(text, "python"):
        exec(block, namespace)


def run_command(words: list[str]) -> None:
    """Run a command in this process, and raise its message if it fails."""
    with contextlib.redirect_stderr(said := io.StringIO()):
        if main(words):
            raise RuntimeError(said.getvalue().splitlines()[-1])


def outcome(example: Callable[[], None], stand_ins: Path) -> str:
    """Run an example in a folder of its own, and return "ok" or what went wrong."""
    before = Path.cwd()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(shutil.copytree(stand_ins, scratch, dirs_exist_ok=True))
        try:
            with contextlib.redirect_stdout(io.StringIO()):
                example()
        except Exception as error:
            return f"{type(error).__name__}: {error}"
        finally:
            os.chdir(before)
            pyplot.close("all")
    return "ok"


def outcomes(releases: list[str], part: str, stand_ins: Path) -> Iterator[list[str]]:
    """Run the examples of the pages whose names contain ``part``. A repeated one runs once."""
    known: dict[str, str] = {}
    for release in releases:
        for name, text in pages(RELEASES[release]).items():
            if part not in name:
                continue
            examples = [(shlex.join(w), w, partial(run_command, w)) for w in commands(text)]
            if code := blocks(text, "python"):
                examples.append(("Python", code, partial(run_python, text)))
            for label, content, example in examples:
                if (key := repr(content)) not in known:
                    known[key] = outcome(example, stand_ins)
                yield [release, name, label[:60], known[key]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", choices=RELEASES, action="append")
    parser.add_argument("--page", default="", help="a part of the names of the pages to run")
    options = parser.parse_args()
    matplotlib.use("Agg")
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        write_stand_ins(Path(folder))
        rows, shown = tee(outcomes(options.release or list(RELEASES), options.page, Path(folder)))
        print_table(["release", "page", "example", "outcome"], shown)
    failed = sum(row[-1] != "ok" for row in rows)
    raise SystemExit(f"{failed} of the examples failed." if failed else 0)
