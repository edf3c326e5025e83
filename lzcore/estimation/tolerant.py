"""Bounds that hold though some sensors fail: a bank with one observer for each choice of them."""

import json
import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import combinations
from numbers import Integral
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from lzcore.caching import cached
from lzcore.errors import InvalidInput
from lzcore.estimation.bank import Bank, BankState
from lzcore.estimation.budget import Budget
from lzcore.estimation.explanation import Explanation, Policy, as_policy, hull, recover
from lzcore.estimation.limits import Limit, Verdict
from lzcore.estimation.state import State
from lzcore.forms import Array, as_vector, count, frozen
from lzcore.model import Model, SetLike
from lzcore.sets.line_zonotope import LineZonotope

MOST_HYPOTHESES = 128
"""Each costs a step of an observer for as long as it fits."""

FORMAT = 1
_MAGIC = b"LZft"
_HEADER = struct.Struct("<4sH??")

Sensors = tuple[str, ...]


def hypotheses(model: Model, faulty_sensors: int) -> list[Sensors]:
    """Every choice of at most so many outputs, the smallest first."""
    q, p = faulty_sensors, model.n_outputs
    if not isinstance(q, Integral) or not 0 <= q <= p:
        raise InvalidInput(
            f"faulty_sensors is {q!r}, but the model has {count(p, 'output')}; give from 0 to {p}"
        )
    if (total := sum(math.comb(p, size) for size in range(q + 1))) > MOST_HYPOTHESES:
        raise InvalidInput(
            f"faulty_sensors is {q} of {p}, which needs {total:.6g} observers, one for each choice,"
            f" but the limit is {MOST_HYPOTHESES}; give a smaller number, or split the plant into parts"
        )
    return [chosen for size in range(q + 1) for chosen in combinations(model.outputs, size)]


@dataclass(frozen=True, eq=False, repr=False)
class TolerantState:
    """Every state that fits the data under some choice of faulty sensors. It answers as a `State` does.

    Attributes
    ----------
    consistent : bool
        False if this sample proved that more sensors are faulty than were needed to explain the past.
    restarted : bool
        Whether the past was forgotten at this sample, since no choice of sensors could explain it.
    """

    bank: BankState
    consistent: bool = True
    restarted: bool = False

    def __repr__(self) -> str:
        return f"<TolerantState lower={self.lower} upper={self.upper} suspects={self.suspects}>"

    @property
    def hypotheses(self) -> Mapping[Sensors, State]:
        """For each choice of faulty sensors that still fits, the smallest first: what the others say."""
        return {_sensors(name): state for name, state in self.bank.states.items()}

    @property
    def suspects(self) -> Sensors:
        """The sensors in the smallest choices that fit. None while all may be sound."""
        return tuple(dict.fromkeys(sensor for name in self._simplest.states for sensor in _sensors(name)))

    @property
    def faulty(self) -> Sensors:
        """The sensors that are proved faulty: those in every choice that fits."""
        first, *others = self.hypotheses
        return tuple(sensor for sensor in first if all(sensor in other for other in others))

    @property
    def lower(self) -> Array:
        return self._box[0]

    @property
    def upper(self) -> Array:
        return self._box[1]

    @property
    def u(self) -> Array | None:
        return next(iter(self.bank.states.values())).u

    @property
    def bounded(self) -> bool:
        return all(state.bounded for state in self.bank.states.values())

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        each = [state.parameters for state in self.bank.states.values()]
        return {name: (min(p[name][0] for p in each), max(p[name][1] for p in each)) for name in each[0]}

    @property
    def set(self) -> LineZonotope:
        """The set of the one choice that is left; while there are several, the box around theirs."""
        if len(states := list(self.bank.states.values())) == 1:
            return states[0].set
        finite = np.isfinite(self._box).all(axis=0)
        return LineZonotope.box(np.where(finite, self.lower, -np.inf), np.where(finite, self.upper, np.inf))

    def bounds(self, directions: ArrayLike) -> tuple[Array, Array]:
        return hull(state.bounds(directions) for state in self.bank.states.values())

    def contains(self, x: ArrayLike) -> bool:
        return any(state.contains(x) for state in self.bank.states.values())

    def check(self, limits: Mapping[str, Limit]) -> dict[str, Verdict]:
        first, *others = (state.check(limits) for state in self.bank.states.values())
        return {
            name: verdict if all(other[name] == verdict for other in others) else "possible"
            for name, verdict in first.items()
        }

    def to_bytes(self) -> bytes:
        """A lossless, versioned encoding, described in docs/python.md."""
        return _HEADER.pack(_MAGIC, FORMAT, self.consistent, self.restarted) + self.bank.to_bytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> "TolerantState":
        """The state that `to_bytes` wrote, bit for bit."""
        magic, version, consistent, restarted = _HEADER.unpack_from(bytes(data).ljust(_HEADER.size))
        if (magic, version) != (_MAGIC, FORMAT):
            raise InvalidInput("data is not a stored TolerantState that this release can read: wrong header")
        return cls(BankState.from_bytes(data[_HEADER.size :]), consistent, restarted)

    @cached
    def _box(self) -> tuple[Array, Array]:
        lower, upper = hull((state.lower, state.upper) for state in self.bank.states.values())
        return frozen(lower), frozen(upper)

    @property
    def _simplest(self) -> BankState:
        fewest = _fewest(self.bank)
        return BankState({name: s for name, s in self.bank.states.items() if len(_sensors(name)) == fewest})


class TolerantObserver:
    """An `Observer` whose bounds hold if any ``faulty_sensors`` sensors fail, at any time and in any way.

    It runs one observer for each choice of at most so many sensors, blind to that choice, and answers with
    the union of those that still fit. One of them reads only sound sensors, so it never falls and always
    holds the truth. A sensor that has failed counts as faulty from then on.

    Parameters
    ----------
    model : Model
    faulty_sensors : int
    budget : Budget, optional
        For each observer.
    on_inconsistent : {"restart", "skip", "isolate"}
        As for `Observer`, but only when no choice of sensors explains a sample.
    clock : {"k", "time"}
        As for `Observer`.

    Examples
    --------
    >>> model = Model(A=1, C=[[1], [1]], W={"radius": 0.02}, V={"radius": 0.1}, outputs=["a", "b"])
    >>> observer = TolerantObserver(model, faulty_sensors=1)
    >>> state = observer.step(observer.step(observer.start(), y=[10, 10]), y=[10, 0])
    >>> state.faulty, state.lower.round(3), state.upper.round(3)
    (('b',), array([9.9]), array([10.1]))
    """

    def __init__(
        self,
        model: Model,
        *,
        faulty_sensors: int,
        budget: Budget | None = None,
        on_inconsistent: Policy = "restart",
        clock: Literal["k", "time"] = "k",
    ) -> None:
        if not isinstance(model, Model):
            raise InvalidInput("model is not a Model; build one with Model(...) or Model.from_dict")
        self._model, self._on_inconsistent = model, as_policy(on_inconsistent)
        ignore = {json.dumps(chosen): chosen for chosen in hypotheses(model, faulty_sensors)}
        self._bank = Bank(dict.fromkeys(ignore, model), budget=budget, ignore=ignore, clock=clock)

    @property
    def model(self) -> Model:
        return self._model

    @property
    def budget(self) -> Budget:
        """Each observer's budget, with the defaults filled in."""
        return next(iter(self._bank.observers.values())).budget

    def start(self, initial: SetLike | None = None) -> TolerantState:
        return TolerantState(self._bank.start(initial))

    def attempt(
        self,
        state: TolerantState,
        u: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        elapsed: float | None = None,
    ) -> TolerantState | None:
        bank = self._bank.step(state.bank, u, y, elapsed=elapsed)
        return TolerantState(bank, _fewest(bank) == _fewest(state.bank)) if bank.states else None

    def step(
        self,
        state: TolerantState,
        u: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        elapsed: float | None = None,
    ) -> TolerantState:
        if (following := self.attempt(state, u, y, elapsed=elapsed)) is not None:
            return following
        u, y = as_vector(u, self._model.n_inputs, "u", True), as_vector(y, self._model.n_outputs, "y", True)

        def retry(forget: bool, u: Array, y: Array) -> TolerantState | None:
            following = self.attempt(self.start() if forget else state, u, y, elapsed=elapsed)
            return following and TolerantState(following.bank, False, forget)

        return recover(self._on_inconsistent, retry, partial(self.explain, state, elapsed=elapsed), u, y)

    def allowed(
        self, state: TolerantState, u: ArrayLike | None = None, *, elapsed: float | None = None
    ) -> tuple[Array, Array]:
        """What the next readings may be, if no more sensors are faulty than the past requires."""
        return self._bank.allowed(state._simplest, u, elapsed=elapsed)

    def explain(
        self,
        state: TolerantState,
        u: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        elapsed: float | None = None,
    ) -> Explanation:
        """Why a sample is not consistent. Where faulty sensors can account for it, they are the suspects."""
        if (following := self.attempt(state, u, y, elapsed=elapsed)) is None:
            return self._bank.explain(state._simplest, u, y, elapsed=elapsed)
        suspect = np.array([name in following.suspects for name in self._model.outputs])
        return Explanation(*self.allowed(state, u, elapsed=elapsed), suspect)

    def forecast(self, state: TolerantState, inputs: ArrayLike) -> list[TolerantState]:
        plans, refusals = {}, []
        for name, each in state.bank.states.items():
            try:
                plans[name] = self._bank.observers[name].forecast(each, inputs)
            except InvalidInput as refusal:  # a plant that follows these inputs was not in that set
                refusals.append(refusal)
        if not plans:
            raise refusals[0]
        steps = zip(*plans.values(), strict=True)
        return [TolerantState(BankState(dict(zip(plans, states, strict=True)))) for states in steps]


@lru_cache(4 * MOST_HYPOTHESES)
def _sensors(name: str) -> Sensors:
    """The choice of sensors that a model of the bank is named after."""
    return tuple(json.loads(name))


def _fewest(bank: BankState) -> int:
    return len(_sensors(next(iter(bank.states))))
