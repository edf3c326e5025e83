"""The published reduction and strip intersection, against plain LPs."""

import numpy as np
import pytest
from scipy.optimize import linprog

from lzcore import EmptySet, InvalidInput, LineZonotope
from lzcore.baselines import intersect_strip, reduce

BRAVO = LineZonotope(G=[[0.2812, 0.1968, 0.4235], [0.0186, -0.2063, -0.2267]])


def support(Z, direction):
    limits = [(-1, 1)] * Z.n_generators + [(None, None)] * Z.n_lines
    cost = -direction @ np.hstack([Z.G, Z.M])
    result = linprog(cost, A_eq=np.hstack([Z.A, Z.S]), b_eq=Z.b, bounds=limits)
    assert result.status == 0, result.message
    return direction @ Z.c - result.fun


@pytest.mark.parametrize("seed", range(12))
def test_a_reduced_set_is_within_its_limits_and_encloses(seed):
    rng = np.random.default_rng(seed)
    n, g, lines, rows = 3, 16, seed % 3, 6
    A, S = rng.normal(size=(rows, g)) * (rng.random((rows, g)) < 0.6), rng.normal(size=(rows, lines))
    A[-1], S[-1] = A[0] - 2 * A[1], S[0] - 2 * S[1]  # a constraint that says nothing new
    G = rng.normal(size=(n, g)) * 10.0 ** rng.integers(-3, 4, (n, 1))
    Z = LineZonotope(G=G, M=rng.normal(size=(n, lines)), S=S, A=A, b=A @ rng.uniform(-1, 1, g))
    constraints = seed % 4
    reduced = reduce(Z, generators=8, constraints=constraints)
    assert reduced.n_generators <= 8
    assert reduced.n_constraints <= constraints
    assert not reduced.n_lines
    for direction in rng.normal(size=(6, n)):
        exact = support(Z, direction)
        assert exact - 1e-7 * (1 + abs(exact)) <= support(reduced, direction)


def test_a_constraint_whose_bound_is_implied_goes_first_and_costs_nothing():
    square = LineZonotope.box([-1, -1], [1, 1])
    Z = square.intersect(LineZonotope.box([-0.5], [0.5]), [[1, 1]]).intersect(
        LineZonotope.box([-5], [5]), [[1, -1]]
    )
    reduced = reduce(Z, generators=9, constraints=1)
    np.testing.assert_allclose(reduced.bounds([[1, 1], [1, -1], [1, 0]]), [[-0.5, -2, -1], [0.5, 2, 1]])


def test_a_flat_zonotope_is_reduced_within_its_plane_and_an_empty_set_stays_empty():
    G = np.array([[1, 0], [0, 1], [1, 1]]) @ np.random.default_rng(0).normal(size=(2, 9))
    reduced = reduce(LineZonotope(G=G), generators=0, constraints=0)
    assert reduced.n_generators == 2
    np.testing.assert_allclose(reduced.bounds([[1, 1, -1]]), 0, atol=1e-12)
    assert (np.abs(np.linalg.lstsq(reduced.G, G)[0]).sum(axis=1) <= 1 + 1e-9).all()
    assert reduce(LineZonotope(G=[[1, 1]], A=[[1, 1]], b=[3]), generators=2, constraints=0).is_empty()


def test_the_papers_strip_gives_a_zonotope_between_the_exact_set_and_the_whole():
    strip = [1, -1], 1.0, 0.1
    around, exact = intersect_strip(BRAVO, *strip), BRAVO.intersect(LineZonotope.strip(*strip))
    assert (around.n_generators, around.n_constraints) == (3, 0)
    np.testing.assert_allclose(around.bounds([[1, -1]]), [[0.9], [1.1]])
    assert support(around, np.ones(2)) > support(exact, np.ones(2)) + 0.01
    assert np.linalg.det(around.G @ around.G.T) < 0.1 * np.linalg.det(BRAVO.G @ BRAVO.G.T)


@pytest.mark.parametrize("seed", range(6))
def test_the_zonotope_encloses_its_part_in_any_strip(seed):
    rng = np.random.default_rng(seed)
    Z, normal = LineZonotope(rng.normal(size=3), G=rng.normal(size=(3, 5))), rng.normal(size=3)
    strip = normal, normal @ (Z.c + Z.G @ rng.uniform(-1, 1, 5)), (0.0, 0.3, 4.0)[seed % 3]
    around, exact = intersect_strip(Z, *strip), Z.intersect(LineZonotope.strip(*strip))
    assert all(support(exact, d) <= support(around, d) + 1e-7 for d in rng.normal(size=(6, 3)))


def test_refusals():
    with pytest.raises(EmptySet):
        intersect_strip(BRAVO, [1, -1], 2.0, 0.1)
    with pytest.raises(InvalidInput, match="lines or constraints"):
        intersect_strip(LineZonotope.space(2), [1, -1], 0.0, 0.1)
    with pytest.raises(InvalidInput, match="constraints is -1"):
        reduce(BRAVO, generators=2, constraints=-1)
