"""Units, offsets, growth and rounding must never cost the guarantee."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg import expm
from support.cases import ESTIMATION_CASES
from support.plants import random_plant
from support.runs import case_run, track

from lzcore import Budget, LineZonotope, Model, NumericalOverflow, Observer, State


# With room for every sample, nothing is reduced and only rounding differs. At the default budget the
# reduction may choose differently, within its own small loss.
@pytest.fixture(params=[(Budget(500, 60), 10), (None, 40)], ids=["unreduced", "default"])
def setting(request):
    return request.param


class Original:
    """The start of a reference case, to compare its transformed copies with."""

    def __init__(self, name, budget, steps):
        self.model, initial, *signals = case_run(name)
        self.initial = LineZonotope.from_dict(initial) if initial else LineZonotope.space(self.model.n_states)
        self.u, self.y, self.x = (signal[:steps] for signal in signals)
        self.budget = budget
        self.states = track(Observer(self.model, budget=budget), self.u, self.y, self.x, self.initial)

    def assert_same(self, model, u, y, x, initial, back=lambda bound: bound, rounding=1e-7, first=0):
        states = track(Observer(model, budget=self.budget), u, y, x, initial)
        ours = back(np.array([[state.lower, state.upper] for state in states[first:]]))
        theirs = np.array([[state.lower, state.upper] for state in self.states[first:]])
        bounded = np.isfinite(theirs)
        np.testing.assert_array_equal(np.isfinite(ours), bounded)
        ours, theirs = np.ma.masked_invalid(ours), np.ma.masked_invalid(theirs)
        widths = theirs[:, 1:] - theirs[:, :1]
        errors = (abs(ours - theirs) / np.ma.maximum(widths, np.ma.median(widths, axis=0))).compressed()
        assert max(errors) < rounding + (0 if self.budget else 0.06)
        assert np.mean(errors) < rounding + (0 if self.budget else 0.005)


@pytest.mark.parametrize("name", ESTIMATION_CASES)
def test_units_of_the_states_change_nothing(name, setting):
    run = Original(name, *setting)
    model = run.model
    units = 10.0 ** np.random.default_rng(1).permutation(np.linspace(-5, 5, model.n_states))
    scaled = model.replace(E=model.E / units, A=model.A / units, C=model.C / units)
    run.assert_same(
        scaled, run.u, run.y, run.x * units, np.diag(units) @ run.initial, lambda bound: bound / units
    )


@pytest.mark.parametrize("name", ESTIMATION_CASES)
def test_mixing_and_scaling_the_equations_changes_nothing(name, setting):
    run = Original(name, *setting)
    model, rng, n = run.model, np.random.default_rng(2), run.model.n_states
    P = 10.0 ** rng.uniform(-5, 5, (n, 1)) * np.linalg.qr(rng.normal(size=(n, n)))[0]
    mixed = model.replace(E=P @ model.E, A=P @ model.A, B=P @ model.B, Bw=P @ model.Bw)
    run.assert_same(mixed, run.u, run.y, run.x, run.initial)


@pytest.mark.parametrize("name", ESTIMATION_CASES)
def test_moving_the_plant_far_from_the_origin_costs_only_rounding(name, setting):
    run = Original(name, *setting)
    model, offset = run.model, np.full(run.model.n_states, 1e9)
    moved = model.replace(B=np.column_stack([model.B, (model.E - model.A) @ offset]), D=None)
    u, y = np.column_stack([run.u, np.ones(len(run.u))]), run.y + model.C @ offset
    # The chain's bar force is 400 times a second difference of positions, so it feels their rounding most.
    rounding = 0.15 if name == "estimate-chain" else 0.02
    run.assert_same(moved, u, y, run.x + offset, run.initial + offset, lambda bound: bound - offset, rounding)


@pytest.mark.parametrize("size", [1e3, 1e9, 1e15])
def test_a_generous_initial_bound_is_as_good_as_none(size):
    run = Original("estimate-coupled6", None, 40)
    run.assert_same(run.model, run.u, run.y, run.x, {"radius": size}, first=15)


def open_loop(model, steps):
    """The paper's plant in floating point, as a user would simulate it."""
    rng, x = np.random.default_rng(3), np.array([0.5, 0.5, 0.0])
    for k in range(steps):
        u, w = (
            np.array([0.5 * np.sin(0.1 * np.pi * k) + 1, -2 * np.cos(0.1 * np.pi * k)]),
            rng.choice([-1, 1], 3),
        )
        x[2] = x[0] - 0.5 * x[1] - 0.6 * w[2]
        yield u, model.C @ x + model.Dv @ rng.choice([-1, 1], 2), x
        x = model.A @ x + model.B @ u + model.Bw @ w


def test_an_unstable_plant_stays_enclosed_when_rounding_exceeds_its_noise():
    model = case_run("estimate-paper")[0]
    u, y, x = zip(*open_loop(model, 700), strict=True)
    last = track(Observer(model), u, y, x)[-1]
    assert np.abs(x[-1]).max() > 1e20
    assert ((last.upper - last.lower) / np.abs(x[-1])).max() < 1e-13


def test_overflow_is_named_and_leaves_the_state_good():
    observer = Observer(Model(A=np.diag([0.5, 100]), C=[1, 0], W={"radius": 1}, V={"radius": 1}))
    states = [observer.start({"radius": 1})]
    with pytest.raises(NumericalOverflow, match="unstable state is not measured"):
        while len(states) < 100:
            states.append(observer.step(states[-1], y=0))
    last = State.from_bytes(states[-1].to_bytes())
    assert 1e140 < last.upper[1] < 1e151
    assert last.upper[0] == pytest.approx(1)


@pytest.mark.parametrize("rate", [0.01, 0.5, 1.0, 3.0])
@pytest.mark.parametrize("gaps", [0.0, 0.3])
def test_an_unobservable_line_stays_one_and_smears_nothing(rate, gaps):
    """The line is dense in the first three states; the fourth never feels it."""
    rng = np.random.default_rng(4)
    F, T = np.diag([rate, 0.9, -0.8, 0.7]), np.eye(4)
    F[:3, 3], T[:3] = 0.3, rng.normal(size=(3, 4))
    inverse = np.linalg.inv(T)
    C = np.array([[0, 1, 1, 0], [0, 1, 0, 1]]) @ inverse
    model = Model(E=inverse, A=F @ inverse, B=np.eye(4)[:, 1], C=C, W={"radius": 0.1}, V={"radius": 0.1})
    u, y = (np.where(rng.random((200, size)) < gaps, np.nan, 0.0) for size in (1, 2))
    for state in track(Observer(model), u, y, np.zeros((200, 4)))[12:]:
        assert np.isfinite(state.upper).tolist() == [False, False, False, True]
        assert state.upper[3] < 0.5


@pytest.mark.parametrize("seed", range(40))
def test_hidden_modes_in_dense_coordinates_stay_unbounded(seed):
    rng = np.random.default_rng(seed)
    n, hidden = rng.integers(6, 13), rng.integers(1, 4)
    plant = random_plant(
        rng, n, index=seed % 3, hidden=hidden, outputs=rng.integers(1, 3), slow=seed % 4 == 0
    )
    u, y, x = plant.run(rng, 40)
    y[rng.random(y.shape) < 0.1 * (seed % 2)] = np.nan
    model, turn = plant.model, np.linalg.qr(rng.normal(size=(n, n)))[0]
    turned = model.replace(E=model.E @ turn.T, A=model.A @ turn.T, C=model.C @ turn.T)
    state = track(Observer(turned), u, y, x @ turn.T)[-1]
    assert state.set.n_lines == hidden
    lower, upper = state.bounds(turn.T)
    np.testing.assert_array_equal(np.isfinite(upper), np.arange(n) < n - hidden)
    assert ((lower <= x[-1]) & (x[-1] <= upper)).all()


def test_a_line_that_only_a_dead_sensor_sees_stays_a_line():
    """A symmetric rod, read in the middle: the sensor at its end never reports."""
    rates = np.eye(5, k=1) + np.eye(5, k=-1)
    A = expm(2 * (rates - np.diag(rates.sum(axis=0) + 0.05)))
    observer = Observer(Model(A=A, C=np.eye(5)[[0, 2]], W={"radius": 0.05}, V={"radius": 0.1}))
    state = track(observer, np.zeros((40, 0)), [[np.nan, 0]] * 40, np.zeros((40, 5)))[-1]
    assert np.isfinite(state.upper).tolist() == [False, False, True, False, False]


def test_a_residue_of_rounding_is_no_coupling():
    model = Model(
        E=[[0, 0, 0], [0, 0, 1], [0, 0, 0]],
        A=[[1, 1, 2], [0, 1, -1], [0, 0, 1]],
        B=np.zeros((3, 1)),
        Bw=[[0, -1, 0], [0, 0.25, 0], [0, 0, 0]],
        C=np.zeros((2, 3)),
        Dv=[[0, 0], [0.5, -0.5]],
        W={"radius": 1},
        V={
            "c": [0, 0],
            "G": [[0, 0, -1, 0], [0, 0, 0, 0]],
            "M": [[1], [0]],
            "A": [[-0.75, 0, 1, 0.25]],
            "b": [0],
        },
    )
    state = track(Observer(model), [[0]] * 20, [[0, 0.5]] * 20, np.zeros((20, 3)))[-1]
    np.testing.assert_allclose(state.upper - state.lower, [2.5, 0.5, 0], atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_a_measured_state_is_bounded_even_while_faint_readings_wait(seed):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, 10, index=0, slow=True, outputs=1)
    plant.model = plant.model.replace(C=np.eye(10)[0])
    for state in track(Observer(plant.model), *plant.run(rng, 40)):
        assert state.upper[0] - state.lower[0] < 0.401


def test_equations_too_ill_conditioned_to_bound_their_errors_are_not_used():
    """An index-3 plant in which an unknown input can only be solved for through two couplings of 1e-7."""
    model, initial, u, y, x = case_run("two-faint-pivots")
    assert track(Observer(model), u, y, x, initial)[14].bounded


def test_a_coupling_of_1e_minus_13_is_real():
    noise = {"radius": 1e-3}
    observer = Observer(Model(A=[[0.5, 1e-13], [0, 1]], C=[1, 0], W=noise, V=noise))
    x = np.array([[2.0, 1e13]] * 3)
    state = track(observer, np.zeros((3, 0)), x[:, :1], x)[-1]
    assert state.upper[1] == pytest.approx(1.002e13, rel=1e-3)


def exact_range(constraints, direction):
    """The range of a direction over {z : |a·z − b| ≤ r}, from all vertices, in rational arithmetic."""
    n, values = len(direction), []
    for chosen in itertools.combinations(constraints, n):
        rows = np.array([[*a, *(Fraction(i == j) for j in range(n))] for i, (a, _, _) in enumerate(chosen)])
        for j in range(n):
            pivot = next((i for i in range(j, n) if rows[i, j]), None)
            if pivot is None:
                break
            rows[[j, pivot]] = rows[[pivot, j]]
            rows[j] /= rows[j, j]
            rows -= np.outer(rows[:, j] * (np.arange(n) != j), rows[j])
        else:
            for signs in itertools.product((-1, 1), repeat=n):
                z = rows[:, n:] @ [b + sign * r for sign, (_, b, r) in zip(signs, chosen, strict=True)]
                if all(abs(a @ z - b) <= r for a, b, r in constraints):
                    values.append(direction @ z)
    return min(values), max(values)


@pytest.mark.parametrize("seed", range(8))
def test_bounds_contain_the_exact_rational_ones(seed):
    """Far from the origin, rounding is a million times the margin that noise bounds are given."""
    rng, rational = np.random.default_rng(seed), np.vectorize(Fraction, otypes=[object])
    A, C, Bw = rng.normal(size=(2, 2)), rng.normal(size=2), rng.normal(size=2)
    x = [rng.normal(size=2) * (1, 1e9)[seed % 2]]
    for _ in range(3):
        x.append(A @ x[-1] + Bw * rng.uniform(-0.1, 0.1))
    y = x @ C + rng.uniform(-0.1, 0.1, 4)
    observer = Observer(Model(A=A, Bw=Bw, C=C, W={"radius": 0.1}, V={"radius": 0.1}))
    state = track(observer, np.zeros((4, 0)), y, x)[-1]

    unit, radius = rational(np.eye(5)), Fraction(0.1)  # z = (x[0], w[0], w[1], w[2])
    maps = [unit[:2]]
    for k in range(3):
        maps.append(rational(A) @ maps[-1] + np.outer(rational(Bw), unit[2 + k]))
    constraints = [(rational(C) @ M, Fraction(reading), radius) for M, reading in zip(maps, y, strict=True)]
    constraints += [(row, Fraction(0), radius) for row in unit[2:]]
    for i, direction in enumerate(maps[-1]):
        low, high = exact_range(constraints, direction)
        assert Fraction(state.lower[i]) <= low
        assert Fraction(state.upper[i]) >= high
        assert state.upper[i] - state.lower[i] < 1.02 * float(high - low)


@pytest.mark.parametrize("budget", [None, Budget(20, 3)])
@pytest.mark.parametrize("radius", [0.9, 1.02])
def test_a_long_run_on_the_corners_neither_alarms_nor_widens(radius, budget):
    rng = np.random.default_rng(5)
    plant = random_plant(rng, 4, outputs=2, radius=radius)
    states = track(
        Observer(plant.model, budget=budget), *plant.run(rng, 3000 if radius < 1 else 900, corners=1.0)
    )
    widths = np.array([state.upper - state.lower for state in states[10:]]).mean(axis=1)
    assert widths[-300:].mean() < 1.3 * widths[:300].mean()
