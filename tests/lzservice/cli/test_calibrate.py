"""What `calibrate` says of its result, and the file that it writes."""

import json
import re

import numpy as np
import pytest
import yaml
from lzservice.files.editing import edit_model

HEATER = ("model.yaml", "log.csv", "--constant", "ambient=22.2")
SCALES = """\
# Scales with a crooked spring.
states: [weight]   # kg
inputs: [load]
outputs: [dial]
parameters:
  stiffness:       # from the catalogue
    lower: 1       # at least
    upper: 4
noise:
  slosh: &small {radius: 0.1}  # of the load
  v: *small
# As it starts.
initial: {radius: 100}
equations:
  - weight = load + slosh   # the tank's
  - dial = stiffness*weight + v
"""


def write_log(path, seed, noise=0.1, headings="load,dial,true"):
    rng = np.random.default_rng(seed)
    load = rng.uniform(1, 9, 60)
    weight = load + noise * rng.uniform(-1, 1, 60)
    columns = np.column_stack([load, 2.5 * weight + rng.uniform(-0.1, 0.1, 60), weight])
    np.savetxt(path, columns[:, : headings.count(",") + 1], "%.6f", ",", header=headings, comments="")


@pytest.fixture
def scales(linezono, tmp_path):
    (tmp_path / "scales.yaml").write_text(SCALES)
    write_log("first.csv", 0)
    return lambda *options: linezono("calibrate", "scales.yaml", "first.csv", *options)


def comments(text):
    return sorted(re.findall(r"#.*", text))


def test_the_last_part_is_held_out_and_hidden_states_are_named(linezono, tmp_path):
    out = linezono("calibrate", *HEATER).out
    assert "first 75% of the log alone, and tested on the rest: no false alarm in 75 samples" in out
    assert "Hidden states are unchecked: heater." in out
    whole = linezono("calibrate", *HEATER, "--held-out", 0).out
    assert "Not tested" in whole and whole.splitlines()[0] == out.splitlines()[0]
    rows = (tmp_path / "log.csv").read_text().splitlines()
    time, reading, power = rows[280].split(",")
    rows[280] = f"{time},{float(reading) + 2},{power}"
    (tmp_path / "log.csv").write_text("\n".join(rows))
    result = linezono("calibrate", *HEATER)
    assert result.code == 0 and re.search(r"\d false alarms? in 75 samples, first on line 281", result.out)


@pytest.mark.parametrize("options", [(), ("--each",), ("--vary", "V")])
def test_a_yaml_file_keeps_its_comments_and_means_what_the_json_does(linezono, tmp_path, options):
    for target in ("fitted.yaml", "fitted.json"):
        result = linezono("calibrate", *HEATER, "--held-out", 0, *options, "-o", target)
        assert (result.code, result.err) == (0, "")
    before, after = ((tmp_path / name).read_text() for name in ("model.yaml", "fitted.yaml"))
    assert yaml.safe_load(after) == json.loads((tmp_path / "fitted.json").read_text())
    changed = set(map(str.strip, before.splitlines())) - set(map(str.strip, after.splitlines()))
    assert {line[0] for line in changed} == ({"V"} if "V" in options else {"W", "V"})


@pytest.mark.parametrize("fix", [False, True])
def test_parameters_are_fitted_and_written(scales, linezono, tmp_path, fix):
    result = scales("--each", "-o", "fitted.yaml", *["--fix"] * fix)
    assert result.code == 0 and "comments" not in result.err
    assert float(re.search(r"Best parameters: stiffness (.*)", result.out)[1]) == pytest.approx(2.5, abs=0.02)
    text = (tmp_path / "fitted.yaml").read_text()
    assert comments(text) == comments(SCALES) and yaml.safe_load(text)["initial"] == {"radius": 100}
    stiffness = yaml.safe_load(text)["model"]["parameters"]["stiffness"]
    assert abs(stiffness - 2.5) < 0.02 if fix else 2.4 < stiffness["lower"] < 2.5 < stiffness["upper"] < 2.6
    assert linezono("replay", "fitted.yaml", "first.csv").code == 0


def test_a_second_log_and_a_reference(scales):
    checks = ("--reference", "weight=true", "--accuracy", "weight=0.001", "--validate", "second.csv", "--fix")
    write_log("second.csv", 1)
    result = scales(*checks)
    assert result.code == 0 and "Tested on second.csv: no false alarm in 60 samples" in result.out
    assert "true is inside the bounds of weight at all 60 samples, to ±0.001" in result.out
    assert "unchecked" not in result.out and "first 75%" not in result.out
    write_log("second.csv", 1, noise=0.5)
    result = scales(*checks)
    assert result.code == 1 and "false alarms" in result.out and "raise --margin" in result.out
    assert "true is outside the bounds of weight at" in result.out
    write_log("second.csv", 1, headings="load,dial")
    result = scales(*checks)
    assert result.code == 0 and "true is" not in result.out and "unchecked: weight" in result.out


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--reference", "wieght=true"), "did you mean 'weight'"),
        (("--reference", "weight"), "STATE=HEADING"),
        (("--reference", "weight=absent"), "absent"),
        (("--accuracy", "weight=1"), "has no reference"),
        (("--reference", "weight=true", "--accuracy", "weight=-1"), "not a size"),
        (("--held-out", "1"), "--held-out is 1"),
        (("--validate", "first.csv"), "the log that is fitted"),
        (("--validate", "absent.csv"), "absent.csv"),
        (("--validate", "log.csv", "-o", "log.csv"), "choose another name"),
    ],
)
def test_refusals(scales, options, cause):
    result = scales(*options)
    assert (result.code, result.out) == (2, "") and cause in result.err.splitlines()[-1]


def test_a_file_that_cannot_be_edited_is_still_written_right(scales, tmp_path):
    shared = SCALES.replace("&small {radius: 0.1}", "&small {radius: 100}")
    (tmp_path / "scales.yaml").write_text(shared.replace("initial: {radius: 100}", "initial: *small"))
    assert "comments are not kept" in scales("--fix", "-o", "fitted.yaml").err
    written = yaml.safe_load((tmp_path / "fitted.yaml").read_text())
    assert written["initial"] == {"radius": 100} and written["model"]["noise"]["v"]["radius"] < 1


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (b"model:\r\n  V: {radius: [1, 2.0]} # c\r\n", b"model:\r\n  V: {radius: [1.0e-06, 2.0]} # c\r\n"),
        (
            b"---\nV:\n  radius:\n  - 1 # \xb0C\n  - 2",
            b"---\nmodel:\n  V:\n    radius:\n    - 1.0e-06 # \xb0C\n    - 2\n",
        ),
        (b'{V: {radius: "[1 2]"}} # c\n', b"model:\n  {V: {radius: [1.0e-06, 2.0]}} # c\n"),
        ("\ufeff# θ\nV: {H: 1}\n".encode(), "# θ\nmodel:\n  V: {radius: [1.0e-06, 2.0]}\n".encode()),
    ],
)
def test_edits_change_only_the_values(before, after):
    assert edit_model(before, {("V",): {"radius": [1e-6, 2.0]}}, ()) == after
