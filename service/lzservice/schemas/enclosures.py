"""What systems and banks answer. The routes write this JSON directly; these classes specify it."""

from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import Field

from lzcore.monitoring.stream import LATE_WINDOW
from lzservice.schemas.base import Answer
from lzservice.schemas.streams import (
    BudgetDocument,
    Clock,
    LateWindow,
    LimitDocument,
    OnInconsistent,
    StaleAfter,
    Time,
)

Bounds = Annotated[list[float | None], Field(description="Null is unbounded.")]
Verdicts = Annotated[
    dict[str, Literal["safe", "possible", "violated"]] | None,
    Field(description="For each named limit: met by every possible state, by some, or by none."),
]
Sampled = Annotated[
    list[float | None] | None, Field(description="As posted, in a history with `?samples=true`.")
]
AsRegistered = Annotated[dict[str, Any], Field(description="As registered.")]


class AlarmReading(Answer):
    """What a sensor read, and what the model allowed before the reading. Null is unbounded."""

    value: float
    lower: float | None
    upper: float | None


class Alarm(Answer):
    """A sample that is proved to contradict the model and the past."""

    k: int
    time: Time
    readings: dict[str, AlarmReading] = Field(description="For each output that was read.")
    suspects: list[str] = Field(description="The outputs without which the data fit.")


class ParameterBounds(Answer):
    """Guaranteed bounds of an unknown constant. Null is unbounded."""

    lower: float | None
    upper: float | None


class OpenAlarms(Answer):
    """The alarms that are not yet acknowledged, in the order of `k`."""

    alarms: list[Alarm]


class _Latest(Answer):
    k: int | None = Field(description="Null before the first sample.")
    time: Time
    alarm: Alarm | None = Field(None, description="The first alarm that is not yet acknowledged.")
    new_alarm: Alarm | None = Field(None, description="Present if this very sample raised an alarm.")
    health: Literal["alarm", "limit", "stale", "ok"] | None = Field(
        None,
        description="The first that applies: an alarm is open, a limit is violated, no sample has come for "
        "`stale_after`, or none of these. Only past answers that were stored in format 1 lack it.",
    )
    warnings: list[str] | None = Field(None, description="Present if this sample's `time` contradicts `dt`.")
    u: Sampled = None
    y: Sampled = None


class Enclosure(_Latest):
    """Guaranteed bounds on the state at sample `k`."""

    status: Literal["consistent", "inconsistent"] = Field(
        description="`inconsistent` on the step at which the data are proved to contradict the model."
    )
    bounded: bool
    lower: Bounds
    upper: Bounds
    since: int = Field(description="The first sample that the bounds rest on.")
    alarms: int
    last_alarm_k: int | None
    limits: Verdicts = None
    parameters: dict[str, ParameterBounds] | None = Field(
        None, description="For equations with unknown constants."
    )
    faulty: list[str] | None = Field(None, description="With `faulty_sensors`: the outputs proved faulty.")
    set: dict[str, Any] | None = Field(None, description="The set in CLG-rep, with `?set=true`.")


class BankEnclosure(_Latest):
    """The models that can explain the data up to sample `k`, and the bounds under each."""

    status: Literal["watching", "ambiguous", "isolated", "no_model_fits"] = Field(
        description="The watched model still fits; or several, one or none of the models are left."
    )
    since: int = Field(description="The first sample that the candidates have been tested on.")
    candidates: list[str]
    excluded: dict[str, int] = Field(description="The sample at which each model was proved wrong.")
    enclosures: dict[str, Enclosure]


class Analysis(Answer):
    """What the model alone says about the estimate."""

    regular: bool | None = Field(description="Null for a nonlinear model, as the next three are.")
    index: int | None
    spectral_radius: float | None
    stable: bool | None
    bounded_after: dict[str, int | None] = Field(
        description="Samples needed to bound each state with no initial set; null is never."
    )
    needs_initial_bound: list[str]
    needs_domain: list[str] | None = Field(
        None, description="For a nonlinear model: states in its terms that samples never bound."
    )
    unbounded_without: dict[str, list[str]] | None = Field(
        None, description="With `faulty_sensors`: states that are never bounded without these sensors."
    )


class _Timed(Answer):
    received_at: float | None = Field(None, description="When the latest sample arrived, in Unix seconds.")
    stale_at: float | None = Field(None, description="When `stale_after` runs out, or ran out.")


class _View(_Timed):
    id: str
    initial: AsRegistered | None = None
    on_gap: Literal["reject", "bridge"]
    clock: Clock = "k"
    hold: list[str] | None = None
    late_window: LateWindow = LATE_WINDOW
    stale_after: StaleAfter = None
    inputs: list[str]
    outputs: list[str]
    dt: float | None
    continuous: bool = Field(False, description="On the clock `time`, samples may come at any interval.")


class SystemView(_View):
    """A registered system."""

    model: AsRegistered
    budget: BudgetDocument
    on_inconsistent: OnInconsistent
    faulty_sensors: int = 0
    limits: dict[str, LimitDocument] | None = None
    states: list[str]
    analysis: Analysis
    enclosure: Enclosure


class BankView(_View):
    """A registered bank."""

    models: AsRegistered
    budget: BudgetDocument | None = None
    watch: str | None
    states: dict[str, list[str]]
    analysis: dict[str, Analysis]
    enclosure: BankEnclosure


E = TypeVar("E", Enclosure, BankEnclosure)


class Listed(_Timed, Generic[E]):
    """An id and its latest enclosure."""

    id: str
    enclosure: E


class Counts(Answer):
    """How many have each health, whatever the query asked for."""

    alarm: int
    limit: int
    stale: int
    ok: int


class _Page(Answer):
    counts: Counts | None = Field(description="Null only if a read-only store holds uncounted records.")
    next: str | None = Field(description="Pass it as `after` for the next page; null on the last.")


class SystemPage(_Page):
    """Systems in the order of their ids."""

    systems: list[Listed[Enclosure]]


class BankPage(_Page):
    """Banks in the order of their ids."""

    banks: list[Listed[BankEnclosure]]


class BatchAnswer(Answer, Generic[E]):
    """One enclosure for each sample."""

    enclosures: list[E]
    warnings: list[str] | None = Field(None, description="Doubts about a CSV log, such as its time stamps.")


class History(Answer, Generic[E]):
    """Enclosures in the order of `k`."""

    enclosures: list[E]
    next: int | None = Field(description="Pass it as `from` for the next page; null on the last.")


class Band(Answer):
    """What the model allowed each output to read at sample `k`."""

    k: int
    lower: Bounds
    upper: Bounds
    u: list[float | None] = Field(description="The sample's inputs, with the held ones filled in.")


class AllowedPage(Answer):
    """Bands in the order of `k`. A page ends early if it takes long to compute."""

    allowed: list[Band]
    next: int | None = Field(description="Pass it as `from` for the next page; null on the last.")
