"""The admissible set XA in a tube, where its bounds are one-sided or generous.

An ordinary bound is one more generator, as in the paper, and grows with the noise when a margin is
measured. That fails for x ≥ 0, which has no centre, and for |x| ≤ 1e10, whose rounding drowns the noise. Such
a bound is *fixed*: it does not grow, and it stays out of the elimination. Afterwards it becomes a constraint
only at the steps where the state can reach it, and that constraint ends where the state's reach does.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lzcore.diagnosis.programs import minimize
from lzcore.diagnosis.tubes.equations import Response, Rows, TubeEquations
from lzcore.diagnosis.tubes.inclusion import OFF_BY, TOLERANCE, Inclusion
from lzcore.equations import Expression
from lzcore.errors import NumericalOverflow
from lzcore.forms import Array, Indices, Mask
from lzcore.kernels import ROUNDOFF
from lzcore.model import Model
from lzcore.sets.line_zonotope import LineZonotope

_GENEROUS = 1e6  # times the noise
_LEAST_GAUGE, _MOST_GAUGE = 1e-9, 1e9


@dataclass(frozen=True, eq=False)
class Admissible:
    """A model's XA as ``lower ≤ R x ≤ upper``, and which of those rows are fixed."""

    R: Array
    lower: Array
    upper: Array
    fixed: Mask

    @classmethod
    def of(cls, model: Model, steps: int) -> "Admissible | None":
        """None if no bound is fixed, so that ``model.XA`` serves as it is."""
        if (domain := model.domain) is None or model.XA is None:
            return None
        R = np.eye(model.n_states) if domain.R is None else domain.R
        lower = domain.lower if domain.R is None else np.minimum((R @ model.XA).bounds()[0], domain.upper)
        real = np.isfinite(lower) | np.isfinite(domain.upper)
        R, lower, upper = R[real], lower[real], domain.upper[real]
        fixed = np.isinf(upper - lower)
        if not fixed.all():
            fixed |= upper - lower > 2 * _GENEROUS * _noise_in(model, R, min(steps, model.n_states + 1))
        return cls(R, lower, upper, fixed) if fixed.any() else None


@dataclass(frozen=True, eq=False)
class Conditions:
    """What some models ask of the noise and the inputs: ``rows`` are zero, and values keep fixed bounds.

    The values are ``values + lines δ``, for any δ.
    """

    rows: Rows
    values: Rows
    lines: Array
    lower: Array
    upper: Array

    def at(self, level: float, low: Array, high: Array) -> Rows:
        """As rows alone, for inputs from ``low`` to ``high`` and noise grown by the factor ``level``.

        Grown by that factor, their generators end at the fixed bounds. A bound on a value with lines is
        left out, and unless it is shown to exclude nothing the rows are then `Rows.incomplete`.
        """
        if not len(self.values):
            return self.rows
        least, most = self._reach(level, low, high)
        cuts, start, end = self._trimmed(least, most)
        rows, values = self.rows, self.values[cuts]
        H, error = values.H.copy(), values.error.copy()
        H[:, -1] -= (start + end) / 2
        error[:, -1] += 4 * ROUNDOFF * (np.abs(start) + np.abs(end) + np.abs(values.H[:, -1]))
        G = np.block(
            [[values.G, np.diag((start - end) / (2 * level))], [rows.G, np.zeros((len(rows), len(cuts)))]]
        )
        incomplete = rows.incomplete or not self._lines_keep_bounds(least, most)
        return Rows(G, np.vstack([H, rows.H]), np.vstack([error, rows.error]), incomplete)

    def excludes(self, inputs: Array) -> bool:
        """Whether a certificate shows that the conditions cannot be met under the inputs."""
        u = inputs.ravel()
        return (
            Inclusion.of(self.at(1.0 + TOLERANCE, u, u), magnitudes(inputs)).gauge(u, OFF_BY)
            > 1.0 + TOLERANCE
        )

    def gauge(self, inputs: Array, flat_by: float) -> float:
        """The least factor on the noise under which the conditions can be met, rounded down."""
        u, size = inputs.ravel(), magnitudes(inputs)
        proved = Inclusion.of(self.rows, size).gauge(u, flat_by)

        def excess(level: float) -> float:
            nonlocal proved
            rows = self.at(level, u, u)
            share = Inclusion.of(rows, size).gauge(u, flat_by) / level if len(rows) > len(self.rows) else 0.0
            proved = max(proved, level if share >= 1.0 else -np.inf)
            return min(share, 2.0) - 1.0

        low = max(proved * (1.0 + 1e-10), _LEAST_GAUGE)
        if len(self.values) and low < _MOST_GAUGE and excess(low) >= 0.0:
            from scipy.optimize import brentq

            high = max(4.0 * low, 1.0)
            while excess(high) >= 0.0:
                if high > _MOST_GAUGE:
                    return proved
                low, high = high, 16.0 * high
            brentq(excess, low, high, xtol=1e-14, rtol=1e-12, disp=False)
        return proved

    def ranges(self, inputs: Array) -> tuple[Indices, Array, Array]:
        """The values whose bounds shape the tube under the inputs, and a finite range for each."""
        u = inputs.ravel()
        cuts, start, end = self._trimmed(*self._reach(1.0, u, u))
        closed = np.flatnonzero(self.lines.any(axis=1) & np.isfinite(self.upper - self.lower))
        return (
            np.append(cuts, closed),
            np.append(start, self.lower[closed]),
            np.append(end, self.upper[closed]),
        )

    def _reach(self, level: float, low: Array, high: Array) -> tuple[Array, Array]:
        """A range around each value at δ = 0, with room to spare."""
        values, known = self.values, np.append(np.maximum(np.abs(low), np.abs(high)), 1.0)
        middle = values.H @ np.append((low + high) / 2, 1.0)
        swing = level * np.abs(values.G).sum(axis=1) + np.abs(values.H[:, :-1]) @ (high - low) / 2
        swing += (values.error + (len(known) + 4) * ROUNDOFF * np.abs(values.H)) @ known
        return middle - 1.5 * swing, middle + 1.5 * swing

    def _trimmed(self, least: Array, most: Array) -> tuple[Indices, Array, Array]:
        """The values without lines that can reach a bound, and their reach cut down to the bounds."""
        cuts = np.flatnonzero(~self.lines.any(axis=1) & ((least < self.lower) | (most > self.upper)))
        start, end = np.clip([least, most], self.lower, self.upper)[:, cuts]
        return cuts, start, end

    def _lines_keep_bounds(self, least: Array, most: Array) -> bool:
        """Whether one δ puts every value with lines within its bounds, whatever the noise and the inputs."""
        moved = self.lines.any(axis=1)
        M, lower, upper = self.lines[moved], (self.lower - least)[moved], (self.upper - most)[moved]
        needed = (np.maximum(lower, -upper) / np.abs(M).max(axis=1, initial=0.0)).max(initial=0.0)
        if needed <= 0.0 or (lower > upper).any():
            return bool(needed <= 0.0)
        far, room = (
            np.full(M.shape[1], 1e3 * needed),
            np.minimum(np.abs(M).max(axis=1) * needed, (upper - lower) / 4),
        )
        delta = minimize(np.zeros(len(far)), M, lower + 1e-3 * room, upper - 1e-3 * room, -far, far)[0]
        if delta is None:
            return False
        doubt = 1e-9 * np.abs(M) @ np.abs(delta)
        return bool((lower <= M @ delta - doubt).all() and (M @ delta + doubt <= upper).all())


class AdmissibleEquations(TubeEquations):
    """Tube equations that keep the fixed bounds aside."""

    def __init__(self, steps: int, n_inputs: int) -> None:
        super().__init__(steps, n_inputs)
        self._bounded: list[Expression] = []
        self._ends = np.zeros((2, 0))

    def add(
        self,
        model: Model,
        initial: LineZonotope | None,
        XA: Admissible | None,
        beyond: LineZonotope | None = None,
    ) -> Response:
        """`respond`, with the model's XA as `Admissible.of` gives it."""
        if XA is None:
            return self.respond(model, initial, beyond)
        response = self.respond(model, initial, beyond, [None] * len(self.inputs))
        ordinary = None if XA.fixed.all() else LineZonotope.box(XA.lower[~XA.fixed], XA.upper[~XA.fixed])
        for x in response.states:
            self.confine(x.mapped(XA.R[~XA.fixed]), ordinary)
            self._bounded.append(x.mapped(XA.R[XA.fixed]))
            self._ends = np.hstack([self._ends, [XA.lower[XA.fixed], XA.upper[XA.fixed]]])
        return response

    def conditions(self, stages: Sequence[int] = ()) -> Conditions:
        """What the equations ask once the unknowns are gone."""
        return self.with_signals([], stages)[2]

    def with_signals(
        self, signals: Sequence[Expression], stages: Sequence[int] = ()
    ) -> tuple[Indices, Rows, Conditions]:
        """Which of the stacked ``signals`` are bounded, the rows of those, and the conditions."""
        first = sum(signal.size for signal in signals)
        quotient, rows = self.eliminate([*signals, *self._bounded], stages)
        if signals and rows.incomplete and not len(rows):
            raise NumericalOverflow(
                "the models' couplings cancel too nearly to bound their limited signals; "
                "use a shorter horizon, or leave those limits out"
            )
        # A value that is no pivot is a line and nothing else: it takes a row of zeros, put last.
        lines, pivots = quotient.lines(), quotient.pivots
        place = np.full(len(lines), -1)
        place[pivots] = np.arange(len(pivots))
        values = Rows(
            *(np.vstack([part, np.zeros(part.shape[1])])[place] for part in (rows.G, rows.H, rows.error))
        )
        bounded = np.flatnonzero(~lines[:first].any(axis=1))
        return (
            bounded,
            values[bounded],
            Conditions(rows[len(pivots) :], values[first:], lines[first:], *self._ends),
        )

    def hold(self, values: Indices, lower: Array, upper: Array) -> None:
        """Keep some of the values that have fixed bounds within finite ranges; see `Conditions.ranges`."""
        for k, value in enumerate(self._bounded):
            if (here := values // value.size == k).any():
                self.confine(value[values[here] % value.size], LineZonotope.box(lower[here], upper[here]))


def magnitudes(inputs: Array) -> Array:
    """The size that each entry's rounding goes by: that of its input's largest value."""
    return np.tile(np.abs(inputs).max(axis=0), len(inputs))


def _noise_in(model: Model, R: Array, steps: int) -> Array:
    """How far noise blurs each row of R x: from a known start, or as the readings show it."""
    spread = np.zeros(len(R))
    for start in (LineZonotope.point(np.zeros(model.n_states)), None):
        equations = TubeEquations(steps + 1, model.n_inputs)
        response = equations.respond(model, start, admissible=[None] * (steps + 1))
        for output in response.outputs if start is None else ():
            equations.equate(output, equations.constant(np.zeros(output.size)))
        quotient, rows = equations.eliminate([response.states[-1].mapped(R)])
        known = quotient.pivots[quotient.plain]
        spread[known] = np.maximum(spread[known], np.abs(rows.G[quotient.plain]).sum(axis=1))
    # Where neither says anything, the plant's largest noise must do, in whatever units it has.
    largest = max(
        np.abs(model.Bw @ model.W.G).max(initial=0.0), np.abs(model.Dv @ model.V.G).max(initial=0.0)
    )
    return np.where(spread > 0.0, spread, largest or np.inf)
