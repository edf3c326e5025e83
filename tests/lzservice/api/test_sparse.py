"""Sparse matrices, units and one-sided bounds on the state."""

import numpy as np
import pytest
from support.cases import load_case
from support.streams import LEVEL, TANKS, ok, post, post_batch, refused, register, simulate


def sparse(matrix):
    matrix = np.atleast_2d(matrix)
    entries = [[int(i), int(j), float(matrix[i, j])] for i, j in np.argwhere(matrix)]
    return {"shape": list(matrix.shape), "entries": entries}


def test_a_sparse_model_answers_as_its_dense_twin(http, new_id):
    dense = TANKS | {"W": {"G": [[0.01, 0], [0, 0.01]]}}
    model = dense | {name: sparse(dense[name]) for name in "ABC"} | {"W": {"G": sparse(dense["W"]["G"])}}
    model["B"]["entries"] = model["B"]["entries"][0]  # as MATLAB writes a lone entry
    ours, twin = register(http, new_id(), model), register(http, new_id(), dense)
    samples, _ = simulate(5)
    assert post_batch(http, ours, samples) == post_batch(http, twin, samples)
    assert ok(http.get(ours))["model"]["A"] == model["A"]
    ok(http.put(ours, json={"model": model}))

    for route, field, matrix in [
        ("bounds", "directions", [[1, 0], [1, -1]]),
        ("forecast", "inputs", [[0], [2]]),
    ]:
        answer = ok(http.post(f"{ours}/{route}", json={field: sparse(matrix)}))
        assert answer == ok(http.post(f"{twin}/{route}", json={field: matrix}))


def test_an_experiment_takes_sparse_matrices(http):
    models, inputs = load_case("afd-scalar3")["job"]["models"], [[1], [0], [2]]
    answer = ok(http.post("/v1/afd/verify", json={"models": models, "inputs": inputs}))
    models = {name: model | {"A": sparse(model["A"])} for name, model in models.items()}
    assert ok(http.post("/v1/afd/verify", json={"models": models, "inputs": sparse(inputs)})) == answer


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ({"shape": [1, 1]}, "model.A must be a list"),
        ({"shape": [1, -1], "entries": []}, "model.A.shape must be two whole numbers"),
        ({"shape": [1, 1e300], "entries": []}, "model.A.shape must be two whole numbers"),
        ({"shape": [1, 1], "entries": [[0, 0]]}, "model.A.entries[0] must be [row, column, value]"),
        ({"shape": [1, 1], "entries": [[0, 0, "1"]]}, "model.A.entries[0][2] must be a number"),
        ({"shape": [1, 1], "entries": [[1, 1, 1]]}, "count both from 0"),
        ({"shape": [1, 1], "entries": [[0, 0, 1], [0, 0, 2]]}, "model.A.entries[1] repeats"),
    ],
)
def test_a_malformed_sparse_matrix_is_refused(http, new_id, matrix, words):
    refused(http.put(f"/v1/systems/{new_id()}", json={"model": LEVEL | {"A": matrix}}), 422, words)


def test_a_state_bounded_on_one_side_with_units(http, new_id):
    model = LEVEL | {"XA": {"lower": [0], "upper": [None]}, "units": {"x1": "m", "y1": ""}}
    path = register(http, new_id(), model)
    assert ok(http.get(path))["model"] == model
    answer = post(http, path, {"y": 0.5})
    assert answer["lower"] + answer["upper"] == pytest.approx([0, 1.5], abs=1e-9)
    refused(http.put(f"{path}-2", json={"model": LEVEL | {"units": {"x9": "m"}}}), 422, "model.units", "x9")
