"""Counts and lists by health, against reading every stream."""

import base64
import io
import json
import random
from collections import Counter
from pathlib import Path

import pytest
from lzservice.application.transfer import export_store, import_store
from lzservice.errors import Unavailable
from lzservice.schemas.streams import Sample, SystemDocument
from lzservice.store import roster
from lzservice.store.roster import HEALTHS
from support.servers import RedisServer
from support.stored import on_replicas
from support.streams import LEVEL

FORMAT_1 = Path(__file__).parent / "format-1"


@pytest.fixture
def store(tmp_path):
    with RedisServer(tmp_path, "--appendonly", "no") as running:
        yield running


async def assert_counted(streams, searches=("",), limit=1000):
    ids = await streams.store.ids(None, 10**6)
    truth = {id: json.loads((await streams.latest(id))[1])["health"] for id in ids}
    for health in (None, *HEALTHS):
        for search in searches:
            found, after = [], None
            while True:
                page = await streams.fleet.page(health, search, after, limit)
                assert +Counter(page.counts) == Counter(truth.values())
                found += page.streams
                if (after := page.next) is None:
                    break
            assert found == [id for id in ids if health in (None, truth[id]) and search in id.lower()]
    return truth


@pytest.mark.parametrize("few", [0, roster._FEW], ids=["sought", "fetched whole"])
def test_random_changes_and_a_move(store, monkeypatch, few):
    monkeypatch.setattr(roster, "_FEW", few)
    rng = random.Random(few)
    limits = {"low": {"direction": [1], "upper": 5}}
    documents = [
        SystemDocument.parse({"model": LEVEL, "limits": limits, "stale_after": seconds})
        for seconds in (1e-4, 1e6, None)
    ]

    async def scenario(*replicas):
        # Most ids share one hash tag, so that an even share from each tag falls short.
        tag = replicas[0].systems.store._index
        crowded = [id for i in range(4000) if tag(id := f"{'aB_'[i % 3]}{i}") == tag("a")]
        for id in [*crowded, *(f"B.{i}" for i in range(30))]:
            await rng.choice(replicas).systems.register(id, rng.choice(documents))
            for y in rng.choice([[], [0], [0], [9], [9, 9], [0, 9], [9, 0]]):
                await rng.choice(replicas).systems.post(id, [Sample(y=y)])
            systems, choice = rng.choice(replicas).systems, rng.random()
            if choice < 0.1:
                await systems.delete(id)
            elif choice < 0.2:
                await systems.reset(id, None)
            elif choice < 0.5 and (k := (await systems.current(id)).position.k):
                await systems.acknowledge(id, k)
        first = replicas[0]
        assert (await first.systems.store.roster.survey(0, None, "", None, 1)).unfiled == []
        truth = await assert_counted(first.systems, ("", "b1"), limit=20)
        assert set(truth.values()) == set(HEALTHS)

        before = await first.systems.fleet.page(None, "", None, 1000)
        await export_store(first, file := io.BytesIO())
        store.client.flushall()
        await import_store(first, file)
        assert (await first.systems.store.roster.survey(0, None, "", None, 1)).unfiled == []
        after = await first.systems.fleet.page(None, "", None, 1000)
        assert after.counts == before.counts
        assert [each[1:] for each in after.streams.values()] == [each[1:] for each in before.streams.values()]

        monkeypatch.setattr("lzservice.streams.fleet.MAX_NAMED_IN_METRICS", 3)
        census = await first.systems.fleet.census()
        assert census.named == {h: [id for id in truth if truth[id] == h][:3] for h in HEALTHS[:3]}

    on_replicas(store, 2, scenario)


def load_format_1(store):
    for line in (FORMAT_1 / "commands.jsonl").read_text().splitlines():
        parts = [part if isinstance(part, str) else base64.b64decode(part[0]) for part in json.loads(line)]
        store.client.execute_command(*parts)


@pytest.mark.parametrize("how", ["keys", "export", "full"])
def test_format_1_is_counted_as_its_monitor_would(store, how):
    async def scenario(services):
        if how == "export":
            await import_store(services, io.BytesIO((FORMAT_1 / "export.jsonl").read_bytes()))
        else:
            load_format_1(store)
        if how == "full":
            store.client.config_set("maxmemory", 1)
        assert await assert_counted(services.systems) == {"grid": "ok", "tanks": "alarm", "unused": "ok"}
        assert await assert_counted(services.banks) == {"tanks": "alarm"}
        for streams in (services.systems, services.banks):
            served, computed = await streams.latest("tanks"), await streams.latest_with_set("tanks")
            assert json.loads(served[1])["alarm"] == json.loads(computed[1])["alarm"]
        assert {store.client.hget(key, "format") for key in store.client.keys("*s:head:*")} == {b"1"}
        store.client.config_set("maxmemory", 0)
        await services.systems.acknowledge("tanks", 9)
        assert (await assert_counted(services.systems))["tanks"] == "ok"

    on_replicas(store, 1, scenario)


def test_what_an_old_process_does_during_an_upgrade_is_counted(store):
    async def scenario(early, last):
        await assert_counted(early.systems)
        (head,) = store.client.keys("*:systems:head:unused")
        store.client.delete(head)
        store.client.zrem(head.partition(b":head:")[0], "unused")
        assert [*await assert_counted(early.systems)] == ["grid", "tanks"]

        (head,) = store.client.keys("*:systems:head:grid")
        enclosure = json.loads(store.client.hget(head, "enclosure")) | {"limits": {"low": "violated"}}
        store.client.hset(head, mapping={"enclosure": json.dumps(enclosure), "revision": "new"})
        assert (await assert_counted(last.systems))["grid"] == "limit"
        await assert_counted(early.systems)

    load_format_1(store)
    on_replicas(store, 2, scenario)


def test_a_read_only_store_in_format_1_is_listed_without_counts(store):
    async def scenario(services):
        page = await services.systems.fleet.page(None, "", None, 10)
        assert (len(page.streams), page.counts) == (3, None)
        with pytest.raises(Unavailable):
            await services.systems.fleet.page("alarm", "", None, 10)

    load_format_1(store)
    store.client.config_set("min-replicas-to-write", 1)
    on_replicas(store, 1, scenario)
