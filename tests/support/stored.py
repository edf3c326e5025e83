"""A store with one of everything in it, and the check that it all still works after a move."""

import pytest

from support.cases import load_case
from support.servers import wait_until
from support.streams import BLOCKED, LEAKING, TANKS, encloses, ok, post_batch, simulate

JOB = load_case("afd-scalar3")["job"]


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


def assert_intact(http, expected):
    """Check that a service answers as `populate` left it, recognises repeats, and goes on soundly."""
    for path, answer in expected["answers"].items():
        found = ok(http.get(path))
        assert {name: found[name] for name in answer} == answer, path  # later versions may add fields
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
