"""The job queue. No other module knows that it is streaq.

It hands each id to one worker, and to another if that one falls silent. It holds nothing that cannot
be made again: workers keep offering it the ids of the unfinished records, and a repeat is ignored.
"""

import asyncio
import ssl
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

import anyio
import orjson
from coredis import ConnectionPool
from coredis.connection import TCPLocation, UnixDomainSocketLocation
from coredis.retry import NoRetryPolicy
from streaq import StreaqRetry, Worker

from lzservice.store.address import StoreAddress
from lzservice.store.jobs import TAG

SILENCE = 4.0
"""The seconds after which a worker that has not been heard from loses its jobs."""


class Queue:
    """One connection to the queue. After a failure of the store, make a new one.

    Parameters
    ----------
    handle : callable
        Takes a job's id, and returns a task whose result says whether the job should come round again.
        The task outlives this connection.
    concurrency : int
        How many jobs to hold at once.
    """

    def __init__(
        self,
        address: StoreAddress,
        timeout: float,
        handle: Callable[[str], asyncio.Task[bool]],
        concurrency: int,
    ) -> None:
        self._worker = _Worker(
            **_connection(address, timeout),
            queue_name=TAG,
            concurrency=concurrency,
            idle_timeout=SILENCE,
            serializer=lambda value: orjson.dumps(value, default=repr),
            deserializer=orjson.loads,
        )
        self._worker.ending = asyncio.get_running_loop().create_future()
        self._worker.prefetch = concurrency  # streaq would hold more, while other workers stand idle

        async def design(id: str) -> None:
            # streaq waits for this call before it reports a lost connection, so the call must end then.
            attempt = handle(id)
            await asyncio.wait([attempt, self._worker.ending], return_when=asyncio.FIRST_COMPLETED)
            if not attempt.done() or attempt.result():
                raise StreaqRetry(delay=1)

        self._design = self._worker.task(name="design", max_tries=None, silent=True, ttl=0)(design)

    async def serve(self, feed: Callable[["Queue"], Awaitable[None]]) -> None:
        """Take jobs for as long as `feed` runs, or until the connection fails."""
        async with anyio.create_task_group() as group:
            await group.start(self._worker.run_async)
            await feed(self)
            group.cancel_scope.cancel()

    async def offer(self, ids: Sequence[str]) -> None:
        """Put jobs in the queue, unless they are in it."""
        tickets = [self._design.enqueue(id) for id in ids]
        for ticket, id in zip(tickets, ids, strict=True):
            ticket.id = id
        await self._worker.enqueue_many(tickets)


class _Worker(Worker[None]):
    ending: asyncio.Future[bool]

    async def signal_handler(self, scope: anyio.CancelScope) -> None:
        """Leave signals to the process, and tell it instead when streaq winds down, for whatever cause."""
        try:
            await anyio.sleep_forever()
        finally:
            self.ending.set_result(True)


def _connection(address: StoreAddress, timeout: float) -> dict[str, Any]:
    """streaq's arguments for an address."""
    tls = {"ssl_context": ssl.create_default_context()} if address.tls else {}
    link: dict[str, Any] = {"username": address.username, "password": address.password, **tls}
    link |= {"connect_timeout": timeout, "stream_timeout": SILENCE + timeout}  # a read blocks for SILENCE
    options = {**link, "retry_policy": NoRetryPolicy()}
    if address.topology == "cluster":
        return {
            "cluster_nodes": list(address.nodes),
            "redis_kwargs": options | {"skip_full_coverage_check": True},
        }
    if address.topology == "sentinel":
        asking = {"connect_timeout": timeout / 3, "stream_timeout": timeout / 3, **tls}
        return {
            "sentinel_nodes": list(address.nodes),
            "sentinel_master": address.service,
            "sentinel_kwargs": asking | {"password": address.sentinel_password},
            "redis_kwargs": options | {"db": address.db},
        }
    location = UnixDomainSocketLocation(address.socket) if address.socket else TCPLocation(*address.nodes[0])
    pool: Any = ConnectionPool(location=location, db=address.db, decode_responses=True, **link)
    return {"redis_pool": pool, "redis_kwargs": {"retry_policy": NoRetryPolicy()}}
