"""The time limit of a design. No other module of lzcore reads a clock.

Two things keep it. Every elimination and every linear program begins with a `checkpoint`, so no loop
can run on past a `Deadline`. And since one such step can take long by itself, `supervise` does the work
in another thread, and stops waiting for it when the time is up.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from queue import Empty, SimpleQueue
from threading import Thread
from time import monotonic, process_time

from lzcore.interruption import interruptible

Relay = Callable[[Callable[[], None]], None]


class Expired(Exception):
    """Raised at a checkpoint once a deadline has passed."""


class Deadline:
    """A moment ``seconds`` from now, or later if the process has not had ``work`` seconds of a processor."""

    def __init__(self, seconds: float, work: float = 0.0) -> None:
        self._start = monotonic()
        self._end = self._start + seconds
        self._work_end = process_time() + work

    @property
    def elapsed(self) -> float:
        return monotonic() - self._start

    @property
    def remaining(self) -> float:
        return max(self._end - monotonic(), self._work_end - process_time(), 0.0)

    def share(self, fraction: float) -> "Deadline":
        """The deadline for a fraction of the time that is left."""
        return Deadline(self.remaining * fraction)

    def cancel(self) -> None:
        """Make the time be up now. Any thread may call this."""
        self._end = self._work_end = -math.inf

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """Leave the block at its first checkpoint past this deadline, or past one around it."""
        token = _in_force.set((*_in_force.get(), self))
        try:
            with suppress(Expired), interruptible(self._check):
                yield
        finally:
            _in_force.reset(token)

    def _check(self) -> None:
        if monotonic() >= self._end and not self.remaining:
            raise Expired


_in_force: ContextVar[tuple[Deadline, ...]] = ContextVar("deadlines", default=())


def seconds_left() -> float:
    """Until the nearest deadline in force, if any: for a solver that keeps its own time."""
    return min((deadline.remaining for deadline in _in_force.get()), default=math.inf)


def supervise(work: Callable[[Relay], None], deadline: Deadline) -> None:
    """Run ``work`` until it ends or the deadline passes, and raise here whatever it raises.

    Calls that it hands to its argument are made in the calling thread. If the wait ends first, by the
    deadline or by Ctrl-C, the work stops at its next checkpoint.
    """
    events: SimpleQueue[Callable[[], None] | BaseException | None] = SimpleQueue()

    def run() -> None:
        try:
            with deadline.enforced():
                work(events.put)
        except BaseException as error:
            events.put(error)
        events.put(None)

    Thread(target=copy_context().run, args=[run], name="lzcore design").start()
    try:
        while deadline.remaining:
            try:
                event = events.get(timeout=min(deadline.remaining, 0.2))
            except Empty:
                continue
            if event is None:
                return
            if isinstance(event, BaseException):
                raise event
            event()
    finally:
        deadline.cancel()
