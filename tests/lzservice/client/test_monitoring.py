"""Time, late readings, alarms and retuning, through the client."""

import math
from datetime import UTC, datetime

import pytest
from lzservice.client import Client, Refused

LAB = {"A": 1, "C": [[1], [1]], "W": {"radius": 0.1}, "V": {"radius": [1, 0.01]}, "outputs": ["gauge", "lab"]}


@pytest.fixture
def client(service):
    with Client(service.url) as client:
        yield client


def test_a_continuous_model_goes_by_the_true_intervals(client, new_id):
    cart = {"A": [[0, 1], [0, 0]], "Bw": [0, 1], "C": [1, 0], "W": {"radius": 0.05}, "V": {"radius": 0.02}}
    cart |= {"continuous": True, "dt": 1}
    timed, counted = client.register(new_id(), cart, clock="time"), client.register(new_id(), cart)
    samples = [{"y": 3 * t, "time": datetime.fromtimestamp(1.7e9 + t, UTC)} for t in (0, 1, 1.5, 3, 3.625)]
    last = timed.send_batch(samples)[-1]
    assert (last.health, last.warnings) == ("ok", ()) and 2.8 < last.lower[1] < 3 < last.upper[1] < 3.2
    with pytest.raises(Refused) as refusal:
        timed.send(y=0, time=1.7e9)
    assert refusal.value.status == 409
    with pytest.warns(UserWarning, match="but dt is 1 s"):
        assert counted.send_batch(samples)[-1].health == "alarm"


def test_a_late_reading_and_a_new_model(client, new_id):
    system = client.register(new_id(), LAB, late_window=3)
    system.send_batch([{"y": {"gauge": 5}}] * 4)
    narrower = system.supply(1, {"lab": 5.4})
    assert (narrower.k, *narrower.lower, *narrower.upper) == pytest.approx((3, 5.19, 5.61))
    assert system.supply(1, [math.nan, 5.4]) == narrower == system.enclosure()
    with pytest.raises(Refused, match="last 3 steps"):
        system.supply(0, {"lab": 5.4})

    system.retune(LAB | {"W": {"radius": 0.01}})
    assert system.send(y={"gauge": 5}).upper == pytest.approx([5.62])
    first, *others = system.history(samples=True)
    assert len(others) == 4 and first.y[0] == 5 and math.isnan(first.y[1])


def test_alarms_are_acknowledged_one_by_one(client, new_id):
    system = client.register(new_id(), LAB, faulty_sensors=1)
    last = system.send_batch([{"y": [5, None]}, {"y": [5, 9]}, {"y": [5, 9]}, {"y": [50, 90]}])[-1]
    assert (last.alarm.k, last.alarm.suspects, last.new_alarm.k) == (1, ("gauge", "lab"), 3)
    assert vars(last.alarm.readings["lab"]) == pytest.approx({"value": 9, "lower": 3.89, "upper": 6.11})
    assert system.acknowledge(2).alarm == last.new_alarm
    closed = system.acknowledge(3)
    assert (closed.alarm, closed.health, closed.alarms) == (None, "ok", 2) and system.enclosure() == closed


def test_a_bank_takes_late_readings_and_acknowledgements(client, new_id):
    bank = client.register_bank(new_id(), {"steady": LAB, "leaking": LAB | {"A": 0.9}}, watch="steady")
    assert bank.send_batch([{"y": [5, 5]}, {"y": [4.6, None]}, {"y": [4.1, None]}])[-1].health == "ok"
    settled = bank.supply(1, {"lab": 4.5})
    assert (settled.candidates, settled.since, settled.alarm.k) == (("leaking",), 1, 1)
    assert bank.acknowledge(1).health == "ok"
