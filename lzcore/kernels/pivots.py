"""The search of the dual simplex. `lzcore.kernels.basis` defines its words.

Every basis gives a valid bound, and the bound is the best one once each basic variable is within its
limits. A *pivot* takes one that is not, holds it at that limit, and lets a held variable enter in its
place. The bound falls with each pivot, so the search may stop at any time.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from lzcore.forms import Array
from lzcore.kernels import ROUNDOFF, TINY, inlined
from lzcore.kernels.basis import (
    ALPHA,
    COLUMN,
    CONSTRAINT,
    COST,
    EXCUSE,
    FACTOR,
    GENERATOR,
    IDLE,
    LIMIT,
    MERIT,
    POINT,
    RATE,
    RATIO,
    RAW_COLUMN,
    RAW_SHIFT,
    ROOM,
    SCATTER,
    SHIFT,
    VALUE,
    WEIGHT,
    Program,
    activate,
    entry,
    subtract_constraints,
)
from lzcore.kernels.lanes import (
    WIDTH,
    absolute,
    at_most,
    filled,
    greater,
    least,
    lesser,
    load,
    most,
    root,
    store,
    total,
    where_less,
)
from lzcore.kernels.rows import add, clear, largest, norm1, padded

SOLVED, EMPTY, UNSETTLED, NEARLY, ENOUGH = range(5)
"""How a search ends. NEARLY is SOLVED within its tolerance. ENOUGH leaves only small gains untaken."""

# These are parts of a held variable's typical share of the bound.
_NUDGE = 1e-12  # no cost is nearer to zero, and each by its own margin, so that no two ratios tie
_FLOOR = 0.02  # a slack with a smaller share than this is no real obstacle to a pivot
_DEGENERATE = 1e-7  # and one with less than this is none at all
# These are parts of the reach of a basic variable: how far all the held ones together can move it.
_FEASIBLE = 1e-10  # a smaller violation is none
_PIVOT = 1e-13  # a variable that moves it less never enters

_WARY_TURNS = 24


@inlined
def _sweep(
    program: Program, active: int, p: int, reciprocal: float, entered: float, typical: float, wary: bool
) -> None:
    """Finish the pivot in place p, if p ≥ 0, and estimate the gain from each place: its MERIT.

    The pivot moves the multipliers along the place's row of the inverse. It gains the violation times
    the step, and the step ends about where the multipliers that shrink reach zero: at the first such
    point if the violation is small, and beyond several if it is large. Those are the two terms.

    A multiplier that is zero already ends the step at once, yet the pivot after that may gain much.
    A ``wary`` estimate passes over such multipliers. That wastes pivots where there is nothing to gain,
    so only the first turns of a search are wary.
    """
    _, columns, inverse, held, placed, index = program
    wide, shifted, move, idle_share = len(columns), 0.0, 0.0, wary * _DEGENERATE * typical + TINY * TINY
    for k in range(active):
        place = np.uint64(index[CONSTRAINT, k])
        placed[COLUMN, k], placed[SHIFT, k] = placed[RAW_COLUMN, place], placed[RAW_SHIFT, place]
        shifted += held[ALPHA, wide + k] * placed[RAW_SHIFT, place]
    if p >= 0:
        # The entering variable moves by what is left of the violation after the others have changed sides.
        move, placed[VALUE, p] = (shifted - placed[VALUE, p]) * reciprocal, entered
        for k in range(active):
            inverse[entry(k, p)] = 0.0
    for k in range(0, active, WIDTH):
        point = load(held, POINT, wide + k)
        share = absolute(point * load(held, COST, wide + k))
        room = share + _FLOOR * typical
        store(placed, ROOM, k, room)
        store(placed, RATE, k, point * share / (room * (share + idle_share)))
        store(placed, FACTOR, k, load(held, ALPHA, wide + k) * -reciprocal)

    for block in range(len(inverse)):
        i = block * WIDTH
        idle = load(placed, IDLE, i)
        column, shift = load(placed, RAW_COLUMN, i) * idle, load(placed, RAW_SHIFT, i) * idle
        other_column = other_shift = filled(0.0)  # two sums each, so that no addition waits for the last
        for k in range(active):
            entries = load(inverse, block, k * WIDTH)
            column, other_column = other_column, column - placed[COLUMN, k] * entries
            shift, other_shift = other_shift, shift - placed[SHIFT, k] * entries
        column += other_column
        if i <= p < i + WIDTH:
            store(placed, MERIT, i, column)
            placed[MERIT, p] = 1.0
            column = load(placed, MERIT, i)
        value, limit = load(placed, VALUE, i) + shift + other_shift + move * column, load(placed, LIMIT, i)
        store(placed, VALUE, i, value)

        over, sign = absolute(value) - limit, where_less(value, 0.0, -1.0, 1.0)
        # This stands for the generators, which end the step too, but whose entries are not at hand.
        unseen = limit * limit * (1.0 / typical)
        first, several = unseen * (1e-4 / typical), unseen * 0.1
        if most(over) > 0.0:
            for k in range(active):
                entries = load(inverse, block, k * WIDTH) + placed[FACTOR, k] * column
                store(inverse, block, k * WIDTH, entries)
                rate = greater(entries * placed[RATE, k] * sign, 0.0)
                first, several = first + rate * rate, several + rate * rate * placed[ROOM, k]
        else:
            for k in range(active):
                store(inverse, block, k * WIDTH, load(inverse, block, k * WIDTH) + placed[FACTOR, k] * column)
        merit = over / root(first) + over * over / several
        store(placed, MERIT, i, where_less(load(placed, EXCUSE, i), over, merit, 0.0))


@inlined
def _retire(program: Program, last: int, slot: int, p: int) -> None:
    """A slot's slack has entered in place p: move it to its own place, and give its slot to the last."""
    _, columns, inverse, held, placed, index = program
    i, wide = index[CONSTRAINT, slot], len(columns)
    for block in range(len(inverse)):
        store(inverse, block, slot * WIDTH, load(inverse, block, last * WIDTH))
    held[COST, wide + slot], held[POINT, wide + slot] = held[COST, wide + last], held[POINT, wide + last]
    index[CONSTRAINT, slot], held[POINT, wide + last] = index[CONSTRAINT, last], 0.0
    for k in range(last):
        here, there = entry(k, p), entry(k, i)
        inverse[here], inverse[there] = inverse[there], inverse[here]
    for field in range(VALUE, MERIT + 1):
        placed[field, p], placed[field, i] = placed[field, i], placed[field, p]
    index[GENERATOR, p], placed[IDLE, i] = index[GENERATOR, i], 1.0


@inlined
def _row(program: Program, active: int, p: int) -> tuple[float, float]:
    """Set ALPHA to how place p moves with each held variable. Returns its reach, and its rounding error."""
    held, wide, rounding = program.held, len(program.columns), 0.0
    for j in range(0, wide + padded(active), WIDTH):
        store(held, ALPHA, j, 0.0)
    for k in range(active):
        held[ALPHA, wide + k] = program.inverse[entry(k, p)]
        rounding += 8 * ROUNDOFF * abs(held[ALPHA, wide + k])
    subtract_constraints(program, active, ALPHA)
    sizes = filled(0.0)
    for j in range(0, wide + padded(active), WIDTH):
        sizes += absolute(load(held, ALPHA, j) * load(held, POINT, j))
    return total(sizes) + program.placed[LIMIT, p], rounding


@inlined
def _entering(held: Array, end: int, sign: float, need: float, noise: float) -> int:
    """The variable that enters, or -1 if the violation cannot be removed.

    As the step grows, the costs reach zero one after another, each at its RATIO. That variable then
    changes sides, which removes its WEIGHT from the violation. The one that would remove too much enters.
    """
    weights, nearest = filled(0.0), filled(np.inf)
    for j in range(0, end, WIDTH):
        alpha = load(held, ALPHA, j)
        weight = 2.0 * sign * alpha * load(held, POINT, j)
        ratio = where_less(noise, weight, absolute(load(held, COST, j) / alpha), np.inf)
        weight = where_less(noise, weight, weight, 0.0)
        store(held, RATIO, j, ratio)
        store(held, WEIGHT, j, weight)
        weights, nearest = weights + weight, lesser(ratio, nearest)
    low = least(nearest)
    if not (total(weights) >= need and low < np.inf):
        return -1
    # Bracket its ratio between two that occur, which takes a few passes and no sorting.
    high, passed, trial = np.inf, 0.0, low
    while low < high:
        weights, below, above = filled(0.0), filled(0.0), filled(np.inf)
        for j in range(0, end, WIDTH):
            ratio = load(held, RATIO, j)
            weights += where_less(trial, ratio, 0.0, load(held, WEIGHT, j))
            below = greater(where_less(trial, ratio, 0.0, ratio), below)
            above = lesser(where_less(trial, ratio, ratio, np.inf), above)
        reached = total(weights)
        if reached >= need or least(above) == np.inf:
            high = most(below)
        else:
            low, passed = least(above), reached
        trial = low * min(need / passed, 8.0) if high == np.inf else np.sqrt(low) * np.sqrt(high)
        if not low <= trial < high:
            trial = low
    for j in range(0, end, WIDTH):
        mask = at_most(absolute(load(held, RATIO, j) - low), 0.0)
        if mask:
            return int(j + trailing_zeros(mask))
    return -1


@inlined
def _add_column(program: Program, row: int, j: int, factor: float) -> None:
    """Add what the held variable j does to the constraints, times a factor, to ``placed[row]``."""
    if j < len(program.columns):
        add(program.placed, row, factor, program.columns, j, program.placed.shape[1])
    else:
        program.placed[row, program.index[CONSTRAINT, j - len(program.columns)]] -= factor


@inlined
def _step(program: Program, active: int, step: float, typical: float) -> float:
    """Move the costs along ALPHA, and change the side of each variable whose cost changes its sign.

    Returns the held variables' typical share of the bound.
    """
    held, count, shares = program.held, len(program.columns) + active, filled(0.0)
    for block in range(0, count, WIDTH):
        cost, point = load(held, COST, block) + step * load(held, ALPHA, block), load(held, POINT, block)
        side, size = where_less(cost, 0.0, -1.0, 1.0), absolute(cost)
        store(held, COST, block, side * greater(size, _NUDGE * typical * load(held, SCATTER, block)))
        shares += size * absolute(point)
        mask = at_most(side * point, -TINY)
        while mask:
            j = block + trailing_zeros(mask)
            mask &= mask - 1
            held[POINT, j] = -held[POINT, j]
            _add_column(program, RAW_SHIFT, j, 2.0 * held[POINT, j])
    return float(total(shares) / max(count, 1) + TINY)


@inlined
def search(
    program: Program, active: int, tolerance: float, enough: float, turns: int
) -> tuple[int, int, int]:
    """Pivot from a started basis. Returns how that ended, the active constraints, and the turns taken.

    A violation within ``tolerance`` of its variable's reach is excused. The search stops once the gains
    in sight add up to less than ``enough``. With EMPTY, the slots' ALPHA may prove that.
    """
    _, columns, _, held, placed, index = program
    wide, outcome = len(columns), SOLVED
    typical = _step(program, active, 0.0, _step(program, active, 0.0, 0.0))
    unfinished, p, q, reciprocal, entered = True, -1, -1, 0.0, 0.0
    for turn in range(turns + 1):
        if unfinished:
            _sweep(program, active, p, reciprocal, entered, typical, turn < _WARY_TURNS)
            if q >= wide:
                active -= 1
                _retire(program, active, q - wide, p)
        p, merit = largest(placed, MERIT, placed.shape[1])
        if not merit > 0.0:
            return outcome, active, turn
        if merit < enough and norm1(placed, MERIT) < enough:
            return ENOUGH, active, turn
        if turn == turns:
            break

        leaving = wide + active if placed[IDLE, p] else index[GENERATOR, p]
        if leaving >= wide:
            activate(program, active, p)
            active += 1
        reach, rounding = _row(program, active, p)
        over, sign = abs(placed[VALUE, p]) - placed[LIMIT, p], np.copysign(1.0, placed[VALUE, p])
        noise, q = _FEASIBLE * reach + 8 * rounding, -1
        excused = tolerance * reach + noise
        unfinished = over > excused
        if unfinished:
            q = _entering(held, wide + padded(active), sign, over - 0.5 * excused, _PIVOT * reach + rounding)
        if q < 0:
            if leaving >= wide:
                placed[IDLE, p] = 1.0
            if unfinished:
                for k in range(active):
                    held[ALPHA, wide + k] *= -sign
                return EMPTY, active, turn
            placed[EXCUSE, p], placed[MERIT, p], active = 1.01 * over, 0.0, active - (leaving >= wide)
            outcome = NEARLY if over > noise else outcome
            continue

        reciprocal, entered, held[POINT, q] = 1.0 / held[ALPHA, q], held[POINT, q], 0.0
        step = -held[COST, q] * reciprocal
        clear(placed, RAW_SHIFT)
        clear(placed, RAW_COLUMN)
        typical = _step(program, active, step, typical)
        _add_column(program, RAW_COLUMN, q, 1.0)
        held[COST, leaving], held[POINT, leaving] = -step, sign * placed[LIMIT, p]
        placed[VALUE, p], placed[LIMIT, p], placed[EXCUSE, p] = sign * over, abs(entered), 0.0
        index[GENERATOR, p] = q
    return UNSETTLED, active, turns
