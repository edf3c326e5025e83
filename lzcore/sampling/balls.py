"""Matrices that are known to within a radius, entry by entry: in floats, and in Arb's longer numbers."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb_mat, ctx
from numpy.typing import NDArray

from lzcore.caching import cached
from lzcore.forms import Array
from lzcore.interruption import checkpoint
from lzcore.kernels import ROUNDOFF

Mask = NDArray[np.bool_]
Precise = NDArray[Any]
"""An array of Arb's balls, and of floats, which are exact."""

_NEGLIGIBLE = 1e-36  # an error that is not worth more digits, however small its entry
_VANISHED = 1e-100  # a smaller entry counts as an error: products of such entries would underflow
_MOST_BITS = 4096
_precision = threading.Lock()  # Arb's is one setting for the whole process


@dataclass(frozen=True, eq=False)
class Ball:
    """Every matrix within ``rad`` of ``mid``."""

    mid: Array
    rad: Array

    @classmethod
    def exact(cls, matrix: Array) -> "Ball":
        return cls(matrix, np.zeros_like(matrix))

    @classmethod
    def stack(cls, parts: Sequence["Ball"], axis: int) -> "Ball":
        return cls(*(np.concatenate([getattr(p, name) for p in parts], axis) for name in ("mid", "rad")))

    def __getitem__(self, index: Any) -> "Ball":
        return Ball(self.mid[index], self.rad[index])

    def __matmul__(self, other: "Ball") -> "Ball":
        upper, error = other._as_factor
        return Ball(self.mid @ other.mid, np.abs(self.mid) @ error + self.rad @ upper)

    def __mul__(self, factor: float) -> "Ball":
        """Times a positive number, which may itself have been rounded once."""
        mid = self.mid * factor
        return Ball(mid, (self.rad * factor + 2 * ROUNDOFF * np.abs(mid)) * (1 + 8 * ROUNDOFF))

    def magnitudes(self) -> Array:
        return np.abs(self.mid) + self.rad

    def zero_outside(self, kept: Mask) -> "Ball":
        """A ball around this one, whose other entries are centred on zero."""
        return Ball(
            np.where(kept, self.mid, 0.0), np.where(kept, self.rad, self.magnitudes() * (1 + 4 * ROUNDOFF))
        )

    @cached
    def _as_factor(self) -> tuple[Array, Array]:
        """What the radius of a left factor is multiplied by, and what its size is."""
        terms, size = np.count_nonzero(self.mid, axis=0), np.abs(self.mid)
        room = 1 + (len(size) + 8) * ROUNDOFF  # for rounding the radius itself
        return (size + self.rad) * room, (self.rad + terms * ROUNDOFF * size) * room


def to_arb(matrix: Precise) -> arb_mat:
    return arb_mat(len(matrix), matrix.shape[1], matrix.ravel().tolist())


def from_arb(matrix: arb_mat) -> Precise:
    return np.array(matrix.entries(), dtype=object).reshape(matrix.nrows(), matrix.ncols())


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Within the block, Arb works to so many bits."""
    with _precision, ctx.workprec(bits):
        yield


def to_last_bit(compute: Callable[[], Iterator[arb_mat]], bits: int) -> list[Ball]:
    """Run a generator of matrices with more and more bits, until they are as good as floats can be.

    The balls are valid even if they never are.
    """
    while True:
        balls, results = [], compute()
        while True:
            checkpoint()
            with precision(bits):
                if (matrix := next(results, None)) is None:
                    break
                balls.append(_rounded(matrix))
        allowed = (np.maximum(2 * ROUNDOFF * np.abs(ball.mid), _NEGLIGIBLE) for ball in balls)
        if bits >= _MOST_BITS or all((b.rad <= most).all() for b, most in zip(balls, allowed, strict=True)):
            return [b.zero_outside(np.abs(b.mid) > np.maximum(b.rad, _VANISHED)) for b in balls]
        bits *= 2


def _rounded(matrix: arb_mat) -> Ball:
    """The nearest floats. An entry beyond their range, or with no value, is 0 with an infinite radius."""
    shape = matrix.nrows(), matrix.ncols()
    mid = np.array([float(entry) for entry in matrix.entries()]).reshape(shape)
    mid[~np.isfinite(mid)] = 0.0
    errors = np.array([float(entry.abs_upper()) for entry in (matrix - to_arb(mid)).entries()])
    return Ball(mid, np.nan_to_num(errors, nan=np.inf, posinf=np.inf).reshape(shape) * (1 + 4 * ROUNDOFF))
