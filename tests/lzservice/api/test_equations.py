"""Models written as equations, over HTTP."""

import numpy as np
import pytest
from lzservice.client import Client
from support.cases import load_case
from support.jobs import result_of
from support.streams import encloses, history, ok, post, post_batch, refused, register

from lzcore import Model, Observer

TANK = {
    "states": ["h"],
    "inputs": ["pump"],
    "outputs": ["level"],
    "parameters": {"area": 2.0, "outflow": {"lower": 0.4, "upper": 0.6}},
    "noise": {"w": {"radius": 0.01}, "v": {"radius": 0.05}},
    "dt": 1.0,
    "equations": ["area*der(h) = pump - outflow*sqrt(h) + w", "level = h + v"],
}
STEADY = {"u": [1.0], "y": [4.0]}  # of the tank, if its outflow is 0.5


def test_a_case_gives_the_observers_bounds_and_its_parameters(http, service, new_id):
    case, id = load_case("equations-dc_motor"), new_id()
    model, initial, samples = case["system"]["model"], case["system"]["initial"], case["samples"][:25]
    path = register(http, id, model, initial=initial, limits={"hot": {"direction": {"i": 1}, "upper": 9}})
    post_batch(http, path, samples[:20])
    for sample in samples[20:]:
        latest = post(http, path, sample)
    observer = Observer(Model.from_dict(model))
    state = observer.start(initial)
    for sample, answer, truth in zip(samples, history(http, path), case["truth"], strict=False):
        state = observer.step(state, **sample)
        assert answer["lower"] == state.lower.tolist() and encloses(answer, truth)
    assert latest["limits"] == {"hot": "safe"}
    assert 0.9 < latest["parameters"]["R"]["lower"] <= case["true_parameters"]["R"]
    with Client(service.url) as client:
        assert client.system(id).enclosure().parameters == state.parameters

    view = ok(http.get(path))
    assert view["model"] == model and view["states"] == ["i", "speed"]
    assert view["analysis"]["regular"] is None and view["analysis"]["needs_domain"] == ["i"]
    assert len(ok(http.get(f"{path}/enclosure?set=true"))["set"]["c"]) == 2
    assert ok(http.post(f"{path}/contains", json={"point": case["truth"][24]}))["contains"]
    planned = [sample["u"] for sample in case["samples"][25:28]]
    ahead = ok(http.post(f"{path}/forecast", json={"inputs": planned}))["forecast"]
    assert all(map(encloses, ahead, case["truth"][25:]))


def test_stamps_late_readings_alarms_and_retuning_work_on_a_nonlinear_plant(http, new_id):
    path = register(http, new_id(), TANK, clock="time", hold=["pump"], on_inconsistent="isolate")
    for time in (0, 0.7, 3, 3.2, 9, 14):
        post(http, path, STEADY | {"time": time})
    blind = post(http, path, {"time": 20, "u": [None], "y": [None]})
    late = ok(http.post(f"{path}/readings", json={"k": 6, "y": [4.0]}))
    assert blind["lower"][0] < late["lower"][0] < 4 < late["upper"][0] < blind["upper"][0]
    assert 0.45 < late["parameters"]["outflow"]["lower"] < 0.5 < late["parameters"]["outflow"]["upper"] < 0.55

    ok(http.put(f"{path}/model", json=TANK | {"noise": TANK["noise"] | {"v": {"radius": 0.1}}}))
    spike = post(http, path, {"time": 21, "u": [1.0], "y": [5.0]})
    assert spike["alarm"]["suspects"] == ["level"] and spike["alarm"]["readings"]["level"]["upper"] < 4.3
    assert encloses(spike, [4]) and spike["parameters"]["outflow"]["lower"] > 0.45


def test_a_failing_sensor_leaves_the_truth_and_the_parameters_inside(http, new_id):
    twice = {"outputs": ["level", "spare"], "noise": TANK["noise"] | {"e": {"radius": 0.05}}}
    model = TANK | twice | {"equations": [*TANK["equations"], "spare = h + e"]}
    path = register(http, new_id(), model, faulty_sensors=1)
    *_, last = post_batch(http, path, [{"u": [1], "y": [4, spare]} for spare in (4, 4, 4, 0, 0)])
    assert last["faulty"] == ["spare"] and encloses(last, [4])
    assert last["parameters"]["outflow"]["lower"] < 0.5 < last["parameters"]["outflow"]["upper"]


def test_a_bank_tells_nonlinear_models_apart_and_refuses_a_design(http, new_id):
    leaking = TANK | {"parameters": {"area": 2, "outflow": {"lower": 0.7, "upper": 0.9}}}
    id = new_id()
    ok(http.put(f"/v1/banks/{id}", json={"models": {"sound": TANK, "leaking": leaking}}), 201)
    post(http, f"/v1/banks/{id}", STEADY)
    job = {"bank": id, "horizon": 3, "input_set": {"radius": 1}}
    refused(http.post("/v1/afd/jobs", json=job), 422, "models.sound is nonlinear", "operating point")
    *_, last = post_batch(http, f"/v1/banks/{id}", [STEADY] * 3)
    assert last["candidates"] == ["sound"] and "outflow" in last["enclosures"]["sound"]["parameters"]


def test_linear_equations_with_a_delay_get_a_design(http):
    def model(gain):
        equations = [f"next(h) = 2 + 0.5*(h - 2) + {gain}*delay(pump, 2) + w", "level = h + v"]
        return TANK | {"parameters": {}, "equations": equations}

    job = {"models": {"sound": model(1), "weak": model(0.5)}, "max_horizon": 6, "input_set": {"radius": 2}}
    found = result_of(http, job)
    assert (found["outcome"], found["horizon"]) == ("optimal", 3) and np.abs(found["inputs"]).max() > 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"equations": ["der(h) = pmup", "level = h"]}, "model.equations[0], column 10"),
        ({"equations": ["der(h) = __import__('os').getcwd()", "level = h"]}, "model.equations[0], column"),
        ({"equations": ["der(h) = w", 3]}, "model.equations[1] must be text"),
        ({"W": {"radius": 1}}, "model.W is for a model of matrices"),
        ({"continuous": True}, "der(x) says so"),
        ({"parameters": {"area": "2"}}, "model.parameters.area must be a number"),
        ({"parameters": {"area": {"low": 2}}}, "model.parameters.area.low is not a known field"),
        ({"noise": {"w": 0.1}}, "model.noise.w must be an object"),
        ({"equations": None}, "model.parameters is for a model written as equations"),
    ],
)
def test_a_mistake_is_refused_with_its_place(http, new_id, change, words):
    refused(http.put(f"/v1/systems/{new_id()}", json={"model": TANK | change}), 422, words)
