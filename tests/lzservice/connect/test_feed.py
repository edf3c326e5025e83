"""From events to a real service: the buffer, gaps, refusals and lost answers."""

import asyncio

import pytest
from lzservice.client import Client, Unavailable
from lzservice.connect.events import SECOND, Beat, Point
from lzservice.connect.feed import Feed
from lzservice.connect.wiring import Wiring
from support.wired import CONTINUOUS, DISCRETE, NAMES, REGISTRATIONS, level, stored

from lzcore import InvalidInput

PUMP = {0: 1, 5: 4, 12: 0, 20: 2}
EVERY_KIND = pytest.mark.parametrize("kind", REGISTRATIONS)


class Rig:
    """A feed whose requests are made in this thread. Each of the next `lose` answers is lost."""

    def __init__(self, service, id, buffer=1000, **system):
        self.http, self.id, self.lose, self.now = service.http, id, 0, 0
        fields = {"signals": {"pump": "u", "level": "y"}, "wait": 0, **system}
        source = {"url": "mqtt://127.0.0.1", "time": "ts"}
        wiring = Wiring.parse({"buffer": buffer, "sources": {"s": source}, "systems": {id: fields}})
        client = Client(service.url, retry_for=0)
        request = client._connection.request

        def lossy(method, *arguments, **options):
            answer = request(method, *arguments, **options)
            if method == "POST" and self.lose:
                self.lose -= 1
                raise Unavailable("the answer was lost")
            return answer

        async def at_once(call):
            await asyncio.sleep(0)
            return call()

        client._connection.request = lossy
        self.feed = Feed(id, wiring, None, client, at_once)

    def play(self, times, **given):
        for t in times:
            true = {"pump": PUMP[max(at for at in PUMP if at <= t)], "level": level(PUMP, t)}
            for name, value in (given or true).items():
                self.feed.receive(Point(name, round(t * SECOND), value, self.now))
            self.now += 1
            self.feed.receive(Beat(self.now, 0))

    async def sent(self, collection="systems", start=0):
        """Send everything, and return the history."""
        sending = asyncio.create_task(self.feed.run())
        async with asyncio.timeout(60):
            while self.feed.unsent and not sending.done():  # noqa: ASYNC110
                await asyncio.sleep(0.01)
        assert sending.cancel(), sending.result()
        return stored(self.http, self.id, collection, start)


@pytest.fixture
def run():
    with asyncio.Runner() as runner:
        yield runner.run


@pytest.fixture
def rig(service, new_id, run):
    def make(registration, **options):
        one = Rig(service, new_id(), **options)
        service.http.put(f"/v1/systems/{one.id}", json=registration).raise_for_status()
        run(one.feed.start())
        return one

    return make


def read_at(history):
    assert history[-1]["alarms"] == 0
    return [each["seconds"] for each in history if each["y"][0] is not None]


@EVERY_KIND
def test_a_lost_answer_counts_no_sample_twice(rig, run, kind):
    one = rig(REGISTRATIONS[kind])
    one.lose = 2
    one.play(range(30))
    history = run(one.sent())
    assert read_at(history) == [each["k"] for each in history] == list(range(30))


@EVERY_KIND
def test_a_full_buffer_loses_its_oldest_as_a_gap(rig, run, kind, caplog):
    one = rig(REGISTRATIONS[kind], buffer=10)
    one.play(range(3))
    run(one.sent())
    one.play(range(3, 25))
    history = run(one.sent())
    assert read_at(history) == [0, 1, 2, *range(15, 25)]
    assert history[-1]["since"] == 0 and "the buffer of 10 is full" in caplog.text


def test_before_the_registration_the_buffer_keeps_a_value_on_change(service, new_id, run):
    signals = {"pump": {"tag": "u", "on_change": True}, "level": "y"}
    one = Rig(service, new_id(), buffer=5, signals=signals, silence=1000)
    one.play([0], pump=1)
    one.play(range(30), level=10)
    service.http.put(f"/v1/systems/{one.id}", json=REGISTRATIONS["free"])
    history = run(one.sent())
    assert read_at(history) == list(range(25, 30)) and history[-1]["u"] == [1]


@pytest.mark.parametrize(
    ("kind", "later"), [("grid", 30.5), ("count", 30.5), ("grid", 1e6), ("count", 1e6), ("free", 1e6)]
)
def test_a_restart_that_no_steps_lead_to_resets_the_system(rig, run, service, kind, later):
    first = rig(REGISTRATIONS[kind])
    first.play(range(3))
    run(first.sent())
    second = Rig(service, first.id)
    second.play([later, later + 1])
    history = run(second.sent())
    assert read_at(history) == [0, 1, 2, later, later + 1] and history[-1]["since"] == 3


@EVERY_KIND
def test_a_system_with_hold_is_never_left_to_hold_what_is_not_known(rig, run, kind):
    one = rig(REGISTRATIONS[kind] | {"hold": ["pump"]})
    one.play(range(4))
    one.play([4], pump=None)
    for t in range(4, 8):
        one.play([t], level=level(PUMP, t))
    one.play(range(8, 11))
    history = run(one.sent())
    assert {0, 1, 2, 8, 9} <= set(read_at(history)) <= {0, 1, 2, 3, 8, 9, 10}
    assert history[-1]["since"] > 0


def test_a_late_reading_is_supplied(rig, run):
    one = rig(REGISTRATIONS["grid"])
    one.play([0, 1])
    one.play([2, 3], pump=1)
    one.play([4])
    one.play([2], level=level(PUMP, 2))
    assert read_at(run(one.sent())) == [0, 1, 2, 4]


def test_a_sample_that_the_service_refuses_does_not_stop_the_rest(rig, run, caplog):
    """Its input is so large that the bounds would overflow."""
    one = rig({"model": DISCRETE | {"B": [[1e10]], "D": [[1e10]]}, "on_inconsistent": "skip"})
    one.play(range(3), pump=0, level=0)
    one.play([3], pump=1e149, level=0)
    one.play(range(4, 9), pump=0, level=0)
    history = run(one.sent())
    assert [each["seconds"] for each in history] == list(range(9)) and history[-1]["bounded"]
    assert "HTTP 422" in caplog.text


def test_another_writer_and_a_deletion(rig, run, http, caplog):
    one = rig(REGISTRATIONS["free"])
    one.play(range(3))
    run(one.sent())
    http.post(f"/v1/systems/{one.id}/measurements", json={"time": "1970-01-01T00:00:04Z", "u": 50})
    one.play(range(3, 8))
    assert read_at(run(one.sent())) == [0, 1, 2, 5, 6, 7] and "something else" in caplog.text
    http.delete(f"/v1/systems/{one.id}")
    http.put(f"/v1/systems/{one.id}", json=REGISTRATIONS["free"])
    one.play([8, 9])
    assert read_at(run(one.sent())) == [8, 9]


def test_a_system_that_was_fed_with_times_that_are_no_dates(service, new_id, run):
    one = Rig(service, new_id())
    service.http.put(f"/v1/systems/{one.id}", json=REGISTRATIONS["count"])
    service.http.post(f"/v1/systems/{one.id}/measurements", json={"time": 1710410400000, "u": 9, "y": 50})
    one.play(range(3))
    run(one.sent(start=1))
    enclosure = service.http.get(f"/v1/systems/{one.id}/enclosure").json()
    assert (enclosure["k"], enclosure["since"], enclosure["alarms"]) == (3, 1, 0)


def test_nonlinear_equations_cross_a_gap(rig, run):
    """The tank, with a nonlinear term that its disturbance covers."""
    model = {
        "equations": ["der(volume) = -0.1*volume + pump + 1e-6*sqrt(volume^2 + 1) + w", "level = volume + v"],
        "noise": {"w": {"radius": 1e-3}, "v": {"radius": 1e-3}},
        **NAMES,
    }
    one = rig({"model": model, "clock": "time"}, buffer=4)
    one.play(range(4))
    run(one.sent())
    one.play(range(4, 12))
    history = run(one.sent())
    assert read_at(history) == [0, 1, 2, 3, 8, 9, 10, 11] and history[-1]["bounded"]


def test_a_bank(service, new_id, run):
    one = Rig(service, new_id(), bank=True)
    models = {"sound": CONTINUOUS, "leaking": CONTINUOUS | {"A": [[-0.3]]}}
    service.http.put(f"/v1/banks/{one.id}", json={"models": models, "clock": "time"}).raise_for_status()
    one.play([0, 1, 2, 3, 13.5, 14.5])
    assert run(one.sent("banks"))[-1]["candidates"] == ["sound"]


def test_a_signal_that_the_system_lacks_stops_the_start(rig):
    with pytest.raises(InvalidInput, match=r"signals\.levle is not in the model, which has 'pump', 'level'"):
        rig(REGISTRATIONS["free"], signals={"levle": "y"})
