"""Long computations: never holding up the event loop, few at a time, and none without end."""

import asyncio
import contextvars
import math
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Generic, TypeVar

from lzcore import InvalidInput
from lzservice.config.caps import MAX_COMPUTATIONS
from lzservice.errors import Unavailable

T = TypeVar("T")

# More threads than cores, so that a few heavy streams share the processor with the rest.
_THREADS = 16
# A short step is mostly Python, so threads would only fight over the interpreter's lock. Such steps run
# on the event loop instead, a slice at a time.
_SHORT_STEP = 0.0004
_SLICE = 0.002


class Work(Generic[T]):
    """A computation of a known number of steps, which can pause between them, in an allowance of time.

    Parameters
    ----------
    progress : generator
        Yields how many steps it has taken since it last yielded, and returns the result.
    steps : int
        How many it will take.
    seconds : float
        The allowance of processor time.
    """

    result: T

    def __init__(self, progress: Generator[int, None, T], steps: int, seconds: float) -> None:
        self.steps = steps
        self._progress = progress
        self._seconds = seconds
        self._done = 0
        self._spent = 0.0
        #: The mean processor time between two chances to pause, in the latest run.
        self.grain = 0.0

    @property
    def step_seconds(self) -> float:
        """The mean processor time of a step so far."""
        return self._spent / max(self._done, 1)

    def resume(self, seconds: float) -> bool:
        """Go on for about this long, and tell whether `result` is there."""
        start, end = time.thread_time(), time.perf_counter() + seconds
        chances = 0
        try:
            while time.perf_counter() < end or self._done == self.steps > 0:
                self._done += next(self._progress)
                chances += 1
        except StopIteration as stop:
            self.result = stop.value
            return True
        finally:
            spent = time.thread_time() - start
            self._spent, self.grain = self._spent + spent, spent / max(chances, 1)
        self._check_allowance()
        return False

    def finish(self) -> T:
        """Go on to the end, or raise `InvalidInput` as soon as it is clear that the rest will not fit."""
        while not self.resume(0.05):
            pass
        return self.result

    def _check_allowance(self) -> None:
        expected = self.step_seconds * self.steps
        # The first steps pay for set-up, so the projection needs a few of them and a wide margin.
        hopeless = self._spent > 1 and self._done >= 10 and expected > 2 * self._seconds
        if self._spent > self._seconds or hopeless:
            fits = max(1, int(self._seconds / self.step_seconds / 2))
            raise InvalidInput(
                f"The request's {self.steps:,} steps need about {expected:.3g} s of computation, but the "
                f"limit is {self._seconds:g} s; ask for at most {fits:,} at a time"
            )


class Compute:
    """Runs computations, and refuses them rather than queue them without bound."""

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(_THREADS, thread_name_prefix="compute")
        self._turns = asyncio.Lock()
        self._pending = 0

    async def run(self, function: Callable[..., T], *args: object) -> T:
        """Return ``function(*args)``, computed in a thread.

        Raises
        ------
        Unavailable
            If too many computations are already running or waiting.
        """
        with self._admitted():
            context = contextvars.copy_context()
            return await asyncio.wrap_future(self._pool.submit(context.run, function, *args))

    async def complete(self, work: Work[T], step_seconds: float = math.inf) -> T:
        """Return the result of `work`, whose steps are expected to cost `step_seconds` each."""
        if step_seconds < _SHORT_STEP or step_seconds * work.steps < _SLICE:
            if work.resume(_SLICE):
                return work.result
            with self._admitted():
                while work.grain < _SHORT_STEP:
                    async with self._turns:  # one slice for each turn of the loop, however many wait
                        await asyncio.sleep(0)
                        if work.resume(_SLICE):
                            return work.result
        return await self.run(work.finish)

    def close(self) -> None:
        """Drop the work that has not started."""
        self._pool.shutdown(wait=False, cancel_futures=True)

    @contextmanager
    def _admitted(self) -> Iterator[None]:
        if self._pending >= MAX_COMPUTATIONS:
            raise Unavailable("This process has too much to compute; retry shortly, or add replicas")
        self._pending += 1
        try:
            yield
        finally:
            self._pending -= 1
