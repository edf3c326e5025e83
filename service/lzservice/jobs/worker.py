"""A job worker: it takes jobs from the queue, runs each in a child process, and records what happens.

An attempt holds its job by a lease in the job's record. Renewing it is also how progress goes out and
how a cancellation comes in; once it has lapsed, whatever the attempt still writes is ignored.
"""

import asyncio
import logging
import secrets
import signal
import time
from contextlib import suppress

import orjson

from lzservice.config.caps import JOB_OVERRUN_SECONDS, MAX_JOB_ATTEMPTS
from lzservice.config.settings import Settings
from lzservice.errors import ServiceError, Unavailable
from lzservice.jobs.queue import SILENCE, Queue
from lzservice.jobs.solvers import Died, Solver, Solvers
from lzservice.store.connection import Store
from lzservice.store.jobs import JobStore

log = logging.getLogger(__name__)

_RENEW_SECONDS = 0.25
_LOOK_SECONDS = 0.05  # between looks for new jobs
_OFFER_AGAIN_SECONDS = 5.0
_STOP_SECONDS = 3.0

_KEEPS_KILLING = (
    f"The job was started {MAX_JOB_ATTEMPTS} times, and each time its worker died. It may need more "
    "memory than a worker has; use a shorter horizon or fewer models, or see the workers' logs"
)
_OVERRAN = (
    f"The job was stopped {JOB_OVERRUN_SECONDS} s past its time_limit, in a step that cannot be interrupted; "
    "use a shorter horizon or smaller models"
)


async def run_worker(settings: Settings) -> None:
    """Run jobs until SIGINT or SIGTERM, through any outage of the store."""
    if settings.redis_url is None:
        raise ServiceError("No store is set; pass --redis-url, or set LINEZONO_REDIS_URL")
    store = Store(settings.redis_url, timeout=settings.store_timeout, wait_replicas=settings.wait_replicas)
    async with store:
        worker = Worker(store, settings)
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, worker.stopping.set)
        working, stopping = asyncio.create_task(worker.work()), asyncio.create_task(worker.stopping.wait())
        await asyncio.wait([working, stopping], return_when=asyncio.FIRST_COMPLETED)
        # The jobs under way are given back, if the store answers; if not, their leases lapse.
        await asyncio.wait([working], timeout=_STOP_SECONDS if worker.is_ready else 0)
        await worker.solvers.close()
        if working.done():
            working.result()


class Worker:
    """Runs up to ``job_concurrency`` jobs at a time."""

    def __init__(self, store: Store, settings: Settings) -> None:
        self.stopping, self.solvers, self.is_ready = asyncio.Event(), Solvers(), False
        self._store, self._settings = store, settings
        self._jobs = JobStore(store, settings.job_retention)
        self._attempts: dict[str, asyncio.Task[bool]] = {}
        self._slots = asyncio.Semaphore(settings.job_concurrency)

    async def work(self) -> None:
        """Serve the queue until `stopping` is set."""
        try:
            async with self.solvers.borrow():
                self.is_ready = True
        except Died as death:
            raise ServiceError(f"The solver could not start: {death}; the log above has the cause") from None
        log.info("The worker is ready")
        complained = -float("inf")
        while not self.stopping.is_set():
            try:
                queue = Queue(
                    self._store.address, self._store.timeout, self._take, self._settings.job_concurrency
                )
                await queue.serve(self._feed)
            except Exception as error:
                if time.monotonic() > complained + 10:
                    complained = time.monotonic()
                    log.warning(
                        "The queue is out of reach; retrying", extra={"fields": {"error": _cause(error)}}
                    )
                await asyncio.sleep(0.3)
        await asyncio.gather(*self._attempts.values())

    def _take(self, id: str) -> asyncio.Task[bool]:
        """Return the attempt at a job, which is already under way if the queue was lost in between."""
        if id not in self._attempts:
            self._attempts[id] = asyncio.create_task(self._attempt(id))
            self._attempts[id].add_done_callback(lambda _: self._attempts.pop(id))
        return self._attempts[id]

    async def _feed(self, queue: Queue) -> None:
        """Offer the queue each unfinished job: at once, and again in case the queue has lost it."""
        offered: set[str] = set()
        next_round = 0.0
        while not self.stopping.is_set():
            if time.monotonic() >= next_round:
                offered, next_round = set(), time.monotonic() + _OFFER_AGAIN_SECONDS
                await self._jobs.forget_expired()
            if fresh := [id for id in await self._jobs.unfinished() if id not in offered]:
                await queue.offer(fresh)
                offered.update(fresh)
            await asyncio.sleep(_LOOK_SECONDS)

    async def _attempt(self, id: str) -> bool:
        """Try a job once. Returns whether it should come round again."""
        token, fields = secrets.token_hex(8), {"fields": {"job": id}}
        try:
            (record,) = await self._jobs.read([id], last_field="created")
            if record is not None and record.state not in (b"queued", b"running"):
                return False
            async with self._slots, self.solvers.borrow() as solver:
                if self.stopping.is_set():
                    return True
                outcome, task = await self._jobs.claim(id, token, SILENCE, MAX_JOB_ATTEMPTS, _KEEPS_KILLING)
                if outcome != "claimed":
                    return outcome == "held"
                log.info("Job started", extra={"fields": {"job": id, "solver_pid": solver.process.pid}})
                ending = await self._watch(id, token, solver, task)
            if ending is not None:
                await self._finish(id, token, ending)
                log.info("Job %s", ending["state"].decode(), extra=fields)
                return False
            log.info("Job interrupted", extra=fields)
            await self._jobs.release(id, token, counts=False)
        except Died as death:
            log.error("Job lost its solver: %s", death, extra=fields)
            with suppress(Unavailable):
                await self._jobs.release(id, token, counts=not self.stopping.is_set())
        except Unavailable:
            pass
        except Exception:
            log.exception("Job attempt failed", extra=fields)  # the queue would say nothing
        return True

    async def _watch(self, id: str, token: str, solver: Solver, task: bytes) -> dict[str, bytes] | None:
        """Run a task. Returns the fields that end the job, or None if this attempt is to stop short."""
        overrun = time.monotonic() + orjson.loads(task)["request"]["time_limit"] + JOB_OVERRUN_SECONDS
        running = asyncio.create_task(solver.run(task))
        try:
            while not (await asyncio.wait([running], timeout=_RENEW_SECONDS))[0]:
                if self.stopping.is_set():
                    return None
                if time.monotonic() > overrun:
                    return {"state": b"failed", "error": _OVERRAN.encode()}
                with suppress(Unavailable):
                    if not await self._jobs.renew(id, token, SILENCE, solver.messages.get(b"progress", b"")):
                        return None
            running.result()
        finally:
            running.cancel()
        said = solver.messages
        if b"error" in said:
            return {"state": b"failed", "error": orjson.loads(said[b"error"]).encode()}
        return {"state": b"done", **{kind: said[kind.encode()] for kind in ("progress", "plan", "result")}}

    async def _finish(self, id: str, token: str, ending: dict[str, bytes]) -> None:
        """Record the end of a job, waiting out an outage rather than losing the work."""
        while True:
            try:
                return await self._jobs.finish(id, token, **ending)
            except Unavailable:
                if self.stopping.is_set():
                    raise
                await asyncio.sleep(_RENEW_SECONDS)


def _cause(error: BaseException) -> str:
    """The kind of an error. Its text is left out, since a client's message can hold a password."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return type(error).__name__
