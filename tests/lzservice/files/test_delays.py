"""Delays as added states, against a fine simulation of the delayed plant."""

import numpy as np
import pytest
from lzservice.files.delays import with_delays
from scipy.linalg import expm

from lzcore import InvalidInput, Model, Observer
from lzcore.continuous import discretize

LAG = Model(A=-1, B=1, C=1, W={"radius": 0.1}, V={"radius": 0.1})


@pytest.mark.parametrize("seed", range(4))
def test_the_truth_stays_inside_narrow_bounds(seed):
    rng, dt, parts = np.random.default_rng(seed), 0.3, 4
    E, A = np.diag(rng.uniform(1, 3, 2)), rng.normal(size=(2, 2)) - 2 * np.eye(2)
    B, C, D = rng.normal(size=(3, 2, 2))
    late_u, late_y = rng.integers(0, 3 * parts, 2), rng.integers(0, 3, 2) * parts
    plant = Model(E=E, A=A, B=B, C=C, D=D, W={"radius": 1e-6}, V={"radius": 1e-6}, XA={"radius": 99})
    delays = {"InputDelay": (late_u * dt / parts).tolist(), "OutputDelay": (late_y * dt / parts).tolist()}
    observer = Observer(with_delays(discretize(plant, dt), delays))

    flow = expm(np.vstack([np.linalg.solve(E, np.hstack([A, B])), np.zeros((2, 4))]) * dt / parts)[:2]
    u = np.repeat(rng.normal(size=(24, 2)), parts, axis=0)
    felt = np.column_stack([np.roll(u[:, i], late_u[i]) for i in range(2)])
    x = [rng.normal(size=2)]
    for now in felt[:-1]:
        x.append(flow @ [*x[-1], *now])
    y = x @ C.T + felt @ D.T
    state = observer.start()
    for t in range(6 * parts, len(u), parts):
        state = observer.step(state, u[t], y[t - late_y, [0, 1]])
        assert state.consistent and (state.lower[:2] <= x[t]).all() and (x[t] <= state.upper[:2]).all()
    assert (state.upper - state.lower)[:2].max() < 1e-3


def test_a_discrete_delay_counts_samples():
    model = with_delays(LAG.replace(dt=0.1, units={"u1": "V"}), {"IODelay": 2})
    assert model.states == ("x1", "u1[k-1]", "u1[k-2]") and model.units["u1[k-2]"] == "V"
    assert model.A.tolist() == [[-1, 0, 1], [0, 0, 0], [0, 1, 0]] and model.B.tolist() == [[0], [1], [0]]
    assert with_delays(LAG, {"InputDelay": 0, "InternalDelay": []}) is LAG


@pytest.mark.parametrize(
    ("delays", "message"),
    [
        ({"InputDelay": 0.5}, "not a whole number"),
        ({"InputDelay": -1}, "negative"),
        ({"InputDelay": [1, 2]}, "InputDelay has 2"),
        ({"OutputDelay": 1e9}, "the limit is"),
        ({"InternalDelay": 2}, "absorbDelay"),
    ],
)
def test_refusals(delays, message):
    with pytest.raises(InvalidInput, match=message):
        with_delays(LAG, delays)
