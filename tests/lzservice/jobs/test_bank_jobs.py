import numpy as np
import pytest
from lzservice.jobs.solve import solve
from lzservice.schemas.afd import JobRequest
from support.families import Plant, box, case_problem, random_family
from support.jobs import PAPER, SCALAR, ended, result_of, submit

from lzcore import InvalidInput


def register(http, id, **document):
    assert http.put(f"/v1/banks/{id}", json=document).status_code == 201


def post(http, id, **sample):
    response = http.post(f"/v1/banks/{id}/measurements", json=sample)
    assert response.status_code == 200, response.text
    return response.json()


def isolate(http, id, plant, u0, horizon, **options):
    """Redesign after each sample, as a client would, and return the bank's last answer."""
    answer, rest = post(http, id, u=u0, y=plant.step(u0).tolist()), None
    while len(answer["candidates"]) > 1 and answer["k"] < horizon:
        k = answer["k"]
        result = result_of(http, {"bank": id, "horizon": horizon - k, "reference": u0, **options})
        assert (result["k"], result["inputs"][0]) == (k, rest[0] if rest else u0)
        assert {name for each in result["margins"] for name in each["pair"]} == set(answer["candidates"])
        assert rest is None or result["cost"] <= np.abs(np.subtract(rest, u0)).sum() + 1e-9
        rest = result["inputs"][1:]
        answer = post(http, id, u=rest[0], y=plant.step(rest[0]).tolist())
    return answer


@pytest.mark.parametrize("truth", ["m1", "m4"])
def test_a_closed_loop_isolates_the_true_model(http, new_id, truth):
    id, job = new_id(), case_problem("paper4")
    register(http, id, models=PAPER["models"], initial=PAPER["initial"])
    plant = Plant(job["models"][truth], job["initial"], job["u0"], np.random.default_rng(1))
    answer = isolate(http, id, plant, PAPER["u0"], 3, input_set=PAPER["input_set"])
    assert answer["candidates"] == [truth]


@pytest.mark.parametrize("seed", [3, 8, 9])
def test_the_service_carries_a_plan_over_when_the_budget_is_small(http, new_id, seed):
    id, random = new_id(), np.random.default_rng(seed)
    models = random_family(random, "descriptor")[0]
    forms = {name: model.to_dict() for name, model in models.items()}
    register(http, id, models=forms, initial={"radius": 1}, budget={"generators": 12, "constraints": 2})
    plant = Plant(models["m0"], box(1.0, 3), [0.0], random)
    assert "m0" in isolate(http, id, plant, [0.0], 6, input_set={"radius": 20})["candidates"]


def test_a_job_keeps_the_bank_as_it_was_submitted(http, new_id):
    id, headers = new_id(), {"Idempotency-Key": new_id()}
    register(http, id, models=SCALAR["models"])
    post(http, id, u=[0], y=[0])
    request = {"bank": id, "horizon": 3, "input_set": {"radius": 2}}
    job = submit(http, request, headers=headers)
    assert http.delete(f"/v1/banks/{id}").status_code == 204
    assert submit(http, request, headers=headers) == job
    finished = ended(http, job)
    assert (finished["bank"], finished["result"]["outcome"], finished["result"]["k"]) == (id, "optimal", 0)


def test_before_its_first_sample_a_bank_is_designed_for_from_its_initial_set(http, new_id):
    register(http, id := new_id(), models=PAPER["models"], initial=PAPER["initial"])
    result = result_of(http, {"bank": id, "horizon": 3, "input_set": PAPER["input_set"], "u0": PAPER["u0"]})
    assert (result["k"], round(result["cost"], 4)) == (None, 9.2005)


def test_a_bank_with_nothing_to_separate_is_refused(http, new_id):
    def refusal(id, **extra):
        response = http.post(
            "/v1/afd/jobs", json={"bank": id, "horizon": 3, "input_set": {"radius": 2}, **extra}
        )
        return response.status_code, response.json()["detail"]

    id = new_id()
    assert refusal(id)[0] == 404
    register(http, id, models=SCALAR["models"])
    post(http, id, u=None, y=[5])
    assert refusal(id) == (
        409,
        f"Bank {id} does not know all of its last input; post a sample with a complete u first",
    )
    post(http, id, u=[0], y=[5])
    assert refusal(id, u0=[0]) == (422, "u0 is the bank's last input; leave it out")
    post(http, id, u=[0], y=[5])
    status, detail = refusal(id)
    assert (status, "1 candidate left" in detail) == (409, True)
    register(http, id := new_id(), models=SCALAR["models"], watch="m1")
    status, detail = refusal(id)
    assert (status, "has had no alarm" in detail) == (409, True)


def test_a_document_runs_with_no_server_unless_it_names_a_bank():
    seen = []
    result = solve(JobRequest.parse(SCALAR), seen.append)
    assert (result.outcome, seen[-1].cost) == ("optimal", result.cost)
    with pytest.raises(InvalidInput, match="bank names a bank of a running service"):
        solve(JobRequest.parse({"bank": "b", "horizon": 1, "input_set": {"radius": 1}}))
