"""A failing store gives a prompt 503, loses nothing, and the service recovers unaided."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from support.servers import RedisServer, Service, free_port, wait_until
from support.streams import TANKS, history, insist, ok, post_batch, refused, register, simulate, undisturbed

SAMPLES, _ = simulate(12)
TIMEOUT = 1


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("store")) as running:
        yield running


@pytest.fixture(scope="module")
def http(store, tmp_path_factory):
    with Service(
        tmp_path_factory.mktemp("api"), store.url, env={"LINEZONO_STORE_TIMEOUT": TIMEOUT}
    ) as running:
        yield running.http
        assert not [record for record in running.records() if record["level"] == "error"]


@contextmanager
def down(store):
    store.kill()
    yield "cannot be reached"
    store.start()


@contextmanager
def frozen(store):
    store.process.send_signal(signal.SIGSTOP)
    yield "did not answer in time"
    store.process.send_signal(signal.SIGCONT)


@contextmanager
def full(store):
    store.client.config_set("maxmemory", 1)
    yield "out of memory"
    store.client.config_set("maxmemory", 0)


@contextmanager
def read_only(store):
    store.client.execute_command("REPLICAOF", "127.0.0.1", free_port())
    yield "read-only"
    store.client.execute_command("REPLICAOF", "NO", "ONE")


@pytest.mark.parametrize("fault", [down, frozen, full, read_only])
def test_fault(store, http, new_id, fault):
    path = register(http, new_id())
    post_batch(http, path, SAMPLES[:5])
    with fault(store) as cause, ThreadPoolExecutor(20) as pool:
        responses = [*pool.map(lambda _: http.post(f"{path}/measurements", json=SAMPLES[5]), range(20))]
        responses.append(http.put(f"/v1/systems/{new_id()}", json={"model": TANKS}))
        responses.append(http.get("/readyz"))
        alive, poll = http.get("/healthz"), http.get(f"{path}/enclosure")

    for response in responses:
        refused(response, 503, cause)
        assert response.elapsed.total_seconds() < 8 * TIMEOUT  # they did not queue for a timeout each
    assert alive.status_code == 200
    assert poll.status_code == (200 if fault in (full, read_only) else 503)
    for sample in SAMPLES[5:]:
        ok(insist(lambda sample=sample: http.post(f"{path}/measurements", json=sample)))
    assert history(http, path) == undisturbed({"model": TANKS}, SAMPLES)
    ok(http.get("/readyz"))


def test_a_full_store_can_be_freed_by_deleting(store, http, new_id):
    path = register(http, new_id())
    with full(store):
        response = http.delete(path)
    ok(response, 204)


def test_an_outage_between_requests_goes_unnoticed(store, http, new_id):
    path = register(http, new_id())
    with down(store):
        time.sleep(0.1)
    assert len(post_batch(http, path, SAMPLES)) == 12


def test_a_subscription_outlives_an_outage(store, http, new_id):
    path = register(http, new_id())
    with http.stream("GET", f"{path}/events") as response:
        with down(store):
            time.sleep(0.6)
        ok(insist(lambda: http.post(f"{path}/measurements", json=SAMPLES[0])))
        assert "id: 0" in response.iter_lines()


def test_a_record_of_a_later_format_is_left_alone(store, http, new_id):
    id = new_id()
    path = register(http, id)
    (key,) = store.client.keys(f"*:head:{id}")
    store.client.hset(key, mapping={"format": 3, "revision": "later"})
    refused(http.get(f"{path}/enclosure"), 503, "upgrade")
    refused(http.post(f"{path}/measurements", json={}), 503, "upgrade")


@pytest.mark.campaign
def test_start_waits_for_the_store_and_warns_of_its_settings(tmp_path):
    options = ("--appendonly", "no", "--maxmemory-policy", "allkeys-lru", "--requirepass", "pass-4711")
    careless = RedisServer(tmp_path / "store", *options)
    service = Service(tmp_path, careless.url.replace("//", "//:pass-4711@"))
    try:
        service.start(wait=False)
        wait_until(lambda: "cannot be reached" in service.http.get("/readyz").text)
        with careless:
            service.wait_ready()
            wait_until(lambda: "noeviction" in service.log() and "appendonly yes" in service.log())
    finally:
        service.stop()
    assert "pass-4711" not in service.log()
