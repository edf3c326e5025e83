import subprocess
import sys

import numpy as np
import pytest
from support import tubes as oracle
from support.cases import load_case
from support.families import KINDS, Plant, box, case_problem, random_family, rescaled

from lzcore import InvalidInput, LineZonotope, Model, diagnosis
from lzcore.diagnosis import diagnose, output_tube, state_tube, verify

PAPER = case_problem("paper4")
PUBLISHED = load_case("afd-paper4")


def scalar(a, b=1.0, noise=0.1, **parts):
    return Model(**{"A": a, "B": b, "C": 1.0, "W": {"radius": noise}, "V": {"radius": noise}} | parts)


def test_export_list():
    assert sorted(diagnosis.__all__) == [
        *("Design", "Limits", "Problem", "Progress", "Reduction", "Verification"),
        *("design", "diagnose", "output_tube", "state_tube", "verify"),
    ]


def test_verifying_and_diagnosing_do_not_load_or_tools():
    script = """
import sys
from lzcore import Model
from lzcore.diagnosis import diagnose, verify
models = {str(a): Model(A=a, B=1, C=1, W={"radius": 0.1}, V={"radius": 0.1}) for a in (0, 1)}
verify(models, [0, 1, 0]), diagnose(models, [0, 1, 0], [0, 0, 1])
sys.exit("ortools" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize(("name", "separating"), [("published_input", True), ("published_cz_input", False)])
def test_the_papers_table_1(name, separating):
    verdict = verify(PAPER["models"], PUBLISHED[name], initial=PAPER["initial"])
    assert verdict.separating is separating
    assert list(verdict.margins) == [(f"m{i}", f"m{j}") for i in range(1, 5) for j in range(i + 1, 5)]
    assert list(verdict.margins.values()) == pytest.approx(PUBLISHED[f"{name}_margins"], abs=6e-5)


@pytest.mark.parametrize("truth", PAPER["models"])
def test_the_papers_table_2(truth):
    random, inputs = np.random.default_rng(int(truth[1])), PUBLISHED["published_input"]
    for _ in range(50):  # the benchmark runs all 500
        plant = Plant(PAPER["models"][truth], PAPER["initial"], inputs[0], random)
        outputs = [plant.step(u) for u in inputs]
        assert diagnose(PAPER["models"], inputs, outputs, initial=PAPER["initial"]) == (truth,)


@pytest.mark.parametrize("seed", range(2 * len(KINDS)))
def test_margins_and_diagnoses_agree_with_a_plain_lp_in_any_units(seed):
    random, p = np.random.default_rng(seed), 1 + seed // len(KINDS)
    models, initial = random_family(random, KINDS[seed % len(KINDS)], m=2, p=p)
    inputs = 0.1 * random.normal(size=(4, 2))
    outputs = np.where(random.random((4, p)) < 0.2, np.nan, 0.15 * random.normal(size=(4, p)))
    u_units, y_units = 10.0 ** random.uniform(-5, 5, 2), 10.0 ** random.uniform(-5, 5, p)
    others, other_initial = rescaled(models, initial, random, u_units, y_units)

    fitting = tuple(
        name for name, model in models.items() if oracle.misfit(model, inputs, outputs, initial) < 0
    )
    assert diagnose(models, inputs, outputs, initial=initial) == fitting
    assert diagnose(others, inputs * u_units, outputs * y_units, initial=other_initial) == fitting
    if any(oracle.margin(models, [name], inputs, initial) > 0 for name in models):
        with pytest.raises(InvalidInput, match="cannot be followed"):
            verify(models, inputs, initial=initial)
        return
    expected = pytest.approx(oracle.margins(models, inputs, initial), abs=1e-6)
    assert verify(models, inputs, initial=initial).margins == expected
    assert verify(others, inputs * u_units, initial=other_initial).margins == expected


@pytest.mark.parametrize("kind", ["descriptor", "constrained", "lines", "admissible", "index2"])
def test_tubes_have_the_bounds_of_a_plain_lp(kind):
    random = np.random.default_rng(3)
    model = random_family(random, kind)[0]["m1"]
    initial, inputs = box(1.0, model.n_states), 0.1 * random.normal(size=(3, 1))
    for tube, expected in zip(
        (state_tube, output_tube), oracle.extremes(model, inputs, initial), strict=True
    ):
        bounds = tube(model, inputs, initial=initial).bounds()
        np.testing.assert_allclose(bounds, np.reshape(expected, (2, -1)), atol=1e-7)


def test_an_unbounded_tube_still_ties_its_steps_together():
    tube = output_tube(scalar(1.0), [1.0, 0.0])
    assert not tube.is_bounded()
    assert np.ravel(tube.bounds([[-1, 1]])) == pytest.approx([0.7, 1.3])


def test_an_input_that_a_model_cannot_follow_separates_nothing():
    models = {name: model.replace(XA=box(1.0, 3)) for name, model in PAPER["models"].items()}
    inputs = PUBLISHED["published_cz_input"]
    assert state_tube(models["m1"], inputs, initial=PAPER["initial"]).is_empty()
    with pytest.raises(InvalidInput, match=r"cannot be followed by models\.m1"):
        verify(models, inputs, initial=PAPER["initial"])


def test_hidden_constraints_tell_models_apart():
    """At index 2 the second state is the first one's next value, which an input cannot change."""
    parts = {"E": [[1, 0], [0, 0]], "C": [[0, 1]], "W": {"radius": 0.01}, "V": {"radius": 0.01}}
    models = {name: Model(A=[[0, 1], [1, 0]], B=[[b], [0]], **parts) for name, b in (("a", 1), ("b", 2))}
    assert verify(models, [[1.0]]).margins == pytest.approx(oracle.margins(models, [[1.0]]))
    assert verify(models, [[1.0]]).separating


def test_without_noise_a_difference_is_infinite_and_rounding_is_none():
    models = {"a": scalar(0.3, noise=0.0), "b": scalar(0.1 + 0.2, noise=0.0), "c": scalar(0.31, noise=0.0)}
    margins = verify(models, [0.0, 1.0, 0.0, 0.0]).margins
    assert margins == {("a", "b"): -1.0, ("a", "c"): np.inf, ("b", "c"): np.inf}
    assert diagnose(models, [0, 1, 0, 0], [0.7, 0.21, 1.063, 0.3189]) == ("a", "b")


@pytest.mark.parametrize("offset", [0.0, 1e9])
def test_noise_on_its_corners_never_excludes_the_true_model(offset):
    models, inputs = {"a": scalar(1.0), "b": scalar(1.0, 0.0)}, np.full(30, 0.37)
    states = offset + 1.0 + np.concatenate([[0.0], np.cumsum(inputs[1:] + 0.1)])
    initial = LineZonotope.box([offset - 1], [offset + 1])
    assert diagnose(models, inputs, states + 0.1, initial=initial) == ("a",)
    assert diagnose(models, inputs, states + 0.11, initial=initial) == ()


def test_missing_readings_exclude_nobody():
    models = {"a": scalar(1.0), "b": scalar(0.0)}
    assert diagnose(models, [0, 0, 0], [5.0, None, None]) == ("a", "b")
    assert diagnose(models, [0, 0, 0], [5.0, None, 5.0]) == ("a",)


def test_models_without_inputs_can_be_diagnosed():
    models = {"a": scalar(1.0, None), "b": scalar(0.0, None)}
    assert diagnose(models, [], [5.0, 5.0]) == ("a",)


def test_each_model_may_have_an_initial_set_of_its_own():
    models = {"a": scalar(1.0), "b": scalar(1.0)}
    initial = {"a": LineZonotope.point([0.0]), "b": LineZonotope.point([1.0])}
    assert verify(models, [0.0], initial=initial).margins["a", "b"] == pytest.approx(4.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: verify({"m1": m["m1"]}, [[0, 0]]), "models has 1 model"),
        (lambda m: verify(m, [[0, 0, 0]]), "inputs has 3 columns, but the models have 2 inputs"),
        (lambda m: verify(m, []), "inputs is empty"),
        (lambda m: verify(m, [[0, None]]), "inputs has a missing"),
        (lambda m: verify(m | {"s": scalar(1.0)}, [[0, 0]]), "models.s has 1 input"),
        (lambda m: verify(m, [[0, 0]], initial=box(1, 2)), "initial has 2 coordinates, but models.m1 has 3"),
        (lambda m: verify(m, [[0, 0]], initial={"m1": box(1, 3)}), "initial has sets for"),
        (lambda m: diagnose(m, [[0, 0]], [0, 0]), "outputs has 2 rows, but inputs has 1"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InvalidInput, match=message):
        call(PAPER["models"])
