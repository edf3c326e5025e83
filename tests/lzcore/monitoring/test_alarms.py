"""What an alarm says, how long it stays, and what is done after it."""

import math

import numpy as np
import pytest
from support.monitoring import LEVEL, follow, stream_fault
from support.oracle import History
from support.plants import random_plant

from lzcore import Alarm, BankMonitor, InvalidInput, Limit, Model, Monitor, Observer, OutOfOrder, Record


def test_a_lasting_offset_stays_an_open_alarm():
    model, samples = stream_fault("lasting_offset")
    monitor = Monitor(model)
    records = follow(monitor, samples)
    assert [monitor.health(record) for record in records] == ["ok"] * 4 + ["alarm"] * 6
    last = records[-1]
    assert (last.state.consistent, last.alarm.k, last.alarm.suspects) == (True, 4, ("y1",))
    assert last.alarm.readings["y1"] == pytest.approx((23, 19.9 * 0.999 - 0.13, 20.1 * 0.999 + 0.13))
    assert str(last.alarm).startswith("y1 read 23, 2.79 above the 19.7501 to 20.2099")

    closed = last.acknowledge(4)
    assert (monitor.health(closed), closed.alarm, closed.alarms, closed.last_alarm_k) == ("ok", None, 1, 4)


def test_isolate_does_not_adopt_a_spike():
    model, samples = stream_fault("spike")
    records = follow(Monitor(model, on_inconsistent="isolate"), samples)
    assert records[-1].alarms == 1
    assert all(record.state.lower[0] <= 0 <= record.state.upper[0] for record in records)


@pytest.mark.parametrize("options", [{"on_inconsistent": "isolate"}, {"faulty_sensors": 1}])
def test_one_of_two_sensors_dies(options):
    model, samples = stream_fault("one_of_two_sensors_dies")
    records = follow(Monitor(model, **options), samples)
    assert (records[-1].alarm.k, records[-1].alarm.suspects, records[-1].since) == (3, ("b",), 0)
    assert all((*each.state.lower, *each.state.upper) == pytest.approx((9.9, 10.1)) for each in records)


def test_a_generous_one_sided_domain_holds_the_bounds():
    model, samples = stream_fault("nonnegative_generous")
    assert [record.state.lower[0] for record in follow(Monitor(model), samples)] == [0, 0]


def test_an_observer_isolates_two_sensors_that_fail_at_once():
    observer = Observer(LEVEL.replace(C=np.ones((3, 1)), V={"radius": 1}), on_inconsistent="isolate")
    state = observer.step(observer.start(), y=[0, 0, 0])
    assert not observer.explain(state, y=[50, 0.5, -50]).suspect.any()
    state = observer.step(state, y=[50, 0.5, -50])
    assert (state.consistent, state.restarted) == (False, False)
    assert (*state.lower, *state.upper) == pytest.approx((-0.5, 1.1))


def test_two_sensors_that_only_disagree_are_both_suspect():
    monitor = Monitor(LEVEL.replace(C=[[1], [1]], V={"radius": 1}))
    alarm = follow(monitor, [{"y": [0, 0]}, {"y": [1.5, -1.5]}])[-1].alarm
    assert alarm.suspects == ("y1", "y2") and [each.excess for each in alarm.readings.values()] == [0, 0]
    assert "no reading is outside its own band" in str(alarm)


@pytest.mark.parametrize("seed", range(9))
def test_bands_and_suspects_are_those_of_the_whole_history(seed):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, 4, index=seed % 3, outputs=5)
    model, (u, y, _) = plant.model, plant.run(rng, 8)
    y[-1, rng.integers(5)] = np.nan
    monitor = Monitor(model)
    before = follow(monitor, [{"u": u[k], "y": y[k]} for k in range(7)])[-1]
    culprit = rng.choice(np.flatnonzero(~np.isnan(y[-1])))
    while (alarm := monitor.step(before, u[-1], y[-1]).alarm) is None:  # the smallest offsets are the hardest
        y[-1, culprit] += 0.11

    def history(hidden):
        seen = y.copy()
        seen[-1, hidden] = np.nan
        return History(model, u, seen)

    read = np.flatnonzero(~np.isnan(y[-1]))
    assert alarm.suspects == tuple(model.outputs[i] for i in read if history(i).is_feasible())
    assert model.outputs[culprit] in alarm.suspects
    exact = history(slice(None)).bounds(model.C) + model.D @ u[-1] + [[-0.2], [0.2]]
    assert list(alarm.readings) == [model.outputs[i] for i in read]
    lower, upper = monitor.allowed(before, u[-1])
    assert list(alarm.readings.values()) == [(y[-1, i], lower[i], upper[i]) for i in read]
    assert (lower <= exact[0] + 1e-6).all() and (exact[1] - 1e-6 <= upper).all()
    assert (upper - lower < 1.01 * (exact[1] - exact[0])).all()


def test_the_band_allows_for_an_input_that_is_not_known():
    model = LEVEL.replace(B=[[0, 0]], D=[[1, 2]], U={"radius": 3})
    monitor = Monitor(model)
    record = monitor.step(monitor.start(), u=[0, 0], y=0)
    assert np.ravel(monitor.allowed(record, u=[10, None])) == pytest.approx([10 - 8.1, 10 + 8.1])
    assert np.ravel(monitor.allowed(monitor.start(), u=[0, 0])).tolist() == [-math.inf, math.inf]


def test_an_impossible_input_is_an_alarm_with_no_suspect():
    monitor = Monitor(Model(E=0, A=0, B=1, C=1, W={"radius": 1}, V={"radius": 1}), on_inconsistent="isolate")
    alarm = monitor.step(monitor.start(), u=5, y=0).alarm
    assert alarm.suspects == () and alarm.to_dict()["readings"] == {
        "y1": {"value": 0, "lower": None, "upper": None}
    }
    assert Alarm.from_dict(alarm.to_dict()) == alarm


def test_acknowledging_one_alarm_shows_the_next_and_a_reset_closes_none():
    monitor = Monitor(LEVEL, limits={"high": Limit(1, upper=15)})
    record = monitor.reset(
        follow(monitor, [{"y": y} for y in (0, 10, 10, 20)])[-1], {"center": 20, "radius": 1}
    )
    assert [each.alarm and each.alarm.k for each in map(record.acknowledge, range(4))] == [1, 3, 3, None]
    assert [monitor.health(record.acknowledge(k)) for k in (2, 3)] == ["alarm", "limit"]
    assert record.acknowledge(0) is record
    with pytest.raises(OutOfOrder, match="k is 4, but the latest sample is 3"):
        record.acknowledge(4)


def test_a_flood_of_alarms_keeps_the_first_and_the_latest():
    record = follow(Monitor(LEVEL), [{"y": 10 * k} for k in range(151)])[-1]
    assert (record.alarms, [alarm.k for alarm in record.open_alarms]) == (150, [*range(1, 100), 150])
    assert record.acknowledge(149).alarm.k == 150
    assert Record.from_bytes(record.to_bytes()).open_alarms == record.open_alarms


def test_a_bank_alarms_when_the_watched_model_falls_and_when_the_last_does():
    models = {name: LEVEL.replace(B=gain) for name, gain in {"ok": 0, "up": 5, "down": -5}.items()}
    monitor = BankMonitor(models, watch="ok")
    records = follow(monitor, [{"u": 1, "y": y} for y in (0, 0, 5, 10, 15, 0, 0)])
    assert [monitor.health(record) for record in records] == ["ok"] * 2 + ["alarm"] * 5
    last = records[-1]
    assert ([alarm.k for alarm in last.open_alarms], last.alarms, last.since) == ([2, 5], 3, 2)
    assert last.excluded == {"ok": 2, "down": 3, "up": 5}
    assert last.open_alarms[1].readings["y1"] == pytest.approx((0, 17.9, 22.1))


def test_an_unknown_policy_is_refused():
    with pytest.raises(InvalidInput, match=r"on_inconsistent is 'ignore'; give .* 'isolate'"):
        Monitor(LEVEL, on_inconsistent="ignore")
