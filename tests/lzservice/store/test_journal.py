"""A post writes little more than its sample, and any process can go on from what it wrote."""

import io
import json
import random

import pytest
from lzservice.application.services import open_services
from lzservice.application.transfer import export_store, import_store
from lzservice.config.settings import Settings
from lzservice.schemas.base import encode
from lzservice.schemas.models import ModelDocument
from lzservice.schemas.streams import LateReadings, Sample, SystemDocument
from lzservice.streams.system import SystemTracker
from support.cases import load_case
from support.servers import RedisServer, Service
from support.stored import on_replicas
from support.streams import LEVEL, TANKS, ok, post, post_batch, register, simulate


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("store"), "--auto-aof-rewrite-percentage", 0) as running:
        yield running


@pytest.fixture
def store(server):
    server.client.flushall()
    return server


def test_a_post_writes_about_its_own_size(store):
    case = load_case("estimate-battery")

    async def scenario(services):
        await services.systems.register("pack", SystemDocument.parse(case["system"]))
        await services.systems.post("pack", [*map(Sample.parse, case["samples"][:-100])])
        before = store.client.info("persistence")["aof_current_size"]
        for sample in case["samples"][-100:]:
            await services.systems.post("pack", [Sample.parse(sample)])
        return (store.client.info("persistence")["aof_current_size"] - before) / 100

    assert 100 < on_replicas(store, 1, scenario) < 10_000


@pytest.mark.parametrize("history", [1, 1000])
def test_replicas_warm_and_cold_agree_with_one_tracker(store, history):
    rng = random.Random(history)
    samples, _ = simulate(150)
    tracker = SystemTracker.from_dict({"model": TANKS, "on_gap": "bridge"})

    async def scenario(*replicas):
        nonlocal tracker
        await replicas[0].systems.register("s", tracker.document)
        position, owed, longest = tracker.start(), [], 0
        while position.next_k < 100:
            systems, k, kind = rng.choice(replicas).systems, position.next_k, rng.random()
            if kind < 0.1 and k:
                position = tracker.acknowledge(position, k - 1)
                answer = await systems.acknowledge("s", k - 1)
            elif kind < 0.3 and owed:
                late = LateReadings.parse({"k": (k := owed.pop()), "y": samples[k]["y"]})
                position = tracker.monitor.supply(position, late.k, late.y)
                answer = await systems.supply("s", late)
            elif kind < 0.33:
                model = ModelDocument.parse(TANKS | {"W": {"radius": 0.02 + kind}})
                old, tracker, owed = tracker, SystemTracker(tracker.retuned(model)), []
                position = tracker.adopt(position, old)
                answer = encode(json.loads(await systems.retune("s", model))["enclosure"])
            else:
                batch = [
                    Sample.parse(sample | rng.choice([{}] * 9 + [{"y": None}] * 3 + [{"y": 40}]))
                    for sample in samples[k + (kind > 0.9) :][: rng.choice([1, 1, 3])]
                ]
                owed = [*owed, *(sample.k for sample in batch if sample.y is None)][-3:]
                for sample in batch:
                    position = tracker.apply(position, sample)
                answer = (await systems.post("s", batch))[-1]
            assert answer == encode(tracker.enclosure(position))
            longest = max(longest, *map(store.client.llen, store.client.keys("*:journal:*")), 0)
            if kind > 0.33 and k % 4:
                continue
            async with open_services(Settings(redis_url=store.url)) as cold:
                assert (await cold.systems.current("s")).position.to_bytes() == position.to_bytes()
        assert position.alarms and 3 < longest < 40

    on_replicas(store, 3, scenario, history=history)


def test_a_journal_that_a_failover_rewrote_is_read_again(store):
    async def scenario(first, second):
        await first.systems.register("s", SystemDocument.parse({"model": LEVEL}))
        await first.systems.post("s", [Sample(y=0.0)])
        replicated = {key: store.client.dump(key) for key in store.client.scan_iter()}
        await first.systems.post("s", [Sample(y=0.9)])
        for key, value in replicated.items():
            store.client.restore(key, 0, value, replace=True)
        await second.systems.post("s", [Sample(y=-0.9)])
        await second.systems.post("s", [Sample()])
        return json.loads((await first.systems.post("s", [Sample()]))[0])

    answer = on_replicas(store, 2, scenario)
    assert answer["lower"] + answer["upper"] == pytest.approx([-1.3, 0.3])


def test_an_export_has_the_journal_and_the_late_readings(store):
    async def scenario(source, target):
        systems, file = source.systems, io.BytesIO()
        await systems.register("s", SystemDocument.parse({"model": LEVEL}))
        for y in (0.0, 9.0, None, None):
            await systems.post("s", [Sample(y=y)])
        await systems.acknowledge("s", 1)
        await systems.supply("s", LateReadings(k=2, y=9.5))
        before = await systems.history.page("s", 0, None, 9, True), await systems.current("s")
        await export_store(source, file)
        await systems.delete("s")
        assert store.client.dbsize() == 0

        await import_store(target, file)
        assert await target.systems.history.page("s", 0, None, 9, True) == before[0]
        assert (await target.systems.current("s")).position.to_bytes() == before[1].position.to_bytes()
        return json.loads(await systems.supply("s", LateReadings(k=3, y=8.0)))

    answer = on_replicas(store, 2, scenario)
    assert answer["health"] == "ok" and answer["lower"] + answer["upper"] == pytest.approx([8.4, 9])


@pytest.mark.campaign
def test_every_kind_of_change_outlives_a_kill(tmp_path):
    with RedisServer(tmp_path) as store, Service(tmp_path, store.url) as service:
        http, path = service.http, register(service.http, "s", LEVEL)
        ok(http.put(f"{path}/model", json=LEVEL | {"W": {"radius": 0.2}}))
        post_batch(http, path, [{"y": 0}, {"y": 9}])
        unread = post(http, path, {"k": 2})
        ok(http.post(f"{path}/acknowledge", json={"k": 1}))
        last = ok(http.post(f"{path}/readings", json={"k": 2, "y": 9.5}))
        service.kill()
        store.kill()
        store.start()
        service.start()
        assert ok(http.get(f"{path}/enclosure")) == last and post(http, path, {"k": 2}) == unread
        answer = post(http, path, {})
        assert (answer["k"], answer["alarms"], answer["health"]) == (3, 1, "ok")
        assert answer["lower"] + answer["upper"] == pytest.approx([8.3, 10.4])
