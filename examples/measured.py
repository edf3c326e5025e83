"""Turn the public measured data into logs like the simulated ones; docs/measured.md says where they are from.

`python examples/measured.py DATA OUT` writes fit.csv and test.csv into OUT/cells, OUT/tanks and OUT/servo.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

Log = dict[str, Any]
"""A column of numbers for each heading."""


def cells(data: Path) -> tuple[Log, Log]:
    """Return the first half, which is mostly a charge, and the whole log, which adds a discharge."""
    _, _, voltage, one, two = np.loadtxt(data / "cells/expt_c_over_4.csv", delimiter=",", skiprows=1).T
    log = {"time": 5.0 * np.arange(len(one)), "I": one + two, "V": voltage, "branch": one}
    return _rows(log, slice(len(one) // 2)), log


def tanks(data: Path) -> tuple[Log, Log]:
    """Return the benchmark's two runs."""
    u1, u2, y1, y2 = np.loadtxt(
        data / "tanks/dataBenchmark.csv", delimiter=",", skiprows=1, usecols=range(4)
    ).T
    time = 4.0 * np.arange(len(u1))
    return {"time": time, "pump": u1, "level": y1}, {"time": time, "pump": u2, "level": y2}


def servo(data: Path) -> tuple[Log, Log]:
    """Return the first of four trips there and back, and the other three."""
    file = loadmat(data / "emps/DATA_EMPS.mat", squeeze_me=True)
    log = {
        "time": 0.001 * np.arange(len(file["qm"])),
        "force": file["gtau"] * file["vir"],
        "encoder": file["qm"],
    }
    return _rows(log, slice(6400)), _rows(log, slice(6400, None))


def _rows(log: Log, rows: slice) -> Log:
    return {heading: column[rows] for heading, column in log.items()}


if __name__ == "__main__":
    source, target = map(Path, sys.argv[1:])
    for read in (cells, tanks, servo):
        (folder := target / read.__name__).mkdir(parents=True, exist_ok=True)
        for name, each in zip(("fit.csv", "test.csv"), read(source), strict=True):
            np.savetxt(
                folder / name,
                np.transpose([*each.values()]),
                "%.10g",
                ",",
                header=",".join(each),
                comments="",
            )
