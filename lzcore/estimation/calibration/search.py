"""The search for the least scale: one that raises no alarm, just above one that is proved too small."""

import math
from dataclasses import replace

import numpy as np

from lzcore.errors import InvalidInput
from lzcore.estimation.calibration.log import Log
from lzcore.estimation.calibration.noise import Noises, Vary
from lzcore.estimation.calibration.trajectories import Trajectories
from lzcore.model import Model

LEAST, LARGEST = 1e-6, 1e6
_DIGITS = 4
_CLOSE = 1.002  # the most that the answer is above a scale that is proved too small
_ROUGHLY = 1.02  # the same where each replay is slow, and no programme helps
_NEARBY = 200  # samples on either side of the critical one, for a quick proof
_STRIDE = 32  # between the scales that are tried for a first replay with no alarm
_FIRST_WINDOW = 64  # samples
_WINDOW_ENTRIES = 4000  # samples × states in one programme; its time grows with their square


class Unexplained(InvalidInput):
    """No scale explains the log."""


class Search:
    """``excluded`` is the largest scale yet proved too small, and ``critical`` the sample to blame."""

    def __init__(self, model: Model, vary: Vary, log: Log) -> None:
        self.model, self._vary, self._log = model, vary, log
        self._noises = Noises(model, vary)
        self.excluded = 0.0
        self.critical: int | None = None

    def least(self) -> float:
        """The least scale, for a linear model."""
        if not self._noises.are_whole_sets():
            return self.least_near(1.0, _CLOSE)
        return self._narrowed(self._explaining(), _CLOSE)

    def least_near(self, scale: float, close: float = _ROUGHLY) -> float:
        """The least scale that raises no alarm, by replays alone, from a first guess."""
        step = 1.1
        while not self.explains(scale := min(round_up(max(scale, LEAST)), LARGEST)):
            scale, step = scale * step, step * step
        while not self.excluded and scale > LEAST:
            if self.explains(tried := round_up(max(scale / step, LEAST))):
                scale, step = tried, step * step
        return self._narrowed(scale, close)

    def explains(self, scale: float) -> bool:
        return self._first_alarm(scale, 0) is None

    def exclude_below(self, scale: float, sample: int) -> None:
        """Try some smaller scales on the samples around one."""
        first = max(sample - _NEARBY, 0)
        for part in (0.99, 0.9, 0.7, 0.5, 0.25) if scale > LEAST else ():
            if self._first_alarm(part * scale, first, sample + _NEARBY) is not None:
                return

    def _explaining(self) -> float:
        """A scale at which the whole log raises no alarm. It is the least one unless a programme failed.

        Each alarm gets a programme on a window around it. Most contradictions are short, so the window starts
        small, and grows only when it fails to explain an alarm.
        """
        log, window = self._log, _FIRST_WINDOW
        usual = min(max(_WINDOW_ENTRIES // self.model.lifted.n_states, 300), len(log))
        first, step, solved = 0, 1e-4, set()
        if not self.excluded:
            solved.add((0, min(window, len(log))))
            self._solve(0, window)
        while True:
            tried = min(round_up(max(self.excluded * (1 + step), LEAST)), LARGEST)
            if (alarm := self._first_alarm(tried, first)) is None:
                if not first:
                    return tried
                first = 0  # the last stretch is explained; confirm from the start
                continue
            while True:
                first = max(min(alarm - window // 2, len(log) - window), 0)
                if (stretch := (first, min(first + window, len(log)))) not in solved:
                    solved.add(stretch)
                    self._solve(*stretch)
                if self.excluded > tried or window >= usual:
                    break
                window = min(4 * window, usual)
            if self.excluded <= tried:  # a contradiction longer still, or a weak certificate
                step, window = 4 * step, 2 * window

    def _narrowed(self, scale: float, close: float) -> float:
        """Halve the gap between a scale that explains the log and ``excluded``, by replays alone."""
        while scale > max(close * self.excluded, LEAST):
            tried = min(round_up(math.sqrt(scale * self.excluded)), round_up(scale / close))
            if self.explains(tried):
                scale = tried
        return scale

    def _solve(self, first: int, end: int) -> None:
        """Exclude every scale that this stretch rules out on its own."""
        stretch, scale = self._log.stretch(first, end), max(_STRIDE * self.excluded, LEAST)
        if stretch.initial is not None:
            stretch = replace(stretch, initial=self.model.lift(stretch.initial))
        while True:
            model = self._noises.scaled(scale := min(scale, LARGEST)).lifted
            boxes = [(state.lower, state.upper) for state in stretch.replay(model)]
            if len(boxes) == len(stretch):
                break
            self._exclude(scale, first + len(boxes))
            scale *= _STRIDE
        if scale > LEAST:
            part, sample = Trajectories(model, self._vary, stretch, np.array(boxes)).least_noise()
            if sample is not None:
                self._exclude(part * scale, first + sample)

    def _first_alarm(self, scale: float, first: int, end: int | None = None) -> int | None:
        alarm = self._log.stretch(first, end).first_alarm(self._noises.scaled(scale))
        if alarm is None:
            return None
        self._exclude(scale, first + alarm)
        return first + alarm

    def _exclude(self, scale: float, sample: int) -> None:
        if scale >= LARGEST:
            names = "W and V" if self._vary == "both" else self._vary
            raise Unexplained(
                f"no scaling of {names} up to {LARGEST:g} explains the log. A bound of zero stays "
                "zero: look for an equation or a sensor with no noise, for an initial set, U, XA or domain "
                "that is too small, for a reference with no accuracy, and for wrong columns"
            )
        # A programme knows better than an alarm just above it which sample is to blame.
        if scale > _CLOSE * self.excluded:
            self.critical = sample
        self.excluded = max(self.excluded, scale)


def round_up(value: float) -> float:
    """To four digits."""
    exponent = math.floor(math.log10(value)) - _DIGITS + 1
    return float(f"{math.ceil(value / 10.0**exponent - 1e-9)}e{exponent}")
