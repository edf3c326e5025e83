"""The part that OR-Tools plays in a design, and what happens when it fails."""

import sys

import numpy as np
import pytest
from ortools.math_opt.python import mathopt
from support.cases import load_case
from support.families import case_problem

from lzcore.diagnosis import Problem, Reduction, design, verify
from lzcore.diagnosis.search import horizon
from lzcore.diagnosis.search.allowed import AllowedInputs
from lzcore.diagnosis.search.failing import Face
from lzcore.diagnosis.search.milp import choose_faces

PAPER, SCALAR = case_problem("paper4"), case_problem("scalar3")


def broken(*_, **__):
    raise RuntimeError("SCIP error code -6")


@pytest.mark.parametrize("case", ["paper4", "scalar3", "bank8"])
def test_the_designed_input_is_the_last_solution_of_or_tools(case, monkeypatch):
    solve, calls = mathopt.solve, []

    def watched(model, *arguments, **options):
        calls.append((model, options["model_params"], solve(model, *arguments, **options)))
        return calls[-1][2]

    monkeypatch.setattr(mathopt, "solve", watched)
    job = case_problem(case)
    found = design(Problem(**job), time_limit=120)
    assert (found.outcome, found.chosen_by, found.solver_failures) == ("optimal", "milp", ())

    model, parameters, result = calls[-1]
    assert any(variable.integer for variable in model.variables())
    assert len(parameters.solution_hints) == 1
    # The program's first variables are the free inputs less their reference, each divided by its range.
    moves = (found.inputs - job["u0"])[1:].ravel()
    solution = np.array(result.variable_values(list(model.variables())[: len(moves)]))
    room = np.tile(np.add(job["input_set"]["radius"], np.abs(job["u0"])), found.horizon)
    assert solution * np.minimum(room, found.cost) == pytest.approx(moves, abs=1e-3)


def test_the_milp_changes_sides_where_a_local_search_cannot(monkeypatch):
    """Every local search starts on the dear side of the reference, and the proof has no turn."""
    job = SCALAR | {"reference": [0.0, 0.3, 0.0, 0.0]}
    monkeypatch.setattr(horizon, "random_start", lambda *_: np.array([-2.0, 0.0, 0.0]))
    search = horizon.Search(Problem(**job)._terms, 3)
    monkeypatch.setattr(search, "_prove", lambda _: None)
    search.run(until_found=True)
    assert (search.best.cost, search.best.chosen_by) == (pytest.approx(1.29), "local_search")
    search.conclude()
    assert (search.best.cost, search.best.chosen_by) == (pytest.approx(0.69), "milp")


@pytest.mark.parametrize("seed", range(10))
def test_the_tightened_rows_cut_off_no_choice_of_faces(seed):
    random, allowed = np.random.default_rng(seed), AllowedInputs(Problem(**SCALAR)._terms, 3)
    choices = [[Face(random.normal(size=3), random.uniform(-0.2, 1.5)) for _ in range(3)] for _ in range(3)]
    picks = ([faces[i] for faces, i in zip(choices, pick, strict=True)] for pick in np.ndindex(3, 3, 3))
    points = sorted((z for z in map(allowed.cheapest, picks) if z is not None), key=allowed.length)
    hint = points[len(points) // 2]
    z, _ = choose_faces(allowed, choices, allowed.length(hint), hint)
    assert allowed.length(z) == pytest.approx(allowed.length(points[0]), rel=2e-4, abs=1e-6)


@pytest.mark.parametrize("fault", ["error", "status", "import"])
def test_a_failure_is_logged_and_reported_beside_the_local_searchs_input(fault, monkeypatch, caplog):
    gave_up = mathopt.SolveResult(mathopt.Termination(mathopt.TerminationReason.NUMERICAL_ERROR))
    monkeypatch.setattr(mathopt, "solve", broken if fault == "error" else lambda *_, **__: gave_up)
    if fault == "import":
        monkeypatch.setitem(sys.modules, "lzcore.diagnosis.search.solver", None)
    found = design(Problem(**PAPER), time_limit=120)
    assert (found.outcome, found.chosen_by, round(found.cost, 4)) == ("optimal", "local_search", 9.2005)
    assert verify(PAPER["models"], found.inputs, initial=PAPER["initial"]).separating
    (failure,) = found.solver_failures
    assert {"error": "code -6", "status": "NUMERICAL_ERROR", "import": "could not be loaded"}[
        fault
    ] in failure
    assert failure in found.message
    assert [(record.levelname, failure in record.getMessage()) for record in caplog.records] == [
        ("ERROR", True)
    ]


@pytest.mark.parametrize("horizons", [{}, {"horizon": None, "max_horizon": 4}])
def test_a_failure_is_never_turned_into_advice(horizons, monkeypatch):
    monkeypatch.setattr(mathopt, "solve", broken)
    found = design(Problem(**SCALAR | horizons), method="reduced", reduction=Reduction(order=3))
    assert (found.outcome, found.inputs, found.chosen_by) == ("unknown", None, None)
    assert "SCIP error code -6" in found.message
    assert "horizon" not in found.message
    assert "Try" not in found.message


def test_an_incumbent_that_nothing_beats_is_called_so():
    best = design(Problem(**PAPER))
    again = design(Problem(**PAPER, incumbent=best.inputs))
    assert (again.chosen_by, again.cost) == ("incumbent", best.cost)
    beaten = design(Problem(**PAPER, incumbent=load_case("afd-paper4")["published_input"]))
    assert (beaten.chosen_by, round(beaten.cost, 4)) == ("milp", 9.2005)


@pytest.mark.parametrize("method", ["exact", "reduced"])
def test_a_reference_that_separates_goes_through_the_milp_too(method):
    found = design(
        Problem(**PAPER | {"reference": load_case("afd-paper4")["published_input"]}), method=method
    )
    assert (found.cost, found.chosen_by, found.solver_failures) == (0.0, "milp", ())
