"""``linezono export`` and ``linezono import``."""

from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated, TypeVar

import typer

from lzservice.cli.options import DataDir, RedisUrl
from lzservice.cli.unix import require_unix
from lzservice.errors import ServiceError

if TYPE_CHECKING:
    from lzservice.application.services import Services
    from lzservice.config.settings import Settings

T = TypeVar("T")

_LEAST_TIMEOUT = 30.0  # a stream moves with its whole history in one command


def export(
    file: Annotated[Path, typer.Argument(help="The file to write.", dir_okay=False)],
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
) -> None:
    """Write all systems, banks and jobs to a file. The service may be running."""
    from lzservice.application.transfer import export_store

    with _store(data_dir, redis_url, must_exist=True) as settings, _replacing(file) as output:
        counts = _run(settings, lambda services: export_store(services, output))
    typer.echo(f"Exported {_summary(counts)} to {file}")


def import_(
    file: Annotated[Path, typer.Argument(help="A file from linezono export.", exists=True, dir_okay=False)],
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
) -> None:
    """Add an export to a store. Ids that exist there are left as they are, and the exit status is 1."""
    from lzservice.application.transfer import import_store

    if not file.is_file():
        raise ServiceError(f"{file} is not a regular file; save the export to one, since it is read twice")
    with file.open("rb") as source, _store(data_dir, redis_url, must_exist=False) as settings:
        counts, taken = _run(settings, lambda services: import_store(services, source))
    typer.echo(f"Imported {_summary(counts)} from {file}")
    if taken:
        shown = ", ".join(taken[:10]) + (", ..." if len(taken) > 10 else "")
        typer.echo(f"Left out {len(taken)} whose ids exist: {shown}", err=True)
        raise typer.Exit(1)


def _summary(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{n} {name.removesuffix('s') if n == 1 else name}" for name, n in counts.items())


def _run(settings: "Settings", work: Callable[["Services"], Awaitable[T]]) -> T:
    import asyncio

    from lzservice.application.services import open_services

    async def run() -> T:
        async with open_services(settings) as services:
            return await work(services)

    return asyncio.run(run())


@contextmanager
def _store(data_dir: Path | None, redis_url: str | None, must_exist: bool) -> Iterator["Settings"]:
    """Yield settings that reach the store, starting the embedded one for the while if it is not running."""
    from lzservice.config.settings import load_settings
    from lzservice.runtime.supervisor import Supervisor

    settings = load_settings(data_dir=data_dir, redis_url=redis_url)
    with Supervisor() as supervisor:
        url = settings.redis_url
        if url is None:
            require_unix("The embedded store")
            from lzservice.store.embedded import EmbeddedStore

            store = EmbeddedStore(settings.data_dir)
            if must_exist and not store.exists():
                raise ServiceError(f"{store.folder} holds no data; pass --data-dir or --redis-url")
            if not store.answers():
                store.start(supervisor, settings.disk_reserve_mb)
            url = store.url
        timeout = max(settings.store_timeout, _LEAST_TIMEOUT)
        yield settings.model_copy(update={"redis_url": url, "store_timeout": timeout})


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    """Write beside `path` and then rename, so that a failed export never spoils the last good one."""
    import os
    import tempfile

    if path.exists() and not path.is_file():
        raise ServiceError(f"{path} is not a regular file; give the name of one")
    target = path.resolve()
    try:
        with tempfile.TemporaryDirectory(prefix=".export-", dir=target.parent) as folder:
            partial = Path(folder, "partial")
            partial.touch(0o600)
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
    except OSError as error:
        raise ServiceError(f"{path} cannot be written: {error.strerror}") from None
