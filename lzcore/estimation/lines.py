"""How a set's lines change from sample to sample. The data play no part, only the gaps in them."""

from collections.abc import Iterator

import numpy as np

from lzcore.caching import cached, remembering
from lzcore.estimation import structure
from lzcore.estimation.sample import Gaps, SampleEquations
from lzcore.estimation.transition import Solved
from lzcore.model import Model
from lzcore.sets.elimination import Quotient, cleaned, shadowed_product

_MOST_STATES = 256  # in a larger plant, the search for lasting lines would take many minutes


class Lines:
    """The lines of one model.

    Some lines outlast any number of samples, and more do while a sensor is out. They are found once
    for each pattern of gaps, and later steps are held to them, so that rounding cannot turn one,
    step by step, into something a sensor sees.
    """

    def __init__(self, model: Model) -> None:
        self.model = structure.confined(model)
        self.static, self._lookahead = structure.static_equations(model), structure.lookahead(model)
        self.is_large = model.n_states > _MOST_STATES
        """Whether the plant is too large for its lasting lines to be found, or `steady`."""
        self._complete = Gaps.none(model)
        self._limit = remembering(self._find_limit, 16)

    @cached
    def steady(self) -> Quotient:
        """The coordinates of x[k+1] that complete samples bound in the end, from an unknown start."""
        return self._always.prior if self._always else self._observable(self._complete)

    @cached
    def _always(self) -> Solved | None:
        return self._limit(self._complete)

    def is_steady(self, prior: Quotient) -> bool:
        """Whether complete samples are likely to leave a prior's lines as they are."""
        return self._has_few(prior) or self.is_large or prior == self.steady

    def will_shrink(self, prior: Quotient) -> bool:
        """Whether complete samples may yet remove some of a prior's lines."""
        return not self._has_few(prior) and (self.is_large or len(prior.Q) < len(self.steady.Q))

    def _has_few(self, prior: Quotient) -> bool:
        """Whether a prior has no more lines than the static equations account for."""
        return len(prior.free) <= self.static

    def solve(self, prior: Quotient, gaps: Gaps, *, lines_only: bool = False) -> Solved:
        # A plant that is bounded and stays so is spared the search for its lasting lines.
        if self._has_few(prior):
            step = self._solve(prior, gaps, [], lines_only)
            if not len(step.state.free) and self._has_few(step.prior):
                return step
        return self._solve(prior, gaps, self.limits(prior, gaps), lines_only)

    def limits(self, prior: Quotient, gaps: Gaps) -> list[Solved]:
        """The steps that a prior may end in, if these gaps persist and if they do not."""
        limits = [self._always]
        if gaps != self._complete and self.will_shrink(prior):
            limits.insert(0, self._limit(gaps))
        return [limit for limit in limits if limit]

    def ahead(self, following: Quotient) -> Quotient:
        """The next sample's prior. Here a sample has predicted it already."""
        return following

    def history(self, prior: Quotient) -> Iterator[Solved]:
        """The steps under complete samples, until the lines stop changing."""
        for _ in range(self._patience):
            yield (step := self.solve(prior, self._complete, lines_only=True))
            if step.prior == prior:
                return
            prior = step.prior

    @property
    def _patience(self) -> int:
        return 2 * self.model.n_states + 2

    def _solve(self, prior: Quotient, gaps: Gaps, limits: list[Solved], lines_only: bool) -> Solved:
        equations = SampleEquations(self.model, prior, gaps, self._lookahead)
        # A prior that holds the lasting lines passes them on.
        lasting = next(((limit.state, limit.prior) for limit in limits if within(prior, limit.prior)), None)
        known = [prior, *(limit.prior for limit in limits)]
        return held_to_lasting(equations, lasting, known, lines_only)

    def _find_limit(self, gaps: Gaps) -> Solved | None:
        """The step that samples with these gaps repeat in the end, unless rounding hides it."""
        if self.is_large:
            return None
        prior = self._observable(gaps)
        for _ in range(self._patience):
            if (step := self._solve(prior, gaps, [], True)).prior == prior:
                return step
            prior = step.prior
        return None

    def _observable(self, gaps: Gaps) -> Quotient:
        """The coordinates that later samples see.

        Found backwards in time: forwards, a line that decays faster than the rest would drown in rounding.
        """
        seen = Quotient.leading(0, self.model.n_states)
        while True:
            equations = SampleEquations(self.model, seen, gaps, self._lookahead, invariant=True)
            more = equations.solve(lines_only=True).quotient(equations.state)
            if len(more.Q) <= len(seen.Q):
                return seen
            seen = more


def held_to_lasting(
    equations: SampleEquations,
    lasting: tuple[Quotient, Quotient] | None,
    known: list[Quotient],
    lines_only: bool,
) -> Solved:
    """Solve a sample, keeping the lasting lines of its two states. One of ``known`` serves if it is alike."""
    solution = equations.solve(lines_only=lines_only, free=lasting[0].free if lasting else None)
    state, following = solution.quotient(equations.state), solution.quotient(equations.next_state)
    if lasting:
        state, following = _held_to(lasting[0], state), _held_to(lasting[1], following)
    for quotient in known:
        if len(quotient.Q) == len(following.Q) and within(following, quotient):
            following = quotient
    return Solved(equations, solution, state, following)


def within(part: Quotient, whole: Quotient) -> bool:
    """Whether the first has all the lines of the second."""
    return bool(whole.express(part.stack)[1].all())


def _held_to(whole: Quotient, part: Quotient) -> Quotient:
    """``part``, which but for rounding is within ``whole``, rewritten to be exactly so."""
    if len(part.Q) >= len(whole.Q):
        return whole
    stack = shadowed_product(part.stack[:, :, whole.pivots], whole.stack)
    # That moved the pivots' columns too; Newton's method makes them an identity again.
    for _ in range(2):
        stack = shadowed_product(2 * np.eye(len(part.Q)) - stack[:, :, part.pivots], stack)
    return Quotient.of(part.pivots, cleaned(stack)[:, :, part.free])
