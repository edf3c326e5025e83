"""How large a document's matrices are, judged before any of them is built."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from lzcore import InvalidInput
from lzcore.estimation.tolerant import MOST_HYPOTHESES
from lzcore.expressions.expansion import MOST_DELAY, MOST_TERMS
from lzservice.config.caps import MAX_DENSE_DIMENSION, MAX_DIMENSION, MAX_FILLED_ENTRIES, MAX_MODELS

_LARGE_SET = 1_000_000  # entries
_DELAY = re.compile(r"delay\s{0,9}\(\s{0,9}(\w{1,128})\s{0,9}(?:,\s{0,9}(\d{1,3})\s{0,9}\))?")


class Extent(NamedTuple):
    """The size of a registration or a question.

    Attributes
    ----------
    side : int
        The most states, inputs, outputs or noise entries of any model.
    area : int
        The square of that number for each observer, summed. Memory grows with it.
    entries : int
        The entries of all the matrices and sets, once their zeros are filled in.
    """

    side: int
    area: int
    entries: int

    @classmethod
    def of(cls, form: Mapping[str, Any]) -> Self:
        """Measure a valid document, given as plain data, that has a `model` or `models`."""
        models = [form["model"]] if "model" in form else form["models"].values()
        sides = [_side(model) for model in models]
        return cls(max(sides), sum(side**2 for side in sides) * _hypotheses(form), _entries(form))

    @property
    def is_large_to_build(self) -> bool:
        """Whether setting it up can take a hundred megabytes."""
        return self.area >= 100**2 or self.entries >= 100_000

    @property
    def is_large_to_step(self) -> bool:
        """Whether each step can, or the first."""
        return self.area > MAX_DENSE_DIMENSION**2 or self.entries > _LARGE_SET

    def check(self, field: str) -> None:
        """Refuse matrices that are each within the limits, but too many together."""
        if self.area > (most := MAX_MODELS * MAX_DENSE_DIMENSION**2):
            raise InvalidInput(
                f"{field} are too large together: the squares of their sizes add up to {self.area:,}, "
                f"but the limit is {most:,}; use fewer or smaller models"
            )
        if self.entries > MAX_FILLED_ENTRIES:
            raise InvalidInput(
                f"{field} would fill {self.entries:,} matrix entries, zeros included, but the limit is "
                f"{MAX_FILLED_ENTRIES:,}; give the sets as boxes, or with fewer generators"
            )


def is_large_set(form: Mapping[str, Any]) -> bool:
    """Tell whether a set, given as plain data, can take a hundred megabytes to build."""
    return _entries(form) > _LARGE_SET


def check_vector(vector: Any, field: str, limit: int = MAX_DIMENSION) -> None:
    """Refuse a vector with more than `limit` entries."""
    if (entries := _entries(vector)) > limit:
        raise InvalidInput(f"{field} has {entries:,} entries, but the limit is {limit:,}")


def check_matrix(
    matrix: Any, field: str, most_rows: int | None = None, most_columns: int | None = None
) -> None:
    """Refuse a matrix past the limits. A side with no limit of its own has that of a model's states."""
    rows, columns = _shape(matrix)
    dense = most_rows or MAX_DENSE_DIMENSION, most_columns or MAX_DENSE_DIMENSION
    sparse = most_rows or MAX_DIMENSION, most_columns or MAX_DIMENSION
    if not (_is_sparse(matrix) or _has_rows(matrix)):
        return check_vector(matrix, field, max(sparse))
    most = dense[0] * dense[1]
    if rows > sparse[0] or columns > sparse[1] or (rows * columns > most and _nonzeros(matrix) > most):
        limit = f"{dense[0]} × {dense[1]}"
        if sparse != dense:
            limit += f", or {sparse[0]} × {sparse[1]} with at most {most:,} entries that are not zero"
        raise InvalidInput(f"{field} is {rows} × {columns}, but the limit is {limit}")


def _hypotheses(form: Mapping[str, Any]) -> int:
    """At most how many observers run on a model: one for each choice of the sensors that may fail."""
    if not (faulty := form.get("faulty_sensors")) or "model" not in form:
        return 1
    outputs = _shape(form["model"].get("C", form["model"].get("outputs")))[0]
    return min(sum(math.comb(outputs, size) for size in range(min(faulty, 7) + 1)), MOST_HYPOTHESES)


def _side(model: Mapping[str, Any]) -> int:
    """For equations, an estimate of the states that their parameters, delays and terms add."""
    side = max(max(_shape(part)) for part in model.values())
    if "equations" not in model:
        return side
    text = model["equations"] if isinstance(model["equations"], str) else "\n".join(model["equations"])
    delays: dict[str, int] = {}
    for name, steps in _DELAY.findall(text):
        delays[name] = max(delays.get(name, 0), int(steps) if steps else MOST_DELAY)
    unknown = sum(isinstance(value, dict) for value in model.get("parameters", {}).values())
    terms = min(sum(map(text.count, "*/^(")) // 2, MOST_TERMS)
    return min(side + unknown + terms + sum(delays.values()), MAX_DIMENSION)


def _is_sparse(value: Any) -> bool:
    return (
        isinstance(value, dict)
        and isinstance(value.get("entries"), list)
        and len(value) == 2
        and "shape" in value
    )


def _has_rows(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], list)


def _shape(value: Any) -> tuple[int, int]:
    """A flat list counts as a column, and whatever is no matrix as one entry."""
    if _is_sparse(value):
        return value["shape"][0], value["shape"][1]
    if _has_rows(value):
        return len(value), len(value[0])
    return len(value) if isinstance(value, list) else 1, 1


def _entries(value: Any) -> int:
    if isinstance(value, dict) and not _is_sparse(value):
        return sum(map(_entries, value.values()))
    rows, columns = _shape(value)
    return rows * columns


def _nonzeros(matrix: Any) -> int:
    return len(matrix["entries"]) if _is_sparse(matrix) else sum(len(row) - row.count(0.0) for row in matrix)
