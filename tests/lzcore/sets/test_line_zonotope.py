import pickle

import numpy as np
import pytest
from scipy.optimize import linprog

from lzcore import EmptySet, InvalidInput, LineZonotope

INF = np.inf


def exact_support(Z, d):
    """By HiGHS on the CLG-rep as it stands."""
    limits = [(-1, 1)] * Z.n_generators + [(None, None)] * Z.n_lines + [(0, 0)]
    rows = np.hstack([Z.A, Z.S, np.zeros((Z.n_constraints, 1))])
    program = {"A_eq": rows, "b_eq": Z.b, "bounds": limits, "options": {"presolve": False}}
    if linprog(np.zeros(len(limits)), **program).status == 2:
        return -INF
    result = linprog(-np.r_[d @ Z.G, d @ Z.M, 0], **program)
    return INF if result.status == 3 else d @ Z.c - result.fun


def random_set(rng, n, *, lines=None, degenerate=False, inside=True):
    """A set and one of its points. Degenerate sets have entries in {-1, 0, 1}: zero and parallel columns."""

    def draw(*shape):
        return rng.integers(-1, 2, shape).astype(float) if degenerate else rng.normal(size=shape)

    g, m = rng.integers(0, 25), rng.integers(0, 8)
    lines = rng.integers(0, 4) if lines is None else lines
    c, G, M, S, A = draw(n), draw(n, g), draw(n, lines), draw(m, lines), draw(m, g)
    xi, delta = rng.choice([-1, 1, 0.25], g) * (1 if inside else 3), draw(lines)
    return LineZonotope(c, G=G, M=M, S=S, A=A, b=A @ xi + S @ delta), c + G @ xi + M @ delta


def assert_bounds(Z, lower, upper, directions=None):
    np.testing.assert_allclose(Z.bounds(directions), [lower, upper], atol=1e-9, rtol=1e-9)


@pytest.mark.parametrize("seed", range(120))
def test_queries_agree_with_an_independent_lp(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 5)
    Z, point = random_set(rng, n, degenerate=seed % 2, inside=seed % 3)
    directions = np.vstack([np.eye(n), rng.normal(size=(2, n))])
    expected = np.array([exact_support(Z, d) for d in directions])
    for same in (Z, Z.eliminate_lines()):
        np.testing.assert_allclose([same.support(d) for d in directions], expected, atol=1e-7)
        assert same.is_empty() == (expected[0] == -INF)
        assert same.is_bounded() == (expected < INF).all()
        assert not seed % 3 or point in same
    if np.isfinite(expected[-1]):
        d = directions[-1]
        assert point + d * (expected[-1] + 1e-5 - d @ point) / (d @ d) not in Z
    assert not Z.eliminate_lines().S.any()


@pytest.mark.parametrize("seed", range(30))
def test_operations_follow_their_definitions(seed):
    rng = np.random.default_rng(seed)
    (Z, z), (W, w), (Y, y) = (random_set(rng, n, lines=seed % 2) for n in (3, 3, 2))
    R, d = rng.normal(size=(2, 3)), rng.normal(size=3)
    assert (R @ Z).support(d[:2]) == pytest.approx(exact_support(Z, d[:2] @ R))
    assert (Z + W).support(d) == pytest.approx(exact_support(Z, d) + exact_support(W, d))
    assert (w + Z).support(d) == pytest.approx(exact_support(Z, d) + d @ w)
    assert Z.product(Y).support(np.r_[d, d[:2]]) == pytest.approx(
        exact_support(Z, d) + exact_support(Y, d[:2])
    )
    assert Z.project([2, 0]).support(d[:2]) == pytest.approx(exact_support(Z, np.array([d[1], 0, d[0]])))
    target = Y + (R @ z - y) + LineZonotope.box(-1e-9, [1e-9] * 2)
    cut = Z.intersect(target, R)
    assert z in cut
    for x in z + 0.3 * rng.normal(size=(10, 3)):
        assert (x in cut) == (x in Z and R @ x in target)


@pytest.mark.parametrize("seed", range(60))
def test_reduction_encloses_and_keeps_to_its_limits(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 5)
    Z, point = random_set(rng, n, degenerate=seed % 2)
    generators, constraints = n + rng.integers(0, 14), rng.integers(0, 4)
    reduced = Z.reduce(generators=generators, constraints=constraints)
    assert reduced.n_generators <= generators
    assert reduced.n_constraints <= constraints
    assert point in reduced
    for d in np.vstack([np.eye(n), rng.normal(size=(4, n))]):
        exact, outer = exact_support(Z, d), reduced.support(d)
        assert outer >= exact - 1e-8
        assert np.isfinite(outer) == np.isfinite(exact)


def test_parallel_generators_merge_without_loss():
    Z = LineZonotope.zonotope([0, 0], np.hstack([k * np.array([[1, 1], [1, -2]]) for k in (1, 2, -3, 0, 5)]))
    directions = [[1, 0], [1, -1], [2, 1]]
    assert_bounds(Z.reduce(generators=4), *Z.bounds(directions), directions)


def test_paper_2_1_feasible_sets_of_a_descriptor_system():
    """S0, S1 and S2, against one program over x0 alone: the static row fixes x3 at every step."""
    A = np.array([[0.5, 0, 0], [0.8, 0.95, 0], [0.3, 0.1, 0.1]])
    closed = np.vstack([A[:2], -10 * A[2, :2] @ A[:2]])
    static = LineZonotope.hyperplane(A[2], 0)
    S = LineZonotope.zonotope([0.5, 0, 0.25], np.diag([0.1, 1.5, 0.6])).intersect(static)
    open_S = LineZonotope.box([0.4, -INF, -INF], [0.6, INF, INF]).intersect(static)
    box = [(0.4, 0.6), (-1.5, 1.5), (-0.35, 0.85)]
    for k in range(3):
        for d in np.random.default_rng(k).normal(size=(8, 3)):
            best = linprog(-d @ np.linalg.matrix_power(closed, k), A_eq=A[2:], b_eq=[0], bounds=box)
            assert S.support(d) == pytest.approx(-best.fun, abs=1e-9)
        assert_bounds(open_S, [0.4 / 2**k, -INF, -INF], [0.6 / 2**k, INF, INF])
        S, open_S = (static.intersect(A[:2] @ previous, np.eye(2, 3)) for previous in (S, open_S))


def test_paper_3_2_zonotope_and_strip():
    G = np.array([[0.2812, 0.1968, 0.4235], [0.0186, -0.2063, -0.2267]])
    cut = LineZonotope.zonotope([0, 0], G).intersect(LineZonotope.strip([1, -1], 1, 0.1))
    np.testing.assert_array_equal(cut.S, [[1, -1], [-1, 0], [0, -1]])
    np.testing.assert_array_equal(
        cut.A, np.block([[np.zeros((1, 3)), np.array([[-0.1]])], [G, np.zeros((2, 1))]])
    )
    np.testing.assert_array_equal(cut.b, [1, 0, 0])
    across = G[0] - G[1]
    for d in np.random.default_rng(0).normal(size=(8, 2)):
        best = linprog(-d @ G, A_ub=[across, -across], b_ub=[1.1, -0.9], bounds=(-1, 1))
        assert cut.support(d) == pytest.approx(-best.fun, abs=1e-9)
    assert cut.eliminate_lines().n_lines == 0


def test_paper_3_2_two_strips_and_their_preimage_form():
    normals, band = [[1, -1, 1], [1, 1, 1]], LineZonotope.box(0.9, 1.1)
    first, second = (LineZonotope.strip(normal, 1, 0.1) for normal in normals)
    for both in (first.intersect(second), LineZonotope.preimage((normal, band) for normal in normals)):
        assert not both.is_bounded()
        assert not both.is_empty()
        assert_bounds(both, [-INF, -0.1, -INF], [INF, 0.1, INF])
        assert_bounds(both, [0.9], [1.1], [1, 0, 1])
        assert [1e6, 0, 1 - 1e6] in both


def test_empty_is_never_unbounded():
    apart = LineZonotope.strip([1, 1], 0, 1).intersect(LineZonotope.strip([2, 2], 5, 1))
    assert apart.is_empty()
    assert apart.is_bounded()
    assert apart.support([1, -1]) == -INF
    assert [0.75, 0.75] not in apart
    assert apart.eliminate_lines().is_empty()
    with pytest.raises(EmptySet):
        apart.bounds()


def test_touching_and_repeated_constraints_are_not_empty():
    plane = LineZonotope.hyperplane([0.1, 0.7], 0.3)
    repeated = plane.intersect(LineZonotope.hyperplane([0.3, 2.1], 0.9))
    corner = LineZonotope.box([0, 0], [0.1, 0.7]).intersect(LineZonotope.box([0.1, 0.7], [1, 1]))
    for Z in (repeated, repeated.eliminate_lines(), corner):
        assert not Z.is_empty()
    assert_bounds(corner, [0.1, 0.7], [0.1, 0.7])


def test_eliminating_lines_keeps_a_point_that_rounding_moves():
    origin = LineZonotope([-1e6], M=[[49]], S=[[49]], b=[1e6])
    assert [0] in origin.eliminate_lines()
    assert [0] in origin.reduce(generators=5)


def test_thin_set_far_from_the_origin():
    Z = LineZonotope.strip([1, 0], 1e9, 1e-3).intersect(LineZonotope.strip([1, -1], 0.5, 1e-3))
    lower, upper = Z.bounds()
    np.testing.assert_allclose(upper - lower, [2e-3, 4e-3], rtol=0.02)
    assert [1e9, 1e9 - 0.5] in Z
    assert [1e9, 1e9 - 0.49] not in Z


def test_tiny_entries_are_real_but_cancelled_ones_are_not():
    assert LineZonotope([0, 0], M=[[1], [1e-13]]).bounds()[1][1] == INF
    assert_bounds(LineZonotope([0], G=[[0]], M=[[1e-13]], S=[[1e-13]], A=[[1]], b=[0]), [-1], [1])
    assert ([[1, 1, -1]] @ LineZonotope([0, 0, 0], M=[[0.1], [0.2], [0.3]])).is_bounded()


def test_a_box_gives_its_own_bounds_back():
    lower, upper = LineZonotope.box([-4, -INF, 2], [1, INF, 2]).bounds()
    assert (lower.tolist(), upper.tolist()) == ([-4, -INF, 2], [1, INF, 2])
    for low, high in np.sort(np.random.default_rng(0).normal(size=(200, 2)) * [1, 1e-9]):
        (lower,), (upper,) = LineZonotope.box(low, high).bounds()
        assert lower <= low
        assert upper >= high


@pytest.mark.parametrize("seed", range(12))
def test_polytope_agrees_with_its_faces(seed):
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.integers(-5, 6, 3)
    H, h = np.vstack([rng.normal(size=(6, 3)), np.eye(3), -np.eye(3)]), rng.uniform(0.5, 2, 12)
    P = LineZonotope.polytope(H / units, h)
    for d in rng.normal(size=(5, 3)):
        assert P.support(d / units) == pytest.approx(-linprog(-d, A_ub=H, b_ub=h, bounds=(None, None)).fun)


def test_flat_and_empty_polytopes():
    square = [[1, 0], [-1, 0], [0, 1], [0, -1]]
    assert_bounds(
        LineZonotope.polytope([*square, [1, 1], [-1, -1]], [1, 0, 1, 0, 1.5, -1.5]), [0.5, 0.5], [1, 1]
    )
    assert LineZonotope.polytope(square, [1, -2, 1, 1]).is_empty()
    assert LineZonotope.polytope([*square, [1, 1]], [1, 0, 1, 0, -1]).is_empty()


@pytest.mark.parametrize(
    ("form", "dim", "lower", "upper"),
    [
        ({"radius": 2}, 2, [-2, -2], [2, 2]),
        ({"radius": [1, 0], "center": 5}, None, [4, 5], [6, 5]),
        ({"radius": [[1], [2]], "center": []}, 2, [-1, -2], [1, 2]),
        ({"lower": [0, None], "upper": [1, None]}, 2, [0, -INF], [1, INF]),
        ({"lower": None, "upper": None}, 1, [-INF], [INF]),
        ({"c": [1, 1], "G": [1, 2], "M": [], "S": [], "A": [], "b": []}, None, [0, -1], [2, 3]),
        ({"c": 0, "G": [1, 2], "A": [0, 1], "b": 0.5}, None, [0], [2]),
        ({"G": [1, 2]}, 2, [-1, -2], [1, 2]),
        ({"H": [1, -1], "h": [3, 1]}, 1, [-1], [3]),
    ],
)
def test_forms_and_matlab_shapes(form, dim, lower, upper):
    Z = LineZonotope.from_dict(form, dim)
    for same in (Z, LineZonotope.from_dict(Z.to_dict()), pickle.loads(pickle.dumps(Z))):
        assert_bounds(same, lower, upper)


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"lower": [0, 0], "upper": [1, None]}, r"W.upper\[1\].*half-line.*generous bound"),
        ({"lower": [0, 2], "upper": [1, 1]}, r"W.lower\[1\] is 2"),
        ({"radius": [1, -1]}, "W.radius has a negative entry"),
        ({"radius": [1, 2, 3]}, "W.radius has 3 entries"),
        ({"radius": [1, None]}, "W.radius has a missing"),
        ({"radius": ["1", 2]}, "W.radius must hold real numbers"),
        ({"radius": 1e200}, "W.radius has an entry beyond"),
        ({"center": [0, 0]}, "W.radius is missing"),
        ({"radius": 1, "lower": 0}, "W mixes forms"),
        ({}, "W is blank"),
        ({"radios": 1}, "unknown field 'radios'"),
        ({"G": [[1, 2], [3]]}, "W.G has rows of different lengths"),
        ({"G": [[1], [2]], "A": [[1, 2]], "b": [0]}, "W.A has 2 columns, but G has 1 generator"),
        ({"G": [[1], [2]], "A": [[1]]}, "W.b is missing"),
        ({"H": [[1, 0], [0, 1], [1, 1]], "h": [1, 1, 1]}, "W.H does not bound"),
    ],
)
def test_bad_forms_name_the_field(form, message):
    with pytest.raises(InvalidInput, match=message):
        LineZonotope.from_dict(form, 2, "W")


def test_sets_are_immutable_and_own_their_arrays():
    G = np.eye(2)
    Z = LineZonotope.zonotope([0, 0], G)
    G[0, 0] = 5
    assert Z.G[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        Z.G[0, 0] = 2
    with pytest.raises(AttributeError):
        Z.c = np.ones(2)
