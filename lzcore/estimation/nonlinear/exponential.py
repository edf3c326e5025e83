"""A quick enclosure of the exponential of a matrix that is used once."""

import math

import numpy as np

from lzcore.forms import Array
from lzcore.kernels import ROUNDOFF
from lzcore.sampling.balls import Ball, sum_of_powers

_TERMS = 12


def exponential(X: Array) -> Ball:
    """By a Taylor series of X / 2^s, squared s times. X may itself have been rounded once."""
    halvings = max(math.frexp(8 * np.abs(np.linalg.eigvals(np.abs(X))).max())[1], 0)
    both = np.ldexp([X, np.abs(X)], -halvings)
    total = term = np.broadcast_to(np.eye(len(X)), both.shape)
    for k in range(1, _TERMS + 1):
        term = term @ both / k
        total = total + term
    # The series of |X| bounds every term's size, and so its rounding and the terms that are left out.
    rest = term[1] @ both[1] @ sum_of_powers(both[1]) / _TERMS
    result = Ball(total[0], _TERMS * (len(X) + 4) * ROUNDOFF * total[1] + rest)
    for _ in range(halvings):
        result = result @ result
    return result
