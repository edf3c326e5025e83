"""What `linezono check` says of a step's time."""

import json

import pytest
from lzservice.cli import timing
from support.files import write

from lzcore.estimation.timing import StepTime

SCALAR = {"A": [[0.9]], "C": [[1]], "W": {"radius": 0.1}, "V": {"radius": 0.1}, "continuous": False}
TANK = {
    "equations": ["next(h) = h - 0.1*sqrt(h) + 0.1 + w", "y = h + v"],
    "states": ["h"],
    "outputs": ["y"],
    "noise": {"w": {"radius": 0.01}, "v": {"radius": 0.05}},
    "domain": {"h": {"lower": 0.1, "upper": 4}},
}


@pytest.mark.parametrize("model", [SCALAR, TANK], ids=["matrices", "equations"])
def test_check_warns_only_of_a_step_longer_than_the_sample_time(linezono, model):
    relaxed, hurried = (linezono("check", write("m.json", model | {"dt": dt})) for dt in (3600, 1e-7))
    assert "Step time    about" in relaxed.out
    assert not relaxed.err
    assert "warning: a step takes about" in hurried.err
    assert "but dt is 0.1 µs" in hurried.err
    assert hurried.code == 0


def test_the_warning_leaves_the_json_report_whole(linezono):
    result = linezono("check", write("m.json", SCALAR | {"dt": 1e-7}), "--json")
    assert json.loads(result.out)["stable"]
    assert "would fall behind" in result.err


def test_each_observer_of_a_sample_counts(linezono, monkeypatch):
    monkeypatch.setattr(timing, "step_time", lambda *given: StepTime(0.4, 0.4))
    pair = SCALAR | {"C": [[1], [1]], "dt": 1}
    assert not linezono("check", write("m.json", pair)).err
    assert "takes about 1.2 s" in linezono("check", write("m.json", pair), "--faulty-sensors", 1).err
    bank = {"models": dict.fromkeys("abc", pair)}
    assert "takes about 1.2 s" in linezono("check", write("bank.json", bank)).err


def test_a_growing_set_is_told_as_a_range():
    growing = StepTime(0.01234, 0.31)
    assert timing.words(growing) == "about 12 ms on this machine at first, and up to 310 ms later"
    assert "may come to take 310 ms, but dt is 20 ms" in timing.too_slow([growing], 0.02)
    assert timing.too_slow([growing], None) is None
