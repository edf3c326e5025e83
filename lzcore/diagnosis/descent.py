"""Local search: fix the best face of each obstacle, solve the convex program, and go round again."""

from collections.abc import Sequence

import numpy as np

from lzcore.diagnosis.deadline import Deadline
from lzcore.diagnosis.obstacle import Face, Obstacle
from lzcore.diagnosis.space import Space
from lzcore.forms import Array

_MOST_ROUNDS = 40


def descend(
    space: Space, obstacles: Sequence[Obstacle], start: Array, deadline: Deadline
) -> tuple[Array, list[Face]] | None:
    """A locally cheapest allowed z beyond one face of each obstacle, and those faces."""
    z, shortfall = start, np.inf
    best: tuple[Array, list[Face]] | None = None
    for _ in range(_MOST_ROUNDS):
        deadline.check()
        faces = [obstacle.face(z) for obstacle in obstacles]
        if (cheaper := space.cheapest(faces)) is not None:
            if best is not None and space.length(cheaper) >= space.length(best[0]) * (1.0 - 1e-9):
                break
            z, best = cheaper, (cheaper, faces)
            continue
        # No allowed input is beyond all these faces: get as near as possible, and choose again.
        nearer = None if best is not None else space.furthest(faces)
        if nearer is None or nearer[1] >= shortfall * (1.0 - 1e-6):
            break
        z, shortfall = nearer
    return best
