import numpy as np
import pytest
from scipy.optimize import linprog

from lzcore.kernels import simplex
from lzcore.sets import lifted
from lzcore.sets.fallback import settle
from lzcore.sets.lifted import NO_BASES, NO_BOX


def program(seed, outside=False):
    """Two value rows and some constraints; odd seeds are full of ties, and their sets a few vertices."""
    rng = np.random.default_rng(seed)
    m, g = rng.integers(1, 40), rng.integers(1, 90)
    L = rng.normal(size=(2 + m, g)) * (rng.random((2 + m, g)) < 0.6)
    L = np.round(L) if seed % 2 else L * 10.0 ** rng.integers(-3, 4, (2 + m, 1))
    e = np.abs(L).sum(axis=1) * rng.choice([1e-13, 0.01, 0.3], 2 + m) + 1e-100
    c = -L @ rng.choice([-1, 1, 0.5], g)
    c[-1] += outside * (2 * np.abs(L[-1]).sum() + e[-1] + 1e-6)
    return L, c, e


def bound(L, c, e, bases=NO_BASES, box=NO_BOX, haste=0.0):
    return simplex.bound(L, c, e, 2, 2, np.zeros(sum(L.shape) - 2), bases, box, haste, 0)


def exact_box(L, c, e):
    scale = np.abs(L[2:]).max(axis=1) + e[2:]
    rows = {
        "A_eq": np.hstack([L[2:], np.diag(e[2:])]) / scale[:, None],
        "b_eq": -c[2:] / scale,
        "bounds": (-1, 1),
    }
    costs = np.hstack([L[:2], np.zeros((2, len(scale)))])
    return np.array(
        [[c[i] + s * (linprog(s * costs[i], **rows).fun - e[i]) for i in (0, 1)] for s in (1, -1)]
    )


@pytest.mark.parametrize("seed", range(40))
def test_the_kernel_and_its_fallback_both_reach_the_optimum(seed):
    L, c, e = program(seed)
    outcome, box, *_ = bound(L, c, e)
    assert outcome == simplex.SOLVED
    size = np.abs(L[:2]).sum(axis=1) + 1
    for found in (box, settle(L, c, e, 2, np.array([[-np.inf] * 2, [np.inf] * 2]))):
        np.testing.assert_allclose(found / size, exact_box(L, c, e) / size, atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_both_prove_an_empty_set_empty(seed):
    L, c, e = program(seed, outside=True)
    assert bound(L, c, e)[0] == simplex.EMPTY
    assert settle(L, c, e, 2, np.zeros((2, 2))) is None


@pytest.mark.parametrize("seed", range(10))
def test_any_multipliers_give_a_valid_bound(seed):
    L, c, e = program(seed)
    rng, upper = np.random.default_rng(seed), exact_box(L, c, e)[1, 0]
    for multipliers in (*rng.normal(size=(20, len(c) - 2)), np.full(len(c) - 2, np.nan)):
        reach = simplex.certify(L[0], L[2:], c[2:], e[2:], multipliers, np.empty(L.shape[1]))
        assert c[0] + reach + e[0] >= upper - 1e-6


@pytest.mark.parametrize("seed", range(20))
def test_any_stored_bases_lead_to_the_same_box(seed):
    """Their numbers are repeated, out of range or unpaired, as in a damaged or foreign state."""
    L, c, e = program(seed)
    bases = np.random.default_rng(seed).integers(-5, 100, (3, 2, 30))
    size = np.abs(L[:2]).sum(axis=1) + 1
    outcome, box, ends, *_ = bound(L, c, e, bases)
    assert outcome == simplex.SOLVED
    np.testing.assert_allclose(box / size, exact_box(L, c, e) / size, atol=1e-6)
    assert bound(*program(seed, outside=True), ends, box, haste=1e6)[0] == simplex.EMPTY


def test_a_long_call_is_split_and_gives_the_same_box(monkeypatch):
    L, c, e = program(2)
    monkeypatch.setattr(lifted, "_LONGEST_CALL", 0)
    np.testing.assert_allclose(lifted.Lifted(L, c, e, 2).box(2), bound(L, c, e)[1], rtol=1e-9)
    assert lifted.Lifted(*program(2, outside=True), 2).box(2) is None
