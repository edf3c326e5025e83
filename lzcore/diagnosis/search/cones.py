"""The proof of a lower bound: branch and bound over cones from the reference.

Write z = p − n with p, n ≥ 0. A *cell* is the set of mixtures ``Σ μ_j v_j`` of a few generators of
(p, n): rays, with any weights μ ≥ 0, and points, with weights that add up to 1. The first cell is
the reference with the axes as its rays.

A failing set is convex, so its gauge γ about any point c inside it is subadditive. An input that
clears the failing set therefore has ``Σ μ_j σ_j ≥ 0``, where σ is γ(v) for a ray and γ(v − c) − 1 for a
point: one linear cut for each failing set, from one witnessed ray for each generator. The cheapest
mixture under the cuts bounds the cell, by its multipliers. If that mixture is still inside an
failing set, a blend of its generators replaces each of them in turn, and the smaller cells cut deeper.
"""

import heapq
from collections.abc import Sequence
from itertools import count

import numpy as np

from lzcore.diagnosis.deadline import Expired
from lzcore.diagnosis.programs import minimize, shortest
from lzcore.diagnosis.search.allowed import AllowedInputs
from lzcore.diagnosis.search.failing import FailingSet
from lzcore.forms import Array, Indices

_INSIDE = 1e-7  # a mixture must be this deep in a failing set to be worth a split
_SLIVER = 1e-7  # a split on a smaller weight would leave a cell too thin to work in
_ACCURACY = 2e-5  # of a cell's bound under a quadratic cost
_MOST_CELLS = 300_000
_MOST_NUMBERS = 20_000_000  # in the table of generators


class Cones:
    """A partition of the allowed inputs into cells, each with a proved bound on the length of z."""

    def __init__(self, allowed: AllowedInputs, failing_sets: Sequence[FailingSet]) -> None:
        self._allowed, self._failing_sets = allowed, [failing for failing in failing_sets if failing.solid]
        d = allowed.dim
        self._room = np.concatenate([allowed.upper, -allowed.lower]).clip(0.0)
        # A failing set cuts once a mixture has run into it, and has a centre from then on.
        self._centres: dict[int, tuple[Array, float]] = {}
        self._cutting = np.zeros(0, np.int64)
        self._generators = np.vstack([np.zeros(2 * d), np.eye(2 * d)[self._room > 0.0]])
        self._count = len(self._generators)
        self._is_point = np.arange(self._count) == 0
        self._sigma = np.full((self._count, len(self._failing_sets)), np.nan)
        self._open: list[tuple[float, int, int, Indices, Array]] = []
        self._order = count()
        self._closed = np.inf
        self.cutoff = np.inf
        """Cells with a bound of this or more are closed."""
        self._push(np.arange(self._count), 0.0)

    @property
    def bound(self) -> float:
        """No allowed z that clears the failing sets is shorter than this; +inf proves that there is none."""
        return min(self._closed, self._open[0][0] if self._open else np.inf)

    @property
    def finished(self) -> bool:
        full = len(self._open) > _MOST_CELLS or self._generators.size + self._sigma.size > _MOST_NUMBERS
        return full or not self._open or self._open[0][0] >= self.cutoff

    @property
    def _conditions(self) -> int:
        return len(self._cutting) + len(self._allowed.rows)

    def split(self) -> tuple[Array, bool]:
        """Refine the cell of the least bound. Returns its cheapest z, and whether that looks clear."""
        entry = heapq.heappop(self._open)
        try:
            return self._refine(entry[0], *entry[2:])
        except Expired:
            heapq.heappush(self._open, entry)  # its parts do not cover it yet
            raise

    def recruit(self, failing: FailingSet) -> None:
        """Let a solid failing set cut from now on, ahead of any that a mixture runs into."""
        q, z = self._failing_sets.index(failing), np.zeros(self._allowed.dim)
        if q not in self._centres and failing.depth(z) < 1.0 - _INSIDE:
            self._enlist(q, z)

    def _refine(self, bound: float, conditions: int, cell: Indices, weights: Array) -> tuple[Array, bool]:
        d = self._allowed.dim
        mixture = weights @ self._generators[cell]
        z = mixture[:d] - mixture[d:]
        overlap = np.minimum(mixture[:d], mixture[d:])
        # Since the cell was bounded, failing sets may have been recruited and rows added.
        if conditions < self._conditions or self._allowed.cut(z):
            self._push(cell, bound)
        elif overlap.max() > 1e-9 * mixture.sum():
            i = int(overlap.argmax())
            for side in (i, d + i):
                self._push(cell[self._generators[cell, side] == 0.0], bound)
        elif (q := self._find_holder(cell, weights, z)) is None and self._recruit(z):
            self._push(cell, bound)
        elif q is None or not self._subdivide(cell, weights, bound, q):
            self._closed = min(self._closed, bound)
            return z, True
        return z, False

    def _find_holder(self, cell: Indices, weights: Array, z: Array) -> int | None:
        """A failing set that cuts and still holds z. Those with the tightest cuts are tried first."""
        for q in self._cutting[np.argsort(self._cuts(cell) @ weights, kind="stable")].tolist():
            if self._failing_sets[q].depth(z) < 1.0 - _INSIDE:
                return int(q)
        return None

    def _subdivide(self, cell: Indices, weights: Array, bound: float, q: int) -> bool:
        """Split a cell so that failing set q cuts deeper near its cheapest mixture. False if it cannot."""
        V, points, d = self._generators[cell], self._is_point[cell], self._allowed.dim
        sizes = V.sum(axis=1)
        used = weights * np.where(points, 1.0, sizes / max(weights @ sizes, 1e-300)) > _SLIVER
        # From the reference alone, rays serve as well as points and make fewer cells.
        if not self._centres[q][0].any() and cell[used & points].tolist() == [0]:
            used &= ~points
        if used.sum() < 2:
            return False
        rays = used & ~points
        if rays.any() and (used & points).any():
            self._truncate(cell, int((weights * rays).argmax()), bound)
            return True
        # Halving the widest well-used edge takes far fewer cells than a split at the mixture does.
        # On a lone edge that split lands on a kink, but it would creep if it came near an end.
        edge = _widest_edge(V[:, :d] - V[:, d:], weights * used, of_rays=bool(rays.any()))
        share = 0.5 if used.sum() > 2 else np.clip(weights[edge[0]] / weights[edge].sum(), 0.3, 0.7)
        new = self._add(share * V[edge[0]] + (1.0 - share) * V[edge[1]], is_point=not rays.any())
        for j in edge:
            self._push(np.where(np.arange(len(cell)) == j, new, cell), bound)
        return True

    def _truncate(self, cell: Indices, j: int, bound: float) -> None:
        """Cut ray j off where it stops mattering, and cover the prism that is left with cells."""
        ray, d = self._generators[cell[j]], self._allowed.dim
        length = self._allowed.length(ray[:d] + ray[d:])
        reach = float(self._most(ray[:, None])[0]) * (1.0 + 1e-9)
        if reach * length > 1.01 * self.cutoff:
            reach, self._closed = 1.01 * self.cutoff / length, min(self._closed, self.cutoff)
        rest = np.delete(cell, j)
        near, rays = rest[self._is_point[rest]], rest[~self._is_point[rest]]
        far = [self._add(self._generators[point] + reach * ray, is_point=True) for point in near]
        for i in range(len(near)):
            self._push(np.concatenate([near[: i + 1], far[i:], rays]), bound)

    def _most(self, rays: Array) -> Array:
        """The weight at which each ray, a column, leaves the box."""
        most: Array = 1.0 / np.maximum((rays / (self._room[:, None] + 1e-300)).max(axis=0), 1e-300)
        return most

    def _recruit(self, z: Array) -> bool:
        """Let the failing set that z is deepest in cut from now on. False if z is in no idle one."""
        depths = {q: each.depth(z) for q, each in enumerate(self._failing_sets) if q not in self._centres}
        q = min(depths, key=depths.__getitem__, default=None)
        if q is None or depths[q] > 1.0 - _INSIDE:
            return False
        self._enlist(q, z)
        return True

    def _enlist(self, q: int, z: Array) -> None:
        """Give failing set q a centre, starting from a z inside it."""
        failing, centre = self._failing_sets[q], np.zeros(len(z))
        if failing.depth(centre) > 0.999:
            inclusion = failing.inclusion
            step = np.linalg.lstsq(inclusion.N, -inclusion.N @ z - inclusion.c, rcond=1e-3)[0].astype(
                np.float64
            )
            step *= min(
                1.0, self._allowed.length(self._allowed.reach) / max(self._allowed.length(step), 1e-300)
            )
            centre = min(z, z + step / 2, z + step, key=failing.depth)
        self._centres[q] = centre, failing.depth(centre)
        self._cutting = np.append(self._cutting, q)

    def _add(self, generator: Array, *, is_point: bool) -> int:
        if self._count == len(self._generators):
            self._generators = np.vstack([self._generators, np.zeros_like(self._generators)])
            self._is_point = np.append(self._is_point, np.zeros_like(self._is_point))
            self._sigma = np.vstack([self._sigma, np.full_like(self._sigma, np.nan)])
        self._generators[self._count], self._is_point[self._count] = generator, is_point
        self._count += 1
        return self._count - 1

    def _cuts(self, cell: Indices) -> Array:
        """σ, with a row for each failing set that cuts and a column for each generator."""
        sigma, d = self._sigma[cell][:, self._cutting], self._allowed.dim
        for row, column in zip(*np.nonzero(np.isnan(sigma)), strict=True):
            j, q = cell[row], self._cutting[column]
            (centre, depth), point = self._centres[q], float(self._is_point[j])
            direction = self._generators[j, :d] - self._generators[j, d:] - point * centre
            value = self._failing_sets[q].closeness(centre, depth, direction) - point
            sigma[row, column] = self._sigma[j, q] = value
        return sigma.T

    def _push(self, cell: Indices, inherited: float) -> None:
        """Bound a cell, and keep it open unless that settles it."""
        allowed, d = self._allowed, self._allowed.dim
        V, points = self._generators[cell].T, self._is_point[cell]
        if not points.any():
            return
        cuts, sizes = self._cuts(cell), V[:d] + V[d:]
        most = np.where(points, 1.0, self._most(V)) * (1.0 + 1e-9)
        binding = V @ most > self._room * (1.0 + 1e-8)
        A = np.vstack([points, cuts, allowed.rows @ (V[:d] - V[d:]), V[binding], self._outside_box(V)])
        lower = np.concatenate(
            [[1.0], np.zeros(len(cuts)), allowed.loose[0], np.full(binding.sum(), -np.inf)]
        )
        upper = np.concatenate([[1.0], np.full(len(cuts), np.inf), allowed.loose[1], self._room[binding]])
        away = (allowed.lower > 0.0) | (allowed.upper < 0.0)
        lower, upper = np.append(lower, allowed.lower[away]), np.append(upper, allowed.upper[away])

        program = A, lower, upper, np.zeros(len(cell)), most
        if allowed.cost.norm == "l1":
            weights, bound = minimize(sizes.sum(axis=0), *program)
        else:
            weights, bound = shortest(sizes, program, _ACCURACY, self.cutoff)
        bound = max(bound, inherited)
        if weights is None or bound >= self.cutoff:
            self._closed = min(self._closed, bound)
        else:
            heapq.heappush(self._open, (bound, -next(self._order), self._conditions, cell, weights))

    def _outside_box(self, V: Array) -> Array:
        """The rows of z for the coordinates whose range does not hold the reference."""
        allowed = self._allowed
        away = np.flatnonzero((allowed.lower > 0.0) | (allowed.upper < 0.0))
        rows: Array = V[away] - V[allowed.dim + away]
        return rows


def _widest_edge(Z: Array, weights: Array, *, of_rays: bool) -> list[int]:
    """The two generators, rows of Z, between which a mixture is spread the most."""
    gram = Z @ Z.T
    squares = np.diag(gram)
    apart = np.sqrt(np.outer(squares, squares)) - gram if of_rays else squares[:, None] + squares - 2.0 * gram
    shares = np.outer(weights, weights)
    np.fill_diagonal(shares, 0.0)
    spans = np.where(shares > 0.0, apart * shares, -np.inf)
    return [int(index) for index in np.unravel_index(spans.argmax(), spans.shape)]
