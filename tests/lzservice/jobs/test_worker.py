"""Workers, their children and the store, killed at chosen moments."""

import os
import signal
import time

import pytest
from support.jobs import ENDLESS, SCALAR, ended, result_of, solvers_of, submit, wait_for
from support.servers import (
    RedisClusterNodes,
    RedisSentinels,
    RedisServer,
    Service,
    Worker,
    is_alive,
    run_linezono,
    wait_until,
)

SETTINGS = {"LINEZONO_JOB_CONCURRENCY": 1, "LINEZONO_MAX_QUEUED_JOBS": 3}
BRIEF = ENDLESS | {"time_limit": 2}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("store")) as server:
        yield server


@pytest.fixture(scope="module")
def api(tmp_path_factory, store):
    with Service(tmp_path_factory.mktemp("api"), store.url, env=SETTINGS) as running:
        yield running


@pytest.fixture
def http(api):
    yield api.http
    for job in api.http.get("/v1/afd/jobs").json()["jobs"]:
        api.http.post(f"/v1/afd/jobs/{job['id']}/cancel")


@pytest.fixture
def worker(tmp_path, store):
    with Worker(tmp_path, store.url, SETTINGS) as running:
        yield running


def solver(worker, id, attempt=1):
    """The process of an attempt at a job, once that has begun."""
    return wait_until(lambda: solvers_of(worker, id)[attempt - 1 :], 180, what=worker.log)[0]


@pytest.mark.campaign
def test_jobs_wait_for_a_worker_within_a_limit_and_outlive_restarts(tmp_path, store, api, http):
    first, cancelled, last = (submit(http, SCALAR) for _ in range(3))
    refused = http.post("/v1/afd/jobs", json=SCALAR)
    assert (refused.status_code, "retry-after" in refused.headers) == (429, True)
    http.post(f"/v1/afd/jobs/{cancelled}/cancel")
    store.kill()
    store.start()
    api.wait_ready()
    job = wait_for(http, first, lambda job: job["waiting"])
    assert job["state"] == "queued" and "linezono worker --redis-url" in job["waiting"]
    with Worker(tmp_path, store.url, SETTINGS) as worker:
        done = [ended(http, id) for id in (first, last)]
    assert [job["result"]["outcome"] for job in done] == ["optimal"] * 2
    assert (ended(http, cancelled)["attempts"], solvers_of(worker, cancelled)) == (0, [])
    store.kill()
    store.start()
    api.wait_ready()
    assert ended(http, first) == done[0]


def test_cancelling_ends_the_solver_within_two_seconds(http, worker):
    pid = solver(worker, id := submit(http, ENDLESS))
    http.post(f"/v1/afd/jobs/{id}/cancel")
    wait_until(lambda: not is_alive(pid), timeout=2)
    assert result_of(http, SCALAR)["outcome"] == "optimal"


@pytest.mark.campaign
def test_a_killed_worker_takes_its_solver_along_and_the_job_runs_again(http, worker):
    pid = solver(worker, id := submit(http, BRIEF))
    worker.process.kill()  # the worker alone, not its process group
    wait_until(lambda: not is_alive(pid), timeout=10)
    worker.kill()
    worker.start()
    job = ended(http, id)
    assert (job["state"], job["attempts"]) == ("done", 2)


@pytest.mark.campaign
def test_a_job_that_keeps_killing_its_solver_fails_with_a_reason(http, worker):
    id = submit(http, ENDLESS)
    for attempt in (1, 2, 3):
        os.kill(solver(worker, id, attempt), signal.SIGKILL)
    job = ended(http, id)
    assert (job["state"], job["attempts"]) == ("failed", 3)
    assert "each time its worker died" in job["error"]
    assert result_of(http, SCALAR)["outcome"] == "optimal"


def test_a_worker_that_is_asked_to_stop_gives_its_job_back(http, worker):
    pid = solver(worker, id := submit(http, ENDLESS))
    assert worker.stop() == 0
    job = http.get(f"/v1/afd/jobs/{id}").json()
    assert (job["state"], job["attempts"], is_alive(pid)) == ("queued", 0, False)


@pytest.mark.campaign
def test_a_busy_worker_leaves_jobs_to_others_and_a_frozen_one_loses_its_own(tmp_path, store, http, worker):
    pid = solver(worker, id := submit(http, ENDLESS))
    with Worker(tmp_path / "other", store.url, SETTINGS) as other:
        assert result_of(http, SCALAR)["outcome"] == "optimal"
        worker.process.send_signal(signal.SIGSTOP)
        solver(other, id)
        worker.process.send_signal(signal.SIGCONT)
        wait_until(lambda: not is_alive(pid))
        assert http.get(f"/v1/afd/jobs/{id}").json()["state"] == "running"


@pytest.mark.campaign
def test_a_result_is_held_through_an_outage_of_the_store(store, api, http, worker):
    solver(worker, id := submit(http, BRIEF))
    store.kill()
    time.sleep(3)
    store.start()
    api.wait_ready()
    job = ended(http, id)
    assert (job["state"], job["attempts"]) == ("done", 1)
    assert result_of(http, SCALAR)["outcome"] == "optimal"


@pytest.mark.campaign
def test_a_long_job_does_not_hold_up_the_others_after_an_outage(tmp_path, store, api, http):
    with Worker(tmp_path, store.url) as worker:
        pid = solver(worker, id := submit(http, ENDLESS))
        store.kill()
        store.start()
        api.wait_ready()
        assert result_of(http, SCALAR)["outcome"] == "optimal"
        assert (solvers_of(worker, id), is_alive(pid)) == ([pid], True)


def test_a_worker_logs_in_to_its_store_and_never_logs_the_password(tmp_path):
    with RedisServer(tmp_path, "--requirepass", "s3cret") as store:
        url = store.url.replace("//", "//:s3cret@") + "/2"
        with Service(tmp_path, url) as api, Worker(tmp_path, url) as worker:
            assert result_of(api.http, SCALAR)["outcome"] == "optimal"
            store.kill()
            wait_until(lambda: "cannot be reached" in worker.log())
    assert "s3cret" not in worker.log()


@pytest.mark.campaign
def test_jobs_start_in_order_and_say_that_the_workers_are_busy(http, worker):
    solver(worker, blocking := submit(http, ENDLESS))
    second, third = submit(http, ENDLESS), submit(http, SCALAR)
    wait_for(http, third, lambda job: "busy" in (job["waiting"] or ""))
    listed = {job["id"]: job["waiting"] for job in http.get("/v1/afd/jobs").json()["jobs"]}
    assert listed[second] and listed[blocking] is None
    http.post(f"/v1/afd/jobs/{blocking}/cancel")
    solver(worker, second)
    assert wait_for(http, third, bool)["state"] == "queued"


def test_a_new_worker_on_a_full_store_runs_the_jobs(tmp_path, store, http):
    id = submit(http, SCALAR)
    store.client.config_set("maxmemory", 1)
    try:
        with Worker(tmp_path, store.url, SETTINGS):
            assert ended(http, id)["result"]["outcome"] == "optimal"
    finally:
        store.client.config_set("maxmemory", 0)


@pytest.mark.campaign
def test_a_job_and_its_key_are_forgotten_after_the_retention(tmp_path, store, http):
    headers = {"Idempotency-Key": "short-lived"}
    with Worker(tmp_path, store.url, {"LINEZONO_JOB_RETENTION": 0.2}):
        id = submit(http, SCALAR, headers=headers)
        wait_until(lambda: http.get(f"/v1/afd/jobs/{id}").status_code == 404, 180)
        assert id not in http.get("/v1/afd/jobs").text
        wait_until(lambda: store.client.zscore("lz:{jobs}:all", id) is None)
    assert submit(http, SCALAR, headers=headers) != id


@pytest.mark.campaign
def test_export_and_import_move_jobs_in_every_state(tmp_path, store, http, worker):
    headers = {"Idempotency-Key": "moves"}
    done = ended(http, submit(http, SCALAR, headers=headers))
    solver(worker, running := submit(http, ENDLESS))
    queued = submit(http, SCALAR)
    assert run_linezono("export", tmp_path / "all", "--redis-url", store.url).returncode == 0
    http.post(f"/v1/afd/jobs/{running}/cancel")

    with Service(tmp_path / "target") as target:
        moved = run_linezono("import", tmp_path / "all", "--redis-url", target.redis_url)
        assert moved.returncode == 0, moved.stderr
        assert ended(target.http, done["id"]) == done
        assert submit(target.http, SCALAR, headers=headers) == done["id"]
        assert wait_for(target.http, running, lambda job: job["state"] == "running")["attempts"] == 1
        assert ended(target.http, queued)["state"] == "done"


@pytest.mark.campaign
@pytest.mark.parametrize("topology", [RedisClusterNodes, RedisSentinels])
def test_jobs_go_on_through_a_failover(tmp_path, topology):
    settings = SETTINGS | {"LINEZONO_WAIT_REPLICAS": 1} if topology is RedisSentinels else SETTINGS
    with (
        topology(tmp_path) as nodes,
        Service(tmp_path, nodes.url, env=settings) as api,
        Worker(tmp_path, nodes.url, settings) as worker,
    ):
        solver(worker, running := submit(api.http, BRIEF))
        queued = submit(api.http, SCALAR)
        (primary,) = [node for node in nodes.primaries() if node.client.keys("lz:{jobs}:all")]
        wait_until(lambda: sum(bool(node.client.keys(f"lz:*{queued}")) for node in nodes.nodes) > 1)
        primary.kill()
        assert [ended(api.http, id)["state"] for id in (running, queued)] == ["done", "done"]


def test_a_worker_needs_a_store():
    refused = run_linezono("worker")
    assert (refused.returncode, "pass --redis-url" in refused.stderr) == (2, True)
