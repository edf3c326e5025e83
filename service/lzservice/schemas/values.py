"""The types of the fields of documents.

They check types and sizes, and stop at the first fault. Shapes are left to `lzcore`, which resolves
MATLAB's flat lists and bare numbers against the dimensions of the model.
"""

import math
import re
from functools import partial
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainValidator, WithJsonSchema

from lzcore import InvalidInput
from lzcore.forms import as_array
from lzservice.config.caps import MAX_CONTAINERS, MAX_DIMENSION, MAX_GENERATORS, MAX_NAME_LENGTH

ID_PATTERN = r"^[A-Za-z0-9_][A-Za-z0-9_.:-]{0,127}$"
_NAME_PATTERN = r"^[^\x00-\x1f\x7f]+$"
_NOT_IN_NAMES = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]")
_SURROGATE = re.compile(r"[\ud800-\udfff]")
_FLOATS = {float}


class FieldError(ValueError):
    """A fault in a field, worded to follow the field's name: "must be a number, not text".

    Parameters
    ----------
    phrase : str
        The cause and the remedy.
    at : str
        The rest of the path, when the fault lies inside the field: ``"[2][0]"``.
    """

    def __init__(self, phrase: str, at: str = "") -> None:
        super().__init__(phrase)
        self.at = at


def kind_of(value: object) -> str:
    """Name the JSON type of a value, without echoing it."""
    if value is None:
        return "null"
    kinds = {bool: "true or false", str: "text", list: "a list", dict: "an object", bytes: "text"}
    return kinds.get(type(value), "a number" if isinstance(value, int | float) else type(value).__name__)


def shorten(text: str) -> str:
    """Cut a user's text to a length that fits in a message."""
    return text if len(text) <= 60 else text[:57] + "..."


def number(value: object, nullable: bool = False, at: str = "") -> float | None:
    """Check a number, and return it as a float."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        try:
            return float(value)
        except OverflowError:
            raise FieldError("is too large for a double", at) from None
    if value is None and nullable:
        return None
    raise FieldError(f"must be a number{' or null' if nullable else ''}, not {kind_of(value)}", at)


def _row(values: list[Any], nullable: bool, at: str = "") -> list[Any]:
    if _FLOATS.issuperset(map(type, values)):
        return values
    return [
        value if type(value) is float else number(value, nullable, f"{at}[{i}]")
        for i, value in enumerate(values)
    ]


def _check_length(values: list[Any] | dict[Any, Any], limit: int, at: str = "") -> None:
    if len(values) > limit:
        raise FieldError(f"has {len(values):,} entries, but the limit is {limit:,}", at)


def _array(value: Any, *, nullable: bool = False, limit: int = MAX_GENERATORS) -> Any:
    """Check a number, a list of numbers or a list of rows, and turn its integers into floats."""
    if type(value) is not list:
        if isinstance(value, str | dict | bool) or (value is None and not nullable):
            raise FieldError(f"must be a list of numbers, not {kind_of(value)}")
        return number(value, nullable)
    _check_length(value, limit)
    if not value or type(value[0]) is not list:
        return _row(value, nullable)
    rows = []
    for i, row in enumerate(value):
        at = f"[{i}]"
        if type(row) is not list:
            raise FieldError(f"must be a row of numbers like the first, not {kind_of(row)}", at)
        _check_length(row, limit, at)
        if len(row) != len(value[0]):
            raise FieldError(f"has {len(row)} entries, but the first row has {len(value[0])}", at)
        rows.append(_row(row, nullable, at))
    return rows


def _sparse(value: dict[Any, Any]) -> dict[str, Any]:
    """Check a sparse matrix, whose shape must be bounded before anything fills it in."""
    if value.keys() != {"shape", "entries"}:
        raise FieldError(
            'must be a list of numbers, not an object; a sparse matrix has "shape" and "entries"'
        )
    shape, entries = value["shape"], value["entries"]
    if type(shape) is not list or len(shape) != 2 or not all(map(_is_count, shape)):
        raise FieldError("must be two whole numbers: the rows and the columns", ".shape")
    rows, columns = map(int, shape)
    if max(rows, columns) > MAX_GENERATORS or min(rows, columns) > MAX_DIMENSION:
        limit = f"{MAX_DIMENSION:,} states, inputs or outputs, and {MAX_GENERATORS:,} generators"
        raise FieldError(f"is {rows} × {columns}, but the limit is {limit}", ".shape")
    if type(entries) is not list:
        raise FieldError(f"must be a list of [row, column, value], not {kind_of(entries)}", ".entries")
    _check_length(entries, MAX_CONTAINERS, ".entries")
    checked = []
    # MATLAB writes a lone entry as a flat list.
    for i, entry in enumerate([entries] if entries and type(entries[0]) is not list else entries):
        if type(entry) is not list or len(entry) != 3:
            raise FieldError("must be [row, column, value]", f".entries[{i}]")
        row, column, given = _row(entry, False, f".entries[{i}]")
        if not (_is_count(row) and row < rows and _is_count(column) and column < columns):
            raise FieldError(
                f"is at row {row:g} and column {column:g}, which a {rows} × {columns} matrix does not have; "
                "count both from 0",
                f".entries[{i}]",
            )
        checked.append([int(row), int(column), given])
    return {"shape": [rows, columns], "entries": checked}


def _is_count(value: Any) -> bool:
    return type(_whole(value)) is int and 0 <= value < 2**63


def _large_matrix(value: Any) -> Any:
    return _sparse(value) if type(value) is dict else _array(value)


def rows_of(value: Any) -> Any:
    """Return the list of rows of a sparse matrix, and anything else as it is."""
    if type(value) is not dict or type(value.get("shape")) is not list or "entries" not in value:
        return value
    form = _sparse(value)
    if (size := math.prod(form["shape"])) > MAX_DIMENSION**2:
        raise FieldError(f"has {size:,} entries with its zeros, but the limit is {MAX_DIMENSION**2:,}")
    try:
        return as_array(form, "").tolist()
    except InvalidInput as error:
        at, _, phrase = str(error).partition(" ")
        raise FieldError(phrase, at) from None


def _named(value: Any, nullable: bool = True) -> Any:
    if type(value) is list and len(value) <= MAX_DIMENSION and _FLOATS.issuperset(map(type, value)):
        return value  # nearly every sample
    if type(value) is not dict:
        return _array(value, nullable=nullable, limit=MAX_DIMENSION)
    _check_length(value, MAX_DIMENSION)
    return {name: number(entry, nullable, f".{shorten(str(name))}") for name, entry in value.items()}


def _name(value: object, at: str = "") -> str:
    if not isinstance(value, str):
        raise FieldError(f"must be a name in quotes, not {kind_of(value)}", at)
    if not 0 < len(value) <= MAX_NAME_LENGTH or _NOT_IN_NAMES.search(value):
        raise FieldError(f"must be a name of 1 to {MAX_NAME_LENGTH} characters, none a control character", at)
    return value


def _names(value: object) -> list[str]:
    if not isinstance(value, list):
        return [_name(value)]
    _check_length(value, MAX_DIMENSION)
    return [_name(name, f"[{i}]") for i, name in enumerate(value)]


def _texts(value: object) -> Any:
    """Check a list of texts, or one text with a line for each."""
    for i, text in enumerate(value if isinstance(value, list) else [value]):
        if not isinstance(text, str) or _SURROGATE.search(text):
            raise FieldError(f"must be text in quotes, not {kind_of(text)}", f"[{i}]" * (text is not value))
    return value


def _whole(value: object) -> object:
    """Take 1e+06, as MATLAB writes a million, for an integer."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def at_most(limit: int) -> BeforeValidator:
    """Refuse a list or an object with more than `limit` entries, before looking at any of them."""

    def check(value: object) -> object:
        if isinstance(value, list | dict):
            _check_length(value, limit)
        return value

    return BeforeValidator(check)


def _schema(nullable: bool = False, named: bool = False, sparse: bool = False) -> WithJsonSchema:
    entry = {"type": ["number", "null"] if nullable else "number"}
    row = {"type": "array", "items": entry}
    forms: list[dict[str, Any]] = [row, {"type": "array", "items": row}, entry]
    if named:
        forms.append({"type": "object", "additionalProperties": entry})
    return WithJsonSchema({"anyOf": [*forms, _SPARSE_SCHEMA] if sparse else forms})


def _fixed(length: int, kind: str) -> dict[str, Any]:
    return {"type": "array", "items": {"type": kind}, "minItems": length, "maxItems": length}


_SPARSE_SCHEMA = {
    "type": "object",
    "description": "A sparse matrix. Each entry is [row, column, value], counted from 0.",
    "properties": {"shape": _fixed(2, "integer"), "entries": {"type": "array", "items": _fixed(3, "number")}},
    "required": ["shape", "entries"],
    "additionalProperties": False,
}
_NAME_SCHEMA = {"type": "string", "minLength": 1, "maxLength": MAX_NAME_LENGTH, "pattern": _NAME_PATTERN}

Number = float
Integer = Annotated[int, BeforeValidator(_whole)]
Name = Annotated[str, PlainValidator(lambda value: _name(value)), WithJsonSchema(_NAME_SCHEMA)]
Names = Annotated[
    list[str],
    PlainValidator(_names),
    WithJsonSchema({"anyOf": [{"type": "array", "items": _NAME_SCHEMA}, _NAME_SCHEMA]}),
]
Texts = Annotated[Any, PlainValidator(_texts, json_schema_input_type=list[str] | str)]

#: A list of rows, a flat list or a bare number.
Vector = Annotated[Any, PlainValidator(_array), _schema()]
#: The same, with null allowed for an entry or for the whole.
GappyVector = Annotated[Any, PlainValidator(partial(_array, nullable=True)), _schema(nullable=True)]
#: Either of those, or a sparse matrix, which becomes a list of rows.
Matrix = Annotated[Vector, BeforeValidator(rows_of), _schema(sparse=True)]
GappyMatrix = Annotated[GappyVector, BeforeValidator(rows_of), _schema(nullable=True, sparse=True)]
#: A matrix that stays sparse if it comes so.
LargeMatrix = Annotated[Any, PlainValidator(_large_matrix), _schema(sparse=True)]
#: A sparse matrix alone, for the specification.
Sparse = Annotated[Any, WithJsonSchema(_SPARSE_SCHEMA)]
#: A vector, or an object keyed by the names of its entries.
NamedVector = Annotated[Any, PlainValidator(partial(_named, nullable=False)), _schema(named=True)]
#: The same, with null for what is not known.
Reading = Annotated[Any, PlainValidator(_named), _schema(nullable=True, named=True)]
