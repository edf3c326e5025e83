"""The set-up at one horizon: which inputs are allowed, and which of them fail."""

from dataclasses import dataclass

from lzcore.diagnosis.search.allowed import AllowedInputs, NothingAllowed
from lzcore.diagnosis.search.failing import FailingSet
from lzcore.diagnosis.search.problem import Terms
from lzcore.diagnosis.search.safety import Guard, impose_limits
from lzcore.diagnosis.tubes.family import Experiment, Pair
from lzcore.forms import Array

_FOLLOW_INSET = 1e-7  # designs keep this far, in gauge, from where a tube turns empty


@dataclass(frozen=True, eq=False)
class Geometry:
    """The allowed inputs, what keeps or breaks the limits among them, and each pair's failing set."""

    allowed: AllowedInputs
    guards: list[Guard]
    breaches: list[FailingSet]
    pairs: dict[Pair, FailingSet]

    @classmethod
    def of(
        cls, terms: Terms, experiment: Experiment, window: tuple[Array, Array] | None = None
    ) -> "Geometry":
        """For the inputs within ``window``, or all of them. Raises `NothingAllowed`."""
        allowed = AllowedInputs(terms, experiment.steps - 1, window)
        if allowed.is_empty():
            raise NothingAllowed("no input within input_set keeps limits.rate; loosen the limit")
        for name in terms.family.models:
            allowed.enclose(experiment.conditions(name).at(1.0, *allowed.box), _FOLLOW_INSET)
            if allowed.is_empty():
                raise NothingAllowed(
                    f"{name} cannot follow any of the inputs that are left: its static equations "
                    "contradict u0, initial or XA, or what another model needs; widen those sets"
                )
        guards, breaches = [], []
        for name in terms.family.models:
            its_guards, its_breaches = impose_limits(terms, experiment, name, allowed)
            if its_guards and allowed.is_empty():
                raise NothingAllowed(
                    f"no input keeps {name} within its limits as well, for all noise; loosen them"
                )
            guards += its_guards
            breaches += its_breaches
        level = 1.0 + terms.epsilon
        pairs = {
            pair: allowed.failing_set(experiment.conditions(*pair).at(level, *allowed.box), level)
            for pair in terms.family.pairs
        }
        return cls(allowed, guards, breaches, pairs)

    @property
    def failing_sets(self) -> list[FailingSet]:
        return [*self.pairs.values(), *self.breaches]

    def permits(self, inputs: Array) -> bool:
        """Whether the inputs are allowed, and proved to keep every limit."""
        u, z = inputs.ravel(), self.allowed.coordinates(inputs)
        return (
            self.allowed.allows(inputs)
            and all(guard.row @ u <= guard.limit for guard in self.guards)
            and all(breach.is_cleared(z) for breach in self.breaches)
        )
