"""How large an observer's set may grow."""

from dataclasses import dataclass
from numbers import Integral

from lzcore.errors import InvalidInput
from lzcore.model import Model


@dataclass(frozen=True)
class Budget:
    """The most generators and constraints of ``state.set``.

    A number is used in full. None takes a limit that suits the model's size, and stays below it
    wherever that costs next to no width.
    """

    generators: int | None = None
    constraints: int | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and (not isinstance(value, Integral) or not 0 <= int(value) <= 10**9):
                raise InvalidInput(f"budget.{name} is {value!r}; give a whole number from 0 to 10⁹")


def limits_for(model: Model, budget: Budget) -> tuple[int, int]:
    """The budget's (generators, constraints), with the defaults filled in."""
    n, terms = model.lifted.n_states, len(model.lifting.terms) if model.lifting else 0
    # To stay near exact, a slow plant needs about nine readings a state and 130 steps' worth of noise.
    readings = max(104 + n + model.n_outputs, min(9 * n, 280))
    constraints = readings if budget.constraints is None else int(budget.constraints)
    if model.lifting and (motion := model.lifting.motion):
        terms += motion.noises + len(motion.terms)
    noise = model.lifted.W.n_generators + terms
    room = max(min(130 * noise, 2000), 4 * noise, 400)
    generators = room + constraints + 2 * n if budget.generators is None else int(budget.generators)
    if generators < n:
        raise InvalidInput(
            f"budget.generators is {generators}, but the model has {n} states; give at least {n}"
        )
    return generators, constraints
