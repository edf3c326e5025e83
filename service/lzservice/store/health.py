"""Whether the store can serve, and whether it can be trusted with data."""

from contextlib import suppress
from typing import Any

from redis.exceptions import ResponseError

from lzservice.errors import Unavailable
from lzservice.store import failures, scripts
from lzservice.store.connection import Script, Store

# It writes nothing, but is declared as a write, so a full or read-only store refuses it.
_PROBE = Script("#!lua\nreturn 1", writes=False)
_KEY = "lz:{probe}"
_UNKNOWN = (
    "The store denies INFO, so its settings cannot be checked. Grant +info, or make sure of them yourself: "
    "it must never evict keys (maxmemory-policy noeviction), and must persist each write (appendonly yes)"
)


async def probe(store: Store) -> None:
    """Raise `Unavailable` unless the store would take a write now."""
    await store.run(_PROBE, [_KEY])
    await store.require(scripts.COMMIT.commands, _KEY)


async def hazards(store: Store) -> list[str]:
    """Return a warning for each setting of the store that can lose acknowledged data, or stop the service."""
    if store.address.data_dir is not None:
        return []  # the embedded store's settings are ours
    found = await store.guarded(_find_hazards, store)
    with suppress(Unavailable):  # if no script runs at all, each request and each probe says so
        if denied := await store.denied(Script.all_commands, _KEY):
            found.append("The store {}; {}".format(*failures.denial(denied)))
    return found


async def _find_hazards(store: Store) -> list[str]:
    found: list[str] = []
    targets: list[dict[str, Any]] = [{}]
    if store.address.topology == "cluster":
        await store.client.initialize()
        targets = [{"target_nodes": node} for node in store.client.get_primaries()]
    for target in targets:
        found += _hazards_of(await _settings(store, target))
    return list(dict.fromkeys(found))


async def _settings(store: Store, target: dict[str, Any]) -> dict[str, str]:
    """Return what a node tells of itself. Managed services often forbid CONFIG, and some users lack INFO."""
    settings = {}
    with suppress(ResponseError):
        info = await store.client.info(**target)
        settings = {
            "version": str(info.get("redis_version", "7")),
            "maxmemory-policy": info.get("maxmemory_policy", "noeviction"),
            "appendonly": "yes" if info.get("aof_enabled") else "no",
        }
    with suppress(ResponseError):
        settings |= await store.client.config_get("maxmemory-policy", "appendonly", "appendfsync", **target)
    return settings


def _hazards_of(settings: dict[str, str]) -> list[str]:
    if not settings:
        return [_UNKNOWN]
    found = []
    if int((version := settings.get("version", "7")).split(".")[0]) < 7:
        found.append(f"The store is Redis {version}; linezono needs Redis 7 or Valkey")
    if (policy := settings.get("maxmemory-policy", "noeviction")) != "noeviction":
        found.append(f"The store evicts keys when it is full ({policy}); set maxmemory-policy noeviction")
    if settings.get("appendonly") == "no":
        found.append("The store does not persist each write, so a restart loses samples; set appendonly yes")
    elif (fsync := settings.get("appendfsync", "always")) != "always":
        found.append(f"The store has appendfsync {fsync}, so a power cut loses samples; set it to always")
    return found
