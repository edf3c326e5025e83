"""A model or a job from MATLAB's variables, in the shapes that its `jsonencode` would write."""

import io
import math
from collections.abc import Collection
from typing import Any

import numpy as np
import scipy.sparse

from lzcore import InvalidInput
from lzservice.files.matlab import OBJECT, load_variables
from lzservice.files.text import listed

_MOST_ENTRIES = 1_000_000
_OBJECT_REMEDY = (
    "only MATLAB can read objects such as ss and string. Save matrices instead, "
    "[A, B, C, D, E, Ts] = dssdata(sys), and names as cell arrays, {'Q1', 'Q2'}"
)


def read_workspace(data: bytes, fields: Collection[str], warnings: list[str]) -> dict[str, Any]:
    """Return the variables named in `fields`, or else the fields of the file's only struct."""
    variables = load_variables(io.BytesIO(data))
    if not any(name in fields for name in variables):
        structs = [value for value in variables.values() if isinstance(value, dict)]
        if len(structs) != 1:
            if any(value is OBJECT for value in variables.values()):
                raise InvalidInput(f"the file holds an object, and {_OBJECT_REMEDY}")
            raise InvalidInput(f"the file has none of the variables {', '.join(fields)}, nor just one struct")
        variables = structs[0]
    if unused := [name for name in variables if name not in fields]:
        warnings.append(f"these variables were not used: {listed(unused)}")
    return _fields({name: value for name, value in variables.items() if name in fields}, "")


def _fields(variables: dict[str, Any], prefix: str) -> dict[str, Any]:
    document = {name: _plain(value, prefix + name) for name, value in variables.items()}
    if not {"A", "C"} <= document.keys():
        return document
    # dssdata gives E = [] for the identity, and ss gives '' for each name that was not set.
    return {name: value for name, value in document.items() if name == "C" or not _is_blank(value)}


def _is_blank(value: Any) -> bool:
    return value == "" or (isinstance(value, list) and all(item in ("", []) for item in value))


def _plain(value: Any, field: str) -> Any:
    if value is OBJECT:
        raise InvalidInput(f"{field} is an object, and {_OBJECT_REMEDY}")
    if isinstance(value, str):
        return value
    if isinstance(value, dict):
        return _fields(value, f"{field}.")
    if isinstance(value, list):
        return [_plain(item, field) for item in value]
    if math.prod(value.shape) > _MOST_ENTRIES:
        raise InvalidInput(f"{field} has more than {_MOST_ENTRIES} entries, too many for a model")
    array = value.toarray() if scipy.sparse.issparse(value) else value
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
