"""A state that one model made, stepped by another."""

import numpy as np
import pytest
from support.physical import KINDS, physical_plant
from support.runs import track

from lzcore import Budget, LineZonotope, Model, Monitor, Observer, State

NOISE = {"radius": 0.01}


@pytest.mark.parametrize("stored", [False, True])
def test_the_new_model_makes_the_prediction(stored):
    old, new = (Observer(Model(A=a, B=b, C=1, W=NOISE, V=NOISE)) for a, b in ((1, 0), (2, 1)))
    state = old.step(old.start(), u=[3], y=[1])
    state = new.step(State.from_bytes(state.to_bytes()) if stored else state, u=[0])
    np.testing.assert_allclose([state.lower, state.upper], [[4.97], [5.03]], atol=1e-8)


def test_a_monitor_retunes_a_state_of_format_1_which_names_no_model():
    old, new = (Monitor(Model(A=a, C=1, W=NOISE, V=NOISE)) for a in (1, 2))
    record = old.step(old.start(), y=[1])
    nameless = State(record.state.contents._replace(model_key=None))
    record = new.adopt(record._replace(estimate=record.estimate._replace(state=nameless)), old)
    assert new.step(record, y=[2]).alarm is None


def test_other_sensors_or_another_budget_need_no_new_prediction():
    model = Model(E=np.diag([1, 0]), A=[[1, 0], [0, -1]], Bw=[1, 1], C=[0, 1], W={"radius": 1}, V=NOISE)
    state = Observer(model).step(Observer(model).start({"radius": [0, 9]}), y=[0.5])
    # The static state showed w, and the prediction keeps that.
    state = Observer(model.replace(V={"radius": 1}), budget=Budget(50, 9)).step(state)
    assert [state.lower[0], state.upper[0]] == pytest.approx([0.49, 0.51])


@pytest.mark.parametrize("jumps", [False, True])
def test_a_changed_static_equation_is_no_alarm(jumps):
    """A capacitor is drained by the current i = v / R, and R is halved."""

    def circuit(R):
        return Model(E=np.diag([1, 0]), A=[[1, -0.1], [1, -R]], C=[1, 0], W={"radius": 1e-4}, V=NOISE)

    old, new = Observer(circuit(2)), Observer(circuit(1))
    v = 10 - 0.1 * (10 if jumps else 5)
    state = new.step(before := old.step(old.start(), y=10), y=v)
    assert state.consistent
    assert state.contains([v, v])
    assert not new.step(before, y=9.6).consistent
    assert not new.step(before, y=8.9).consistent


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_carrying_a_set_over_loses_little_and_never_the_truth(kind, seed):
    rng = np.random.default_rng(seed)
    plant = physical_plant(rng, kind)
    u, y, x = plant.run(rng, 24, corners=1.0)
    model, start = plant.model, LineZonotope.box(x[0] - np.ptp(x, axis=0), x[0] + np.ptp(x, axis=0))
    twice = 1 + model.E.any(axis=1, keepdims=True)  # the dynamic equations, written another way
    same = model.replace(**{name: twice * getattr(model, name) for name in ("E", "A", "B", "Bw")})
    whole = Budget(2000, 400)  # noise on its corners makes cuts so fine that any reduction would show
    states = track(Observer(model, budget=whole), u, y, x, start)
    state, observer = states[19], Observer(same, budget=whole)
    for k in range(20, 24):
        state = observer.step(state, u[k], y[k])
        assert state.consistent
        assert ((state.lower <= x[k]) & (x[k] <= state.upper)).all()
    assert np.mean((state.upper - state.lower) / (states[-1].upper - states[-1].lower)) < 1.2


@pytest.mark.parametrize("seed", range(12))
def test_a_model_that_changes_at_every_step(seed):
    """Dense descriptor plants of index 1, whose static states obey each model from its first step on."""
    rng = np.random.default_rng(seed)
    P, E = np.linalg.qr(rng.normal(size=(3, 3)))[0], np.diag([1.0, 1, 0])
    z, state = rng.normal(size=2), None
    for k in range(10):
        A = np.vstack([0.5 * rng.normal(size=(2, 3)), [*rng.normal(size=2), -1]])
        observer = Observer(Model(E=P @ E, A=P @ A, Bw=P[:, :2], C=np.eye(3)[:2], W=NOISE, V=NOISE))
        if k:
            z = A[:2] @ [*z, A[2, :2] @ z] + rng.choice([-0.01, 0.01], 2)
        x = np.array([*z, A[2, :2] @ z])
        state = observer.step(state or observer.start(), y=z + rng.choice([-0.01, 0.01], 2))
        assert state.consistent
        assert ((state.lower <= x) & (x <= state.upper)).all()
