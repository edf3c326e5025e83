"""A log to calibrate on, and its replay."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lzcore.errors import InvalidInput
from lzcore.estimation.observer import Observer
from lzcore.estimation.state import State
from lzcore.forms import Array, as_matrix, as_vector
from lzcore.model import Model, SetLike, as_set
from lzcore.sets.line_zonotope import LineZonotope


@dataclass(frozen=True)
class Log:
    """A row of u and y for each sample, the seconds that lead up to each, and the first state's set."""

    u: Array
    y: Array
    elapsed: Array | None
    initial: LineZonotope | None

    @classmethod
    def of(
        cls,
        model: Model,
        u: ArrayLike | None,
        y: ArrayLike,
        elapsed: ArrayLike | None,
        initial: SetLike | None,
    ) -> "Log":
        """From the arguments of `calibrate`."""
        outputs = as_matrix(y, None, model.n_outputs, "y", missing=True)
        if np.isnan(outputs).all():
            raise InvalidInput("y has no readings, so any noise explains it")
        shape = len(outputs), model.n_inputs
        inputs = np.full(shape, np.nan) if u is None else as_matrix(u, *shape, "u", missing=True)
        start = None if initial is None else as_set(initial, model.n_states, "initial", "the model differs")
        if elapsed is None:
            return cls(inputs, outputs, None, start)
        if model.continuous is None:
            raise InvalidInput("elapsed needs a continuous model; for a discrete one, give a gap rows of NaN")
        seconds = as_vector(elapsed, len(outputs), "elapsed", missing=True)
        seconds[0] = np.nan
        if (seconds < 0).any():
            raise InvalidInput(f"elapsed[{np.argmax(seconds < 0)}] is negative; put the samples in order")
        return cls(inputs, outputs, np.nan_to_num(seconds, nan=model.continuous.dt), start)

    def __len__(self) -> int:
        return len(self.y)

    def stretch(self, first: int, end: int | None = None) -> "Log":
        """Some of the samples. Only the first one's state is known to lie in the initial set."""
        rows = slice(first, end)
        elapsed = None if self.elapsed is None else self.elapsed[rows]
        return Log(self.u[rows], self.y[rows], elapsed, None if first else self.initial)

    def replay(self, model: Model) -> Iterator[State]:
        """The state after each sample, up to the first that the model is proved not to explain."""
        observer = Observer(model, clock="k" if self.elapsed is None else "time")
        state = observer.start(self.initial)
        for k, (u, y) in enumerate(zip(self.u, self.y, strict=True)):
            following = observer.attempt(
                state, u, y, elapsed=None if self.elapsed is None else self.elapsed[k]
            )
            if following is None:
                return
            yield (state := following)

    def first_alarm(self, model: Model) -> int | None:
        explained = sum(1 for _ in self.replay(model))
        return explained if explained < len(self) else None
