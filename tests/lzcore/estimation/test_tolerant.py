"""Bounds that hold though any q sensors fail."""

import pickle
from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import block_diag
from support.monitoring import LEVEL, assert_encloses_closely, box, follow
from support.oracle import History
from support.physical import KINDS, physical_plant
from support.plants import random_plant

from lzcore import InvalidInput, Limit, Model, Monitor, Observer, TolerantObserver, analyze

TRIPLE = LEVEL.replace(C=np.ones((3, 1)), V={"radius": 1}, outputs=["a", "b", "c"])


def drifting(plant, rng, liars, steps):
    """A run in which the liars creep away as fast as they can without an alarm from a trusting observer."""
    u, y, x = plant.run(rng, steps, corners=0)
    observer = Observer(plant.model)
    state, misled = observer.start(), False
    for k in range(steps):
        for offset in np.linspace(1.5, -1.5, 31) if k > 1 else [0]:
            lie = y[k] + offset * np.isin(np.arange(y.shape[1]), liars)
            if (following := observer.attempt(state, u[k], lie)) is not None:
                break
        else:
            return u[:k], y[:k], x[:k], misled
        y[k], state = lie, following
        misled |= not state.contains(x[k])
    return u, y, x, misled


@pytest.mark.parametrize(
    ("seed", "outputs", "q"), [(0, 3, 1), (1, 3, 1), (2, 2, 1), (3, 4, 2), (4, 4, 2), (5, 3, 1)]
)
def test_sensors_that_drift_just_slowly_enough_to_stay_plausible(seed, outputs, q):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, 3, index=seed % 3, outputs=outputs)
    u, y, x, misled = drifting(plant, rng, rng.choice(outputs, q, replace=False), 10)
    assert misled  # without a word, since the data still fit

    monitor = Monitor(plant.model, faulty_sensors=q)
    records = follow(monitor, [{"u": u[k], "y": y[k]} for k in range(len(u))])
    assert all(record.state.contains(truth) for record, truth in zip(records, x, strict=True))
    assert records[-1].alarms == 0
    exact = []
    for chosen in combinations(range(outputs), q):
        exact.append(History(plant.model, u, np.where(np.isin(range(outputs), chosen), np.nan, y)).bounds())
    assert_encloses_closely(records[-1].state, np.array([np.min(exact, 0)[0], np.max(exact, 0)[1]]))


@pytest.mark.parametrize("seed", range(8))
def test_sensors_that_freeze_or_lie_wildly_never_lose_the_truth(seed):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, 4, index=seed % 3, outputs=4, hidden=seed % 2, slow=seed > 5)
    u, y, x = plant.run(rng, 30, corners=0.6)
    frozen, wild = rng.choice(4, 2, replace=False)
    y[8:, frozen], y[15:, wild] = y[7, frozen], rng.normal(size=15) * 10.0 ** rng.integers(0, 100, 15)
    y[rng.random(y.shape) < 0.05] = np.nan
    records = follow(Monitor(plant.model, faulty_sensors=2), [{"u": u[k], "y": y[k]} for k in range(30)])
    assert all(record.state.contains(truth) for record, truth in zip(records, x, strict=True))
    assert records[-1].since == 0
    assert plant.model.outputs[wild] in records[-1].state.faulty
    assert set(records[-1].state.faulty) <= {plant.model.outputs[i] for i in (frozen, wild)}


def test_each_further_failure_is_one_alarm_until_there_are_too_many():
    monitor = Monitor(TRIPLE, faulty_sensors=2)
    readings = [[0, 0, 0], [0, 9, 0], [0, 9, 0], [-9, 9, 0], [-9, 9, 0], [-9, 9, 50]]
    records = follow(monitor, [{"y": y} for y in readings])
    assert [(alarm.k, set(alarm.suspects)) for alarm in records[-1].open_alarms] == [
        (1, {"b"}),
        (3, {"a", "b"}),
        (5, {"c"}),
    ]
    assert [record.state.faulty for record in records[:4]] == [(), ("b",), ("b",), ("a", "b")]
    assert [record.since for record in records] == [0, 0, 0, 0, 0, 5]
    assert box(records[-1].state).ravel() == pytest.approx([-10, 51])


def test_questions_are_answered_for_the_union():
    observer = pickle.loads(
        pickle.dumps(TolerantObserver(LEVEL.replace(C=[[1], [1]], V={"radius": 1}), faulty_sensors=1))
    )
    state = observer.step(observer.start(), y=[0, 10])
    assert (state.consistent, state.suspects, state.faulty) == (False, ("y1", "y2"), ())
    assert list(state.hypotheses) == [("y1",), ("y2",)]
    assert [state.contains(x) for x in (0, 5, 10)] == [True, False, True]
    assert np.ravel(state.bounds([[-2]])) == pytest.approx([-22, 2])
    assert np.ravel(state.set.bounds()) == pytest.approx([-1, 11])
    limits = {"safe": Limit(1, upper=12), "possible": Limit(1, upper=5), "violated": Limit(1, 4, 6)}
    assert state.check(limits) == {name: name for name in limits}
    assert box(observer.forecast(state, np.zeros((3, 0)))[-1]).ravel() == pytest.approx([-1.3, 11.3])


def test_a_forecast_leaves_out_a_choice_that_cannot_follow_the_inputs():
    model = LEVEL.replace(B=1, C=[[1], [1]], V={"radius": 1}, XA={"radius": 12})
    observer = TolerantObserver(model, faulty_sensors=1)
    state = observer.step(observer.start(), u=5, y=[0, 10])
    assert box(observer.forecast(state, [[0]])[0]).ravel() == pytest.approx([3.9, 6.1])
    with pytest.raises(InvalidInput, match=r"inputs\[.\] contradicts"):
        observer.forecast(state, [[50], [0]])


def test_the_analysis_names_the_sensors_that_a_state_cannot_do_without():
    model = Model(A=np.eye(3), C=[[1, 0, 0], [1, 0, 0], [0, 1, 0]], W={"radius": 1}, V={"radius": 1})
    assert analyze(model).unbounded_without == {}
    assert analyze(model, faulty_sensors=1).unbounded_without == {"x2": ("y3",)}
    assert analyze(model, faulty_sensors=2).unbounded_without == {"x1": ("y1", "y2"), "x2": ("y3",)}


def test_the_cost_is_limited():
    many = LEVEL.replace(C=np.ones((16, 1)), V={"radius": 1})
    with pytest.raises(InvalidInput, match=r"needs 137 observers.* the limit is 128"):
        TolerantObserver(many, faulty_sensors=2)
    with pytest.raises(InvalidInput, match="faulty_sensors is 2, but the model has 1 output"):
        Monitor(LEVEL, faulty_sensors=2)


@pytest.mark.parametrize("kind", KINDS)
def test_a_drifting_spare_sensor_on_plants_in_si_units(kind):
    rng = np.random.default_rng(1)
    plant = physical_plant(rng, kind)
    (u, y, x), model = plant.run(rng, 40, corners=0.6), plant.model
    noise = model.Dv @ model.V.G
    doubled = model.replace(
        C=np.vstack([model.C, model.C]),
        D=np.vstack([model.D, model.D]),
        Dv=block_diag(noise, noise),
        V={"radius": 1},
    )
    y = np.hstack([y, y])
    liar = rng.integers(y.shape[1])
    y[:, liar] += 0.1 * np.abs(doubled.Dv[liar]).sum() * np.arange(40)
    records = follow(Monitor(doubled, faulty_sensors=1), [{"u": u[k], "y": y[k]} for k in range(40)])
    for record, truth in zip(records, x, strict=True):
        assert (record.state.lower <= truth).all() and (truth <= record.state.upper).all()
    assert (records[-1].alarms, records[-1].since, records[-1].state.bounded) == (1, 0, True)
    assert doubled.outputs[liar] in records[-1].alarm.suspects


@pytest.mark.parametrize("seed", range(3))
def test_what_only_an_ignored_sensor_sees_stays_unbounded_while_others_come_and_go(seed):
    rng = np.random.default_rng(seed)
    turn = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    A, C = np.array([[0.95, 0.1, 0], [-0.1, 0.9, 0], [0.3, 0.2, 0.01]]), np.eye(3)
    model = Model(A=turn @ A @ turn.T, C=C @ turn.T, W={"radius": 0.1}, V={"radius": 0.1})
    observer = TolerantObserver(model, faulty_sensors=1)
    state = observer.start()
    for _ in range(30):
        state = observer.step(state, y=np.where(rng.random(3) < 0.4, np.nan, 0))
        assert np.isinf(state.bounds(turn[:, 2:].T)).all()
    assert np.isfinite(state.bounds(turn[:, :2].T)).all()
