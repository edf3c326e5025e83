"""A job worker: it claims the oldest free jobs, runs each in a child process, and records what happens.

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

from lzservice.config.caps import JOB_OVERRUN_SECONDS, MAX_JOB_ATTEMPTS, WORKER_SILENCE_SECONDS
from lzservice.config.settings import Settings
from lzservice.errors import ServiceError, Unavailable
from lzservice.jobs.solvers import Died, Solvers
from lzservice.store.connection import Store
from lzservice.store.jobs import JobStore

log = logging.getLogger(__name__)

_LEASE_SECONDS = 4.0
_RENEW_SECONDS = 0.25
_LOOK_SECONDS = 0.05  # between looks for new jobs
_AGAIN_SECONDS = 1.0  # before another try at a job that could not be had
_TIDY_SECONDS = 5.0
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
        self._jobs = JobStore(store, settings.job_retention)
        self._concurrency = settings.job_concurrency
        self._attempts: dict[str, asyncio.Task[None]] = {}
        self._not_before: dict[str, float] = {}
        self._attend_at = self._tidy_at = 0.0
        self._trouble = ""

    async def work(self) -> None:
        """Serve the queue until `stopping` is set."""
        try:
            async with self.solvers.borrow():
                self.is_ready = True
        except Died as death:
            raise ServiceError(f"The solver could not start: {death}; the log above has the cause") from None
        log.info("The worker is ready")
        while not self.stopping.is_set():
            try:
                await self._look()
            except Unavailable:  # the store has logged the cause
                await asyncio.sleep(_RENEW_SECONDS)
            await asyncio.sleep(_LOOK_SECONDS)
        await asyncio.gather(*self._attempts.values())

    async def _look(self) -> None:
        """Start the oldest free jobs that there is room for, and keep the queue in order."""
        ids, now = await self._jobs.unfinished(), time.monotonic()
        self._not_before = {id: then for id, then in self._not_before.items() if then > now}
        for id in ids:
            if len(self._attempts) >= self._concurrency or self.stopping.is_set():
                break
            if id not in self._attempts and id not in self._not_before and not await self._claim(id):
                await asyncio.sleep(_RENEW_SECONDS)
                break
        if ids and now >= self._attend_at:  # an idle service writes nothing
            await self._jobs.attend(self._trouble, WORKER_SILENCE_SECONDS)
            self._attend_at = now + WORKER_SILENCE_SECONDS / 4
        if now >= self._tidy_at:
            self._tidy_at = now + _TIDY_SECONDS
            await self._jobs.forget_expired()

    async def _claim(self, id: str) -> bool:
        """Begin an attempt at a job, unless another worker has it. Tell whether the store let us try."""
        token = secrets.token_hex(8)
        try:
            outcome, task = await self._jobs.claim(
                id, token, _LEASE_SECONDS, MAX_JOB_ATTEMPTS, _KEEPS_KILLING
            )
        except Unavailable as refusal:
            self._trouble = refusal.detail
            return False
        self._trouble = ""
        if outcome == "claimed":
            self._attempts[id] = asyncio.create_task(self._attempt(id, token, task))
        else:
            self._not_before[id] = time.monotonic() + _AGAIN_SECONDS
        return True

    async def _attempt(self, id: str, token: str, task: bytes) -> None:
        """Try a job once. If the store does not hear how that went, the lease lapses."""
        fields = {"fields": {"job": id}}
        try:
            if (ending := await self._watch(id, token, task)) is not None:
                await self._finish(id, token, ending)
                log.info("Job %s", ending["state"].decode(), extra=fields)
            else:
                log.info("Job interrupted", extra=fields)
                await self._jobs.release(id, token, counts=False)
        except Died as death:
            log.error("Job lost its solver: %s", death, extra=fields)
            with suppress(Unavailable):
                await self._jobs.release(id, token, counts=not self.stopping.is_set())
        except Unavailable:
            pass
        except Exception:
            log.exception("Job attempt failed", extra=fields)
        finally:
            del self._attempts[id]
            self._not_before[id] = time.monotonic() + _AGAIN_SECONDS

    async def _watch(self, id: str, token: str, task: bytes) -> dict[str, bytes] | None:
        """Run a task. Returns the fields that end the job, or None if this attempt is to stop short."""
        said: dict[bytes, bytes] = {}
        running = asyncio.create_task(self._solve(id, task, said))
        try:
            while not (await asyncio.wait([running], timeout=_RENEW_SECONDS))[0]:
                if self.stopping.is_set():
                    return None
                with suppress(Unavailable):
                    if not await self._jobs.renew(id, token, _LEASE_SECONDS, said.get(b"progress", b"")):
                        return None
            running.result()
        except TimeoutError:
            return {"state": b"failed", "error": _OVERRAN.encode()}
        finally:
            running.cancel()
            await asyncio.wait([running])  # its solver is gone by then
        if b"error" in said:
            return {"state": b"failed", "error": orjson.loads(said[b"error"]).encode()}
        return {"state": b"done", **{kind: said[kind.encode()] for kind in ("progress", "plan", "result")}}

    async def _solve(self, id: str, task: bytes, said: dict[bytes, bytes]) -> None:
        seconds = orjson.loads(task)["request"]["time_limit"] + JOB_OVERRUN_SECONDS
        async with self.solvers.borrow() as solver, asyncio.timeout(seconds):
            log.info("Job started", extra={"fields": {"job": id, "solver_pid": solver.process.pid}})
            await solver.run(task, said)

    async def _finish(self, id: str, token: str, ending: dict[str, bytes]) -> None:
        """Record the end of a job, waiting out an outage rather than losing the work."""
        while True:
            try:
                return await self._jobs.finish(id, token, **ending)
            except Unavailable:
                if self.stopping.is_set():
                    raise
                await asyncio.sleep(_RENEW_SECONDS)
