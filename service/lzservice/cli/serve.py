"""``linezono serve``."""

from typing import Annotated

import typer

from lzservice.cli.options import DataDir, RedisUrl


def serve(
    host: Annotated[
        str | None,
        typer.Option(help="The address to listen on.", envvar="LINEZONO_HOST", show_default="127.0.0.1"),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(help="The port; 0 picks a free one.", envvar="LINEZONO_PORT", show_default="8000"),
    ] = None,
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
    workers: Annotated[
        int | None,
        typer.Option(help="The number of API processes.", envvar="LINEZONO_WORKERS", show_default="1"),
    ] = None,
    allow_no_keys: Annotated[
        bool,
        typer.Option(
            "--allow-no-keys",
            help="Listen beyond loopback with no keys, open to all who can reach the port.",
            envvar="LINEZONO_ALLOW_NO_KEYS",
        ),
    ] = False,
) -> None:
    """Serve the API. With no --redis-url, also run a durable embedded store and a job worker."""
    from lzservice.cli.launch import launch

    launch(
        host=host,
        port=port,
        data_dir=data_dir,
        redis_url=redis_url,
        workers=workers,
        allow_no_keys=allow_no_keys or None,
    )
