"""The application: middleware, routes, and what lives as long as the process."""

import asyncio
import functools
import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

import lzcore
from lzservice import web
from lzservice.api import afd, health, questions, streams
from lzservice.api.access import Access, CrossOrigin
from lzservice.api.admission import Admission
from lzservice.api.head import Head
from lzservice.api.observation import Observation
from lzservice.api.prefix import Prefix
from lzservice.api.problems import install_handlers
from lzservice.api.shortcut import Shortcut
from lzservice.api.specification import specification
from lzservice.application.services import Services, open_services
from lzservice.config.settings import Settings

log = logging.getLogger(__name__)

ROUTERS = [
    streams.systems,
    streams.banks,
    questions.router,
    afd.router,
    health.router,
]

_DESCRIPTION = """Guaranteed state estimation and active fault diagnosis with line zonotopes.

If the plant obeys its model, the true state is inside every enclosure and no alarm is raised.
Refusals are RFC 9457 problem documents."""


def create_app(settings: Settings) -> FastAPI:
    """Build the application. It connects to nothing until it starts."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[dict[str, Any]]:
        async with open_services(settings) as services:
            app.state.services = services
            warm = asyncio.Event()
            tasks = [
                asyncio.create_task(each) for each in (_warm_up(services, warm), services.warn_of_hazards())
            ]
            try:
                yield {"services": services, "warm": warm}
            finally:
                for task in tasks:
                    task.cancel()

    app: FastAPI = FastAPIOffline(
        title="linezono",
        version=version("linezono"),
        description=_DESCRIPTION,
        redoc_url=None,
        redirect_slashes=False,
        lifespan=lifespan,
        telemetry={"tracing": False, "metrics": False, "logs": False},
    )
    # In one flat list, ahead of the documentation's: `include_router` would match each request twice.
    app.router.routes[:0] = [route for router in ROUTERS for route in router.routes]
    web.mount(app)
    install_handlers(app)
    # From the innermost outwards. Those that the settings do not call for cost a post nothing.
    app.add_middleware(Head)
    app.add_middleware(Shortcut, app.routes)
    app.add_middleware(Admission)
    app.add_middleware(Access, settings)
    if settings.cors_origins:
        app.add_middleware(CrossOrigin, settings)
    if settings.root_path:
        app.add_middleware(Prefix, settings.root_path)
    app.add_middleware(Observation)
    app.openapi = functools.partial(specification, app)  # type: ignore[method-assign]
    return app


async def _warm_up(services: Services, warm: asyncio.Event) -> None:
    try:
        await services.compute.run(functools.partial(lzcore.warm_up, small_only=True), to_the_end=True)
    except Exception:
        log.exception("The kernels could not be compiled")
        os._exit(1)
    warm.set()
    log.info("The kernels are ready")
