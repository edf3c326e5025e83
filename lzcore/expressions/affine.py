"""Sums of variables, with exact fractions as coefficients."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from lzcore.expressions import constants
from lzcore.expressions.functions import Function
from lzcore.forms import Array


class Atom(NamedTuple):
    """A variable: a "state", its "next" value or derivative, an "input", an "output", a "noise", or a "term".

    A state may be an unknown parameter, or the value of ``name`` some steps ago. ``number`` is that many
    steps, or a term's place in the list of terms.
    """

    kind: str
    name: str = ""
    number: int = 0

    @property
    def label(self) -> str:
        if not self.name:
            return f"({'term' if self.kind == 'term' else 'part'} {self.number})"
        return f"delay({self.name}, {self.number})" if self.number else self.name


ONE, UNIT = Atom("one"), Fraction(1)
Affine = dict[Atom, Fraction]
"""A sum of variables and ONE, each with a coefficient that is not zero."""


class RawTerm(NamedTuple):
    """A function of some sums. ``position`` is where it first appears: an equation's index, and a column."""

    function: Function
    arguments: tuple[Affine, ...]
    position: tuple[int, int]


def combined(*parts: tuple[Fraction | int, Affine]) -> Affine:
    """The sum of some sums, each times a factor."""
    total: Affine = {}
    for factor, part in parts:
        for atom, coefficient in part.items():
            total[atom] = total.get(atom, 0) + factor * coefficient
    return {atom: constants.checked(coefficient) for atom, coefficient in total.items() if coefficient}


def replaced(part: Affine, values: Mapping[Atom, Affine]) -> Affine:
    """A sum with some variables replaced by sums."""
    return combined(*((factor, values.get(atom, {atom: UNIT})) for atom, factor in part.items()))


def atoms_of(parts: Iterable[Affine], kind: str) -> list[Atom]:
    return list(dict.fromkeys(atom for part in parts for atom in part if atom.kind == kind))


def in_use(terms: Mapping[Atom, RawTerm], rows: Iterable[Affine]) -> dict[Atom, RawTerm]:
    """The terms that some rows need, in their order."""
    used = atoms_of(rows, "term")
    for atom in used:
        used += [inner for inner in atoms_of(terms[atom].arguments, "term") if inner not in used]
    return {atom: terms[atom] for atom in sorted(used)}


def matrix_of(rows: Sequence[Affine], atoms: Sequence[Atom]) -> Array:
    """The coefficients of some variables, each rounded once."""
    matrix, columns = np.zeros((len(rows), len(atoms))), {atom: j for j, atom in enumerate(atoms)}
    for i, row in enumerate(rows):
        for atom in row.keys() & columns.keys():
            matrix[i, columns[atom]] = float(row[atom])
    return matrix
