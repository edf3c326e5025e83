"""What is proved at one horizon: a bound on the length of a separating z, and the pairs that have none."""

import numpy as np

from lzcore.diagnosis.search.cones import Cones
from lzcore.diagnosis.search.descent import LocalOptimum, descend
from lzcore.diagnosis.search.geometry import Geometry
from lzcore.diagnosis.search.policy import Policy
from lzcore.diagnosis.search.separability import is_inseparable
from lzcore.diagnosis.tubes.family import Pair

_POLICY_FROM = 48  # free inputs × effort; below this the cones are likely to finish first
_MOST_ROUNDS = 1500  # of ADMM on one pair


class Proof:
    """The cones over all pairs, and policies for the hardest ones. The better bound counts."""

    def __init__(self, geometry: Geometry) -> None:
        self.cones = Cones(geometry.allowed, geometry.failing_sets)
        self.inseparable: list[Pair] = []
        self.undecided = list(geometry.pairs)
        self._geometry, self._by_policy = geometry, 0.0
        self._policies: dict[Pair, Policy] = {}
        self._needs: dict[Pair, float] = {}  # the length of some z that separates the pair alone
        self._rows_when_tested: dict[Pair, int] = {}

    @property
    def bound(self) -> float:
        return np.inf if self.inseparable else max(self.cones.bound, self._by_policy)

    def splits_for(self, effort: int) -> int:
        """How many cones to split in a round: few while a policy is ahead of them."""
        return 40 * effort if self.cones.bound >= self._by_policy else 10 * effort

    def follow_policy(self, leader: LocalOptimum, effort: int) -> None:
        """Improve the policy of the pair that seems hardest alone, among those that hold the best z back."""
        allowed, pairs = self._geometry.allowed, self._geometry.pairs
        if allowed.dim * effort < _POLICY_FROM:
            return
        holding = leader.holding
        for q, (pair, failing) in enumerate(pairs.items()):
            if failing.solid and q in holding:
                self.cones.recruit(failing)
                alone = descend(allowed, [failing], leader.z)
                need = allowed.length(alone.z if alone.is_clear else allowed.reach)
                self._needs[pair] = min(need, self._needs.get(pair, np.inf))
        hardest = max(self._needs, key=self._needs.__getitem__, default=None)
        if hardest is None or self._needs[hardest] <= 1.001 * self.bound:
            return
        if hardest not in self._policies:
            self._policies[hardest] = Policy(allowed, pairs[hardest], self._needs[hardest])
        if (policy := self._policies[hardest]).rounds < _MOST_ROUNDS:
            policy.improve(150 * min(effort, 3))
            self._by_policy = max(self._by_policy, policy.bound())
            if self._by_policy == np.inf:
                self._decide(hardest, is_separable=False)

    def test_pairs(self, splits: int, *, first_only: bool) -> None:
        """Try to decide, for each undecided pair, whether any allowed input could tell it apart."""
        geometry = self._geometry
        for pair in self.undecided:
            if first_only and self.inseparable:
                return
            # A policy that failed can succeed only once more of the allowed set's faces are known.
            is_new = self._rows_when_tested.get(pair) != len(geometry.allowed.rows)
            self._rows_when_tested[pair] = len(geometry.allowed.rows)
            verdict = is_inseparable(
                geometry.allowed, geometry.pairs[pair], geometry.breaches, splits, try_policy=is_new
            )
            if verdict is not None:
                self._decide(pair, is_separable=not verdict)

    def _decide(self, pair: Pair, *, is_separable: bool) -> None:
        self.undecided = [each for each in self.undecided if each != pair]
        if not is_separable:
            self.inseparable = [each for each in self._geometry.pairs if each in (pair, *self.inseparable)]
