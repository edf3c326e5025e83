"""check, calibrate, replay and design. Most run in this process, which has the kernels loaded."""

import json
import os
import pty
import signal
import subprocess

import numpy as np
import pytest
from support.cases import MEASURED_LOG, load_case
from support.files import write
from support.servers import LINEZONO, free_port, run_linezono

HEATER = ("model.yaml", "log.csv", "--constant", "ambient=22.2")
SCALAR = {"A": 0.5, "C": 1, "W": {"radius": 0.1}, "V": {"radius": 0.1}}


def test_check_tells_which_states_get_bounded(linezono):
    text = linezono("check", write("grid.json", load_case("estimate-grid9")["system"])).out
    assert text.count("never bounded") == 9 and "An initial bound is needed for" in text
    assert (
        "Index        3" in linezono("check", write("chain.json", load_case("estimate-chain")["system"])).out
    )
    job = linezono("check", write("job.json", load_case("afd-scalar3")["job"]), "--json")
    assert [report["stable"] for report in json.loads(job.out).values()] == [False, True, True]


def test_check_says_which_disturbance_is_assumed(linezono):
    assert "Disturbance  varying" in linezono("check", "model.yaml").out
    assert (
        "Disturbance  held" in linezono("check", write("m.json", SCALAR | {"continuous": True, "dt": 1})).out
    )
    assert "Disturbance" not in linezono("check", write("m.json", SCALAR)).out


def test_check_reports_what_registration_reports(linezono, http, new_id):
    system = load_case("estimate-paper")["system"]
    registered = http.put(f"/v1/systems/{new_id()}", json=system).json()
    assert json.loads(linezono("check", write("m.json", system), "--json").out) == registered["analysis"]


def test_replay_encloses_the_truth(linezono):
    case = load_case("estimate-battery")
    rows = [",".join(map(repr, sample["y"] + sample["u"])) for sample in case["samples"]]
    result = linezono(
        "replay", write("m.json", case["system"]), write("l.csv", "\n".join(["y1,u1,u2", *rows]))
    )
    assert result.code == 0 and f"{len(rows)} samples, no alarm" in result.err
    lower, upper = (
        np.array([[float(row[f"x{i}_{side}"]) for i in range(1, 6)] for row in result.rows])
        for side in ("lower", "upper")
    )
    assert (lower <= case["truth"]).all() and (case["truth"] <= upper).all()


def test_an_alarm_names_its_line_and_sets_the_exit_status(linezono, tmp_path):
    model = write("m.json", SCALAR | {"states": "=x", "limits": {"hot": {"direction": [1], "upper": 1}}})
    result = linezono("replay", model, write("l.csv", "Rig 4\nk,time,y1\n7,=A1,0\n8,,0\n\n9,,5\n"), "--plot")
    assert result.code == 1 and "1 alarm" in result.err and "k = 9 (line 6)" in result.err
    assert result.out.startswith("k,time,status,'=x_lower,'=x_upper,limit_hot,health,")
    assert result.out.splitlines()[1].startswith("7,'=A1,consistent,")
    assert [(row["status"], row["limit_hot"]) for row in result.rows[1:]] == [
        ("consistent", "safe"),
        ("inconsistent", "violated"),
    ]
    assert (tmp_path / "l-bounds.png").read_bytes().startswith(b"\x89PNG")


def test_gaps_in_k_are_bridged_only_on_request(linezono):
    log = write("l.csv", "k,y1\n0,8\n3,1\n")
    assert "line 3: k jumps from 0 to 3" in linezono("replay", write("m.json", SCALAR), log).err
    bridging = write("m.json", SCALAR | {"on_gap": "bridge"})
    assert [row["status"] for row in linezono("replay", bridging, log).rows] == ["consistent"] * 2
    assert "1e-06" in linezono("calibrate", bridging, log).out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("replay", "absent.json", "log.csv"), "absent.json: No such file"),
        (("replay", "log.csv", "model.yaml"), "log.csv: the file has no named fields"),
        (("replay", *HEATER[:2]), "log.csv: line 1 has no column 'ambient'"),
        (("replay", *HEATER[:2]), "--constant (ambient=VALUE)"),
        (("replay", *HEATER, "-o", "./log.csv"), "choose another name"),
        (("replay", *HEATER, "-o", "absent/out.csv"), "does not exist"),
        (("replay", *HEATER, "--plot=a.doc"), "must end in .png"),
        (("replay", *HEATER, "--id", "rig"), "--url"),
        (("replay", *HEATER, "--url", "localhost"), "not an address"),
        (("calibrate", *HEATER, "-o", "model.yaml"), "choose another name"),
        (("calibrate", *HEATER, "--margin", "0.5"), "at least 1"),
        (("design", "model.yaml"), "model.yaml: "),
        (("check", "."), "directory"),
    ],
)
def test_refusals_are_one_line_and_lose_nothing(linezono, tmp_path, arguments, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result = linezono(*arguments)
    assert (result.code, result.out) == (2, "") and message in result.err and result.err.count("\n") == 1
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    "V", [{"radius": 0.04}, {"lower": -0.04, "upper": 0.04}, {"H": [1, -1], "h": [0.04] * 2}]
)
@pytest.mark.parametrize("target", ["fitted.json", "fitted.yaml"])
def test_a_calibrated_model_replays_with_no_alarm(linezono, tmp_path, V, target):
    text = (tmp_path / "model.yaml").read_text()
    write("model.yaml", text.replace("{radius: 0.4}", json.dumps(V)).replace("0.05, 0.01", "0.005, 0.001"))
    assert linezono("replay", *HEATER).code == 1
    assert "too narrow" in linezono("calibrate", *HEATER, "--margin", 1, "-o", target).out
    assert linezono("replay", target, *HEATER[1:]).code == 0
    again = linezono("calibrate", target, *HEATER[1:]).out.splitlines()[0]
    assert float(again.split()[-1]) == pytest.approx(1, abs=0.002)
    assert "continuous" in (tmp_path / target).read_text()


def test_replay_feeds_a_service_and_can_be_run_again(linezono, service, new_id):
    local, remote = linezono("replay", *HEATER), ("--url", service.url, "--id", id := new_id())
    for _ in range(2):
        assert linezono("replay", *HEATER, *remote).out == local.out
    later = ("replay", "model.yaml", write("later.csv", "T1,Q1\n,0\n"), *HEATER[2:], *remote)
    assert "--append" in linezono(*later).err
    assert linezono(*later, "--append").rows[0]["k"] == "300"
    assert service.http.get(f"/v1/systems/{id}/enclosure").json()["k"] == 300


def test_a_csv_log_gives_the_same_over_http(linezono, tmp_path, service, new_id):
    rows = linezono("replay", *HEATER, "--url", service.url, "--id", first := new_id()).rows
    path = f"/v1/systems/{new_id()}"
    service.http.put(path, json={"model": service.http.get(f"/v1/systems/{first}").json()["model"]})
    german = (tmp_path / "log.csv").read_text().replace(",", ";").replace(".", ",").encode("utf-16")
    answer = service.http.post(
        f"{path}/measurements/batch?constant=ambient=22.2",
        content=german,
        headers={"Content-Type": "text/csv"},
    )
    assert [one["upper"][1] for one in answer.json()["enclosures"]] == [
        float(r["sensor_upper"]) for r in rows
    ]


def test_an_absent_service_is_one_line(linezono, monkeypatch):
    monkeypatch.setattr("lzservice.cli.terminal.RETRY_SECONDS", 0)
    result = linezono("replay", *HEATER, "--url", f"http://127.0.0.1:{free_port()}")
    assert (result.code, result.out) == (2, "") and "is the service running?" in result.err


@pytest.mark.parametrize("remote", [False, True])
def test_design(linezono, tmp_path, request, remote):
    where = ("--url", request.getfixturevalue("service").url) if remote else ()
    job = load_case("afd-paper4")["job"]
    result = linezono("design", "--plot", write("job.json", job), *where)
    assert result.code == 0 and "cost 9.200" in result.err and result.err.count(" | ") == 6
    assert [row["k"] for row in result.rows] == ["0", "1", "2", "3"] and [*result.rows[0]] == [
        "k",
        "u1",
        "u2",
    ]
    assert (tmp_path / "job-input.png").exists()
    job.pop("reference", None)
    hopeless = linezono("design", write("job.json", job | {"horizon": 1}), *where)
    assert (hopeless.code, hopeless.out) == (1, "") and "infeasible" in hopeless.err


def test_a_real_process_reads_standard_input_in_any_locale(tmp_path):
    model = write(tmp_path / "m.json", SCALAR | {"states": "θ"})
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": 0, "PYTHONCOERCECLOCALE": 0}
    result = run_linezono("replay", model, "-", input="y1\n0\n", env=ascii_only, encoding="utf-8")
    assert result.returncode == 0 and "θ_lower" in result.stdout


def test_a_terminal_gets_a_progress_bar(linezono):
    ours, theirs = pty.openpty()
    command = [*LINEZONO, "replay", *HEATER, "-o", "bounds.csv"]
    with subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        seen = b""
        while b"no alarm" not in seen:
            seen += os.read(ours, 65536)
    os.close(ours)
    assert process.returncode == 0 and b"Replaying" in seen and b"100%" in seen


@pytest.mark.skipif(not MEASURED_LOG.exists(), reason="the measured log is not part of the repository")
def test_the_measured_log_runs_from_its_continuous_model(linezono, tmp_path):
    log = (MEASURED_LOG, *HEATER[2:])
    assert "No state needs an initial bound" in linezono("check", "model.yaml").out
    assert "wide enough" in linezono("calibrate", "model.yaml", *log, "--margin", 1, "-o", "fitted.yaml").out
    assert linezono("replay", "fitted.yaml", *log).code == 0
    result = linezono("replay", "model.yaml", *log, "--plot", "rig.svg")
    assert (result.code, len(result.rows)) == (0, 901) and "warning" not in result.err
    assert (tmp_path / "rig.svg").exists()
    for exact in load_case("tclab")["exact"]:  # whose w is not held, but added at the end of the step
        assert float(result.rows[exact["k"]]["heater_lower"]) == pytest.approx(exact["lower"][0], abs=0.2)


def test_ctrl_c_stops_a_design(tmp_path):
    job = write(
        tmp_path / "job.json", load_case("afd-bank8")["job"] | {"method": "reduced", "time_limit": 600}
    )
    ours, theirs = pty.openpty()
    process = subprocess.Popen([*LINEZONO, "design", job], stderr=theirs, env=os.environ | {"TERM": "xterm"})
    try:
        os.close(theirs)
        seen = b""
        while b"horizon" not in seen:
            seen += os.read(ours, 65536)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == -signal.SIGINT
    finally:
        process.kill()
        os.close(ours)
