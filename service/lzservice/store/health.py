"""Whether the store can serve, and whether it can be trusted with data."""

from typing import Any

from redis.exceptions import ResponseError

from lzservice.store.connection import Script, Store

# It writes nothing, but is declared as a write, so a full or read-only store refuses it.
_PROBE = Script("#!lua\nreturn 1", writes=False)


async def probe(store: Store) -> None:
    """Raise `Unavailable` unless the store would take a write now."""
    await store.run(_PROBE, ["lz:{probe}"])


async def hazards(store: Store) -> list[str]:
    """Return a warning for each setting of the store that can lose acknowledged data."""
    return await store.guarded(_find_hazards, store)


async def _find_hazards(store: Store) -> list[str]:
    found: list[str] = []
    targets: list[dict[str, Any]] = [{}]
    if store.address.topology == "cluster":
        await store.client.initialize()
        targets = [{"target_nodes": node} for node in store.client.get_primaries()]
    for target in targets:
        info = await store.client.info(**target)
        try:
            fsync = (await store.client.config_get("appendfsync", **target)).get("appendfsync")
        except ResponseError:  # managed services often forbid CONFIG
            fsync = None
        found += _hazards_of(info, fsync)
    return list(dict.fromkeys(found))


def _hazards_of(info: dict[str, Any], fsync: str | None) -> list[str]:
    found = []
    if int(str(info.get("redis_version", "7")).split(".")[0]) < 7:
        found.append(f"The store is Redis {info['redis_version']}; linezono needs Redis 7 or Valkey")
    if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
        found.append(f"The store evicts keys when it is full ({policy}); set maxmemory-policy noeviction")
    if not info.get("aof_enabled"):
        found.append("The store does not persist each write, so a restart loses samples; set appendonly yes")
    elif fsync not in ("always", None):
        found.append(f"The store has appendfsync {fsync}, so a power cut loses samples; set it to always")
    return found
