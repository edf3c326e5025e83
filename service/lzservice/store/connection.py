"""The connection to the store, whatever its topology.

No command is ever sent twice: a write whose reply was lost may have happened, and only its sender
knows whether repeating it is safe. Every failure becomes `Unavailable` within the timeout.
"""

import asyncio
import hashlib
import logging
import re
import time
from collections.abc import Awaitable, Callable, Iterable, Sequence, Set
from contextlib import suppress
from typing import Any, ClassVar, Self, TypeVar

import hiredis
from redis import exceptions
from redis.asyncio import Redis
from redis.asyncio.cluster import ClusterNode, RedisCluster
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import Sentinel
from redis.backoff import NoBackoff

from lzservice.errors import Unavailable
from lzservice.store import failures
from lzservice.store.address import StoreAddress
from lzservice.telemetry.metrics import STORE_ERRORS

log = logging.getLogger(__name__)

_CONNECTIONS = 64
_FAILURES = (exceptions.RedisError, exceptions.RedisClusterException, OSError)
_LARGE_WRITE = 2**17  # bytes

T = TypeVar("T")
Command = Sequence[Any]


class Script:
    """A Lua script, which the store runs atomically.

    Parameters
    ----------
    source : str
        It should start with ``#!lua``, so that a full or read-only store refuses it whole.
    writes : bool
        Whether a call must reach the replicas before it counts.
    """

    #: The commands that any script calls.
    all_commands: ClassVar[set[str]] = set()

    def __init__(self, source: str, *, writes: bool = True) -> None:
        self.source = source.lstrip()
        self.sha = hashlib.sha1(self.source.encode(), usedforsecurity=False).hexdigest()
        self.writes = writes
        self.commands = frozenset(re.findall(r"redis\.call\('(\w+)'", source))
        self.all_commands.update(self.commands)


_NOTHING = Script("#!lua\nreturn 0")

# Returns those commands in ARGV that the user may not call. The check wants as many arguments as the
# command takes: some servers refuse a wrong number, and others must never be given too few.
_DENIED = Script(
    """#!lua flags=no-writes
local key, denied = KEYS[1], {}
for _, name in ipairs(ARGV) do
  for count = 6, 0, -1 do
    local fits, allowed = pcall(redis.acl_check_cmd, name, unpack({key, key, key, key, key, key}, 1, count))
    if fits then
      if not allowed then denied[#denied + 1] = name end
      break
    end
  end
end
return denied
""",
    writes=False,
)


class Store:
    """A lazy, self-healing connection pool. Use it with ``async with``.

    Parameters
    ----------
    url : str
        See `StoreAddress`.
    timeout : float
        Seconds after which any exchange is given up.
    wait_replicas : int
        How many replicas must hold a write before it is acknowledged.
    """

    def __init__(self, url: str, *, timeout: float = 3.0, wait_replicas: int = 0) -> None:
        self.address = StoreAddress.parse(url)
        self.timeout = timeout
        self.wait_replicas = wait_replicas
        self._sentinels: list[Redis] = []
        self._slots = asyncio.Semaphore(_CONNECTIONS)
        self._idle: list[Any] = []
        self._quiet_until = 0.0
        self._permitted: set[str] = set()
        self.client: Any = self._make_client()

    def _make_client(self) -> Redis | RedisCluster:
        address = self.address
        # The client must notice a silent node before `guarded` gives up, to look for its successor.
        link = {"socket_connect_timeout": self.timeout / 3, "ssl": address.tls, **address.tls_files}
        link |= {"protocol": 2, "driver_info": None}  # naming the client would take a further right
        options: dict[str, Any] = {
            **link,
            "username": address.username,
            "password": address.password,
            "socket_timeout": self.timeout * 2 / 3 if address.topology == "cluster" else None,
            "retry": Retry(NoBackoff(), 0),
            "max_connections": 4 * _CONNECTIONS,
        }
        if address.topology == "cluster":
            nodes = [ClusterNode(host, port) for host, port in address.nodes]
            return RedisCluster(startup_nodes=nodes, require_full_coverage=False, **options)
        if address.topology == "sentinel":
            asking = {**link, "socket_timeout": self.timeout / 3, "password": address.sentinel_password}
            sentinel: Any = Sentinel(address.nodes, sentinel_kwargs=asking)
            self._sentinels = list(sentinel.sentinels)
            primary: Redis = sentinel.master_for(address.service, db=address.db, **options)
            return primary
        if address.socket:
            return Redis(unix_socket_path=address.socket, db=address.db, **options)
        host, port = address.nodes[0]
        return Redis(host=host, port=port, db=address.db, **options)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        for client in (self.client, *self._sentinels):
            with suppress(*_FAILURES):
                await client.aclose()

    async def guarded(self, exchange: Callable[..., Awaitable[T]], *args: object) -> T:
        """Bound the time of an exchange with the store, and turn its failures into `Unavailable`."""
        try:
            async with asyncio.timeout(self.timeout), self._slots:
                return await exchange(*args)
        except _FAILURES as error:
            if not isinstance(error, exceptions.ResponseError):
                await self._drop_idle()  # they may lead to a primary that has been replaced
            self._permitted.clear()
            raise self._unavailable(failures.explain(error, self.address), repr(error)) from error

    async def _drop_idle(self) -> None:
        idle, self._idle = self._idle, []
        for connection in idle:
            await connection.disconnect(nowait=True)
            await self.client.connection_pool.release(connection)

    def _unavailable(self, failure: failures.Failure, error: str = "") -> Unavailable:
        STORE_ERRORS.inc()
        if time.monotonic() >= self._quiet_until:
            self._quiet_until = time.monotonic() + 5
            log.warning("The store %s", failure.cause, extra={"fields": {"error": error[:300]}})
        return Unavailable(str(failure))

    async def call(self, *command: Any) -> Any:
        """Run one command whose reply is bytes, a number or a list of those."""
        return await self.guarded(self._exchange, command)

    async def call_many(self, commands: Sequence[Command]) -> list[Any]:
        """Run commands in one round trip to each node, but not atomically."""
        return await self.guarded(self._pipeline, commands) if commands else []

    async def run(self, script: Script, keys: Sequence[str], args: Sequence[Any] = ()) -> Any:
        """Run a script on keys that share a hash tag."""
        if not script.commands <= self._permitted:  # spares each post a call
            await self.require(script.commands, keys[0])
        operands = (len(keys), *keys, *args)
        if script.writes and self.wait_replicas:
            return await self.guarded(self._replicated, ("EVAL", script.source, *operands), keys[0])
        return await self.guarded(self._evaluate, script, operands)

    async def require(self, commands: Set[str], key: str) -> None:
        """Raise `Unavailable` unless scripts may call these commands on `key`.

        The store checks a command only when a script reaches it, and does not undo what came before.
        """
        if not commands <= self._permitted and (denied := await self.denied(commands, key)):
            raise self._unavailable(failures.denial(denied))
        self._permitted |= commands

    async def denied(self, commands: Iterable[str], key: str) -> list[str]:
        """Return those of the commands that scripts may not call on `key`."""
        return [name.decode() for name in await self.run(_DENIED, [key], sorted(commands))]

    async def await_replicas(self, key: str) -> None:
        """Wait until the replicas hold all that has been written so far to the node of a tagged `key`."""
        if self.wait_replicas:
            await self.run(_NOTHING, [key])

    async def _evaluate(self, script: Script, operands: tuple[Any, ...]) -> Any:
        try:
            return await self._exchange(("EVALSHA", script.sha, *operands))
        except exceptions.NoScriptError:
            return await self._exchange(("EVAL", script.source, *operands))

    async def _exchange(self, command: tuple[Any, ...]) -> Any:
        if self.address.topology == "cluster":
            return await self.client.execute_command(*command)
        # With no node to choose and nothing to retry, the client's own layers would only cost time.
        # So would giving each connection back to the pool.
        packed = hiredis.pack_command(command)
        if len(packed) > _LARGE_WRITE and (failure := failures.lack_of_room(len(packed), self.address)):
            raise self._unavailable(failure)
        pool = self.client.connection_pool
        connection = self._idle.pop() if self._idle else await pool.get_connection()
        try:
            if not await _is_ready(connection):
                await pool.ensure_connection(connection)
            await connection.send_packed_command(packed, check_health=False)
            return await connection.read_response()  # it disconnects if it is cancelled
        finally:
            self._idle.append(connection)

    async def _replicated(self, command: Command, key: str) -> Any:
        # WAIT covers only what its own connection wrote, and a script may find its work already done.
        touch = ("SET", key[: key.index("}") + 1] + ":replicated", "", "PX", 1000)
        wait = ("WAIT", self.wait_replicas, int(self.timeout * 500))
        reply, _, replicas = await self._pipeline([command, touch, wait], node_of=key)
        if replicas < self.wait_replicas:
            cause = f"has the write on {replicas} of the {self.wait_replicas} replicas required"
            raise self._unavailable(failures.Failure(cause))
        return reply

    async def _pipeline(self, commands: Sequence[Command], node_of: str | None = None) -> list[Any]:
        options = {}
        if node_of is not None and self.address.topology == "cluster":
            await self.client.initialize()
            options["target_nodes"] = self.client.get_node_from_key(node_of)
        pipeline = self.client.pipeline(transaction=False)
        for command in commands:
            pipeline.execute_command(*command, **options)
        replies: list[Any] = await pipeline.execute(raise_on_error=False)
        for reply in replies:
            if isinstance(reply, Exception):
                raise reply
        return replies


async def _is_ready(connection: Any) -> bool:
    """Tell whether an idle connection is open, with nothing left to read."""
    try:
        return bool(connection.is_connected) and not await connection.can_read()
    except exceptions.ConnectionError:
        return False
