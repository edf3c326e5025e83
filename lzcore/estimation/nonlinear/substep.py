"""A nonlinear plant's motion over a short time, as a linear map with noise.

Over a *tube*, a box that holds the state for the whole time, each term lies in a strip. The plant then obeys
``p' = X p + D d``, where d is any signal within ±1: the noises, and each term's place across its strip. That
linear plant says how far the state can move. If this stays strictly inside the tube, the state cannot leave
it, so the strips did hold. The integration error is thus part of the noise.
"""

import math
from typing import NamedTuple

import numpy as np

from lzcore.estimation.nonlinear.exponential import exponential
from lzcore.estimation.nonlinear.ranges import known_factor
from lzcore.expressions.functions import VAST, Strip
from lzcore.expressions.motion import Motion
from lzcore.forms import Array, Mask
from lzcore.kernels import ROUNDOFF, TINY
from lzcore.sampling.balls import Ball, closure
from lzcore.sets.shapes import interval_product

_TRIES = 8
_MOST_GROWTH = 40.0  # the plant may grow by e to this power in one substep
_MOST_TURN = 2.0  # and its bound by e to this power more: about the radians that an oscillation may turn
_UP = 1 + 2.0**-30  # for the rounding of sums and products of numbers that are not negative


class Linear(NamedTuple):
    """``p' = X p + D d ± rounding``. p ends with the number 1. Nothing is known of the ``lost`` states."""

    X: Array
    D: Array
    rounding: Array
    lost: Mask


class Substep(NamedTuple):
    """After it, p is ``transition @ p + noise @ ξ ± error``, but for the ``lost`` states.

    ``curvature`` is the part of the noise that comes from moving along the strips, which falls with the
    square of the time; ``error`` falls with the time.
    """

    transition: Ball
    noise: Array
    error: Array
    lost: Mask
    curvature: Array


def substep(motion: Motion, box: Array, seconds: float, *, may_lose: bool) -> Substep | None:
    """From the rows (lower, upper) of p and the number 1. None if no tube is found in so long a time.

    Unless it ``may_lose`` states, a tube does not count if its width alone leaves a term without a bound.
    """
    at_rest = linear = _linearised(motion, box)
    allowed = None
    for attempt in range(_TRIES):
        X, D, rounding, lost = linear
        # exp(X t) is no larger, entry by entry, than exp(M t); ``half`` is that one's integral to half time.
        M = np.abs(X)
        np.fill_diagonal(M, np.diag(X))
        if not (growth := np.linalg.eigvals(M).real.max() * seconds) < _MOST_GROWTH:
            return None
        if growth > _MOST_TURN and growth > np.linalg.eigvals(X).real.max() * seconds + _MOST_TURN:
            return None
        size = len(X)
        with np.errstate(over="ignore", invalid="ignore"):
            block = exponential(np.block([[M, np.eye(size)], [np.zeros((size, 2 * size))]]) * (seconds / 2))
            grown, half = np.hsplit(block[:size].magnitudes() * _UP, 2)
            whole, noise = (half + grown @ half) * _UP, np.abs(D).sum(axis=1)
        if not whole.max() < VAST:  # the rounding of a very stiff plant's exponential has swamped it
            return None
        moved = _movement(linear, box, whole, seconds)
        if (
            allowed is not None
            and ((allowed[0] < moved[0]) & (moved[1] < allowed[1]) | np.isinf(allowed[1])).all()
        ):
            break
        room = (moved[1] - moved[0]) * 0.05 * 2**attempt + TINY
        allowed = moved + np.array([-room, room])
        linear = _linearised(motion, np.nextafter(box + allowed, [[-np.inf], [np.inf]]))
        if (
            not may_lose
            and (linear.lost & ~lost).any()
            and not (np.isinf(allowed[1]) & np.isfinite(box).all(axis=0) & ~lost).any()
        ):
            return None
    else:
        return None

    # The noise acts as if at half time, but for a remainder. On a fast state its plain size is less.
    middle = exponential(X * (seconds / 2))
    pushed = (middle @ Ball.exact(D)) * seconds
    remainder = half @ (half @ (Ball.exact(X) @ Ball.exact(D)).magnitudes().sum(axis=1)) + pushed.rad.sum(
        axis=1
    )
    is_fast = np.abs(pushed.mid).sum(axis=1) + remainder > 1.5 * whole @ noise
    error = (np.where(is_fast, whole @ noise, remainder) + whole @ rounding) * _UP
    curvature = whole @ np.maximum(noise - np.abs(at_rest.D).sum(axis=1), 0.0)
    return Substep(middle @ middle, pushed.mid * ~is_fast[:, None], error, lost, curvature)


def _movement(linear: Linear, box: Array, whole: Array, seconds: float) -> Array:
    """The rows (least, most) of p(t) − p(0) during a substep. ``whole`` bounds the integral of exp(X t)."""
    X, D, rounding, lost = linear
    speeds = np.array(interval_product(X, *box))
    fastest = np.abs(speeds).max(axis=0)
    endless = lost | ((whole > 0.0) @ np.isinf(fastest))
    speeds, fastest = np.where(np.isinf(fastest), 0.0, speeds), np.where(np.isinf(fastest), 0.0, fastest)
    reach = whole @ (fastest + np.abs(D).sum(axis=1) + rounding) * _UP
    # A state's own speed, which has a sign, moves it one way only.
    rate = np.diag(X) * seconds
    own = np.divide(np.expm1(rate), rate, out=np.ones(len(X)), where=rate != 0.0) * (seconds / _UP)
    back, forth = (reach - own * (fastest - np.maximum(speed, 0.0)) for speed in (-speeds[0], speeds[1]))
    return np.where(endless, np.inf, [back, forth]) * [[-1.0], [1.0]]


def _linearised(motion: Motion, tube: Array) -> Linear:
    """The plant with each term in its strip over a tube."""
    size, terms = tube.shape[1], len(motion.terms)
    width = size + motion.noises + terms
    # Row i gives v[i] from (p, 1, d), where a term's d is its place across its strip.
    rows, sizes, open_terms = np.eye(width), np.eye(width), np.zeros(width, bool)
    spans = np.hstack([tube, np.repeat([[-1.0], [1.0]], width - size, axis=1)])
    ranges, extents = spans.copy(), np.abs(spans).max(axis=0)
    open_terms[size : width - terms] = motion.endless
    ranges[:, open_terms] = [[-np.inf], [np.inf]]
    # Along a line the state is taken to be as far as its largest known coordinate, as in a transition.
    extents[np.isinf(extents)] = distance = extents[np.isfinite(extents)].max()
    doubt = (width + 4) * (terms + 1) * ROUNDOFF

    for j, (function, arguments) in enumerate(motion.terms, width - terms):
        along, magnitudes = arguments @ rows, np.abs(arguments) @ sizes
        is_open, leeway = (arguments != 0.0) @ open_terms, doubt * magnitudes @ extents
        low, high = interval_product(arguments, *ranges)
        if (arguments[:, width - terms :] != 0.0).any():  # through the strips, which keep what terms share
            below, above = interval_product(along, *spans)
            low, high = np.where(is_open, [low, high], [np.maximum(low, below), np.minimum(high, above)])
        around = list(zip((low - leeway).tolist(), (high + leeway).tolist(), strict=True))
        strip = level = function.level(around)
        if not is_open.any() and np.isfinite(high - low).all() and level.thickness < math.inf:
            strip = function.for_motion(around, level)
        elif not is_open.any() and (factor := known_factor(function, around)) is not None:
            number, spread = around[factor][0], np.ptp(around[factor]) * distance
            strip = Strip((0.0, number) if factor == 0 else (number, 0.0), -spread, spread)
        ranges[:, j], open_terms[j], rows[j], sizes[j] = level[1:], strip.thickness == math.inf, 0.0, 0.0
        if not open_terms[j]:
            rows[j], sizes[j] = strip.slopes @ along, np.abs(strip.slopes) @ magnitudes
            rows[j, size - 1] += (strip.low + strip.high) / 2
            rows[j, j] = strip.thickness / 2
            sizes[j, size - 1] += abs(strip.low) + abs(strip.high)

    slopes = np.vstack([motion.slopes, np.zeros(width)])
    X, D = np.hsplit(slopes @ rows, [size])
    lost = closure(X != 0.0) @ ((slopes != 0.0) @ open_terms) if open_terms.any() else np.zeros(size, bool)
    return Linear(X, D, doubt * np.abs(slopes) @ sizes @ extents, lost)
