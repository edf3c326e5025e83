"""States for a matrix of transfer functions.

Each output gets states of its own, in observer form, so every state shows in a reading. Its terms share a
block only where their denominators share a factor: apart, those states could not be told from each other,
and together, unrelated terms would make one long polynomial, whose roots are sensitive to rounding.
The arithmetic is exact, and each entry is rounded once. No tolerance decides to drop a pole, so a pole of
several outputs appears once for each.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq, fmpq_poly

from lzcore.errors import InvalidInput

Coefficients = Sequence[float]  # from the highest power down


class Realization(NamedTuple):
    """The matrices, and the output to which each state belongs."""

    A: Any
    B: Any
    C: Any
    D: Any
    owners: list[int]


class _Block(NamedTuple):
    """Terms of one output, by input, over a monic denominator of higher degree."""

    denominator: fmpq_poly
    numerators: dict[int, fmpq_poly]


def realize(
    numerators: Sequence[Sequence[Coefficients]], denominators: Sequence[Sequence[Coefficients]]
) -> Realization:
    """Return a model with ``numerators[i][j] / denominators[i][j]`` from input j to output i."""
    D = np.zeros((len(numerators), len(numerators[0])))
    blocks: list[tuple[int, _Block]] = []
    for i in range(len(D)):
        row: list[_Block] = []
        for j in range(D.shape[1]):
            D[i, j], term = _split(numerators[i][j], denominators[i][j], j, f"system[{i}, {j}]")
            if term is not None:
                related = [block for block in row if block.denominator.gcd(term.denominator).degree() > 0]
                row = [block for block in row if block not in related] + [_join([*related, term])]
        blocks += [(i, block) for block in sorted(row, key=lambda block: min(block.numerators))]

    owners = [i for i, block in blocks for _ in range(block.denominator.degree())]
    n, first = len(owners), 0
    A, B, C = np.zeros((n, n)), np.zeros((n, D.shape[1])), np.zeros((len(D), n))
    for i, block in blocks:
        order = block.denominator.degree()
        own = slice(first, first + order)
        A[own, own] = np.eye(order, k=1)
        A[own, first] = _floats(-block.denominator, order)
        for j, numerator in block.numerators.items():
            B[own, j] = _floats(numerator, order)
        C[i, first] = 1
        first += order
    return Realization(A, B, C, D, owners)


def _split(top: Coefficients, bottom: Coefficients, input: int, field: str) -> tuple[float, _Block | None]:
    """Return a term's direct gain, and the rest of it."""
    if not (np.isrealobj(top) and np.isrealobj(bottom) and np.isfinite([*top, *bottom]).all()):
        raise InvalidInput(f"{field} has a coefficient that is not a finite real number")
    numerator, denominator = _exact(top), _exact(bottom)
    if numerator.degree() > denominator.degree():
        raise InvalidInput(
            f"{field} has more zeros than poles, so it has no states; add the lag that the real plant has"
        )
    gain, rest = divmod(numerator, denominator)
    if rest.is_zero():
        return _floats(gain, 1)[0], None
    scale = denominator.leading_coefficient()
    return _floats(gain, 1)[0], _Block(denominator / scale, {input: rest / scale})


def _join(blocks: Sequence[_Block]) -> _Block:
    """Put terms over their least common denominator."""
    common = fmpq_poly([1])
    for block in blocks:
        common *= block.denominator // common.gcd(block.denominator)
    return _Block(
        common,
        {j: top * (common // block.denominator) for block in blocks for j, top in block.numerators.items()},
    )


def _exact(coefficients: Iterable[float]) -> fmpq_poly:
    return fmpq_poly([fmpq(*float(each).as_integer_ratio()) for each in coefficients][::-1])


def _floats(polynomial: fmpq_poly, count: int) -> list[float]:
    """Return the `count` lowest coefficients, the highest of them first."""
    return [int(polynomial[power].p) / int(polynomial[power].q) for power in reversed(range(count))]
