import json
import sys

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from lzservice.cli.reading import SYSTEM_FIELDS, as_system
from lzservice.files import read_document, write_document
from support.files import FAULTS, mat

from lzcore import InvalidInput

MODEL = {
    "A": [[0.5, 1e-05], [0, 0.9]],
    "B": [[1], [0]],
    "C": [[0, 1]],
    "W": {"radius": [0.1, 0.2]},
    "V": {"lower": [-1], "upper": [2]},
    "states": ["on", "θ"],
    "inputs": ["1e3"],
    "dt": 10,
}
YAML = """A: [[0.5, 1e-5], [0, .9]]  # per °C
B: [1, 0]
C: [0, 1]
W: {radius: [0.1, 0.2]}
V: {lower: -1, upper: 2}
states: [on, θ]
inputs: "1e3"
dt: 010
"""
VARIABLES = {
    **{name: np.array(MODEL[name], dtype=float) for name in "ABC"},
    "D": 0.0,
    "E": np.zeros((0, 0)),
    "W": {"radius": np.array([[0.1], [0.2]])},
    "V": {"lower": -1.0, "upper": 2.0},
    "states": np.array(["on", "θ"], dtype=object),
    "inputs": "1e3",
    "outputs": np.array([""], dtype=object),
    "Ts": 10.0,
}


def read(content, name, warnings=None):
    data = content.encode() if isinstance(content, str) else content
    return read_document(data, name, fields=SYSTEM_FIELDS, warnings=[] if warnings is None else warnings)


def built(document):
    return as_system(document).model.build().to_dict()


FILES = {
    "plain.json": json.dumps(MODEL),
    "body.JSON": json.dumps({"model": MODEL}).encode("utf-16"),
    "fenced": f"```json\n{json.dumps(MODEL)}\n```",
    "plain.yaml": YAML,
    "copied.yaml": YAML.replace(": ", ":\u00a0"),
    "marked.yml": YAML.replace("\n", "\r\n").encode("utf-8-sig"),
    "matlab.yaml": YAML.replace("[[0.5, 1e-5], [0, .9]]", '"[0.5, 1e-5; 0 .9];"').replace("[1, 0]", "[1; 0]"),
    "block.yaml": YAML.replace("[[0.5, 1e-5], [0, .9]]  # per °C", "|\n  [0.5 ...\n  1e-5\n  0 .9]\n"),
    "quoted.json": json.dumps(MODEL | {"dt": "10", "C": ["0", " 1"], "V": {"lower": "-1", "upper": ["2"]}}),
    "Ts.yaml": YAML.replace("dt: 010", "Ts: 10"),
    "written.json": write_document(MODEL, "written.json"),
    "written.yaml": write_document(MODEL, "written.yaml"),
    "variables.mat": mat(VARIABLES),
    "sparse.mat": mat(VARIABLES | {"A": scipy.sparse.csc_array(VARIABLES["A"])}, do_compression=True),
    "struct.mat": mat({"plant": VARIABLES}),
    "body.mat": mat({"model": VARIABLES}),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_model(name):
    assert built(read(FILES[name], name)) == built(MODEL)


def test_a_legacy_code_page_is_harmless_in_a_comment():
    assert read("A: 1  # 検査".encode("cp932"), "m.yaml") == {"A": 1}


def test_matlab_conventions():
    warnings = []
    workspace = VARIABLES | {
        "Ts": 0.0,
        "dt": 1.0,
        "ans": 3j,
        "XA": {"lower": [0, -np.inf], "upper": [1, np.inf]},
    }
    document = read(mat(workspace), "m.mat", warnings)
    assert document["continuous"] is True and document["XA"] == {"lower": [0, None], "upper": [1, None]}
    assert built(document)["A"][0][0] == pytest.approx(np.exp(0.5))
    assert warnings == ["these variables were not used: 'ans'"]


def test_names_that_look_like_numbers_stay_names():
    text = 'models: {states: {A: "1", states: ["2"], units: {"2": "1"}}}\nwatch: "1"\nXA: {lower: "[0 -Inf]"}'
    assert read(text, "m.yaml") == {
        "models": {"states": {"A": 1, "states": ["2"], "units": {"2": "1"}}},
        "watch": "1",
        "XA": {"lower": [0, None]},
    }


def test_version_7_3_holds_what_version_7_does(tmp_path):
    h5py = pytest.importorskip("h5py")

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, member in value.items():
                put(node, field, member)
        elif scipy.sparse.issparse(value):
            node, kind = group.create_group(name), "double"
            node.update(data=value.data, ir=value.indices, jc=value.indptr)
            node.attrs["MATLAB_sparse"] = value.shape[0]
        elif isinstance(value, np.ndarray) and value.dtype == object:
            cells = [
                put(group.file.require_group("#refs#"), f"{name}{i}", v).ref for i, v in enumerate(value)
            ]
            node, kind = group.create_dataset(name, data=[cells], dtype=h5py.ref_dtype), "cell"
        else:
            kind = "char" if isinstance(value, str) else "double"
            array = np.array([[*map(ord, value)]], np.uint16) if kind == "char" else np.atleast_2d(value)
            node = group.create_dataset(name, data=array.T if array.size else np.zeros(2, np.uint64))
            node.attrs["MATLAB_empty"] = not array.size
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(tmp_path / "m.mat", "w", userblock_size=512) as file:
        put(file, "plant", VARIABLES | {"A": scipy.sparse.csc_array(VARIABLES["A"])})
    data = b"MATLAB 7.3".ljust(512) + (tmp_path / "m.mat").read_bytes()[512:]
    assert built(read(data, "m.mat")) == built(MODEL)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InvalidInput, match=r'extra "matlab".*pip install h5py'):
        read((FAULTS / "models" / "m_v73.mat").read_bytes(), "m.mat")


def test_yaml_anchors_share_a_model():
    document = read("models:\n  1: &base {A: 1, C: 2}\n  fault: {<<: *base, A: 3}\n", "job.yaml")
    assert document == {"models": {"1": {"A": 1, "C": 2}, "fault": {"A": 3, "C": 2}}}


ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 50}]\n" for i in range(9))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("m.json", " \n", "empty"),
        ("m.json", '{\n"A": 1,\n}', "line 3, column 1 is not valid JSON"),
        ("m.json", '{"A": 1, "A": 2}', "'A' is given twice"),
        ("m.json", "[" * 100_000, "nested too deeply"),
        ("m.json", '{"states": ["é"]}'.encode("cp1252"), "save the file as UTF-8"),
        ("m.yaml", "A: 1\nA: 2", "line 2: the field 'A' is given twice"),
        ("m.yaml", "A: [1\nC: 2", "line 2.* not valid YAML"),
        ("m.yaml", "A: !!python/name:os.getcwd", "not valid YAML"),
        ("m.yaml", "A: !!int x", "not valid YAML"),
        ("m.yaml", ALIASES, "too many"),
        ("m.yaml", 'A: "[1 - 2]"', "A holds '-'"),
        ("m.yaml", 'W: {radius: "[pi/2]"}', "W.radius holds 'pi/2'"),
        ("m.yaml", "A: 1\nTs: 0\ncontinuous: false", "Ts is 0"),
        ("m.csv", "T1,Q1\n1,2", "no named fields"),
        ("m.mat", b"MATLAB 7.3 MAT-file", "-v7"),
        ("m.mat", "# Created by Octave", "-v7"),
        ("m.mat", mat(VARIABLES)[:300], "damaged"),
        ("m.mat", mat({"x": 1}), "none of the variables"),
        ("m.mat", mat(VARIABLES | {"A": np.eye(2) * 1j}), "A is complex"),
        ("m.mat", mat(VARIABLES | {"dt": 3.0}), "Ts and dt"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusals(name, content, message):
    with pytest.raises(InvalidInput, match=message):
        read(content, name)
