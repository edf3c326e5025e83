"""A convex set of inputs that a design must stay out of."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lzcore.diagnosis import kernel
from lzcore.diagnosis.zone import Zone
from lzcore.forms import Array

_CLEARANCE = 1e-9  # how far beyond a face a design aims, so that a solver's rounding stays outside


@dataclass(frozen=True, eq=False)
class Face:
    """The half-space ``normal·z ≥ offset``, every point of which is proved to be out of an obstacle."""

    normal: Array
    offset: float


@dataclass(frozen=True, eq=False)
class Obstacle:
    """The z whose gauge in ``zone`` is below ``level``: inputs that fail a pair or break a limit.

    It is not ``solid`` if it may hold inputs that do neither, as when it was thickened to give it an
    inside. Such an obstacle steers the search, but no lower bound may rest on it.
    """

    zone: Zone
    level: float
    solid: bool = True

    def face(self, z: Array) -> Face:
        """The face that z is furthest beyond, or nearest to."""
        slope, offset = self.zone.face(z)
        return Face(slope / self.level, 1.0 + _CLEARANCE - offset / self.level)

    def is_cleared(self, z: Array) -> bool:
        """Whether z is proved to be outside."""
        slope, offset = self.zone.face(z)
        return bool(slope @ z + offset >= self.level)

    def depth(self, z: Array) -> float:
        """A number that is below 1 only if z is proved to be inside, whatever the rounding."""
        point = self.zone.N @ z + self.zone.c
        if (self._radius <= 0.0).any():
            return np.inf
        t, load, _ = kernel.shoot(self.zone.G, self._radius, np.zeros(len(point)), point)
        return load / t if t > 0.0 else np.inf

    def closeness(self, centre: Array, depth: float, direction: Array) -> float:
        """1/t for a t such that ``centre + t·direction`` is proved inside; ``depth`` is the centre's."""
        zone = self.zone
        t, load, _ = kernel.shoot(zone.G, self._radius, zone.N @ centre + zone.c, zone.N @ direction)
        if load > 1.0:
            t *= (1.0 - depth) / (load - depth)  # the load is convex along the ray
        return 1.0 / t if t > 1e-100 else 1e100

    def holds(self, origin: Array, policy: Array, span: Callable[[Array], Array]) -> bool:
        """Whether ξ = ``origin + policy z`` proves a set inside; ``span`` bounds a row over that set."""
        zone = self.zone
        for _ in range(2):
            origin = origin + zone.G.T @ (zone.c - zone.G @ origin)
            policy = policy + zone.G.T @ (zone.N - zone.G @ policy)
        residuals = zip(zone.N - zone.G @ policy, zone.c - zone.G @ origin, strict=True)
        left = sum(np.abs(span(row) + offset).max() for row, offset in residuals)
        loads = [np.abs(span(row) + offset).max() for row, offset in zip(policy, origin, strict=True)]
        return self.solid and bool((np.array(loads) + 2.0 * left < self._radius).all())

    @cached_property
    def _radius(self) -> Array:
        """The generators' ranges, less what it would take to make up for any rounding error."""
        radius: Array = self.level * (1.0 - 1e-12 - 1.01 * self.zone.e @ np.abs(self.zone.G))
        return radius
