"""Passes through a chain of stages (see `lzcore.sets.chains`), for many directions at once.

Every array has one column for each direction. A stage's variables are its generators and then its
constraints' slacks. One stage's values are the next one's inputs, so the two halves of ``work`` take
turns: a stage's (inputs, variables) start in the middle of one, and its (constraints, values) lie
around the middle of the other.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lzcore.forms import Array, Indices
from lzcore.kernels import kernel, routine

Single = NDArray[np.float32]
Fixed = NDArray[np.int16]

UNIT = np.float32(512.0)
"""Between searches a point is kept in fixed point, with this for 1."""

_ZERO, _ONE, _TWO, _LARGEST = (np.float32(value) for value in (0, 1, 2, 32767))


class Matrices(NamedTuple):
    """The stages' matrices. Stage j has ``entries[spans[j, 0] : spans[j, 1]]``, row after row.

    The sparse ones come first, without their zeros. ``places`` has each such entry's row and column.
    """

    spans: Indices
    places: Indices
    entries: Array


class Smoother(NamedTuple):
    """The Kalman smoother of a chain; `lzcore.sets.chains.filtering.Factor` explains its parts.

    ``layout`` has a row for each stage: how many constraints, inputs, generators and values it has.
    ``offsets`` has where its variables, constraints, ``operators`` and ``feedback`` begin. A stage with
    no operator uses its sparse matrix, its constraints' ``slacks`` and its feedback instead.
    """

    layout: Indices
    offsets: Indices
    matrices: Matrices
    operators: Single
    feedback: Single
    slacks: Single
    innovations: Single
    variances: Single


@kernel
def unpack(fixed: Fixed, rows: Single, columns: Single, z: Single) -> None:
    """Set ``z`` to the stored points, with what lies beyond the unit box times ``rows`` and ``columns``."""
    for i in range(len(z)):
        for d in range(len(columns)):
            at = np.float32(fixed[i, d]) * (_ONE / UNIT)
            inside = min(max(at, -_ONE), _ONE)
            z[i, d] = inside + (at - inside) * rows[i] * columns[d]


@kernel
def pack(
    z: Single,
    start: tuple[Fixed, Single, Single],
    deviations: Single,
    fixed: Fixed,
    variances: Single,
    moves: Single,
) -> None:
    """Store the points, with each variable's variance among their parts in the unit box.

    Adds to ``moves`` how far each point has gone from `unpack`'s ``start``, squared: in the box, and beyond.
    """
    old, rows, columns = start
    for i in range(len(z)):
        total = squares = _ZERO
        precision = _ONE / (deviations[i] * deviations[i])
        for d in range(len(columns)):
            at = z[i, d] if z[i, d] == z[i, d] else _ZERO
            fixed[i, d] = np.int32(np.rint(min(max(at * UNIT, -_LARGEST), _LARGEST)))
            inside = min(max(at, -_ONE), _ONE)
            total += inside
            squares += inside * inside
        variances[i] = abs(squares / len(columns) - (total / len(columns)) ** 2)
        for d in range(len(columns)):
            was = np.float32(old[i, d]) * (_ONE / UNIT)
            inside, before = min(max(z[i, d], -_ONE), _ONE), min(max(was, -_ONE), _ONE)
            beyond = z[i, d] - inside - (was - before) * rows[i] * columns[d]
            moves[0, d] += precision * (inside - before) * (inside - before)
            moves[1, d] += precision * beyond * beyond


@routine
def _add_row(
    target: Single | Array, i: int, factor: float | np.float32, source: Single | Array, k: int
) -> None:
    for d in range(target.shape[1]):
        target[np.uint64(i), d] += factor * source[np.uint64(k), d]


@routine
def _copy_rows(target: Single | Array, source: Single | Array) -> None:
    for i in range(len(source)):
        for d in range(source.shape[1]):
            target[i, d] = source[i, d]


@routine
def _clear_rows(target: Single | Array) -> None:
    for i in range(len(target)):
        for d in range(target.shape[1]):
            target[i, d] = 0.0


@kernel
def forward(
    smoother: Smoother,
    first: int,
    end: int,
    watched: int,
    z: Single,
    multipliers: Single,
    incoming: Single,
    outgoing: Single,
    work: Single,
) -> None:
    """Reflect some stages' ``z`` in the unit box, and find the whitened ``multipliers`` that it asks for.

    ``incoming`` is what the earlier stages say of the first one's inputs, and ``outgoing`` receives the same
    for the later stages. The last 2 × ``watched`` directions each ignore the bounds of one last slack.
    """
    layout, offsets, (spans, places, entries), operators, feedback, slacks, innovations, _ = smoother
    columns, middle = z.shape[1], work.shape[1] // 2
    _copy_rows(work[first % 2, middle:], incoming)
    for j in range(first, end):
        p, inputs, g, values = layout[j, 0], layout[j, 1], layout[j, 2], layout[j, 3]
        variable, constraint = offsets[j, 0], offsets[j, 1]
        before = work[j % 2, middle : middle + inputs + g + p]
        after = work[1 - j % 2, middle - p : middle + values]
        for i in range(g + p):
            for d in range(columns):
                at = z[variable + i, d]
                before[inputs + i, d] = _TWO * min(max(at, -_ONE), _ONE) - at
        for k in range(2 * watched if j == end - 1 else 0):
            i, d = g + p - watched + k // 2, columns - 2 * watched + k
            before[inputs + i, d] = z[variable + i, d]

        operator = operators[offsets[j, 2] : offsets[j + 1, 2]]
        if len(operator):
            np.dot(operator.reshape(len(after), len(before)), before, after)
        else:
            misfits = work[j % 2, :p]
            _clear_rows(misfits)
            for i in range(p):
                _add_row(misfits, i, slacks[constraint + i], before, inputs + g + i)
            k = spans[j, 0]
            while k < spans[j, 1] and places[k, 0] < p:
                _add_row(misfits, places[k, 0], np.float32(entries[k]), before, places[k, 1])
                k += 1
            np.dot(feedback[offsets[j, 3] : offsets[j + 1, 3]].reshape(p, p + values).T, misfits, after)
            for rest in range(k, spans[j, 1]):
                _add_row(after, places[rest, 0], np.float32(entries[rest]), before, places[rest, 1])
        for i in range(p):
            for d in range(columns):
                multipliers[constraint + i, d] = -after[i, d] - innovations[constraint + i]
    _copy_rows(outgoing, work[end % 2, middle : middle + len(outgoing)])


@kernel
def backward(
    smoother: Smoother,
    first: int,
    end: int,
    watched: int,
    z: Single,
    multipliers: Single,
    cost: Single,
    relaxation: np.float32,
    incoming: Single,
    outgoing: Single,
    work: Single,
) -> None:
    """Finish the round that `forward` began: price each variable, and move ``z`` along its price.

    ``incoming`` has the prices of the last stage's values, and ``cost`` adds to those of its inputs and
    variables. ``outgoing`` receives the prices of the first stage's inputs.
    """
    layout, offsets, (spans, places, entries), operators, feedback, slacks, _, variances = smoother
    columns, middle = z.shape[1], work.shape[1] // 2
    _copy_rows(work[end % 2, middle:], incoming)
    for j in range(end - 1, first - 1, -1):
        p, inputs, g, values = layout[j, 0], layout[j, 1], layout[j, 2], layout[j, 3]
        variable, constraint = offsets[j, 0], offsets[j, 1]
        before = work[j % 2, middle : middle + inputs + g + p]
        after = work[1 - j % 2, middle - p : middle + values]
        _copy_rows(after, multipliers[constraint : constraint + p])
        operator = operators[offsets[j, 2] : offsets[j + 1, 2]]
        if len(operator):
            np.dot(operator.reshape(len(after), len(before)).T, after, before)
        else:
            plain = work[j % 2, :p]
            np.dot(feedback[offsets[j, 3] : offsets[j + 1, 3]].reshape(p, p + values), after, plain)
            _copy_rows(after, plain)
            _clear_rows(before)
            for k in range(spans[j, 0], spans[j, 1]):
                _add_row(before, places[k, 1], np.float32(entries[k]), after, places[k, 0])
            for i in range(p):
                _add_row(before, inputs + g + i, slacks[constraint + i], after, i)

        for i in range(len(cost) if j == end - 1 else 0):
            _add_row(before, i, _ONE, cost, i)
        for k in range(2 * watched if j == end - 1 else 0):
            i, d = g + p - watched + k // 2, columns - 2 * watched + k
            at = z[variable + i, d]
            before[inputs + i, d] += (at - min(max(at, -_ONE), _ONE)) / variances[variable + i]
        for i in range(g + p):
            variance = variances[variable + i]
            for d in range(columns):
                at = z[variable + i, d]
                move = min(max(at, -_ONE), _ONE) - at + variance * before[inputs + i, d]
                z[variable + i, d] = at + relaxation * move
    _copy_rows(outgoing, work[first % 2, middle : middle + len(outgoing)])


@kernel
def certify_chain(
    layout: Indices,
    matrices: Matrices,
    c: Array,
    e: Array,
    feedback: Array,
    proposal: Single,
    scale: Array,
    objective: Array,
    shares: Array,
    residuals: Array,
    work: Array,
) -> Array:
    """The sums of `lzcore.sets.chains.chain.certify`: the offset, the spread, and the last stage's spread.

    Leaves the residuals of the first stage's inputs in the middle of ``work[0]``, and in ``shares`` each
    variable's sum of |residual| ÷ ``scale``. Unless ``residuals`` is empty, it receives each generator's
    residuals and each constraint's multipliers.
    """
    spans, places, entries = matrices
    columns, middle = len(scale), work.shape[1] // 2
    sums, part = np.zeros((3, columns)), np.empty((3, columns))
    for d in range(columns):
        part[2, d] = 1.0 / scale[d]
    row, variable, constraint, gain = len(c), len(shares), len(proposal), len(feedback)
    for j in range(len(layout) - 1, -1, -1):
        p, inputs, g, values = layout[j, 0], layout[j, 1], layout[j, 2], layout[j, 3]
        row, variable, constraint, gain = (
            row - p - values,
            variable - g - p,
            constraint - p,
            gain - p * (p + values),
        )
        before, after = (
            work[j % 2, middle : middle + inputs + g],
            work[1 - j % 2, middle - p : middle + values],
        )
        for i in range(p):
            for d in range(columns):
                after[i, d] = proposal[constraint + i, d] * scale[d]
        multipliers = work[j % 2, :p]
        np.dot(feedback[gain : gain + p * (p + values)].reshape(p, p + values), after, multipliers)
        _copy_rows(after, multipliers)

        # From here on, ``after`` is just some multipliers of this stage's rows, however they were found.
        if spans[j, 1] > len(places):
            np.dot(entries[spans[j, 0] : spans[j, 1]].reshape(p + values, inputs + g).T, after, before)
        else:
            _clear_rows(before)
            for k in range(spans[j, 0], spans[j, 1]):
                _add_row(before, places[k, 1], entries[k], after, places[k, 0])
        for i in range(inputs + g if j == len(layout) - 1 else 0):
            _add_row(before, i, 1.0, objective, i)
        for d in range(columns):
            part[0, d] = part[1, d] = 0.0
        for i in range(p + values):
            centre, error, total = c[row + i], e[row + i], 0.0
            for d in range(columns):
                part[0, d] += after[i, d] * centre
                part[1, d] += abs(after[i, d]) * error
                total += abs(after[i, d]) * part[2, d]
            if i < p:
                shares[variable + g + i] = total * error
        for i in range(g):
            total = 0.0
            for d in range(columns):
                part[1, d] += abs(before[inputs + i, d])
                total += abs(before[inputs + i, d]) * part[2, d]
            shares[variable + i] = total
        for i in range(g + p if len(residuals) else 0):
            for d in range(columns):
                residuals[variable + i, d] = before[inputs + i, d] if i < g else after[i - g, d]
        for d in range(columns):
            sums[0, d] += part[0, d]
            sums[1, d] += part[1, d]
            sums[2, d] += part[1, d] if j == len(layout) - 1 else 0.0
    return sums
