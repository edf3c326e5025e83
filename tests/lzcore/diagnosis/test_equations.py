"""Tubes and designs for models written as equations."""

import numpy as np
import pytest

from lzcore import Bank, InvalidInput, Model
from lzcore.diagnosis import Limits, Problem, design, diagnose, state_tube, verify

JOB = {"input_set": {"radius": 5}, "horizon": 6, "reference": [0]}


def written(gain, drive="delay(u, 1)"):
    return Model.from_dict(
        {
            "states": ["T"],
            "inputs": ["u"],
            "outputs": ["y"],
            "parameters": {"ambient": {"lower": 19.9, "upper": 20.1}},
            "noise": {"w": {"radius": 0.01}, "v": {"radius": 0.05}},
            "equations": [f"next(T) = ambient + 0.5*(T - ambient) + {gain}*{drive} + w", "y = T + v"],
        }
    )


def by_hand(gain):
    """The states are T, the ambient temperature and the last input."""
    return Model(
        A=[[0.5, 0.5, gain], [0, 1, 0], [0, 0, 0]],
        B=[0, 0, 1],
        Bw=[1, 0, 0],
        C=[1, 0, 0],
        W={"radius": 0.01},
        V={"radius": 0.05},
        XA={"lower": [None, 19.9, None], "upper": [None, 20.1, None]},
    )


MODELS = {"sound": written(1), "weak": written(0.6)}


def test_a_delay_and_an_unknown_offset_design_as_their_matrices_do():
    found = design(Problem(models=MODELS, initial={"center": 20, "radius": 1}, **JOB))
    start = {"lower": [19, None, None], "upper": [21, None, None]}
    twin = design(Problem(models={"sound": by_hand(1), "weak": by_hand(0.6)}, initial=start, **JOB))
    assert found.outcome == "optimal" and found.cost == pytest.approx(twin.cost, rel=1e-4)
    assert verify(MODELS, found.inputs).separating

    T, y = 20.0, []
    for earlier in [0, *found.inputs[:-1, 0]]:
        y.append([T])
        T = 20 + 0.5 * (T - 20) + 0.6 * earlier
    assert diagnose(MODELS, found.inputs, y) == ("weak",)


def test_a_tube_has_the_models_own_states():
    lower, upper = state_tube(written(1, "u"), [[2], [0]], initial={"center": 20, "radius": 0}).bounds()
    np.testing.assert_allclose([lower, upper], [[20, 21.94], [20, 22.06]], atol=1e-9)


def test_a_bank_remembers_its_delayed_inputs_so_that_a_limit_can_be_kept():
    bank = Bank(MODELS)
    state = bank.start()
    for _ in range(3):
        state = bank.step(state, [0], [20])
    limits = Limits(state_lower={"T": 19.7}, state_upper=22)
    found = design(Problem.from_bank(bank, state, input_set={"radius": 5}, horizon=5, limits=limits))
    assert found.inputs is not None and found.inputs.min() > -0.3 and found.inputs.max() > 0


def test_a_nonlinear_model_is_refused_with_the_place():
    models = MODELS | {"weak": written(1, "u^2")}
    with pytest.raises(InvalidInput, match=r"models.weak is nonlinear, at equations\[0\], column 4\d.*point"):
        Problem(models=models, **JOB)
    with pytest.raises(InvalidInput, match=r"^model is nonlinear"):
        state_tube(models["weak"], [[1]])
