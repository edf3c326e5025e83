"""The other ways to say the same thing: names, MATLAB's shapes, continuous time and CSV."""

import json

import numpy as np
import pytest
from support.streams import LEVEL, TANKS, history, ok, post, post_batch, refused, register, simulate

from lzcore import Model
from lzcore.continuous import discretize

SAMPLES, _ = simulate(6)


def send_csv(http, path, content, content_type="text/csv", **params):
    headers = {"Content-Type": content_type}
    return http.post(f"{path}/measurements/batch", content=content, headers=headers, params=params)


def test_names_stand_for_positions(http, new_id):
    model = {**TANKS, "C": [[0, 1], [1, 0]], "V": {"radius": 0.5}, "outputs": ["level", "head"]}
    listed = [{"u": [1], "y": [2, 5]}, {"u": [None], "y": [None, 5]}, {"u": [1], "y": [2.1, None]}]
    named = [{"u": {"pump": 1}, "y": {"head": 5, "level": 2}}, {"y": {"head": 5}}]
    named.append({"u": {"pump": 1}, "y": {"level": 2.1, "head": None}})
    first, second = (register(http, new_id(), model) for _ in range(2))
    assert post_batch(http, first, listed) == post_batch(http, second, named)


def test_matlab_shapes(http, new_id):
    flat = {**TANKS, "B": [0.5, 0], "C": [0, 1], "D": [], "V": {"radius": 0.05}, "inputs": "pump"}
    expected = post_batch(http, register(http, new_id()), SAMPLES)
    path = register(http, new_id(), flat)
    bare = [{"k": float(each["k"]), "u": each["u"][0], "y": each["y"][0]} for each in SAMPLES]
    assert post_batch(http, path, bare[0]) + post_batch(http, path, bare[1:]) == expected


def test_a_one_state_plant_in_bare_numbers(http, new_id):
    scalars = {"A": 1, "B": [], "C": 1, "W": {"lower": -0.1, "upper": 0.1}, "V": {"c": 0, "G": 1}}
    path = register(http, new_id(), scalars, initial={"lower": None, "upper": None})
    answer = post(http, path, {"u": [], "y": 3})
    assert answer["lower"] + answer["upper"] == pytest.approx([2, 4])


def test_continuous_model_is_held_over_the_sample_time(http, new_id):
    lag = {"A": -2, "B": 2, "C": 1, "W": {"radius": 0}, "V": {"radius": 0.01}, "continuous": True, "dt": 0.5}
    path = register(http, new_id(), lag, initial={"radius": 0})
    answer = post_batch(http, path, [{"u": 1}, {"u": 1}])[-1]
    assert answer["lower"] + answer["upper"] == pytest.approx([1 - np.exp(-1)] * 2)
    assert ok(http.get(path))["dt"] == 0.5


@pytest.mark.parametrize("sampled_here", [False, True])
def test_a_disturbance_may_vary_within_the_sample(http, new_id, sampled_here):
    mass = {
        "A": [[0, 1], [0, 0]],
        "Bw": [0, 1],
        "C": [[1, 0], [0, 1]],
        "W": {"radius": 1},
        "V": {"radius": 0.01},
    }
    for disturbance, alarms in (("held", 4), ("varying", 0)):
        model = mass | {"continuous": True, "dt": 1, "disturbance": disturbance}
        if sampled_here:
            model = discretize(Model.from_dict(mass), 1, disturbance=disturbance).to_dict()
        answers = post_batch(http, register(http, new_id(), model), [{"y": [k / 4, 0]} for k in range(5)])
        assert answers[-1]["alarms"] == alarms


@pytest.mark.parametrize(
    "time", ["2031-01-01T00:00:00Z", 1.5, 1_900_000_000_123_456_789, '"</b>\n=1+1\u2028°']
)
def test_time_is_only_echoed(http, new_id, time):
    path = register(http, new_id(), LEVEL)
    assert post(http, path, {"time": time})["time"] == history(http, path)[0]["time"] == time


@pytest.mark.parametrize(
    "content_type", [None, "application/x-www-form-urlencoded", "Application/JSON; charset=utf-8"]
)
def test_json_needs_no_label_and_may_start_with_a_byte_order_mark(http, new_id, content_type):
    headers = {"Content-Type": content_type} if content_type else {}
    body = json.dumps({"model": LEVEL}).encode("utf-8-sig")
    ok(http.put(f"/v1/systems/{new_id()}", content=body, headers=headers), 201)


def test_csv_equals_json(http, new_id):
    expected = post_batch(http, register(http, new_id()), SAMPLES)
    rows = [f"{each['y'][0]!r};é;{each['u'][0]!r}".replace(".", ",") for each in SAMPLES]
    log = "\r\n".join(["LEVEL;note;Pump", *rows])
    for content, content_type in [
        (log.encode("utf-16"), "text/csv"),
        (log.encode("cp1252"), "text/csv; charset=cp1252"),
    ]:
        assert ok(send_csv(http, register(http, new_id()), content, content_type)) == {"enclosures": expected}


def test_csv_columns_constants_and_warnings(http, new_id):
    path = register(http, new_id(), {**TANKS, "dt": 1})
    answer = ok(send_csv(http, path, "time,LT1\n0,2\n10,\n20,2.18\n", column="level=LT1", constant="pump=1"))
    assert len(answer["enclosures"]) == 3
    assert "line" in answer["warnings"][0].lower()


def test_a_historians_log_is_put_right(http, new_id):
    rows = ["level,2,-9999,1", "level,0,2,1", "pump,0,1,1", "level,3,7,0", "level,4,2.3,1"]
    path = register(http, new_id(), {**TANKS, "dt": 1})
    answer = ok(send_csv(http, path, "\n".join(["tag,time,value,quality", *rows]), missing="-9999", good="1"))
    assert [each["time"] for each in answer["enclosures"]] == list("01234")
    assert answer["enclosures"][-1]["alarms"] == 0 and "lost sample" in " ".join(answer["warnings"])
    refused(send_csv(http, path, "time,pump,level\n5,1,2\n6,1,2\n99999,1,2\n"), 422, "line 4", "reset")
    refused(send_csv(http, path, "pump,level\n1,OL\n"), 422, "?missing=")


def test_a_bad_log_names_its_line_and_stores_nothing(http, new_id):
    path = register(http, new_id())
    refused(send_csv(http, path, "pump,level\n1,2\n1,two\n"), 422, "3", "two")
    refused(send_csv(http, path, "pump,level\n1,2\n", "text/csv; charset=nonsense"), 422, "nonsense")
    refused(send_csv(http, path, ""), 422)
    assert history(http, path) == []
