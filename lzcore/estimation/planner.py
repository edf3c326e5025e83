"""Which transition a sample takes, given the lines before it and the gaps in it."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from lzcore.caching import remembering
from lzcore.estimation.lines import Lines
from lzcore.estimation.sample import Gaps
from lzcore.estimation.transition import Transition
from lzcore.model import Model
from lzcore.sets.elimination import Quotient

if TYPE_CHECKING:
    from lzcore.estimation.timed_lines import TimedLines

_CACHED_BYTES = 400_000_000  # a transition takes about 100 bytes for each entry of A
_TOO_FAINT = 1e-7  # a reading whose gain has this relative error would blur what is already known
_WORTH_WAITING = 1.02


class Planner:
    """A model's transitions, solved on demand. The answer never depends on what was asked before."""

    def __init__(self, model: Model, lines: "TimedLines | None" = None) -> None:
        self._lines = lines or Lines(model)
        self._may_be_empty = self._lines.static > 0 or model.XA is not None
        kept = int(np.clip(_CACHED_BYTES // (100 * model.n_states**2), 4, 32))
        self.transition = remembering(self._choose, kept)
        self._solved = remembering(self._solve, kept // 4)

    @property
    def is_worth_checking(self) -> bool:
        """Whether the model could have no state at all, and a trial step would tell quickly."""
        return self._may_be_empty and not self._lines.is_large

    def _choose(self, prior: Quotient, no_input: bytes, no_output: bytes) -> Transition:
        if any(no_output) and self._lines.is_steady(prior):
            complete = self.transition(prior, no_input, bytes(len(no_output)))
            if (shortcut := complete.without(no_output)) is not None:
                return shortcut

        # On a slow plant with few sensors, each line shows more faintly than the one before, and
        # removing it multiplies the rounding errors. Such a reading is passed over for as long as
        # the line shows better a step later. The last line has none after it, so it never waits.
        eager = patient = self._solved(prior, Gaps(no_input, no_output))
        if not (eager.doubt > _TOO_FAINT).any():
            return eager
        if (nearly_alike := np.isinf(eager.doubt)).any():
            # Whether these readings repeat each other or show a line is in doubt, so none is used.
            rest = (np.frombuffer(no_output, bool) | nearly_alike).tobytes()
            return replace(self.transition(prior, no_input, rest), faint=True)
        if self._lines.will_shrink(self._lines.ahead(eager.prior)):
            skipped = np.frombuffer(no_output, bool)
            while (faint := patient.doubt > _TOO_FAINT).any():
                skipped = skipped | faint
                patient = self._solved(prior, Gaps(no_input, skipped.tobytes()))
            later = self._solved(self._lines.ahead(patient.prior), Gaps(no_input, no_output))
            if later.doubt.max() * _WORTH_WAITING < eager.doubt.max():
                return replace(patient, faint=True)
        return replace(eager, faint=True)

    def _solve(self, prior: Quotient, gaps: Gaps) -> Transition:
        """With as much of the sample as rounding allows: all of it, its input alone, or nothing."""
        if (whole := Transition.of(self._lines.solve(prior, gaps))) is not None:
            return whole
        blind = self._lines.solve(prior, Gaps(gaps.u, b"\1" * len(gaps.y)))
        rest = Transition.of(blind) or Transition.forgetting(blind.equations)
        return replace(rest, doubt=np.zeros(len(gaps.y)), faint=True)
