"""Plants past 256 states: their set-up, and the quick estimate of what samples will bound."""

import numpy as np
import pytest
from scipy import sparse
from support.cases import ESTIMATION_CASES
from support.plants import random_plant
from support.runs import case_run, track

from lzcore import Budget, Model, Observer, analyze
from lzcore.estimation.observability import estimate_bounded
from lzcore.sets.products import times


def assert_estimate_agrees(model):
    exact, (after, with_start) = analyze(model), estimate_bounded(model)
    samples = {i: k for i, k in enumerate(exact.bounded_after.values()) if k}
    assert after.keys() == samples.keys()
    assert all(samples[i] <= after[i] <= max(samples.values()) + 1 for i in samples)
    assert tuple(model.states[i] for i in sorted(with_start - after.keys())) == exact.needs_initial_bound


@pytest.mark.parametrize("name", ESTIMATION_CASES)
def test_the_estimate_agrees_with_the_lines_on_the_cases(name):
    assert_estimate_agrees(case_run(name)[0])


@pytest.mark.parametrize("seed", range(12))
def test_the_estimate_agrees_with_the_lines_on_random_plants(seed):
    assert_estimate_agrees(
        random_plant(np.random.default_rng(seed), 9, index=seed % 3, hidden=seed % 4).model
    )


def test_a_rod_of_300_cells_with_a_second_that_nobody_measures():
    rod = sparse.diags_array([0.1, 0.79, 0.1], offsets=[-1, 0, 1], shape=(290, 290))
    A, C = sparse.block_diag([rod, 0.9 * sparse.eye_array(10)]), sparse.eye_array(300, format="csr")[:290:2]
    model = Model(A=A, C=C, W={"radius": 0.01}, V={"radius": 0.1})
    report = analyze(model)
    assert list(report.bounded_after.values()) == [1, 2] * 145 + [None] * 10
    assert report.needs_initial_bound == model.states[290:]

    rng, x = np.random.default_rng(0), [np.ones(300)]
    x.append(A @ x[0] + rng.choice([-0.01, 0.01], 300))
    x = np.array(x)
    y = x @ C.T + rng.choice([-0.1, 0.1], (2, 145))
    last = track(Observer(model, budget=Budget(900, 0)), np.zeros((2, 0)), y, x)[-1]
    np.testing.assert_array_equal(np.isfinite(last.upper), np.arange(300) < 290)


@pytest.mark.parametrize("shares", [(0.01, 0.01), (0.01, 1), (1, 0.01), (1, 1)])
def test_products_that_skip_zeros(shares):
    rng = np.random.default_rng(0)
    left, right = (rng.integers(-9, 9, (2, 310, 310)) * (rng.random((310, 310)) < s) * 1.0 for s in shares)
    np.testing.assert_array_equal(times(left, right), left @ right)
