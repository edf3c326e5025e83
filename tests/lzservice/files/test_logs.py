import csv
import io
import random

import numpy as np
import pytest
from lzservice.files import TableWriter, parse_columns, parse_constants, read_log

from lzcore import InvalidInput

CLEAN = "Time,T1,Q1\n0,22.25,50\n1,-0.5,51\n2,1234.5,52\n"
SEMICOLONS = CLEAN.replace(",", ";")


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return read_log(data, **({"inputs": ["Q1"], "outputs": ["T1"], "dt": 1.0} | options))


SAME = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page and units": CLEAN.replace("T1", "T1 (°C)").replace("Q1", "Q1 [%]").encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": 'Time,T1,Q1\n0,"22,25",50\n1,"-0,5",51\n2,"1234,5",52',
    "digit groups": SEMICOLONS.replace(".", ",").replace("1234", "1.234"),
    "narrow spaces": CLEAN.replace("1234", "1\u202f234").replace("-", "\u2212"),
    "aligned by spaces": "# Time   T1   Q1\n  0  22.25  50\n  1   -0.5  51 \n  2 1234.5  52\n",
    "titles": "sep=;\nRig 4, exported 1/2/2024\nChannels;Q1;T1\n\n" + SEMICOLONS,
    "blank rows": CLEAN.replace("50\n", "50\n\n  \n,,\n") + ",,\n,,\n",
    "headings": 'q_1 , note, t 1,TIME\n50,"a,\nb",22.25,0\n51,,-0.5,1\n52,x,1.2345E+3,2\n',
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "joined logs": CLEAN.replace("51\n", "51\nTime,T1,Q1\n"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "comment": CLEAN.replace("51\n", "51\n# door opened, briefly\n"),
}


@pytest.mark.parametrize("form", SAME)
def test_other_spellings_give_the_clean_result(form):
    log = read(SAME[form])
    assert log.samples() == [
        {"u": [50], "y": [22.25], "time": "0"},
        {"u": [51], "y": [-0.5], "time": "1"},
        {"u": [52], "y": [1234.5], "time": "2"},
    ]
    assert log.warnings == ()


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CLEAN.replace("Q1\n", "Q1\ns,°C,%\n"), "line 2 was taken as part of the header"),
        (CLEAN.replace("Q1\n", "Q1\n-,-,-\n"), "line 2 was taken as part of the header"),
        (CLEAN + "Average,418.75,51\n", "line 5 was taken as a footer"),
        (CLEAN + "End of export\n", "line 5 was taken as a footer"),
        ("T1,Q1\n22.25,50\n,\n-0.5,51\n1234.5,52", "line 3 is empty and was left out"),
    ],
)
def test_what_is_left_out_is_reported(content, warning):
    log = read(content)
    assert log.y.ravel().tolist() == [22.25, -0.5, 1234.5]
    assert len(log.warnings) == 1 and warning in log.warnings[0]


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#N/A", "NULL", "-", "#DIV/0!", "Bad Input"])
@pytest.mark.parametrize("value", ["22.25", "-0.5", "1234.5"])
def test_a_missing_reading_keeps_its_row(cell, value):
    log = read(CLEAN.replace(value, cell))
    assert np.isnan(log.y).sum() == 1 and log.u.ravel().tolist() == [50, 51, 52]
    assert bool(log.warnings) == (cell in ("#DIV/0!", "Bad Input"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("Time,T1,Q1\n", "no samples below its header on line 1"),
        ("0,1,2\n1,2,3\n", "no header.*'Q1', 'T1'"),
        ("Rig\nTime,T2,Q1\n0,1,2\n", "line 2 has no column 'T1', only 'Time', 'T2', 'Q1'"),
        ("T1,t1 ,Q1,T1\n1,2,3,4\n", "line 1: columns 1 and 4 are both called 'T1'"),
        (CLEAN.replace(".", ","), "line 2 has 4 cells.*semicolons"),
        (CLEAN.replace("-0.5", "about 5"), "line 3, column 'T1': 'about 5' is not a usable number"),
        (CLEAN.replace("22.25", "warm"), "line 2, column 'T1'"),
        (CLEAN.replace("-0.5", "inf"), "line 3"),
        (CLEAN.replace("-0.5", "1.7e308"), "line 3"),
        (CLEAN.replace("-0.5", "10²"), "line 3"),
        (CLEAN.replace("-0.5", "1_0"), "line 3"),
        (SEMICOLONS.replace("-0.5", "-0,5"), "line 3.*lacks the decimal point"),
        ("T1;Q1\n1.234;5\n", "line 2, column 'T1': '1.234' is 1.234 with a decimal point and 1234"),
        ('T1,Q1\n"1,234",5\n', "line 2.*option `decimal`"),
        (CLEAN[:-4], "line 4 ends before column 'Q1'"),
        ('T1,Q1,note\n1,2,"open\n3,4,\n', "line 2: a quote is not closed"),
        ("k,T1,Q1\n0,1,2\n0,1,2\n", "line 3, column 'k'.*above 0"),
        (b"PK\x03\x04\x14\x00", "spreadsheet"),
        (CLEAN.replace("51", "5\0"), "line 3 holds binary data"),
    ],
)
def test_refusals_name_the_line_and_the_cause(content, message):
    with pytest.raises(InvalidInput, match=message):
        read(content)


def test_a_doubtful_decimal_mark():
    assert read("T1;Q1\n1.234;5\n", decimal=",").y.item() == 1234
    assert read("T1;Q1\n1.234;5\n", decimal=".").y.item() == 1.234
    assert read("T1;Q1\n1.234;5,5\n").y.item() == 1234
    customary = read("T1;Q1\n1,234;5\n")
    assert customary.y.item() == 1.234 and "took the comma" in customary.warnings[0]
    assert read("T1\n1,5\n", inputs=[]).y.item() == 1.5


@pytest.mark.parametrize(
    ("name", "code_page"), [("Température", "cp1252"), ("Ток", "cp1251"), ("温度", "cp932")]
)
def test_the_names_show_the_code_page(name, code_page):
    assert read(f"{name},Q1\n7,1\n".encode(code_page), outputs=[name]).y.item() == 7


@pytest.mark.parametrize("encoding", ["ascii", "nonsense", "hex", "punycode", "a\0"])
def test_a_wrong_encoding_is_refused(encoding):
    with pytest.raises(InvalidInput, match=r"line 1 is not valid|is not known"):
        read("T1,Q1,°\n1,2,3".encode(), encoding=encoding)


def test_a_stray_byte_in_utf8():
    assert read("Température,Q1,note\n7,1,".encode() + b"\xe9", outputs=["Température"]).y.item() == 7


def test_names_that_differ_in_case_or_sign():
    log = read("V-,t,V+,T\n1,2,3,4\n", inputs=["T", "t"], outputs=["V+", "V-"])
    assert log.samples() == [{"u": [4, 2], "y": [3, 1]}]
    with pytest.raises(InvalidInput, match="could be 'T' or 't'"):
        read("T,x\n1,2\n", inputs=["T"], outputs=["t"])


def test_columns_and_constants():
    log = read(
        "step,clock,TT-101.PV,Q1\n5,12:00:00,20,1\n7,12:00:02,21,1\n",
        inputs=["Q1", "ambient", "wind"],
        columns=parse_columns(["T1 = TT-101.PV", "k=step", "time=clock"]),
        constants=parse_constants(["ambient=22.2", "wind=nan", "Q1=3"]),
    )
    assert log.samples()[1] == {"k": 7, "time": "12:00:02", "u": [3, 22.2, None], "y": [21]}
    assert (log.lines, log.warnings) == ((2, 3), ())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda: {"columns": parse_columns(["T1"])}, "NAME=HEADING"),
        (lambda: {"constants": parse_constants(["Q1=1,234"])}, "not a number"),
        (lambda: {"constants": parse_constants(["Q1=1", "Q1=2"])}, "twice"),
        (lambda: {"constants": {"Q2": 1}}, "'Q2' is not one of"),
        (lambda: {"constants": {"T1": 1}}, "is an output"),
        (lambda: {"max_rows": 2}, "more than 2 samples"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InvalidInput, match=message):
        read(CLEAN, **options())


def stamp_warnings(stamps, heading="time", dt=1.0):
    return " ".join(read(f"{heading};T1;Q1\n" + "".join(f"{s};1;1\n" for s in stamps), dt=dt).warnings)


@pytest.mark.parametrize(
    "stamps",
    [
        ["0", "1,01", "1,99"],
        ["0", "", "2"],
        ["23:59:59", "00:00:00", "00:00:01"],
        ["2024-03-31T01:59:59+01:00", "2024-03-31T03:00:00+02:00"],
        ["01/02/2024 23:59:59", "02/02/2024 00:00:00"],
        ["1/2/24 11:59:59 PM", "1/3/24 12:00:00 AM"],
        ["31-Jan-2024 23:59:59.5", "01-Feb-2024 00:00:00.5"],
    ],
)
def test_stamps_that_agree(stamps):
    assert stamp_warnings(stamps) == ""
    assert "the model's sample time is 5 s" in stamp_warnings(stamps, dt=5.0)


def test_stamps_that_disagree():
    assert "line 5: the time moves by 2 s" in stamp_warnings([0, 1, 2, 4, 5])
    assert "line 5: the time moves by 2 s" in stamp_warnings([0, 1, 2, 4, 5], dt=None)
    assert "line 4: the time moves by 0 s" in stamp_warnings([0, 1, 1, 2, 3])
    assert "backwards" in stamp_warnings([3, 2, 1])
    assert "1.1 s apart on average" in stamp_warnings([f"{1.1 * i:.1f}" for i in range(30)])
    assert "line 3: 'noon' is not understood" in stamp_warnings([0, "noon", 2])
    assert stamp_warnings([0, 1000, 2000], "Time (ms)") == stamp_warnings([0, 1000], "time_ms") == ""


def test_damaged_logs_are_read_or_refused():
    rng = random.Random(0)
    seeds = [content if isinstance(content, bytes) else content.encode() for content in SAME.values()]
    refused = 0
    for _ in range(3000):
        data = bytearray(rng.choice(seeds))
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data))
            data[at : at + rng.randint(0, 2)] = rng.choices(
                b'\n\r,;"\t .-:#e09k\0\xff\x81', k=rng.randint(0, 2)
            )
        try:
            assert not np.isinf(read(bytes(data)).y).any()
        except InvalidInput:
            refused += 1
    assert 500 < refused < 2900


def test_written_text_is_never_a_formula():
    stream = io.StringIO()
    TableWriter(stream).write(["=1+1", " @x", "-2+3", "a;=1", "a\n=1", "-1.5", -0.1, None, 'say "a", b'])
    cells = ["'=1+1", "' @x", "'-2+3", "a,=1", "a =1", "-1.5", "-0.1", "", 'say "a", b']
    assert list(csv.reader(io.StringIO(stream.getvalue()))) == [cells]
