"""Redis Cluster and Sentinel, with real nodes and a failover under load."""

import shutil
import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.servers import (
    RedisClusterNodes,
    RedisSentinels,
    RedisServer,
    Service,
    free_port,
    run_linezono,
    wait_until,
)
from support.streams import TANKS, history, insist, ok, post, refused, register, simulate, undisturbed

SAMPLES, _ = simulate(30)
EXPECTED = undisturbed({"model": TANKS}, SAMPLES)


@pytest.mark.campaign
@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
@pytest.mark.parametrize("topology", [RedisClusterNodes, RedisSentinels])
def test_failover_loses_no_acknowledged_sample(tmp_path, topology, fault):
    with (
        topology(tmp_path) as nodes,
        Service(tmp_path, nodes.url, env={"LINEZONO_WAIT_REPLICAS": 1}) as service,
    ):
        http = service.http
        paths = [f"/v1/systems/plant-{i:02}" for i in range(12)]
        for path in paths:
            assert insist(lambda path=path: http.put(path, json={"model": TANKS})).is_success
        assert all(node.client.dbsize() for node in nodes.primaries())
        victim = nodes.primaries()[0]
        halfway = threading.Event()

        def feed(path):
            for sample in SAMPLES:
                answer = ok(insist(lambda sample=sample: http.post(f"{path}/measurements", json=sample)))
                assert answer == EXPECTED[sample["k"]]  # a lost sample would make this one a gap
                if sample["k"] == 10:
                    halfway.set()

        with ThreadPoolExecutor(len(paths)) as pool:
            feeding = [pool.submit(feed, path) for path in paths]
            assert halfway.wait(60)
            victim.process.send_signal(fault)
            others = [node for node in nodes.nodes if node is not victim]
            wanted = 3 if topology is RedisClusterNodes else 1
            wait_until(lambda: sum(node.role() == "master" for node in others) == wanted, what="a promotion")
            if topology is RedisClusterNodes:  # the new primary needs a replica before it may acknowledge
                victim.kill()
                victim.start()
            for each in feeding:
                each.result()

        assert all(history(http, path) == EXPECTED for path in paths)
        assert [f"/v1/systems/{each['id']}" for each in ok(http.get("/v1/systems"))["systems"]] == paths


@pytest.mark.campaign
def test_a_cluster_serves_on_after_a_failover_and_moves_to_one_server(tmp_path):
    with RedisClusterNodes(tmp_path) as nodes, Service(tmp_path, nodes.url) as service:
        http = service.http
        paths = [register(http, f"plant-{i}") for i in range(12)]
        victim = nodes.primaries()[0]
        assert victim.client.execute_command("WAIT", 1, 5000) == 1
        wait_until(lambda: sum(node.client.dbsize() for node in nodes.nodes[3:]) >= 12)
        victim.process.send_signal(signal.SIGSTOP)
        for path in paths:
            assert (
                ok(insist(lambda path=path: http.post(f"{path}/measurements", json=SAMPLES[0])))
                == EXPECTED[0]
            )
        victim.kill()
        listed = ok(insist(lambda: http.get("/v1/systems?health=ok")))
        assert len(listed["systems"]) == listed["counts"]["ok"] == 12

        exported = run_linezono("export", tmp_path / "all.jsonl", "--redis-url", nodes.url)
        assert "12 systems" in exported.stdout, exported.stderr
        mistaken = run_linezono("export", tmp_path / "none.jsonl", "--redis-url", nodes.nodes[1].url)
        assert "redis+cluster://" in mistaken.stderr


@pytest.mark.campaign
def test_a_write_that_no_replica_holds_is_not_acknowledged(tmp_path):
    env = {"LINEZONO_WAIT_REPLICAS": 1, "LINEZONO_STORE_TIMEOUT": 1.5}
    with (
        RedisServer(tmp_path / "primary") as primary,
        RedisServer(tmp_path / "replica", "--replicaof", "127.0.0.1", primary.port) as replica,
        Service(tmp_path, primary.url, env=env) as service,
    ):
        http, path = service.http, "/v1/systems/plant"
        assert insist(lambda: http.put(path, json={"model": TANKS})).is_success
        replica.process.send_signal(signal.SIGSTOP)
        for _ in range(2):  # the repeat finds the sample on the primary, and must still wait
            refused(http.post(f"{path}/measurements", json=SAMPLES[0]), 503, "0 of the 1 replicas")
        replica.process.send_signal(signal.SIGCONT)
        assert ok(insist(lambda: http.post(f"{path}/measurements", json=SAMPLES[0]))) == EXPECTED[0]
        assert post(http, path, SAMPLES[1]) == EXPECTED[1]


@pytest.mark.skipif(
    not (shutil.which("openssl") and shutil.which("redis-server")), reason="needs openssl and redis-server"
)
def test_tls_checks_the_certificate(tmp_path):
    key, certificate, port = tmp_path / "key.pem", tmp_path / "certificate.pem", free_port()
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=store -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    tls = (
        "--tls-port",
        port,
        "--tls-key-file",
        key,
        "--tls-cert-file",
        certificate,
        "--tls-auth-clients",
        "no",
    )
    export = ("export", tmp_path / "all.jsonl", "--redis-url", f"rediss://127.0.0.1:{port}")
    with RedisServer(tmp_path, *tls):
        assert "cannot be reached" in run_linezono(*export).stderr
        assert "0 systems" in run_linezono(*export, env={"SSL_CERT_FILE": certificate}).stdout
