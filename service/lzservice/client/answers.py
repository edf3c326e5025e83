"""The service's answers as typed values. What JSON writes as null for unbounded is an infinity here."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

Json = Mapping[str, Any]
Verdict = Literal["safe", "possible", "violated"]
Health = Literal["alarm", "limit", "stale", "ok"]
Pair = tuple[str, str]


@dataclass(frozen=True)
class Bounds:
    """Bounds that hold at sample `k`, which is None before the first sample."""

    k: int | None
    lower: tuple[float, ...]
    upper: tuple[float, ...]


@dataclass(frozen=True)
class Prediction(Bounds):
    """Bounds for a sample, with the verdict on each named limit."""

    bounded: bool
    limits: Mapping[str, Verdict]


@dataclass(frozen=True)
class Reading:
    """What a sensor read, and what the model allowed before the reading."""

    value: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Alarm:
    """A sample that contradicts the model. A suspect is an output without which the data fit."""

    k: int
    time: str | float | None
    readings: Mapping[str, Reading]
    suspects: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class _Watched:
    """`alarm` is the first that is not acknowledged. `u` and `y` are for `history(samples=True)`."""

    alarm: Alarm | None = None
    new_alarm: Alarm | None = None  # the one that this very sample raised
    health: Health | None = None  # None only in a past answer that was stored before alarms stayed open
    warnings: tuple[str, ...] = ()
    u: tuple[float, ...] | None = None
    y: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Enclosure(Prediction, _Watched):
    """What is known of a system's state after sample `k`. `set` is in CLG-rep, if it was asked for."""

    status: Literal["consistent", "inconsistent"]
    time: str | float | None
    since: int
    alarms: int
    last_alarm_k: int | None
    set: Json | None
    faulty: tuple[str, ...] = ()
    parameters: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # (lower, upper) of each


@dataclass(frozen=True)
class BankEnclosure(_Watched):
    """Which of a bank's models can still explain the data after sample `k`."""

    k: int | None
    time: str | float | None
    status: Literal["watching", "ambiguous", "isolated", "no_model_fits"]
    since: int
    candidates: tuple[str, ...]
    excluded: Mapping[str, int]
    enclosures: Mapping[str, Enclosure]


@dataclass(frozen=True)
class Progress:
    """How far a job has come: the horizon it is trying, its best cost and its proved bound."""

    horizon: int
    cost: float | None
    lower_bound: float | None


@dataclass(frozen=True)
class Design:
    """A job's result. For a bank it holds at sample `k`, and `inputs[1]` is the input to apply next."""

    outcome: Literal["optimal", "feasible", "infeasible", "unknown"]
    horizon: int | None
    inputs: tuple[tuple[float, ...], ...] | None
    cost: float | None
    lower_bound: float | None
    margins: Mapping[Pair, float]
    inseparable: tuple[Pair, ...]
    k: int | None
    message: str
    chosen_by: Literal["milp", "incumbent", "local_search"] | None = None
    solver_failures: tuple[str, ...] = ()


@dataclass(frozen=True)
class JobStatus:
    """A job as the service last saw it."""

    id: str
    state: Literal["queued", "running", "done", "failed", "cancelled"]
    progress: Progress | None
    result: Design | None
    error: str | None
    #: Why it is still queued, once that has lasted some seconds.
    waiting: str | None = None


def bounds(answer: Json) -> Bounds:
    return Bounds(answer["k"], _filled(answer["lower"], -math.inf), _filled(answer["upper"], math.inf))


def prediction(answer: Json) -> Prediction:
    limits = answer.get("limits") or {}
    return Prediction(**vars(bounds(answer)), bounded=answer["bounded"], limits=limits)


def enclosure(answer: Json) -> Enclosure:
    rest = {name: answer[name] for name in ("status", "time", "since", "alarms", "last_alarm_k")}
    rest |= {"set": answer.get("set"), "faulty": tuple(answer.get("faulty") or ())}
    rest["parameters"] = {name: _ends(one) for name, one in (answer.get("parameters") or {}).items()}
    return Enclosure(**vars(prediction(answer)), **rest, **_watched(answer))


def bank_enclosure(answer: Json) -> BankEnclosure:
    return BankEnclosure(
        **{name: answer[name] for name in ("k", "time", "status", "since", "excluded")},
        candidates=tuple(answer["candidates"]),
        enclosures={name: enclosure(one) for name, one in answer["enclosures"].items()},
        **_watched(answer),
    )


def margins(answer: Json) -> dict[Pair, float]:
    return {
        (one["pair"][0], one["pair"][1]): math.inf if one["margin"] is None else one["margin"]
        for one in answer["margins"]
    }


def design(answer: Json) -> Design:
    return Design(
        **{name: answer[name] for name in ("outcome", "horizon", "cost", "lower_bound", "k", "message")},
        inputs=None if answer["inputs"] is None else tuple(map(tuple, answer["inputs"])),
        margins=margins(answer),
        inseparable=tuple((a, b) for a, b in answer["inseparable"]),
        chosen_by=answer.get("chosen_by"),
        solver_failures=tuple(answer.get("solver_failures", ())),
    )


def job_status(answer: Json) -> JobStatus:
    progress, result = answer.get("progress"), answer.get("result")
    return JobStatus(
        id=answer["id"],
        state=answer["state"],
        progress=Progress(progress["horizon"], progress["cost"], progress["lower_bound"])
        if progress
        else None,
        result=design(result) if result else None,
        error=answer.get("error"),
        waiting=answer.get("waiting"),
    )


def _watched(answer: Json) -> dict[str, Any]:
    return {
        **{name: alarm(answer[name]) for name in ("alarm", "new_alarm") if answer.get(name)},
        "health": answer.get("health"),
        "warnings": tuple(answer.get("warnings") or ()),
        **{name: _filled(answer[name], math.nan) for name in "uy" if answer.get(name) is not None},
    }


def alarm(answer: Json) -> Alarm:
    readings = {name: Reading(one["value"], *_ends(one)) for name, one in answer["readings"].items()}
    return Alarm(answer["k"], answer["time"], readings, tuple(answer["suspects"]))


def _ends(answer: Json) -> tuple[float, float]:
    return _filled([answer["lower"]], -math.inf)[0], _filled([answer["upper"]], math.inf)[0]


def _filled(values: Sequence[float | None], null: float) -> tuple[float, ...]:
    return tuple(null if value is None else value for value in values)
