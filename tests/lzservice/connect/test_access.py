"""Passwords and certificates, for both protocols. No secret may reach the log."""

import subprocess
import time
from types import SimpleNamespace

import pytest
from support.servers import wait_until
from support.wired import REGISTRATIONS, Broker, Connect, Plc, certificate, needs_mosquitto, stored

PASSWORD, PHRASE, WRONG = "s3cret-pass", "s3cret-phrase", "s3cret-wrong"


def connected(tmp_path, service, sources, signal):
    """Wire a system to each source. The source `right` is the one that should work."""
    (tmp_path / "password").write_text(f"{PASSWORD}\n")
    ids = {name: f"{name}-{time.time_ns()}" for name in sources}
    for id in ids.values():
        service.http.put(f"/v1/systems/{id}", json=REGISTRATIONS["free"]).raise_for_status()
    systems = {id: {"source": name, "signals": {"level": signal}, "wait": 0} for name, id in ids.items()}
    fields = {"service": service.url, "sources": sources, "systems": systems}
    connect = Connect(tmp_path, fields, {"PHRASE": PHRASE, "WRONG": WRONG})
    connect.is_ready = lambda: "listening to" in connect.log()
    return connect, lambda: {name: [e["y"] for e in stored(service.http, id)] for name, id in ids.items()}


@needs_mosquitto
def test_mqtt_over_tls_with_a_password_and_a_certificate(service, tmp_path):
    server, ours = certificate(tmp_path, "broker"), certificate(tmp_path, "connect", PHRASE)
    subprocess.run(["mosquitto_passwd", "-b", "-c", tmp_path / "users", "reader", PASSWORD], check=True)
    config = ["password_file users", f"certfile {server[0]}", f"keyfile {server[1]}", f"cafile {ours[0]}"]
    with Broker(tmp_path, *config, "require_certificate true") as broker:
        right = {"url": broker.url.replace("mqtt", "mqtts"), "time": "arrival", "ca": server[0]}
        right |= {"certificate": ours[0], "private_key": ours[1], "private_key_password": {"env": "PHRASE"}}
        right |= {"username": "reader", "password": {"file": "password"}}
        sources = {
            "right": right,
            "wrong": right | {"password": {"env": "WRONG"}},
            "other": right | {"ca": ours[0]},
        }
        connect, readings = connected(tmp_path, service, sources, "level")
        tls = {"ca_certs": server[0], "certfile": ours[0], "keyfile": ours[1], "keyfile_password": PHRASE}

        def arrives():
            broker.publish([("level", 0)], auth={"username": "reader", "password": PASSWORD}, tls=dict(tls))
            time.sleep(0.5)
            return readings()["right"]

        with connect:
            assert wait_until(arrives, what=connect.log)[0] == [0]
            connect.wait_for("check username and password")
            connect.wait_for("CERTIFICATE_VERIFY_FAILED")
    assert (readings()["wrong"], readings()["other"]) == ([], [])
    assert "s3cret" not in connect.log() and "Traceback" not in connect.log()


@pytest.mark.campaign
def test_opc_ua_signed_and_encrypted_with_a_password(service, tmp_path):
    from asyncua import ua
    from asyncua.crypto.permission_rules import User, UserRole

    server, ours = certificate(tmp_path, "plc"), certificate(tmp_path, "connect", PHRASE)

    def get_user(iserver, username=None, password=None, certificate=None):
        return User(role=UserRole.User) if (username, password) == ("reader", PASSWORD) else None

    async def secure(plc):
        await plc.load_certificate(server[0])
        await plc.load_private_key(server[1])
        plc.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])

    with Plc(["Level"], secure, user_manager=SimpleNamespace(get_user=get_user)) as plc:
        right = {
            "url": plc.url,
            "server_certificate": server[0],
            "certificate": ours[0],
            "private_key": ours[1],
        }
        right |= {
            "private_key_password": {"env": "PHRASE"},
            "username": "reader",
            "password": {"file": "password"},
        }
        sources = {
            "right": right,
            "wrong": right | {"password": {"env": "WRONG"}},
            "other": right | {"server_certificate": ours[0]},
            "plain": {"url": plc.url},
        }
        connect, readings = connected(tmp_path, service, sources, "ns=2;s=Level")
        with connect:
            plc.set("Level", 9, time.time() + 3600)
            plc.set("Level", 2.5, time.time())
            wait_until(lambda: readings()["right"], what=connect.log)
            connect.wait_for("no connection", 3)
    assert readings() == {"right": [[2.5]], "wrong": [], "other": [], "plain": []}
    assert "check username and password" in connect.log() and "ahead of this machine" in connect.log()
    assert "s3cret" not in connect.log() and "Traceback" not in connect.log()
