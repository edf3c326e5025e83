import numpy as np
import pytest
from support.families import box, case_problem, closed_loop, random_family

from lzcore import Bank, Budget, InvalidInput, LineZonotope, Model
from lzcore.diagnosis import Limits, Problem, design

PAPER = case_problem("paper4")


def assert_never_dearer(designs):
    assert all(found.inputs is not None for _, found in designs)
    assert all(found.cost <= replaced + 1e-9 for replaced, found in designs[1:])


@pytest.mark.parametrize("truth", PAPER["models"])
def test_the_papers_models_are_isolated_by_step_3_for_less_than_open_loop(truth):
    for seed in range(4):  # the benchmark runs 200
        cost, states, designs = closed_loop(PAPER, truth, np.random.default_rng(seed))
        assert all(truth in state.candidates for state in states)
        assert states[-1].candidates == (truth,)
        assert len(states) <= 4
        assert cost <= 9.200535
        assert_never_dearer(designs)


@pytest.mark.parametrize("seed", range(12))
def test_a_redesign_is_never_dearer_though_the_observers_lose_detail(seed):
    random = np.random.default_rng(seed)
    models, _ = random_family(random, ("plain", "descriptor")[seed % 2])
    job = {"models": models, "initial": box(1.0, 2 + seed % 2), "u0": [0.0], "horizon": 6}
    job["input_set"] = box(20.0, 1)
    _, states, designs = closed_loop(job, f"m{seed % 3}", random, Budget(generators=12, constraints=2))
    assert f"m{seed % 3}" in states[-1].candidates
    assert_never_dearer(designs)


def sensors(**biases):
    parts = {"A": 0.0, "C": 1.0, "W": {"radius": 0.01}, "V": {"radius": 0.01}, "B": 0.0}
    return Bank({name: Model(D=gain, **parts) for name, gain in biases.items()})


def test_nothing_rests_on_a_reading_that_was_missing():
    bank = sensors(a=1.0, b=2.0)
    state = bank.step(bank.start(box(0.01, 1)), u=[1.0], y=[None])
    found = design(Problem.from_bank(bank, state, horizon=1, input_set=box(1.0, 1), reference=[0.0]))
    assert abs(found.inputs[1, 0]) == pytest.approx(0.04, rel=1e-3)


def test_the_last_input_is_a_fact_even_outside_the_input_set():
    bank = Bank(PAPER["models"])
    state = bank.step(bank.start(), u=[20.0, 0.0], y=[0.0])
    found = design(Problem.from_bank(bank, state, horizon=4, input_set=box(8.0, 2), reference=[0, 0]))
    assert found.inputs[0].tolist() == [20.0, 0.0]
    assert np.abs(found.inputs[1:]).max() <= 8.0


def test_before_any_sample_the_first_input_is_free():
    bank = Bank(PAPER["models"])
    options = {"horizon": 3, "input_set": PAPER["input_set"], "u0": PAPER["u0"]}
    found = design(Problem.from_bank(bank, bank.start(PAPER["initial"]), **options))
    assert round(found.cost, 4) == 9.2005


def test_limits_may_name_a_state_of_an_excluded_model():
    parts = {"A": 0.5, "C": 1.0, "W": {"radius": 0.01}, "V": {"radius": 0.01}}
    models = {
        "a": Model(B=1.0, **parts),
        "b": Model(B=2.0, **parts),
        "c": Model(B=1, D=9, states="z", **parts),
    }
    bank = Bank(models)
    state = bank.step(bank.start(LineZonotope.point([0.0])), u=[0.01], y=[0.0])
    problem = Problem.from_bank(
        bank, state, horizon=2, input_set=box(1, 1), limits=Limits(state_upper={"z": 0})
    )
    assert list(design(problem).margins) == [("a", "b")]


def test_a_bank_with_nothing_to_separate_is_refused():
    bank, options = sensors(a=1.0, b=2.0), {"horizon": 1, "input_set": box(1.0, 1)}
    start = bank.start(box(0.01, 1))
    with pytest.raises(InvalidInput, match="bank has 1 candidate left"):
        Problem.from_bank(bank, bank.step(start, u=[1.0], y=[1.0]), **options)
    with pytest.raises(InvalidInput, match="last input that is not known"):
        Problem.from_bank(bank, bank.step(start, u=None, y=[1.0]), **options)
    with pytest.raises(InvalidInput, match="u0 is the bank's last input"):
        Problem.from_bank(bank, bank.step(start, u=[0.0], y=[0.0]), u0=[0.0], **options)


@pytest.mark.parametrize("others", [(0.9,), (0.9, 1.02)])
def test_a_candidate_that_the_last_design_refutes_is_named_not_refused(others):
    """The bank starts afresh, so only the sets carried from the last design know that 0.1 is wrong."""
    noise, options = {"radius": 0.01}, {"input_set": {"radius": 5}, "reference": [0]}
    bank = Bank({str(b): Model(A=0, B=b, C=1, W=noise, V=noise) for b in (0.1, *others)})
    first = design(Problem.from_bank(bank, bank.step(bank.start(), u=0.1, y=0), horizon=2, **options))
    forgetful = bank.step(bank.start(), u=0, y=0.096)
    second = design(Problem.from_bank(bank, forgetful, horizon=2, previous=first, **options))
    assert second.inputs is not None
    assert "already rule out 0.1," in second.message
