"""The names of a model written as equations, and what each stands for."""

import difflib
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from lzcore.errors import InvalidInput
from lzcore.expressions.functions import BY_NAME, Range, Table
from lzcore.expressions.syntax import NAME
from lzcore.forms import as_fields, as_vector, is_given
from lzcore.sampling.origin import DisturbanceKind
from lzcore.sets import shapes
from lzcore.sets.line_zonotope import LineZonotope

_SECTIONS = ("states", "inputs", "outputs", "parameters", "noise", "tables")
FIELDS = ("equations", *_SECTIONS, "domain", "dt", "disturbance", "U", "units")
FUNCTIONS = (*BY_NAME, "min", "max", "next", "der", "delay")
MOST_EQUATIONS = 1000
MOST_TABLE_POINTS = 10_000


class Declarations:
    """A model's fields, checked. Messages begin with the field.

    Attributes
    ----------
    known, unknown : dict
        The parameters that are numbers, and the bounds of the others.
    domain : dict
        The bounds of some states, infinite on an open side.
    """

    def __init__(self, form: Mapping[str, Any]) -> None:
        self._fields: dict[str, str] = {}
        self.states, self.inputs, self.outputs = (
            self._declare(form.get(field), field) for field in ("states", "inputs", "outputs")
        )
        if not self.states:
            raise InvalidInput("states is missing; a model written as equations must list its states")
        self.equations, self._disturbance = _texts(form["equations"]), form.get("disturbance")
        self.dt = float(as_vector(form["dt"], 1, "dt")[0]) if is_given(form.get("dt")) else None

        parameters, noise, tables = (
            self._section(form, field) for field in ("parameters", "noise", "tables")
        )
        self.known: dict[str, float] = {}
        self.unknown: dict[str, Range] = {}
        for name, value in parameters.items():
            if isinstance(value, Mapping):
                self.unknown[name] = _range(value, f"parameters.{name}")
            else:
                self.known[name] = float(as_vector(value, 1, f"parameters.{name}")[0])
        for name, value in (("dt", self.dt), ("pi", math.pi)):
            if value is not None and name not in self._fields:
                self.known[name] = value
        self.noise = {name: _noise(value, f"noise.{name}") for name, value in noise.items()}
        self.tables = {name: _table(value, f"tables.{name}") for name, value in tables.items()}
        self.domain = {
            name: _range(value, f"domain.{name}")
            for name, value in _mapping(form.get("domain"), "domain").items()
        }
        for name in self.domain.keys() - set(self.states):
            raise InvalidInput(f"domain has {name!r}, which is no state{nearest(name, self.states)}")

    @property
    def names(self) -> list[str]:
        return [*self._fields, *self.known]

    def place(self, index: int, position: int) -> str:
        """How a message begins that is about a position in an equation."""
        text, start = self.equations[index], max(position - 60, 0)
        shown = "…" * (start > 0) + text[start : position + 60] + "…" * (len(text) > position + 60)
        return f"equations[{index}], column {position + 1} of {shown!r}"

    def disturbance(self, is_continuous: bool) -> DisturbanceKind | None:
        """How the noise behaves between samples, for equations that use ``der``."""
        given = self._disturbance if is_given(self._disturbance) else None
        if not is_continuous:
            if given is not None:
                raise InvalidInput("disturbance is for equations that use der; with next, leave it out")
            return None
        if self.dt is None or self.dt <= 0:
            raise InvalidInput(
                "dt is missing; equations that use der need the sample time in seconds, above 0"
            )
        if given not in (None, "held", "varying"):
            raise InvalidInput(f"disturbance is {given!r:.60}; give 'held' or 'varying'")
        return "held" if given == "held" else "varying"

    def _section(self, form: Mapping[str, Any], field: str) -> Mapping[str, Any]:
        section = _mapping(form.get(field), field)
        self._declare(list(section), field)
        return section

    def _declare(self, value: Any, field: str) -> tuple[str, ...]:
        names = () if not is_given(value) else tuple(value) if isinstance(value, list | tuple) else (value,)
        if len(names) > MOST_EQUATIONS:
            raise InvalidInput(f"{field} has {len(names):,} names, but the limit is {MOST_EQUATIONS:,}")
        for name in names:
            if not isinstance(name, str) or not NAME.fullmatch(name):
                raise InvalidInput(
                    f"{field} has {name!r:.60}, which an equation could not mention; "
                    "use letters, digits and _, and begin with a letter"
                )
            if name in FUNCTIONS or name in self._fields:
                other = f"also in {self._fields[name]}" if name in self._fields else "a function"
                raise InvalidInput(f"{field} has {name!r}, which is {other}; give it a name of its own")
            self._fields[name] = field
        return names


def nearest(name: str, names: Iterable[str]) -> str:
    """The end of a message that suggests one of ``names``, or nothing."""
    by_lower = {each.lower(): each for each in names}
    close = difflib.get_close_matches(str(name).lower()[:60], by_lower, 1)
    return f"; did you mean {by_lower[close[0]]!r}?" if close else ""


def _texts(value: Any) -> list[str]:
    texts = [line for line in value.splitlines() if line.strip()] if isinstance(value, str) else value
    if not isinstance(texts, list | tuple) or not texts:
        raise InvalidInput('equations must be a list of texts, such as "next(x) = 0.9*x + w"')
    if len(texts) > MOST_EQUATIONS:
        raise InvalidInput(f"equations has {len(texts):,} entries, but the limit is {MOST_EQUATIONS:,}")
    for i, text in enumerate(texts):
        if not isinstance(text, str):
            raise InvalidInput(f"equations[{i}] is not a text; put it in quotes")
    return list(texts)


def _mapping(value: Any, field: str) -> Mapping[str, Any]:
    if is_given(value) and not isinstance(value, Mapping):
        raise InvalidInput(f"{field} must be an object, keyed by name")
    return value if is_given(value) else {}


def _range(value: Any, field: str) -> Range:
    fields = as_fields(value, ("lower", "upper", "center", "radius"), field)
    if fields.keys() & {"center", "radius"}:
        lower, upper = LineZonotope.from_dict(fields, 1, field).bounds()
    else:
        try:
            lower, upper = shapes.sides(fields.get("lower"), fields.get("upper"), 1)
        except InvalidInput as error:
            raise InvalidInput(f"{field}.{error}".replace("[0]", "")) from None
    return float(lower[0]), float(upper[0])


def _noise(value: Any, field: str) -> LineZonotope:
    if not isinstance(value, Mapping):
        raise InvalidInput(f'{field} must be a set, such as {{"radius": 0.1}}')
    as_fields(value, ("lower", "upper", "center", "radius"), field)
    return LineZonotope.from_dict(value, 1, field)


def _table(value: Any, field: str) -> Table:
    fields = as_fields(value, ("x", "y"), field)
    for name in {"x", "y"} - fields.keys():
        raise InvalidInput(f"{field}.{name} is missing; a table needs the lists x and y")
    x = as_vector(fields["x"], None, f"{field}.x")
    y = as_vector(fields["y"], len(x), f"{field}.y")
    if not 2 <= len(x) <= MOST_TABLE_POINTS:
        raise InvalidInput(f"{field} has {len(x):,} points; give from 2 to {MOST_TABLE_POINTS:,}")
    if (np.diff(x) < 0).all():
        x, y = x[::-1].copy(), y[::-1].copy()
    for i in np.flatnonzero(np.diff(x) <= 1e-140):
        raise InvalidInput(
            f"{field}.x[{i + 1}] is {x[i + 1]:g}, after {x[i]:g}; sort the points, each x once"
        )
    return Table(x, y)
