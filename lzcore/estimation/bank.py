"""One observer for each fault model, all fed by one stream."""

import json
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from types import MappingProxyType
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from lzcore.errors import InvalidInput
from lzcore.estimation.budget import Budget
from lzcore.estimation.explanation import Explanation, allowed, explain, hull
from lzcore.estimation.observer import Observer
from lzcore.estimation.state import State
from lzcore.forms import Array, Mask, as_vector, index_of
from lzcore.model import Model, SetLike

FORMAT = 1
_MAGIC = b"LZbk"
_HEADER = struct.Struct("<4sHq")


@dataclass(frozen=True, eq=False)
class BankState:
    """Which models still fit the data, and what each says of the state.

    Attributes
    ----------
    states : mapping of str to State
        The models being tracked, in the bank's order.
    excluded : tuple of str
        The models that a certificate has ruled out, in the order in which they went.
    watching : bool
        Whether only the watched model runs, and the fault models have yet to start.
    """

    states: Mapping[str, State]
    excluded: tuple[str, ...] = ()
    watching: bool = False

    @property
    def candidates(self) -> tuple[str, ...]:
        """The models that fit. None is left when the plant obeys none of them."""
        return tuple(self.states)

    def to_bytes(self) -> bytes:
        """A lossless, versioned encoding, described in docs/python.md."""
        states = {name: state.to_bytes() for name, state in self.states.items()}
        sizes = [[name, len(data)] for name, data in states.items()]
        index = json.dumps({"states": sizes, "excluded": self.excluded, "watching": self.watching}).encode()
        return b"".join([_HEADER.pack(_MAGIC, FORMAT, len(index)), index, *states.values()])

    @classmethod
    def from_bytes(cls, data: bytes) -> "BankState":
        """The state that `to_bytes` wrote, bit for bit."""
        try:
            magic, version, size = _HEADER.unpack_from(data)
            if magic != _MAGIC or version != FORMAT:
                raise ValueError(
                    f"its format is {version}, not {FORMAT}" if magic == _MAGIC else "wrong header"
                )
            end = _HEADER.size + size
            index, states = json.loads(data[_HEADER.size : end]), {}
            for name, size in index["states"]:
                states[name] = State.from_bytes(data[end : end + size])
                end += size
            return cls(states, tuple(index["excluded"]), index["watching"])
        except (struct.error, ValueError, KeyError, TypeError) as error:
            raise InvalidInput(
                f"data is not a stored BankState that this release can read: {error}"
            ) from None


class Bank:
    """Observers of several models with the same inputs and outputs. Immutable.

    Parameters
    ----------
    models : mapping of str to Model
    budget : Budget, optional
        For each observer.
    watch : str, optional
        The nominal model. It runs alone until its alarm; the others then start from R^n with that
        sample, so that a fault may begin at any time. Without it, one model holds from the start.
    ignore : mapping of str to sequence of str, optional
        For a model, the outputs that it takes no notice of: the hypothesis that those sensors are faulty.
    clock : {"k", "time"}
        As for `Observer`.
    """

    def __init__(
        self,
        models: Mapping[str, Model],
        *,
        budget: Budget | None = None,
        watch: str | None = None,
        ignore: Mapping[str, Sequence[str]] | None = None,
        clock: Literal["k", "time"] = "k",
    ) -> None:
        if not models:
            raise InvalidInput("models is empty; give at least one")
        if watch is not None and watch not in models:
            raise InvalidInput(f"watch is {watch!r}, which is not in models; give one of {list(models)}")
        first, *others = models
        self._sizes = models[first].n_inputs, models[first].n_outputs
        for name in others:
            if (sizes := (models[name].n_inputs, models[name].n_outputs)) != self._sizes:
                raise InvalidInput(
                    f"models.{name} has {sizes[0]} inputs and {sizes[1]} outputs, but models.{first} has"
                    f" {self._sizes[0]} and {self._sizes[1]}; give every model the same signals"
                )
        self._models, self._watch, ignore = dict(models), watch, ignore or {}
        self._read: dict[str, Mask] = {}
        for name, outputs in ignore.items():
            index_of(name, list(models), "ignore", "models")
            places = [index_of(each, models[name].outputs, f"ignore.{name}", "outputs") for each in outputs]
            self._read[name] = ~np.isin(np.arange(self._sizes[1]), places)
        self._observers = {
            name: Observer(without_outputs(model, ignore.get(name, ())), budget=budget, clock=clock)
            for name, model in models.items()
        }

    @property
    def observers(self) -> Mapping[str, Observer]:
        return MappingProxyType(self._observers)

    def start(self, initial: SetLike | None = None) -> BankState:
        """The state before the first sample: x[0] lies in ``initial``, by default all of R^n."""
        names = self._observers if self._watch is None else [self._watch]
        return BankState(
            {name: self._observers[name].start(initial) for name in names}, (), self._watch is not None
        )

    def step(
        self,
        state: BankState,
        u: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        elapsed: float | None = None,
    ) -> BankState:
        """Take in u[k] and y[k], and exclude each model that is proved not to fit."""
        u, y = self._sample(state, u, y)
        stepped = {name: self._attempt(name, old, u, y, elapsed) for name, old in state.states.items()}
        states = {name: new for name, new in stepped.items() if new is not None}
        excluded = (*state.excluded, *(name for name in stepped if name not in states))
        if state.watching and not states:
            faults = {
                name: observer.start() for name, observer in self._observers.items() if name not in excluded
            }
            return self.step(BankState(faults, excluded), u, y)
        return BankState(states, excluded, state.watching)

    def allowed(
        self, state: BankState, u: ArrayLike | None = None, *, elapsed: float | None = None
    ) -> tuple[Array, Array]:
        """Guaranteed (lower, upper) of y[k] under any of the candidates, given u[k]."""
        u, no_y = self._sample(state, u, None)
        return hull(
            allowed(self._models[name], self._attempt(name, old, u, no_y, elapsed), u)
            for name, old in state.states.items()
        )

    def explain(
        self,
        state: BankState,
        u: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        elapsed: float | None = None,
    ) -> Explanation:
        """Why a sample fits no candidate: what any allowed, and the outputs without which one fits."""
        u, y = self._sample(state, u, y)
        parts = [
            explain(
                self._models[name],
                partial(self._attempt, name, old, u, elapsed=elapsed),
                u,
                np.where(self._read.get(name, True), y, np.nan),
            )
            for name, old in state.states.items()
        ]
        return Explanation(
            *hull(part[:2] for part in parts), np.any([part.suspect for part in parts], axis=0)
        )

    def _sample(self, state: BankState, u: ArrayLike | None, y: ArrayLike | None) -> tuple[Array, Array]:
        if strangers := state.states.keys() - self._observers.keys():
            raise InvalidInput(f"state tracks {sorted(strangers)}; it belongs to another bank")
        return as_vector(u, self._sizes[0], "u", True), as_vector(y, self._sizes[1], "y", True)

    def _attempt(self, name: str, state: State, u: Array, y: Array, elapsed: float | None) -> State | None:
        read = y[self._read[name]] if name in self._read else y
        return self._observers[name].attempt(state, u, read, elapsed=elapsed)


def without_outputs(model: Model, outputs: Sequence[str]) -> Model:
    """A model that lacks some sensors.

    Unlike readings that are merely missing, this lets its observer know what no sample will ever bound.
    """
    if not outputs:
        return model
    kept = [i for i, name in enumerate(model.outputs) if name not in outputs]
    lifted, names = model.lifted, [model.outputs[i] for i in kept]
    rows = {name: getattr(lifted, name)[kept] for name in ("C", "D", "Dv")}
    return model.relifted(lifted.replace(**rows, outputs=names, V=lifted.V if kept else {"radius": []}))
