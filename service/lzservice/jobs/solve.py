"""From a job's document to its result. This needs no server."""

from collections.abc import Callable
from typing import Any, NamedTuple

from lzcore import Bank, BankState, InvalidInput, LineZonotope, Model
from lzcore.diagnosis import Design, Limits, Problem, Progress, Reduction, design
from lzservice.config.caps import MAX_DESIGNED_INPUTS, MAX_JOB_WORK
from lzservice.jobs.questions import initial_set, list_margins
from lzservice.jobs.sizes import check_size
from lzservice.schemas.afd import (
    CostDocument,
    JobRequest,
    JobResult,
    LimitsDocument,
    RangeDocument,
    ReductionDocument,
)
from lzservice.schemas.models import build_models


class Plant(NamedTuple):
    """A bank as it stood when a job was submitted.

    `k` is None if its sets rest on no sample. `run` changes when it is reset or registered again.
    """

    bank: Bank
    state: BankState
    k: int | None
    run: str
    previous: Design | None = None


def solve(request: JobRequest, progress: Callable[[Progress], None] | None = None) -> JobResult:
    """Run a job in this process.

    Raises
    ------
    InvalidInput
        If the job is malformed or too large, or names a bank, which only a service has.
    """
    return result_of(run_design(request, None, progress), None)


def run_design(
    request: JobRequest, plant: Plant | None, progress: Callable[[Progress], None] | None
) -> Design:
    """Return the design that a job asks for."""
    sizes = request.reduction or ReductionDocument.parse({})
    return design(
        build_problem(request, plant),
        method=request.method,
        time_limit=request.time_limit,
        reduction=Reduction(order=sizes.order, constraints=sizes.constraints),
        progress=progress,
    )


def result_of(found: Design, plant: Plant | None) -> JobResult:
    """Return a design as the API gives it."""
    return JobResult(
        outcome=found.outcome,
        horizon=found.horizon,
        inputs=None if found.inputs is None else found.inputs.tolist(),
        cost=found.cost,
        lower_bound=found.lower_bound,
        margins=list_margins(found.margins),
        inseparable=[list(pair) for pair in found.inseparable],
        k=None if plant is None else plant.k,
        message=found.message,
        chosen_by=found.chosen_by,
        solver_failures=list(found.solver_failures),
    )


def check_fields(request: JobRequest) -> None:
    """Refuse fields that contradict each other."""
    if request.bank is None and request.models is None:
        raise InvalidInput("models is required; give two or more, or the id of a bank as bank")
    for field in ("models", "initial"):
        if request.bank is not None and getattr(request, field) is not None:
            raise InvalidInput(f"{field} cannot be given with bank, which has its own; leave one of them out")
    if request.reduction is not None and request.method != "reduced":
        raise InvalidInput('reduction applies to the method reduced alone; leave it out, or set "method"')


def build_problem(request: JobRequest, plant: Plant | None = None) -> Problem:
    """Check all of a job, and return its problem. Raises `InvalidInput`."""
    check_fields(request)
    if plant is not None:
        models = {name: plant.bank.observers[name].model for name in plant.state.candidates}
        sets: dict[str, LineZonotope | None] = {name: state.set for name, state in plant.state.states.items()}
        return Problem.from_bank(
            plant.bank, plant.state, previous=plant.previous, **_options(request, models, sets)
        )
    if request.models is None:
        raise InvalidInput("bank names a bank of a running service; submit the job there, or give models")
    models = build_models(request.models)
    initial = initial_set(request.initial, models)
    return Problem(
        models=models, initial=initial, **_options(request, models, dict.fromkeys(models, initial))
    )


def _options(
    request: JobRequest, models: dict[str, Model], sets: dict[str, LineZonotope | None]
) -> dict[str, Any]:
    """The arguments that every problem takes, once its size is known to be within the limits."""
    field = "horizon" if request.max_horizon is None else "max_horizon"
    steps, first = max(request.horizon or 0, request.max_horizon or 0) + 1, next(iter(models.values()))
    if (entries := steps * first.n_inputs) > MAX_DESIGNED_INPUTS:
        raise InvalidInput(
            f"{field} makes {entries:,} input values to design, but the limit is {MAX_DESIGNED_INPUTS}; "
            "shorten it"
        )
    cost, limits = request.cost or CostDocument.parse({}), request.limits or LimitsDocument.parse({})
    states, outputs = limits.states or RangeDocument(), limits.outputs or RangeDocument()
    limited = (limits.states is not None) * max(model.n_states for model in models.values())
    limited += (limits.outputs is not None) * first.n_outputs
    check_size(models, sets, steps, field, together=2, most_work=MAX_JOB_WORK, limited=limited)
    return {
        "horizon": request.horizon,
        "max_horizon": request.max_horizon,
        "input_set": request.input_set.build(first.n_inputs or None, "input_set"),
        "u0": request.u0,
        "reference": request.reference,
        "norm": cost.norm,
        "weights": cost.weights,
        "epsilon": request.epsilon,
        "incumbent": request.incumbent,
        "limits": Limits(
            rate=limits.rate,
            state_lower=states.lower,
            state_upper=states.upper,
            output_lower=outputs.lower,
            output_upper=outputs.upper,
        ),
    }
