"""Flags that several commands share. Each is None unless given, so that its variable can apply."""

from pathlib import Path
from typing import Annotated

import typer

DataDir = Annotated[
    Path | None,
    typer.Option(
        help="The embedded store's folder.", envvar="LINEZONO_DATA_DIR", show_default="linezono-data"
    ),
]
RedisUrl = Annotated[
    str | None,
    typer.Option(
        help="Use this store instead of the embedded one: redis://, rediss://, unix://, "
        "redis+cluster://HOST:PORT,... or redis+sentinel://HOST:PORT,.../NAME.",
        envvar="LINEZONO_REDIS_URL",
    ),
]
