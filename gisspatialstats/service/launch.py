"""Starting and stopping the service."""

import socket
import sys
from pathlib import Path

import filelock
import platformdirs
import uvicorn

from gisspatialstats.core.errors import InputError
from gisspatialstats.service.app import create_app
from gisspatialstats.service.execution import Intake
from gisspatialstats.service.jobs.pool import Pool
from gisspatialstats.service.jobs.store import JobStore
from gisspatialstats.service.settings import Settings


def serve(settings: Settings) -> None:
    """Answer requests until the process is told to stop."""
    with _listen(settings.host, settings.port) as listener:
        port = listener.getsockname()[1]
        root = settings.jobs or platformdirs.user_data_path("gisspatialstats") / f"jobs-{port}"
        with _claim(root := root.resolve()):
            store = JobStore(root, 3600 * settings.keep_hours)
            pool = Pool(store, settings.workers, settings.max_seconds)
            app = create_app(Intake(settings, pool))
            host = f"[{settings.host}]" if ":" in settings.host else settings.host
            print(
                f"Serving on http://{host}:{port}/ with jobs in {root}", file=sys.stderr, flush=True
            )
            _Server(uvicorn.Config(app, log_level="warning"), pool).run([listener])


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, pool: Pool) -> None:
        super().__init__(config)
        self.pool = pool

    async def on_tick(self, counter: int) -> bool:
        if counter % 10 == 0:  # once a second
            self.pool.store.expire()
        return await super().on_tick(counter)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self.pool.close()  # first, or the server would wait for every synchronous job
        await super().shutdown(sockets)


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise InputError(f"Cannot listen on {host}, port {port}: {error.strerror}.") from None


def _claim(root: Path) -> filelock.AcquireReturnProxy:
    """Lock the jobs' folder, since a second service would take running jobs for interrupted."""
    try:
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        return filelock.FileLock(root / "service.lock").acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(f"Another service keeps its jobs in {root}. Set --jobs.") from None
    except OSError as error:
        raise InputError(f"Cannot keep jobs in {root}: {error.strerror}. Set --jobs.") from None
