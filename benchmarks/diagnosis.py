"""Input design: its costs and times, the paper's tables, the closed loop, and the service beside a job."""

import statistics
import tempfile
import time
from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import numpy as np
from support.cases import load_case
from support.families import Plant, battery_problem, box, case_problem, closed_loop, heated_rooms, many_faults
from support.jobs import ENDLESS, solvers_of, submit, wait_for
from support.servers import Service, is_alive, wait_until

from benchmarks.report import Row
from lzcore import Bank, LineZonotope
from lzcore.diagnosis import Design, Limits, Problem, deadline, design, diagnose
from lzcore.diagnosis.search.horizon import Search
from lzcore.diagnosis.search.recombination import LocalOptima
from lzcore.forms import Array

PAPER = case_problem("paper4")


def run(quick: bool) -> list[Row]:
    design(Problem(**case_problem("scalar3")), method="reduced")  # loads the kernels and OR-Tools
    return [
        *_designs(quick),
        *_what_the_milp_adds(quick),
        *_long_horizon(quick),
        *_responses(20 if quick else 500),
        *_closed_loop(5 if quick else 200),
        *_beside_a_job(quick),
    ]


def _designs(quick: bool) -> Iterator[Row]:
    section, seconds = "Input design", {}
    runs = [
        ("paper4", PAPER, {}, "9.2005"),
        ("paper4, horizon 4", PAPER | {"horizon": 4}, {}, "8.7057"),
        ("paper4, shortest horizon", PAPER | {"horizon": None, "max_horizon": 6}, {}, "9.2005"),
        ("paper4, quadratic", PAPER | {"norm": "quadratic"}, {}, ""),
        ("scalar3", case_problem("scalar3"), {}, "0.99"),
        ("bank8, 20 s limit", case_problem("bank8"), {"time_limit": 20.0}, "≤ 8.794"),
        ("paper4, reduced", PAPER, {"method": "reduced", "time_limit": 5.0 if quick else 300.0}, ""),
    ]
    for case, job, options, target in runs:
        start = time.process_time()
        found = _design(job, **options)
        seconds[case] = time.process_time() - start
        cost = np.nan if found.cost is None else found.cost
        yield Row(section, case, "Cost", cost, target=target, decimals=4)
        yield Row(section, case, "Proved gap", round(100 * (1 - found.lower_bound / cost), 3), "%")
        yield Row(section, case, "Chosen by the MILP", found.chosen_by == "milp", target="1")
        yield Row(section, case, "Time", seconds[case], "s")
    ratio = seconds["paper4, reduced"] / seconds["paper4"]
    yield Row(section, "paper4, reduced", "Time ÷ exact", ratio, "×", "≥ 20")


def _design(job: dict[str, Any], **options: Any) -> Design:
    """A design whose limit counts processor time, so that other work on the machine matters less."""
    with patch.object(deadline, "monotonic", time.process_time):
        return design(Problem(**job), **options)


def _what_the_milp_adds(quick: bool) -> Iterator[Row]:
    limit = 3.0 if quick else 10.0
    section, savings = f"The MILP against the local search alone, {limit:g} s each", []
    slow = {"limits": Limits(rate=400.0)}
    families = {f"rooms, {size} models": heated_rooms(10 + size, size) for size in (12, 14, 16)}
    families |= {f"rooms, {size} models, rate": heated_rooms(20 + size, size) | slow for size in (12, 14, 16)}
    families["random, 12 models, small inputs"] = many_faults(12, 12, horizon=10) | {"input_set": box(0.5, 2)}
    families["random, 14 models, quadratic"] = many_faults(14, 14) | {"norm": "quadratic"}
    families["random, 16 models, rate"] = many_faults(16, 16, horizon=8) | {"limits": Limits(rate=2.0)}
    for case, job in list(families.items())[: 1 if quick else None]:
        with (
            patch.object(LocalOptima, "propose", lambda *_: None),
            patch.object(Search, "conclude", lambda _: None),
        ):
            alone = _design(job, time_limit=limit).cost or np.nan
        found = _design(job, time_limit=limit)
        savings.append(100 * (1 - (found.cost or np.nan) / alone))
        yield Row(section, case, "Local search alone", alone, decimals=3)
        yield Row(section, case, "With the MILP", found.cost or np.nan, decimals=3)
        yield Row(section, case, "Saving", round(savings[-1], 1) + 0.0, "%", decimals=1)
        yield Row(section, case, "Lower bound", found.lower_bound or np.nan, decimals=3)
    yield Row(section, "Mean", "Saving", float(np.nanmean(savings)), "%", decimals=1)


def _long_horizon(quick: bool) -> Iterator[Row]:
    horizon, limit = (40, 3.0) if quick else (100, 60.0)
    section, job = f"The battery's faults at horizon {horizon}", battery_problem(horizon)
    found = _design(job, time_limit=limit)
    yield Row(section, f"{limit:g} s limit", "Cost", found.cost, decimals=1)
    yield Row(section, f"{limit:g} s limit", "Lower bound", found.lower_bound, decimals=1)
    for short in (0.5,) if quick else (0.5, 3.0, 10.0, 30.0):
        problem, start = Problem(**job, incumbent=found.inputs), time.perf_counter()
        design(problem, time_limit=short)
        over = max(time.perf_counter() - start - short, 0.0)
        yield Row(section, f"{short:g} s limit, with an incumbent", "Overrun", over, "s", "≤ 1", decimals=2)


def _responses(count: int) -> Iterator[Row]:
    section = f"Diagnosis of {count} simulated responses to the paper's input"
    inputs, random = load_case("afd-paper4")["published_input"], np.random.default_rng(0)
    for truth, model in PAPER["models"].items():
        alone, spent = 0, 0.0
        for _ in range(count):
            plant = Plant(model, PAPER["initial"], inputs[0], random)
            outputs, start = [plant.step(u) for u in inputs], time.perf_counter()
            alone += diagnose(PAPER["models"], inputs, outputs, initial=PAPER["initial"]) == (truth,)
            spent += time.perf_counter() - start
        yield Row(section, truth, "That model alone", alone, target=str(count))
        yield Row(section, truth, "Time each", 1000 * spent / count, "ms")


def _closed_loop(count: int) -> Iterator[Row]:
    section = f"Closed loop on paper4, {count} runs of each model"
    for truth in PAPER["models"]:
        costs, floors, excluded, alone, dearer = [], [], 0, 0, 0
        for seed in range(count):
            cost, states, designs = closed_loop(PAPER, truth, np.random.default_rng(seed))
            costs.append(cost)
            floors.append(_floor(truth, np.random.default_rng(seed)))
            excluded += any(truth not in state.candidates for state in states)
            alone += states[-1].candidates == (truth,)
            dearer += sum(found.cost is None or found.cost > old + 1e-9 for old, found in designs[1:])
        yield Row(section, truth, "True model excluded", excluded, target="0")
        yield Row(section, truth, "Alone by k = 3", alone, target=str(count))
        yield Row(section, truth, "Dearer redesigns", dearer, target="0")
        yield Row(section, truth, "Mean cost", statistics.fmean(costs), target="< 9.2005, aim 4.6")
        yield Row(section, truth, "Floor for any policy", statistics.fmean(floors))


def _floor(truth: str, random: np.random.Generator) -> float:
    """A bound on what any policy that is sure to isolate by k = 3 pays in one run.

    y[1] does not depend on u[1], and u[2] is committed before y[2] is seen, so no policy beats the
    optimal u[1], u[2], u[3] chosen with y[0] and y[1] already known.
    """
    models, u0 = PAPER["models"], PAPER["u0"]
    bank, plant = Bank(models), Plant(models[truth], PAPER["initial"], u0, random)
    state = bank.start(PAPER["initial"])
    for _ in range(2):
        state = bank.step(state, u=u0, y=plant.step(u0))
    if len(state.candidates) < 2:
        return 0.0
    sets = {name: tracked.set for name, tracked in state.states.items()}
    if "m3" in sets:  # its third state follows u[1], which is now free, and moves nothing else
        sets["m3"] += LineZonotope(M=np.eye(3)[:, 2:])
    candidates = {name: models[name] for name in sets}
    problem = Problem(models=candidates, initial=sets, horizon=2, reference=u0, input_set=PAPER["input_set"])
    return design(problem).lower_bound


def _beside_a_job(quick: bool) -> Iterator[Row]:
    section, case = "Measurements while a job runs", load_case("estimate-paper")
    with tempfile.TemporaryDirectory() as folder, Service(folder) as service:
        http, systems = service.http, iter(range(1000))

        def latencies() -> Array:
            spent = []
            for _ in range(1 if quick else 10):
                path = f"/v1/systems/s{next(systems)}"
                http.put(path, json=case["system"]).raise_for_status()
                for sample in case["samples"][:100]:
                    start = time.perf_counter()
                    http.post(f"{path}/measurements", json=sample).raise_for_status()
                    spent.append(1000 * (time.perf_counter() - start))
            return np.percentile(spent, [50, 99])

        wait_until(lambda: "The worker is ready" in service.log(), 300)
        latencies()
        idle = latencies()
        job = submit(http, ENDLESS)
        wait_for(http, job, lambda job: job["progress"])
        busy = latencies()
        (solver,), start = solvers_of(service, job), time.perf_counter()
        http.post(f"/v1/afd/jobs/{job}/cancel").raise_for_status()
        wait_until(lambda: not is_alive(solver))
        cancelling = time.perf_counter() - start
    for name, (median, tail) in (("No job", idle), ("One job", busy)):
        yield Row(section, name, "Median", median, "ms")
        yield Row(section, name, "99th percentile", tail, "ms")
    yield Row(section, "One job", "Median ÷ no job", busy[0] / idle[0], "×")
    yield Row(section, "One job", "Cancel to solver gone", cancelling, "s", "≤ 2")
