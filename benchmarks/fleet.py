"""Finding what needs attention among many systems, and what keeping track of that costs a post."""

import asyncio
from collections.abc import Sequence

import httpx
import redis
from lzservice.store.connection import Store
from lzservice.store.roster import rank
from lzservice.store.streams import Head, StreamStore, as_due
from support.cases import load_case
from support.streams import LEVEL

from benchmarks.load import Tally, drive, request
from benchmarks.report import Row
from benchmarks.service import closed_loop, scripts_for, servers
from lzcore import Model

_SECTION = "Health of a fleet"
_POSTS = "Single posts beside that fleet"
_SMALL = 1000
_READINGS = {"alarm": [0, 9], "limit": [9], "stale": [0], "ok": [0]}
_QUERIES = {
    "counts alone": "/v1/systems?health=alarm&limit=1",
    **{f"10 with the health {health}": f"/v1/systems?health={health}&limit=10" for health in _READINGS},
    "100 with the health ok": "/v1/systems?health=ok",
    "search that finds one id": "/v1/systems?search=unit-000777",
    "/metrics": "/metrics",
}


def _health_of(i: int) -> str:
    """One system in a hundred has each health that needs attention."""
    return {0: "alarm", 1: "limit", 2: "stale"}.get(i % 100, "ok")


def _register_patterns(ours: int) -> None:
    limits = {"low": {"direction": [1], "upper": 5}}
    for health, readings in _READINGS.items():
        document = {"model": LEVEL, "limits": limits, "stale_after": 0.001 if health == "stale" else 86_400}
        path, samples = f"/v1/systems/{health}", [{"y": y} for y in readings]
        batch = request("POST", f"{path}/measurements/batch", {"samples": samples})
        drive(ours, [[request("PUT", path, document), batch]], Tally())


async def _copy_patterns(store_url: str, numbers: Sequence[int]) -> None:
    """Store further systems as an import would, which is quicker than posting to each."""
    async with Store(store_url, timeout=60) as store:
        systems, heads = StreamStore(store, "systems", 1), {}
        for health in _READINGS:
            fields = await systems.read(health, *Head._fields)
            heads[health] = Head(*(field or b"" for field in fields or ()))

        async def copy(share: Sequence[int]) -> None:
            for i in share:
                head = heads[health := _health_of(i)]
                await systems.create(f"unit-{i:06}", head, rank(health, as_due(head.due)))

        await asyncio.gather(*(copy(numbers[i::32]) for i in range(32)))


def _counts(ours: int) -> dict[str, int]:
    url = f"http://127.0.0.1:{ours}{_QUERIES['counts alone']}"
    return dict(httpx.get(url, trust_env=False, timeout=300).json()["counts"])


def _latencies(ours: int, systems: int, rounds: int) -> dict[str, float]:
    few = systems // 100
    if _counts(ours) != {"alarm": few + 1, "limit": few + 1, "stale": few + 1, "ok": systems - 3 * few + 1}:
        raise RuntimeError(f"the counts are wrong: {_counts(ours)}")
    tallies = {name: Tally() for name in _QUERIES}
    for _ in range(rounds):
        for name, path in _QUERIES.items():
            drive(ours, [[request("GET", path)] * 3], tallies[name])
    return {name: tally.milliseconds(50) for name, tally in tallies.items()}


def _first_count(ours: int, store_url: str) -> float:
    """Time the filing of a store that has no roster, as after an upgrade from format 1."""
    before, tally = _counts(ours), Tally()
    with redis.Redis.from_url(store_url) as client:
        client.delete(*client.keys("lz:*:systems:health"))
    drive(ours, [[request("GET", _QUERIES["counts alone"])]], tally)
    if _counts(ours) != before:
        raise RuntimeError("filing has changed the counts")
    return tally.seconds


def _posts(ours: int, bare: int, rounds: int) -> list[Row]:
    """Post to one system with `stale_after`, to one without, and to the bare route, in turns."""
    document = load_case("estimate-paper")["system"]
    samples = closed_loop(Model.from_dict(document["model"]), 100 * (rounds + 1))
    cases = {"without": document, "with": document | {"stale_after": 60}}
    tallies = {id: Tally() for id in ("bare", *cases)}
    for id, body in cases.items():
        drive(ours, scripts_for([id], "PUT", "", [body]), Tally())
    for first in range(0, len(samples), 100):
        for id, tally in tallies.items():
            scripts = scripts_for([id], "POST", "/measurements", samples[first : first + 100])
            drive(bare if id == "bare" else ours, scripts, tally if first else Tally())
    share = {id: tallies[id].rate / tallies["bare"].rate for id in cases}
    return [
        Row(_POSTS, f"{id} `stale_after`", "throughput ÷ bare route", share[id], "×", "≥ 0.7") for id in cases
    ]


def run(quick: bool) -> list[Row]:
    large, rounds = (5000, 3) if quick else (100_000, 10)
    with servers() as (ours, bare, store_url):
        _register_patterns(ours)
        asyncio.run(_copy_patterns(store_url, range(_SMALL)))
        few = _latencies(ours, _SMALL, rounds)
        asyncio.run(_copy_patterns(store_url, range(_SMALL, large)))
        many = _latencies(ours, large, rounds)
        rows = []
        for name in _QUERIES:
            rows += [
                Row(_SECTION, name, f"among {_SMALL:,}", few[name], "ms"),
                Row(_SECTION, name, f"among {large:,}", many[name], "ms"),
                Row(_SECTION, name, "ratio", many[name] / few[name], "×"),
            ]
        filing = _first_count(ours, store_url)
        rows.append(Row(_SECTION, "first count after an upgrade", f"among {large:,}", filing, "s"))
        return rows + _posts(ours, bare, 3 * rounds)
