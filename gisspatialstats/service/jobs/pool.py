"""Worker processes that can be killed, so that no job can take the service down."""

import multiprocessing
import queue
import threading
import time

from gisspatialstats.service.jobs.store import TOO_SLOW, WORKER_DIED, Job, JobStore
from gisspatialstats.service.jobs.worker import Task, work

_LOOK_EVERY = 0.05  # seconds between looks at whether a running job was dismissed


class Pool:
    """A queue of jobs, and one thread to watch over each worker."""

    def __init__(self, store: JobStore, workers: int, max_seconds: float) -> None:
        self.store, self.max_seconds = store, max_seconds
        self._queue: queue.Queue[tuple[Job, Task] | None] = queue.Queue()
        self._threads = [threading.Thread(target=self._serve, daemon=True) for _ in range(workers)]
        for thread in self._threads:
            thread.start()

    def submit(self, job: Job, task: Task) -> None:
        self._queue.put((job, task))

    def close(self) -> None:
        """Fail the unfinished jobs, and end the workers."""
        self.store.interrupt()
        for _ in self._threads:
            self._queue.put(None)
        for thread in self._threads:
            thread.join()

    def _serve(self) -> None:
        """Run queued jobs on one worker, replacing it as needed, until the queue gives None."""
        worker = _Worker()
        while item := self._queue.get():
            job, task = item
            if not self.store.start(job):
                continue
            if not worker.process.is_alive():
                worker = worker.replacement()
            if not self._follow(worker, job, task):
                worker = worker.replacement()
            self.store.tidy(job)  # again, now that nothing writes there
        worker.kill()

    def _follow(self, worker: "_Worker", job: Job, task: Task) -> bool:
        """Send a task to a worker, and record its progress until the job ends.

        Return False if the worker must be replaced: it died, or the job was dismissed or took too
        long.
        """
        deadline = time.monotonic() + self.max_seconds
        try:
            worker.connection.send(task)
            while job.status == "running":
                if time.monotonic() > deadline:
                    limit = f"The job passed the time limit of {self.max_seconds:g} s."
                    self.store.finish(job, "failed", limit, reason=TOO_SLOW)
                elif worker.connection.poll(_LOOK_EVERY):
                    kind, *details = worker.connection.recv()
                    if kind == "end":
                        self.store.finish(job, **details[0])
                        return True
                    self.store.report(job, *details)
        except (EOFError, OSError):
            message = "The job's worker died, perhaps for lack of memory."
            self.store.finish(job, "failed", message, reason=WORKER_DIED)
        return False


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")  # a fork would copy the server's threads
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=work, args=(theirs,), daemon=True)
        self.process.start()
        theirs.close()

    def replacement(self) -> "_Worker":
        self.kill()
        return _Worker()

    def kill(self) -> None:
        self.process.kill()
        self.process.join()
        self.connection.close()
