"""One measured figure, and the table of all of them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    section: str
    case: str
    metric: str
    value: float
    unit: str = ""
    target: str = ""
