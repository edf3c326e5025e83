"""A lifted set that is not multiplied out, and the certificate of its bounds."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from lzcore.caching import cached
from lzcore.forms import Array, Indices
from lzcore.kernels import ROUNDOFF, TINY
from lzcore.kernels.sweeps import Matrices, Single, certify_chain

_SPARSE = 1 / 8  # up to this part of its entries, a matrix is faster without its zeros


class Stage(NamedTuple):
    """The rows ``c + matrix @ (inputs, ξ) ± e``: ``constraints`` of them that are zero, then values.

    The inputs are the values of the stage before, and are known to lie in ``box``, whose rows are (lower,
    upper). Those of the first stage have a mean square of at most 1. ``size`` bounds the terms of each row.
    """

    matrix: Array
    c: Array
    e: Array
    size: Array
    box: Array
    constraints: int

    @classmethod
    def of(cls, matrix: Array, c: Array, e: Array, box: Array, constraints: int) -> "Stage":
        return cls(matrix, c, e, sizes(matrix, c, box), box, constraints)

    @property
    def inputs(self) -> int:
        return int(self.box.shape[1])

    @property
    def generators(self) -> int:
        return int(self.matrix.shape[1]) - self.inputs

    @property
    def values(self) -> int:
        return len(self.c) - self.constraints

    @property
    def variables(self) -> int:
        """Its generators, and then its constraints' slacks."""
        return self.generators + self.constraints


def is_sparse(matrix: Array) -> bool:
    return bool(np.count_nonzero(matrix) <= _SPARSE * matrix.size)


def sizes(matrix: Array, c: Array, box: Array) -> Array:
    """An upper bound of the summed magnitudes of the terms of ``c + matrix @ (inputs, ξ)``."""
    magnitudes = np.ones(matrix.shape[1])
    magnitudes[: box.shape[1]] = np.abs(box).max(axis=0)
    total: Array = (np.abs(matrix) @ magnitudes + np.abs(c)) * (1 + (len(magnitudes) + 4) * ROUNDOFF)
    return total


def hull(matrix: Array, c: Array, e: Array, box: Array) -> tuple[Array, Array]:
    """The centre and radius of a box around ``c + matrix @ (inputs, ξ) ± e``, with room to add them up."""
    middle, radius = np.zeros(matrix.shape[1]), np.ones(matrix.shape[1])
    middle[: box.shape[1]], radius[: box.shape[1]] = (box[0] + box[1]) / 2, (box[1] - box[0]) / 2
    rounding = (2 * len(middle) + 8) * ROUNDOFF * (sizes(matrix, c, box) + e)
    return c + matrix @ middle, np.abs(matrix) @ radius + e + rounding + TINY


class Chain:
    """Stages in the order of time. Its variables are the first stage's inputs, then each stage's own.

    Attributes
    ----------
    layout : ndarray
        For each stage: its constraints, inputs, generators and values.
    starts : ndarray
        Where each stage's variables begin, and where the last one's end.
    height : int
        No stage has more constraints, values, or inputs and variables together.
    """

    def __init__(self, stages: Sequence[Stage]) -> None:
        self.stages = stages
        p, inputs, rows, columns = np.array(
            [(stage.constraints, stage.box.shape[1], *stage.matrix.shape) for stage in stages]
        ).T
        self.layout: Indices = np.column_stack([p, inputs, columns - inputs, rows - p])
        self.starts: Indices = np.cumsum(np.append(inputs[0], columns - inputs + p))
        self.height = int(np.maximum(columns + p, rows - p).max())

    @cached
    def matrices(self) -> Matrices:
        """The stages' matrices for the kernels. One that several stages share is there once."""
        distinct = {id(stage.matrix): stage.matrix for stage in self.stages}
        places = {key: np.argwhere(matrix) for key, matrix in distinct.items() if is_sparse(matrix)}
        entries = {key: distinct[key][tuple(at.T)] for key, at in places.items()}
        entries |= {key: matrix.ravel() for key, matrix in distinct.items() if key not in places}
        spans = dict(zip(entries, pairwise(accumulate(map(len, entries.values()), initial=0)), strict=True))
        return Matrices(
            np.array([spans[id(stage.matrix)] for stage in self.stages]),
            np.ascontiguousarray(np.vstack([np.zeros((0, 2), np.int64), *places.values()])),
            np.concatenate(list(entries.values())),
        )

    def is_sparse(self, j: int) -> bool:
        """Whether stage j's matrix is among the `matrices` without its zeros."""
        return bool(self.matrices.spans[j, 1] <= len(self.matrices.places))


class Proposal(NamedTuple):
    """Multipliers for each direction: a stage's are ``feedback @ (scale * whitened, those of its values)``.

    The feedback runs in double precision, so an unstable plant does not magnify the errors of ``whitened``.
    """

    feedback: Array
    whitened: Single
    scale: Array


class Certificate(NamedTuple):
    """What `certify` finds.

    Attributes
    ----------
    reach : ndarray
        The bound of each direction.
    offset : ndarray
        The part of it that is the multipliers times the rows' centres.
    newest : ndarray
        The last stage's share of the rest.
    shares : ndarray
        For each variable, its mean part in the bounds, in units of the proposal's ``scale``.
    """

    reach: Array
    offset: Array
    newest: Array
    shares: Array


def certify(
    chain: Chain, objective: Array, proposal: Proposal, residuals: Array | None = None
) -> Certificate:
    """Upper bounds of each column of ``objective`` times the last stage's (inputs, ξ), from any proposal.

    This is the certificate of `lzcore.kernels.simplex`, in which the rows of values count as constraints
    too. Their multipliers are whatever cancels the next stage's inputs, so one pass back in time finds them.

    ``residuals`` receives what is left of each direction on the variables from ``chain.starts[0]`` on:
    a generator's coefficient, or a constraint's multiplier.
    """
    stages, ball, columns = chain.stages, chain.starts[0], objective.shape[1]
    c, e, size = (np.concatenate(parts) for parts in zip(*(stage[1:4] for stage in stages), strict=True))
    # Every sum runs first within a stage and then over the stages.
    rounding = (4 * chain.height + len(stages) + 8) * ROUNDOFF
    shares, work = np.empty(chain.starts[-1]), np.zeros((2, 2 * chain.height, columns))
    offset, spread, newest = certify_chain(
        chain.layout,
        chain.matrices,
        c,
        e + rounding * size,
        *proposal,
        objective,
        shares[ball:],
        np.empty((0, 0)) if residuals is None else residuals,
        work,
    )
    oldest = np.sqrt(ball * (work[0, chain.height : chain.height + ball] ** 2 + TINY**2).sum(axis=0))
    shares[:ball] = (oldest / proposal.scale).sum() / max(ball, 1)
    spread += oldest
    reach = offset + spread + rounding * (spread + sizes(objective.T, np.zeros(columns), stages[-1].box))
    reach = np.where(np.abs(reach) < np.inf, reach + TINY, np.inf)
    return Certificate(reach, offset, newest / (spread + TINY), shares / columns)
