"""Why a sample does not fit, and how to go on after it."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple, TypeVar, get_args

import numpy as np

from lzcore.errors import InvalidInput
from lzcore.estimation.state import State
from lzcore.forms import Array, Mask
from lzcore.kernels import ROUNDOFF
from lzcore.model import Model

S = TypeVar("S")
Policy = Literal["restart", "skip", "isolate"]


class Explanation(NamedTuple):
    """For each output: what the model allowed it to read, and whether the data fit without it."""

    lower: Array
    upper: Array
    suspect: Mask


def hull(bands: Iterable[tuple[Array, Array]]) -> tuple[Array, Array]:
    """The (lower, upper) that hold wherever any one of these pairs does."""
    lower, upper = zip(*bands, strict=True)
    return np.min(lower, axis=0), np.max(upper, axis=0)


def allowed(model: Model, predicted: State | None, u: Array) -> tuple[Array, Array]:
    """Bounds of a sample's readings, from its state before them, which is None if u is impossible."""
    if predicted is None:
        return np.full(model.n_outputs, -np.inf), np.full(model.n_outputs, np.inf)
    states = predicted.contents.joint.cylinder() if model.lifting else predicted
    model, u = (
        model.lifted,
        np.append(u, np.zeros(model.lifted.n_inputs - len(u))),
    )  # no term enters y directly
    unknown = np.isnan(u)
    known = np.where(unknown, 0.0, u)
    terms = [states.bounds(model.C), model.V.bounds(model.Dv), (model.D @ known, model.D @ known)]
    if model.D[:, unknown].any():
        terms.append(model.U.bounds(model.D * unknown))
    rounding = (len(u) + 8) * ROUNDOFF * (np.abs(terms).sum(axis=0) + np.abs(model.D) @ np.abs(known))
    lower, upper = np.sum(terms, axis=0)
    return lower - rounding[0], upper + rounding[1]


def explain(model: Model, attempt: Callable[[Array], State | None], u: Array, y: Array) -> Explanation:
    """Explain an impossible sample, which ``attempt`` tries with some readings. Only a proof clears a sensor.

    Sensors are cleared by halves, since if the data do not fit without a whole group, they do not fit
    without any one of it. On a large plant the search is cut short, and those not yet cleared stay suspect.
    """
    lower, upper = allowed(model, attempt(np.full_like(y, np.nan)), u)
    outside = (y < lower) | (y > upper)
    # A reading outside its band is impossible whatever the others say, which clears all of them.
    suspect = ~np.isnan(y) & (outside.sum() - outside == 0)
    groups = deque([np.flatnonzero(suspect)] if suspect.any() else [])
    for _ in range(max(24, 2048 // model.n_states)):
        if not groups:
            break
        group, rest = groups.popleft(), y.copy()
        rest[group] = np.nan
        if attempt(rest) is None:
            suspect[group] = False
        elif len(group) > 1:
            groups.extend(np.array_split(group, 2))
    return Explanation(lower, upper, suspect)


def as_policy(value: Policy) -> Policy:
    if value not in get_args(Policy):
        raise InvalidInput(f"on_inconsistent is {value!r}; give 'restart', 'skip' or 'isolate'")
    return value


def recover(
    policy: Policy,
    retry: Callable[[bool, Array, Array], S | None],
    explained: Callable[[Array, Array], Explanation],
    u: Array,
    y: Array,
) -> S:
    """Go on after an impossible sample, with as much of it and of the past as the policy keeps and will fit.

    ``retry`` is told whether to forget the past, and which u and y to take.
    """
    no_u, no_y = np.full_like(u, np.nan), np.full_like(y, np.nan)
    choices = [(True, u, y), (True, u, no_y), (True, no_u, no_y)]
    if policy != "restart":
        choices.insert(0, (False, u, no_y))
    if policy == "isolate":
        lower, upper, suspect = explained(u, y)
        # When several sensors fail at once none is a suspect, since no single one accounts for it.
        choices.insert(0, (False, u, np.where(suspect | (y < lower) | (y > upper), np.nan, y)))
    for choice in choices:
        if (state := retry(*choice)) is not None:
            return state
    raise InvalidInput("model has no state that obeys its static equations within W, U and XA; loosen them")
