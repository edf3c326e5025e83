"""The body of a batch, as JSON or as a CSV log. It can be large, so it is parsed off the loop."""

import json
from collections.abc import Sequence
from email.message import EmailMessage
from typing import Any, Literal, NamedTuple

from fastapi import Request

from lzcore import InvalidInput
from lzservice.api.routing import media_type, parse_body, require_json, services_of
from lzservice.config.caps import MAX_BATCH, MAX_GAP
from lzservice.files.logs import parse_columns, parse_constants, parse_units, read_log
from lzservice.files.text import quoted, spell_options
from lzservice.schemas import examples
from lzservice.schemas.base import load_json
from lzservice.schemas.streams import Batch, Sample
from lzservice.streams.service import Streams
from lzservice.streams.tracker import Tracker

REQUEST_BODY = {
    "required": True,
    "content": {
        "application/json": {"schema": {"$ref": "#/components/schemas/Batch"}},
        "text/csv": {"schema": {"type": "string"}, "example": examples.CSV_BATCH},
    },
}


class CsvOptions(NamedTuple):
    """How to read a log whose columns or numbers do not speak for themselves."""

    columns: list[str]
    constants: list[str]
    decimal: Literal[".", ","] | None
    missing: list[str]
    good: list[str]
    units: list[str]
    time_format: str | None


async def read_batch(
    request: Request, streams: Streams[Any], id: str, options: CsvOptions
) -> tuple[list[Sample], Sequence[str]]:
    """Return the samples of a request, and any doubts about them."""
    body = await request.body()
    compute = services_of(request).compute
    if media_type(request) in ("text/csv", "text/tab-separated-values"):
        header = EmailMessage()
        header["content-type"] = request.headers["content-type"]
        tracker = (await streams.current(id)).tracker
        return await compute.run(_read_csv, body, tracker, header.get_content_charset(), options)
    require_json(request, "application/json or text/csv")
    if any(options):
        raise InvalidInput(
            "column, constant, decimal and the like apply to a log; send Content-Type: text/csv with them"
        )
    return await parse_body(request, _read_json, body), ()


def _read_json(body: bytes) -> list[Sample]:
    return Batch.parse(load_json(body)).samples


def _read_csv(
    body: bytes, tracker: Tracker[Any], encoding: str | None, options: CsvOptions
) -> tuple[list[Sample], Sequence[str]]:
    try:
        log = read_log(
            body,
            **tracker.signals(),
            columns=parse_columns(options.columns),
            constants=parse_constants(options.constants),
            encoding=encoding,
            decimal=options.decimal,
            missing=options.missing,
            good=options.good,
            units=parse_units(options.units),
            time_format=options.time_format,
            max_rows=MAX_BATCH,
        )
        if log.breaks:
            line = next(sample.line for sample in log if sample.after_break)
            raise InvalidInput(
                f"line {line} follows a gap of more than {MAX_GAP:,} steps; send the rows before it, reset "
                f"the {tracker.noun}, and then send the rest"
            )
        for name in set(log.lapsed).intersection(tracker.hold):
            log.findings.warn(f"{quoted(name)} has bad readings, but it is held, so they count as unchanged")
    except InvalidInput as error:
        raise InvalidInput(_for_http(str(error))) from None
    return Batch.parse({"samples": log.samples()}).samples, [_for_http(each) for each in log.warnings]


def _for_http(message: str) -> str:
    """Name the reader's options as this route takes them."""

    def spell(name: str, value: str) -> str:
        if name in ("clock", "hold"):
            given = (
                "[]" if value == "''" else f'"{value}"' if name == "clock" else json.dumps([value or "NAME"])
            )
            return f'"{name}": {given} in the registration'
        return "a charset in Content-Type" if name == "encoding" else f"?{name.replace('-', '_')}={value}"

    return spell_options(message, spell)
