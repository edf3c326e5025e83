"""The allowed inputs at one horizon, in coordinates z in which the cost is a plain norm."""

from dataclasses import replace

import numpy as np

from lzcore.diagnosis.programs import minimize, nearest, shortest
from lzcore.diagnosis.search.failing import Face, FailingSet
from lzcore.diagnosis.search.problem import Terms
from lzcore.diagnosis.tubes.equations import Rows, TubeEquations
from lzcore.diagnosis.tubes.inclusion import APART_BY, OFF_BY, TOLERANCE, Inclusion
from lzcore.forms import Array
from lzcore.kernels import ROUNDOFF

_THICKNESS = 1e-5  # of a failing set that no noise widens, as a share of how far the inputs can move from it
_MOST_CUTS = 200


class NothingAllowed(Exception):
    """No input is allowed at all, or, unless ``is_proved``, none can be shown to be. The message says why."""

    def __init__(self, reason: str, *, is_proved: bool = True) -> None:
        super().__init__(reason)
        self.is_proved = is_proved


class AllowedInputs:
    """The convex set of allowed inputs ``u = origin + basis z``, and their cost.

    It is a box, ranged ``rows``, and ``enclosures``: inclusions that z must lie in, whose faces join the
    rows as a search runs into them. Designs keep within ``tight`` ranges, which are proved allowed.
    Lower bounds use the ``loose`` ones, outside which nothing is allowed.
    """

    def __init__(self, terms: Terms, horizon: int, window: tuple[Array, Array] | None = None) -> None:
        m, steps = terms.family.n_inputs, horizon + 1
        self.shape, self.cost = (steps, m), terms.cost.leading(steps * m)
        self._lowest, self._highest = (np.tile(end, steps) for end in terms.box)
        if window is not None:
            self._lowest, self._highest = window
        if terms.u0 is not None:
            self._lowest[:m] = self._highest[:m] = terms.u0
        self.size = np.maximum(np.abs(self._lowest), np.abs(self._highest))

        # Inputs that are fixed leave the problem, unless the weights tie them to the others.
        root, fixed = self.cost.root(), self._lowest == self._highest
        if root[fixed][:, ~fixed].any() or root[~fixed][:, fixed].any() or fixed.all():
            fixed[:] = False
        self.origin = np.where(fixed, self._lowest, self.cost.reference)
        self._root = root[~fixed] * ~fixed
        self.basis = np.eye(len(fixed))[:, ~fixed] @ np.linalg.inv(self._root[:, ~fixed])
        self._fixed_cost, self.dim = self.cost(self.origin), len(self._root)
        ends = np.array([self._root * (end - self.origin) for end in (self._lowest, self._highest)])
        self.lower, self.upper = ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)
        self.reach = np.maximum(-self.lower, self.upper)

        self.rows, self.tight, self.loose = np.zeros((0, self.dim)), np.zeros((2, 0)), np.zeros((2, 0))
        self.enclosures: list[tuple[Inclusion, float]] = []
        if np.count_nonzero(self.basis) > self.dim:
            self.restrict(np.eye(len(fixed)), self._lowest, self._highest)
        changes = np.eye(len(fixed))[m:] - np.eye(len(fixed))[:-m]
        rate = np.tile(terms.rate, horizon)
        self.restrict(changes, -rate, rate)
        for k in range(terms.u0 is not None, steps):
            equations = TubeEquations(steps, m)
            equations.equate(equations.inputs[k], equations.member(terms.input_set))
            self.enclose(equations.eliminate([])[1])

    @property
    def box(self) -> tuple[Array, Array]:
        """The least and the greatest value of each entry of u."""
        return self._lowest, self._highest

    def inputs(self, z: Array) -> Array:
        u: Array = np.clip(self.origin + self.basis @ z, self._lowest, self._highest) + 0.0
        return u.reshape(self.shape)

    def coordinates(self, inputs: Array) -> Array:
        z: Array = self._root @ (inputs.ravel() - self.origin)
        return z

    def window(self, length: float) -> tuple[Array, Array]:
        """A box of inputs that holds every allowed one whose z is no longer than ``length``."""
        swing = np.abs(self.basis).sum(axis=1) * length
        return np.maximum(self._lowest, self.origin - swing), np.minimum(self._highest, self.origin + swing)

    def length(self, z: Array) -> float:
        return float(np.abs(z).sum() if self.cost.norm == "l1" else np.sqrt(z @ z))

    def cost_of(self, length: float) -> float:
        return self._fixed_cost + (length if self.cost.norm == "l1" else length**2)

    def length_of(self, cost: float) -> float:
        rest = max(cost - self._fixed_cost, 0.0)
        return rest if self.cost.norm == "l1" else float(np.sqrt(rest))

    def restrict(self, A: Array, lower: Array, upper: Array, doubt: Array | float = 0.0) -> None:
        """Allow only ``lower ≤ A u ≤ upper``, where the true ends may lie up to ``doubt`` further out."""
        shift = A @ self.origin
        doubt = doubt + (A.shape[1] + 4) * ROUNDOFF * (np.abs(A) @ (self.size + np.abs(self.origin)))
        self._add(A @ self.basis, np.array([lower - shift, upper - shift]), doubt)

    def enclose(self, rows: Rows, inset: float = 0.0) -> None:
        """Allow only the inputs under which the rows can be zero, with a gauge of 1 − ``inset`` or less."""
        inclusion = self.inclusion(rows)
        moved = np.abs(inclusion.flat[:, :-1]) @ self.reach > OFF_BY
        offset = inclusion.flat[:, -1]
        room = np.where(moved, 0.0, OFF_BY)
        ranges = np.array([-offset - room, -offset + room])
        self._add(inclusion.flat[:, :-1] * moved[:, None], ranges, OFF_BY + room)
        if inclusion.ceiling(self.lower, self.upper) > 1.0 + TOLERANCE:
            self.enclosures.append((inclusion, inset))

    def inclusion(self, rows: Rows) -> Inclusion:
        return Inclusion.of(rows, np.maximum(self.size, np.abs(self.origin))).substituted(
            self.origin, self.basis
        )

    def failing_set(self, rows: Rows, level: float) -> FailingSet:
        """The inputs under which the rows can be zero with a gauge below ``level``."""
        inclusion = self.inclusion(rows)
        spans = np.array([self.span(row[:-1]) + row[-1] for row in inclusion.flat]).reshape(-1, 2)
        sharp = (spans[:, 0] < -2 * APART_BY) | (spans[:, 1] > 2 * APART_BY)
        if not sharp.any():
            # Under vast inputs or bounds, rounding drowns real noise and the rows that show a difference.
            drowned = rows.incomplete or (len(inclusion.flat) and rows.noise_rank() > len(inclusion.G))
            return FailingSet(inclusion, level, solid=not drowned)
        # The least step off a noise-free row separates. Ask for one that a measurement could show.
        width = np.maximum(_THICKNESS * np.diff(spans[sharp], axis=1), 1.5 * APART_BY)
        extra, (m, g) = inclusion.flat[sharp] * level / width, inclusion.G.shape
        thick = replace(
            inclusion,
            G=np.block(
                [[inclusion.G, np.zeros((m, len(extra)))], [np.zeros((len(extra), g)), np.eye(len(extra))]]
            ),
            N=np.vstack([inclusion.N, extra[:, :-1]]),
            c=np.append(inclusion.c, extra[:, -1]),
            e=np.append(inclusion.e, np.zeros(len(extra))),
        )
        return FailingSet(thick, level, solid=False)

    def span(self, direction: Array) -> Array:
        """Bounds of ``direction·z`` over the allowed inputs."""
        program = self.rows, *self.loose, self.lower, self.upper
        return np.array([minimize(direction, *program)[1], -minimize(-direction, *program)[1]])

    def cut(self, z: Array) -> bool:
        """Add the faces of the enclosures that z is outside of. False if there is none."""
        before = len(self.rows)
        for inclusion, inset in self.enclosures:
            slope, offset = inclusion.face(z)
            # A tube that is thin whatever the input cannot be asked to be any thicker.
            top = 1.0 - inset if np.abs(slope) @ self.reach > 1e3 * inset else 1.0 + TOLERANCE / 2
            known = (np.abs(self.rows - slope) @ self.reach <= 1e-12) & (
                self.tight[1] <= top - offset + 1e-12
            )
            if slope @ z + offset > top + TOLERANCE / 4 and not known.any():
                self._add(slope[None], np.array([[-np.inf], [top - offset]]), 1.0 + TOLERANCE - top)
        return len(self.rows) > before

    def allows(self, inputs: Array) -> bool:
        """Whether the inputs are allowed, to within `TOLERANCE` of the terms of each condition."""
        u, z = inputs.ravel(), self.coordinates(inputs)
        values, room = self.rows @ z, TOLERANCE * (np.abs(self.rows) @ np.abs(z))
        return bool(
            (np.abs(u - np.clip(u, self._lowest, self._highest)) <= TOLERANCE * self.size).all()
            and (self.loose[0] - room <= values).all()
            and (values <= self.loose[1] + room).all()
            and not any(inclusion.excludes(z) for inclusion, _ in self.enclosures)
        )

    def cheapest(self, faces: list[Face]) -> Array | None:
        """The cheapest allowed z beyond all the faces, if one is found."""
        for _ in range(_MOST_CUTS):
            A, lower, upper = self._beyond(faces)
            if self.cost.norm == "l1":
                z = self._least_sum(A, lower, upper)[0]
            elif (z := self._least_squares(A, lower, upper)) is None:
                z = shortest(np.eye(self.dim), (A, lower, upper, self.lower, self.upper), 1e-9)[0]
            if z is None or not self.cut(z):
                return z
        return None

    def least_length(self, normal: Array, offset: float) -> float:
        """A proved lower bound on the length of an allowed z with ``normal·z ≥ offset``."""
        rows = (
            np.vstack([normal, self.rows]),
            np.append(offset, self.loose[0]),
            np.append(np.inf, self.loose[1]),
        )
        if self.cost.norm == "l1":
            return self._least_sum(*rows)[1]
        # No z is shorter than its part along a unit vector, and the shortest z is the best such vector.
        z = self._least_squares(*rows)
        along = normal if z is None else z
        unit = along / (float(np.linalg.norm(along)) * (1.0 + 1e-12) + 1e-300)
        return minimize(unit, *rows, self.lower, self.upper)[1]

    def furthest(self, faces: list[Face]) -> tuple[Array, float] | None:
        """The allowed z that falls least short of the faces, and its worst shortfall, in gauges."""
        deepest = max((face.offset + np.abs(face.normal) @ self.reach for face in faces), default=0.0)
        ends = np.append(self.lower, 0.0), np.append(self.upper, max(deepest, 0.0) + 1.0)
        for _ in range(_MOST_CUTS):
            A, lower, upper = self._beyond(faces)
            A = np.column_stack([A, np.arange(len(A)) < len(faces)])
            found = minimize(np.append(np.zeros(self.dim), 1.0), A, lower, upper, *ends)[0]
            if found is None:
                break
            if not self.cut(found[:-1]):
                return found[:-1], float(found[-1])
        return None

    def is_empty(self) -> bool:
        """Whether it is proved that no input is allowed."""
        self.furthest([])
        return bool(self.span(np.zeros(self.dim))[0] == np.inf)

    def _least_sum(self, A: Array, lower: Array, upper: Array) -> tuple[Array | None, float]:
        """The z within ranged rows whose ‖z‖₁ is least, and a certified bound of that."""
        ends = np.concatenate([[self.lower, self.upper], [-self.upper, -self.lower]], axis=1).clip(0.0)
        parts, bound = minimize(np.ones(2 * self.dim), np.hstack([A, -A]), lower, upper, *ends)
        return None if parts is None else parts[: self.dim] - parts[self.dim :], bound

    def _least_squares(self, A: Array, lower: Array, upper: Array) -> Array | None:
        """The z within ranged rows whose ‖z‖₂ is least, if the quick method finds it."""
        return nearest(
            np.vstack([A, np.eye(self.dim)]), np.append(lower, self.lower), np.append(upper, self.upper)
        )

    def _beyond(self, faces: list[Face]) -> tuple[Array, Array, Array]:
        return (
            np.vstack([*(face.normal for face in faces), self.rows]),
            np.append([face.offset for face in faces], self.tight[0]),
            np.append(np.full(len(faces), np.inf), self.tight[1]),
        )

    def _add(self, A: Array, ranges: Array, doubt: Array | float) -> None:
        middle, swing = A @ (self.lower + self.upper) / 2, np.abs(A) @ (self.upper - self.lower) / 2
        binding = (middle - swing < ranges[0]) | (middle + swing > ranges[1])
        self.rows = np.vstack([self.rows, A[binding]])
        self.tight = np.hstack([self.tight, ranges[:, binding]])
        self.loose = np.hstack([self.loose, (ranges + np.array([[-1.0], [1.0]]) * doubt)[:, binding]])
