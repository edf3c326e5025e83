"""Whether any allowed input could tell one pair of models apart."""

from collections.abc import Sequence

import numpy as np

from lzcore.diagnosis.cones import Cones
from lzcore.diagnosis.deadline import Deadline
from lzcore.diagnosis.descent import descend
from lzcore.diagnosis.obstacle import Obstacle
from lzcore.diagnosis.space import Space


def is_inseparable(
    space: Space, pair: Obstacle, breaches: Sequence[Obstacle], splits: int, deadline: Deadline
) -> bool | None:
    """True if every allowed input is proved to fail the pair, False if one separates it, else None."""
    obstacles, random = [pair, *breaches], np.random.default_rng(splits)
    for _ in range(4):
        if descend(space, obstacles, random.uniform(space.lower, space.upper), deadline) is not None:
            return False
    cones = Cones(space, obstacles)
    for _ in range(splits):
        if cones.finished:
            break
        deadline.check()
        cones.split()
    if cones.bound == np.inf:
        return True
    return False if cones.finished else None
