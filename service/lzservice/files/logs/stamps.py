"""The ways to write a time, and which of them a log uses."""

import contextlib
import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import lru_cache, partial
from typing import Literal

from lzcore import InvalidInput
from lzcore.monitoring.clock import JITTER
from lzservice.files.logs.findings import Findings
from lzservice.files.logs.units import seconds_in
from lzservice.files.numbers import DecimalMark, plain
from lzservice.files.text import quoted

DAY = 86400
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_CLOCK = r"(\d{1,4}):(\d\d)(?::(\d\d(?:[.,]\d+|:\d{3})?))? ?(?:([ap])\.?m\.?)?"
_ELAPSED = re.compile(rf"(?:(\d{{1,5}}) days?,? )?{_CLOCK}", re.IGNORECASE | re.ASCII)
_MINUTES = re.compile(r"(\d{1,4}):(\d\d(?:[.,]\d+)?)", re.ASCII)
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "est": -5, "edt": -4, "pst": -8, "pdt": -7}
_TIME_OF_DAY = re.compile(
    rf"(?:^|(?<=[ T_,-])){_CLOCK} ?({'|'.join(_ZONES)})?(?: ?([+-])(\d\d?):?(\d\d)?)?(?= |,|$)",
    re.IGNORECASE | re.ASCII,
)
_FRACTION = re.compile(r"(?<=\d\d)[.,](\d+)", re.ASCII)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
# Day counts that stand for dates of our era, and the count of 1 January 1970: Excel's, then MATLAB's.
_SERIAL_DAYS = ((20_000, 80_000, 25_569), (700_000, 780_000, 719_529))
_AMBIGUITIES = {
    "number": "the times may have a decimal point or a decimal comma, and were read so that the log is "
    "shortest; say which with the option `decimal`",
    "clock": "the times may be minutes and seconds, but were read as hours and minutes; say which with the "
    "option `time-format`",
    "date": "the dates may have the day or the month first, and were read so that the log is shortest; say "
    "which with the option `time-format`",
}


@dataclass(frozen=True)
class Form:
    """One way to write a time.

    Attributes
    ----------
    read : callable
        A cell's time in seconds, exactly, or None if it is written in another way.
    kind : {"number", "clock", "date"}
    unit : Decimal
        The seconds in one unit of a number.
    period : int
        The seconds after which a clock starts again.
    """

    read: Callable[[str], Decimal | None]
    kind: Literal["number", "clock", "date"]
    unit: Decimal = Decimal(1)
    mark: DecimalMark = "."
    period: int = 0

    def later(self, cell: str, seconds: float) -> str:
        """Write the time that lies some seconds after a cell's, for a sample that the log lacks."""
        if self.kind == "number":
            step = Decimal(f"{seconds / float(self.unit):.12g}")
            return f"{(Decimal(plain(cell, self.mark) or 0) + step).normalize():f}"
        zone = None
        with contextlib.suppress(ValueError):
            zone = datetime.fromisoformat(cell).tzinfo
        try:
            moment = (_EPOCH + timedelta(seconds=float(self.read(cell) or 0) + seconds)).astimezone(
                zone or UTC
            )
        except OverflowError:  # at the very ends of the calendar
            return ""
        if self.kind == "clock":
            return moment.time().isoformat()
        return moment.isoformat() if zone else moment.replace(tzinfo=None).isoformat(" ")


def form_of(cell: str) -> Form | None:
    """Return the first form in which a cell is a time."""
    return next((form for form in _USUAL_FORMS if form.read(cell) is not None), None)


def is_stamp(cell: str) -> bool:
    """Tell whether a cell is a time in any form that is understood. Any number is."""
    return form_of(cell) is not None


def has_zone(cell: str) -> bool:
    """Tell whether a stamp names its time zone. One that does not is taken as UTC."""
    clock = _TIME_OF_DAY.search(cell)
    return clock is not None and any(clock.groups()[4:])


def possible_forms(cells: Sequence[str], unit: str, time_format: str | None) -> list[Form]:
    """Return the forms in which any of a log's first stamps can be read, the usual ones first."""
    if time_format:
        given = Form(partial(_formatted, time_format=time_format), "date")
        if cells and all(given.read(cell) is None for cell in cells):
            raise InvalidInput(
                f"the time {quoted(cells[0])} is not written as {quoted(time_format)}; correct the option "
                "`time-format`"
            )
        return [given]
    forms = [_numbers(mark, scale, 0) for mark in (".", ",") if (scale := seconds_in(unit))]
    for mark in () if forms else (".", ","):
        first = next((value for cell in cells if (value := _numbers(mark).read(cell)) is not None), 0)
        # A count since 1970 shows its unit by its size.
        power = next((power for power in (3, 6, 9) if 10**9 <= first / 10**power < 5 * 10**9), 0)
        forms.append(_numbers(mark, Decimal(10) ** -power))
        forms += [
            _numbers(mark, Decimal(DAY), zero) for low, high, zero in _SERIAL_DAYS if low < first < high
        ]
    return [form for form in (*forms, *_WRITTEN_FORMS) if any(form.read(cell) is not None for cell in cells)]


@dataclass
class _Trial:
    form: Form
    unread: int = 0
    steps: int = 0
    path: float = 0.0
    latest: dict[Hashable, Decimal] = field(default_factory=dict)


def choose_form(
    forms: Sequence[Form], stamps: Iterable[tuple[Hashable, str]], dt: float | None, findings: Findings
) -> Form:
    """Return the form that reads the most stamps, then that which puts the most of them `dt` apart.

    Each stamp comes with a key, and is compared with the last one of that key.
    """
    trials = [_Trial(form) for form in forms]
    for key, cell in stamps if len(trials) > 1 else ():
        for trial in trials:
            seconds = trial.form.read(cell)
            if seconds is None:
                trial.unread += 1
                trials = [each for each in trials if each.unread <= 20 + min(t.unread for t in trials)]
                continue
            interval = abs(float(seconds - trial.latest.get(key, seconds)))
            trial.latest[key] = seconds
            trial.path += interval
            trial.steps += dt is not None and abs(interval - dt) <= JITTER * dt
        if len(trials) == 1:
            break
    best, *others = sorted(trials, key=lambda each: (each.unread, -each.steps, -each.form.period, each.path))
    for other in others:
        is_as_likely = (other.unread, other.steps, other.form.unit) == (
            best.unread,
            best.steps,
            best.form.unit,
        )
        matters = other.path != best.path and (dt is not None or best.form.kind == "date")
        if is_as_likely and matters and other.form.kind == best.form.kind:
            findings.doubt(_AMBIGUITIES[best.form.kind])
    return best.form


def _numbers(mark: DecimalMark, unit: Decimal = Decimal(1), zero: int = 0) -> Form:
    def read(cell: str) -> Decimal | None:
        number = plain(cell, mark)
        if (
            number is None
            or len(number) > 60
            or not (float(number) == 0 or 1e-30 < abs(float(number)) < 1e30)
        ):
            return None
        return ((Decimal(number) if float(number) else Decimal(0)) - zero) * unit

    return Form(read, "number", unit, mark)


def _since_1970(moment: datetime) -> Decimal:
    elapsed = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH
    return elapsed.days * DAY + elapsed.seconds + Decimal(elapsed.microseconds) / 10**6


def _iso(cell: str) -> Decimal | None:
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        return None
    fraction = _FRACTION.search(cell)  # it may have more digits than a datetime keeps
    return _since_1970(moment.replace(microsecond=0)) + Decimal(f"0.{fraction[1] if fraction else 0}")


def _formatted(cell: str, time_format: str) -> Decimal | None:
    try:
        return _since_1970(datetime.strptime(cell, time_format))
    except (ValueError, re.error):
        return None


def _clock_seconds(hours: str, minutes: str, seconds: str | None, half: str | None) -> Decimal:
    hour = int(hours) % 12 + (12 if half.lower() == "p" else 0) if half else int(hours)
    return hour * 3600 + int(minutes) * 60 + Decimal(re.sub("[,:]", ".", seconds or "0"))


def _clock(cell: str) -> Decimal | None:
    match = _ELAPSED.fullmatch(cell)
    return None if match is None else int(match[1] or 0) * DAY + _clock_seconds(*match.groups()[1:])


def _minutes(cell: str) -> Decimal | None:
    match = _MINUTES.fullmatch(cell)
    return None if match is None else _clock_seconds("0", match[1], match[2], None)


def _dated(cell: str, day_first: bool) -> Decimal | None:
    if len(cell) > 60:
        return None
    clock = _TIME_OF_DAY.search(cell)
    day = _day(cell if clock is None else f"{cell[: clock.start()]} {cell[clock.end() :]}", day_first)
    if day is None or clock is None:
        return None if day is None else Decimal(day * DAY)
    zone, sign, hours, minutes = clock.groups()[4:]
    ahead = _ZONES[(zone or "z").lower()] * 60 + int(f"{sign or ''}1") * (
        int(hours or 0) * 60 + int(minutes or 0)
    )
    return day * DAY + _clock_seconds(*clock.groups()[:4]) - ahead * 60


@lru_cache(maxsize=256)
def _day(text: str, day_first: bool) -> int | None:
    """Return the days since 1970 of a date with no time."""
    parts = [
        part
        for part in re.findall(r"\d+|[^\d\s./,_-]+", text.lower())
        if part[:3] not in _WEEKDAYS and part not in ("t", "at", "st", "nd", "rd", "th", "年", "月", "日")
    ]
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4 and parts[0].isdigit():
        year, month, day = parts
    elif parts[1].isalpha() or (day_first and parts[0].isdigit()):
        day, month, year = parts
    else:
        month, day, year = parts
    with contextlib.suppress(ValueError, OverflowError):
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        return (date(int(year) + (2000 if len(year) <= 2 else 0), number, int(day)) - _EPOCH.date()).days
    return None


def _compact(cell: str) -> Decimal | None:
    """20240314100000."""
    return _iso(f"{cell[:8]}T{cell[8:]}") if len(cell) == 14 and cell.isdigit() else None


_WRITTEN_FORMS = (
    Form(_iso, "date"),
    Form(_clock, "clock", period=DAY),
    Form(_minutes, "clock", period=3600),
    Form(partial(_dated, day_first=True), "date"),
    Form(partial(_dated, day_first=False), "date"),
    Form(_compact, "date"),
)
_USUAL_FORMS = (_numbers("."), _numbers(","), *_WRITTEN_FORMS)
