"""The published observers, against the LP over the whole history and the paper's section 6.1."""

import numpy as np
import pytest
from support.oracle import History
from support.plants import random_plant
from support.runs import case_run

from lzcore import InvalidInput, LineZonotope, Model
from lzcore.baselines import cz_observer, lz_observer, zonotope_observer

MODEL, _, U, Y, X = case_run("estimate-paper")
X0 = {"center": [0.5, 0.5, 0.25], "radius": [0.1, 1.5, 0.6]}
NOISE = {"radius": 0.1}


def radii(sets):
    return np.array([np.diff(Z.bounds(), axis=0).max() / 2 for Z in sets])


@pytest.mark.parametrize("initial", [None, X0], ids=["unknown", "box"])
def test_lemma_1_is_exact_until_something_is_reduced(initial):
    *_, last = lz_observer(MODEL, U[:8], Y[:8], initial=initial, generators=999, constraints=99)
    exact = History(MODEL, U[:8], Y[:8], initial and LineZonotope.from_dict(initial)).bounds()
    np.testing.assert_allclose(last.bounds(), exact, atol=1e-6)


def test_cz_bounds_only_the_static_part_by_xa():
    size = {"generators": 999, "constraints": 99}
    x3 = -1.0, X[:7, 2].max()  # the lower end is below the initial set, so step 0 is as in the oracle
    XA = LineZonotope.box([100, 100, x3[0]], [101, 101, x3[1]])  # far from x1 and x2
    *_, last = cz_observer(MODEL, U[:7], Y[:7], initial=X0, XA=XA, **size)
    static = LineZonotope.box([-np.inf, -np.inf, x3[0]], [np.inf, np.inf, x3[1]])
    exact = History(MODEL.replace(XA=static), U[:7], Y[:7], LineZonotope.from_dict(X0)).bounds()
    np.testing.assert_allclose(last.bounds(), exact, atol=1e-6)


def test_the_papers_comparison():
    u, y, x = U[:40], Y[:40], X[:40]
    lz = list(lz_observer(MODEL, u, y))
    cz = list(cz_observer(MODEL, u, y, initial=X0, XA={"radius": 50}))
    zonotopes = list(zonotope_observer(MODEL, u, y, initial=X0))
    left = int(np.argmax(np.abs(x[:, 2]) > 50))
    assert 20 < left < 30

    assert [Z.is_bounded() for Z in lz] == [False] + [True] * 39
    for sets in (lz, cz[:left], zonotopes):
        assert all(truth in Z for Z, truth in zip(sets, x, strict=False))
        assert all(Z.n_generators <= 30 and Z.n_constraints <= 5 for Z in sets)
    assert all(Z.is_empty() for Z in cz[left + 1 :])
    ours, theirs = radii(lz[5:left]).mean(), radii(cz[5:left]).mean()
    assert ours == pytest.approx(theirs, rel=0.2)
    assert radii(zonotopes[5:left]).mean() > 3 * theirs


@pytest.mark.parametrize("seed", range(6))
def test_every_set_holds_the_truth(seed):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, 4, index=seed % 2, slow=seed > 3, outputs=2)
    u, y, x = plant.run(rng, 15, corners=0)
    box, size = {"radius": 2 * np.abs(x).max()}, {"generators": 14, "constraints": 3}
    for sets in (
        lz_observer(plant.model, u, y, **size),
        cz_observer(plant.model, u, y, initial=box, XA=box, **size),
        zonotope_observer(plant.model, u, y, initial=box, generators=14),
    ):
        assert all(truth in Z and Z.n_generators <= 14 for Z, truth in zip(sets, x, strict=True))


def test_a_model_needs_no_input():
    *_, last = lz_observer(Model(A=0.9, C=1, W=NOISE, V=NOISE), None, [1.0, 1.1])
    np.testing.assert_allclose(last.bounds(), [[1.0], [1.09]])


BLIND = Model(E=np.diag([1.0, 0.0]), A=np.eye(2), C=[[1, 0]], W=NOISE, V=NOISE)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lz_observer(MODEL, U[:3], Y[:4]), "u has 3 rows, but y has 4 rows"),
        (lambda: lz_observer(MODEL, U[:1], [[1.0, None]]), "y has a missing"),
        (lambda: cz_observer(MODEL, U, Y, initial=X0, XA=LineZonotope.space(3)), "XA is not bounded"),
        (lambda: zonotope_observer(MODEL, U, Y, initial=None), "initial is not bounded"),
        (lambda: zonotope_observer(BLIND, None, [0.0], initial=NOISE), "do not determine the state"),
    ],
)
def test_refusals_come_before_the_first_set(call, message):
    with pytest.raises(InvalidInput, match=message):
        call()
