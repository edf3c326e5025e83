"""A report on a model, before any data."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from lzcore.estimation import structure
from lzcore.estimation.bank import without_outputs
from lzcore.estimation.lines import Lines
from lzcore.estimation.nonlinear.boundedness import Bounded, Boundedness
from lzcore.estimation.observability import estimate_bounded
from lzcore.estimation.tolerant import hypotheses
from lzcore.model import Model
from lzcore.sets.elimination import Quotient


@dataclass(frozen=True)
class Analysis:
    """The structure of a model.

    Attributes
    ----------
    regular : bool or None
        Whether det(zE − A) is not zero for every z, so that inputs and noise determine the motion.
    index : int or None
        0 if E is invertible, 1 for plain static equations, more with hidden constraints.
    spectral_radius : float or None
        The largest finite eigenvalue's magnitude.
    stable : bool or None
        Whether that is below 1. These three are None for a model that is not regular, and all four for one
        that is not linear.
    bounded_after : dict
        For each state, how many complete samples bound it when the start is unknown; None for never.
        Where the sensors barely see a state, the observer waits longer. Above 256 states this is an
        estimate, and every state that needs more than one sample gets the count of the slowest.
    needs_initial_bound : tuple of str
        The states that samples never bound but a bounded initial set does.
    unbounded_without : dict
        With ``faulty_sensors``: each state that samples bound, but not without some choice of at most so
        many sensors; and the smallest such choice.
    needs_domain : tuple of str
        The states in nonlinear terms that samples never bound. For a nonlinear model the report goes by the
        form of the equations, and takes a term of bounded arguments to be bounded.
    """

    regular: bool | None
    index: int | None
    spectral_radius: float | None
    stable: bool | None
    bounded_after: dict[str, int | None]
    needs_initial_bound: tuple[str, ...]
    unbounded_without: dict[str, tuple[str, ...]] = field(default_factory=dict)
    needs_domain: tuple[str, ...] = ()


def analyze(model: Model, *, faulty_sensors: int = 0) -> Analysis:
    """Regularity, index and stability of a model, and which of its states will become bounded."""
    terms = None if model.is_linear else Boundedness(model)
    index, radius = (None if terms else _index_and_radius(model)) or (None, None)
    after, with_start = terms.bounded(_bounded) if terms else _bounded(model.lifted)
    lost: dict[int, tuple[str, ...]] = {}
    for sensors in hypotheses(model, faulty_sensors)[1:]:
        lost = dict.fromkeys(after.keys() - _bounded_without(model, sensors), sensors) | lost

    def named(indices: Collection[int]) -> tuple[str, ...]:
        return tuple(name for i, name in enumerate(model.states) if i in indices)

    return Analysis(
        regular=None if terms else index is not None,
        index=index,
        spectral_radius=radius,
        stable=None if radius is None else radius < 1 - 1e-9,
        bounded_after={name: after.get(i) for i, name in enumerate(model.states)},
        needs_initial_bound=named(with_start - after.keys()),
        unbounded_without={name: lost[i] for i, name in enumerate(model.states) if i in lost},
        needs_domain=named(terms.in_terms() - after.keys()) if terms else (),
    )


def _index_and_radius(model: Model) -> tuple[int, float] | None:
    """Each unknown parameter is a lifted state with a pole at 1, which is no pole of the plant."""
    if (found := structure.index_and_poles(model.lifted)) is None:
        return None
    index, poles = found
    own = poles[np.argsort(np.abs(poles - 1))[len(model.parameters) :]]
    return index, float(np.abs(own).max(initial=0.0))


def _bounded(model: Model) -> Bounded:
    if (lines := Lines(model)).is_large:
        return estimate_bounded(model)
    n = lines.model.n_states

    def bounded(start: Quotient) -> list[set[int]]:
        return [set(step.state.pivots[step.state.plain]) for step in lines.history(start)]

    history, in_the_end = bounded(Quotient.leading(0, n)), bounded(lines.steady)[-1]
    # In exact arithmetic n samples always do; faint lines can make the history lag behind that.
    after = {i: next((k for k, seen in enumerate(history[:n], 1) if i in seen), n) for i in in_the_end}
    return after, bounded(Quotient.leading(n, n))[-1] if len(after) < n else in_the_end


def _bounded_without(model: Model, sensors: tuple[str, ...]) -> set[int]:
    """The states that the other sensors bound in the end."""
    model = without_outputs(model, sensors)
    if not model.is_linear:
        return set(Boundedness(model).bounded(_bounded)[0])
    lines = Lines(model.lifted)
    if lines.is_large:
        return set(estimate_bounded(lines.model)[0])
    *_, last = lines.history(lines.steady)
    return set(last.state.pivots[last.state.plain])
