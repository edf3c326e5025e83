"""Calling the libraries that read binary files."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from lzcore import InvalidInput


def optional(module: str, kind: str, extra: str) -> ModuleType:
    """Import a library that only an extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        library = module.partition(".")[0]
        raise InvalidInput(
            f'{kind} needs {library}, of the extra "{extra}"; install it with: pip install {library}'
        ) from None


@contextmanager
def damaged(remedy: str) -> Iterator[None]:
    """Refuse the file if a library fails on it. Each raises a dozen kinds of error for a damaged file."""
    try:
        yield
    except (InvalidInput, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a panic in Rust is not an Exception
        cause = (str(error).splitlines() or [type(error).__name__])[0][:100]
        raise InvalidInput(f"the file is damaged ({cause!r}); {remedy}") from None


def check_size(size: int, limit: int, kind: str, remedy: str) -> None:
    """Refuse a file that unpacks to more than `limit` bytes."""
    if size > limit:
        raise InvalidInput(f"{kind} unpacks to more than {limit // 10**6} MB, which is its limit; {remedy}")
