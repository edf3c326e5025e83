"""Bad input gets a problem document that names the field, and changes nothing."""

import pytest
from support.streams import LEVEL, TANKS, history, ok, post, refused, register


def model(**changes):
    return {"model": {name: value for name, value in (TANKS | changes).items() if value is not ...}}


BAD_SYSTEMS = [
    ({}, "model is required"),
    ([], "must be an object"),
    ({"model": 5}, "model must be an object"),
    ({**model(), "intial": {}}, "intial is not a known field; did you mean initial?"),
    (model(a=[[1]]), "model.a is not a known field; did you mean A?"),
    (model(W=...), "model.W is required"),
    (model(A=None), "model.A must be a list of numbers, not null"),
    (model(A="eye(2)"), "model.A must be a list of numbers, not text"),
    (model(A=[[1, 0], [0]]), "model.A[1] has 1 entries"),
    (model(A=[[1, 0], 0]), "model.A[1] must be a row"),
    (model(A=[[1, 0], [0, "1"]]), "model.A[1][1] must be a number, not text"),
    (model(A=[[1, 0], [0, True]]), "model.A[1][1] must be a number"),
    (model(A=[[1, 0], [0, None]]), "model.A[1][1] must be a number, not null"),
    (model(A=[[[1]]]), "model.A[0][0] must be a number, not a list"),
    (model(A=[]), "model.A"),
    (model(A=[[1, 0, 0], [0, 1, 0]]), "model.A"),
    (model(A=[[1e200, 0], [0, 1]]), "model.A"),
    (model(C=[[1, 0, 0]]), "model.C has 3 columns, but A has 2 states"),
    (model(B=[[1], [2], [3]]), "model.B"),
    (model(E=[[1]]), "model.E"),
    (model(W={}), "model.W"),
    (model(W={"radius": -1}), "model.W"),
    (model(W={"radius": [1, 1, 1]}), "model.W"),
    (model(W={"radius": 1, "lower": [0, 0], "upper": [1, 1]}), "model.W"),
    (model(W={"radious": 1}), "model.W.radious"),
    (model(V={"lower": [1], "upper": [0]}), "model.V"),
    (model(V={"c": [0], "G": [[1]], "A": [[1]], "b": [5]}), "model.V"),
    (model(states=["a"]), "model.states"),
    (model(states=["a", "a"]), "model.states"),
    (model(states=["a", 2]), "model.states[1]"),
    (model(states=["a", "b\r\nSet-Cookie: x"]), "model.states[1]"),
    (model(dt=0), "model.dt must be greater than 0"),
    (model(dt="1"), "model.dt"),
    (model(continuous=True), "model.dt is required"),
    (model(disturbance="varying"), "model.disturbance is for a model in continuous time"),
    (model(continuous=True, dt=1, disturbance="smooth"), "model.disturbance"),
    (model(continuous="yes", dt=1), "model.continuous"),
    ({**model(), "initial": {"lower": [0, 0], "upper": [1, None]}}, "generous"),
    ({**model(), "initial": {"radius": [1, 1, 1]}}, "initial"),
    ({**model(), "initial": {"H": [[1, 0]], "h": [1]}}, "initial"),
    ({**model(), "budget": {"generators": 1}}, "budget.generators"),
    ({**model(), "budget": {"constraints": -1}}, "budget.constraints"),
    ({**model(), "budget": {"constraints": 1.5}}, "budget.constraints"),
    ({**model(), "on_gap": "ignore"}, "on_gap must be 'reject' or 'bridge'"),
    ({**model(), "limits": {"a": {"direction": [1, 0]}}}, "limits.a limits nothing"),
    ({**model(), "limits": {"a": {"direction": [1, 0], "lower": 2, "upper": 1}}}, "limits.a.lower"),
    ({**model(), "limits": {"a": {"direction": {"middle": 1}, "upper": 1}}}, "limits.a.direction.middle"),
    ({**model(), "limits": {"": {"direction": [1, 0], "upper": 1}}}, "limits"),
]

BAD_SAMPLES = [
    (b"", "required"),
    (b"null", "must be an object"),
    (b"[1]", "must be an object"),
    (b'{"y": [1]', "not valid JSON at line 1"),
    (b'{"y": [NaN]}', "write null"),
    (b'{"y": [-Infinity]}', "write null"),
    (b'{"y": [1e999]}', "not valid JSON"),
    (b'{"y": [1e200]}', "y has an entry beyond"),
    (b'{"y": [1, 2]}', "y has 2 entries, but the model expects 1 (level)"),
    (b'{"y": []}', "y has 0 entries"),
    (b'{"y": ["1"]}', "y[0] must be a number or null, not text"),
    (b'{"y": true}', "y must be"),
    (b'{"u": [[1, 2], [3, 4]]}', "u is a 2 × 2 matrix"),
    (b'{"y": {"Level": 1}}', "y.Level is unknown; the model has level"),
    (b'{"y": {"level": [1]}}', "y.level must be a number"),
    (b'{"k": -1}', "k must be greater than or equal to 0"),
    (b'{"k": 1.5}', "k must be a valid integer"),
    (b'{"k": "1"}', "k must be a valid integer"),
    (b'{"k": true}', "k must be a valid integer"),
    (b'{"k": 1e300}', "k "),
    (b'{"time": {}}', "time must be"),
    (b'{"time": "\\ud800"}', "not valid JSON"),
    (b'{"time": "\xff"}', "not valid JSON"),
    (b'{"Y": [1]}', "did you mean y?"),
]


@pytest.mark.parametrize(("body", "words"), BAD_SYSTEMS, ids=[words for _, words in BAD_SYSTEMS])
def test_bad_system(http, new_id, body, words):
    path = f"/v1/systems/{new_id()}"
    refused(http.put(path, json=body), 422, words)
    refused(http.get(path), 404)


@pytest.mark.parametrize(("body", "words"), BAD_SAMPLES, ids=[words for _, words in BAD_SAMPLES])
def test_bad_sample(http, new_id, body, words):
    path = register(http, new_id())
    first = post(http, path, {"u": 1, "y": 2})
    refused(http.post(f"{path}/measurements", content=body), 422, words)
    if body:
        refused(http.post(f"{path}/measurements/batch", content=b'{"samples": [{}, %b]}' % body), 422)
    assert history(http, path) == [first]


@pytest.mark.parametrize("id", ["a b", "{tag}", "-a", "ü", "a%0A", "a*", "x" * 129])
def test_bad_id(http, id):
    refused(http.put(f"/v1/systems/{id}", json={"model": LEVEL}), 422, "id must be 1 to 128 letters")


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("limit=0", "limit"),
        ("from=-1", "from"),
        ("to=x", "to"),
        ("form=3", "form is not a known query parameter"),
    ],
)
def test_bad_query(http, new_id, query, words):
    refused(http.get(f"{register(http, new_id())}/history?{query}"), 422, words)


def test_a_bad_reset_changes_nothing(http, new_id):
    path = register(http, new_id(), LEVEL)
    first = post(http, path, {"y": 2})
    refused(http.post(f"{path}/reset", json={"initial": {"radius": [1, 1]}}), 422, "initial")
    assert ok(http.get(f"{path}/enclosure")) == first


def test_wrong_route_method_and_media_type(http, new_id):
    path = register(http, new_id())
    refused(http.get("/v1/nothing"), 404, "/docs")
    response = http.post(path)
    refused(response, 405)
    assert set(response.headers["allow"].split(", ")) == {"GET", "HEAD", "PUT", "DELETE"}
    for route in ("measurements", "measurements/batch"):
        refused(
            http.post(f"{path}/{route}", content="{}", headers={"Content-Type": "text/plain"}), 415, "json"
        )
