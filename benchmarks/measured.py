"""The examples on measured data: calibrated on one part, and tested on data that they were not fitted to."""

import sys

import numpy as np
from support.measured import (
    ABSENT,
    ACCURACY,
    IS_PRESENT,
    bounds,
    calibrated,
    least_force_caught,
    logs,
    model_of,
)

from benchmarks.report import Row
from lzcore import Model

_CELLS, _TANKS, _SERVO = "Cells: the branch current", "Tanks: the second run", "Servo: the last three trips"
_ONSETS = range(500, 6400, 1200)  # rows of the servo's test log, spread over one trip


def run(quick: bool) -> list[Row]:
    if not IS_PRESENT:
        print(f"Skipping the measured examples: {ABSENT}", file=sys.stderr)
        return []
    return [*_cells(quick), *_tanks(quick), *_servo(quick)]


def _model(example: str, name: str, quick: bool) -> Model:
    """The calibrated model. A quick run takes the shipped one."""
    return model_of(example, "calibrated") if quick and name == "model" else calibrated(example, name).model


def _cells(quick: bool) -> list[Row]:
    (fitted, log), model = logs("cells"), _model("cells", "model", quick)
    size = 1000 if quick else len(log["V"])
    alarms, found = bounds(model, log, slice(size))
    (lower, upper), branch, is_low = found["i1"], log["branch"][:size], log["V"][:size] < 3.4
    is_outside = np.maximum(lower - branch, branch - upper) > ACCURACY
    rows = [Row(_CELLS, "whole log", "alarms", alarms, target="0")]
    for case, part in {
        "whole log": np.ones(size, bool),
        "second half, not fitted to": np.arange(size) >= len(fitted["V"]),
        "above 3.4 V": ~is_low,
        "below 3.4 V, near empty": is_low,
    }.items():
        if part.any():
            width, target = float(np.median((upper - lower)[part])), "< 0.5" * (case == "whole log")
            rows += [
                Row(_CELLS, case, "rows", int(part.sum())),
                Row(_CELLS, case, "rows outside", int(is_outside[part].sum()), target="0"),
                Row(_CELLS, case, "median width", width, "A", target, decimals=2),
            ]
    return rows


def _tanks(quick: bool) -> list[Row]:
    model = _model("tanks", "model", quick)
    alarms, found = bounds(model, logs("tanks")[1])
    case = "calibrated on the first"
    return [
        Row(_TANKS, case, "alarms", alarms, target="0"),
        *(
            Row(
                _TANKS,
                case,
                f"{name} level's median width",
                float(np.median(np.diff(found[name], axis=0))),
                "V",
                decimals=2,
            )
            for name in ("upper", "lower")
        ),
    ]


def _servo(quick: bool) -> list[Row]:
    rows, log = [], logs("servo")[1]
    for case, name in {"friction written out": "model", "linear": "linear"}.items():
        model = _model("servo", name, quick)
        alarms, found = bounds(model, log, slice(500 if quick else None))
        forces = [least_force_caught(model, log, onset) for onset in _ONSETS[: 1 if quick else None]]
        assert model.written is not None
        rows += [
            Row(_SERVO, case, "bound of w", model.written["noise"]["w"]["radius"], "N", decimals=1),
            Row(_SERVO, case, "alarms", alarms, target="0"),
            Row(
                _SERVO,
                case,
                "speed's median width",
                1e3 * np.median(np.diff(found["speed"], axis=0)),
                "mm/s",
                decimals=2,
            ),
            Row(_SERVO, case, "force caught, median", float(np.median(forces)), "N", decimals=1),
            Row(_SERVO, case, "force caught, worst", max(forces), "N", decimals=1),
        ]
    return rows
