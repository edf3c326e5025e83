"""The certified faces that searches have met, kept for the MILP to combine."""

from collections.abc import Sequence

import numpy as np

from lzcore.diagnosis.search.allowed import AllowedInputs
from lzcore.diagnosis.search.failing import Face
from lzcore.forms import Array

_MOST_FACES = 12  # of each failing set; more make the MILP slower than the searches that feed it


class KnownFaces:
    """For each failing set, the faces of the cheapest inputs found."""

    def __init__(self, allowed: AllowedInputs, failing_sets: int) -> None:
        self._allowed, self._changed = allowed, False
        self._faces: list[dict[bytes, tuple[float, Face]]] = [{} for _ in range(failing_sets)]

    def add(self, faces: Sequence[Face], z: Array) -> None:
        """Note the faces, one for each failing set, that the input z is beyond."""
        length = self._allowed.length(z)
        for known, face in zip(self._faces, faces, strict=True):
            key = (np.append(face.normal * self._allowed.reach, face.offset).round(6) + 0.0).tobytes()
            new = key not in known
            if new or length < known[key][0]:
                known[key] = length, face
            if len(known) > _MOST_FACES:
                del known[max(known, key=lambda each: known[each][0])]
            self._changed |= new and key in known

    def changed(self, longest: float) -> list[list[Face]] | None:
        """The faces that an input no longer than ``longest`` might pass, if any is new since last time."""
        if not self._changed:
            return None
        self._changed, order = False, np.inf if self._allowed.cost.norm == "l1" else 2
        choices = [
            [
                face
                for _, face in known.values()
                if face.offset / longest <= np.linalg.norm(face.normal, order)
            ]
            for known in self._faces
        ]
        return choices if all(choices) else None
