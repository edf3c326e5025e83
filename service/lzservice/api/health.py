"""Routes for the operator: liveness, readiness and metrics."""

from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from lzservice.api.routing import operation_id, problems, services_of
from lzservice.errors import Unavailable
from lzservice.schemas.base import Answer
from lzservice.telemetry.metrics import exposition

router = APIRouter(tags=["operation"], responses=problems(403), generate_unique_id_function=operation_id)


class Health(Answer):
    """A good answer to a probe."""

    status: Literal["ok"]


@router.get("/healthz")
async def health() -> Health:
    """Answer for as long as the process runs, whatever the state of the store."""
    return Health(status="ok")


@router.get("/readyz", responses=problems(503))
async def readiness(request: Request) -> Health:
    """Answer 200 only when a small system's sample would be computed and stored."""
    if not request.state.warm.is_set():
        raise Unavailable("The service is compiling its kernels; this takes about a minute, once")
    await services_of(request).probe()
    return Health(status="ok")


@router.get(
    "/metrics",
    response_class=Response,
    responses={200: {"content": {"text/plain": {"schema": {"type": "string"}}}}, **problems(401)},
)
async def metrics(request: Request) -> Response:
    """Return the metrics in Prometheus's text format, with the systems and banks that need attention."""
    services = services_of(request)
    try:
        censuses = {each.name: await each.fleet.census() for each in (services.systems, services.banks)}
    except Unavailable:
        censuses = None  # which the metrics show
    return Response(await run_in_threadpool(exposition, censuses), media_type=CONTENT_TYPE_PLAIN_0_0_4)
