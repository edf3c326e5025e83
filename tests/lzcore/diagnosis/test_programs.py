import numpy as np
import pytest
from scipy.optimize import linprog

from lzcore.diagnosis import programs
from lzcore.kernels import tableau


def random_program(seed):
    """Small whole numbers, so that ties, parallel rows and fixed variables are common."""
    random = np.random.default_rng(seed)
    m, n = random.integers(0, 8), random.integers(1, 8)
    A = random.integers(-2, 3, (m, n)).astype(float)
    row_lower = random.integers(-6, 2, m).astype(float)
    row_upper = row_lower + random.choice([0.0, 3.0, 8.0, np.inf], m)
    row_lower[random.random(m) < 0.2] = -np.inf
    lower = random.integers(-3, 1, n).astype(float)
    return (
        random.integers(-2, 3, n).astype(float),
        A,
        row_lower,
        row_upper,
        lower,
        lower + random.integers(0, 6, n),
    )


def optimum(cost, A, row_lower, row_upper, lower, upper):
    rows, ends = np.vstack([A, -A]), np.concatenate([row_upper, -row_lower])
    finite = np.isfinite(ends)
    result = linprog(cost, A_ub=rows[finite], b_ub=ends[finite], bounds=np.column_stack([lower, upper]))
    return result.fun if result.status == 0 else np.inf


@pytest.mark.parametrize("scaled", [False, True])
def test_bounds_are_tight_and_never_too_high(scaled):
    outcomes = set()
    for seed in range(300):
        cost, A, row_lower, row_upper, lower, upper = random_program(seed)
        expected = optimum(cost, A, row_lower, row_upper, lower, upper)
        random = np.random.default_rng(seed)
        rows, columns = (2.0 ** (scaled * random.integers(-30, 30, size)) for size in A.shape)
        program = (
            A * rows[:, None] / columns,
            row_lower * rows,
            row_upper * rows,
            lower * columns,
            upper * columns,
        )
        x, bound = programs.minimize(cost / columns, *program)
        assert bound == pytest.approx(expected, abs=1e-8)
        assert bound <= expected + 1e-14
        assert expected == np.inf if x is None else cost / columns @ x == pytest.approx(expected, abs=1e-8)
        outcomes.add(x is None)
    assert outcomes == {False, True}


def test_the_fallback_gives_multipliers_that_certify():
    for seed in range(60):
        cost, *program = random_program(seed)
        x, multipliers = programs.highs(cost, *program)
        if (expected := optimum(cost, *program)) == np.inf:
            assert x is None
            assert tableau.dual_bound(0 * cost, *program, multipliers) > 0
        else:
            assert tableau.dual_bound(cost, *program, multipliers) == pytest.approx(expected, abs=1e-6)


def test_any_multipliers_give_a_valid_bound():
    for seed in range(100):
        cost, *program = random_program(seed)
        multipliers = np.random.default_rng(seed).normal(size=len(program[0]))
        assert tableau.dual_bound(cost, *program, multipliers) <= optimum(cost, *program)


def test_the_two_least_norm_methods_agree():
    compared = 0
    for seed in range(100):
        _, A, row_lower, row_upper, lower, upper = random_program(seed)
        axes = np.eye(len(lower))
        x, bound = programs.shortest(axes, (A, row_lower, row_upper, lower, upper), 1e-9)
        quick = programs.nearest(
            np.vstack([A, axes]), np.append(row_lower, lower), np.append(row_upper, upper)
        )
        if x is not None:
            assert bound == pytest.approx(np.linalg.norm(x), abs=1e-6)
        if quick is not None:
            assert quick == pytest.approx(x, abs=1e-4)
            compared += 1
    assert compared > 20
