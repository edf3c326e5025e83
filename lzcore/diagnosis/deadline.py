"""The time limit of a search. No other module of lzcore reads a clock."""

import time


class Expired(Exception):
    """Raised by `Deadline.check`; `design` catches it and answers with what it has."""


class Deadline:
    """A moment ``seconds`` from now."""

    def __init__(self, seconds: float) -> None:
        self._start = time.monotonic()
        self._end = self._start + seconds

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float:
        return max(self._end - time.monotonic(), 0.0)

    def share(self, fraction: float) -> "Deadline":
        """The deadline for a fraction of the time that is left."""
        return Deadline(self.remaining * fraction)

    def check(self) -> None:
        if time.monotonic() >= self._end:
            raise Expired
