"""The mixed-integer programs, on OR-Tools. No other module imports it.

A solver's answer is only a place to start from: the caller certifies whatever it keeps.
"""

from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta
from threading import Thread
from typing import Any

import numpy as np
from ortools.math_opt.python import mathopt

from lzcore.diagnosis.search.allowed import AllowedInputs
from lzcore.diagnosis.search.failing import Face, FailingSet
from lzcore.forms import Array

_NEGLIGIBLE = 1e-11  # the solver is not shown smaller coefficients; rows and variables are of order 1


def choose_faces(
    allowed: AllowedInputs, choices: Sequence[Sequence[Face]], longest: float, seconds: float
) -> Array | None:
    """The cheapest z, no longer than ``longest``, that is beyond some face in each list."""
    program = _Program(allowed, longest)
    for faces in choices:
        chosen = [program.model.add_binary_variable() for _ in faces]
        program.model.add_linear_constraint(lb=1.0, ub=1.0, expr=mathopt.fast_sum(chosen))
        for face, choice in zip(faces, chosen, strict=True):
            slack = max(face.offset + program.most(-face.normal), 0.0)
            beyond = program.times(face.normal) + slack * (1 - choice)
            program.model.add_linear_constraint(lb=face.offset, expr=beyond)
    return program.solve(seconds)


def leave_zonotopes(
    allowed: AllowedInputs, failing_sets: Sequence[FailingSet], seconds: float
) -> Array | None:
    """The paper's program: each gauge is tied to its input by the optimality conditions of its LP."""
    program = _Program(allowed, np.inf)
    model = program.model
    for failing in failing_sets:
        inclusion = failing.inclusion
        (m, g), top = inclusion.G.shape, max(inclusion.ceiling(allowed.lower, allowed.upper), failing.level)
        gauge = model.add_variable(lb=failing.level, ub=top)
        xi = program.within(inclusion.G, inclusion.N, inclusion.c, top)
        multipliers = [model.add_variable(lb=-1.0, ub=1.0) for _ in range(m)]
        shares = []
        for j in range(g):
            up, down = (model.add_variable(lb=0.0, ub=1.0) for _ in range(2))
            model.add_linear_constraint(_dot(inclusion.G[:, j], multipliers) == up - down)
            for share, sign in ((up, 1.0), (down, -1.0)):
                at_end = model.add_binary_variable()
                model.add_linear_constraint(share <= at_end)
                model.add_linear_constraint(sign * xi[j] <= gauge)
                model.add_linear_constraint(sign * xi[j] >= gauge - 2.0 * top * (1 - at_end))
            shares += [up, down]
        model.add_linear_constraint(lb=1.0, ub=1.0, expr=mathopt.fast_sum(shares))
    return program.solve(seconds)


class _Program:
    """A model of the allowed inputs and their cost, with each z scaled to its range."""

    def __init__(self, allowed: AllowedInputs, longest: float) -> None:
        self.model = model = mathopt.Model()
        self._lower = np.minimum(np.maximum(allowed.lower, -longest), allowed.upper)
        self._upper = np.maximum(np.minimum(allowed.upper, longest), self._lower)
        self._unit = np.maximum(np.maximum(-self._lower, self._upper), 1e-140)
        self._longest, self._is_l1 = longest, allowed.cost.norm == "l1"
        ends = zip(self._lower / self._unit, self._upper / self._unit, strict=True)
        self._z = [model.add_variable(lb=lower, ub=upper) for lower, upper in ends]
        for row, lower, upper in zip(allowed.rows, *allowed.tight, strict=True):
            size = max(float(np.abs(row) @ self._unit), 1e-140)
            ends_of_row = np.clip([lower, upper], -2 * size, 2 * size) / size
            model.add_linear_constraint(lb=ends_of_row[0], ub=ends_of_row[1], expr=self.times(row / size))
        for inclusion, inset in allowed.enclosures:
            self.within(inclusion.G, inclusion.N, inclusion.c, 1.0 - inset)

        weights = self._unit / self._unit.max()
        if self._is_l1:
            sizes = [model.add_variable(lb=0.0, ub=1.0) for _ in self._z]
            for size_of_z, z in zip(sizes, self._z, strict=True):
                model.add_linear_constraint(size_of_z >= z)
                model.add_linear_constraint(size_of_z >= -z)
            model.minimize(_dot(weights, sizes))
            if longest < np.inf:
                model.add_linear_constraint(_dot(weights, sizes) <= longest / self._unit.max())
        else:
            model.minimize(
                mathopt.fast_sum(w * w * z * z for w, z in zip(weights.tolist(), self._z, strict=True))
            )

    def times(self, row: Array) -> Any:
        return _dot(row * self._unit, self._z)

    def most(self, row: Array) -> float:
        """An upper bound of ``row·z``."""
        in_box = float(np.maximum(row * self._lower, row * self._upper).sum())
        dual_norm = float(np.abs(row).max() if self._is_l1 else np.linalg.norm(row))
        return min(in_box, dual_norm * self._longest) if dual_norm else 0.0

    def within(self, G: Array, N: Array, c: Array, radius: float) -> list[Any]:
        """Variables ξ within the radius such that ``G ξ = N z + c``."""
        xi = [self.model.add_variable(lb=-radius, ub=radius) for _ in range(G.shape[1])]
        for generators, inputs, offset in zip(G, N, c.tolist(), strict=True):
            self.model.add_linear_constraint(
                lb=offset, ub=offset, expr=_dot(generators, xi) - self.times(inputs)
            )
        return xi

    def solve(self, seconds: float) -> Array | None:
        parameters = mathopt.SolveParameters(
            time_limit=timedelta(seconds=max(seconds, 0.01)), threads=1, relative_gap_tolerance=1e-4
        )
        results = []

        def run() -> None:
            with suppress(Exception):  # SCIP gave up on the numbers; the search has other ways to go on
                results.append(mathopt.solve(self.model, mathopt.SolverType.GSCIP, params=parameters))

        # In a thread of its own, since SCIP would keep Ctrl-C waiting until its time is up.
        thread = Thread(target=run, daemon=True)
        thread.start()
        thread.join()
        if not results or not results[0].has_primal_feasible_solution():
            return None
        z: Array = np.array(results[0].variable_values(self._z)) * self._unit
        return z


def _dot(row: Array, variables: Sequence[Any]) -> Any:
    terms = zip(row.tolist(), variables, strict=True)
    return mathopt.fast_sum(value * variable for value, variable in terms if abs(value) > _NEGLIGIBLE)
