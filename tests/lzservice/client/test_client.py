import contextlib
import math
import socket
import socketserver
import subprocess
import sys
import threading
from itertools import islice

import numpy as np
import pytest
from lzservice.client import Client, ClientError, JobFailed, Refused, Unavailable
from support.cases import load_case
from support.servers import Service, free_port

from lzcore import LineZonotope, Model, Observer

DRIFT = {"A": 1, "B": 1, "C": 1, "W": {"radius": 0.1}, "V": {"radius": 0.1}}


@pytest.fixture
def client(service):
    with Client(service.url) as client:
        yield client


@pytest.fixture
def lossy(service):
    """A client whose network loses the answer to every other write, after the service has acted on it."""
    writes = []

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            upstream = socket.create_connection(("127.0.0.1", service.port))
            lose = threading.Event()

            def forward():
                with contextlib.suppress(OSError):
                    while data := self.request.recv(65536):
                        if data.startswith((b"POST", b"PUT", b"DELETE")):
                            writes.append(data)
                            if len(writes) % 2:
                                lose.set()
                        upstream.sendall(data)
                    upstream.shutdown(socket.SHUT_RDWR)

            threading.Thread(target=forward, daemon=True).start()
            with upstream, contextlib.suppress(OSError):
                while (data := upstream.recv(65536)) and not lose.is_set():
                    self.request.sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as relay:
        relay.daemon_threads = True
        threading.Thread(target=relay.serve_forever, daemon=True).start()
        with Client(f"http://127.0.0.1:{relay.server_address[1]}") as client:
            yield client, writes
        relay.shutdown()


def test_it_is_light_to_import():
    code = (
        "import sys, lzservice.client; print({'numpy', 'lzcore', 'pydantic', 'fastapi'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_answers_equal_lzcores(client, new_id):
    case = load_case("estimate-grid9")
    model = Model.from_dict(case["system"]["model"])
    system = client.register(new_id(), model, initial=LineZonotope.space(12))
    assert system.enclosure().k is None
    observer = Observer(model)
    state = observer.start()
    for k, sample in enumerate(case["samples"][:4]):
        u, y = np.array(sample["u"]), np.array(sample["y"])
        y[0] = math.nan if k == 2 else y[0]
        state, enclosure = observer.step(state, u, y), system.send(u=u, y=y)
        assert enclosure.k == k and enclosure.lower == pytest.approx(state.lower.tolist())
    assert math.inf in enclosure.upper and not enclosure.bounded
    assert LineZonotope.from_dict(system.enclosure(set=True).set).contains(case["truth"][3])
    assert client.systems()[system.id] == enclosure


def test_questions_history_and_reset(client, new_id):
    system = client.register(new_id(), DRIFT, limits={"low": {"direction": [1], "upper": 1.5}})
    sent = system.send_batch({"u": 0, "y": {"y1": 0}, "time": f"t{k}"} for k in range(1200))
    assert list(system.history()) == sent and [one.k for one in system.history(start=3, end=4)] == [3, 4]
    assert system.bounds([{"x1": 2}]).upper == pytest.approx([0.2])
    assert system.contains([0.05]) and not system.contains([1])
    assert [step.limits["low"] for step in system.forecast([[2], [0]])] == ["safe", "violated"]
    assert not system.forecast(2)[1].bounded
    assert system.reset(initial={"lower": [-math.inf], "upper": [math.inf]}).since == 1200


def test_refusals(client, new_id):
    system = client.register(new_id(), DRIFT)
    with pytest.raises(Refused, match="the next is 0") as refusal:
        system.send(k=5, y=0)
    assert (refusal.value.status, refusal.value.problem["expected_k"]) == (409, 0)
    with pytest.raises(ClientError, match="y holds an infinity"):
        system.send(y=[math.inf])
    for id in (f"{system.id}?x", f"{system.id}#x", ".."):
        with pytest.raises(ClientError):
            client.system(id).delete()
    assert system.enclosure().k is None


def test_lost_answers_count_each_sample_once(lossy, client, new_id):
    flaky, writes = lossy
    system = flaky.register(new_id(), DRIFT)
    assert [system.send(u=0, y=0).k for _ in range(3)] == [0, 1, 2]
    assert [one.k for one in system.send_batch([{"u": 0, "y": 0}] * 2)] == [3, 4]
    assert client.system(system.id).enclosure().k == 4
    system.delete()
    assert len(writes) == 12 and system.id not in client.systems()


def test_a_lost_answer_starts_one_job(lossy, client):
    before = {job.id for job in client.jobs()}
    job = lossy[0].submit(**load_case("afd-scalar3")["job"])
    assert len(lossy[1]) == 2 and {job.id for job in client.jobs()} - before == {job.id}
    assert job.wait(timeout=200).cost == pytest.approx(0.99, abs=0.01)


def test_a_reset_is_not_sent_twice(lossy, client, new_id):
    system = lossy[0].system(client.register(new_id(), DRIFT).id)
    with pytest.raises(Unavailable, match="may or may not"):
        system.reset()
    assert len(lossy[1]) == 1


def test_it_gives_up_in_time():
    with Client(f"http://user:secret@127.0.0.1:{free_port()}", retry_for=0.2) as client:
        with pytest.raises(Unavailable, match="is the service running") as failure:
            client.systems()
        assert "secret" not in str(failure.value)


@pytest.mark.campaign
def test_keys_and_a_restart(tmp_path):
    key = "a-write-key-for-this-test"
    with Service(tmp_path, env={"LINEZONO_WRITE_KEYS": key}) as service:
        with Client(service.url) as stranger, pytest.raises(Refused, match="401"):
            stranger.systems()
        with Client(service.url, key=key, retry_for=200) as client:
            system = client.register("rig", DRIFT)
            system.send_batch([{"u": 0, "y": 0, "time": "a\u2028b"}] * 3)
            events = system.events(start=1)
            assert [(one.k, one.time) for one in islice(events, 2)] == [(1, "a\u2028b"), (2, "a\u2028b")]
            service.kill()
            service.start(wait=False)
            assert [system.send(u=0, y=0).k for _ in range(2)] == [3, 4]
            assert [one.k for one in islice(events, 2)] == [3, 4]
            system.delete()
            assert list(events) == []


def test_banks(client, new_id):
    bank = client.register_bank(new_id(), {"ok": DRIFT, "stuck": DRIFT | {"B": 0}}, watch="ok")
    answers = bank.send_batch([{"u": 1, "y": y} for y in (0, 1, 1)])
    assert [one.status for one in answers] == ["watching", "watching", "isolated"]
    assert (answers[2].candidates, answers[2].excluded) == (("stuck",), {"ok": 2})
    assert answers[2].enclosures["stuck"].upper == pytest.approx([1.1])
    assert next(bank.events()) == client.banks()[bank.id] == answers[2]


def test_design_verify_and_diagnose(client):
    models = {"ok": DRIFT, "stuck": DRIFT | {"B": 0}}
    design = client.submit(models=models, horizon=1, input_set={"radius": 2}).wait(timeout=200)
    assert design.outcome == "optimal" and abs(design.inputs[0][0]) == pytest.approx(0.6, abs=0.01)
    assert client.verify(models, design.inputs) == (True, pytest.approx(design.margins))
    assert client.diagnose(models, design.inputs, np.zeros((2, 1))) == ("stuck",)


def test_waiting_and_cancelling(client):
    job = client.submit(**load_case("afd-bank8")["job"] | {"method": "reduced", "time_limit": 100})
    with pytest.raises(TimeoutError):
        job.wait(timeout=0)
    job.cancel()
    with pytest.raises(JobFailed, match="cancelled"):
        job.wait(timeout=100)
