"""The use cases of one process, wired to one store."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass

from lzservice.config.settings import Settings
from lzservice.errors import ServiceError, Unavailable
from lzservice.jobs.service import Jobs
from lzservice.runtime.compute import Compute
from lzservice.store import health
from lzservice.store.connection import Store
from lzservice.streams.allowed import Allowed
from lzservice.streams.bank import BankTracker
from lzservice.streams.cache import Cache
from lzservice.streams.service import Streams
from lzservice.streams.system import SystemTracker

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Services:
    """What routes and commands work with."""

    settings: Settings
    store: Store
    compute: Compute
    systems: Streams[SystemTracker]
    banks: Streams[BankTracker]
    allowed: Allowed
    jobs: Jobs

    async def probe(self) -> None:
        """Raise `Unavailable` unless a small system could be computed and stored now."""
        self.compute.threads.check_room()
        await health.probe(self.store)

    async def warn_of_hazards(self) -> None:
        """Once the store answers, log each of its settings that can lose data."""
        while True:
            with suppress(Unavailable):
                for hazard in await health.hazards(self.store):
                    log.warning(hazard)
                return
            await asyncio.sleep(2)


@asynccontextmanager
async def open_services(settings: Settings) -> AsyncIterator[Services]:
    """Set up the use cases. This succeeds while the store is down: connections are made on demand."""
    if settings.redis_url is None:
        raise ServiceError("No store is set; pass --redis-url, or set LINEZONO_REDIS_URL")
    async with AsyncExitStack() as stack:
        store = await stack.enter_async_context(
            Store(settings.redis_url, timeout=settings.store_timeout, wait_replicas=settings.wait_replicas)
        )
        compute = Compute(settings.work_seconds)
        stack.callback(compute.threads.close)
        cache = Cache(settings.cache_mb * 2**20, settings.large_cache_mb * 2**20)
        systems = Streams(SystemTracker, store, compute, cache, settings)
        banks = Streams(BankTracker, store, compute, cache, settings)
        yield Services(
            settings=settings,
            store=store,
            compute=compute,
            systems=systems,
            banks=banks,
            allowed=Allowed(systems, compute, cache),
            jobs=Jobs(store, compute, banks, settings),
        )
