"""Continuous-time plants solved in 120-digit decimals. It shares no code with lzcore."""

from decimal import Decimal, localcontext
from functools import cache, wraps

import numpy as np

decimals = np.vectorize(lambda value: Decimal(float(value)), otypes=[object])


def precise(function):
    @wraps(function)
    def wrapper(*arguments, **options):
        with localcontext(prec=120):
            return function(*arguments, **options)

    return wrapper


class Exact:
    """``E x' = A x + B u + Bw w`` of index 0 or 1, where each row of E is zero or independent of the rest.

    The states that have a derivative come first, and so do their equations.
    """

    @precise
    def __init__(self, model):
        n, r = model.n_states, int(model.E.any(axis=1).sum())
        assert not model.E[r:].any() and not model.E[:, r:].any()
        right = decimals(np.hstack([model.A, model.B, model.Bw]))
        rest = np.delete(right, np.s_[r:n], axis=1)
        self.order = r
        self._static = -_solve(right[r:, r:n], rest[r:])  # from (dynamic states, u, w)
        slopes = rest[:r] + right[:r, r:n] @ self._static if r < n else rest
        self.slopes = _solve(decimals(model.E[:r, :r]), slopes)
        self.flow = cache(self._flow)

    @precise
    def _flow(self, interval):
        """The map from (dynamic states, u, w) to the dynamic states after the interval."""
        r, size = self.slopes.shape
        X = np.vstack([self.slopes * Decimal(float(interval)), decimals(np.zeros((size - r, size)))])
        halvings = int(np.abs(X).sum()).bit_length() + 16
        X = X / 2**halvings
        term = total = decimals(np.eye(size))
        for k in range(1, 22):
            term = term @ X / k
            total = total + term
        for _ in range(halvings):
            total = total @ total
        return total[:r]

    @precise
    def advance(self, z, u, w, interval):
        """The dynamic states after u and w were held for the interval."""
        return self.flow(interval) @ np.concatenate([z, decimals(u), decimals(w)])

    @precise
    def state(self, z, u, w):
        """All the states, as floats."""
        return np.concatenate([z, self._static @ np.concatenate([z, decimals(u), decimals(w)])]).astype(float)


def _solve(matrix, right):
    n, work = len(matrix), np.hstack([matrix, right])
    for j in range(n):
        pivot = j + int(np.abs(work[j:, j]).argmax())
        work[[j, pivot]] = work[[pivot, j]]
        work[j] = work[j] / work[j, j]
        for i in range(n):
            if i != j:
                work[i] = work[i] - work[i, j] * work[j]
    return work[:, n:]
