"""Vectors and matrices from what users write: lists, arrays, and MATLAB's JSON shapes.

MATLAB writes a row and a column alike as ``[1, 2, 3]``, a 1×1 as ``5``, any empty matrix as
``[]`` and NaN as ``null``. Shapes are resolved against the dimensions already known.

A sparse matrix is SciPy's, or ``{"shape": [rows, columns], "entries": [[i, j, value], ...]}``.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lzcore.errors import InvalidInput

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

LARGEST = 1e150
"""The largest magnitude accepted anywhere: a product of two such numbers is still finite."""

_MOST_ENTRIES = (
    25_000_000  # of a sparse matrix once its zeros are filled in: a few bytes must not ask for more
)


def count(number: int, noun: str) -> str:
    """``count(2, "entry")`` is "2 entries"."""
    if number == 1:
        return f"1 {noun}"
    return f"{number} {noun[:-1]}ies" if noun.endswith("y") else f"{number} {noun}s"


def listed(names: Sequence[str]) -> str:
    """The first few names, for a message."""
    return ", ".join([*names[:8], *(["..."] if len(names) > 8 else [])]) or "none"


def index_of(name: str, names: Sequence[str], field: str, nouns: str) -> int:
    """The place of a name that ``field`` mentions."""
    if name not in names:
        raise InvalidInput(f"{field} has {name!r}, which is not among the {nouns} ({listed(names)})")
    return names.index(name)


def as_array(value: Any, field: str, *, missing: bool = False, infinite: bool = False) -> Array:
    """A fresh array of real numbers with at most two axes; ``None`` becomes NaN if ``missing``."""
    if isinstance(value, Mapping) and ("shape" in value or "entries" in value):
        value = _filled_in(value, field)
    elif isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(np.float64), np.nan)
    try:
        raw = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except ValueError:
        raise InvalidInput(f"{field} has rows of different lengths; give every row the same length") from None
    try:
        if raw.dtype.kind not in "biufO" or (
            raw.dtype.kind == "O" and any(isinstance(entry, str | bytes) for entry in raw.flat)
        ):
            raise TypeError
        array = np.array(raw, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InvalidInput(f"{field} must hold real numbers only") from None
    except OverflowError:
        raise InvalidInput(f"{field} has an entry beyond ±{LARGEST:g}; rescale its units") from None
    if array.ndim > 2:
        raise InvalidInput(f"{field} is nested {array.ndim} deep; give a list of rows")
    if not (np.abs(array) <= LARGEST).all():
        if not missing and np.isnan(array).any():
            raise InvalidInput(f"{field} has a missing (null or NaN) entry; give a number")
        if not infinite and np.isinf(array).any():
            raise InvalidInput(f"{field} has an infinite entry; give a finite number")
        if (np.abs(array[np.isfinite(array)]) > LARGEST).any():
            raise InvalidInput(f"{field} has an entry beyond ±{LARGEST:g}; rescale its units")
    return array


def _filled_in(form: Mapping[str, Any], field: str) -> Array:
    """The matrix of the sparse JSON form."""
    fields = as_fields(form, ("shape", "entries"), field)
    for name in {"shape", "entries"} - fields.keys():
        raise InvalidInput(f"{field}.{name} is missing; a sparse matrix needs shape and entries")
    shape = as_vector(fields["shape"], 2, f"{field}.shape")
    if (shape < 0).any() or (shape % 1).any():
        raise InvalidInput(f"{field}.shape must be two whole numbers: the rows and the columns")
    if np.maximum(shape, 1).prod() > _MOST_ENTRIES:
        raise InvalidInput(
            f"{field} is {shape[0]:.0f}×{shape[1]:.0f}, but rows × columns is limited to {_MOST_ENTRIES:,}"
        )
    entries = as_matrix(fields["entries"], None, 3, f"{field}.entries", why="each is [row, column, value]")
    places = entries[:, :2]
    for i in np.flatnonzero(((places < 0) | (places >= shape) | (places % 1 != 0)).any(axis=1)):
        raise InvalidInput(
            f"{field}.entries[{i}] is at row {places[i, 0]:g} and column {places[i, 1]:g}, which a "
            f"{shape[0]:.0f}×{shape[1]:.0f} matrix does not have; count both from 0"
        )
    matrix = np.zeros(shape.astype(int))
    flat = (places @ [shape[1], 1]).astype(int)
    for i in np.setdiff1d(np.arange(len(flat)), np.unique(flat, return_index=True)[1]):
        raise InvalidInput(
            f"{field}.entries[{i}] repeats row {places[i, 0]:g} and column {places[i, 1]:g}; give each once"
        )
    matrix.flat[flat] = entries[:, 2]
    return matrix


def as_vector(
    value: Any, size: int | None, field: str, missing: bool = False, *, infinite: bool = False
) -> Array:
    """A vector from a list, a row, a column or a bare number.

    With ``missing``, ``None`` for an entry or for the whole vector becomes NaN.
    """
    if value is None and missing and size is not None:
        return np.full(size, np.nan)
    array = as_array(value, field, missing=missing, infinite=infinite)
    if array.ndim == 2 and min(array.shape) > 1:
        raise InvalidInput(f"{field} is a {array.shape[0]}×{array.shape[1]} matrix; give a vector")
    if size is not None and array.size != size:
        raise InvalidInput(f"{field} has {count(array.size, 'entry')}, but needs {size}")
    return array.reshape(-1)


def as_matrix(
    value: Any, rows: int | None, columns: int | None, field: str, missing: bool = False, *, why: str = ""
) -> Array:
    """A matrix from a list of rows, or from a flat list where the known dimensions settle its shape.

    ``None`` is a dimension that is not known; ``why`` says where the known ones come from.
    """
    array = as_array(value, field, missing=missing)
    if array.size == 0 and not (rows and columns):
        known = array.shape if array.ndim == 2 else (0, 0)
        return np.zeros((known[0] if rows is None else rows, known[1] if columns is None else columns))
    if array.ndim < 2:
        size = array.size
        fits = [(r, c) for r, c in ((1, size), (size, 1)) if rows in (None, r) and columns in (None, c)]
        if not fits:
            shape = f"{rows}×{columns}" if rows and columns else ""
            need = shape or (count(rows, "row") if rows is not None else count(columns or 0, "column"))
            raise InvalidInput(
                f"{field} is a flat list of {count(size, 'entry')}, but {why or f'needs {need}'};"
                " give a list of rows"
            )
        if len(set(fits)) > 1:
            raise InvalidInput(f"{field} could be a row or a column; give a list of rows")
        return array.reshape(fits[0])
    for actual, expected, noun in ((array.shape[0], rows, "row"), (array.shape[1], columns, "column")):
        if expected is not None and actual != expected:
            raise InvalidInput(f"{field} has {count(actual, noun)}, but {why or f'needs {expected}'}")
    return array


def is_given(value: Any) -> bool:
    """Whether a field is present: neither ``None`` nor MATLAB's empty matrix."""
    if isinstance(value, list | tuple):
        return any(not isinstance(row, list | tuple) or len(row) > 0 for row in value)
    return value is not None and 0 not in getattr(value, "shape", ())


def as_fields(form: Any, allowed: Collection[str], field: str) -> dict[str, Any]:
    """A document's fields, none of them unknown."""
    if not isinstance(form, Mapping):
        raise InvalidInput(f"{field} must be an object with fields among {', '.join(allowed)}")
    for name in form:
        if name not in allowed:
            raise InvalidInput(f"{field} has an unknown field {name!r}; the fields are {', '.join(allowed)}")
    return dict(form)


def as_plain(form: Any) -> Any:
    """A copy of a document in which arrays and tuples are lists."""
    if isinstance(form, Mapping):
        return {name: as_plain(value) for name, value in form.items()}
    if isinstance(form, list | tuple):
        return [as_plain(value) for value in form]
    return form.tolist() if isinstance(form, np.ndarray | np.generic) else form


def frozen(array: Array) -> Array:
    """The same array, made read-only."""
    array.flags.writeable = False
    return array
