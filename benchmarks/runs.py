"""Runs of plants with their exact bounds, and what the observer makes of them."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from support.cases import load_case
from support.plants import random_plant
from support.runs import case_run

from lzcore import Budget, LineZonotope, Model, Observer, State
from lzcore.estimation.joint import Prior
from lzcore.estimation.planner import Planner
from lzcore.forms import Array
from lzcore.kernels.reduction import errors_matter
from lzcore.sets.lifted import Cylinder


class Result(NamedTuple):
    """Each sample's processor time and (lower, upper); the states that were asked for; and the last one."""

    seconds: Array
    boxes: Array
    kept: dict[int, State]
    last: State

    @property
    def typical(self) -> float:
        """The mean time of a step in the second half of the run."""
        return float(self.seconds[len(self.seconds) // 2 :].mean())


@dataclass
class Run:
    """Samples, their truth, and exact (lower, upper) at checkpoints, with NaN where there is none."""

    model: Model
    initial: LineZonotope | None
    u: Array
    y: Array
    x: Array
    exact: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def of_case(cls, name: str) -> "Run":
        """A reference case, with its last five checkpoints."""
        model, initial, u, y, x = case_run(name)
        run = cls(model, initial and LineZonotope.from_dict(initial, model.n_states), u, y, x)
        for at in load_case(name)["exact"][-5:]:
            run.exact[at["k"]] = box = np.full((2, model.n_states), np.nan)
            box[:, at.get("states", slice(None))] = np.array([at["lower"], at["upper"]], float)
        return run

    @classmethod
    def random(cls, n: int, slow: bool, seed: int, steps: int) -> "Run":
        rng = np.random.default_rng([n, slow, seed])
        plant = random_plant(rng, n, index=(1, 0, 2)[seed % 3], slow=slow)
        return cls(plant.model, None, *plant.run(rng, steps))

    def unreduced(self, y: Array) -> Cylinder:
        """The exact set after as many samples as ``y`` has: every step taken, and nothing reduced."""
        joint, planner = Observer(self.model).start(self.initial).contents.joint, Planner(self.model)
        for sample in zip(self.u, y, strict=False):
            transition = planner.transition(joint.prior, *(np.isnan(part).tobytes() for part in sample))
            rows = joint.predicted().rows
            if errors_matter(rows.L, rows.e, rows.values):  # as a box, they would grow at every step
                rows = rows.unboxed()
            scores = np.zeros(sum(rows.L.shape) - rows.values)
            joint = transition.apply(Prior(rows, scores), *sample)
        return joint.cylinder()

    def add_checkpoint(self, k: int, count: int) -> None:
        """Find the exact bounds of x[k] for so many states, evenly spread."""
        n = self.model.n_states
        states = np.unique((2 * np.arange(count) + 1) * n // (2 * count))
        self.exact[k] = np.full((2, n), np.nan)
        self.exact[k][:, states] = self.unreduced(self.y[: k + 1]).bounds(np.eye(n)[states])

    def ratios(self, boxes: Array | Sequence[Array]) -> Array:
        """Width ÷ exact width, for each bounded state that has one at each checkpoint."""
        found = []
        for k, exact in self.exact.items():
            known = np.isfinite(exact[0])
            found.append(np.diff(boxes[k][:, known], axis=0)[0] / np.diff(exact[:, known], axis=0)[0])
        return np.concatenate(found)

    def observe(self, budget: Budget | None = None, keep: Sequence[int] = ()) -> Result:
        """Step through the samples. Raises AssertionError at an alarm, or if the truth escapes."""
        observer = Observer(self.model, budget=budget)
        state, seconds, boxes, kept = observer.start(self.initial), [], [], {}
        for k, (u, y, x) in enumerate(zip(self.u, self.y, self.x, strict=True)):
            began = time.process_time()
            state = observer.step(state, u, y)
            box = state.lower, state.upper
            seconds.append(time.process_time() - began)
            boxes.append(box)
            if not (state.consistent and (state.lower <= x).all() and (x <= state.upper).all()):
                raise AssertionError(f"the guarantee failed at sample {k}")
            if k in keep:
                kept[k] = state
        return Result(np.array(seconds), np.array(boxes), kept, state)
