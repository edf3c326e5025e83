"""A basis of the simplex: which variables are solved for, and the inverse that solves for them.

The program is to maximise d·ξ over the unit box, where each constraint ``c[i] + A[i] @ ξ`` equals a
*slack* within ``±e[i]``. A constraint is *active* while its slack is held at a bound, and *idle*
otherwise. There are as many *basic* variables as constraints: the slack of each idle constraint, and
one generator for each active one. Every other variable is *held* at one of its bounds.

The basic variables have *places* 0 … m − 1, and an idle slack always has its own constraint's place.
The active constraints have *slots* 0 … active − 1. The inverse says how far the variable in each place
moves with the slack in each slot, so the work follows the constraints that bind, not all of them.
"""

from typing import NamedTuple

import numpy as np

from lzcore.forms import Array, Indices
from lzcore.kernels import TINY, inlined, routine
from lzcore.kernels.lanes import WIDTH, filled, load, store, total, where_less
from lzcore.kernels.rows import aligned, clear, dot, largest, padded

# Rows of ``held``. COST is what the objective gains with a variable; for a slack, that is its multiplier.
# POINT is the bound where a variable is held, or 0 if it is basic. The rest serve one pivot.
OBJECTIVE, COST, POINT, SCATTER, ALPHA, RATIO, WEIGHT = range(7)
# Rows of ``placed`` that describe each constraint, and each basic variable, which must stay within ±LIMIT.
SCALE, OFFSET, SLACK, IDLE, VALUE, LIMIT, EXCUSE, MERIT = range(8)
# Rows of ``placed`` that serve one pivot: changes of the constraints, and then working space.
RAW_COLUMN, RAW_SHIFT, COLUMN, SHIFT, FACTOR, RATE, ROOM = range(8, 15)
# Rows of ``index``: the generator in each place, and the constraint in each slot. A stored basis is
# such a pair of lists, in any order and padded with -1. END is where each constraint's zeros begin.
GENERATOR, CONSTRAINT, END, TERM = range(4)

_DEPENDENT = 1e-12  # a generator with no larger pivot is left out of a starting basis


class Program(NamedTuple):
    """The constraints, scaled to unit length and padded, and all that a search changes."""

    table: Array
    columns: Array
    """The transpose of ``table``."""
    inverse: Array
    """One row for each WIDTH places, which holds their entries slot after slot; see `entry`."""
    held: Array
    """One entry for each generator and then, from ``len(columns)`` on, for each slot."""
    placed: Array
    index: Indices  # type: ignore[assignment]  # hides tuple.index, which nothing calls


@routine
def prepare(A: Array, c: Array, e: Array) -> Program:
    m, g = A.shape
    tall, wide = padded(m), padded(g)
    table, columns, index = aligned(m, wide), aligned(wide, tall), np.zeros((TERM + 1, tall), np.int64)
    held, placed = aligned(WEIGHT + 1, wide + tall), aligned(ROOM + 1, tall)
    for j in range(wide + tall):
        held[SCATTER, j] = 1.0 + (j * 0.6180339887) % 1.0
    for i in range(m):
        end, norm = g, e[i] * e[i]
        while end > 0 and A[i, end - 1] == 0.0:
            end -= 1
        for j in range(end):
            norm += A[i, j] * A[i, j]
        factor = 1.0 / (np.sqrt(norm) + TINY)
        placed[SCALE, i], placed[OFFSET, i], placed[SLACK, i] = factor, c[i] * factor, e[i] * factor + 1e-30
        index[END, i] = padded(end)
        for j in range(end):
            table[i, j] = A[i, j] * factor
    for j in range(0, wide, WIDTH):
        for i in range(m):
            if j < index[END, i]:
                for k in range(WIDTH):
                    columns[j + k, i] = table[i, j + k]
    return Program(table, columns, aligned(tall // WIDTH, WIDTH * m), held, placed, index)


@inlined
def entry(slot: int, place: int) -> tuple[np.uint64, np.uint64]:
    """Where the inverse keeps this entry. Unsigned numbers spare the test for a negative index."""
    block, lane = np.uint64(place) // np.uint64(WIDTH), np.uint64(place) % np.uint64(WIDTH)
    return block, np.uint64(slot * WIDTH) + lane


@inlined
def activate(program: Program, slot: int, p: int) -> None:
    """Give the idle constraint p a slot. Its slack stays basic until the pivot that follows."""
    for block in range(len(program.inverse)):
        store(program.inverse, block, slot * WIDTH, 0.0)
    program.inverse[entry(slot, p)] = -1.0
    program.placed[IDLE, p], program.index[CONSTRAINT, slot] = 0.0, p


@inlined
def subtract_constraints(program: Program, active: int, row: int) -> None:
    """From the generators' part of ``held[row]`` take each active constraint, times its slot's entry."""
    table, columns, _, held, placed, index = program
    terms = 0
    for k in range(active):
        placed[FACTOR, terms], index[TERM, terms] = held[row, len(columns) + k], index[CONSTRAINT, k]
        terms += held[row, len(columns) + k] != 0.0
    while terms % 4:
        placed[FACTOR, terms], index[TERM, terms] = 0.0, index[TERM, 0]
        terms += 1
    for k in range(0, terms, 4):
        i0, i1, i2, i3 = index[TERM, k], index[TERM, k + 1], index[TERM, k + 2], index[TERM, k + 3]
        f0, f1 = placed[FACTOR, k], placed[FACTOR, k + 1]
        f2, f3 = placed[FACTOR, k + 2], placed[FACTOR, k + 3]
        for j in range(0, max(index[END, i0], index[END, i1], index[END, i2], index[END, i3]), WIDTH):
            rest = load(held, row, j) - f0 * load(table, i0, j) - f1 * load(table, i1, j)
            store(held, row, j, rest - f2 * load(table, i2, j) - f3 * load(table, i3, j))


@inlined
def _invert(program: Program, basis: Indices) -> int:
    """Bring a stored basis's generators in, one by one, and return how many constraints are active.

    A reduction may have left more of one kind than of the other. A constraint too many stays idle, and
    a generator too many takes another's place if that makes the inverse smaller.
    """
    _, columns, inverse, _, placed, index = program
    wanted, left, active = SHIFT, 0, 0
    for k in range(basis.shape[1]):
        if basis[CONSTRAINT, k] >= 0 and not placed[wanted, basis[CONSTRAINT, k]]:
            placed[wanted, basis[CONSTRAINT, k]] = 1.0
            left += 1
    pending = 0.0
    for turn in range(basis.shape[1] + 1 if left and len(columns) else 0):
        # One pass finishes the pending exchange and solves for the next generator, if there is one.
        j = basis[GENERATOR, turn] if turn < basis.shape[1] else 0
        if j < 0:
            continue
        for k in range(active):
            placed[RATE, k] = columns[j, np.uint64(index[CONSTRAINT, k])]
        for block in range(len(inverse)):
            i = block * WIDTH
            last, idle = load(placed, COLUMN, i) * pending, load(placed, IDLE, i)
            even, odd = load(columns, j, i) * idle, filled(0.0)
            for k in range(active):
                entries = load(inverse, block, k * WIDTH) + placed[FACTOR, k] * last
                store(inverse, block, k * WIDTH, entries)
                even, odd = odd, even - placed[RATE, k] * entries
            store(placed, COLUMN, i, even + odd)
            store(placed, MERIT, i, (even + odd) * (load(placed, wanted, i) if left else 1.0 - idle))
        p, size = largest(placed, MERIT, placed.shape[1])
        pending = 1.0 if turn < basis.shape[1] and size > (_DEPENDENT if left else 1.0) else 0.0
        if pending:
            if left:
                activate(program, active, p)
                placed[wanted, p], placed[LIMIT, p] = 0.0, 1.0
                active, left = active + 1, left - 1
            reciprocal = -1.0 / placed[COLUMN, p]
            for k in range(active):
                placed[FACTOR, k], inverse[entry(k, p)] = inverse[entry(k, p)] * reciprocal, 0.0
            placed[COLUMN, p], index[GENERATOR, p] = 1.0, j
    return active


@inlined
def start(program: Program, basis: Indices) -> int:
    """Take up a stored basis, with each other variable at the bound that the objective favours.

    Returns how many constraints are active. RAW_SHIFT is left with what the basic variables must make up.
    """
    table, columns, inverse, held, placed, index = program
    wide = len(columns)
    for field in range(VALUE, ROOM + 1):
        clear(placed, field)
    for i in range(placed.shape[1]):
        placed[IDLE, i], placed[LIMIT, i] = 1.0, placed[SLACK, i]
    active = _invert(program, basis)

    for j in range(0, held.shape[1], WIDTH):
        store(held, COST, j, load(held, OBJECTIVE, j))
        store(held, POINT, j, 0.0)
        store(held, ALPHA, j, 0.0)
    for i in range(placed.shape[1]):
        placed[COLUMN, i] = 0.0 if placed[IDLE, i] else held[OBJECTIVE, index[GENERATOR, i]]
    for k in range(active):
        sums = filled(0.0)
        for block in range(len(inverse)):
            sums += load(inverse, block, k * WIDTH) * load(placed, COLUMN, block * WIDTH)
        held[COST, wide + k] = total(sums)
    subtract_constraints(program, active, COST)

    for j in range(0, wide, WIDTH):
        store(held, POINT, j, where_less(load(held, COST, j), 0.0, -1.0, 1.0))
    for k in range(active):
        i = index[CONSTRAINT, k]
        held[POINT, wide + k] = np.copysign(placed[SLACK, i], held[COST, wide + k])
        held[POINT, index[GENERATOR, i]], placed[RAW_SHIFT, i] = 0.0, -held[POINT, wide + k]
    for i in range(len(table)):
        placed[RAW_SHIFT, i] += placed[OFFSET, i] + dot(table, i, held, POINT, index[END, i])
    return active
