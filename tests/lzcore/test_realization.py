"""Matrices of transfer functions, against their terms taken one at a time."""

import control
import numpy as np
import pytest

from lzcore import Observer
from lzcore.continuous import from_control
from lzcore.realization import realize

FACTORS = [[1, 0], [1, 1], [4, 1], [1, -0.5], [1, 0.5, 2]]  # their products are exact


def random_terms(rng):
    def term():
        denominator = np.ones(1)
        for index in rng.integers(len(FACTORS), size=rng.integers(3)):
            denominator = np.polymul(denominator, FACTORS[index])
        return rng.normal(size=rng.integers(len(denominator)) + 1) * (rng.random() > 0.15), denominator

    terms = [[term() for _ in range(3)] for _ in range(2)]
    return [[[each[part] for each in row] for row in terms] for part in (0, 1)]


@pytest.mark.parametrize("seed", range(40))
def test_the_response_is_the_same_and_every_state_is_seen(seed):
    numerators, denominators = random_terms(np.random.default_rng(seed))
    A, B, C, D, owners = realize(numerators, denominators)
    identity = np.eye(len(owners))
    for s in (0.3j, 1 + 2j, 7.0):
        expected = [
            [np.polyval(top, s) / np.polyval(bottom, s) for top, bottom in zip(*row, strict=True)]
            for row in zip(numerators, denominators, strict=True)
        ]
        np.testing.assert_allclose(C @ np.linalg.solve(s * identity - A, B) + D, expected, atol=1e-11)
    for pole in np.concatenate([np.roots(factor) for factor in FACTORS]):
        assert np.linalg.matrix_rank(np.vstack([pole * identity - A, C]), tol=1e-9) == len(owners)


@pytest.mark.parametrize("continuous", [True, False])
def test_a_column_with_two_inputs_and_outputs_is_tracked(continuous):
    s, dt, rng = control.tf("s"), 0.5, np.random.default_rng(0)
    terms = [[12.8 / (16.7 * s + 1), -18.9 / (21 * s + 1)], [1 / s, (s + 2) / (s * (4 * s + 1))]]
    sampled = [[control.c2d(term, dt) for term in row] for row in terms]
    names = {"inputs": ["reflux", "steam"], "outputs": ["top", "level"]}
    system = control.combine_tf(terms if continuous else sampled, **names)
    model = from_control(system, dt=dt, W={"radius": 1e-6}, V={"radius": 0.01})
    assert (model.inputs, model.outputs) == (("reflux", "steam"), ("top", "level"))
    assert control.slycot_check() or model.states[:3] == ("top_1", "top_2", "level_1")

    u = rng.uniform(-1, 1, (2, 40))
    y = [sum(control.forced_response(g, U=u[j]).outputs for j, g in enumerate(row)) for row in sampled]
    observer = Observer(model)
    state = observer.start()
    for k in range(40):
        state = observer.step(state, u=u[:, k], y=np.array(y)[:, k] + rng.uniform(-0.01, 0.01, 2))
        assert state.consistent
    assert state.bounded or not continuous
