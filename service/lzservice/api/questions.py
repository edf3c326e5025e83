"""Questions about a system's current set. They change nothing, so a read key will do."""

from collections.abc import Callable
from typing import Any

from fastapi import Request, Response

from lzservice.api.routing import JsonResponse, make_router, problems, services_of
from lzservice.api.streams import Id
from lzservice.schemas.base import encode
from lzservice.schemas.questions import (
    BoundsAnswer,
    BoundsQuestion,
    ContainsAnswer,
    ContainsQuestion,
    ForecastAnswer,
    ForecastQuestion,
)
from lzservice.streams import questions

router = make_router("/v1/systems", ["systems"])


async def _ask(request: Request, id: str, answer: Callable[..., dict[str, Any]], *args: object) -> Response:
    systems = services_of(request).systems
    return JsonResponse(await systems.ask(id, lambda now: encode(answer(now.tracker, now.position, *args))))


@router.post("/{id}/bounds", response_model=BoundsAnswer, responses=problems(404))
async def bound_combinations(request: Request, id: Id, question: BoundsQuestion) -> Response:
    """Bound linear combinations of the states. One can be bounded though no state in it is."""
    return await _ask(request, id, questions.bounds, question)


@router.post("/{id}/contains", response_model=ContainsAnswer, responses=problems(404))
async def check_point(request: Request, id: Id, question: ContainsQuestion) -> Response:
    """Tell whether the state can be at a point."""
    return await _ask(request, id, questions.contains, question)


@router.post("/{id}/forecast", response_model=ForecastAnswer, responses=problems(404))
async def forecast(request: Request, id: Id, question: ForecastQuestion) -> Response:
    """Bound the states at the next samples, under planned inputs and all noise."""
    return await _ask(request, id, questions.forecast, question, services_of(request).settings.work_seconds)
