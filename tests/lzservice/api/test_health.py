"""Health as of now: going stale, and finding the systems that need attention."""

import time

import pytest
from lzservice.client import Client
from prometheus_client.parser import text_string_to_metric_families
from support.servers import wait_until
from support.streams import LEVEL, follow, ok, post, post_batch, refused, register

LOW = {"low": {"direction": [1], "upper": 5}}


def test_a_silent_system_is_stale_wherever_its_latest_enclosure_is_served(http, new_id):
    path = register(http, id := new_id(), LEVEL, stale_after=0.05)
    before = time.time()
    answers = post_batch(http, path, [{"y": 0}, {}])
    assert [answer["health"] for answer in answers] == ["ok", "ok"]
    view = wait_until(lambda: (view := ok(http.get(path)))["enclosure"]["health"] == "stale" and view)
    assert view["enclosure"] == answers[-1] | {"health": "stale"} and view["stale_after"] == 0.05
    assert before - 0.01 < view["received_at"] == pytest.approx(view["stale_at"] - 0.05, abs=0.002)

    served = [
        http.get(f"{path}/enclosure"),
        http.get(f"{path}/enclosure?set=true"),
        http.post(f"{path}/acknowledge", json={"k": 1}),
        http.post(f"{path}/readings", json={"k": 1, "y": 0}),
        http.post(f"{path}/reset"),
    ]
    enclosures = [
        *map(ok, served),
        ok(http.put(path, json={"model": LEVEL, "stale_after": 0.05}))["enclosure"],
        ok(http.put(f"{path}/model", json=LEVEL | {"A": [[0.5]]}))["enclosure"],
        ok(http.get(f"/v1/systems?search={id}"))["systems"][0]["enclosure"],
        ok(http.get(f"/v1/systems?search={id}&health=stale"))["systems"][0]["enclosure"],
    ]
    assert {enclosure["health"] for enclosure in enclosures} == {"stale"}
    # The past stays as it was answered, and a repeat is no sign of life.
    assert ok(http.get(f"{path}/history"))["enclosures"] == answers
    assert post(http, path, {"k": 0, "y": 0}) == answers[0]
    assert ok(http.get(path))["received_at"] == view["received_at"]
    ok(http.delete(path), 204)


def test_pollers_and_subscribers_learn_that_it_went_stale(http, new_id):
    path = register(http, new_id(), LEVEL, stale_after=0.5)
    wait_until(lambda: ok(http.get(f"{path}/enclosure"))["health"] == "stale")  # with no sample ever

    def fresh():
        post(http, path, {"y": 0})
        return (polled := http.get(f"{path}/enclosure")).json()["health"] == "ok" and polled

    tag = {"If-None-Match": wait_until(fresh).headers["etag"]}
    with follow(http, path, params={"samples": True}) as events:
        (_, _, sample), (name, _, stale) = next(events), next(events)
        assert (sample["health"], sample["y"], name, stale["health"]) == ("ok", [0], "stale", "stale")
        polled = http.get(f"{path}/enclosure", headers=tag)
        assert ok(polled) == stale
        assert (
            http.get(f"{path}/enclosure", headers={"If-None-Match": polled.headers["etag"]}).status_code
            == 304
        )
        post(http, path, {"y": 0})
        assert [next(events)[0], next(events)[0]] == [None, "stale"]
    ok(http.delete(path), 204)


def test_the_client_finds_what_needs_attention(service, new_id):
    site = new_id()
    with Client(service.url) as client:
        for name, readings in {"alarm": [9, 20, 30], "limit": [9], "stale": [0]}.items():
            system = client.register(f"{site}.{name}", LEVEL, limits=LOW, stale_after=0.001)
            system.send_batch({"y": y} for y in readings)
        client.register(f"{site}.ok", LEVEL, limits=LOW, stale_after=1e6).send(y=0)
        bank = client.register_bank(site, {"still": LEVEL, "twin": LEVEL}, stale_after=0.001)
        wait_until(lambda: bank.enclosure().health == "stale")
        assert client.banks(health="stale", search=site)[site].enclosures["still"].health == "stale"
        for health in ("alarm", "limit", "stale", "ok"):
            assert [*client.systems(health=health, search=site.upper())] == [f"{site}.{health}"]
            assert client.counts()[health] >= 1
        assert client.counts("banks")["stale"] >= 1

        system = client.system(f"{site}.alarm")
        assert [(alarm.k, alarm.readings["y1"].value) for alarm in system.alarms()] == [(1, 20), (2, 30)]
        assert (system.acknowledge(2).health, system.alarms()) == ("limit", [])
        assert len(client.systems(health="limit", search=site)) == 2
        assert system.reset().health == "stale"
        assert len(client.systems(health="stale", search=site)) == 2

    families = {
        each.name: each.samples for each in text_string_to_metric_families(service.http.get("/metrics").text)
    }
    assert {"kind": "systems", "health": "limit", "id": f"{site}.limit"} in [
        sample.labels for sample in families["linezono_attention"]
    ]
    assert (len(families["linezono_health"]), families["linezono_store_up"][0].value) == (8, 1)


def test_bad_values_are_refused(http, new_id):
    for value in (0, -1, "60", 1e10):
        body = {"model": LEVEL, "stale_after": value}
        refused(http.put(f"/v1/systems/{new_id()}", json=body), 422, "stale_after")
    refused(http.get("/v1/systems?health=red"), 422, "health", "'stale'")
    refused(http.get("/v1/banks", params={"search": "x" * 129}), 422, "search")
    assert ok(http.get("/v1/systems", params={"search": "%[a-z]* é\0"}))["systems"] == []
