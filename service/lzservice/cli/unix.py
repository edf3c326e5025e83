"""What cannot run on Windows: the service's processes need the signals, locks and sockets of Unix."""

import functools
import sys
from collections.abc import Callable
from typing import ParamSpec

from lzservice.errors import ServiceError

P = ParamSpec("P")


def require_unix(what: str) -> None:
    """Refuse on Windows. Call it before importing anything that only Unix has."""
    if sys.platform == "win32":
        raise ServiceError(
            f"{what} does not run on Windows itself; run it in WSL (wsl --install sets that up), or use "
            "docker compose. The commands on files, such as check and replay, run here"
        )


def unix_only(command: Callable[P, None]) -> Callable[P, None]:
    """Return a command that refuses on Windows, and whose help still works there."""

    @functools.wraps(command)
    def checked(*args: P.args, **kwargs: P.kwargs) -> None:
        require_unix(f"linezono {command.__name__}")
        command(*args, **kwargs)

    return checked
