"""Jobs for the tests of the service, and ways to follow them."""

import json

from support.cases import load_case
from support.servers import wait_until

PAPER = load_case("afd-paper4")["job"]
SCALAR = load_case("afd-scalar3")["job"]
#: Its proof cannot finish, so it runs to its time limit.
ENDLESS = PAPER | {"horizon": 12, "cost": {"norm": "quadratic"}, "time_limit": 3600}


def submit(http, job, **options):
    """Return the id of a new job."""
    response = http.post("/v1/afd/jobs", json=job, **options)
    assert response.status_code == 202, response.text
    return response.json()["id"]


def wait_for(http, id, condition, timeout=180):
    """Return the job once the condition holds of it."""

    def look():
        response = http.get(f"/v1/afd/jobs/{id}")
        return response.status_code == 200 and condition(job := response.json()) and job

    return wait_until(look, timeout, what=lambda: http.get(f"/v1/afd/jobs/{id}").text)


def ended(http, id):
    return wait_for(http, id, lambda job: job["state"] not in ("queued", "running"))


def result_of(http, job):
    finished = ended(http, submit(http, job))
    assert finished["state"] == "done", finished
    return finished["result"]


def solvers_of(process, id):
    """The process ids of the children that a worker has started on a job, oldest first."""
    lines = [json.loads(line) for line in process.log().splitlines() if id in line and "solver_pid" in line]
    return [line["solver_pid"] for line in lines]
