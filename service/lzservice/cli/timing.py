"""What `linezono check` says of a step's time."""

from collections.abc import Iterable

from lzcore import Model, Observer
from lzcore.estimation.timing import StepTime, step_time
from lzcore.estimation.tolerant import hypotheses
from lzservice.streams.system import SystemTracker

_ALIKE = 1.5  # two times within this factor are told as one


def of_system(tracker: SystemTracker) -> StepTime | None:
    """Estimate a sample's time. With sensors that may fail, it takes a step for each choice of them."""
    document, model = tracker.document, tracker.model
    clock = document.clock if model.continuous else "k"
    observer = Observer(model, budget=document.budget.build() if document.budget else None, clock=clock)
    initial = document.initial.build(model.n_states, "initial") if document.initial else None
    estimate, steps = step_time(observer, initial), len(hypotheses(model, document.faulty_sensors))
    return estimate and StepTime(steps * estimate.measured, steps * estimate.full)


def of_model(model: Model) -> StepTime | None:
    """Estimate the time of one model of a bank."""
    return step_time(Observer(model))


def words(estimate: StepTime | None) -> str:
    """Return the report's line."""
    if estimate is None:
        return "not known: a trial on made-up readings left the model's bounds at once"
    measured, full = estimate
    if full < _ALIKE * measured:
        return f"about {_duration(full)} on this machine"
    return f"about {_duration(measured)} on this machine at first, and up to {_duration(full)} later"


def too_slow(estimates: Iterable[StepTime | None], dt: float | None) -> str | None:
    """Return the warning if these steps together may take longer than a sample."""
    known = [each for each in estimates if each]
    measured, full = sum(each.measured for each in known), sum(each.full for each in known)
    if dt is None or full <= dt:
        return None
    takes = f"takes about {_duration(measured)}" if measured > dt else f"may come to take {_duration(full)}"
    return (
        f"a step {takes}, but dt is {_duration(dt)}, so a live estimate would fall behind. Sample less "
        'often, split the plant into parts, or try a small "budget", which gives wider bounds'
    )


def _duration(seconds: float) -> str:
    """Two digits, in a unit that suits them."""
    rounded = float(f"{seconds:.2g}")
    unit, size = ("s", 1.0) if rounded >= 1 else ("ms", 1e-3) if rounded >= 1e-5 else ("µs", 1e-6)
    return f"{rounded / size:.4g} {unit}"
