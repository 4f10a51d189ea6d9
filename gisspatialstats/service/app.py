"""The routes of OGC API - Processes, Part 1."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Annotated, Any

from fastapi import APIRouter, Depends, FastAPI, Query, Request
from fastapi.exceptions import RequestValidationError
from fastapi.security import HTTPBearer
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse, Response

from gisspatialstats.catalogue.spec import Tool
from gisspatialstats.catalogue.tools import TOOLS, find_tool
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.version import __version__
from gisspatialstats.service import browser, describe, results
from gisspatialstats.service.access import authorise, authorise_page
from gisspatialstats.service.describe import Document
from gisspatialstats.service.execution import Intake
from gisspatialstats.service.jobs.store import BAD_INPUT
from gisspatialstats.service.problems import NAMED, ProblemDetails

Limit = Annotated[int, Query(ge=1, le=10_000)]
Offset = Annotated[int, Query(ge=0)]

routes = APIRouter()


def create_app(intake: Intake) -> FastAPI:
    """Make the web application over a running pool."""
    app = FastAPI(title="gisspatialstats", version=__version__, redoc_url=None)
    app.openapi_version = "3.0.3"  # what the standard and its clients expect
    app.state.intake = intake
    guards = [Depends(authorise), Depends(HTTPBearer(auto_error=False))]  # the second documents it
    for tool in TOOLS.values():  # a route each, so that OpenAPI shows each tool's own inputs
        app.add_api_route(
            f"/processes/{tool.name}/execution",
            _runner(tool),
            methods=["POST"],
            name=f"execute_{tool.name}",
            summary=tool.title,
            description=f"{tool.summary} Send `Prefer: respond-async` to get a job to poll.",
            responses={201: {"description": "The job was queued"}},
            dependencies=guards,
            openapi_extra=describe.execute_request(tool),
        )
    app.include_router(routes, dependencies=guards)
    app.include_router(browser.routes, dependencies=guards, include_in_schema=False)
    page_guards = [Depends(authorise_page)]
    app.add_api_route("/", landing_page, dependencies=page_guards)
    app.add_api_route(
        "/page/{name}", browser.page_file, dependencies=page_guards, include_in_schema=False
    )
    for kind in (ProblemDetails, InputError, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _problem_response)
    return app


async def landing_page(request: Request) -> Response:
    """A browser gets a page from which to run the tools; other clients get links."""
    if browser.wants_page(request):
        response = browser.page_file("index.html")
    else:
        await authorise(request)
        response = JSONResponse(describe.landing_page(_base(request)))
    response.headers["Vary"] = "Accept"
    return response


@routes.get("/conformance")
def conformance() -> Document:
    return {"conformsTo": describe.CONFORMANCE}


@routes.get("/processes")
def list_processes(request: Request, limit: Limit = 100, offset: Offset = 0) -> Document:
    summaries = [describe.process_summary(tool, _base(request)) for tool in TOOLS.values()]
    return _paginated(request, "processes", summaries, limit, offset)


@routes.get("/processes/{process}")
def describe_process(request: Request, process: str) -> Document:
    return describe.process_description(_tool(process), _base(request))


@routes.post("/processes/{process}/execution", include_in_schema=False)
async def execute(request: Request, process: str) -> Response:
    """Queue a run of the tool ``process``, and answer with its results when it ends.

    With ``Prefer: respond-async``, answer at once with the job's status and its address.
    """
    tool, intake = _tool(process), _intake(request)
    body, accept = await intake.body(request), request.headers.get("accept", "")
    job, ending = await run_in_threadpool(intake.submit, tool, body, accept)
    address = f"{_base(request)}jobs/{job.id}"
    if "respond-async" in request.headers.get("prefer", "").lower():
        headers = {"Location": address, "Preference-Applied": "respond-async"}
        return JSONResponse(describe.job_status(job, _base(request)), 201, headers)
    await asyncio.wrap_future(ending)
    response = await run_in_threadpool(job_results, request, job.id)
    response.headers.append("Link", f'<{address}>; rel="monitor"')
    return response


@routes.get("/jobs")
def list_jobs(
    request: Request,
    status: Annotated[list[str], Query(default_factory=list)],
    process: Annotated[list[str], Query(alias="processID", default_factory=list)],
    limit: Limit = 100,
    offset: Offset = 0,
) -> Document:
    jobs = [
        describe.job_status(job, _base(request))
        for job in _intake(request).store.all()
        if job.process in TOOLS
        and _is_among(job.status, status)
        and _is_among(job.process, process)
    ]
    return _paginated(request, "jobs", jobs, limit, offset)


@routes.get("/jobs/{job}")
def job_status(request: Request, job: str) -> Document:
    return describe.job_status(_intake(request).job(job), _base(request))


@routes.delete("/jobs/{job}")
def dismiss_job(request: Request, job: str) -> Document:
    """Cancel a job, or delete the results of one that has ended."""
    _intake(request).store.finish(_intake(request).job(job), "dismissed", "The job was dismissed.")
    return job_status(request, job)


@routes.get("/jobs/{job}/results")
def job_results(request: Request, job: str) -> Response:
    found = _intake(request).job(job)
    return results.all_results(found, _intake(request).store.outputs(found), _base(request))


@routes.get("/jobs/{job}/results/{output}")
def job_result(request: Request, job: str, output: str) -> Response:
    found = _intake(request).job(job)
    return results.one_result(found, _intake(request).store.outputs(found), output)


def _runner(tool: Tool) -> Callable[[Request], Awaitable[Response]]:
    """Make the handler of one tool's execution route."""

    async def run(request: Request) -> Response:
        return await execute(request, tool.name)

    return run


def _problem_response(request: Request, error: Exception) -> Response:
    """Answer with any error as an RFC 7807 problem document."""
    if isinstance(error, ProblemDetails):
        return error.response()
    if isinstance(error, HTTPException):
        return ProblemDetails(error.status_code, error.detail).response()
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        return ProblemDetails(400, f"{first['loc'][-1]}: {first['msg']}.", BAD_INPUT).response()
    return ProblemDetails(400, str(error), BAD_INPUT).response()


def _paginated(request: Request, name: str, items: list[Any], limit: int, offset: int) -> Document:
    """Return ``limit`` items from ``offset``, under the key ``name``, and a link to the rest."""
    links = [describe.link(str(request.url), "self", "This page")]
    if offset + limit < len(items):
        onward = request.url.include_query_params(offset=offset + limit)
        links.append(describe.link(str(onward), "next", "The next page"))
    return {name: items[offset : offset + limit], "links": links}


def _is_among(word: str, wanted: list[str]) -> bool:
    """Tell whether a word passes a query's filter, which may be empty or have commas."""
    return not wanted or word in ",".join(wanted).split(",")


def _tool(name: str) -> Tool:
    try:
        return find_tool(name)
    except InputError as error:
        raise ProblemDetails(404, str(error), NAMED + "no-such-process") from None


def _intake(request: Request) -> Intake:
    return request.app.state.intake


def _base(request: Request) -> str:
    return str(request.base_url)
