"""A log's rows as cells by signal, which look the same whether the log is wide, per tag or long."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lzcore import InvalidInput
from lzservice.files.logs.header import Header, folded, lacking, split_unit
from lzservice.files.logs.layout import Layout, Series
from lzservice.files.logs.request import Request
from lzservice.files.logs.rows import Rows
from lzservice.files.logs.time_columns import day_alone, time_unit
from lzservice.files.logs.units import seconds_in
from lzservice.files.text import quoted

_MOST_TAGS = 10_000


class Record(NamedTuple):
    """The cells of one row that share a time stamp. `source` is the same for one run of stamps."""

    line: int
    source: int
    stamp: str
    k: str | None
    cells: Sequence[str]
    series: Sequence[tuple[int, Series]]


class Records:
    """A log's records, which can be passed over again and again.

    Attributes
    ----------
    units : dict
        The unit that the log states for each signal, by its place in the request's names.
    time_unit : str
    """

    def __init__(self, rows: Rows, header: Header, layout: Layout, request: Request) -> None:
        self._rows, self._header, self._layout = rows, header, layout
        if next(iter(rows), None) is None:
            raise InvalidInput(f"the log has no samples below its header on line {header.line}")
        below = {column: cell.strip("()[]") for column, cell in rows.units.items()}
        time = layout.times[0] if layout.times else None
        stated = "" if time is None else time_unit(header.cells[time]) or below.get(time, "")
        self.time_unit = request.units.get("time", stated)
        if "time" in request.units and seconds_in(self.time_unit) is None:
            raise InvalidInput(
                f"unit {quoted(self.time_unit)} is no unit of time; give ns, us, ms, s, min, h or d"
            )
        self.units = {
            series.signal: split_unit(header.cells[series.column])[1] or below.get(series.column, "")
            for group in layout.groups.values()
            for series in group
            if series.signal is not None
        }
        self._signals = {} if layout.tag is None else self._find_tags(layout.tag, request)

    def __iter__(self) -> Iterator[Record]:
        layout = self._layout
        groups = [
            (times, [(series.signal or 0, series) for series in group])
            for times, group in layout.groups.items()
        ]
        needed = {*layout.times, *(s.column for _, group in groups for _, s in group), layout.k or 0}
        width, last_needed = max(layout.columns) + 1, max(needed)
        for line, cells in self._rows:
            if len(cells) < width:
                if len(cells) <= last_needed:
                    self._check_short(line, cells)
                cells = [*cells, *[""] * (width - len(cells))]
            k = None if layout.k is None else cells[layout.k]
            for source, (times, series) in enumerate(groups):
                if layout.tag is not None:
                    for signal in self._signals.get(cells[layout.tag], ()):
                        yield Record(line, signal, _stamp(cells, times), k, cells, [(signal, series[0][1])])
                elif layout.is_wide or any(cells[each.column] for _, each in series):
                    yield Record(line, source, _stamp(cells, times), k, cells, series)

    def _check_short(self, line: int, cells: Sequence[str]) -> None:
        """Refuse a row that ends early, unless it ends with the last of the tags that have a value."""
        for times, group in self._layout.groups.items():
            k = [] if self._layout.k is None else [self._layout.k]
            columns = sorted([*times, *k, *(series.column for series in group)])
            lost = [column for column in columns if column >= len(cells)]
            if lost and (len(self._layout.groups) == 1 or any(cells[c] for c in columns if c < len(cells))):
                raise InvalidInput(
                    f"line {line} ends before column {quoted(self._header.cells[lost[0]])}; if the line was "
                    "cut short, remove it, and otherwise write a separator for each empty cell"
                )

    def _find_tags(self, column: int, request: Request) -> dict[str, list[int]]:
        """Return the signals of each tag that is wanted. A tag is matched as a heading would be."""
        wanted = {folded(heading) for heading in request.headings.values()}
        units: dict[str, str] = {}
        unit = self._layout.unit
        for _, cells in self._rows:
            tag = cells[column] if column < len(cells) else ""
            if tag not in units and (len(units) < _MOST_TAGS or folded(split_unit(tag)[0]) in wanted):
                units[tag] = split_unit(tag)[1] or (
                    cells[unit] if unit is not None and unit < len(cells) else ""
                )
        tags = Header(self._header.line, "", tuple(units))
        if missing := {name: tag for name, tag in request.headings.items() if not tags.find(tag)}:
            raise lacking(f"column {quoted(self._header.cells[column])} has no tag", tags, missing)
        signals: dict[str, list[int]] = {}
        for signal, name in enumerate(request.names):
            if name in request.headings:
                tag = tags.cells[tags.locate({name: request.headings[name]})[name]]
                signals.setdefault(tag, []).append(signal)
                self.units[signal] = units[tag]
        return signals


def _stamp(cells: Sequence[str], columns: Sequence[int]) -> str:
    """Join a date, a time of day and milliseconds."""
    if len(columns) < 2:
        return cells[columns[0]] if columns else ""
    parts = [cells[column] for column in columns]
    fraction = f".{parts.pop():0>3}" if parts[-1].isdigit() else ""
    return " ".join([*map(day_alone, parts[:-1]), parts[-1]]).strip() + fraction
