"""Computations for requests: never holding up the event loop, and ending when their client leaves."""

import asyncio
import math
import threading
import time
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from contextlib import asynccontextmanager, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, Literal, TypeVar

from lzcore import interruptible
from lzservice.config.caps import MAX_COMPUTATIONS, MAX_LARGE_AT_ONCE, MAX_LARGE_WAITING
from lzservice.errors import Abandoned, Unavailable
from lzservice.runtime.threads import LONG_SECONDS, Threads
from lzservice.runtime.work import Work

T = TypeVar("T")

#: The kinds of work that take turns when they are large. No kind waits for another.
Kind = Literal["registrations", "reloads", "changes", "questions", "experiments"]

#: Returns when the client of the current request has gone.
departure: ContextVar[Callable[[], Coroutine[Any, Any, None]] | None] = ContextVar("departure", default=None)

# A short step is mostly Python, so threads would only fight over the interpreter's lock. Such steps run
# on the event loop instead, a slice at a time.
_SHORT_STEP = 0.0004
_SLICE = 0.002
_LONGEST_SLICE = 0.03


class _NotShort(Exception):
    """A step on the event loop has turned out to be a long one."""


class Compute:
    """Runs computations, each within `seconds` of processor time."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self.threads = Threads()
        self._turns = asyncio.Lock()
        self._sliced = 0
        self._places: dict[Kind, asyncio.Semaphore] = defaultdict(
            lambda: asyncio.Semaphore(MAX_LARGE_AT_ONCE)
        )
        self._waiting: Counter[Kind] = Counter()

    async def run(self, function: Callable[..., T], *args: object, to_the_end: bool = False) -> T:
        """Return ``function(*args)``, computed in a thread.

        Work that the next request would have to repeat, and that is known to end, can run `to_the_end`:
        with no limit on its time, and whether or not its client stays.

        Raises
        ------
        Unavailable, Overtime, Abandoned
            If there is no room for it, it takes too long, or its client leaves.
        """
        stop = threading.Event()
        seconds = math.inf if to_the_end else self.seconds
        result = asyncio.wrap_future(self.threads.start(partial(function, *args), seconds, stop))
        try:
            if to_the_end:
                return await result
            with _on_departure(stop.set):
                return await result
        finally:
            stop.set()

    async def complete(
        self, work: Work[T], step_seconds: float, kind: Kind, large: bool, *, to_the_end: bool = False
    ) -> T:
        """Return the result of `work`, whose steps should cost `step_seconds` each. See `turn` and `run`."""
        if not large and (step_seconds < _SHORT_STEP or step_seconds * work.steps < _SLICE):
            try:
                if _slice(work) or await self._in_slices(work, to_the_end):
                    return work.result
            except _NotShort:
                work.start_over()
        async with self.turn(kind, large):
            return await self.run(work.finish, to_the_end=to_the_end)

    @asynccontextmanager
    async def turn(self, kind: Kind, large: bool) -> AsyncIterator[None]:
        """Wait, if the work is `large`, until few others of its kind hold their memory."""
        if large:
            await self._take_place(kind)
        try:
            yield
        finally:
            if large:
                self._places[kind].release()

    async def _take_place(self, kind: Kind) -> None:
        refusal = Unavailable(f"This process is busy with other large {kind}; retry later, or add replicas")
        if self._waiting[kind] >= MAX_LARGE_WAITING:
            raise refusal
        self._waiting[kind] += 1
        left = asyncio.Event()
        try:
            async with asyncio.timeout(self.seconds) as patience:

                def give_up() -> None:
                    left.set()
                    if not patience.expired():
                        patience.reschedule(0)

                with _on_departure(give_up):
                    await self._places[kind].acquire()
        except TimeoutError:
            raise Abandoned() if left.is_set() else refusal from None
        finally:
            self._waiting[kind] -= 1

    async def _in_slices(self, work: Work[Any], to_the_end: bool) -> bool:
        """Go on with `work` for as long as its steps are short, and tell whether it is finished."""
        if self._sliced >= MAX_COMPUTATIONS:
            raise Unavailable("This process has too many batches to compute; retry shortly, or add replicas")
        self._sliced += 1
        left = asyncio.Event()
        try:
            with _on_departure(left.set):
                while work.grain < _SHORT_STEP:
                    async with self._turns:  # one slice for each turn of the loop, however many wait
                        await asyncio.sleep(0)
                        if _slice(work):
                            return True
                    if left.is_set() and work.spent > LONG_SECONDS and not to_the_end:
                        raise Abandoned
        finally:
            self._sliced -= 1
        return False


def _slice(work: Work[Any]) -> bool:
    end = time.perf_counter() + _LONGEST_SLICE

    def check() -> None:
        # The processor's clock is the slower to read.
        if time.perf_counter() > end and time.thread_time() - work.resumed_at > _LONGEST_SLICE:
            raise _NotShort

    with interruptible(check):
        return work.resume(_SLICE)


@contextmanager
def _on_departure(react: Callable[[], None]) -> Iterator[None]:
    """Call `react` if the client leaves during the block."""
    if (departed := departure.get()) is None:
        yield
        return

    async def watch() -> None:
        await departed()
        react()

    watcher = asyncio.create_task(watch())
    try:
        yield
    finally:
        watcher.cancel()
