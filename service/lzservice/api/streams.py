"""The routes that systems and banks share."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

import orjson
from fastapi import APIRouter, Header, Path, Query, Request, Response

from lzcore import InvalidInput
from lzservice.api import batches
from lzservice.api.events import event_response
from lzservice.api.routing import JsonResponse, make_router, problems, services_of
from lzservice.api.shortcut import LeanRoute
from lzservice.config.caps import MAX_HISTORY_PAGE, MAX_K, MAX_LIST_PAGE, MAX_NAME_LENGTH
from lzservice.schemas import enclosures as answers
from lzservice.schemas.base import encode
from lzservice.schemas.models import ModelDocument
from lzservice.schemas.streams import (
    Acknowledgement,
    BankDocument,
    LateReadings,
    Reset,
    Sample,
    SystemDocument,
)
from lzservice.schemas.values import ID_PATTERN
from lzservice.store.roster import Health
from lzservice.streams.service import Streams, listed

Id = Annotated[str, Path(pattern=ID_PATTERN, examples=["tanks"])]
First = Annotated[int, Query(alias="from", ge=0, le=MAX_K, description="The first `k`.")]
Last = Annotated[int | None, Query(alias="to", ge=0, le=MAX_K, description="The last `k`.")]


def _joined(enclosures: list[bytes]) -> orjson.Fragment:
    return orjson.Fragment(b"[%b]" % b",".join(enclosures))


def _matches(etag: str, if_none_match: str | None) -> bool:
    tags = {tag.strip().removeprefix("W/") for tag in (if_none_match or "").split(",")}
    return etag in tags or "*" in tags


def _router(noun: str, document_type: Any, enclosure: Any, view: Any, page: Any) -> APIRouter:
    plural = f"{noun}s"
    router = make_router(f"/v1/{plural}", [plural])

    def streams(request: Request) -> Streams[Any]:
        found: Streams[Any] = getattr(services_of(request), plural)
        return found

    def route(
        method: str, path: str, name: str, answer: Any, lean: bool = False, **options: Any
    ) -> Callable[..., Any]:
        responses = {**(problems(404) if path and method != "PUT" else {}), **options.pop("responses", {})}
        options.update(methods=[method], name=name, response_model=answer, responses=responses)
        route_class = LeanRoute if lean else None
        return lambda endpoint: router.add_api_route(
            path, endpoint, route_class_override=route_class, **options
        )

    @route("POST", "/{id}/measurements", f"post_{noun}_sample", enclosure, lean=True, responses=problems(409))
    async def post(request: Request, id: Id, sample: Sample) -> Response:
        """Take a sample, and answer once it is stored. The same `k` and content again get the same answer."""
        (answer,) = await streams(request).post(id, [sample])
        return JsonResponse(answer)

    unchanged = {304: {"description": "The enclosure still has the ETag in `If-None-Match`."}}

    @route("GET", "/{id}/enclosure", f"get_{noun}_enclosure", enclosure, lean=True, responses=unchanged)
    async def latest(
        request: Request,
        id: Id,
        with_set: Annotated[bool, Query(alias="set", description="Add the set, in CLG-rep.")] = False,
    ) -> Response:
        """Return the latest enclosure, with an ETag for `If-None-Match`."""
        revision, answer = await streams(request).latest(id)
        suffix = "-set" if with_set else ""
        status = (
            304 if _matches(f'"{revision.decode()}{suffix}"', request.headers.get("if-none-match")) else 200
        )
        if with_set and status == 200:
            revision, answer = await streams(request).latest_with_set(id)
        headers = {"ETag": f'"{revision.decode()}{suffix}"', "Cache-Control": "no-cache"}
        return JsonResponse(answer, headers=headers) if status == 200 else Response(None, status, headers)

    @route(
        "POST",
        "/{id}/measurements/batch",
        f"post_{noun}_batch",
        answers.BatchAnswer[enclosure],
        lean=True,
        responses=problems(409),
        openapi_extra={"requestBody": batches.REQUEST_BODY},
    )
    async def post_batch(
        request: Request,
        id: Id,
        column: Annotated[list[str], Query(description="CSV: `NAME=HEADER` maps a name to a column.")] = [],  # noqa: B006
        constant: Annotated[list[str], Query(description="CSV: `NAME=VALUE` fixes an input.")] = [],  # noqa: B006
        decimal: Annotated[Literal[".", ","] | None, Query(description="CSV: the decimal mark.")] = None,
        missing: Annotated[list[str], Query(description="CSV: a cell that stands for no reading.")] = [],  # noqa: B006
        good: Annotated[list[str], Query(description="CSV: a quality flag of a good reading.")] = [],  # noqa: B006
        unit: Annotated[list[str], Query(description="CSV: `NAME=UNIT` is the log's unit.")] = [],  # noqa: B006
        time_format: Annotated[
            str | None, Query(max_length=60, description="CSV: the stamps' form, as in `%d/%m/%Y %H:%M`.")
        ] = None,
    ) -> Response:
        """Take samples, as JSON or as a CSV log with the model's names in its header: all, or none."""
        options = batches.CsvOptions(column, constant, decimal, missing, good, unit, time_format)
        samples, warnings = await batches.read_batch(request, streams(request), id, options)
        enclosures = await streams(request).post(id, samples, "samples[{}].")
        doubts = {"warnings": warnings} if warnings else {}
        return JsonResponse(encode({"enclosures": _joined(enclosures), **doubts}))

    exists = {200: {"model": view, "description": "It already exists, with this very body."}}

    @route("PUT", "/{id}", f"register_{noun}", view, status_code=201, responses={**exists, **problems(409)})
    async def register(request: Request, id: Id, document: document_type) -> Response:
        """Register it, and report what its models imply. The same body again changes nothing."""
        created, answer = await streams(request).register(id, document)
        return JsonResponse(answer, 201 if created else 200, {"Location": f"{router.prefix}/{id}"})

    @route("GET", "/{id}", f"get_{noun}", view)
    async def get(request: Request, id: Id) -> Response:
        """Return the registration, its analysis and the latest enclosure."""
        return JsonResponse(await streams(request).view(id))

    @route("DELETE", "/{id}", f"delete_{noun}", None, status_code=204)
    async def delete(request: Request, id: Id) -> Response:
        """Remove it, with its history."""
        await streams(request).delete(id)
        return Response(status_code=204)

    @route("GET", "", f"list_{plural}", page)
    async def list_all(
        request: Request,
        after: Annotated[str | None, Query(pattern=ID_PATTERN, description="The last page's `next`.")] = None,
        limit: Annotated[int, Query(ge=1, le=MAX_LIST_PAGE)] = 100,
        health: Annotated[Health | None, Query(description="Only those with this health.")] = None,
        search: Annotated[
            str, Query(max_length=MAX_NAME_LENGTH, description="Only ids that hold this text, in any case.")
        ] = "",
    ) -> Response:
        """List them in the order of their ids, each with its latest enclosure, and count all by health."""
        found, following, counts = await streams(request).fleet.page(health, search, after, limit)
        items = [{"id": id, **listed(latest)} for id, latest in found.items()]
        return JsonResponse(encode({plural: items, "next": following, "counts": counts}))

    @route("GET", "/{id}/history", f"get_{noun}_history", answers.History[enclosure])
    async def history(
        request: Request,
        id: Id,
        first: First = 0,
        last: Last = None,
        limit: Annotated[int, Query(ge=1, le=MAX_HISTORY_PAGE)] = 1000,
        samples: Annotated[bool, Query(description="Add the `u` and `y` of each.")] = False,
    ) -> Response:
        """Return the answers to past samples. By default the last 10,000 are kept."""
        enclosures, following = await streams(request).history.page(id, first, last, limit, samples)
        return JsonResponse(encode({"enclosures": _joined(enclosures), "next": following}))

    @route("POST", "/{id}/reset", f"reset_{noun}", enclosure)
    async def reset(request: Request, id: Id, body: Reset | None = None) -> Response:
        """Forget the past. `k` goes on, and `since` is the next sample."""
        return JsonResponse(await streams(request).reset(id, body.initial if body else None))

    @route("POST", "/{id}/acknowledge", f"acknowledge_{noun}", enclosure, responses=problems(409))
    async def acknowledge(request: Request, id: Id, body: Acknowledgement) -> Response:
        """Close the alarms up to sample `k`. The counters stay. The same `k` again changes nothing."""
        return JsonResponse(await streams(request).acknowledge(id, body.k))

    @route("GET", "/{id}/alarms", f"get_{noun}_alarms", answers.OpenAlarms)
    async def alarms(request: Request, id: Id) -> Response:
        """Return the alarms that are not yet acknowledged: at most the first 99, and the latest."""
        position = (await streams(request).current(id)).position
        return JsonResponse(encode({"alarms": [alarm.to_dict() for alarm in position.open_alarms]}))

    @route("POST", "/{id}/readings", f"post_{noun}_readings", enclosure, responses=problems(409))
    async def supply(request: Request, id: Id, readings: LateReadings) -> Response:
        """Take readings that a recent sample lacked, and answer the latest enclosure, narrowed by them."""
        return JsonResponse(await streams(request).supply(id, readings))

    stream = {200: {"content": {"text/event-stream": {"schema": {"type": "string"}}}}}

    @route("GET", "/{id}/events", f"follow_{noun}", None, response_class=Response, responses=stream)
    async def events(
        request: Request,
        id: Id,
        first: Annotated[
            int | None, Query(alias="from", ge=0, le=MAX_K, description="The first `k`.")
        ] = None,
        last_event_id: Annotated[str, Header(description="Resume after this `k`.")] = "",
        samples: Annotated[bool, Query(description="Add the `u` and `y` of each sample.")] = False,
    ) -> Response:
        """Stream enclosures as server-sent events whose id is `k`, from the latest on.

        An event named `reset`, `acknowledge`, `readings` or `model` carries the enclosure after that
        change. One named `stale` tells that the samples have stopped, and `deleted` ends the stream.
        """
        if last_event_id:
            if not (last_event_id.isascii() and last_event_id.isdigit() and len(last_event_id) <= 16):
                raise InvalidInput("Last-Event-ID must be the id of an event, which is its k")
            first = int(last_event_id) + 1
        return event_response(await streams(request).subscribe(id, first, samples))

    return router


systems = _router("system", SystemDocument, answers.Enclosure, answers.SystemView, answers.SystemPage)
banks = _router("bank", BankDocument, answers.BankEnclosure, answers.BankView, answers.BankPage)


@systems.get("/{id}/allowed", response_model=answers.AllowedPage, responses=problems(404))
async def get_system_allowed(
    request: Request,
    id: Id,
    first: First = 0,
    last: Last = None,
    limit: Annotated[int, Query(ge=1, le=MAX_LIST_PAGE)] = MAX_LIST_PAGE,
) -> Response:
    """Return what the model allowed each output to read at past samples, given the samples before each."""
    bands, following = await services_of(request).allowed.page(id, first, last, limit)
    return JsonResponse(encode({"allowed": bands, "next": following}))


@systems.put("/{id}/model", response_model=answers.SystemView, responses=problems(404))
async def retune_system(request: Request, id: Id, model: ModelDocument) -> Response:
    """Replace the model by one with the same states, from the next sample on. The set stays."""
    return JsonResponse(await services_of(request).systems.retune(id, model))
