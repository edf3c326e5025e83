"""A system: one model, one observer."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from lzcore import InvalidInput, Limit, Model, Observer, State, analyze
from lzservice.schemas.models import SetDocument
from lzservice.schemas.streams import LimitDocument, SystemDocument
from lzservice.streams.tracker import Step, Tracker, next_k
from lzservice.streams.vectors import resolve


class SystemPosition(NamedTuple):
    """A system's state after sample `k`, and its record of alarms."""

    state: State
    k: int | None = None
    time: Any = None
    since: int = 0
    alarms: int = 0
    last_alarm_k: int | None = None

    def enclosure(self, with_set: bool = False) -> dict[str, Any]:
        """Return the position as an enclosure."""
        enclosure = {
            "k": self.k,
            "time": self.time,
            "status": "consistent" if self.state.consistent else "inconsistent",
            "bounded": self.state.bounded,
            "lower": self.state.lower,
            "upper": self.state.upper,
            "since": self.since,
            "alarms": self.alarms,
            "last_alarm_k": self.last_alarm_k,
        }
        if with_set:
            enclosure["set"] = self.state.set.to_dict()
        return enclosure


def report(model: Model) -> dict[str, Any]:
    """Return the analysis of a model as JSON data."""
    analysis = analyze(model)
    members = {field.name: getattr(analysis, field.name) for field in dataclasses.fields(analysis)}
    return members | {
        "bounded_after": dict(analysis.bounded_after),
        "needs_initial_bound": list(analysis.needs_initial_bound),
    }


class SystemTracker(Tracker[SystemPosition]):
    """Turns a system's samples into enclosures."""

    noun = "system"
    document_type = SystemDocument

    def __init__(self, document: SystemDocument) -> None:
        self.document = document
        self.model = model = document.model.build()
        self.inputs, self.outputs, self.dt = model.inputs, model.outputs, model.dt
        self.on_gap = document.on_gap
        self.size = model.n_states
        self.limits = {
            name: _build_limit(limit, model.states, f"limits.{name}")
            for name, limit in (document.limits or {}).items()
        }
        budget = document.budget.build() if document.budget else None
        self.observer = Observer(model, budget=budget, on_inconsistent=document.on_inconsistent)

    def describe(self) -> dict[str, Any]:
        budget = self.observer.budget
        return {
            "budget": {"generators": budget.generators, "constraints": budget.constraints},
            "on_inconsistent": self.document.on_inconsistent,
            "on_gap": self.on_gap,
            "states": list(self.model.states),
            "inputs": list(self.inputs),
            "outputs": list(self.outputs),
            "dt": self.dt,
            "analysis": report(self.model),
        }

    def start(self) -> SystemPosition:
        return SystemPosition(self._start(self.document.initial))

    def reset(self, position: SystemPosition, initial: SetDocument | None) -> SystemPosition:
        return position._replace(state=self._start(initial), since=next_k(position))

    def enclosure(self, position: SystemPosition, with_set: bool = False) -> dict[str, Any]:
        enclosure = position.enclosure(with_set)
        if self.limits:
            enclosure["limits"] = position.state.check(self.limits)
        return enclosure

    def restore(self, enclosure: Mapping[str, Any], state: bytes) -> SystemPosition:
        counted = (enclosure[name] for name in ("k", "time", "since", "alarms", "last_alarm_k"))
        return SystemPosition(State.from_bytes(state), *counted)

    def _start(self, initial: SetDocument | None) -> State:
        return self.observer.start(initial.build(self.size, "initial") if initial else None)

    def _step(self, position: SystemPosition, step: Step) -> SystemPosition:
        state = self.observer.step(position.state, u=step.u, y=step.y)
        since = step.k if state.restarted else position.since
        if state.consistent:
            return SystemPosition(state, step.k, step.time, since, position.alarms, position.last_alarm_k)
        return SystemPosition(state, step.k, step.time, since, position.alarms + 1, step.k)


def _build_limit(document: LimitDocument, states: Sequence[str], field: str) -> Limit:
    if document.lower is None and document.upper is None:
        raise InvalidInput(f"{field} limits nothing; give lower, upper or both")
    lower = -math.inf if document.lower is None else document.lower
    upper = math.inf if document.upper is None else document.upper
    if lower > upper:
        raise InvalidInput(f"{field}.lower is above {field}.upper; swap them")
    return Limit(resolve(document.direction, states, f"{field}.direction", absent=0.0), lower, upper)
