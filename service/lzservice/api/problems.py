"""Errors as RFC 9457 problem documents. This is the only place that maps an error to a status."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import Field
from starlette.exceptions import HTTPException
from starlette.routing import Match

from lzcore import LzError, NumericalOverflow
from lzservice.errors import Abandoned, Busy, Conflict, NotFound, ServiceError, Unavailable
from lzservice.schemas.base import Answer, encode, explain

MEDIA_TYPE = "application/problem+json"

EXPECTED = (ServiceError, LzError, RequestValidationError, HTTPException)
_STATUSES = {NotFound: 404, Abandoned: 408, Conflict: 409, Busy: 429, Unavailable: 503}
#: The name and the meaning of each status.
KINDS = {
    400: ("bad-request", "The request is malformed."),
    401: ("unauthorized", "The key is missing or wrong."),
    403: ("forbidden", "The key may only read; or there are no keys, and the host or origin is foreign."),
    404: ("not-found", "Nothing has this id."),
    405: ("method-not-allowed", "The route does not take this method."),
    408: ("timeout", "The body did not arrive in time."),
    409: ("conflict", "The request contradicts what is stored."),
    413: ("too-large", "The body is past the limit."),
    415: ("unsupported-media-type", "The route does not take this content type."),
    422: ("invalid", "The content is invalid or past a limit. Nothing has changed."),
    429: ("busy", "A quota is reached, or the stream is busy. See Retry-After."),
    500: ("internal", "A bug in the service."),
    503: ("unavailable", "The store is failing or the process is overloaded. See Retry-After."),
}


class Problem(Answer):
    """Why a request was refused."""

    type: str = Field(description="The kind of problem, such as `urn:linezono:conflict`.")
    title: str
    status: int
    detail: str = Field(description="The field, the cause and the remedy.")
    expected_k: int | None = Field(None, description="The next `k`, when a sample is out of order.")


def problem(
    status: int, detail: str, *, kind: str = "", headers: Mapping[str, str] | None = None, **extra: object
) -> Response:
    """Return a problem document."""
    document = {
        "type": f"urn:linezono:{kind or KINDS.get(status, KINDS[400])[0]}",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": detail.encode(errors="replace").decode(),
        **extra,
    }
    retry = {"Retry-After": "1"} if status in (429, 503) else {}
    return Response(encode(document), status, {**retry, **(headers or {})}, MEDIA_TYPE)


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Describe these refusals, for the ``responses`` of a route."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": KINDS[status][1], "content": content} for status in statuses}


async def refusal(request: Request, error: Exception) -> Response:
    """Return the problem document for an error that is `EXPECTED`."""
    if isinstance(error, ServiceError):
        status = next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), 422)
        return problem(status, error.detail, kind="", headers=None, **error.extra)
    if isinstance(error, NumericalOverflow):
        remedy = "The stored state is unchanged; check the values and their units, or reset"
        return problem(422, f"{str(error).rstrip('.')}. {remedy}", kind="overflow")
    if isinstance(error, RequestValidationError):
        return problem(422, explain([_located(each) for each in error.errors()[:3]]))
    if isinstance(error, HTTPException):
        detail = error.detail
        if error.status_code in (404, 405) and detail == HTTPStatus(error.status_code).phrase:
            detail = f"There is no route for {request.method} at this path; /docs lists the routes"
        headers = {"Allow": _allowed_methods(request)} if error.status_code == 405 else error.headers
        return problem(error.status_code, detail, headers=headers)
    return problem(422, str(error))


def _allowed_methods(request: Request) -> str:
    """List the methods of every route with this path; the router knows only those of the first."""
    return ", ".join(
        method
        for method in ("GET", "HEAD", "PUT", "POST", "DELETE")
        if any(
            route.matches({**request.scope, "method": "GET" if method == "HEAD" else method})[0] == Match.FULL
            for route in request.app.routes
        )
    )


def _located(error: Mapping[str, Any]) -> Mapping[str, Any]:
    """Drop FastAPI's "body", "path" or "query" from the front of a location."""
    if error["type"] == "string_pattern_mismatch" and error["loc"][0] != "body":
        message = "Input should be 1 to 128 letters, digits and _ . : - and start with a letter, a digit or _"
        error = {**error, "msg": message} if error["loc"][-1] in ("id", "after") else error
    return {**error, "loc": error["loc"][1:] or (("The body",) if error["type"] == "missing" else ())}


def install_handlers(app: FastAPI) -> None:
    """Answer every expected error with a problem document."""
    for kind in EXPECTED:
        app.add_exception_handler(kind, refusal)
