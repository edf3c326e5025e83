"""The paper's reduction of a line zonotope (section 3.1), after Scott, Raimondo, Marseglia and Braatz."""

from typing import NamedTuple

import numpy as np

from lzcore.errors import EmptySet, InvalidInput
from lzcore.forms import Array
from lzcore.sets.line_zonotope import LineZonotope
from lzcore.sets.order import fold_generators

_ZERO = 1e-9  # a smaller share of its row is taken for rounding


class _Bounded(NamedTuple):
    """The part of a set that is left beside its lines: ``c + G ξ`` with ``A ξ = b`` and ‖ξ‖∞ ≤ 1."""

    c: Array
    G: Array
    A: Array
    b: Array


def reduce(Z: LineZonotope, *, generators: int, constraints: int) -> LineZonotope:
    """A set around Z, within the limits: eliminate lines, then constraints, then generators.

    The generators cannot be fewer than the bounded dimensions and the constraints together. A set that
    turns out to be empty on the way is returned as the constraint 0 = 1.

    Raises
    ------
    InvalidInput
        If a limit is negative.
    """
    for name, limit in (("generators", generators), ("constraints", constraints)):
        if limit < 0:
            raise InvalidInput(f"{name} is {limit}; give 0 or more")
    Z = Z.eliminate_lines() if Z.n_lines else Z
    part = _Bounded(Z.c, Z.G, Z.A, Z.b)
    try:
        while len(part.b) > constraints:
            part = _in_echelon_form(part)
            if len(part.b) > constraints:
                part = _without_cheapest_bound(*_rescaled(part))
    except EmptySet:
        return LineZonotope(np.zeros(Z.dim), b=[1.0])
    lifted = fold_generators(np.vstack([part.G, part.A]), generators)
    return LineZonotope(part.c, G=lifted[: Z.dim], M=Z.M, A=lifted[Z.dim :], b=part.b)


def _in_echelon_form(part: _Bounded) -> _Bounded:
    """The same set after Gauss-Jordan elimination, whose pivots are the entries that most dominate a row."""
    rows = np.column_stack([part.A, part.b])
    terms, waiting = np.abs(rows).sum(axis=1), np.ones(len(rows), bool)
    while waiting.any():
        sizes = np.abs(rows[:, :-1])
        norms = sizes.sum(axis=1)
        if (np.abs(rows[:, -1]) > norms + _ZERO * terms).any():
            raise EmptySet("a constraint is out of its generators' reach")
        if (repeated := waiting & (norms <= _ZERO * terms)).any():
            rows, terms, waiting = rows[~repeated], terms[~repeated], waiting[~repeated]
            continue
        i, j = np.unravel_index((sizes * (waiting / norms)[:, None]).argmax(), sizes.shape)
        factors = np.where(np.arange(len(rows)) == i, 0.0, rows[:, j] / rows[i, j])
        rows, terms = rows - np.outer(factors, rows[i]), terms + np.abs(factors) * terms[i]
        waiting[i] = False
    rows /= np.abs(rows[:, :-1]).sum(axis=1, keepdims=True)
    return part._replace(A=rows[:, :-1], b=rows[:, -1])


def _rescaled(part: _Bounded) -> tuple[_Bounded, Array]:
    """The same set over the smallest box of ξ that interval arithmetic finds, as a unit box.

    Also returns how far past its bounds each generator could go if only the others had bounds.
    """
    c, G, A, b = part
    low, high = np.full(A.shape[1], -np.inf), np.full(A.shape[1], np.inf)
    middle, radius = np.zeros(A.shape[1]), np.ones(A.shape[1])
    for row, offset in zip(A, b, strict=True):
        j = np.abs(row) > _ZERO
        centre = middle[j] + (offset - row @ middle) / row[j]
        reach = np.abs(row) @ radius / np.abs(row[j]) - radius[j]
        low[j], high[j] = np.maximum(low[j], centre - reach), np.minimum(high[j], centre + reach)
        bottom, top = np.clip([low, high], -1.0, 1.0)
        middle, radius = (bottom + top) / 2, np.maximum((top - bottom) / 2, _ZERO)
    excess = np.maximum(np.maximum(high - middle, middle - low) / radius - 1.0, 0.0)
    return _Bounded(c + G @ middle, G * radius, A * radius, b - A @ middle), excess


def _without_cheapest_bound(part: _Bounded, excess: Array) -> _Bounded:
    """Solve a constraint for the generator whose bounds matter least, and forget those bounds.

    The estimate of the Hausdorff error is the least ‖G d‖² + ‖d‖² over the moves d that keep the
    constraints and take that generator its ``excess`` past its bounds.
    """
    c, G, A, b = part
    moves = np.linalg.qr(A.T, mode="complete")[0][:, len(b) :]
    effect = G @ moves
    ease = (moves * np.linalg.solve(effect.T @ effect + np.eye(moves.shape[1]), moves.T).T).sum(axis=1)
    j = int((excess**2 / np.maximum(ease, 1e-300)).argmin())
    i = int((np.abs(A[:, j]) / np.abs(A).sum(axis=1)).argmax())
    row, offset = A[i] / A[i, j], b[i] / A[i, j]
    return _Bounded(
        c + G[:, j] * offset,
        np.delete(G - np.outer(G[:, j], row), j, axis=1),
        np.delete(np.delete(A - np.outer(A[:, j], row), i, axis=0), j, axis=1),
        np.delete(b - A[:, j] * offset, i),
    )
