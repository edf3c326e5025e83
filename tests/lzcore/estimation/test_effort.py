"""The work of a step, counted in pivots, and what saving it costs."""

from typing import NamedTuple

import numpy as np
import pytest
from support.cases import load_case
from support.physical import KINDS, physical_plant
from support.plants import random_plant
from support.runs import case_run, track

from lzcore import Budget, Model, Observer, State
from lzcore.kernels import reduction, simplex


class Search(NamedTuple):
    """One call of the simplex. The pivots are the mean for one bound."""

    outcome: int
    pivots: float
    constraints: int


@pytest.fixture
def searches(monkeypatch):
    calls, bound = [], simplex.bound

    def counted(L, c, e, values, first, *rest):
        found = bound(L, c, e, values, first, *rest)
        calls.append(Search(found[0], found[-1] / max(2 * values, 1), len(c) - first))
        return found

    monkeypatch.setattr(simplex, "bound", counted)
    return calls


def assert_no_stall(searches):
    assert {search.outcome for search in searches} == {simplex.SOLVED}  # so HiGHS was never called
    assert max(search.pivots / (search.constraints + 10) for search in searches) < 5


def widths(states):
    return np.array([state.upper - state.lower for state in states])


def test_the_motor_with_noise_on_its_corners_does_not_stall(searches):
    case = load_case("stalling-motor")
    observer = Observer(Model.from_dict(case["system"]["model"]))
    states = [observer.start()]
    for sample in case["samples"]:
        states.append(observer.step(states[-1], sample["u"], sample["y"]))
    assert all(state.consistent for state in states)
    assert_no_stall(searches)
    # A lost search used to leave speeds of a million radians a second.
    assert widths(states[85:]).max() < 1


@pytest.mark.parametrize("budget", [None, Budget(300, 90)], ids=["default", "full"])
@pytest.mark.parametrize("kind", KINDS)
def test_physical_plants_with_noise_on_their_corners_do_not_stall(searches, kind, budget):
    rng = np.random.default_rng([KINDS.index(kind), budget is None])
    plant = physical_plant(rng, kind)
    u, y, x = plant.run(rng, 100, corners=1.0)
    y[20:50, 0] = np.nan
    track(Observer(plant.model, budget=budget), u, y, x)
    assert_no_stall(searches)


@pytest.fixture(scope="module")
def slow():
    """A slow plant's observer, its samples, and its state after each."""
    rng = np.random.default_rng([6, True, 0])
    plant = random_plant(rng, 6, slow=True)
    u, y, x = plant.run(rng, 100)
    observer = Observer(plant.model)
    return observer, u, y, track(observer, u, y, x)


def test_a_slow_plant_saves_most_pivots_and_reductions(slow, searches, monkeypatch):
    observer, u, y, states = slow
    reductions, reduce = [], reduction.reduce
    monkeypatch.setattr(reduction, "reduce", lambda *given: reductions.append(1) or reduce(*given))
    for k in range(68, 100):
        observer.step(states[k - 1], u[k], y[k])
    warm = np.mean([search.pivots for search in searches])
    states[-1].bounds(np.eye(6))
    assert warm < searches[-1].pivots / 3
    assert len(reductions) == 4


def test_hasty_bounds_enclose_the_sets_own_and_are_hardly_wider(slow):
    states = slow[-1][60::3]
    own = np.array([state.bounds(np.eye(6)) for state in states])
    excess = (widths(states) - (own[:, 1] - own[:, 0])) / widths(states)
    assert excess.min() > -1e-7
    assert 1e-6 < excess.mean() < 0.006


def test_haste_costs_no_alarm(slow):
    """Whichever search's turn it is, the alarm comes exactly where the set ends."""
    observer, u, _, states = slow
    for k in range(80, 92):
        lower, upper = observer.allowed(states[k - 1], u[k])
        margin = 1e-6 * (upper[0] - lower[0])
        assert observer.attempt(states[k - 1], u[k], [upper[0] + margin, None]) is None
        assert observer.attempt(states[k - 1], u[k], [upper[0] - margin, None]) is not None


def test_a_stored_slow_state_goes_on_bit_for_bit(slow):
    observer, u, y, states = slow
    for k in range(80, 90):
        state = observer.step(State.from_bytes(states[k - 1].to_bytes()), u[k], y[k])
        assert state.to_bytes() == states[k].to_bytes()


def test_waiting_keeps_to_the_default_budget(slow):
    observer, *_, states = slow
    for state in states[70:]:
        joint = state.contents.joint
        assert len(joint.rows.c) - joint.rows.values <= observer.budget.constraints


def test_a_budget_that_is_given_is_used_in_full_and_searched_to_the_end(slow):
    observer, u, y, states = slow
    state = states[89]
    for k in range(90, 94):
        state = Observer(observer.model, budget=Budget(600, 70)).step(state, u[k], y[k])
        assert state.set.n_constraints == 70
        np.testing.assert_allclose(state.bounds(np.eye(6)), [state.lower, state.upper], atol=1e-7)


def test_a_tolerance_is_not_boxed_between_reductions():
    """A turning plant would grow a box of errors by a third at each step."""
    turn = 0.999 * np.array([[np.cos(0.7), np.sin(0.7)], [-np.sin(0.7), np.cos(0.7)]])
    model = Model(
        A=turn, C=[1, 0], W={"radius": 1e-4}, V={"radius": 0.1}, tolerance={"A": np.full((2, 2), 1e-4)}
    )
    x = np.array([np.linalg.matrix_power(turn, k) @ [5.0, 0.0] for k in range(120)])
    run = np.zeros((120, 0)), x[:, :1] + np.random.default_rng(0).uniform(-0.1, 0.1, (120, 1)), x
    ours, full = (
        widths(track(Observer(model, budget=budget), *run))[60:] for budget in (None, Budget(700, 120))
    )
    assert np.mean(ours / full) < 1.02


@pytest.mark.parametrize("name", ["estimate-paper", "estimate-coupled12"])
def test_a_fast_plant_gives_up_nothing_to_haste(name):
    model, initial, u, y, x = case_run(name)
    for state in track(Observer(model), u[:50], y[:50], x[:50], initial)[30::6]:
        np.testing.assert_allclose(state.set.bounds(), [state.lower, state.upper], atol=1e-7)
