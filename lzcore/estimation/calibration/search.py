"""The search for the least scale: one that raises no alarm, just above one that is proved too small."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lzcore.errors import InvalidInput
from lzcore.estimation.calibration.log import Log
from lzcore.estimation.calibration.noise import Vary, scale_noise, varied
from lzcore.estimation.calibration.trajectories import Trajectories
from lzcore.model import Model, SetLike

_LEAST, _LARGEST = 1e-6, 1e6
_DIGITS = 4
_CLOSE = 1.002  # the most that the answer is above a scale that is proved too small
_STRIDE = 32  # between the scales that are tried for a first replay with no alarm
_WINDOW_ENTRIES = 4000  # samples × states in one programme; its time grows with their square


@dataclass(frozen=True)
class Calibration:
    """What `calibrate` found.

    Attributes
    ----------
    scale : float
        The smallest factor that explains the log, rounded up to four digits, and at least 1e-6.
    model : Model
        The model with its noise sets scaled by ``scale`` times the margin.
    critical : int or None
        The sample whose reading forces the scale up the most: the first place to look for an outlier.
    excluded : float
        A scale within 0.2% of ``scale``, below which the log is proved impossible. It is 0 at the floor.
    """

    scale: float
    model: Model
    critical: int | None
    excluded: float = 0.0


def calibrate(
    model: Model,
    u: ArrayLike | None,
    y: ArrayLike,
    *,
    initial: SetLike | None = None,
    vary: Vary = "both",
    margin: float = 1.0,
    elapsed: ArrayLike | None = None,
) -> Calibration:
    """Find the smallest scaling of W and V, each about its centre, that explains a healthy log.

    The answer is confirmed from both sides: a replay of the whole log raises no alarm, and a certificate
    excludes a slightly smaller scale. That comes from a linear programme, which on a long log covers the
    stretches around the replay's alarms until none is left. The scale is a lower bound on the plant's real
    noise: another log may need more, which is what ``margin`` is for.

    Parameters
    ----------
    model : Model
    u, y : array_like
        One row for each sample, with NaN for what is not known. ``u=None`` is all unknown.
    initial : LineZonotope, optional
        Where the first state lies; anywhere by default.
    vary : {"both", "W", "V"}
        The sets to scale.
    margin : float
        A further factor, at least 1, for the returned model.
    elapsed : array_like, optional
        For a continuous model, the seconds from the sample before to each sample; ``dt`` where NaN.
        The first entry is not used.

    Raises
    ------
    InvalidInput
        If no scale up to 1e6 explains the log.
    """
    if not 1 <= margin <= _LARGEST:
        raise InvalidInput(f"margin is {margin:g}; give a factor of at least 1, such as 1.5")
    search = _Search(model, vary, Log.of(model, u, y, elapsed, initial))
    scale = search.narrowed(search.explaining())
    return Calibration(scale, scale_noise(model, scale * margin, vary), search.critical, search.excluded)


class _Search:
    """``excluded`` is the largest scale yet proved too small, and ``critical`` the sample to blame."""

    def __init__(self, model: Model, vary: Vary, log: Log) -> None:
        self._model, self._vary, self._log = model, vary, log
        self._names = " and ".join(varied(model, vary))
        self.excluded = 0.0
        self.critical: int | None = None

    def explaining(self) -> float:
        """A scale at which the whole log raises no alarm. It is the least one unless a programme failed."""
        log, window = self._log, max(_WINDOW_ENTRIES // self._model.n_states, 300)
        first, step, solved = 0, 1e-4, {(0, min(window, len(self._log)))}
        self._solve(0, window)
        while True:
            tried = min(_round_up(max(self.excluded * (1 + step), _LEAST)), _LARGEST)
            if (alarm := self._first_alarm(tried, first)) is None:
                if not first:
                    return tried
                first = 0  # the last stretch is explained; confirm from the start
                continue
            first = max(alarm - window // 2, 0) if len(log) > window else 0
            if (stretch := (first, min(first + window, len(log)))) not in solved:
                solved.add(stretch)
                self._solve(*stretch)
            if self.excluded <= tried:  # a contradiction longer than the window, or a weak certificate
                step, window = 4 * step, 2 * window

    def narrowed(self, scale: float) -> float:
        """Halve the gap between a scale that explains the log and ``excluded``, by replays alone."""
        while scale > max(_CLOSE * self.excluded, _LEAST):
            tried = min(_round_up(math.sqrt(scale * self.excluded)), _round_up(scale / _CLOSE))
            if self._first_alarm(tried, 0) is None:
                scale = tried
        return scale

    def _solve(self, first: int, end: int) -> None:
        """Exclude every scale that this stretch rules out on its own."""
        stretch, scale = self._log.stretch(first, end), max(_STRIDE * self.excluded, _LEAST)
        while True:
            model = scale_noise(self._model, scale := min(scale, _LARGEST), self._vary)
            boxes = [(state.lower, state.upper) for state in stretch.replay(model)]
            if len(boxes) == len(stretch):
                break
            self._exclude(scale, first + len(boxes))
            scale *= _STRIDE
        if scale > _LEAST:
            part, sample = Trajectories(model, self._vary, stretch, np.array(boxes)).least_noise()
            if sample is not None:
                self._exclude(part * scale, first + sample)

    def _first_alarm(self, scale: float, first: int) -> int | None:
        alarm = self._log.stretch(first).first_alarm(scale_noise(self._model, scale, self._vary))
        if alarm is None:
            return None
        self._exclude(scale, first + alarm)
        return first + alarm

    def _exclude(self, scale: float, sample: int) -> None:
        if scale >= _LARGEST:
            raise InvalidInput(
                f"no scaling of {self._names} up to {_LARGEST:g} explains the log. A bound of zero stays "
                "zero: look for an equation or a sensor with no noise, for an initial set, U or XA that is "
                "too small, and for wrong columns"
            )
        # A programme knows better than an alarm just above it which sample is to blame.
        if scale > _CLOSE * self.excluded:
            self.critical = sample
        self.excluded = max(self.excluded, scale)


def _round_up(value: float) -> float:
    exponent = math.floor(math.log10(value)) - _DIGITS + 1
    return float(f"{math.ceil(value / 10.0**exponent - 1e-9)}e{exponent}")
