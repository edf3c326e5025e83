"""The equations of one sample: what ties x[k] and x[k+1] to the prior, the input and the readings.

The *prior* is the set in which x[k] was predicted to lie. The knowns are its coordinates, u and y.
"""

from dataclasses import dataclass

import numpy as np

from lzcore.equations import Equations, Kind
from lzcore.forms import Array, Indices
from lzcore.model import Model
from lzcore.sets.elimination import COMPUTED, Elimination, Quotient


@dataclass(frozen=True)
class Gaps:
    """Which entries of a sample are not known, one byte each."""

    u: bytes
    y: bytes

    @classmethod
    def none(cls, model: Model) -> "Gaps":
        return cls(bytes(model.n_inputs), bytes(model.n_outputs))

    @classmethod
    def of(cls, u: Array, y: Array) -> "Gaps":
        return cls(np.isnan(u).tobytes(), np.isnan(y).tobytes())


class SampleEquations:
    """One sample's equations, looking ``lookahead`` steps further.

    With ``invariant``, the prior is said of x[k+1] as well as of x[k]. With ``loose``, it is said of
    a state that has only E x in common with x[k]. With ``carry``, the next state is what `Equations.carry`
    returns for so many held entries of w, and a prior of fewer coordinates than x is said of z.

    Attributes
    ----------
    state, next_state : slice
        Where x[k] and x[k+1] stand among the unknowns.
    coordinates, readings, process_noise, bounds : slice
        Where the prior's coordinates, y, and the generators of W and of XA stand in p.
    """

    def __init__(
        self,
        model: Model,
        prior: Quotient,
        gaps: Gaps,
        lookahead: int,
        *,
        invariant: bool = False,
        loose: bool = False,
        carry: int | None = None,
    ) -> None:
        self.model = model
        self._equations = equations = Equations()
        rank, seen = len(prior.Q), ~np.frombuffer(gaps.y, bool)
        sizes = rank, model.n_inputs, model.n_outputs
        coordinates, given, y = (equations.variables(size, Kind.KNOWN) for size in sizes)
        x = equations.variables(model.n_states)

        of_z = prior.Q.shape[1] < model.n_states
        predicted = equations.variables(prior.Q.shape[1]) if loose or of_z else x
        equations.locate(predicted, prior, coordinates)
        if loose:
            equations.equate(x.mapped(model.E), predicted.mapped(model.E), COMPUTED)
        elif of_z:
            equations.equate(equations.moving(model, x), predicted, COMPUTED)
        w, v = equations.member(model.W), equations.member(model.V)
        u = equations.input(model, given, np.frombuffer(gaps.u, bool))
        following = (
            equations.advance(model, x, u, w) if carry is None else equations.carry(model, x, u, w, carry)
        )
        if invariant:
            equations.locate(following, prior, coordinates)
        self._stages = [equations.height]

        # The next sample brings the real input, so the steps ahead start from a copy of x[k+1].
        if lookahead:
            equations.go_on(model, equations.advance(model, x, u, w), lookahead)
        self._stages.append(equations.height)

        equations.equate(equations.output(model, x, u, v)[seen], y[seen])
        self._stages.append(equations.height)
        # An invariant prior holds these readings already, so a barely significant rest of one is rounding.
        self._optional = self._stages[2 if invariant and rank else 1]
        noise = equations.widths[Kind.GENERATOR]
        equations.confine(x, model.XA)

        knowns = sum(sizes)
        self.state, self.next_state = x.columns(), following.columns()
        self.coordinates, self.readings = slice(rank), slice(knowns - model.n_outputs, knowns)
        self.process_noise = slice(knowns, knowns + model.W.n_generators)
        self.bounds = slice(knowns + noise, knowns + equations.widths[Kind.GENERATOR])

    def solve(self, *, lines_only: bool = False, free: Indices | None = None) -> Elimination:
        """Solve them. ``free`` lists coordinates of x[k] that are known to stay unbounded."""
        # x[k+1] goes first, so that the rank of E is decided on E alone.
        preference = np.ones(self._equations.widths[Kind.UNKNOWN])
        preference[self.next_state], preference[[] if free is None else free] = 1e50, 0.0
        return self._equations.solve(self._stages, preference, self._optional, lines_only=lines_only)
