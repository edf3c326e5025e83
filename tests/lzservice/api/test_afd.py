from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.cases import load_case
from support.families import Plant, case_problem
from support.jobs import ENDLESS, PAPER, SCALAR, ended, result_of, submit, wait_for

CASE = load_case("afd-paper4")
QUESTION = {"models": PAPER["models"], "initial": PAPER["initial"], "inputs": CASE["published_input"]}
PAIRS = [[f"m{i}", f"m{j}"] for i in range(1, 5) for j in range(i + 1, 5)]


def newest(http):
    return [job["id"] for job in http.get("/v1/afd/jobs?limit=1").json()["jobs"]]


def test_a_job_runs_to_its_proved_optimum(http):
    response = http.post("/v1/afd/jobs", json=PAPER)
    assert (response.status_code, response.json()["state"]) == (202, "queued")
    assert response.headers["location"] == f"/v1/afd/jobs/{response.json()['id']}"
    job = ended(http, response.json()["id"])
    result = job["result"]
    assert (job["state"], job["error"], job["attempts"]) == ("done", None, 1)
    assert (result["outcome"], result["horizon"], result["inseparable"], result["k"]) == (
        "optimal",
        3,
        [],
        None,
    )
    assert result["cost"] == pytest.approx(CASE["optimal_cost"], abs=1e-5)
    assert (result["chosen_by"], result["solver_failures"]) == ("milp", [])
    assert job["progress"] == {name: result[name] for name in ("horizon", "cost", "lower_bound")}
    verdict = http.post("/v1/afd/verify", json=QUESTION | {"inputs": result["inputs"]}).json()
    assert verdict == {"separating": True, "margins": result["margins"]}


def test_an_infeasible_job_is_done_and_names_its_pairs(http):
    result = result_of(http, PAPER | {"horizon": 2})
    assert (result["outcome"], result["inputs"], result["cost"]) == ("infeasible", None, None)
    assert result["inseparable"] == [["m1", "m2"]]


def test_the_options_of_a_job_reach_the_design(http):
    job = {name: value for name, value in SCALAR.items() if name != "horizon"} | {"max_horizon": 5}
    result = result_of(http, job | {"cost": {"norm": "quadratic", "weights": [2]}})
    assert (result["horizon"], result["cost"]) == (3, pytest.approx(2 * 0.99**2))
    assert result_of(http, job | {"limits": {"rate": 0.6}})["horizon"] == 4
    assert result_of(http, job | {"limits": {"outputs": {"upper": {"y1": 5}}}})["outcome"] == "infeasible"
    result = result_of(http, SCALAR | {"method": "reduced", "reduction": {"order": 3}})
    assert result["cost"] == pytest.approx(0.99)


def test_progress_shows_while_a_job_runs_and_cancelling_is_final(http):
    id = submit(http, ENDLESS)
    job = wait_for(http, id, lambda job: job["progress"] and job["progress"]["cost"])
    assert (job["state"], job["progress"]["horizon"], job["result"]) == ("running", 12, None)
    assert 0 <= job["progress"]["lower_bound"] < job["progress"]["cost"]
    for _ in range(2):
        assert http.post(f"/v1/afd/jobs/{id}/cancel").json()["state"] == "cancelled"
    done = ended(http, submit(http, SCALAR))
    assert http.post(f"/v1/afd/jobs/{done['id']}/cancel").json() == done
    assert http.get(f"/v1/afd/jobs/{id}").json()["state"] == "cancelled"


def test_at_its_time_limit_a_job_returns_its_best_input(http):
    published = CASE["published_input"] + [PAPER["u0"]] * 9
    result = result_of(http, ENDLESS | {"time_limit": 0.5, "incumbent": published})
    assert result["outcome"] == "feasible"
    assert result["lower_bound"] < result["cost"] <= 52.7
    assert min(each["margin"] for each in result["margins"]) >= 1e-4


def test_one_key_is_one_job_however_the_requests_race(http, new_id):
    headers = {"Idempotency-Key": f"{{any}} text: {new_id()}"}
    with ThreadPoolExecutor(6) as pool:
        (id,) = set(pool.map(lambda _: submit(http, SCALAR, headers=headers), range(6)))
    assert submit(http, dict(reversed(SCALAR.items())), headers=headers) == id
    refused = http.post("/v1/afd/jobs", json=SCALAR | {"horizon": 4}, headers=headers)
    assert (refused.status_code, id in refused.json()["detail"]) == (409, True)
    assert newest(http) == [id]
    assert submit(http, SCALAR) != id


def test_jobs_are_listed_in_pages_newest_first(http):
    ids = [submit(http, SCALAR) for _ in range(3)]
    first = http.get("/v1/afd/jobs?limit=2").json()
    second = http.get("/v1/afd/jobs", params={"limit": 1, "after": first["next"]}).json()
    assert [job["id"] for job in first["jobs"] + second["jobs"]] == ids[::-1]
    assert "result" not in first["jobs"][0]


def test_an_unknown_job_is_not_found(http):
    assert http.get("/v1/afd/jobs/nothing").status_code == 404
    assert http.post("/v1/afd/jobs/nothing/cancel").status_code == 404


def large(states):
    return {"A": np.eye(states).tolist(), "B": [[1, 0]] * states, "C": [[1] * states]} | {
        "W": {"radius": 1},
        "V": {"radius": 1},
    }


@pytest.mark.parametrize(
    ("change", "detail"),
    [
        ({"models": None}, "models is required"),
        ({"models": {"m1": PAPER["models"]["m1"]}}, "models needs at least 2 entries"),
        (
            {"models": PAPER["models"] | {"m5": SCALAR["models"]["m1"]}, "initial": None},
            "models.m5 has 1 input",
        ),
        ({"models": PAPER["models"] | {"m5": large(2)}}, "initial has 3 coordinates, but models.m5 has 2"),
        ({"models": {f"m{i}": large(1) for i in range(33)}}, "models has 33 entries, but the limit is 32"),
        ({"models": {"a": large(40), "b": large(40)}, "initial": None, "horizon": 20}, "(a horizon of 13)"),
        ({"models": {f"m{i}": large(9) for i in range(32)}, "initial": None, "horizon": 50}, "as much work"),
        ({"horizon": 101}, "horizon must be less than or equal to 100"),
        ({"horizon": None}, "horizon and max_horizon are both missing"),
        ({"max_horizon": 3}, "horizon and max_horizon are both given"),
        ({"horizen": 3}, "did you mean horizon?"),
        ({"input_set": {"lower": [None, -1], "upper": [None, 1]}}, "input_set is unbounded"),
        ({"u0": [9, 9]}, "u0 lies outside input_set"),
        ({"reference": [[0, 0]] * 2}, "reference has 2 rows"),
        ({"cost": {"weights": [1, -1]}}, "cost.weights must be positive"),
        ({"limits": {"states": {"upper": {"x9": 1}}}}, "limits.states.upper has 'x9'"),
        ({"epsilon": 0}, "epsilon must be"),
        ({"time_limit": 1e9}, "time_limit must be less than or equal to 3600"),
        ({"reduction": {"order": 2}}, "reduction applies to the method reduced"),
        ({"bank": "any"}, "models cannot be given with bank"),
    ],
)
def test_a_bad_job_is_refused_at_submission(http, change, detail):
    before = newest(http)
    response = http.post("/v1/afd/jobs", json=PAPER | change)
    assert response.status_code == 422
    assert detail in response.json()["detail"]
    assert newest(http) == before


def test_a_job_that_overflows_fails_with_the_reason(http):
    wild = {"A": 1e140, "B": 1e140, "C": 1e140, "Bw": 1e140, "W": {"radius": 1e140}, "V": {"radius": 1}}
    job = ended(http, submit(http, SCALAR | {"models": {"a": wild, "b": wild | {"B": 1}}}))
    assert (job["state"], job["result"]) == ("failed", None)
    assert "rescale" in job["error"]


def test_verify_gives_the_papers_margins(http):
    for name, separating in (("published_input", True), ("published_cz_input", False)):
        answer = http.post("/v1/afd/verify", json=QUESTION | {"inputs": CASE[name]}).json()
        assert answer["separating"] is separating
        assert [each["pair"] for each in answer["margins"]] == PAIRS
        assert [each["margin"] for each in answer["margins"]] == pytest.approx(
            CASE[f"{name}_margins"], abs=6e-5
        )


def test_an_infinite_margin_is_null_and_matlab_shapes_do(http):
    quiet = {"A": 0.5, "C": 1, "W": {"radius": 0}, "V": {"radius": 0}}
    question = {"models": {"<a>": quiet | {"B": 1}, "b": quiet | {"B": 2}}, "inputs": [1, 0]}
    answer = http.post("/v1/afd/verify", json=question).json()
    assert answer == {"separating": True, "margins": [{"pair": ["<a>", "b"], "margin": None}]}
    assert http.post("/v1/afd/diagnose", json=question | {"outputs": [2, 2]}).json() == {
        "candidates": ["<a>"]
    }


def test_diagnose_names_the_model_that_responded(http):
    job = case_problem("paper4")
    plant = Plant(job["models"]["m3"], job["initial"], job["u0"], np.random.default_rng(0))
    outputs = [plant.step(u).tolist() for u in QUESTION["inputs"]]

    def candidates(outputs):
        return http.post("/v1/afd/diagnose", json=QUESTION | {"outputs": outputs}).json()["candidates"]

    assert candidates(outputs) == ["m3"]
    assert candidates([[None]] * 4) == list(PAPER["models"])
    assert candidates([[100]] * 4) == []


def test_questions_past_the_limits_or_beyond_a_model_are_refused(http):
    bounded = {name: model | {"XA": {"radius": 1}} for name, model in PAPER["models"].items()}
    for route, change, detail in (
        ("verify", {"models": bounded}, "cannot be followed by models.m1"),
        ("verify", {"inputs": [[0, 0]] * 4000}, "use at most"),
        ("diagnose", {"outputs": [0, 0]}, "outputs has 2 rows, but inputs has 4"),
    ):
        response = http.post(f"/v1/afd/{route}", json=QUESTION | change)
        assert (response.status_code, detail in response.json()["detail"]) == (422, True), response.text
