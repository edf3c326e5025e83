"""Monitors: an observer or a bank, with a clock, a memory and alarms."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from lzcore.errors import InvalidInput
from lzcore.estimation.bank import Bank, BankState
from lzcore.estimation.budget import Budget
from lzcore.estimation.explanation import Explanation, Policy
from lzcore.estimation.limits import Limit
from lzcore.estimation.observer import Observer
from lzcore.estimation.retuning import from_another_model
from lzcore.estimation.state import State
from lzcore.estimation.tolerant import TolerantObserver, TolerantState
from lzcore.forms import Array, listed
from lzcore.model import Model, SetLike
from lzcore.monitoring.alarms import Health, health
from lzcore.monitoring.record import Estimate, Move, Record
from lzcore.monitoring.stream import LATE_WINDOW, Stream, Values

Enclosing = State | TolerantState


class Monitor(Stream[Enclosing]):
    """Follows one plant. Immutable: each call takes a `Record` and returns the next.

    Parameters
    ----------
    model : Model
    clock : {"k", "time"}
        Whether each sample is one step, or its ``time`` says when it was taken. By time, a continuous
        model is advanced by the true interval, and a discrete one bridges the missing steps of its grid.
    hold : sequence of str
        The inputs for which no value means "unchanged".
    late_window : int
        How many of the latest steps `supply` can reach.
    on_inconsistent : {"restart", "skip", "isolate"}
        As for `Observer`.
    faulty_sensors : int
        The bounds hold even if any so many sensors fail; see `TolerantObserver`.
    budget : Budget, optional
    limits : mapping of str to Limit, optional
        For `health`.

    Examples
    --------
    >>> monitor = Monitor(Model(A=1, C=1, W={"radius": 0.1}, V={"radius": 0.2}, outputs=["level"]))
    >>> record = monitor.step(monitor.step(monitor.start(), y=5.0), y=7.0)
    >>> print(record.alarm)
    level read 7, 1.5 above the 4.5 to 5.5 that the model allowed; suspect: level
    >>> monitor.health(record), monitor.health(record.acknowledge(1))
    ('alarm', 'ok')
    """

    def __init__(
        self,
        model: Model,
        *,
        clock: Literal["k", "time"] = "k",
        hold: Sequence[str] = (),
        late_window: int = LATE_WINDOW,
        on_inconsistent: Policy = "restart",
        faulty_sensors: int = 0,
        budget: Budget | None = None,
        limits: Mapping[str, Limit] | None = None,
    ) -> None:
        if not isinstance(model, Model):
            raise InvalidInput("model is not a Model; build one with Model(...) or Model.from_dict")
        super().__init__([model], clock, hold, late_window)
        self.model, self.faulty_sensors, self.limits = model, faulty_sensors, dict(limits or {})
        options: dict[str, Any] = {
            "budget": budget,
            "on_inconsistent": on_inconsistent,
            "clock": self._observer_clock,
        }
        # The two have the same methods, each on its own kind of state.
        self.observer: Any = (
            Observer(model, **options)
            if faulty_sensors == 0
            else TolerantObserver(model, faulty_sensors=faulty_sensors, **options)
        )

    def health(self, record: Record[Enclosing]) -> Health:
        """The first that applies: "alarm" if one is open, "limit" if one is violated, "ok"."""
        return health(record.alarm, record.state.check(self.limits) if self.limits else {})

    def allowed(
        self, record: Record[Enclosing], u: Values = None, *, time: object = None, k: int | None = None
    ) -> tuple[Array, Array]:
        """Guaranteed (lower, upper) of what each sensor may read in the sample that follows ``record``.

        With ``faulty_sensors`` it assumes that no more of them are faulty than the past requires.
        """
        step = self._sample(record, u, None, time, k)
        while (tick := self._tick(record, step)).gap:
            record = self.advance(record, step)
        move = self._towards(record, step, 0, tick.elapsed)
        band: tuple[Array, Array] = self.observer.allowed(record.state, move.u, elapsed=move.elapsed)
        return band

    def adopt(self, record: Record[Enclosing], old: "Monitor") -> Record[Enclosing]:
        """Take over the record of another monitor, whose model this one replaces from the next sample on.

        The set, the count of samples and the alarms stay. The samples so far take no more late readings.
        """
        if self.model.states != old.model.states:
            raise InvalidInput(
                f"model.states are {listed(self.model.states)}, but the set is of {listed(old.model.states)};"
                " keep the same states in the same order"
            )
        if len(self.inputs) == len(old.inputs) and any(
            new != was and new in old.inputs for new, was in zip(self.inputs, old.inputs, strict=True)
        ):
            raise InvalidInput(
                f"model.inputs are {listed(self.inputs)}, but the last sample's, which act until the next,"
                f" are {listed(old.inputs)}; keep their order"
            )
        if self.faulty_sensors != old.faulty_sensors or (self.faulty_sensors and self.outputs != old.outputs):
            raise InvalidInput(
                "model.outputs and faulty_sensors must stay as they are, since the set rests on which"
                " sensors may have failed"
            )
        held = {} if record.held is None else dict(zip(old.inputs, record.held, strict=True))
        state = from_another_model(record.state) if isinstance(record.state, State) else record.state
        return record._replace(
            estimate=record.estimate._replace(state=state),
            stamp=record.stamp and record.stamp._replace(lag=0.0, run=0),
            held=np.array([held.get(name, np.nan) for name in self.inputs]) if self.hold else None,
            past=(),
        )

    def _start(self, initial: SetLike | None) -> Enclosing:
        state: Enclosing = self.observer.start(initial)
        return state

    def _move(
        self, before: Estimate[Enclosing], move: Move
    ) -> tuple[Estimate[Enclosing], Explanation | None]:
        state = self.observer.step(before.state, move.u, move.y, elapsed=move.elapsed)
        if state.consistent:
            return Estimate(state, before.since, before.excluded), None
        why = self.observer.explain(before.state, move.u, move.y, elapsed=move.elapsed)
        return Estimate(state, move.k if state.restarted else before.since, before.excluded), why


class BankMonitor(Stream[BankState]):
    """Follows a plant that obeys one of several models; see `Bank`, and `Monitor` for the rest.

    An alarm opens when the watched model is proved wrong, and when the last candidate is.
    """

    def __init__(
        self,
        models: Mapping[str, Model],
        *,
        watch: str | None = None,
        clock: Literal["k", "time"] = "k",
        hold: Sequence[str] = (),
        late_window: int = LATE_WINDOW,
        budget: Budget | None = None,
    ) -> None:
        if not models:
            raise InvalidInput("models is empty; give at least one")
        super().__init__(list(models.values()), clock, hold, late_window)
        self.bank = Bank(models, budget=budget, watch=watch, clock=self._observer_clock)

    def health(self, record: Record[BankState]) -> Health:
        """Whether an alarm is open: "alarm" or "ok"."""
        return health(record.alarm, {})

    def _start(self, initial: SetLike | None) -> BankState:
        return self.bank.start(initial)

    def _move(
        self, before: Estimate[BankState], move: Move
    ) -> tuple[Estimate[BankState], Explanation | None]:
        old = before.state
        state = self.bank.step(old, move.u, move.y, elapsed=move.elapsed)
        if len(state.excluded) == len(old.excluded):
            return Estimate(state, before.since, before.excluded), None
        excluded = {name: before.excluded.get(name, move.k) for name in state.excluded}
        after = Estimate(state, move.k if old.watching else before.since, excluded)
        if state.candidates and not old.watching:
            return after, None
        return after, self.bank.explain(old, move.u, move.y, elapsed=move.elapsed)
