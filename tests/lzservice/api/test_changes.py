"""What changes a stream beside its samples: acknowledgements, late readings and a new model."""

import pytest
from support.streams import (
    LEAKING,
    LEVEL,
    TANKS,
    follow,
    history,
    ok,
    post,
    post_batch,
    refused,
    register,
    simulate,
    undisturbed,
)

TWICE = LEVEL | {"C": [[1], [1]], "V": {"radius": [1, 0.1]}, "outputs": ["gauge", "lab"]}


def bounds(enclosure):
    return enclosure["lower"] + enclosure["upper"]


def test_an_alarm_is_open_until_it_is_acknowledged(http, new_id):
    path = register(http, new_id(), LEVEL)
    answers = post_batch(http, path, [{"y": y} for y in (0, 9, 9, 30, 30)])
    assert answers[-1]["alarm"]["k"] == 1
    refused(http.post(f"{path}/acknowledge", json={"k": 5}), 409, "latest sample is 4")
    refused(http.post(f"{path}/acknowledge", json={}), 422, "k is required")

    first = ok(http.post(f"{path}/acknowledge", json={"k": 2}))
    assert (first["alarm"]["k"], first["health"]) == (3, "alarm")
    cleared = ok(http.post(f"{path}/acknowledge", json={"k": 3}))
    assert cleared == answers[-1] | {"alarm": None, "health": "ok"}
    assert history(http, path) == answers and post(http, path, {"k": 4, "y": 30}) == answers[4]

    later = post(http, path, {"y": 0})
    assert later["alarms"] == 3
    assert ok(http.post(f"{path}/acknowledge", json={"k": 3})) == later  # a late retry closes no new alarm


def test_a_late_reading_counts_as_if_it_had_come_on_time(http, new_id):
    path = register(http, new_id(), TWICE, late_window=4)
    samples = [{"k": k, "y": [0, None]} for k in range(4)]
    answers = post_batch(http, path, samples)
    late = {"k": 1, "y": {"lab": 0.5}}
    narrowed = ok(http.post(f"{path}/readings", json=late))
    assert (narrowed["k"], bounds(narrowed)) == (3, pytest.approx([0.2, 0.8]))
    assert ok(http.post(f"{path}/readings", json=late)) == narrowed == ok(http.get(f"{path}/enclosure"))
    assert post(http, path, samples[1]) == answers[1]

    refused(http.post(f"{path}/readings", json={"k": 1, "y": {"lab": 0.6}}), 409, "already has 0.5")
    refused(http.post(f"{path}/readings", json={"k": 4, "y": {"lab": 0.6}}), 409, "latest sample is 3")
    refused(http.post(f"{path}/readings", json={"k": 2, "y": {"pH": 7}}), 422, "y.pH is unknown")

    latest = post_batch(http, path, [{"y": [0, None]}] * 10)[-1]
    assert ok(http.post(f"{path}/readings", json=late)) == latest  # a retry that outlasted the window
    refused(http.post(f"{path}/readings", json={"k": 2, "y": {"lab": 0.5}}), 409, "late_window")
    entries = ok(http.get(f"{path}/history?samples=true&to=2"))["enclosures"]
    assert [entry["y"] for entry in entries] == [[0, None], [0, 0.5], [0, None]]


def test_a_bank_takes_late_readings_and_acknowledgements(http, new_id):
    path = f"/v1/banks/{new_id()}"
    ok(
        http.put(path, json={"models": {"still": LEVEL, "halving": LEVEL | {"A": 0.5}}, "watch": "still"}),
        201,
    )
    post_batch(http, path, [{"y": 40}, {}, {}])
    answer = ok(http.post(f"{path}/readings", json={"k": 1, "y": 20}))
    assert (answer["candidates"], answer["alarm"]["k"]) == (["halving"], 1)
    assert ok(http.post(f"{path}/acknowledge", json={"k": 2}))["health"] == "ok"
    assert ok(http.get(f"{path}/history?samples=true"))["enclosures"][1]["y"] == [20]
    refused(http.put(f"{path}/model", json=LEVEL), 404, "no route")


def test_a_new_model_keeps_the_set_and_the_history(http, new_id):
    path = register(http, new_id(), LEVEL, on_gap="bridge")
    answers = post_batch(http, path, [{"y": -0.9}, {"y": 0.9}])
    wide = LEVEL | {"V": {"radius": 50}}
    view = ok(http.put(f"{path}/model", json=wide))
    assert (view["model"], view["on_gap"], view["enclosure"]) == (wide, "bridge", answers[-1])
    assert view == ok(http.get(path)) == ok(http.put(f"{path}/model", json=wide))

    answers.append(post(http, path, {"k": 2, "y": 30}))
    assert answers[-1]["alarms"] == 0 and bounds(answers[-1]) == pytest.approx([-0.2, 0.3])
    assert history(http, path) == answers
    ok(http.put(path, json={"model": wide, "on_gap": "bridge"}))

    refused(http.put(f"{path}/model", json=TANKS), 422, "states")
    refused(http.put(f"{path}/model", json=LEVEL | {"C": [[1, 1]]}), 422, "C")
    refused(http.put(f"{path}-absent/model", json=LEVEL), 404)
    assert ok(http.get(path))["model"] == wide


def test_a_new_model_leaves_the_twin_of_a_system_alone(http, new_id):
    retuned, twin = register(http, new_id()), register(http, new_id())
    ok(http.put(f"{retuned}/model", json=LEAKING))
    samples, _ = simulate(5)
    assert post_batch(http, twin, samples) == undisturbed({"model": TANKS}, samples)


def test_pollers_and_subscribers_see_every_change(http, new_id):
    path = register(http, new_id(), TWICE)
    post_batch(http, path, [{"y": [0, None]}, {"y": [9, None]}])
    with follow(http, path) as events:
        assert next(events)[1] == "1"
        for method, name, body in [
            ("POST", "acknowledge", {"k": 1}),
            ("POST", "readings", {"k": 1, "y": [None, 9]}),
            ("PUT", "model", TWICE | {"A": 0.9}),
        ]:
            before = {"If-None-Match": http.get(f"{path}/enclosure").headers["etag"]}
            ok(http.request(method, f"{path}/{name}", json=body))
            polled = http.get(f"{path}/enclosure", headers=before)
            assert next(events) == (name, None, ok(polled))

            ok(http.request(method, f"{path}/{name}", json=body))
            assert http.get(polled.url, headers={"If-None-Match": polled.headers["etag"]}).status_code == 304
            with follow(http, path, headers={"Last-Event-ID": "1"}) as resumed:
                assert next(resumed)[0] == name
        answer = post(http, path, {})
        assert next(events) == (None, "2", answer)


def test_history_has_the_samples_on_request(http, new_id):
    path = register(http, new_id())
    answers = post_batch(http, path, [{"u": {"pump": 1}, "y": 2}, {"time": "noon"}])
    page = ok(http.get(f"{path}/history", params={"samples": "true"}))
    assert page["enclosures"] == [answers[0] | {"u": [1], "y": [2]}, answers[1] | {"u": [None], "y": [None]}]


def test_a_batch_whose_time_goes_back_is_refused_whole(http, new_id):
    path = register(http, new_id(), LEVEL | {"dt": 1}, clock="time")
    first = post(http, path, {"time": 10})
    response = http.post(f"{path}/measurements/batch", json={"samples": [{"time": 11}, {"time": 9}]})
    assert refused(response, 409, "time")["expected_k"] == 1
    assert history(http, path) == [first] == [post(http, path, {"k": 0, "time": 10})]
