"""The commands on a model written as equations."""

from pathlib import Path

import pytest
from support.files import write

TANKS = """
states: [upper, lower]
inputs: [pump]
outputs: [level]
dt: 2
units: {upper: m, k: m^0.5/s}
parameters: {k: {lower: 4e-2, upper: 6e-2}}
noise: {w: {radius: 1e-4}, v: {radius: 0.01}}
equations: |
  der(upper) = pump - k*sqrt(upper)
  der(lower) = k*sqrt(upper) - k*sqrt(lower) + w
  level = lower + v
"""
DOMAIN = "domain: {upper: {lower: 0, upper: 10}}\n"


def test_check_names_the_state_that_needs_a_domain(linezono):
    out = linezono("check", write("tanks.yaml", TANKS)).out
    assert "A domain is needed for upper" in out and "nonlinear" in out and "varying" in out
    assert "Regular" not in out and "Unknown      k" in out
    assert "No state needs an initial bound" in linezono("check", write("tanks.yaml", TANKS + DOMAIN)).out


@pytest.mark.parametrize("remote", [False, True])
def test_replay_writes_and_draws_the_parameters(linezono, request, new_id, remote):
    log = write("tanks.csv", "time,pump,level\n" + "".join(f"{2 * k},0.1,4\n" for k in range(8)))
    where = ("--url", request.getfixturevalue("service").url, "--id", new_id()) if remote else ()
    result = linezono("replay", write("tanks.yaml", TANKS + DOMAIN), log, "--plot", "tanks.png", *where)
    assert result.code == 0 and "At the end, k is between 0.0" in result.err
    assert all(float(row["k_lower"]) < 0.05 < float(row["k_upper"]) for row in result.rows)
    assert float(result.rows[-1]["upper_lower"]) < 4 < float(result.rows[-1]["upper_upper"]) < 9
    assert Path("tanks.png").stat().st_size > 10_000


def test_a_matlab_delay_beside_equations_is_refused(linezono):
    result = linezono("check", write("tanks.yaml", TANKS + "InputDelay: 2\n"))
    assert result.code == 2 and "write delay(name, steps)" in result.err
