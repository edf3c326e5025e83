"""What is wanted from a log: the model's signals, and the user's options."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from lzcore import InvalidInput
from lzservice.files import numbers
from lzservice.files.text import quoted

ROLES = ("time", "k", "tag", "value")
"""What a column can be, other than a signal."""


@dataclass(frozen=True, kw_only=True)
class Request:
    """The signals to read, and how.

    Attributes
    ----------
    inputs, outputs : sequence of str
        The model's names, each of which needs a column or a constant.
    dt : float, optional
        The model's sample time in seconds.
    continuous : bool
        Whether the model can be advanced by any interval.
    model_units : mapping
        The model's unit for some of its names.
    clock : {"k", "time"}
    hold : sequence of str, optional
        The inputs for which no value means "unchanged". With None, a long log's are recognised.
    columns : mapping
        The heading in the file for a name of the model, or for one of `ROLES`. An empty one means none.
    constants : mapping
        A value for every sample, in place of a column. NaN is not known, and is all that an output may be.
    units : mapping
        The log's unit for a name of the model, or for ``time``.
    missing, good : sequence of str
        The cells that stand for no reading, and the quality flags of a good one.
    encoding, decimal, time_format, sheet : str, optional
        The character set, the decimal mark, the stamps' form for `strptime`, and a workbook's sheet.
    max_rows : int, optional
        Refuse a log with more samples.
    """

    inputs: Sequence[str]
    outputs: Sequence[str]
    dt: float | None = None
    continuous: bool = False
    model_units: Mapping[str, str] = field(default_factory=dict)
    clock: str = "k"
    hold: Sequence[str] | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, float] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    missing: Sequence[str] = ()
    good: Sequence[str] = ()
    encoding: str | None = None
    decimal: numbers.DecimalMark | None = None
    time_format: str | None = None
    sheet: str | None = None
    max_rows: int | None = None

    def __post_init__(self) -> None:
        for kind, given, allowed in (
            ("column", self.columns, [*self.names, *ROLES]),
            ("constant", self.constants, self.names),
            ("unit", self.units, [*self.names, "time"]),
        ):
            for name in given:
                if name not in allowed:
                    raise InvalidInput(
                        f"{kind} {quoted(name)} is not one of {', '.join(map(quoted, allowed))}"
                    )
        for name, value in self.constants.items():
            if name in self.columns:
                raise InvalidInput(f"{quoted(name)} has both a column and a constant; keep one")
            if name not in self.inputs and not math.isnan(value):
                raise InvalidInput(
                    f"constant {quoted(name)} is an output; it can only be NaN, for not measured"
                )
        if not self.headings and not any(self.roles.values()):
            raise InvalidInput("constant: every input and output is fixed, so there is nothing to read")

    @cached_property
    def names(self) -> list[str]:
        """The inputs, then the outputs. Later stages know a signal by its place in this list."""
        return [*self.inputs, *self.outputs]

    @cached_property
    def headings(self) -> dict[str, str]:
        """The heading, or the tag, of each signal that is read from the log."""
        return {name: self.columns.get(name, name) for name in self.names if name not in self.constants}

    @cached_property
    def roles(self) -> dict[str, str]:
        """The headings that the user gave for `ROLES`."""
        return {name: heading for name, heading in self.columns.items() if name not in self.names}


def parse_columns(options: Iterable[str]) -> dict[str, str]:
    """Read options of the form NAME=HEADING."""
    return parse_pairs(options, "column", "NAME=HEADING")


def parse_units(options: Iterable[str]) -> dict[str, str]:
    """Read options of the form NAME=UNIT."""
    return parse_pairs(options, "unit", "NAME=UNIT")


def parse_constants(options: Iterable[str]) -> dict[str, float]:
    """Read options of the form NAME=VALUE, where NaN or nothing means not known."""
    constants = {}
    for name, text in parse_pairs(options, "constant", "NAME=VALUE").items():
        value = math.nan if numbers.is_no_reading(text) else numbers.parse(text, ".")
        if value is None or math.isinf(value) or "," in text:
            raise InvalidInput(f"constant {quoted(name)}: {quoted(text)} is not a number such as 22.5")
        constants[name] = value
    return constants


def parse_pairs(options: Iterable[str], kind: str, form: str) -> dict[str, str]:
    """Read options of the form NAME=TEXT, which messages call `kind` and `form`."""
    pairs = {}
    for option in options:
        name, equals, value = (part.strip() for part in option.partition("="))
        if not (name and equals):
            raise InvalidInput(f"{kind} {quoted(option)} is not of the form {form}")
        if name in pairs:
            raise InvalidInput(f"{kind} {quoted(name)} is given twice; keep one")
        pairs[name] = value
    return pairs
