"""The past of a lifted set, kept stage by stage instead of being multiplied into the set's rows."""

from typing import NamedTuple

import numpy as np

from lzcore.forms import Array
from lzcore.kernels import ROUNDOFF, TINY
from lzcore.sets.chains import effort
from lzcore.sets.chains.chain import Chain, Proposal, Stage, certify, hull, sizes
from lzcore.sets.chains.ellipsoid import summary
from lzcore.sets.chains.guess import RECENT, SHARE, Guess
from lzcore.sets.chains.splitting import Search
from lzcore.sets.lifted import Lifted

_ROUNDING, _UNDERFLOW = 1e-6, 1e-100  # of its row, and outright: an error that the search may overlook
_RIDGE = 1e-13  # added to a Gram matrix of unit rows, which may repeat each other


class Window(NamedTuple):
    """What ties the first generators of a lifted set to the past. Without it the set is valid, but loose.

    Those generators times ``unit``, a power of two, are the values of the last of ``stages``, and lie in
    ``box``. The set's own rows are thus one more stage.
    """

    stages: tuple[Stage, ...]
    unit: Array
    box: Array
    guess: Guess

    @classmethod
    def behind(cls, rows: Lifted, window: "Window | None") -> tuple[Lifted, "Window"]:
        """Reduce a set to a box with no loss: its rows become the last stage of the box's window."""
        # The search does not see the errors of values, so those beyond rounding become generators.
        if (rows.e[: rows.values] > _ROUNDING * np.abs(rows.L[: rows.values]).sum(axis=1) + _UNDERFLOW).any():
            rows = rows.unboxed()
        matrix, c, e, _, box, p = _stage(rows, window)
        centre, radius = hull(matrix[p:], c[p:], e[p:], box)
        c = np.append(c[:p], c[p:] - centre)
        stages = (
            *(window.stages if window else ()),
            Stage.of(matrix, c, e + 2 * ROUNDOFF * np.abs(c), box, p),
        )
        unit = np.ldexp(1.0, np.frexp(radius)[1])
        guess = window.guess.fitted(Chain(stages)) if window else Guess.blank(stages[0].variables, 0)
        window = cls(stages, unit, np.array([-radius, radius]), guess)
        return Lifted(np.diag(unit), centre, np.zeros(len(unit)), len(unit)), window._shortened()

    def bound(self, rows: Lifted, n: int) -> tuple[Array, "Window"] | None:
        """Certified (lower, upper) of the first n rows, which are those of the step before, a step later.

        Also returns the window for the next step. None if the set is proved empty.
        """
        L, c, e, values = rows
        chain = Chain((*self.stages, _stage(Lifted(L[n:], c[n:], e[n:], values - n), self)))
        objective, guess, p = self._unscaled(rows.select(np.arange(n))), self.guess, len(c) - values
        if not n + p:
            return np.zeros((2, 0)), self
        warm = n > 0 and guess.z.shape == (chain.starts[-2], 2 * (n + guess.watched))
        guess = guess.extended(chain, n) if warm else guess.for_other_rows(chain, n + p)._replace(watched=p)
        search, care = Search(chain, objective.L, guess), guess.care
        rounds = effort.rounds(chain, 2 * (n + p), care)
        if warm:
            tiers = effort.tiers(chain, guess.weights[SHARE], care)
            search.improve(rounds, max(len(chain.stages) - RECENT, 0) if guess.age else 0, tiers)
            if effort.is_trial(chain, guess.steps):
                hasty = search.widths[:n]
                search.improve(rounds, len(chain.stages), tiers)
                care = effort.care_after(chain, care, hasty, search.widths[:n])
        else:
            for some in effort.cold(rounds):
                search.improve(some)
        box = self._box(objective, search)
        if box is None or (box[0, n:] > 0.0).any() or (box[1, n:] < 0.0).any():
            return None
        inputs = _narrowed(self.box, _values(objective, n), box[:, :n])
        if (inputs[0] > inputs[1]).any():
            return None
        guess = search.guess._replace(age=guess.age + 1, steps=guess.steps + 1, care=care)
        return box[:, :n], self._replace(box=inputs, guess=guess)

    def query(self, rows: Lifted, n: int) -> Array | None:
        """Like `Lifted.box`, for any rows over the set's generators."""
        # With nothing to bound, a row of zeros shows emptiness by its bounds' crossing.
        zeros = Lifted(np.zeros((1, rows.L.shape[1])), np.zeros(1), np.zeros(1), 1)
        objective, search = self._search(_values(rows, n) if n else zeros, rows)
        for some in effort.cold(effort.QUERY_ROUNDS):
            search.improve(some)
            if (box := self._box(objective, search)) is None:
                break
        return None if box is None else box[:, :n]

    def flattened(self, rows: Lifted, generators: int) -> Lifted:
        """An enclosure of a set's values that needs no window: a zonotope with at most so many generators,
        the rows' errors among them.

        Each value takes in the constraints as least squares would. The smallest generators give way to a box.
        """
        L, c, e, n = rows
        if not n:
            return Lifted(np.zeros((0, 0)), c[:0], e[:0], 0)
        objective, search = self._search(_values(rows, n), rows)
        chain, residuals = search.chain, np.empty((search.chain.starts[-1] - search.chain.starts[0], 2 * n))
        with np.errstate(all="ignore"):
            feedback, whitened, scale = search.propose(1)
            upwards = np.ascontiguousarray((whitened[:, 1::2] - whitened[:, ::2]) / 2, np.float32)
            proposal, residuals = Proposal(feedback, upwards, scale[1::2].copy()), residuals[:, :n].copy()
            reach, offset, *_ = certify(chain, np.ascontiguousarray(objective.L.T), proposal, residuals)
        radii = [part for s in chain.stages for part in (np.ones(s.generators), s.e[: s.constraints])]
        columns, sound = residuals.T * np.concatenate(radii), reach < np.inf
        merit = (np.abs(columns[sound]) / (reach - offset + TINY)[sound, None]).sum(axis=0)
        kept = columns[
            :,
            np.sort(
                np.argsort(-merit, kind="stable")[: min(max(generators - 2 * n, 0), np.count_nonzero(merit))]
            ),
        ]
        # The certificate bounds every term by its size, so what is not kept is the rest of its sum.
        rounding = (kept.shape[1] + 8) * ROUNDOFF * (np.abs(reach) + np.abs(offset) + np.abs(c[:n]) + e[:n])
        rest = np.maximum(reach - offset - np.abs(kept).sum(axis=1), 0.0) + e[:n] + rounding
        middle, radius = hull(*objective[:3], self.box)
        kept[~sound] = 0.0
        L = np.ascontiguousarray(np.hstack([kept, np.diag(np.where(sound, rest, radius))]))
        return Lifted(L, np.where(sound, c[:n] + offset, middle), np.full(n, TINY), n)

    def _search(self, asked: Lifted, rows: Lifted) -> tuple[Lifted, Search]:
        """A new search for the bounds of ``asked``, under the constraints of ``rows``."""
        chain, objective = (
            Chain((*self.stages, _stage(rows.select(np.arange(0)), self))),
            self._unscaled(asked),
        )
        return objective, Search(chain, objective.L, self.guess.for_other_rows(chain, len(asked.c)))

    def _unscaled(self, rows: Lifted) -> Lifted:
        """The rows over the last stage's values."""
        L = rows.L.copy()
        L[:, : len(self.unit)] /= self.unit
        return rows._replace(L=L)

    def _box(self, objective: Lifted, search: Search) -> Array | None:
        """The bounds that a search has certified, or None if they cross."""
        L, c, e, _ = objective
        reach = search.reach.reshape(-1, 2).T + e
        below, above = reach + 3 * ROUNDOFF * (np.abs(c) + np.abs(reach) + e)
        box = np.array([c - below, c + above])
        newest = _with_slacks_narrowed(search.chain.stages[-1], search.reach, search.guess.watched)
        for middle, radius in (hull(L, c, e, self.box), _as_measured(objective, newest)):
            box = np.array([np.fmax(box[0], middle - radius), np.fmin(box[1], middle + radius)])
        return None if (box[0] > box[1]).any() else box

    def _shortened(self) -> "Window":
        """Every few steps, summarise the stages that no longer matter or no longer fit."""
        stages, guess = self.stages, self.guess
        longest, block = effort.length(stages[-1], guess.z.shape[1])
        if guess.age < block and len(stages) <= longest:
            return self
        chain = Chain(stages)
        older = np.append(0.0, np.cumsum(guess.weights[SHARE]))[chain.starts]
        # An earlier summary loses nothing by being summarised again.
        idle = np.searchsorted(older - older[1] * bool(stages[0].inputs), effort.NEGLIGIBLE) - 1
        count = max(len(stages) - longest + block, min(int(idle), len(stages) - 2 * RECENT))
        if count < 2:
            return self._replace(guess=guess._replace(age=0))
        first = summary(chain, count, guess.weights[SHARE])
        guess = guess.without_oldest(chain.starts[count], first.values, stages[0].inputs == first.values)
        return self._replace(stages=(first, *stages[count:]), guess=guess)


def _values(rows: Lifted, n: int) -> Lifted:
    """The first n rows, with no constraints."""
    return Lifted(rows.L[:n], rows.c[:n], rows.e[:n], n)


def _stage(rows: Lifted, window: Window | None) -> Stage:
    """A set's rows as a stage. Stages of the same transition share one matrix."""
    L, c, e, values = rows
    order = np.append(np.arange(values, len(c)), np.arange(values))
    matrix = L[order]
    if window is None:
        return Stage.of(matrix, c[order], e[order], np.zeros((2, 0)), len(c) - values)
    matrix[:, : len(window.unit)] /= window.unit
    recent = {id(stage.matrix): stage.matrix for stage in window.stages[-RECENT:]}.values()
    matrix = next((known for known in recent if np.array_equal(known, matrix)), matrix)
    return Stage.of(matrix, c[order], e[order], window.box, len(c) - values)


def _with_slacks_narrowed(stage: Stage, reach: Array, watched: int) -> Stage:
    """A stage whose ``watched`` constraints keep only the part of their slack that they can ``reach``.

    A reading at the edge of what was predicted leaves far less room than its noise alone.
    """
    if not watched:
        return stage
    (down, up), c, e = reach[-2 * watched :].reshape(-1, 2).T, stage.c.copy(), stage.e.copy()
    centres, slacks = c[:watched], e[:watched]
    lower, upper = np.clip([centres - down, centres + up], -slacks, slacks)
    slacks[:] = np.abs(upper - lower) / 2 + 8 * ROUNDOFF * (np.abs(centres) + slacks)
    centres -= (lower + upper) / 2
    return stage._replace(c=c, e=e, size=stage.size + stage.e)


def _as_measured(rows: Lifted, stage: Stage) -> tuple[Array, Array]:
    """The centre and radius of each row by the one constraint most like it: a state that a sensor reads is
    then never wider than that reading, however far the search has come."""
    (L, c, e, _), A = rows, stage.matrix[: stage.constraints]
    if not len(A):
        return c, np.full(len(c), np.inf)
    with np.errstate(all="ignore"):
        units = np.append(np.abs(stage.box).max(axis=0), np.ones(stage.generators))
        lengths = np.linalg.norm(A * units, axis=1) + TINY
        along = L * units @ (A * units / lengths[:, None]).T
        best = np.abs(along).argmax(axis=1)
        times = along[np.arange(len(c)), best] / lengths[best]
        size = sizes(L, c, stage.box) + e + np.abs(times) * (stage.size + stage.e)[best]
        error = e + np.abs(times) * stage.e[best] + 4 * ROUNDOFF * size
        return hull(L - times[:, None] * A[best], c - times * stage.c[best], error, stage.box)


def _narrowed(inputs: Array, rows: Lifted, box: Array) -> Array:
    """The box of a stage's inputs, narrowed by the ``box`` of rows that determine them.

    Passed from stage to stage alone it would grow without end, and the allowance for rounding with it.
    """
    (L, c, e, n), r = rows, inputs.shape[1]
    tie, alone = np.zeros((r, n)), np.flatnonzero((np.count_nonzero(L, axis=1) == 1) & L[:, :r].any(axis=1))
    column = np.abs(L[alone]).argmax(axis=1) if len(alone) else alone
    tie[column, alone] = 1 / L[alone, column]
    if (unknown := np.count_nonzero(tie, axis=1) != 1).any():
        columns = np.append(np.abs(inputs).max(axis=0), np.ones(L.shape[1] - r))
        norms = np.linalg.norm(L * columns, axis=1) + TINY
        scaled = L * columns / norms[:, None]
        solution = np.linalg.solve(scaled @ scaled.T + _RIDGE * np.eye(n), scaled[:, :r][:, unknown])
        tie[unknown] = solution.T * columns[:r, None][unknown] / norms
    # Whatever the tie: inputs = tie @ (rows − c) + rest @ (inputs, ξ).
    rest, rounding = np.eye(r, L.shape[1]) - tie @ L, (2 * n + 8) * ROUNDOFF
    error = (box[1] - box[0]) / 2 + e + rounding * (sizes(L, c, inputs) + np.abs(box).max(axis=0) + e)
    error = np.abs(tie) @ error + rounding * np.abs(inputs).max(axis=0)
    middle, radius = hull(rest, tie @ ((box[0] + box[1]) / 2 - c), error, inputs)
    return np.array([np.fmax(inputs[0], middle - radius), np.fmin(inputs[1], middle + radius)])
