"""The lifted model of linear equations that use ``der``, sampled."""

from typing import Any

import numpy as np

from lzcore.expressions.lifting import Lifting
from lzcore.forms import Array
from lzcore.sampling.origin import Continuous


def origin(fields: dict[str, Any], lifting: Lifting) -> Continuous | None:
    """The lifted model's matrices as a continuous-time plant, if the equations use ``der``."""
    if lifting.disturbance is None:
        return None
    dynamics = {name: fields[name] for name in ("E", "A", "B", "Bw", "W", "dt")}
    return Continuous(**dynamics, disturbance=lifting.disturbance)


def sampled(fields: dict[str, Any], lifting: Lifting) -> dict[str, Any]:
    """The lifted model's fields in discrete time."""
    if lifting.motion or (plant := origin(fields, lifting)) is None:
        return fields
    if not lifting.delayed and not lifting.terms:
        return fields | plant.sampled()

    # A delayed input is held, like any other. The equations of the delays come last, and count samples.
    delayed, (n, m) = list(lifting.delayed), plant.B.shape
    moving, rows = [i for i in range(n) if i not in delayed], n - len(delayed)
    E, A = plant.E[:rows, moving], plant.A[:rows, moving]
    B = np.hstack([plant.B[:rows], plant.A[:rows, delayed]])
    part = Continuous(E, A, B, plant.Bw[:rows], plant.W, plant.dt, plant.disturbance).sampled()

    def whole(part: dict[str, Array], delays: float) -> dict[str, Array]:
        E, A, B = (delays * getattr(plant, name) for name in "EAB")
        E[:rows, moving], A[:rows, moving] = part["E"], part["A"]
        B[:rows], A[:rows, delayed] = np.hsplit(part["B"], [m])
        return {"E": E, "A": A, "B": B, "Bw": np.pad(part["Bw"], ((0, len(delayed)), (0, 0)))}

    errors = {name: part["tolerance"].get(name, 0.0 * part[name]) for name in ("E", "A", "B", "Bw")}
    return fields | whole(part, 1.0) | {"W": part["W"], "tolerance": whole(errors, 0.0)}
