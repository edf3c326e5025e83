"""A lower bound for long horizons: noise that answers every cheap input, and hides it from one pair.

A *policy* is noise as an affine function of the input, ξ = P (z, 1), under which the pair's outputs are
equal: G P = [N c]. An input can separate the pair only if it drives some entry of that ξ out of its
range, and the cheapest allowed input that does so is a linear program for each row of P. The least of
those is the bound. Unlike the cones it needs no branching, and it makes full use of rate limits.

Any P gives a true bound. To find a good one, write each row as ``a / L + y C``, where |C (z, 1)| ≤ 1 holds
for all allowed inputs. Over the inputs no longer than L that row is at most ``‖a‖ + ‖y‖₁``, in the
cost's dual norm. ADMM makes the largest of these small, while L moves to where it equals 1.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from lzcore.diagnosis.search.allowed import AllowedInputs
from lzcore.diagnosis.search.failing import FailingSet
from lzcore.forms import Array
from lzcore.interruption import checkpoint
from lzcore.kernels import ROUNDOFF

_RELAXATION = 1.6
_MOST_PROGRAMS = 100  # rows whose bound is sharpened by a linear program, in one call of `bound`


class Policy:
    """The search for one pair's policy. ``length`` is what the pair is known to need at most."""

    def __init__(self, allowed: AllowedInputs, failing: FailingSet, length: float) -> None:
        self._allowed, self._failing, self._longest, self._length = allowed, failing, length, 0.9 * length
        d, G = allowed.dim, failing.inclusion.G
        two_sided = np.isfinite(allowed.loose).all(axis=0)
        ends = np.append(allowed.reach, np.abs(allowed.loose[:, two_sided]).max(axis=0))
        self._C = np.zeros((len(ends) + 1, d + 1))
        self._C[:-1, :-1] = (
            np.vstack([np.eye(d), allowed.rows[two_sided]]) / np.maximum(ends, 1e-9 * length)[:, None]
        )
        self._C[-1, -1] = 1.0
        self._target = np.column_stack([failing.inclusion.N, failing.inclusion.c])
        # A weak generator must go to its end as readily as a strong one, so its row weighs less.
        self._weights = np.linalg.norm(G, axis=0) / np.linalg.norm(G, axis=0).sum()
        self._inverse = (G / self._weights).T @ np.linalg.inv((G / self._weights) @ G.T)
        # ADMM's step sizes. In the maximum norm the entries of y are about d times smaller than those of a.
        self._stiffness, self._pull = (float(d), 1.0) if allowed.cost.norm == "l1" else (1.0, 0.03)
        self._iterate = np.zeros((G.shape[1], d + len(self._C)))
        self._pressure, self.rounds = np.zeros(G.shape[1]), 0

    def improve(self, rounds: int) -> None:
        """Run so many rounds of ADMM, in single precision."""
        for _ in range(0, rounds, 25):
            project, iterate, load = (
                self._projection(np.float32),
                cast(Array, self._iterate.astype(np.float32)),
                1.0,
            )
            for _ in range(25):
                checkpoint()
                matching = project(iterate)
                small, load = self._shrink(2.0 * matching - iterate)
                iterate += np.float32(_RELAXATION) * (small - matching)
            self._iterate, self.rounds = iterate.astype(np.float64), self.rounds + 25
            if self.rounds >= 75:
                self._length = min(self._length / float(np.clip(load, 0.8, 1.25)), self._longest)

    def bound(self) -> float:
        """No allowed z that clears the pair is shorter than this; +inf proves that there is none."""
        allowed, d = self._allowed, self._allowed.dim
        parts = self._projection(np.float64)(self._iterate)
        a, y = parts[:, :d] / self._length, parts[:, d:] / self._caution
        P = y @ self._C
        P[:, :d] += a
        known = np.append(allowed.reach, 1.0)
        room = self._failing.room_for(P, known) - (len(self._C) + 8) * ROUNDOFF * (
            np.abs(y) @ (np.abs(self._C) @ known) + np.abs(P) @ known
        )
        if not np.isfinite(room).all():
            return 0.0
        slopes = np.linalg.norm(a, np.inf if allowed.cost.norm == "l1" else 2, axis=1)
        quick = (room - np.abs(y).sum(axis=1) * (1.0 + 1e-12)) / (slopes * (1.0 + 1e-12) + 1e-140)
        bound = np.inf
        for rank, i in enumerate(np.argsort(quick)):
            if quick[i] >= min(bound, allowed.length(allowed.reach) * (1.0 + 1e-9)):
                break
            if rank == _MOST_PROGRAMS:
                return max(float(quick[i]), 0.0)
            sides = (allowed.least_length(sign * P[i, :d], room[i] - sign * P[i, d]) for sign in (1.0, -1.0))
            bound = min(bound, max(min(sides), float(quick[i])))
        return max(bound, 0.0)

    @property
    def _caution(self) -> float:
        """How much wider ADMM takes the allowed inputs to be. A row with a = 0 must end up below 1."""
        return 1.0 + 6.0 / (self.rounds + 50.0)

    def _projection(self, precision: type[np.floating]) -> Callable[[Array], Array]:
        """The map to the nearest rows (a, y) whose P has G P = [N c]."""
        d = self._allowed.dim
        M = np.vstack([np.eye(d, d + 1) / self._length, self._C / self._caution])
        ease = np.where(np.arange(len(M)) < d, 1.0, 1.0 / self._stiffness)
        right = np.linalg.solve(M.T @ (M * ease[:, None]), M.T * ease)
        G, left, fit, aim = (
            each.astype(precision)
            for each in (self._failing.inclusion.G, self._inverse, M @ right, self._target @ right)
        )
        return lambda X: X + left @ (aim - (G @ X) @ fit)

    def _shrink(self, X: Array) -> tuple[Array, float]:
        """The proximal step of the largest ``‖a‖ + ‖y‖₁``, and that largest value after it.

        Each row gives way under its own pressure: a loses that much at its top, and y at every entry.
        Newton's method finds the pressures that bring all rows to one load, and that add up to the pull.
        """
        d, w, single = self._allowed.dim, self._weights, np.float32
        a, y, is_l1 = X[:, :d], X[:, d:], self._allowed.cost.norm == "l1"
        tops = np.cumsum(np.sort(np.abs(a))[:, ::-1], axis=1) if is_l1 else np.linalg.norm(a, axis=1)[:, None]
        counts, sizes = np.arange(1, tops.shape[1] + 1, dtype=single), np.abs(y)
        for remaining in (2, 1, 0):
            pressure = self._pressure.astype(single)[:, None]
            levels, cut = (tops - pressure) / counts, pressure / single(self._stiffness)
            level = np.maximum(levels.max(axis=1), 0.0)
            if not remaining:
                break
            excess = np.maximum(sizes - cut, 0.0)
            give = (
                (level > 0.0) / (levels.argmax(axis=1) + 1.0)
                + (excess > 0.0).sum(axis=1) / self._stiffness
                + 1e-3
            )
            free = level + excess.sum(axis=1) + give * self._pressure
            order = np.argsort(-free)
            load = float(
                ((np.cumsum((w * free / give)[order]) - self._pull) / np.cumsum((w / give)[order])).max()
            )
            self._pressure = np.maximum(free - load, 0.0) / give
        level = level[:, None]
        a = np.clip(a, -level, level) if is_l1 else a * (level / np.maximum(tops, single(1e-30)))
        return np.hstack([a, y - np.clip(y, -cut, cut)]), load
