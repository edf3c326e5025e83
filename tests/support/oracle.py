"""Exact bounds from one linear program over the whole history. It shares no code with lzcore."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


class History:
    """Every trajectory that fits the samples and can go on for ``ahead`` more steps. NaN is not known.

    ``model`` may be a list, with for each sample the model that leads up to it and reads it.
    """

    def __init__(self, model, u, y, initial=None, ahead=3):
        models = model if isinstance(model, list) else [model]
        self._limits, self._blocks, self._right = [], [], []
        n, steps = models[0].n_states, len(u)
        self._x = [self._variables(n) for _ in range(steps + ahead + 1)]
        self._last = steps - 1
        if initial is not None:
            self._member(initial, self._x[0])
        for k in range(steps + ahead):
            model, then = (models[min(j, len(models) - 1)] for j in (k, k + 1))
            uk, w = self._variables(model.n_inputs), self._member(then.W)
            terms = [(self._x[k + 1], then.E), (self._x[k], -then.A), (uk, -then.B), (w, -then.Bw)]
            self._equate(terms, np.zeros(n))
            if k >= steps:
                continue
            known, seen = ~np.isnan(u[k]), ~np.isnan(y[k])
            self._equate([(uk, np.eye(len(known))[known])], u[k][known])
            if not known.all():
                self._equate(
                    [(uk, np.eye(len(known))[~known]), (self._member(model.U), -np.eye(len(known))[~known])],
                    0,
                )
            terms = [(self._x[k], model.C), (uk, model.D), (self._member(model.V), model.Dv)]
            self._equate([(at, matrix[seen]) for at, matrix in terms], y[k][seen])
            if model.XA is not None:
                self._member(model.XA, self._x[k])
        rows, columns, values = map(np.concatenate, zip(*self._blocks, strict=True))
        self._A = sparse.csr_array((values, (rows, columns)), shape=(len(self._right), len(self._limits)))

    def bounds(self, directions=None, bounded=False):
        """(lower, upper) of ``directions @ x`` at the last sample; NaN where HiGHS gives no answer.

        ``bounded`` saves time where the caller knows that they are finite.
        """
        at = self._x[self._last]
        directions = np.eye(len(at)) if directions is None else np.atleast_2d(directions)
        box = np.full((2, len(directions)), np.nan)
        for i, direction in enumerate(directions):
            cost = np.zeros(len(self._limits))
            cost[at] = direction
            if not bounded and self._is_unbounded(cost):
                box[:, i] = -np.inf, np.inf
                continue
            for end, sign in enumerate((1, -1)):
                if (result := self._solve(sign * cost, self._right, self._limits)).status == 0:
                    box[end, i] = sign * result.fun
        return box

    def program(self):
        """A and b of ``A z = b``; which entries of z are free, not in [-1, 1]; and the last state's."""
        return (
            self._A,
            np.array(self._right),
            np.array([low is None for low, _ in self._limits]),
            self._x[self._last],
        )

    def is_feasible(self):
        return self._solve(np.zeros(len(self._limits)), self._right, self._limits).status == 0

    def _is_unbounded(self, cost):
        """Whether a motion with no noise, which the data cannot see, changes the cost."""
        free = [(0, 0) if low == -1 else (None, None) for low, _ in self._limits]
        result = linprog(
            -cost, A_ub=cost[None], b_ub=[1], A_eq=self._A, b_eq=np.zeros(len(self._right)), bounds=free
        )
        return result.status == 0 and result.fun < -0.5

    def _solve(self, cost, right, limits):
        for method, options in (("highs", {}), ("highs-ds", {"presolve": False}), ("highs-ipm", {})):
            result = linprog(cost, A_eq=self._A, b_eq=right, bounds=limits, method=method, options=options)
            if result.status == 0:
                break
        return result

    def _variables(self, size, limits=(None, None)):
        self._limits += [limits] * size
        return np.arange(len(self._limits) - size, len(self._limits))

    def _equate(self, terms, right):
        for at, matrix in terms:
            i, j = np.nonzero(matrix)
            self._blocks.append((len(self._right) + i, at[j], matrix[i, j]))
        self._right += list(np.broadcast_to(right, len(terms[0][1])))

    def _member(self, Z, at=None):
        at = self._variables(Z.dim) if at is None else at
        lines, generators = self._variables(Z.n_lines), self._variables(Z.n_generators, (-1, 1))
        self._equate([(at, np.eye(Z.dim)), (lines, -Z.M), (generators, -Z.G)], Z.c)
        self._equate([(lines, Z.S), (generators, Z.A)], Z.b)
        return at
