"""Pictures of sets and of bounds over time. Needs matplotlib, which the extra ``plot`` installs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lzcore.errors import InvalidInput
from lzcore.forms import Array, Mask, as_matrix, as_vector
from lzcore.sets.line_zonotope import LineZonotope

try:
    from matplotlib import dates, pyplot
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.patches import Polygon
except ImportError as error:
    raise ImportError("plots need matplotlib; install it with: pip install matplotlib") from error

__all__ = ["Panel", "plot_bands", "plot_panels", "plot_set"]

_DIRECTIONS = 180
_BAND, _ALLOWED, _ALARM, _LIMIT, _UNBOUNDED = "tab:blue", "tab:green", "tab:red", "tab:purple", "0.6"

# What the labels of a time axis leave out, from ticks of years down to ticks of seconds.
_DATE_OFFSETS = ["", "%Y", "%Y-%m", "%Y-%m-%d", "%Y-%m-%d", "%Y-%m-%d %H:%M"]


class Panel(NamedTuple):
    """One quantity over time: a state within its bounds, or a sensor within the band that it was allowed.

    Attributes
    ----------
    lower, upper : (samples,) array_like
    limits : sequence of (str, float)
        Named levels, drawn as lines.
    readings, outliers : (samples,) or (any, samples) array_like, optional
        A sensor's readings, and those among them that raised an alarm; NaN where there is none.
    """

    name: str
    lower: ArrayLike
    upper: ArrayLike
    unit: str = ""
    limits: Sequence[tuple[str, float]] = ()
    readings: ArrayLike | None = None
    outliers: ArrayLike | None = None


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
    panels = [Panel(*each) for each in zip(names, low.T, high.T, strict=True)]
    return plot_panels(panels, at, alarms=as_vector(alarms, None, "alarms"), figure=figure)


def plot_panels(
    panels: Sequence[Panel],
    time: ArrayLike,
    *,
    alarms: ArrayLike = (),
    open_alarm: ArrayLike = False,
    guaranteed: ArrayLike = True,
    figure: Figure | None = None,
) -> Figure:
    """Draw sensors against the band that they were allowed, and states within their bounds and limits.

    Parameters
    ----------
    panels : sequence of Panel
    time : (samples,) array_like
        Numbers, or ``datetime64``.
    alarms : array_like
        The times of the alarms.
    open_alarm, guaranteed : (samples,) array_like of bool, optional
        Where an alarm is open, which is shaded; and where the bounds are guaranteed. Others are grey.
    figure : Figure, optional
        An empty figure to draw on; a new one by default.
    """
    is_dated = np.asarray(time).dtype.kind == "M"
    at, marks = (
        np.asarray(dates.date2num(each) if is_dated else each, dtype=float) for each in (time, alarms)
    )
    if not len(at) or any(np.shape(side) != at.shape for each in panels for side in (each.lower, each.upper)):
        raise InvalidInput("each panel's lower and upper must have an entry for each time")
    is_open, is_sure = (
        np.broadcast_to(np.asarray(each, bool), at.shape) for each in (open_alarm, guaranteed)
    )
    # Each sample owns the stretch halfway to its neighbours, so that a single one shows too.
    half = np.diff(at) / 2 if len(at) > 1 and at[-1] != at[0] else np.full(len(at), 0.5)
    edges = np.concatenate([at[:1] - half[0], at[:-1] + half[: len(at) - 1], at[-1:] + half[-1]])

    columns = int(np.ceil(np.sqrt(len(panels) / 6)))
    rows = -(-len(panels) // columns)
    figure = figure or pyplot.figure()
    figure.set_size_inches(3 + 6 * columns, 1 + 1.9 * rows)
    figure.set_layout_engine("constrained")
    legend: dict[str, Any] = {}
    for i, panel in enumerate(panels):
        ax = figure.add_subplot(rows, columns, i + 1, sharex=figure.axes[0] if i else None)
        _panel(ax, panel, at, edges, is_sure)
        if is_open.any():
            _stripe(ax, edges, is_open, facecolor=_ALARM, alpha=0.08, label="alarm open")
        if len(marks):
            faint: dict[str, Any] = {"alpha": min(1, max(20 / len(marks), 0.15)), "lw": 1, "zorder": 0.9}
            ax.vlines(marks, 0, 1, transform=ax.get_xaxis_transform(), color=_ALARM, label="alarm", **faint)
        if is_dated:
            ax.xaxis.set_major_locator(locator := dates.AutoDateLocator())
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, offset_formats=_DATE_OFFSETS))
        ax.set_ylabel(panel.name + (f" ({panel.unit})" if panel.unit else ""), parse_math=False)
        ax.set_xlim(edges[0], edges[-1])
        ax.tick_params(labelbottom=i + columns >= len(panels))
        ax.grid(alpha=0.25)
        handles, labels = ax.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    figure.legend([*legend.values()], [*legend], loc="outside upper right", ncols=4, frameon=False)
    return figure


def _panel(ax: Axes, panel: Panel, at: Array, edges: Array, is_sure: Mask) -> None:
    low, high = (np.asarray(side, dtype=float) for side in (panel.lower, panel.upper))
    readings, outliers = (
        np.asarray([] if each is None else each, dtype=float).reshape(-1, len(at))
        for each in (panel.readings, panel.outliers)
    )
    bottom, top = _readable(low, high, readings, [value for _, value in panel.limits])
    has_side = np.isfinite(low) | np.isfinite(high)
    kinds = [("allowed by the model", _ALLOWED, has_side)]
    if panel.readings is None:
        kinds = [("guaranteed bounds", _BAND, is_sure), ("bounds, not guaranteed", _UNBOUNDED, ~is_sure)]
    reach = top - bottom
    for label, colour, where in kinds:
        if (drawn := where & has_side).any():
            sides = (
                np.where(drawn, np.clip(side, bottom - reach, top + reach), np.nan) for side in (low, high)
            )
            under, over = (np.repeat(side, 2) for side in sides)
            ax.fill_between(
                np.repeat(edges, 2)[1:-1], under, over, color=colour, alpha=0.55, lw=0.6, label=label
            )
    if not has_side.all():
        _stripe(ax, edges, ~has_side, facecolor="none", edgecolor=_UNBOUNDED, hatch="///", label="unbounded")
    for values, look in (
        (readings, {"marker": ".", "color": "black", "ms": 3 if len(at) < 300 else 1.2, "label": "reading"}),
        (outliers, {"marker": "o", "color": _ALARM, "ms": 4, "label": "reading outside"}),
    ):
        if np.isfinite(values).any():  # one that is off the scale stands on its edge
            ax.plot(
                np.tile(at, len(values)), np.clip(values.ravel(), bottom, top), ls="", clip_on=False, **look
            )
    for name, value in panel.limits:
        shown = float(np.clip(value, bottom, top))
        ax.axhline(shown, color=_LIMIT, ls="--", lw=1.2, label="limit")
        label = f"{name}: {value:g}" + ("" if shown == value else ", off the scale")
        lettering: dict[str, Any] = {
            "color": _LIMIT,
            "fontsize": "small",
            "va": "center",
            "parse_math": False,
        }
        ax.text(1.005, shown, label, transform=ax.get_yaxis_transform(), **lettering)
    ax.set_ylim(bottom, top)
    if not has_side.any() and not np.isfinite(readings).any():
        ax.set_yticks([])


def _stripe(ax: Axes, edges: Array, where: Mask, **look: Any) -> None:
    """Fill the whole height of some samples' stretches."""
    inside = np.repeat(where, 2).tolist()
    ax.fill_between(
        np.repeat(edges, 2)[1:-1], 0, 1, where=inside, transform=ax.get_xaxis_transform(), lw=0, **look
    )


def _readable(low: Array, high: Array, readings: Array, limits: Sequence[float]) -> tuple[float, float]:
    """A vertical range that is flattened neither by the wide bounds after a start, nor by a wild reading."""
    widths = high - low
    closed = np.isfinite(widths)
    usual = widths <= 3 * np.quantile(widths[closed], 0.9) if closed.any() else ~closed
    values = np.concatenate([low[usual], high[usual], readings.ravel()])
    values = values[np.isfinite(values)]
    if not len(values):
        return -1.0, 1.0
    first, last = np.quantile(values, [0.05, 0.95])
    values = np.append(values, limits)
    near = values[np.abs(values - (first + last) / 2) <= 20 * (last - first)]
    bottom, top = (float(near.min()), float(near.max())) if last > first else (values.min(), values.max())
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
