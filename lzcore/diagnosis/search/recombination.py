"""The MILP's part in the search: choosing among the faces of local optima.

A local search never crosses a failing set, so it keeps to the side of each that it started on. The MILP
can change sides for many at once. Many small programs find more than one large one, so each is offered a
few faces of the few failing sets that hold an optimum back: 5 to 20 of the 120 that 16 models have. Any
other joins when a solution runs into it.
"""

from collections.abc import Sequence

import numpy as np

from lzcore.diagnosis.search.allowed import AllowedInputs
from lzcore.diagnosis.search.descent import LocalOptimum, random_start
from lzcore.diagnosis.search.failing import Face, FailingSet
from lzcore.diagnosis.search.milp import choose_faces
from lzcore.forms import Array

_MOST_OPTIMA = 40
_DETOUR = 1.3  # times the length of the optimum that it leaves
_ELSEWHERE = 0.3  # in gauges; a face that z is this far short of is on another side


class LocalOptima:
    """The best local optima so far, and the programs that combine them."""

    def __init__(self, allowed: AllowedInputs, failing_sets: Sequence[FailingSet]) -> None:
        self._allowed, self._failing_sets = allowed, failing_sets
        self._optima: list[LocalOptimum] = []

    @property
    def leader(self) -> LocalOptimum | None:
        """The cheapest that is clear, or else the one that comes nearest."""
        return self._optima[0] if self._optima else None

    def add(self, found: LocalOptimum) -> None:
        is_new = not any(np.allclose(found.z, known.z, 1e-6, 0.0) for known in self._optima)
        if is_new and found.shortfall < np.inf:
            ranked = sorted(
                [*self._optima, found], key=lambda each: (each.shortfall, self._allowed.length(each.z))
            )
            self._optima = ranked[:_MOST_OPTIMA]

    def propose(self, random: np.random.Generator) -> Array | None:
        """A new place to descend from, by one of the two programs."""
        if (base := self.leader) is None:
            return None
        if not base.is_clear:
            return self._choose(base, self._others(base, 3, random))
        others = self._others(base, 1, random)
        if others and others[0].is_clear and random.random() < 0.3:
            base, others = others[0], [base]
        if base.holding and random.random() < 0.5:
            return self._detour(base, others, random)
        z = self._choose(base, others)
        return (
            z if z is not None and self._allowed.length(z) < 0.9999 * self._allowed.length(base.z) else None
        )

    def best_from(self, hint: Array, random: np.random.Generator) -> Array | None:
        """The MILP's answer to a separating z as its hint: one that clears every failing set too."""
        faces = [failing.face(hint) for failing in self._failing_sets]
        # The hint may have passed the checks inside a failing set that was thickened. Leave that one out.
        kept = [face if face.slack(hint) > -1e-7 else Face(0.0 * hint, -1.0) for face in faces]
        base = LocalOptimum(hint, kept, 0.0)
        return self._choose(base, self._others(base, int(kept == faces), random), tries=len(faces) + 2)

    def _others(self, base: LocalOptimum, size: int, random: np.random.Generator) -> list[LocalOptimum]:
        """Some other optima, the better ones more likely."""
        order = np.argsort((1.0 + np.arange(len(self._optima))) * random.exponential(size=len(self._optima)))
        return [self._optima[i] for i in order if not np.allclose(self._optima[i].z, base.z, 1e-6, 0.0)][
            :size
        ]

    def _choose(self, base: LocalOptimum, others: list[LocalOptimum], tries: int = 2) -> Array | None:
        """The cheapest z among the faces of some optima. ``base`` is the hint, if it is clear."""
        points = [base.z, *(other.z for other in others)]
        choices = {q: self._faces_at(q, points) for q in _holding([base, *others])}
        if not base.is_clear:
            return self._solve(choices, base, points, tries, np.inf, None)
        return self._solve(choices, base, points, tries, self._allowed.length(base.z), base.z)

    def _detour(
        self, base: LocalOptimum, others: list[LocalOptimum], random: np.random.Generator
    ) -> Array | None:
        """The cheapest z that passes one failing set on another side than ``base`` does."""
        points = [base.z, *(other.z for other in others)]
        points += [random_start(self._allowed, base.z, random) for _ in range(3)]
        holding, turned = _holding([base, *others]), int(random.choice(base.holding))
        choices = {q: [base.faces[q]] for q in holding}
        choices |= {q: self._faces_at(q, points) for q in [*random.permutation(holding)[:4].tolist(), turned]}
        choices[turned] = [face for face in choices[turned] if face.slack(base.z) < -_ELSEWHERE]
        return self._solve(choices, base, points, 2, _DETOUR * self._allowed.length(base.z), None)

    def _solve(
        self,
        choices: dict[int, list[Face]],
        base: LocalOptimum,
        points: list[Array],
        tries: int,
        longest: float,
        hint: Array | None,
    ) -> Array | None:
        """Solve, and again with the failing sets that the solution runs into, up to so many times."""
        allowed, z = self._allowed, None
        for remaining in reversed(range(tries)):
            if (chosen := choose_faces(allowed, list(choices.values()), longest, hint)) is None:
                return None
            # The solver's tolerance is coarser than epsilon: settle on the faces that it chose.
            known_rows, z = len(allowed.rows), allowed.cheapest(chosen[1])
            if not remaining:
                return chosen[0] if z is None else z
            if len(allowed.rows) > known_rows:
                continue  # the program lacked a face of the allowed inputs
            if z is None:
                return None
            met = [
                q
                for q, failing in enumerate(self._failing_sets)
                if q not in choices and base.faces[q].slack(z) < -1e-10 and failing.face(z).slack(z) < -1e-10
            ]
            if not met:
                break
            choices |= {q: self._faces_at(q, [*points, z]) for q in met}
        return z

    def _faces_at(self, q: int, points: list[Array]) -> list[Face]:
        """The distinct faces of failing set q at some points, and their opposites."""
        faces: dict[bytes, Face] = {}
        for z in points:
            face = self._failing_sets[q].face(z)
            for side in (face, face.opposite()):
                key = np.append(side.normal * self._allowed.reach, side.offset).round(6) + 0.0
                faces.setdefault(key.tobytes(), side)
        return list(faces.values())


def _holding(optima: list[LocalOptimum]) -> list[int]:
    return sorted({q for found in optima for q in found.holding})
