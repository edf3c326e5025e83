"""A log to calibrate on, and its replay."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from lzcore.errors import InvalidInput
from lzcore.estimation.budget import Budget
from lzcore.estimation.observer import Observer
from lzcore.estimation.state import State
from lzcore.expressions.declarations import Declarations, nearest
from lzcore.forms import Array, Mask, as_matrix, as_vector
from lzcore.model import Model, SetLike, as_set
from lzcore.sets.line_zonotope import LineZonotope


class Reference(NamedTuple):
    """A state as another sensor measured it: a value or NaN for each sample, right to within ±accuracy."""

    values: ArrayLike
    accuracy: float = 0.0


@dataclass(frozen=True)
class Log:
    """A row for each sample.

    Attributes
    ----------
    u, y : ndarray
    elapsed : ndarray or None
        The seconds that lead up to each sample.
    breaks : ndarray of bool
        Whether the sample has no tie to the one before.
    initial : LineZonotope or None
        The first state's set.
    measured : ndarray
        A column for each reference.
    accuracies : dict
        For each of those columns, the index of its state and its accuracy.
    budget : Budget or None
        That of its replays.
    """

    u: Array
    y: Array
    elapsed: Array | None
    breaks: Mask
    initial: LineZonotope | None
    measured: Array
    accuracies: Mapping[int, float]
    budget: Budget | None

    @classmethod
    def of(
        cls,
        model: Model,
        u: ArrayLike | None,
        y: ArrayLike,
        elapsed: ArrayLike | None,
        breaks: ArrayLike | None,
        initial: SetLike | None,
        references: Mapping[str, Reference] | None,
        budget: Budget | None = None,
    ) -> "Log":
        """From the arguments of `calibrate`."""
        outputs = as_matrix(y, None, model.n_outputs, "y", missing=True)
        size, shape = len(outputs), (len(outputs), model.n_inputs)
        broken = (
            np.zeros(size, bool)
            if breaks is None
            else as_vector(np.multiply(breaks, 1.0), size, "breaks") != 0
        )
        return cls(
            np.full(shape, np.nan) if u is None else as_matrix(u, *shape, "u", missing=True),
            outputs,
            None if elapsed is None else _intervals(model, elapsed, broken),
            broken,
            None if initial is None else as_set(initial, model.n_states, "initial", "the model differs"),
            *_references(model, references or {}, size),
            budget,
        )

    def __len__(self) -> int:
        return len(self.y)

    def stretch(self, first: int, end: int | None = None) -> "Log":
        """Some of the samples. Only the first one's state is known to lie in the initial set."""
        rows = slice(first, end)
        return replace(
            self,
            **{name: getattr(self, name)[rows] for name in ("u", "y", "breaks", "measured")},
            elapsed=None if self.elapsed is None else self.elapsed[rows],
            initial=None if first else self.initial,
        )

    def sides(self, states: int) -> Array:
        """For each sample, the rows (lower, upper) that the references leave to so many states."""
        sides = np.tile([[-np.inf], [np.inf]], (len(self), 1, states))
        for values, (i, accuracy) in zip(self.measured.T, self.accuracies.items(), strict=True):
            seen = ~np.isnan(values)
            sides[seen, :, i] = np.nextafter(values[seen, None] + [-accuracy, accuracy], [-np.inf, np.inf])
        return sides

    def replay(self, model: Model, past_alarms: bool = False) -> Iterator[State]:
        """The state after each sample, with the references as further readings.

        It ends before the first sample that is proved impossible, unless it is to go on ``past_alarms``.
        """
        observer = Observer(
            self._reading_references(model), budget=self.budget, clock="k" if self.elapsed is None else "time"
        )
        state, step = observer.start(self.initial), observer.step if past_alarms else observer.attempt
        for k, (u, y) in enumerate(zip(self.u, np.hstack([self.y, self.measured]), strict=True)):
            last = observer.start() if k and self.breaks[k] else state
            if (
                following := step(last, u, y, elapsed=None if self.elapsed is None else self.elapsed[k])
            ) is None:
                return
            yield (state := following)

    def first_alarm(self, model: Model) -> int | None:
        explained = sum(1 for _ in self.replay(model))
        return explained if explained < len(self) else None

    def _reading_references(self, model: Model) -> Model:
        """The model with an output for each reference."""
        if not self.accuracies:
            return model
        names, radii = [f"_reference_{i}" for i in self.accuracies], list(self.accuracies.values())
        if model.lifting is None:
            return model.replace(
                C=np.vstack([model.C, np.eye(model.n_states)[list(self.accuracies)]]),
                D=np.pad(model.D, ((0, len(names)), (0, 0))),
                Dv=block_diag(model.Dv, np.eye(len(names))),
                V=model.V.product(LineZonotope.from_dict({"radius": radii})),
                outputs=[*model.outputs, *names],
            )
        form, states = model.lifting.form, [model.states[i] for i in self.accuracies]
        noise = {f"{name}_error": {"radius": radius} for name, radius in zip(names, radii, strict=True)}
        readings = [f"{name} = {state} + {name}_error" for name, state in zip(names, states, strict=True)]
        return model.replace(
            outputs=[*model.outputs, *names],
            noise={**(form.get("noise") or {}), **noise},
            equations=[*Declarations(form).equations, *readings],
        )


def _intervals(model: Model, elapsed: ArrayLike, breaks: Mask) -> Array:
    if model.continuous is None:
        raise InvalidInput("elapsed needs a continuous model; for a discrete one, give a gap rows of NaN")
    seconds = np.where(breaks, np.nan, as_vector(elapsed, len(breaks), "elapsed", missing=True))
    seconds[:1] = np.nan
    if (seconds < 0).any():
        raise InvalidInput(f"elapsed[{np.argmax(seconds < 0)}] is negative; put the samples in order")
    return np.nan_to_num(seconds, nan=model.continuous.dt)


def _references(model: Model, given: Mapping[str, Reference], size: int) -> tuple[Array, dict[int, float]]:
    columns, accuracies = np.empty((size, len(given))), {}
    for j, (name, reference) in enumerate(given.items()):
        if name not in model.states:
            raise InvalidInput(f"references has {name!r}, which is no state{nearest(name, model.states)}")
        if not isinstance(reference, Reference) or not 0 <= reference.accuracy < math.inf:
            raise InvalidInput(f"references[{name!r}] must be Reference(values, accuracy of 0 or more)")
        columns[:, j] = as_vector(reference.values, size, f"references[{name!r}]", missing=True)
        accuracies[model.states.index(name)] = float(reference.accuracy)
    return columns, accuracies
