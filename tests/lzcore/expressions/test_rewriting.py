"""Equations keep their meaning when they are divided through, solved together, and simplified."""

import numpy as np
import pytest

from lzcore import Model, Observer
from lzcore.estimation.calibration.fitting.steps import Steps

FACTORS = [
    *("p", "q", "x", "u", "2", "(p + q)", "(2*p - 1)", "p*q", "q^2", "(x + p)", "cos(x)", "atan(p)"),
    *("x/(x + 3)", "(2*q - 1)/(3*q + 4)", "p/p", "min(max(x, 1.2), 1.6)", "max(1.4, min(1.8, p), q - 1)"),
    "min(1.3, max(u, 1.7))",
]
NAMES = {"cos": np.cos, "atan": np.arctan, "min": min, "max": max}


def random_system(rng, known):
    """Two equations that are linear in A and B, and their solution by NumPy from Python's own reading."""

    def product(*more):
        return "*".join(rng.permutation([*rng.choice(FACTORS, rng.integers(1, 3)), *more]))

    sides = [f"{product('(A - x)')} + {product('B')} - {product()} - {product()}" for _ in range(2)]
    at = [
        [eval(side.replace("^", "**"), NAMES | known | {"A": a, "B": b}) for side in sides]
        for a, b in ((0, 0), (1, 0), (0, 1))
    ]
    return sides, np.linalg.solve(np.transpose(np.subtract(at[1:], at[0])), np.negative(at[0]))


@pytest.mark.parametrize("motion", ["next", "der"])
@pytest.mark.parametrize("seed", range(8))
def test_two_equations_in_two_unknowns(seed, motion):
    rng = np.random.default_rng(seed)
    known = dict(zip("pqxu", rng.uniform(1, 2, 4).tolist(), strict=True))
    sides, solution = random_system(rng, known)
    if motion == "next":
        texts = [side.replace("A", "next(A)").replace("B", "next(B)") for side in sides] + ["next(x) = x"]
    else:
        texts = [*sides, "der(x) = A*B"]
    model = Model.from_dict(
        {
            "states": ["A", "B", "x"],
            "inputs": ["u"],
            "dt": 1,
            "parameters": {name: {"center": known[name], "radius": 1e-9} for name in "pq"},
            "equations": [text if "=" in text else f"{text} = 0" for text in texts],
        }
    )
    observer = Observer(model)
    state = observer.start({"lower": [None, None, known["x"]], "upper": [None, None, known["x"]]})
    for _ in range(2 if motion == "next" else 1):
        state = observer.step(state, known["u"])
    assert state.consistent
    assert ((state.lower[:2] <= solution + 1e-12) & (solution - 1e-12 <= state.upper[:2])).all()
    assert state.upper[:2] == pytest.approx(state.lower[:2], rel=1e-4, abs=1e-5)


def test_calibration_evaluates_saturations_and_atan():
    form = {"states": ["x"], "equations": ["next(x) = min(max(x, -1), 2) + atan(x)"]}
    x = np.array([[-3.0], [0.5], [4.0]])
    values, slopes = Steps(Model.from_dict(form), None)(x, True)
    np.testing.assert_allclose(values, x.clip(-1, 2) + np.arctan(x))
    np.testing.assert_allclose(slopes[:, 0], [[0], [1], [0]] + 1 / (1 + x**2))
