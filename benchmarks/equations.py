"""Models written as equations: widths and times on the cases, beside codac."""

import operator
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import reduce
from importlib.util import find_spec
from multiprocessing import get_context
from typing import Any

import numpy as np
from support.cases import EQUATION_CASES, load_case

from benchmarks.report import Row
from lzcore import Model, Observer
from lzcore.expressions.syntax import Node, parse
from lzcore.forms import Array

_CASES = "Models written as equations"
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


def run(quick: bool) -> list[Row]:
    rows = []
    for name in EQUATION_CASES:
        case, label = load_case(name), name.removeprefix("equations-")
        width, seconds = _measure(case, _ours(case))
        rows += [
            Row(_CASES, label, "width ÷ inner", width, target="≤ 2" if "cells" in name else "≤ 1.25"),
            Row(_CASES, label, "step", 1e3 * seconds, "ms"),
        ]
        width, seconds = _apart(_measure_codac, case) if find_spec("codac") else (np.nan, np.nan)
        rows += [
            Row(_CASES, label, "codac's width", width),
            Row(_CASES, label, "codac's step", 1e3 * seconds, "ms"),
        ]
    tanks, linear = load_case("equations-tanks6"), load_case("estimate-tank6")
    ratios = [_median_step(_ours(tanks)) / _median_step(_ours(linear)) for _ in range(3)]
    rows.append(Row(_CASES, "tanks6", "step ÷ linear tank6's", float(np.median(ratios)), "×", "≤ 5"))
    return rows


def _apart(function: Callable[..., tuple[float, float]], *arguments: Any) -> tuple[float, float]:
    """Call in a process of its own, since importing codac makes every later sum round upwards."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _measure_codac(case: dict[str, Any]) -> tuple[float, float]:
    return _measure(case, _codac(case))


def _measure(case: dict[str, Any], steps: Iterator[tuple[Array, float]]) -> tuple[float, float]:
    boxes, seconds = zip(*steps, strict=True)
    ratios = [np.diff(boxes[at["k"]], axis=0) / np.subtract(at["upper"], at["lower"]) for at in case["inner"]]
    return float(np.mean(ratios)), float(np.median(seconds[len(seconds) // 2 :]))


def _median_step(steps: Iterator[tuple[Array, float]]) -> float:
    seconds = [each for _, each in steps]
    return float(np.median(seconds[len(seconds) // 2 :]))


def _ours(case: dict[str, Any]) -> Iterator[tuple[Array, float]]:
    observer = Observer(Model.from_dict(case["system"]["model"]))
    state = observer.start(case["system"]["initial"])
    for sample in case["samples"]:
        u, y, began = np.array(sample["u"], float), np.array(sample["y"], float), time.process_time()
        state = observer.step(state, u, y)
        yield np.array([state.lower, state.upper]), time.process_time() - began


def _codac(case: dict[str, Any]) -> Iterator[tuple[Array, float]]:
    """Interval contraction of each step's equations, to a fixed point, carrying one box from step to step."""
    import codac

    form, initial = case["system"]["model"], case["system"]["initial"]
    states, n = form["states"], len(form["states"])
    unknown = {
        name: [p["lower"], p["upper"]] for name, p in form["parameters"].items() if isinstance(p, dict)
    }
    names = [
        *states,
        *unknown,
        *(f"next {x}" for x in states),
        *form["inputs"],
        *form["outputs"],
        *form["noise"],
    ]
    v = codac.VectorVar(len(names))
    values = form["parameters"] | {name: v[i] for i, name in enumerate(names)}

    def built(node: Node) -> Any:
        if node.kind in ("number", "name"):
            return float(node.text) if node.kind == "number" else values[node.text]
        if node.text == "next":
            return values[f"next {node.parts[0].text}"]
        first, *others = map(built, node.parts)
        if node.kind == "power":
            return codac.sqr(first) if others == [2.0] else codac.pow(first, others[0])
        if table := form.get("tables", {}).get(node.text):  # a line, and a hinge at each corner
            x, slopes = table["x"], np.diff(table["y"]) / np.diff(table["x"])
            hinges = zip(x[1:-1], np.diff(slopes).tolist(), strict=True)
            line = table["y"][0] + float(slopes[0]) * (first - x[0])
            return sum((bend * codac.max(first - float(at), 0.0 * first) for at, bend in hinges), line)
        if node.kind == "call":
            return getattr(codac, node.text)(first)
        pairs = zip(node.text[1:], others, strict=True)
        return reduce(lambda a, b: _OPERATORS[b[0]](a, b[1]), pairs, -first if node.text[0] == "-" else first)

    functions = [codac.AnalyticFunction([v], built(parse(text))) for text in form["equations"]]
    contractors = [codac.CtcInverse(function, codac.Interval(0)) for function in functions]
    sides = [form.get("domain", {}).get(x, {"lower": -np.inf, "upper": np.inf}) for x in states]
    anywhere = [[side["lower"], side["upper"]] for side in sides]
    carried = [*map(list, zip(initial["lower"], initial["upper"], strict=True)), *unknown.values()]
    noise = [[-each["radius"], each["radius"]] for each in form["noise"].values()]
    for sample in case["samples"]:
        began = time.process_time()
        box = codac.IntervalVector(
            [*carried, *anywhere, *([x, x] for x in (*sample["u"], *sample["y"])), *noise]
        )
        for _ in range(50):
            before = np.array([box[i].diam() for i in range(len(carried) + n)])
            for contractor in contractors:
                box = contractor.contract(box)
            if all(box[i].diam() >= 0.999 * width for i, width in enumerate(before)):
                break
        ends = [[box[i].lb(), box[i].ub()] for i in range(len(carried) + n)]
        carried = ends[-n:] + ends[n:-n]
        yield np.array(ends[:n]).T, time.process_time() - began
