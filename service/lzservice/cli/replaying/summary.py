"""What a replay says at its end."""

import math
from collections import Counter
from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from lzcore import Alarm
from lzcore.forms import count
from lzservice.cli.plant import Plant
from lzservice.cli.reading import as_flags
from lzservice.cli.replaying.feeds import Result
from lzservice.cli.replaying.script import Outcome
from lzservice.files.logs import Log, Sample

_EXPLAINED = 5
_AFTER_AN_ALARM = {
    "restart": "After an alarm the estimate starts afresh from readings that may be faulty",
    "skip": "At an alarm its readings are left out",
    "isolate": "At an alarm the suspect readings are left out",
}


class Summary:
    """Counts the alarms and the limits' verdicts, in memory that does not grow."""

    def __init__(self, plant: Plant, log: Log, offset: int) -> None:
        self._plant, self._log, self._offset = plant, log, offset
        self._samples = self._alarms = 0
        self._first_alarm = ""
        self._explanations: list[str] = []
        self._verdicts: Counter[tuple[str, str]] = Counter()
        self._first_violation: dict[str, str] = {}
        self._last: Result | None = None

    @property
    def is_alarm_open(self) -> bool:
        return self._last is not None and self._last.health == "alarm"

    @property
    def is_limit_violated(self) -> bool:
        return bool(self._first_violation)

    def add(self, outcome: Outcome) -> None:
        k, sample, result = outcome
        self._last = result
        if sample is None:
            return
        self._samples += 1
        for alarm in result.raised:
            self._add_alarm(alarm, k, sample)
        for name, verdict in result.limits.items():
            self._verdicts[name, verdict] += 1
            if verdict == "violated" and name not in self._first_violation:
                self._first_violation[name] = _place(k, sample)

    def text(self) -> str:
        assert self._last is not None
        parts = (
            self._about_alarms(self._last),
            self._about_limits(),
            self._about_bounds(self._last),
            self._advice(),
        )
        return "\n".join(line for part in parts for line in part)

    def _add_alarm(self, alarm: Alarm, k: int, sample: Sample) -> None:
        self._alarms += 1
        own_k = alarm.k + self._offset
        place = _place(k, sample) if own_k == k else f"k = {own_k} (by a reading that arrived at k = {k})"
        self._first_alarm = self._first_alarm or place
        if len(self._explanations) < _EXPLAINED:
            when = (
                f", time {sample.stamp}" if own_k == k and sample.stamp.isprintable() and sample.stamp else ""
            )
            self._explanations.append(f"  k = {own_k}{when}: {alarm}")

    def _about_alarms(self, last: Result) -> Iterator[str]:
        samples = count(self._samples, "sample")
        if self._alarms:
            alarms = count(self._alarms, "alarm")
            yield f"{samples}, {alarms}: the log first contradicts the model at {self._first_alarm}."
            yield from self._explanations
            if self._alarms > _EXPLAINED:
                yield f"  The table explains the other {self._alarms - _EXPLAINED:,}."
        elif self.is_alarm_open:
            yield f"{samples} raised no new alarm, but the system had one before."
            yield from [f"  k = {last.alarm.k + self._offset}: {last.alarm}"] if last.alarm else []
        else:
            yield f"{samples}, no alarm{', but a limit is violated' if self.is_limit_violated else ''}."
        if last.alarm:
            document = self._plant.tracker.document
            yield f"The alarm of k = {last.alarm.k + self._offset} is still open at the end."
            if not last.is_guaranteed(document):
                yield f"{_AFTER_AN_ALARM[document.on_inconsistent]}, so the later bounds are not guaranteed."
        elif self._alarms and not self.is_alarm_open:
            yield "Every alarm is acknowledged."
        if last.faulty:
            yield f"Proved faulty: {', '.join(last.faulty)}."

    def _about_limits(self) -> Iterator[str]:
        for name in self._plant.tracker.limits:
            violated, possible = self._verdicts[name, "violated"], self._verdicts[name, "possible"]
            if violated:
                more = f", and may be at {possible:,} more" if possible else ""
                first = self._first_violation[name]
                samples = count(violated, "sample")
                yield f"The limit {name!r} is violated at {samples}, first at {first}{more}."
            elif possible:
                yield f"The limit {name!r} may be violated at {count(possible, 'sample')}."

    def _about_bounds(self, last: Result) -> Iterator[str]:
        states = zip(self._plant.model.states, last.lower, last.upper, strict=False)
        if loose := [name for name, lower, upper in states if math.isinf(upper - lower)]:
            has_restarted = last.raised and self._plant.tracker.document.on_inconsistent == "restart"
            why = (
                ", where an alarm has just restarted the estimate"
                if has_restarted
                else "; see linezono check"
            )
            yield f"Unbounded at the end: {', '.join(loose)}{why}."
        for name, (lower, upper) in last.parameters.items():
            low, high = (
                Context(5, ROUND_FLOOR).create_decimal(lower),
                Context(5, ROUND_CEILING).create_decimal(upper),
            )
            yield f"At the end, {name} is between {float(low):g} and {float(high):g}."

    def _advice(self) -> Iterator[str]:
        """Wider noise bounds are advised only when nothing else is in doubt."""
        findings = self._log.findings
        causes = [*findings.doubts, *(findings.suspicions if self._alarms else ())]
        if causes:
            yield "Rule this out first:" if self._alarms else "The bounds may be wrong until this is settled:"
            yield from (f"  {as_flags(cause)}" for cause in causes)
        elif self._alarms:
            yield "If the plant was healthy, the noise bounds are too narrow; see linezono calibrate."


def _place(k: int, sample: Sample) -> str:
    return f"k = {k} (line {sample.line})"
