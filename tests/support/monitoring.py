"""Small plants and loops for the tests of monitors."""

import csv
import json

import numpy as np
from lzservice.schemas.models import ModelDocument

from lzcore import Model, Record
from support.cases import ROOT
from support.runs import assert_encloses

#: A constant, measured to ±1 and free to drift by 0.1 a step: its bounds can be worked out by hand.
LEVEL = Model(A=1, C=1, W={"radius": 0.1}, V={"radius": 1})


def stream_fault(name):
    """The model and the samples of one of tests/faults/streams."""
    path = ROOT / "tests" / "faults" / "streams" / name
    model = ModelDocument.parse(json.loads(path.with_suffix(".json").read_text())).build()
    rows = csv.DictReader(path.with_suffix(".csv").read_text().splitlines())
    return model, [
        {"time": row.pop("time", None), "y": {n: float(v) for n, v in row.items()}} for row in rows
    ]


def follow(monitor, samples, record=None):
    """The record after each sample. It goes through its bytes now and then, as in the service."""
    records = [record or monitor.start()]
    for i, sample in enumerate(samples):
        record = monitor.step(records[-1], **sample)
        records.append(Record.from_bytes(record.to_bytes()) if i % 3 == 1 else record)
    return records[1:]


def box(state):
    return np.array([state.lower, state.upper])


def assert_encloses_closely(state, exact):
    assert assert_encloses(state, exact) < 1.01
