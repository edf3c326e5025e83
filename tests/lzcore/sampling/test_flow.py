"""Every error of sampling is enclosed, and is a rounding or so: checked against 120-digit decimals."""

import numpy as np
import pytest
from support.exact import Exact, decimals
from support.physical import KINDS, physical_plant

from lzcore import InvalidInput, Model, NumericalOverflow, Observer, analyze
from lzcore.continuous import discretize
from lzcore.sampling.flow import Flow
from lzcore.sampling.sampler import Sampler
from lzcore.sampling.split import Split

NOISE = {"W": {"radius": 0.001}, "V": {"radius": 0.001}}


def encloses(mid, rad, exact):
    return (np.abs(exact - decimals(mid)) <= decimals(rad + 1e-90)).all()


def sampled_rows(model, order):
    """The map from (z, u, w) to z, and its tolerance."""
    parts = [[getattr(model, name), model.tolerance.get(name)] for name in ("A", "B", "Bw")]
    both = np.concatenate([[mid, 0 * mid if rad is None else rad] for mid, rad in parts], axis=2)
    return np.delete(both[:, :order], np.s_[order : model.n_states], axis=2)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_every_entry_is_right_to_the_last_bit(kind, seed):
    plant = physical_plant(np.random.default_rng(seed), kind)
    dt = plant.continuous.dt
    mid, rad = sampled_rows(discretize(plant.continuous, dt), plant.exact.order)
    assert encloses(mid, rad, plant.exact.flow(dt))
    assert (rad <= 2.0**-52 * np.abs(mid) + 1e-36).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.campaign)])
def test_any_interval_is_enclosed_closely(kind, seed):
    rng = np.random.default_rng(seed)
    plant = physical_plant(rng, kind)
    dt = plant.continuous.dt
    flow = Sampler(discretize(plant.continuous, dt).continuous).flow
    for interval in dt * np.array([0, 1e-9, *rng.uniform(0.05, 3, 4), rng.uniform(100, 200), 1e6 / 3]):
        ball = flow.over(float(interval))
        assert encloses(ball.mid, ball.rad, plant.exact.flow(interval))
        largest = np.abs(np.hstack([ball.mid, flow.over(dt).mid])).max(axis=1, keepdims=True)
        assert (ball.rad <= 1e-10 * largest + 1e-30).all()


@pytest.mark.parametrize("seed", range(6))
def test_stiff_and_dense_equations(seed):
    """Time constants spread over 14 decades, behind an E that is neither diagonal nor well conditioned."""
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.normal(size=(4, 4)))[0] for _ in range(2))
    E = left @ np.diag(10.0 ** rng.uniform(-8, 0, 4)) @ right
    A = -left @ np.diag(10.0 ** rng.uniform(-1, 6, 4)) @ right
    plant = Model(E=E, A=A, B=rng.normal(size=(4, 1)), C=np.eye(1, 4), **NOISE)
    mid, rad = sampled_rows(discretize(plant, 1.0), 4)
    assert encloses(mid, rad, Exact(plant).flow(1.0))
    assert (rad <= 2.0**-52 * np.abs(mid) + 1e-36).all()


@pytest.mark.parametrize("kind", KINDS)
def test_the_floats_that_serve_a_large_plant_are_enclosed_too(kind, monkeypatch):
    monkeypatch.setattr("lzcore.sampling.long._ALWAYS_LONG", 0)
    monkeypatch.setattr("lzcore.sampling.long._NEVER_LONG", 0)
    plant = physical_plant(np.random.default_rng(9), kind)
    model = plant.continuous
    flow = Flow(Split(np.hstack([model.E, model.A, model.B, model.Bw])), model.dt)
    for interval in (model.dt, 2.7 * model.dt):
        ball = flow.over(interval)
        assert encloses(ball.mid, ball.rad, plant.exact.flow(interval))
        assert (ball.rad.sum(axis=1) <= 1e-9 * np.maximum(np.abs(ball.mid).sum(axis=1), 1)).all()


@pytest.mark.parametrize("link", [1.0, 2.0**40])
def test_a_large_plant_gets_more_digits_where_floats_do_poorly(link):
    """A rod of 52 cells, every other pair of them tied by the link. It settles at its input's value."""
    links = np.where(np.arange(51) % 2, link, 1.0)
    A = np.diag(links, 1) + np.diag(links, -1)
    A -= np.diag(A.sum(axis=1) + np.eye(1, 52)[0])
    model = discretize(Model(A=A, B=np.eye(52, 1), Bw=np.eye(52, 1), C=np.eye(1, 52), **NOISE), 10)
    error = model.tolerance["A"].sum(axis=1) + model.tolerance["B"][:, 0]
    assert (np.abs(model.A.sum(axis=1) + model.B[:, 0] - 1) <= error + 1e-15).all() and error.max() < 1e-11


def test_too_many_varying_disturbances_are_refused():
    with pytest.raises(InvalidInput, match="give fewer disturbances, or take them as held"):
        discretize(Model(A=-np.eye(300), C=np.eye(1, 300), **NOISE), 1, disturbance="varying")


@pytest.mark.parametrize("disturbance", ["held", "varying"])
@pytest.mark.parametrize("stray", [1e-9, 1e-12, 1e-15])
def test_a_stray_capacitance_raises_no_alarm(stray, disturbance):
    drive = [0.001, 0]
    plant = Model(
        E=np.diag([0.01, stray]), A=[[-10.001, 10], [10, -10]], B=drive, Bw=drive, C=[0, 1], **NOISE
    )
    model = discretize(plant, 1, disturbance=disturbance)
    assert np.linalg.solve(np.eye(2) - model.A, model.B) == pytest.approx(1, abs=1e-10)
    observer = Observer(model)
    state = observer.start()
    for k in range(100):
        voltage = 5 * (1 - np.exp(-k / 10))
        state = observer.step(state, [5], [voltage])
        assert state.consistent and (state.lower <= voltage).all() and (voltage <= state.upper).all()
    assert (state.upper - state.lower <= 0.00201).all()


def test_a_leak_behind_a_strong_link_is_kept():
    """The leak is a part in 1e13 of the entry that holds it, which a test for rank would call zero."""
    plant = Model(E=np.diag([1, 0]), A=[[-(2.0**33) - 2.0**-10, 2.0**33], [1, -1]], C=[1, 0], **NOISE)
    assert discretize(plant, 1024).A[0, 0] == pytest.approx(np.exp(-1), rel=1e-15)


@pytest.mark.parametrize("disturbance", ["held", "varying"])
def test_a_coupling_that_cancels_stays_zero(disturbance):
    """A machine on a line with nothing behind it: its angle does not act on its speed, so stays unbounded."""
    A = [[0, 1, 0, 0], [-0.3, -0.1, 0.3, 0], [0.3, 0, -0.3 - 0.6, 0.6], [0, 0, 0.6, -0.6]]
    plant = Model(E=np.diag([1, 5, 0, 0]), A=A, Bw=[0, 1, 0, 0], C=[0, 1, 0, 0], **NOISE)
    model = discretize(plant, 0.1, disturbance=disturbance)
    assert model.A[1, 0] == 0 < model.tolerance["A"][1, 0] < 1e-16
    assert encloses(*sampled_rows(discretize(plant, 0.1), 2), Exact(plant).flow(0.1))
    assert analyze(model).needs_initial_bound == ("x1", "x3", "x4")


def test_a_gap_in_which_the_plant_overflows():
    flow = Sampler(discretize(Model(A=1, C=1, **NOISE), 1).continuous).flow
    with pytest.raises(NumericalOverflow, match="grows beyond"):
        flow.over(1e4 / 3)
