"""Sparse, whole-numbered and badly scaled descriptor plants, with absent noise, gaps and tiny budgets."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from support.plants import Plant
from support.runs import track

from lzcore import Budget, LineZonotope, Model, Observer


def irregular_plant(rng, style):
    r, static, p, m, q = (int(rng.integers(*limits)) for limits in ((1, 6), (0, 4), (1, 4), (0, 3), (1, 7)))
    n = r + static

    def draw(*shape):
        entries = rng.normal(size=shape)
        return np.round(entries) if style == "whole" else entries * (rng.random(shape) < 0.6)

    def mixing():
        turn = (
            np.linalg.qr(rng.normal(size=(n, n)))[0] if rng.random() < 0.4 else np.eye(n)[rng.permutation(n)]
        )
        return turn, 10.0 ** (rng.integers(-5, 6, n) * (rng.random() < 0.4))

    F, N, drive, C = draw(r, r), np.triu(draw(static, static), 1), draw(n, m + q), draw(p, n)
    if style == "tiny":
        for matrix in (F, drive, C):
            matrix *= 10.0 ** -(rng.integers(0, 14, matrix.shape) * (rng.random(matrix.shape) < 0.25))
        N[:] = 0
    F /= 2 ** np.ceil(np.log2(max(np.abs(np.linalg.eigvals(F)).max(), 1)))
    (rows, weights), (turn, units) = mixing(), mixing()
    P, inverse = weights[:, None] * rows, turn.T / units
    model = Model(
        E=P @ block_diag(np.eye(r), N) @ inverse,
        A=P @ block_diag(F, np.eye(static)) @ inverse,
        B=P @ drive[:, :m],
        Bw=P @ drive[:, m:],
        C=C @ inverse,
        D=draw(p, m),
        W={"radius": rng.choice([0, 0.01, 1], q)},
        V={"radius": rng.choice([0, 0.01, 1], p)},
        U={"radius": 1} if m else None,
    )
    return Plant(model, F, N, units[:, None] * turn, drive), units


@pytest.mark.parametrize("seed", range(50))
@pytest.mark.parametrize("style", ["sparse", "whole", "tiny"])
def test_no_alarm_and_no_escape(style, seed):
    rng = np.random.default_rng(seed)
    plant, units = irregular_plant(rng, style)
    u, y, x = plant.run(rng, 30, corners=rng.choice([0, 0.5, 1]))
    for signal in (u, y):
        signal[rng.random(signal.shape) < rng.choice([0, 0.25])] = np.nan
    n = plant.model.n_states
    reach = np.where(rng.random(n) < 0.5, np.inf, units * rng.choice([1, 1e6]))
    budget = [None, None, Budget(5 * n, 4)][seed % 3]
    state = track(
        Observer(plant.model, budget=budget), u, y, x, LineZonotope.box(x[0] - reach, x[0] + reach)
    )[-1]
    assert state.contains(x[-1])
