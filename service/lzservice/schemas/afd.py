"""Active fault diagnosis: jobs, their results, and the two questions about a given input."""

from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from lzservice.config.caps import MAX_HORIZON, MAX_TIME_LIMIT
from lzservice.schemas import examples
from lzservice.schemas.base import Answer, Document
from lzservice.schemas.models import Models, SetDocument
from lzservice.schemas.values import ID_PATTERN, GappyMatrix, Integer, Matrix, Number, Reading, Vector

JobState = Literal["queued", "running", "done", "failed", "cancelled"]
_Horizon = Annotated[Integer, Field(ge=1, le=MAX_HORIZON)]
_Pair = Annotated[list[str], Field(min_length=2, max_length=2)]
_INITIAL = "Where x[0] lies; anywhere by default, and the models may then differ in their states."


def _shown(title: str, example: dict[str, Any]) -> ConfigDict:
    return ConfigDict(title=title, json_schema_extra={"examples": [example]})


class CostDocument(Document):
    """`‖R (u − reference)‖₁` or `(u − reference)ᵀ R (u − reference)`."""

    model_config = ConfigDict(title="Cost")

    norm: Literal["l1", "quadratic"] = "l1"
    weights: Matrix | None = Field(
        None,
        description="R or its diagonal, for one step or for the whole sequence. The identity by default.",
    )


class RangeDocument(Document):
    """Each side is a list, with null for no limit, or an object keyed by name."""

    model_config = ConfigDict(title="Range")

    lower: Reading = None
    upper: Reading = None


class LimitsDocument(Document):
    """Limits that hold for every candidate and all noise while the input is applied."""

    model_config = ConfigDict(title="ProbingLimits")

    rate: Reading = Field(None, description="The most that each input may change in one step.")
    states: RangeDocument | None = None
    outputs: RangeDocument | None = Field(None, description="On the readings, sensor noise included.")


class ReductionDocument(Document):
    """The size limits of the method `reduced`. The defaults are the paper's."""

    model_config = ConfigDict(title="Reduction")

    order: Number = Field(
        1.6, ge=1, le=1000, description="Generators for each dimension of a pair's zonotope."
    )
    constraints: Integer = Field(2, ge=0, le=10_000, description="Constraints that a pair keeps.")


class JobRequest(Document):
    """Design the cheapest input u[0..N] under which no two models can give the same outputs."""

    model_config = _shown("JobRequest", examples.JOB)

    models: Models | None = None
    initial: SetDocument | None = Field(None, description=_INITIAL)
    u0: Vector | None = Field(None, description="The fixed first input; free by default.")
    bank: str | None = Field(
        None,
        pattern=ID_PATTERN,
        description="In place of `models`, `initial` and `u0`: this bank's candidates, sets and last input.",
    )
    horizon: _Horizon | None = Field(None, description="N.")
    max_horizon: _Horizon | None = Field(
        None, description="In place of `horizon`: find the shortest N up to this."
    )
    input_set: SetDocument = Field(description="The bounded set in which every u[k] lies.")
    reference: Matrix | None = Field(
        None,
        description="N+1 inputs to stay close to, or one for every step. By default `u0`, else the middle of "
        "`input_set`.",
    )
    cost: CostDocument | None = None
    limits: LimitsDocument | None = None
    epsilon: Number = Field(1e-4, ge=1e-8, le=1e6, description="The least margin of every pair.")
    incumbent: Matrix | None = Field(
        None,
        description="N+1 inputs to beat, kept if they are proved to separate and nothing is cheaper. "
        "With `bank` the default is the rest of that bank's latest design, if it was followed.",
    )
    method: Literal["exact", "reduced"] = Field("exact", description="`reduced` is the paper's procedure.")
    reduction: ReductionDocument | None = None
    time_limit: Number = Field(60.0, gt=0, le=MAX_TIME_LIMIT, description="Seconds.")


class VerifyQuestion(Document):
    """Does this input tell every model from every other?"""

    model_config = _shown("VerifyQuestion", examples.VERIFY)

    models: Models
    initial: SetDocument | None = Field(None, description=_INITIAL)
    inputs: Matrix = Field(description="u[0..N], one row for each step.")


class DiagnoseQuestion(VerifyQuestion):
    """Which models could have given this response?"""

    model_config = _shown("DiagnoseQuestion", examples.DIAGNOSE)

    outputs: GappyMatrix = Field(description="y[0..N], one row for each step. Null is a missing reading.")


class Margin(Answer):
    """How far apart two models' output tubes are."""

    pair: _Pair
    margin: float | None = Field(
        description="The paper's κ: positive where they are disjoint, null if infinite."
    )


class VerifyAnswer(Answer):
    separating: bool = Field(description="True only if every pair is proved disjoint.")
    margins: list[Margin]


class DiagnoseAnswer(Answer):
    candidates: list[str] = Field(
        description="The models that are not excluded by proof. None: no model fits."
    )


class JobProgress(Answer):
    """The horizon being searched, with its best cost and its bound so far."""

    horizon: int
    cost: float | None
    lower_bound: float | None


class JobResult(Answer):
    """A design."""

    outcome: Literal["optimal", "feasible", "infeasible", "unknown"] = Field(
        description="`optimal` is within 0.1% of `lower_bound`; `infeasible` is proved."
    )
    horizon: int
    inputs: list[list[float]] | None = Field(description="N+1 rows, proved to separate every pair.")
    cost: float | None
    lower_bound: float | None = Field(
        description="No allowed input with every margin at `epsilon` costs less."
    )
    margins: list[Margin] = Field(description="On the unreduced tubes, in the order of the models.")
    inseparable: list[_Pair] = Field(description="The pairs that no allowed input can tell apart.")
    k: int | None = Field(description="With `bank`: the sample that `inputs[0]` was posted with.")
    message: str = Field(description="For people: what was found, or what might help.")
    chosen_by: Literal["milp", "incumbent", "local_search"] | None = Field(
        None,
        description="`milp` if `inputs` is a solution of OR-Tools. `local_search` if that failed or the time "
        "ran out first. Null without `inputs`.",
    )
    solver_failures: list[str] = Field([], description="Each distinct error of OR-Tools.")


class JobSummary(Answer):
    """A job, without its result."""

    id: str
    state: JobState
    bank: str | None
    created: str = Field(json_schema_extra={"format": "date-time"})
    attempts: int = Field(description="How many times a worker has started it, orderly shutdowns aside.")
    progress: JobProgress | None
    error: str | None = Field(description="Why it failed.")
    waiting: str | None = Field(
        None, description="Why it is still queued, once that has lasted some seconds."
    )


class Job(JobSummary):
    """A job."""

    result: JobResult | None


class JobPage(Answer):
    jobs: list[JobSummary] = Field(description="Newest first.")
    next: str | None = Field(description="Pass it as `after` for the next page.")
