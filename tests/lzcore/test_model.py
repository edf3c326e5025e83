import json

import numpy as np
import pytest

import lzcore
from lzcore import InvalidInput, Model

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
        ({"F": 1}, "model has an unknown field 'F'"),
    ],
)
def test_bad_models_name_the_field(change, message):
    with pytest.raises(InvalidInput, match=message):
        Model.from_dict(FORM | change)
