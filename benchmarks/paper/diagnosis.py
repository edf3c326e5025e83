"""Section 6.2: the designed inputs, tables 1 and 2, figure 6, and the example with no initial bound."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from support.cases import load_case
from support.families import Plant, case_problem

from benchmarks.paper.drawing import Results, draw_solids, table
from lzcore import LineZonotope
from lzcore.baselines import afdcz
from lzcore.diagnosis import Problem, Reduction, design, output_tube, verify
from lzcore.forms import Array

_SAMPLES, _SECONDS = 500, 300.0
_COLOURS = "red", "gold", "tab:blue", "magenta"
_READINGS = "$y_1$", "$y_2$", "$y_3$"


def run() -> Results:
    case, job = load_case("afd-paper4"), case_problem("paper4")
    problem = Problem(**job)
    cz = afdcz(problem, {"radius": 1}, time_limit=_SECONDS)
    inputs = {
        "Reference": np.tile(job["u0"], (4, 1)),
        "AFDLZ, the paper's": np.array(case["published_input"]),
        "AFDLZ, ours": design(problem, method="reduced", time_limit=_SECONDS).inputs,
        "AFDCZ, the paper's": np.array(case["published_cz_input"]),
        "AFDCZ, ours": cz.inputs,
        "Optimal": design(problem).inputs,
    }
    emptied = f"\n\nOur AFDCZ input empties the CZ tubes of: {', '.join(cz.empty) or 'no model'}."
    yield "inputs", _inputs("Four descriptor models", job, inputs) + emptied
    yield "table-1", _intersections(job, inputs)
    yield "table-2", _inclusions(job, {name: u for name, u in inputs.items() if name.startswith("AFD")})
    yield "figure-6", _tubes(job, inputs["AFDLZ, the paper's"])

    job = case_problem("scalar3")
    inputs = {
        "Reference": np.zeros((4, 1)),
        "AFDLZ, the paper's": np.array([[0], [0.99], [0], [0]]),
        "AFDLZ, ours": design(Problem(**job), method="reduced", reduction=Reduction(order=3)).inputs,
        "Optimal": design(Problem(**job)).inputs,
    }
    yield "unbounded", _inputs("Three scalar models with no initial bound", job, inputs)


def _margins(job: dict[str, Any], u: Array) -> dict[tuple[str, str], float]:
    return verify(job["models"], u, initial=job["initial"]).margins


def _output_tubes(job: dict[str, Any], u: Array) -> dict[str, LineZonotope]:
    return {name: output_tube(model, u, initial=job["initial"]) for name, model in job["models"].items()}


def _inputs(title: str, job: dict[str, Any], inputs: dict[str, Array]) -> str:
    rows = []
    for name, u in inputs.items():
        steps = ", ".join("(" + ", ".join(f"{entry:g}" for entry in step) + ")" for step in u.round(4) + 0.0)
        cost = np.abs(u - inputs["Reference"]).sum()
        rows.append([name, steps, f"{cost:.4f}", f"{min(_margins(job, u).values()):.4f}"])
    return table(title, ["Input", "u[0] to u[3]", "Cost", "Least margin"], rows)


def _intersections(job: dict[str, Any], inputs: dict[str, Array]) -> str:
    margins = {name: _margins(job, u) for name, u in inputs.items()}
    head = ["Input", *(" ∩ ".join(pair) for pair in margins["Reference"])]
    rows = [
        [name, *(f"{'✓' if margin > 0 else '∗'} {margin:.4f}" for margin in found.values())]
        for name, found in margins.items()
    ]
    return table("Table 1: ✓ if the output tubes are disjoint, ∗ if not, and the margin", head, rows)


def _inclusions(job: dict[str, Any], inputs: dict[str, Array]) -> str:
    rows = []
    for name, u in inputs.items():
        tubes, random = _output_tubes(job, u), np.random.default_rng(0)
        for truth, model in job["models"].items():
            plants = (Plant(model, job["initial"], u[0], random, corners=0.0) for _ in range(_SAMPLES))
            responses = [np.concatenate([plant.step(step) for step in u]) for plant in plants]
            rows.append([name, truth, *(sum(y in tube for y in responses) for tube in tubes.values())])
    title = f"Table 2: how many of {_SAMPLES} responses lie in each model's tube"
    return table(title, ["Input", "Response of", *job["models"]], rows)


def _tubes(job: dict[str, Any], u: Array) -> Figure:
    tubes = {name: tube.project([1, 2, 3]) for name, tube in _output_tubes(job, u).items()}
    boxes = np.array([tube.bounds() for tube in tubes.values()])
    window = np.column_stack([boxes[:, 0].min(axis=0) - 0.2, boxes[:, 1].max(axis=0) + 0.2])
    solids = [(name, tube, colour, 0.7) for (name, tube), colour in zip(tubes.items(), _COLOURS, strict=True)]
    figure = Figure(figsize=(10, 4.8), layout="constrained")
    for i, (title, elev, azim) in enumerate((("From the side", 12, -40), ("From one end", 21, 42))):
        axes = figure.add_subplot(1, 2, i + 1, projection="3d", proj_type="ortho", elev=elev, azim=azim)
        axes.set_title(title)
        draw_solids(axes, solids, window, _READINGS)
    return figure
