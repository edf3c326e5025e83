"""A continuous model advanced by each true interval, against 120-digit truths and a whole-history LP."""

import pickle

import numpy as np
import pytest
from support.exact import Exact, decimals
from support.oracle import History
from support.physical import KINDS, Physical, physical_plant

from lzcore import Budget, InvalidInput, Model, NumericalOverflow, Observer, State
from lzcore.continuous import discretize

SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.campaign) for seed in (1, 2))]
WHOLE = Budget(2000, 500)
CART = Model(A=[[0, 1], [0, 0]], Bw=[0, 1], C=[1, 0], W={"radius": 0.05}, V={"radius": 0.02})


def timed(plant, disturbance="held", dt=None, **options):
    return Observer(discretize(plant, dt or plant.dt, disturbance=disturbance), clock="time", **options)


def replay(observer, u, y, intervals, initial=None):
    """The state after each sample; ``intervals[k]`` follows sample k."""
    states = [observer.start(initial)]
    for *sample, elapsed in zip(u, y, [None, *intervals], strict=False):
        states.append(observer.step(states[-1], *sample, elapsed=elapsed))
    return states[1:]


def holds(states, truth):
    return all(
        s.consistent and (s.lower <= x).all() and (x <= s.upper).all()
        for s, x in zip(states, truth, strict=True)
    )


def descriptor_plant(rng, hidden=False):
    """Three moving states and a static one. The noise and the inputs act on all of them, and u on y too."""
    A, C = rng.normal(size=(4, 4)) - 1.5 * np.eye(4), rng.normal(size=(2, 4))
    A[3, 3] = -2.0
    if hidden:
        A[1:, 0] = C[:, 0] = 0.0
    model = Model(
        E=np.diag([*rng.uniform(0.5, 2, 3), 0]),
        A=A,
        B=rng.normal(size=(4, 2)),
        Bw=rng.normal(size=(4, 2)),
        C=C,
        D=rng.normal(size=(2, 2)),
        W={"center": [0.3, 0], "radius": 0.2},
        V={"radius": 0.05},
        dt=0.3,
    )
    return Physical(model, 0.0, 1.0, rng.normal(size=3))


@pytest.mark.parametrize("disturbance", ["held", "varying"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_truth_stays_inside_from_an_unknown_start(kind, disturbance):
    rng = np.random.default_rng(len(disturbance))
    plant = physical_plant(rng, kind)
    intervals = plant.continuous.dt * rng.choice([1, 1, *rng.uniform(0.05, 2, 8), 37.3], 25)
    u, y, x = plant.run(
        rng, 25, corners=0.9, intervals=intervals, pieces=2 if disturbance == "varying" else 1
    )
    y[rng.random(y.shape) < 0.1] = np.nan
    states = replay(timed(plant.continuous, disturbance), u, y, intervals)
    assert holds(states, x) and states[-1].bounded


@pytest.mark.parametrize("case", ["plain", "hidden", "initial"])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_held_disturbance_loses_nothing(seed, case):
    rng = np.random.default_rng(seed)
    plant = descriptor_plant(rng, hidden=case == "hidden")
    intervals = rng.uniform(0.05, 0.8, 9)
    u, y, x = plant.run(rng, 9, intervals=intervals)
    y[rng.random(y.shape) < 0.15] = np.nan
    initial = {"center": x[0], "radius": 0.5} if case == "initial" else None
    observer = timed(plant.continuous, budget=WHOLE)
    states = replay(observer, u, y, intervals, initial)
    assert holds(states, x)
    start = initial and observer.start(initial).set
    for k in (1, 8):
        exact = History(
            [plant.sampled(h) for h in (0, *intervals)], u[: k + 1], y[: k + 1], start, ahead=0
        ).bounds()
        assert np.array([states[k].lower, states[k].upper]) == pytest.approx(exact, rel=1e-5, abs=1e-5)
    assert states[-1].bounded == (case != "hidden")


@pytest.mark.parametrize("seed", SEEDS)
def test_a_varying_disturbance_loses_little(seed):
    """The LP lets w take 16 values in each interval, so it lies inside the true bounds."""
    rng, parts = np.random.default_rng(seed), 16
    plant = descriptor_plant(rng)
    plant.continuous = plant.continuous.replace(Bw=plant.continuous.Bw * [[1], [1], [1], [0]])
    intervals = rng.uniform(0.05, 0.8, 8)
    u, y, _ = plant.run(rng, 8, intervals=intervals, pieces=4)
    last = replay(timed(plant.continuous, "varying", budget=WHOLE), u, y, intervals)[-1]
    readings = np.full((8 * parts, 2), np.nan)
    readings[::parts] = y
    models = [plant.model] + [model for h in intervals for model in [plant.sampled(h / parts)] * parts]
    inner = History(models, np.repeat(u, parts, axis=0)[: 1 - parts], readings[: 1 - parts], ahead=0).bounds()
    assert (last.lower <= inner[0] + 1e-7).all() and (inner[1] - 1e-7 <= last.upper).all()
    assert ((last.upper - last.lower) / (inner[1] - inner[0])).max() < 1.08


@pytest.mark.parametrize("U", [{"center": [0.2, 0], "radius": 1.2}, None])
@pytest.mark.parametrize("seed", SEEDS)
def test_an_input_that_is_not_known_may_vary_and_loses_little(seed, U):
    """The LP lets it take 16 values in each interval. w is a constant, so that it gains nothing by that."""
    rng, parts = np.random.default_rng(seed), 16
    plant = descriptor_plant(rng)
    plant.continuous = plant.continuous.replace(U=U, W={"center": [0.3, 0], "radius": 0})
    intervals = rng.uniform(0.05, 0.8, 8)
    u, y, x = plant.run(rng, 8, intervals=intervals)
    u[[1, 4, 6] if U else [1, 2], 0] = np.nan
    states = replay(timed(plant.continuous, budget=WHOLE), u, y, intervals)
    assert holds(states, x)
    readings = np.full((8 * parts, 2), np.nan)
    readings[::parts] = y
    models = [plant.model] + [model for h in intervals for model in [plant.sampled(h / parts)] * parts]
    inner = History(models, np.repeat(u, parts, axis=0)[: 1 - parts], readings[: 1 - parts], ahead=0).bounds()
    assert (states[-1].lower <= inner[0] + 1e-6).all() and (inner[1] - 1e-6 <= states[-1].upper).all()
    assert ((states[-1].upper - states[-1].lower) / (inner[1] - inner[0])).max() < 1.15


@pytest.mark.parametrize("disturbance", ["held", "varying"])
def test_even_intervals_give_the_bounds_of_the_default_clock(disturbance):
    rng = np.random.default_rng(1)
    plant = descriptor_plant(rng)
    u, y, _ = plant.run(rng, 12)
    observer = timed(plant.continuous, disturbance, budget=WHOLE)
    by_time, by_count = (
        replay(each, u, y, [None] * 12)[-1] for each in (observer, Observer(observer.model, budget=WHOLE))
    )
    assert [*by_time.lower, *by_time.upper] == pytest.approx([*by_count.lower, *by_count.upper], abs=1e-7)


@pytest.mark.parametrize("disturbance", ["held", "varying"])
def test_mixed_equations_and_a_line_that_no_sensor_sees(disturbance):
    """Only differences of the states matter. The line must last, and no equations be solved again for it."""
    rng = np.random.default_rng(2)
    links = np.triu(rng.uniform(0.5, 3, (4, 4)), 1)
    A = links + links.T - np.diag((links + links.T).sum(axis=1))
    plain = Model(
        E=np.diag([1.3, 0.7, 2.1, 0]),
        A=A,
        B=[1, 0, 0, -0.5],
        C=[1, 0, 0, -1],
        W={"radius": 0.1},
        V={"radius": 0.01},
        dt=0.1,
    )
    intervals = rng.uniform(0.05, 0.2, 80)
    u, y, x = Physical(plain, 0.0, 1.0, np.array([100.0, 101, 99])).run(rng, 80, intervals=intervals)
    P, T = rng.normal(size=(2, 4, 4))
    mixed = plain.replace(E=P @ plain.E @ T, A=P @ A @ T, B=P @ plain.B, Bw=P, C=plain.C @ T)
    states = replay(timed(mixed, disturbance), u, y, intervals)
    lower, upper = states[-1].bounds([T[0] - T[1], T[0]])
    assert all(state.consistent for state in states) and upper[1] == np.inf
    assert lower[0] <= x[-1, 0] - x[-1, 1] <= upper[0] < lower[0] + 0.2
    assert len({state.contents.joint.prior for state in states[10:]}) == 1


def test_a_cart_read_at_odd_times():
    time = np.array([0, 1, 1.5, 3, 3.6, 5, 6.4, 7, 8.5, 9])
    states = replay(timed(CART, dt=1), [None] * 10, 3 * time[:, None], np.diff(time))
    assert holds(states, [[3 * t, 3] for t in time]) and states[-1].upper[1] < 3.15
    assert not timed(CART, dt=1).step(states[-1], y=[30], elapsed=1.2).consistent


@pytest.mark.parametrize("disturbance", ["held", "varying"])
@pytest.mark.parametrize(
    "W", [{"H": [[-1, 0], [0, -1], [1, 1]], "h": [-1, -2, 4]}, {"lower": [1, None], "upper": [2, None]}]
)
def test_noise_with_constraints_or_lines(W, disturbance):
    plant = Model(A=[[-1, 0], [1, -0.5]], C=[0, 1], W=W, V={"radius": 0.01}, dt=0.1)
    exact, z, truth = Exact(plant), decimals([0, 0]), []
    intervals = np.random.default_rng(0).uniform(0.02, 0.3, 20)
    for k, interval in enumerate(intervals):
        truth.append(z.astype(float))
        z = exact.advance(z, np.zeros(0), [[1, 2], [2, 2], [1, 3]][k % 3], interval)
    states = replay(timed(plant, disturbance), [None] * 20, np.array(truth)[:, 1:], intervals, {"radius": 0})
    assert holds(states, truth) and states[-1].upper[0] - states[-1].lower[0] < 1


def test_a_state_is_stored_retuned_and_passed_between_clocks():
    rng = np.random.default_rng(4)
    plant = descriptor_plant(rng)
    intervals = np.append(rng.uniform(0.1, 0.5, 6), [0.3, 0.3, 0.45, 0.2])
    u, y, x = plant.run(rng, 10, intervals=intervals)
    observer = timed(plant.continuous)
    state = replay(observer, u[:7], y[:7], intervals)[-1]
    again = pickle.loads(pickle.dumps(observer)).step(State.from_bytes(state.to_bytes()), u[7], y[7])
    assert again.to_bytes() == observer.step(state, u[7], y[7]).to_bytes()

    counted = Observer(observer.model).step(state, u[7], y[7])
    timed_again = observer.step(counted, u[8], y[8])
    retuned = timed(plant.continuous.replace(W={"radius": 1}), "varying").step(
        timed_again, u[9], y[9], elapsed=0.45
    )
    assert holds([counted, timed_again, retuned], x[7:]) and retuned.bounded


def test_no_time_at_all_and_a_very_long_time():
    observer = timed(Model(A=-1, B=1, C=1, W={"radius": 0.1}, V={"radius": 0.5}), "varying", dt=1)
    state = observer.step(observer.step(observer.start(), [2], [0.0], elapsed=5), [2], [0.4], elapsed=0)
    assert [*state.lower, *state.upper] == pytest.approx([-0.1, 0.5], abs=1e-6)
    state = observer.step(state, elapsed=1e9)
    assert [*state.lower, *state.upper] == pytest.approx([1.9, 2.1], abs=1e-3)
    unstable = timed(Model(A=1, C=1, W={"radius": 1}, V={"radius": 1}), dt=1)
    with pytest.raises(NumericalOverflow):
        unstable.step(unstable.step(unstable.start(), y=[0]), elapsed=1e3)


def test_refusals():
    observer = timed(CART, dt=1)
    edited = Model.from_dict(observer.model.to_dict() | {"A": np.eye(2)})
    for attempt, cause in (
        (lambda: observer.step(observer.start(), elapsed=-1.0), "0 or more"),
        (lambda: observer.step(observer.start(), elapsed=np.nan), "elapsed is nan"),
        (lambda: observer.step(observer.start(), elapsed="soon"), "elapsed must hold real numbers"),
        (lambda: Observer(CART).step(observer.start(), elapsed=1), "needs an observer with clock"),
        (lambda: Observer(CART, clock="time"), "needs a continuous model"),
        (lambda: Observer(CART, clock="wall"), "give 'k' or 'time'"),
        (lambda: Observer(edited, clock="time"), "not what its origin gives"),
    ):
        with pytest.raises(InvalidInput, match=cause):
            attempt()
