"""Checking a log's time stamps against the model's sample time."""

import contextlib
import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial

import numpy as np
from numpy.typing import NDArray

from lzservice.files.numbers import is_no_reading, parse
from lzservice.files.text import quoted

JITTER = 0.25
"""One step may differ from the sample time by this fraction."""
DRIFT = 0.01
"""The mean step may differ from the sample time by this fraction."""

_DAY = 86400.0
_SECONDS_IN = {
    **dict.fromkeys(("ms", "msec", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs"), 1e-6),
    "ns": 1e-9,
    **dict.fromkeys(("min", "mins", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hours"), 3600.0),
    **dict.fromkeys(("d", "days"), _DAY),
}
_CLOCK = re.compile(r"(\d{1,4}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)?", re.IGNORECASE)
_DATE = re.compile(r"(\d{1,4})[-./ ](\d{1,2}|[a-z]{3})[-./ ](\d{1,4})(?:,? +(.+))?", re.IGNORECASE)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def is_stamp(cell: str) -> bool:
    """Tell whether a cell is a time in any form that is understood."""
    return any(reader(cell) is not None for reader in _readers(""))


def check_stamps(
    cells: Sequence[str], lines: Sequence[int], steps: Sequence[int], unit: str, dt: float | None
) -> list[str]:
    """Return warnings about stamps that are not `dt` apart per step, or uneven if `dt` is None.

    Only differences matter, so where a stamp can be read in several ways (01/02/2024), it is enough that
    one of them fits.
    """
    present = [row for row, cell in enumerate(cells) if not is_no_reading(cell)]
    best: tuple[tuple[int, int], list[str]] | None = None
    for reader in _readers(unit):
        if all(reader(cells[row]) is None for row in present[:5]):
            continue
        read = {row: reader(cells[row]) for row in present}
        rows = [row for row in present if read[row] is not None]
        gaps = np.diff(np.array([read[row] for row in rows], dtype=float))
        if reader is _clock:
            gaps[gaps < -_DAY / 2] += _DAY
        counts = np.diff(np.array([steps[row] for row in rows], dtype=float))
        wrong, warnings = _compare(gaps, counts, [lines[row] for row in rows[1:]], dt)
        unread = [row for row in present if read[row] is None]
        if unread:
            warnings.append(_unread(cells[unread[0]], lines[unread[0]]))
        if not warnings:
            return []
        if best is None or (len(unread), wrong) < best[0]:
            best = (len(unread), wrong), warnings
    if best is None:
        return [_unread(cells[row], lines[row]) for row in present[:1]]
    return best[1]


def _unread(cell: str, line: int) -> str:
    return f"line {line}: {quoted(cell)} is not understood as a time, so it was not checked"


def _compare(
    gaps: NDArray[np.float64], counts: NDArray[np.float64], lines: Sequence[int], dt: float | None
) -> tuple[int, list[str]]:
    if not len(gaps):
        return 0, []
    usual = float(np.median(gaps / counts))
    if usual < 0:
        return len(gaps), [
            f"line {lines[int(np.argmax(gaps < 0))]}: time runs backwards; sort the log by time"
        ]
    step = usual if dt is None else dt
    expected = "the log's usual step" if dt is None else "the model's sample time"
    wrong = np.flatnonzero(np.abs(gaps - step * counts) > JITTER * step)
    if len(wrong):
        first = wrong[0]
        more = f" ({len(wrong)} of {len(gaps)} steps are off)" if len(wrong) > 1 else ""
        remedy = (
            "resample the log, correct dt, or put the unit in the heading, as in 'time (ms)'"
            if len(wrong) > len(gaps) / 2
            else "give each lost sample a row that holds only its time"
        )
        return len(wrong), [
            f"line {lines[first]}: the time moves by {gaps[first] / counts[first]:g} s, but {expected} is "
            f"{step:g} s{more}. Each row counts as one step, so bounds and alarms may be wrong; {remedy}"
        ]
    total = float(counts.sum())
    if dt is not None and abs(gaps.sum() - dt * total) > dt * max(JITTER, DRIFT * total):
        return 0, [
            f"line {lines[-1]}: the rows up to here are {gaps.sum() / total:.4g} s apart on average, but "
            f"{expected} is {dt:g} s, so bounds and alarms may be wrong; resample the log or correct dt"
        ]
    return 0, []


def _readers(unit: str) -> list[Callable[[str], float | None]]:
    scale = _SECONDS_IN.get(unit.lower(), 1.0)

    def number(cell: str, comma: bool) -> float | None:
        value = parse(cell, "," if comma else ".")
        return None if value is None or abs(value) > 1e100 else value * scale

    return [
        partial(number, comma=False),
        partial(number, comma=True),
        _iso,
        _clock,
        partial(_dated, day_first=True),
        partial(_dated, day_first=False),
    ]


def _iso(cell: str) -> float | None:
    try:
        moment = datetime.fromisoformat(cell)
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        return None


def _clock(cell: str) -> float | None:
    match = _CLOCK.fullmatch(cell)
    if match is None:
        return None
    hours = int(match[1])
    if match[4]:
        hours = hours % 12 + (12 if match[4].lower() == "pm" else 0)
    return hours * 3600 + int(match[2]) * 60 + float((match[3] or "0").replace(",", "."))


def _dated(cell: str, day_first: bool) -> float | None:
    match = _DATE.fullmatch(cell)
    if match is None or (clock := _clock(match[4] or "0:00")) is None:
        return None
    first, second, third = match[1], match[2].lower(), match[3]
    if len(first) == 4:
        year, month, day = first, second, third
    elif day_first:
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    with contextlib.suppress(ValueError):
        number = _MONTHS.index(month) + 1 if month in _MONTHS else int(month)
        date = datetime(int(year) + (2000 if len(year) <= 2 else 0), number, int(day), tzinfo=UTC)
        return date.timestamp() + clock
    return None
