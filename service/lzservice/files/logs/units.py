"""Units in a log: recognising their spellings, and converting to the model's."""

import math
import re
import unicodedata
from decimal import Decimal
from typing import NamedTuple

from lzcore import InvalidInput
from lzservice.files.logs.findings import Findings
from lzservice.files.logs.request import Request
from lzservice.files.text import quoted


class Unit(NamedTuple):
    """A value v in this unit is `factor * v + offset` in the unit `base`."""

    base: str
    factor: float = 1.0
    offset: float = 0.0


# Spellings in any case. A symbol that can take a prefix is in _SYMBOLS too, where case matters: mW, MW.
_SPELLINGS = {
    "°c degc degreec degreesc celsius c oc": Unit("K", 1, 273.15),
    "°f degf degreef degreesf fahrenheit f": Unit("K", 5 / 9, 459.67 * 5 / 9),
    "k kelvin °k degk": Unit("K"),
    "% percent pct": Unit("1", 0.01),
    "1 fraction pu p.u.": Unit("1"),
    "ppm": Unit("1", 1e-6),
    "s sec secs second seconds": Unit("s"),
    "ms msec millis millisecond milliseconds": Unit("s", 1e-3),
    "us μs usec micros microseconds": Unit("s", 1e-6),
    "ns nanoseconds": Unit("s", 1e-9),
    "min mins minute minutes": Unit("s", 60),
    "h hr hrs hour hours": Unit("s", 3600),
    "d day days": Unit("s", 86400),
    "bar": Unit("Pa", 1e5),
    "mbar": Unit("Pa", 100),
    "psi": Unit("Pa", 6894.757293168361),
    "atm": Unit("Pa", 101325),
    "in inch": Unit("m", 0.0254),
    "ft feet": Unit("m", 0.3048),
    "rad": Unit("rad"),
    "° deg degree degrees": Unit("rad", math.pi / 180),
    "rpm": Unit("rad/s", math.pi / 30),
    "l liter litre liters litres": Unit("m3", 1e-3),
    "ml": Unit("m3", 1e-6),
    "m3 m^3": Unit("m3"),
    "gpm": Unit("m3/s", 3.785411784e-3 / 60),
    "t": Unit("g", 1e6),
    "lb": Unit("g", 453.59237),
    "v volt volts": Unit("V"),
    "a amp amps ampere amperes": Unit("A"),
    "w watt watts": Unit("W"),
}
_UNITS = {spelling: unit for spellings, unit in _SPELLINGS.items() for spelling in spellings.split()}
_SYMBOLS = ("V", "A", "W", "J", "N", "Nm", "Pa", "Hz", "Ω", "m", "g", "Wh", "Ah", "VA", "var", "mol")
_PREFIXES = {"": 1, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "h": 100, "k": 1e3, "M": 1e6}
_PREFIXED = {prefix + base: Unit(base, factor) for base in _SYMBOLS for prefix, factor in _PREFIXES.items()}


def seconds_in(unit: str) -> Decimal | None:
    """Return the length of a unit of time, or None if it is not one."""
    known = _known(unit)
    return Decimal(str(known.factor)) if known and known.base == "s" else None


def conversion(name: str, stated: str, request: Request, findings: Findings) -> tuple[float, float]:
    """Return the factor and the offset that take a signal to the model's unit. `stated` is the log's.

    Nothing is converted unless the user names the log's unit: a model may be in differences from an
    operating point, and a heading may be wrong.
    """
    unit, wanted = request.units.get(name, stated), request.model_units.get(name, "")
    if not wanted and name in request.units:
        raise InvalidInput(f'the model has no unit for {quoted(name)} to convert to; add it to "units"')
    if not wanted and _known(unit) and unit != "%":
        findings.suspect(
            f"the log gives {quoted(name)} in {quoted(unit)}, and the model does not say what it expects; "
            'add that to its "units"'
        )
    ours, theirs = _known(unit), _known(wanted)
    if not unit.strip("-") or not wanted or _tidy(unit) == _tidy(wanted) or (ours and ours == theirs):
        return 1.0, 0.0
    if not (ours or theirs) and _tidy(unit).lower() == _tidy(wanted).lower():
        return 1.0, 0.0
    difference = f"the log gives {quoted(name)} in {quoted(unit)}, but the model's unit is {quoted(wanted)}"
    overrule = f"if the values are in the model's unit, say so with the option `unit={name}={wanted}`"
    if ours and theirs and ours.base == theirs.base:
        if name in request.units:
            return ours.factor / theirs.factor, (ours.offset - theirs.offset) / theirs.factor
        raise InvalidInput(f"{difference}; convert it with the option `unit={name}={unit}`, or {overrule}")
    if name in request.units or (ours and theirs):
        raise InvalidInput(f"{difference}, and there is no conversion between them; {overrule}")
    findings.doubt(f"{difference}; {overrule}")
    return 1.0, 0.0


def _tidy(unit: str) -> str:
    return re.sub(r"[\s_·*]", "", unicodedata.normalize("NFKC", unit.replace("º", "°")))


def _known(text: str) -> Unit | None:
    """Return a unit, or a unit per another, such as l/min."""
    above, slash, below = _tidy(text).partition("/")
    unit, per = (_PREFIXED.get(part) or _UNITS.get(part.lower()) for part in (above, below))
    if not slash or unit is None:
        return unit
    return per and Unit(f"{unit.base}/{per.base}", unit.factor / per.factor)
