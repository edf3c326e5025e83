"""The service over HTTP, beside a bare FastAPI route and beside lzcore alone."""

import itertools
import re
import socket
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import redis
from lzservice.runtime.supervisor import Supervisor
from lzservice.store.embedded import EmbeddedStore
from support.cases import load_case
from support.streams import laborious_model

from benchmarks import ROOT
from benchmarks.endurance import simulate
from benchmarks.load import Tally, drive, request
from benchmarks.report import Row
from lzcore import Model, Observer, warm_up

_SECTION = "Service"
_CLIENTS = 16
_BATCH_SIZES = (100, 1000)
_HEAVY = 18
_SETTLING = 30  # samples before any is timed, so that the sets have their full size

Sample = dict[str, Any]


def _case(name: str) -> Any:
    return load_case(f"estimate-{name}")


def closed_loop(model: Model, steps: int, control: bool = True) -> list[Sample]:
    run = simulate(model, steps, control)
    return [{"k": k, "u": u.tolist(), "y": y.tolist()} for k, (u, y, _) in enumerate(run)]


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


@contextmanager
def servers() -> Iterator[tuple[int, int, str]]:
    """Yield the ports of the service and of the bare route, and the URL of their store."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Path(folder, "log").open("wb") as log,
        Supervisor() as children,
    ):
        store = EmbeddedStore(Path(folder, "data"))
        store.start(children)
        plain_url = store.url.partition("?")[0]  # without the options that only the service knows
        with redis.Redis.from_url(plain_url) as client:
            client.config_set(
                "auto-aof-rewrite-percentage", 0
            )  # so that the file's size tells what is written
        ours, bare = _free_port(), _free_port()
        serve = ["lzservice", "serve", "--port", str(ours), "--redis-url", store.url]
        for port, module, path in [
            (ours, serve, "/readyz"),
            (bare, ["benchmarks.bare_route", str(bare), plain_url], "/openapi.json"),
        ]:
            child = children.start(
                module[0], [sys.executable, "-m", *module], stdout=log, stderr=log, cwd=ROOT
            )
            while not _answers(f"http://127.0.0.1:{port}{path}"):
                if child.has_exited():
                    raise RuntimeError(Path(log.name).read_text())
                time.sleep(0.2)
        yield ours, bare, plain_url


def _answers(url: str) -> bool:
    with suppress(httpx.TransportError):
        return httpx.get(url, trust_env=False).is_success
    return False


def scripts_for(ids: Sequence[str], method: str, suffix: str, bodies: Sequence[object]) -> list[list[bytes]]:
    """Send every body to every system, in order, with the systems shared out among the clients."""
    shares = [ids[i::_CLIENTS] for i in range(min(_CLIENTS, len(ids)))]
    return [
        [request(method, f"/v1/systems/{id}{suffix}", body) for body in bodies for id in share]
        for share in shares
    ]


def _rows(case: str, tally: Tally, unit: str, each: int = 1) -> list[Row]:
    return [
        Row(_SECTION, case, "throughput", each * tally.rate, unit),
        Row(_SECTION, case, "median latency", tally.milliseconds(50), "ms"),
        Row(_SECTION, case, "99th-percentile latency", tally.milliseconds(99), "ms"),
    ]


def _ratio(case: str, metric: str, value: float, least: float) -> Row:
    return Row(_SECTION, case, metric, value, "×", f"≥ {least}")


def _store_seconds(store_url: str) -> float:
    with redis.Redis.from_url(store_url) as client:
        used = client.info("cpu")
    return float(used["used_cpu_sys"] + used["used_cpu_user"])


def _measure(ours: int, bare: int, store_url: str, systems: int, rounds: int) -> list[Row]:
    document = _case("paper")["system"]
    observer = Observer(Model.from_dict(document["model"]))
    ids = [f"of-{systems}-{i}" for i in range(systems)]
    posts = max(1, 1000 // systems)  # to each system, in a round
    samples = closed_loop(observer.model, max(_SETTLING + rounds * posts, 4000))
    drive(ours, scripts_for(ids, "PUT", "", [document]), Tally())
    drive(ours, scripts_for(ids, "POST", "/measurements/batch", [{"samples": samples[:_SETTLING]}]), Tally())

    post, bare_post, poll = Tally(), Tally(), Tally()
    storing = 0.0
    for first in range(_SETTLING, _SETTLING + rounds * posts, posts):
        scripts = scripts_for(ids, "POST", "/measurements", samples[first : first + posts])
        drive(bare, scripts, bare_post)
        storing -= _store_seconds(store_url)
        drive(ours, scripts, post)
        storing += _store_seconds(store_url)
        drive(ours, scripts_for(ids, "GET", "/enclosure", [None] * posts), poll)
    case = "1 system" if systems == 1 else f"{systems:,} systems"
    rows = [
        *_rows(f"bare route, {case}", bare_post, "samples/s"),
        *_rows(f"single posts, {case}", post, "samples/s"),
        _ratio(f"single posts, {case}", "throughput ÷ bare route", post.rate / bare_post.rate, 0.7),
        Row(
            _SECTION,
            f"single posts, {case}",
            "processor time in the store",
            1e6 * storing / len(post.latencies),
            "µs",
        ),
        *_rows(f"polls, {case}", poll, "polls/s"),
    ]

    # Each client sends batches to a system of its own, which is reset so that the same samples can follow.
    unnumbered = [
        {"u": sample["u"], "y": sample["y"]} for sample in samples[: 4000 if systems == 1 else 1000]
    ]
    for size in _BATCH_SIZES:
        batch, core = Tally(), Tally()
        bodies = [{"samples": unnumbered[i : i + size]} for i in range(0, len(unnumbered), size)]
        for turn in range(rounds):
            share = [ids[(turn * _CLIENTS + i) % systems] for i in range(min(_CLIENTS, systems))]
            drive(ours, scripts_for(share, "POST", "/reset", [{}]), Tally())
            drive(ours, scripts_for(share, "POST", "/measurements/batch", bodies), batch)
            _step_alone(observer, samples[:4000], core)
        name = f"batches of {size:,}, {case}"
        rows += [
            *_rows(name, batch, "samples/s", size),
            _ratio(name, "throughput ÷ lzcore", size * batch.rate / core.rate, 0.5),
        ]
    return rows


def _step_alone(observer: Observer, samples: list[Sample], tally: Tally) -> None:
    """Time `Observer.step` on arrays that are ready."""
    readings = [(np.array(sample["u"]), np.array(sample["y"])) for sample in samples]
    state = observer.start()
    for k, (u, y) in enumerate(readings):
        start = time.perf_counter()
        state = observer.step(state, u=u, y=y)
        if k >= _SETTLING:
            tally.latencies.append(time.perf_counter() - start)
            tally.seconds += tally.latencies[-1]
    if not state.consistent or state.restarted:
        raise RuntimeError("the simulated plant does not obey its model")


def _growth(ours: int, rounds: int) -> list[Row]:
    """Compare the largest batch, page of history and forecast with ones a tenth of their size."""
    document = _case("paper")["system"]
    samples = closed_loop(Model.from_dict(document["model"]), 10_000)
    tallies: dict[str, tuple[Tally, Tally]] = {}
    for turn, (large, size) in itertools.product(range(rounds), enumerate((1000, 10_000))):
        path = f"/v1/systems/grown-{turn}-{size}"
        drive(ours, [[request("PUT", path, document)]], Tally())
        for name, sent in {
            "batch": request("POST", f"{path}/measurements/batch", {"samples": samples[:size]}),
            "page of history": request("GET", f"{path}/history?limit={size}"),
            "forecast": request("POST", f"{path}/forecast", {"inputs": [[0, 0]] * (size // 10)}),
        }.items():
            drive(ours, [[sent]], tallies.setdefault(name, (Tally(), Tally()))[large])
    return [
        Row(
            _SECTION,
            f"largest {name}",
            "time ÷ time at a tenth of the size",
            large.seconds / small.seconds,
            "×",
        )
        for name, (small, large) in tallies.items()
    ]


def _metric(ours: int, name: str) -> list[float]:
    metrics = httpx.get(f"http://127.0.0.1:{ours}/metrics", trust_env=False).text
    return [*map(float, re.findall(rf"^{name} (.+)$", metrics, re.MULTILINE))]


def _memory(ours: int) -> list[Row]:
    found = _metric(ours, "process_resident_memory_bytes")  # on Linux only
    return [Row(_SECTION, "API process", "memory after all this", each / 1e6, "MB") for each in found]


def _footprint(ours: int, store_url: str, name: str) -> list[Row]:
    """Measure what a system takes in the store, and what each sample of its history adds."""
    case = _case(name)
    ids = [f"sized-{name}-{i}" for i in range(8)]
    drive(ours, scripts_for(ids, "PUT", "", [case["system"]]), Tally())
    drive(ours, scripts_for(ids, "POST", "/measurements/batch", [{"samples": case["samples"]}]), Tally())
    with redis.Redis.from_url(store_url) as client:
        head, journal, log = (
            sum(client.memory_usage(key, samples=0) for key in client.keys(f"*:{part}:sized-{name}-*"))
            / len(ids)
            for part in ("head", "journal", "log")
        )
    return [
        Row(_SECTION, f"store, {name}", "memory for a system", (head + journal) / 1000, "kB"),
        Row(_SECTION, f"store, {name}", "memory for a sample of history", log / len(case["samples"]), "B"),
    ]


def _writes(ours: int, store_url: str, name: str, posts: int) -> list[Row]:
    """Measure what single posts append to the store's file, once the set has its full size."""
    case, ids = _case(name), [f"written-{name}"]
    samples = closed_loop(Model.from_dict(case["system"]["model"]), 200 + posts, control=name == "paper")
    settling, posted = samples[:200], samples[200:]
    drive(ours, scripts_for(ids, "PUT", "", [{"model": case["system"]["model"]}]), Tally())
    drive(ours, scripts_for(ids, "POST", "/measurements/batch", [{"samples": settling}]), Tally())
    with redis.Redis.from_url(store_url) as client:
        before = client.info("persistence")["aof_current_size"]
        drive(ours, scripts_for(ids, "POST", "/measurements", posted), Tally())
        written = client.info("persistence")["aof_current_size"] - before
    target = "< 10" if name == "battery" else ""
    return [Row(_SECTION, f"store, {name}", "written for a post", written / posts / 1000, "kB", target)]


def _beside_heavy_requests(ours: int, seconds: float) -> list[Row]:
    """Post to a small system: alone, beside heavy registrations, and once their clients have left."""
    document, ids = _case("paper")["system"], ["bystander"]
    samples = iter(closed_loop(Model.from_dict(document["model"]), 20_000))
    drive(ours, scripts_for(ids, "PUT", "", [document]), Tally())

    def posts() -> Tally:
        tally = Tally()
        while tally.seconds < seconds and len(tally.latencies) < 5000:
            drive(ours, scripts_for(ids, "POST", "/measurements", [*itertools.islice(samples, 50)]), tally)
        return tally

    alone = posts()
    with ExitStack() as clients:
        for i in range(_HEAVY):
            connection = clients.enter_context(socket.create_connection(("127.0.0.1", ours)))
            connection.sendall(
                request("PUT", f"/v1/systems/heavy-{i}", {"model": laborious_model(256, 1 + i)})
            )
        beside = posts()
        if not _metric(ours, "linezono_long_computations")[0]:
            raise RuntimeError("the heavy registrations are no longer heavy")
    left = time.perf_counter()
    while _metric(ours, "linezono_long_computations")[0]:
        time.sleep(0.01)
    stopping = time.perf_counter() - left
    waiting, gone = (
        f"single posts, beside {_HEAVY} heavy registrations",
        "single posts, once their clients have left",
    )
    return [
        *_rows(waiting, beside, "samples/s"),
        Row(_SECTION, waiting, "throughput ÷ alone", beside.rate / alone.rate, "×"),
        Row(_SECTION, gone, "time until the work has stopped", 1000 * stopping, "ms"),
        Row(_SECTION, gone, "throughput ÷ alone", posts().rate / alone.rate, "×"),
    ]


def run(quick: bool) -> list[Row]:
    warm_up()
    rounds = 2 if quick else 10
    with servers() as (ours, bare, store_url):
        rows = _measure(ours, bare, store_url, 1, rounds)
        rows += _measure(ours, bare, store_url, 100 if quick else 1000, rounds)
        rows += _growth(ours, rounds // 2) + _memory(ours)
        for name in ["paper", "battery"] if quick else ["paper", "battery", "coupled12"]:
            rows += _footprint(ours, store_url, name) + _writes(ours, store_url, name, 100 * rounds)
        rows += _beside_heavy_requests(ours, 1 if quick else 5)
    return rows
