"""What the client raises."""

from collections.abc import Mapping
from typing import Any


class ClientError(Exception):
    """The base of the client's errors."""


class Refused(ClientError):
    """The service refused the request and changed nothing.

    Attributes
    ----------
    status : int
        The HTTP status.
    problem : mapping
        The problem document; a 409 for a sample has ``expected_k``.
    """

    def __init__(self, status: int, problem: Mapping[str, Any]) -> None:
        super().__init__(status, problem)
        self.status = status
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.problem.get('detail')} (HTTP {self.status})"


class Unavailable(ClientError):
    """No answer came in time. A write may have been stored or not: send it again with the same `k`."""


class JobFailed(ClientError):
    """The job failed or was cancelled, so it has no result."""
