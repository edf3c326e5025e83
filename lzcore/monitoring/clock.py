"""How the time stamps of samples become steps of a model."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Context, Decimal
from numbers import Integral
from typing import NamedTuple

import numpy as np

from lzcore.errors import InvalidInput, OutOfOrder

Time = float | str | None
"""A time stamp as it is kept: seconds, or text."""

JITTER = 0.25
"""Where samples are counted, an interval that is off by more than this part of dt gets a warning."""
DRIFT = 0.01
"""So does a mean interval that is off by this part of dt."""
GRID = 0.1
"""Where a discrete model goes by time, an interval must be a whole number of dt to within this part of it."""
LONGEST_GAP = 10_000
"""The most steps that are bridged before one sample."""

# Decimals, because a float holds today's date only to 0.2 µs, and makes equal intervals differ.
_EXACT = Context(prec=60)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_FRACTION = re.compile(r"[.,](\d+)", re.ASCII)


def as_time(value: object) -> Time:
    """A time stamp as a plain number or as text, from those or from a date."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, np.datetime64):
        return str(value)
    if isinstance(value, Integral) and not isinstance(value, bool | np.timedelta64):
        return int(value)
    if isinstance(value, float | np.floating) and np.isfinite(value):
        return float(value)
    raise InvalidInput(f"time is {value!r}; give seconds, ISO 8601 text or a datetime")


def seconds(time: Time) -> Decimal | None:
    """A stamp in seconds, or None if it is not understood. Dates count from 1970, in UTC by default."""
    if time is None:
        return None
    if not isinstance(time, str) or _NUMBER.fullmatch(time):
        number = Decimal(str(time))
        return number if number.is_finite() and number.adjusted() < 30 else None
    try:
        date = datetime.fromisoformat(time)
    except ValueError:
        return None
    since = (date if date.tzinfo else date.replace(tzinfo=UTC)) - _EPOCH
    fraction = _FRACTION.search(time, len("YYYY-MM-DDT"))  # to every digit, where a datetime keeps six
    return _EXACT.add(since.days * 86400 + since.seconds, Decimal(f"0.{fraction[1]}" if fraction else 0))


class Stamp(NamedTuple):
    """The latest stamp and the steps since; and how far the stamps have strayed from dt, over how many."""

    moment: Decimal
    steps: int = 0
    lag: float = 0.0
    run: int = 0


class Tick(NamedTuple):
    """The next step on the way to a sample: the steps still to bridge before it, and this one's length."""

    gap: int
    elapsed: float | None
    stamp: Stamp | None
    warning: str | None = None


_PLAIN = Tick(0, None, None)


@dataclass(frozen=True)
class Clock:
    """A step is a sample; or, ``by_time``, any interval if the model is ``continuous``, and else dt."""

    by_time: bool
    continuous: bool
    dt: float | None

    def tick(self, stamp: Stamp | None, time: Time, skipped: int) -> Tick:
        """The step after ``stamp``, towards a sample taken at ``time`` whose k skips so many."""
        if self.by_time:
            return self._timed(stamp, time, skipped)
        if isinstance(time, str) and _NUMBER.fullmatch(time):
            time = None  # a log's cell, in a unit that only its heading tells
        if skipped or time is None or self.dt is None or (moment := seconds(time)) is None:
            return _bridge(stamp, skipped) if stamp or skipped else _PLAIN
        return Tick(0, None, Stamp(moment)) if stamp is None else self._compare(stamp, moment, self.dt)

    def _timed(self, stamp: Stamp | None, time: Time, skipped: int) -> Tick:
        if (moment := seconds(time)) is None:
            raise InvalidInput(
                f'time is {"missing" if time is None else repr(time)}, but the clock is "time"; give '
                "seconds, or ISO 8601 as in 2024-03-14T10:00:00Z"
            )
        if stamp is None:
            return Tick(0, None, Stamp(moment))
        interval = float(_EXACT.subtract(moment, stamp.moment))
        if interval <= 0:
            where = f"{-interval:g} s before" if interval else "the same as"
            raise OutOfOrder(
                f"time is {time}, {where} the last sample's; send samples in order of time, and what "
                "one lacked as late readings. If the plant's clock was set back, reset"
            )
        if self.continuous and skipped and not stamp.steps:
            # The lost samples may have come at any time, so the last one's input ends at once.
            return _bridge(stamp, 1)._replace(elapsed=0.0)
        if self.continuous or self.dt is None:
            return Tick(0, interval, Stamp(moment))
        if interval > (LONGEST_GAP + 1 + GRID) * self.dt:
            raise InvalidInput(
                f"time is {time}, {interval:g} s after the last sample's, but at most {LONGEST_GAP:,} steps "
                f"of dt = {self.dt:g} s are bridged; check that it is in seconds, or reset"
            )
        steps = round(interval / self.dt)
        if steps <= stamp.steps or abs(interval / self.dt - steps) > GRID:
            raise InvalidInput(
                f"time is {time}, {interval:g} s after the last sample's, which is off the discrete model's "
                f"grid of dt = {self.dt:g} s; stamp samples on the grid, or give a continuous model"
            )
        gap = steps - stamp.steps - 1
        return _bridge(stamp, gap) if gap else self._compare(stamp, moment, self.dt)

    def _compare(self, stamp: Stamp, moment: Decimal, dt: float) -> Tick:
        """The step onto a sample, with a warning if its stamp contradicts dt."""
        interval, steps = float(_EXACT.subtract(moment, stamp.moment)), stamp.steps + 1
        off = interval - steps * dt
        lag, run = stamp.lag + off, stamp.run + steps
        if abs(off) > JITTER * dt:
            seen = f"time moved by {interval:g} s in {'one step' if steps == 1 else f'{steps} steps'}"
        elif abs(lag) > max(JITTER, DRIFT * run) * dt:
            seen = f"time moved by {dt + lag / run:.4g} s a step over the last {run} steps"
        else:
            return Tick(0, None, Stamp(moment, 0, lag, run))
        remedy = "give a continuous model" if self.by_time else 'go by the stamps with "clock": "time"'
        warning = f"{seen}, but dt is {dt:g} s, so bounds and alarms may be wrong; correct dt, or {remedy}"
        return Tick(0, None, Stamp(moment), warning)


def _bridge(stamp: Stamp | None, gap: int) -> Tick:
    return Tick(gap, None, stamp and stamp._replace(steps=stamp.steps + 1))
