"""The use cases of diagnosis that an API process serves. No design runs here."""

import hashlib
import secrets
import time
from datetime import UTC, datetime
from typing import Any

import orjson

from lzcore.forms import count
from lzservice.config.caps import WORKER_SILENCE_SECONDS
from lzservice.config.settings import Settings
from lzservice.errors import Busy, Conflict, NotFound
from lzservice.jobs.questions import Question
from lzservice.jobs.solve import Plant, build_problem, check_fields
from lzservice.jobs.tasks import pack_task
from lzservice.runtime.compute import Compute
from lzservice.schemas.afd import DiagnoseAnswer, JobRequest, VerifyAnswer, VerifyQuestion
from lzservice.schemas.sizes import Extent
from lzservice.store.connection import Store
from lzservice.store.jobs import JobRecord, JobStore
from lzservice.streams.bank import BankTracker
from lzservice.streams.service import Streams
from lzservice.streams.tracker import Position

# Large questions take seconds and hundreds of megabytes, so they take turns.
_LARGE_QUESTION = 3e7

_NO_WORKER = (
    "No worker is taking jobs. Start one with linezono worker --redis-url URL; "
    "if one is running, its log says what holds it up"
)
_WORKERS_BUSY = "The workers are busy with earlier jobs; wait, cancel some, or start more workers"


class Jobs:
    """Submits, shows and cancels jobs, and answers the questions that need none."""

    def __init__(
        self, store: Store, compute: Compute, banks: Streams[BankTracker], settings: Settings
    ) -> None:
        self.store = JobStore(store, settings.job_retention)
        self._compute, self._banks, self._settings = compute, banks, settings

    async def answer(self, document: VerifyQuestion) -> VerifyAnswer | DiagnoseAnswer:
        """Verify an input, or diagnose a response."""
        large = Extent.of(document.to_dict()).is_large_to_build
        async with self._compute.turn("experiments", large):
            question = await self._compute.run(Question, document)
            async with self._compute.turn("experiments", not large and question.work > _LARGE_QUESTION):
                return await self._compute.run(question.answer)

    async def submit(self, request: JobRequest, idempotency_key: str | None) -> dict[str, Any]:
        """Check a job in full and store it, or return the job that the key already stands for."""
        check_fields(request)
        key = fingerprint = b""
        if idempotency_key is not None:
            key, fingerprint = (
                _digest(idempotency_key.encode()),
                await self._compute.run(_fingerprint, request),
            )
            if (earlier := await self.store.id_of_key(key)) is not None:
                return await self._repeat(earlier, fingerprint)

        task = await self._prepare(request)
        now = time.time()
        bank = (request.bank or "").encode()
        record = JobRecord(b"queued", _timestamp(now), bank=bank, key=key, fingerprint=fingerprint, task=task)
        limit = self._settings.max_queued_jobs
        outcome, id = await self.store.create(f"{int(now * 1e6):014x}{secrets.token_hex(5)}", record, limit)
        if outcome == "full":
            raise Busy(
                f"There are {limit:,} unfinished jobs, which is the limit; retry later, or cancel some"
            )
        return await (self._view(id, record) if outcome == "created" else self._repeat(id, fingerprint))

    async def get(self, id: str) -> dict[str, Any]:
        """Return a job."""
        return await self._view(id, await self._record(id))

    async def page(self, after: str | None, limit: int) -> dict[str, Any]:
        """Return jobs without their results, newest first."""
        ids = await self.store.ids(after, limit + 1)
        records = zip(ids, await self.store.read(ids[:limit], last_field="error"), strict=False)
        jobs = await self._summaries({id: record for id, record in records if record is not None})
        return {"jobs": jobs, "next": ids[limit - 1] if len(ids) > limit else None}

    async def cancel(self, id: str) -> dict[str, Any]:
        """Cancel a job, unless it has ended, and return it."""
        await self.store.cancel(id)
        return await self.get(id)

    async def _prepare(self, request: JobRequest) -> bytes:
        """Return the task of a job that is known to be sound."""
        plant = bank = None
        if request.bank is not None:
            snapshot = await self._banks.current(request.bank)
            position: Position = snapshot.position
            _check_designable(request.bank, position)
            k = None if next(iter(position.state.states.values())).u is None else position.k
            run = f"{snapshot.incarnation.hex()}:{position.since}"
            plant = Plant(snapshot.tracker.bank, position.state, k, run)
            bank = snapshot.tracker.document, plant, await self.store.plan(request.bank)

        def check_and_pack() -> bytes:
            build_problem(request, plant)
            return pack_task(request, bank)

        extent = Extent.of(request.to_dict()) if request.bank is None else snapshot.prepared.extent
        async with self._compute.turn("experiments", extent.is_large_to_build):
            return await self._compute.run(check_and_pack)

    async def _repeat(self, id: str, fingerprint: bytes) -> dict[str, Any]:
        record = await self._record(id)
        if record.fingerprint != fingerprint:
            raise Conflict(f"Idempotency-Key was used for job {id}, which has another body; use a new key")
        return await self._view(id, record)

    async def _view(self, id: str, record: JobRecord) -> dict[str, Any]:
        (summary,) = await self._summaries({id: record})
        return {**summary, "result": orjson.Fragment(record.result or b"null")}

    async def _summaries(self, records: dict[str, JobRecord]) -> list[dict[str, Any]]:
        overdue = _timestamp(time.time() - WORKER_SILENCE_SECONDS)
        kept = [id for id, job in records.items() if job.state == b"queued" and job.created < overdue]
        reasons = dict.fromkeys(kept, await self._reason_to_wait()) if kept else {}
        return [_summary(id, record, reasons.get(id)) for id, record in records.items()]

    async def _reason_to_wait(self) -> str:
        if (trouble := await self.store.attendance()) is None:
            return _NO_WORKER
        return f"A worker cannot start it. {trouble}" if trouble else _WORKERS_BUSY

    async def _record(self, id: str) -> JobRecord:
        (record,) = await self.store.read([id])
        if record is None:
            hours = self._settings.job_retention / 3600
            raise NotFound(f"There is no job {id}; a job is kept for {hours:.3g} hours after it ends")
        return record


def _check_designable(id: str, position: Position) -> None:
    state = position.state
    if state.watching:
        raise Conflict(
            f"Bank {id} is watching one model and has had no alarm; there is nothing to tell apart"
        )
    if len(state.candidates) < 2:
        left = count(len(state.candidates), "candidate")
        raise Conflict(
            f"Bank {id} has {left} left, so there is nothing to tell apart; reset it to start again"
        )
    u = next(iter(state.states.values())).u
    if u is not None and (u != u).any():
        raise Conflict(
            f"Bank {id} does not know all of its last input; post a sample with a complete u first"
        )


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).hexdigest()[:32].encode()


def _fingerprint(request: JobRequest) -> bytes:
    # The order of the models is part of a job; that of any other members is not.
    return _digest(orjson.dumps([list(request.models or ()), request.to_dict()], option=orjson.OPT_SORT_KEYS))


def _timestamp(seconds: float) -> bytes:
    text = datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
    return text.replace("+00:00", "Z").encode()


def _summary(id: str, record: JobRecord, waiting: str | None) -> dict[str, Any]:
    return {
        "id": id,
        "state": record.state.decode(),
        "bank": record.bank.decode() or None,
        "created": record.created.decode(),
        "attempts": int(record.attempts),
        "progress": orjson.Fragment(record.progress or b"null"),
        "error": record.error.decode() or None,
        "waiting": waiting,
    }
