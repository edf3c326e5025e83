"""The way in: one service, and what is registered with it."""

import uuid
from collections.abc import Iterator, Mapping
from typing import Any, Literal, Self

from lzservice.client import answers
from lzservice.client.answers import BankEnclosure, Enclosure, Health, JobStatus, Pair
from lzservice.client.connection import Connection, segment
from lzservice.client.jobs import Job
from lzservice.client.streams import Bank, Rows, System


class Client:
    """A connection to a linezono service. It may be shared between threads.

    Models and sets are mappings in the API's forms, or lzcore's objects. Arrays may stand for lists.

    Parameters
    ----------
    url : str
        The service's address.
    key : str, optional
        A read key or a write key.
    timeout : float
        Seconds to wait for one answer.
    retry_for : float
        Seconds to go on trying while the service is unreachable or busy. 0 turns retries off.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        key: str | None = None,
        timeout: float = 60.0,
        retry_for: float = 30.0,
    ) -> None:
        self._connection = Connection(url, key, timeout, retry_for)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the open connections."""
        self._connection.close()

    def register(self, id: str, model: Any, **fields: Any) -> System:
        """Register a system, or find it registered alike. `fields` are the rest, such as `initial`."""
        system = self.system(id)
        self._connection.request("PUT", system._path, {"model": model, **fields})
        return system

    def register_bank(self, id: str, models: Mapping[str, Any], **fields: Any) -> Bank:
        """Register a bank, or find it registered alike. `fields` are the rest, such as `watch`."""
        bank = self.bank(id)
        self._connection.request("PUT", bank._path, {"models": models, **fields})
        return bank

    def submit(self, **fields: Any) -> Job:
        """Start a job with these fields, such as `models` or `bank`, `horizon` and `input_set`."""
        once = {"Idempotency-Key": uuid.uuid4().hex}
        return self.job(self._connection.request("POST", "/v1/afd/jobs", fields, headers=once)["id"])

    def system(self, id: str) -> System:
        """Return a handle on a registered system. Nothing is sent."""
        return System(self._connection, id)

    def bank(self, id: str) -> Bank:
        """Return a handle on a registered bank. Nothing is sent."""
        return Bank(self._connection, id)

    def job(self, id: str) -> Job:
        """Return a handle on a submitted job. Nothing is sent."""
        return Job(self._connection, id)

    def systems(self, *, health: Health | None = None, search: str | None = None) -> dict[str, Enclosure]:
        """Return each system's latest enclosure, by id; only those with `health`, or `search` in their id."""
        items = self._connection.pages("/v1/systems", "systems", health=health, search=search)
        return {item["id"]: answers.enclosure(item["enclosure"]) for item in items}

    def banks(self, *, health: Health | None = None, search: str | None = None) -> dict[str, BankEnclosure]:
        """Return each bank's latest enclosure, by id; only those with `health`, or `search` in their id."""
        items = self._connection.pages("/v1/banks", "banks", health=health, search=search)
        return {item["id"]: answers.bank_enclosure(item["enclosure"]) for item in items}

    def counts(self, kind: Literal["systems", "banks"] = "systems") -> dict[Health, int]:
        """Return how many systems, or banks, have each health."""
        query = {"health": "alarm", "limit": 1}
        return dict(self._connection.request("GET", f"/v1/{segment(kind)}", params=query)["counts"])

    def jobs(self) -> Iterator[JobStatus]:
        """Yield the jobs, newest first and without their results."""
        return map(answers.job_status, self._connection.pages("/v1/afd/jobs", "jobs"))

    def verify(
        self, models: Mapping[str, Any], inputs: Rows, *, initial: Any = None
    ) -> tuple[bool, dict[Pair, float]]:
        """Return whether `inputs` tell every pair of models apart, and each pair's margin."""
        answer = self._ask("verify", initial, models=models, inputs=inputs)
        return answer["separating"], answers.margins(answer)

    def diagnose(
        self, models: Mapping[str, Any], inputs: Rows, outputs: Rows, *, initial: Any = None
    ) -> tuple[str, ...]:
        """Return the models that can explain an observed response."""
        return tuple(
            self._ask("diagnose", initial, models=models, inputs=inputs, outputs=outputs)["candidates"]
        )

    def _ask(self, question: str, initial: Any, **body: Any) -> Any:
        if initial is not None:
            body["initial"] = initial
        return self._connection.request("POST", f"/v1/afd/{question}", body)
