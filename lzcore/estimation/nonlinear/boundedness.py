"""Which states of a nonlinear model the samples will bound, judged from the form of its equations.

A term is bounded once its arguments are. Until then it is like an input that nobody knows. So the linear
analysis is repeated, each time with the terms that the last round's states have bounded.
"""

import math
from collections.abc import Callable

import numpy as np

from lzcore.estimation.nonlinear.ranges import Ranges, known_factor
from lzcore.expressions.functions import EVERYTHING, Product
from lzcore.expressions.motion import Motion
from lzcore.forms import Array, Mask
from lzcore.model import Model
from lzcore.sets.line_zonotope import LineZonotope

Bounded = tuple[dict[int, int], set[int]]
"""By index: the samples that each state needs from an unknown start; the states that a bounded one bounds."""

_SOME_INPUT = 0.737  # any number serves that cancels nothing


class Boundedness:
    """The terms of one model, and what each depends on."""

    def __init__(self, model: Model) -> None:
        assert model.lifting is not None
        self._lifting, self._model, lifted = model.lifting, model, model.lifted
        self._n, self._inputs = lifted.n_states, model.n_inputs
        ends = np.repeat([[-np.inf], [np.inf]], self._n, axis=1)
        if lifted.domain is not None:
            ends = np.array([lifted.domain.lower, lifted.domain.upper])
        ranges = Ranges(self._lifting, ends, [(_SOME_INPUT, _SOME_INPUT)] * self._inputs)
        self._confined = np.isfinite(ranges.states).all(axis=1)
        self._always = np.array([level.thickness < math.inf for level in ranges.levels], bool)

        # A known number times a state is no term at all, but an entry of A that changes with time.
        self._A, self._varies = lifted.A.copy(), np.zeros_like(self._always)
        for j, term in enumerate(self._lifting.terms):
            if (factor := known_factor(term.function, ranges.of(term))) is not None:
                self._A[:, term.arguments[1 - factor]] += _SOME_INPUT * lifted.B[:, self._inputs + j]
                self._varies[j] = True

    def bounded(self, linear: Callable[[Model], Bounded]) -> Bounded:
        """The result of the ``linear`` analysis, for the lifted states. The counts may be too high."""
        after: dict[int, int] = {}
        loose = not_yet = np.zeros((0, 0), bool)
        while not np.array_equal(now := self._loose(set(after)), loose):
            waited, loose = max(after.values(), default=1) - 1, now
            after = {i: waited + samples for i, samples in linear(self._linear(loose))[0].items()} | after
        with_start, loose = set(range(self._n)), not_yet
        while len(after) < len(with_start) and not np.array_equal(now := self._loose(with_start), loose):
            with_start, loose = with_start & linear(self._linear(now))[1], now
        return after, with_start | after.keys()

    def in_terms(self) -> set[int]:
        """The lifted states that some term needs bounds of."""
        definitions, found = self._lifting.definitions, set()
        for term, free in zip(self._lifting.terms, self._always | self._varies, strict=True):
            for i in () if free else term.arguments:
                found |= {k for k, _ in definitions[i].states} if i in definitions else {i}
        if motion := self._lifting.motion:
            slopes, varies, always = self._in_motion(motion)
            used = np.zeros(len(slopes), bool)
            for (_, rows), free in zip(motion.terms, varies | always, strict=True):
                used |= rows[:, : len(slopes)].any(axis=0) & ~free
            for _ in slopes:  # whatever drives an argument decides where it goes between samples
                used |= slopes[used].any(axis=0)
            found |= set(np.array(motion.states)[used].tolist())
        return found

    def _loose(self, bounded: set[int]) -> Mask:
        """The terms that have no bound if only these states do; then the states lost in motion."""
        known = self._confined | np.isin(np.arange(self._n), list(bounded))
        loose = np.zeros_like(self._always)
        for j, term in enumerate(self._lifting.terms):
            for i in set(term.arguments) & self._lifting.definitions.keys():
                states, inputs, _ = self._lifting.definitions[i]
                inner = [k - self._inputs for k, _ in inputs if k >= self._inputs]
                known[i] |= all(known[k] for k, _ in states) and not loose[inner].any()
            loose[j] = not (self._always[j] or known[list(term.arguments)].all())
        motion = self._lifting.motion
        return np.append(loose & ~self._varies, self._lost(motion, known) if motion else np.zeros(0, bool))

    def _linear(self, loose: Mask) -> Model:
        """The linear model in which some terms are unbounded noise, and the others are zero."""
        lifted, terms = self._model.lifted, len(self._always)
        E, gains = lifted.E.copy(), [lifted.Bw, lifted.B[:, self._inputs :][:, loose[:terms]]]
        if (motion := self._lifting.motion) and lifted.dt:
            # A backward Euler step lets the sensors see just what the true flow does.
            moving = list(motion.states)
            gains.append(E[:, moving][:, loose[terms:]])
            E[:, moving] = E[:, moving] @ (np.eye(len(moving)) - lifted.dt * self._in_motion(motion)[0])
        W = lifted.W.product(LineZonotope.space(int(loose.sum())))
        return lifted.replace(E=E, A=self._A, Bw=np.hstack(gains), W=W)

    def _in_motion(self, motion: Motion) -> tuple[Array, Mask, Mask]:
        """The linear part of the slopes; the terms that are part of it; those that are always bounded."""
        size, first = len(motion.states), motion.slopes.shape[1] - len(motion.terms)
        names = [self._model.lifted.states[i].removeprefix("held ") for i in motion.states]
        is_known = np.zeros(motion.slopes.shape[1], bool)
        is_known[: size + 1] = [*(name in self._model.inputs for name in names), True]
        slopes, varies = motion.slopes[:, :size].copy(), np.zeros(len(motion.terms), bool)
        for j, (function, rows) in enumerate(motion.terms):
            exact = ~rows[:, ~is_known].any(axis=1)
            is_known[first + j] = exact.all()
            if isinstance(function, Product) and exact.any() and not rows[~exact, first:].any():
                slopes += _SOME_INPUT * np.outer(motion.slopes[:, first + j], rows[~exact, :size].sum(axis=0))
                varies[j] = True
        always = [f.level([EVERYTHING] * len(rows)).thickness < math.inf for f, rows in motion.terms]
        return slopes, varies, np.array(always, bool)

    def _lost(self, motion: Motion, known: Mask) -> Mask:
        """The moving states that an unbounded term reaches within one interval."""
        slopes, varies, always = self._in_motion(motion)
        size, first = len(slopes), motion.slopes.shape[1] - len(motion.terms)
        is_copy = np.array([self._model.lifted.states[i].startswith("held ") for i in motion.states])
        unbounded, lost = np.zeros(motion.slopes.shape[1], bool), np.zeros(size, bool)
        unbounded[:size] = ~(known[list(motion.states)] | is_copy)
        unbounded[size + 1 : first] = motion.endless
        lost |= motion.slopes[:, size:][:, unbounded[size:]].any(axis=1)
        varies &= np.array([not rows[:, size:][:, unbounded[size:]].any() for _, rows in motion.terms], bool)
        for _ in range(2 * size):
            for j, (_, rows) in enumerate(motion.terms):
                unbounded[first + j] = not always[j] and rows[:, unbounded].any()
            lost |= motion.slopes[:, first:][:, unbounded[first:] & ~varies].any(axis=1)
            lost |= slopes[:, lost].any(axis=1)
            unbounded[:size] |= lost | slopes[:, unbounded[:size]].any(axis=1)
        return lost
