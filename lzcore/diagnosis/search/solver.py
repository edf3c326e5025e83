"""Mixed-integer programs in matrix form, solved by OR-Tools. No other module imports it."""

from concurrent.futures import Future, wait
from datetime import timedelta
from threading import Thread

import numpy as np
from numpy.typing import ArrayLike
from ortools.math_opt import model_pb2
from ortools.math_opt.python import mathopt

from lzcore.diagnosis.deadline import seconds_left
from lzcore.diagnosis.search.results import SolverFailure
from lzcore.forms import Array, Indices
from lzcore.interruption import checkpoint

_NEGLIGIBLE = 1e-11  # the solver is not shown smaller coefficients; rows and variables are of order 1
_Reason = mathopt.TerminationReason
_INFEASIBLE = _Reason.INFEASIBLE, _Reason.INFEASIBLE_OR_UNBOUNDED


class Program:
    """A model that is written in blocks of rows, straight into the message that OR-Tools reads."""

    def __init__(self) -> None:
        self._model = model_pb2.ModelProto()
        self._entries: list[tuple[Indices, Indices, Array]] = []

    def variables(self, lower: ArrayLike, upper: ArrayLike, size: int, *, whole: bool = False) -> Indices:
        """Add variables, and return their indices."""
        variables = self._model.variables
        indices = len(variables.ids) + np.arange(size)
        variables.ids.extend(indices.tolist())
        variables.lower_bounds.extend(np.broadcast_to(lower, size).tolist())
        variables.upper_bounds.extend(np.broadcast_to(upper, size).tolist())
        variables.integers.extend([whole] * size)
        return indices

    def require(
        self, *terms: tuple[Array, Indices], lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> None:
        """Add the rows ``lower ≤ Σ matrix @ variables ≤ upper``. No variable may be in two of the terms."""
        rows, size = self._model.linear_constraints, len(terms[0][0])
        first = len(rows.ids)
        for matrix, variables in terms:
            i, j = np.nonzero(np.abs(matrix) > _NEGLIGIBLE)
            self._entries.append((first + i, variables[j], matrix[i, j]))
        rows.ids.extend(range(first, first + size))
        rows.lower_bounds.extend(np.broadcast_to(lower, size).tolist())
        rows.upper_bounds.extend(np.broadcast_to(upper, size).tolist())

    def minimize(self, weights: Array, variables: Indices, *, squared: bool = False) -> None:
        """Make the objective a weighted sum of some variables, or of their squares."""
        objective, ids = self._model.objective, variables.tolist()
        if squared:
            objective.quadratic_coefficients.row_ids.extend(ids)
            objective.quadratic_coefficients.column_ids.extend(ids)
            objective.quadratic_coefficients.coefficients.extend(weights.tolist())
        else:
            objective.linear_coefficients.ids.extend(ids)
            objective.linear_coefficients.values.extend(weights.tolist())

    def solve(self, hint: Array | None = None, nodes: int | None = None) -> Array | None:
        """The best solution found within so many nodes and the deadline, if any. ``hint`` is a solution."""
        checkpoint()
        left = min(seconds_left(), 1e9)
        parameters = mathopt.SolveParameters(
            time_limit=timedelta(seconds=left - min(left / 4, 0.5)),
            node_limit=nodes,
            threads=1,
            relative_gap_tolerance=1e-4,
        )
        if nodes is not None:
            _favour_nodes(parameters)
        answer: Future[Array | None] = Future()

        def run() -> None:
            try:
                answer.set_result(self._solve(parameters, hint))
            except Exception as error:  # OR-Tools has no class of its own for its errors
                answer.set_exception(error)

        # SCIP has no checkpoints, and OR-Tools' interrupter makes it print errors. So it gets a thread.
        Thread(target=run, daemon=True).start()
        while not wait([answer], timeout=0.05).done:
            checkpoint()
        if (error := answer.exception()) is not None:
            raise SolverFailure(f"{type(error).__name__}: {error}") from error
        return answer.result()

    def _solve(self, parameters: mathopt.SolveParameters, hint: Array | None) -> Array | None:
        model, start = mathopt.Model.from_model_proto(self._completed()), mathopt.ModelSolveParameters()
        variables = list(model.variables())
        if hint is not None:
            start.solution_hints = [mathopt.SolutionHint(dict(zip(variables, hint.tolist(), strict=True)))]
        result = mathopt.solve(model, mathopt.SolverType.GSCIP, params=parameters, model_params=start)
        if result.has_primal_feasible_solution():
            return np.array(result.variable_values(variables))
        reason = result.termination.reason
        if reason == _Reason.NO_SOLUTION_FOUND or (reason in _INFEASIBLE and hint is None):
            return None
        raise ArithmeticError(f"SCIP ended with {reason.name} ({result.termination.detail})")

    def _completed(self) -> model_pb2.ModelProto:
        matrix = self._model.linear_constraint_matrix
        matrix.Clear()
        if self._entries:
            rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
            order = np.lexsort((columns, rows))
            matrix.row_ids.extend(rows[order].tolist())
            matrix.column_ids.extend(columns[order].tolist())
            matrix.coefficients.extend(values[order].tolist())
        return self._model


def _favour_nodes(parameters: mathopt.SolveParameters) -> None:
    """On programs this small, cuts, restarts and strong branching cost more than the nodes they save."""
    parameters.cuts = mathopt.Emphasis.OFF
    parameters.presolve = parameters.heuristics = mathopt.Emphasis.LOW
    parameters.gscip.int_params["presolving/maxrestarts"] = 0
    parameters.gscip.int_params["branching/pscost/priority"] = 100_000
