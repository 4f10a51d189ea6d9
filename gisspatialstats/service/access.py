"""Who may call the service."""

import hmac

from fastapi import Request

from gisspatialstats.service.problems import ProblemDetails
from gisspatialstats.service.settings import is_loopback


async def authorise(request: Request) -> None:
    """Require the bearer token, or the key of the job whose file is asked for.

    If no token is set, require a loopback host name, and refuse requests from other sites' pages.
    """
    if token := _token(request):
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        has_token = scheme.lower() == "bearer" and hmac.compare_digest(
            given.encode("latin-1"), token.encode()
        )
        if not (has_token or _has_key(request)):
            raise ProblemDetails(401, "Send the service's token as 'Authorization: Bearer TOKEN'.")
        return
    own = (None, str(request.base_url)[:-1])
    if not is_loopback(request.url.hostname or "") or request.headers.get("origin") not in own:
        raise ProblemDetails(
            403, "Without a token the service answers only to programs on its machine."
        )


async def authorise_page(request: Request) -> None:
    """Admit anyone to the page's own files if a token is set, and otherwise act as `authorise`.

    The page holds no data, and must load before it can ask the user for the token.
    """
    if not _token(request):
        await authorise(request)


def job_key(request: Request, job: str) -> str | None:
    """Return the key that opens one job's files: the HMAC of its id under the token, if any.

    A browser's link cannot carry the token in a header, so it carries this key in its address.
    """
    token = _token(request)
    return hmac.new(token.encode(), job.encode(), "sha256").hexdigest() if token else None


def _has_key(request: Request) -> bool:
    if request.method != "GET" or "output" not in request.path_params:
        return False
    key = str(job_key(request, request.path_params["job"]))
    return hmac.compare_digest(request.query_params.get("key", "").encode(), key.encode())


def _token(request: Request) -> str | None:
    return request.app.state.intake.settings.token
