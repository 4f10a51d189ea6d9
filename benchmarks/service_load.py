"""The web service under load, and what it adds to a job. All traffic stays on loopback."""

import collections
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

import gisspatialstats as gss
import harness
from gisspatialstats.core.notes import muted
from gisspatialstats.io.write import suffix_of, write_output
from gisspatialstats.tools.catalogue import TOOLS, example
from gisspatialstats.tools.run import run_tool
from local_service import Service, inline, serving

JOBS, CLIENTS = 200, 8
Case = tuple[dict[str, Any], dict[str, Any]]  # inputs, and the library's result


def make_case(name: str, folder: Path) -> Case:
    options = example(TOOLS[name])
    for key, value in options.items():
        if isinstance(value, pd.DataFrame | gss.Grid):
            options[key] = folder / f"{key}{suffix_of(value)}"
            options[key].unlink(missing_ok=True)
            write_output(value, options[key])
    path = options.pop("data")
    with muted():
        facts = run_tool(TOOLS[name], path, options, None).result.to_dict()
    return {key: inline(value) for key, value in {"input": path, **options}.items()}, facts


def one_job(service: Service, number: int, cases: dict[str, Case]) -> str:
    """Run a job, in turn synchronously or not, with every seventh input bad; name its ending."""
    name = list(cases)[number % len(cases)]
    inputs, expected = cases[name]
    is_bad = number % 7 == 0
    if is_bad:
        inputs = inputs | {"input": "x,y,z\n1,2,3\n"}
    if number % 3:
        job = service.wait(service.submit(name, inputs).json()["jobID"])["jobID"]
        response = service.call("GET", f"jobs/{job}/results")
    else:
        response = service.run(name, inputs)
    if number == JOBS // 2:
        service.workers()[0].kill()
    if response.status_code == 500 and "worker died" in response.text:
        return "failed, saying that its worker died"
    if is_bad:
        return "refused with a 400" if response.status_code == 400 else "WRONG"
    found = response.json().get("result", {}).get("value", {})
    return (
        "equal to the library's" if found | {"notes": []} == expected | {"notes": []} else "WRONG"
    )


def overhead(service: Service, folder: Path) -> None:
    gss.datasets.nc_sids().to_file(path := folder / "counties.gpkg")
    options = {"cases": "SID74", "population": "BIR74"}
    inputs = {"input": inline(path), **options}
    with muted():
        direct = harness.best_time(
            lambda: run_tool(TOOLS["disease_map"], path, options, folder / "out"), 7
        )
    served = harness.best_time(lambda: service.run("disease_map", inputs).json()["areas"], 7)
    print(f"{direct:.2f} s direct, {served:.2f} s served: {served / direct - 1:+.1%} (target 20%).")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, serving(folder := Path(scratch)) as service:
        cases = {name: make_case(name, folder) for name in TOOLS}
        start = time.perf_counter()
        with ThreadPoolExecutor(CLIENTS) as clients:
            endings = list(clients.map(lambda k: one_job(service, k, cases), range(JOBS)))
        harness.print_table(["ending", "jobs"], collections.Counter(endings).items())
        jobs = service.call("GET", "jobs?limit=1000").json()["jobs"]
        states = dict(collections.Counter(job["status"] for job in jobs))
        print(f"{time.perf_counter() - start:.0f} s. The service lists {states}.")
        overhead(service, folder)


if __name__ == "__main__":
    main()
