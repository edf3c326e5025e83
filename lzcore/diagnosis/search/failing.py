"""A convex set of inputs that a design must stay out of."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lzcore.caching import cached
from lzcore.diagnosis.programs import shoot
from lzcore.diagnosis.tubes.inclusion import Inclusion
from lzcore.forms import Array
from lzcore.kernels import ROUNDOFF

_CLEARANCE = 1e-9  # how far beyond a face a design aims, so that a solver's rounding stays outside


@dataclass(frozen=True, eq=False)
class Face:
    """The half-space ``normal·z ≥ offset``, every point of which is proved to be out of a failing set."""

    normal: Array
    offset: float

    def slack(self, z: Array) -> float:
        """How far z is beyond the face, in units of the gauge."""
        return float(self.normal @ z) - self.offset

    def opposite(self) -> "Face":
        """The face on the other side, which every failing set has since a zonotope is symmetric."""
        return Face(-self.normal, 2.0 * (1.0 + _CLEARANCE) - self.offset)


@dataclass(frozen=True, eq=False)
class FailingSet:
    """The z whose gauge in ``inclusion`` is below ``level``: inputs that fail a pair or break a limit.

    It is not ``solid`` if it may hold inputs that do neither, as when it was thickened to give it an
    inside. Such a failing set steers the search, but no lower bound may rest on it.
    """

    inclusion: Inclusion
    level: float
    solid: bool = True

    def face(self, z: Array) -> Face:
        """The face that z is furthest beyond, or nearest to."""
        slope, offset = self.inclusion.face(z)
        return Face(slope / self.level, 1.0 + _CLEARANCE - offset / self.level)

    def is_cleared(self, z: Array) -> bool:
        """Whether z is proved to be outside."""
        slope, offset = self.inclusion.face(z)
        return bool(slope @ z + offset >= self.level)

    def depth(self, z: Array) -> float:
        """A number that is below 1 only if z is proved to be inside, whatever the rounding."""
        point = self.inclusion.N @ z + self.inclusion.c
        if (self._radius <= 0.0).any():
            return np.inf
        t, load, _ = shoot(self.inclusion.G, self._radius, np.zeros(len(point)), point)
        return load / t if t > 0.0 else np.inf

    def closeness(self, centre: Array, depth: float, direction: Array) -> float:
        """1/t for a t such that ``centre + t·direction`` is proved inside; ``depth`` is the centre's."""
        inclusion = self.inclusion
        t, load, _ = shoot(
            inclusion.G, self._radius, inclusion.N @ centre + inclusion.c, inclusion.N @ direction
        )
        if load > 1.0:
            t *= (1.0 - depth) / (load - depth)  # the load is convex along the ray
        return 1.0 / t if t > 1e-100 else 1e100

    def holds(self, origin: Array, policy: Array, span: Callable[[Array], Array]) -> bool:
        """Whether ξ = ``origin + policy z`` proves a set inside; ``span`` bounds a row over that set."""
        inclusion = self.inclusion
        for _ in range(2):
            origin = origin + inclusion.G.T @ (inclusion.c - inclusion.G @ origin)
            policy = policy + inclusion.G.T @ (inclusion.N - inclusion.G @ policy)
        residuals = zip(inclusion.N - inclusion.G @ policy, inclusion.c - inclusion.G @ origin, strict=True)
        left = sum(np.abs(span(row) + offset).max() for row, offset in residuals)
        loads = [np.abs(span(row) + offset).max() for row, offset in zip(policy, origin, strict=True)]
        return self.solid and bool((np.array(loads) + 2.0 * left < self._radius).all())

    def room_for(self, policy: Array, known: Array) -> Array:
        """How large each entry of ξ = ``policy (z, 1)`` may be with z proved inside; |(z, 1)| ≤ known."""
        G, target = self.inclusion.G, np.column_stack([self.inclusion.N, self.inclusion.c])
        rounding = (
            (G.shape[1] + 2) * ROUNDOFF * (np.abs(G) @ (np.abs(policy) @ known) + np.abs(target) @ known)
        )
        return self._radius - 2.0 * float((np.abs(target - G @ policy) @ known + rounding).sum())

    @cached
    def _radius(self) -> Array:
        """The generators' ranges, less what it would take to make up for any rounding error."""
        radius: Array = self.level * (1.0 - 1e-12 - 1.01 * self.inclusion.e @ np.abs(self.inclusion.G))
        return radius
