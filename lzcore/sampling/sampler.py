"""A continuous plant's equations over one interval, in the form of a discrete model's."""

from functools import lru_cache
from typing import Any

import numpy as np

from lzcore.forms import Mask
from lzcore.sampling.balls import Ball
from lzcore.sampling.disturbance import Disturbance
from lzcore.sampling.flow import Flow
from lzcore.sampling.origin import Continuous
from lzcore.sampling.split import Split
from lzcore.sets.elimination import product
from lzcore.sets.line_zonotope import LineZonotope


class Sampler:
    """Samples one plant at any interval. Safe to share among threads.

    Attributes
    ----------
    flow : Flow
    disturbance : Disturbance or None
        None if w is held.
    held : int
        How many entries of w are held: all or none.
    """

    def __init__(self, plant: Continuous) -> None:
        self.plant, matrices = plant, np.hstack([plant.E, plant.A, plant.B, plant.Bw])
        self.flow = _flow(matrices.tobytes(), len(matrices), plant.dt)
        self.disturbance = Disturbance(self.flow, plant.W) if plant.disturbance == "varying" else None
        self.held = 0 if self.disturbance else plant.W.dim

    def fields(self, interval: float) -> dict[str, Any]:
        """E, A, B, Bw, W and their tolerance, as arguments of `Model`."""
        split, order, n, m = self.flow.split, self.flow.order, *self.plant.B.shape
        held, W = self.flow.over(interval), self.plant.W
        A = self._rows(_of_states(held[:, :order], split), split.right[:, :n])
        B = self._rows(held[:, order : order + m], split.right[:, n : n + m])
        Bw = self._rows(held[:, order + m :], split.right[:, n + m :])
        if self.disturbance is not None:
            Bw, W = self._varying(self.disturbance, interval, held)
        matrices = {"E": split.E, "A": A, "B": B, "Bw": Bw}
        tolerance = {name: ball.rad for name, ball in matrices.items() if ball.rad.any()}
        return {name: ball.mid for name, ball in matrices.items()} | {"W": W, "tolerance": tolerance}

    def instant(self) -> tuple[Ball, LineZonotope]:
        """The part of Bw in the static equations, and W; or a point, if that part is zero."""
        right, W = self.flow.split.right, self.plant.W
        Bw = self._rows(
            Ball.exact(np.zeros((self.flow.order, W.dim))), right[:, right.mid.shape[1] - W.dim :]
        )
        return Bw, W if Bw.magnitudes().any() else LineZonotope.point(W.c)

    def drift(self, U: LineZonotope, missing: Mask) -> Disturbance | None:
        """What the ``missing`` inputs add, as any signal within U. None if they move nothing."""
        inputs = np.flatnonzero(missing)
        if not self.flow.split.slopes.magnitudes()[:, self.flow.order + inputs].any():
            return None
        return Disturbance(self.flow, U.project(inputs.tolist()), inputs)

    def _rows(self, moving: Ball, static: Ball) -> Ball:
        """The rows that have a derivative from the first, and the others from the second."""
        dynamic, mid, rad = self.flow.split.dynamic, static.mid.copy(), static.rad.copy()
        mid[dynamic], rad[dynamic] = moving.mid, moving.rad
        return Ball(mid, rad)

    def _varying(self, disturbance: Disturbance, interval: float, held: Ball) -> tuple[Ball, LineZonotope]:
        """The discrete noise: what is added to z, then w at the sampling instant if it matters, then 1."""
        (added, error), instant = disturbance.increment(interval, held), self.instant()
        places = np.eye(len(self.plant.A))[:, self.flow.split.dynamic]
        parts = [(Ball.exact(places), added), instant][: 1 + bool(instant[0].magnitudes().any())]
        parts.append((Ball(np.zeros((len(places), 1)), places @ error[:, None]), LineZonotope.point(1.0)))
        columns, sets = zip(*parts, strict=True)
        return Ball.stack(columns, 1), LineZonotope.product(*sets)


@lru_cache(4)
def _flow(matrices: bytes, states: int, dt: float) -> Flow:
    """Models that differ only in their noise, as in a calibration, share their exponentials."""
    return Flow(Split(np.frombuffer(matrices).reshape(states, -1)), dt)


def _of_states(of_z: Ball, split: Split) -> Ball:
    """A map of z as one of x. Where its terms cancel it is zero: rounding must not invent a coupling."""
    E = split.E[split.dynamic]
    result = (of_z @ E).zero_outside(product(of_z.mid, E.mid) != 0.0)
    result.mid[:, split.dynamic], result.rad[:, split.dynamic] = of_z.mid, of_z.rad
    return result
