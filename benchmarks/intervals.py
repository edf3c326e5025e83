"""What a step costs on the clock "time" when every interval differs, and with a varying disturbance."""

import time

import numpy as np
from support.physical import KINDS, Physical, physical_plant

from benchmarks.report import Row
from lzcore import Observer
from lzcore.continuous import discretize
from lzcore.sampling.origin import DisturbanceKind

_SECTION = "A step at uneven intervals"


def run(quick: bool) -> list[Row]:
    rows = []
    for kind in KINDS:
        plant = physical_plant(np.random.default_rng(0), kind)
        (even, uneven), (varying, both) = (
            _times(plant, each, 100 if quick else 400) for each in ("held", "varying")
        )
        rows += [
            Row(_SECTION, kind, "even, held", 1e3 * even, "ms"),
            Row(_SECTION, kind, "uneven ÷ even, held", uneven / even, "×", decimals=2),
            Row(_SECTION, kind, "varying ÷ held, even", varying / even, "×", decimals=2),
            Row(_SECTION, kind, "uneven ÷ even, varying", both / varying, "×", decimals=2),
        ]
    return rows


def _times(plant: Physical, disturbance: DisturbanceKind, steps: int) -> tuple[float, float]:
    """The median processor time of a step on each clock, in the second half of a run. They take turns."""
    dt = plant.continuous.dt
    model = discretize(plant.continuous, dt, disturbance=disturbance)
    intervals = dt * np.random.default_rng(1).uniform(0.9, 1.1, steps)
    observers = Observer(model), Observer(model, clock="time")
    logs = [plant.run(np.random.default_rng(2), steps, 0.0, intervals=each) for each in (None, intervals)]
    states, seconds = [observer.start() for observer in observers], np.zeros((2, steps))
    for k in range(steps):
        for i, elapsed in enumerate((None, intervals[k - 1])):
            u, y, _ = logs[i]
            began = time.process_time()
            states[i] = observers[i].step(states[i], u[k], y[k], elapsed=elapsed)
            seconds[i, k] = time.process_time() - began
            assert states[i].consistent
    even, uneven = np.median(seconds[:, steps // 2 :], axis=1)
    return float(even), float(uneven)
