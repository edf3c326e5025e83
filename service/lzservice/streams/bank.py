"""A bank: several models of one plant, fed by the same samples."""

from collections.abc import Mapping
from typing import Any

from lzcore import BankMonitor, BankState, LineZonotope, Record
from lzcore.monitoring.record import Estimate
from lzservice.schemas.models import SetDocument, build_models
from lzservice.schemas.streams import BankDocument
from lzservice.streams.system import alerts, bounds_of, report, standing, unexplained
from lzservice.streams.tracker import Position, Tracker


class BankTracker(Tracker[BankMonitor]):
    """Turns a bank's samples into candidates and their enclosures."""

    noun = "bank"
    document_type = BankDocument

    def __init__(self, document: BankDocument) -> None:
        self.document = document
        self.models = build_models(document.models)
        monitor = BankMonitor(
            self.models,
            watch=document.watch,
            clock=document.clock,
            hold=document.hold or (),
            late_window=document.late_window,
            budget=document.budget.build() if document.budget else None,
        )
        super().__init__(document, monitor, [*self.models.values()])
        self.bank = monitor.bank
        self.size = sum(model.lifted.n_states for model in self.models.values())

    def describe(self) -> dict[str, Any]:
        return super().describe() | {
            "watch": self.document.watch,
            "states": {name: list(model.states) for name, model in self.models.items()},
            "analysis": {name: report(model) for name, model in self.models.items()},
        }

    def enclosure(self, position: Position, with_set: bool = False) -> dict[str, Any]:
        state, k, time, since = position.state, position.k, position.time, position.since
        by_count = {0: "no_model_fits", 1: "isolated"}.get(len(state.candidates), "ambiguous")
        shared = alerts(position, {})
        return {
            "k": k,
            "time": time,
            "status": "watching" if state.watching else by_count,
            "since": since,
            "candidates": list(state.candidates),
            "excluded": dict(position.excluded),
            "enclosures": {
                name: bounds_of(Record(Estimate(each, since), k, time), with_set) | shared
                for name, each in state.states.items()
            },
            **shared,
        }

    def _build_initial(self, initial: SetDocument) -> LineZonotope:
        return initial.build(self.models[self.document.watch or next(iter(self.models))].n_states, "initial")

    @staticmethod
    def alerts_of_format_1(enclosure: Mapping[str, Any], description: Mapping[str, Any]) -> dict[str, Any]:
        return standing(next(iter(unexplained(_last_alarm_k(enclosure, description["watch"]))), None), {})

    def _from_format_1(self, enclosure: Mapping[str, Any], state: bytes) -> Position:
        bank, excluded = BankState.from_bytes(state), enclosure["excluded"]
        last = _last_alarm_k(enclosure, self.document.watch)
        estimate = Estimate(bank, enclosure["since"], excluded)
        return Record(estimate, enclosure["k"], enclosure["time"], len(excluded), last, unexplained(last))


def _last_alarm_k(enclosure: Mapping[str, Any], watch: str | None) -> int | None:
    excluded: dict[str | None, int] = enclosure["excluded"]
    return excluded.get(watch) if enclosure["candidates"] else max(excluded.values())
