"""Ball matrices with as many digits as a computation needs, from the Arb library."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np
from flint import arb, arb_mat, ctx
from numpy.typing import NDArray

from lzcore.forms import Array
from lzcore.interruption import checkpoint
from lzcore.kernels import ROUNDOFF
from lzcore.sampling.balls import Ball

# Arb takes a thousand times as long as floats, so a large plant gets it only where floats do poorly.
_ALWAYS_LONG, _NEVER_LONG = 50, 256  # states
_GOOD_ENOUGH = 1e-10  # of a row's size, for the errors of floats
_NEGLIGIBLE = 1e-36  # an error that is not worth more digits, however small its entry
_MOST_BITS = 1000
_ONE_CALL = 2_000_000  # multiplications; Arb holds Python's lock throughout a call
_precision = threading.Lock()  # Arb's is one setting for the whole process


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Within the block, Arb works to so many bits."""
    with _precision, ctx.workprec(bits):
        yield


@dataclass(frozen=True, eq=False)
class Long:
    """The operations of `Ball`, to so many bits."""

    entries: NDArray[Any]
    bits: int

    def like(self, matrix: Array) -> "Long":
        return Long(_from_arb(_to_arb(matrix)), self.bits)

    def __getitem__(self, index: Any) -> "Long":
        return Long(self.entries[index], self.bits)

    def __add__(self, other: "Long") -> "Long":
        return self._computed(lambda: self.entries + other.entries)

    def __mul__(self, factor: float) -> "Long":
        return self._computed(lambda: self.entries * arb(factor))

    def __truediv__(self, count: int) -> "Long":
        return self._computed(lambda: self.entries / count)

    def __matmul__(self, other: "Long") -> "Long":
        right, calls = _to_arb(other.entries), len(self.entries) * other.entries.size // _ONE_CALL + 1
        products = []
        for rows in np.array_split(self.entries, calls):
            checkpoint()
            with precision(self.bits):
                products.append(_from_arb(_to_arb(rows) * right))
        return Long(np.vstack(products), self.bits)

    def solve(self, right: "Long") -> "Long":
        # Plain elimination keeps exact zeros. With too few bits it gives NaN, and is tried again with more.
        matrix, sides = _to_arb(self.entries), _to_arb(right.entries)
        return self._computed(lambda: _from_arb(matrix.solve(sides, nonstop=True, algorithm="lu")))

    def signed(self, signs: NDArray[Any]) -> "Long":
        return self._computed(lambda: self.entries * signs.astype(int).astype(object))

    def beside(self, other: "Long") -> "Long":
        return Long(np.hstack([self.entries, other.entries]), self.bits)

    def around_zero(self, rad: Array) -> "Long":
        return self._computed(lambda: np.frompyfunc(arb, 2, 1)(0, rad.astype(object)))

    def magnitudes(self) -> Array:
        sizes = self._computed(lambda: np.frompyfunc(arb.abs_upper, 1, 1)(self.entries)).entries.astype(float)
        bounds: Array = np.nan_to_num(sizes, nan=np.inf, posinf=np.inf) * (1 + 4 * ROUNDOFF)
        return bounds

    def doubled(self) -> "Long":
        return self + self + self[:, : len(self.entries)] @ self

    def rounded(self) -> Ball:
        """The nearest floats. An entry beyond their range, or with no value, is 0 with an infinite radius."""
        mid = np.nan_to_num(self.entries.astype(float), nan=0.0, posinf=0.0, neginf=0.0)
        return Ball(mid, (self + self.like(-mid)).magnitudes())

    def _computed(self, compute: Callable[[], Any]) -> "Long":
        checkpoint()
        with precision(self.bits):
            return Long(compute(), self.bits)


Matrix = TypeVar("Matrix", Ball, Long)


class Computation(Protocol):
    """Computes some matrices in the arithmetic of the one that it is given."""

    def __call__(self, arithmetic: Matrix, /) -> Iterable[Matrix]: ...


def accurately(compute: Computation, states: int, bits: int) -> list[Ball]:
    """Run a computation with more and more bits, until its results are as good as floats can be.

    The balls are valid even if they never are.
    """
    if states > _ALWAYS_LONG:
        with np.errstate(over="ignore", invalid="ignore"):
            balls = [ball.rounded() for ball in compute(Ball.exact(np.zeros((0, 0))))]
        sizes = (np.maximum(np.abs(ball.mid).sum(axis=1), 1.0) for ball in balls)
        if states > _NEVER_LONG or all(
            (ball.rad.sum(axis=1) <= _GOOD_ENOUGH * size).all()
            for ball, size in zip(balls, sizes, strict=True)
        ):
            return balls
    while True:
        balls = [matrix.rounded() for matrix in compute(Long(np.zeros((0, 0), object), bits))]
        if bits >= _MOST_BITS or all(
            (ball.rad <= np.maximum(2 * ROUNDOFF * np.abs(ball.mid), _NEGLIGIBLE)).all() for ball in balls
        ):
            return [ball.rounded() for ball in balls]
        bits = min(2 * bits, _MOST_BITS)


def _to_arb(matrix: NDArray[Any]) -> arb_mat:
    return arb_mat(len(matrix), matrix.shape[1], matrix.ravel().tolist())


def _from_arb(matrix: arb_mat) -> NDArray[Any]:
    entries = np.fromiter(matrix.entries(), object, matrix.nrows() * matrix.ncols())
    return entries.reshape(matrix.nrows(), matrix.ncols())
