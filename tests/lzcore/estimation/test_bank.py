import numpy as np
import pytest
from support.oracle import History
from support.plants import random_plant

from lzcore import Bank, BankState, InvalidInput, Model

MODELS = {
    name: Model(A=0.5, B=gain, C=1, W={"radius": 0.01}, V={"radius": 0.01})
    for name, gain in {"healthy": 1, "weak": 0.5, "stuck": 0}.items()
}


def feed(bank, gains):
    """The bank's states while the input is 1 and the plant's gain takes these values."""
    states, x = [bank.start()], 0.0
    for gain in gains:
        states.append(BankState.from_bytes(bank.step(states[-1], u=1, y=x).to_bytes()))
        x = 0.5 * x + gain
    return states[1:]


def test_models_go_as_the_data_contradict_them_until_none_is_left():
    states = feed(Bank(MODELS), [0.5, 0.5, 3, 3])
    assert [state.candidates for state in states] == [tuple(MODELS), ("weak",), ("weak",), ()]
    assert states[-1].excluded == ("healthy", "stuck", "weak")


def test_watching_finds_a_fault_that_begins_at_any_time():
    states = feed(Bank(MODELS, watch="healthy"), [1] * 10 + [0.5] * 3)
    assert [(state.watching, state.candidates) for state in states[10:]] == [
        (True, ("healthy",)),
        (False, ("weak", "stuck")),
        (False, ("weak",)),
    ]


@pytest.mark.parametrize("seed", range(8))
def test_only_a_model_that_no_trajectory_fits_is_excluded(seed):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, 4, index=seed % 3, outputs=2)
    u, y, _ = plant.run(rng, 15, corners=0.8)
    models = {str(size): plant.model.replace(B=plant.model.B * (1 + size)) for size in (0, 0.02, 0.3, 3)}
    state = (bank := Bank(models)).start()
    for k in range(15):
        before, state = state, bank.step(state, u[k], y[k])
        for name in state.excluded[len(before.excluded) :]:
            assert not History(models[name], u[: k + 1], y[: k + 1]).is_feasible()
    assert "0" in state.candidates
    assert "3" in state.excluded


def test_a_model_that_ignores_its_only_sensor_goes_by_its_inputs_alone():
    bank = Bank({"sound": MODELS["healthy"], "blind": MODELS["healthy"]}, ignore={"blind": ["y1"]})
    state = bank.step(bank.step(bank.start({"radius": 0}), u=1, y=0), u=1, y=7)
    assert state.candidates == ("blind",)
    assert np.ravel(bank.allowed(state, u=1)) == pytest.approx([1.475, 1.525])


def test_bad_banks_are_refused():
    with pytest.raises(InvalidInput, match="watch is 'fine'"):
        Bank(MODELS, watch="fine")
    with pytest.raises(InvalidInput, match=r"ignore\.weak has 'y2', which is not among the outputs"):
        Bank(MODELS, ignore={"weak": ["y2"]})
    with pytest.raises(InvalidInput, match=r"models\.odd has 2 inputs"):
        Bank(MODELS | {"odd": MODELS["weak"].replace(B=[1, 1])})
