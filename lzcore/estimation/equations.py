"""The equations of one sample, written with the model's own numbers and nothing derived from them.

The unknowns are x[k], x[k+1], the noises, the inputs that are not known, and every set's lines.
The knowns are, in this order: the prior's coordinates, u, y, the sets' generators, and 1.
"""

from dataclasses import dataclass

import numpy as np

from lzcore.forms import Array, Indices
from lzcore.model import Model
from lzcore.sets.elimination import Elimination, Quotient, shadowed
from lzcore.sets.line_zonotope import LineZonotope

Terms = list[tuple[slice, Array]]
_ONE = slice(-1, None)


@dataclass(frozen=True)
class Gaps:
    """Which entries of a sample are not known, one byte each."""

    u: bytes
    y: bytes

    @classmethod
    def none(cls, model: Model) -> "Gaps":
        return cls(bytes(model.n_inputs), bytes(model.n_outputs))


class SampleEquations:
    """What ties x[k] and x[k+1] to the prior and to one sample, looking ``lookahead`` steps further.

    With ``invariant``, the prior is said of x[k+1] as well as of x[k].
    """

    def __init__(
        self, model: Model, prior: Quotient, gaps: Gaps, lookahead: int, *, invariant: bool = False
    ) -> None:
        self._rows: list[tuple[int, Terms, Terms]] = []
        self._unknowns = self._knowns = 0
        n, E, A = model.n_states, model.E, model.A
        self.state, self.next_state = self._unknown(n), self._unknown(n)
        coordinates, u, y = (self._known(size) for size in (len(prior.Q), model.n_inputs, model.n_outputs))
        self.coordinates, self.readings = coordinates, y
        no_input, seen = np.frombuffer(gaps.u, bool), ~np.frombuffer(gaps.y, bool)

        self._prior, self._priors = prior, [self.state, self.next_state][: 1 + invariant]
        for block in self._priors:
            self._equate([(block, prior.Q)], [(coordinates, np.eye(len(prior.Q)))])
        self.process_generators = model.W.n_generators  # they come first
        w, v = self._member(model.W), self._member(model.V)
        hidden = (
            self._member(model.U.project(np.flatnonzero(no_input).tolist())) if no_input.any() else slice(0)
        )

        def dynamics(successor: slice) -> None:
            left = [(successor, E), (self.state, -A), (w, -model.Bw), (hidden, -model.B[:, no_input])]
            self._equate(left, [(u, model.B * ~no_input)])

        dynamics(self.next_state)
        self._stages = [self._height]

        # The plant must be able to go on, under some input: this brings out the hidden constraints.
        if lookahead:
            dynamics(current := self._unknown(n))
        for _ in range(lookahead):
            later, free, noise = self._unknown(n), self._unknown(model.n_inputs), self._member(model.W)
            self._equate([(later, E), (current, -A), (free, -model.B), (noise, -model.Bw)], [])
            current = later
        self._stages.append(self._height)

        C, D = model.C[seen], model.D[seen]
        left = [(self.state, C), (v, model.Dv[seen]), (hidden, D[:, no_input])]
        self._equate(left, [(y, np.eye(len(seen))[seen]), (u, -D * ~no_input)])
        self._stages.append(self._height)
        if model.XA is not None:
            self._member(model.XA, self.state)

    def solve(self, *, lines_only: bool = False, free: Indices | None = None) -> Elimination:
        """Solve them. ``free`` lists coordinates of x[k] that are known to stay unbounded."""
        F, H = np.zeros((self._height, self._unknowns)), np.zeros((self._height, self._knowns + 1))
        top = 0
        for height, left, right in self._rows:
            for matrix, terms in ((F, left), (H, right)):
                for block, coefficients in terms:
                    matrix[top : top + height, block] = coefficients
            top += height
        rank = len(self._prior.Q)
        stack = shadowed(F, rank)
        for i, block in enumerate(self._priors):
            stack[:, i * rank : (i + 1) * rank, block] = self._prior.stack
        # x[k+1] goes first, so that the rank of E is decided on E alone.
        preference = np.ones(self._unknowns)
        preference[self.next_state], preference[[] if free is None else free] = 1e50, 0.0
        known = None if lines_only else shadowed(H, 1 << 20)
        return Elimination(stack, known, self._stages, preference, optional=self._stages[1])

    @property
    def _height(self) -> int:
        return sum(height for height, _, _ in self._rows)

    def _unknown(self, size: int) -> slice:
        self._unknowns += size
        return slice(self._unknowns - size, self._unknowns)

    def _known(self, size: int) -> slice:
        self._knowns += size
        return slice(self._knowns - size, self._knowns)

    def _equate(self, left: Terms, right: Terms) -> None:
        self._rows.append((len(left[0][1]), left, right))

    def _member(self, Z: LineZonotope, block: slice | None = None) -> slice:
        """Require a block of unknowns, by default a new one, to lie in Z."""
        block = block or self._unknown(Z.dim)
        lines, generators = self._unknown(Z.n_lines), self._known(Z.n_generators)
        self._equate([(block, np.eye(Z.dim)), (lines, -Z.M)], [(generators, Z.G), (_ONE, Z.c[:, None])])
        self._equate([(lines, Z.S)], [(generators, -Z.A), (_ONE, Z.b[:, None])])
        return block
