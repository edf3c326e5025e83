"""The one reader of logs, for the commands and for `text/csv`."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lzcore import InvalidInput
from lzservice.files import numbers
from lzservice.files.header import Header, NoHeader, find_header, split_unit
from lzservice.files.numbers import DecimalMark
from lzservice.files.rows import read_rows
from lzservice.files.stamps import check_stamps
from lzservice.files.text import decode, legacy_readings, quoted

_TIME_HEADINGS = ("time", "timestamp", "datetime", "date/time", "elapsed", "elapsed time", "zeit", "temps")
_TIME_WITH_UNIT = {f"time_{unit}": unit for unit in ("s", "sec", "ms", "us", "min", "h")}


@dataclass(frozen=True)
class Log:
    """The samples of a log, in the model's order of inputs and outputs.

    Attributes
    ----------
    u, y : ndarray
        One row for each sample, with NaN where there is no reading.
    k, time : tuple or None
        The sample numbers and the time stamps, if the log has them.
    lines : tuple of int
        The line of the file that each sample stands on.
    warnings : tuple of str
        What the user should know, such as time stamps that disagree with the sample time.
    """

    u: NDArray[np.float64]
    y: NDArray[np.float64]
    k: tuple[int, ...] | None
    time: tuple[str, ...] | None
    lines: tuple[int, ...]
    warnings: tuple[str, ...]

    def samples(self) -> list[dict[str, Any]]:
        """Return the samples as the API takes them."""
        samples = []
        for row, (u, y) in enumerate(zip(self.u.tolist(), self.y.tolist(), strict=True)):
            sample: dict[str, Any] = {"u": _nullable(u), "y": _nullable(y)}
            if self.k is not None:
                sample["k"] = self.k[row]
            if self.time is not None and self.time[row]:
                sample["time"] = self.time[row]
            samples.append(sample)
        return samples


def read_log(
    data: bytes,
    *,
    inputs: Sequence[str],
    outputs: Sequence[str],
    dt: float | None = None,
    columns: Mapping[str, str] | None = None,
    constants: Mapping[str, float] | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    max_rows: int | None = None,
) -> Log:
    """Read a delimited text log.

    Parameters
    ----------
    data : bytes
        The file.
    inputs, outputs : sequence of str
        The model's names, each of which needs a column or a constant.
    dt : float, optional
        The model's sample time in seconds, to check the time stamps against.
    columns : mapping, optional
        The heading in the file for a name of the model, or for ``time`` or ``k``.
    constants : mapping, optional
        A value for every sample, in place of a column. NaN is not known, and is all that an output may be.
    encoding, decimal : str, optional
        The character set and the decimal mark, for files that do not show them.
    max_rows : int, optional
        Refuse a log with more samples.

    Raises
    ------
    InvalidInput
        With the line, the cause and the remedy.
    """
    columns, constants = columns or {}, constants or {}
    names = [*inputs, *outputs]
    _check_options(inputs, outputs, columns, constants)
    wanted = {name: name for name in names if name not in constants} | dict(columns)
    if not wanted:
        raise InvalidInput("constant: every input and output is fixed, so there is nothing to read")
    text, header, code_page = _open(data, encoding, wanted)
    located = header.locate(wanted)
    readings = {name: located[name] for name in names if name in located}
    time, k = _bookkeeping(header, {n: c for n, c in located.items() if n not in names}, readings.values())

    warnings: list[str] = []
    rows = read_rows(text, header, [*readings.values()], time=time, k=k, max_rows=max_rows, warnings=warnings)
    stamps = None if time is None else rows.cells[time]
    values = numbers.read_columns(
        {name: rows.cells[column] for name, column in readings.items()},
        rows.lines,
        separator=header.separator,
        decimal=decimal,
        hints=stamps or (),
        warnings=warnings,
    )
    warnings += [f"column {quoted(n)} has no readings" for n, v in values.items() if all(map(math.isnan, v))]
    steps = None if k is None else _sample_numbers(rows.cells[k], rows.lines)
    if time is not None and stamps is not None:
        unit = _time_unit(header.cells[time]) or rows.units.get(time, "").strip("()[]")
        warnings += check_stamps(stamps, rows.lines, steps or range(len(stamps)), unit, dt)
        if code_page and not all(map(str.isascii, stamps)):
            warnings.append(f"the time stamps were read as {code_page} (see the option `encoding`)")

    table = np.empty((len(rows.lines), len(names)))
    for column, name in enumerate(names):
        table[:, column] = constants[name] if name in constants else values[name]
    return Log(
        u=table[:, : len(inputs)].copy(),
        y=table[:, len(inputs) :].copy(),
        k=steps,
        time=None if stamps is None else tuple(stamps),
        lines=tuple(rows.lines),
        warnings=tuple(warnings),
    )


def parse_columns(options: Iterable[str]) -> dict[str, str]:
    """Read options of the form NAME=HEADING."""
    return _pairs(options, "column", "NAME=HEADING")


def parse_constants(options: Iterable[str]) -> dict[str, float]:
    """Read options of the form NAME=VALUE, where NaN or nothing means not known."""
    constants = {}
    for name, text in _pairs(options, "constant", "NAME=VALUE").items():
        value = math.nan if numbers.is_no_reading(text) else numbers.parse(text, ".")
        if value is None or math.isinf(value) or "," in text:
            raise InvalidInput(f"constant {quoted(name)}: {quoted(text)} is not a number such as 22.5")
        constants[name] = value
    return constants


def _pairs(options: Iterable[str], kind: str, form: str) -> dict[str, str]:
    pairs = {}
    for option in options:
        name, equals, value = (part.strip() for part in option.partition("="))
        if not (name and equals):
            raise InvalidInput(f"{kind} {quoted(option)} is not of the form {form}")
        if name in pairs:
            raise InvalidInput(f"{kind} {quoted(name)} is given twice; keep one")
        pairs[name] = value
    return pairs


def _check_options(
    inputs: Sequence[str], outputs: Sequence[str], columns: Mapping[str, str], constants: Mapping[str, float]
) -> None:
    names = [*inputs, *outputs]
    for kind, given, allowed in (("column", columns, [*names, "time", "k"]), ("constant", constants, names)):
        for name in given:
            if name not in allowed:
                raise InvalidInput(f"{kind} {quoted(name)} is not one of {', '.join(map(quoted, allowed))}")
    for name, value in constants.items():
        if name in columns:
            raise InvalidInput(f"{quoted(name)} has both a column and a constant; keep one")
        if name not in inputs and not math.isnan(value):
            raise InvalidInput(f"constant {quoted(name)} is an output; it can only be NaN, for not measured")


def _open(data: bytes, encoding: str | None, wanted: Mapping[str, str]) -> tuple[str, Header, str | None]:
    """Return the text, its header, and the code page if that had to be found from the headings."""
    text = decode(data, encoding)
    if text is not None:
        return text, find_header(text, wanted), None
    refusals = []
    for code_page, text in legacy_readings(data):
        try:
            return text, find_header(text, wanted), code_page
        except NoHeader as refusal:
            refusals.append(refusal)
            if all(map(str.isascii, wanted.values())):
                raise
    raise InvalidInput(f"{refusals[0]}. The file is not UTF-8: the option `encoding` names its code page")


def _bookkeeping(
    header: Header, named: Mapping[str, int], taken: Iterable[int]
) -> tuple[int | None, int | None]:
    """Return the columns of the time and of k: those that the user named, else those with such headings."""
    taken = {*taken, *named.values()}
    times = [column for heading in (*_TIME_HEADINGS, *_TIME_WITH_UNIT) for column in header.find(heading)]
    # A capital T is a temperature more often than a time.
    times += [column for column in header.find("t") if "t" in split_unit(header.cells[column])[0]]
    times += header.find("date")
    ks = [column for column, cell in enumerate(header.cells) if cell in ("k", "K")]
    time, k = (next((column for column in found if column not in taken), None) for found in (times, ks))
    return named.get("time", time), named.get("k", k)


def _time_unit(heading: str) -> str:
    return split_unit(heading)[1] or _TIME_WITH_UNIT.get(heading.lower().replace(" ", "_"), "")


def _sample_numbers(cells: Sequence[str], lines: Sequence[int]) -> tuple[int, ...]:
    steps: list[int] = []
    for line, cell in zip(lines, cells, strict=True):
        readings = (numbers.parse(cell, "."), numbers.parse(cell, ","))
        whole = [int(v) for v in readings if v is not None and v.is_integer() and 0 <= v < 2**53]
        later = [value for value in whole if not steps or value > steps[-1]]
        if not later:
            raise InvalidInput(
                f"line {line}, column 'k': {quoted(cell)} is not a whole number "
                f"{f'above {steps[-1]}' if steps else 'from 0 up'}; k counts the samples, so correct it, "
                "or rename the column if it means something else"
            )
        steps.append(min(later))
    return tuple(steps)


def _nullable(values: list[float]) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values]
