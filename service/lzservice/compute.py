"""Long computations: off the event loop, few at a time, and none without end."""

import asyncio
import contextvars
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from lzcore import InvalidInput
from lzservice.errors import Unavailable
from lzservice.limits import MAX_COMPUTATIONS

T = TypeVar("T")

# More threads than cores, so that a few heavy streams share the processor with the rest.
_THREADS = 16


class Compute:
    """A thread pool that refuses work rather than queue it without bound."""

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(_THREADS, thread_name_prefix="compute")
        self._pending = 0

    async def run(self, function: Callable[..., T], *args: object) -> T:
        """Return ``function(*args)``, computed in a thread.

        Raises
        ------
        Unavailable
            If too many computations are already running or waiting.
        """
        if self._pending >= MAX_COMPUTATIONS:
            raise Unavailable("This process has too much to compute; retry shortly, or add replicas")
        self._pending += 1
        try:
            context = contextvars.copy_context()
            return await asyncio.wrap_future(self._pool.submit(context.run, function, *args))
        finally:
            self._pending -= 1

    def close(self) -> None:
        """Drop the work that has not started."""
        self._pool.shutdown(wait=False, cancel_futures=True)


class Allowance:
    """The processor time that one request may spend on a known number of steps, in this thread."""

    def __init__(self, seconds: float, steps: int) -> None:
        self._seconds = seconds
        self._steps = steps
        self._done = 0
        self._start = time.thread_time()
        self._next_look = time.monotonic() + min(1.0, seconds)

    def spend_step(self) -> None:
        """Count a step, and raise `InvalidInput` as soon as it is clear that the rest will not fit."""
        self._done += 1
        if time.monotonic() < self._next_look or self._done >= self._steps:
            return
        spent = time.thread_time() - self._start
        expected = spent * self._steps / self._done
        # The first steps pay for set-up, so the projection needs a few of them and a wide margin.
        if spent > self._seconds or (self._done >= 10 and expected > 2 * self._seconds):
            fits = max(1, int(self._done * self._seconds / spent / 2))
            raise InvalidInput(
                f"The request's {self._steps:,} steps need about {expected:.3g} s of computation, but the "
                f"limit is {self._seconds:g} s; ask for at most {fits:,} at a time"
            )
