"""The two mixed-integer programs: a choice among known faces, and the paper's own.

A solver's answer holds only to its tolerance: the caller settles on the faces, and certifies what it keeps.
"""

from collections.abc import Sequence

import numpy as np

from lzcore.diagnosis.search.allowed import AllowedInputs
from lzcore.diagnosis.search.failing import Face, FailingSet
from lzcore.diagnosis.search.results import SolverFailure
from lzcore.diagnosis.tubes.inclusion import Inclusion
from lzcore.forms import Array, Indices

_NODES = 100  # of one choice; a count, not a time, so that a design can be repeated
_ROOM = 1.0 + 1e-6  # so that a hint of the longest length is inside
_MULTIPLES = np.array([0.0, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0])


def choose_faces(
    allowed: AllowedInputs, choices: Sequence[Sequence[Face]], longest: float, hint: Array | None = None
) -> tuple[Array, list[Face]] | None:
    """The cheapest z, no longer than ``longest``, that is beyond one face from each list; and those faces.

    ``hint`` is such a z, for the solver to start from. The shorter ``longest`` is, the tighter is every row.
    """
    inputs = _Inputs(allowed, longest * _ROOM)
    program, start, picks = inputs.program, np.zeros(allowed.dim) if hint is None else hint, []
    values = [start / inputs.unit, np.abs(start) / inputs.unit]
    if allowed.cost.norm == "l1":
        inputs.minimize_sum()
    else:
        values.append(inputs.minimize_chords(start))
    for faces in choices:
        usable = [face for face in faces if inputs.most(face.normal) >= face.offset - 1e-7]
        if not usable:
            return None
        A, b = np.array([face.normal for face in usable]), np.array([face.offset for face in usable])
        chosen = program.variables(0.0, 1.0, len(b), whole=True)
        program.require((np.ones((1, len(b))), chosen), lower=1.0, upper=1.0)
        # In place of one big M: the least that row i can be when face j is chosen, for each j. With any
        # t ≥ 0, a_i·z = t a_j·z − (t a_j − a_i)·z ≥ t b_j − most(t a_j − a_i).
        least = np.max([t * b - inputs.most(t * A - A[:, None]) for t in _MULTIPLES], axis=0)
        np.fill_diagonal(least, b)
        size = np.maximum(np.abs(least).max(axis=1, keepdims=True) / 100, 1.0)
        program.require((A * inputs.unit / size, inputs.z), (-least / size, chosen), lower=0.0)
        if (b > 0.1).all():
            # Whichever face it is, each z_j does no more than it does for the face that it suits best.
            up, down = (
                (sign * A / b[:, None]).max(axis=0, initial=0.0) * inputs.unit / 2 for sign in (1, -1)
            )
            program.require(((up - down)[None], inputs.z), ((up + down)[None], inputs.size), lower=1.0)
        values.append(np.eye(len(b))[(A @ start - b).argmax()])
        picks.append((usable, chosen))
    if (x := program.solve(None if hint is None else np.concatenate(values), _NODES)) is None:
        return None
    return x[inputs.z] * inputs.unit, [usable[x[chosen].argmax()] for usable, chosen in picks]


def leave_zonotopes(allowed: AllowedInputs, failing_sets: Sequence[FailingSet]) -> Array | None:
    """The paper's program: each gauge is tied to its input by the optimality conditions of its LP."""
    inputs = _Inputs(allowed, np.inf)
    program = inputs.program
    if allowed.cost.norm == "l1":
        inputs.minimize_sum()
    else:
        program.minimize((inputs.unit / inputs.unit.max()) ** 2, inputs.z, squared=True)
    for inclusion, inset in allowed.enclosures:
        inputs.include(inclusion, 1.0 - inset)
    for failing in failing_sets:
        G, top = (
            failing.inclusion.G,
            max(failing.inclusion.ceiling(allowed.lower, allowed.upper), failing.level),
        )
        m, g = G.shape
        gauge, xi = program.variables(failing.level, top, 1), inputs.include(failing.inclusion, top)
        # Each generator has two ends. An end has a share of the multipliers only if ξ is at it.
        multipliers, shares = program.variables(-1.0, 1.0, m), program.variables(0.0, 1.0, 2 * g)
        at_end = program.variables(0.0, 1.0, 2 * g, whole=True)
        each, ends, ones = np.eye(2 * g), np.vstack([np.eye(g), -np.eye(g)]), np.ones((2 * g, 1))
        program.require((G.T, multipliers), (-ends.T, shares), lower=0.0, upper=0.0)
        program.require((each, shares), (-each, at_end), upper=0.0)
        program.require((ends, xi), (-ones, gauge), upper=0.0)
        program.require((ends, xi), (-ones, gauge), (-2.0 * top * each, at_end), lower=-2.0 * top)
        program.require((ones.T, shares), lower=1.0, upper=1.0)
    x = program.solve()
    return None if x is None else x[inputs.z] * inputs.unit


class _Inputs:
    """A program over the allowed z that are no longer than ``longest``, each scaled by its ``unit``.

    ``z`` and ``size`` are the indices of the scaled z and of its magnitudes.
    """

    def __init__(self, allowed: AllowedInputs, longest: float) -> None:
        try:
            from lzcore.diagnosis.search.solver import Program
        except ImportError as error:
            raise SolverFailure(f"it could not be loaded: {error}") from error
        self.program = program = Program()
        self._lower = np.minimum(np.maximum(allowed.lower, -longest), allowed.upper)
        self._upper = np.maximum(np.minimum(allowed.upper, longest), self._lower)
        self._longest, self._order = longest, np.inf if allowed.cost.norm == "l1" else 2
        self.unit: Array = np.maximum(np.maximum(-self._lower, self._upper), 1e-140)
        self.z = program.variables(self._lower / self.unit, self._upper / self.unit, allowed.dim)
        self.size, each = program.variables(0.0, 1.0, allowed.dim), np.eye(allowed.dim)
        for sign in (1.0, -1.0):
            program.require((each, self.size), (sign * each, self.z), lower=0.0)
        lower, upper = allowed.tight
        binding = (self.most(allowed.rows) > upper) | (self.most(-allowed.rows) > -lower)
        rows = allowed.rows[binding] * self.unit
        size = np.maximum(np.abs(rows).sum(axis=1), 1e-140)
        lower, upper = np.clip(allowed.tight[:, binding], -2 * size, 2 * size) / size
        program.require((rows / size[:, None], self.z), lower=lower, upper=upper)

    def most(self, rows: Array) -> Array:
        """An upper bound of ``row·z`` for each row, along the last axis."""
        most: Array = np.maximum(rows * self._lower, rows * self._upper).sum(axis=-1)
        if self._longest < np.inf:
            most = np.minimum(most, np.linalg.norm(rows, self._order, axis=-1) * self._longest)
        return most

    def include(self, inclusion: Inclusion, radius: float) -> Indices:
        """Variables ξ within the radius such that ``G ξ = N z + c``."""
        xi, c = self.program.variables(-radius, radius, inclusion.G.shape[1]), inclusion.c
        self.program.require((inclusion.G, xi), (-inclusion.N * self.unit, self.z), lower=c, upper=c)
        return xi

    def minimize_sum(self) -> None:
        """Make ‖z‖₁ the objective."""
        weights = self.unit / self.unit.max()
        self.program.minimize(weights, self.size)
        self.program.require((weights[None], self.size), upper=max(self._longest / self.unit.max(), 1e-6))

    def minimize_chords(self, start: Array) -> Array:
        """Make the objective Σ z², in chords that are exact at ``start``. Returns their values there.

        Chords lie above the parabola, so a solution that beats the start in the program does so in truth.
        """
        d, weights = len(start), (self.unit / self.unit.max()) ** 2
        fine = np.linspace(0.0, min(2.5 / np.sqrt(d), 1.0), 16)
        at = np.abs(start)[:, None] / self.unit[:, None]
        knots = np.sort(np.hstack([np.tile(np.union1d(fine, np.linspace(fine[-1], 1.0, 4)), (d, 1)), at]))
        widths, slopes = np.diff(knots), (weights[:, None] * (knots[:, 1:] + knots[:, :-1])).ravel()
        parts = self.program.variables(0.0, widths.ravel(), widths.size)
        sums = np.repeat(np.eye(d), widths.shape[1], axis=1)
        self.program.require((sums, parts), (-np.eye(d), self.size), lower=0.0, upper=0.0)
        self.program.minimize(slopes, parts)
        self.program.require((slopes[None], parts), upper=max((self._longest / self.unit.max()) ** 2, 1e-6))
        filled: Array = np.clip(at - knots[:, :-1], 0.0, widths).ravel()
        return filled
