"""A plant's side of `linezono connect`, on loopback: a broker, an OPC UA server, and a tank to measure."""

import asyncio
import datetime
import getpass
import ipaddress
import json
import math
import os
import shutil
import socket
import threading
import time

import pytest
from lzservice.connect.events import SECOND, to_date
from paho.mqtt import publish

from support.servers import LINEZONO, Process, free_port, wait_until

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="mosquitto is not installed")

NAMES = {"states": ["volume"], "inputs": ["pump"], "outputs": ["level"], "dt": 1}
NOISE = {"W": {"radius": 1e-4}, "V": {"radius": 1e-3}}
_DECAY = math.exp(-0.1)
CONTINUOUS = (
    {"A": [[-0.1]], "B": [[1]], "C": [[1]], "continuous": True, "disturbance": "varying"} | NAMES | NOISE
)
DISCRETE = {"A": [[_DECAY]], "B": [[10 * (1 - _DECAY)]], "C": [[1]]} | NAMES | NOISE
REGISTRATIONS = {
    "free": {"model": CONTINUOUS, "clock": "time"},
    "grid": {"model": DISCRETE, "clock": "time"},
    "count": {"model": DISCRETE},
}


def level(changes, at):
    """The tank's level at a time, if it starts empty and the pump is set as in `changes`, by time."""
    steps = zip(changes.items(), [0, *changes.values()], strict=False)
    return sum(10 * (new - old) * (1 - math.exp(-0.1 * (at - t))) for (t, new), old in steps if t < at)


def an_hour_ago():
    return int(time.time()) - 3600


class Broker(Process):
    """Debian's mosquitto. `config` are further lines of its file."""

    def __init__(self, folder, *config):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        super().__init__(folder, "mosquitto", [MOSQUITTO, "-v", "-c", "mosquitto.conf"])
        lines = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1"]
        (self.folder / "mosquitto.conf").write_text(
            "\n".join([*lines, *(config or ["allow_anonymous true"]), ""])
        )

    def is_ready(self):
        socket.create_connection(("127.0.0.1", self.port)).close()
        return True

    def publish(self, messages, retain=False, **options):
        """Publish pairs of a topic and its JSON."""
        # Only the last is acknowledged, so that they arrive together even on a busy machine.
        last = len(messages) - 1
        messages = [
            (topic, json.dumps(each), int(i == last), retain) for i, (topic, each) in enumerate(messages)
        ]
        publish.multiple(messages, "127.0.0.1", self.port, client_id="plant", **options)


class Plc:
    """An asyncua server in a thread, with the nodes `ns=2;s=NAME`. `prepare` may set its security."""

    def __init__(self, names, prepare=None, **options):
        import asyncua

        self.url = f"opc.tcp://127.0.0.1:{free_port()}"
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._nodes = {}

        async def build():
            self.server = asyncua.Server(**options)
            await self.server.init()
            self.server.set_endpoint(self.url)
            self.server.set_security_policy([asyncua.ua.SecurityPolicyType.NoSecurity])
            index = await self.server.register_namespace("urn:plant")
            for name in names:
                node = asyncua.ua.NodeId(name, index)
                self._nodes[name] = await self.server.nodes.objects.add_variable(node, name, 0.0)
            if prepare:
                await prepare(self.server)

        self.call(build())

    def call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(120)

    def set(self, name, value, seconds, status="Good"):
        from asyncua import ua

        code = ua.StatusCode(getattr(ua.StatusCodes, status))
        data = ua.DataValue(float(value), code, SourceTimestamp=to_date(round(seconds * SECOND)))
        self.call(self.server.write_attribute_value(self._nodes[name].nodeid, data))

    def start(self):
        self.call(self.server.start())

    def stop(self):
        self.call(self.server.stop())

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        async def tidy():
            left = asyncio.all_tasks() - {asyncio.current_task()}
            for task in left:
                task.cancel()
            await asyncio.gather(*left, return_exceptions=True)

        self.stop()
        self.call(tidy())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()


class Connect(Process):
    """``linezono connect`` on a file with these fields. It is ready once every source listens."""

    def __init__(self, folder, fields, env=None):
        super().__init__(folder, "connect", [*LINEZONO, "connect", "plant.json"], env)
        (self.folder / "plant.json").write_text(json.dumps(fields))
        self._sources, self._starts = len(fields["sources"]), 0

    def start(self, wait=True):
        self._starts = self._log.exists() and self.log().count("listening to")
        return super().start(wait)

    def is_ready(self):
        return self.log().count("listening to") >= self._starts + self._sources

    def wait_for(self, text, times=1):
        wait_until(lambda: self.log().count(text) >= times, what=lambda: f"{text!r} in\n{self.log()}")


def stored(http, id, collection="systems", start=0):
    """Return a system's history, with its samples; each has its time in `seconds` too."""
    answer = http.get(
        f"/v1/{collection}/{id}/history", params={"from": start, "samples": True, "limit": 10_000}
    )
    entries = answer.json()["enclosures"] if answer.is_success else []
    return [each | {"seconds": datetime.datetime.fromisoformat(each["time"]).timestamp()} for each in entries]


def certificate(folder, name, password=None):
    """Write a self-signed certificate for loopback and for OPC UA, and its key. Return both paths."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import rsa

    key = rsa.generate_private_key(65537, 2048)
    subject, now = x509.Name.from_rfc4514_string(f"CN={name}"), datetime.datetime.now(datetime.UTC)
    names = [x509.UniformResourceIdentifier(f"urn:{name}"), x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]
    day = datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - day, now + day)
    signed = builder.add_extension(x509.SubjectAlternativeName(names), False).sign(key, hashes.SHA256())
    lock = (
        serialization.BestAvailableEncryption(password.encode()) if password else serialization.NoEncryption()
    )
    pem, paths = serialization.Encoding.PEM, (folder / f"{name}.pem", folder / f"{name}-key.pem")
    paths[0].write_bytes(signed.public_bytes(pem))
    paths[1].write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, lock))
    return tuple(map(str, paths))
