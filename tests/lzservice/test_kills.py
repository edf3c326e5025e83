"""API processes, a worker and the store are killed at random under load, and nothing acknowledged is lost."""

import itertools
import random
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from lzservice.streams.bank import BankTracker
from lzservice.streams.system import SystemTracker
from support.cases import load_case
from support.servers import RedisServer, Service, Worker, wait_until
from support.streams import LEAKING, TANKS, history, insist, ok, simulate, undisturbed

SEED = 5
KILLS = ["api"] * 14 + ["worker"] * 6 + ["store"] * 32
BANK = {"models": {"healthy": TANKS, "leaking": LEAKING}, "watch": "healthy"}
#: The path, the tracker, the registration, and the samples in each request.
STREAMS = [
    ("/v1/systems/single", SystemTracker, {"model": TANKS}, 1),
    ("/v1/systems/skipping", SystemTracker, {"model": TANKS, "on_inconsistent": "skip"}, 1),
    ("/v1/systems/batched", SystemTracker, {"model": TANKS}, 3),
    ("/v1/banks/watched", BankTracker, BANK, 1),
]
JOB = load_case("afd-scalar3")["job"]


class Load:
    """Clients that send each request to any replica, again and again until it is answered."""

    def __init__(self, apis):
        self.apis = apis
        self.stopping = threading.Event()
        self.attempts = itertools.count()

    def send(self, method, path, **options):
        def attempt():
            return self.apis[next(self.attempts) % len(self.apis)].http.request(method, path, **options)

        response = insist(attempt)
        assert response.is_success, response.text
        return response.json()

    def feed(self, seed, path, document, size):
        samples, _ = simulate(6000, seed)
        for sample in samples[100::150]:
            sample["y"] = None if size > 1 or "models" in document else [50.0]  # gaps and alarms
        self.send("PUT", path, json=document)
        answers = []
        while len(answers) < len(samples) and not self.stopping.wait(0.01 * size):
            if size == 1:
                answers.append(self.send("POST", f"{path}/measurements", json=samples[len(answers)]))
            else:
                batch = {"samples": samples[len(answers) : len(answers) + size]}
                answers += self.send("POST", f"{path}/measurements/batch", json=batch)["enclosures"]
        return samples[: len(answers)], answers

    def submit_jobs(self):
        ids = []
        while not self.stopping.wait(1):
            headers = {"Idempotency-Key": f"job-{len(ids)}"}
            ids.append(self.send("POST", "/v1/afd/jobs", json=JOB, headers=headers)["id"])
        return ids

    def jobs(self):
        return self.send("GET", "/v1/afd/jobs", params={"limit": 1000})["jobs"]


@pytest.mark.campaign
def test_no_acknowledged_sample_or_job_is_lost(tmp_path):
    rng = random.Random(SEED)
    with (
        RedisServer(tmp_path / "store") as store,
        Service(tmp_path / "first", store.url) as first,
        Service(tmp_path / "second", store.url) as second,
        Worker(tmp_path / "worker", store.url) as worker,
        ThreadPoolExecutor(len(STREAMS) + 1) as pool,
    ):
        load = Load([first, second])
        feeds = [
            pool.submit(load.feed, i, path, body, size) for i, (path, _, body, size) in enumerate(STREAMS)
        ]
        submitting = pool.submit(load.submit_jobs)

        def worker_is_busy():
            """A job that has lost its worker three times fails by design, so spare those that have twice."""
            worker.process.send_signal(signal.SIGSTOP)  # so that what we see still holds at the kill
            unfinished = [job for job in load.jobs() if job["state"] in ("queued", "running")]
            running = any(job["state"] == "running" for job in unfinished)
            if running and all(job["attempts"] < 2 for job in unfinished):
                return True
            worker.process.send_signal(signal.SIGCONT)

        try:
            for kind in rng.sample(KILLS, len(KILLS)):
                victim = {"api": rng.choice([first, second]), "worker": worker, "store": store}[kind]
                victim.wait_ready()
                time.sleep(rng.uniform(0.02, 0.4))
                if victim is worker:
                    wait_until(worker_is_busy, timeout=180)
                victim.kill()
                victim.start(wait=victim is store)
        finally:
            load.stopping.set()

        first.wait_ready()
        acknowledged = 0
        for (path, kind, document, _), feed in zip(STREAMS, feeds, strict=True):
            samples, answers = feed.result()
            assert len(answers) > 100
            assert answers == undisturbed(document, samples, kind) == history(first.http, path)
            assert ok(first.http.get(f"{path}/enclosure")) == answers[-1]
            acknowledged += len(answers)

        ids = submitting.result()
        wait_until(lambda: all(job["state"] not in ("queued", "running") for job in load.jobs()), timeout=300)
        assert sorted(job["id"] for job in load.jobs()) == sorted(ids)
        jobs = [load.send("GET", f"/v1/afd/jobs/{id}") for id in ids]
        assert {job["state"] for job in jobs} == {"done"}
        assert [job["result"]["cost"] for job in jobs] == pytest.approx([0.99] * len(jobs), abs=2e-3)
        rerun = sum(job["attempts"] > 1 for job in jobs)
        assert rerun
        print(f"{len(KILLS)} kills, {acknowledged} samples, {len(jobs)} jobs of which {rerun} ran again")
