"""One API process, on a listening socket that ``linezono serve`` hands down."""

import gc
import os
import socket
import sys

import uvicorn
from fastapi import FastAPI

from lzservice.api.app import create_app
from lzservice.config.caps import DRAIN_SECONDS
from lzservice.config.settings import load_settings
from lzservice.telemetry.logging import configure_logging


class _Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        assert isinstance(self.config.app, FastAPI)
        services = self.config.app.state.services
        for streams in (services.systems, services.banks):
            streams.events.close()  # a subscription would otherwise hold up the drain for ever
        await super().shutdown(sockets)


def main(descriptor: int) -> None:
    """Serve until SIGTERM, then finish the requests in flight."""
    settings = load_settings()
    configure_logging(settings.log_level)
    config = uvicorn.Config(
        create_app(settings),
        lifespan="on",
        ws="none",
        workers=1,
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=DRAIN_SECONDS,
    )
    sys.setswitchinterval(0.001)  # how long a computing thread can keep the event loop waiting
    gc.freeze()  # spare each full collection the objects of the imports
    gc.set_threshold(50_000)  # a batch makes thousands of objects, and no cycles
    os.set_inheritable(descriptor, False)
    _Server(config).run([socket.socket(fileno=descriptor)])


if __name__ == "__main__":
    main(int(sys.argv[1]))
