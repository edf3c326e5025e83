"""``linezono worker``."""

from typing import Annotated

import typer


def worker(
    redis_url: Annotated[
        str | None,
        typer.Option(help="The service's store, as given to `serve`.", envvar="LINEZONO_REDIS_URL"),
    ] = None,
) -> None:
    """Run design jobs. Start as many workers as you like, on any machines that reach the store."""
    import asyncio

    from lzservice.config.settings import load_settings
    from lzservice.jobs.worker import run_worker
    from lzservice.telemetry.logging import configure_logging

    settings = load_settings(redis_url=redis_url)
    configure_logging(settings.log_level)
    asyncio.run(run_worker(settings))
