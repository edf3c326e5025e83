"""What happens along a replay: acknowledgements, late readings and new models, here and in a service."""

import numpy as np
import pytest
from lzservice.cli.replaying.picture import Envelope
from support.files import write

LEVEL = {"A": 1, "C": [[1], [1]], "W": {"radius": 0.01}, "V": {"radius": [1, 0.05]}, "dt": 1}
LEVEL |= {"outputs": ["gauge", "lab"], "states": "level", "continuous": False}


def log(readings, start=0):
    rows = (f"{time},{reading},\n" for time, reading in enumerate(readings, start))
    return write("level.csv", "time,gauge,lab\n" + "".join(rows))


def widths(result):
    return [round(float(row["level_upper"]) - float(row["level_lower"]), 6) for row in result.rows]


@pytest.fixture(params=["here", "remote"])
def replay(request, linezono, new_id):
    def run(*arguments, model=LEVEL):
        where = (
            ()
            if request.param == "here"
            else ("--url", request.getfixturevalue("service").url, "--id", new_id())
        )
        return linezono("replay", write("level.json", model), *arguments, *where)

    return run


def test_each_alarm_is_explained_and_stays_open_until_acknowledged(replay):
    jumps = log([5, 5, 9, 9, 1, 1, 1])
    result = replay(jumps, "--acknowledge", 3)
    assert [row["open_alarm_k"] for row in result.rows] == ["", "", "2", "2", "4", "4", "4"]
    assert [float(row["excess"]) for row in result.rows if row["excess"]] == pytest.approx([1.99, -5.99])
    assert result.code == 1 and "k = 4, time 4: gauge read 1, 5.99 below" in result.err
    assert "see linezono calibrate" in result.err
    result = replay(jumps, "--acknowledge", 99)
    assert result.code == 0 and "2 alarms" in result.err and "Every alarm is acknowledged" in result.err


def test_a_late_reading_narrows_the_bounds_as_if_it_had_come_on_time(replay):
    gauge = write("gauge.csv", "time,gauge\n" + "".join(f"{time},5\n" for time in range(130)))
    on_time = widths(replay(gauge, "--readings", write("lab.csv", "time,lab\n2.2,5.5\n")))
    assert on_time[1:4] == [2, 0.1, 0.12]
    late = widths(replay(gauge, "--readings", write("lab.csv", "arrived,time,lab\n4.5,2,5.5\n120,3,5.5\n")))
    assert late[:5] == [2] * 5 and late[5:120] == on_time[5:120]


def test_a_late_reading_can_raise_an_alarm(replay):
    result = replay(log([5] * 6), "--readings", write("lab.csv", "time,arrived,lab\n1,4,7\n"))
    assert [row["health"] for row in result.rows] == ["ok"] * 4 + ["alarm"] * 2
    assert result.rows[4]["explanation"].startswith("at k = 1, lab read 7, 0.94 above")


def test_a_changed_model_keeps_the_set(replay):
    wider = write("wider.json", LEVEL | {"W": {"radius": 0.5}})
    rows = write("level.csv", "time,gauge,lab\n0,5,5\n1,,\n2,,\n3,,\n")
    assert widths(replay(rows, "--retune", f"2={wider}")) == [0.1, 0.12, 1.12, 2.12]


def test_a_bad_held_input_is_not_taken_as_unchanged(replay):
    rows = write("level.csv", "time,u1,gauge,lab\n0,1,,0\n1,,,1\n2,Bad,,2\n3,,,7\n4,0,,9\n5,,,\n")
    result = replay(rows, "--hold", "u1", model=LEVEL | {"B": 1})
    assert result.code == 0 and widths(result)[-1] == 0.12


def test_the_estimate_starts_afresh_after_a_very_long_gap(replay):
    result = replay(
        write("level.csv", "time,gauge,lab\n0,5,\n1,5,\n90000,900,\n90001,900,\n"), "--plot", "a.png"
    )
    assert result.code == 0 and [row["k"] for row in result.rows] == list("0123")


def test_a_replay_by_time_with_events_can_be_run_again(linezono, service, new_id):
    model = write("level.json", LEVEL | {"A": 0, "B": 1, "continuous": True})
    rows = "time (ms),u1,gauge\n0,1,0\n300,,0.3\n2000,0,2\n2100,,2\n4000,,9\n4500,,9\n"
    late = write("lab.csv", "time,arrived,lab\n0.3,2.1,0.3\n")
    arguments = (model, write("level.csv", rows), "--clock", "time", "--hold", "u1", "--readings", late)
    here = linezono("replay", *arguments, "--acknowledge", 4)
    assert here.code == 0 and widths(here)[3] == pytest.approx(0.1 + 2 * 0.01 * 1.8)
    remote = ("--acknowledge", 4, "--url", service.url, "--id", new_id())
    assert linezono("replay", *arguments, *remote).rows == here.rows
    assert linezono("replay", *arguments, *remote).code == 0


def test_an_alarm_from_an_earlier_log_is_still_open(linezono, service, new_id):
    feeding = ("--url", service.url, "--id", new_id(), "--append")
    assert linezono("replay", write("level.json", LEVEL), log([5, 9]), *feeding).code == 1
    result = linezono("replay", "level.json", log([9, 9], 2), *feeding)
    assert result.code == 1 and "no alarm" not in result.err and "k = 1: gauge read 9" in result.err
    assert (
        linezono("replay", "level.json", log([9], 4), *feeding, "--acknowledge", 1).rows[0]["health"] == "ok"
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda: ("--retune", "noon=level.json"), "not the number of a sample"),
        (lambda: ("--retune", f"1={write('b.json', LEVEL | {'states': 'x'})}"), "keep the same states"),
        (lambda: ("--retune", f"1={write('b.json', LEVEL | {'dt': 2})}"), "inputs, outputs and dt"),
        (lambda: ("--readings", write("lab.csv", "time,lab\n7,5\n")), "lab.csv: line 2 matches no sample"),
        (lambda: ("--readings", write("lab.csv", "time,gauge\n1,6\n")), "another reading of 'gauge'"),
        (lambda: ("--readings", write("lab.csv", "time,pH\n1,6\n")), "no readings of 'gauge', 'lab'"),
        (lambda: ("--hold", "gauge"), "hold"),
        (lambda: ("--clock", "time", "--column", "time="), "no time column"),
    ],
)
def test_bad_events_are_refused_before_any_work(linezono, options, message):
    result = linezono("replay", write("level.json", LEVEL), log([5, 5, 5]), *options())
    assert (result.code, result.out) == (2, "") and message in result.err


def test_a_log_with_no_time_says_so(linezono):
    arguments = ("replay", write("level.json", LEVEL), write("level.csv", "gauge,lab\n5,5\n9,\n"))
    assert "no time column" in (result := linezono(*arguments)).err and "calibrate" not in result.err
    assert "warning" not in linezono(*arguments, "--column", "time=").err


def test_an_alarm_says_that_the_kind_of_model_was_assumed(linezono):
    unsaid = write("level.json", {name: value for name, value in LEVEL.items() if name != "continuous"})
    assert "discrete" not in linezono("replay", unsaid, log([5, 5])).err
    assert (
        "taken as discrete" in (text := linezono("replay", unsaid, log([5, 9])).err)
        and "calibrate" not in text
    )


def test_check_says_which_sensors_a_state_cannot_do_without(linezono):
    pair = {"A": [[1, 0], [0, 1]], "C": [[1, 0], [1, 0], [0, 1]], "W": {"radius": 0.1}, "V": {"radius": 0.1}}
    text = linezono("check", write("m.json", pair), "--faulty-sensors", 1).out.partition("fails:")[2]
    assert "x2" in text and "y3" in text and "x1" not in text


def test_the_picture_has_readings_units_limits_and_dates(linezono, tmp_path):
    limits = {"high": {"direction": [2], "upper": 16}}
    rows = "".join(f"2024-03-14 10:{minute}:00,{y},\n" for minute, y in enumerate([5, 5, 9, 9], 10))
    model = write(
        "level.json", LEVEL | {"dt": 60, "units": {"gauge": "cm", "level": "$m$"}, "limits": limits}
    )
    linezono("replay", model, write("level.csv", "time,gauge,lab\n" + rows), "--plot", "a.svg")
    drawn = (tmp_path / "a.svg").read_text()
    for text in (
        "gauge (cm)",
        "level ($m$)",
        "high: 8",
        "allowed by the model",
        "reading outside",
        "alarm open",
    ):
        assert f"<!-- {text} -->" in drawn
    assert "2024-03-14" in drawn and "bounds, not guaranteed" in drawn


def test_a_long_picture_keeps_every_extreme():
    values = np.random.default_rng(0).normal(size=(9001, 2))
    envelope = Envelope(2)
    for row in values:
        envelope.add(row, row)
    least, greatest = envelope.sides()
    assert len(least) == 2251 and (least[-1] == values[-1]).all()
    assert (least[:-1] == values[:-1].reshape(-1, 4, 2).min(axis=1)).all()
    assert (greatest.max(axis=0) == values.max(axis=0)).all()
