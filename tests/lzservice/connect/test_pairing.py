"""Values are paired by their stamps, and whatever is in doubt goes as not known."""

import random

import pytest
from lzservice.connect.events import SECOND, Beat, Doubt, Lost, Point, Snapshot
from lzservice.connect.grid import Grid
from lzservice.connect.instants import Instants
from lzservice.connect.notes import Notes
from lzservice.connect.pairing import Late, Sample, Shape
from lzservice.connect.wiring import System
from lzservice.schemas.models import ModelDocument
from support.wired import CONTINUOUS, DISCRETE, level

from lzcore import Monitor

BOTH = pytest.mark.parametrize("kind", [Grid, Instants])
ON_CHANGE = {"on_change": True}


class Rig:
    """A pairing of the input u and the outputs y and z, with times in seconds."""

    def __init__(self, kind, u=None, y=None, is_opcua=False, outputs="yz", **options):
        given = {"u": u, "y": y}
        signals = {name: {"tag": name, **(given.get(name) or {})} for name in f"u{outputs}"}
        shape = Shape(("u",), ("y", "z"), 1, "time", kind is Instants)
        self.pairing = kind(
            System.parse({"signals": signals, "wait": 1, **options}), shape, SECOND, is_opcua, Notes()
        )
        self.items, self.now = [], 0.0

    def take(self, event):
        self.items += self.pairing.take(event)

    def send(self, time, **values):
        for name, value in values.items():
            self.take(Point(name, round(time * SECOND), value, self.now))

    def settle(self, seconds=1.0, clock=0):
        self.now += seconds
        self.take(Beat(self.now, round(clock * SECOND)))
        return self.samples

    def play(self, times, **values):
        for time in times:
            self.send(time, **values)
            self.settle()

    @property
    def samples(self):
        return {item.time / SECOND: item.values for item in self.items if isinstance(item, Sample)}

    @property
    def inputs(self):
        return {time: values.get("u") for time, values in self.samples.items()}

    @property
    def eras(self):
        return {item.era for item in self.items if isinstance(item, Sample)}


@BOTH
def test_values_that_come_apart_out_of_order_and_twice_are_paired_by_their_stamps(kind):
    rig = Rig(kind)
    values = [(t, name, 10 * t + i) for t in range(1, 6) for i, name in enumerate("uyz")] * 2
    random.Random(0).shuffle(values)
    for time, name, value in values:
        rig.send(time, **{name: value})
    assert rig.settle(0.9) == {}
    assert rig.settle(0.1) == {t: {"u": 10 * t, "y": 10 * t + 1, "z": 10 * t + 2} for t in range(1, 6)}
    rig.send(2, u=20, y=21)
    rig.settle()
    assert len(rig.items) == 5


@BOTH
def test_a_periodic_input_is_not_held_over_one_that_is_lost(kind):
    rig = Rig(kind)
    rig.play([1], u=1, y=0)
    rig.play([2, 3], y=0)
    rig.play([4], u=4, y=0)
    rig.play([9], u=9, y=0)
    assert {t: u for t, u in rig.inputs.items() if t <= 5} == {1: 1, 2: None, 3: None, 4: 4, 5: None}


@BOTH
def test_a_slow_input_lasts_for_its_period(kind):
    rig = Rig(kind, u={"every": 3})
    rig.send(1, u=5)
    rig.play(range(1, 8), y=0)
    assert rig.inputs == {1: 5, 2: 5, 3: 5, 4: None, 5: None, 6: None, 7: None}


def test_a_change_between_readings_is_a_sample_of_its_own_or_else_spoils_its_step():
    rigs = Rig(Instants, u=ON_CHANGE), Rig(Grid, u=ON_CHANGE), Rig(Grid, u=ON_CHANGE, tolerance=0.1)
    for rig in rigs:
        for time, u in {1: 1, 2.5: 2, 4.05: 3}.items():
            rig.send(time, u=u)
        for time in range(1, 7):
            rig.send(time, y=0)
        rig.settle()
    assert rigs[0].inputs == {1: 1, 2: 1, 2.5: 2, 3: 2, 4: 2, 4.05: 3, 5: 3, 6: 3}
    assert rigs[1].inputs == {1: 1, 2: None, 3: 2, 4: None, 5: 3}
    assert rigs[2].inputs == {1: 1, 2: None, 3: 2, 4: 3, 5: 3}


@BOTH
@pytest.mark.parametrize("event", [Lost(), Doubt("u"), Point("u", 4_900_000, None, 3), None])
def test_an_input_is_not_held_from_the_last_sign_of_life_until_it_is_sent_again(kind, event):
    rig = Rig(kind, u=ON_CHANGE, is_opcua=event is not None)
    rig.send(1, u=1)
    rig.play([1, 2, 3], y=0)
    if event is not None:
        rig.take(event)
    rig.play([7, 8], y=0)
    rig.send(9, u=2)
    rig.play([9, 10, 11], y=0)
    assert (rig.inputs[2], rig.inputs[9]) == (1, 2)
    assert rig.inputs[3 if kind is Grid else 3.000001] is None
    assert not any(u for time, u in rig.inputs.items() if 3 < time < 9)


@BOTH
def test_readings_that_came_just_before_an_outage_do_not_vouch_for_the_input(kind):
    """Its change at 2 may have been under way still."""
    rig = Rig(kind, u=ON_CHANGE)
    rig.play([0], u=1, y=0)
    rig.play([1], y=0)
    rig.send(2, y=0)
    rig.send(3, y=0)
    rig.take(Lost())
    assert (rig.inputs[0], rig.samples[2], rig.samples[3]) == (1, {"y": 0}, {"y": 0})


@BOTH
def test_a_standing_value_counts_from_now_on_and_a_standing_reading_not_at_all(kind):
    rig = Rig(kind, is_opcua=True)
    rig.play([1, 2], u=1, y=0)
    rig.take(Lost())
    rig.take(Snapshot("u", 2 * SECOND, 1, rig.now))
    rig.take(Snapshot("y", 5 * SECOND, 7, rig.now))
    rig.play([6, 7], y=0)
    assert rig.samples[6] == {"u": 1, "y": 0}
    assert not any(values for time, values in rig.samples.items() if 2 < time < 6)


@pytest.mark.parametrize(("every", "pause", "u"), [(None, 0, 1), (None, 60, None), (90, 0, 1), (30, 0, None)])
def test_a_retained_value_is_not_held_if_its_publisher_seems_gone(every, pause, u):
    rig = Rig(Instants, u=ON_CHANGE | {"every": every})
    rig.take(Snapshot("u", SECOND, 1, 0))
    rig.settle(pause)
    rig.play([100], y=0)
    assert rig.inputs == {100: u}


@BOTH
def test_values_that_make_no_sample_do_not_pile_up(kind):
    rig = Rig(kind)
    rig.play(range(2000), u=1)
    assert len(rig.pairing._tracks["u"].times) < 300


@BOTH
def test_outputs_on_change_are_read_at_each_step_while_the_source_is_there(kind):
    rig = Rig(kind, y=ON_CHANGE, is_opcua=True, outputs="y")
    rig.take(Snapshot("u", 0, 1, 0))
    rig.take(Snapshot("y", 0, 5, 0))
    for clock in range(100, 105):
        rig.settle(clock=clock)
    rig.take(Lost())
    for clock in range(110, 115):
        rig.settle(clock=clock)
    assert [time for time, values in rig.samples.items() if "y" in values] == [100, 101, 102, 103]


@BOTH
def test_a_late_reading_goes_to_its_sample(kind):
    rig = Rig(kind)
    rig.play(range(1, 6), u=1, y=0)
    rig.play([2, 2], z=7)
    assert [item for item in rig.items if isinstance(item, Late)] == [Late(2 * SECOND, "z", 7)]


@BOTH
def test_a_late_input_starts_afresh_only_if_another_value_was_sent(kind):
    held, periodic = Rig(kind, u=ON_CHANGE), Rig(kind)
    held.send(1, u=1)
    for time in range(1, 7):
        held.play([time], y=0)
        periodic.play([time], y=0, **({} if time == 3 else {"u": time}))
    for rig in (held, periodic):
        rig.send(3, u=3)
        rig.play([7, 8], y=0)
    assert (held.eras, held.inputs[7], periodic.eras) == ({0, 1}, 3, {0})


@BOTH
def test_a_clock_that_is_set_back_starts_afresh_and_holds_nothing(kind):
    rig = Rig(kind, u=ON_CHANGE)
    rig.send(1, u=1)
    rig.play(range(1, 7), y=0)
    rig.play(range(3, 10), y=1)
    assert rig.items[-1].era > 0 and rig.samples[8] == {"y": 1}


@BOTH
def test_of_two_values_with_one_stamp_neither_is_used(kind):
    rig = Rig(kind)
    rig.send(1, u=1, y=1, z=1)
    rig.send(1, u=2, y=2)
    assert rig.settle() == {1: {"z": 1}}


def test_the_grid_follows_drift_through_jitter_and_moves_after_a_jump():
    rig, draw = Rig(Grid), random.Random(1)
    for k in range(400):
        rig.play([1 + 1.003 * k + draw.uniform(-0.03, 0.03)], u=k, y=k)
    assert list(rig.samples.values()) == [{"u": k, "y": k} for k in range(400)]
    rig.play([max(rig.samples) + 1.5 + k for k in range(8)], u=0, y=-1)
    assert rig.eras == {0, 1} and rig.items[-1].values == {"u": 0, "y": -1}


def test_of_readings_faster_than_the_grid_the_nearest_is_taken():
    rig = Rig(Grid)
    for k in range(20, 101):
        rig.play([k / 20], y=k / 20)
    assert rig.samples == {t: {"y": t} for t in range(1, 6)}


@BOTH
def test_a_gap_of_years_costs_no_time(kind):
    rig = Rig(kind)
    rig.play([1, 2, 1e8 + 0.5], u=1, y=0)
    assert len(rig.items) <= 4 and rig.samples[1e8 + 0.5] == {"u": 1, "y": 0}


@BOTH
@pytest.mark.parametrize("on_change", [False, True])
def test_no_mishap_of_the_wiring_raises_an_alarm(kind, on_change):
    """The plant is sound, and its noise bounds are tight: a value paired or held wrongly would show."""
    model = ModelDocument.parse(CONTINUOUS if kind is Instants else DISCRETE).build()
    monitor, known = Monitor(model, clock="time"), 0
    for seed in range(8):
        draw = random.Random(seed)
        times = sorted({0, *(draw.randrange(240) / 4 for _ in range(15))}) if on_change else range(60)
        changes = {time: draw.uniform(0, 5) for time in times}
        values = [(t, "u", u) for t, u in changes.items()] + [(t, "y", level(changes, t)) for t in range(60)]
        values = [(t, name, None if draw.random() < 0.03 else value) for t, name, value in values]
        values = [each for each in values if (on_change and each[1] == "u") or draw.random() > 0.03]
        events = [
            (at := t + draw.uniform(0, 0.95), Point(name, round(t * SECOND), value, at))
            for t, name, value in values + draw.sample(values, 10)
        ]
        events += [(t / 4, Beat(t / 4, 0)) for t in range(250)]
        for start in (draw.uniform(5, 20), draw.uniform(30, 45)):  # outages, which are noticed late
            end = start + draw.uniform(0.2, 8)
            events = [each for each in events if not start < each[0] < end] + [
                (draw.uniform(start, end), Lost())
            ]
        rig = Rig(kind, u={"on_change": on_change}, outputs="y")
        for _, event in sorted(events, key=lambda each: each[0]):
            rig.take(event)
        record = monitor.start()
        for time, sample in rig.samples.items():
            record = monitor.step(record, [sample.get("u")], [sample.get("y")], time=time)
            assert record.state.lower[0] <= level(changes, time) <= record.state.upper[0], (seed, time)
            known += len(sample) == 2
        assert (record.alarms, rig.eras) == (0, {0}), seed
    assert known > 150
