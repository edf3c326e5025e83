"""Past a limit comes a quick, clear refusal, from a process whose memory is capped."""

import json
import platform
import re
import resource
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from lzservice.config import caps
from support.servers import RedisServer, Service, wait_until
from support.streams import (
    LEVEL,
    dense_model,
    history,
    laborious_equations,
    laborious_model,
    ok,
    post,
    post_batch,
    refused,
    register,
)

HEADROOM = 2**30  # what the API process may allocate beyond what it holds when ready
PROMPT = 10  # seconds, on a loaded machine; most refusals take milliseconds


def memory(pid, kind):
    with open(f"/proc/{pid}/status") as status:
        return next(int(line.split()[1]) * 1024 for line in status if line.startswith(kind))


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("capped")
    env = {"LINEZONO_HISTORY": 50, "LINEZONO_WORK_SECONDS": 2, "LINEZONO_CACHE_MB": 1}
    with RedisServer(folder / "store") as store, Service(folder, store.url, env=env) as running:
        (pid,) = running.children("api")
        if sys.platform == "linux":
            resource.prlimit(pid, resource.RLIMIT_DATA, (memory(pid, "VmData") + HEADROOM,) * 2)
        yield running
        assert running.children("api") == [pid]
        assert not [record for record in running.records() if record["level"] == "error"]


@pytest.fixture
def http(capped):
    return capped.http


def system(**changes):
    return {"model": LEVEL | changes}


def zeros(rows, columns):
    return {"shape": [rows, columns], "entries": []}


SIDE = caps.MAX_DIMENSION + 1
OVERSIZED = {
    "body": ("PUT", "", lambda: b" " * (caps.MAX_BODY_BYTES + 1), 413, "8 MiB"),
    "chunked body": ("PUT", "", lambda: (b" " * 2**20 for _ in range(9)), 413, "8 MiB"),
    "nesting": ("PUT", "", lambda: b"[" * 100_000 + b"]" * 100_000, 422, "JSON"),
    "nested matrix": ("PUT", "", lambda: b'{"model": {"A": %b}}' % (b"[" * 900 + b"]" * 900), 422, "model.A"),
    "containers": ("PUT", "", lambda: b"[%b[]]" % (b"[]," * 2_000_000), 422, "arrays and members"),
    "members": (
        "PUT",
        "",
        lambda: b'{%b"a" :0}' % b"".join(b'"%x" :0,' % i for i in range(600_000)),
        422,
        "members",
    ),
    "unknown fields": ("PUT", "", lambda: {str(i): 0 for i in range(400_000)}, 422, "not a known field"),
    "long field": ("PUT", "", lambda: {"x" * 8_000_000: 0}, 422, "not a known field"),
    "digits": ("PUT", "", lambda: b'{"model": {"A": %b}}' % (b"9" * 1_000_000), 422, "JSON"),
    "states": ("PUT", "", lambda: system(A=[[0] * SIDE] * SIDE), 422, "limit is 256 × 256"),
    "dense states": ("PUT", "", lambda: system(A=[[1] * 257] * 257), 422, "65,536 entries that are not zero"),
    "sparse states": ("PUT", "", lambda: system(A=zeros(SIDE, SIDE)), 422, "model.A.shape is 1001 × 1001"),
    "huge shape": ("PUT", "", lambda: system(W={"G": zeros(1, 10**15)}), 422, "model.W.G.shape"),
    "filled sets": (
        "PUT",
        "",
        lambda: system(**{name: {"G": zeros(1000, 4096)} for name in ("W", "V", "U", "XA")}),
        422,
        "zeros included",
    ),
    "sparse directions": ("POST", "/bounds", lambda: {"directions": zeros(4096, 1000)}, 422, "its zeros"),
    "flat outputs": ("PUT", "", lambda: system(C=[1] * 4000), 422, "model.C has 4,000 entries"),
    "long row": ("PUT", "", lambda: system(A=[0] * 2_000_000), 422, "model.A has 2,000,000 entries"),
    "noise": ("PUT", "", lambda: system(W={"radius": [1] * SIDE}), 422, "model.W.radius"),
    "generators": ("PUT", "", lambda: system(W={"G": [[1] * 4097]}), 422, "model.W.G"),
    "half-spaces": ("PUT", "", lambda: system(W={"H": [[1]] * 641, "h": [1] * 641}), 422, "model.W.h"),
    "name": ("PUT", "", lambda: system(states=["x" * 129]), 422, "128 characters"),
    "budget": ("PUT", "", lambda: {**system(), "budget": {"generators": 10**9}}, 422, "budget.generators"),
    "named limits": (
        "PUT",
        "",
        lambda: {**system(), "limits": dict.fromkeys(map(str, range(257)))},
        422,
        "256",
    ),
    "batch": ("POST", "/measurements/batch", lambda: {"samples": [{}] * 10_001}, 422, "limit is 10,000"),
    "bad samples": (
        "POST",
        "/measurements/batch",
        lambda: {"samples": [{"y": "x"}] * 10_000},
        422,
        "samples[0].y",
    ),
    "gap": ("POST", "/measurements", lambda: {"k": 10**15}, 422, "limit is 10,000"),
    "gaps": (
        "POST",
        "/measurements/batch",
        lambda: {"samples": [{"k": 9999 * i} for i in range(999)]},
        422,
        "skip",
    ),
    "time": ("POST", "/measurements", lambda: {"time": "x" * 129}, 422, "128 characters"),
    "forecast": ("POST", "/forecast", lambda: {"steps": 10**9}, 422, "steps"),
    "plan": ("POST", "/forecast", lambda: {"inputs": [[]] * 1001}, 422, "1000"),
    "directions": ("POST", "/bounds", lambda: {"directions": [[1]] * 513}, 422, "512"),
    "history page": ("GET", "/history?limit=10001", lambda: b"", 422, "limit"),
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_past_a_limit(http, new_id, name):
    method, suffix, make_body, status, words = OVERSIZED[name]
    path = f"/v1/systems/{new_id()}" if method == "PUT" else register(http, new_id(), LEVEL, on_gap="bridge")
    body = make_body()
    response = http.request(
        method, path + suffix, content=json.dumps(body) if isinstance(body, dict) else body
    )
    refused(response, status, words)
    assert response.elapsed.total_seconds() < PROMPT and len(response.content) < 1000
    assert http.get(f"{path}/enclosure").json().get("k") is None


def test_too_many_models(http, new_id):
    models = {f"m{i}": LEVEL for i in range(caps.MAX_MODELS + 1)}
    refused(http.put(f"/v1/banks/{new_id()}", json={"models": models}), 422, "models has 33 entries")
    models = {f"m{i}": LEVEL | {"A": zeros(1000, 1000)} for i in range(3)}
    refused(http.put(f"/v1/banks/{new_id()}", json={"models": models}), 422, "too large together")


@pytest.mark.campaign
def test_too_much_work_is_refused_early_with_a_size_that_fits(http, new_id):
    path = register(http, new_id(), dense_model(40))
    response = http.post(f"{path}/measurements/batch", json={"samples": [{"u": 0, "y": [0] * 20}] * 10_000})
    refused(response, 422, "limit is 2 s", "at most")
    assert history(http, path) == []


def test_history_keeps_the_stated_number_of_samples(http, new_id):
    path = register(http, new_id(), LEVEL)
    answers = post_batch(http, path, [{"y": 0}] * 120) + [post(http, path, {"y": 0}) for _ in range(5)]
    assert history(http, path) == answers[-50:]
    assert post(http, path, {"k": 75, "y": 0}) == answers[75]
    response = http.post(f"{path}/measurements", json={"k": 74, "y": 0})
    assert refused(response, 409, "not in the history")["expected_k"] == 125


def test_streams_outlive_their_eviction_from_the_cache(http, new_id):
    paths = [register(http, new_id(), LEVEL | {"V": {"radius": 1 + i}}) for i in range(40)]
    for _ in range(2):
        assert [post(http, path, {"y": 0})["upper"][0] for path in paths] == pytest.approx(range(1, 41))


def test_the_number_of_systems_is_limited(tmp_path):
    with Service(tmp_path, env={"LINEZONO_MAX_SYSTEMS": 2}) as running:
        first, second = (register(running.http, id, LEVEL) for id in "ab")
        refused(running.http.put("/v1/systems/c", json=system()), 429, "LINEZONO_MAX_SYSTEMS")
        ok(running.http.put(second, json=system()))
        ok(running.http.delete(first), 204)
        register(running.http, "c", LEVEL)


def hold(stack, service, request):
    connection = stack.enter_context(socket.create_connection(("127.0.0.1", service.port), timeout=60))
    connection.sendall(request)
    return connection


def start_request(stack, service, method, path, body):
    content = json.dumps(body).encode()
    head = f"{method} {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(content)}\r\n\r\n"
    return hold(stack, service, head.encode() + content)


def long_computations(http):
    return float(re.search(r"^linezono_long_computations (.+)$", http.get("/metrics").text, re.MULTILINE)[1])


def statuses(service, prefix):
    return [record["status"] for record in service.records() if record.get("path", "").startswith(prefix)]


def test_a_registration_that_takes_too_long_is_refused(http, new_id):
    path = f"/v1/systems/{new_id()}"
    refused(http.put(path, json={"model": laborious_model(256)}), 422, "more than 2 s")
    refused(http.get(path), 404)


def with_failing_sensors(i):
    return {"model": dense_model(90, seed=i), "faulty_sensors": 1}


@pytest.mark.parametrize(
    "document",
    [
        lambda i: {"model": laborious_model(256, 1 + i)},
        lambda i: {"model": laborious_equations(600, ("next", "der")[i % 2], 1 / (10 + i))},
        with_failing_sensors,
    ],
    ids=["matrices", "equations", "faulty sensors"],
)
def test_heavy_registrations_leave_room_for_small_systems(capped, http, new_id, document):
    prefix = f"/v1/systems/{new_id()}"
    with ExitStack() as stack:
        for i in range(18):
            start_request(stack, capped, "PUT", f"{prefix}-{i}", document(i))
        wait_until(lambda: long_computations(http))
        assert post(http, register(http, new_id(), LEVEL | {"A": 0.123}), {"y": 0})["bounded"]
        ok(http.get("/readyz"))
        assert long_computations(http) <= caps.MAX_LARGE_AT_ONCE
    wait_until(lambda: len(statuses(capped, prefix)) == 18)
    assert not long_computations(http)
    assert sum(status < 400 for status in statuses(capped, prefix)) <= 2 * caps.MAX_LARGE_AT_ONCE


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it reads /proc, and relies on malloc_trim")
@pytest.mark.campaign
def test_a_model_too_large_for_the_limits_is_refused_and_its_memory_comes_back(capped, http, new_id):
    (pid,) = capped.children("api")
    before, small = memory(pid, "VmRSS"), register(http, new_id(), LEVEL)
    for motion in ("next", "der"):
        response = http.put(
            path := f"/v1/systems/{new_id()}", json={"model": laborious_equations(999, motion)}
        )
        refused(
            response, *((503, "out of memory") if response.status_code == 503 else (422, "more than 2 s"))
        )
        refused(http.get(path), 404)
        assert post(http, small, {"y": 0})["bounded"]
    assert memory(pid, "VmRSS") < before + HEADROOM / 6


@pytest.mark.parametrize(
    ("method", "suffix", "body"),
    [
        ("PUT", "-other", {"model": laborious_model(256)}),
        ("POST", "/measurements/batch", {"samples": [{"u": 0, "y": [0] * 10}] * 5000}),
        ("POST", "/forecast", {"steps": 1000, "directions": [[1] * 20] * 512}),
    ],
    ids=["registration", "batch", "forecast"],
)
def test_work_stops_when_its_client_leaves(service, new_id, method, suffix, body):
    path = register(service.http, new_id(), dense_model(20), initial={"radius": 1})
    first = post(service.http, path, {"u": 0, "y": [0] * 10})
    with ExitStack() as stack:
        start_request(stack, service, method, path + suffix, body)
    wait_until(lambda: statuses(service, path + suffix))
    assert statuses(service, path + suffix) == [408]
    assert history(service.http, path) == [first]


def test_too_many_requests_are_shed(capped, http):
    unfinished = b"PUT /v1/systems/slow HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{"
    with ExitStack() as stack:
        for _ in range(caps.MAX_REQUESTS):
            hold(stack, capped, unfinished)

        def is_full():
            # A probe in flight can take the last place, so that a held request is shed instead.
            if http.get("/v1/systems?limit=1").status_code == 503:
                return True
            hold(stack, capped, unfinished)
            return False

        wait_until(is_full)
        refused(http.get("/v1/systems"), 503, "too many requests")
        refused(http.get("/readyz"), 503, "too many requests")
        ok(http.get("/healthz"))
    wait_until(lambda: http.get("/v1/systems?limit=1").status_code == 200)


def test_large_bodies_are_shed_while_samples_go_on(capped, http, new_id):
    path = register(http, new_id(), LEVEL)
    size = caps.MAX_BODY_BYTES
    unfinished = b"PUT /v1/systems/slow HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n" % size
    large = json.dumps(system()) + " " * 100_000
    with ExitStack() as stack:
        for _ in range(caps.MAX_BUFFERED_BYTES // size):
            hold(stack, capped, unfinished + b" " * (size - 1))
        wait_until(lambda: time.sleep(0.5) or http.put(path, content=large).status_code == 503)
        post(http, path, {})
    wait_until(lambda: http.put(path, content=large).status_code == 200)


def test_too_many_subscribers_are_shed(capped, http, new_id):
    path = register(http, new_id(), LEVEL)
    request = f"GET {path}/events HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()

    def status():
        with ExitStack() as stack:
            return int(hold(stack, capped, request).recv(12)[9:])

    with ExitStack() as stack:
        for _ in range(caps.MAX_SUBSCRIBERS):
            assert hold(stack, capped, request).recv(12) == b"HTTP/1.1 200"
        assert status() == 503
    wait_until(lambda: status() == 200)


def test_a_heavy_system_holds_up_only_itself(capped, http, new_id):
    heavy, light = register(http, new_id(), dense_model(40)), register(http, new_id(), LEVEL)
    body = json.dumps({"samples": [{"u": 0, "y": [0] * 20}] * 5000})
    behind = (
        f"POST {heavy}/measurements HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n" + '{"k": 99}'
    )
    started = threading.Event()

    def work():
        started.set()
        return [http.post(f"{heavy}/measurements/batch", content=body) for _ in range(3)]

    with ThreadPoolExecutor(1) as pool, ExitStack() as stack:
        working = pool.submit(work)
        started.wait()
        served = 0
        while served < 30 and not working.done():
            served += bool(post(http, light, {"y": 0}))
        assert served == 30

        def flood_is_shed():
            waiting = [hold(stack, capped, behind.encode()) for _ in range(caps.MAX_WAITING_PER_STREAM + 20)]
            return b"HTTP/1.1 429" in [connection.recv(12) for connection in waiting]

        assert any(flood_is_shed() for _ in range(3))
        working.result()
