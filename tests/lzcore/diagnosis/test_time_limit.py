"""The time limit, on a clock that counts steps of work and so does not depend on the machine."""

import itertools
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from support.cases import load_case
from support.families import box, case_problem

from lzcore.diagnosis import Limits, Problem, deadline, design
from lzcore.diagnosis.search.horizon import Search
from lzcore.diagnosis.tubes.equations import TubeEquations
from lzcore.kernels import tableau

PAPER = case_problem("paper4")
PUBLISHED = load_case("afd-paper4")["published_input"]
STEP = 0.1  # seconds that each elimination and each linear program appears to take


@pytest.fixture
def clock(monkeypatch):
    """A list whose length is the number of steps so far."""
    steps = []

    def counted(function):
        return lambda *arguments, **options: (steps.append(None), function(*arguments, **options))[1]

    # The kernels call each other through their own module, so that one must stay as it is.
    kernels = vars(tableau) | {
        name: counted(getattr(tableau, name)) for name in ("shoot", "minimize", "simplex")
    }
    for module in ("programs", "search.safety"):
        monkeypatch.setattr(f"lzcore.diagnosis.{module}.tableau", SimpleNamespace(**kernels))
    monkeypatch.setattr(TubeEquations, "solve", counted(TubeEquations.solve))
    for name in ("monotonic", "process_time"):
        monkeypatch.setattr(deadline, name, lambda: STEP * len(steps))
    return steps


def finish():
    for thread in threading.enumerate():
        if thread.name == "lzcore design":
            thread.join()


JOBS = {
    "incumbent": PAPER | {"incumbent": PUBLISHED},
    "quadratic": PAPER | {"horizon": 8, "norm": "quadratic"},
    "shortest": PAPER | {"horizon": None, "max_horizon": 6},
    "infeasible": PAPER | {"input_set": box(3.0, 2), "horizon": 5},
    "limits": PAPER | {"horizon": 4, "limits": Limits(rate=6.0, state_lower={"x2": -9.0})},
}


@pytest.mark.parametrize("name", JOBS)
def test_no_step_begins_a_second_past_the_limit_wherever_that_falls(name, clock):
    best = 9.20054 if name in ("incumbent", "shortest") else np.inf
    for limit in (0.01, 1.0, 3.0, 7.0, 13.0, 29.0, 61.0, 127.0):
        clock.clear()
        found = design(Problem(**JOBS[name]), time_limit=limit)
        finish()
        assert STEP * len(clock) <= limit + 1.0
        assert found.horizon != 3 or (found.lower_bound or 0.0) <= best
        assert found.outcome != "infeasible" or name == "infeasible"


def test_a_split_that_is_cut_short_loses_no_cone(clock):
    search = Search(Problem(**PAPER)._terms, 3)
    search._prepare()
    cones = search._proof.cones
    for steps in np.resize([1, 2, 3, 5, 8, 30], 300):
        with deadline.Deadline(steps * STEP).enforced():
            while not cones.finished:
                cones.split()
        assert cones.bound <= 9.20054
    assert cones.bound > 9.0


@pytest.mark.parametrize("method", ["exact", "reduced"])
def test_the_answer_does_not_wait_for_one_long_step(method, monkeypatch):
    now, released, solve = [0.0], threading.Event(), TubeEquations.solve

    def endless(*arguments, **options):
        now[0] += 100.0
        assert released.wait(120)
        return solve(*arguments, **options)

    problem = Problem(**JOBS["incumbent"])
    monkeypatch.setattr(TubeEquations, "solve", endless)
    for name in ("monotonic", "process_time"):
        monkeypatch.setattr(deadline, name, lambda: now[0])
    found = design(problem, method=method, time_limit=60)
    released.set()
    finish()
    assert (found.outcome, found.lower_bound, now[0]) == ("unknown", 0.0, 100.0)
    assert "before the incumbent was checked" in found.message


@pytest.mark.parametrize("horizons", [{}, {"horizon": None, "max_horizon": 3}])
def test_a_starved_process_still_checks_its_incumbent(horizons, monkeypatch):
    monkeypatch.setattr(deadline, "monotonic", itertools.count().__next__)
    monkeypatch.setattr(deadline, "process_time", lambda: 0.0)
    found = design(Problem(**JOBS["incumbent"] | horizons), time_limit=0.5)
    assert (found.chosen_by, found.inputs.tolist()) == ("incumbent", PUBLISHED)


def test_progress_is_called_in_the_callers_thread_and_may_end_the_design():
    def interrupt(_):
        assert threading.current_thread() is caller
        raise KeyboardInterrupt

    caller = threading.current_thread()
    with pytest.raises(KeyboardInterrupt):
        design(Problem(**PAPER | {"horizon": 12, "norm": "quadratic"}), time_limit=3600, progress=interrupt)
    finish()
