"""Time an observer over a plant's samples.

It uses only names that the release has, so that `benchmarks.release` can run this same code on it.
"""

import pickle
import sys
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from lzcore import Budget, Model, Observer


class Steps(NamedTuple):
    """One entry for each sample that was reached."""

    seconds: NDArray[np.float64]
    """Processor time of the step and its bounds."""
    boxes: NDArray[np.float64]
    """``boxes[k]`` is (lower, upper)."""
    consistent: NDArray[np.bool_]
    state_bytes: int
    """The size of the last state."""

    @property
    def typical(self) -> float:
        """The mean time of a step in the second half of the run, so that the rare long steps count."""
        return float(self.seconds[len(self.seconds) // 2 :].mean())


def observe(
    model: Mapping[str, Any],
    u: NDArray[np.float64],
    y: NDArray[np.float64],
    initial: Mapping[str, Any] | None = None,
    *,
    budget: tuple[int, int] | None = None,
    cap: float = 60.0,
    slowest: float = np.inf,
) -> Steps:
    """Step through the samples, and stop early if they are slow.

    It stops after ``cap`` seconds in all, or once three steps in a row each take over ``slowest`` seconds.
    The model and the initial set are in their JSON forms, with dense matrices.
    """
    observer = Observer(Model.from_dict(model), budget=budget and Budget(*budget))
    state, seconds, boxes, consistent = observer.start(initial), [], [], []
    with threadpool_limits(1):
        for sample in zip(u, y, strict=True):
            began = time.process_time()
            state = observer.step(state, *sample)
            boxes.append((state.lower, state.upper))
            seconds.append(time.process_time() - began)
            consistent.append(state.consistent)
            if (cap := cap - seconds[-1]) <= 0 or min(seconds[-3:]) > slowest:
                break
    return Steps(np.array(seconds), np.array(boxes), np.array(consistent), len(state.to_bytes()))


def _serve() -> None:
    """Answer pickled calls of `observe` on the standard streams, until the input ends."""
    noise = {"radius": 1.0}
    observe({"A": [[1.0]], "C": [[1.0]], "W": noise, "V": noise}, np.zeros((2, 0)), np.zeros((2, 1)))
    while sys.stdin.buffer.peek(1):
        arguments, options = pickle.load(sys.stdin.buffer)
        pickle.dump(tuple(observe(*arguments, **options)), sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
