"""A mistake in the file of `linezono connect` is one clear line."""

import subprocess
import sys

import pytest
from support.cases import ROOT
from support.docs import run_page

FILE = """
sources:
  plc: {url: "opc.tcp://127.0.0.1:4840"}
  broker: {url: "mqtt://127.0.0.1", time: ts}
systems:
  one: {source: plc, model: model.yaml, signals: {T1: ns=2;s=T, ambient: {constant: 22}}}
  two: {source: broker, wait: 500 ms, signals: {T1: a/b}}
"""


@pytest.fixture
def check(linezono, tmp_path):
    def run(old="", new=""):
        assert old in FILE
        (tmp_path / "plant.yaml").write_text(FILE.replace(old, new, 1))
        return linezono("connect", "plant.yaml", "--check")

    return run


def test_the_page_runs(tmp_path):
    run_page("docs/connect.md", tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("signals", "signal", "systems.one.signal is not a known field; did you mean signals?"),
        ("source: plc", "source: plx", "systems.one.source must be one of 'plc', 'broker'"),
        ("opc.tcp:", "http:", "sources.plc.url must be opc.tcp://HOST:PORT"),
        (":4840", ":99999", "sources.plc.url must be"),
        ("mqtt://", "mqtt://me:s3cret@", "url must hold no user or password"),
        ("time: ts", "time: ts, username: me, password: s3cret", "password must not stand in this file"),
        ("time: ts", "time: ts, username: me, password: {s3cret}", "password must not stand in this file"),
        ("time: ts", "time: ts, username: me, password: {env: s3cret}", "names a variable that is not set"),
        ("time: ts", "time: ts, username: me, password: {file: none}", "password.file cannot be read"),
        ("time: ts", "time: ts, password: {env: HOME}", "username is required with password"),
        ("time: ts", "time: ts, ca: model.yaml", "write mqtts://"),
        ('mqtt://127.0.0.1"', 'mqtts://127.0.0.1", ca: model.yaml', "ca holds no certificate"),
        ('mqtt://127.0.0.1"', 'mqtts://127.0.0.1", ca: none.pem', "none.pem: No such file"),
        ('4840"', '4840", certificate: a, private_key: b', "server_certificate is required with certificate"),
        ("time: ts", "time: ts, sampling: 1", "sampling is only for OPC UA"),
        ("time: ts", "time: ts, zone: Mars", "which is not a zone"),
        (", time: ts", "", "systems.two.signals.T1.time is required"),
        ("a/b", "a/#", "must be one topic"),
        ("ns=2;s=T", "Heater.T", "signals.T1 is 'Heater.T', which is not a node id"),
        ("ns=2;s=T", "ns=99999;i=1", "which is not a node id"),
        ("ns=2;s=T", "{tag: i=1, value: v}", "value is only for MQTT"),
        ("{constant: 22}", "22", "write {constant: NUMBER}"),
        ("T1: ns", "T2: ns", "signals.T2 is not in the model, which has 'Q1', 'ambient', 'T1'"),
        ("T1: ns", "Q1: ns", "has no output"),
        ("model: model.yaml", "model: model.yaml, tolerance: 0.5", "less than half"),
        ("model.yaml", "none.yaml", "none.yaml: No such file"),
        ("500 ms", "soon", "wait is 'soon'; give seconds"),
        ("two:", "t w o:", "an id is letters"),
        ("two:", "one:", "is given twice"),
        ("sources:", "service: localhost\nsources:", "the url is not an address"),
    ],
)
def test_a_mistake_is_named(check, old, new, message):
    result = check(old, new)
    assert (result.code, result.err.count("\n")) == (2, 1)
    assert message in result.err and "plant.yaml" in result.err and "s3cret" not in result.err


@pytest.mark.parametrize(("library", "extra"), [("asyncua", "opcua"), ("aiomqtt", "mqtt")])
def test_a_missing_extra_is_named(check, monkeypatch, library, extra):
    assert check().code == 0
    monkeypatch.setitem(sys.modules, library, None)
    assert f'needs {library}, of the extra "{extra}"' in check().err


def test_the_other_commands_do_not_wait_for_its_imports():
    code = "import sys, lzservice.cli; print([m for m in sys.modules if 'connect.' in m or m == 'asyncio'])"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True).stdout.strip() == b"[]"
