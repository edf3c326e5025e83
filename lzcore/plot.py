"""Pictures of sets and of bounds over time. Needs matplotlib, which the extra ``plot`` installs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lzcore.errors import InvalidInput
from lzcore.forms import Array, as_matrix, as_vector
from lzcore.sets.line_zonotope import LineZonotope

try:
    from matplotlib import pyplot
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.patches import Polygon
except ImportError as error:
    raise ImportError("plots need matplotlib; install it with: pip install matplotlib") from error

__all__ = ["plot_bands", "plot_set"]

_DIRECTIONS = 180
_BAND, _ALARM, _UNBOUNDED = "tab:blue", "tab:red", "0.6"


def plot_set(
    Z: LineZonotope,
    coordinates: tuple[int, int] = (0, 1),
    *,
    ax: Axes | None = None,
    window: ArrayLike | None = None,
    **style: Any,
) -> Axes:
    """Draw a set's projection on two coordinates, as a polygon that encloses it. An empty set draws nothing.

    Parameters
    ----------
    Z : LineZonotope
    coordinates : (int, int)
        Counted from 0.
    ax : Axes, optional
        The current axes by default.
    window : (2, 2) array_like, optional
        ``[[left, right], [bottom, top]]``: the part to show. By default the whole of a bounded set, and
        the surroundings of the centre of an unbounded one.
    **style
        Passed to matplotlib's ``Polygon``.
    """
    if len(coordinates) != 2:
        raise InvalidInput("coordinates must be a pair, such as (0, 1)")
    ax = ax or pyplot.gca()
    plane = Z.project(coordinates).eliminate_lines()
    if plane.is_empty():
        return ax
    view = _view(plane) if window is None else as_matrix(window, 2, 2, "window")
    corners = _outline(plane, view)
    if len(corners):
        look: dict[str, Any] = {"alpha": 0.4}
        look |= {} if {"color", "facecolor", "edgecolor"} & set(style) else {"color": _BAND}
        ax.add_patch(Polygon(corners, **(look | style)))
    if window is None and not plane.n_lines:
        ax.autoscale_view()
    else:
        ax.set(xlim=view[0], ylim=view[1])
    return ax


def plot_bands(
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    time: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    alarms: ArrayLike = (),
    figure: Figure | None = None,
) -> Figure:
    """Draw each state's bounds over time, hatched where it is unbounded, with a red line at each alarm.

    Parameters
    ----------
    lower, upper : (samples, states) array_like
        Such as ``[state.lower for state in states]``.
    time : (samples,) array_like, optional
        The horizontal axis; 0, 1, … by default.
    names : sequence of str, optional
    alarms : array_like
        The times of the alarms.
    figure : Figure, optional
        An empty figure to draw on; a new one by default.
    """
    low, high = (np.asarray(side, dtype=float) for side in (lower, upper))
    if low.shape != high.shape or low.ndim not in (1, 2) or not low.size:
        raise InvalidInput("lower and upper must have the same shape, with a row for each sample")
    low, high = low.reshape(len(low), -1), high.reshape(len(low), -1)
    samples, n = low.shape
    at = np.arange(samples, dtype=float) if time is None else as_vector(time, samples, "time")
    names = [f"x{i + 1}" for i in range(n)] if names is None else names
    if len(names) != n:
        raise InvalidInput(f"names has {len(names)} entries, but there are {n} states")
    marks = as_vector(alarms, None, "alarms")
    # Each sample owns the stretch halfway to its neighbours, so that a single one shows too.
    half = np.diff(at) / 2 if samples > 1 else np.array([0.5])
    edges = np.concatenate([at[:1] - half[0], at[:-1] + half[: samples - 1], at[-1:] + half[-1]])

    columns = int(np.ceil(np.sqrt(n / 6)))
    rows = -(-n // columns)
    figure = figure or pyplot.figure()
    figure.set_size_inches(3 + 6 * columns, 1 + 1.9 * rows)
    figure.set_layout_engine("constrained")
    legend: dict[str, Any] = {}
    for i, name in enumerate(names):
        ax = figure.add_subplot(rows, columns, i + 1, sharex=figure.axes[0] if i else None)
        _band(ax, edges, low[:, i], high[:, i])
        if len(marks):
            ax.vlines(marks, 0, 1, transform=ax.get_xaxis_transform(), color=_ALARM, lw=1, label="alarm")
        ax.set_ylabel(name, parse_math=False)
        ax.set_xlim(edges[0], edges[-1])
        ax.grid(alpha=0.25)
        handles, labels = ax.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    figure.legend([*legend.values()], [*legend], loc="outside upper right", ncols=3, frameon=False)
    return figure


def _band(ax: Axes, edges: Array, low: Array, high: Array) -> None:
    bounded = np.isfinite(low) & np.isfinite(high)
    x, inside = np.repeat(edges, 2)[1:-1], np.repeat(bounded, 2)
    if bounded.any():
        bottom, top = (np.repeat(np.where(bounded, side, np.nan), 2) for side in (low, high))
        ax.fill_between(x, bottom, top, color=_BAND, alpha=0.55, lw=0.6, label="guaranteed bounds")
        ax.set_ylim(*_readable(low[bounded], high[bounded]))
    else:
        ax.set_yticks([])
    if not bounded.all():
        ax.fill_between(
            x,
            0,
            1,
            where=(~inside).tolist(),
            transform=ax.get_xaxis_transform(),
            facecolor="none",
            edgecolor=_UNBOUNDED,
            hatch="///",
            lw=0,
            label="unbounded",
        )


def _readable(low: Array, high: Array) -> tuple[float, float]:
    """A vertical range that the few wide bounds after a start do not flatten."""
    widths = high - low
    usual = widths <= 3 * np.quantile(widths, 0.9)
    bottom, top = float(low[usual].min()), float(high[usual].max())
    pad = max(0.06 * (top - bottom), 1e-9 * abs(top)) or 1.0
    return bottom - pad, top + pad


def _view(plane: LineZonotope) -> Array:
    """A window with room around the bounded part of the set."""
    lower, upper = LineZonotope(plane.c, G=plane.G, A=plane.A, b=plane.b).bounds()
    middle, radius = (lower + upper) / 2, (upper - lower) / 2
    if plane.n_lines:
        radius = np.full(2, 3 * radius.max() if radius.max() > 1e-9 * (1 + np.abs(middle).max()) else 1.0)
    radius = np.maximum(1.5 * radius, 1e-12 * np.abs(middle) + 1e-100)
    return np.column_stack([middle - radius, middle + radius])


def _outline(plane: LineZonotope, view: Array) -> Array:
    """The corners of the window, cut by supporting half-planes of the set."""
    angles = np.linspace(0, np.pi, _DIRECTIONS, endpoint=False)
    even = np.column_stack([np.cos(angles), np.sin(angles)]) / (view[:, 1] - view[:, 0])
    # The normals of the lines and the longest generators give strips and zonotopes their exact sides.
    longest = np.argsort(-np.abs(plane.G).sum(axis=0))[:_DIRECTIONS]
    along = np.hstack([plane.M, plane.G[:, longest]])
    normals = np.vstack([even, np.column_stack([-along[1], along[0]])])
    lower, upper = plane.bounds(normals)
    (left, right), (bottom, top) = view
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
    for normal, limit in zip(np.vstack([normals, -normals]), np.concatenate([upper, -lower]), strict=True):
        if np.isfinite(limit) and len(corners):
            corners = _cut(corners, corners @ normal - limit)
    return corners


def _cut(corners: Array, excess: Array) -> Array:
    """The part of a convex polygon where a linear function, ``excess`` at its corners, is not positive."""
    kept = []
    for i in range(len(corners)):
        if (excess[i - 1] > 0) != (excess[i] > 0):
            share = excess[i - 1] / (excess[i - 1] - excess[i])
            kept.append(corners[i - 1] + share * (corners[i] - corners[i - 1]))
        if excess[i] <= 0:
            kept.append(corners[i])
    return np.array(kept).reshape(-1, 2)
