"""A model's equations as the matrices of a *lifted* linear model.

Its states are the model's own, the unknown parameters, the terms' arguments, and then whatever else the
matrices need: delayed values, and noise or terms that reach an output. Its inputs are the model's own and
then the terms. Each term is thus a function of lifted states, whose value is fed in as an input.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from lzcore.errors import InvalidInput
from lzcore.expressions.affine import ONE, UNIT, Affine, Atom, RawTerm, atoms_of, combined, in_use, matrix_of
from lzcore.expressions.declarations import Declarations
from lzcore.expressions.expansion import Expansion
from lzcore.expressions.functions import EVERYTHING, Function, Range
from lzcore.expressions.motion import Motion, Separated, separate
from lzcore.expressions.solving import made_explicit
from lzcore.expressions.syntax import Mistake, parse
from lzcore.forms import Array, count, is_given
from lzcore.interruption import checkpoint
from lzcore.sampling.origin import DisturbanceKind
from lzcore.sets.line_zonotope import LineZonotope

MOST_LIFTED_STATES = 1000


class Term(NamedTuple):
    """A function of some lifted states. ``place`` says where it is written, for messages."""

    function: Function
    arguments: tuple[int, ...]
    place: str


class Definition(NamedTuple):
    """A lifted state as a sum: pairs of an index and a coefficient, and the range of the rest."""

    states: tuple[tuple[int, float], ...]
    inputs: tuple[tuple[int, float], ...]
    rest: Range


@dataclass(frozen=True, eq=False)
class Lifting:
    """What the lifted model's matrices do not say.

    Attributes
    ----------
    form : dict
        The model as it was given.
    states, parameters : tuple of str
        The first lifted states.
    terms : tuple of Term
        The last lifted inputs. Each depends on earlier ones only.
    bounded : int
        How many lifted states need bounds at each step: those above, and the terms' arguments.
    definitions : dict
        By index, the arguments that were made for the terms.
    delayed : tuple of int
        The lifted states that hold an earlier value. Their equations count samples, even with ``der``.
    disturbance : {"held", "varying"} or None
        None unless the equations use ``der``.
    motion : Motion or None
        For nonlinear equations that use ``der``.
    """

    form: Mapping[str, Any]
    states: tuple[str, ...]
    parameters: tuple[str, ...]
    terms: tuple[Term, ...]
    bounded: int
    definitions: Mapping[int, Definition]
    delayed: tuple[int, ...]
    disturbance: DisturbanceKind | None
    motion: Motion | None

    @property
    def is_linear(self) -> bool:
        """Whether the lifted matrices say it all."""
        return not self.terms and self.motion is None


def lift(form: Mapping[str, Any]) -> tuple[dict[str, Any], Lifting]:
    """The lifted model as arguments of `Model`, and the rest.

    It is in continuous time if the equations use ``der`` and it has no `Motion`.
    """
    declared = Declarations(form)
    expansion, rows = Expansion(declared), []
    for index, text in enumerate(declared.equations):
        checkpoint()
        try:
            rows.append(expansion.equation(index, parse(text)))
            if rows[-1].keys() <= {ONE}:
                raise Mistake(0, "it has no variable once its terms are collected; leave it out")
        except Mistake as mistake:
            raise InvalidInput(f"{declared.place(index, mistake.position)}: {mistake}") from None
    return _Builder(declared, rows, expansion).build(form)


class _Builder:
    """Adds states and equations until every term's argument is a state and every output a plain row."""

    def __init__(self, declared: Declarations, rows: list[Affine], expansion: Expansion) -> None:
        self._declared, self._rows, self._expansion = declared, rows, expansion
        self._terms, self._is_continuous = self._terms_of(rows), expansion.motion == "der"
        self._states = [Atom("state", name) for name in (*declared.states, *declared.unknown)]
        self._domain = {
            Atom("state", name): ends for name, ends in (declared.domain | declared.unknown).items()
        }
        self._defined: dict[frozenset[tuple[Atom, Fraction]], Atom] = {}

    def build(self, form: Mapping[str, Any]) -> tuple[dict[str, Any], Lifting]:
        declared, rows = self._declared, self._rows
        disturbance, outputs = declared.disturbance(self._is_continuous), self._take_outputs()
        apart = self._separate(outputs, disturbance == "held") if disturbance else None
        if not disturbance and atoms_of(self._arguments(), "next"):
            self._solve_for(atoms_of([*rows, *self._arguments()], "next"), outputs)
        if apart:
            rows[:], self._terms = apart.rows, in_use(apart.terms, [*apart.rows, *outputs])
            self._states, self._is_continuous = [*self._states, *apart.copies], False
        is_continuous = self._is_continuous
        for name in declared.unknown:  # constant
            rows.append({Atom("next", name): UNIT} | ({} if is_continuous else {Atom("state", name): -UNIT}))
        arguments = [[self._argument(part) for part in term.arguments] for term in self._terms.values()]
        for term, (first, *_) in zip(self._terms.values(), arguments, strict=True):
            low, high = self._domain.get(first, EVERYTHING)
            if high < term.function.least:
                raise InvalidInput(f"{declared.place(*term.position)}: its argument is always negative")
            self._domain[first] = max(low, term.function.least), high
        shown = len(declared.states) + len(declared.unknown)
        needed = list(dict.fromkeys([*self._states[:shown], *(atom for each in arguments for atom in each)]))
        definitions = {atom: dict(part) for part, atom in self._defined.items()}
        outputs = self._as_plain_rows(outputs)
        delayed = self._add_delays([*outputs, dict.fromkeys(needed, UNIT)])
        states = list(dict.fromkeys([*needed, *self._states]))
        if len(states) > MOST_LIFTED_STATES:
            raise InvalidInput(
                f"equations need {len(states):,} states with their delays and terms, "
                f"but the limit is {MOST_LIFTED_STATES:,}"
            )

        inputs = [*(Atom("input", name) for name in declared.inputs), *self._terms]
        fields = self._fields(states, inputs, outputs) | {"dt": declared.dt}
        if is_given(form.get("U")):
            U = LineZonotope.from_dict(form["U"], len(declared.inputs), "U")
            fields["U"] = U.product(LineZonotope.space(len(self._terms)))
        index = {atom: i for i, atom in enumerate(states)}
        terms = tuple(
            Term(term.function, tuple(index[atom] for atom in atoms), declared.place(*term.position))
            for term, atoms in zip(self._terms.values(), arguments, strict=True)
        )
        known = {index[atom]: self._definition(part, states, inputs) for atom, part in definitions.items()}
        order = tuple(index[atom] for atom in delayed)
        names = declared.states, tuple(declared.unknown)
        return fields, Lifting(
            form,
            *names,
            terms,
            len(needed),
            known,
            order,
            disturbance,
            apart.motion(declared, states) if apart else None,
        )

    def _terms_of(self, rows: list[Affine]) -> dict[Atom, RawTerm]:
        return in_use({Atom("term", "", i): term for i, term in enumerate(self._expansion.terms)}, rows)

    def _arguments(self) -> list[Affine]:
        return [part for term in self._terms.values() for part in term.arguments]

    def _separate(self, outputs: list[Affine], is_held: bool) -> Separated | None:
        """`separate`, after solving the equations for their unknowns if they need it."""
        try:
            return separate(self._declared, self._rows, self._terms, self._states, is_held)
        except InvalidInput:
            moving = atoms_of([*self._rows, *self._arguments()], "next")
            known = {*self._declared.unknown, *(atom.name for atom in moving)}
            if not self._solve_for([*moving, *(a for a in self._states if a.name not in known)], outputs):
                raise
        return separate(self._declared, self._rows, self._terms, self._states, is_held)

    def _solve_for(self, unknowns: list[Atom], outputs: list[Affine]) -> bool:
        """Make the rows explicit in some variables, if they can be."""
        constants = (Atom("state", name) for name in self._declared.unknown)
        if (rows := made_explicit(self._expansion, self._rows, unknowns, constants)) is not None:
            self._rows[:], self._terms = rows, self._terms_of([*rows, *outputs])
        return rows is not None

    def _take_outputs(self) -> list[Affine]:
        """Each output's value. One that is not simply given by one equation becomes a state."""
        declared, rows, values = self._declared, self._rows, []
        arguments = self._arguments()
        for name in declared.outputs:
            output = Atom("output", name)
            uses = [part for part in (*rows, *arguments) if output in part]
            if not uses:
                raise InvalidInput(f"outputs has {name!r}, which no equation gives; add {name} = ...")
            if (
                len(uses) == 1
                and uses[0] in rows
                and atoms_of(uses, "output") + atoms_of(uses, "next") == [output]
            ):
                rows.remove(row := uses[0])
                values.append(combined((-1 / row.pop(output), row)))
            else:
                self._states.append(output)
                values.append({output: UNIT})
        if len(rows) != len(self._states) - len(declared.unknown):
            mentioned = {atom.name for part in (*rows, *arguments) for atom in part}
            idle = [name for name in declared.states if name not in mentioned]
            raise InvalidInput(
                f"equations has {count(len(declared.equations), 'entry')}, but the model has "
                f"{count(len(declared.states), 'state')} and {count(len(declared.outputs), 'output')}; "
                "give one equation for each" + (f", such as {idle[0]!r}" if idle else "")
            )
        return values

    def _argument(self, part: Affine) -> Atom:
        """The state that equals a sum."""
        if len(part) == 1 and (atom := next(iter(part))).kind in ("state", "output") and part[atom] == 1:
            return atom
        for following in atoms_of([part], "next"):
            # Only an equation that is linear in x[k+1] can be solved for it.
            state = self._state_for({following: UNIT})
            if not self._is_continuous:
                self._domain[state] = self._domain.get(Atom("state", following.name), EVERYTHING)
            part = combined((1, part), (part[following], {state: UNIT, following: -UNIT}))
            return self._argument(part)
        return self._state_for(part)

    def _state_for(self, part: Affine) -> Atom:
        if (key := frozenset(part.items())) not in self._defined:
            self._defined[key] = state = Atom("state", "", len(self._defined) + 1)
            self._states.append(state)
            self._rows.append(combined((1, part), (-1, {state: UNIT})))
        return self._defined[key]

    def _as_plain_rows(self, outputs: list[Affine]) -> list[Affine]:
        """The outputs, with a state for the terms in each and for any noise that the equations share."""
        shared, plain = set(atoms_of(self._rows, "noise")), []
        for output in outputs:
            inner = {atom: value for atom, value in output.items() if atom.kind == "term" or atom in shared}
            plain.append(
                combined((1, output), (-1, inner), (1, {self._state_for(inner): UNIT} if inner else {}))
            )
        return plain

    def _add_delays(self, others: list[Affine]) -> list[Atom]:
        """A chain of states for each signal that the equations or some other sums delay."""
        used = atoms_of([*self._rows, *others], "state")
        chain = sorted(
            {atom._replace(number=k + 1) for atom in used if atom.name for k in range(atom.number)}
        )
        for atom in chain:
            kind = "input" if atom.number == 1 and atom.name in self._declared.inputs else "state"
            self._rows.append(
                {atom._replace(kind="next"): UNIT, Atom(kind, atom.name, atom.number - 1): -UNIT}
            )
            self._domain[atom] = self._domain.get(
                Atom("state", atom.name), self._domain.get(atom, EVERYTHING)
            )
        self._states += chain
        return chain

    def _fields(self, states: list[Atom], inputs: list[Atom], outputs: list[Affine]) -> dict[str, Any]:
        declared, rows = self._declared, self._rows
        (Bw, W), (Dv, V) = self._noise(rows), self._noise(outputs)
        lower, upper = np.transpose([self._domain.get(atom, EVERYTHING) for atom in states])
        following = [atom._replace(kind="next") if atom.kind == "state" else Atom("none") for atom in states]
        return {
            "E": matrix_of(rows, following),
            "A": 0.0 - matrix_of(rows, states),
            "B": 0.0 - matrix_of(rows, inputs),
            "Bw": 0.0 - Bw,
            "C": matrix_of(outputs, states),
            "D": matrix_of(outputs, inputs),
            "Dv": Dv,
            "W": W,
            "V": V if outputs else {"radius": []},
            "XA": {"lower": lower, "upper": upper} if np.isfinite([lower, upper]).any() else None,
            "states": [atom.label for atom in states],
            "inputs": [atom.label for atom in inputs],
            "outputs": declared.outputs,
        }

    def _noise(self, rows: list[Affine]) -> tuple[Array, LineZonotope]:
        """The gain and the set of the noises in some rows. The number 1 counts as the last noise."""
        used = set(atoms_of(rows, "noise") + atoms_of(rows, "one"))
        sets = {Atom("noise", name): Z for name, Z in self._declared.noise.items()} | {
            ONE: LineZonotope.point(1)
        }
        atoms = [atom for atom in sets if atom in used] or [ONE]
        return matrix_of(rows, atoms), LineZonotope.product(*(sets[atom] for atom in atoms))

    def _definition(self, part: Affine, states: Sequence[Atom], inputs: Sequence[Atom]) -> Definition:
        gain, noise = self._noise([part])
        lower, upper = (-math.inf, math.inf) if atoms_of([part], "next") else np.ravel(noise.bounds(gain))
        of_states, of_inputs = (
            tuple((i, float(part[atom])) for i, atom in enumerate(atoms) if atom in part)
            for atoms in (states, inputs)
        )
        return Definition(of_states, of_inputs, (float(lower), float(upper)))
