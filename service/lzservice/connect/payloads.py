"""An MQTT message as a signal's values, stamps and quality."""

import json
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

from lzcore import InvalidInput
from lzservice.connect.events import SECOND, from_date, now, to_date
from lzservice.connect.source import Unusable, Wire
from lzservice.connect.wiring import ARRIVAL, as_text
from lzservice.files.logs.quality import is_good, names_quality
from lzservice.files.logs.stamps import Form, has_zone, possible_forms
from lzservice.files.numbers import Typed
from lzservice.files.text import listed, quoted

_ABSENT: Any = object()
_DAY_OR_MONTH_FIRST = re.compile(r"\d\d?[./-]\d\d?[./-]")
# From 2001 to 2128. A count since 1970 shows its unit by its size, and a clock that was never set shows too.
_OUR_ERA = range(10**9, 5 * 10**9)


def content_of(payload: bytes) -> Any:
    """Return a message's JSON, with each number as its text; or else the message's own text."""
    text = payload.decode("utf-8-sig", "replace").strip(" \t\r\n\0")
    try:
        return json.loads(text, parse_float=Typed, parse_int=Typed, parse_constant=str)
    except (ValueError, RecursionError):
        return text


def _find(content: Any, path: str) -> Any:
    """Follow a path such as `data.levels.0`. A field's own name may hold dots."""
    if isinstance(content, list):
        content = {str(place): item for place, item in enumerate(content)}
    if not isinstance(content, dict):
        return _ABSENT
    if path in content:
        return content[path]
    for dot in re.finditer(r"\.", path):
        if (found := _find(content.get(path[: dot.start()]), path[dot.end() :])) is not _ABSENT:
            return found
    return _ABSENT


def _cell(item: Any) -> str:
    if isinstance(item, dict | list):
        raise Unusable("a field holds an object or a list; name the part of it, as in `data.value`")
    return item if type(item) is Typed else "" if item is None else str(as_text(item)).strip()


class Reader:
    """Reads one signal from the messages of its topic."""

    def __init__(self, wire: Wire) -> None:
        self.wire, self._signal = wire, wire.signal
        self._value = wire.signal.value or "value"
        self._form: Form | None = None
        self._has_value = self._has_quality = False

    def records(self, content: Any) -> Iterator[Any]:
        """Yield the parts of a message that speak of this signal. Each has the fields around it too."""
        signal = self._signal
        if signal.each:
            if not isinstance(items := _find(content, signal.each), list):
                raise Unusable(f"the message has no list {quoted(signal.each)}")
            around = content if isinstance(content, dict) else {}
            records = [around | item for item in items if isinstance(item, dict)]
        elif isinstance(content, list) and _find(content, self._value) is _ABSENT:
            records = content
        else:
            records = [content]
        for record in records:
            if not isinstance(record, dict | list):
                if signal.where or signal.time != ARRIVAL:
                    raise Unusable(f"the message {quoted(_cell(record))} is not a JSON object with a stamp")
                if record is not content:
                    raise Unusable("the message is a list; name the value's place, as in `value: 0`")
                yield record
            elif all(as_text(_find(record, path)) == text for path, text in (signal.where or {}).items()):
                # A message on change may hold only the fields that changed.
                if _find(record, self._value) is not _ABSENT:
                    self._has_value = True
                    yield record
                elif (flagged := self._flag(record)) and not is_good(*flagged, signal.good or ()):
                    yield record
                elif not self._has_value:
                    fields = listed(list(map(str, record)))
                    cause = f"no message has had the field {quoted(self._value)} yet; this one has {fields}"
                    self.wire.warn("field", cause, "")

    def value(self, record: Any) -> float | None:
        """Return a record's value if its quality is good."""
        if not isinstance(record, dict | list):
            return self.wire.number(_cell(record))
        if flagged := self._flag(record):
            self._has_quality = True
            if not (verdict := is_good(*flagged, self._signal.good or ())):
                remedy = ", which may be good or bad; list the good ones in `good`" * (verdict is None)
                raise Unusable(f"the quality is {quoted(flagged[0])}{remedy}")
        elif self._signal.quality and not self._has_quality:
            cause = f"no message has had the field {quoted(self._signal.quality)} yet"
            self.wire.warn("quality", cause, "; a value with no quality counts as good")
        return self.wire.number(_cell(_find(record, self._value)))

    def time(self, record: Any) -> int:
        """Return a record's stamp."""
        signal = self._signal
        if (item := _find(record, str(signal.time))) is _ABSENT:
            raise Unusable(f"the message has no stamp {quoted(str(signal.time))}")
        cell = _cell(item)
        if self._form is None or (seconds := self._seconds(self._form, cell)) is None:
            self._form, seconds = self._first_form(cell)
        time = round(seconds * SECOND)
        if not signal.zone or self._form.kind == "number" or has_zone(cell):
            return time
        # When summer time ends, an hour comes twice.
        local = to_date(time).replace(tzinfo=ZoneInfo(signal.zone))
        return min((from_date(local.replace(fold=fold)) for fold in (0, 1)), key=lambda t: abs(t - now()))

    def _flag(self, record: Any) -> tuple[str, str] | None:
        """Return the quality flag and its field's name. Unless told, look beside the value and at the top."""
        if path := self._signal.quality:
            flag = _find(record, path)
            return None if flag is _ABSENT else (_cell(flag), path.rpartition(".")[2])
        for part in (_find(record, self._value.rpartition(".")[0]), record):
            for name in part if isinstance(part, dict) else ():
                if names_quality(name) and name != self._value:
                    return _cell(part[name]), name
        return None

    def _first_form(self, cell: str) -> tuple[Form, Decimal]:
        signal = self._signal
        if not signal.time_format and _DAY_OR_MONTH_FIRST.match(cell):
            raise Unusable(
                f"the stamp {quoted(cell)} may have the day or the month first; give `time_format`"
            )
        try:
            forms = possible_forms([cell], signal.time_unit or "", signal.time_format)
        except InvalidInput:
            raise Unusable(f"the stamp {quoted(cell)} is not written as `time_format` says") from None
        for form in forms:
            if (seconds := self._seconds(form, cell)) is not None:
                return form, seconds
        raise Unusable(
            f"the stamp {quoted(cell)} is no date of our time; set the source's clock, or give "
            "`time_format`, or `time_unit` for a count that does not start in 1970"
        )

    def _seconds(self, form: Form, cell: str) -> Decimal | None:
        # The seconds since a device was started must not be taken for a spreadsheet's count of days.
        if form.kind == "clock" or form.unit > 1 or (seconds := form.read(cell)) is None:
            return None
        least = 0 if self._signal.time_unit else _OUR_ERA.start
        return seconds if least <= seconds < _OUR_ERA.stop else None
