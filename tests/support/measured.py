"""The examples on measured data, as docs/measured.md calibrates them. The data are not in the repository."""

import runpy

import numpy as np
import yaml

from lzcore import Model, Observer, Reference, calibrate
from support.cases import MEASURED_LOG, ROOT

DATA = MEASURED_LOG.parent
IS_PRESENT = all((DATA / folder).is_dir() for folder in ("cells", "tanks", "emps"))
ABSENT = f"the measured data are not part of the repository, and not in {DATA}"
ACCURACY = 0.03  # amperes, of the sensor of the branch current


def logs(example):
    """The log to fit to and the log to test on, each a column for each heading."""
    return runpy.run_path(str(ROOT / "examples" / "measured.py"))[example](DATA)


def model_of(example, name="model"):
    form = yaml.safe_load((ROOT / "examples" / example / f"{name}.yaml").read_text(encoding="utf-8"))
    return Model.from_dict(form.get("model", form))


def signals(model, log, rows=slice(None)):
    return [np.transpose([log[name][rows] for name in names]) for names in (model.inputs, model.outputs)]


def calibrated(example, name="model"):
    model, (log, _) = model_of(example, name), logs(example)
    options = {"vary": "W"} if example == "servo" else {"fix": True}
    references = {"i1": Reference(log["branch"], ACCURACY)} if example == "cells" else None
    return calibrate(model, *signals(model, log), margin=1.5, references=references, **options)


def bounds(model, log, rows=slice(None)):
    """From an unknown start: the number of alarms, and each state's (lower, upper) at each row."""
    observer, alarms, boxes = Observer(model), 0, []
    state = observer.start()
    for sample in zip(*signals(model, log, rows), strict=True):
        state = observer.step(state, *sample)
        alarms += not state.consistent
        boxes.append((state.lower, state.upper))
    return alarms, dict(zip(model.states, np.transpose(boxes, (2, 1, 0)), strict=True))


def least_force_caught(model, log, onset, samples=100):
    """The least force, to a quarter of a newton, that raises an alarm so soon whichever way it pushes.

    A force that the model is not told of is the same as that much less in the logged force.
    """
    observer, (u, y) = Observer(model), signals(model, log)
    before = observer.start()
    for k in range(onset - samples, onset):
        before = observer.attempt(before, u[k], y[k])

    def is_caught(force):
        state = before
        return any(
            (state := observer.attempt(state, u[k] - force, y[k])) is None
            for k in range(onset, onset + samples)
        )

    missed, caught = 0.0, 128.0
    while caught - missed > 0.25:
        force = (missed + caught) / 2
        missed, caught = (missed, force) if is_caught(force) and is_caught(-force) else (force, caught)
    return caught if caught < 128 else np.inf
