"""The guarantee, over HTTP."""

import csv

import numpy as np
import pytest
from support.cases import ESTIMATION_CASES, MEASURED_LOG, load_case
from support.streams import (
    LEVEL,
    TANKS,
    box,
    encloses,
    history,
    ok,
    post,
    post_batch,
    refused,
    register,
    simulate,
)

from lzcore import LineZonotope

needs_log = pytest.mark.skipif(not MEASURED_LOG.exists(), reason="the measured log is not in this checkout")


def assert_contains_exact(enclosures, checkpoints):
    for exact in checkpoints:
        (lower, upper), (exact_lower, exact_upper) = box(enclosures[exact["k"]]), box(exact)
        assert np.array_equal(np.isinf([lower, upper]), np.isinf([exact_lower, exact_upper])), exact["k"]
        finite = np.isfinite(lower)
        slack = 1e-6 * (1 + np.abs(exact_lower[finite]))  # the accuracy of the reference
        assert np.all(lower[finite] <= exact_lower[finite] + slack), exact["k"]
        assert np.all(upper[finite] >= exact_upper[finite] - slack), exact["k"]
        assert enclosures[exact["k"]]["bounded"] == finite.all()


@pytest.mark.parametrize("name", ESTIMATION_CASES)
def test_reference_case(http, new_id, name):
    case = load_case(name)
    singly, batched = (register(http, new_id(), **case["system"]) for _ in range(2))
    enclosures = [post(http, singly, sample) for sample in case["samples"]]

    for k, (enclosure, x) in enumerate(zip(enclosures, case["truth"], strict=True)):
        assert (enclosure["k"], enclosure["status"], enclosure["alarms"]) == (k, "consistent", 0)
        assert encloses(enclosure, x), k
    assert_contains_exact(enclosures, case["exact"])
    assert post_batch(http, batched, case["samples"]) == enclosures == history(http, singly)


def measured_samples(ambient):
    with MEASURED_LOG.open(newline="") as file:
        return [{"u": [float(row["Q1"]), ambient], "y": [float(row["T1"])]} for row in csv.DictReader(file)]


@needs_log
def test_measured_log_raises_no_alarm(http, new_id):
    case = load_case("tclab")
    enclosures = post_batch(
        http, register(http, new_id(), **case["system"]), measured_samples(case["ambient"])
    )
    assert (len(enclosures), enclosures[-1]["alarms"]) == (901, 0)
    assert_contains_exact(enclosures, case["exact"])

    path = register(http, new_id(), **case["system"])
    as_csv = http.post(
        f"{path}/measurements/batch",
        params={"constant": f"ambient={case['ambient']}"},
        content=MEASURED_LOG.read_bytes(),
        headers={"Content-Type": "text/csv"},
    )
    assert [each["lower"] for each in ok(as_csv)["enclosures"]] == [each["lower"] for each in enclosures]


@needs_log
@pytest.mark.parametrize("start", [50, 300, 450, 800])
@pytest.mark.parametrize("jump", [3, -3])
def test_sensor_jump_is_flagged_at_its_first_sample(http, new_id, start, jump):
    case = load_case("tclab")
    samples = measured_samples(case["ambient"])[: start + 5]
    for sample in samples[start:]:
        sample["y"][0] += jump
    enclosures = post_batch(http, register(http, new_id(), **case["system"]), samples)
    assert next(each["k"] for each in enclosures if each["status"] == "inconsistent") == start


def test_before_the_first_sample_the_bounds_are_the_initial_set(http, new_id):
    path = register(http, new_id(), initial={"lower": [0, None], "upper": [2, None]})
    assert ok(http.get(f"{path}/enclosure")) == {
        "k": None,
        "time": None,
        "status": "consistent",
        "bounded": False,
        "lower": [pytest.approx(0, abs=1e-12), None],
        "upper": [pytest.approx(2), None],
        "since": 0,
        "alarms": 0,
        "last_alarm_k": None,
        "alarm": None,
        "health": "ok",
    }


@pytest.mark.parametrize(("policy", "bounds", "since"), [("restart", [9, 11], 1), ("skip", [-1.1, 1.1], 0)])
def test_alarm_follows_the_policy_and_persists(http, new_id, policy, bounds, since):
    path = register(http, new_id(), LEVEL, on_inconsistent=policy)
    post(http, path, {"y": [0]})
    alarm = post(http, path, {"y": [10]})
    assert (alarm["status"], alarm["since"]) == ("inconsistent", since)
    assert alarm["lower"] + alarm["upper"] == pytest.approx(bounds)

    post(http, path, {"y": None})
    later = ok(http.get(f"{path}/enclosure"))
    assert (later["status"], later["alarms"], later["last_alarm_k"], later["since"]) == (
        "consistent",
        1,
        1,
        since,
    )


def test_reset_forgets_the_past_but_not_k_or_the_alarms(http, new_id):
    path = register(http, new_id(), LEVEL, initial={"radius": 1})
    before = post_batch(http, path, [{"y": 0}, {"y": 10}])

    forgotten = ok(http.post(f"{path}/reset"))
    assert (forgotten["k"], forgotten["since"], forgotten["lower"], forgotten["alarms"]) == (1, 2, [None], 1)
    assert ok(http.post(f"{path}/reset", json={"initial": {"lower": 50, "upper": 50.5}}))["bounded"]
    after = post(http, path, {"y": 50})
    assert (after["k"], after["status"], after["since"], after["alarms"]) == (2, "consistent", 2, 1)
    assert after["lower"] + after["upper"] == pytest.approx([50, 50.5])
    assert history(http, path) == [*before, after]


def test_overflow_is_named_and_stores_nothing(http, new_id):
    runaway = {"A": [[1e10]], "C": [[1]], "W": {"radius": 1}, "V": {"radius": 1}}
    path = register(http, new_id(), runaway)
    good = post(http, path, {"y": 1})
    response = http.post(f"{path}/measurements/batch", json={"samples": [{}] * 30})
    assert refused(response, 422, "k = ", "reset")["type"] == "urn:linezono:overflow"
    assert ok(http.get(f"{path}/enclosure")) == good


def test_the_set_matches_the_bounds(http, new_id):
    path = register(http, new_id())
    samples, truth = simulate(30)
    latest = post_batch(http, path, samples)[-1]
    with_set = ok(http.get(f"{path}/enclosure", params={"set": "true"}))
    zonotope = LineZonotope.from_dict(with_set.pop("set"))
    assert with_set == latest
    assert zonotope.contains(truth[-1])
    np.testing.assert_allclose(zonotope.bounds(), box(latest), atol=1e-3)


def test_registration_reports_names_defaults_and_analysis(http, new_id):
    id = new_id()
    hidden = {**TANKS, "C": [[1, 0]]}
    view = ok(http.put(f"/v1/systems/{id}", json={"model": hidden, "budget": {"constraints": 7}}), 201)
    assert (view["id"], view["model"], view["states"]) == (id, hidden, ["upper", "lower"])
    assert view["budget"]["constraints"] == 7 and view["budget"]["generators"] >= 2
    assert view["analysis"]["stable"] and view["analysis"]["needs_initial_bound"] == ["lower"]
    assert ok(http.get(f"/v1/systems/{id}")) == view
