"""``linezono serve`` as a process: starting, stopping and dying."""

import json
import os
import re
import signal
import socket
import subprocess
import sys

import httpx
import pytest
from support.cases import ROOT
from support.servers import LINEZONO, Process, Service, is_alive, run_linezono, wait_until
from support.streams import TANKS, history, insist, ok, post, register, simulate, undisturbed

SAMPLES, _ = simulate(20)
EXPECTED = undisturbed({"model": TANKS}, SAMPLES)


def descendants(service):
    """Return the processes in the groups of the children of ``serve``."""
    groups = {record["child_pid"] for record in service.records() if "child_pid" in record}
    table = subprocess.run(["ps", "-A", "-o", "pid=,pgid=,stat="], capture_output=True, text=True).stdout
    rows = [line.split() for line in table.splitlines()]
    return [int(pid) for pid, group, state in rows if int(group) in groups and not state.startswith("Z")]


@pytest.mark.campaign
def test_kill_9_leaves_no_orphan_and_loses_no_sample(tmp_path):
    folder = tmp_path / ("a folder with spaces, 100% too long for a socket " * 2)
    with Service(folder, embedded=True) as service:
        path = register(service.http, "plant")
        for sample in SAMPLES[:10]:
            post(service.http, path, sample)
        assert all(service.children(name) for name in ("store", "api", "worker"))

        service.kill()
        wait_until(lambda: not descendants(service), timeout=10, what="the children to die")
        service.start()
        assert history(service.http, path) == EXPECTED[:10]
        assert [post(service.http, path, sample) for sample in SAMPLES[9:]] == EXPECTED[9:]


@pytest.fixture(scope="module")
def embedded(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("embedded"), embedded=True) as running:
        yield running


@pytest.mark.parametrize("name", ["store", "api", "worker"])
@pytest.mark.campaign
def test_a_child_that_dies_is_restarted(embedded, new_id, name):
    path = register(embedded.http, new_id())
    post(embedded.http, path, SAMPLES[0])
    (pid,) = wait_until(lambda: embedded.children(name))
    os.kill(pid, signal.SIGKILL)
    wait_until(lambda: not is_alive(pid) and embedded.children(name))
    assert ok(insist(lambda: embedded.http.post(f"{path}/measurements", json=SAMPLES[1]))) == EXPECTED[1]


def test_a_folder_or_a_port_in_use_is_refused(embedded, tmp_path):
    folder = run_linezono("serve", "--port", 0, "--data-dir", embedded.data_dir)
    assert folder.returncode == 2 and "in use by another linezono" in folder.stderr
    port = run_linezono("serve", "--port", embedded.port, "--data-dir", tmp_path)
    assert port.returncode == 2 and "--port" in port.stderr
    ok(embedded.http.get("/readyz"))


def test_the_embedded_store_is_private_and_raises_no_warning(embedded):
    assert embedded.data_dir.stat().st_mode & 0o077 == 0
    assert "appendonly" not in embedded.log() and "evicts" not in embedded.log()


def refuses_connections(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) != 0


@pytest.mark.campaign
def test_sigterm_drains(tmp_path):
    with Service(tmp_path, embedded=True) as service:
        path = register(service.http, "plant")
        body = json.dumps({"samples": SAMPLES}).encode()
        head = (
            f"POST {path}/measurements/batch HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n"
        )
        with (
            service.http.stream("GET", f"{path}/events") as events,
            socket.create_connection(("127.0.0.1", service.port), timeout=60) as upload,
        ):
            upload.sendall(f"{head}Expect: 100-continue\r\n\r\n".encode())
            assert b" 100 " in upload.recv(100)  # the request is in flight
            service.process.terminate()
            events.read()  # ends cleanly
            wait_until(lambda: refuses_connections(service.port), timeout=10)
            upload.sendall(body)
            assert upload.recv(100).startswith(b"HTTP/1.1 200")
        assert service.process.wait(60) == 0
        wait_until(lambda: not descendants(service), timeout=10, what="the children to end")
        assert not [record for record in service.records() if record["level"] == "error"]
        assert history(service.start().http, path) == EXPECTED


def test_with_no_flags_the_settings_are_variables_and_the_data_lie_here(tmp_path):
    with Process(tmp_path, "serve", [*LINEZONO, "serve"], env={"LINEZONO_PORT": 0}) as process:
        url = wait_until(lambda: re.search(r"serving on (http://127.0.0.1:\d+)", process.log()))[1]
        assert httpx.get(f"{url}/healthz", timeout=60, trust_env=False).status_code == 200
        process.process.send_signal(signal.SIGINT)
        assert process.process.wait(60) == 0
    assert (tmp_path / "linezono-data" / "appendonlydir").is_dir()


@pytest.mark.parametrize(
    ("arguments", "env", "words"),
    [
        (["--workers", 0], {}, "--workers is not valid"),
        ([], {"LINEZONO_HISTORY": "lots"}, "LINEZONO_HISTORY is not valid"),
        (["--redis-url", "localhost"], {}, "redis://HOST:PORT"),
        (["--data-dir", os.devnull], {}, "--data-dir"),
    ],
)
def test_a_bad_setting_is_one_line(tmp_path, arguments, env, words):
    result = run_linezono("serve", "--port", 0, *arguments, env=env, cwd=tmp_path)
    assert result.returncode == 2
    assert words in result.stderr and len(result.stderr.splitlines()) == 1


# What Windows lacks is taken away, once the libraries that look at the platform have been loaded.
AS_ON_WINDOWS = """
import asyncio, os, signal, sys, pydantic_settings, rich.console, typer
sys.modules.update(fcntl=None, resource=None)
del signal.SIGHUP, signal.SIGKILL, os.getuid
from lzservice.cli import main
sys.platform = "win32"
main()
"""


@pytest.mark.parametrize("command", ["serve", "worker", "demo", "export all.jsonl"])
def test_on_windows_the_advice_is_wsl(tmp_path, command):
    program = [sys.executable, "-c", AS_ON_WINDOWS, *command.split()]
    result = subprocess.run(program, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert result.returncode == 2 and "WSL" in result.stderr and len(result.stderr.splitlines()) == 1
    assert not list(tmp_path.iterdir())


def test_help_loads_nothing_heavy():
    heavy = "{'numba', 'fastapi', 'redis', 'scipy', 'ortools', 'rich'}"
    script = f"import sys, lzservice.cli; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


def test_check_loads_only_what_it_needs():
    result = run_linezono(
        "check", ROOT / "examples/quickstart/system.json", env={"PYTHONPROFILEIMPORTTIME": 1}
    )
    loaded = set(re.findall(r"(?m)\| +([\w.]+)$", result.stderr))
    assert result.returncode == 0 and "lzcore" in loaded
    heavy = {"fastapi", "redis", "httpx", "ortools", "matplotlib", "rich", "scipy.linalg", "scipy.sparse"}
    assert not heavy & loaded
