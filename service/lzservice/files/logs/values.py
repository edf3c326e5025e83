"""A signal's cells as numbers, and the cells that stand for no reading."""

import math
import re
from collections.abc import Sequence

from lzcore import InvalidInput
from lzcore.forms import LARGEST
from lzservice.files.logs.findings import Findings, Tally
from lzservice.files.logs.request import Request
from lzservice.files.numbers import DecimalMark, Sentinels, is_blank, is_no_reading, is_number, parse
from lzservice.files.text import quoted

MARK_NAMES = {".": "point", ",": "comma"}
_SENTINEL = re.compile(r"-?(9{3,}(\.9+|\.25)?|3276[78]|6553[56]|214748364[78]|4294967295|[\d.]+e\+[2-9]\d)")


class Values:
    """Reads one signal's cells, and counts what it meets.

    Attributes
    ----------
    count : int
        The readings so far.
    """

    def __init__(
        self, name: str, mark: DecimalMark, conversion: tuple[float, float], request: Request
    ) -> None:
        self.count = 0
        self._name, self._mark = name, mark
        self._factor, self._offset = conversion
        self._missing = Sentinels(request.missing)
        self._failed, self._flagged = Tally(), Tally()
        self._odd: dict[float, tuple[int, str]] = {}
        self._least, self._most = math.inf, -math.inf

    def read(self, line: int, cell: str, bad_flags: Sequence[str]) -> float | None:
        """Return a cell's value: None if it is blank, and NaN if it says that the value is not known."""
        if bad_flags:
            self._flagged.add(f"{self._at(line)}: the flag {quoted(bad_flags[0])}")
            return math.nan
        value = parse(cell, self._mark)
        if self._missing and self._missing.include(cell, value):
            return math.nan
        if value is None and is_blank(cell):
            return None
        if value is None and is_no_reading(cell):
            self._failed.add(f"{self._at(line)}: {quoted(cell)} was taken as no reading")
            return math.nan
        if value is None or abs(value) > LARGEST:
            cause = (
                f"lacks the decimal {MARK_NAMES[self._mark]} of the other numbers; write them all alike"
                if value is None and is_number(cell)
                else "is not a usable number; correct it, or if it stands for no reading, say so with the "
                "option `missing`"
            )
            raise InvalidInput(f"{self._at(line)}: {quoted(cell)} {cause}")
        self.count += 1
        if not self._least <= value <= self._most:
            if abs(value) >= 999 and len(self._odd) < 10 and _SENTINEL.fullmatch(f"{value:.10g}"):
                self._odd.setdefault(value, (line, cell))
            else:
                self._least, self._most = min(self._least, value), max(self._most, value)
        return value * self._factor + self._offset

    def report(self, findings: Findings) -> None:
        """Say what was met."""
        if self._failed:
            findings.warn(self._failed.words("such cells"))
        if self._flagged:
            findings.warn(f"{self._flagged.words('bad flags')} makes the reading count as missing")
        if not self.count:
            findings.warn(f"column {quoted(self._name)} has no readings")
        span = self._most - self._least
        for value, (line, cell) in self._odd.items():
            if not self._least - span <= value <= self._most + span:
                findings.suspect(
                    f"{self._at(line)}: {quoted(cell)} looks like a code for no reading; if it is, say so "
                    f"with the option `missing={value:.10g}`"
                )

    def _at(self, line: int) -> str:
        return f"line {line}, column {quoted(self._name)}"
