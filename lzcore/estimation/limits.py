"""Limits on linear combinations of the states."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from lzcore.errors import InvalidInput

Verdict = Literal["safe", "possible", "violated"]


@dataclass(frozen=True, eq=False)
class Limit:
    """The requirement ``lower ≤ direction · x ≤ upper``."""

    direction: ArrayLike
    lower: float = -np.inf
    upper: float = np.inf

    def __post_init__(self) -> None:
        if self.lower is None or self.upper is None:
            raise InvalidInput("lower or upper is None; leave an open side out")
        if not self.lower <= self.upper:
            raise InvalidInput(f"lower is {self.lower:g} and upper is {self.upper:g}; give lower ≤ upper")

    def verdict(self, lower: float, upper: float) -> Verdict:
        """Judge a quantity known to lie between these bounds. Only "possible" is not a proof."""
        if self.lower <= lower and upper <= self.upper:
            return "safe"
        return "violated" if upper < self.lower or lower > self.upper else "possible"
