"""Jobs that design a separating input."""

import time
from collections.abc import Callable

from lzservice.client import answers
from lzservice.client.answers import Design, JobStatus, Progress
from lzservice.client.connection import Connection, segment
from lzservice.client.errors import JobFailed


class Job:
    """A submitted job. Get one from `Client.submit` or `Client.job`."""

    def __init__(self, connection: Connection, id: str) -> None:
        self.id = id
        self._connection = connection
        self._path = f"/v1/afd/jobs/{segment(id)}"

    def __repr__(self) -> str:
        return f"Job({self.id!r})"

    def status(self) -> JobStatus:
        """Return the job's state, progress and result as they are now."""
        return answers.job_status(self._connection.request("GET", self._path))

    def cancel(self) -> JobStatus:
        """Stop the job, unless it has ended."""
        return answers.job_status(self._connection.request("POST", f"{self._path}/cancel"))

    def wait(
        self, *, timeout: float | None = None, progress: Callable[[Progress], None] | None = None
    ) -> Design:
        """Return the result once it is there, passing each change of progress to `progress`.

        Raises
        ------
        JobFailed
            If the job failed or was cancelled.
        TimeoutError
            After `timeout` seconds. The job goes on.
        """
        started = time.monotonic()
        seen = None
        while True:
            status = self.status()
            if progress and status.progress and status.progress != seen:
                progress(seen := status.progress)
            if status.state == "done" and status.result:
                return status.result
            if status.state in ("failed", "cancelled"):
                raise JobFailed(status.error or f"job {self.id} was {status.state}")
            waited = time.monotonic() - started
            if timeout is not None and waited >= timeout:
                reason = f". {status.waiting}" if status.waiting else ""
                raise TimeoutError(f"job {self.id} is still {status.state} after {timeout:g} s{reason}")
            time.sleep(min(0.02 + waited / 10, 0.5))
