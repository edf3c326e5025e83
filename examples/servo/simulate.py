"""Simulate the axis as it turns round, and write two logs beside this file.

The simulation uses nothing of linezono. Unlike the model's, its friction turns round gradually.
"""

from pathlib import Path

import numpy as np

DT, SUBSTEPS, COUNT = 0.001, 50, 5e-8
MASS, VISCOUS, COULOMB, OFFSET = 95.1089, 203.5034, 20.3935, -3.1648


def simulate(seed: int) -> list[list[float]]:
    """Return the rows of one log."""
    rng, position, speed, rows, h = np.random.default_rng(seed), 0.0, 0.08, [], DT / SUBSTEPS
    for k in range(200):
        force = round(
            np.clip(4000 * ((0.08 if k < 40 else -0.08) - speed), -140, 140) + rng.uniform(-3, 3), 2
        )
        rows.append([k * DT, force, round(position / COUNT) * COUNT])
        ripple = 4 * np.sin(position * 3000)
        for _ in range(SUBSTEPS):
            friction = VISCOUS * speed + COULOMB * np.tanh(speed / 0.005)
            change = h * (force - friction - OFFSET + ripple) / MASS
            position, speed = position + h * (speed + change / 2), speed + change
    return rows


if __name__ == "__main__":
    for seed, name in enumerate(["fit.csv", "test.csv"]):
        path = Path(__file__).with_name(name)
        np.savetxt(path, simulate(seed), "%.3f,%.2f,%.8f", header="time,force,encoder", comments="")
