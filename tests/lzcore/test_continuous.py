import json
import pickle

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import cont2discrete

from lzcore import InvalidInput, Model, Observer, analyze
from lzcore.continuous import discretize, from_control

NOISE = {"W": {"radius": 0.1}, "V": {"radius": 0.05}}


@pytest.mark.parametrize("seed", range(5))
def test_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    E, A, B, Bw, C = (rng.normal(size=shape) for shape in ((4, 4), (4, 4), (4, 2), (4, 3), (1, 4)))
    E += 4 * np.eye(4)
    model = discretize(Model(E=E, A=A, B=B, Bw=Bw, C=C, **NOISE), 0.3)
    inputs = np.linalg.solve(E, np.hstack([B, Bw]))
    Ad, Bd, *_ = cont2discrete((np.linalg.solve(E, A), inputs, C, np.zeros((1, 5))), 0.3)
    np.testing.assert_array_equal(model.E, np.eye(4))
    np.testing.assert_allclose(np.hstack([model.A, model.B, model.Bw]), np.hstack([Ad, Bd]), atol=1e-12)
    assert model.dt == 0.3


@pytest.mark.parametrize("decades", [0, 5])
@pytest.mark.parametrize("seed", range(4))
def test_an_integrated_index_one_plant_stays_enclosed(seed, decades):
    """z' = F z + G (u, w) and 0 = s + H (u, w), hidden behind mixed equations and states in odd units."""
    rng = np.random.default_rng(seed)
    F, G, H = rng.normal(size=(3, 3)) - np.eye(3), rng.normal(size=(3, 3)), rng.normal(size=(2, 3))
    P = rng.normal(size=(5, 5)) * 10.0 ** rng.uniform(-decades, decades, (5, 1))
    T = rng.normal(size=(5, 5)) * 10.0 ** rng.uniform(-decades, decades, 5)  # (z, s) = T x
    A = np.block([[F, np.zeros((3, 2))], [np.zeros((2, 3)), np.eye(2)]])
    drive, C = P @ np.vstack([G, H]), rng.normal(size=(2, 5)) @ T
    E = P @ np.diag([1.0, 1, 1, 0, 0]) @ T
    model = discretize(Model(E=E, A=P @ A @ T, B=drive[:, :1], Bw=drive[:, 1:], C=C, **NOISE), 0.2)
    assert analyze(model).index == 1

    observer = Observer(model)
    state, z = observer.start(), rng.normal(size=3)
    for _ in range(15):
        held = np.concatenate([rng.normal(size=1), rng.choice([-0.0999, 0.0999], 2)])
        x = np.linalg.solve(T, np.concatenate([z, -H @ held]))
        state = observer.step(state, held[:1], C @ x + rng.choice([-0.0499, 0.0499], 2))
        assert state.consistent and (state.lower <= x).all() and (x <= state.upper).all()
        z = solve_ivp(lambda _, z, f=G @ held: F @ z + f, (0, 0.2), z, rtol=1e-11, atol=1e-12).y[:, -1]
    assert state.bounded


def test_an_unobservable_state_stays_unbounded():
    A = [[-1, 0, 2], [300, -0.1, 40], [5, 0, -700]]
    model = discretize(Model(A=A, C=[[1, 0, 0]], **NOISE), 0.01)
    assert model.A[0, 1] == model.A[2, 1] == 0
    assert analyze(model).needs_initial_bound == ("x2",)


def test_an_integrator_and_a_static_plant():
    model = discretize(Model(A=[[0, 1], [0, 0]], B=[0, 1], C=[1, 0], **NOISE), 2)
    np.testing.assert_allclose(np.hstack([model.A, model.B]), [[1, 2, 2], [0, 1, 2]], atol=1e-14)
    static = discretize(Model(E=0, A=-2, B=1, C=1, **NOISE), 1)
    assert (static.E.item(), static.A.item(), static.B.item()) == (0, -2, 1)


@pytest.mark.parametrize(
    ("matrices", "dt", "cause"),
    [
        ({"E": [[0, 1], [0, 0]], "A": np.eye(2)}, 1, "index above 1"),
        ({"E": [[1, 0], [0, 0]], "A": [[1, 0], [0, 0]]}, 1, "do not determine the state"),
        ({"A": np.eye(2)}, 0, "above 0"),
        ({"A": np.eye(2)}, np.nan, "dt"),
        ({"A": np.eye(2)}, 1e4, "unit of time"),
    ],
)
def test_refusals(matrices, dt, cause):
    with pytest.raises(InvalidInput, match=cause):
        discretize(Model(C=[1, 0], **matrices, **NOISE), dt)


@pytest.mark.parametrize("disturbance", ["held", "varying"])
def test_a_sampled_model_remembers_its_origin(disturbance):
    plant = Model(E=[[2, 0], [0, 0]], A=[[-1, 1], [1, -3]], C=[1, 0], **NOISE)
    model = discretize(plant, 0.5, disturbance=disturbance)
    copies = Model.from_dict(json.loads(json.dumps(model.to_dict()))), pickle.loads(pickle.dumps(model))
    for copy in (*copies, model.replace(W=model.W, dt=0.5), model.replace(V=model.V)):
        assert copy.to_dict() == model.to_dict() and copy.continuous.disturbance == disturbance
        np.testing.assert_array_equal(copy.continuous.A, plant.A)
    assert model.replace(D=[[1.0]]).continuous.B.shape == (2, 1)
    assert plant.continuous is model.replace(A=model.A).continuous is model.replace(dt=1).continuous is None

    wider = discretize(plant.replace(W={"radius": 3}), 0.5, disturbance=disturbance)
    assert model.replace(W={"radius": 3}).to_dict() == wider.to_dict()
    assert discretize(model, 2).to_dict() == discretize(plant, 2, disturbance=disturbance).to_dict()


def test_options_that_do_not_apply_are_refused():
    plant = Model(A=-1, C=1, **NOISE)
    varying = discretize(plant, 1, disturbance="varying")
    for attempt, cause in (
        (lambda: discretize(plant, 1, disturbance="smooth"), "give 'held' or 'varying'"),
        (lambda: discretize(plant.replace(tolerance={"A": 0.1}), 1), "tolerance is for a discrete model"),
        (lambda: discretize(plant.replace(A=-1e100), 1), "too fast"),
        (lambda: varying.replace(W={"radius": [1, 1]}), "continuous-time model has 1 disturbance"),
        (lambda: Model.from_dict(varying.to_dict() | {"origin": {"A": np.eye(2)}}), r"model\.origin\."),
        (lambda: from_control(control.ss(0.5, 1, 1, 0, 1), disturbance="varying", **NOISE), "is sampled"),
    ):
        with pytest.raises(InvalidInput, match=cause):
            attempt()


def test_python_control_objects():
    system = control.ss([[-1, 1], [0, -2]], [[0], [1]], [[1, 0]], 0.5, inputs="volts", states=["a", "b"])
    sampled = control.c2d(system, 0.1)
    for model in (from_control(system, dt=0.1, **NOISE), from_control(sampled, **NOISE)):
        np.testing.assert_allclose(
            np.hstack([model.A, model.B]), np.hstack([sampled.A, sampled.B]), atol=1e-14
        )
        assert (model.inputs, model.states, model.dt, model.D.item()) == (("volts",), ("a", "b"), 0.1, 0.5)
    assert from_control(control.tf(1, [1, 1]), dt=1, **NOISE).A.item() == pytest.approx(np.exp(-1))
    assert from_control(system, dt=0.1, disturbance="varying", **NOISE).continuous.disturbance == "varying"
    unsampled = from_control(control.ss(0.5, 1, 1, 0, True), **NOISE)
    assert (unsampled.A.item(), unsampled.dt) == (0.5, None)


@pytest.mark.parametrize(
    ("system", "dt", "cause"),
    [
        (control.ss(-1, 1, 1, 0), None, "dt is missing"),
        (control.ss(-1, 1, 1, 0, None), 1, "continuous or discrete"),
        (control.ss(0.5, 1, 1, 0, 0.1), 1, "sampled at 0.1"),
        ("plant", 1, "give a linear system"),
        (control.frd([1, 2], [1, 2]), 1, "give a linear system"),
        (control.tf([1, 0, 0], [1, 1]), 1, r"system\[0, 0\] has more zeros than poles"),
        (control.tf([[[1], [1, 0, 0]]], [[[1, 1], [1, 1]]]), 1, r"system\[0, 1\] has more zeros than poles"),
        (control.tf([[[1], [np.nan]]], [[[1, 1], [1, 1]]]), 1, "not a finite real number"),
        (control.tf([[[1], [2]]], [[[1], [1]]]), 1, "constant gain"),
    ],
)
def test_python_control_refusals(system, dt, cause):
    with pytest.raises(InvalidInput, match=cause):
        from_control(system, dt=dt, **NOISE)
