"""Reduction of a set to a CLG-rep of a given size."""

import numpy as np

from lzcore.errors import InvalidInput
from lzcore.forms import Array
from lzcore.kernels import ROUNDOFF, reduction
from lzcore.kernels.reduction import NO_THRIFT
from lzcore.sets.lifted import NO_BASES, Cylinder, Lifted


def reduce_cylinder(cylinder: Cylinder, generators: int | None, constraints: int) -> dict[str, Array]:
    """The arrays of an enclosing CLG-rep within the limits, rounding errors included."""
    base = _with_slacks_folded(cylinder.base)
    n, g = base.values, base.L.shape[1]
    if constraints < 0:
        raise InvalidInput(f"constraints is {constraints}; give 0 or more")
    if generators is None:
        generators = 2 * len(base.c) + g
    if generators < n:
        raise InvalidInput(
            f"generators is {generators}, but the set has {n} bounded dimensions; give at least {n}"
        )
    scores = np.zeros(g + len(base.c) - n)
    box = base.box(n, scores)
    # Every row's error takes a generator, and so does every row's basis vector.
    constraints = min(constraints, generators // 2 - n)
    if box is None and constraints >= 0:
        # Empty sets stay empty where a constraint is allowed: 0 = 1.
        rows = n + min(constraints, 1)
        reduced = Lifted(np.zeros((rows, 0)), np.ones(rows), np.zeros(rows), n)
        return Cylinder(cylinder.quotient, reduced).arrays(errors=False)
    if constraints < 0:
        lower, upper = np.zeros((2, n)) if box is None else box
        centre = (lower + upper) / 2
        radius = np.nextafter(np.maximum(upper - centre, centre - lower), np.inf)
        return Cylinder(cylinder.quotient, Lifted(np.zeros((n, 0)), centre, radius, n)).arrays(errors=True)
    L, c, e, *_ = reduction.reduce(
        base.L,
        base.c,
        base.e,
        scores,
        NO_BASES,
        np.eye(n),
        generators - n,
        constraints,
        g,
        NO_THRIFT,
        NO_THRIFT,
    )
    return Cylinder(cylinder.quotient, Lifted(L, c, e, n)).arrays(errors=True)


def _with_slacks_folded(rows: Lifted) -> Lifted:
    """The same set, with each generator that occurs in one constraint alone moved into its ``e``."""
    alone = (np.count_nonzero(rows.L, axis=0) <= 1) & ~rows.L[: rows.values].any(axis=0)
    e = (rows.e + np.abs(rows.L[:, alone]).sum(axis=1)) * (1 + (alone.sum() + 2) * ROUNDOFF)
    return Lifted(np.ascontiguousarray(rows.L[:, ~alone]), rows.c, e, rows.values)
