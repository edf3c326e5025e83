"""Clocks, held inputs, alarms and failing sensors, over HTTP."""

import json

import pytest
from support.cases import ROOT
from support.streams import LEVEL, history, ok, post, post_batch, refused, register

PAIR = json.loads((ROOT / "tests/faults/streams/one_of_two_sensors_dies.json").read_text())
FILLING = {**LEVEL, "B": [[1]], "inputs": ["valve"], "dt": 2}


def test_a_discrete_model_is_bridged_by_time_with_its_input_held(http, new_id):
    path = register(http, new_id(), FILLING, clock="time", hold=["valve"])
    post(http, path, {"time": "2024-03-14T10:00:00Z", "u": [1], "y": [0]})
    later = {"k": 1, "time": "2024-03-14T11:00:06+01:00"}
    answer = post(http, path, later)
    assert (answer["k"], answer["lower"] + answer["upper"]) == (1, pytest.approx([1.7, 4.3]))
    assert post(http, path, later) == answer and len(history(http, path)) == 2

    send = lambda sample: http.post(f"{path}/measurements", json=sample)  # noqa: E731
    assert refused(send({"time": "2024-03-14T10:00:04Z"}), 409, "2 s before")["expected_k"] == 2
    refused(send({"time": "2024-03-14T10:00:09Z"}), 422, "off the discrete model's grid")
    refused(send({"y": [3]}), 422, "time is missing")
    batch = {"samples": [{"time": f"2024-03-14T10:00:{second}Z"} for second in (10, 12, 10)]}
    assert refused(http.post(f"{path}/measurements/batch", json=batch), 409, "k = 4")["expected_k"] == 2
    assert ok(http.get(f"{path}/enclosure")) == answer


def test_a_time_that_contradicts_dt_is_warned_of(http, new_id):
    path = register(http, new_id(), FILLING)
    answers = [post(http, path, {"time": time}) for time in (0, 2, 8, 10)]
    assert ["warnings" in answer for answer in answers] == [False, False, True, False]
    assert "moved by 6 s" in answers[2]["warnings"][0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"clock": "time"}, "give the model its dt"),
        ({"hold": ["valve"]}, "hold has 'valve', which is not among the inputs"),
        ({"faulty_sensors": 3}, "the model has 2 outputs"),
        ({"late_window": 10_001}, "late_window must be"),
    ],
)
def test_options_that_do_not_suit_the_model_are_refused(http, new_id, options, words):
    refused(http.put(f"/v1/systems/{new_id()}", json={"model": PAIR, **options}), 422, words)


def test_an_alarm_explains_itself_and_outranks_a_limit(http, new_id):
    limits = {"low": {"direction": [1], "lower": 11}}
    path = register(http, new_id(), PAIR, on_inconsistent="isolate", limits=limits)
    samples = [{"y": [10, 10]}, {"y": [10, 0], "time": "noon"}, {"y": [10, 10]}, {"y": [None, 20]}]
    answers = post_batch(http, path, samples)
    band = {"lower": pytest.approx(9.78), "upper": pytest.approx(10.22)}
    readings = {"a": {"value": 10, **band}, "b": {"value": 0, **band}}
    first = {"k": 1, "time": "noon", "readings": readings, "suspects": ["b"]}
    assert [answer["health"] for answer in answers] == ["limit", "alarm", "alarm", "alarm"]
    assert [answer["alarm"] for answer in answers] == [None, first, first, first]
    assert [list(each["new_alarm"]["readings"]) for each in answers if "new_alarm" in each] == [
        ["a", "b"],
        ["b"],
    ]
    assert ok(http.post(f"{path}/reset", json={}))["alarm"] == first


def test_a_system_with_a_faulty_sensor_answers_every_question(http, new_id):
    path = register(http, new_id(), PAIR, faulty_sensors=1)
    last = post_batch(http, path, [{"y": [10, 10]}, {"y": [10, 0]}, {"y": [10, 0]}])[-1]
    assert (last["faulty"], last["alarms"], last["since"], last["alarm"]["suspects"]) == (["b"], 1, 0, ["b"])
    assert last["lower"] + last["upper"] == pytest.approx([9.9, 10.1])
    assert ok(http.post(f"{path}/bounds", json={"directions": [[2]]}))["upper"] == pytest.approx([20.2])
    assert not ok(http.post(f"{path}/contains", json={"point": [0]}))["contains"]
    assert ok(http.post(f"{path}/forecast", json={"steps": 2}))["forecast"][1]["upper"] == pytest.approx(
        [10.14]
    )
    assert ok(http.get(f"{path}/enclosure?set=true"))["set"]["c"] == pytest.approx([10])

    lone = register(http, new_id(), LEVEL, faulty_sensors=1)
    assert ok(http.get(lone))["analysis"]["unbounded_without"] == {"x1": ["y1"]}


def test_a_bank_goes_by_time_and_keeps_its_alarm_open(http, new_id):
    path, models = f"/v1/banks/{new_id()}", {"open": FILLING, "stuck": {**FILLING, "B": [[0]]}}
    ok(http.put(path, json={"models": models, "watch": "open", "clock": "time", "hold": "valve"}), 201)
    samples = [{"time": 0, "u": [1], "y": [0]}, {"time": 10, "y": [5]}, {"time": 20, "y": [5]}, {"time": 22}]
    answers = post_batch(http, path, samples)
    assert [answer["health"] for answer in answers] == ["ok", "ok", "alarm", "alarm"]
    last = answers[-1]
    assert (last["candidates"], last["alarm"]["k"], last["alarm"]["time"]) == (["stuck"], 2, 20)
    assert last["enclosures"]["stuck"]["health"] == "alarm"
