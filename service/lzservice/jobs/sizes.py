"""How large an experiment is, judged from its dimensions before any work is spent on it."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import NamedTuple

from lzcore import InvalidInput, LineZonotope, Model
from lzservice.config.caps import MAX_EQUATIONS, MAX_EXPERIMENT_VARIABLES


class _Size(NamedTuple):
    """A system of equations, and how many of them are left once its states are eliminated."""

    equations: int
    left: int
    variables: int

    @property
    def work(self) -> float:
        """The steps of the elimination, and of one linear program on what is left."""
        return float(self.equations**3 + 2 * self.left**2 * self.variables)


def check_size(
    models: Mapping[str, Model],
    initial: Mapping[str, LineZonotope | None],
    steps: int,
    field: str,
    *,
    together: int,
    most_work: float,
    limited: int = 0,
) -> float:
    """Refuse an experiment past the limits, and return the work in its largest system.

    Parameters
    ----------
    field : str
        What set the number of steps.
    together : int
        How many models share one system of equations: 2 to separate them, 1 to diagnose.
    most_work : float
        The limit on the work in all the systems.
    limited : int
        How many signals have limits, each of which adds an equation at each step.
    """
    first = next(iter(models.values()))

    def systems(steps: int) -> list[_Size]:
        own = [_size(model.lifted, initial[name], steps) for name, model in models.items()]
        readings = _Size(steps * first.n_outputs, steps * first.n_outputs, steps * first.n_inputs)
        signals = _Size(steps * limited, 0, steps * limited)
        shared = [_joined([*group, readings]) for group in combinations(own, together)]
        return shared + [_joined([size, signals]) for size in own if limited]

    def excess(steps: int) -> str | None:
        sizes = systems(steps)
        if (most := max(size.equations for size in sizes)) > MAX_EQUATIONS:
            return f"{most:,} equations in one system, but the limit is {MAX_EQUATIONS:,}"
        if (most := max(size.variables for size in sizes)) > MAX_EXPERIMENT_VARIABLES:
            return f"{most:,} variables in one system, but the limit is {MAX_EXPERIMENT_VARIABLES:,}"
        work = sum(size.work for size in sizes)
        return f"{work / most_work:.3g} times as much work as is allowed" if work > most_work else None

    if (cause := excess(steps)) is None:
        return max(size.work for size in systems(steps))
    fitting = bisect_left(range(1, steps), True, key=lambda shorter: excess(shorter) is not None)
    remedy = f"at most {fitting} steps (a horizon of {fitting - 1}), or " if fitting > 1 else ""
    raise InvalidInput(f"{field} and the models make {cause}; use {remedy}fewer or smaller models")


def _size(model: Model, initial: LineZonotope | None, steps: int) -> _Size:
    parts = [_Size(steps * model.n_states, 0, (steps + 1) * model.n_states)]
    for Z, times, holds_state in (
        (model.W, steps, 0),
        (model.V, steps, 0),
        (model.XA, steps, 1),
        (initial, 1, 1),
    ):
        if Z is not None:
            rows = times * (Z.n_constraints + holds_state * Z.dim)
            parts.append(_Size(rows, rows, times * (Z.n_generators + Z.n_lines)))
    return _joined(parts)


def _joined(parts: Iterable[_Size]) -> _Size:
    return _Size(*map(sum, zip(*parts, strict=True)))
