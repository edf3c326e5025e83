import json
import pickle

import numpy as np
import pytest
from scipy import sparse

import lzcore
from lzcore import InvalidInput, Model
from lzcore.diagnosis import diagnose, output_tube

FORM = {"A": [[1, 2], [3, 4]], "C": [[1, 0]], "W": {"radius": 0.1}, "V": {"radius": 0.2}}


def test_public_names():
    assert set(lzcore.__all__) >= {
        *("LineZonotope", "Model", "Observer", "State", "Budget", "Limit", "Bank", "BankState"),
        *("analyze", "Analysis", "warm_up", "LzError", "InvalidInput", "EmptySet", "NumericalOverflow"),
    }
    assert all(getattr(lzcore, name).__doc__ for name in lzcore.__all__)


def test_defaults():
    model = Model.from_dict(FORM)
    assert (model.states, model.inputs, model.outputs) == (("x1", "x2"), (), ("y1",))
    assert (model.B.shape, model.D.shape, model.XA, model.dt) == ((2, 0), (1, 0), None, None)
    np.testing.assert_array_equal([model.E, model.Bw], [np.eye(2)] * 2)
    assert Model.from_dict(FORM | {"D": [[1, 2, 3]]}).B.shape == (2, 3)


def test_matlab_shapes_are_settled_by_the_known_dimensions():
    flat = {"B": [5, 6], "C": [1, 0], "D": 7, "Bw": [1, 2], "Dv": [1, 2, 3], "E": [], "inputs": "valve"}
    model = Model.from_dict(FORM | flat)
    assert [getattr(model, name).shape for name in ("B", "C", "D", "Bw", "Dv")] == [
        *((2, 1), (1, 2), (1, 1), (2, 1), (1, 3))
    ]
    assert (model.W.dim, model.V.dim, model.inputs) == (1, 3, ("valve",))
    single = Model.from_dict(FORM | {"A": 0.5, "B": [1, 2], "C": [1, 2, 3], "D": 0})
    assert (single.B.shape, single.C.shape, single.D.shape) == ((1, 2), (3, 1), (3, 2))


def test_the_json_form_and_replace_keep_everything():
    extras = {"B": [[1], [0]], "U": {"radius": 3}, "XA": {"radius": 9}, "states": ["a", "b"], "dt": 0.5}
    model = Model.from_dict(FORM | extras)
    assert Model.from_dict(json.loads(json.dumps(model.to_dict()))).to_dict() == model.to_dict()
    assert model.replace(dt=2).to_dict() == model.to_dict() | {"dt": 2}
    with pytest.raises(AttributeError):
        model.dt = 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"C": [[1, 0, 0]]}, "model.C has 3 columns, but A has 2 states"),
        ({"A": [[1, 2]]}, "model.A is 1×2"),
        ({"A": None}, "model.A is missing"),
        ({"E": [1, 0, 0, 1]}, "model.E is a flat list of 4 entries"),
        ({"B": [[1], [2]], "D": [[1, 2]]}, "model.D has 2 columns, but .* B has 1 input"),
        ({"W": {"radius": [1, 2, 3]}}, "model.W.radius has 3 entries, but the model has 2 states and no Bw"),
        ({"Dv": [[1, 1]], "V": {"radius": [1]}}, "model.V.radius has 1 entry, but Dv has 2 columns"),
        ({"V": {"G": [1], "A": [1], "b": [2]}}, "model.V is empty"),
        ({"A": [[1, 2], [3, float("nan")]]}, "model.A has a missing"),
        ({"A": [[1, 2], [3, 1j]]}, "model.A must hold real numbers"),
        ({"states": ["a", "a"]}, "model.states has 'a' twice"),
        ({"outputs": ["a", "b"]}, "model.outputs has 2 names, but the model has 1 output"),
        ({"dt": 0}, "model.dt is 0"),
        ({"A": {"shape": [2, 2]}}, "model.A.entries is missing"),
        ({"A": {"shape": [2, 2], "entries": [[2, 0, 1]]}}, r"model.A.entries\[0\] is at row 2 .* from 0"),
        ({"A": {"shape": [2, 2], "entries": [[0.5, 0, 1]]}}, r"model.A.entries\[0\] is at row 0.5"),
        ({"A": {"shape": [2, 2], "entries": [[1, 0, 1], [1, 0, 2]]}}, r"model.A.entries\[1\] repeats"),
        ({"A": {"shape": [1e9, 1e9], "entries": []}}, "model.A is 1000000000×1000000000, but"),
        ({"units": {"speed": "m/s"}}, "model.units has 'speed', which is no state"),
        ({"units": {"x1": 3}}, "model.units must give a text"),
        ({"tolerance": {"A": -np.eye(2)}}, "model.tolerance.A has a negative entry"),
        ({"F": 1}, "model has an unknown field 'F'"),
    ],
)
def test_bad_models_name_the_field(change, message):
    with pytest.raises(InvalidInput, match=message):
        Model.from_dict(FORM | change)


def test_sparse_matrices_in_both_forms():
    A = {"shape": [2, 2], "entries": [[0, 0, 1], [0, 1, 2], [1, 0, 3], [1, 1, 4]]}
    W = {"G": {"shape": [2, 2], "entries": [[1, 1, 0.1], [0, 0, 0.1]]}}
    C = {"shape": [1, 2], "entries": [0, 0, 1]}  # MATLAB writes one row flat
    expected = Model.from_dict(FORM).to_dict()
    assert Model.from_dict(FORM | {"A": A, "C": C, "W": W}).to_dict() == expected
    assert (
        Model(**FORM | {"A": sparse.csr_array(FORM["A"]), "C": sparse.coo_matrix([1, 0])}).to_dict()
        == expected
    )
    for zero in (sparse.csr_array((2, 2)), {"shape": [2, 2], "entries": []}):
        assert not Model(**FORM, E=zero).E.any()


def test_units_and_tolerances_are_kept():
    extras = {"states": ["a", "b"], "units": {"a": "°C", "y1": "V"}, "tolerance": {"A": [[0, 1e-9], [0, 0]]}}
    model = pickle.loads(pickle.dumps(Model.from_dict(FORM | extras))).replace(dt=1)
    assert Model.from_dict(model.to_dict()).to_dict() == model.to_dict() | extras
    changed = model.replace(states=["c", "b"], A=np.eye(2))
    assert (changed.units, changed.tolerance) == ({"y1": "V"}, {})


def test_a_tolerance_is_honoured_by_the_observer_and_the_tubes():
    exact = {"radius": 0}
    model = Model(A=0.5, B=1, C=1, W=exact, V=exact, tolerance={"A": 1e-6, "B": 1e-5})
    observer, y = lzcore.Observer(model), [1000, 1000 * (0.5 + 1e-6) + 100 * (1 + 1e-5)]
    state = observer.step(observer.start(), u=100, y=y[0])
    assert observer.step(state, u=0, y=y[1]).consistent
    assert not observer.step(state, u=0, y=y[1] + 1e-3).consistent
    assert diagnose({"ours": model, "exact": model.replace(tolerance=None)}, [100, 0], y) == ("ours",)
    assert output_tube(model, [100, 0], initial={"center": 1000, "radius": 0}).contains(y)
