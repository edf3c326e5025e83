"""The search at one horizon: its failing sets, the best input so far, and the proof around it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lzcore.diagnosis.deadline import Deadline
from lzcore.diagnosis.search.allowed import AllowedInputs
from lzcore.diagnosis.search.cones import Cones
from lzcore.diagnosis.search.descent import descend
from lzcore.diagnosis.search.faces import KnownFaces
from lzcore.diagnosis.search.failing import FailingSet
from lzcore.diagnosis.search.problem import Terms
from lzcore.diagnosis.search.reduced import Reduction, reduced_input
from lzcore.diagnosis.search.safety import Guard, Unbounded, impose_limits
from lzcore.diagnosis.search.separability import is_inseparable
from lzcore.diagnosis.tubes.family import LEAST_MARGIN, Experiment, Pair
from lzcore.forms import Array

GAP = 1e-3
"""An input is optimal when its cost is within this share of the lower bound."""

_VAST = 1e3  # times the best input
_FOLLOW_INSET = 1e-7  # designs keep this far, in gauge, from where a tube turns empty


@dataclass(frozen=True, eq=False)
class Plan:
    """An input that has passed every check on the unreduced tubes."""

    inputs: Array
    cost: float
    margins: dict[Pair, float]


class Search:
    """Everything known at one horizon. Whenever a deadline cuts the work short, the attributes hold."""

    def __init__(self, terms: Terms, horizon: int, report: Callable[["Search"], None]) -> None:
        self.horizon = horizon
        self.best: Plan | None = None
        self.has_incumbent = False
        """Whether the problem's incumbent has passed the checks."""
        self.inseparable: list[Pair] = []
        self.undecided: list[Pair] = []
        """The pairs that are neither known to be separable nor proved not to be."""
        self.barrier: str | None = None
        """Why no input is allowed at all, once that is proved."""
        self._terms, self._report = terms, report
        self._experiment, self._allowed = (
            Experiment(terms.family, horizon + 1, terms.first_reading),
            AllowedInputs(terms, horizon),
        )
        self._guards: list[Guard] = []
        self._breaches: list[FailingSet] = []
        self._pairs: dict[Pair, FailingSet] = {}
        self._rows_when_tested: dict[Pair, int] = {}
        self._window: tuple[Array, Array] | None = None
        self._cones: Cones | None = None
        self._random = np.random.default_rng(0)
        self._effort = 1

    @property
    def lower_bound(self) -> float:
        """No allowed input with the margin asked for costs less; +inf proves that there is none."""
        if self.barrier or self.inseparable:
            return np.inf
        return self._allowed.cost_of(0.0 if self._cones is None else self._cones.bound)

    @property
    def is_settled(self) -> bool:
        """Whether the best input is proved optimal, or it is proved that there is none."""
        return self.lower_bound * (1.0 + 0.99 * GAP) >= (np.inf if self.best is None else self.best.cost)

    def prepare(self, deadline: Deadline) -> None:
        """Build the allowed set and the failing sets, and try the incumbent."""
        if self._cones is not None or self.barrier:
            return
        terms, experiment = self._terms, self._experiment
        if terms.incumbent is not None and self.horizon == terms.horizons[-1]:
            deadline = Deadline(np.inf)  # a plan that is under way must not be lost to a short time limit
        self._allowed = allowed = AllowedInputs(terms, self.horizon, self._window)
        self._guards, self._breaches = [], []
        if allowed.is_empty():
            self.barrier = "no input within input_set keeps limits.rate; loosen the limit"
            return
        for name in terms.family.models:
            deadline.check()
            allowed.enclose(experiment.rows(name), _FOLLOW_INSET)
            if allowed.is_empty():
                self.barrier = (
                    f"{name} cannot follow any of the inputs that are left: its static equations "
                    "contradict u0, initial or XA, or what another model needs; widen those sets"
                )
                return
        for name in terms.family.models:
            try:
                guards, breaches = impose_limits(terms, name, allowed, deadline)
            except Unbounded as signal:
                self.barrier = (
                    f"{signal}, so no input keeps its limit; bound it in initial, or drop the limit"
                )
                return
            self._guards += guards
            self._breaches += breaches
            if guards and allowed.is_empty():
                self.barrier = f"no input keeps {name} within its limits as well, for all noise; loosen them"
                return
        for pair in terms.family.pairs:
            deadline.check()
            self._pairs[pair] = allowed.failing_set(experiment.rows(*pair), 1.0 + terms.epsilon)
        self._failing_sets = [*self._pairs.values(), *self._breaches]
        self.undecided = list(self._pairs)
        self._faces, self._cones = (
            KnownFaces(allowed, len(self._failing_sets)),
            Cones(allowed, self._failing_sets),
        )
        if self.best is not None:
            self._cones.cutoff = self._cutoff(self.best)
        elif terms.incumbent is not None:
            inputs = terms.incumbent[: self.horizon + 1].copy()
            inputs[0] = inputs[0] if terms.u0 is None else terms.u0
            self._consider(inputs, LEAST_MARGIN)
            self.has_incumbent = self.best is not None
        if (least := allowed.cheapest([])) is not None:
            self._consider(allowed.inputs(least), terms.epsilon)

    def run(self, deadline: Deadline, *, until_found: bool = False) -> None:
        """Search in rounds of growing effort: local searches, cones, then the MILP over the faces seen."""
        self.prepare(deadline)
        if self.has_incumbent and self.best is not None:
            self._start_from(self._allowed.coordinates(self.best.inputs), deadline)
        while self._cones is not None and not self.is_settled and not (until_found and self.best):
            self._explore(2 * self._effort, deadline)
            if self._narrow(deadline):
                continue
            if self.best is None:
                self._test_pairs(20 * self._effort, deadline, first_only=True)
            self._prove(40 * self._effort, deadline)
            if not self.is_settled:
                self._combine(deadline)
            if self._cones.finished and self._effort >= (16 if self.best else 256):
                return  # no further proof is possible, and the local searches have had their turn
            self._effort = min(2 * self._effort, 256)

    def run_reduced(self, limits: Reduction, deadline: Deadline) -> None:
        """The paper's procedure. It proves no bound, so the first few cones are added for one."""
        self.prepare(deadline)
        if self._cones is None:
            return
        for _ in range(2 * len(self._failing_sets)):
            if not self._cones.finished:
                self._cones.split()
        self._report(self)
        if self.is_settled:
            return
        epsilon = self._terms.epsilon
        inputs = reduced_input(self._experiment, self._allowed, epsilon, limits, deadline, self._breaches)
        if inputs is not None:
            self._consider(inputs, epsilon)

    def name_inseparable(self, deadline: Deadline) -> None:
        """Decide, for each pair in turn, whether any allowed input could tell it apart."""
        splits = 50
        while self.undecided and splits < 1_000_000:
            self._test_pairs(splits, deadline, first_only=False)
            splits *= 4

    def pressed_against_bounds(self, inputs: Array) -> list[str]:
        """The models with ``XA`` that can only just follow the inputs."""
        bounded = [name for name, model in self._terms.family.models.items() if model.XA is not None]
        return [name for name in bounded if self._experiment.strain(name, inputs) > 0.999]

    def _narrow(self, deadline: Deadline) -> bool:
        """Start again near the best input if the input set is vastly larger: errors scale with its size."""
        allowed, best = self._allowed, self.best
        if best is None or self.is_settled or not (length := allowed.length_of(best.cost)):
            return False
        # An infinite margin is had by ever smaller inputs, down to those that no sensor would show.
        if allowed.reach.max() < _VAST * length or max(best.margins.values()) == np.inf:
            return False
        self._window, self._cones = allowed.window(2.0 * length), None
        self.prepare(deadline)
        return True

    def _cutoff(self, plan: Plan) -> float:
        return self._allowed.length_of(plan.cost / (1.0 + 0.9 * GAP))

    def _test_pairs(self, splits: int, deadline: Deadline, *, first_only: bool) -> None:
        for pair in list(self.undecided):
            if first_only and self.inseparable:
                return
            # A policy that failed can succeed only once more of the allowed set's faces are known.
            is_new = self._rows_when_tested.get(pair) != len(self._allowed.rows)
            self._rows_when_tested[pair] = len(self._allowed.rows)
            failing = self._pairs[pair]
            verdict = is_inseparable(
                self._allowed, failing, self._breaches, splits, deadline, try_policy=is_new
            )
            if verdict is not None:
                self.undecided.remove(pair)
            if verdict:
                self.inseparable = [each for each in self._pairs if each == pair or each in self.inseparable]

    def _explore(self, starts: int, deadline: Deadline) -> None:
        """Local searches from random places, some of them near the best input."""
        allowed, random = self._allowed, self._random
        for _ in range(starts):
            if self.is_settled:
                return
            z = random.uniform(allowed.lower, allowed.upper)
            if self.best is not None:
                best = allowed.coordinates(self.best.inputs)
                z *= random.random(allowed.dim) < random.uniform(0.1, 1.0)
                z = z / max(allowed.length(z), 1e-300) * allowed.length(best) * random.uniform(0.3, 1.5)
                if random.random() < 0.5:
                    z += best * random.choice([1.0, 1.0, 1.0, 0.0, -1.0], allowed.dim)
            self._start_from(z, deadline)

    def _prove(self, splits: int, deadline: Deadline) -> None:
        assert self._cones is not None
        for split in range(splits):
            if self._cones.finished or self.is_settled:
                break
            deadline.check()
            z, looks_clear = self._cones.split()
            if looks_clear or split % 40 == 20:
                self._start_from(z, deadline)
                self._report(self)
        self._report(self)

    def _combine(self, deadline: Deadline) -> None:
        """Let the MILP pick the best combination of the faces that local searches have met."""
        longest = np.inf if self.best is None else self._allowed.length_of(self.best.cost * (1.0 - GAP / 10))
        if (choices := self._faces.changed(longest)) is None:
            return
        from lzcore.diagnosis.search.milp import choose_faces

        deadline.check()
        seconds = min(deadline.remaining, 0.2 + 0.15 * deadline.elapsed)
        if (z := choose_faces(self._allowed, choices, longest, seconds)) is not None:
            self._start_from(z, deadline)

    def _start_from(self, start: Array, deadline: Deadline) -> None:
        if (found := descend(self._allowed, self._failing_sets, start, deadline)) is not None:
            z, faces = found
            self._faces.add(faces, z)
            self._consider(self._allowed.inputs(z), self._terms.epsilon)

    def _consider(self, inputs: Array, least_margin: float) -> None:
        """Keep the inputs if they are the cheapest yet and pass every check, made as `verify` makes it."""
        allowed, u = self._allowed, inputs.ravel()
        cost, z = allowed.cost(inputs), allowed.coordinates(inputs)
        if (
            (self.best is not None and cost >= self.best.cost * (1.0 - 1e-9))
            or not allowed.allows(inputs)
            or not all(guard.row @ u <= guard.limit for guard in self._guards)
            or not all(breach.is_cleared(z) for breach in self._breaches)
            or self._experiment.stranded(inputs)
        ):
            return
        margins = self._experiment.margins(inputs)
        if min(margins.values()) >= least_margin:
            assert self._cones is not None
            self.best = Plan(inputs, cost, margins)
            self._cones.cutoff = self._cutoff(self.best)
            self._report(self)
