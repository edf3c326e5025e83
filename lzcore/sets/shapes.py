"""The arrays of a CLG-rep, from each way of writing a set down."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lzcore.errors import InvalidInput
from lzcore.forms import Array, as_array, as_fields, as_matrix, as_vector, count, is_given
from lzcore.kernels import ROUNDOFF
from lzcore.sets.polytope import enclose_polytope

CLG = ("c", "G", "M", "S", "A", "b")
_FORMS = (("radius", "center"), ("lower", "upper"), CLG, ("H", "h"))


def block_diagonal(blocks: Sequence[Array]) -> Array:
    """The block-diagonal matrix; blocks with no rows or no columns keep their place."""
    result = np.zeros((sum(block.shape[0] for block in blocks), sum(block.shape[1] for block in blocks)))
    row = column = 0
    for block in blocks:
        result[row : row + block.shape[0], column : column + block.shape[1]] = block
        row, column = row + block.shape[0], column + block.shape[1]
    return result


def sum_up(terms: Array) -> Array:
    """Each row's sum, rounded up, and so exact wherever it can be."""
    result = np.empty(len(terms))
    for i, row in enumerate(terms.tolist()):
        total = math.fsum(row)
        result[i] = math.nextafter(total, math.inf) if math.fsum([*row, -total]) > 0 else total
    return result


def interval_product(R: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Bounds of ``R x`` over a box that may be infinite; exact where a row picks one coordinate."""
    with np.errstate(invalid="ignore"):
        ends = np.where(R != 0.0, R * np.array([lower, upper])[:, None], 0.0)
    terms = np.count_nonzero(R, axis=1)
    rounding = np.where((terms == 1) & (np.abs(R).sum(axis=1) == 1.0), 0.0, (terms + 2) * ROUNDOFF)
    below, above = ends.min(axis=0), ends.max(axis=0)
    low, high = (rounding * np.abs(np.where(np.isinf(end), 0.0, end)).sum(axis=1) for end in (below, above))
    return below.sum(axis=1) - low, above.sum(axis=1) + high


def clg(parts: Mapping[str, Any], dim: int | None = None) -> dict[str, Array]:
    """All six arrays, checked against each other, from those that are given."""
    given = {name: part for name, part in parts.items() if is_given(part)}
    if parts.get("c") is not None and ("c" in given or dim is None):
        c = as_vector(parts["c"], dim, "c")
    else:
        spans = [as_array(given[name], name) for name in "GM" if name in given]
        if dim is None and not spans:
            raise InvalidInput("c is missing; give the centre")
        c = np.zeros(as_matrix(spans[0], None, None, "G or M").shape[0] if dim is None else dim)
    b = as_vector(given["b"], None, "b") if "b" in given else None
    arrays = {"c": c}
    for span, tie, noun in (("G", "A", "generator"), ("M", "S", "line")):
        columns = why = None
        if span in given:
            arrays[span] = as_matrix(given[span], len(c), None, span, why=f"c has {count(len(c), 'entry')}")
            columns = arrays[span].shape[1]
            why = f"{span} has {count(columns, noun)}"
        if tie in given:
            rows = None if b is None else len(b)
            why = " and ".join(filter(None, [why, f"b has {count(rows, 'entry')}" if rows else None]))
            arrays[tie] = as_matrix(given[tie], rows, columns, tie, why=why)
            if b is None:
                raise InvalidInput(f"b is missing, but {tie} has constraints; give their right-hand side")
            arrays.setdefault(span, np.zeros((len(c), arrays[tie].shape[1])))
        arrays.setdefault(span, np.zeros((len(c), 0)))
        arrays.setdefault(tie, np.zeros((0 if b is None else len(b), arrays[span].shape[1])))
    return arrays | {"b": np.zeros(0) if b is None else b}


def _per_coordinate(dim: int | None, *, open_ended: bool = False, **fields: Any) -> list[Array]:
    """Vectors of one length, where a bare number serves every coordinate."""
    arrays = {name: as_array(v, name, missing=open_ended, infinite=open_ended) for name, v in fields.items()}
    if dim is None:
        dim = next((array.size for array in arrays.values() if array.ndim), 1)
    return [
        as_vector(array, dim, name, open_ended, infinite=open_ended) if array.ndim else np.full(dim, array)
        for name, array in arrays.items()
    ]


def centred_box(center: Any, radius: Any, dim: int | None = None) -> dict[str, Array]:
    radii, centre = _per_coordinate(dim, radius=radius, center=center)
    if (radii < 0).any():
        raise InvalidInput(f"radius has a negative entry, {radii.min():g}; give 0 or more")
    return {"c": centre, "G": np.diag(radii)[:, radii > 0]}


def sides(lower: Any, upper: Any, dim: int | None = None) -> tuple[Array, Array]:
    """A box's corners, infinite where a side is open."""
    low, high = _per_coordinate(dim, open_ended=True, lower=lower, upper=upper)
    low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    for i in np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf)):
        raise InvalidInput(f"lower[{i}] is {low[i]:g} and upper[{i}] is {high[i]:g}; give lower ≤ upper")
    return low, high


def box(lower: Any, upper: Any, dim: int | None = None) -> dict[str, Array]:
    low, high = sides(lower, upper, dim)
    for i in np.flatnonzero(np.isinf(low) != np.isinf(high)):
        side = "lower" if np.isinf(low[i]) else "upper"
        raise InvalidInput(
            f"{side}[{i}] is open while the other side is not, and a half-line is no line zonotope;"
            " give a generous bound, or leave both sides open"
        )
    line = np.isinf(low)
    low, high = np.where(line, 0.0, low), np.where(line, 0.0, high)
    centre = (low + high) / 2
    radius = np.maximum(sum_up(np.column_stack([high, -centre])), sum_up(np.column_stack([centre, -low])))
    return {"c": centre, "G": np.diag(radius)[:, radius > 0], "M": np.eye(len(low))[:, line]}


def faces(H: Any, h: Any, dim: int | None = None) -> tuple[Array, Array]:
    """The arrays of ``H x ≤ h``."""
    limits = as_vector(h, None, "h")
    why = f"h has {count(len(limits), 'entry')}" + (f" and the set {count(dim, 'coordinate')}" if dim else "")
    return as_matrix(H, len(limits), dim, "H", why=why), limits


def polytope(H: Any, h: Any, dim: int | None = None) -> dict[str, Array]:
    return enclose_polytope(*faces(H, h, dim))


def which_form(form: Mapping[str, Any], field: str) -> tuple[str, ...]:
    """The names of the fields of the JSON form that a set is given in."""
    fields = as_fields(form, [name for names in _FORMS for name in names], field)
    # ``null`` alone is how MATLAB writes an open side in one dimension.
    present = {name for name, value in fields.items() if value is not None} or set(fields)
    forms = [names for names in _FORMS if present.intersection(names)]
    if len(forms) != 1:
        raise InvalidInput(
            f"{field} {'mixes forms' if forms else 'is blank'}; give radius (and center), or lower and upper,"
            " or c, G, M, S, A and b, or H and h"
        )
    names = forms[0]
    for name in {"radius": ("radius",), "c": ()}.get(names[0], names):
        if name not in fields:
            raise InvalidInput(f"{field}.{name} is missing; this form needs it")
    return names


def from_form(form: Mapping[str, Any], dim: int | None, field: str) -> dict[str, Array]:
    """The arrays of a set in one of its four JSON forms."""
    names = which_form(form, field)
    try:
        if names[0] == "radius":
            center = form.get("center")
            return centred_box(center if is_given(center) else 0.0, form["radius"], dim)
        if names[0] == "lower":
            return box(form["lower"], form["upper"], dim)
        return clg(form, dim) if names is CLG else polytope(form["H"], form["h"], dim)
    except InvalidInput as error:
        raise InvalidInput(f"{field}.{error}") from None
