import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.cases import ESTIMATION_CASES, load_case
from support.oracle import History
from support.plants import random_plant
from support.runs import assert_encloses, assert_near_exact, case_run, track

from lzcore import Budget, InvalidInput, LineZonotope, Model, Observer, State

NAN, INF = np.nan, np.inf


@pytest.mark.parametrize("name", ESTIMATION_CASES)
def test_reference_cases_are_enclosed_and_near_exact(name):
    model, initial, u, y, x = case_run(name)
    states = track(Observer(model), u, y, x, initial)
    ratios = [
        assert_encloses(states[exact["k"]], np.array([exact["lower"], exact["upper"]], float))
        for exact in load_case(name)["exact"]
    ]
    assert np.mean(ratios[-5:]) < 1.02


@pytest.mark.parametrize("seed", range(48))
def test_random_plants_agree_with_the_whole_history(seed):
    rng = np.random.default_rng(seed)
    index, hidden = seed % 4, seed // 4 % 3
    plant = random_plant(
        rng, index + hidden + rng.integers(1, 5), index=index, hidden=hidden, slow=seed % 5 == 0
    )
    u, y, x = plant.run(rng, 14, corners=(0.3, 1.0)[seed // 12 % 2])
    if seed >= 24:
        y[rng.random(y.shape) < 0.25] = NAN
    initial = LineZonotope.box(x[0] - 1, x[0] + 2) if seed % 7 == 0 else None
    states = track(Observer(plant.model), u, y, x, initial)
    # HiGHS loses a line that has decayed, so it is given a bound on the hidden states, which no other feels.
    seen = plant.model.n_states - (0 if initial else hidden)
    reach = np.where(np.arange(plant.model.n_states) < seen, INF, 100)
    for k in (0, 1, 13):
        exact = History(
            plant.model, u[: k + 1], y[: k + 1], initial or LineZonotope.box(-reach, reach)
        ).bounds()
        exact[:, seen:] = [[-INF], [INF]]
        assert assert_encloses(states[k], exact) < 1.05


@pytest.mark.parametrize("seed", range(12))
def test_unknown_inputs_and_noise_sets_with_lines_or_constraints(seed):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, 4, index=seed % 3, outputs=3)
    u, y, x = plant.run(rng, 10)
    u[rng.random(u.shape) < 0.3] = NAN
    W, V = plant.model.W, plant.model.V
    changes = [
        {"U": {"radius": 1}},
        {"W": W + LineZonotope(np.zeros(4), M=rng.normal(size=(4, 1)))},
        {
            "V": V + LineZonotope.polytope(np.vstack([-np.eye(3), np.ones(3)]), [0, 0, 0, 0.1]),
            "U": {"radius": 2},
        },
        {"W": W + LineZonotope.polytope(np.vstack([-np.eye(4), np.ones(4)]), [0, 0, 0, 0, 0.2])},
    ][seed % 4]
    model = plant.model.replace(**changes)
    states = track(Observer(model), u, y, x)
    for k in (0, 3, 9):
        assert_near_exact(states[k], History(model, u[: k + 1], y[: k + 1]))


def test_paper_6_1_the_cz_method_fails_where_the_lz_method_goes_on():
    model, _, u, y, x = case_run("estimate-paper")
    budget, initial = Budget(30, 5), {"center": [0.5, 0.5, 0.25], "radius": [0.1, 1.5, 0.6]}
    lz = track(Observer(model, budget=budget), u, y, x)
    bounded = Observer(model.replace(XA={"radius": 50}), budget=budget)
    leaves = int(np.argmax(np.abs(x).max(axis=1) > 50))
    cz = track(bounded, u[:leaves], y[:leaves], x[:leaves], initial)
    np.testing.assert_allclose(cz[15].upper - cz[15].lower, lz[15].upper - lz[15].lower, rtol=0.02)
    state, alarms = cz[-1], []
    for k in range(leaves, len(u)):
        state = bounded.step(state, u[k], y[k])
        alarms.append(not state.consistent)
    assert 20 < leaves < 30
    assert all(alarms[1:])


@pytest.mark.parametrize("limits", [(12, 0), (13, 1), (30, 2), (45, 6), (120, 20)])
@pytest.mark.parametrize("name", ["estimate-grid9", "estimate-chain", "estimate-coupled12"])
def test_the_set_keeps_to_the_budget_even_with_lines(name, limits):
    model, initial, u, y, x = case_run(name)
    states = track(Observer(model, budget=Budget(*limits)), u[:50], y[:50], x[:50], initial)
    for state, truth in list(zip(states, x, strict=False))[::7]:
        assert state.set.n_generators <= limits[0]
        assert state.set.n_constraints <= limits[1]
        assert state.set.n_lines <= model.n_states
        assert truth in state.set
    n, (generators, constraints) = model.n_states, limits
    assert max(len(state.to_bytes()) for state in states) < 8 * (generators + 4 * n) * (constraints + 4 * n)


@pytest.mark.parametrize("name", ESTIMATION_CASES)
def test_the_bounds_are_the_box_of_the_set(name):
    model, initial, u, y, x = case_run(name)
    for state in track(Observer(model), u[:20], y[:20], x[:20], initial)[::6]:
        np.testing.assert_allclose(state.set.bounds(), [state.lower, state.upper], atol=1e-7)
        assert state.bounded == state.set.is_bounded()


def scalar(**changes):
    return Model(**{"A": 1, "C": 1, "W": {"radius": 0.1}, "V": {"radius": 0.5}} | changes)


def assert_box(state, lower, upper):
    np.testing.assert_allclose([state.lower, state.upper], [lower, upper], atol=1e-8)


def test_feedthrough_takes_this_input_and_dynamics_the_last():
    observer = Observer(scalar(B=1, D=100))
    state = observer.step(observer.start(), u=[2], y=[201])
    assert_box(state, [0.5], [1.5])
    assert_box(observer.step(state, u=[-7]), [2.4], [3.6])


def test_one_missing_channel_keeps_the_others():
    observer = Observer(scalar(A=np.eye(2), C=np.eye(2)))
    state = observer.step(observer.start(), y=[1, None])
    assert_box(state, [0.5, -INF], [1.5, INF])
    assert_box(state := observer.step(state, y=np.array([[NAN], [3]])), [0.4, 2.5], [1.6, 3.5])
    assert_box(observer.step(state, y=[1.5, None]), [1.0, 2.4], [1.7, 3.6])


def test_a_masked_reading_is_a_missing_one():
    observer = Observer(scalar())
    assert observer.step(observer.step(observer.start(), y=0), y=np.ma.masked_equal([-999], -999)).consistent


def test_a_reading_that_only_reveals_an_unknown_input_is_used():
    """A cart pushed by an unknown force, with an accelerometer and a rare position fix."""
    noise = {"radius": 0.01}
    model = Model(A=[[1, 0.1], [0, 0.9]], B=[0.005, 0.1], C=[[0, -1], [1, 0]], D=[1, 0], W=noise, V=noise)
    u, y = np.full((21, 1), NAN), np.array([[0, NAN if k % 10 else 0] for k in range(21)])
    assert_near_exact(track(Observer(model), u, y, np.zeros((21, 2)))[-1], History(model, u, y))


def test_restart_forgets_the_past_and_skip_keeps_the_prediction():
    for policy, lower, upper in (("restart", 9.5, 10.5), ("skip", -0.6, 0.6)):
        observer = Observer(scalar(), on_inconsistent=policy)
        state = observer.step(observer.step(observer.start(), y=0), y=10)
        assert (state.consistent, state.restarted) == (False, policy == "restart")
        assert_box(state, [lower], [upper])
        assert observer.step(state, y=upper).consistent


def test_the_alarm_is_sharp():
    observer = Observer(scalar())
    state = observer.step(observer.start(), y=0)
    assert observer.step(state, y=1.1).consistent
    assert not observer.step(state, y=1.1 + 1e-7).consistent


def test_redundant_noise_free_sensors():
    rng = np.random.default_rng(0)
    A, C = np.array([[0.9, 0.3], [-0.2, 0.7]]), np.array([[0.1, 0.7], [0.3, 2.1], [1, 1], [1.1, 1.7]])
    observer, x = Observer(Model(A=A, C=C, W={"radius": 0.1}, V={"radius": 0})), [np.ones(2)]
    for w in rng.choice([-0.1, 0.1], (300, 2)):
        x.append(A @ x[-1] + w)
    state = track(observer, np.zeros((301, 0)), x @ C.T, x)[-1]
    assert (state.upper - state.lower).max() < 1e-12
    state = observer.step(state, y=C @ A @ x[-1] + [1e-6, 0, 0, 0])
    assert not state.consistent
    assert not state.bounded  # the sample contradicts itself, so none of its readings is kept


def test_a_plant_with_no_noise_at_all():
    turn = 0.999 * np.array([[np.cos(0.3), np.sin(0.3)], [-np.sin(0.3), np.cos(0.3)]])
    x = [np.array([1.0, 2.0])]
    for _ in range(2000):
        x.append(turn @ x[-1])
    observer = Observer(Model(A=turn, C=[1, 0], W={"radius": 0}, V={"radius": 0}))
    state = track(observer, np.zeros((len(x), 0)), np.array(x)[:, :1], x)[-1]
    assert (state.upper - state.lower).max() < 1e-11


def test_a_plant_with_no_outputs_is_reachability():
    observer = Observer(Model(A=0.5, C=[], W={"radius": 1}, V={"radius": []}))
    state = observer.start({"radius": 0})
    for _ in range(3):
        state = observer.step(state)
    assert_box(state, [-1.5], [1.5])


def test_an_input_that_breaks_a_static_equation_is_an_alarm():
    model = Model(E=0, A=0, B=1, C=1, W={"radius": 1}, V={"radius": 1})
    observer = Observer(model)
    assert observer.step(observer.start(), u=0.5, y=0).consistent
    assert not observer.step(observer.start(), u=1.5, y=0).consistent
    with pytest.raises(InvalidInput, match="no state that obeys"):
        Observer(model.replace(B=None, W={"center": 3, "radius": 1}))


def test_a_stored_state_goes_on_bit_for_bit_in_any_observer():
    model, _, u, y, x = case_run("estimate-grid9")
    y[3:20:4, 1] = NAN
    expected = track(Observer(model), u[:25], y[:25], x[:25])
    state = Observer(model).start()
    for k in range(25):
        observer = pickle.loads(pickle.dumps(Observer(model)))
        state = observer.step(State.from_bytes(state.to_bytes()), u[k], y[k])
        assert state.to_bytes() == expected[k].to_bytes()
    for damaged in (b"", state.to_bytes()[:-8], b"LZst\x7f" + state.to_bytes()[5:]):
        with pytest.raises(InvalidInput, match="not a stored State"):
            State.from_bytes(damaged)


def test_steps_change_nothing_and_threads_agree():
    model, _, u, y, x = case_run("estimate-coupled6")
    observer = Observer(model)
    state = track(observer, u[:20], y[:20], x[:20])[-1]
    before = state.to_bytes()
    with ThreadPoolExecutor(4) as pool:
        results = set(pool.map(lambda _: observer.step(state, u[20], y[20]).to_bytes(), range(16)))
    assert len(results) == 1
    assert state.to_bytes() == before
    assert u.flags.writeable


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        ({"y": [1, 2]}, "y has 2 entries, but needs 1"),
        ({"y": np.array([INF])}, "y has an infinite entry"),
        ({"u": np.array([-INF]), "y": 0}, "u has an infinite entry"),
        ({"u": np.array([1e200]), "y": 0}, "u has an entry beyond"),
        ({"u": np.array([INF])}, "u has an infinite entry"),
        ({"y": "1"}, "y must hold real numbers"),
    ],
)
def test_bad_samples_are_refused(sample, message):
    observer = Observer(scalar(B=1))
    with pytest.raises(InvalidInput, match=message):
        observer.step(observer.start(), **sample)


def test_bad_settings_are_refused():
    with pytest.raises(InvalidInput, match=r"budget\.generators is 0"):
        Observer(scalar(), budget=Budget(generators=0))
    with pytest.raises(InvalidInput, match=r"budget\.constraints is -1"):
        Budget(constraints=-1)
    with pytest.raises(InvalidInput, match="initial is empty"):
        Observer(scalar()).start({"c": [0], "G": [1], "A": [1], "b": [2]})
    with pytest.raises(InvalidInput, match="another model"):
        Observer(scalar()).step(Observer(scalar(A=np.eye(2), C=[1, 1])).start(), y=0)
