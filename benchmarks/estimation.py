"""Width, time and size of the observer on small plants, beside the release, the paper and general solvers."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from scipy import sparse
from support.cases import ESTIMATION_CASES

from benchmarks.release import release
from benchmarks.report import Row
from benchmarks.runs import Run
from benchmarks.solvers import SOLVERS
from benchmarks.stepping import Steps, observe
from lzcore import Budget, LineZonotope, LzError, Observer
from lzcore.baselines import cz_observer, lz_observer, zonotope_observer

WIDTH = "Width ÷ exact width"
_RELEASE, _RANDOM = "Reference plants beside the first release", "Random plants beside the first release"
_TIME, _SPEED, _BUDGETS = (
    "Time for a step with bounds",
    "Speed beside general solvers",
    "Width and time by budget",
)
_FAST_CASES = {"paper": "≥ 100", "coupled6": "≥ 40", "coupled12": "≥ 20"}  # and their lead over HiGHS
# Whether slow, the states, and the steps of each run.
_RANDOM_PLANTS = [(False, 3, 80), (False, 6, 60), (False, 12, 50), (False, 30, 30)]
_RANDOM_PLANTS += [(True, 3, 200), (True, 6, 200), (True, 9, 150), (True, 12, 120)]
_PLANTS = 3  # of each size, one of each index

Release = Callable[..., Steps] | None


def run(quick: bool) -> list[Row]:
    cases = {name.removeprefix("estimate-"): Run.of_case(name) for name in ESTIMATION_CASES}
    rows: list[Row] = []
    with release() as theirs:
        for name, case in cases.items():
            rounds, target = (1 if quick else 5, "≥ 1") if name in _FAST_CASES else (1, "≥ 5")
            rows += _beside_the_release(_RELEASE, name, [case] * rounds, theirs, target)
        for slow, n, steps in _RANDOM_PLANTS:
            if n <= 6 or not quick:
                runs = [Run.random(n, slow, seed, steps) for seed in range(1 if quick else _PLANTS)]
                for each in runs:
                    each.add_checkpoint(steps * 3 // 4, min(n, 6))
                    each.add_checkpoint(steps - 1, min(n, 6))
                name = f"{'slow' if slow else 'fast'}, {n} states"
                rows += _beside_the_release(_RANDOM, name, runs, theirs, "≥ 5" * slow)
    compared = {name: cases[name] for name in (["paper", "coupled6"] if quick else cases)}
    rows += [row for name, case in compared.items() for row in _beside_the_paper(name, case)]
    rows += [row for name, case in compared.items() for row in _beside_solvers(name, case)]
    return rows + [row for name in ("coupled12", "tank6") for row in _by_budget(name, cases[name], quick)]


def _beside_the_release(
    section: str, name: str, runs: list[Run], theirs: Release, target: str
) -> Iterator[Row]:
    """The two take turns, run by run. Times and speed-ups are the medians over the runs."""
    ours, old = [], []
    for run in runs:
        given = run.model.to_dict(), run.u, run.y, run.initial and run.initial.to_dict()
        ours.append(observe(*given))
        old += [theirs(*given)] if theirs else []
    widths = [float(run.ratios(steps.boxes).mean()) for run, steps in zip(runs, ours, strict=True)]
    yield Row(section, name, "step", 1e3 * float(np.median([steps.typical for steps in ours])), "ms")
    if old:
        gains = [before.typical / now.typical for before, now in zip(old, ours, strict=True)]
        yield Row(section, name, "faster than the release", float(np.median(gains)), "×", target, decimals=1)
    yield Row(section, name, "width", float(np.mean(widths)), "", "≤ 1.02")
    if section == _RANDOM:
        yield Row(section, name, "widest plant", max(widths))
    if old:
        before = [run.ratios(steps.boxes).mean() for run, steps in zip(runs, old, strict=True)]
        yield Row(section, name, "the release's width", float(np.mean(before)))
    yield Row(
        section, name, "stored state", float(np.mean([steps.state_bytes for steps in ours])) / 1e3, "kB"
    )


def _beside_the_paper(name: str, run: Run) -> Iterator[Row]:
    ours, n = run.observe(), run.model.n_states
    yield Row(WIDTH, name, "linezono", float(run.ratios(ours.boxes).mean()))
    yield Row(_TIME, name, "linezono", 1e6 * ours.typical, "µs")
    size = {"generators": 10 * n, "constraints": 5 * n // 3}
    # The bounded methods are given a box that does hold the whole run.
    box = LineZonotope.from_dict({"radius": 2 * np.abs(run.x).max()}, n)
    methods = {
        "zonotope": partial(zonotope_observer, initial=run.initial or box, generators=size["generators"]),
        "CZ": partial(cz_observer, initial=run.initial or box, XA=box, **size),
        "LZ, published reduction": partial(lz_observer, initial=run.initial, **size),
    }
    for method, observer in methods.items():
        began, boxes = time.process_time(), []
        with suppress(LzError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            for X in observer(run.model, run.u, run.y):
                boxes.append(np.array(X.bounds()))
        finished = len(boxes) == len(run.u)
        seconds = (time.process_time() - began) / len(run.u)
        yield Row(WIDTH, name, method, float(run.ratios(boxes).mean()) if finished else np.nan)
        yield Row(_TIME, name, method, 1e6 * seconds if finished else np.nan, "µs")


def _beside_solvers(name: str, run: Run) -> Iterator[Row]:
    """A whole step, against the box alone of the set that it gives; in turns, at five samples."""
    observer, samples = Observer(run.model), np.linspace(len(run.u) // 2, len(run.u) - 2, 5).astype(int)
    states = run.observe(keep=[*samples, *(samples + 1)]).kept
    ours, theirs = 0.0, dict.fromkeys(SOLVERS, 0.0)
    for k in samples + 1:
        ours += _seconds(partial(observer.step, states[k - 1], run.u[k], run.y[k]))
        Z = states[k].set
        program = Z.G[np.isfinite(states[k].upper)], sparse.csr_matrix(Z.A), Z.b
        for solver, box in SOLVERS.items():
            theirs[solver] += _seconds(partial(box, *program))
    yield Row(_SPEED, name, "generators", Z.n_generators)
    yield Row(_SPEED, name, "constraints", Z.n_constraints)
    for solver, seconds in theirs.items():
        target = {"HiGHS": _FAST_CASES.get(name, ""), "ZonoOpt": "≥ 5" * (name == "paper")}.get(solver, "")
        yield Row(_SPEED, name, f"faster than {solver}", seconds / ours, "×", target)


def _seconds(call: Callable[[], object]) -> float:
    """The median processor time of as many calls as fit in 20 ms."""
    times: list[float] = []
    while sum(times) < 0.02:
        began = time.process_time()
        call()
        times.append(time.process_time() - began)
    return float(np.median(times))


def _by_budget(name: str, run: Run, quick: bool) -> Iterator[Row]:
    n = run.model.n_states
    for budget in [*(Budget(5 * n * times, n * times) for times in (1, 2, 4, 8)[: 2 if quick else 4]), None]:
        result = run.observe(budget)
        case = f"{name}, " + (f"{budget.generators} and {budget.constraints}" if budget else "default")
        yield Row(_BUDGETS, case, "width", float(run.ratios(result.boxes).mean()))
        yield Row(_BUDGETS, case, "step", 1e3 * result.typical, "ms")
