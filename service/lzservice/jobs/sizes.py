"""How large an experiment is, judged from its dimensions before any work is spent on it."""

from collections.abc import Mapping
from itertools import combinations

from lzcore import InvalidInput, LineZonotope, Model
from lzservice.limits import MAX_EQUATIONS, MAX_EXPERIMENT_VARIABLES


def check_size(
    models: Mapping[str, Model],
    initial: Mapping[str, LineZonotope | None],
    steps: int,
    field: str,
    *,
    together: int,
    most_work: float,
    watched: int = 0,
) -> int:
    """Refuse an experiment past the limits, and return the equations in its largest system.

    Parameters
    ----------
    field : str
        What set the number of steps.
    together : int
        How many models share one system of equations: 2 to separate them, 1 to diagnose.
    most_work : float
        The limit on the sum, over those systems, of the cube of their equations.
    watched : int
        How many limited signals add an equation at each step.
    """

    def measure(steps: int) -> tuple[int, int, float]:
        sizes = [_size(model, initial[name], steps) for name, model in models.items()]
        first = next(iter(models.values()))
        systems = [
            [sum(part) for part in zip(*group, strict=True)] for group in combinations(sizes, together)
        ]
        equations = [rows + steps * first.n_outputs for rows, _ in systems]
        equations += [rows + steps * watched for rows, _ in sizes if watched]
        variables = max(columns for _, columns in systems) + steps * first.n_inputs
        return max(equations), variables, sum(float(count) ** 3 for count in equations)

    def excess(steps: int) -> str | None:
        equations, variables, work = measure(steps)
        if equations > MAX_EQUATIONS:
            return f"{equations:,} equations in one system, but the limit is {MAX_EQUATIONS:,}"
        if variables > MAX_EXPERIMENT_VARIABLES:
            return f"{variables:,} variables in one system, but the limit is {MAX_EXPERIMENT_VARIABLES:,}"
        return f"{work / most_work:.3g} times as much work as is allowed" if work > most_work else None

    if (cause := excess(steps)) is None:
        return measure(steps)[0]
    fitting = next((shorter - 1 for shorter in range(2, steps + 1) if excess(shorter)), 0)
    remedy = f"at most {fitting} steps (a horizon of {fitting - 1}), or " if fitting > 1 else ""
    raise InvalidInput(f"{field} and the models make {cause}; use {remedy}fewer or smaller models")


def _size(model: Model, initial: LineZonotope | None, steps: int) -> tuple[int, int]:
    """One model's equations and variables."""
    rows, columns = steps * model.n_states, (steps + 1) * model.n_states
    for member, times, is_state in (
        (model.W, steps, 0),
        (model.V, steps, 0),
        (model.XA, steps, 1),
        (initial, 1, 1),
    ):
        if member is not None:
            rows += times * (member.n_constraints + is_state * member.dim)
            columns += times * (member.n_generators + member.n_lines)
    return rows, columns
