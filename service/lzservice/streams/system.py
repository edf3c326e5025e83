"""A system: one model, one monitor."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

from lzcore import Alarm, InvalidInput, Limit, LineZonotope, Model, Monitor, Record, State, analyze
from lzcore.estimation.limits import Verdict
from lzcore.estimation.tolerant import hypotheses
from lzcore.monitoring.alarms import health
from lzcore.monitoring.record import Estimate
from lzservice.schemas.models import ModelDocument, SetDocument
from lzservice.schemas.streams import LimitDocument, SystemDocument
from lzservice.streams.tracker import Position, Step, Tracker
from lzservice.streams.vectors import Array, resolve


def standing(alarm: Alarm | None, verdicts: Mapping[str, Verdict]) -> dict[str, Any]:
    """Return an enclosure's ``alarm`` and ``health``."""
    return {"alarm": alarm and alarm.to_dict(), "health": health(alarm, verdicts)}


def alerts(position: Position, verdicts: Mapping[str, Verdict]) -> dict[str, Any]:
    """Return the fields of an enclosure that call for attention."""
    fields = standing(position.alarm, verdicts)
    if position.alarm and (new := position.new_alarm):
        fields["new_alarm"] = new.to_dict()
    if position.warning:
        fields["warnings"] = [position.warning]
    return fields


def bounds_of(position: Position, with_set: bool) -> dict[str, Any]:
    """Return the fields of an enclosure that tell of one model's state."""
    state = position.state
    fields = {
        "k": position.k,
        "time": position.time,
        "status": "consistent" if state.consistent else "inconsistent",
        "bounded": state.bounded,
        "lower": state.lower,
        "upper": state.upper,
        "since": position.since,
        "alarms": position.alarms,
        "last_alarm_k": position.last_alarm_k,
    }
    if parameters := state.parameters:
        fields["parameters"] = {
            name: {"lower": low, "upper": high} for name, (low, high) in parameters.items()
        }
    if with_set:
        fields["set"] = state.set.to_dict()
    return fields


def unexplained(k: int | None) -> tuple[Alarm, ...]:
    """Return format 1's last alarm. It was never acknowledged, and its readings were not kept."""
    return () if k is None else (Alarm(k, None, {}, ()),)


def report(model: Model, faulty_sensors: int = 0) -> dict[str, Any]:
    """Return the analysis of a model as JSON data."""
    analysis = analyze(model, faulty_sensors=faulty_sensors)
    members = {field.name: getattr(analysis, field.name) for field in dataclasses.fields(analysis)}
    without = {state: list(sensors) for state, sensors in members.pop("unbounded_without").items()}
    if (needing := list(members.pop("needs_domain"))) or not model.is_linear:
        members["needs_domain"] = needing
    members |= {
        "bounded_after": dict(analysis.bounded_after),
        "needs_initial_bound": list(analysis.needs_initial_bound),
    }
    return members | ({"unbounded_without": without} if faulty_sensors else {})


class SystemTracker(Tracker[Monitor]):
    """Turns a system's samples into enclosures."""

    noun = "system"
    document_type = SystemDocument

    def __init__(self, document: SystemDocument) -> None:
        self.document = document
        self.model = model = document.model.build()
        self.limits = {
            name: _build_limit(limit, model.states, f"limits.{name}")
            for name, limit in (document.limits or {}).items()
        }
        monitor = Monitor(
            model,
            clock=document.clock,
            hold=document.hold or (),
            late_window=document.late_window,
            on_inconsistent=document.on_inconsistent,
            faulty_sensors=document.faulty_sensors,
            budget=document.budget.build() if document.budget else None,
            limits=self.limits,
        )
        super().__init__(document, monitor, [model])
        self.observer = monitor.observer
        self.size = model.lifted.n_states * len(hypotheses(model, document.faulty_sensors))

    def describe(self) -> dict[str, Any]:
        budget = self.observer.budget
        return super().describe() | {
            "budget": {"generators": budget.generators, "constraints": budget.constraints},
            "on_inconsistent": self.document.on_inconsistent,
            "states": list(self.model.states),
            "analysis": report(self.model, self.document.faulty_sensors),
        }

    def enclosure(self, position: Position, with_set: bool = False) -> dict[str, Any]:
        enclosure = bounds_of(position, with_set)
        if self.limits:
            enclosure["limits"] = position.state.check(self.limits)
        if self.monitor.faulty_sensors:
            enclosure["faulty"] = position.state.faulty
        return enclosure | alerts(position, enclosure.get("limits", {}))

    def allowed(self, position: Position, step: Step) -> tuple[Array, Array]:
        """Return what the model allows each sensor to read in the sample that follows a position."""
        return self.monitor.allowed(position, step.u, time=step.time, k=step.k)

    def retuned(self, model: ModelDocument) -> SystemDocument:
        """Return this registration with another model."""
        return self.document.model_copy(update={"model": model})

    def adopt(self, position: Position, old: "SystemTracker") -> Position:
        """Take over a position from the tracker of the model that this one's replaces."""
        return self.monitor.adopt(position, old.monitor)

    def _build_initial(self, initial: SetDocument) -> LineZonotope:
        return initial.build(self.model.n_states, "initial")

    @staticmethod
    def alerts_of_format_1(enclosure: Mapping[str, Any], description: Mapping[str, Any]) -> dict[str, Any]:
        alarm = next(iter(unexplained(enclosure["last_alarm_k"])), None)
        return standing(alarm, enclosure.get("limits") or {})

    def _from_format_1(self, enclosure: Mapping[str, Any], state: bytes) -> Position:
        counted = {name: enclosure[name] for name in ("k", "time", "alarms", "last_alarm_k")}
        estimate = Estimate(State.from_bytes(state), enclosure["since"])
        return Record(estimate, **counted, open_alarms=unexplained(enclosure["last_alarm_k"]))


def _build_limit(document: LimitDocument, states: Sequence[str], field: str) -> Limit:
    if document.lower is None and document.upper is None:
        raise InvalidInput(f"{field} limits nothing; give lower, upper or both")
    lower = -math.inf if document.lower is None else document.lower
    upper = math.inf if document.upper is None else document.upper
    if lower > upper:
        raise InvalidInput(f"{field}.lower is above {field}.upper; swap them")
    return Limit(resolve(document.direction, states, f"{field}.direction", absent=0.0), lower, upper)
