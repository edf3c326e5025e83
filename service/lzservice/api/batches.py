"""The body of a batch, as JSON or as a CSV log. It can be large, so it is parsed off the loop."""

from collections.abc import Sequence
from email.message import EmailMessage
from typing import Any, Literal, NamedTuple

from fastapi import Request

from lzcore import InvalidInput
from lzservice.api.routing import media_type, parse_body, require_json, services_of
from lzservice.config.caps import MAX_BATCH
from lzservice.files import parse_columns, parse_constants, read_log
from lzservice.files.text import spell_options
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
            "column, constant and decimal apply to a log; send Content-Type: text/csv with them"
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
            inputs=tracker.inputs,
            outputs=tracker.outputs,
            dt=tracker.dt,
            columns=parse_columns(options.columns),
            constants=parse_constants(options.constants),
            encoding=encoding,
            decimal=options.decimal,
            max_rows=MAX_BATCH,
        )
    except InvalidInput as error:
        raise InvalidInput(_for_http(str(error))) from None
    return Batch.parse({"samples": log.samples()}).samples, [_for_http(each) for each in log.warnings]


def _for_http(message: str) -> str:
    """Name the reader's options as this route takes them."""
    return spell_options(message, "?{}=").replace("?encoding=", "a charset in Content-Type")
