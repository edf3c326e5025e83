"""``linezono export`` and ``linezono import``."""

import asyncio
import io

import pytest
from lzservice.application.services import open_services
from lzservice.application.transfer import import_store
from lzservice.config.settings import Settings
from support.servers import RedisServer, Service, run_linezono, wait_until
from support.stored import JOB, assert_intact, populate
from support.streams import LEVEL, ok, register

from lzcore import InvalidInput


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """An export from a running embedded service, and what it should hold."""
    folder = tmp_path_factory.mktemp("source")
    with Service(folder, embedded=True) as service:
        expected = populate(service.http)
        result = run_linezono("export", folder / "all.jsonl", "--data-dir", service.data_dir)
    assert "3 systems, 1 bank, 1 job" in result.stdout, result.stderr
    return folder / "all.jsonl", expected


@pytest.mark.campaign
def test_everything_moves_to_redis_and_back(exported, tmp_path):
    file, expected = exported
    with RedisServer(tmp_path / "redis") as store:
        assert run_linezono("import", file, "--redis-url", store.url).returncode == 0
        with Service(tmp_path / "no-worker", store.url) as service:
            queued = ok(service.http.post("/v1/afd/jobs", json=JOB), 202)["id"]
        assert run_linezono("export", tmp_path / "again.jsonl", "--redis-url", store.url).returncode == 0

    service = Service(tmp_path / "last", embedded=True)
    result = run_linezono("import", tmp_path / "again.jsonl", "--data-dir", service.data_dir)
    assert "3 systems, 1 bank, 2 jobs" in result.stdout, result.stderr
    with service:
        assert_intact(service.http, expected)
        wait_until(lambda: ok(service.http.get(f"/v1/afd/jobs/{queued}"))["state"] == "done", timeout=120)


def test_an_id_that_exists_is_left_as_it_is(exported, tmp_path):
    with RedisServer(tmp_path) as store, Service(tmp_path, store.url) as service:
        path = register(service.http, "tanks", LEVEL)
        result = run_linezono("import", exported[0], "--redis-url", store.url)
        assert result.returncode == 1 and "systems/tanks" in result.stderr and "2 systems" in result.stdout
        assert ok(service.http.get(path))["model"] == LEVEL


DAMAGE = {
    "not an export": lambda data: b"k,y\n0,1\n",
    "upgrade linezono": lambda data: data.replace(b'"version":2', b'"version":3', 1),
    "cut short": lambda data: b"".join(data.splitlines(keepends=True)[:-1]),
    "damaged at line": lambda data: data[:-300],
    "digest": lambda data: data.replace(b"consistent", b"Consistent", 1),
}


def test_a_damaged_file_imports_nothing(exported, tmp_path):
    async def load(url, data):
        async with open_services(Settings(redis_url=url)) as services:
            await import_store(services, io.BytesIO(data))

    with RedisServer(tmp_path) as store:
        for words, damage in DAMAGE.items():
            with pytest.raises(InvalidInput, match=words):
                asyncio.run(load(store.url, damage(exported[0].read_bytes())))
        assert store.client.dbsize() == 0


def test_a_failed_export_keeps_the_last_good_one(tmp_path):
    file = tmp_path / "backup.jsonl"
    file.write_text("good")
    no_data = run_linezono("export", file, "--data-dir", tmp_path / "typo")
    assert no_data.returncode == 2 and "holds no data" in no_data.stderr
    no_store = run_linezono("export", file, "--redis-url", f"unix://{tmp_path}/absent.sock")
    assert no_store.returncode == 2 and "cannot be reached" in no_store.stderr
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("backup.jsonl", "good")]
