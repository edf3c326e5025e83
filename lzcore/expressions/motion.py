"""Equations with ``der`` and nonlinear terms, solved for their derivatives.

Such a model is split in two. Its lifted model describes one sampling instant, and hands every state on as it
is, with a copy of each signal that is held. Its `Motion` says how those move until the next sample.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from lzcore.errors import InvalidInput
from lzcore.expressions.affine import (
    ONE,
    UNIT,
    Affine,
    Atom,
    RawTerm,
    atoms_of,
    combined,
    matrix_of,
    replaced,
)
from lzcore.expressions.declarations import Declarations
from lzcore.expressions.functions import Function
from lzcore.forms import Array
from lzcore.interruption import checkpoint

Terms = Mapping[Atom, RawTerm]
_USE_NEXT = "use next, with a noise for the error of that step"


class Motion(NamedTuple):
    """``p' = slopes @ v``, with v = (p, 1, the noises scaled to ±1, the terms).

    Attributes
    ----------
    states : tuple of int
        The lifted states that make up p.
    endless : tuple of bool
        For each noise, whether it has no bounds, and so no scale.
    slopes : ndarray
    terms : tuple
        Each term's function, and its arguments as rows that multiply v. It depends on earlier terms only.
    """

    states: tuple[int, ...]
    endless: tuple[bool, ...]
    slopes: Array
    terms: tuple[tuple[Function, Array], ...]

    @property
    def noises(self) -> int:
        return len(self.endless)

    def drifting(self, place: int, lower: float, upper: float) -> "Motion":
        """With any signal between two bounds, as a further noise, where the entry ``place`` of p stood."""
        one, endless = len(self.states), not math.isfinite(upper - lower)
        centre = Fraction(0) if endless else (Fraction(lower) + Fraction(upper)) / 2
        radius = Fraction(1) if endless else Fraction(upper) - centre

        def moved(rows: Array) -> Array:
            column = [Fraction(entry) for entry in rows[:, place]]
            rows = np.insert(rows, one + 1, [float(entry * radius) for entry in column], axis=1)
            rows[:, one] = [
                float(Fraction(a) + b * centre) for a, b in zip(rows[:, one], column, strict=True)
            ]
            rows[:, place] = 0.0
            return rows

        terms = tuple((function, moved(rows)) for function, rows in self.terms)
        return Motion(self.states, (endless, *self.endless), moved(self.slopes), terms)


class Separated(NamedTuple):
    """The ``rows`` and ``terms`` of one instant; the ``slopes`` of what is handed on, and their terms."""

    rows: list[Affine]
    terms: Terms
    copies: list[Atom]
    slopes: dict[Atom, Affine]
    moving_terms: Terms

    def motion(self, declared: Declarations, states: Sequence[Atom]) -> Motion:
        carried, terms = [atom for atom in states if atom in self.slopes], self.moving_terms
        noises = atoms_of([*self.slopes.values(), *_arguments(terms)], "noise")
        sets = {atom: declared.noise[atom.name] for atom in noises}
        scaled = {
            atom: {ONE: Fraction(Z.c[0]), atom: Fraction(Z.G.sum())}
            for atom, Z in sets.items()
            if not Z.n_lines
        }

        def matrix(parts: Iterable[Affine]) -> Array:
            return matrix_of([replaced(part, scaled) for part in parts], [*carried, ONE, *noises, *terms])

        slopes = matrix(self.slopes[atom] for atom in carried)
        functions = tuple((term.function, matrix(term.arguments)) for term in terms.values())
        endless = tuple(atom not in scaled for atom in noises)
        return Motion(tuple(map(states.index, carried)), endless, slopes, functions)


def separate(
    declared: Declarations, rows: list[Affine], terms: Terms, states: Sequence[Atom], is_held: bool
) -> Separated | None:
    """Split a model's equations, less those of its outputs. None if they can be sampled as linear ones."""
    moving = atoms_of([*rows, *_arguments(terms)], "next")
    constant = [Atom("state", name) for name in declared.unknown]
    static = [atom for atom in states if Atom("next", atom.name) not in moving and atom not in constant]
    if (values := _solved(rows, [*moving, *static]) if terms else None) is None:
        if atoms_of(rows, "term"):
            raise InvalidInput(
                "equations cannot be solved for each der and each other state while their nonlinear terms "
                f"are taken as known; write each as der(x) = ... or z = ..., or {_USE_NEXT}"
            )
        _delayed_inputs(declared, rows)
        return None
    rates = {atom: values[atom] for atom in moving}
    needed = _in_order(declared, rates.values(), terms, values)
    parts = [*rates.values(), *_arguments(needed)]
    held = [*atoms_of(parts, "input"), *_delayed_inputs(declared, parts), *atoms_of(parts, "noise") * is_held]
    copies = {atom: Atom("state", f"held {atom.label}") for atom in held}

    instant = [{atom: UNIT, atom._replace(kind="state"): -UNIT} for atom in moving]
    instant += [combined((1, values[atom]), (-1, {atom: UNIT})) for atom in static]
    instant += [{copy._replace(kind="next"): UNIT, atom: -UNIT} for atom, copy in copies.items()]
    kept = {atom: {copy: UNIT} for atom, copy in copies.items()}
    slopes = {atom._replace(kind="state"): replaced(rate, kept) for atom, rate in rates.items()}
    slopes |= {atom: {} for atom in (*constant, *copies.values())}
    return Separated(instant, _with(terms, rates), list(copies.values()), slopes, _with(needed, kept))


def _arguments(terms: Terms) -> list[Affine]:
    return [part for term in terms.values() for part in term.arguments]


def _with(terms: Terms, values: Mapping[Atom, Affine]) -> dict[Atom, RawTerm]:
    return {
        atom: term._replace(arguments=tuple(replaced(part, values) for part in term.arguments))
        for atom, term in terms.items()
    }


def _delayed_inputs(declared: Declarations, parts: Iterable[Affine]) -> list[Atom]:
    delayed = [atom for atom in atoms_of(parts, "state") if atom.number]
    for name in sorted({atom.name for atom in delayed} & set(declared.states)):
        raise InvalidInput(
            f"equations delay the state {name!r} on its way to a der, and its path between samples is not "
            f"kept; delay an input instead, or {_USE_NEXT}"
        )
    return delayed


def _solved(rows: Iterable[Affine], unknowns: Sequence[Atom]) -> dict[Atom, Affine] | None:
    """As many unknowns as there are rows, in terms of the other variables; None if they are not fixed."""
    values: dict[Atom, Affine] = {}
    for row in rows:
        checkpoint()
        row = replaced(row, values)
        if (atom := next((each for each in unknowns if each in row), None)) is None:
            return None
        found = {atom: combined((-1 / row.pop(atom), row))}
        values = {
            each: replaced(part, found) if atom in part else part for each, part in values.items()
        } | found
    return values


def _in_order(
    declared: Declarations, parts: Iterable[Affine], terms: Terms, values: Mapping[Atom, Affine]
) -> Terms:
    """The terms that some sums need, with ``values`` put into their arguments, each after those it needs."""
    terms, entered = _with(terms, values), set()
    ordered: dict[Atom, RawTerm] = {}

    def visit(parts: Iterable[Affine]) -> None:
        for atom in atoms_of(parts, "term"):
            if atom in entered and atom not in ordered:
                raise InvalidInput(
                    f"{declared.place(*terms[atom].position)}: this term depends on its own value, which "
                    "cannot be enclosed between samples; solve the equation for its unknown, give that a "
                    f"fast der of its own, or {_USE_NEXT}"
                )
            if atom not in entered:
                entered.add(atom)
                visit(terms[atom].arguments)
                ordered[atom] = terms[atom]

    visit(parts)
    return ordered
