import numpy as np
import pytest
from scipy.linalg import expm
from support.plants import random_plant
from support.runs import case_run, track

from lzcore import Model, Observer, analyze

NOISE = {"W": {"radius": 0.01}, "V": {"radius": 0.1}}


@pytest.mark.parametrize("seed", range(15))
def test_index_radius_and_hidden_states_of_random_plants(seed):
    rng = np.random.default_rng(seed)
    index, hidden = seed % 5, seed % 3
    plant = random_plant(rng, 9, index=index, hidden=hidden, radius=(0.9, 1.3)[seed % 2])
    report = analyze(plant.model)
    assert (report.regular, report.index, report.stable) == (True, index, seed % 2 == 0)
    assert report.spectral_radius == pytest.approx((0.9, 1.3)[seed % 2])
    assert report.needs_initial_bound == plant.model.states[9 - hidden :]
    states = track(Observer(plant.model), *plant.run(rng, 10))
    finite = np.isfinite([state.upper for state in states])
    assert list(report.bounded_after.values()) == [
        seen.argmax() + 1 if seen.any() else None for seen in finite.T
    ]


def test_reference_cases():
    chain, grid = (analyze(case_run(f"estimate-{name}")[0]) for name in ("chain", "grid9"))
    assert (chain.index, chain.needs_initial_bound) == (3, ())
    assert (grid.index, grid.stable, len(grid.needs_initial_bound)) == (1, False, 9)


def test_a_state_driven_by_an_unbounded_noise_is_not_helped_by_an_initial_bound():
    W = {"lower": [-1, None, -1], "upper": [1, None, 1]}
    report = analyze(Model(A=0.5 * np.eye(3), C=[1, 0, 0], W=W, V={"radius": 1}))
    assert report.bounded_after == {"x1": 1, "x2": None, "x3": None}
    assert report.needs_initial_bound == ("x3",)


def test_a_pencil_that_is_not_regular_is_reported_and_still_observed():
    model = Model(E=[[1, 0], [0, 0]], A=[[0.5, 1], [0, 0]], Bw=[1, 0], C=[1, 0], **NOISE)
    report = analyze(model)
    assert (report.regular, report.index, report.stable) == (False, None, None)
    assert report.bounded_after == {"x1": 1, "x2": None}


@pytest.mark.parametrize("n", [6, 12])
def test_a_rod_seen_from_one_end_settles_however_wide_it_starts(n):
    rng = np.random.default_rng(n)
    A = expm(0.2 * (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)))
    x = [rng.normal(size=n)]
    for w in rng.uniform(-0.01, 0.01, (150, n)):
        x.append(A @ x[-1] + w)
    y = np.array(x)[:, 0] + rng.uniform(-0.1, 0.1, len(x))
    states = track(Observer(Model(A=A, C=np.eye(n)[0], **NOISE)), np.zeros((len(x), 0)), y, x)
    assert states[n - 1].bounded
    assert (states[-1].upper - states[-1].lower).max() < 5
