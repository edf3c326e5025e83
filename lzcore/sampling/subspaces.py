"""Subspaces of lines under a linear map, with ranks decided as in `lzcore.sets.elimination`."""

import numpy as np

from lzcore.forms import Array
from lzcore.sets.elimination import COPIES, Elimination, Quotient, System, shadowed, shadowed_product


def basis(quotient: Quotient) -> Array:
    """A quotient's lines as columns, with their shadows."""
    size = quotient.Q.shape[1]
    lines = np.repeat(np.eye(size)[None, :, quotient.free], COPIES, axis=0)
    lines[:, quotient.pivots] = 0.0 - quotient.stack[:, :, quotient.free]
    return lines


def across(*spans: Array) -> Quotient:
    """The coordinates that none of some shadowed columns moves."""
    size = spans[0].shape[1]
    if not any(span[0].any() for span in spans):
        return Quotient.leading(size, size)
    identity = np.broadcast_to(np.eye(size), (COPIES, size, size))
    system = System(np.concatenate([identity, *spans], axis=2))
    preference = np.where(np.arange(system.F.shape[2]) < size, 1.0, 0.0)
    return Elimination(system, preference=preference).quotient(slice(size))


def image(matrix: Array, quotient: Quotient) -> Array:
    """What a matrix makes of a quotient's lines, with shadows."""
    return shadowed_product(shadowed(matrix, 3), basis(quotient))


def reachable(F: Array, span: Array) -> Quotient:
    """The coordinates across the least subspace that holds some shadowed columns, and that F keeps."""
    quotient = across(span)
    while len((wider := across(basis(quotient), image(F, quotient))).free) > len(quotient.free):
        quotient = wider
    return quotient
