import numpy as np
import pytest
from support.cases import load_case
from support.streams import LEVEL, box, encloses, ok, post, post_batch, refused, register, simulate


def test_angle_differences_are_bounded_though_no_angle_is(http, new_id):
    case = load_case("estimate-grid9")
    path = register(http, new_id(), **case["system"])
    latest = post_batch(http, path, case["samples"][:30])[-1]
    states, x = ok(http.get(path))["states"], np.array(case["truth"][29])
    first, *others = (i for i, bound in enumerate(latest["lower"]) if bound is None)
    assert len(others) == 8

    directions = [{states[first]: 1, states[i]: -1} for i in others]
    answer = ok(http.post(f"{path}/bounds", json={"directions": [*directions, {states[first]: 1}]}))
    assert answer["k"] == 29
    assert [bound is None for bound in answer["upper"]] == [False] * 8 + [True]
    assert encloses(answer, [*(x[first] - x[others]), x[first]])


def test_bounds_of_the_axes_are_the_enclosure(http, new_id):
    path = register(http, new_id())
    latest = post_batch(http, path, simulate(10)[0])[-1]
    np.testing.assert_allclose(
        box(ok(http.post(f"{path}/bounds", json={"directions": [[1, 0], [0, 1]]}))), box(latest)
    )
    for one in ([0, 1], {"lower": 1}):
        assert ok(http.post(f"{path}/bounds", json={"directions": one}))["upper"] == pytest.approx(
            latest["upper"][1:]
        )


def test_contains(http, new_id):
    path = register(http, new_id())
    samples, truth = simulate(10)
    post_batch(http, path, samples)
    upper, lower = truth[-1]
    assert ok(http.post(f"{path}/contains", json={"point": [upper, lower]})) == {"k": 9, "contains": True}
    assert not ok(http.post(f"{path}/contains", json={"point": {"lower": lower + 1, "upper": upper}}))[
        "contains"
    ]


def test_forecast_holds_the_truth_and_changes_nothing(http, new_id):
    path, blind = register(http, new_id()), register(http, new_id())
    samples, truth = simulate(30)
    latest = post_batch(http, path, samples[:20])[-1]
    plan = [each["u"] for each in samples[20:]]
    answer = ok(http.post(f"{path}/forecast", json={"inputs": plan}))
    assert (answer["k"], [step["k"] for step in answer["forecast"]]) == (19, list(range(20, 30)))
    assert all(
        step["bounded"] and encloses(step, x) for step, x in zip(answer["forecast"], truth[20:], strict=True)
    )
    unread = post_batch(http, blind, [*samples[:20], *({"u": u} for u in plan)])[20:]
    assert [step["lower"] for step in answer["forecast"]] == [each["lower"] for each in unread]

    total = ok(http.post(f"{path}/forecast", json={"inputs": [u for (u,) in plan], "directions": [[1, 1]]}))
    assert all(encloses(step, [x.sum()]) for step, x in zip(total["forecast"], truth[20:], strict=True))
    assert ok(http.get(f"{path}/enclosure")) == latest


def test_limits_in_enclosures_and_forecasts(http, new_id):
    limits = {
        "floor": {"direction": [1], "lower": -1.25},
        "band": {"direction": {"x1": 2}, "lower": -1, "upper": 1},
        "far": {"direction": 1, "lower": 5},
    }
    path = register(http, new_id(), LEVEL, limits=limits)
    assert set(ok(http.get(f"{path}/enclosure"))["limits"].values()) == {"possible"}
    assert post(http, path, {"y": 0})["limits"] == {"floor": "safe", "band": "possible", "far": "violated"}
    steps = ok(http.post(f"{path}/forecast", json={"steps": 3}))["forecast"]
    assert [step["limits"]["floor"] for step in steps] == ["safe", "safe", "possible"]


def test_a_plan_that_cannot_be_followed_names_its_step(http, new_id):
    path = register(http, new_id(), {**LEVEL, "B": [[1]], "XA": {"radius": 5}})
    post(http, path, {"u": 0, "y": 0})
    refused(http.post(f"{path}/forecast", json={"inputs": [0, 0, 100, 0]}), 422, "inputs[")
    assert "inputs[0]" not in http.post(f"{path}/forecast", json={"inputs": [0, 0, 100, 0]}).text


@pytest.mark.parametrize(
    ("route", "body", "words"),
    [
        ("bounds", {"directions": []}, "directions"),
        ("bounds", {"directions": [[1, 0], [1]]}, "directions[1] has 1 entry"),
        ("bounds", {"directions": [[1, None]]}, "directions[0][1]"),
        ("contains", {"point": {"upper": 1}}, "point.lower is required"),
        ("forecast", {}, "inputs or steps"),
        ("forecast", {"steps": 1, "inputs": [[1]]}, "exactly one"),
        ("forecast", {"inputs": [[1], [1, 2]]}, "inputs[1] has 2 entries"),
    ],
)
def test_bad_question(http, new_id, route, body, words):
    refused(http.post(f"{register(http, new_id())}/{route}", json=body), 422, words)
