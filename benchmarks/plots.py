"""The plots of docs/benchmarks.md."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.estimation import WIDTH
from benchmarks.large import GROWTH
from benchmarks.report import Row


def draw(rows: Sequence[Row], folder: Path) -> Iterator[Path]:
    for name, section, plot in (("widths", WIDTH, _widths), ("growth", GROWTH, _growth)):
        if found := [row for row in rows if row.section == section]:
            figure = Figure(figsize=(9, 3.4), layout="constrained")
            plot(figure, found)
            figure.savefig(folder / f"{name}.png", dpi=100)
            yield folder / f"{name}.png"


def _widths(figure: Figure, rows: Sequence[Row]) -> None:
    axes = figure.subplots()
    cases, methods = (list(dict.fromkeys(getattr(row, key) for row in rows)) for key in ("case", "metric"))
    for i, method in enumerate(methods):
        found = [row for row in rows if row.metric == method]
        places = np.array([cases.index(row.case) for row in found]) + (i - (len(methods) - 1) / 2) * 0.2
        excess = np.array([100 * (row.value - 1) for row in found])
        axes.bar(places, np.clip(np.nan_to_num(excess), 0, 1e4) + 0.01, 0.2, label=method)
        for place in places[np.isnan(excess)]:
            axes.text(
                place, 0.012, "no result", rotation=90, ha="center", va="bottom", fontsize=7, color="grey"
            )
    axes.set(yscale="log", ylim=(0.01, 1e4), ylabel="% wider than exact")
    axes.set_xticks(range(len(cases)), cases)
    figure.legend(loc="outside upper center", ncols=len(methods), frameon=False)


def _growth(figure: Figure, rows: Sequence[Row]) -> None:
    panels = {
        "time (s)": {"step": 1e-3, "set-up": 1.0},
        "memory (MB)": {"peak memory": 1.0, "stored state": 1.0},
    }
    for axes, (label, metrics) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for metric, factor in metrics.items():
            found = [row for row in rows if row.metric == metric]
            sizes = [int(re.sub(r"\D", "", row.case)) for row in found]
            axes.loglog(sizes, [factor * row.value for row in found], "o-", label=metric)
        axes.set(xlabel="states", ylabel=label)
        axes.set_xticks(sizes, map(str, sizes))
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
        axes.grid(alpha=0.3)
        axes.legend(frameon=False)
