"""A computation of many steps, which can pause between them and foresee that it will take too long."""

import time
from collections.abc import Callable, Generator
from typing import Generic, TypeVar

from lzcore import InvalidInput
from lzcore.interruption import checkpoint
from lzservice.errors import Overtime

T = TypeVar("T")

#: Yields how many steps it has taken since it last yielded, and returns the result.
Progress = Generator[int, None, T]


class Work(Generic[T]):
    """A computation in an allowance of time.

    Parameters
    ----------
    begin : callable
        Returns the `Progress`. It has no side effect, so the work can start over.
    steps : int
        How many steps it is expected to take.
    seconds : float
        The allowance of processor time.
    """

    result: T

    def __init__(self, begin: Callable[[], Progress[T]], steps: int, seconds: float) -> None:
        self.steps = steps
        self._begin = begin
        self._seconds = seconds
        #: The mean processor time between two chances to pause, in the latest run.
        self.grain = 0.0
        #: The thread's processor time when that run began.
        self.resumed_at = 0.0
        self.start_over()

    def start_over(self) -> None:
        """Drop what has been computed."""
        self._progress = self._begin()
        #: The steps and the processor time so far.
        self.done = 0
        self.spent = 0.0

    @property
    def step_seconds(self) -> float:
        """The mean processor time of a step so far."""
        return self.spent / max(self.done, 1)

    def resume(self, seconds: float) -> bool:
        """Go on for about this long, and tell whether `result` is there."""
        self.resumed_at, end = time.thread_time(), time.perf_counter() + seconds
        chances = 0
        try:
            while time.perf_counter() < end or self.done == self.steps > 0:
                self.done += next(self._progress)
                chances += 1
        except StopIteration as stop:
            self.result = stop.value
            return True
        finally:
            spent = time.thread_time() - self.resumed_at
            self.spent, self.grain = self.spent + spent, spent / max(chances, 1)
        # The first steps pay for set-up, so the projection needs a few of them and a wide margin.
        hopeless = self.spent > 1 and self.done >= 10 and self.step_seconds * self.steps > 2 * self._seconds
        if self.spent > self._seconds or hopeless:
            raise self._refusal()
        return False

    def finish(self) -> T:
        """Go on to the end, or raise as soon as it is clear that the rest will not fit."""
        try:
            while not self.resume(0.05):
                checkpoint()
        except Overtime:
            if self.steps > 1:
                raise self._refusal() from None
            raise
        return self.result

    def _refusal(self) -> InvalidInput:
        steps, fits = max(self.steps, self.done), max(1, int(self._seconds / self.step_seconds / 2))
        return InvalidInput(
            f"The request's {steps:,} steps need about {self.step_seconds * steps:.3g} s of computation, "
            f"but the limit is {self._seconds:g} s; ask for at most {fits:,} at a time"
        )
