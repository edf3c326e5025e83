"""Large plants: time, width and alarms beside the release and general solvers; long runs; growth."""

import resource
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from scipy import sparse
from support import large
from support.cases import LARGE_CASES
from support.oracle import History
from threadpoolctl import threadpool_limits

from benchmarks.release import release
from benchmarks.report import Row
from benchmarks.runs import Result, Run
from benchmarks.solvers import SOLVERS
from benchmarks.stepping import Steps
from lzcore import LineZonotope, Model, Observer, State, warm_up

GROWTH = "Growth with the number of states"
_RELEASE, _ALARMS = (
    "Large plants beside the first release",
    "The smallest sensor offset that is caught at once",
)
_SOLVERS, _LONG = "Large plants beside general solvers", "Long runs of large plants"

_STEPS = 100
_PROBED = 40  # the sample at which alarms, solvers and further exact bounds are taken
_SLOW_PLANTS = [(30, 0), (30, 1), (30, 2), (60, 0), (100, 0)]  # states and seed
_RELEASE_SECONDS, _FAR_BEHIND = 200.0, 50  # it stops after so long, or once its steps take so many of ours
_PLATES = {50: (5, 10), 100: (10, 10), 250: (10, 25), 500: (20, 25), 1000: (25, 40)}


def run(quick: bool) -> list[Row]:
    runs = {name.removeprefix("large-"): Run.of_case(name) for name in LARGE_CASES[: 1 if quick else None]}
    cases = list(runs)
    for n, seed in _SLOW_PLANTS[: 1 if quick else None]:
        runs[f"slow, {n} states, index {(1, 0, 2)[seed]}"] = each = Run.random(n, True, seed, _STEPS)
        if n <= 30 and not quick:
            each.add_checkpoint(_STEPS - 1, 3)
    if not quick:
        runs["tanks, 30 states"] = each = _simulated(large.tanks(30), _STEPS)
        each.add_checkpoint(_STEPS - 1, 6)
    rows: list[Row] = []
    with release() as theirs:
        for name, each in runs.items():
            each.add_checkpoint(_PROBED, 2 if quick or each.model.n_states >= 100 else 4)
            ours = each.observe(keep=[_PROBED - 1])
            rows += _beside_the_release(name, each, ours, theirs, quick)
            if name in cases or name.endswith("30 states, index 1"):
                rows += _alarms(name, each, ours.kept[_PROBED - 1], 1 if quick else 3)
            if name in cases:
                rows += _beside_solvers(name, each, ours)
    steps = 400 if quick else 1000
    lasting = {"slow, 30 states, index 1": Run.random(30, True, 0, steps)}
    if not quick:
        lasting["grid39"] = _simulated(runs["grid39"].model, steps)
    rows += [row for name, each in lasting.items() for row in _long_run(name, each)]
    for n in list(_PLATES)[: 2 if quick else None]:
        with ProcessPoolExecutor(1, get_context("forkserver")) as process:  # for a peak memory of its own
            rows += process.submit(_plate, n, quick).result()
    return rows


def _beside_the_release(
    name: str, run: Run, ours: Result, theirs: Callable[..., Steps] | None, quick: bool
) -> Iterator[Row]:
    """The release's steps grow longer with its set, so the last ones that it has time for flatter it."""
    yield Row(_RELEASE, name, "states", run.model.n_states)
    yield Row(_RELEASE, name, "step", 1e3 * ours.typical, "ms", "aim 20" * (name == "grid39"))
    if theirs:
        given = run.model.to_dict(), run.u, run.y, run.initial and run.initial.to_dict()
        cap = 3.0 if quick else _RELEASE_SECONDS
        seconds = theirs(*given, cap=cap, slowest=_FAR_BEHIND * ours.typical).seconds
        old = float(np.median(seconds[-3:]))
        yield Row(_RELEASE, name, "the release's", old, f"s by sample {len(seconds)}", decimals=1)
        yield Row(_RELEASE, name, "faster by at least", old / ours.typical, "×", "≥ 50", decimals=0)
    ratios = run.ratios(ours.boxes)
    yield Row(_RELEASE, name, "width", float(ratios.mean()), "", "≤ 1.10, aim 1.03")
    yield Row(_RELEASE, name, "widest state", float(ratios.max()))
    yield Row(_RELEASE, name, "stored state", len(ours.last.to_bytes()) / 1e6, "MB", decimals=1)


def _alarms(name: str, run: Run, state: State, sensors: int) -> Iterator[Row]:
    """Offsets of one reading in the sample after ``state``, up and down, in units of its noise bound."""
    model, observer, u = run.model, Observer(run.model), run.u[_PROBED]
    noise, exact, caught = np.array(model.V.bounds(model.Dv)), [], []
    for i in (2 * np.arange(sensors) + 1) * model.n_outputs // (2 * sensors):
        y = run.y[: _PROBED + 1].copy()
        reading, y[-1, i] = y[-1, i], np.nan
        band = np.ravel(run.unreduced(y).bounds(model.C[[i]])) + model.D[i] @ u + noise[:, i]
        for offset in band - reading:
            # The excess over the exact offset, as a part of the band, by bisection of its logarithm.
            low, high = -10.0, 0.0
            for _ in range(5):
                y[-1, i] = reading + offset + np.copysign(np.ptp(band), offset) * 2 ** ((low + high) / 2)
                if observer.attempt(state, u, y[-1]) is None:
                    high = (low + high) / 2
                else:
                    low = (low + high) / 2
            exact.append(2 * abs(offset) / np.ptp(noise[:, i]))
            caught.append(exact[-1] + 2 * np.ptp(band) / np.ptp(noise[:, i]) * (2**high if high else np.inf))
    yield Row(_ALARMS, name, "linezono", float(np.mean(caught)), decimals=2)
    yield Row(_ALARMS, name, "exact", float(np.mean(exact)), decimals=2)
    yield Row(_ALARMS, name, "÷ exact", float(np.sum(caught) / np.sum(exact)), decimals=2)
    yield Row(_ALARMS, name, "worst sensor", float(np.max(np.divide(caught, exact))), decimals=2)


def _beside_solvers(name: str, run: Run, ours: Result) -> Iterator[Row]:
    """Each bounds one state over the whole history, in sparse form. All would take n times as long."""
    exact, n = run.exact[_PROBED], run.model.n_states
    i = np.flatnonzero(np.isfinite(exact[0]))[0]
    history = History(run.model, run.u[: _PROBED + 1], run.y[: _PROBED + 1], run.initial)
    # ZonoOpt takes bounded variables only, so the free ones get a box that holds the whole run.
    A, b, free, states = history.program()
    radius = 2 * max(np.abs(ours.boxes[: _PROBED + 4]).max(), np.abs(run.u).max())
    program = sparse.csr_matrix(A @ sparse.diags_array(np.where(free, radius, 1.0))), b
    step = ours.seconds[_PROBED - 8 : _PROBED + 8].mean()
    for solver, box in SOLVERS.items():
        began = time.process_time()
        width = np.ptp(box(radius * np.eye(1, len(free), states[i]), *program))
        yield Row(_SOLVERS, name, f"faster than {solver}", n * (time.process_time() - began) / step, "×")
        if solver == "ZonoOpt":
            yield Row(_SOLVERS, name, "ZonoOpt's width", float(width / np.ptp(exact[:, i])))


def _simulated(model: Model, steps: int) -> Run:
    initial = LineZonotope.from_dict({"radius": 1.0}, model.n_states)
    return Run(model, initial, *large.simulate(model, np.random.default_rng(0), steps))


def _long_run(name: str, run: Run) -> Iterator[Row]:
    """The last fifth against the third, by when the window is full."""
    fifths = np.arange(len(run.u)).reshape(5, -1)
    earlier, last = fifths[2], fifths[4]
    result = run.observe(keep=[*earlier[::25], *last[::25]])
    sizes = np.zeros(len(run.u))
    sizes[list(result.kept)] = [len(state.to_bytes()) for state in result.kept.values()]
    yield Row(_LONG, name, "steps", len(run.u))
    yield Row(_LONG, name, "step at the end", 1e3 * float(result.seconds[last].mean()), "ms")
    for metric, values in (("time", result.seconds), ("stored state", sizes)):
        yield Row(
            _LONG, name, f"{metric}, last ÷ earlier", values[last].sum() / values[earlier].sum(), decimals=2
        )
    before, after = (np.ptp(result.boxes[part], axis=1).mean(axis=0) for part in (earlier, last))
    yield Row(_LONG, name, "width, last ÷ earlier", float(np.mean(after / before)), decimals=2)


def _plate(n: int, quick: bool) -> list[Row]:
    """A plate of n cells, from its model's construction until its window has been full for eight steps."""
    warm_up()
    with threadpool_limits(1):
        began = time.process_time()
        run = _simulated(large.plate(*_PLATES[n]), 24 if quick else 300)
        observer, seconds, full = Observer(run.model), [], 0
        state = observer.step(observer.start(run.initial), run.u[0], run.y[0])
        state = observer.step(state, run.u[1], run.y[1])
        set_up = time.process_time() - began
        for k in range(2, len(run.u)):
            began = time.process_time()
            state = observer.step(state, run.u[k], run.y[k])
            seconds.append(time.process_time() - began)
            if not (state.consistent and (state.lower <= run.x[k]).all() and (run.x[k] <= state.upper).all()):
                raise AssertionError(f"the guarantee failed at sample {k}")
            window = state.contents.joint.window
            if (full := full + ((kept := len(window.stages) if window else 0) <= k)) == 8:
                break
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    case = f"plate, {n:,} states"
    return [
        Row(GROWTH, case, "set-up", set_up, "s", decimals=1),
        Row(GROWTH, case, "step", 1e3 * float(np.mean(seconds[-8:])), "ms"),
        Row(GROWTH, case, "samples in the window", kept),
        Row(GROWTH, case, "stored state", len(state.to_bytes()) / 1e6, "MB", decimals=1),
        Row(GROWTH, case, "peak memory", peak, "MB"),
    ]
