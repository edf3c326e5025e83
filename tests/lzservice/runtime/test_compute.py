"""The bounds on computations, with work whose length the tests control."""

import asyncio
import threading
import time

import pytest
from lzservice.config import caps
from lzservice.errors import Abandoned, Overtime, Unavailable
from lzservice.runtime import threads
from lzservice.runtime.compute import Compute, departure
from lzservice.runtime.work import Work

from lzcore.interruption import checkpoint


def spin(seconds=float("inf")):
    end = time.thread_time() + seconds
    while time.thread_time() < end:
        checkpoint()
    return threading.current_thread()


def run(scenario, seconds=60):
    compute = Compute(seconds)
    try:
        asyncio.run(scenario(compute))
    finally:
        compute.threads.close()


def test_work_ends_at_its_limit_unless_it_is_owed():
    async def scenario(compute):
        with pytest.raises(Overtime, match=r"0\.12 s"):
            await compute.run(spin)
        departure.set(lambda: asyncio.sleep(0))
        assert await compute.run(spin, 0.15, to_the_end=True)

    run(scenario, 0.12)


def test_long_work_ends_when_its_client_leaves_and_short_work_does_not():
    def short_steps():
        while True:
            yield 1

    async def scenario(compute):
        departure.set(lambda: asyncio.sleep(0))
        assert await compute.run(spin, 0.02)
        with pytest.raises(Abandoned):
            await compute.run(spin)
        with pytest.raises(Abandoned):
            await compute.complete(Work(short_steps, 1, 60), 0, "changes", False)

    run(scenario)


def test_a_step_that_turns_out_long_leaves_the_event_loop():
    def progress():
        yield 0
        return spin(0.08)

    async def scenario(compute):
        assert (
            await compute.complete(Work(progress, 1, 60), 0, "changes", False)
            is not threading.current_thread()
        )

    run(scenario)


def test_long_work_leaves_threads_for_short_work(monkeypatch):
    monkeypatch.setattr(threads, "LONG_SECONDS", 0)

    def linger():
        while True:
            checkpoint()
            time.sleep(0.05)

    async def scenario(compute):
        tasks = [asyncio.create_task(compute.run(linger)) for _ in range(caps.MAX_LONG_COMPUTATIONS + 1)]
        (done,), _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        assert "too many long" in str(done.exception())
        assert await compute.run(abs, -1) == 1

    run(scenario)


def test_long_work_keeps_to_its_share_of_the_cores():
    async def scenario(compute):
        compute.threads._cores = 0.2
        start = time.monotonic()
        await asyncio.gather(*(compute.run(spin, threads.LONG_SECONDS + 0.12) for _ in range(2)))
        assert time.monotonic() - start > 0.6

    run(scenario)


def test_large_work_waits_only_for_its_kind_and_only_so_long():
    async def enter(compute, kind, large=True, until=None):
        async with compute.turn(kind, large):
            await (until.wait() if until else asyncio.sleep(0))

    async def scenario(compute):
        end = asyncio.Event()
        holders = [
            asyncio.create_task(enter(compute, "registrations", until=end))
            for _ in range(caps.MAX_LARGE_AT_ONCE)
        ]
        await enter(compute, "changes")
        await enter(compute, "registrations", large=False)
        with pytest.raises(Unavailable, match="other large registrations"):
            await enter(compute, "registrations")
        departure.set(lambda: asyncio.sleep(0))
        with pytest.raises(Abandoned):
            await enter(compute, "registrations")
        end.set()
        await asyncio.gather(*holders)
        await enter(compute, "registrations")

    run(scenario, 0.2)


def test_running_out_of_memory_is_a_refusal():
    async def scenario(compute):
        with pytest.raises(Unavailable, match="memory"):
            await compute.run(bytearray, 2**60)

    run(scenario)
