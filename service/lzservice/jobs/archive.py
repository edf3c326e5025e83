"""Jobs as records of an export. A job that was running is queued again where it is imported."""

import re
import sys
from collections.abc import AsyncIterator
from typing import Any, get_args

import orjson

from lzservice.config.caps import MAX_LIST_PAGE
from lzservice.schemas.afd import JobProgress, JobResult, JobState
from lzservice.schemas.values import ID_PATTERN
from lzservice.store.jobs import JobRecord, JobStore


class JobArchive:
    """The section of an export that holds the jobs."""

    name = "jobs"

    def __init__(self, store: JobStore) -> None:
        self._store = store

    async def dump(self) -> AsyncIterator[dict[str, Any]]:
        """Yield each job that has not expired."""
        after = None
        while ids := await self._store.ids(after, MAX_LIST_PAGE):
            for id in ids:
                (record,) = await self._store.read([id], last_field="task")
                if record is not None:
                    yield {"id": id, **{name: value.decode() for name, value in record._asdict().items()}}
            after = ids[-1]

    def check(self, record: dict[str, Any]) -> None:
        """Raise if a record could not be stored whole."""
        if not all(isinstance(record[name], str) for name in JobRecord._fields):
            raise TypeError("a job's fields are text")
        if not re.fullmatch(ID_PATTERN, record["id"]) or not re.fullmatch("[0-9a-f]*", record["key"]):
            raise ValueError("the job's id or key is not valid")
        if record["state"] not in get_args(JobState) or int(record["attempts"]) < 0:
            raise ValueError("the job's state is not valid")
        if record["state"] in ("queued", "running"):
            orjson.loads(record["task"])
        for name, kind in (("progress", JobProgress), ("result", JobResult)):
            if record[name]:
                kind.model_validate_json(record[name])

    async def restore(self, record: dict[str, Any]) -> bool:
        """Store a job, or return False if its id is taken. A finished one is retained afresh."""
        job = JobRecord(*(record[name].encode() for name in JobRecord._fields))
        if job.state == b"running":
            job = job._replace(state=b"queued", progress=b"", attempts=b"%d" % max(int(job.attempts) - 1, 0))
        outcome, _ = await self._store.create(record["id"], job, sys.maxsize, once_per_key=False)
        return outcome == "created"
