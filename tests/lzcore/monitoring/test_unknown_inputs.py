"""On the clock "time", an input that is not known may do anything within U until the next sample.

The cart is pushed forwards for 5 s and back for 5 s. It ends at rest 25 m on, which no constant push gives.
"""

import numpy as np
import pytest

from lzcore import BankMonitor, Model, Monitor, Record, calibrate
from lzcore.continuous import discretize

RANGES = [
    {"radius": 1},
    {"lower": [-1], "upper": [3]},
    {"H": [[1], [-1]], "h": [1, 1]},
    None,
]
FORMS = {
    "nonlinear motion": ("der(v) = push + w - 1e-9 * v * abs(v)", "x"),
    "nonlinear input": ("der(v) = push + 1e-9 * sin(push) + w", "x"),
    "nonlinear sensor": ("der(v) = push + w", "x + 1e-9 * sin(x)"),
    "linear": ("der(v) = push + w", "x"),
}


def cart(form, U):
    if form in FORMS:
        motion, position = FORMS[form]
        return Model.from_dict(
            {
                "states": ["x", "v"],
                "inputs": ["push"],
                "outputs": ["place", "speed"],
                "noise": {"w": {"radius": 1e-4}, "a": {"radius": 0.01}, "b": {"radius": 0.01}},
                "equations": ["der(x) = v", motion, f"place = {position} + a", "speed = v + b"],
                "dt": 1,
            }
            | ({"U": U} if U else {})
        )
    plant = Model(
        A=[[0, 1], [0, 0]], B=[0, 1], Bw=[0, 1], C=np.eye(2), W={"radius": 1e-4}, V={"radius": 0.01}, U=U
    )
    return discretize(plant.replace(inputs=["push"]), 1, disturbance=form)


@pytest.mark.parametrize("U", RANGES)
@pytest.mark.parametrize("form", ["held", "varying", *FORMS])
def test_a_push_that_changed_unseen_is_no_alarm(form, U):
    monitor = Monitor(cart(form, U), clock="time")
    for first, k in (([None], 1), ([0], 5)):  # sent as not known, or lost with the samples between
        record = monitor.step(monitor.start(), first, [0, 0], time=0)
        record = monitor.step(record, [0], [25, 0], time=10, k=k)
        assert record.alarm is None and record.k == k and record.state.contains([25, 0])
        record = monitor.step(record, [0], [25, 0], time=11)
        assert record.alarm is None
        assert monitor.step(record, [0], [26, 0], time=12).alarm.k == k + 2


@pytest.mark.parametrize("form", ["held", "varying", *FORMS])
def test_the_range_still_limits_it(form):
    monitor = Monitor(cart(form, {"radius": 1}), clock="time")
    record = monitor.step(monitor.start(), [None], [0, 0], time=0)
    lower, upper = monitor.allowed(record, time=10)
    assert [*lower, *upper] == pytest.approx([-50, -10, 50, 10], rel=0.12)
    assert monitor.step(record, [0], [0, 12], time=10).alarm is not None
    if form != "nonlinear motion":  # whose enclosure does not tie the place to the speed
        assert monitor.step(record, [0], [30, 0], time=10).alarm is not None


def test_lost_samples_can_be_paused_in_and_leave_a_held_input_alone():
    model = cart("varying", {"radius": 1})
    monitor = BankMonitor({"a": model, "b": model}, clock="time")
    start = monitor.step(monitor.start(), [0], [0, 0], time=0)
    step = monitor._sample(start, [0], [25, 0], 10, 5)
    halfway = Record.from_bytes(monitor.advance(start, step).to_bytes())
    assert halfway.k == 0 and monitor.advance(halfway, step).state.candidates == ("a", "b")

    holding = Monitor(model, clock="time", hold=["push"])
    record = holding.step(holding.step(holding.start(), [0], [0, 0], time=0), None, [25, 0], time=10, k=5)
    assert record.alarm.k == 5


def test_calibration_asks_no_noise_for_it():
    """The readings at rest need ±0.02 and no more."""
    y = [[0.02, 0], [-0.02, 0], [0, 0], [24, 0], [24, 0]]
    u, elapsed = [[0], [0], [None], [0], [0]], [0, 1e-3, 1, 10, 1]
    model = cart("varying", {"radius": 1})
    assert calibrate(model, u, y, vary="V", elapsed=elapsed, margin=1).scale == pytest.approx(2, rel=0.03)
