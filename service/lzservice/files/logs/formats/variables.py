"""A log in a MATLAB file: vectors, structs of them, or Simulink's "Structure With Time"."""

from collections.abc import Collection, Iterator, Sequence
from typing import IO, Any

import numpy as np

from lzcore import InvalidInput
from lzservice.files.logs.table import Table, TypedTable
from lzservice.files.matlab import load_variables

_MOST_COLUMNS = 1000


def matlab_table(stream: IO[bytes]) -> Table:
    """Return a file's vectors as the columns of a table whose first sample is on line 1."""
    variables = load_variables(stream)
    found = [column for name, value in variables.items() for column in _columns(name, value)]
    if not found:
        raise InvalidInput(
            "the file holds no vectors of samples, and only MATLAB can read its objects. Save a table with "
            "writetable or writetimetable, and in Simulink choose the format Structure With Time"
        )
    # With the longest first, a vector that is too short ends its rows early, and is noticed.
    found.sort(key=lambda column: -len(column[1]))
    names = [name for name, _ in found]
    if len({name.partition(".")[0] for name in names}) == 1:
        names = [name.split(".", 1)[-1] for name in names]

    def read(_: Collection[int] | None) -> Iterator[Sequence[object]]:
        yield names
        for start in range(0, len(found[0][1]), 500):
            parts = [vector[start : start + 500].tolist() for _, vector in found]
            for row in range(len(parts[0])):
                yield [part[row] for part in parts if row < len(part)]

    return TypedTable(read)


def _columns(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for field, member in value.items():
            if field == "signals":
                signals = [
                    s for s in (member if isinstance(member, list) else [member]) if isinstance(s, dict)
                ]
                for i, signal in enumerate(signals, 1):
                    unlabelled = name if len(signals) == 1 else f"{name}({i})"
                    label = signal.get("label")
                    yield from _columns(
                        label if isinstance(label, str) and label else unlabelled, signal.get("values")
                    )
            else:
                yield from _columns(f"{name}.{field}", member)
    elif isinstance(value, list) and len(value) > 1 and all(isinstance(item, str) for item in value):
        yield name, np.array(value, dtype=object)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.size > 1:
        array = value.squeeze()
        if array.ndim == 1:
            yield name, array
        elif array.ndim == 2 and min(array.shape) <= _MOST_COLUMNS:
            vectors = array.T if len(array) >= array.shape[1] else array
            yield from ((f"{name}({i})", vector) for i, vector in enumerate(vectors, 1))
