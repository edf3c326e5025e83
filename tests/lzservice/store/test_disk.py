"""The embedded store on a disk that fills: a tmpfs of the test's own, or a reserve that no disk has."""

import errno
import os
import shutil
import signal
import subprocess
import time

import pytest
from support.jobs import SCALAR, result_of
from support.servers import Service, run_linezono, wait_until
from support.streams import TANKS, history, insist, ok, post, post_batch, refused, register, simulate

SAMPLES, _ = simulate(400)
SIZE = 8 * 2**20


@pytest.fixture
def disk(tmp_path):
    """The data folder of a `Service` in `tmp_path`, as a small file system."""
    (folder := tmp_path / "data").mkdir()
    command = ["mount", "-t", "tmpfs", "-o", f"size={SIZE},mode=700", "tmpfs", folder]
    if not shutil.which("mount") or subprocess.run(command, capture_output=True).returncode:
        pytest.skip("this user may not mount a tmpfs")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def fill(disk):
    assert shutil.disk_usage(disk).total == SIZE  # never the machine's own disk
    with (disk / "other").open("ab", buffering=0) as other, pytest.raises(OSError) as error:
        for _ in range(SIZE // 2**16 + 1):
            other.write(bytes(2**16))
    assert error.value.errno == errno.ENOSPC


def starts(service):
    return sum(record.get("child") == "store" for record in service.records())


def assert_steadily_refusing(service, path, expected, seconds=1.0):
    before, end = starts(service), time.monotonic() + seconds
    while time.monotonic() < end:
        refused(service.http.get("/readyz"), 503, "disk")
        refused(service.http.post(f"{path}/measurements", json={}), 503, "disk")
        assert ok(service.http.get(f"{path}/enclosure")) == expected[-1]
        time.sleep(0.05)
    assert history(service.http, path) == expected and starts(service) == before
    for listing in ("/v1/systems", "/v1/afd/jobs", "/metrics"):
        assert service.http.get(listing).status_code == 200
    assert any(f"The disk of {service.data_dir}" in record["message"] for record in service.records())


@pytest.mark.campaign
def test_writes_stop_before_the_disk_is_full_and_deletions_free_it(tmp_path, disk):
    with Service(tmp_path, embedded=True) as service:
        http, answers = service.http, {}

        def is_refused():
            path = f"/v1/systems/s{len(answers)}"
            if http.put(path, json={"model": TANKS}).is_success:
                response = http.post(f"{path}/measurements/batch", json={"samples": SAMPLES})
                if response.is_success:
                    answers[path] = response.json()["enclosures"]
                    return False
            for _ in range(60):  # a compaction may still make room, and takes seconds on a busy machine
                time.sleep(0.25)
                if http.get("/readyz").is_success:
                    return False
            return True

        wait_until(is_refused, timeout=240)
        first, *others = answers
        free = shutil.disk_usage(disk).free
        assert free > SIZE / 8
        assert_steadily_refusing(service, first, answers[first])
        assert run_linezono("export", tmp_path / "all", "--data-dir", disk).returncode == 0

        for path in others:
            ok(http.delete(path), 204)
        service.wait_ready()
        wait_until(lambda: shutil.disk_usage(disk).free > free + SIZE / 16)
        assert history(http, first) == answers[first] and post(http, first, {})["k"] == len(SAMPLES)
        assert starts(service) == 1


@pytest.mark.campaign
def test_a_disk_that_something_else_fills(tmp_path, disk):
    with Service(tmp_path, embedded=True, env={"LINEZONO_JOB_RETENTION": 3}) as service:
        http = service.http
        kept, spare = register(http, "kept"), register(http, "spare")
        answers = post_batch(http, kept, SAMPLES[:50])

        # The store meets the full disk before its guard does.
        service.process.send_signal(signal.SIGSTOP)
        fill(disk)
        response = http.post(f"{kept}/measurements/batch", json={"samples": SAMPLES[50:100]})
        service.process.send_signal(signal.SIGCONT)
        assert response.status_code == 503
        wait_until(lambda: "disk" in http.get("/readyz").text)
        assert_steadily_refusing(service, kept, answers)
        ok(http.delete(spare), 204)
        (disk / "other").unlink()
        service.wait_ready()
        wait_until((disk / "ballast").exists)

        # Now it takes the ballast's room too, while the record of a job is about to expire.
        result_of(http, SCALAR)
        wait_until(lambda: fill(disk) or "cannot write to its disk" in http.get("/readyz").text)
        refused(http.delete(kept), 503, "disk")
        assert_steadily_refusing(service, kept, answers, seconds=3)
        service.kill()
        service.start(wait=False)
        wait_until(lambda: "disk" in http.get("/readyz").text, timeout=120)
        assert_steadily_refusing(service, kept, answers)

        (disk / "other").unlink()
        answers += ok(
            insist(lambda: http.post(f"{kept}/measurements/batch", json={"samples": SAMPLES[50:]}))
        )["enclosures"]
        (store,) = service.children("store")
        os.kill(store, signal.SIGKILL)
        wait_until(lambda: service.children("store") not in ([], [store]))
        service.wait_ready()
        assert history(http, kept) == answers and http.get(spare).status_code == 404

        # One write that would not fit is refused, and the others go on.
        before = starts(service)
        refused(
            http.post(f"{kept}/measurements/batch", json={"samples": [{"u": 1, "time": "x" * 128}] * 10_000}),
            503,
            "disk",
        )
        assert post(http, kept, {})["k"] == len(SAMPLES) and starts(service) == before


def test_a_new_store_on_a_full_disk_names_it(disk):
    fill(disk)
    result = run_linezono("serve", "--port", 0, "--data-dir", disk)
    assert result.returncode == 2 and f"the disk of {disk} is full" in result.stderr


@pytest.mark.campaign
def test_the_reserve_is_a_setting(tmp_path):
    with Service(tmp_path, embedded=True) as service:
        kept, spare = register(service.http, "kept"), register(service.http, "spare")
        answers = post_batch(service.http, kept, SAMPLES[:5])
        service.stop()
        service.env = {"LINEZONO_DISK_RESERVE_MB": 10**12}
        service.start(wait=False)
        wait_until(lambda: "disk" in service.http.get("/readyz").text, timeout=120)
        assert_steadily_refusing(service, kept, answers)
        ok(service.http.delete(spare), 204)
