"""The service under the ACL line of docs/operations.md, and under less."""

import re
from contextlib import contextmanager

import pytest
from lzservice.store import health, jobs, roster, scripts
from lzservice.store.connection import Script
from support.cases import ROOT
from support.docs import blocks
from support.jobs import ENDLESS, SCALAR, ended, submit, wait_for
from support.servers import (
    RedisServer,
    Service,
    Worker,
    on_store,
    run_linezono,
    single_node_cluster,
    wait_until,
)
from support.streams import BLOCKED, TANKS, follow, history, ok, post, post_batch, refused, register, simulate

(LINE,) = [block.code.strip() for block in blocks("docs/operations.md") if block.language == "acl"]
PAGE = (ROOT / "docs" / "operations.md").read_text(encoding="utf-8")
SAMPLES, _ = simulate(12)


def addition(purpose):
    """The rights that the page's table adds for a purpose."""
    return " " + re.search(rf"\| `(\+[^`]+)` \| {purpose}", PAGE)[1].replace("\\|", "|")


def guarded(folder, rights="", *options):
    """Return the options of a server whose ACL file has the documented line."""
    (folder / "users.acl").write_text(f"{LINE}{rights}\n")
    return "--aclfile", folder / "users.acl", *options


def as_user(url):
    return url.replace("//", "//linezono:PASSWORD@")


@contextmanager
def recorded(store):
    """Yield a list, which in the end holds what the store ran: (whether a script calls it, its words)."""
    seen = []
    with store.client.monitor() as monitor:
        yield seen
        store.client.echo("end")
        while (entry := monitor.next_command())["command"] != "ECHO end":
            seen.append((entry["client_type"] == "lua", entry["command"].split(" ")))


def use_everything(http, url, folder):
    path = register(http, "plant", stale_after=60)
    post_batch(http, path, SAMPLES[:9])
    with follow(http, path) as events:
        assert next(events)[1] == "8"
    post(http, path, {**SAMPLES[9], "y": None})
    ok(http.post(f"{path}/readings", json={"k": 9, "y": SAMPLES[9]["y"]}))
    assert post(http, path, {"u": 1, "y": [1e3] * len(TANKS["C"])})["health"] == "alarm"
    for question in (
        "",
        "/plant",
        "/plant/enclosure",
        "/plant/history?samples=true",
        "?health=alarm",
        "?search=pl",
    ):
        ok(http.get(f"/v1/systems{question}"))
    assert http.get("/metrics").is_success
    ok(http.post(f"{path}/acknowledge", json={"k": 10}))
    ok(http.put(f"{path}/model", json=BLOCKED))
    ok(http.post(f"{path}/reset"))

    ok(http.put("/v1/banks/bank", json={"models": SCALAR["models"]}), 201)
    job = {name: value for name, value in SCALAR.items() if name not in ("models", "initial")} | {
        "bank": "bank"
    }
    once = {"Idempotency-Key": "once"}
    assert ended(http, id := submit(http, job, headers=once))["result"]["inputs"]
    assert submit(http, job, headers=once) == id
    wait_for(http, id := submit(http, ENDLESS), lambda job: job["progress"])
    ok(http.post(f"/v1/afd/jobs/{id}/cancel"))
    assert len(ok(http.get("/v1/afd/jobs"))["jobs"]) == 2

    run_linezono("export", folder / "all", "--redis-url", url, check=True)
    ok(http.delete(path), 204)
    assert "Imported 1 system" in run_linezono("import", folder / "all", "--redis-url", url).stdout
    assert len(history(http, path)) == 11


def complaints(store, service):
    denials = [entry["object"] for entry in store.client.acl_log() if entry["object"] != "config|get"]
    return denials + [record["message"] for record in service.records() if record["level"] != "info"]


@pytest.mark.campaign
def test_the_documented_rights_suffice_and_scripts_declare_their_keys(tmp_path):
    with RedisServer(tmp_path, *guarded(tmp_path)) as store, recorded(store) as seen:
        url = as_user(store.url)
        with Service(tmp_path, url) as service, Worker(tmp_path, url):
            use_everything(service.http, url, tmp_path)
        assert complaints(store, service) == []

    used = set()
    for in_script, words in seen:
        if not in_script:
            call = words
        else:
            keys = {word for word in words[1:] if word.startswith("lz:{")}
            assert keys <= set(call), (words[:3], call[:12])
            used |= keys
    assert {"key", "plan", "job", "late"} <= {part for key in used for part in key.split(":")}


@pytest.mark.campaign
def test_the_documented_rights_suffice_on_a_cluster(tmp_path):
    with single_node_cluster(tmp_path, *guarded(tmp_path, addition("A Cluster"))) as store:
        url = as_user(store.url).replace("redis:", "redis+cluster:")
        with Service(tmp_path, url) as service, Worker(tmp_path, url):
            use_everything(service.http, url, tmp_path)
        assert complaints(store, service) == []


def test_the_line_has_every_command_of_a_script_and_none_that_is_unused():
    granted = {word[1:].upper() for word in LINE.split() if word.startswith("+")}
    source = "".join(path.read_text() for path in (ROOT / "service/lzservice/store").glob("*.py"))
    assert jobs and roster and scripts.COMMIT.commands <= Script.all_commands <= granted
    assert granted - Script.all_commands - set(re.findall(r'"([A-Z]+)"', source)) == {"INFO"}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    rights = " -info -rpush -hincrby" + addition("A database")
    with RedisServer(folder, *guarded(folder, rights, "--maxmemory-policy", "allkeys-lru")) as running:
        yield running


@pytest.mark.campaign
def test_missing_rights_are_named_and_leave_nothing_half_done(tmp_path, store):
    url = as_user(store.url) + "/1"
    service = Service(tmp_path, url)
    try:
        http = service.start(wait=False).http
        wait_until(lambda: "(+rpush)" in http.get("/readyz").text, timeout=120)
        refused(http.put("/v1/systems/plant", json={"model": TANKS}), 503, "+rpush", "operations.md")
        assert "db1" not in store.client.info("keyspace")
        wait_until(lambda: "denies INFO" in service.log() and "(+hincrby +rpush)" in service.log())
        assert "noeviction" in service.log()

        store.client.execute_command("ACL", "SETUSER", "linezono", "+rpush")
        post(http, register(http, "plant"), SAMPLES[0])
        id = submit(http, SCALAR)
        with Worker(tmp_path, url) as worker:
            job = wait_for(http, id, lambda job: "+hincrby" in (job["waiting"] or ""))
            assert (job["state"], job["attempts"]) == ("queued", 0) and "+hincrby" in worker.log()
            store.client.execute_command("ACL", "SETUSER", "linezono", "+hincrby")
            assert ended(http, id)["state"] == "done"
        assert [entry["count"] for entry in store.client.acl_log() if entry["object"] == "info"] == [1]

        store.client.execute_command("ACL", "SETUSER", "linezono", "-hmget")
        refused(http.get("/v1/systems/plant/enclosure"), 503, "hmget")
    finally:
        service.stop()
    assert "PASSWORD" not in service.log() + worker.log()


def test_without_info_the_settings_come_from_config(tmp_path):
    options = guarded(tmp_path, " -info" + addition("The warning"), "--maxmemory-policy", "allkeys-lru")
    with RedisServer(tmp_path, *options) as store:
        (hazard,) = on_store(as_user(store.url), health.hazards)
    assert "evicts keys" in hazard
