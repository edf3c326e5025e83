"""Trying a model on a healthy log: its false alarms, and its bounds beside measured states."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from lzcore.errors import InvalidInput
from lzcore.estimation.budget import Budget
from lzcore.estimation.calibration.log import Log, Reference
from lzcore.forms import Array
from lzcore.model import Model, SetLike


@dataclass(frozen=True)
class Comparison:
    """A state's bounds beside its reference.

    Attributes
    ----------
    samples : int
        How many have a measured value.
    outside : tuple of int
        Those at which it is further from the bounds than its accuracy.
    worst : float
        The furthest that it is from the bounds.
    """

    samples: int
    outside: tuple[int, ...]
    worst: float


@dataclass(frozen=True)
class Validation:
    """What `validate` found.

    Attributes
    ----------
    samples : range
        Those that the report covers.
    alarms : tuple of int
        The samples that were proved impossible. The observer restarts at each.
    widths : dict
        The median width of each state's bounds.
    references : dict
        A `Comparison` for each state that has a reference.
    """

    samples: range
    alarms: tuple[int, ...]
    widths: Mapping[str, float]
    references: Mapping[str, Comparison]

    @property
    def is_passed(self) -> bool:
        """Whether there is no alarm, and every reference is inside."""
        return not self.alarms and not any(each.outside for each in self.references.values())


def hidden_states(model: Model) -> tuple[str, ...]:
    """The states that no sensor reads on their own. A log with no alarm says little of their bounds."""
    is_read = model.lifted.C != 0
    is_measured = is_read[is_read.sum(axis=1) == 1].any(axis=0)
    return tuple(name for name, measured in zip(model.states, is_measured, strict=False) if not measured)


def validate(
    model: Model,
    u: ArrayLike | None,
    y: ArrayLike,
    *,
    initial: SetLike | None = None,
    elapsed: ArrayLike | None = None,
    breaks: ArrayLike | None = None,
    references: Mapping[str, Reference] | None = None,
    budget: Budget | None = None,
) -> Validation:
    """Replay a healthy log, and report on it. The observer does not see the references.

    The arguments are those of `calibrate`.
    """
    log = Log.of(model, u, y, elapsed, breaks, initial, references, budget)
    if np.isnan(log.y).all():
        raise InvalidInput("y has no readings, so it cannot test a model")
    return try_on(model, log, 0)


def try_on(model: Model, log: Log, first: int) -> Validation:
    """Replay the whole log, and report on its samples from ``first`` on."""
    states = replace(log, measured=log.measured[:, :0], accuracies={}).replay(model, past_alarms=True)
    boxes, alarms = np.empty((len(log), 2, model.n_states)), []
    for k, state in enumerate(states):
        boxes[k] = state.lower, state.upper
        alarms += [k] * (k >= first and not state.consistent)
    widths = np.quantile(boxes[first:, 1] - boxes[first:, 0], 0.5, axis=0, method="higher")
    return Validation(
        range(first, len(log)),
        tuple(alarms),
        dict(zip(model.states, widths.tolist(), strict=True)),
        {
            model.states[i]: _compared(values[first:], boxes[first:, :, i], accuracy, first)
            for values, (i, accuracy) in zip(log.measured.T, log.accuracies.items(), strict=True)
        },
    )


def _compared(values: Array, bounds: Array, accuracy: float, first: int) -> Comparison:
    seen = np.flatnonzero(~np.isnan(values))
    away = np.maximum(bounds[seen, 0] - values[seen], values[seen] - bounds[seen, 1])
    return Comparison(
        len(seen), tuple((first + seen[away > accuracy]).tolist()), float(away.max(initial=0.0))
    )
