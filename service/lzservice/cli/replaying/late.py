"""Which sample each late reading belongs to, and after which it arrives."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import chain, pairwise

from lzcore import InvalidInput
from lzservice.files.logs import Log, Sample
from lzservice.files.logs.late import LateReading
from lzservice.files.text import quoted

Schedule = dict[int, dict[int, dict[str, float]]]
"""Readings by output: by the sample after which they arrive, and then by their own.

A sample is known by the log's own k, or else counted from 0.
"""


def schedule(readings: Sequence[LateReading], log: Log) -> Schedule:
    """Give each reading to the nearest sample. It arrives with that, unless it says when."""
    by_k: dict[int, list[LateReading]] = defaultdict(list)
    for reading in readings:
        if reading.k is not None:
            by_k[reading.k].append(reading)
    timed = sorted(
        (each for each in readings if each.k is None and each.taken is not None), key=_taken, reverse=True
    )
    unplaced = {(each.line, each.output): each for each in readings}
    waiting: list[tuple[int, LateReading]] = []
    plan: Schedule = defaultdict(lambda: defaultdict(dict))
    for k, sample, reach in _with_reach(log.numbered(), Decimal(log.step) / 2):
        own = by_k.pop(k, [])
        while timed and reach and _taken(timed[-1]) <= reach[1]:
            if _taken(reading := timed.pop()) >= reach[0]:
                own.append(reading)
        for reading in own:
            had = sample.y[log.request.outputs.index(reading.output)]
            rivals = [had, *(other.value for other in own if other.output == reading.output)]
            if any(abs(value - reading.value) > 0 for value in rivals):
                raise InvalidInput(
                    f"line {reading.line}: sample {k} has another reading of {quoted(reading.output)}; keep "
                    "one"
                )
            del unplaced[reading.line, reading.output]
            waiting += [(k, reading)] if math.isnan(had) else []
        now = sample.seconds
        for own_k, reading in (due := [each for each in waiting if _has_arrived(each[1], now)]):
            plan[k][own_k][reading.output] = reading.value
        waiting = [each for each in waiting if each not in due]
    for own_k, reading in waiting:  # these came after the end of the log
        plan[k][own_k][reading.output] = reading.value
    for line, _ in sorted(unplaced):
        raise InvalidInput(
            f"line {line} matches no sample of the log; give it a k, or a time that is written like the "
            "log's and lies within it"
        )
    return dict(plan)


def _taken(reading: LateReading) -> Decimal:
    return reading.taken or Decimal(0)


def _has_arrived(reading: LateReading, now: Decimal | None) -> bool:
    return reading.arrived is None or now is None or reading.arrived <= now


def _with_reach(
    samples: Iterable[tuple[int, Sample]], half_step: Decimal
) -> Iterator[tuple[int, Sample, tuple[Decimal, Decimal] | None]]:
    """Yield each sample with the times that it can take: within half a step, and nearer than the next."""
    for this, following in pairwise(chain(samples, [None])):
        assert this is not None
        now, then = this[1].seconds, following and following[1].seconds
        if now is None:
            yield *this, None
        else:
            yield (
                *this,
                (now - half_step, now + (half_step if then is None else min(half_step, (then - now) / 2))),
            )
