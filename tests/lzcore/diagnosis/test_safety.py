import itertools

import numpy as np
import pytest
from support import tubes as oracle
from support.families import box, case_problem, random_family

from lzcore import InvalidInput
from lzcore.diagnosis import Limits, Problem, design

PAPER, SCALAR = case_problem("paper4"), case_problem("scalar3")


def solve(job, time_limit=120.0, **limits):
    return design(Problem(**job, limits=Limits(**limits)), time_limit=time_limit)


def peaks(job, inputs):
    """The largest magnitudes of any state and of any output, over all models and noise."""
    first = job.get("u0") is not None
    ranges = [oracle.extremes(model, inputs, job["initial"]) for model in job["models"].values()]
    return [max(np.abs(np.array(each[part])[:, first:]).max() for each in ranges) for part in (0, 1)]


@pytest.mark.parametrize("free_start", [False, True])
@pytest.mark.parametrize("kind", ["plain", "descriptor", "constrained", "admissible", "stiff"])
def test_limits_hold_for_all_noise_and_are_no_tighter_than_asked(kind, free_start):
    random = np.random.default_rng(5)
    models, initial = random_family(random, kind, models=2)
    job = {"models": models, "initial": initial, "horizon": 3, "input_set": box(3.0, 1), "reference": [2.5]}
    job["u0"] = None if free_start else [0.0]
    unlimited = solve(job)
    states, outputs = peaks(job, unlimited.inputs)

    roomy = solve(
        job | {"incumbent": unlimited.inputs}, 1e-3, state_lower=-1.001 * states, state_upper=1.001 * states
    )
    assert roomy.cost <= unlimited.cost
    found = solve(job, 3.0, output_lower=-0.8 * outputs, output_upper=0.8 * outputs)
    assert found.cost > unlimited.cost
    assert peaks(job, found.inputs)[1] <= 0.8 * outputs + 1e-8
    assert min(oracle.margins(models, found.inputs, initial).values()) > 0


def test_the_optimum_under_limits_matches_a_grid():
    job = SCALAR | {"initial": box(0.1, 1), "u0": None, "horizon": 2, "epsilon": 0.01}
    found = solve(job, rate=0.5, state_upper=2.0, state_lower=-0.8)
    assert found.outcome == "optimal"

    grid = np.array(list(itertools.product(np.linspace(-2, 2, 401), repeat=2)))
    grid = np.column_stack([grid, np.sign(grid[:, 1]) * np.maximum(np.abs(grid[:, 1]) - 0.5, 0)])
    allowed = np.abs(grid[:, 1] - grid[:, 0]) <= 0.5 + 1e-12
    for model in job["models"].values():
        a, x, spread = model.A.item(), 0.0, 0.1
        for k in range(2):
            x, spread = a * x + grid[:, k], abs(a) * spread + 0.1
            allowed &= (x + spread <= 2.0) & (x - spread >= -0.8)
    for pair in itertools.combinations(job["models"], 2):
        rows = oracle.facets(job["models"], pair, job["initial"], 3)
        allowed[allowed] = (grid[allowed] @ rows[:, :-1].T + rows[:, -1]).max(axis=1) >= 1.01
    best = np.abs(grid[allowed]).sum(axis=1).min()
    assert found.lower_bound <= best <= found.cost + 0.03


def test_a_rate_limit_counts_from_the_first_input():
    found = solve(SCALAR | {"horizon": 4}, rate=0.6)
    assert found.outcome == "optimal"
    assert np.abs(np.diff(found.inputs, axis=0)).max() == pytest.approx(0.6)


def test_limits_may_go_by_name_and_be_one_sided():
    job = PAPER | {"horizon": 4}
    found = solve(job, state_lower={"x2": -9.0})
    assert found.outcome == "optimal"
    lows = [oracle.extremes(model, found.inputs, job["initial"])[0][0] for model in job["models"].values()]
    assert np.array(lows)[:, 1:, 1].min() >= -9.0
    assert solve(job, state_lower=[None, -9.0, None]).cost == found.cost


def test_limits_that_no_input_keeps_are_infeasible_with_a_reason():
    found = solve(PAPER, state_upper=0.1)
    assert (found.outcome, found.inseparable) == ("infeasible", ())
    assert "m1 within its limits" in found.message
    found = solve(SCALAR, state_upper=10.0)
    assert found.outcome == "infeasible"
    assert "x1 of m1 is unbounded at step 1" in found.message


def test_limits_can_make_a_pair_inseparable():
    found = solve(PAPER | {"horizon": 5}, rate=[5.0, 0.0])
    assert (found.outcome, found.inseparable) == ("infeasible", (("m1", "m3"),))
    assert "looser limits" in found.message


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"rate": -1.0}, "limits.rate has a negative entry"),
        ({"rate": [1, 2, 3]}, "limits.rate has 3 entries, but models.m1 has 2 inputs"),
        ({"state_upper": {"speed": 1}}, "limits.states.upper has 'speed', which is no state of any model"),
        ({"output_lower": 2, "output_upper": 1}, "limits.outputs leaves no room for 'y1'"),
    ],
)
def test_bad_limits_are_named(limits, message):
    with pytest.raises(InvalidInput, match=message):
        solve(PAPER, **limits)
