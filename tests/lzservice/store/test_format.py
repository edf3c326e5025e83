"""Data in each stored format, which every later version must open. make_fixture.py wrote them."""

import base64
import io
import json
from pathlib import Path

import pytest
from lzservice.application.transfer import export_store, import_store
from lzservice.schemas.streams import Sample
from support.servers import RedisServer, Service, run_linezono
from support.stored import assert_intact, assert_monitored_intact, on_replicas
from support.streams import encloses

FIXTURES = sorted(Path(__file__).parent.glob("format-*"))


def from_keys(store, fixture):
    for line in (fixture / "commands.jsonl").read_text().splitlines():
        parts = [part if isinstance(part, str) else base64.b64decode(part[0]) for part in json.loads(line)]
        store.client.execute_command(*parts)


def from_export(store, fixture):
    run_linezono("import", fixture / "export.jsonl", "--redis-url", store.url, check=True)


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
@pytest.mark.parametrize("load", [from_keys, from_export])
def test_a_stored_format_opens_and_goes_on(tmp_path, load, fixture):
    expected = json.loads((fixture / "expected.json").read_text())
    with RedisServer(tmp_path) as store:
        load(store, fixture)
        with Service(tmp_path, store.url) as service:
            assert_intact(service.http, expected)
            assert_monitored_intact(service.http, expected.get("monitored", {}))


@pytest.mark.parametrize("exported_again", [False, True])
def test_format_1_becomes_format_2_at_its_next_change(tmp_path, exported_again):
    stream = json.loads((FIXTURES[0] / "expected.json").read_text())["streams"]["/v1/systems/tanks"]

    async def scenario(first, *others):
        if exported_again:
            await export_store(first, file := io.BytesIO())
            store.client.flushall()
            await import_store(first, file)
        (head,) = store.client.keys("*:systems:head:tanks")
        store.client.rpush(head.replace(b":head:", b":journal:"), "left by a deletion in format 1")
        assert store.client.hget(head, "format") == b"1"

        # Each replica starts cold, from what the one before it wrote.
        for replica, sample in zip([first, *others], stream["samples"][10:], strict=True):
            (answer,) = map(json.loads, await replica.systems.post("tanks", [Sample.parse(sample)]))
            assert store.client.hget(head, "format") == b"2"
        assert encloses(answer, stream["truth"]) and answer["alarm"]["k"] == answer["last_alarm_k"]
        assert json.loads(await first.systems.acknowledge("tanks", 9))["health"] == "ok"
        entries, _ = await first.systems.history.page("tanks", 9, 10, 2, True)
        assert [json.loads(entry)["y"] for entry in entries] == [None, stream["samples"][10]["y"]]

    with RedisServer(tmp_path) as store:
        from_keys(store, FIXTURES[0])
        on_replicas(store, 5, scenario)
