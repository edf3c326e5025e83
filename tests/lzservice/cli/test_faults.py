"""The files in tests/faults, each of which once gave a wrong result, through the commands."""

import json
import random

import numpy as np
import pytest
import scipy.io
from support.cases import MEASURED_LOG
from support.files import FAULTS, write

LOGS, MODELS = FAULTS / "logs", FAULTS / "models"
AMBIENT = ("--constant", "ambient=22.2")
HEATER = (LOGS / "model.yaml").read_text()
ADVICE = "noise bounds are too narrow"
_REFERENCES = {}


@pytest.fixture
def replay(linezono):
    return lambda log, *options, model=LOGS / "model.yaml": linezono(
        "replay", model, LOGS / log, *AMBIENT, *options
    )


@pytest.fixture
def reference(replay):
    """The rows that a clean log gives, but for their stamps."""

    def rows(name="clean.csv"):
        if name not in _REFERENCES:
            result = replay(name)
            assert result.code == 0 and "warning" not in result.err
            _REFERENCES[name] = untimed(result)
        return _REFERENCES[name]

    return rows


@pytest.fixture
def stream(linezono):
    folder = FAULTS / "streams"
    return lambda name, *options: linezono(
        "replay", folder / f"{name}.json", folder / f"{name}.csv", *options
    )


def untimed(result):
    return [row | {"time": ""} for row in result.rows]


def bounds(row, state):
    return float(row[f"{state}_lower"] or "-inf"), float(row[f"{state}_upper"] or "inf")


def blanked(lines):
    """clean.csv without its readings on some lines."""
    rows = [row.split(",") for row in (LOGS / "clean.csv").read_text().splitlines()]
    text = "".join(f"{t},{'' if line in lines else y},{u}\n" for line, (t, y, u) in enumerate(rows, 1))
    return write("blanked.csv", text)


def test_a_lost_row_is_bridged(stream):
    result = stream("lost_row")
    assert result.code == 0 and "1 lost sample" in result.err
    assert [row["time"] for row in result.rows] == list("0123456")
    assert all(bounds(row, "x1")[0] <= 3 * k <= bounds(row, "x1")[1] for k, row in enumerate(result.rows))


def test_irregular_time(stream):
    assert "--clock time" in (by_row := stream("irregular_time")).err and ADVICE not in by_row.err
    result = stream("irregular_time", "--clock", "time")
    assert result.code == 0 and "warning" not in result.err
    assert all(2.8 < bounds(row, "x2")[0] <= 3 <= bounds(row, "x2")[1] < 3.2 for row in result.rows[1:])


def test_calibration_goes_by_the_time_stamps(linezono):
    files = (FAULTS / "streams" / f"irregular_time.{suffix}" for suffix in ("json", "csv"))
    assert "explains the log: 1e-06" in linezono("calibrate", *files, "--clock", "time").out


def test_slow_lags_at_rest_need_no_noise(linezono):
    result = linezono(
        "calibrate", *(FAULTS / "numerics" / f"slow_lags.{suffix}" for suffix in ("json", "csv"))
    )
    assert "explains the log: 1e-06" in result.out and "wide enough" in result.out


def test_a_lasting_offset_keeps_its_alarm_open(stream):
    result = stream("lasting_offset")
    assert [(row["health"], row["open_alarm_k"]) for row in result.rows] == [("ok", "")] * 4 + [
        ("alarm", "4")
    ] * 6
    raising = result.rows[4]
    assert raising["suspects"] == "y1" and float(raising["excess"]) == pytest.approx(2.79, abs=0.01)
    assert raising["explanation"].startswith("y1 read 23, 2.79 above") and raising[
        "explanation"
    ] in result.err.replace(";", ",")
    assert result.code == 1 and "still open" in result.err


def test_a_spike_is_isolated(stream):
    result = stream("spike", "--on-inconsistent", "isolate")
    assert "1 alarm" in result.err and "not guaranteed" in result.err
    assert all(-0.2 < bounds(row, "x1")[0] <= 0 <= bounds(row, "x1")[1] < 0.2 for row in result.rows)


def test_the_sensor_that_dies_is_named(stream):
    result = stream("one_of_two_sensors_dies", "--on-inconsistent", "isolate")
    assert {row["suspects"] for row in result.rows[3:]} == {"b"}
    assert all(bounds(row, "x1") == pytest.approx((9.9, 10.1)) for row in result.rows)
    tolerant = stream("one_of_two_sensors_dies", "--faulty-sensors", 1)
    assert all(bounds(row, "x1")[0] <= 10 <= bounds(row, "x1")[1] for row in tolerant.rows)
    assert tolerant.rows[-1]["faulty"] == "b" and "Proved faulty: b" in tolerant.err


def test_a_generous_bound_costs_nothing(stream):
    assert [bounds(row, "x1")[0] for row in stream("nonnegative_generous").rows] == pytest.approx(
        [0, 0], abs=1e-12
    )


@pytest.mark.parametrize(
    ("log", "options", "clean", "warning"),
    [
        ("newest_first_t_stamp.csv", (), "newest_first_t_stamp.clean.csv", "sorted by time"),
        ("per_tag_time.csv", ("--hold", "Q1"), "clean.csv", None),
        ("rbe_wide.csv", ("--hold", "Q1"), "clean.csv", None),
        ("dups.csv", (), "clean.csv", "10 repeats"),
        ("gap50.csv", (), "gap50_filled.csv", "50 lost samples"),
        ("historian_long.csv", (), "clean.csv", "recorded on change"),
        ("historian_long.csv", ("--hold", "Q1"), "clean.csv", "0.4 s from the nearest sample"),
        *(
            (name, (), "clean.csv", None)
            for name in ("excel.xlsx", "log.parquet", "log.csv.gz", "simulink_log.mat")
        ),
    ],
)
def test_logs_that_mean_what_a_clean_one_does(replay, reference, log, options, clean, warning):
    result = replay(log, *options)
    assert result.code == 0 and untimed(result) == reference(clean)
    assert warning in result.err if warning else "warning" not in result.err


def test_readings_flagged_bad_are_missing(replay, tmp_path):
    lines = (LOGS / "quality_frozen.csv").read_text().splitlines()
    bad = {number for number, line in enumerate(lines, 1) if "Bad" in line}
    result = replay("quality_frozen.csv")
    assert "15 bad flags" in result.err and result.rows == replay(tmp_path / blanked(bad)).rows


def test_state_words_and_sentinels_are_missing(replay, tmp_path):
    expected = untimed(replay(tmp_path / blanked({52})))
    for name in ("pi_ptc.csv", "pi_nogood.csv"):
        assert untimed(result := replay(name)) == expected and "line 52" in result.err
    assert untimed(replay("pi_s9999.csv", "--missing", "-9999")) == expected
    result = replay("pi_s9999.csv")
    assert result.code == 1 and "--missing -9999" in result.err and ADVICE not in result.err


@pytest.mark.parametrize("log", ["rbe_wide.csv", "per_tag_time.csv"])
def test_an_input_recorded_on_change_gets_a_hint(replay, log):
    assert (result := replay(log)).code == 0 and "--hold Q1" in result.err


def test_a_day_long_gap_is_seen(replay):
    result = replay("date_time_split.csv")
    assert result.code == 0 and "line 62: the time moves by 86401 s" in result.err
    assert result.rows[60]["time"] == "2024-03-15 10:01:00"
    assert [bool(row["heater_lower"]) for row in result.rows[59:62]] == [True, False, True]


@pytest.mark.parametrize("log", ["fast10x.csv", "labview_10x.lvm"])
def test_a_log_ten_times_too_fast(replay, linezono, log):
    result = replay(log)
    assert (
        "the time moves by 0.1 s" in result.err and "--clock time" in result.err and ADVICE not in result.err
    )
    assert (result := replay(log, "--clock", "time")).code == 0 and "warning" not in result.err


def test_calibrate_widens_nothing_while_in_doubt(linezono, tmp_path):
    fast = ("calibrate", LOGS / "model.yaml", LOGS / "fast10x.csv", *AMBIENT, "-o", "fitted.yaml")
    for arguments, cause in [
        (fast, "--clock time"),
        (("calibrate", MODELS / "m_noTs.mat", LOGS / "clean30.csv", *fast[3:]), "taken as discrete"),
    ]:
        result = linezono(*arguments)
        assert (result.code, result.out) == (2, "") and cause in result.err.splitlines()[-1]
        assert not (tmp_path / "fitted.yaml").exists()
    assert "wide enough" in linezono(*fast, "--clock", "time").out


def test_calibrate_reads_a_log_as_replay_does(linezono):
    def scale(log, *options):
        return linezono("calibrate", LOGS / "model.yaml", LOGS / log, *AMBIENT, *options).out.splitlines()[0]

    assert scale("rbe_wide.csv", "--hold", "Q1") == scale("clean.csv")
    assert scale("pi_s9999.csv", "--missing", "-9999") == scale("pi_ptc.csv")
    assert 0 < float(scale("date_time_split.csv").split()[-1]) <= float(scale("clean.csv").split()[-1])


def test_units_that_differ(replay, reference):
    model = write("units.yaml", HEATER + "units: {T1: °C, Q1: percent}\n")
    result = replay("units_degF.csv", model=model)
    assert result.code == 2 and "'degF'" in result.err and "--unit T1=degF" in result.err
    converted = replay("units_degF.csv", "--unit", "T1=degF", model=model)
    assert converted.code == 0
    assert bounds(converted.rows[-1], "sensor") == pytest.approx(bounds(reference()[-1], "sensor"), abs=0.01)
    unchecked = replay("units_degF.csv")
    assert unchecked.code == 1 and "'degF'" in unchecked.err and ADVICE not in unchecked.err


@pytest.mark.parametrize("model", ["m_matlab_quoted.yaml", "m_Ts.yaml", "m_ok.mat"])
def test_models_that_mean_what_the_clean_one_does(replay, reference, model):
    result = replay("clean30.csv", model=MODELS / model)
    for row, clean in zip(result.rows, reference("clean30.csv"), strict=True):
        assert [*map(float, list(row.values())[5:7])] == pytest.approx(bounds(clean, "sensor"))


def test_version_7_3_is_read(linezono):
    assert "2 states" in (result := linezono("check", MODELS / "m_v73.mat")).out and result.code == 0


def test_the_kind_of_model_is_said(linezono, replay):
    assert "discrete (assumed" in (report := linezono("check", MODELS / "m_noTs.mat")).out
    assert "like a plant in continuous time" in report.err
    assert "continuous," in (report := linezono("check", MODELS / "m_ok.mat")).out and not report.err
    summary = replay("clean30.csv", model=MODELS / "m_noTs.mat").err.partition("alarms")[2]
    assert "taken as discrete" in summary and ADVICE not in summary


def test_a_delay_is_used(replay, linezono, tmp_path):
    """It gives what the model without it gives for an input that comes three rows later."""
    rows = np.loadtxt(LOGS / "clean30.csv", delimiter=",", skiprows=1)
    rows[:, 2] = [np.nan] * 3 + [*rows[:-3, 2]]
    np.savetxt("later.csv", rows, delimiter=",", header="Time,T1,Q1", comments="")
    delayed = replay("clean30.csv", model=MODELS / "m_delay.mat")
    assert "InputDelay" not in delayed.err
    for log, is_alike in ((tmp_path / "later.csv", True), ("clean30.csv", False)):
        pairs = zip(delayed.rows, replay(log, model=MODELS / "m_ok.mat").rows, strict=True)
        # The bounds are 2 wide, and the two sets are reduced differently.
        assert is_alike == all(bounds(a, "x1") == pytest.approx(bounds(b, "x1"), abs=0.1) for a, b in pairs)
    linezono("calibrate", MODELS / "m_delay.mat", LOGS / "clean30.csv", *AMBIENT, "-o", "fitted.json")
    fitted = json.loads((tmp_path / "fitted.json").read_text())["model"]
    assert (
        fitted["InputDelay"] == [3, 0]
        and fitted["A"] == scipy.io.loadmat(MODELS / "m_delay.mat")["A"].tolist()
    )
    assert replay("clean30.csv", model="fitted.json").code == 0


def test_a_delay_beside_an_initial_set_limits_and_a_varying_disturbance(replay, linezono):
    more = "InputDelay: [1.5, 0]\ndisturbance: varying\nlimits: {lag: {direction: [1, -1], upper: 40}}\n"
    model = write("delayed.yaml", HEATER + more + "initial: {center: [22, 22], radius: 1}\n")
    linezono("calibrate", model, LOGS / "clean30.csv", *AMBIENT, "--margin", 1.01, "-o", "fitted.yaml")
    result = replay("clean30.csv", model="fitted.yaml")
    assert result.code == 0 and bounds(result.rows[0], "heater") == pytest.approx((21, 23))
    assert result.rows[0]["limit_lag"] == "safe" and bounds(result.rows[2], "Q1[k-2]") == pytest.approx(
        (50, 50)
    )


def test_a_violated_limit_is_reported(replay):
    result = replay("clean.csv", model=MODELS / "m_limit.yaml")
    assert result.code == 0 and "'too hot' is violated at 94 samples" in result.err
    assert sum(row["health"] == "limit" for row in result.rows) == 94
    assert replay("clean.csv", "--fail-on-limit", model=MODELS / "m_limit.yaml").code == 1


@pytest.mark.skipif(not MEASURED_LOG.exists(), reason="the measured log is not part of the repository")
@pytest.mark.parametrize("clock", ["k", "time"])
def test_the_measured_log_with_rows_lost_and_an_offset(linezono, clock):
    header, *rows = (line.split(",") for line in MEASURED_LOG.read_text().splitlines())
    lost = set(random.Random(0).sample(range(len(rows)), len(rows) // 10))

    def replayed(offset):
        kept = (
            [time, f"{float(T1) + offset * (k >= 450):.2f}", *rest]
            for k, (time, T1, *rest) in enumerate(rows)
            if k not in lost
        )
        log = write("rig.csv", "\n".join(map(",".join, [header, *kept])))
        return linezono("replay", "model.yaml", log, *AMBIENT, "--clock", clock)

    assert (healthy := replayed(0)).code == 0 and "no alarm" in healthy.err
    result = replayed(3)
    first = next(k for k, row in enumerate(result.rows) if row["health"] == "alarm")
    raising = result.rows[first]
    assert 450 <= round(float(raising["time"])) <= 452 and raising["suspects"] == "T1"
    assert 1.5 < abs(float(raising["excess"])) < 3 and raising["explanation"] in result.err.replace(";", ",")
    assert {row["open_alarm_k"] for row in result.rows[first:]} == {
        raising["k"]
    } and "still open" in result.err
