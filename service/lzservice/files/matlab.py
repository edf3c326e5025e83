"""MATLAB's .mat files, read into the shapes that its `jsonencode` would write."""

import io
import math
import warnings as python_warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque, mat_struct

from lzcore import InvalidInput
from lzservice.files.text import quoted

_MOST_ENTRIES = 1_000_000
_SAVE_AS = "save it with save(name, '-v7')"
_OBJECT_REMEDY = (
    "only MATLAB can read objects such as ss and string. Save matrices instead, "
    "[A, B, C, D, E, Ts] = dssdata(sys), and names as cell arrays, {'Q1', 'Q2'}"
)
_OBJECTS = (MatlabOpaque, MatlabObject, MatlabFunction)


def read_mat(data: bytes, fields: Collection[str], warnings: list[str]) -> dict[str, Any]:
    """Return the variables named in `fields`, or else the fields of the file's only struct."""
    if data.startswith(b"MATLAB 7.3"):
        raise InvalidInput(f"the file is in MATLAB's version 7.3 format (HDF5); {_SAVE_AS}")
    try:
        with python_warnings.catch_warnings(action="ignore"):
            loaded = scipy.io.loadmat(io.BytesIO(data), struct_as_record=False)
    except Exception:  # SciPy raises a dozen kinds for a damaged file
        raise InvalidInput(f"the file is damaged or not in MATLAB's binary format; {_SAVE_AS}") from None
    variables = {name: value for name, value in loaded.items() if not name.startswith("__")}
    if not any(name in fields for name in variables):
        structs = [value.flat[0] for value in variables.values() if _is_struct(value)]
        if len(structs) != 1:
            if any(isinstance(value, _OBJECTS) for value in variables.values()):
                raise InvalidInput(f"the file holds an object, and {_OBJECT_REMEDY}")
            raise InvalidInput(f"the file has none of the variables {', '.join(fields)}, nor just one struct")
        variables = {name: getattr(structs[0], name) for name in structs[0]._fieldnames}
    used = {name: v for name, v in variables.items() if name in fields or (name == "Ts" and "dt" in fields)}
    if unused := [name for name in variables if name not in used]:
        warnings.append(f"these variables were not used: {', '.join(map(quoted, unused[:12]))}")
    return _fields(used, "")


def _fields(variables: dict[str, Any], prefix: str) -> dict[str, Any]:
    document = {name: _plain(value, prefix + name) for name, value in variables.items()}
    if not {"A", "C"} <= document.keys():
        return document
    if "Ts" in document:
        _take_sample_time(document, prefix)
    # dssdata gives E = [] for the identity, and ss gives '' for each name that was not set.
    return {name: value for name, value in document.items() if name == "C" or not _is_blank(value)}


def _take_sample_time(model: dict[str, Any], prefix: str) -> None:
    """Read `Ts` as the Control System Toolbox means it: 0 is continuous time, -1 an unknown sample time."""
    sample_time = model.pop("Ts")
    if not isinstance(sample_time, int | float):
        raise InvalidInput(
            f"{prefix}Ts is not a number; give the sample time in seconds, or 0 for continuous time"
        )
    if sample_time == 0:
        model.setdefault("continuous", True)
    elif sample_time > 0 and model.setdefault("dt", sample_time) != sample_time:
        raise InvalidInput(f"{prefix}Ts and dt are both sample times, but they differ; keep one")


def _is_struct(value: Any) -> bool:
    return type(value) is np.ndarray and value.size == 1 and isinstance(value.flat[0], mat_struct)


def _is_blank(value: Any) -> bool:
    return value == "" or (isinstance(value, list) and all(item in ("", []) for item in value))


def _plain(value: Any, field: str) -> Any:
    if isinstance(value, _OBJECTS):
        raise InvalidInput(f"{field} is an object, and {_OBJECT_REMEDY}")
    if isinstance(value, mat_struct):
        return _fields({name: getattr(value, name) for name in value._fieldnames}, f"{field}.")
    if math.prod(value.shape) > _MOST_ENTRIES:
        raise InvalidInput(f"{field} has more than {_MOST_ENTRIES} entries, too many for a model")
    array = value.toarray() if scipy.sparse.issparse(value) else np.asarray(value)
    if array.dtype == object:
        return _plain(array.flat[0], field) if _is_struct(array) else [_plain(v, field) for v in array.flat]
    if array.dtype.kind == "U":
        rows = [row.rstrip() for row in array.ravel().tolist()]  # a char matrix pads its rows
        return rows[0] if len(rows) == 1 else rows
    if array.dtype.kind not in "biuf":
        raise InvalidInput(f"{field} is complex or of another kind than real numbers; make it real")
    if array.size == 0:
        return []
    if field.rpartition(".")[2] == "continuous" and array.size == 1:
        return bool(array.item())
    if field.rpartition(".")[2] in ("lower", "upper"):
        open_side = ~np.isfinite(array)
        array = array.astype(object)
        array[open_side] = None
    return array.squeeze().tolist()
