"""The matrix exponential over any interval, with its error.

A *tick* is dt halved until it is short beside the plant's fastest motion. The exponentials of 1, 2, 4, …
ticks are computed once, with as many digits as the plant's stiffness needs; dt is one of them. Any other
interval is a product of a few of those, times a Taylor series for what is left of a tick.
"""

import math
from collections.abc import Iterator
from functools import reduce
from operator import add

import numpy as np

from lzcore.caching import cached, remembering
from lzcore.errors import InvalidInput, NumericalOverflow
from lzcore.forms import LARGEST, Array
from lzcore.interruption import checkpoint
from lzcore.kernels import ROUNDOFF
from lzcore.sampling.balls import Ball, closure, sum_of_powers
from lzcore.sampling.long import Long, Matrix, accurately
from lzcore.sampling.split import Split

_TERMS = 16  # of the Taylor series; the next one is below 1e-18
_POWERS = np.arange(_TERMS + 1.0)
_FEWEST_HALVINGS, _MOST_HALVINGS = 3, 200
_DIGIT = 6  # bits of a count of ticks whose product is remembered
_REMEMBERED = 250_000  # entries of such products, each of which takes about 120 bytes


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
        speeds = split.slopes.magnitudes()[:, : self.order]
        fastest = _spectral_bound(speeds, dt)
        if not fastest < 2.0**_MOST_HALVINGS:
            raise InvalidInput(f"dt is {dt:g}, beside which the plant is too fast; check its unit of time")
        self._halvings = max(math.frexp(fastest)[1] + 1, _FEWEST_HALVINGS)
        self.tick = math.ldexp(dt, -self._halvings)
        self._powers = sum_of_powers(speeds * self.tick)
        links = split.slopes.mid != 0.0
        reached = closure(links[:, : self.order])
        self._coupled = np.hstack([reached, reached.astype(np.float32) @ links[:, self.order :] > 0])
        self._ladder = remembering(self._climb, 4)
        self._digit = remembering(self._multiply, min(max(_REMEMBERED // (self._coupled.size + 1), 4), 1024))

    def over(self, interval: float) -> Ball:
        """The map from (z, u, w) to z after the interval.

        Raises
        ------
        NumericalOverflow
            If an entry passes 1e150.
        """
        (a, b), (c, d) = interval.as_integer_ratio(), self.tick.as_integer_ratio()
        ticks, rest = divmod(a * d, b * c)
        digits = [
            self._digit(place, digit)
            for place in range(0, ticks.bit_length(), _DIGIT)
            if (digit := (ticks >> place) % 2**_DIGIT)
        ]
        if rest or not ticks:
            first = ((rest / (b * c)) ** _POWERS @ self._summands).reshape(-1, self._coupled.shape[1])
        else:
            first = digits.pop().tracked
        result = _product(first, digits)
        if not result[self.order :].max(initial=0.0) <= LARGEST:
            raise NumericalOverflow(f"in {interval:g} s the plant grows beyond ±{LARGEST:g}")
        return Ball(result[: self.order], result[2 * self.order :])

    def series(self, first: Matrix, step: Matrix, start: int = 0, terms: int = _TERMS) -> Iterator[Matrix]:
        """The Taylor coefficients ``stepᵏ first / k!`` of an exponential, then one that holds all later ones.

        ``step`` is the slopes of z by z, times at most a tick. ``first`` goes with the power ``start``.
        """
        term = first
        for power in range(start + 1, terms + 1):
            checkpoint()
            yield term
            term = step @ term / power
        yield term.around_zero(self._powers @ term.magnitudes())

    @cached
    def _summands(self) -> Array:
        """The flow's coefficients, each tracked and as one row. The radii cover rounding t and the sum."""
        step = self.split.slopes * self.tick
        terms = [Ball.exact(np.eye(*step.mid.shape)), *self.series(step, step[:, : self.order], 1)]
        roundings = (2 * _POWERS + _TERMS + 2) * ROUNDOFF
        rows = [
            [term.mid, np.abs(term.mid) * (1 + 2 * rounding), term.rad + rounding * term.magnitudes()]
            for term, rounding in zip(terms, roundings, strict=True)
        ]
        return np.array(rows).reshape(_TERMS + 1, -1)

    def _multiply(self, place: int, digit: int) -> "_Factor":
        """The exponential of ``digit * 2**place`` ticks."""
        powers = [place + bit for bit in range(_DIGIT) if digit >> bit & 1]
        # The ladder to dt is all that most models need. Longer ones come in steps, for gaps in a log.
        tops = (self._halvings + 8 * max(math.ceil((power - self._halvings) / 8), 0) for power in powers)
        first, *others = (self._ladder(top)[power] for top, power in zip(tops, powers, strict=True))
        return _Factor(_product(_tracked(first), [_Factor(_tracked(rung)) for rung in others]))

    def _climb(self, top: int) -> list[Ball]:
        """The exponentials of 1, 2, 4, … ``2**top`` ticks."""

        def compute(arithmetic: Matrix) -> Iterator[Matrix]:
            # More digits are reached soonest by a shorter first step, and about as many terms as halvings.
            finer, terms = (
                (root := math.isqrt(arithmetic.bits), root + 2)
                if isinstance(arithmetic, Long)
                else (0, _TERMS)
            )
            step = self.split.compute(arithmetic)[1] * math.ldexp(self.tick, -finer)
            # The identity is kept apart: a slow motion would be lost in rounding beside it.
            change = reduce(add, self.series(step, step[:, : self.order], 1, terms))
            identity = arithmetic.like(np.eye(*self._coupled.shape))
            for power in range(-finer, top + 1):
                if power >= 0:
                    yield change + identity
                change = change.doubled() if power < top else change

        # Rounding must not couple states that the plant does not couple.
        rungs = accurately(compute, len(self.split.dynamic), min(140 + 2 * top, 1000))
        return [rung.zero_outside(self._coupled) for rung in rungs]


class _Factor:
    """A flow, prepared so that following another flow by it takes one product and one sum.

    A *tracked* flow is three blocks of rows: its midpoint, a bound on the size of that, and its radius.
    """

    def __init__(self, tracked: Array) -> None:
        self.tracked = tracked

    @cached
    def affine(self) -> tuple[Array, Array]:
        """The matrix that a tracked flow is multiplied by, and the one that is then added."""
        mid, _, rad = np.split(self.tracked, 3)
        order, size = len(mid), np.abs(mid)
        rounding = (np.count_nonzero(mid[:, :order], axis=1, keepdims=True) + 1) * ROUNDOFF * size
        room, nothing = 1 + (3 * order + 8) * ROUNDOFF, np.zeros((order, order))
        upper, error = (size + rounding) * room, (rad + rounding) * room
        added = np.vstack([mid, upper, error])
        added[:, :order] = 0.0
        blocks = [
            [mid[:, :order], nothing, nothing],
            [nothing, upper[:, :order], nothing],
            [nothing, error[:, :order], (size + rad)[:, :order] * room],
        ]
        return np.block(blocks), added


def _tracked(flow: Ball) -> Array:
    return np.vstack([flow.mid, np.abs(flow.mid), flow.rad])


def _product(tracked: Array, factors: list[_Factor]) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        for factor in factors:
            matrix, added = factor.affine
            tracked = matrix.dot(tracked)
            tracked += added
    return tracked


def _spectral_bound(speeds: Array, dt: float) -> float:
    """An upper bound of the largest eigenvalue of a non-negative matrix times dt, whatever the units."""
    vector = np.ones(len(speeds))
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(40):
            vector = np.sqrt(vector) * np.sqrt(vector + speeds @ vector * dt)
            vector = np.maximum(vector / vector.max(initial=0.0), 1e-150)
        return float((speeds @ vector * dt / vector).max(initial=0.0))
