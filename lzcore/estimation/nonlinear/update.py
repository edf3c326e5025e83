"""Prediction, update and bounds of a model with nonlinear terms.

A term's strip needs bounds of its arguments, and those need the strips. So the step goes in *passes*. A term
that has no bound yet is a line, like an input that is not known. Each pass encloses the terms over the ranges
found so far, and bounds the set that results. Every pass is valid; the next is made only if it promises more.
"""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lzcore.estimation import structure
from lzcore.estimation.encoding import Contents
from lzcore.estimation.joint import Joint, Prior
from lzcore.estimation.nonlinear import revisiting
from lzcore.estimation.nonlinear.ranges import Ranges, known_factor
from lzcore.estimation.nonlinear.revisiting import Memory, PastTerm, with_rows
from lzcore.estimation.nonlinear.substitution import Enclosed, Wiring, as_constraints, substituted
from lzcore.estimation.planner import Planner
from lzcore.estimation.sample import Gaps, SampleEquations
from lzcore.estimation.transition import Transition
from lzcore.estimation.update import Update, Updated
from lzcore.expressions.functions import Strip
from lzcore.forms import Array, Indices, Mask
from lzcore.interruption import checkpoint
from lzcore.kernels import ROUNDOFF
from lzcore.model import Model
from lzcore.sets.domain import Domain
from lzcore.sets.elimination import Quotient
from lzcore.sets.lifted import Lifted

_MOST_PASSES = 16
_THINNER = 0.9  # another pass is made if it thins a strip to this part
_NEGLIGIBLE = 0.1  # of a row's noise: a strip that adds less is as good as exact
_WIDTH_AS_NOISE = 0.01  # a row with no noise of its own counts this part of its width instead


class _Pass(NamedTuple):
    """The set of one pass. ``terms`` are those that are in it so far, and ``rows`` their own rows.

    ``trimmed`` are the terms whose strips had their corners cut off.
    """

    joint: Joint
    wiring: Wiring
    places: Indices
    terms: list[Enclosed]
    rows: Lifted
    trimmed: frozenset[int] = frozenset()


class TermUpdate(Update):
    """The update of one model with terms, whose set may have so many generators."""

    def __init__(self, model: Model, planner: Planner, generators: int) -> None:
        super().__init__(model, planner)
        assert model.lifting is not None
        self._lifting, self._terms, model = model.lifting, model.lifting.terms, model.lifted
        self._memory, self.generators = Memory(self._lifting, generators // 4), len(self._terms)
        self._inputs = model.n_inputs - len(self._terms)
        self._input_ranges = list(zip(*np.array(model.U.bounds()).tolist(), strict=True))[: self._inputs]
        self._anywhere = self.clipped(np.repeat([[-np.inf], [np.inf]], model.n_states, axis=1))
        n_terms = len(self._terms)  # so that the cache does not refer to us
        self._wiring = lru_cache(32)(lambda transition: Wiring.of(transition, n_terms, model.n_outputs))

    def __call__(
        self, prior: Prior, quotient: Quotient, transition: Transition, last: Contents, u: Array, y: Array
    ) -> Updated | None:
        # Constants keep what was learnt of them, and the set is held to it.
        known, domain = self._anywhere.copy(), self._domain
        if last.parameters:
            known[:, : self._shown][:, self._parameters] = last.box[:, self._parameters]
            domain = Domain(*known.copy())
        if (revisited := self._memory.revisit(prior, quotient, last.past, known)) is None:
            return None
        prior, past = revisited
        inputs = [
            ends if math.isnan(value) else (value, value)
            for value, ends in zip(u.tolist(), self._input_ranges, strict=True)
        ]
        ranges = Ranges(self._lifting, known, inputs)

        # A term that only moves x[k+1] can wait for the bounds of x[k], and needs no pass of its own.
        may_wait = ~self._wiring(transition).is_present
        for number in itertools.count():
            checkpoint()
            open_terms = np.array([level.thickness == math.inf for level in ranges.levels])
            lines = open_terms & ~may_wait
            transition, inputs_now = self._with_lines(quotient, u, y, lines, ranges)
            wiring = self._wiring(transition)
            if (wiring.is_present & may_wait).any():
                may_wait[:] = False
                continue
            joint = transition.apply(prior, inputs_now, y)
            height, values = len(joint.rows.c), transition.map.values
            places = np.r_[:values, height - transition.new_constraints : height]
            made = _Pass(joint, wiring, places, [], Lifted(joint.rows.L[:0], np.zeros(0), np.zeros(0), 0))
            made = self._enclose(made, ~open_terms & ~may_wait, ranges)
            made = made._replace(joint=made.joint.within(domain))
            if (bounded := made.joint.bound(self._lifting.bounded)) is None:
                return None
            made, box = made._replace(joint=bounded[0]), bounded[1]
            ranges.narrow(box)
            if ranges.is_empty:
                return None
            still_open = np.array([level.thickness == math.inf for level in ranges.levels])
            if (still_open & may_wait).any():
                may_wait &= ~still_open | (number < _MOST_PASSES and self._promises_more(made, lines, ranges))
            elif number >= _MOST_PASSES or not self._promises_more(made, lines, ranges):
                break

        made = self._enclose(made, may_wait, ranges)
        joint, past = self._remember(made, ranges, past)
        return Updated(joint, ranges.box(self._shown), revisiting.to_array(past), transition.faint)

    def transition(self, prior: Quotient, u: Array, y: Array) -> Transition:
        """That in which every term is enclosed."""
        return super().transition(prior, np.append(u, np.zeros(len(self._terms))), y)

    def _with_lines(
        self, quotient: Quotient, u: Array, y: Array, lines: Mask, ranges: Ranges
    ) -> tuple[Transition, Array]:
        """The transition in which some terms have no bound, and its input.

        Such a term is a line, unless it is a known number times an unbounded state. That goes into the
        matrices for this step, so that a time-varying plant can start from nothing too.
        """
        u, model = np.append(u, np.zeros(len(lines))), self._model
        A, doubt = model.A, model.tolerance.get("A", 0.0)
        for j in np.flatnonzero(lines).tolist():
            if (factor := known_factor(self._terms[j].function, ranges.of(self._terms[j]))) is None:
                u[self._inputs + j] = np.nan
                continue
            (low, high), other = ranges.of(self._terms[j])[factor], self._terms[j].arguments[1 - factor]
            spread = np.outer(model.B[:, self._inputs + j], np.eye(model.n_states)[other])
            A = A + spread * (low + high) / 2
            doubt = doubt + np.abs(spread) * (high - low + 8 * ROUNDOFF * abs(low))
        if A is model.A:
            return super().transition(quotient, u, y), u
        varied = structure.confined(model.replace(A=A, tolerance={**model.tolerance, "A": doubt}))
        return Transition.solving(
            SampleEquations(varied, quotient, Gaps.of(u, y), structure.lookahead(varied))
        ), u

    def _thinnest(self, j: int, wiring: Wiring, ranges: Ranges) -> Strip:
        term, level = self._terms[j], ranges.levels[j]
        around = ranges.of(term)
        if any(
            wiring.rows[i] < 0 or high - low == math.inf
            for i, (low, high) in zip(term.arguments, around, strict=True)
        ):
            return level
        return term.function.thinnest(around, level)

    def _negligible(self, made: _Pass, ranges: Ranges) -> list[float]:
        """For each term, the thickness of a strip that is as good as exact."""
        joint, noise = made.joint, made.wiring.noise.copy()
        widths = np.diff(ranges.box(len(ranges.states)), axis=0)[0]
        values = np.append(joint.state.pivots, joint.prior.pivots)
        noise[: len(values)] += _WIDTH_AS_NOISE * widths[values]
        noise[np.flatnonzero(joint.state.pivots >= len(self._lifting.states))] = np.inf
        effect = (np.abs(made.wiring.gain) / (noise[:, None] + 1e-140)).max(axis=0, initial=0.0)
        result: list[float] = (2 * _NEGLIGIBLE / (effect + 1e-140)).tolist()
        return result

    def _enclose(self, made: _Pass, which: Mask, ranges: Ranges) -> _Pass:
        """Put more terms into the set. A strip that is not negligible also gets its corners cut off."""
        if not which.any():
            return made
        wiring, terms = made.wiring, []
        for j in np.flatnonzero(which).tolist():
            level, arguments = ranges.levels[j], tuple(wiring.rows[i] for i in self._terms[j].arguments)
            terms.append(
                Enclosed(j, arguments, self._thinnest(j, wiring, ranges), max(-level.low, level.high))
            )
        if (result := substituted(made.joint, wiring, made.places, terms)) is None:
            terms = [each._replace(strip=ranges.levels[each.term]) for each in terms]
            result = substituted(made.joint, wiring, made.places, terms)
        assert result is not None  # with no slopes, nothing depends on anything
        joint, rows = result

        strips, trimmed = [], self._thick(terms, self._negligible(made, ranges), ranges)
        for row, (j, arguments, _, _) in enumerate(terms, joint.rows.values):
            if j in trimmed:
                function, around = self._terms[j].function, ranges.of(self._terms[j])
                strips += [(row, arguments, edge) for edge in function.edges(around)]
        if strips:
            joint = joint.constrained(as_constraints(with_rows(joint.rows, rows), strips))
        earlier = made.rows._replace(L=np.hstack([made.rows.L, np.zeros((len(made.terms), len(terms)))]))
        return _Pass(
            joint, wiring, made.places, made.terms + terms, with_rows(earlier, rows), made.trimmed | trimmed
        )

    def _thick(self, terms: list[Enclosed], negligible: list[float], ranges: Ranges) -> set[int]:
        """The terms whose strips are not negligible, and could be thinner."""
        return {
            j
            for j, arguments, strip, _ in terms
            if strip.thickness > negligible[j]
            and -1 not in arguments
            and np.isfinite(ranges.of(self._terms[j])).all()
        }

    def _promises_more(self, made: _Pass, lines: Mask, ranges: Ranges) -> bool:
        """Whether the narrower ranges bound a term that was a line, or improve a strip that matters."""
        if any(ranges.levels[j].thickness < math.inf for j in np.flatnonzero(lines)):
            return True
        thick = self._thick(made.terms, self._negligible(made, ranges), ranges) if made.terms else set()
        return not thick <= made.trimmed or any(
            j in thick and self._thinnest(j, made.wiring, ranges).thickness < _THINNER * strip.thickness
            for j, _, strip, _ in made.terms
        )

    def _remember(self, made: _Pass, ranges: Ranges, past: list[PastTerm]) -> tuple[Joint, list[PastTerm]]:
        """Keep rows for this step's terms whose strips are worth thinning later."""
        if not made.trimmed:
            return made.joint, past
        negligible, joint, rows = self._negligible(made, ranges), made.joint, []
        for own, (j, _, strip, _) in enumerate(made.terms, joint.rows.values):
            if j in made.trimmed:
                past = [*past, PastTerm(j, 0, strip.thickness, negligible[j], ranges.of(self._terms[j]))]
                rows += [own, *(made.wiring.rows[i] for i in self._memory.varying[j])]
        every = with_rows(joint.rows, made.rows)
        return joint._replace(rows=every.select(np.array([*range(joint.rows.values), *rows]))), past
