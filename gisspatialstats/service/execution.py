"""From an execute request to a queued job."""

import json
import threading
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from starlette.requests import Request

from gisspatialstats.catalogue.arguments import checked_options
from gisspatialstats.catalogue.spec import FILE_KINDS, Parameter, Tool
from gisspatialstats.catalogue.tools import TOOLS
from gisspatialstats.core.checks import one_of
from gisspatialstats.core.errors import InputError
from gisspatialstats.service.crs_guard import check_crs
from gisspatialstats.service.describe import inputs_of, media_types, outputs_of
from gisspatialstats.service.jobs.pool import Pool
from gisspatialstats.service.jobs.store import UNFINISHED, Job
from gisspatialstats.service.jobs.worker import Task
from gisspatialstats.service.media import essence
from gisspatialstats.service.problems import NAMED, ProblemDetails
from gisspatialstats.service.settings import Settings
from gisspatialstats.service.uploads import Upload, store_upload


class Intake:
    """Checks requests against the service's limits, stores their files, and queues their jobs."""

    def __init__(self, settings: Settings, pool: Pool) -> None:
        self.settings, self.pool, self.store = settings, pool, pool.store
        self._admitting = threading.Lock()

    async def body(self, request: Request) -> bytes:
        """Read a request's body; raise a 413 once it is too large, or 429 if the queue is full."""
        limit = self.settings.max_request_mb * 1e6
        too_large = ProblemDetails(413, f"The request is over {self.settings.max_request_mb:g} MB.")
        if int(request.headers.get("content-length", 0)) > limit:
            raise too_large
        self._require_room()
        body = bytearray()
        async for chunk in request.stream():
            body += chunk
            if len(body) > limit:
                raise too_large
        return bytes(body)

    def submit(self, tool: Tool, body: bytes, accept: str) -> tuple[Job, "Future[None]"]:
        """Check an execute request's JSON ``body``, and queue its job.

        ``accept`` is the request's Accept header. Return the job, and a future that is done when it
        ends.
        """
        request = _parsed(body)
        outputs, formats = _requested_outputs(tool, request.get("outputs") or {})
        # The standard's default is raw, but few clients can read several raw outputs.
        default = "raw" if len(outputs) == 1 or "multipart/" in accept else "document"
        response = one_of(request.get("response", default), "response", ("document", "raw"))
        return self._queue(tool, request["inputs"], Job(tool.name, response, outputs, formats))

    def inspect(self, kind: str, body: bytes) -> Job:
        """Queue an inspection of some files, as a tool that has only the options for reading."""
        tool = Tool(kind, "", "Trends and maps", "", ("table",), (), ())
        return self._queue(tool, _parsed(body)["inputs"], Job(kind, "raw"))[0]

    def job(self, identifier: str) -> Job:
        """Return the job of a tool with this id, or raise a 404. Inspections are not found."""
        if (job := self.store.get(identifier)) is None or job.process not in TOOLS:
            detail = f"There is no job {identifier!r}. It may have expired."
            raise ProblemDetails(404, detail, NAMED + "no-such-job")
        return job

    def _queue(self, tool: Tool, inputs: dict[str, Any], job: Job) -> tuple[Job, "Future[None]"]:
        """Admit a job if there is room, and queue it. If its ``inputs`` are refused, remove it."""
        with self._admitting:
            self._require_room()
            ending = self.store.add(job)
        try:
            task = self._task(tool, inputs, job)
        except BaseException:
            self.store.remove(job)
            raise
        self.pool.submit(job, task)
        return job, ending

    def _task(self, tool: Tool, inputs: dict[str, Any], job: Job) -> Task:
        """Write a request's files to the job's folder, check its options, and return the task."""
        options = {name: _plain(value) for name, value in inputs.items() if value is not None}
        for each in inputs_of(tool):
            if each.kind in FILE_KINDS and each.name in options:
                options[each.name] = _stored(each, inputs[each.name], self.store.uploads(job))
        if "figure" in job.formats:
            options["figure"] = job.formats["figure"].partition("/")[2].removesuffix("+xml")
        if "input" not in options:
            raise InputError("The inputs need one called input: a layer, a table or a raster.")
        if "crs" in options:
            check_crs(options["crs"])
        path, folder = options.pop("input"), self.store.outputs(job)
        return Task(tool.name, path, checked_options(tool, options), folder, job.formats)

    def _require_room(self) -> None:
        unfinished = sum(job.status in UNFINISHED for job in self.store.all())
        if unfinished >= self.settings.workers + self.settings.max_queue:
            raise ProblemDetails(429, "The queue is full. Try again when a job has ended.")


def _stored(parameter: Parameter, given: object, folder: Path) -> str | Upload | list[Upload]:
    """Store the upload, or list of uploads, given for an option that takes a file.

    One of the option's own choices, such as "us2000", is returned as it is. No other text may stand
    for a file, since it would be opened as a path.
    """
    if isinstance(word := _plain(given), str) and word.strip().casefold() in parameter.choices:
        return word.strip().casefold()
    if parameter.many and isinstance(given, list):
        folders = (folder / f"{parameter.name}_{k}" for k in range(len(given)))
        return [store_upload(parameter, *each) for each in zip(given, folders)]
    return store_upload(parameter, given, folder / parameter.name)


def _parsed(body: bytes) -> dict[str, Any]:
    """Parse an execute request, which must be a JSON object with ``inputs`` and no subscriber."""
    try:
        request = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The request is not valid JSON: {error}") from None
    if not isinstance(request, dict) or not isinstance(request.get("inputs"), dict):
        raise InputError('The request must be an object such as {"inputs": {"input": ...}}.')
    if request.get("subscriber"):
        raise InputError(
            "The service calls no URL. Ask for the job's status instead of subscribing."
        )
    return request


def _requested_outputs(tool: Tool, outputs: object) -> tuple[dict[str, str], dict[str, str]]:
    """Return the transmission mode of each output asked for, and any media type asked for."""
    if not isinstance(outputs, dict) or not all(isinstance(v, dict) for v in outputs.values()):
        raise InputError('outputs must be like {"report": {"transmissionMode": "reference"}}.')
    offered, modes, formats = outputs_of(tool), {}, {}
    for given, asked in outputs.items():
        name, mode = one_of(given, "An output", offered), asked.get("transmissionMode", "value")
        modes[name] = one_of(mode, "transmissionMode", ("value", "reference"))
        if media_type := _media_type(name, asked.get("format") or {}, media_types(offered[name])):
            formats[name] = media_type
    return modes, formats


def _media_type(name: str, asked: object, offered: list[str]) -> str | None:
    """Read an output's ``format``, and refuse one that would not be sent.

    ``asked`` is the request's entry for the output ``name``, and ``offered`` lists the media types
    that it can have. Return the type that was asked for, or None if none was.
    """
    if not isinstance(asked, dict) or asked.keys() - {"mediaType", "encoding"}:
        raise InputError(f'The format of {name} must be like {{"mediaType": "{offered[0]}"}}.')
    kind = one_of(essence(asked.get("mediaType") or offered[0]), f"The format of {name}", offered)
    if encoding := asked.get("encoding"):
        is_text = kind.startswith("text/") or kind.endswith("json")
        one_of(encoding, f"The encoding of {name}", ("utf-8",) if is_text else ("base64", "binary"))
    return kind if asked.get("mediaType") else None


def _plain(value: Any) -> Any:
    """Unwrap the standard's ``{"value": ...}``, also from the items of a list."""
    if isinstance(value, list):
        return [item if isinstance(item, list) else _plain(item) for item in value]
    return value.get("value", value) if isinstance(value, dict) else value
