import json
import zipfile
from pathlib import Path

import pytest

from gisspatialstats import InputError
from gisspatialstats.service.settings import Settings
from local_service import serving
from tests.processes import ends


def start(service, endless):
    job = service.submit("case_control_test", endless).json()["jobID"]
    assert service.wait(job, past=("accepted",))["status"] == "running"
    return job


def test_an_asynchronous_job(service, quick):
    response = service.submit("estimate_variogram", quick)
    job = response.json()["jobID"]
    assert (
        response.status_code == 201 and response.headers["Location"] == f"{service.url}jobs/{job}"
    )
    status = service.wait(job)
    assert (status["status"], status["progress"]) == ("successful", 100)
    assert service.call("GET", f"jobs/{job}/results").json()["result"]["value"]["n"] == 100
    listed = service.call("GET", "jobs?status=successful&processID=estimate_variogram").json()
    assert listed["jobs"][0]["jobID"] == job
    assert service.call("DELETE", f"jobs/{job}").json()["status"] == "dismissed"
    assert service.call("GET", f"jobs/{job}/results").status_code == 410


def test_cancelling_and_crashing_leave_the_service_up(service, quick, endless):
    job, (worker,) = start(service, endless), service.workers()
    assert service.call("GET", f"jobs/{job}/results").json()["type"].endswith("result-not-ready")
    assert service.call("DELETE", f"jobs/{job}").json()["status"] == "dismissed"
    job = start(service, endless)
    assert not worker.is_running()
    service.workers()[0].kill()
    assert "died" in service.wait(job)["message"]
    failure = service.call("GET", f"jobs/{job}/results").json()
    assert (failure["status"], failure["type"]) == (500, "WorkerDied")
    assert service.run("estimate_variogram", quick).ok


def test_results_survive_a_kill_and_interrupted_jobs_fail(tmp_path, quick, endless):
    with serving(tmp_path, "--workers=1") as service:
        done = service.wait(service.submit("estimate_variogram", quick).json()["jobID"])["jobID"]
        results = service.call("GET", f"jobs/{done}/results").json()
        running, workers = start(service, endless), service.workers()
        service.process.kill()
    assert workers and all(ends(worker.pid) for worker in workers)
    with serving(tmp_path, "--workers=1") as service:
        assert service.call("GET", f"jobs/{done}/results").json() == results
        status = service.call("GET", f"jobs/{running}").json()
        assert status["status"] == "failed" and "stopped" in status["message"]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_jobs_stored_by_earlier_releases_open_whole(tmp_path, version):
    """Each release ran a disease map of 25 simulated areas, refused one and cut a job short.

    The map of version 3 has groups, regions and years, and came with a warning.
    """
    with zipfile.ZipFile(
        Path(__file__).with_name("stored") / f"jobs-version-{version}.zip"
    ) as archive:
        archive.extractall(tmp_path)
    records = [json.loads(path.read_text()) for path in tmp_path.glob("*/job.json")]
    done, refused, cut_short = sorted(records, key=lambda record: record["created"])
    with serving(tmp_path, "--workers=1", "--keep-hours=1e7") as service:
        listed = {job["jobID"]: job for job in service.call("GET", "jobs").json()["jobs"]}
        for record in records:
            assert record["format_version"] == version
            for key in ("status", "message", "progress"):
                assert listed[record["id"]][key] == record[key]
        folder, results = tmp_path / done["id"] / "outputs", f"jobs/{done['id']}/results"
        for name, file in done["files"].items():
            assert service.call("GET", f"{results}/{name}").content == (folder / file).read_bytes()
        document = service.call("GET", results).json()
        facts = json.loads((folder / "result.json").read_text())
        assert document["result"]["value"] == facts and document.keys() > done["files"].keys()
        for name in ("overall", "areas_above", "areas_below", "bandwidth"):
            assert document[name] == facts[name]
        assert bool(done.get("warnings")) == (version >= 3)
        shown = service.call("GET", f"page/jobs/{done['id']}").json()
        assert shown["warnings"] == done.get("warnings", [])
        assert [each["file"] for each in shown["files"]] == list(done["files"].values())
        for record, reason in ((refused, "InvalidParameterValue"), (cut_short, "ServiceStopped")):
            assert service.call("GET", f"jobs/{record['id']}/results").json()["type"] == reason


def test_a_large_request_and_a_full_queue_are_refused(tmp_path, endless):
    with serving(tmp_path, "--workers=1", "--max-request-mb=0.5", "--max-queue=0") as service:
        path = "processes/krige/execution"
        assert service.call("POST", path, data=b" " * 600_000).status_code == 413
        assert service.call("POST", path, data=iter([b" " * 300_000] * 2)).status_code == 413
        start(service, endless)
        assert service.submit("case_control_test", endless).status_code == 429


def test_a_job_fails_at_the_time_limit_and_later_expires(tmp_path, endless):
    with serving(tmp_path, "--workers=1", "--max-seconds=0.1") as service:
        job = service.submit("case_control_test", endless).json()["jobID"]
        status = service.wait(job)
        assert status["status"] == "failed" and "time limit of 0.1 s" in status["message"]
        assert service.call("GET", f"jobs/{job}/results").json()["type"] == "TimeLimitExceeded"
    with serving(tmp_path, "--workers=1", "--keep-hours=1e-9") as service:
        assert service.wait(job, past=("failed",))["status"] == 404
    assert not (tmp_path / job).exists()  # the service ends only after the removal


def test_a_token_guards_every_job_route(tmp_path):
    with serving(tmp_path, "--workers=1", "--token=secret") as service:
        for method, path in [
            ("GET", "jobs"),
            ("POST", "processes/krige/execution"),
            ("DELETE", "jobs/1"),
            ("GET", ""),
            ("GET", "jobs/1/results/report?key=0"),
            ("GET", "page/catalogue"),
            ("POST", "page/looks/survey"),
            ("GET", "page/looks/1"),
            ("POST", "page/jobs/krige"),
            ("POST", "page/jobs/1/cancel"),
            ("GET", "page/jobs/1/files"),
        ]:
            assert service.call(method, path).status_code == 401
            assert (
                service.call(method, path, headers={"Authorization": "Bearer é"}).status_code == 401
            )
        assert service.call("GET", "jobs", headers={"Authorization": "Bearer secret"}).ok


def test_without_a_token_only_this_machines_programs_are_served(service):
    with pytest.raises(InputError, match="Set a token"):
        Settings(host="0.0.0.0")
    for headers in ({"Host": "other.invalid"}, {"Origin": "http://other.invalid"}):
        for method, path in [("GET", "jobs"), ("GET", "?f=html"), ("POST", "page/looks/survey")]:
            assert service.call(method, path, headers=headers).status_code == 403
    assert service.call("GET", "jobs", headers={"Origin": "null"}).status_code == 403  # a report
