"""Sets in three dimensions, and tables."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from numpy.typing import ArrayLike
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

from lzcore import LineZonotope
from lzcore.forms import Array

Results = Iterator[tuple[str, Figure | str]]
"""Pictures and Markdown, each with the name of its file."""

Solid = tuple[str, LineZonotope, str, float]
"""A label, a set, a colour and an opacity."""

_DETAIL = 1e-3  # of a set's size


def table(title: str, head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = (head, ["---"] * len(head), *rows)
    return f"### {title}\n\n" + "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def draw_solids(axes: Axes3D, solids: Sequence[Solid], window: ArrayLike, labels: Sequence[str]) -> None:
    """Draw the parts of the sets that lie in ``window``, which has a (low, high) for each axis."""
    window = np.asarray(window, float)
    faces, fills, edges = [], [], []
    for _, Z, colour, opacity in solids:
        for face in _faces(Z.intersect(LineZonotope.box(*window.T))):
            faces.append(face)
            fills.append((colour, opacity))
            edges.append(("black", 0.25))
    # In one collection, so that the faces of all the sets are sorted by depth together.
    axes.add_collection3d(Poly3DCollection(faces, facecolors=fills, edgecolors=edges, linewidths=0.4))
    axes.set(xlim=window[0], ylim=window[1], zlim=window[2])
    axes.set(xlabel=labels[0], ylabel=labels[1], zlabel=labels[2])
    axes.set_box_aspect(None, zoom=0.88)
    axes.locator_params(nbins=5)
    patches = [
        Patch(color=colour, alpha=max(opacity, 0.4), label=label) for label, _, colour, opacity in solids
    ]
    axes.legend(handles=patches, loc="upper left", frameon=False)


def _faces(Z: LineZonotope) -> list[Array]:
    """The polygons that bound a solid, or the one polygon of a flat set."""
    points = np.array(
        [_furthest(Z, direction) for direction in np.random.default_rng(0).normal(size=(30, 3))]
    )
    _, spread, frame = np.linalg.svd(points - points.mean(axis=0))
    solid = spread > 1e-7 * spread[0]
    frame = frame[solid] / spread[solid, None]
    # Push each facet of the hull outwards, until none moves.
    settled: set[bytes] = set()
    while True:
        hull, count = ConvexHull(points @ frame.T), len(points)
        planes = np.unique(hull.equations.round(6) + 0.0, axis=0)
        for plane in planes:
            if plane.tobytes() not in settled:
                settled.add(plane.tobytes())
                point = _furthest(Z, plane[:-1] @ frame)
                if plane[:-1] @ frame @ point + plane[-1] > _DETAIL:
                    points = np.vstack([points, point])
        if len(points) == count:
            break
    if len(frame) == 2:
        return [points[hull.vertices]]
    on = (hull.equations.round(6)[:, None] == planes).all(axis=2)
    return [_in_order(points[np.unique(hull.simplices[facets])]) for facets in on.T]


def _furthest(Z: LineZonotope, direction: Array) -> Array:
    span, limits = np.hstack([Z.G, Z.M]), [(-1, 1)] * Z.n_generators + [(None, None)] * Z.n_lines
    result = linprog(-direction @ span, A_eq=np.hstack([Z.A, Z.S]), b_eq=Z.b, bounds=limits)
    if result.status:
        raise RuntimeError(f"a set cannot be drawn: {result.message}")
    return Z.c + span @ result.x


def _in_order(corners: Array) -> Array:
    """The corners of a flat convex polygon, going round it."""
    around = corners - corners.mean(axis=0)
    return corners[np.argsort(np.arctan2(*np.linalg.svd(around)[2][:2] @ around.T))]
