"""A bank: several models of one plant, fed by the same samples."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from lzcore import Bank, BankState
from lzservice.schemas.models import SetDocument, build_models
from lzservice.schemas.streams import BankDocument
from lzservice.streams.system import SystemPosition, report
from lzservice.streams.tracker import Step, Tracker, next_k


class BankPosition(NamedTuple):
    """A bank's state after sample `k`, and the sample at which each excluded model fell."""

    state: BankState
    k: int | None
    time: Any
    since: int
    excluded: Mapping[str, int]

    @property
    def alarms(self) -> int:
        """Each exclusion is one model's alarm."""
        return len(self.excluded)


class BankTracker(Tracker[BankPosition]):
    """Turns a bank's samples into candidates and their enclosures."""

    noun = "bank"
    document_type = BankDocument

    def __init__(self, document: BankDocument) -> None:
        self.document = document
        self.models = build_models(document.models)
        first = next(iter(self.models.values()))
        self.inputs, self.outputs, self.dt = first.inputs, first.outputs, first.dt
        self.on_gap = document.on_gap
        self.size = sum(model.n_states for model in self.models.values())
        budget = document.budget.build() if document.budget else None
        self.bank = Bank(self.models, budget=budget, watch=document.watch)

    def describe(self) -> dict[str, Any]:
        return {
            "watch": self.document.watch,
            "on_gap": self.on_gap,
            "states": {name: list(model.states) for name, model in self.models.items()},
            "inputs": list(self.inputs),
            "outputs": list(self.outputs),
            "dt": self.dt,
            "analysis": {name: report(model) for name, model in self.models.items()},
        }

    def start(self) -> BankPosition:
        return BankPosition(self._start(self.document.initial), None, None, 0, {})

    def reset(self, position: BankPosition, initial: SetDocument | None) -> BankPosition:
        return BankPosition(self._start(initial), position.k, position.time, next_k(position), {})

    def enclosure(self, position: BankPosition, with_set: bool = False) -> dict[str, Any]:
        state, k, time, since, excluded = position
        by_count = {0: "no_model_fits", 1: "isolated"}.get(len(state.candidates), "ambiguous")
        return {
            "k": k,
            "time": time,
            "status": "watching" if state.watching else by_count,
            "since": since,
            "candidates": list(state.candidates),
            "excluded": dict(excluded),
            "enclosures": {
                name: SystemPosition(state.states[name], k, time, since).enclosure(with_set)
                for name in state.candidates
            },
        }

    def restore(self, enclosure: Mapping[str, Any], state: bytes) -> BankPosition:
        counted = (enclosure[name] for name in ("k", "time", "since", "excluded"))
        return BankPosition(BankState.from_bytes(state), *counted)

    def _start(self, initial: SetDocument | None) -> BankState:
        first = self.models[self.document.watch or next(iter(self.models))]
        return self.bank.start(initial.build(first.n_states, "initial") if initial else None)

    def _step(self, position: BankPosition, step: Step) -> BankPosition:
        state = self.bank.step(position.state, u=step.u, y=step.y)
        since = step.k if position.state.watching and not state.watching else position.since
        excluded = {name: position.excluded.get(name, step.k) for name in state.excluded}
        return BankPosition(state, step.k, step.time, since, excluded)
