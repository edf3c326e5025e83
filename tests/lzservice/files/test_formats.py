"""Logs that are not plain text, and the sizes past which they are refused."""

import bz2
import gzip
import io
import lzma
import random
from datetime import UTC, datetime

import numpy as np
import pytest
from lzservice.files.logs import Request, open_log
from support.files import FAULTS, mat, workbook, zipped

from lzcore import InvalidInput

CLEAN = b"Time,T1,Q1\n0,1.234,50\n1,,51\n2,-0.5,52\n"
TIME, T1, Q1 = np.arange(3.0), np.array([1.234, np.nan, -0.5]), np.array([50, 51, 52])
SHEET = {"B3": "Time", "C3": "T1", "D3": "Q1", "C4": 1.234, "D4": "50,0", "D5": 51, "C6": -0.5, "D6": 52}
SHEET = dict(
    sorted((SHEET | {f"B{4 + i}": (45365 + i / 86400,) for i in range(3)}).items(), key=lambda c: c[0][::-1])
)
LABVIEW = (
    "LabVIEW Measurement\t\n***End_of_Header***\t\n\t\n"
    "{0}0\t0\n{1}\t1,234\t50\n\t\t51\n\n{0}2\t2\n{1}\t-0,5\t52\n"
)
SEGMENT = "Channels\t2\nDelta_X\t1,0\t1,0\nX0\t", "***End_of_Header***\nX_Value\tT1\tQ1\tComment\n"


def read(data, **options):
    return open_log(io.BytesIO(data), Request(inputs=["Q1"], outputs=["T1"], dt=1.0, **options))


def parquet():
    arrow = pytest.importorskip("pyarrow")
    from pyarrow.parquet import write_table

    times = arrow.array(
        [datetime(2024, 3, 14, 10, 0, i, tzinfo=UTC) for i in range(3)], arrow.timestamp("ns", "UTC")
    )
    stream = io.BytesIO()
    write_table(arrow.table({"T1": T1.astype("f4"), "Q1": Q1, "lists": [[1], [], None], "at": times}), stream)
    return stream.getvalue()


def spreadsheet():
    def cell(text):
        value = (
            f'"float" office:value="{text}">'
            if text[:1] in "-0123456789"
            else f'"string"><text:p>{text}</text:p>'
        )
        return (
            f"<table:table-cell office:value-type={value}</table:table-cell>"
            if text
            else "<table:table-cell/>"
        )

    rows = (
        f"<table:table-row>{''.join(map(cell, row.split(',')))}</table:table-row>"
        for row in CLEAN.decode().split()
    )
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f'<table:table table:name="a">{"".join(rows)}</table:table>',
        }
    )


def simulink(**signals):
    entries = np.array(
        [(values[:, None], label) for label, values in signals.items()], [("values", "O"), ("label", "O")]
    )
    return {"time": TIME, "signals": entries, "blockName": "rig/Scope"}


FILES = {
    "gzip": lambda: gzip.compress(CLEAN.decode().encode("utf-16")),
    "bzip2": lambda: bz2.compress(CLEAN),
    "xz": lambda: lzma.compress(CLEAN),
    "zip": lambda: zipped({"logs/a.csv": CLEAN}),
    "workbook": lambda: workbook(empty={}, notes={"A1": "Rig 4"}, data=SHEET),
    "LibreOffice": spreadsheet,
    "parquet": parquet,
    "LabVIEW": lambda: LABVIEW.format(*SEGMENT).encode(),
    "vectors": lambda: mat({"tout": TIME, "T1": T1, "Q1": Q1, "gain": 3, "note": "a"}, do_compression=True),
    "struct": lambda: mat({"run": {"t": TIME, "T1": T1, "Q1": Q1}}),
    "scope": lambda: mat({"out": simulink(T1=T1, Q1=Q1)}),
    "blocks": lambda: mat({"T1": simulink(**{"": T1}), "Q1": {"Time": TIME[::-1], "Data": Q1[::-1]}}),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_samples(name):
    log = read(FILES[name]())
    assert np.array_equal(np.hstack([log.y, log.u]).T, [T1, Q1], equal_nan=True)
    assert np.diff([float(sample.seconds) for sample in log]).tolist() == [1, 1] and log.warnings == ()


def test_sheets():
    assert read(workbook(a=SHEET)).lines == (4, 5, 6)
    two = workbook(a=SHEET, b=SHEET | {"C4": 7})
    assert "`sheet`" in read(two).warnings[0] and read(two, sheet="b").y[0] == 7
    with pytest.raises(InvalidInput, match="no sheet 'c', only 'a', 'b'"):
        read(two, sheet="c")


def test_the_columns_of_a_matrix_are_numbered():
    log = read(
        mat({"tout": TIME, "yout": np.column_stack([Q1, T1])}), columns={"T1": "yout(2)", "Q1": "yout(1)"}
    )
    assert log.y[0] == 1.234 and log.u[0] == 50


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: gzip.compress(CLEAN)[:-12], "damaged"),
        (lambda: gzip.compress(b"\n" * 10**6) * 30, "more than 20 MB"),
        (lambda: zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "holds 'a.csv', 'b.csv'"),
        (lambda: workbook(a=SHEET | {"XFD1048576": 1}), "1,048,576 rows and 16,384 columns"),
        (lambda: mat({"t": TIME, "T1": T1, "Q1": Q1[:2]}), "line 3 ends before column 'Q1'"),
        (lambda: mat({"gain": 3}), "no vectors"),
        (lambda: b"T1,Q1\n" + b"1" * 3_000_000, "line 2 is longer"),
    ],
)
def test_refusals(content, message):
    with pytest.raises(InvalidInput, match=message):
        read(content())


@pytest.mark.parametrize("name", ["gzip", "bzip2", "xz", "zip", "workbook", "parquet", "vectors"])
def test_a_file_that_unpacks_past_the_limit_is_refused(monkeypatch, name):
    for module in ("logs.formats.packed", "logs.formats.parquet"):
        monkeypatch.setattr(f"lzservice.files.{module}.MAX_UNPACKED_BYTES", 30)
    monkeypatch.setattr("lzservice.files.logs.formats.workbook.MAX_LOADED_BYTES", 30)
    monkeypatch.setattr("lzservice.files.matlab.MAX_LOADED_BYTES", 10_000)
    data = mat({"t": np.zeros(2000)}, do_compression=True) if name == "vectors" else FILES[name]()
    with pytest.raises(InvalidInput, match="unpacks to more than"):
        read(data)


@pytest.mark.parametrize("name", ["excel.xlsx", "log.csv.gz", "labview_10x.lvm", "historian_long.csv"])
def test_damaged_files_are_read_or_refused(name):
    rng, whole = random.Random(0), (FAULTS / "logs" / name).read_bytes()
    refused = 0
    for _ in range(20):
        data = bytearray(whole[: rng.choice([len(whole), rng.randrange(len(whole))])])
        data[rng.randrange(len(data))] = rng.randrange(256)
        try:
            assert not np.isinf(read(bytes(data)).y).any()
        except InvalidInput:
            refused += 1
    assert refused > 3
