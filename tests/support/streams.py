"""Small plants and assertions for the service's tests."""

import json
import time
from contextlib import contextmanager

import httpx
import numpy as np
from lzservice.schemas.base import encode
from lzservice.schemas.examples import MODEL as TANKS
from lzservice.schemas.streams import Sample
from lzservice.streams.system import SystemTracker

#: A constant, measured to ±1 and free to drift by 0.1 a step: its bounds can be worked out by hand.
LEVEL = {"A": [[1]], "C": [[1]], "W": {"radius": 0.1}, "V": {"radius": 1}}
LEAKING = {**TANKS, "A": [[0.9, 0.0], [0.1, 0.5]]}
BLOCKED = {**TANKS, "B": [[0.1], [0.0]]}


def simulate(steps, seed=0, model=TANKS, fault=None, fault_at=None):
    """Return the samples and the true states of a plant with box noise, no E and no D."""
    rng = np.random.default_rng(seed)
    x, samples, truth = np.resize([5.0, 2.0], len(model["A"])), [], []
    for k in range(steps):
        now = fault if fault_at is not None and k >= fault_at else model
        u = rng.uniform(0.5, 1.5, len(now["B"][0]))
        y = np.array(now["C"]) @ x + rng.uniform(-1, 1, len(now["C"])) * now["V"]["radius"]
        samples.append({"k": k, "u": u.tolist(), "y": y.tolist()})
        truth.append(x)
        x = np.array(now["A"]) @ x + np.array(now["B"]) @ u + rng.uniform(-1, 1, len(x)) * now["W"]["radius"]
    return samples, truth


def dense_model(n, seed=0):
    """Return a stable, densely coupled plant with n states and n/2 sensors."""
    rng = np.random.default_rng(seed)
    return {
        "A": (0.9 * np.linalg.qr(rng.normal(size=(n, n)))[0]).tolist(),
        "B": rng.normal(size=(n, 1)).tolist(),
        "C": rng.normal(size=(n // 2, n)).tolist(),
        "W": {"radius": 0.1},
        "V": {"radius": 0.1},
    }


def laborious_model(n, noise=1.0):
    """Return a plant of index n, which is written in a few kilobytes and takes very long to set up."""
    return {
        "E": {"shape": [n, n], "entries": [[i, i + 1, 1] for i in range(n - 1)]},
        "A": {"shape": [n, n], "entries": [[i, i, 1] for i in range(n)]},
        "C": [[1] * n],
        "W": {"radius": noise},
        "V": {"radius": 1},
    }


def laborious_equations(n, motion="next", dt=0.1):
    """Return a ring of n states with the most nonlinear terms that a model may have."""
    neighbours = [f"sin(x{(i + 1) % n})" if i < 200 else f"x{(i + 1) % n}" for i in range(n)]
    return {
        "states": [f"x{i}" for i in range(n)],
        "outputs": ["y"],
        "noise": {"w": {"radius": 0.1}, "v": {"radius": 0.1}},
        "dt": dt,
        "equations": [f"{motion}(x{i}) = -0.5*x{i} + 0.1*{neighbours[i]} + w" for i in range(n)]
        + ["y = x0 + v"],
    }


def undisturbed(document, samples, kind=SystemTracker):
    """Return the enclosures of these samples, computed with no server and no store."""
    tracker = kind.from_dict(document)
    position, enclosures = tracker.start(), []
    for sample in samples:
        position = tracker.apply(position, Sample.parse(sample))
        enclosures.append(json.loads(encode(tracker.enclosure(position))))
    return enclosures


def box(enclosure):
    """Return an answer's bounds as arrays, with infinities for nulls."""
    lower = np.array([-np.inf if each is None else each for each in enclosure["lower"]])
    upper = np.array([np.inf if each is None else each for each in enclosure["upper"]])
    return lower, upper


def encloses(enclosure, x):
    lower, upper = box(enclosure)
    return bool(np.all(lower <= x) and np.all(x <= upper))


def ok(response, status=200):
    assert response.status_code == status, response.text
    return response.json() if response.content else None


def refused(response, status, *words):
    """Check that the answer is a problem document whose detail has these words, and return it."""
    assert response.status_code == status, response.text[:1000]
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert problem["status"] == status and problem["title"] and problem["type"].startswith("urn:linezono:")
    for word in words:
        assert word in problem["detail"], problem["detail"]
    if status in (429, 503):
        assert int(response.headers["retry-after"]) >= 1
    return problem


def register(http, id, model=TANKS, **options):
    """Register a system, and return its path."""
    ok(http.put(f"/v1/systems/{id}", json={"model": model, **options}), 201)
    return f"/v1/systems/{id}"


def post(http, path, sample):
    return ok(http.post(f"{path}/measurements", json=sample))


def post_batch(http, path, samples):
    return ok(http.post(f"{path}/measurements/batch", json={"samples": samples}))["enclosures"]


def history(http, path):
    """Return the whole retained history."""
    enclosures, first = [], 0
    while first is not None:
        page = ok(http.get(f"{path}/history", params={"from": first}))
        enclosures, first = enclosures + page["enclosures"], page["next"]
    return enclosures


def insist(send, timeout=120):
    """Repeat a request, as a client should, until the answer is not a passing refusal."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            outcome = response = send()
            if response.status_code not in (429, 503):
                return response
            outcome = response.text
        except httpx.TransportError as error:
            outcome = error
        assert time.monotonic() < deadline, outcome
        time.sleep(0.05)


@contextmanager
def follow(http, path, **options):
    """Yield an iterator over (event name, id, data)."""

    def events(lines):
        fields = {}
        for line in lines:
            name, _, value = line.partition(": ")
            fields[name] = value
            if not line and "data" in fields:
                yield fields.get("event"), fields.get("id"), json.loads(fields["data"])
                fields = {}

    with http.stream("GET", f"{path}/events", timeout=30, **options) as response:
        assert response.status_code == 200
        assert response.headers["content-type"].startswith("text/event-stream")
        yield events(response.iter_lines())
