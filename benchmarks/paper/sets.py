"""Sections 2 and 3: figures 1 to 4."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper.drawing import Results, draw_solids, table
from lzcore import LineZonotope, Model
from lzcore.baselines import intersect_strip
from lzcore.diagnosis import state_tube
from lzcore.plot import plot_set

_STATES = "$x_1$", "$x_2$", "$x_3$"


def run() -> Results:
    yield "figure-1", _feasible_sets()
    yield "figure-2", _examples()
    yield from _zonotope_and_strip()
    yield "figure-4", _two_strips()


def _feasible_sets() -> Figure:
    none = {"radius": 0.0}
    A = [[0.5, 0, 0], [0.8, 0.95, 0], [0.3, 0.1, 0.1]]
    model = Model(E=np.diag([1, 1, 0]), A=A, C=np.zeros((1, 3)), W=none, V=none)
    starts = {
        "$X_0$ bounded": LineZonotope.zonotope([0.5, 0, 0.25], np.diag([0.1, 1.5, 0.6])),
        "$X_0$ unbounded along $x_2$ and $x_3$": LineZonotope.box(
            [0.4, -np.inf, -np.inf], [0.6, np.inf, np.inf]
        ),
    }
    windows = [[0, 0.7], [-1.6, 1.6], [-1.2, 1.2]], [[0, 0.7], [-4, 4], [-4, 4]]
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    for i, ((title, X0), window) in enumerate(zip(starts.items(), windows, strict=True)):
        tube = state_tube(model, np.zeros((3, 0)), initial=X0)
        solids = [("$X_0$", X0, "red", 0.08)]
        for k, colour in enumerate(("gold", "cyan", "green")):
            solids.append((f"$S_{k}$", tube.project(range(3 * k, 3 * k + 3)), colour, 0.8))
        axes = figure.add_subplot(1, 2, i + 1, projection="3d", title=title, elev=18, azim=-115)
        draw_solids(axes, solids, window, _STATES)
    return figure


def _examples() -> Figure:
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    axes = figure.add_subplot(1, 2, 1, title="A strip", xlabel=_STATES[0], ylabel=_STATES[1], aspect=1)
    plot_set(LineZonotope.strip([-1, 1], 1, 0.5), ax=axes, window=[[-3, 3], [-3, 3]])
    # The paper does not give this set's generators.
    Z = LineZonotope(M=[[1], [5], [3]], G=2 * np.eye(3), S=[[0]], A=[[-2, 1, -1]], b=[2])
    axes = figure.add_subplot(1, 2, 2, projection="3d", title="A line, three generators and a constraint")
    draw_solids(axes, [("$Z$", Z, "tab:blue", 0.35)], [[-5, 5]] * 3, _STATES)
    return figure


def _zonotope_and_strip() -> Results:
    Z, strip = LineZonotope(G=[[0.2812, 0.1968, 0.4235], [0.0186, -0.2063, -0.2267]]), ([1, -1], 1.0, 0.1)
    S = LineZonotope.strip(*strip)
    sets = {"Z": Z, "S": S, "Bravo's zonotope": intersect_strip(Z, *strip), "Z ∩ S": Z.intersect(S)}
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.add_subplot(xlabel=_STATES[0], ylabel=_STATES[1], aspect=1)
    looks = ("grey", 0.4), ("tab:blue", 0.3), ("gold", 0.9), ("red", 0.8)
    for (label, each), (colour, alpha) in zip(sets.items(), looks, strict=True):
        plot_set(each, ax=axes, window=[[-1, 1.2], [-0.65, 0.55]], color=colour, alpha=alpha, label=label)
    axes.legend(frameon=False, loc="lower left")
    yield "figure-3", figure

    areas = []
    for patch in axes.patches[2:]:
        x, y = patch.get_xy().T
        areas.append([patch.get_label(), f"{abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2:.4f}"])
    yield "strip", table("A zonotope and a strip", ["Set", "Area"], areas)


def _two_strips() -> Figure:
    first, second = LineZonotope.strip([1, -1, 1], 1, 0.1), LineZonotope.strip([1, 1, 1], 1, 0.1)
    solids = [
        ("$S_1$", first, "tab:blue", 0.12),
        ("$S_2$", second, "red", 0.12),
        (r"$S_1 \cap S_2$", first.intersect(second), "magenta", 1.0),
    ]
    figure = Figure(figsize=(6, 4.8), layout="constrained")
    axes = figure.add_subplot(projection="3d", elev=30, azim=160)
    draw_solids(axes, solids, [[-0.5, 1.5], [-1, 1], [-0.5, 1.5]], _STATES)
    return figure
