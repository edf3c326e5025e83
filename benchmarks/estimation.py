"""Width, time and size of the observer, beside the published methods and general solvers."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from support.cases import ESTIMATION_CASES, load_case
from support.oracle import History
from support.plants import random_plant
from support.runs import case_run

from benchmarks.report import Row
from lzcore import Budget, LineZonotope, LzError, Model, Observer, State
from lzcore.baselines import cz_observer, lz_observer, zonotope_observer
from lzcore.forms import Array

WIDTH, GROWTH = "Width ÷ exact width", "Random plants"
_TIME, _SPEED, _BUDGETS = (
    "Time for a step with bounds",
    "Speed beside general solvers",
    "Width and time by budget",
)
_SPEED_TARGETS = {"paper": "≥ 100", "coupled6": "≥ 40", "coupled12": "≥ 20"}
# States, then (steps, plants) for fast and for slow ones.
_SIZES = {3: ((80, 5), (200, 5)), 6: ((60, 5), (200, 3)), 12: ((50, 3), (120, 2)), 30: ((30, 2), (60, 1))}
_SIZES |= {60: ((14, 1), (30, 1)), 100: ((12, 1), (16, 1))}


@dataclass
class Run:
    """Samples, their truth, and exact (lower, upper) at checkpoints, with NaN where there is none."""

    model: Model
    initial: LineZonotope | None
    u: Array
    y: Array
    x: Array
    exact: dict[int, Array]

    def width(self, boxes: dict[int, Array]) -> float:
        ratios = [np.diff(boxes[k], axis=0) / np.diff(exact, axis=0) for k, exact in self.exact.items()]
        return float(np.nanmean(ratios))


@dataclass
class Result:
    width: float
    seconds: float
    last: State


def run(quick: bool) -> list[Row]:
    cases = {name.removeprefix("estimate-"): _case(name) for name in ESTIMATION_CASES}
    rows = [row for name, case in cases.items() for row in _beside_the_paper(name, case)]
    rows += [row for name, case in cases.items() for row in _beside_solvers(name, case)]
    for name in ("coupled12", "tank6"):
        n = cases[name].model.n_states
        for budget in (
            Budget(5 * n, n),
            Budget(10 * n, 2 * n),
            Budget(20 * n, 4 * n),
            Budget(40 * n, 8 * n),
            None,
        ):
            result = _observe(cases[name], budget)
            case = f"{name}, " + (f"{budget.generators} and {budget.constraints}" if budget else "default")
            rows += [
                Row(_BUDGETS, case, "width", result.width),
                Row(_BUDGETS, case, "step", 1e3 * result.seconds, "ms"),
            ]
    for slow in (False, True):
        for n, plan in _SIZES.items():
            if n <= (6 if slow else 30) or not quick:
                rows += _random(n, slow, plan[slow][0], 1 if quick else plan[slow][1], cases["coupled12"])
    return rows


def _case(name: str) -> Run:
    model, initial, u, y, x = case_run(name)
    exact = {at["k"]: np.array([at["lower"], at["upper"]], float) for at in load_case(name)["exact"][-5:]}
    return Run(model, initial and LineZonotope.from_dict(initial), u, y, x, exact)


def _observe(run: Run, budget: Budget | None = None) -> Result:
    """The width, and the median time of a step in the second half of the run."""
    observer = Observer(run.model, budget=budget)
    state, seconds, boxes = observer.start(run.initial), [], {}
    for k, (u, y, x) in enumerate(zip(run.u, run.y, run.x, strict=True)):
        began = time.perf_counter()
        state = observer.step(state, u, y)
        seconds.append(time.perf_counter() - began)
        boxes[k] = np.array([state.lower, state.upper])
        if not (state.consistent and (state.lower <= x).all() and (x <= state.upper).all()):
            raise AssertionError(f"the guarantee failed at sample {k}")
    return Result(run.width(boxes), float(np.median(seconds[len(seconds) // 2 :])), state)


def _beside_the_paper(name: str, run: Run) -> Iterator[Row]:
    ours, n = _observe(run), run.model.n_states
    yield Row(WIDTH, name, "linezono", ours.width)
    yield Row(_TIME, name, "linezono", 1e6 * ours.seconds, "µs")
    size = {"generators": 10 * n, "constraints": 5 * n // 3}
    # The bounded methods are given a box that does hold the whole run.
    box = LineZonotope.from_dict({"radius": 2 * np.abs(run.x).max()}, n)
    methods = {
        "zonotope": partial(zonotope_observer, initial=run.initial or box, generators=size["generators"]),
        "CZ": partial(cz_observer, initial=run.initial or box, XA=box, **size),
        "LZ, published reduction": partial(lz_observer, initial=run.initial, **size),
    }
    for method, observer in methods.items():
        began, boxes = time.perf_counter(), {}
        with suppress(LzError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            for k, X in enumerate(observer(run.model, run.u, run.y)):
                boxes[k] = np.array(X.bounds())
        finished = len(boxes) == len(run.u)
        seconds = (time.perf_counter() - began) / len(run.u)
        yield Row(WIDTH, name, method, run.width(boxes) if finished else np.nan)
        yield Row(_TIME, name, method, 1e6 * seconds if finished else np.nan, "µs")
    yield Row(_TIME, name, "linezono's state", len(ours.last.to_bytes()) / 1e3, "kB")


def _beside_solvers(name: str, run: Run) -> Iterator[Row]:
    """A whole step, against the box alone of the set that it gives; in turns, at ten samples."""
    observer = Observer(run.model)
    states = [observer.start(run.initial)]
    for u, y in zip(run.u, run.y, strict=True):
        states.append(observer.step(states[-1], u, y))
    times: dict[str, list[float]] = {"ours": [], "HiGHS": [], "ZonoOpt": []}
    for k in np.linspace(len(run.u) // 2, len(run.u) - 1, 10).astype(int):
        after = states[k + 1]
        times["ours"].append(_seconds(lambda k=k: observer.step(states[k], run.u[k], run.y[k])))
        times["HiGHS"].append(_seconds(lambda after=after: _highs_box(after)))
        if after.bounded and name in _SPEED_TARGETS:
            with suppress(ImportError):
                from zonoopt import ConZono

                Z = after.set
                times["ZonoOpt"].append(
                    _seconds(ConZono(sparse.csc_matrix(Z.G), Z.c, sparse.csc_matrix(Z.A), Z.b).bounding_box)
                )
    ours = sum(times["ours"])
    yield Row(_SPEED, name, "generators", after.set.n_generators)
    yield Row(_SPEED, name, "constraints", after.set.n_constraints)
    yield Row(
        _SPEED, name, "faster than HiGHS", sum(times["HiGHS"]) / ours, "×", _SPEED_TARGETS.get(name, "")
    )
    yield Row(
        _SPEED,
        name,
        "faster than ZonoOpt",
        sum(times["ZonoOpt"]) / ours or np.nan,
        "×",
        "≥ 5" * (name == "paper"),
    )


def _highs_box(state: State) -> None:
    Z = state.set
    for row in Z.G[np.isfinite(state.upper)]:
        for sign in (1, -1):
            linprog(sign * row, A_eq=Z.A, b_eq=Z.b, bounds=(-1, 1))


def _seconds(call: Callable[[], object]) -> float:
    """The median of as many calls as fit in 20 ms."""
    times: list[float] = []
    while sum(times) < 0.02:
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def _random(n: int, slow: bool, steps: int, plants: int, yardstick: Run) -> Iterator[Row]:
    results = []
    for seed in range(plants):
        rng = np.random.default_rng([n, slow, seed])
        plant = random_plant(rng, n, index=(1, 0, 2)[seed % 3], slow=slow)
        u, y, x = plant.run(rng, steps)
        # The states are alike, and the exact programs slow: a few states at the end stand for all.
        exact, sample = np.full((2, n), np.nan), 3 if n <= 30 else 1
        exact[:, :sample] = History(plant.model, u, y).bounds(np.eye(n)[:sample], bounded=True)
        results.append(_observe(Run(plant.model, None, u, y, x, {steps - 1: exact})))
    case, seconds = (
        f"{'slow' if slow else 'fast'}, {n} states",
        float(np.mean([each.seconds for each in results])),
    )
    yield Row(GROWTH, case, "plants × steps", plants, f"× {steps}")
    yield Row(GROWTH, case, "mean width", float(np.mean([each.width for each in results])))
    yield Row(GROWTH, case, "worst plant", max(each.width for each in results))
    yield Row(GROWTH, case, "step", 1e3 * seconds, "ms")
    yield Row(
        GROWTH,
        case,
        "÷ coupled12's",
        seconds / _observe(yardstick).seconds,
        "",
        "≤ 20" * (n == 30 and not slow),
    )
    yield Row(
        GROWTH, case, "state", float(np.mean([len(each.last.to_bytes()) for each in results])) / 1e3, "kB"
    )
