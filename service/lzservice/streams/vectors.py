"""Vectors that users give as lists or keyed by name."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lzcore import InvalidInput
from lzcore.forms import listed
from lzservice.schemas.values import shorten

Array = NDArray[np.float64]


def resolve(value: Any, names: Sequence[str], field: str, absent: float | None = np.nan) -> Array:
    """Return a validated `Reading` or `NamedVector` as an array with one entry for each name.

    Nulls become NaN. A name that an object leaves out gets the value `absent`, or is refused if
    that is None.
    """
    if type(value) is list and len(value) == len(names) and (array := np.array(value, float)).ndim == 1:
        return array
    if value is None:
        return np.full(len(names), np.nan)
    if isinstance(value, dict):
        if unknown := value.keys() - set(names):
            raise InvalidInput(
                f"{field}.{shorten(str(min(unknown)))} is unknown; the model has {listed(names)}"
            )
        if absent is None and len(value) < len(names):
            missing = next(name for name in names if name not in value)
            raise InvalidInput(f"{field}.{missing} is required; give a value for each of {listed(names)}")
        value = [value.get(name, absent) for name in names]
    array = np.array(value, dtype=np.float64)
    if array.ndim == 2 and min(array.shape) > 1:
        raise InvalidInput(f"{field} is a {array.shape[0]} × {array.shape[1]} matrix; give a flat list")
    if array.size != len(names):
        entries = "1 entry" if array.size == 1 else f"{array.size} entries"
        raise InvalidInput(f"{field} has {entries}, but the model expects {len(names)} ({listed(names)})")
    return array.ravel()


def resolve_rows(rows: list[Any], names: Sequence[str], field: str, absent: float = np.nan) -> Array:
    """Return a list of such vectors as a matrix. A flat list is one row, unless rows have one entry."""
    flat = not any(isinstance(row, list | dict) for row in rows) and any(row is not None for row in rows)
    if flat and len(names) != 1:
        return resolve(rows, names, field)[None, :]
    return np.array([resolve(row, names, f"{field}[{i}]", absent) for i, row in enumerate(rows)])
