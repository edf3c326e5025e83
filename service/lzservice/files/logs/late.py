"""A second log, of readings that come late, such as a laboratory's."""

import math
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from typing import IO, NamedTuple

from lzcore import InvalidInput
from lzservice.files.logs import formats
from lzservice.files.logs.findings import Findings
from lzservice.files.logs.header import NoHeader
from lzservice.files.logs.log import read_entries
from lzservice.files.logs.request import Request
from lzservice.files.text import listed

ARRIVAL = "arrived"
"""The heading of the column that says when each reading became known."""


class LateReading(NamedTuple):
    """An output's value, the time or the k of the sample that it belongs to, and when it arrived."""

    line: int
    output: str
    value: float
    k: int | None
    taken: Decimal | None
    arrived: Decimal | None = None


def read_late(stream: IO[bytes], request: Request, findings: Findings) -> list[LateReading]:
    """Return the readings of each of the request's outputs that a file has."""
    readings: list[LateReading] = []
    for output in request.outputs:
        columns = {output: request.columns.get(output, output)}
        units = {name: unit for name, unit in request.units.items() if name in (output, "time")}
        alone = Request(
            inputs=(),
            outputs=(output,),
            model_units=request.model_units,
            columns=columns,
            units=units,
            missing=request.missing,
            good=request.good,
        )
        try:
            taken = list(_read(stream, alone, findings))
        except NoHeader:
            continue
        try:
            by_arrival = replace(alone, columns=columns | {"time": ARRIVAL})
            arrivals = {each.line: each.taken for each in _read(stream, by_arrival, findings)}
        except NoHeader:
            arrivals = {}
        readings += [each._replace(arrived=arrivals.get(each.line)) for each in taken]
    if not readings:
        raise InvalidInput(f"the file has no readings of {listed(request.outputs)}")
    return readings


def _read(stream: IO[bytes], request: Request, findings: Findings) -> Iterator[LateReading]:
    entries = read_entries(formats.tables(stream, request), request, findings)
    for entry in entries:
        if not math.isnan(value := entry.values.get(0, math.nan)):
            yield LateReading(entry.line, request.outputs[0], value, entry.k, entries.exact(entry.seconds))
