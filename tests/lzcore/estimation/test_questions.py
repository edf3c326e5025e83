"""Linear bounds, membership, limits and forecasts."""

import numpy as np
import pytest
from support.oracle import History
from support.plants import random_plant
from support.runs import case_run, track

from lzcore import Budget, InvalidInput, Limit, Model, Observer


@pytest.mark.parametrize("budget", [None, Budget(600, 100)], ids=["default", "unreduced"])
@pytest.mark.parametrize("seed", range(8))
def test_linear_bounds_and_forecasts_agree_with_the_whole_history(seed, budget):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, 6, index=seed % 4, slow=seed >= 4)
    u, y, x = plant.run(rng, 16)
    y[12:] = np.nan
    observer, directions = Observer(plant.model, budget=budget), rng.normal(size=(3, 6))
    now = track(observer, u[:12], y[:12], x[:12])[-1]
    for k, state in enumerate([now, *observer.forecast(now, u[12:])], 11):
        lower, upper = state.bounds(directions)
        assert ((lower <= directions @ x[k]) & (directions @ x[k] <= upper)).all()
        assert state.contains(x[k])
        if k in (11, 15):
            low, high = History(plant.model, u[: k + 1], y[: k + 1]).bounds(directions)
            assert ((lower <= low + 1e-6) & (high - 1e-6 <= upper)).all()
            assert np.mean((upper - lower) / (high - low)) < (1.0001 if budget else 1.05)


def test_angle_differences_are_bounded_though_no_angle_is():
    model, _, u, y, x = case_run("estimate-grid9")
    state, unit = track(Observer(model), u[:12], y[:12], x[:12])[-1], np.eye(12)
    directions = [unit[0] - unit[1], unit[7] - unit[11], unit[0] + unit[1]]
    np.testing.assert_allclose(
        state.bounds(directions), History(model, u[:12], y[:12]).bounds(directions), atol=1e-4
    )
    assert state.contains(x[11] + 1000 * np.isinf(state.upper))
    assert not state.contains(x[11] + unit[0])


def test_limits_are_judged_on_the_set_not_on_its_box():
    observer = Observer(Model(A=np.eye(2), C=[1, -1], W={"radius": 0}, V={"radius": 0.1}))
    limits = {
        "close": Limit([1, -1], -0.5, 1.2),
        "edge": Limit([1, -1], upper=1),
        "apart": Limit([1, -1], lower=1.2),
        "open": Limit([1, 0], upper=1e9),
    }
    verdicts = observer.step(observer.start(), y=1).check(limits)
    assert verdicts == {"close": "safe", "edge": "possible", "apart": "violated", "open": "possible"}
    with pytest.raises(InvalidInput, match="lower is 2"):
        Limit([1, 0], 2, 1)


def test_a_plan_that_the_plant_cannot_follow_is_refused():
    observer = Observer(Model(E=0, A=0, B=1, C=1, W={"radius": 1}, V={"radius": 1}))
    with pytest.raises(InvalidInput, match=r"inputs\[1\] contradicts"):
        observer.forecast(observer.start(), [0.5, 2])
