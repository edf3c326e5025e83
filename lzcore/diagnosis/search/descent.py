"""Local search: fix the best face of each failing set, solve the convex program, and go round again."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lzcore.diagnosis.search.allowed import AllowedInputs
from lzcore.diagnosis.search.failing import Face, FailingSet
from lzcore.forms import Array

_MOST_ROUNDS = 40
_NEAR = 0.2  # in gauges; a face further behind than this does not hold z back, and is kept as it is


@dataclass(frozen=True, eq=False)
class LocalOptimum:
    """Where a local search ends: an allowed z, a face of each failing set, and how far z falls short."""

    z: Array
    faces: list[Face]
    shortfall: float

    @property
    def is_clear(self) -> bool:
        """Whether z is beyond all its faces."""
        return self.shortfall == 0.0

    @property
    def holding(self) -> list[int]:
        """The failing sets that hold z back: it lies on their faces, or short of them."""
        return [q for q, face in enumerate(self.faces) if face.slack(self.z) < 1e-6]


def descend(allowed: AllowedInputs, failing_sets: Sequence[FailingSet], start: Array) -> LocalOptimum:
    """A locally cheapest z that clears the failing sets, or else one that comes locally nearest to that."""
    faces = [failing.face(start) for failing in failing_sets]
    best = LocalOptimum(start, faces, np.inf)
    for _ in range(_MOST_ROUNDS):
        if (z := allowed.cheapest(faces)) is not None:
            if best.is_clear and allowed.length(z) >= allowed.length(best.z) * (1.0 - 1e-9):
                break
            best = LocalOptimum(z, faces, 0.0)
        else:
            nearer = None if best.is_clear else allowed.furthest(faces)
            if nearer is None or nearer[1] >= best.shortfall * (1.0 - 1e-6):
                break
            best = LocalOptimum(nearer[0], faces, max(nearer[1], 1e-300))
        faces = [
            failing.face(best.z) if face.slack(best.z) < _NEAR else face
            for failing, face in zip(failing_sets, faces, strict=True)
        ]
    return best


def random_start(allowed: AllowedInputs, best: Array | None, random: np.random.Generator) -> Array:
    """A place to descend from: anywhere, or the best z so far disturbed, or that z moved in time."""
    z: Array = np.asarray(random.uniform(allowed.lower, allowed.upper))
    if best is None:
        return z
    if random.random() < 0.2:
        moves = (allowed.basis @ best).reshape(allowed.shape) * random.choice([1.0, -1.0])
        steps = len(moves)
        shift = int(np.ceil(steps ** random.random() / 2)) * random.choice([1, -1])
        moved = np.pad(moves, ((steps, steps), (0, 0)))[steps + shift : 2 * steps + shift]
        return allowed.coordinates(allowed.origin + moved.ravel())
    z *= random.random(allowed.dim) < random.uniform(0.1, 1.0)
    z = z / max(allowed.length(z), 1e-300) * allowed.length(best) * random.uniform(0.3, 1.5)
    if random.random() < 0.5:
        z += best * random.choice([1.0, 1.0, 1.0, 0.0, -1.0], allowed.dim)
    return z
