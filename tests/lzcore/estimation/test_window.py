"""The window in which a large plant's observer keeps its recent samples. Small plants are forced onto it."""

import pickle

import numpy as np
import pytest
from scipy.linalg import expm
from support.cases import LARGE_CASES, load_case
from support.large import plate, simulate, tanks
from support.oracle import History
from support.plants import random_plant
from support.runs import assert_encloses, case_run, track

from lzcore import Budget, InvalidInput, LineZonotope, Model, Monitor, Observer, Record, State
from lzcore.continuous import discretize
from lzcore.estimation.joint import Prior
from lzcore.sets.chains import chain, effort, splitting

NAN = np.nan


@pytest.fixture
def forced(monkeypatch):
    monkeypatch.setattr(Prior, "outgrows_simplex", lambda prior, states: True)


@pytest.fixture
def short(forced, monkeypatch):
    """Windows so short that nearly all of the past is in their summary."""
    monkeypatch.setattr(effort, "_LONGEST", 6)


def window(state):
    return state.contents.joint.window


def slow_run(seed, n, steps, **kind):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, n, slow=True, **kind)
    return plant.model, *plant.run(rng, steps)


@pytest.fixture(scope="module")
def large():
    """A plant that takes the window by itself, a run of it, and the states of its first 30 samples."""
    model, u, y, x = slow_run(1, 24, 48)
    states = track(Observer(model), u, y, x[:30])
    assert window(states[-1])
    return model, u, y, x, states


@pytest.mark.parametrize("seed", range(16))
def test_small_plants_agree_with_the_whole_history(seed, forced):
    rng = np.random.default_rng(seed)
    index = seed % 4
    plant = random_plant(rng, index + rng.integers(2, 6), index=index, slow=seed % 3 == 0, outputs=2)
    u, y, x = plant.run(rng, 14, corners=(0.3, 0.6)[seed // 4 % 2])
    if seed >= 8:
        y[rng.random(y.shape) < 0.25] = NAN
    initial = LineZonotope.box(x[0] - 1, x[0] + 2) if seed % 5 == 0 else None
    state = track(Observer(plant.model), u, y, x, initial)[-1]
    assert window(state)
    assert assert_encloses(state, History(plant.model, u, y, initial).bounds()) < 1.1


@pytest.mark.parametrize("seed", range(8))
def test_the_summary_of_the_old_past_encloses_it(seed, short):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, 4, index=seed % 2, slow=seed < 6, hidden=seed // 2 % 2, outputs=2)
    u, y, x = plant.run(rng, 40, corners=(0.3, 1.0)[seed // 4])
    initial = LineZonotope.box(x[0], x[0] + 1)
    state = track(Observer(plant.model), u, y, x, initial)[-1]
    assert len(window(state).stages) <= 6
    directions = rng.normal(size=(4, 4))
    low, high = History(plant.model, u, y, initial).bounds(directions, bounded=True)
    lower, upper = state.bounds(directions)
    assert (lower <= low + 1e-7).all()
    assert (upper >= high - 1e-7).all()
    assert (upper - lower < 20 * (high - low)).all()


def test_a_turning_state_that_no_sensor_sees_is_not_wrapped(short):
    rng = np.random.default_rng(0)
    A = 0.995 * np.linalg.qr(rng.normal(size=(8, 8)))[0]
    model = Model(A=A, C=np.zeros((1, 8)), W={"radius": 1e-3}, V={"radius": 1.0})
    state = track(Observer(model), [None] * 200, np.zeros((200, 1)), np.zeros((200, 8)), {"radius": 1.0})[-1]
    powers = [np.abs(np.linalg.matrix_power(A, k)).sum(axis=1) for k in range(200)]
    exact = powers[-1] + 1e-3 * np.sum(powers[:-1], axis=0)
    assert (state.upper >= exact).all()
    assert (state.upper < 2 * exact).all()


@pytest.mark.parametrize("poison", [NAN, np.inf, 1e30, 3.0])
def test_bad_proposals_cost_width_and_never_truth(poison, short, monkeypatch):
    rng, real = np.random.default_rng(0), splitting.forward

    def forward(*arguments):
        real(*arguments)
        for array in arguments[4:6]:  # the points and the multipliers
            array[rng.random(array.shape) < 0.1] = poison

    monkeypatch.setattr(splitting, "forward", forward)
    model, u, y, x = slow_run(3, 4, 20, outputs=2)
    state = track(Observer(model), u, y, x, {"radius": 5.0})[-1]
    assert_encloses(state, History(model, u, y, LineZonotope.box([-5] * 4, [5] * 4)).bounds(bounded=True))
    assert state.contains(x[-1])
    assert state.set.contains(x[-1])


@pytest.mark.parametrize("name", ["estimate-paper", "estimate-grid9", "estimate-chain"])
def test_unstable_plants_lasting_lines_and_hidden_constraints(name, forced):
    model, initial, u, y, x = case_run(name)
    state = track(Observer(model), u, y, x[:25], initial)[-1]
    start = initial and LineZonotope.from_dict(initial)
    assert assert_encloses(state, History(model, u[:25], y[:25], start).bounds()) < 2


def test_a_plant_with_no_noise_and_repeated_sensors(forced):
    exact = {"radius": 0.0}
    model = Model(A=[[0.9, 0.1], [0.0, 0.8]], C=[[1, 0], [1, 0]], W=exact, V=exact)
    x = np.array([np.linalg.matrix_power(model.A, k) @ [1.0, 2.0] for k in range(12)])
    for initial in (None, LineZonotope(x[0])):
        state = track(Observer(model), [None] * 12, x @ model.C.T, x, initial)[-1]
        assert (state.upper - state.lower < 1e-6).all()


def test_bounds_on_the_states_are_used(forced):
    model, u, y, x = slow_run(5, 4, 15, index=0, outputs=1)
    model = model.replace(XA={"lower": x.min(axis=0) - 0.01, "upper": x.max(axis=0) + 0.01})
    state = track(Observer(model), u, y, x)[-1]
    assert assert_encloses(state, History(model, u, y).bounds(bounded=True)) < 1.3


def test_a_large_plant_is_near_exact_in_any_direction(large):
    model, u, y, _, states = large
    directions = np.vstack([np.eye(24)[:2], np.random.default_rng(0).normal(size=24)])
    low, high = History(model, u[:20], y[:20]).bounds(directions, bounded=True)
    lower, upper = states[19].bounds(directions)
    lower[:2], upper[:2] = states[19].lower[:2], states[19].upper[:2]
    assert (lower <= low + 1e-6).all()
    assert (upper >= high - 1e-6).all()
    assert (upper - lower < 1.04 * (high - low)).all()


def test_a_reading_just_beyond_the_exact_range_is_an_alarm(large):
    model, u, y, _, states = large
    blind = y[:16].copy()
    blind[15, 0] = NAN
    (low,), (high,) = History(model, u[:16], blind).bounds(model.C[0], bounded=True)
    middle, reach = (low + high) / 2 + model.D[0] @ u[15], (high - low) / 2 + 0.2
    for factor in (-1.08, -0.999, 0.999, 1.08):
        blind[15, 0] = middle + factor * reach
        assert (Observer(model).attempt(states[14], u[15], blind[15]) is None) == (abs(factor) > 1)


def test_points_are_judged_by_the_whole_window(large):
    *_, x, states = large
    state = states[-1]
    corner = 0.9 * state.upper + 0.1 * state.lower
    assert state.contains(x[29])
    assert not state.contains(corner)


def test_the_set_is_within_the_budget_and_within_the_bounds(large, monkeypatch):
    model, *_, x, states = large
    for generators in (Observer(model).budget.generators, 100):
        contents = states[-1].contents
        Z = State(contents._replace(limits=(generators, contents.limits[1]))).set
        assert Z.n_generators <= generators
        assert Z.n_constraints <= contents.limits[1]
        assert Z.contains(x[29])
        np.testing.assert_allclose(Z.bounds(), contents.box, atol=0.01)


@pytest.mark.parametrize("longest", [8, 256])
def test_stored_states_go_on_bit_for_bit(large, longest, monkeypatch):
    monkeypatch.setattr(effort, "_LONGEST", longest)
    model, u, y, _, states = large
    observer, kept, y = Observer(model), states[-1], y.copy()
    y[33, 2], y[36] = NAN, NAN
    stored = pickle.loads(pickle.dumps(kept)).to_bytes()
    for k in range(30, 42):
        kept = observer.step(kept, u[k], y[k])
        stored = observer.step(State.from_bytes(stored), u[k], y[k]).to_bytes()
        assert stored == kept.to_bytes()


def test_a_step_leaves_its_state_as_it_was(large):
    model, u, y, x, states = large
    before = states[-1].to_bytes()
    first, second = (Observer(model).step(states[-1], u[30], y[30]).to_bytes() for _ in range(2))
    states[-1].bounds(model.C), states[-1].contains(x[29]), State(states[-1].contents).set
    assert first == second
    assert states[-1].to_bytes() == before


def test_damaged_bytes_are_refused(large):
    data = large[-1][-1].to_bytes()
    for cut in (len(data) // 7, len(data) // 2, len(data) - 8):
        with pytest.raises(InvalidInput, match="not a stored State"):
            State.from_bytes(data[:cut] + data[cut + 8 :])


def test_forecasts_hold_the_future(large):
    model, u, _, x, states = large
    for state, truth in zip(Observer(model).forecast(states[-1], u[30:36]), x[30:36], strict=True):
        assert (state.lower <= truth).all()
        assert (truth <= state.upper).all()
        assert (state.upper - state.lower < 1.5 * (states[-1].upper - states[-1].lower)).all()


def test_states_pass_between_the_methods_and_to_another_model(large):
    model, u, y, x, states = large
    budgeted, usual = Observer(model, budget=Budget(300, 40)), Observer(model).step(states[-1], u[30], y[30])
    # New static equations cost some width under either method.
    retuned = Observer(model.replace(W={"radius": 0.11})).step(states[-1], u[30], y[30])
    assert np.mean((retuned.upper - retuned.lower) / (usual.upper - usual.lower)) < 1.25
    small = budgeted.step(retuned, u[31], y[31])
    assert window(small) is None
    assert small.set.n_generators <= 300
    back = [small]
    for k in range(32, 38):
        back.append(Observer(model).step(back[-1], u[k], y[k]))
    assert window(back[-1])
    for k, state in enumerate((retuned, *back), 30):
        assert state.consistent
        assert state.contains(x[k])


@pytest.mark.campaign
def test_size_and_widths_level_off():
    model, u, y, x = slow_run(2, 18, 200, outputs=16)
    states = track(Observer(model), u, y, x)
    early, late = states[100:150:4], states[150::4]
    assert max(len(s.to_bytes()) for s in late) < 1.3 * max(len(s.to_bytes()) for s in early)
    assert len(window(states[-1]).stages) < 100
    assert np.mean([s.upper - s.lower for s in late]) < 1.1 * np.mean([s.upper - s.lower for s in early])


def sparse_run(seed, steps, model=None):
    """A plant whose stages are kept without their zeros."""
    model = model or plate(4, 8)
    return model, *simulate(model, np.random.default_rng(seed), steps)


@pytest.mark.parametrize(
    ("model", "windowed"),
    [(plate(4, 8), False), (plate(9, 8), True), (tanks(24), False)],
    ids=["small plate", "large plate", "tanks"],
)
def test_a_sparse_plant_with_gaps_is_near_exact(model, windowed):
    """Where few readings count, the simplex is faster and tighter, and serves plants of moderate size."""
    model, u, y, x = sparse_run(0, 30, model)
    y[np.random.default_rng(1).random(y.shape) < 0.1] = NAN
    initial = LineZonotope.from_dict({"radius": 0.5}, model.n_states)
    state = track(Observer(model), u, y, x, initial)[-1]
    assert bool(window(state)) == windowed
    if windowed:
        assert not len(window(state).guess.factors[-2].operator)  # so the sparse passes did this
    some = [1, 11, 20]
    low, high = History(model, u, y, initial).bounds(np.eye(model.n_states)[some], bounded=True)
    assert (state.lower[some] <= low + 1e-7).all()
    assert (state.upper[some] >= high - 1e-7).all()
    assert np.mean((state.upper - state.lower)[some] / (high - low)) < 1.1


def test_sparse_and_dense_passes_agree(forced, monkeypatch):
    model, *run = sparse_run(2, 10)
    sparse = track(Observer(model), *run, {"radius": 0.5})[-1]
    monkeypatch.setattr(chain, "_SPARSE", -1.0)
    dense = track(Observer(model), *run, {"radius": 0.5})[-1]
    assert len(window(dense).guess.factors[-2].operator)
    np.testing.assert_allclose(sparse.contents.box, dense.contents.box, atol=1e-3)


@pytest.mark.parametrize("scale", [1e-30, 1e-9, 1e9, 1e30])
def test_the_units_of_the_states_do_not_matter(scale, forced):
    model, u, y, x = sparse_run(3, 10)
    units = np.where(np.arange(model.n_states) % 3, scale, 1.0)
    scaled = model.replace(
        A=units[:, None] * model.A / units, B=units[:, None] * model.B, Bw=np.diag(units), C=model.C / units
    )
    usual = track(Observer(model), u, y, x, {"radius": 0.5})[-1]
    state = track(Observer(scaled), u, y, x * units, {"radius": 0.5 * units})[-1]
    assert np.mean((state.upper - state.lower) / units / (usual.upper - usual.lower)) < 1.02


def test_a_slow_plant_of_a_dozen_states_moves_to_the_window_and_a_fast_one_does_not():
    model, u, y, x = slow_run(0, 12, 36)
    states = track(Observer(model), u, y, x)
    assert window(states[10]) is None
    assert window(states[-1])
    low, high = History(model, u, y).bounds(np.eye(12)[0], bounded=True)
    assert states[-1].lower[0] <= low <= high <= states[-1].upper[0]
    assert states[-1].upper[0] - states[-1].lower[0] < 1.05 * (high - low)
    model, initial, u, y, x = case_run("estimate-coupled12")
    assert not any(map(window, track(Observer(model), u, y, x[:50], initial)))


def test_care_follows_what_a_second_search_gains(large):
    stages, once = chain.Chain(window(large[-1][-1]).stages), np.ones(500)
    after = [effort.care_after(stages, 2, once, once * part) for part in (1.0, 0.99, 0.9, NAN)]
    assert after == [1, 2, 3, 1]
    shares = window(large[-1][-1]).guess.weights[0]
    hasty, careful = (effort.tiers(stages, shares, care) for care in (0, 4))
    assert hasty[-1] > careful[-1]


@pytest.mark.parametrize("policy", ["restart", "skip", "isolate"])
def test_an_alarm_names_its_sensor_and_the_truth_is_held_after_it(large, policy):
    model, u, y, x, states = large
    observer, wrong = Observer(model, on_inconsistent=policy), y[30] + 50 * np.eye(8)[3]
    assert np.flatnonzero(observer.explain(states[-1], u[30], wrong).suspect).tolist() == [3]
    state = observer.step(states[-1], u[30], wrong)
    assert not state.consistent
    assert state.restarted == (policy == "restart")
    if policy != "restart":  # a restart takes the wrong reading in
        state = observer.step(state, u[31], y[31])
        assert state.consistent
        assert state.contains(x[31])
        assert np.mean((state.upper - state.lower) / (states[-1].upper - states[-1].lower)) < 1.1


def test_late_readings_give_the_bytes_of_punctual_ones_even_from_a_stored_record(forced):
    model, u, y, _ = sparse_run(4, 16)
    monitor = Monitor(model)
    punctual = late = monitor.start({"radius": 0.5})
    for k in range(16):
        punctual = monitor.step(punctual, u[k], y[k])
        late = monitor.step(late, u[k], y[k] * [1, NAN if k == 11 else 1, 1, 1])
    late = monitor.supply(Record.from_bytes(late.to_bytes()), 11, y[11])
    assert window(late.state)
    assert late.state.to_bytes() == punctual.state.to_bytes()


@pytest.mark.parametrize("disturbance", ["held", "varying"])
@pytest.mark.parametrize("initial", [None, {"radius": 1.0}])
def test_uneven_intervals_use_the_window_and_hold_the_truth(disturbance, initial, short):
    rng, n = np.random.default_rng(0), 6
    A, B = 0.2 * (np.eye(n, k=1) + np.eye(n, k=-1)) - 0.41 * np.eye(n), np.eye(n, 1)
    bounds = {"W": {"radius": 0.01}, "V": {"radius": 0.05}, "U": {"radius": 0.1}}
    model = discretize(Model(A=A, B=B, C=np.eye(n)[::2], **bounds), 1.0, disturbance=disturbance)
    observer = Observer(model, clock="time")
    state, x, last = observer.start(initial), rng.uniform(-1, 1, n), None
    for k, elapsed in enumerate(rng.uniform(0.3, 2.0, 24)):
        u, y = rng.choice([-0.1, 0.1], 1), x[::2] + rng.choice([-0.05, 0.05], 3)
        y[rng.random(3) < 0.1] = NAN
        state = observer.step(State.from_bytes(state.to_bytes()), u * (NAN if k == 9 else 1), y, elapsed=last)
        assert state.consistent
        assert ((state.lower <= x) & (x <= state.upper)).all()
        flow, last = expm(A * elapsed), elapsed
        x = flow @ x + np.linalg.solve(A, flow - np.eye(n)) @ (B @ u + rng.choice([-0.01, 0.01], n))
    assert window(state)
    assert (state.upper - state.lower).max() < 0.2


@pytest.mark.campaign
@pytest.mark.parametrize("name", LARGE_CASES)
def test_the_large_cases_hold_their_truth_and_are_near_exact(name):
    model, initial, u, y, x = case_run(name)
    observer, (exact,) = Observer(model), load_case(name)["exact"]
    state = observer.start(initial)
    for k, truth in enumerate(x):
        state = observer.step(state, u[k], y[k])
        assert state.consistent
        assert ((state.lower <= truth) & (truth <= state.upper)).all()
    (lower, upper), (low, high) = (
        state.contents.box[:, exact["states"]],
        np.array([exact["lower"], exact["upper"]]),
    )
    assert (lower <= low + 1e-6).all()
    assert (upper >= high - 1e-6).all()
    assert np.mean((upper - lower) / (high - low)) < 1.1


@pytest.mark.campaign
@pytest.mark.parametrize("seed", range(60))
def test_random_plants_on_short_windows_hold_their_truth(seed, short):
    """Noise on its corners, gaps in inputs and readings, bounds on the states, and stored states."""
    rng = np.random.default_rng([7, seed])
    index, hidden = seed % 4, seed // 4 % 2
    plant = random_plant(
        rng, index + hidden + rng.integers(3, 9), index=index, slow=seed % 3 > 0, hidden=hidden
    )
    u, y, x = plant.run(rng, 50, corners=rng.choice([0.3, 1.0]))
    model = plant.model.replace(U={"radius": 1.0})
    if seed % 5 == 0:
        model = model.replace(XA={"lower": x.min(axis=0) - 1e-6, "upper": x.max(axis=0) + 1e-6})
    u[rng.random(u.shape) < 0.05], y[rng.random(y.shape) < 0.15] = NAN, NAN
    observer = Observer(model)
    state = observer.start(LineZonotope.box(x[0], x[0] + 1) if seed % 2 else None)
    for k, truth in enumerate(x):
        stored = observer.step(State.from_bytes(state.to_bytes()), u[k], y[k])
        state = observer.step(state, u[k], y[k])
        assert stored.to_bytes() == state.to_bytes()
        assert state.consistent
        assert ((state.lower <= truth) & (truth <= state.upper)).all()
    assert state.contains(x[-1])
    assert state.set.contains(x[-1])
