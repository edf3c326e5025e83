"""A store with one of everything in it, and the check that it all still works after a move."""

import asyncio
from contextlib import AsyncExitStack

import pytest
from lzservice.application.services import open_services
from lzservice.config.settings import Settings

from support.cases import load_case
from support.servers import wait_until
from support.streams import BLOCKED, LEAKING, LEVEL, TANKS, encloses, ok, post_batch, simulate

JOB = load_case("afd-scalar3")["job"]


def on_replicas(store, count, scenario, **settings):
    """Run a scenario on the use cases of several processes, which share nothing but the store."""

    async def run():
        async with AsyncExitStack() as stack:
            opened = [open_services(Settings(redis_url=store.url, **settings)) for _ in range(count)]
            return await scenario(*[await stack.enter_async_context(each) for each in opened])

    return asyncio.run(run())


def populate(http):
    """Fill a service. Return, as JSON data, what it now answers and how its streams would go on."""
    grid = load_case("estimate-grid9")
    tanks, tanks_truth = simulate(20)
    tanks[3] = {"k": 3, "y": [40.0], "time": "12:00 °"}  # an unknown input and an alarm
    faulty, faulty_truth = simulate(20, fault=LEAKING, fault_at=4)
    limits = {"high": {"direction": {"upper": 1}, "upper": 8}}
    models = {"healthy": TANKS, "leaking": LEAKING, "blocked": BLOCKED}
    streams = {
        "/v1/systems/tanks": ({"model": TANKS, "limits": limits}, tanks, tanks_truth, 10),
        "/v1/systems/grid": (grid["system"], grid["samples"], grid["truth"], 2),
        "/v1/systems/unused": ({"model": TANKS, "initial": {"radius": 10}}, *simulate(10), 0),
        "/v1/banks/tanks": ({"models": models, "watch": "healthy"}, faulty, faulty_truth, 10),
    }
    going_on = {}
    for path, (document, samples, truth, stored) in streams.items():
        ok(http.put(path, json=document), 201)
        if stored:
            post_batch(http, path, samples[:stored])
        going_on[path] = {
            "document": document,
            "samples": samples[: stored + 5],
            "truth": [*truth[stored + 4]],
        }

    job = ok(http.post("/v1/afd/jobs", json=JOB, headers={"Idempotency-Key": "first"}), 202)["id"]
    wait_until(lambda: ok(http.get(f"/v1/afd/jobs/{job}"))["state"] == "done", timeout=120)
    paths = [
        "/v1/systems",
        "/v1/banks",
        f"/v1/afd/jobs/{job}",
        *streams,
        *(f"{path}/history" for path in streams),
    ]
    return {"answers": {path: ok(http.get(path)) for path in paths}, "streams": going_on, "job": job}


def _cut_to(found, expected):
    """Leave out the fields that later versions have added."""
    if isinstance(found, dict) and isinstance(expected, dict):
        return {name: _cut_to(found[name], value) for name, value in expected.items()}
    if isinstance(found, list) and isinstance(expected, list) and len(found) == len(expected):
        return [*map(_cut_to, found, expected)]
    return found


def assert_intact(http, expected):
    """Check that a service answers as `populate` left it, recognises repeats, and goes on soundly."""
    for path, answer in expected["answers"].items():
        assert _cut_to(ok(http.get(path)), answer) == answer, path
    assert (
        ok(http.post("/v1/afd/jobs", json=JOB, headers={"Idempotency-Key": "first"}), 202)["id"]
        == expected["job"]
    )

    for path, stream in expected["streams"].items():
        ok(http.put(path, json=stream["document"]))
        stored = expected["answers"][f"{path}/history"]["enclosures"]
        answers = post_batch(http, path, stream["samples"])
        assert answers[: len(stored)] == stored

        fresh = path + "-fresh"
        ok(http.put(fresh, json=stream["document"]), 201)
        last, reference = answers[-1], post_batch(http, fresh, stream["samples"])[-1]
        if "banks" in path:
            assert last["excluded"] == reference["excluded"]
            last, reference = last["enclosures"]["leaking"], reference["enclosures"]["leaking"]
        assert encloses(last, stream["truth"])
        assert (last["alarms"], last["since"]) == (reference["alarms"], reference["since"])
        assert last["lower"] + last["upper"] == pytest.approx(
            reference["lower"] + reference["upper"], abs=0.01
        )


_TRIPLE = LEVEL | {"C": [[1], [1], [1]]}
_LAG = {**LEVEL, "A": [[-0.1]], "B": [[1]], "continuous": True, "dt": 1}
#: What format 2 added: a registration, the requests that are stored, and one that comes after a move.
_MONITORED = {
    "/v1/systems/acknowledged": (
        {"model": LEVEL},
        [*(("measurements", {"y": y}) for y in (0, 9, 20)), ("acknowledge", {"k": 1})],
        ("measurements", {"y": 20.5}),
    ),
    "/v1/systems/late": (
        {"model": _LAG, "clock": "time", "hold": ["u1"]},
        [
            ("measurements/batch", {"samples": [{"time": 1.5 * k, "u": 0.1} for k in range(12)]}),
            ("measurements", {"time": 20}),
            ("readings", {"k": 11, "y": 1.5}),
        ],
        ("readings", {"k": 10, "y": 0.5}),
    ),
    "/v1/systems/retuned": (
        {"model": _TRIPLE, "faulty_sensors": 1},
        [
            ("measurements", {"y": [0, 0.5, 30]}),
            ("model", _TRIPLE | {"A": [[0.5]]}),
            ("measurements", {"y": [0, 0.5, 30]}),
        ],
        ("measurements", {"y": [0.9, None, 30]}),
    ),
    "/v1/banks/late": (
        {"models": {"still": LEVEL, "halving": LEVEL | {"A": [[0.5]]}}, "watch": "still"},
        [("measurements", {"y": 40}), ("measurements", {}), ("measurements", {})],
        ("readings", {"k": 1, "y": 20}),
    ),
}


def _send(http, path, route, body):
    return ok(http.request("PUT" if route == "model" else "POST", f"{path}/{route}", json=body))


def populate_monitored(http):
    """Add streams with journals of every kind. Return their answers, and how each would go on."""
    expected = {}
    for path, (document, requests, following) in _MONITORED.items():
        for each in (path, f"{path}-twin"):
            ok(http.put(each, json=document), 201)
            for request in requests:
                _send(http, each, *request)
        expected[path] = {
            "answers": {route: ok(http.get(path + route)) for route in ("", "/history?samples=true")},
            "request": following,
            "answer": _send(http, f"{path}-twin", *following),
        }
        ok(http.delete(f"{path}-twin"), 204)
    return expected


def assert_monitored_intact(http, expected):
    """Check that a service answers as `populate_monitored` left it, and goes on as it would have."""
    for path, stream in expected.items():
        for route, answer in stream["answers"].items():
            found = ok(http.get(path + route))
            assert {name: found[name] for name in answer} == answer, path
        _assert_close(_send(http, path, *stream["request"]), stream["answer"])


def _assert_close(found, expected):
    if isinstance(expected, dict):
        for name, value in expected.items():
            _assert_close(found[name], value)
    else:
        assert found == pytest.approx(expected, abs=1e-6)
