"""Active fault diagnosis: jobs that design an input, and questions about a given one."""

from typing import Annotated

from fastapi import Header, Path, Query, Request, Response

from lzservice.api.routing import JsonResponse, make_router, problems, services_of
from lzservice.config.caps import MAX_LIST_PAGE
from lzservice.schemas.afd import (
    DiagnoseAnswer,
    DiagnoseQuestion,
    Job,
    JobPage,
    JobRequest,
    VerifyAnswer,
    VerifyQuestion,
)
from lzservice.schemas.base import encode
from lzservice.schemas.values import ID_PATTERN

router = make_router("/v1/afd", ["diagnosis"])

JobId = Annotated[str, Path(pattern=ID_PATTERN)]
_KEY = Header(
    min_length=1,
    max_length=255,
    description="Any text. The same key and body again get the same job, for as long as it is kept.",
)


@router.post("/jobs", status_code=202, response_model=Job, responses=problems(404, 409))
async def submit_job(
    request: Request, job: JobRequest, idempotency_key: Annotated[str | None, _KEY] = None
) -> Response:
    """Queue the design of a separating input, and answer once the job is stored."""
    stored = await services_of(request).jobs.submit(job, idempotency_key)
    return JsonResponse(encode(stored), 202, {"Location": f"{router.prefix}/jobs/{stored['id']}"})


@router.get("/jobs", response_model=JobPage)
async def list_jobs(
    request: Request,
    after: Annotated[str | None, Query(pattern=ID_PATTERN, description="The last page's `next`.")] = None,
    limit: Annotated[int, Query(ge=1, le=MAX_LIST_PAGE)] = 100,
) -> Response:
    """List the jobs, newest first."""
    return JsonResponse(encode(await services_of(request).jobs.page(after, limit)))


@router.get("/jobs/{id}", response_model=Job, responses=problems(404))
async def get_job(request: Request, id: JobId) -> Response:
    """Return a job, with its progress while it runs and its result once it is done."""
    return JsonResponse(encode(await services_of(request).jobs.get(id)))


@router.post("/jobs/{id}/cancel", response_model=Job, responses=problems(404))
async def cancel_job(request: Request, id: JobId) -> Response:
    """Cancel a job. One that has already ended stays as it is."""
    return JsonResponse(encode(await services_of(request).jobs.cancel(id)))


@router.post("/verify", response_model=VerifyAnswer)
async def verify_input(request: Request, question: VerifyQuestion) -> Response:
    """Measure how far an input keeps the models' outputs apart. One that a model cannot follow is refused."""
    return JsonResponse((await services_of(request).jobs.answer(question)).model_dump_json())


@router.post("/diagnose", response_model=DiagnoseAnswer)
async def diagnose_response(request: Request, question: DiagnoseQuestion) -> Response:
    """Name the models that could have given a response."""
    return JsonResponse((await services_of(request).jobs.answer(question)).model_dump_json())
