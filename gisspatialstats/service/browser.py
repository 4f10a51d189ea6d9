"""The page for browsers, and the routes that only it calls. These are no part of the API."""

import json
from pathlib import Path
from typing import Any, Literal

from fastapi import APIRouter, Request
from starlette.concurrency import run_in_threadpool
from starlette.responses import Response

from gisspatialstats.catalogue import tools
from gisspatialstats.catalogue.wording import with_labels
from gisspatialstats.core.errors import InputError
from gisspatialstats.service.access import job_key
from gisspatialstats.service.describe import Document, outputs_of
from gisspatialstats.service.jobs.store import UNFINISHED, Job
from gisspatialstats.service.jobs.worker import INSPECTIONS
from gisspatialstats.service.media import MEDIA_TYPES, SYNONYMS, essence
from gisspatialstats.service.problems import ProblemDetails
from gisspatialstats.service.results import require_success
from gisspatialstats.service.uploads import READING_OPTIONS

_FILES = {path.name: path for path in Path(__file__).with_name("page").iterdir()}
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "frame-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cache-Control": "no-cache",
    "X-Content-Type-Options": "nosniff",
}
# The page has one key for each file, and one CRS, where the catalogue speaks of the input's.
_OWN_LABELS = {"on": "Key column", "table_on": "Key column", "key": "Key column", "crs": "CRS"}

routes = APIRouter(prefix="/page")


def wants_page(request: Request) -> bool:
    """Tell a browser from a program. ``?f=html`` and ``?f=json`` settle it."""
    if asked := request.query_params.get("f"):
        return asked == "html"
    accepted = set(map(essence, request.headers.get("accept", "").split(",")))
    # Java's default header lists HTML too, but also a bare "*", which no browser sends.
    return "text/html" in accepted and not accepted & {"application/json", "*"}


def page_file(name: str) -> Response:
    if (path := _FILES.get(name)) is None:
        raise ProblemDetails(404, f"The page has no file {name!r}.")
    return Response(path.read_bytes(), 200, _HEADERS, _TYPES[path.suffix])


@routes.get("/catalogue")
def catalogue(request: Request) -> Document:
    """Give the tools' descriptions and the limits on uploads, for the page's forms."""
    types = MEDIA_TYPES | {suffix: MEDIA_TYPES[same] for suffix, same in SYNONYMS.items()}
    return tools.describe() | {
        "reading_options": READING_OPTIONS,
        "media_types": types,
        "max_request_mb": request.app.state.intake.settings.max_request_mb,
    }


@routes.post("/looks/{kind}")
async def start_inspection(request: Request, kind: Literal["contents", "survey"]) -> Document:
    """Queue a job that only describes the uploaded files, since only a worker may open them."""
    intake = request.app.state.intake
    job = await run_in_threadpool(intake.inspect, kind, await intake.body(request))
    return {"id": job.id}


@routes.get("/looks/{look}")
def inspection_status(request: Request, look: str) -> Document:
    """Give an inspection's status. Once it has ended, give its findings and delete it."""
    store = request.app.state.intake.store
    if (job := store.get(look)) is None or job.process not in INSPECTIONS:
        raise ProblemDetails(404, "The service has lost track of the file. Add it again.")
    status = _status(job)
    if status["status"] == "successful":
        found = json.loads((store.outputs(job) / job.files["result"]).read_bytes())
        status["found"] = _labelled(found, _labels(job.process))
    if status["status"] not in UNFINISHED:
        store.remove(job)
    return status


@routes.post("/jobs/{tool}")
async def start_job(request: Request, tool: str) -> Document:
    """Queue a job as an execute request does, but name options by their labels in any error."""
    intake, found = request.app.state.intake, tools.find_tool(tool)
    try:
        job, _ = await run_in_threadpool(intake.submit, found, await intake.body(request), "")
    except InputError as error:
        raise InputError(with_labels(str(error), _labels(tool))) from None
    return {"id": job.id}


@routes.get("/jobs/{job}")
def job_status(request: Request, job: str) -> Document:
    """Give a job's status, with its warnings and files once it has them."""
    found = request.app.state.intake.job(job)
    status = _status(found)
    return status | ({"files": job_files(request, job)} if status["status"] == "successful" else {})


@routes.post("/jobs/{job}/cancel")
def cancel_job(request: Request, job: str) -> Document:
    """Stop a job. Unlike DELETE, this leaves one that has already ended as it is."""
    intake = request.app.state.intake
    intake.store.cancel(intake.job(job))
    return job_status(request, job)


@routes.get("/jobs/{job}/files")
def job_files(request: Request, job: str) -> list[Document]:
    """List links to a finished job's files, which a browser can follow as they are."""
    found = request.app.state.intake.job(job)
    require_success(found)
    offered, key = outputs_of(tools.TOOLS[found.process]), job_key(request, job)
    return [
        {
            "output": name,
            "file": file,
            "title": offered.get(name, {"title": name})["title"],
            "href": f"jobs/{job}/results/{name}" + (f"?key={key}" if key else ""),
        }
        for name, file in found.files.items()
    ]


def _status(job: Job) -> Document:
    status, labels = job.status, _labels(job.process)
    return {
        "tool": job.process,
        "status": status,
        "message": with_labels(job.message, labels) if status == "failed" else job.message,
        "progress": job.progress,
        "warnings": [with_labels(text, labels) for text in job.warnings],
    }


def _labels(tool: str) -> dict[str, str]:
    """Return what the page shows for each name that the library's messages may use."""
    own = tools.TOOLS[tool].parameters if tool in tools.TOOLS else ()
    titles = {name: each.title for name, each in tools.TOOLS.items() if "_" in name}
    return titles | {each.name: each.label for each in (*own, *tools.SHARED_OPTIONS)} | _OWN_LABELS


def _labelled(found: Any, labels: dict[str, str]) -> Any:
    """Replace option names by their labels in the notes and the problem of an inspection."""
    if isinstance(found, list):
        return [_labelled(each, labels) for each in found]
    notes = [with_labels(text, labels) for text in found.get("notes", ())]
    return found | {"notes": notes, "problem": with_labels(found.get("problem", ""), labels)}
