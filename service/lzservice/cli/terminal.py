"""Results go to standard output, and all else to standard error. Nothing is read as markup."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

from lzservice.errors import ServiceError

if TYPE_CHECKING:
    from rich.progress import Progress

    from lzservice.client import Client


RETRY_SECONDS = 10.0
"""How long a command goes on trying to reach a service."""


def standard_output() -> TextIO:
    """Return standard output, set to UTF-8 so that it takes any name in any locale."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    return sys.stdout


def show(text: str) -> None:
    """Print part of a command's result."""
    print(text, file=standard_output(), flush=True)


def tell(text: str) -> None:
    """Print a line for the user."""
    print(text, file=sys.stderr, flush=True)


def warn(text: str) -> None:
    """Print a doubt that does not stop the command."""
    tell(f"warning: {text}")


def progress_bar(wanted: bool = True) -> "Progress":
    """Return a bar that shows on a terminal only, and leaves nothing behind."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True, markup=False, highlight=False)
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not (wanted and console.is_terminal),
    )


@contextmanager
def connected(url: str, key: str | None = None) -> Iterator["Client"]:
    """Give a client, and turn what it raises into a refusal that the command line prints as one line."""
    from lzservice.client import Client, ClientError

    try:
        with Client(url, key=key, retry_for=RETRY_SECONDS) as client:
            yield client
    except ClientError as error:
        raise ServiceError(str(error)) from None
