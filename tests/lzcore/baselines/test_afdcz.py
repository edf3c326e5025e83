"""AFDCZ on the paper's four models, against the plain LPs of `support.tubes`."""

import numpy as np
import pytest
from support import tubes
from support.cases import load_case
from support.families import case_problem

from lzcore import InvalidInput, LineZonotope, Model
from lzcore.baselines import afdcz
from lzcore.diagnosis import Limits, Problem, Reduction, verify

JOB, XA = case_problem("paper4"), {"radius": 1}
MODELS, INITIAL = JOB["models"], JOB["initial"]
# x3 is the static part. The initial set keeps it within ±1, so this bound adds nothing at step 0.
STATIC = LineZonotope.box([-np.inf, -np.inf, -1], [np.inf, np.inf, 1])
CONFINED = {name: model.replace(XA=STATIC) for name, model in MODELS.items()}


@pytest.mark.campaign
def test_its_input_separates_its_own_tubes_and_not_the_true_ones():
    found = afdcz(Problem(**JOB), XA, time_limit=600)
    assert found.cost == pytest.approx(np.abs(found.inputs - JOB["u0"]).sum())
    assert found.cost < 9.2  # no input that does separate is this cheap
    assert found.margins == pytest.approx(tubes.margins(CONFINED, found.inputs, INITIAL), abs=1e-6)
    assert min(found.margins.values()) >= 1e-4
    assert found.empty == tuple(m for m in MODELS if tubes.margin(CONFINED, [m], found.inputs, INITIAL) > 0)
    assert found.empty
    assert min(tubes.margins(MODELS, found.inputs, INITIAL).values()) < 0
    assert not verify(MODELS, found.inputs, initial=INITIAL).separating


def test_the_papers_own_input_empties_those_tubes_and_fails_as_in_its_table_1():
    inputs = np.array(load_case("afd-paper4")["published_cz_input"])
    assert np.abs(inputs - JOB["u0"]).sum() == pytest.approx(5.0914)
    assert all(tubes.margin(CONFINED, [name], inputs, INITIAL) > 0 for name in MODELS)
    margins = verify(MODELS, inputs, initial=INITIAL).margins
    assert [pair for pair in margins if margins[pair] < 0] == [("m1", "m3"), ("m1", "m4"), ("m3", "m4")]


def test_xa_binds_neither_the_dynamic_part_nor_step_0():
    """x2 = x1 − u is static. Both start far outside XA, and only x2 is back within it at step 1."""
    noise = {"radius": 0.01}
    plant = {"E": np.diag([1.0, 0.0]), "B": [[0], [1]], "C": [[1, 0]], "W": noise, "V": noise}
    models = {name: Model(A=[[a, 0], [-1, 1]], **plant) for name, a in (("slow", 1.0), ("fast", 0.9))}
    initial = {"center": [10, 10], "radius": 0.1}
    problem = Problem(
        models=models, initial=initial, horizon=1, u0=0, reference=[0, 9.5], input_set={"radius": 20}
    )
    found = afdcz(problem, XA, reduction=Reduction(order=9, constraints=9))
    assert found.cost == pytest.approx(0, abs=1e-9)
    assert found.empty == ()


def test_with_no_static_part_it_is_the_lz_method():
    job = case_problem("scalar3") | {"initial": {"radius": 100}}
    found = afdcz(Problem(**job), {"radius": 1e-3})
    assert found.empty == ()
    assert verify(job["models"], found.inputs, initial=job["initial"]).separating
    assert afdcz(Problem(**job | {"input_set": {"radius": 1e-3}}), XA) is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"initial": None}, "initial is not bounded"), ({"limits": Limits(output_upper=9)}, "use design")],
)
def test_refusals(changes, message):
    with pytest.raises(InvalidInput, match=message):
        afdcz(Problem(**JOB | changes), XA)
