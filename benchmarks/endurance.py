"""A million steps: the guarantee holds, and nothing grows."""

import resource
import sys
import time
from collections.abc import Iterator

import numpy as np
from scipy.linalg import solve_discrete_are
from support.plants import random_plant
from support.runs import case_run

from benchmarks.report import Row
from lzcore import Model, Observer
from lzcore.forms import Array

_SECTION = "Long runs"


def run(quick: bool) -> list[Row]:
    steps = 20_000 if quick else 1_000_000
    stable = random_plant(np.random.default_rng(0), 4, outputs=2).model
    models = {
        "stable, 4 states": (stable, False),
        "the paper's, stabilised": (case_run("estimate-paper")[0], True),
    }
    return [row for case, (model, control) in models.items() for row in _endure(case, model, control, steps)]


def simulate(model: Model, steps: int, control: bool) -> Iterator[tuple[Array, Array, Array]]:
    """(u, y, x) of an index-1 plant, with a regulator or without. A third of the noise is on its bounds."""
    rng, m = np.random.default_rng(1), model.n_inputs
    left, sizes, _ = np.linalg.svd(model.E)
    r = int((sizes > 1e-10 * sizes[0]).sum())
    dynamic, static, drive = left[:, :r].T, left[:, r:].T, np.hstack([model.B, model.Bw])
    # With s = dynamic @ E @ x, the state is solve @ (s, −static @ drive @ (u, w)).
    solve = np.linalg.inv(np.vstack([dynamic @ model.E, static @ model.A]))
    F, G = dynamic @ model.A @ solve[:, :r], dynamic @ (model.B - model.A @ solve[:, r:] @ static @ model.B)
    P = solve_discrete_are(F, G, np.eye(r), np.eye(m))
    gain = control * np.linalg.solve(np.eye(m) + G.T @ P @ G, G.T @ P @ F)
    s = np.zeros(r)
    for _ in range(steps):
        w, v = (Z.G @ np.clip(rng.uniform(-1.5, 1.5, Z.dim), -1, 1) for Z in (model.W, model.V))
        u = rng.uniform(-1, 1, m) - gain @ s
        forcing = drive @ np.concatenate([u, w])
        x = solve @ np.concatenate([s, -static @ forcing])
        yield u, model.C @ x + model.D @ u + model.Dv @ v, x
        s = dynamic @ (model.A @ x + forcing)


def _endure(case: str, model: Model, control: bool, steps: int) -> Iterator[Row]:
    """Compares the last tenth of the run with the first. Time is taken beside a fixed step, in turns."""
    observer = Observer(model)
    state, alarms, escapes, tenth = observer.start(), 0, 0, steps // 10
    widths, seconds, yardstick, sizes, memory = (np.zeros(10) for _ in range(5))
    for k, (u, y, x) in enumerate(simulate(model, steps, control)):
        if k <= 50:
            fixed = state, u, y
        began = time.perf_counter()
        state = observer.step(state, u, y)
        ended = time.perf_counter()
        alarms += not state.consistent
        escapes += not ((state.lower <= x) & (x <= state.upper)).all()
        if k > 50 and k % 10 == 0:
            again = time.perf_counter()
            observer.step(*fixed)
            yardstick[k // tenth] += time.perf_counter() - again
            seconds[k // tenth] += ended - began
            widths[k // tenth] += (state.upper - state.lower).sum()
            sizes[k // tenth] += len(state.to_bytes())
            memory[k // tenth] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    yield Row(_SECTION, case, "steps", steps)
    yield Row(_SECTION, case, "alarms", alarms)
    yield Row(_SECTION, case, "escapes", escapes)
    for metric, totals in (("width", widths), ("time", seconds / yardstick), ("state's size", sizes)):
        yield Row(_SECTION, case, f"{metric}, last ÷ first", totals[-1] / totals[0])
    megabyte = 1e6 if sys.platform == "darwin" else 1e3
    yield Row(_SECTION, case, "peak memory's growth", (memory[-1] - memory[0]) / megabyte, "MB")
