"""General solvers on the programs of a box: the least and the most of ``cost @ ξ`` with ``A ξ = b``."""

from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from lzcore.forms import Array

Solver = Callable[[Array, sparse.csr_matrix, Array], Array]
"""Takes rows of costs, A and b, with ξ in the unit box. Returns (lower, upper), and NaN for no answer."""

SECONDS = 10.0
"""HiGHS and GLOP give a program up after so long."""


def highs(costs: Array, A: sparse.csr_matrix, b: Array) -> Array:
    def least(cost: Array) -> float:
        found = linprog(cost, A_eq=A, b_eq=b, bounds=(-1, 1), options={"time_limit": SECONDS})
        return float(found.fun) if found.status == 0 else np.nan

    return np.array([[least(cost) for cost in costs], [-least(-cost) for cost in costs]])


def glop(costs: Array, A: sparse.csr_matrix, b: Array) -> Array:
    """One model serves all the bounds, and with no presolve each starts from the basis of the one before."""
    from ortools.linear_solver import linear_solver_pb2, pywraplp

    program = linear_solver_pb2.MPModelProto()
    for _ in range(A.shape[1]):
        program.variable.add(lower_bound=-1, upper_bound=1)
    for begin, end, right in zip(A.indptr[:-1], A.indptr[1:], b, strict=True):
        entries = {"var_index": A.indices[begin:end].tolist(), "coefficient": A.data[begin:end].tolist()}
        program.constraint.add(lower_bound=right, upper_bound=right, **entries)
    solver = pywraplp.Solver.CreateSolver("GLOP")
    solver.LoadModelFromProto(program)
    solver.SetSolverSpecificParametersAsString(f"use_preprocessing: false max_time_in_seconds: {SECONDS}")
    objective, variables, box = solver.Objective(), solver.variables(), np.full((2, len(costs)), np.nan)
    for i, cost in enumerate(costs):
        objective.Clear()
        for j in np.flatnonzero(cost):
            objective.SetCoefficient(variables[j], cost[j])
        for end in (0, 1):
            objective.SetOptimizationDirection(bool(end))
            if solver.Solve() == solver.OPTIMAL:
                box[end, i] = objective.Value()
    return box


def zonoopt(costs: Array, A: sparse.csr_matrix, b: Array) -> Array:
    """Its ``bounding_box`` at the default settings."""
    from zonoopt import ConZono

    box = ConZono(sparse.csc_matrix(costs), np.zeros(len(costs)), sparse.csc_matrix(A), b).bounding_box()
    return np.array([box.lower(), box.upper()])


SOLVERS: dict[str, Solver] = {"HiGHS": highs, "GLOP": glop} | (
    {"ZonoOpt": zonoopt} if find_spec("zonoopt") else {}
)
