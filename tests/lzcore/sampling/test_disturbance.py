"""A disturbance that varies within the sample."""

from decimal import localcontext

import numpy as np
import pytest
from support.exact import decimals
from support.physical import KINDS, physical_plant

from lzcore import LineZonotope, Model, Observer
from lzcore.continuous import discretize
from lzcore.sampling.sampler import Sampler

MASS = Model(A=[[0, 1], [0, 0]], Bw=[0, 1], C=np.eye(2), W={"radius": 1}, V={"radius": 0.01})


def pushes(plant, interval):
    """What each generator of W adds to z while it is held over each of some 700 parts of the interval."""
    exact, model = plant.exact, plant.continuous
    r, w = exact.order, slice(exact.order + model.n_inputs, None)
    # The parts double in length with the time that is left, in stretches of 16.
    columns, part = [], exact.flow(interval * 2.0**-48)
    with localcontext(prec=120):
        part = np.vstack([part, decimals(np.eye(part.shape[1])[r:])])
        lead = decimals(np.eye(r))
        for stretch in range(-1, 44):
            push = lead @ part[:r, w]
            for _ in range(16):
                columns.append(push.astype(float) @ model.W.G)
                push, lead = part[:r, :r] @ push, lead @ part[:r, :r]
            part = part @ part if stretch >= 0 else part
    return np.hstack(columns)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("stretch", [0.7301, pytest.param(1.0, marks=pytest.mark.campaign)])
def test_the_set_holds_every_signal_and_little_more(kind, stretch):
    rng = np.random.default_rng(int(10 * stretch))
    plant = physical_plant(rng, kind)
    dt, r = plant.continuous.dt, plant.exact.order
    origin = discretize(plant.continuous, dt, disturbance="varying").continuous
    G, reached = Sampler(origin).fields(stretch * dt)["W"].G[:r], pushes(plant, stretch * dt)
    # The hardest directions are those in which a push changes sign halfway.
    unit = np.abs(reached).sum(axis=1, keepdims=True)
    thin = np.linalg.svd(reached / unit, full_matrices=False)[0].T
    directions = np.vstack([np.eye(r), rng.normal(size=(300, r)), thin]) / unit.T
    ours, true = (np.abs(directions @ columns).sum(axis=1) for columns in (G, reached))
    assert (ours >= true - 1e-11).all()
    assert (ours / true)[:r].max() < 1.05 and np.median(ours / true) < 1.05


@pytest.mark.parametrize("kind", KINDS)
def test_the_truth_stays_inside_where_a_held_disturbance_cannot_follow(kind):
    rng = np.random.default_rng(5)
    plant = physical_plant(rng, kind)
    observer = Observer(discretize(plant.continuous, plant.continuous.dt, disturbance="varying"))
    state = observer.start()
    for u, y, x in zip(*plant.run(rng, 25, corners=1.0, pieces=3), strict=True):
        state = observer.step(state, u, y)
        assert state.consistent and (state.lower <= x).all() and (x <= state.upper).all()
    assert state.bounded


@pytest.mark.parametrize(("disturbance", "alarms"), [("held", 19), ("varying", 0)])
def test_a_force_that_turns_round_within_each_sample(disturbance, alarms):
    observer = Observer(discretize(MASS, 1, disturbance=disturbance))
    state, raised = observer.start(), 0
    for k in range(20):
        state = observer.step(state, y=[k / 4, 0])
        raised += not state.consistent
        assert state.contains([k / 4, 0])
    assert raised == alarms


def test_a_mass_that_outruns_any_force_is_caught():
    observer = Observer(discretize(MASS, 1, disturbance="varying"))
    assert not observer.step(observer.step(observer.start(), y=[0, 0]), y=[0.3, 0]).consistent


@pytest.mark.parametrize("stiffness", [1, 1e9])
def test_a_conserved_quantity_stays_conserved(stiffness):
    """Three tanks, and a flow of unknown size from the first to the last."""
    A = np.array(
        [[-3 * stiffness, 3 * stiffness, 0], [3 * stiffness, -3 * stiffness - 0.5, 0.5], [0, 0.5, -0.5]]
    )
    areas = np.array([0.7, 1.9, 3.1])
    plant = Model(E=np.diag(areas), A=A, Bw=[-1, 0, 1], C=[1, 0, 0], W={"radius": 0.1}, V={"radius": 1})
    observer = Observer(discretize(plant, 1, disturbance="varying"))
    state = observer.forecast(observer.start({"center": [1, 2, 3], "radius": 0}), np.zeros((30, 0)))[-1]
    assert np.ravel(state.bounds([areas])) == pytest.approx(areas @ [1, 2, 3], abs=1e-9)
    assert (state.upper - state.lower > 0.1).all()


def test_a_state_that_no_disturbance_reaches_gets_none():
    plant = Model(A=[[-1, 1], [0, -2]], Bw=[1, 0], C=[1, 0], W={"radius": 1}, V={"radius": 1})
    model = discretize(plant, 1, disturbance="varying")
    assert model.W.n_generators == 1 and model.W.G[1, 0] == 0
    assert model.W.G[0, 0] ** 2 == pytest.approx((1 - np.exp(-1)) ** 2, rel=1e-9)


def test_the_disturbance_at_the_sampling_instant_is_free_of_the_rest():
    """x1' = w and 0 = x2 − w. A reading of x2 fixes a held w for the whole sample, but not a varying one."""
    plant = Model(
        E=np.diag([1, 0]), A=np.diag([0, 1]), Bw=[1, -1], C=[0, 1], W={"radius": 1}, V={"radius": 0}
    )
    for disturbance, expected in (("held", [0.5, 0.5]), ("varying", [-1, 1])):
        observer = Observer(discretize(plant, 1, disturbance=disturbance))
        state = observer.step(observer.start({"radius": [0, 1]}), y=[0.5])
        state = observer.step(state, y=[0.5])
        assert [state.lower[0], state.upper[0]] == pytest.approx(expected, abs=1e-6)


def test_a_set_off_centre_and_with_constraints():
    triangle = {"H": [[-1, 0], [0, -1], [1, 1]], "h": [-1, -2, 4]}
    plant = Model(A=-1e-3 * np.diag([1, 2]), C=np.eye(2), W=triangle, V={"radius": 1})
    model = discretize(plant, 1, disturbance="varying")
    lower, upper = (model.Bw @ model.W).bounds([[1, 0], [0, 1], [1, 1]])
    gains = -np.expm1([-1e-3, -2e-3]) / [1e-3, 2e-3]
    true = np.array([[*gains * [1, 2], gains @ [1, 2]], [*gains * [2, 3], gains @ [2, 2]]])
    assert (lower <= true[0] + 1e-12).all() and (true[1] - 1e-12 <= upper).all()
    assert np.array([lower, upper]) == pytest.approx(true, abs=0.01)


def test_a_line_of_W_frees_all_that_it_can_steer():
    A = [[0, 1, 0], [0, 0, 0], [0, 0, -1]]
    W = LineZonotope.box([-np.inf, -1], [np.inf, 1])
    plant = Model(A=A, Bw=[[0, 0], [1, 0], [0, 1]], C=[1, 0, 0], W=W, V={"radius": 0.1})
    for disturbance, bounded in (("held", [True, True, True]), ("varying", [True, False, True])):
        observer = Observer(discretize(plant, 1, disturbance=disturbance))
        state = observer.step(observer.step(observer.start({"radius": 1}), y=[0]), y=[0])
        assert np.isfinite(state.upper).tolist() == bounded
