"""Local search: fix the best face of each failing set, solve the convex program, and go round again."""

from collections.abc import Sequence

import numpy as np

from lzcore.diagnosis.deadline import Deadline
from lzcore.diagnosis.search.allowed import AllowedInputs
from lzcore.diagnosis.search.failing import Face, FailingSet
from lzcore.forms import Array

_MOST_ROUNDS = 40


def descend(
    allowed: AllowedInputs, failing_sets: Sequence[FailingSet], start: Array, deadline: Deadline
) -> tuple[Array, list[Face]] | None:
    """A locally cheapest allowed z beyond one face of each failing set, and those faces."""
    z, shortfall = start, np.inf
    best: tuple[Array, list[Face]] | None = None
    for _ in range(_MOST_ROUNDS):
        deadline.check()
        faces = [failing.face(z) for failing in failing_sets]
        if (cheaper := allowed.cheapest(faces)) is not None:
            if best is not None and allowed.length(cheaper) >= allowed.length(best[0]) * (1.0 - 1e-9):
                break
            z, best = cheaper, (cheaper, faces)
            continue
        # No allowed input is beyond all these faces: get as near as possible, and choose again.
        nearer = None if best is not None else allowed.furthest(faces)
        if nearer is None or nearer[1] >= shortfall * (1.0 - 1e-6):
            break
        z, shortfall = nearer
    return best
