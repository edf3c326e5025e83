"""The estimate of a step's time, on a clock that ticks once for each reading of it."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from support.cases import EQUATION_CASES, load_case
from support.large import plate
from support.runs import case_run

from lzcore import Model, Observer
from lzcore.estimation import timing

TICK = 1e-3


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(timing, "time", SimpleNamespace(process_time=lambda: TICK * next(ticks)))


def scalar(**fields):
    return Model(**{"A": [[0.5]], "C": [[1.0]], "W": {"radius": 0.1}, "V": {"radius": 0.1}} | fields)


def test_a_set_that_has_levelled_off_is_not_expected_to_grow():
    assert timing.step_time(Observer(case_run("estimate-coupled12")[0])) == pytest.approx((TICK, TICK))


def test_a_window_that_is_filling_is_expected_to_grow(monkeypatch):
    monkeypatch.setattr(timing, "_MOST_SECONDS", 20 * TICK)
    measured, full = timing.step_time(Observer(plate(9, 9)))
    assert measured == pytest.approx(TICK)
    assert 100 * TICK < full < 2000 * TICK  # this clock makes the machine slow


def test_a_set_that_is_growing_is_expected_to_slow_the_simplex(monkeypatch):
    monkeypatch.setattr(timing, "_MOST_SECONDS", 50 * TICK)
    measured, full = timing.step_time(Observer(plate(5, 5)))
    assert 3 * measured < full < 50 * measured


def test_the_trial_goes_on_while_the_sample_time_is_in_doubt():
    slow = {"A": [[0.999]], "W": {"radius": 1e-4}}
    brief, thorough = (timing.step_time(Observer(scalar(**slow, dt=dt))) for dt in (1.0, 1.2 * TICK))
    assert brief.full > 1.2 * TICK >= thorough.full


@pytest.mark.parametrize("name", EQUATION_CASES)
def test_the_made_up_readings_fit_equations_and_bound_their_states(name):
    system = load_case(name)["system"]
    trial = timing._trial(Observer(Model.from_dict(system["model"])), system.get("initial"))
    states = [state for state, _ in itertools.islice(trial, 6)]
    assert len(states) == 6
    assert states[-1].bounded


@pytest.mark.parametrize(
    "fields",
    [
        {"A": [[1.0]], "XA": {"lower": [5.0], "upper": [9.0]}},
        {"B": [[1.0]], "U": {"lower": [2.0], "upper": [3.0]}},
        {"A": [[1e20]], "C": [[0.0]]},
        {"C": np.zeros((0, 1)), "V": {"radius": []}},
    ],
    ids=["far from zero", "bounded input", "overflowing", "no sensor"],
)
def test_awkward_plants_get_an_estimate(fields):
    assert timing.step_time(Observer(scalar(**fields))).measured == pytest.approx(TICK)


def test_a_plant_that_leaves_its_bounds_at_once_gets_none():
    rising = scalar(A=[[1.0]], W={"lower": [1.0], "upper": [1.1]}, XA={"lower": [0.0], "upper": [1.5]})
    assert timing.step_time(Observer(rising)) is None
