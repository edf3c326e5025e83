"""Passes through a chain of stages (see `lzcore.sets.chains`), for many directions at once.

Every array has one column for each direction. ``layout`` has one row for each stage: its constraints,
inputs, generators and values. A stage's variables are its generators and then its constraints' slacks.
"""

import numpy as np
from numpy.typing import NDArray

from lzcore.forms import Array, Indices
from lzcore.kernels import kernel

Single = NDArray[np.float32]
Fixed = NDArray[np.int16]

UNIT = np.float32(512.0)
"""Between searches a point is kept in fixed point, with this for 1."""

_ZERO, _ONE, _TWO, _LARGEST = (np.float32(value) for value in (0, 1, 2, 32767))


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


@kernel
def split(
    layout: Indices,
    bases: Single,
    innovations: Single,
    deviations: Single,
    cost: Single,
    watched: int,
    z: Single,
    multipliers: Single,
    share: np.float32,
    work: Single,
) -> None:
    """One round of `lzcore.sets.chains.splitting`: reflect ``z`` in the box, then in the constraints.

    Adds ``share`` of this round's whitened multipliers to ``multipliers``. The first stage's inputs are
    taken from the middle of ``work[0]``, and their residuals are left there. The last 2 × ``watched``
    directions each ignore the bounds of one slack of the last stage.
    """
    stages, columns, middle = len(layout), z.shape[1], work.shape[1] // 2
    found = np.empty_like(multipliers)
    basis = variable = constraint = 0
    for visit in range(2 * stages):
        forward = visit < stages
        j = visit if forward else 2 * stages - 1 - visit
        p, inputs, count, values = layout[j, 0], layout[j, 1], layout[j, 2] + layout[j, 0], layout[j, 3]
        size, last = (p + values) * (inputs + count), j == stages - 1
        if not forward:
            basis, variable, constraint = basis - size, variable - count, constraint - p
        Q = bases[basis : basis + size].reshape(p + values, inputs + count)
        # One stage's values are the next one's inputs, so the two halves of ``work`` take turns.
        before, after = (
            work[j % 2, middle : middle + inputs + count],
            work[1 - j % 2, middle - p : middle + values],
        )
        if forward:
            for i in range(count):
                factor = _ONE / deviations[variable + i]
                for d in range(columns):
                    at = z[variable + i, d]
                    before[inputs + i, d] = factor * (_TWO * min(max(at, -_ONE), _ONE) - at)
            for k in range(2 * watched if last else 0):
                i, d = count - watched + k // 2, columns - 2 * watched + k
                before[inputs + i, d] = z[variable + i, d] / deviations[variable + i]
            for i in range(inputs + count if last else 0):
                for d in range(columns):
                    before[i, d] += cost[i, d]
            np.dot(Q, before, after)
            for i in range(p):
                for d in range(columns):
                    found[constraint + i, d] = -after[i, d] - innovations[constraint + i]
            basis, variable, constraint = basis + size, variable + count, constraint + p
            continue

        for i in range(p):
            for d in range(columns):
                after[i, d] = found[constraint + i, d]
                multipliers[constraint + i, d] += share * after[i, d]
        for i in range(values if last else 0):
            for d in range(columns):
                after[p + i, d] = 0.0
        np.dot(Q.T, after, before)
        for i in range(inputs + count if last else 0):
            for d in range(columns):
                before[i, d] += cost[i, d]
        for k in range(2 * watched if last else 0):
            i, d = count - watched + k // 2, columns - 2 * watched + k
            at = z[variable + i, d]
            before[inputs + i, d] += (at - min(max(at, -_ONE), _ONE)) / deviations[variable + i]
        for i in range(count):
            factor = _TWO * deviations[variable + i]
            for d in range(columns):
                at = z[variable + i, d]
                z[variable + i, d] = _TWO * min(max(at, -_ONE), _ONE) - at + factor * before[inputs + i, d]


@kernel
def certify_chain(
    layout: Indices,
    places: Indices,
    matrices: Array,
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

    Stage j's matrix starts at ``matrices[places[j]]``. Leaves the residuals of the first stage's inputs in
    the middle of ``work[0]``, and in ``shares`` each variable's sum of |residual| ÷ ``scale``. Unless
    ``residuals`` is empty, it receives each generator's residuals and each constraint's multipliers.
    """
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
        for i in range(p):
            for d in range(columns):
                after[i, d] = multipliers[i, d]

        # From here on, ``after`` is just some multipliers of this stage's rows, however they were found.
        matrix = matrices[places[j] : places[j] + (p + values) * (inputs + g)].reshape(p + values, inputs + g)
        np.dot(matrix.T, after, before)
        for i in range(inputs + g if j == len(layout) - 1 else 0):
            for d in range(columns):
                before[i, d] += objective[i, d]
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
