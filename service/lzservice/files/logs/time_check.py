"""What a log's time stamps say against the steps that its rows were given."""

from lzcore import InvalidInput
from lzcore.monitoring.clock import DRIFT, GRID, JITTER
from lzservice.config.caps import MAX_GAP
from lzservice.files.logs.entries import Entry
from lzservice.files.logs.findings import Findings, Tally
from lzservice.files.logs.request import Request
from lzservice.files.logs.stamps import has_zone
from lzservice.files.text import quoted

_UNITS = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}


class TimeCheck:
    """Is told of each interval, and words what was wrong at the end.

    `usual` is the log's usual interval, and `plain_numbers` tells that its stamps have no unit.
    """

    def __init__(self, request: Request, step: float, usual: float, plain_numbers: bool) -> None:
        self._request, self._step, self._usual, self._plain_numbers = request, step, usual, plain_numbers
        whose = "the log's usual step" if request.dt is None else "the model's sample time"
        self._expected = f"{whose} is {step:g} s"
        self._wrong, self._moved = Tally(), Tally()
        self._gaps, self._long_gaps, self._hours = Tally(), Tally(), Tally()
        self._line = self._steps = self._lost = 0
        self._seconds = 0.0

    def interval(self, line: int, seconds: float, steps: int) -> None:
        """Note that `seconds` were taken as so many steps."""
        self._line, self._seconds, self._steps = line, self._seconds + seconds, self._steps + steps
        tolerance = GRID if self._request.clock == "time" else JITTER
        if abs(seconds - steps * self._step) > tolerance * self._step and steps <= MAX_GAP:
            each = "" if steps == 1 else " a step"
            self._wrong.add(
                f"line {line}: the time moves by {seconds / steps:g} s{each}, but {self._expected}"
            )

    def aside(self, entry: Entry, offset: float) -> None:
        """Note that an entry lies `offset` seconds from the step that it was given."""
        if abs(offset) > JITTER * self._step:
            signal = max(entry.values)
            (self._moved if signal < len(self._request.inputs) else self._wrong).add(
                f"line {entry.line}: {quoted(self._request.names[signal])} is stamped {abs(offset):.3g} s "
                "from the nearest sample, and was moved there"
            )

    def merge(self, earlier: Entry, later: Entry) -> None:
        """Note that two entries fell on one step."""
        for signal, value in later.values.items():
            if abs(value - earlier.values.get(signal, value)) > 0:
                name = quoted(self._request.names[signal])
                self._wrong.add(f"line {later.line}: {name} changes within one step, though {self._expected}")

    def gap(self, entry: Entry, seconds: float, lost: int) -> None:
        """Note that the log lacks some steps before an entry."""
        words = f"line {entry.line}: the time moves by {seconds:g} s, but {self._expected}"
        (self._long_gaps if lost > MAX_GAP else self._gaps).add(words)
        self._lost += 0 if lost > MAX_GAP else lost
        is_local = ":" in entry.stamp and not has_zone(entry.stamp)
        if is_local and self._step < 1800 and abs(lost * self._step - 3600) <= JITTER * self._step:
            self._hours.add(f"line {entry.line}: exactly one hour is missing")

    def report(self, findings: Findings) -> None:
        """Say what was wrong."""
        if self._wrong:
            self._doubt(self._wrong.words("such steps"), findings)
        elif self._request.dt and abs(self._seconds / self._step - self._steps) > max(
            JITTER, DRIFT * self._steps
        ):
            mean = f"{self._seconds / self._steps:.4g} s apart on average"
            self._doubt(f"line {self._line}: the rows up to here are {mean}, but {self._expected}", findings)
        if self._gaps:
            lost = "1 lost sample was" if self._lost == 1 else f"{self._lost:,} lost samples were"
            findings.warn(f"{self._gaps.words('gaps')}; {lost} filled in as not known")
        if self._long_gaps:
            findings.warn(
                f"{self._long_gaps.words('long gaps')}; a gap of over {MAX_GAP:,} steps is not bridged, so "
                "the estimate starts afresh after it"
            )
        if self._hours:
            findings.suspect(f"{self._hours.first}; if the clocks went forward there, export the log in UTC")
        if self._moved:
            remedy = "; the option `clock=time` keeps the true times" if self._request.continuous else ""
            findings.warn(moved := self._moved.words("such values") + remedy)
            findings.suspect(moved)

    def _doubt(self, cause: str, findings: Findings) -> None:
        request = self._request
        if request.clock == "time":
            raise InvalidInput(
                f"{cause}. A discrete model needs stamps that are whole steps apart; resample the log, or "
                "give the model in continuous time"
            )
        remedies = ["correct dt" if request.dt else "resample the log"]
        if request.continuous or (request.dt and self._usual > 1.5 * request.dt):
            remedies.insert(0, "follow the stamps with the option `clock=time`")
        else:
            remedies.append("give the model in continuous time and use the option `clock=time`")
        for unit, seconds in _UNITS.items() if self._plain_numbers else ():
            if abs(self._usual * seconds - self._step) <= JITTER * self._step:
                remedies = [
                    f"if the time is in {unit}, say so with the option `unit=time={unit}`",
                    *remedies[:1],
                ]
        findings.doubt(
            f"{cause}, so bounds and alarms may be wrong; {', or '.join(remedies)}. If each row is one step "
            "whatever its stamp, confirm that with the option `column=time=`"
        )
