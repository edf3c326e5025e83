"""One-sided and generous bounds in XA."""

import numpy as np
import pytest
from support import tubes as oracle
from support.families import box, case_problem, random_family

from lzcore import InvalidInput, LineZonotope, Model
from lzcore.diagnosis import Limits, Problem, Reduction, design, diagnose, output_tube, state_tube, verify

PAPER = case_problem("paper4")
TOPS = [None, 1e9, 1e14]


def tanks(top, **gains):
    """Tanks whose levels cannot be negative."""
    noise = {"W": {"radius": 0.1}, "V": {"radius": 0.01}, "XA": {"lower": [0], "upper": [top]}}
    return {name: Model(A=0.5, C=1, **parts, **noise) for name, parts in gains.items()}


def with_bounds(models, XA):
    return {name: model.replace(XA=XA) for name, model in models.items()}


@pytest.mark.parametrize("top", TOPS)
def test_a_tube_stops_at_zero(top):
    model = tanks(top, tank={"B": 1})["tank"]
    lower, upper = state_tube(model, [0, 1, 0], initial={"radius": 0.2}).bounds()
    assert (lower, upper) == (pytest.approx([0, 0, 0.9], abs=1e-9), pytest.approx([0.2, 0.2, 1.2], abs=1e-9))
    assert output_tube(model, [0, 1, 0], initial={"radius": 0.2}).bounds()[0][0] == pytest.approx(-0.01)
    assert state_tube(model, [-1, 0], initial={"radius": 0.2}).is_empty()


@pytest.mark.parametrize("top", TOPS)
@pytest.mark.parametrize("initial", [None, {"radius": 0.2}])
def test_a_negative_level_is_excluded_and_an_empty_tank_is_not(top, initial):
    models = tanks(top, tank={"B": 1})
    assert diagnose(models, [0, 0, 0], [-0.01, -0.01, -0.01], initial=initial) == ("tank",)
    assert diagnose(models, [0, 0, 0], [0, -0.0101, 0], initial=initial) == ()
    assert diagnose(with_bounds(models, None), [0, 0, 0], [0, -0.0101, 0], initial=initial) == ("tank",)


@pytest.mark.parametrize("top", TOPS)
def test_an_input_that_would_drain_a_tank_below_zero_is_refused(top):
    with pytest.raises(InvalidInput, match=r"cannot be followed by models\.a"):
        verify(tanks(top, a={"B": 1}, b={"B": 0.1}), [-0.5, 0], initial={"radius": 0.2})


@pytest.mark.parametrize("seed", range(12))
def test_margins_and_tubes_match_an_lp_with_the_same_inequalities(seed):
    random = np.random.default_rng(seed)
    models, initial = random_family(random, ("plain", "descriptor", "unbounded")[seed % 3], models=2)
    n, u = models["m0"].n_states, 0.2 * random.normal(size=(5, 1))
    # Put a side through each model's tube: alone, or as one face of a generous polytope.
    given = {}
    for name, model in models.items():
        lower, upper = oracle.extremes(model, u, initial or box(0.3, n))[0]
        floor = (0.9 * lower + 0.1 * upper)[:, 0].min()
        models[name] = model.replace(XA={"lower": [floor] + [None] * (n - 1), "upper": [None] * n})
        faces = {"H": np.vstack([-np.eye(n), np.eye(n)]), "h": [-floor] + [1e9] * (2 * n - 1)}
        given[name] = models[name] if seed % 2 else model.replace(XA=faces)
    expected = oracle.margins(models, u, initial)
    assert verify(given, u, initial=initial).margins == pytest.approx(expected, abs=1e-6, rel=1e-6)
    if initial is not None:
        ends = np.reshape(oracle.extremes(models["m0"], u, initial)[0], (2, -1))
        assert np.array(state_tube(given["m0"], u, initial=initial).bounds()) == pytest.approx(ends, abs=1e-7)


@pytest.mark.parametrize("top", TOPS)
@pytest.mark.parametrize("method", ["exact", "reduced"])
def test_a_design_leans_on_a_one_sided_bound(top, method):
    """y = x + u against y = x, with x within ±0.1 of zero: x ≥ 0 halves the input that it takes."""
    models = tanks(top, a={"B": 0, "D": 1}, b={"B": 0})
    models = {name: model.replace(A=0) for name, model in models.items()}
    job = {"initial": {"radius": 0.1}, "horizon": 1, "u0": [0], "input_set": {"radius": 1}}
    found = design(Problem(models=models, **job), method=method, reduction=Reduction(order=9, constraints=9))
    assert found.cost == pytest.approx(0.12 * 1.0001, rel=1e-6)
    assert found.lower_bound <= 0.12 * 1.0001
    assert found.outcome == "optimal" or method == "reduced"
    assert design(Problem(models=with_bounds(models, None), **job)).cost == pytest.approx(0.22, rel=1e-3)


@pytest.mark.parametrize("radius", [1e8, 1e10, 1e15])
def test_a_generous_bound_changes_nothing_in_the_papers_example(radius):
    models = with_bounds(PAPER["models"], {"radius": radius})
    found = design(Problem(**PAPER | {"models": models}))
    assert (found.outcome, round(found.cost, 4)) == ("optimal", 9.2005)
    assert found.margins == pytest.approx(
        oracle.margins(PAPER["models"], found.inputs, PAPER["initial"]), abs=1e-8
    )


@pytest.mark.parametrize(
    "XA", [{"radius": 1e10}, {"lower": [0], "upper": [None]}, {"lower": [0], "upper": [1e9]}]
)
def test_a_bound_that_an_unknown_start_can_keep_costs_no_proof(XA):
    models = with_bounds(tanks(None, a={"B": 1}, b={"B": 0.5}), XA)
    job = {"horizon": 4, "u0": [0], "input_set": {"radius": 5}}
    found, free = (design(Problem(models=each, **job)) for each in (models, with_bounds(models, None)))
    assert (found.outcome, found.cost) == ("optimal", pytest.approx(free.cost, rel=1e-6))


def test_no_proof_rests_on_a_bound_that_had_to_be_left_out():
    """Only x1 + x2 is read. As both are ≥ 0, y ≥ u for a and y ≤ 0 for b, so u = 1 does separate them."""
    parts = {"A": np.zeros((2, 2)), "B": np.zeros((2, 1)), "W": LineZonotope.space(2), "V": {"radius": 0.01}}
    parts["XA"] = {"lower": [0, 0], "upper": [None, None]}
    models = {"a": Model(C=[[1, 1]], D=1, **parts), "b": Model(C=[[-1, -1]], **parts)}
    assert oracle.margins(models, [[0.0], [1.0]])["a", "b"] > 0
    found = design(Problem(models=models, horizon=1, u0=[0], input_set={"radius": 1}), time_limit=0.5)
    assert (found.outcome, found.inseparable, found.lower_bound) == ("unknown", (), 0.0)


@pytest.mark.parametrize("top", TOPS)
def test_a_limit_may_rest_on_a_one_sided_bound(top):
    models = tanks(top, a={"B": 1}, b={"B": 0.5})
    job = {
        "models": models,
        "horizon": 2,
        "u0": [0],
        "input_set": {"radius": 2},
        "limits": Limits(output_lower=-0.02),
    }
    found = design(Problem(**job, initial={"radius": 0.2}), time_limit=5)
    assert found.inputs is not None
    assert (
        min(
            oracle.margins(
                with_bounds(models, {"lower": [0], "upper": [None]}), found.inputs, box(0.2, 1)
            ).values()
        )
        > 0
    )
    assert (
        design(Problem(**job | {"models": with_bounds(models, None)}, initial={"radius": 0.2})).outcome
        == "infeasible"
    )
    assert design(Problem(**job)).outcome != "infeasible"
