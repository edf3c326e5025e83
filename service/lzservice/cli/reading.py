"""Opening the files that a command is given. Every refusal starts with the file's name."""

import re
import shlex
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any

from lzcore import InvalidInput
from lzservice.cli.terminal import warn
from lzservice.files import delays, read_document
from lzservice.files.text import spell_options
from lzservice.schemas.models import ModelDocument
from lzservice.schemas.streams import SystemDocument

SYSTEM_FIELDS = (*ModelDocument.model_fields, *SystemDocument.model_fields, *delays.FIELDS)


@contextmanager
def about(path: Path | str) -> Iterator[None]:
    """Name the file in what is refused inside the block."""
    try:
        yield
    except InvalidInput as error:
        raise InvalidInput(f"{path}: {as_flags(str(error))}") from None
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InvalidInput(f"{path}: {error.strerror or error}") from None


def load_document(path: Path, fields: Collection[str]) -> dict[str, Any]:
    """Return a model or a job from its file."""
    warnings: list[str] = []
    with opened(path) as stream:
        stream.seek(0)
        document = read_document(stream.read(), path.name, fields=fields, warnings=warnings)
    for warning in warnings:
        warn(f"{path}: {warning}")
    return document


def as_system(document: dict[str, Any]) -> SystemDocument:
    """Read a registration, or a model that stands alone or beside the registration's other fields."""
    if "models" in document:
        raise InvalidInput("the file holds several models; give a file with one")
    if "model" not in document:
        rest = {name: value for name, value in document.items() if name in SystemDocument.model_fields}
        document = {"model": {name: value for name, value in document.items() if name not in rest}, **rest}
    return SystemDocument.parse(document)


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """Open a file to be read several times. What comes through a pipe is first copied to a temporary one."""
    with about(path), nullcontext(sys.stdin.buffer) if str(path) == "-" else path.open("rb") as stream:
        if stream.seekable():
            yield stream
            return
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(stream, copy)
            yield copy


def as_flags(message: str) -> str:
    """Name the options in a reader's message as the command line takes them."""

    def flag(name: str, value: str) -> str:
        return f"--{name} {shlex.quote(value) if re.search(r'[ |&;<>()$*?]', value) else value}".strip()

    return spell_options(message, flag)
