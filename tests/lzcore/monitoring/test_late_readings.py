"""Readings that come late, and the record that serves them."""

import pickle

import numpy as np
import pytest
from support.monitoring import LEVEL, assert_encloses_closely, box, follow
from support.oracle import History
from support.plants import random_plant

from lzcore import BankMonitor, InvalidInput, Monitor, OutOfOrder, Record
from lzcore.monitoring.record import Step

LAB = LEVEL.replace(C=[[1], [1]], V={"radius": [1, 0.01]}, outputs=["gauge", "lab"], dt=1)


@pytest.mark.parametrize("seed", range(9))
def test_late_readings_count_as_if_they_had_come_on_time(seed):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, 4, index=seed % 3, outputs=3, slow=seed % 2 == 1)
    steps, window = 20, 5
    u, y, x = plant.run(rng, steps)
    delay = np.where(rng.random(y.shape) < 0.3, rng.integers(1, window + 3, y.shape), 0)
    monitor = Monitor(plant.model, late_window=window)
    record = monitor.start()
    for now in range(steps):
        record = monitor.step(record, u[now], np.where(delay[now] == 0, y[now], np.nan))
        for k, i in rng.permutation(np.argwhere((delay > 0) & (np.arange(steps)[:, None] + delay == now))):
            late = {plant.model.outputs[i]: y[k, i]}
            if now - k < window:
                record = monitor.supply(Record.from_bytes(record.to_bytes()), k, late)
            else:
                with pytest.raises(OutOfOrder, match="last 5 steps"):
                    monitor.supply(record, k, late)
        assert record.alarms == 0 and record.state.contains(x[now]) and len(record.past) <= 2

    y[(delay >= window) | (np.arange(steps)[:, None] + delay >= steps)] = np.nan
    on_time = follow(monitor, [{"u": u[k], "y": y[k]} for k in range(steps)])[-1]
    assert record.state.to_bytes() == on_time.state.to_bytes()
    assert_encloses_closely(record.state, History(plant.model, u, y).bounds())


def test_a_late_reading_finds_its_sample_among_bridged_steps_and_held_inputs():
    monitor = Monitor(LAB.replace(B=1), clock="time", hold="u1")
    samples = [{"time": 0, "u": 1, "y": [0, None]}, {"time": 3, "y": [3, None]}, {"time": 5, "y": [5, None]}]
    record = monitor.supply(follow(monitor, samples)[-1], 1, {"lab": 3.5})
    assert (record.k, record.time) == (2, 5) and box(record.state).ravel() == pytest.approx([5.29, 5.71])


def test_a_repeat_changes_nothing_and_another_value_is_refused():
    monitor = Monitor(LAB)
    record = monitor.supply(follow(monitor, [{"y": [0, None]}] * 3)[-1], 1, [None, 0.5])
    assert monitor.supply(record, 1, [0, 0.5]) is record
    for k, y, error, words in [
        (1, [None, 0.6], OutOfOrder, "y.lab is 0.6, but sample 1 already has 0.5"),
        (3, [None, 0.6], OutOfOrder, "the latest sample is 2"),
        (2, None, InvalidInput, "y has no reading"),
        (2, [None, np.inf], InvalidInput, "infinite"),
        (2, {"labs": 1}, InvalidInput, "y has 'labs', which is not among the outputs"),
    ]:
        with pytest.raises(error, match=words):
            monitor.supply(record, k, y)
    with pytest.raises(OutOfOrder, match="since any reset"):
        monitor.supply(monitor.reset(record), 2, [None, 0.5])


def test_a_late_reading_that_does_not_fit_opens_an_alarm_at_its_own_sample():
    monitor = Monitor(LAB, on_inconsistent="isolate")
    record = follow(monitor, [{"y": [y, None]} for y in (0, 0, 0, 9, 0)])[-1].acknowledge(4)
    record = monitor.supply(record, 1, {"lab": 5})
    assert (record.alarms, record.last_alarm_k) == (2, 3)
    assert [(alarm.k, alarm.suspects) for alarm in record.open_alarms] == [(1, ("lab",))]
    assert monitor.supply(record.acknowledge(4), 2, {"lab": 0}).alarm is None  # neither is raised again


def test_a_late_reading_settles_a_bank():
    monitor = BankMonitor({"steady": LAB, "leaking": LAB.replace(A=0.9)})
    record = follow(monitor, [{"y": [5, 5]}, {"y": [5, None]}, {"y": [4.6, None]}])[-1]
    assert record.state.candidates == ("steady", "leaking")
    record = monitor.supply(record, 1, {"lab": 5})
    assert (record.state.candidates, record.excluded, record.alarm) == (("steady",), {"leaking": 1}, None)


def test_a_record_keeps_a_past_only_while_a_reading_may_still_come():
    monitor = Monitor(LAB, late_window=4)
    records = follow(monitor, [{"y": [0, None if k == 2 else 0]} for k in range(8)])
    assert [len(record.past) for record in records] == [0, 0, 1, 1, 1, 1, 0, 0]
    assert follow(Monitor(LAB, late_window=0), [{"y": [0, None]}])[-1].past == ()


def test_a_snapshot_and_the_samples_after_it_give_the_same_record():
    monitor = Monitor(LAB.replace(B=1), clock="time", hold="u1", late_window=3, faulty_sensors=1)
    steps = [
        Step(
            k, np.array([np.nan if k else 0.0]), np.array([7.0 * (k == 4), np.nan if k % 2 else 0]), f"{k}.0"
        )
        for k in range(9)
    ]
    records = [monitor.start()]
    for step in steps:
        records.append(monitor.advance(records[-1], step))
    for start, snapshot in enumerate(records):
        record = Record.from_bytes(snapshot.to_bytes())
        for step in steps[start:]:
            record = monitor.advance(record, Step.from_bytes(step.to_bytes()))
        assert record.to_bytes() == records[-1].to_bytes() and record.alarm.suspects == ("gauge",)


def test_a_monitor_and_its_record_can_go_to_another_process():
    monitor = Monitor(LAB)
    monitor, record = pickle.loads(
        pickle.dumps((monitor, monitor.step(monitor.start(), y=[0, None], time=5)))
    )
    assert monitor.supply(record, 0, {"lab": 0.5}).state.upper == pytest.approx([0.51])


def test_damaged_bytes_are_refused():
    record = follow(Monitor(LAB), [{"y": [0, None]}])[-1].to_bytes()
    step = Step(0, np.zeros(1), np.zeros(2), "noon").to_bytes()
    for kind, data in ((Record, record), (Step, step)):
        for damaged in (b"", data[:20], data[:-1], data + b"x", b"\x09" + data[1:]):
            with pytest.raises(InvalidInput, match="data is not a stored"):
                kind.from_bytes(damaged)
