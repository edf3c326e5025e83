"""Limits that a designed input must respect."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lzcore.errors import InvalidInput
from lzcore.forms import Array, as_array, count, is_given
from lzcore.model import Model

Values = ArrayLike | Mapping[str, float | None] | None


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Limits that must hold for every candidate model and all noise while the input is applied.

    Each is one number for every entry, a vector in which None or an infinity means no limit, or a
    mapping by name. A name applies to the models that have it. States and outputs are limited at the
    steps 1..N, and at step 0 if u[0] is free.

    Attributes
    ----------
    rate
        The most that each input may change in one step.
    state_lower, state_upper
    output_lower, output_upper
        These bound the readings, sensor noise included.
    """

    rate: Values = None
    state_lower: Values = None
    state_upper: Values = None
    output_lower: Values = None
    output_upper: Values = None


@dataclass(frozen=True, eq=False)
class Range:
    """One model's limits on its lifted states and then its outputs, infinite where there is none."""

    lower: Array
    upper: Array


def rates(limits: Limits, models: Mapping[str, Model]) -> Array:
    """The rate limit of each input."""
    names = {name: model.inputs for name, model in models.items()}
    rate: Array = np.min(list(_by_model(limits.rate, names, "limits.rate", "input", np.inf).values()), axis=0)
    if (rate < 0).any():
        raise InvalidInput("limits.rate has a negative entry; give the largest change in one step")
    return rate


def ranges(limits: Limits, models: Mapping[str, Model]) -> dict[str, Range]:
    """Each model's limits on its states and outputs."""
    lower: dict[str, list[Array]] = {name: [] for name in models}
    upper: dict[str, list[Array]] = {name: [] for name in models}
    for noun in ("state", "output"):
        names = {name: getattr(model, f"{noun}s") for name, model in models.items()}
        low = _by_model(getattr(limits, f"{noun}_lower"), names, f"limits.{noun}s.lower", noun, -np.inf)
        high = _by_model(getattr(limits, f"{noun}_upper"), names, f"limits.{noun}s.upper", noun, np.inf)
        for name in models:
            for i in np.flatnonzero(
                (low[name] > high[name]) | (low[name] == np.inf) | (high[name] == -np.inf)
            ):
                raise InvalidInput(
                    f"limits.{noun}s leaves no room for {names[name][i]!r}: from {low[name][i]:g} to "
                    f"{high[name][i]:g}; put lower below upper"
                )
            added = models[name].lifted.n_states - models[name].n_states if noun == "state" else 0
            lower[name] += [low[name], np.full(added, -np.inf)]
            upper[name] += [high[name], np.full(added, np.inf)]
    return {name: Range(np.concatenate(lower[name]), np.concatenate(upper[name])) for name in models}


def _by_model(
    value: Any, names: Mapping[str, Sequence[str]], field: str, noun: str, absent: float
) -> dict[str, Array]:
    if isinstance(value, Mapping):
        known = list(dict.fromkeys(entry for entries in names.values() for entry in entries))
        for key in value:
            if key not in known:
                raise InvalidInput(f"{field} has {key!r}, which is no {noun} of any model; they are {known}")
    vectors = {}
    for name, entries in names.items():
        given = [value.get(entry) for entry in entries] if isinstance(value, Mapping) else value
        vector = as_array(given if is_given(given) else None, field, missing=True, infinite=True)
        if vector.ndim and vector.size != len(entries):
            raise InvalidInput(
                f"{field} has {count(vector.size, 'entry')}, but models.{name} has "
                f"{count(len(entries), noun)}; give one for each, or an object keyed by name"
            )
        vector = np.broadcast_to(vector.ravel(), len(entries))
        vectors[name] = np.where(np.isnan(vector), absent, vector)
    return vectors
