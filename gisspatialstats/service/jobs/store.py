"""Jobs on disk: a folder each, with ``job.json``, the uploads and the outputs."""

import json
import os
import shutil
import threading
import time
import uuid
from concurrent.futures import Future
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

FORMAT_VERSION = 3  # 2 had no warnings, and 1 no reason either
UNFINISHED = ("accepted", "running")
# Why a job failed. The first and the last are the standard's own names.
BAD_INPUT = "InvalidParameterValue"
TOO_SLOW = "TimeLimitExceeded"
WORKER_DIED = "WorkerDied"
INTERRUPTED = "ServiceStopped"
UNFORESEEN = "NoApplicableCode"


@dataclass
class Job:
    """One run of a tool. Times are seconds since 1970."""

    process: str
    response: str  # "raw" or "document"
    outputs: dict[str, str] = field(default_factory=dict)  # asked for, "value" or "reference"
    formats: dict[str, str] = field(default_factory=dict)  # media types asked for, by output
    id: str = field(default_factory=lambda: str(uuid.uuid4()))
    status: str = "accepted"  # then running, and successful, failed or dismissed
    message: str = "Waiting"
    progress: int = 0
    reason: str | None = None  # if it failed
    files: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    created: float = field(default_factory=time.time)
    started: float | None = None
    finished: float | None = None


class JobStore:
    """The jobs of one service. Any thread may call it."""

    def __init__(self, root: Path, keep_seconds: float) -> None:
        self.root, self.keep_seconds = root, keep_seconds
        self._lock = threading.RLock()
        self._jobs = {job.id: job for job in self._stored()}
        self._endings: dict[str, Future[None]] = {}
        self.interrupt()

    def all(self) -> list[Job]:
        """List the jobs, newest first."""
        with self._lock:
            return sorted(self._jobs.values(), key=lambda job: -job.created)

    def get(self, identifier: str) -> Job | None:
        return self._jobs.get(identifier)

    def uploads(self, job: Job) -> Path:
        return self.root / job.id / "uploads"

    def outputs(self, job: Job) -> Path:
        return self.root / job.id / "outputs"

    def add(self, job: Job) -> "Future[None]":
        """Record a new job, and return a future that is done when the job ends."""
        with self._lock:
            self.uploads(job).mkdir(parents=True)
            self._write(job)
            self._jobs[job.id] = job
            ending = self._endings[job.id] = Future()
            ending.set_running_or_notify_cancel()  # a client that hangs up cannot cancel it
            return ending

    def start(self, job: Job) -> bool:
        """Mark a job as running, unless it was dismissed while it waited."""
        with self._lock:
            if job.status == "accepted":
                job.status, job.message, job.started = "running", "Starting", time.time()
            return job.status == "running"

    def report(self, job: Job, label: str, fraction: float) -> None:
        """Note the progress of a job's current step."""
        with self._lock:
            if job.status == "running":
                job.message, job.progress = label, int(100 * fraction)

    def finish(self, job: Job, status: str, message: str, **details: Any) -> None:
        """End a job, and set its fields ``details``. A job that has ended can only be dismissed."""
        with self._lock:
            if job.status not in UNFINISHED and status != "dismissed":
                return
            vars(job).update(details, status=status, message=message, finished=time.time())
            job.progress = 100 if status == "successful" else job.progress
            try:
                self.tidy(job)
                self._write(job)
            finally:
                if ending := self._endings.pop(job.id, None):
                    ending.set_result(None)

    def cancel(self, job: Job) -> None:
        """Dismiss a job, unless it has already ended."""
        with self._lock:
            if job.status in UNFINISHED:
                self.finish(job, "dismissed", "The job was dismissed.")

    def interrupt(self) -> None:
        """Fail every job that has not ended."""
        for job in self.all():
            self.finish(
                job, "failed", "The service stopped before the job ended.", reason=INTERRUPTED
            )

    def tidy(self, job: Job) -> None:
        """Delete what an ended job no longer needs."""
        shutil.rmtree(self.uploads(job), ignore_errors=True)
        if job.status != "successful":
            shutil.rmtree(self.outputs(job), ignore_errors=True)

    def remove(self, job: Job) -> None:
        with self._lock:
            self._jobs.pop(job.id, None)
            self._endings.pop(job.id, None)
        shutil.rmtree(self.root / job.id, ignore_errors=True)

    def expire(self) -> None:
        """Remove the jobs that ended too long ago."""
        for job in self.all():
            if job.finished is not None and job.finished < time.time() - self.keep_seconds:
                self.remove(job)

    def _write(self, job: Job) -> None:
        draft = self.root / job.id / "job.draft"
        draft.write_text(json.dumps({"format_version": FORMAT_VERSION, **asdict(job)}))
        os.replace(draft, draft.with_suffix(".json"))

    def _stored(self) -> list[Job]:
        """Load the records. A folder that is not a job of a known version is left as it is."""
        jobs = []
        for path in self.root.glob("*/job.json"):
            try:
                record = json.loads(path.read_text())
                if (version := record.pop("format_version")) == 1:
                    record["reason"] = _version_1_reason(record.pop("bad_input"), record)
                if version in (1, 2, FORMAT_VERSION) and record["id"] == path.parent.name:
                    jobs.append(Job(**record))
            except (OSError, ValueError, KeyError, TypeError):
                continue
        return jobs


def _version_1_reason(bad_input: bool, record: dict[str, Any]) -> str | None:
    """Version 1 marked only bad input, and told the other failures apart by their messages."""
    if record["status"] != "failed":
        return None
    words = {"time limit": TOO_SLOW, "worker died": WORKER_DIED, "service stopped": INTERRUPTED}
    others = (reason for phrase, reason in words.items() if phrase in record["message"])
    return BAD_INPUT if bad_input else next(others, UNFORESEEN)
