"""Computations in threads, held to their time and their share of the processor at lzcore's checkpoints.

Every computation starts at once and at full speed. One that lasts is *long*. The long ones together
keep to part of the cores and part of the threads, so the rest is always there for small systems.
"""

import contextvars
import ctypes
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from lzcore import interruptible
from lzservice.config.caps import MAX_COMPUTATIONS, MAX_LONG_COMPUTATIONS
from lzservice.errors import Abandoned, Overtime, ServiceError, Unavailable
from lzservice.telemetry.metrics import LONG_COMPUTATIONS

T = TypeVar("T")

LONG_SECONDS = 0.1  # of processor time
_TRIM_SECONDS = 1.0  # a computation this long may have used much memory, and can spare the time to return it
_MOST_CORES = 8  # more threads than this would only wait for the interpreter's lock
# glibc keeps what a thread has freed for that thread, so a process would hold the sum of its threads' peaks.
_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


class Threads:
    """The threads of one process. It refuses work rather than queue it."""

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(MAX_COMPUTATIONS, thread_name_prefix="compute")
        usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self._cores = max(1.0, min(usable, _MOST_CORES) - 0.5)
        self._running: set[threading.Event] = set()
        self._long: set[threading.Event] = set()

    def check_room(self) -> None:
        """Raise `Unavailable` unless a computation could start now."""
        if len(self._running) >= MAX_COMPUTATIONS:
            raise Unavailable("This process has too much to compute; retry shortly, or add replicas")

    def start(self, function: Callable[[], T], seconds: float, stop: threading.Event) -> Future[T]:
        """Call `function`. Once it is long, it ends when it has used `seconds`, or when `stop` is set."""
        self.check_room()
        future = self._pool.submit(contextvars.copy_context().run, self._run, function, seconds, stop)
        self._running.add(stop)
        future.add_done_callback(lambda _: self._running.discard(stop))
        return future

    def close(self) -> None:
        """Stop every long computation."""
        for stop in list(self._running):
            stop.set()
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _run(self, function: Callable[[], T], seconds: float, stop: threading.Event) -> T:
        start, since = time.thread_time(), time.monotonic()
        granted = LONG_SECONDS

        def check() -> None:
            nonlocal granted, since
            if (spent := time.thread_time() - start) < LONG_SECONDS:
                return
            if spent > seconds:
                raise Overtime(
                    f"The request needs more than {seconds:g} s of computation, which is the limit; "
                    "use a smaller or sparser model, a smaller budget, or raise LINEZONO_WORK_SECONDS"
                )
            self._count_as_long(stop)
            while not stop.is_set():
                now, share = time.monotonic(), self._cores / len(self._long)
                granted, since = min(granted + share * (now - since), spent), now
                if spent - granted < 0.02:
                    return
                stop.wait(min((spent - granted) / share, 0.2))
            raise Abandoned

        is_cut_short = False
        try:
            with interruptible(check):
                return function()
        except (MemoryError, ServiceError) as error:
            # The error ends up in a cycle with its future, where its frames would keep all their arrays.
            traceback.clear_frames(error.__traceback__)
            is_cut_short = True
            if isinstance(error, MemoryError):
                raise Unavailable(
                    "This process ran out of memory for the request; retry shortly, or use a smaller model"
                ) from None
            raise
        finally:
            if stop in self._long:
                self._long.remove(stop)
                LONG_COMPUTATIONS.dec()
                if _trim is not None and (is_cut_short or time.thread_time() - start > _TRIM_SECONDS):
                    _trim(0)

    def _count_as_long(self, stop: threading.Event) -> None:
        if stop not in self._long:
            if len(self._long) >= MAX_LONG_COMPUTATIONS:
                raise Unavailable("This process has too many long computations; retry later, or add replicas")
            self._long.add(stop)
            LONG_COMPUTATIONS.inc()
