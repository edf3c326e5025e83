"""Section 6.1: figure 5, and the three observers' times."""

import time
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from support.runs import case_run

from benchmarks.paper.drawing import Results, table
from lzcore import LineZonotope, Observer
from lzcore.baselines import cz_observer, lz_observer, zonotope_observer
from lzcore.forms import Array

_X0 = {"center": [0.5, 0.5, 0.25], "radius": [0.1, 1.5, 0.6]}
_PUBLISHED_MS = {"Zonotope": "0.37", "CZ": "2.43", "LZ": "2.02", "linezono": ""}
_LOOKS = {
    "Zonotope": ("tab:green", "-"),
    "CZ": ("tab:blue", "-"),
    "LZ": ("red", "-"),
    "linezono": ("black", ":"),
}
_TIMED = slice(1, 22)  # as in the paper


def run() -> Results:
    model, _, u, y, x = case_run("estimate-paper")
    runs = {
        "Zonotope": _follow(zonotope_observer(model, u, y, initial=_X0)),
        "CZ": _follow(cz_observer(model, u, y, initial=_X0, XA={"radius": 50})),
        "LZ": _follow(lz_observer(model, u, y)),
        "linezono": _observe(Observer(model), u, y),
    }
    figure = Figure(figsize=(9, 5.6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    rows = []
    for name, (boxes, seconds) in runs.items():
        colour, line = _LOOKS[name]
        radius = (boxes[:, 1] - boxes[:, 0]).max(axis=1) / 2
        around, first = boxes[:, :, 2] - x[:, 2:], int(np.isfinite(radius).argmax())
        top.plot(radius, line, color=colour, lw=1.2, label=name)
        bottom.plot(around, line, color=colour, lw=1.2)
        if first:
            bottom.plot([first] * 2, around[first], "o", color=colour, fillstyle="none")
        empty = np.flatnonzero(np.isnan(radius))
        if len(empty):
            for axes in (top, bottom):
                axes.axvline(empty[0], color=colour, ls="--", lw=0.8)
            top.annotate(
                f" {name} is empty", (empty[0], 0.5), xycoords=("data", "axes fraction"), color=colour
            )
        spent = f"{1e3 * seconds[_TIMED].mean():.2f}"
        rows.append([name, f"{radius[_TIMED].mean():.2f}", first, *(empty[:1] if len(empty) else ["never"])])
        rows[-1] += [spent, _PUBLISHED_MS[name]]
    top.set(ylabel="radius", ylim=0)
    bottom.set(xlabel="$k$", ylabel="bounds of $x_3$, less the true $x_3$", xlim=(0, len(u) - 1))
    figure.legend(loc="outside upper center", ncols=len(runs), frameon=False)
    yield "figure-5", figure
    head = ["Method", "Mean radius", "Bounded from k", "Empty from k", "Step, ms", "The paper's step, ms"]
    yield "estimation", table("Estimation; the means are over k = 1 to 21", head, rows)


def _follow(sets: Iterator[LineZonotope]) -> tuple[Array, Array]:
    """Each set's box, which is NaN if it is empty, and the time that the set took without its box."""
    boxes, seconds, began = [], [], time.process_time()
    for X in sets:
        seconds.append(time.process_time() - began)
        boxes.append(np.full((2, X.dim), np.nan) if X.is_empty() else X.bounds())
        began = time.process_time()
    return np.array(boxes), np.array(seconds)


def _observe(observer: Observer, u: Array, y: Array) -> tuple[Array, Array]:
    """The same for our observer, whose step includes its box."""
    state, boxes, seconds = observer.start(), [], []
    for sample in zip(u, y, strict=True):
        began = time.process_time()
        state = observer.step(state, *sample)
        seconds.append(time.process_time() - began)
        boxes.append([state.lower, state.upper])
    return np.array(boxes), np.array(seconds)
