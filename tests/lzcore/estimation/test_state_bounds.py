"""XA: bounds on one side, generous bounds, and polytopes."""

import json

import numpy as np
import pytest
from support.oracle import History
from support.physical import KINDS, physical_plant
from support.runs import assert_encloses, track

from lzcore import InvalidInput, Limit, LineZonotope, Model, Observer

INF = np.inf
LEVEL = Model(A=0.9, C=1, W={"radius": 0.01}, V={"radius": 0.1})


@pytest.mark.parametrize(
    "XA",
    [
        *({"lower": [0], "upper": [upper]} for upper in (None, 1.0, 1e9, 1e15, 1e100)),
        LineZonotope.box([0], [1e9]),
        {"H": [[-1], [1]], "h": [0, 1e9]},
    ],
)
def test_a_generous_or_open_side_costs_nothing(XA):
    observer = Observer(LEVEL.replace(XA=XA))
    first, second = track(observer, np.zeros((2, 0)), [[-0.05], [0.02]], np.zeros((2, 1)))
    np.testing.assert_allclose([first.lower, first.upper], [[0], [0.05]], atol=1e-9)
    np.testing.assert_allclose([second.lower, second.upper], [[0], [0.055]], atol=1e-9)
    assert not observer.step(observer.start(), y=-0.1001).consistent


def test_a_half_line_is_reported_though_no_sensor_bounds_the_state():
    model = LEVEL.replace(A=np.eye(2), C=[1, 0], W={"radius": 0.01}, XA={"lower": [None, 2], "upper": None})
    state = track(Observer(model), np.zeros((3, 0)), np.zeros((3, 1)), [[0, 5]] * 3)[-1]
    assert (state.lower[1], state.upper[1], state.bounded) == (2, INF, False)
    assert state.check({"full": Limit([0, 1], lower=2)}) == {"full": "safe"}
    assert state.bounds([[1, 1]])[0] == pytest.approx([1.9])
    assert state.contains([0, 1e6])
    assert not state.contains([0, 1.9])


def test_a_closed_bound_still_bounds_what_an_unseen_state_drives():
    model = Model(A=[[1, 0], [1, 0]], C=[], W={"radius": 0.1}, V={"radius": []})
    observer = Observer(model.replace(XA={"lower": [0, None], "upper": [1, None]}))
    state = observer.step(observer.step(observer.start()))
    np.testing.assert_allclose([state.lower, state.upper], [[0, -0.1], [1, 1.1]], atol=1e-8)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_a_far_side_changes_nothing_on_physical_plants(kind, seed):
    rng = np.random.default_rng(seed)
    plant = physical_plant(rng, kind)
    u, y, x = plant.run(rng, 25)
    floor, start = x.min(axis=0), LineZonotope.box(x[0] - np.ptp(x, axis=0), x[0] + np.ptp(x, axis=0))

    def last(upper):
        model = plant.model.replace(XA={"lower": floor, "upper": upper})
        return track(Observer(model), u, y, x, start)[-1]

    one_sided, free = last(None), track(Observer(plant.model), u, y, x, start)[-1]
    width = free.upper - free.lower
    assert (one_sided.lower >= floor).all()
    assert (one_sided.upper - one_sided.lower <= 1.03 * width).all()
    for far in (1e9, 1e30):
        generous = last(floor + far * (1 + np.abs(x).max(axis=0)))
        assert (
            np.abs([generous.lower - one_sided.lower, generous.upper - one_sided.upper]) < 0.02 * width
        ).all()


@pytest.mark.parametrize("seed", range(12))
def test_sides_and_faces_agree_with_the_whole_history(seed):
    rng = np.random.default_rng(seed)
    A, x = 0.5 * rng.normal(size=(3, 3)), [rng.normal(size=3)]
    for _ in range(11):
        x.append(A @ x[-1] + rng.choice([-0.2, 0.2], 3))
    x, C = np.array(x), rng.normal(size=(1, 3))
    u, y = np.zeros((12, 0)), x @ C.T + rng.uniform(-0.1, 0.1, (12, 1))
    plain, start = Model(A=A, C=C, W={"radius": 0.2}, V={"radius": 0.1}), LineZonotope.box(x[0] - 1, x[0] + 1)
    if seed % 2:
        H = np.vstack([np.eye(3), -np.eye(3), rng.normal(size=(3, 3))])
        ours = theirs = {"H": H, "h": (x @ H.T).max(axis=0)}
    else:
        ours, theirs = ({"lower": x.min(axis=0), "upper": upper} for upper in (None, 1000))
    states = track(Observer(plain.replace(XA=ours)), u, y, x, start)
    for k in (1, 11):
        exact = History(plain.replace(XA=theirs), u[: k + 1], y[: k + 1], start).bounds()
        assert assert_encloses(states[k], exact) < 1.02


@pytest.mark.parametrize(
    "XA",
    [
        {"lower": [0.1], "upper": [None]},
        {"lower": [0.1], "upper": [1e30]},
        {"H": [[-1], [1]], "h": [-0.1, 9]},
    ],
)
def test_the_json_form_keeps_each_side(XA):
    model = LEVEL.replace(XA=XA).replace(A=1)
    observer = Observer(Model.from_dict(json.loads(json.dumps(model.to_dict(), allow_nan=False))))
    assert observer.step(observer.start(), y=0.1).lower == pytest.approx([0.1], abs=1e-12)


def test_only_xa_may_be_one_sided():
    with pytest.raises(InvalidInput, match="half-line"):
        LEVEL.replace(W={"lower": [0], "upper": [None]})
    with pytest.raises(InvalidInput, match=r"XA.lower has 2 entries, but A has 1 state"):
        LEVEL.replace(XA={"lower": [0, 0], "upper": None})
