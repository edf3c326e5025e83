"""Data in stored format 1, which every later version must open. make_fixture.py wrote them."""

import base64
import json
from pathlib import Path

import pytest
from support.servers import RedisServer, Service, run_linezono
from support.stored import assert_intact

FIXTURE = Path(__file__).parent / "format-1"


def from_keys(store):
    for line in (FIXTURE / "commands.jsonl").read_text().splitlines():
        parts = [part if isinstance(part, str) else base64.b64decode(part[0]) for part in json.loads(line)]
        store.client.execute_command(*parts)


def from_export(store):
    run_linezono("import", FIXTURE / "export.jsonl", "--redis-url", store.url, check=True)


@pytest.mark.parametrize("load", [from_keys, from_export])
def test_format_1_opens_and_goes_on(tmp_path, load):
    with RedisServer(tmp_path) as store:
        load(store)
        with Service(tmp_path, store.url) as service:
            assert_intact(service.http, json.loads((FIXTURE / "expected.json").read_text()))
