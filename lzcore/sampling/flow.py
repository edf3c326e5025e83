"""The matrix exponential over any interval, with its error.

A *tick* is dt halved until it is short beside the plant's fastest motion. The exponentials of 1, 2, 4, …
ticks are computed once, right to the last bit however stiff the plant is; dt is one of them. Any other
interval is a product of a few of those, times a Taylor series for what is left of a tick.
"""

import math
from collections.abc import Iterator
from functools import lru_cache, reduce
from operator import matmul

import numpy as np
from flint import arb_mat

from lzcore.caching import cached
from lzcore.errors import InvalidInput, NumericalOverflow
from lzcore.forms import LARGEST, Array
from lzcore.kernels import ROUNDOFF
from lzcore.sampling.balls import Ball, Mask, to_last_bit
from lzcore.sampling.split import Split

_TERMS = 16  # of the Taylor series; the next one is below 1e-18
_FEWEST_HALVINGS, _MOST_HALVINGS = 3, 200
_DIGIT = 6  # bits of a count of ticks whose product is remembered
_REMEMBERED = 1_000_000  # entries of such products


class Flow:
    """Solves ``z' = slopes @ (z, u, w)`` for u and w that are held. Safe to share among threads.

    Attributes
    ----------
    split : Split
    order : int
        The length of z.
    dt, tick : float
    """

    def __init__(self, split: Split, dt: float) -> None:
        self.split, self.dt, self.order = split, dt, int(split.dynamic.sum())
        with np.errstate(over="ignore"):
            speeds = split.slopes.magnitudes()[: self.order, : self.order] * dt
        fastest = np.abs(np.linalg.eigvals(speeds)).max(initial=0.0) if np.isfinite(speeds).all() else np.inf
        if not fastest < 2.0**_MOST_HALVINGS:
            raise InvalidInput(f"dt is {dt:g}, beside which the plant is too fast; check its unit of time")
        self._halvings = max(math.frexp(fastest)[1] + 1, _FEWEST_HALVINGS)
        self.tick = math.ldexp(dt, -self._halvings)
        self._coupled = closure(split.slopes.mid != 0.0)
        self._ladder = lru_cache(4)(self._climb)
        self._digit = lru_cache(min(max(_REMEMBERED // (self._coupled.size + 1), 8), 1024))(self._multiply)

    def over(self, interval: float) -> Ball:
        """The map from (z, u, w) to z after the interval.

        Raises
        ------
        NumericalOverflow
            If an entry passes 1e150.
        """
        (a, b), (c, d) = interval.as_integer_ratio(), self.tick.as_integer_ratio()
        ticks, rest = divmod(a * d, b * c)
        factors = [self._part_of_tick(rest / (b * c))] if rest or not ticks else []
        with np.errstate(over="ignore", invalid="ignore"):
            for place in range(0, ticks.bit_length(), _DIGIT):
                if digit := (ticks >> place) % 2**_DIGIT:
                    factors.append(self._digit(place, digit))
            result = reduce(matmul, factors[1:], factors[0][: self.order])
            if not result.magnitudes().max(initial=0.0) <= LARGEST:
                raise NumericalOverflow(f"in {interval:g} s the plant grows beyond ±{LARGEST:g}")
        return result

    @cached
    def series(self) -> Ball:
        """The coefficients, by rising power of t, of the map after t ticks. They hold for t from 0 to 1."""
        step = self.split.slopes * self.tick
        size = len(step.mid)
        terms = [Ball.exact(np.eye(size))[: self.order]]
        for k in range(1, _TERMS + 1):
            terms.append((terms[-1] @ step) * (1 / k))
        # All later terms together are below the first of them times the sum of the powers of |step|.
        terms[-1] = Ball(
            np.zeros((self.order, size)), terms[-1].magnitudes() @ sum_of_powers(step.magnitudes())
        )
        return Ball.stack([term[None] for term in terms], 0)

    def _part_of_tick(self, t: float) -> Ball:
        mid, rad = (t ** np.arange(_TERMS + 1) @ self._summands).reshape(2, *self.series.mid.shape[1:])
        return Ball(mid, rad)

    @cached
    def _summands(self) -> Array:
        """`series` as rows of midpoints, then rows of radii that cover rounding t, its powers and the sum."""
        roundings = (np.arange(_TERMS + 1) * 2 + _TERMS + 2) * ROUNDOFF
        rad = self.series.rad + roundings[:, None, None] * self.series.magnitudes()
        return np.array([self.series.mid, rad]).reshape(2, _TERMS + 1, -1)

    def _multiply(self, place: int, digit: int) -> Ball:
        """The exponential of ``digit * 2**place`` ticks."""
        powers = [place + bit for bit in range(_DIGIT) if digit >> bit & 1]
        # The ladder to dt is all that most models need. Longer ones come in steps, for gaps in a log.
        tops = (self._halvings + 16 * max(math.ceil((power - self._halvings) / 16), 0) for power in powers)
        return reduce(matmul, (self._ladder(top)[power] for top, power in zip(tops, powers, strict=True)))

    def _climb(self, top: int) -> list[Ball]:
        """The exponentials of 1, 2, 4, … ``2**top`` ticks."""

        def compute() -> Iterator[arb_mat]:
            _, slopes = self.split.precisely()
            yield (rung := (slopes * self.tick).exp())
            for _ in range(top):
                yield (rung := rung * rung)

        # Rounding must not couple states that the plant does not couple.
        return [rung.zero_outside(self._coupled) for rung in to_last_bit(compute, 140 + 2 * top)]


def closure(links: Mask) -> Mask:
    """Which entries a chain of links reaches, the empty chain included."""
    reached = links | np.eye(len(links), dtype=bool)
    for _ in range(len(links).bit_length()):
        reached = reached.astype(np.float32) @ reached.astype(np.float32) > 0
    return reached


def sum_of_powers(matrix: Array) -> Array:
    """An upper bound of the sum of all powers of a non-negative matrix whose eigenvalues are well below 1."""
    total = np.eye(len(matrix))
    for _ in range(20):
        total, matrix = total + total @ matrix, matrix @ matrix
        if not matrix.any():
            return 2 * total
    raise InvalidInput("E and A span too many orders of magnitude; rescale the units")
