"""How long a step takes on this machine, from a short trial on made-up readings."""

import time
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from lzcore.errors import NumericalOverflow
from lzcore.estimation.observer import Observer
from lzcore.estimation.state import State
from lzcore.forms import Array
from lzcore.model import SetLike
from lzcore.sets.chains import effort

_SECONDS_PER_STATE, _MOST_SECONDS = 0.02, 3.0  # of a trial, once its first steps have set everything up
_SETTING_UP, _FEWEST_STEPS, _MOST_STEPS = 2, 4, 150  # the simplex's set has stopped growing by the last
_GROWING = 1.15  # a set whose size has grown by this factor in the last third of the trial
_POWER = 1.5  # until the budget stops it, the simplex's time grows at most as this power of the steps taken
_PROBE, _FASTEST = 200, 1e11  # a matrix's size, and the speed that a clock too coarse for it stands for


class StepTime(NamedTuple):
    """Seconds of processor time: as the trial ended, and about the most once the set has its full size."""

    measured: float
    full: float


def step_time(observer: Observer, initial: SetLike | None = None) -> StepTime | None:
    """An estimate, or None if the trial ends too soon. It goes on for longer while ``dt`` is in doubt."""
    model, seconds, sizes, estimate = observer.model, [], [], None
    patience, began = min(_SECONDS_PER_STATE * model.n_states, _MOST_SECONDS), time.process_time()
    speed = _speed()
    for k, (state, taken) in enumerate(_trial(observer, initial), 1):
        seconds.append(taken)
        sizes.append(state.contents.joint.rows.L.size)
        if k <= _SETTING_UP:
            began = time.process_time()
        window = state.contents.joint.window
        # A new window's first stage is the whole set before it, and says nothing of the stages to come.
        if k < _FEWEST_STEPS or (window and len(window.stages) <= _SETTING_UP):
            continue
        # Steps that load a kernel or solve new equations are rare, and would swamp so short a mean.
        recent = np.array(seconds[-max(k // 3, 2) :])
        measured = float(np.minimum(recent, 3 * np.sort(recent)[(len(recent) - 1) // 2]).mean())
        estimate = StepTime(measured, _at_full_size(measured, state, sizes, speed))
        in_doubt = model.dt is not None and measured < model.dt < estimate.full
        if time.process_time() - began > (_MOST_SECONDS if in_doubt else patience):
            break
    return estimate


def _at_full_size(seconds: float, state: State, sizes: list[int], speed: float) -> float:
    """What a step of so many seconds will take once its set has grown. ``sizes`` has each step's entries."""
    joint, third = state.contents.joint, len(sizes) // 3
    if joint.window:
        return seconds + effort.work_to_come(joint.window.stages, joint.window.guess.z.shape[1]) / speed
    if max(sizes[-third:]) <= _GROWING * max(sizes[:-third]):
        return seconds
    generators, constraints = state.contents.limits
    room = generators * (constraints + joint.rows.values) / max(sizes[-1], 1)
    return seconds * max(min((_MOST_STEPS / len(sizes)) ** _POWER, room), 1.0)


def _speed() -> float:
    """This machine's multiplications a second, in a matrix product of single precision."""
    matrix, seconds = np.ones((_PROBE, _PROBE), np.float32), []
    for _ in range(3):
        began = time.process_time()
        np.matmul(matrix, matrix)
        seconds.append(time.process_time() - began)
    return min(_PROBE**3 / max(min(seconds), 1e-9), _FASTEST)


def _trial(observer: Observer, initial: SetLike | None) -> Iterator[tuple[State, float]]:
    """Each step's state and time. Every reading is the middle of what is allowed, with the sensor's noise."""
    model, rng = observer.model, np.random.default_rng(0)
    lifted = model.lifted
    noise = np.nan_to_num(np.ptp(lifted.V.bounds(lifted.Dv), axis=0) / 2, posinf=0.0)
    # The steps of an unknown start are not typical, and a linear plant's do not depend on where it is.
    starts = [initial] if initial or not model.is_linear else [{"radius": 1.0}]
    for start, u in product([*starts, None], [_middle(*lifted.U.bounds())[: model.n_inputs], None]):
        state = observer.start(start)
        if observer.attempt(state, u) is not None:
            break
    try:
        for _ in range(_MOST_STEPS):
            middle = _middle(*observer.allowed(state, u))
            for y in (middle + noise * rng.uniform(-1, 1, len(noise)), middle, None):
                began = time.process_time()
                if (following := observer.attempt(state, u, y)) is not None:
                    break
            else:
                return  # this input leads the plant out of its bounds
            yield (state := following), time.process_time() - began
    except NumericalOverflow:
        return  # nothing holds this plant back, and the steps so far must do


def _middle(lower: Array, upper: Array) -> Array:
    """Zero, or the nearest bound, where a side is open."""
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(upper - lower), (lower + upper) / 2, np.clip(0.0, lower, upper))
