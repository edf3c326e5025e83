"""Answers to a supervisor's questions about a system's current set."""

from typing import Any

import numpy as np

from lzcore import InvalidInput
from lzservice.runtime.work import Progress, Work
from lzservice.schemas.questions import BoundsQuestion, ContainsQuestion, ForecastQuestion
from lzservice.streams.system import SystemTracker
from lzservice.streams.tracker import Position
from lzservice.streams.vectors import resolve, resolve_rows


def bounds(tracker: SystemTracker, position: Position, question: BoundsQuestion) -> dict[str, Any]:
    """Bound linear combinations of the states."""
    directions = resolve_rows(question.directions, tracker.model.states, "directions", absent=0.0)
    lower, upper = position.state.bounds(directions)
    return {"k": position.k, "lower": lower, "upper": upper}


def contains(tracker: SystemTracker, position: Position, question: ContainsQuestion) -> dict[str, Any]:
    """Tell whether the state can be at a point."""
    point = resolve(question.point, tracker.model.states, "point", absent=None)
    return {"k": position.k, "contains": bool(position.state.contains(point))}


def forecast(
    tracker: SystemTracker, position: Position, question: ForecastQuestion, seconds: float
) -> dict[str, Any]:
    """Bound the states under planned inputs, within `seconds` of computation."""
    if question.steps is not None:
        inputs = np.full((question.steps, len(tracker.inputs)), np.nan)
    else:
        inputs = resolve_rows(question.inputs or [], tracker.inputs, "inputs")
    directions = None
    if question.directions is not None:
        directions = resolve_rows(question.directions, tracker.model.states, "directions", absent=0.0)

    def progress() -> Progress[dict[str, Any]]:
        state, steps = position.state, []
        for i, u in enumerate(inputs):
            try:
                (state,) = tracker.observer.forecast(state, u[None, :])  # one set in memory at a time
            except InvalidInput as error:
                raise InvalidInput(str(error).replace("inputs[0]", f"inputs[{i}]", 1)) from None
            lower, upper = (state.lower, state.upper) if directions is None else state.bounds(directions)
            bounded = bool(np.isfinite([lower, upper]).all())
            steps.append({"k": position.next_k + i, "bounded": bounded, "lower": lower, "upper": upper})
            if tracker.limits:
                steps[-1]["limits"] = state.check(tracker.limits)
            yield 1
        return {"k": position.k, "forecast": steps}

    return Work(progress, len(inputs), seconds).finish()
