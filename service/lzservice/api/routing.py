"""What all routes share: strict JSON in, stored JSON out, and the way to the use cases."""

from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from fastapi import APIRouter, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException

from lzcore import InvalidInput
from lzservice.api.problems import problems
from lzservice.application.services import Services
from lzservice.schemas.base import load_json
from lzservice.schemas.values import shorten

__all__ = [
    "JsonResponse",
    "make_router",
    "media_type",
    "operation_id",
    "parse_body",
    "problems",
    "require_json",
    "services_of",
]

# What curl and MATLAB call a body when they are not told that it is JSON.
_UNLABELLED = ("", "application/x-www-form-urlencoded")
_INLINE_BYTES = 2**14

T = TypeVar("T")


class JsonResponse(Response):
    """Bytes that are already JSON."""

    media_type = "application/json"


def services_of(request: Request) -> Services:
    """Return the use cases of this process."""
    services: Services = request.scope["state"]["services"]
    return services


def media_type(request: Request) -> str:
    """Return the request's content type, without its parameters."""
    for name, value in request.scope["headers"]:
        if name == b"content-type":
            return str(value.partition(b";")[0], "latin-1").strip().lower()
    return ""


def require_json(request: Request, accepted: str = "application/json") -> None:
    """Refuse a body that is labelled as something other than JSON."""
    given = media_type(request)
    if given != "application/json" and given not in _UNLABELLED:
        raise HTTPException(415, f"Content-Type is {shorten(given)}; send {accepted}")


async def parse_body(request: Request, parse: Callable[[bytes], T], body: bytes) -> T:
    """Return ``parse(body)``, computed off the loop if the body is large."""
    return parse(body) if len(body) < _INLINE_BYTES else await services_of(request).compute.run(parse, body)


class _ParsedRequest(Request):
    """A request whose body has been read and parsed."""

    def __init__(self, request: Request, body: bytes, parsed: object) -> None:
        super().__init__(request.scope, request.receive)
        self._body = body
        self._json = parsed
        if body and media_type(request) in _UNLABELLED:
            others = [header for header in self.scope["headers"] if header[0] != b"content-type"]
            self.scope["headers"] = [*others, (b"content-type", b"application/json")]


class StrictRoute(APIRoute):
    """A route that refuses NaN, malformed JSON and unknown query parameters, and says where they are."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        takes_json = self.body_field is not None
        known = [parameter.alias for parameter in self.dependant.query_params]

        async def handle_strictly(request: Request) -> Response:
            if request.scope["query_string"] and (unknown := request.query_params.keys() - known):
                remedy = f"this route takes {', '.join(known)}" if known else "this route takes none"
                raise InvalidInput(f"{shorten(min(unknown))} is not a known query parameter; {remedy}")
            if takes_json:
                parsed = None
                if body := await request.body():
                    require_json(request)
                    parsed = await parse_body(request, self._validated, body)
                request = _ParsedRequest(request, body, parsed)
            return await handle(request)

        return handle_strictly

    def _validated(self, body: bytes) -> object:
        """Return the body's document, which FastAPI then takes as it is."""
        assert self.body_field is not None
        if (data := load_json(body)) is None:
            return None
        document, errors = self.body_field.validate(data, loc=("body",))
        if errors:
            raise RequestValidationError(errors)
        return document


def operation_id(route: APIRoute) -> str:
    """Name an operation in the specification."""
    return route.name


def make_router(prefix: str, tags: list[Any]) -> APIRouter:
    """Return a router for routes under ``/v1``."""
    refusals = problems(401, 403, 422, 429, 503)
    return APIRouter(
        prefix=prefix,
        tags=tags,
        route_class=StrictRoute,
        responses=refusals,
        generate_unique_id_function=operation_id,
    )
