"""Which columns hold each signal's values, time stamps and quality flags.

A *wide* log has a column for each signal and one for the time. A *per-tag* log has a time column for each
signal. A *long* log has one column of values, and a column of tags that says whose each value is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from lzcore import InvalidInput
from lzservice.files.logs.findings import Findings
from lzservice.files.logs.header import VALUE_HEADINGS, Header
from lzservice.files.logs.quality import FlagColumn, flag_columns
from lzservice.files.logs.request import Request
from lzservice.files.logs.time_columns import TimeColumns

_UNIT_HEADINGS = ("unit", "units", "eng units", "engineering units", "uom")


class Series(NamedTuple):
    """A column of values. `signal` is a place in the request's names, or None if a tag gives it."""

    signal: int | None
    column: int
    flags: Sequence[FlagColumn]


@dataclass(frozen=True)
class Layout:
    """The series of a log, grouped by the columns of their time, and its other columns of use."""

    groups: dict[tuple[int, ...], list[Series]]
    has_stamps: bool
    k: int | None = None
    tag: int | None = None
    unit: int | None = None

    @property
    def is_wide(self) -> bool:
        return self.tag is None and len(self.groups) == 1

    @cached_property
    def times(self) -> list[int]:
        return [column for columns in self.groups for column in columns]

    @cached_property
    def flags(self) -> set[FlagColumn]:
        return {flags for group in self.groups.values() for series in group for flags in series.flags}

    @cached_property
    def columns(self) -> set[int]:
        values = (series.column for group in self.groups.values() for series in group)
        others = (column for column in (self.k, self.tag, self.unit) if column is not None)
        return {*self.times, *values, *(flags.column for flags in self.flags), *others}


def find_layout(
    header: Header, rows: Sequence[Sequence[str]], request: Request, findings: Findings
) -> Layout:
    """Work out a log's layout from its header and its first rows."""
    signals: list[tuple[int | None, int]]
    k = unit = None
    if header.tag is None:
        located = header.locate(request.headings)
        signals = [(place, located[name]) for place, name in enumerate(request.names) if name in located]
        counters = (
            c for c, cell in enumerate(header.cells) if cell in ("k", "K") and c not in located.values()
        )
        k = header.first([request.roles["k"]]) if "k" in request.roles else next(counters, None)
    else:
        signals = [(None, _value_column(header, rows, request))]
        unit = header.first(_UNIT_HEADINGS)
    values = [column for _, column in signals]
    taken = {*values, *(column for column in (k, header.tag, unit) if column is not None)}
    finder = TimeColumns(header, rows, taken, request, findings)
    times = {column: finder.of(column) for column in values} or {0: finder.of(0)}
    flags = flag_columns(header, values, taken.union(*times.values()))
    groups: dict[tuple[int, ...], list[Series]] = {columns: [] for columns in times.values()}
    for signal, column in signals:
        groups[times[column]].append(Series(signal, column, flags[column]))
    has_stamps = any(finder.kind(columns[0]) for columns in groups if columns)
    return Layout(groups, has_stamps, k if len(groups) == 1 else None, header.tag, unit)


def _value_column(header: Header, rows: Sequence[Sequence[str]], request: Request) -> int:
    """Return a long log's column of values: the one so headed, or else its only column of other numbers."""
    given = request.roles.get("value")
    column = header.first([given] if given else VALUE_HEADINGS)
    if column is None and not given and header.tag is not None:
        finder = TimeColumns(header, rows, {header.tag}, request, Findings())
        others = set(range(len(header.cells))) - {header.tag, *finder.of(0)}
        numeric = [other for other in others if finder.kind(other) == "number"]
        column = numeric[0] if len(numeric) == 1 else None
    if column is None:
        raise InvalidInput(
            f"the log has a row for each tag and time, but line {header.line} does not show which column "
            "holds the values; name it with the option `column=value=HEADING`"
        )
    return column
