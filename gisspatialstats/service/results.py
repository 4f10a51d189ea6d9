"""Sending an ended job's outputs in the form that the client asked for."""

import base64
import json
import uuid
from pathlib import Path
from typing import Any

from starlette.responses import FileResponse, JSONResponse, PlainTextResponse, Response

from gisspatialstats.catalogue.tools import TOOLS
from gisspatialstats.service.jobs.store import BAD_INPUT, UNFINISHED, UNFORESEEN, Job
from gisspatialstats.service.media import FILE_TYPES
from gisspatialstats.service.problems import NAMED, ProblemDetails

# A report runs its own script, but in a sandbox, where it can reach neither the service nor
# anything else.
_POLICY = {
    "Content-Security-Policy": (
        "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; "
        "script-src 'unsafe-inline'; base-uri 'none'; form-action 'none'; "
        "sandbox allow-scripts allow-downloads allow-modals"
    ),
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def all_results(job: Job, folder: Path, base: str) -> Response:
    """Answer with the outputs that were asked for, by default all, or with the job's failure.

    ``folder`` holds the job's files, and ``base`` is the service's URL. If the job asked for a
    "document", the answer is one JSON object. Otherwise it is a 204 with Link headers if every
    output is wanted by reference, the output itself if there is only one, and else a multipart
    message.
    """
    outputs = _outputs(job, folder)
    if job.outputs:
        outputs = {name: output for name, output in outputs.items() if name in job.outputs}
    referred = [name for name in outputs if job.outputs.get(name) == "reference"]
    links = {name: f"{base}jobs/{job.id}/results/{name}" for name in referred}
    if job.response == "document":
        return JSONResponse({name: _member(outputs[name], links.get(name)) for name in outputs})
    if len(links) == len(outputs):
        header = ", ".join(f'<{links[name]}>; rel="related"; title="{name}"' for name in links)
        return Response(status_code=204, headers={"Link": header} if links else None)
    if len(outputs) == 1:
        return one_result(job, folder, *outputs)
    return _multipart(outputs, links, job.formats)


def one_result(job: Job, folder: Path, name: str) -> Response:
    """Answer with the output ``name``: a file from ``folder``, or a number as JSON or text."""
    outputs = _outputs(job, folder)
    if name not in outputs:
        raise ProblemDetails(404, f"The job has no output {name!r}. It has {', '.join(outputs)}.")
    if not isinstance(output := outputs[name], Path):
        is_plain = job.formats.get(name) == "text/plain"
        return PlainTextResponse(_as_text(output)) if is_plain else JSONResponse(output)
    return FileResponse(
        output,
        200,
        _POLICY,
        _media_type(output),
        filename=output.name,
        content_disposition_type="inline",
    )


def require_success(job: Job) -> None:
    """Raise the reason why a job has no results."""
    if job.status in UNFINISHED:
        raise ProblemDetails(404, f"The job is {job.status}.", NAMED + "result-not-ready")
    if job.status == "dismissed":
        raise ProblemDetails(410, job.message, "JobDismissed")
    if job.status == "failed":
        status = 400 if job.reason == BAD_INPUT else 500
        raise ProblemDetails(status, job.message, job.reason or UNFORESEEN)


def _outputs(job: Job, folder: Path) -> dict[str, Any]:
    """Return each output as a path or a number."""
    require_success(job)
    facts = json.loads((folder / job.files["result"]).read_bytes())
    numbers = {
        each.name: facts[each.name] for each in TOOLS[job.process].numbers if each.name in facts
    }
    return numbers | {name: folder / file for name, file in job.files.items()}


def _as_text(number: object) -> str:
    return number if isinstance(number, str) else json.dumps(number)


def _media_type(output: object) -> str:
    return FILE_TYPES[output.suffix if isinstance(output, Path) else ".json"]


def _member(output: object, link: str | None) -> object:
    """Return an output as it stands in a document: a link, a number, or a file's content."""
    if link:
        return {"href": link, "type": _media_type(output)}
    if not isinstance(output, Path):
        return output
    kind, content = _media_type(output), output.read_bytes()
    if output.suffix in (".json", ".geojson"):
        return {"mediaType": kind, "value": json.loads(content)}
    if kind.startswith("text/"):
        return {"mediaType": kind, "value": content.decode()}
    return {"mediaType": kind, "encoding": "base64", "value": base64.b64encode(content).decode()}


def _multipart(outputs: dict[str, Any], links: dict[str, str], formats: dict[str, str]) -> Response:
    """Answer with several outputs as ``multipart/related``; those in ``links`` are only linked."""
    boundary, parts = uuid.uuid4().hex, []
    for name, output in outputs.items():
        is_plain = formats.get(name) == "text/plain"
        kind = "text/plain; charset=utf-8" if is_plain else _media_type(output)
        head = f"--{boundary}\r\nContent-ID: <{name}>\r\nContent-Type: {kind}\r\n"
        if name in links:
            head, content = f"{head}Content-Location: {links[name]}\r\n", b""
        elif isinstance(output, Path):
            content = output.read_bytes()
        else:
            content = (_as_text if is_plain else json.dumps)(output).encode()
        parts.append(f"{head}\r\n".encode() + content + b"\r\n")
    body = b"".join(parts) + f"--{boundary}--\r\n".encode()
    return Response(body, media_type=f"multipart/related; boundary={boundary}")
