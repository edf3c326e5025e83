"""Simulate the two tanks in steps of a tenth of a second, and write two logs beside this file.

The simulation uses nothing of linezono. In each run the upper tank overflows once.
"""

from pathlib import Path

import numpy as np

DT, SUBSTEPS, RIM = 4, 40, 10.0
K1, K2, K3, K4, CAUGHT = 0.055, 0.038, 0.043, 0.048, 0.6


def simulate(seed: int) -> list[list[float]]:
    """Return the rows of one log."""
    rng, upper, lower, rows, h = np.random.default_rng(seed), 5.0, 4.0, [], DT / SUBSTEPS
    for k, pump in enumerate(np.repeat(rng.permutation([1.0, 2.0, 2.5, 3.0, 5.5]), 24)):
        rows.append([k * DT, pump, lower + rng.uniform(-0.1, 0.1)])
        w1, w2 = rng.uniform(-1, 1, 2) * [0.005, 0.01]
        for _ in range(SUBSTEPS):
            filled = upper + h * (K4 * pump - K1 * upper**0.5 + w1)
            lower += h * (K2 * upper**0.5 - K3 * lower**0.5 + w2) + CAUGHT * max(filled - RIM, 0)
            upper, lower = min(filled, RIM), min(lower, RIM)
    return rows


if __name__ == "__main__":
    for seed, name in enumerate(["fit.csv", "test.csv"]):
        path = Path(__file__).with_name(name)
        np.savetxt(path, simulate(seed), "%d,%.1f,%.3f", header="time,pump,level", comments="")
