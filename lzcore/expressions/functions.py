"""The nonlinear functions, and their enclosure in a *strip*: the space between two parallel planes.

Over given ranges of its arguments, and for any slopes s, a function says between which two numbers
``f(a) − s·a`` stays. The slopes only decide how thin the strip is.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lzcore.forms import Array

Range = tuple[float, float]
Slopes = tuple[float, ...]

EVERYTHING: Range = (-math.inf, math.inf)
_ALLOWANCE = 2.0**-47
"""Of the magnitudes in a formula: 32 units in the last place, where C libraries err by 1 or 2."""
_TINY = 1e-140
VAST = 1e60
"""A term that may be larger is taken to be unbounded, so that its products stay finite."""


class Strip(NamedTuple):
    """``low ≤ f(a) − slopes·a ≤ high``."""

    slopes: Slopes
    low: float
    high: float

    @property
    def thickness(self) -> float:
        return self.high - self.low


class Function(ABC):
    """A function of one or two arguments. ``least`` is the lowest first argument that it is defined for."""

    least = -math.inf

    def strip(self, ranges: Sequence[Range], slopes: Slopes) -> Strip:
        """The strip of these slopes. It is infinite where the function has no bound."""
        try:
            low, high, size = self._offsets(ranges, slopes)
        except (OverflowError, ZeroDivisionError):  # how Python's floats say "infinite"
            return Strip(slopes, *EVERYTHING)
        if not size < VAST:
            return Strip(slopes, *EVERYTHING)
        return Strip(slopes, low - _ALLOWANCE * size - _TINY, high + _ALLOWANCE * size + _TINY)

    def level(self, ranges: Sequence[Range]) -> Strip:
        """The strip with no slope: the function's own range."""
        return self.strip(ranges, (0.0,) * len(ranges))

    def thinnest(self, ranges: Sequence[Range], level: Strip) -> Strip:
        """The better of the `level` strip and the one with the best slopes."""
        sloped = self.strip(ranges, self.best_slopes(ranges))
        return sloped if sloped.thickness <= level.thickness else level

    def for_motion(self, ranges: Sequence[Range], level: Strip) -> Strip:
        """The strip to use in a derivative, where no corners can be cut off."""
        return self.thinnest(ranges, level)

    def edges(self, ranges: Sequence[Range]) -> list[Strip]:
        """Strips that cut the corners off the thinnest one."""
        strips = (self.strip(ranges, slopes) for slopes in self.edge_slopes(ranges))
        return [strip for strip in strips if strip.thickness < math.inf]

    @abstractmethod
    def best_slopes(self, ranges: Sequence[Range]) -> Slopes:
        """Those of a thin strip, for finite ranges over which the function is bounded."""

    @abstractmethod
    def edge_slopes(self, ranges: Sequence[Range]) -> list[Slopes]:
        """Those at the ends of such ranges."""

    @abstractmethod
    def _offsets(self, ranges: Sequence[Range], slopes: Slopes) -> tuple[float, float, float]:
        """The least and the greatest ``f(a) − slopes·a`` before rounding, and the size of their terms."""


@dataclass(frozen=True)
class Product(Function):
    """a·b. The strips at the corners are McCormick's inequalities."""

    def best_slopes(self, ranges: Sequence[Range]) -> Slopes:
        return sum(ranges[1]) / 2, sum(ranges[0]) / 2

    def edge_slopes(self, ranges: Sequence[Range]) -> list[Slopes]:
        return [(b, a) for a in ranges[0] for b in ranges[1]]

    def _offsets(self, ranges: Sequence[Range], slopes: Slopes) -> tuple[float, float, float]:
        values = [a * b - slopes[0] * a - slopes[1] * b for a in ranges[0] for b in ranges[1]]
        a, b = (max(-low, high) for low, high in ranges)
        return min(values), max(values), a * b + abs(slopes[0]) * a + abs(slopes[1]) * b


class _OfOne(Function):
    """A function of one argument."""

    @abstractmethod
    def value(self, a: float) -> float: ...

    def best_slopes(self, ranges: Sequence[Range]) -> Slopes:
        return (self._chord(*ranges[0]),)

    def edge_slopes(self, ranges: Sequence[Range]) -> list[Slopes]:
        low, high = ranges[0]
        step = (high - low) / 32
        return [(self._chord(low, low + step),), (self._chord(high - step, high),)]

    def _chord(self, low: float, high: float) -> float:
        low = max(low, self.least)
        if not high - low > 1e-12 * (abs(low) + abs(high)) + _TINY:
            return 0.0
        return (self.value(high) - self.value(low)) / (high - low)


class _Smooth(_OfOne):
    """A function that bends one way only between its `_turns`. There it lies between chord and tangent."""

    @abstractmethod
    def _slope(self, a: float) -> float: ...

    @abstractmethod
    def _touch(self, slope: float, near: float) -> float:
        """Roughly where the function has a slope that it takes, between the turns around ``near``."""

    def _turns(self, low: float, high: float) -> list[float] | None:
        """The points between which it bends one way, or None if it has a pole."""
        return []

    def _offsets(self, ranges: Sequence[Range], slopes: Slopes) -> tuple[float, float, float]:
        s, (low, high) = slopes[0], (max(end, self.least) for end in ranges[0])
        if (turns := self._turns(low, high)) is None:
            return *EVERYTHING, math.inf
        points = [low, *(turn for turn in turns if low < turn < high), high]
        heights = [self.value(a) for a in points]
        if not s and not turns:  # it only rises, or only falls
            return min(heights), max(heights), max(map(abs, heights))
        values = [height - s * a for a, height in zip(points, heights, strict=True)]
        size = max(map(abs, heights)) + abs(s) * max(-low, high)
        for left, right in pairwise(points):
            if (self._slope(left) - s) * (self._slope(right) - s) < 0.0:
                a = min(max(self._touch(s, (left + right) / 2), left), right)
                height, slope = self.value(a), self._slope(a)
                values += [height - s * a + (slope - s) * (end - a) for end in (left, right)]
                size += abs(height) + abs(slope) * (right - left)
        return min(values), max(values), size


@dataclass(frozen=True)
class Power(_Smooth):
    """a^p, for p other than 0 and 1. Unless p is whole, a must not be negative."""

    p: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "least", -math.inf if self.p.is_integer() else 0.0)

    def value(self, a: float) -> float:
        return float(a**self.p)

    def _slope(self, a: float) -> float:
        return float(self.p * a ** (self.p - 1)) if a or self.p > 1 else math.inf

    def _touch(self, slope: float, near: float) -> float:
        return math.copysign(abs(slope / self.p) ** (1 / (self.p - 1)), near)

    def _turns(self, low: float, high: float) -> list[float] | None:
        if self.p < 0 and low <= 0.0 <= high:
            return None
        return [0.0] * (low < 0.0 < high)


@dataclass(frozen=True)
class Exp(_Smooth):
    def value(self, a: float) -> float:
        return math.exp(a)

    _slope = value

    def _touch(self, slope: float, near: float) -> float:
        return math.log(slope)


@dataclass(frozen=True)
class Log(_Smooth):
    least = 0.0

    def value(self, a: float) -> float:
        return math.log(a)

    def _slope(self, a: float) -> float:
        return 1 / a

    def _touch(self, slope: float, near: float) -> float:
        return 1 / slope

    def _turns(self, low: float, high: float) -> list[float] | None:
        return [] if low > 0.0 else None


@dataclass(frozen=True)
class Tanh(_Smooth):
    def value(self, a: float) -> float:
        return math.tanh(a)

    def _slope(self, a: float) -> float:
        return math.cosh(min(abs(a), 350.0)) ** -2

    def _touch(self, slope: float, near: float) -> float:
        return math.copysign(math.acosh(max(slope**-0.5, 1.0)), near)

    def _turns(self, low: float, high: float) -> list[float] | None:
        return [0.0] * (low < 0.0 < high and high - low < math.inf)


@dataclass(frozen=True)
class Atan(_Smooth):
    def value(self, a: float) -> float:
        return math.atan(a)

    def _slope(self, a: float) -> float:
        return 1 / (1 + a * a)

    def _touch(self, slope: float, near: float) -> float:
        return math.copysign(math.sqrt(max(1 / slope - 1, 0.0)), near)

    def _turns(self, low: float, high: float) -> list[float] | None:
        return [0.0] * (low < 0.0 < high and high - low < math.inf)


def _multiples_of_pi(low: float, high: float, shift: float) -> list[float] | None:
    """The points (k + shift)·π around a range, or None if they are many or cannot be placed."""
    if not (high - low < 7.0 and abs(low) < 1e9):
        return None
    return [
        (k + shift) * math.pi for k in range(math.floor(low / math.pi) - 1, math.ceil(high / math.pi) + 1)
    ]


@dataclass(frozen=True)
class Wave(_Smooth):
    """sin a, or cos a."""

    is_cosine: bool

    def value(self, a: float) -> float:
        return math.cos(a) if self.is_cosine else math.sin(a)

    def _slope(self, a: float) -> float:
        return -math.sin(a) if self.is_cosine else math.cos(a)

    def _touch(self, slope: float, near: float) -> float:
        shift = self.is_cosine / 2
        k = math.floor(near / math.pi + shift)
        return (k - shift) * math.pi + math.acos(max(min(slope * (-1) ** (k % 2), 1.0), -1.0))

    def _turns(self, low: float, high: float) -> list[float] | None:
        return _multiples_of_pi(low, high, self.is_cosine / 2)

    def _offsets(self, ranges: Sequence[Range], slopes: Slopes) -> tuple[float, float, float]:
        if self._turns(*ranges[0]) is not None:
            return super()._offsets(ranges, slopes)
        ends = [-slopes[0] * end if slopes[0] else 0.0 for end in ranges[0]]
        return min(ends) - 1.0, max(ends) + 1.0, max(map(abs, ends)) + 1.0


@dataclass(frozen=True)
class Tan(_Smooth):
    def value(self, a: float) -> float:
        return math.tan(a)

    def _slope(self, a: float) -> float:
        return 1 + math.tan(a) ** 2

    def _touch(self, slope: float, near: float) -> float:
        middle = round(near / math.pi) * math.pi
        return middle + math.copysign(math.atan(math.sqrt(max(slope - 1, 0.0))), near - middle)

    def _turns(self, low: float, high: float) -> list[float] | None:
        poles, leeway = _multiples_of_pi(low, high, 0.5), _ALLOWANCE * (1 + abs(low))
        if poles is None or any(low - leeway <= pole <= high + leeway for pole in poles):
            return None
        return _multiples_of_pi(low, high, 0.0)


class _Straight(_OfOne):
    """A function made of straight pieces, so that its extremes are at corners."""

    @abstractmethod
    def _corners(self, low: float, high: float) -> tuple[Array, Array]:
        """Points (a, f) whose hull holds the function over a range."""

    def _offsets(self, ranges: Sequence[Range], slopes: Slopes) -> tuple[float, float, float]:
        places, heights = self._corners(*ranges[0])
        line = slopes[0] * places if slopes[0] else np.zeros(1)
        values = heights - line
        return float(values.min()), float(values.max()), float(np.abs(heights).max() + np.abs(line).max())


@dataclass(frozen=True)
class Abs(_Straight):
    def value(self, a: float) -> float:
        return abs(a)

    def _corners(self, low: float, high: float) -> tuple[Array, Array]:
        places = np.array([low, min(max(0.0, low), high), high])
        return places, np.abs(places)


@dataclass(frozen=True)
class Sign(_Straight):
    """At zero it may be anything from −1 to 1, as friction is at rest."""

    def value(self, a: float) -> float:
        return math.copysign(1.0, a)

    def best_slopes(self, ranges: Sequence[Range]) -> Slopes:
        return (0.0,)

    def for_motion(self, ranges: Sequence[Range], level: Strip) -> Strip:
        # Across zero, this slope makes the strip no thicker, and keeps the pull towards zero.
        low, high = ranges[0]
        return self.strip(ranges, (2 / max(-low, high, 1e-30),)) if low <= 0.0 <= high else level

    def edge_slopes(self, ranges: Sequence[Range]) -> list[Slopes]:
        low, high = ranges[0]
        return [(2 / abs(end),) for end in (low, high) if abs(end) > 1e-6 * (high - low) + _TINY]

    def _corners(self, low: float, high: float) -> tuple[Array, Array]:
        if low > 0.0 or high < 0.0:
            return np.array([low, high]), np.full(2, self.value(low))
        return np.array([low, 0.0, 0.0, high]), np.array([-1.0, -1.0, 1.0, 1.0])


@dataclass(frozen=True)
class Clip(_Straight):
    """A saturation. Unlike the min and max that it is written with, it is bounded whatever its argument."""

    lowest: float
    highest: float

    def value(self, a: float) -> float:
        return min(max(a, self.lowest), self.highest)

    def _corners(self, low: float, high: float) -> tuple[Array, Array]:
        places = np.clip([low, self.lowest, self.highest, high], low, high)
        return places, places.clip(self.lowest, self.highest)


class Table(_Straight):
    """Straight lines between points. Past an end it may hold its value, keep its slope, or lie in between."""

    def __init__(self, x: Array, y: Array) -> None:
        self.x, self.y = x, y
        self._end_slopes = (np.diff(y) / np.diff(x))[[0, -1]].tolist()

    def value(self, a: float) -> float:
        return float(np.interp(a, self.x, self.y))

    def _corners(self, low: float, high: float) -> tuple[Array, Array]:
        x, y = self.x, self.y
        first, last = np.searchsorted(x, (low, high)).tolist()
        places, heights = [], []
        for end, i in ((low, first), (high, last)):
            # An interpolated value rounds by the size of its neighbours, not by its own.
            held, doubt = self.value(end), _ALLOWANCE * float(np.abs(y[max(i - 1, 0) : i + 1]).max())
            beyond, slope = end - min(max(end, x[0]), x[-1]), self._end_slopes[i > 0]
            places += [end] * 3
            heights += [held - doubt, held + doubt, held + (slope * beyond if slope else 0.0)]
        return np.append(places, x[first:last]), np.append(heights, y[first:last])


BY_NAME: dict[str, Function] = {
    "sqrt": Power(0.5),
    "exp": Exp(),
    "log": Log(),
    "sin": Wave(False),
    "cos": Wave(True),
    "tan": Tan(),
    "atan": Atan(),
    "tanh": Tanh(),
    "abs": Abs(),
    "sign": Sign(),
}
