"""The search at one horizon: the best input so far, and the proof around it."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from lzcore.diagnosis.deadline import Deadline
from lzcore.diagnosis.search.allowed import NothingAllowed
from lzcore.diagnosis.search.descent import descend, random_start
from lzcore.diagnosis.search.geometry import Geometry
from lzcore.diagnosis.search.problem import Terms
from lzcore.diagnosis.search.proof import Proof
from lzcore.diagnosis.search.recombination import LocalOptima
from lzcore.diagnosis.search.reduced import Reduction, reduced_input
from lzcore.diagnosis.search.results import Chooser, SolverFailure
from lzcore.diagnosis.tubes.family import LEAST_MARGIN, Experiment, Pair
from lzcore.diagnosis.tubes.inclusion import TOLERANCE
from lzcore.forms import Array

GAP = 1e-3
"""An input is optimal when its cost is within this share of the lower bound."""

_VAST = 1e3  # times the best input
_TIE = 1e-7  # a solution that is as long as its hint to within this share is as good as the hint
_MOST_EFFORT = 32  # on finding a cheaper input; beyond it only the proof's share of a round grows

log = logging.getLogger("lzcore.diagnosis")


@dataclass(frozen=True, eq=False)
class Plan:
    """An input that has passed every check on the unreduced tubes."""

    inputs: Array
    cost: float
    margins: dict[Pair, float]
    #: The models with ``XA`` that can only just follow it.
    pressed: list[str]
    chosen_by: Chooser


class Search:
    """Everything known at one horizon. The attributes hold at every moment, even for another thread."""

    _geometry: Geometry
    _optima: LocalOptima
    _proof: Proof

    def __init__(self, terms: Terms, horizon: int) -> None:
        self.terms, self.horizon = terms, horizon
        self.report: Callable[[Search], None] = lambda _: None
        self.best: Plan | None = None
        self.lower_bound = 0.0
        """No allowed input with the margin asked for costs less; +inf proves that there is none."""
        self.barrier: str | None = None
        """Why no input is allowed at all, or none can be shown to be."""
        self.is_prepared = False
        self.failures: tuple[str, ...] = ()
        """What went wrong in OR-Tools."""
        self._experiment = Experiment(terms.family, horizon + 1, terms.first_reading)
        self._random = np.random.default_rng(0)
        self._effort = 1

    @property
    def is_settled(self) -> bool:
        """Whether the best input is proved optimal, or it is proved that there is none."""
        return self.lower_bound * (1.0 + 0.99 * GAP) >= (np.inf if self.best is None else self.best.cost)

    @property
    def inseparable(self) -> list[Pair]:
        return self._proof.inseparable if self.is_prepared else []

    @property
    def undecided(self) -> list[Pair]:
        """The pairs that are neither known to be separable nor proved not to be."""
        return self._proof.undecided if self.is_prepared else []

    def accepts_incumbent(self) -> bool:
        """Set the search up, and say whether the problem's incumbent has passed the checks."""
        return self._prepare() and self.best is not None

    def run(self, *, until_found: bool = False) -> None:
        """Search in rounds of growing effort: local searches, the MILP over their faces, and the proof."""
        if not self._prepare():
            return
        if self._optima.leader is None:
            if self.best is not None:
                self._descend(self._best_z(self.best))
            self._try_cheapest()
        while not self.is_settled and not (until_found and self.best):
            effort = self._effort
            starts = 2 * (effort if self.best is None else min(effort, _MOST_EFFORT))
            self._explore(starts, programs=starts if effort > 2 else effort - 1)
            if self._narrow():
                continue
            if self.best is None:
                self._proof.test_pairs(20 * effort, first_only=True)
                self._raise_bound()
            self._prove(effort)
            if self._proof.cones.finished and effort >= (16 if self.best else 256):
                return  # no further proof is possible, and the local searches have had their turn
            self._effort = min(2 * effort, 256)

    def conclude(self) -> None:
        """Let the MILP choose the input, with the best so far as its hint."""
        if (best := self.best) is None or best.chosen_by != "local_search":
            return
        allowed, hint = self._geometry.allowed, self._best_z(best)
        with self._solving():
            if (z := self._optima.best_from(hint, self._random)) is not None:
                self._consider(allowed.inputs(z), "milp")
                if self.best is best and math.isclose(allowed.length(z), allowed.length(hint), rel_tol=_TIE):
                    self.best = replace(best, chosen_by="milp")

    def run_reduced(self, limits: Reduction, deadline: Deadline) -> None:
        """The paper's procedure. It proves no bound, so the first few cones are added for one."""
        inputs = None
        with deadline.enforced(), self._solving():
            if not self._prepare():
                return
            self._try_cheapest()
            geometry, cones = self._geometry, self._proof.cones
            for _ in range(2 * len(geometry.failing_sets)):
                if not cones.finished:
                    cones.split()
            self._raise_bound()
            if not self.is_settled:
                inputs = reduced_input(
                    self._experiment, geometry.allowed, self.terms.epsilon, limits, geometry.breaches
                )
        if inputs is not None:
            self._consider(inputs, "milp")

    def name_inseparable(self) -> None:
        """Decide, for each pair in turn, whether any allowed input could tell it apart."""
        splits = 50
        while self.undecided and splits < 1_000_000:
            self._proof.test_pairs(splits, first_only=False)
            self._raise_bound()
            splits *= 4

    # The set-up

    def _prepare(self) -> bool:
        """Build the geometry and try the incumbent, once. False if no input is allowed."""
        if not self.is_prepared and not self.barrier:
            try:
                self._adopt(Geometry.of(self.terms, self._experiment))
            except NothingAllowed as reason:
                self.barrier, self.lower_bound = str(reason), np.inf if reason.is_proved else 0.0
                return False
            if (incumbent := self.terms.incumbent) is not None:
                inputs = incumbent[: self.horizon + 1].copy()
                inputs[0] = inputs[0] if self.terms.u0 is None else self.terms.u0
                self._consider(inputs, "incumbent")
            self.is_prepared = True
        return self.is_prepared

    def _adopt(self, geometry: Geometry) -> None:
        self._proof = Proof(geometry)
        self._geometry, self._optima = geometry, LocalOptima(geometry.allowed, geometry.failing_sets)

    def _narrow(self) -> bool:
        """Start again near the best input if the input set is vastly larger: errors scale with its size."""
        allowed, best = self._geometry.allowed, self.best
        if best is None or self.is_settled or not (length := allowed.length_of(best.cost)):
            return False
        # An infinite margin is had by ever smaller inputs, down to those that no sensor would show.
        if allowed.reach.max() < _VAST * length or max(best.margins.values()) == np.inf:
            return False
        try:
            self._adopt(Geometry.of(self.terms, self._experiment, allowed.window(2.0 * length)))
        except NothingAllowed:
            return False  # the best input is allowed only to within the wider set's rounding
        self._descend(self._best_z(best))
        return True

    # Finding an input

    def _try_cheapest(self) -> None:
        """The cheapest allowed input of all may separate already."""
        if (least := self._geometry.allowed.cheapest([])) is not None:
            self._consider(self._geometry.allowed.inputs(least), "local_search")

    def _explore(self, starts: int, programs: int) -> None:
        """Local searches from random places, in turn with some from where the MILP points."""
        for turn in range(starts):
            if self.is_settled:
                return
            best = None if self.best is None else self._best_z(self.best)
            self._descend(random_start(self._geometry.allowed, best, self._random))
            if turn >= starts - programs:
                with self._solving():
                    if (z := self._optima.propose(self._random)) is not None:
                        self._descend(z)

    def _descend(self, start: Array) -> None:
        """One local search. Its end is kept for the MILP, unless that fails the checks."""
        allowed = self._geometry.allowed
        found = descend(allowed, self._geometry.failing_sets, start)
        if not found.is_clear or self._consider(allowed.inputs(found.z), "local_search"):
            self._optima.add(found)

    @contextmanager
    def _solving(self) -> Iterator[None]:
        """Log and note a failure of OR-Tools, and go on after the block."""
        try:
            yield
        except SolverFailure as failure:
            if str(failure) not in self.failures:
                log.error("OR-Tools failed at horizon %d: %s", self.horizon, failure)
                self.failures += (str(failure),)

    def _best_z(self, plan: Plan) -> Array:
        return self._geometry.allowed.coordinates(plan.inputs)

    def _consider(self, inputs: Array, chosen_by: Chooser) -> bool:
        """Keep the inputs if they are the cheapest yet. False if they fail a check, as made by `verify`."""
        cost, models = self._geometry.allowed.cost(inputs), self.terms.family.models
        if self.best is not None and cost >= self.best.cost * (1.0 - 1e-9):
            return True
        if not self._geometry.permits(inputs):
            return False
        strains = {name: self._experiment.strain(name, inputs) for name in models}
        if max(strains.values()) > 1.0 + TOLERANCE:
            return False
        margins = self._experiment.margins(inputs)
        if min(margins.values()) < (LEAST_MARGIN if chosen_by == "incumbent" else self.terms.epsilon):
            return False
        pressed = [name for name, strain in strains.items() if strain > 0.999 and models[name].XA is not None]
        self.best = Plan(inputs, cost, margins, pressed, chosen_by)
        self._raise_bound()
        return True

    # The lower bound

    def _prove(self, effort: int) -> None:
        proof = self._proof
        if not self.is_settled and (leader := self._optima.leader) is not None:
            proof.follow_policy(leader, effort)
            self._raise_bound()
        for split in range(proof.splits_for(effort)):
            if proof.cones.finished or self.is_settled:
                break
            z, looks_clear = proof.cones.split()
            self._raise_bound(quietly=True)
            if looks_clear or split % 40 == 20:
                self._descend(z)
                self.report(self)
        self.report(self)

    def _raise_bound(self, *, quietly: bool = False) -> None:
        allowed = self._geometry.allowed
        if self.best is not None:
            self._proof.cones.cutoff = allowed.length_of(self.best.cost / (1.0 + 0.9 * GAP))
        self.lower_bound = max(self.lower_bound, allowed.cost_of(self._proof.bound))
        if not quietly:
            self.report(self)
