"""`linezono connect` between a real broker or OPC UA server and a real service, and outages of each."""

import json
import re
import signal

import pytest
from support.servers import Service, run_linezono, wait_until
from support.wired import (
    CONTINUOUS,
    REGISTRATIONS,
    Broker,
    Connect,
    Plc,
    an_hour_ago,
    level,
    needs_mosquitto,
    stored,
)

PUMP = {0: 1, 4: 3, 12: 0.5, 22: 2, 33: 4}
TOPICS = {"level": "tank/level", "pump": {"tag": "tank/pump", "on_change": True}}


def messages(start, times):
    """The tank's readings, in milliseconds, and then the pump's changes: the newest first."""
    values = [("tank/pump", t, PUMP[t]) for t in times if t in PUMP]
    values += [("tank/level", t, level(PUMP, t)) for t in times]
    return [(topic, {"value": value, "ts": 1000 * (start + t)}) for topic, t, value in reversed(values)]


def history(http, id, start, until, connect):
    """Wait for the reading at `until`, check the guarantee, and return u and y by time."""

    def reached():
        return (entries := stored(http, id)) and entries[-1]["seconds"] >= start + until and entries

    entries = wait_until(reached, what=connect.log)
    assert entries[-1]["alarms"] == 0, entries
    for each in entries:
        if each["bounded"]:
            assert each["lower"][0] <= level(PUMP, each["seconds"] - start) <= each["upper"][0]
    by_time = {round(each["seconds"] - start, 6): (each["u"][0], each["y"][0]) for each in entries}
    assert len(by_time) == len(entries)
    return by_time


def read_at(samples):
    return [time for time, (_, y) in samples.items() if y is not None]


@needs_mosquitto
@pytest.mark.campaign
def test_three_systems_on_one_broker_ride_out_its_outage_and_a_restart(service, new_id, tmp_path):
    http, start, ids = service.http, an_hour_ago(), {kind: new_id() for kind in REGISTRATIONS}
    with Broker(tmp_path, "allow_anonymous true", "persistence true") as broker:
        broker.publish(
            [("tank/pump", {"value": 1, "ts": 1000 * start}), *messages(start, [-50])], retain=True
        )
        fields = {
            "service": service.url,
            "sources": {"broker": {"url": broker.url, "time": "ts"}},
            "systems": {id: {"signals": TOPICS, "wait": 1.5} for id in ids.values()},
        }
        with Connect(tmp_path, fields) as connect:
            connect.wait_for("it is not registered", 3)
            broker.publish(messages(start, [1]) + messages(start, range(2, 10)) * 2)
            for kind, id in ids.items():
                http.put(f"/v1/systems/{id}", json=REGISTRATIONS[kind]).raise_for_status()
            for id in ids.values():
                samples = history(http, id, start, 8, connect)
                assert [samples[t][0] for t in range(1, 9)] == [1, 1, 1, 3, 3, 3, 3, 3]

            # The pump changes at 12, unseen, and the broker comes back with its old retained value.
            broker.stop()
            broker.start()
            connect.wait_for("listening to", 2)
            broker.publish(messages(start, range(15, 28)))
            for id in ids.values():
                samples = history(http, id, start, 26, connect)
                assert [u for t, (u, _) in samples.items() if t > 9 and u is not None and t < 22] == []
                assert samples[22][0] == 2
            assert connect.stop() == 0

            # It changes again at 33, while connect is away.
            broker.publish([("tank/pump", {"value": 4, "ts": 1000 * (start + 33)})], retain=True)
            connect.start()
            broker.publish(messages(start, [26]) + messages(start, [27, 36, 37, 38]))
            for id in ids.values():
                samples = history(http, id, start, 37, connect)
                assert read_at(samples)[:24] == [*range(1, 10), *range(15, 28), 36, 37]
                assert not any(u for t, (u, _) in samples.items() if 27 < t < 33)
            assert list(history(http, ids["count"], start, 37, connect))[:37] == list(range(1, 38))
    assert set(re.findall(r"Received (\w+) from linezono", broker.log())) <= {
        "SUBSCRIBE",
        "UNSUBSCRIBE",
        "DISCONNECT",
    }
    assert "Traceback" not in connect.log() and "was reset" not in connect.log()


@pytest.mark.campaign
def test_an_opc_ua_server_with_bad_quality_and_an_outage(service, new_id, tmp_path):
    http, start, id = service.http, an_hour_ago(), new_id()
    (tmp_path / "tank.json").write_text(json.dumps(CONTINUOUS))

    def play(times, **bad):
        for t in times:
            if t in PUMP:
                plc.set("Pump", PUMP[t], start + t)
            status = next((status for status, at in bad.items() if at == t), "Good")
            plc.set("Level", level(PUMP, t) if status == "Good" else 99, start + t, status)

    with Plc(["Pump", "Level", "Still"]) as plc:
        play([0])
        still = {"tag": "ns=2;s=Still", "on_change": True}
        signals = {"level": "nsu=urn:plant;s=Level", "pump": "ns=2;s=Pump"}
        fields = {
            "service": service.url,
            "sources": {"plc": {"url": plc.url}},
            "systems": {
                id: {"signals": signals, "model": "tank.json", "wait": 1.5},
                f"{id}-still": {"signals": {"level": still, "pump": still}, "model": "tank.json"},
                new_id(): {"signals": {"level": "ns=2;s=Levle"}, "model": "tank.json"},
            },
        }
        with Connect(tmp_path, fields) as connect:
            play(range(1, 10), UncertainSensorNotAccurate=5, BadSensorFailure=6)
            samples = history(http, id, start, 9, connect)
            assert (read_at(samples), samples[9][0]) == ([1, 2, 3, 4, 7, 8, 9], 3)
            plc.stop()
            connect.wait_for("no connection")
            play(range(10, 15))
            plc.start()
            connect.wait_for("listening to", 2)
            play(range(15, 18))
            samples = history(http, id, start, 17, connect)
            assert (samples[9.000001], samples[17][0]) == ((None, None), 0.5)

            # The server loses its device, and finds it again with the value and the stamp that it had.
            plc.set("Pump", 0.5, start + 12, "BadNoCommunication")
            play([18, 19])
            history(http, id, start, 19, connect)
            plc.set("Pump", 0.5, start + 12)
            play([20, 21])
            samples = history(http, id, start, 21, connect)
            assert (samples[19][0], samples[21][0]) == (None, 0.5)
            # A node that never changes is read each second, by the server's clock.
            wait_until(lambda: sum(each["y"] == [0] for each in stored(http, f"{id}-still")) >= 4)
            assert connect.stop() == 0
    assert all(word in connect.log() for word in ("BadNodeIdUnknown", "UncertainSensorNotAccurate"))
    assert "Traceback" not in connect.log()


@needs_mosquitto
@pytest.mark.campaign
def test_a_publisher_s_will_a_garbled_message_and_sources_of_the_wrong_kind(service, new_id, tmp_path):
    http, start, id = service.http, an_hour_ago(), new_id()
    http.put(f"/v1/systems/{id}", json=REGISTRATIONS["free"])
    with Broker(tmp_path) as broker:
        sources = {
            "broker": {"url": broker.url, "time": "ts", "status": "tank/status"},
            "no-plc": {"url": broker.url.replace("mqtt", "opc.tcp")},
            "no-broker": {"url": service.url.replace("http", "mqtt"), "time": "ts"},
        }
        systems = {
            f"{id}-{name}": {"source": name, "signals": {"level": "i=1"}} for name in list(sources)[1:]
        }
        systems[id] = {"source": "broker", "signals": TOPICS, "wait": 1.5}
        connect = Connect(tmp_path, {"service": service.url, "sources": sources, "systems": systems})
        connect.is_ready = lambda: "listening to" in connect.log()
        with connect:
            broker.publish([("tank/status", "online"), *messages(start, range(3))])
            history(http, id, start, 2, connect)
            broker.publish([("tank/status", {"online": False}), *messages(start, range(3, 6))])
            history(http, id, start, 5, connect)
            broker.publish([("tank/pump", "{oops"), *messages(start, range(6, 8))])
            samples = history(http, id, start, 7, connect)
            connect.wait_for("no connection", 2)
            assert connect.stop() == 0
    assert [samples[t][0] for t in range(8)] == [1, 1, 1, None, 3, 3, None, None]
    assert "Traceback" not in connect.log()


@needs_mosquitto
@pytest.mark.campaign
def test_an_outage_of_the_service_loses_nothing_and_repeats_nothing(tmp_path):
    start, key = an_hour_ago(), "s3cret-key-of-the-service-0123456789"
    with Broker(tmp_path) as broker, Service(tmp_path, env={"LINEZONO_WRITE_KEYS": key}) as service:
        service.http.headers["Authorization"] = f"Bearer {key}"
        (tmp_path / "tank.json").write_text(json.dumps(CONTINUOUS))
        fields = {
            "service": service.url,
            "sources": {"broker": {"url": broker.url, "time": "ts"}},
            "systems": {"tank": {"signals": TOPICS, "model": "tank.json", "wait": 1.5}},
        }
        with Connect(tmp_path, fields | {"key": {"env": "KEY"}}, {"KEY": key}) as connect:
            refused = run_linezono("connect", tmp_path / "plant.json", env={"KEY": f"{key}-wrong"})
            assert refused.returncode == 2 and "HTTP 401" in refused.stderr
            broker.publish(messages(start, range(10)))
            history(service.http, "tank", start, 9, connect)
            service.kill()
            broker.publish([each for t in range(10, 200) for each in messages(start, [t])])
            connect.wait_for("keeping the samples")
            service.start()
            assert read_at(history(service.http, "tank", start, 199, connect)) == list(range(200))
            connect.wait_for("takes samples again")
    assert "s3cret" not in connect.log() + refused.stderr


@needs_mosquitto
@pytest.mark.campaign
def test_a_broker_and_a_service_that_hang(tmp_path):
    start = an_hour_ago()
    with Broker(tmp_path) as broker, Service(tmp_path) as service:
        service.http.put("/v1/systems/tank", json=REGISTRATIONS["grid"])
        fields = {
            "service": service.url,
            "sources": {"broker": {"url": broker.url, "time": "ts"}},
            "systems": {"tank": {"signals": TOPICS, "wait": 1.5, "silence": 100}},
        }
        with Connect(tmp_path, fields) as connect:
            broker.publish(messages(start, range(10)))
            history(service.http, "tank", start, 8, connect)
            broker.process.send_signal(signal.SIGSTOP)
            connect.wait_for("no connection")
            broker.process.send_signal(signal.SIGCONT)
            connect.wait_for("listening to", 2)
            broker.publish(messages(start, range(15, 25)))
            assert history(service.http, "tank", start, 23, connect)[20][0] is None

            service.kill()
            broker.publish(messages(start, range(25, 30)))
            connect.wait_for("keeping the samples")
            assert connect.stop() == 1
    assert "stopped with 6 samples" in connect.log()
