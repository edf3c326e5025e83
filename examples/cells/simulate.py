"""Simulate two full cells under pulses of current, and write two logs beside this file.

The simulation uses nothing of linezono. Unlike the model's, its cells polarise, and the sensor of the
branch current has a bias.
"""

from pathlib import Path

import numpy as np

DT, CAPACITY, RESISTANCE = 5, np.array([1.83, 1.93]), np.array([0.45, 0.24])
CHARGE, OPEN_CIRCUIT = [75, 90, 100], [[3.937, 4.086, 4.2], [3.944, 4.097, 4.2]]


def simulate(seed: int) -> list[list[float]]:
    """Return the rows of one log."""
    rng, z, polarised, rows = np.random.default_rng(seed), np.array([99.0, 99.0]), np.zeros(2), []
    for k, total in enumerate(np.repeat([0, *rng.permutation([-1.25, -0.9, -0.6, -0.3])], 24)):
        inner = [
            np.interp(each, CHARGE, curve) for each, curve in zip(z, OPEN_CIRCUIT, strict=True)
        ] + polarised
        voltage = (total + (inner / RESISTANCE).sum()) / (1 / RESISTANCE).sum()
        i = (voltage - inner) / RESISTANCE
        rows.append([k * DT, total, voltage + rng.uniform(-0.002, 0.002), i[0] + rng.uniform(-0.01, 0.02)])
        z, polarised = z + 100 * DT / 3600 * i / CAPACITY, polarised + 0.05 * ([0.1, 0.06] * i - polarised)
    return rows


if __name__ == "__main__":
    for seed, name in enumerate(["fit.csv", "test.csv"]):
        path = Path(__file__).with_name(name)
        np.savetxt(path, simulate(seed), "%d,%.2f,%.4f,%.3f", header="time,I,V,branch", comments="")
