"""The bands of past readings, against a monitor that saw every sample."""

import numpy as np
import pytest
from lzservice.client import Client
from lzservice.schemas.streams import Sample
from lzservice.streams.system import SystemTracker
from support.cases import load_case
from support.streams import LEVEL, TANKS, box, ok, post, post_batch, refused, register, simulate


def exact(document, samples):
    tracker = SystemTracker.from_dict(document)
    position, bands = tracker.start(), []
    for k, sample in enumerate(map(Sample.parse, samples)):
        bands.append(tracker.allowed(position, tracker.resolve(sample, sample.k or k)))
        position = tracker.apply(position, sample)
    return np.array(bands)


def served(http, path, **query):
    return ok(http.get(f"{path}/allowed", params=query))


def bands(http, path, first=0, **query):
    found = []
    while first is not None:
        page = served(http, path, **{"from": first}, **query)
        found, first = found + page["allowed"], page["next"]
    return found


@pytest.mark.parametrize("policy", ["restart", "skip", "isolate"])
def test_bands_are_those_that_the_monitor_had(http, new_id, policy):
    samples, _ = simulate(90)
    samples[40]["y"], samples[20]["y"] = [9.0], None
    path = register(http, new_id(), TANKS, on_inconsistent=policy)
    answers = post_batch(http, path, samples)
    expected = exact({"model": TANKS, "on_inconsistent": policy}, samples)
    for first, limit in ((0, 7), (75, 1000)):
        found = bands(http, path, first, limit=limit)
        assert [band["k"] for band in found] == [*range(first, 90)]
        found = np.array([*map(box, found)])
        assert (found[:, 0] <= expected[first:, 0] + 1e-3).all()
        assert (found[:, 1] >= expected[first:, 1] - 1e-3).all()
        assert found[-15:] == pytest.approx(expected[-15:], abs=0.005)
    (alarm,) = served(http, path, **{"from": 40, "to": 40})["allowed"]
    assert alarm["upper"] == [answers[40]["new_alarm"]["readings"]["level"]["upper"]]


def test_a_reset_a_gap_and_a_new_model(http, new_id):
    path = register(http, new_id(), LEVEL, on_gap="bridge")
    assert served(http, path) == {"allowed": [], "next": None}
    post_batch(http, path, [{"y": 0}, {"y": 0}, {"k": 11, "y": 0}])
    ok(http.post(f"{path}/reset"))
    post_batch(http, path, [{"y": 50}, {"y": 50}])
    uppers = {band["k"]: band["upper"][0] for band in bands(http, path)}
    assert uppers == pytest.approx({0: None, 1: 2.1, 11: 3, 12: None, 13: 52.1})

    ok(http.put(f"{path}/model", json=LEVEL | {"C": [[2], [1]]}))
    post_batch(http, path, [{"y": [100, 50]}] * 2)
    old, new = bands(http, path)
    assert (old["k"], new["upper"]) == (14, pytest.approx([102.2, 51.6]))
    refused(http.get(f"/v1/systems/{new_id()}/allowed"), 404)


def test_an_input_that_was_set_long_ago_is_held(http, new_id):
    model = LEVEL | {"B": [[1, 1]], "inputs": ["set point", "feed"]}
    path = register(http, new_id(), model, hold=["set point"])
    post(http, path, {"u": [2, 0], "y": 0})
    post_batch(http, path, [{"u": [None, 0], "y": 2 * k} for k in range(1, 60)])
    post(http, path, {"u": [7, 0], "y": 120})
    before, changed = bands(http, path, 59)
    assert (before["u"], changed["u"], changed["upper"]) == ([2, 0], [7, 0], pytest.approx([122.1]))


@pytest.mark.parametrize("name", ["estimate-battery", "equations-dc_motor"])
def test_healthy_readings_lie_in_their_bands(service, new_id, name):
    case = load_case(name)
    with Client(service.url) as client:
        system = client.register(new_id(), **case["system"])
        system.send_batch(case["samples"][:30])
        found = [*system.allowed(start=25)]
    for band, sample in zip(found, case["samples"][25:30], strict=True):
        assert np.isfinite([band.lower, band.upper]).all()
        assert np.less_equal(band.lower, sample["y"]).all() and np.less_equal(sample["y"], band.upper).all()
