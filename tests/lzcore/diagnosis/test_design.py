import numpy as np
import pytest
from support import tubes as oracle
from support.cases import load_case
from support.families import KINDS, box, case_problem, random_family, rescaled

from lzcore import InvalidInput, LineZonotope, Model
from lzcore.diagnosis import Limits, Problem, Reduction, design, verify
from lzcore.diagnosis.search.allowed import AllowedInputs
from lzcore.diagnosis.search.failing import Face
from lzcore.diagnosis.search.milp import choose_faces
from lzcore.diagnosis.search.reduced import reduce_pair
from lzcore.diagnosis.tubes.family import Experiment

PAPER, SCALAR = case_problem("paper4"), case_problem("scalar3")
PATIENT = 120.0  # seconds; these designs end by proof long before, even on a busy machine


def solve(job, **options):
    return design(Problem(**job), **{"time_limit": PATIENT} | options)


def assert_separates(job, found):
    """The design's claims hold by the independent LP."""
    models, initial = job["models"], job.get("initial")
    assert found.margins == pytest.approx(oracle.margins(models, found.inputs, initial), abs=1e-6, rel=1e-6)
    assert min(found.margins.values()) >= job.get("epsilon", 1e-4)
    assert all(oracle.margin(models, [name], found.inputs, initial) <= 1e-8 for name in models)
    assert found.inputs.shape[0] == found.horizon + 1
    assert found.lower_bound <= found.cost
    assert (found.chosen_by, found.solver_failures) == ("milp", ())
    if job.get("u0") is not None:
        assert found.inputs[0].tolist() == list(job["u0"])


@pytest.mark.parametrize(("horizon", "key"), [(3, "optimal_cost"), (4, "optimal_cost_at_horizon_4")])
def test_the_papers_example_is_solved_to_optimality(horizon, key):
    found = solve(PAPER | {"horizon": horizon})
    assert (found.outcome, found.inseparable) == ("optimal", ())
    assert found.cost == pytest.approx(load_case("afd-paper4")[key], abs=1e-5)
    assert found.cost == pytest.approx(np.abs(found.inputs - PAPER["u0"]).sum())
    assert found.lower_bound >= found.cost / 1.001
    assert found.margins == verify(PAPER["models"], found.inputs, initial=PAPER["initial"]).margins
    assert_separates(PAPER, found)


@pytest.mark.parametrize("horizon", [1, 2])
def test_shorter_horizons_are_proved_infeasible(horizon):
    found = solve(PAPER | {"horizon": horizon})
    assert (found.outcome, found.inputs, found.cost, found.margins) == ("infeasible", None, None, {})
    hopeless = []
    for pair in verify(PAPER["models"], [PAPER["u0"]], initial=PAPER["initial"]).margins:
        rows = oracle.facets(PAPER["models"], pair, PAPER["initial"], horizon + 1)
        if (rows[:, :2] @ PAPER["u0"] + 8 * np.abs(rows[:, 2:-1]).sum(axis=1) + rows[:, -1]).max() < 1.0001:
            hopeless.append(pair)
    assert list(found.inseparable) == hopeless
    assert "m1 from m2" in found.message
    assert "a longer horizon" in found.message


def test_the_shortest_horizon_is_found_with_progress_on_the_way():
    seen = []
    found = solve(PAPER | {"horizon": None, "max_horizon": 6}, progress=seen.append)
    assert (found.outcome, found.horizon, round(found.cost, 4)) == ("optimal", 3, 9.2005)
    assert list(dict.fromkeys(each.horizon for each in seen)) == [1, 2, 3]
    costs = [each.cost for each in seen if each.cost is not None]
    bounds = [each.lower_bound for each in seen if each.horizon == 3]
    assert (costs, bounds) == (sorted(costs, reverse=True), sorted(bounds))
    assert (costs[-1], bounds[-1]) == (found.cost, found.lower_bound)
    assert solve(PAPER | {"horizon": None, "max_horizon": 2}).outcome == "infeasible"


@pytest.mark.parametrize("method", ["exact", "reduced"])
def test_the_papers_scalar_example_needs_no_initial_bound(method):
    found = solve(SCALAR, method=method, reduction=Reduction(order=3))
    assert found.cost == pytest.approx(0.99)
    assert np.abs(found.inputs.ravel()) == pytest.approx([0, 0.99, 0, 0])
    assert_separates(SCALAR, found)


def test_eight_models_are_separated_at_the_best_known_cost():
    job = case_problem("bank8")
    found = solve(job)
    assert found.outcome == "optimal"
    assert found.cost == pytest.approx(load_case("afd-bank8")["best_known_cost"], rel=1e-3)
    assert_separates(job, found)


def test_reduction_costs_more_but_never_lies():
    job = PAPER | {"models": {name: PAPER["models"][name] for name in ("m2", "m4")}, "horizon": 2}
    best, costs = solve(job).cost, []
    for order, constraints in ((1, 0), (1.6, 2), (10, 2)):
        found = solve(job, method="reduced", reduction=Reduction(order=order, constraints=constraints))
        costs.append(np.inf if found.cost is None else found.cost)
        assert found.outcome != "infeasible"
        assert found.lower_bound <= best
        if found.inputs is not None:
            assert_separates(job, found)
    assert min(costs) >= best - 1e-6
    assert costs[2] == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize(
    ("order", "constraints", "shape"), [(1.6, 2, (6, 10)), (1, 1, (5, 5)), (2, 0, (4, 8))]
)
def test_a_reduced_pair_has_the_size_asked_for_and_encloses_the_true_one(order, constraints, shape):
    terms, random = Problem(**PAPER)._terms, np.random.default_rng(0)
    allowed, experiment = AllowedInputs(terms, 3), Experiment(terms.family, 4)
    inclusion = reduce_pair(
        experiment, ("m1", "m2"), allowed, 1.0, Reduction(order=order, constraints=constraints)
    ).inclusion
    assert inclusion.G.shape == shape
    points = random.uniform(allowed.lower, allowed.upper, (10, allowed.dim))
    exact = np.array(
        [oracle.margin(PAPER["models"], ("m1", "m2"), allowed.inputs(z), PAPER["initial"]) for z in points]
    )
    reduced = np.array([inclusion.gauge(z, 1.0) - 1.0 for z in points])
    assert (reduced <= exact + 1e-7).all()
    assert (reduced < exact - 1e-3).any()
    assert (reduced > 0).any()


@pytest.mark.parametrize("norm", ["l1", "quadratic"])
def test_the_milp_picks_the_best_face_of_each_list(norm):
    allowed = AllowedInputs(Problem(**SCALAR | {"norm": norm})._terms, 3)
    x, y, z = np.eye(3)
    choices = [[Face(x, 1.0), Face(-y, 1.2)], [Face(-x, 0.5), Face(z, 1.9)], [Face(-y, 1.0), Face(y, 1.5)]]
    for hint in (None, np.array([1.0, 1.5, 1.9])):
        best, faces = choose_faces(allowed, choices, np.inf if hint is None else allowed.length(hint), hint)
        assert best == pytest.approx([-0.5, -1.2, 0.0], abs=1e-2)
        assert faces == [choices[0][1], choices[1][0], choices[2][0]]
    assert choose_faces(allowed, choices, 1.1) is None


@pytest.mark.parametrize("seed", range(2 * len(KINDS)))
def test_random_families_are_separated_alike_in_any_units(seed):
    random = np.random.default_rng(seed)
    m, p = random.integers(1, 3, 2)
    models, initial = random_family(random, KINDS[seed % len(KINDS)], m=m, p=p)
    u0, units = 0.05 * random.normal(size=m), 10.0 ** random.uniform(-5, 5, m)
    job = {"models": models, "initial": initial, "horizon": 2, "u0": u0, "input_set": box(10.0, m)}
    found = solve(job)
    assert found.outcome in ("optimal", "infeasible")
    if found.inputs is not None:
        assert_separates(job, found)

    others, other_initial = rescaled(models, initial, random, units, 10.0 ** random.uniform(-5, 5, p))
    job |= {"models": others, "initial": other_initial, "u0": u0 * units, "input_set": {"radius": 10 * units}}
    again = solve(job | {"weights": 1 / units})
    assert (again.outcome, again.inseparable) == (found.outcome, found.inseparable)
    assert (again.cost or 0.0) == pytest.approx(found.cost or 0.0, rel=1e-3)


@pytest.mark.parametrize("norm", ["l1", "quadratic"])
@pytest.mark.parametrize("seed", range(8))
def test_small_families_match_a_brute_force_over_all_facets(seed, norm):
    random, m = np.random.default_rng(100 + seed), 1 + seed % 2
    models, initial = random_family(random, ("plain", "sizes", "unbounded", "lines")[seed // 2], n=1, m=m)
    u0, reference, radius = 0.1 * random.normal(size=m), random.normal(size=m), random.choice([2.0, 10.0])
    best = oracle.brute_force(models, initial, 2, u0, reference, radius, 0.05, norm)
    job = {"models": models, "initial": initial, "horizon": 2, "u0": u0, "reference": reference}
    found = solve(job | {"input_set": box(radius, m), "epsilon": 0.05, "norm": norm})
    assert found.outcome == ("infeasible" if best == np.inf else "optimal")
    if found.inputs is not None:
        assert found.lower_bound <= best * (1 + 1e-6)
        assert found.cost == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("norm", ["l1", "quadratic"])
@pytest.mark.parametrize("weights", [[3.0], [1.0, 5.0, 1.0, 2.0], np.eye(4) + 0.2])
def test_every_form_of_weights_gives_its_cost(norm, weights):
    found = solve(SCALAR | {"norm": norm, "weights": weights, "reference": [0.1]})
    R = np.diag(np.resize(weights, 4)) if np.ndim(weights) == 1 else weights
    offset = found.inputs.ravel() - 0.1
    assert found.cost == pytest.approx(np.abs(R @ offset).sum() if norm == "l1" else offset @ R @ offset)
    assert found.outcome == "optimal"
    assert_separates(SCALAR, found)


def test_a_quadratic_cost_is_proved_on_the_papers_example():
    found = solve(PAPER | {"norm": "quadratic"})
    assert found.outcome == "optimal"
    assert found.cost < ((solve(PAPER).inputs - PAPER["u0"]) ** 2).sum()
    assert_separates(PAPER, found)


def test_a_free_first_input_can_only_help():
    found = solve(PAPER | {"u0": None, "reference": PAPER["u0"]})
    assert found.outcome == "optimal"
    assert found.cost <= 9.20054
    assert_separates(PAPER | {"u0": None}, found)


@pytest.mark.parametrize(
    ("H", "h"),
    [([[1, 1], [1, -1], [-1, 1], [-1, -1]], [7] * 4), ([[2, 1], [-2, -1], [1, 0], [-1, 0]], [0, 0, 10, 10])],
)
def test_inputs_stay_in_a_polytope_even_a_flat_one(H, h):
    found = solve(PAPER | {"input_set": LineZonotope.polytope(H, h), "horizon": 4})
    assert found.outcome == "optimal"
    assert (found.inputs @ np.transpose(H) <= np.add(h, 1e-7)).all()
    assert_separates(PAPER, found)


@pytest.mark.parametrize("radius", [1e6, 1e12])
def test_a_vast_input_set_changes_nothing(radius):
    found = solve(PAPER | {"input_set": box(radius, 2)})
    assert (found.outcome, round(found.cost, 4)) == ("optimal", 9.2005)


def test_a_tight_input_set_is_proved_too_small_in_many_dimensions():
    found = solve(PAPER | {"input_set": box(3.0, 2), "horizon": 5})
    assert (found.outcome, found.inseparable) == ("infeasible", (("m1", "m3"),))


def test_twin_models_are_named():
    found = solve(PAPER | {"models": PAPER["models"] | {"twin": PAPER["models"]["m2"]}, "horizon": 10})
    assert (found.outcome, found.inseparable) == ("infeasible", (("m2", "twin"),))


def test_pairs_that_need_opposite_inputs_are_infeasible_together():
    def sensor(gain, bias):
        return Model(A=0.0, B=0.0, C=0.0, D=gain, W={"radius": 0.0}, V={"center": bias, "radius": 0.1})

    # a and b agree for u ≤ 0.6, a and c for u ≥ 0.4; the rate of 0 makes all the steps alike.
    models = {"a": sensor(0.0, 0.0), "b": sensor(0.5, -0.1), "c": sensor(0.5, -0.4)}
    job = {"models": models, "horizon": 1, "input_set": LineZonotope.box([0.0], [1.0])}
    assert solve(job).outcome == "optimal"
    found = solve(job | {"limits": Limits(rate=0.0)})
    assert (found.outcome, found.inseparable) == ("infeasible", ())
    assert "all the pairs at once" in found.message


def test_admissible_sets_give_the_cz_method_and_no_empty_tube():
    job = PAPER | {
        "models": {name: model.replace(XA=box(50.0, 3)) for name, model in PAPER["models"].items()}
    }
    assert round(solve(job).cost, 4) == 9.2005
    job = SCALAR | {
        "models": {name: model.replace(XA=box(0.7, 1)) for name, model in SCALAR["models"].items()}
    }
    found = solve(job)
    assert found.outcome == "optimal"
    assert_separates(job, found)


def test_a_model_that_cannot_follow_the_first_input_is_named():
    models = PAPER["models"] | {"m3": PAPER["models"]["m3"].replace(XA={"center": 9.0, "radius": 1.0})}
    found = solve(PAPER | {"models": models})
    assert (found.outcome, found.inseparable) == ("infeasible", ())
    assert "m3 cannot follow" in found.message


def test_a_model_that_ties_its_inputs_together_is_obeyed():
    def tied(gain):
        parts = {"E": np.diag([1.0, 0.0]), "A": np.diag([0.5, 0.0]), "C": [[1, 0]], "Bw": [[1], [0]]}
        return Model(B=[[gain, 0], [0.3, -0.7]], W={"radius": 0.1}, V={"radius": 0.1}, **parts)

    job = {"models": {"a": tied(1.0), "b": tied(2.0)}, "horizon": 2, "input_set": box(5.0, 2)}
    for norm in ("l1", "quadratic"):
        found = solve(job | {"norm": norm})
        assert found.outcome == "optimal"
        assert found.inputs @ [0.3, -0.7] == pytest.approx(0, abs=1e-13)
        assert_separates(job, found)


def test_without_noise_any_input_will_do_and_none_is_called_optimal():
    quiet = {name: model.replace(W=box(0.0, 1), V=box(0.0, 1)) for name, model in SCALAR["models"].items()}
    found = solve(SCALAR | {"models": quiet})
    assert (found.outcome, found.lower_bound) == ("feasible", 0.0)
    assert 1e-6 < found.cost < 1e-3
    assert set(found.margins.values()) == {np.inf}


def test_a_reference_that_separates_costs_nothing():
    inputs = load_case("afd-paper4")["published_input"]
    found = solve(PAPER | {"reference": inputs})
    assert (found.outcome, found.cost, found.inputs.tolist()) == ("optimal", 0.0, inputs)


def test_at_the_time_limit_the_answer_claims_no_more_than_is_known():
    solve(SCALAR)  # loads the kernels, which would use up the time for the incumbent
    found = solve(case_problem("bank8"), time_limit=1e-6)
    assert (found.outcome, found.inputs, found.inseparable) == ("unknown", None, ())
    assert "time_limit" in found.message
    inputs = load_case("afd-paper4")["published_input"]
    found = solve(PAPER | {"incumbent": inputs}, time_limit=1e-6)
    assert (found.outcome, round(found.cost, 4), found.lower_bound) == ("feasible", 10.5885, 0.0)


def test_an_incumbent_that_does_not_separate_is_ignored():
    found = solve(PAPER | {"incumbent": load_case("afd-paper4")["published_cz_input"]})
    assert round(found.cost, 4) == 9.2005


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"horizon": None}, "horizon and max_horizon are both missing"),
        ({"max_horizon": 3}, "horizon and max_horizon are both given"),
        ({"horizon": 0}, "horizon is 0"),
        ({"horizon": 2.5}, "horizon is 2.5"),
        ({"input_set": LineZonotope.space(2)}, "input_set is unbounded"),
        ({"input_set": box(1.0, 3)}, "input_set has 3 coordinates, but the models have 2 inputs"),
        ({"u0": [9, 0]}, "u0 lies outside input_set"),
        ({"u0": [0]}, "u0 has 1 entry, but needs 2"),
        ({"reference": [[0, 0]] * 3}, "reference has 3 rows, but the horizon needs 4"),
        ({"incumbent": [[0, 0]] * 3}, "incumbent has 3 rows"),
        ({"norm": "l2"}, "cost.norm is 'l2'"),
        ({"weights": [1, 2, 3]}, "cost.weights must be one number for each input"),
        ({"weights": [1, 0]}, "cost.weights must be positive"),
        ({"weights": [[1, 2], [2, 1]]}, "cost.weights must be positive"),
        ({"epsilon": 0}, "epsilon is 0"),
    ],
)
def test_a_bad_problem_is_named(change, message):
    with pytest.raises(InvalidInput, match=message):
        Problem(**PAPER | change)


def test_bad_options_are_named():
    for options, message in (({"method": "fast"}, "method is"), ({"time_limit": 0}, "time_limit is")):
        with pytest.raises(InvalidInput, match=message):
            solve(PAPER, **options)
    with pytest.raises(InvalidInput, match=r"reduction\.order"):
        Reduction(order=0.5)


@pytest.mark.parametrize(("horizon", "radius"), [(10, 1e6), (10, 1e9), (30, 1e8), (5, 1e14)])
def test_a_vast_bound_may_cost_the_proof_but_never_gives_a_false_one(horizon, radius):
    noise, options = {"radius": 1e-3}, {"horizon": horizon, "u0": [0], "input_set": {"radius": 0.1}}
    models = {str(a): Model(A=a, B=1, C=1, W=noise, V=noise) for a in (1, 0.2)}
    free = design(Problem(models=models, **options))
    bounded = {name: model.replace(XA={"radius": radius}) for name, model in models.items()}
    found = design(Problem(models=bounded, **options), time_limit=1)
    assert found.outcome != "infeasible" and not found.inseparable
    assert found.lower_bound <= free.cost * (1 + 1e-6)


def test_an_input_that_leans_on_the_admissible_set_says_so():
    noise = {"radius": 0.1}
    models = {str(b): Model(A=0, B=b, C=0, W=noise, V=noise, XA={"radius": 1}) for b in (1, 0.5)}
    models["0.5"] = models["0.5"].replace(D=1)
    problem = Problem(models=models, horizon=1, u0=[1.09999], input_set={"radius": 2})
    assert "drives 1 to the edge of XA" in design(problem).message
