"""What a command says beside its result. It goes to standard error, and is never read as markup."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from lzservice.errors import ServiceError


def tell(text: str) -> None:
    """Print a line for the user."""
    print(text, file=sys.stderr, flush=True)


def warn(text: str) -> None:
    """Print a doubt that does not stop the command."""
    tell(f"warning: {text}")


def progress_bar(show: bool = True) -> Progress:
    """Return a bar that shows on a terminal only, and leaves nothing behind."""
    console = Console(stderr=True, markup=False, highlight=False)
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not (show and console.is_terminal),
    )


@contextmanager
def client_errors() -> Iterator[None]:
    """Turn what the client raises into a refusal that the command line prints as one line."""
    from lzservice.client import ClientError

    try:
        yield
    except ClientError as error:
        raise ServiceError(str(error)) from None
