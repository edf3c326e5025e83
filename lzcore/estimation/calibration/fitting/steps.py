"""A model's equations and their derivatives, at every sample at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lzcore.expressions import functions
from lzcore.expressions.motion import Motion
from lzcore.forms import Array
from lzcore.interruption import checkpoint
from lzcore.model import Model
from lzcore.sampling.sampler import Sampler

_MOST_SUBSTEPS = 200
_SUBSTEP = 0.3  # of the fastest time constant


class Dual(NamedTuple):
    """A row of values for each sample, and for each a matrix of their derivatives, or None."""

    values: Array
    slopes: Array | None

    def mapped(self, matrix: Array) -> "Dual":
        """By one matrix, or by one for each sample."""
        values = self.values @ matrix.T if matrix.ndim == 2 else (matrix @ self.values[..., None])[..., 0]
        return Dual(values, None if self.slopes is None else matrix @ self.slopes)

    def plus(self, other: "Dual", factors: Array) -> "Dual":
        """With another, times a factor for each sample."""
        values = self.values + factors[:, None] * other.values
        if self.slopes is None or other.slopes is None:
            return Dual(values, None)
        return Dual(values, self.slopes + factors[:, None, None] * other.slopes)


class Steps:
    """For a model with no noise: from each sample's lifted states and inputs to ``E x[k+1]`` and y[k].

    ``intervals`` are the seconds from each sample to the next, or None for ``dt``.
    """

    def __init__(self, model: Model, intervals: Array | None) -> None:
        lifted, lifting = model.lifted, model.lifting
        self._motion, self._intervals, self._dt = lifting and lifting.motion, intervals, model.dt
        picks = np.eye(lifted.n_states + model.n_inputs + 1 + (len(lifting.terms) if lifting else 0))
        self._terms = (
            [(term.function, picks[list(term.arguments)]) for term in lifting.terms] if lifting else []
        )

        def matrix(A: Array, B: Array, constant: Array) -> Array:
            return np.column_stack([A, B[:, : model.n_inputs], constant, B[:, model.n_inputs :]])

        outputs = matrix(lifted.C, lifted.D, lifted.Dv @ lifted.V.c)
        if intervals is None or lifted.continuous is None:
            self._matrix = np.vstack([matrix(lifted.A, lifted.B, lifted.Bw @ lifted.W.c), outputs])
        else:
            sampler, (distinct, which) = Sampler(lifted.continuous), np.unique(intervals, return_inverse=True)
            each = (sampler.fields(seconds) for seconds in distinct.tolist())
            stack = [np.vstack([matrix(f["A"], f["B"], f["Bw"] @ f["W"].c), outputs]) for f in each]
            self._matrix = np.array(stack)[which]
        self._moved = np.abs(lifted.E[:, self._motion.states]).argmax(axis=0) if self._motion else []
        self._substeps = 1

    def __call__(self, points: Array, with_slopes: bool) -> Dual:
        """The length of the substeps is chosen with the slopes, and kept for the values that follow."""
        values, slopes = _with_terms(_seeded(points, with_slopes), self._terms).mapped(self._matrix)
        if self._motion:
            moved = self._flow(self._motion, _seeded(values[:, self._moved], with_slopes))
            values[:, self._moved] = moved.values
            if slopes is not None and moved.slopes is not None:
                slopes[:, self._moved] = moved.slopes @ slopes[:, self._moved]
        return Dual(values, slopes)

    def _flow(self, motion: Motion, state: Dual) -> Dual:
        """The classical Runge-Kutta method."""

        def rate(at: Dual) -> Dual:
            return _with_terms(at, motion.terms).mapped(motion.slopes)

        seconds = np.full(len(state.values), self._dt) if self._intervals is None else self._intervals
        if state.slopes is not None:
            some = slice(None, None, len(seconds) // 100 + 1)
            slopes = np.asarray(rate(_seeded(state.values[some], True)).slopes)
            jacobians = np.nan_to_num(slopes, posinf=0.0, neginf=0.0)
            fastest = np.quantile(np.abs(np.linalg.eigvals(jacobians)).max(axis=1), 0.9) * seconds.max()
            self._substeps = int(min(fastest / _SUBSTEP + 1, _MOST_SUBSTEPS))
        h = seconds / self._substeps
        for _ in range(self._substeps):
            checkpoint()
            start, slope = state, None
            for lead, weight in ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)):
                slope = rate(start if slope is None else start.plus(slope, lead * h))
                state = state.plus(slope, weight * h)
        return state


def _seeded(points: Array, with_slopes: bool) -> Dual:
    size, width = points.shape
    return Dual(points, np.broadcast_to(np.eye(width), (size, width, width)) if with_slopes else None)


def _with_terms(given: Dual, terms: Sequence[tuple[functions.Function, Array]]) -> Dual:
    """Some variables, then the number 1, then the terms, whose arguments are rows that multiply all these."""
    width, added = given.values.shape[1], (0, 1 + len(terms))
    values = np.pad(given.values, ((0, 0), added))
    slopes = None if given.slopes is None else np.pad(given.slopes, ((0, 0), added, (0, 0)))
    values[:, width] = 1.0
    for j, (function, arguments) in enumerate(terms, width + 1):
        values[:, j], *by_argument = _evaluated(function, *(arguments @ values.T))
        if slopes is not None:
            slopes[:, j] = ((np.column_stack(by_argument) @ arguments)[:, None] @ slopes)[:, 0]
    return Dual(values, slopes)


def _evaluated(function: functions.Function, a: Array, *others: Array) -> tuple[Array, ...]:
    """The value, and the derivative by each argument."""
    match function:
        case functions.Product():
            return a * others[0], others[0], a
        case functions.Power(p=p):
            a = np.maximum(a, function.least)
            return a**p, np.where((a == 0) & (p < 1), 0.0, p * a ** (p - 1))
        case functions.Exp():
            return np.exp(a), np.exp(a)
        case functions.Log():
            return np.log(a), 1 / a
        case functions.Tanh():
            return np.tanh(a), 1 - np.tanh(a) ** 2
        case functions.Wave(is_cosine=is_cosine):
            return (np.cos(a), -np.sin(a)) if is_cosine else (np.sin(a), np.cos(a))
        case functions.Tan():
            return np.tan(a), 1 + np.tan(a) ** 2
        case functions.Atan():
            return np.arctan(a), 1 / (1 + a**2)
        case functions.Clip(lowest=lowest, highest=highest):
            return a.clip(lowest, highest), np.where((lowest <= a) & (a <= highest), 1.0, 0.0)
        case functions.Abs():
            return np.abs(a), np.sign(a)
        case functions.Sign():
            return np.sign(a), np.zeros(len(a))
        case functions.Table(x=x, y=y):  # past its ends it keeps its slope, which leads the fit back
            piece = np.clip(np.searchsorted(x, a) - 1, 0, len(x) - 2)
            slope = (np.diff(y) / np.diff(x))[piece]
            return y[piece] + slope * (a - x[piece]), slope
    raise NotImplementedError(f"no values for {function!r}")
