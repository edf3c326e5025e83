import pytest
from support.streams import (
    BLOCKED,
    LEAKING,
    LEVEL,
    TANKS,
    encloses,
    history,
    ok,
    post,
    post_batch,
    refused,
    simulate,
    undisturbed,
)

MODELS = {"healthy": TANKS, "leaking": LEAKING, "blocked <b>": BLOCKED}


def create(http, id, **options):
    ok(http.put(f"/v1/banks/{id}", json={"models": MODELS, **options}), 201)
    return f"/v1/banks/{id}"


@pytest.mark.parametrize("true", MODELS)
def test_the_true_model_is_left_alone(http, new_id, true):
    samples, truth = simulate(30, model=MODELS[true])
    answers = post_batch(http, create(http, new_id()), samples)
    assert (answers[0]["status"], answers[0]["candidates"]) == ("ambiguous", list(MODELS))
    assert all(encloses(answer["enclosures"][true], x) for answer, x in zip(answers, truth, strict=True))
    assert (answers[-1]["status"], answers[-1]["candidates"]) == ("isolated", [true])

    # Each model falls at the first alarm of a system that has it.
    for name, model in MODELS.items():
        alone = undisturbed({"model": model}, samples)
        first_alarm = next((each["k"] for each in alone if each["alarms"]), None)
        assert answers[-1]["excluded"].get(name) == first_alarm
        assert answers[1]["enclosures"][name] == alone[1]


def test_when_no_model_fits_it_says_so_until_a_reset(http, new_id):
    path = create(http, new_id())
    post_batch(http, path, [{"u": 1, "y": 2}] * 4 + [{"u": 1, "y": 100}])
    answer = post(http, path, {"u": 1, "y": 2})
    assert (answer["status"], answer["candidates"], answer["enclosures"]) == ("no_model_fits", [], {})
    assert set(answer["excluded"]) == set(MODELS)
    fresh = ok(http.post(f"{path}/reset"))
    assert (fresh["k"], fresh["since"], fresh["candidates"], fresh["excluded"]) == (5, 6, list(MODELS), {})


def test_watching_catches_a_fault_that_starts_mid_run(http, new_id):
    path = create(http, new_id(), watch="healthy")
    samples, truth = simulate(60, fault=LEAKING, fault_at=25)
    for sample in samples:
        post(http, path, sample)
    answers = history(http, path)
    assert {(each["status"], *each["candidates"]) for each in answers[:26]} == {("watching", "healthy")}
    last = answers[-1]
    assert (last["status"], last["candidates"]) == ("isolated", ["leaking"])
    assert last["excluded"]["healthy"] == last["since"] == last["enclosures"]["leaking"]["since"] == 26
    assert encloses(last["enclosures"]["leaking"], truth[-1])
    assert "G" in ok(http.get(f"{path}/enclosure?set=true"))["enclosures"]["leaking"]["set"]


def test_models_may_differ_in_their_states(http, new_id):
    models = {"two": TANKS, "one": {**LEVEL, "B": [[0]]}}
    view = ok(http.put(f"/v1/banks/{new_id()}", json={"models": models}), 201)
    assert view["states"] == {"two": ["upper", "lower"], "one": ["x1"]}
    refused(
        http.put(f"/v1/banks/{new_id()}", json={"models": models, "initial": {"radius": [1, 1]}}),
        422,
        "initial",
    )


TWO_SENSORS = {**TANKS, "C": [[1, 0], [0, 1]], "V": {"radius": 1}, "outputs": ["a", "b"]}


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"models": {"a": TANKS}}, "models needs at least 2 entries"),
        ({"models": MODELS, "watch": "sound"}, "watch"),
        ({"models": {"a": TANKS, "b": LEVEL}}, "models.b"),
        ({"models": {"a": TANKS, "b": {**TANKS, "C": [[1]]}}}, "models.b.C"),
        ({"models": {"a": {**TANKS, "dt": 1}, "b": {**TANKS, "dt": 2}}}, "models.b.dt"),
        ({"models": {"a": TWO_SENSORS, "b": {**TWO_SENSORS, "outputs": ["b", "a"]}}}, "another order"),
    ],
)
def test_bad_bank(http, new_id, body, words):
    refused(http.put(f"/v1/banks/{new_id()}", json=body), 422, words)
