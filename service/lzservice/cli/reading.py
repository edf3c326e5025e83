"""Opening the files that a command is given. Every refusal starts with the file's name."""

import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lzcore import InvalidInput
from lzservice.cli.arguments import Decimal
from lzservice.cli.terminal import warn
from lzservice.errors import Conflict
from lzservice.files import Log, parse_columns, parse_constants, read_document, read_log
from lzservice.files.text import spell_options
from lzservice.schemas.models import ModelDocument
from lzservice.schemas.streams import SystemDocument
from lzservice.streams.system import SystemTracker

SYSTEM_FIELDS = (*ModelDocument.model_fields, *SystemDocument.model_fields)


@contextmanager
def about(path: Path | str) -> Iterator[None]:
    """Name the file in what is refused inside the block."""
    try:
        yield
    except InvalidInput as error:
        raise InvalidInput(f"{path}: {spell_options(str(error), '--{}')}") from None
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InvalidInput(f"{path}: {error.strerror or error}") from None


def load_document(path: Path, fields: Collection[str]) -> dict[str, Any]:
    """Return a model or a job from its file, which may hold it as `system` or `job` beside notes."""
    warnings: list[str] = []
    with about(path):
        document = read_document(_content(path), path.name, fields=fields, warnings=warnings)
    for warning in warnings:
        warn(f"{path}: {warning}")
    return next(
        (inner for name in ("system", "job") if isinstance(inner := document.get(name), dict)), document
    )


def as_system(document: dict[str, Any]) -> SystemDocument:
    """Read a registration, or a model that stands alone or beside the registration's other fields."""
    if "models" in document:
        raise InvalidInput("the file holds several models; give a file with one")
    if "model" not in document:
        rest = {name: value for name, value in document.items() if name in SystemDocument.model_fields}
        document = {"model": {name: value for name, value in document.items() if name not in rest}, **rest}
    return SystemDocument.parse(document)


def load_system(path: Path) -> SystemTracker:
    """Return the system in a model file, checked as the service checks a registration."""
    document = load_document(path, SYSTEM_FIELDS)
    with about(path):
        tracker = SystemTracker(as_system(document))
        tracker.start()
    return tracker


def load_log(
    path: Path,
    tracker: SystemTracker,
    columns: list[str] | None,
    constants: list[str] | None,
    encoding: str | None,
    decimal: Decimal | None,
) -> Log:
    """Return the samples of a log, having printed the doubts about it and checked their order."""
    with about(path):
        log = read_log(
            _content(path),
            inputs=tracker.inputs,
            outputs=tracker.outputs,
            dt=tracker.dt,
            columns=parse_columns(columns or ()),
            constants=parse_constants(constants or ()),
            encoding=encoding,
            decimal=decimal.value if decimal else None,
        )
        for before, k, line in zip(log.k or (), (log.k or ())[1:], log.lines[1:], strict=False):
            try:
                tracker.check_order(k, before + 1, f"line {line}: ")
            except Conflict:
                raise InvalidInput(
                    f"line {line}: k jumps from {before} to {k}; to take the samples between as not known, "
                    'add the field "on_gap": "bridge" to the model file'
                ) from None
    for warning in log.warnings:
        warn(f"{path}: {spell_options(warning, '--{}')}")
    return log


def _content(path: Path) -> bytes:
    return sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
