"""A way to stop a long computation, since a thread cannot be killed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_checks: ContextVar[tuple[Callable[[], None], ...]] = ContextVar("checks", default=())


@contextmanager
def interruptible(check: Callable[[], None]) -> Iterator[None]:
    """Within the block, and in this thread, lzcore calls ``check`` between the parts of its work.

    Whatever ``check`` raises ends the computation, and leaves every observer and state as it was.
    It may also sleep. Blocks can be nested; the outer check is then called first.

    Examples
    --------
    >>> def give_up():
    ...     raise TimeoutError("enough")
    >>> with interruptible(give_up):
    ...     checkpoint()
    Traceback (most recent call last):
    TimeoutError: enough
    """
    token = _checks.set((*_checks.get(), check))
    try:
        yield
    finally:
        _checks.reset(token)


def checkpoint() -> None:
    """Let the caller stop the work here. Any loop that can last a second calls this in each round."""
    for check in _checks.get():
        check()
