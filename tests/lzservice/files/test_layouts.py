"""Logs as historians export them: any layout, any order, flags, sentinels, gaps and units."""

import math
import random
from datetime import datetime, timedelta

import numpy as np
import pytest
from lzservice.files.logs import read_log

from lzcore import InvalidInput

NAN = math.nan
T1, Q1 = [22.5, 23.25, 21.5, 24.0], [50, 52, 51, 53]


def read(text, **options):
    return read_log(text.encode(), **({"inputs": ["Q1"], "outputs": ["T1"], "dt": 1.0} | options))


def table(header, row, order=range(4)):
    """Each row has the fields {i}, {y}, {u}, and {t} for its time of day."""
    return header + "\n" + "".join(row.format(i=i, y=T1[i], u=Q1[i], t=f"10:00:0{i}") + "\n" for i in order)


def values(log):
    return log.y.ravel().tolist(), log.u.ravel().tolist()


def same(log, y, u):
    return np.array_equal(values(log), (y, u), equal_nan=True)


TIMES = {
    **{
        name: (f"{name},T1,Q1", "{i},{y},{u}")
        for name in ("ts", "X_Value", "Time_UTC", "test_time_s", "", "s")
    },
    "unknown heading": ("T1,when,Q1", "{y},2024-03-14T{t}Z,{u}"),
    "beside a counter": (",T1,Q1,logged", "7{i}0,{y},{u},14 March 2024 {t}"),
    "beside another time": ("Dead time,T1,Q1,Run time", "5,{y},{u},{i}"),
    "split": ("Date;Time;T1;Q1", "14.03.2024;{t};{y};{u}"),
    "split, the date last": ("Zeit,T1,Q1,Tag", "{t},{y},{u},2024/03/14"),
    "split by a spreadsheet": ("Date,Time,T1,Q1", "3/14/2024 0:00,{t},{y},{u}"),
    "milliseconds": ("Date,Time,Millitm,T1,Q1", "03/14/2024,{t},5,{y},{u}"),
    "weekday": ("Time,T1,Q1", "Thu Mar 14 {t} 2024,{y},{u}"),
    "American": ("Time,T1,Q1", '"Mar 14, 2024 {t} AM EST",{y},{u}'),
    "since 1970": ("epoch,T1,Q1", "171041040{i}000,{y},{u}"),
    "compact": ("Time,T1,Q1", "2024031410000{i},{y},{u}"),
    "minutes and seconds": ("Time,T1,Q1", "59:0{i}.5,{y},{u}"),
    "elapsed": ("Time,T1,Q1", "0 days {t},{y},{u}"),
    "per tag": ("Time,T1,Time,Q1", "{t},{y},{t},{u}"),
    "per tag, by name": ("T1 ValueY,Q1 ValueY,Q1 Time,T1 Time", "{y},{u},{t},{t}"),
    "long": ("Tag,Timestamp,Value", "T1,{t},{y}\nother,{t},text\nq1,{t},{u}"),
    "long, with units": ("Tag,When,Amount\n-,h:m:s,various", "T1,{t},{y}\nQ1,{t},{u}"),
    "long, by content": ("when;what;how much", "{t};T1;{y}\n{t};Q1;{u}"),
    "long, below settings": ("Name,Value,Unit\nGain,3,V\n\nDateTime,TagName,Value", "{t},T1,{y}\n{t},Q1,{u}"),
}


@pytest.mark.parametrize("form", TIMES)
def test_time_is_found_and_obeyed(form):
    assert same(read(table(*TIMES[form], order=[3, 2, 1, 0])), T1, Q1)
    log = read(table(*TIMES[form], order=[0, 1, 2, 3]))
    assert same(log, T1, Q1) and not log.findings.doubts
    log = read(table(*TIMES[form], order=[3, 0, 1]))
    assert same(log, [*T1[:2], NAN, T1[3]], [*Q1[:2], NAN, Q1[3]])


def test_a_count_of_rows_or_a_ramp_is_not_the_time():
    assert read(table(",T1,Q1", "{i},{y},{u}"), dt=0.1).time_kind is None
    assert read(table("T1,Q1,energy", "{y},{u},{i}5.5")).time_kind is None


def test_a_log_that_counts_down_is_turned_round():
    assert same(read(table("k,T1,Q1", "{i},{y},{u}", order=[3, 2, 1, 0])), T1, Q1)


def test_each_tag_goes_by_its_own_stamps():
    for text in ("Time,T1,Time.1,Q1\n0,1,1,7\n1,2,2,8\n2,3\n", "T1,t,Q1,t\n1,0,7,1\n2,1,8,2\n3,2,,\n"):
        assert same(read(text), [1, 2, 3], [NAN, 7, 8])


def test_serial_days_and_midnight():
    days = "".join(f"{45365 + i / 86400!r},{i},1\n" for i in (0, 1, 2, 4))
    assert same(read("Time,T1,Q1\n" + days), [0, 1, 2, NAN, 4], [1, 1, 1, NAN, 1])
    assert same(read("Time,T1,Q1\n00:00:01,3,1\n00:00:00,2,1\n23:59:59,1,1\n"), [1, 2, 3], [1] * 3)


def test_a_split_date_counts():
    log = read(
        "Date,Time,T1,Q1\n3/14/2024 0:00,10:00:00,1,1\n3/14/2024 0:00,10:00:01,2,1\n3/15/2024 "
        "0:00,10:00:02,3,1\n"
    )
    assert log.breaks == 1


def test_a_date_elsewhere_in_the_row_is_not_the_times():
    text = "Time,T1,Q1,Calibrated\n23:59:59,1,1,2023-05-01\n00:00:00,2,1,2023-05-01\n"
    assert same(read(text), [1, 2], [1, 1])


def test_minutes_and_seconds_start_again_at_the_hour():
    assert same(read("Time,T1,Q1\n59:58,1,1\n59:59,2,1\n00:00,3,1\n"), [1, 2, 3], [1] * 3)
    assert "hours and minutes" in read("Time,T1,Q1\n10:00,1,1\n10:05,2,1\n").findings.doubts[0]


def test_stamps_that_cannot_be_read_are_a_doubt():
    assert (
        "`time-format`" in read("Time,T1,Q1\n14 Okt 24 10h01,1,1\n14 Okt 24 10h00,2,1\n").findings.doubts[0]
    )


def test_an_unclear_date_is_a_doubt_until_its_form_is_given():
    text = "Time,T1,Q1\n01/02/2024 10:00:00,1,1\n01/02/2024 10:00:01,2,1\n02/01/2024 10:00:00,3,1\n"
    assert "`time-format`" in read(text).findings.doubts[0]
    assert values(read(text, time_format="%d/%m/%Y %H:%M:%S"))[0] == [3, 1, 2]


@pytest.mark.parametrize("seed", range(20))
def test_any_order_layout_and_repeat_gives_the_same_samples(seed):
    rng = random.Random(seed)
    dt, start = rng.choice([0.01, 1, 60]), datetime(2024, 1, 31, 23, 59, 50)
    y, u = [rng.randrange(999) / 8 for _ in range(60)], [rng.randrange(3) for _ in range(60)]
    lost = set(rng.sample(range(1, 59), 6))
    events = []
    for k in set(range(60)) - lost:
        stamp = (start + timedelta(seconds=dt * (k + rng.uniform(-0.1, 0.1)))).isoformat()
        events += [(stamp, y[k], u[k] if k == 0 or u[k] != u[k - 1] or k - 1 in lost else "")] * rng.choice(
            [1, 1, 2]
        )
    header, row = [
        ("ts,T1,Q1", "{0},{1},{2}"),
        ("Time,Q1,Time,T1", "{0},{2},{0},{1}"),
        ("tag,time,value", "T1,{0},{1}\nQ1,{0},{2}"),
    ][seed % 3]
    lines = [line for event in events for line in row.format(*event).split("\n")]
    log = read("\n".join([header, *rng.sample(lines, len(lines))]), dt=dt, hold=["Q1"])
    for k in sorted(lost):
        y[k], u[k] = NAN, u[k - 1]
    assert same(log, y, u) and not log.findings.doubts


def test_rows_that_disagree_at_one_time_leave_the_value_unknown():
    log = read("t,T1,Q1\n0,1,5\n1,2,5\n1,9,5\n2,3,5\n")
    assert same(log, [1, NAN, 3], [5] * 3) and "lines 3 and 4" in log.warnings[0]


def test_coarse_stamps_and_a_clock_set_back_keep_the_rows_in_order():
    coarse = read("t,T1,Q1\n" + "".join(f"{i // 10},{i // 2},1\n" for i in range(35)), dt=0.1)
    assert values(coarse)[0] == [i // 2 for i in range(35)] and not coarse.findings.doubts
    autumn = "t,T1,Q1\n" + "".join(f"{time},{i},1\n" for i, time in enumerate([*range(40), *range(30, 70)]))
    assert values(log := read(autumn))[0] == list(range(80)) and "clock is set back" in log.findings.doubts[0]
    with pytest.raises(InvalidInput, match="clock is set back"):
        read(autumn, clock="time")


def test_a_time_in_another_unit_is_named():
    text = table("Time,T1,Q1", "{i}000,{y},{u}")
    assert same(log := read(text), T1, Q1) and "`unit=time=ms`" in log.findings.doubts[0]
    assert not read(text, units={"time": "ms"}).warnings
    assert "`unit=time=UNIT`" in read(text, clock="time", continuous=True).findings.doubts[0]


def test_by_time_the_stamps_keep_every_digit():
    text = "Time,T1,Q1\n2024-03-14T10:00:00.000000001Z,1,1\n2024-03-14T10:00:00.000100002Z,1,1\n"
    samples = read(text, clock="time", continuous=True).samples()
    assert [sample["time"] for sample in samples] == [line[:30] for line in text.splitlines()[1:]]
    samples = read(text.replace("2024-03-14T", "14.03.2024 "), clock="time", continuous=True).samples()
    assert [sample["time"] for sample in samples] == ["1710410400.000000001", "1710410400.000100002"]


def test_by_time_a_discrete_model_needs_its_grid():
    assert same(read("t,T1,Q1\n0,1,1\n2,2,1\n", clock="time"), [1, NAN, 2], [1, NAN, 1])
    assert [sample.k for sample in read("k,t,T1,Q1\n5,0,1,1\n6,2,2,1\n", clock="time")] == [None] * 3
    with pytest.raises(InvalidInput, match=r"line 3.*whole steps"):
        read("t,T1,Q1\n0,1,1\n1.2,2,1\n", clock="time")


def test_by_time_an_input_that_changes_across_a_pause_is_a_doubt():
    text = "t,T1,Q1\n0,1,1\n1,1,1\n2,1,1\n50,1,7\n"
    assert "line 5" in read(text, clock="time", continuous=True).findings.doubts[0]
    assert not read(text, clock="time", continuous=True, hold=["Q1"]).warnings


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("T1 Quality", "Good", "Bad: sensor failure"),
        ("T1.Status", "OK", "Frozen"),
        ("quality_T1", "GoodLocalOverride", "Uncertain"),
        ("Quality", "192", "24"),
        ("T1 StatusCode", "0", "0x80310000"),
        ("T1_valid", "true", "false"),
        ("T1 questionable", "0", "1"),
        ("T1 flag", "", "BAD"),
    ],
)
def test_quality_flags(heading, good, bad):
    log = read(f"t,T1,{heading},Q1\n0,1,{good},5\n1,2,{bad},5\n2,3,{good},5\n")
    assert same(log, [1, NAN, 3], [5] * 3) and len(log.warnings) == 1


def test_whose_flags_they_are():
    assert same(read("t,T1,Q1,Quality\n0,1,5,Good\n1,2,5,Bad\n"), [1, NAN], [5, NAN])
    assert same(read("t,T1,Quality,Q1,Quality\n0,1,Good,5,Bad\n1,2,Bad,5,Good\n"), [1, NAN], [NAN, 5])
    assert same(
        read("tag,t,value,status\nT1,0,1,Bad\nQ1,0,5,Good\nT1,1,2,Good\nQ1,1,6,Good\n"), [NAN, 2], [5, 6]
    )
    assert not read("t,T1,T1q,Q1\n0,1,192,5\n1,2,7,5\n").warnings
    assert same(read("t,T1,Q1,Status\n0,1,5,OK\n1,2,5,Fault\n"), [1, 2], [5, 5])  # the plant's own


def test_unclear_flags_are_a_doubt_until_the_good_ones_are_named():
    text = "t,T1,T1 Quality,Q1\n0,1,0,5\n1,2,1,5\n"
    assert "`good`" in read(text).findings.doubts[0]
    assert same(read(text, good=["0"]), [1, NAN], [5, 5]) and same(read(text, good=["1.0"]), [NAN, 2], [5, 5])


@pytest.mark.parametrize(
    "word",
    ["Pt Created", "Configure", "Arc Off-line", "Out of Serv", "Bad_NoCommunication", "Comm Error", "???"],
)
def test_state_words(word):
    log = read(f"t,T1,Q1\n0,1,5\n1,{word},5\n2,3,5\n")
    assert same(log, [1, NAN, 3], [5] * 3) and word in log.warnings[0]


def test_sentinels():
    text = "t;T1;Q1\n0;1,5;5\n1;-9999,00;OL\n2;1e308;5\n"
    assert same(read(text, missing=["-9999", "ol", "1e308"]), [1.5, NAN, NAN], [5, NAN, 5])
    assert "`missing=32767`" in read("t,T1,Q1\n0,1,5\n1,2,32767\n").findings.suspicions[0]
    assert not read("t,T1,Q1\n0,990,5\n1,999,5\n2,1010,5\n").findings.suspicions


def test_a_held_input_that_goes_bad_is_unknown_until_its_next_value():
    log = read("t,T1,Q1\n0,1,\n1,1,5\n2,1,\n3,1,Bad Input\n4,1,\n5,1,6\n7,1,\n", hold=["Q1"])
    assert same(log, [1] * 6 + [NAN, 1], [NAN, 5, 5, NAN, NAN, 6, 6, 6]) and log.lapsed == ["Q1"]


def test_a_long_log_holds_only_an_input_that_never_repeats():
    text = "tag,t,value\nT1,0,1\nT1,1,1\nT1,2,1\nT1,3,1\nQ1,0,5\nQ1,1,6\nQ1,3,{}\n"
    assert same(read(text.format(7)), [1] * 4, [5, 6, 6, 7])
    assert same(read(text.format(7), hold=[]), [1] * 4, [5, 6, NAN, 7])
    assert same(read(text.format(6)), [1] * 4, [5, 6, NAN, 6])


@pytest.mark.parametrize(
    ("ours", "theirs", "value"),
    [("degF", "°C", 100), ("kPa", "bar", 2.12), ("l/min", "m³/h", 12.72), ("mW", "MW", 212e-9)],
)
def test_units_are_converted_only_on_request(ours, theirs, value):
    for text in (
        f"T1 [{ours}],Q1\n212,1\n",
        f"T1,Q1\n{ours},-\n212,1\n",
        f"tag,t,value,unit\nT1,0,212,{ours}\nQ1,0,1,\n",
    ):
        with pytest.raises(InvalidInput, match=f"`unit=T1={ours}`"):
            read(text, model_units={"T1": theirs})
        assert read(text, model_units={"T1": theirs}, units={"T1": ours}).y.item() == pytest.approx(value)
        assert read(text, model_units={"T1": theirs}, units={"T1": theirs}).y.item() == 212


def test_units_that_are_only_spelled_otherwise_or_not_known():
    assert not read("T1 (Deg C),Q1 (Percent)\n1,1\n", model_units={"T1": "℃", "Q1": "%"}).warnings
    assert "'counts'" in read("T1 (counts),Q1\n1,1\n", model_units={"T1": "K"}).findings.doubts[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tag,t,value\nT1,0,1\nT2,0,1\n", "column 'tag' has no tag 'Q1', only 'T1', 'T2'"),
        ("tag,t,value\nT1,0,\nQ1,0,\n", "no values"),
        ("tag,value,note\nT1,1,\nQ1,1,\n", "no time column"),
        ("tag,t,min,max\nT1,0,1,2\nT1,1,1,2\nQ1,0,1,2\n", "`column=value=HEADING`"),
        ("tag,t,value\nT1,0,1\nQ1,,1\nT1,1,1\n", "line 3.*needs one"),
        ("t,T1,t,Q1\n0,1,0,1\n1,1,1\n", "line 3 ends before column 'Q1'"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InvalidInput, match=message):
        read(text)
