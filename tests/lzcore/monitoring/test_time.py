"""Clocks, held inputs and changes of model."""

from datetime import UTC, datetime
from decimal import Decimal

import numpy as np
import pytest
from support.monitoring import LEVEL, assert_encloses_closely, box, follow, stream_fault
from support.oracle import History
from support.physical import Physical
from support.plants import random_plant

from lzcore import BankMonitor, InvalidInput, Model, Monitor, OutOfOrder
from lzcore.continuous import discretize
from lzcore.monitoring.clock import as_time, seconds

TIMED = LEVEL.replace(dt=2)


@pytest.mark.parametrize(
    ("stamp", "exactly"),
    [
        (1700000000.001, "1700000000.001"),
        (np.int64(3), "3"),
        ("-1.5e1", "-15"),
        ("1970-01-02", "86400"),
        ("1970-01-01,01:00:00", "3600"),
        ("1970-01-01 01:00:00.25+01:00", "0.25"),
        ("1969-12-31T23:59:59,5", "-0.5"),
        ("2024-03-14T10:00:00.123456789Z", "1710410400.123456789"),
        (np.datetime64("2024-03-14T10:00:00.123456789"), "1710410400.123456789"),
        (datetime(2024, 3, 14, 10, 0, 0, 5, tzinfo=UTC), "1710410400.000005"),
    ],
)
def test_stamps_are_read_exactly(stamp, exactly):
    assert seconds(as_time(stamp)) == Decimal(exactly)


@pytest.mark.parametrize("name", ["lost_row", "irregular_time"])
def test_uneven_stamps_raise_no_alarm_on_the_clock_time_and_a_warning_on_the_default(name):
    model, samples = stream_fault(name)
    last = follow(Monitor(model, clock="time"), samples)[-1]
    assert last.alarms == 0 and 2.8 < last.state.lower[1] < 3 < last.state.upper[1] < 3.2
    counted = follow(Monitor(model), [sample | {"time": float(sample["time"])} for sample in samples])
    assert '"clock": "time"' in counted[counted[-1].alarm.k].warning


@pytest.mark.parametrize("faulty_sensors", [0, 1])
@pytest.mark.parametrize("seed", range(4))
def test_irregular_intervals_with_a_held_input_and_a_late_reading(seed, faulty_sensors):
    rng = np.random.default_rng(seed)
    A, (B, C) = rng.normal(size=(3, 3)) - np.eye(3), rng.normal(size=(2, 2, 3))
    continuous = Model(A=A, B=B.T, C=C, W={"radius": 0.2}, V={"radius": 0.05}, dt=0.3)
    plant, stamps = Physical(continuous, 1.0, 0.0, rng.normal(size=3)), np.cumsum(rng.integers(10, 900, 11))
    intervals = np.diff(stamps) / 1000
    u, y, x = plant.run(rng, 10, intervals=intervals)
    samples = [
        {
            "u": None if k else u[k],
            "y": None if k == 6 else y[k],
            "time": np.datetime64(1_700_000_000_000 + int(stamps[k]), "ms"),
        }
        for k in range(10)
    ]
    monitor = Monitor(
        discretize(continuous, 0.3), clock="time", hold=["u1", "u2"], faulty_sensors=faulty_sensors
    )
    last = monitor.supply(follow(monitor, samples)[-1], 6, y[6])
    assert last.alarms == 0 and last.state.contains(x[-1])
    models = [plant.sampled(interval) for interval in (0, *intervals)]
    trusted = ([1, np.nan], [np.nan, 1]) if faulty_sensors else ([1, 1],)
    exact = np.array([History(models, u, y * each, ahead=0).bounds() for each in trusted])
    assert_encloses_closely(last.state, np.array([exact[:, 0].min(axis=0), exact[:, 1].max(axis=0)]))


def test_a_bank_of_continuous_models_goes_by_the_true_intervals():
    filling = {
        name: discretize(LEVEL.replace(A=0, B=rate), 1) for name, rate in {"open": 1, "half": 0.5}.items()
    }
    samples = [{"u": 1, "y": time, "time": time} for time in (0, 0.3, 7.7)]
    assert follow(BankMonitor(filling, clock="time"), samples)[-1].excluded == {"half": 2}


def test_a_discrete_model_takes_over_from_a_continuous_one():
    old = Monitor(discretize(LEVEL.replace(A=0, B=1), 1), clock="time", hold="u1")
    new = Monitor(TIMED.replace(B=3), clock="time", hold="u1")
    record = new.step(new.adopt(old.step(old.start(), u=1, y=0, time=0.5), old), time=4.5)
    assert box(record.state).ravel() == pytest.approx([4.8, 7.2])


@pytest.mark.parametrize("seed", range(6))
def test_a_discrete_model_bridges_the_missing_steps_of_its_grid(seed):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, 4, index=seed % 3, outputs=2)
    model = plant.model.replace(dt=0.1, U={"radius": 1})
    u, y, x = plant.run(rng, 16)
    lost = np.r_[False, rng.random(14) < 0.4, False]
    stamps = 1.7e9 + 0.1 * (np.arange(16) + rng.uniform(-0.04, 0.04, 16))
    samples = [{"u": u[k], "y": y[k], "time": stamps[k]} for k in np.flatnonzero(~lost)]
    last = follow(Monitor(model, clock="time"), samples)[-1]
    assert (last.k, last.alarms, last.warning) == (len(samples) - 1, 0, None) and last.state.contains(x[-1])
    u[lost] = y[lost] = np.nan
    assert_encloses_closely(last.state, History(model, u, y).bounds())


@pytest.mark.parametrize(
    ("time", "error", "words"),
    [
        (9, OutOfOrder, "1 s before the last sample's"),
        (10, OutOfOrder, "the same as the last sample's"),
        (13, InvalidInput, "off the discrete model's grid of dt = 2 s"),
        (10.1, InvalidInput, "off the discrete model's grid"),
        (1e9, InvalidInput, "at most 10,000 steps"),
        (None, InvalidInput, "time is missing"),
        ("noon", InvalidInput, "time is 'noon'"),
        ("1e999", InvalidInput, "time is '1e999'"),
        (np.nan, InvalidInput, "time is nan"),
    ],
)
def test_a_stamp_that_cannot_follow_is_refused(time, error, words):
    monitor = Monitor(TIMED, clock="time")
    with pytest.raises(error, match=words) as refusal:
        monitor.step(monitor.step(monitor.start(), y=0, time=10), y=0, time=time)
    assert type(refusal.value) is error


def test_a_reset_lets_the_clock_start_anew():
    monitor = Monitor(TIMED, clock="time")
    record = monitor.reset(monitor.step(monitor.start(), y=0, time=1e9))
    assert follow(monitor, [{"y": 0, "time": 1}, {"time": 7}], record)[-1].state.upper == pytest.approx(1.3)


def test_on_the_clock_time_k_only_counts():
    records = follow(Monitor(TIMED, clock="time"), [{"y": 0, "time": 0}, {"time": 2, "k": 50}])
    assert (records[-1].k, records[-1].state.upper[0]) == (50, pytest.approx(1.1))


def test_bad_options_are_refused():
    for options, words in [
        ({"clock": "time"}, "give the model its dt"),
        ({"clock": "wall"}, "clock is 'wall'"),
        ({"hold": ["pump"]}, "hold has 'pump', which is not among the inputs"),
        ({"late_window": -1}, "late_window is -1"),
    ]:
        with pytest.raises(InvalidInput, match=words):
            Monitor(LEVEL, **options)
    with pytest.raises(InvalidInput, match="one sample time"):
        BankMonitor({"a": TIMED, "b": TIMED.replace(dt=1)}, clock="time")


def test_on_the_default_clock_a_time_that_contradicts_dt_gets_a_warning():
    def warnings(model, times, ks=None):
        samples = [{"time": time, "k": k} for time, k in zip(times, ks or range(len(times)), strict=True)]
        return {each.k: each.warning for each in follow(Monitor(model), samples) if each.warning}

    assert warnings(TIMED, [0, 2.1, None, 5.9, "shift B", 10, 20], [0, 1, 2, 3, 4, 5, 10]) == {}
    assert warnings(LEVEL, [0, 5, 3]) == warnings(TIMED, ["0", "2000"]) == {}
    found = warnings(TIMED, ["2024-03-14T10:00:00", "2024-03-14T10:00:04", "2024-03-14T10:00:06"])
    assert list(found) == [1] and "moved by 4 s in one step, but dt is 2 s" in found[1]
    assert '"clock": "time"' in found[1]
    assert "2.12 s a step" in warnings(TIMED, 2.12 * np.arange(10))[5]


def test_a_held_input_stays_until_it_changes_even_through_a_gap_and_a_reset():
    model = TIMED.replace(B=[[1, 1]], inputs=["valve", "wind"], U={"radius": 5})
    sparse = [
        {"u": [None, 0], "y": 0},
        {"u": [1, 0], "y": 0},
        {"u": {"wind": 0}},
        {"k": 5, "u": [2, None]},
        {},
    ]
    full = [[None, 0], [1, 0], [1, 0], [1, None], [1, None], [2, None], [2, None]]
    monitor = Monitor(model, hold=["valve"])
    held = follow(monitor, sparse)[-1]
    plain = follow(Monitor(model), [{"u": u, "y": 0 if k < 2 else None} for k, u in enumerate(full)])[-1]
    assert np.array_equal(box(held.state), box(plain.state))
    assert monitor.step(monitor.reset(held)).state.u[0] == 2


@pytest.mark.parametrize("seed", range(6))
def test_a_changed_model_goes_on_from_the_set(seed):
    rng = np.random.default_rng(seed)
    first = random_plant(rng, 3, index=0, outputs=2).model
    second = first.replace(A=0.8 * first.A, B=2 * first.B, C=first.C[::-1], W={"radius": 0.1})
    models, u, x, y = [first] * 7 + [second] * 2, rng.uniform(-1, 1, (9, 2)), rng.normal(size=3), []
    for k, model in enumerate(models):
        if k:
            x = np.linalg.solve(
                model.E, model.A @ x + model.B @ u[k - 1] + model.Bw @ rng.choice([-0.1, 0.1], 3)
            )
        y.append(model.C @ x + model.D @ u[k] + rng.uniform(-0.2, 0.2, 2))
    samples = [{"u": u[k], "y": y[k]} for k in range(9)]
    old, new = Monitor(first), Monitor(second)
    last = follow(new, samples[7:], new.adopt(follow(old, samples[:7])[-1], old))[-1]
    assert (last.k, last.since, last.alarms) == (8, 0, 0) and last.state.contains(x)
    assert_encloses_closely(last.state, History(models, u, np.array(y)).bounds())


def test_a_change_of_model_keeps_the_alarms_and_needs_the_same_states():
    old, new = Monitor(LEVEL), Monitor(LEVEL.replace(A=2))
    record = new.adopt(follow(old, [{"y": 0}, {"y": 10}, {}])[-1], old)
    assert record.alarm.k == 1 and box(new.step(record).state).ravel() == pytest.approx([17.7, 22.3])
    with pytest.raises(OutOfOrder, match="change of model"):
        new.supply(record, 2, 10)
    with pytest.raises(InvalidInput, match=r"model\.states are height, but the set is of x1"):
        Monitor(LEVEL.replace(states="height")).adopt(record, old)
