"""The examples that start from the physics: on their simulated logs, and on measured data where present."""

import runpy

import numpy as np
import pytest
from support import measured
from support.cases import ROOT
from support.docs import run_page

needs_data = pytest.mark.skipif(not measured.IS_PRESENT, reason=measured.ABSENT)


@pytest.mark.campaign
def test_the_page_runs(tmp_path):
    run_page("docs/measured.md", tmp_path)


@pytest.mark.parametrize("example", ["cells", "tanks", "servo"])
def test_the_logs_are_simulated_and_the_calibrated_model_has_the_same_equations(example):
    folder = ROOT / "examples" / example
    simulate = runpy.run_path(str(folder / "simulate.py"))["simulate"]
    for seed, name in enumerate(["fit.csv", "test.csv"]):
        assert np.loadtxt(folder / name, delimiter=",", skiprows=1) == pytest.approx(
            np.array(simulate(seed)), abs=1e-3
        )
    given, fitted = (measured.model_of(example, name).written for name in ("model", "calibrated"))
    assert given | {"noise": fitted["noise"], "parameters": fitted["parameters"]} == fitted


def check_cells(model, rows):
    log = measured.logs("cells")[1]
    alarms, found = measured.bounds(model, log, rows)
    (lower, upper), branch = found["i1"], log["branch"][rows]
    assert not alarms and np.maximum(lower - branch, branch - upper).max() <= 0.03
    assert np.median(upper - lower) < 0.5


def check_tanks(model, rows):
    alarms, found = measured.bounds(model, measured.logs("tanks")[1], rows)
    assert not alarms and 1 < np.median(np.diff(found["upper"], axis=0)) < 3


def check_servo(model, rows):
    log = measured.logs("servo")[1]
    alarms, found = measured.bounds(model, log, rows)
    assert not alarms and np.median(np.diff(found["speed"], axis=0)) < 5e-4
    assert measured.least_force_caught(model, log, 500, 30) < 15


CHECKS = {"cells": check_cells, "tanks": check_tanks, "servo": check_servo}


@needs_data
@pytest.mark.parametrize(
    ("example", "rows"), [("cells", slice(4100, 4400)), ("tanks", slice(250)), ("servo", slice(2850, 3100))]
)
def test_the_shipped_calibration_holds_on_data_that_it_was_not_fitted_to(example, rows):
    CHECKS[example](measured.model_of(example, "calibrated"), rows)


@needs_data
@pytest.mark.campaign
@pytest.mark.parametrize("example", CHECKS)
def test_a_calibration_holds_on_the_whole_measured_log(example):
    found = measured.calibrated(example)
    assert found.is_attained and not found.at_limit
    CHECKS[example](found.model, slice(None))
