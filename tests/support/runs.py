"""Running an observer over a known truth, and checking it against exact bounds."""

import numpy as np

from lzcore import Model
from support.cases import load_case


def case_run(name):
    """A reference case's model, initial set, inputs, outputs and true states."""
    case = load_case(name)
    u, y = (np.array([sample[signal] for sample in case["samples"]], float) for signal in "uy")
    return (
        Model.from_dict(case["system"]["model"]),
        case["system"].get("initial"),
        u,
        y,
        np.array(case["truth"]),
    )


def track(observer, u, y, x, initial=None):
    """The state after each sample. There must be no alarm, and the truth must never escape."""
    states, state = [], observer.start(initial)
    for k, truth in enumerate(x):
        state = observer.step(state, u[k], y[k])
        assert state.consistent, f"false alarm at {k}"
        assert (state.lower <= truth).all(), f"escape at {k}"
        assert (truth <= state.upper).all(), f"escape at {k}"
        states.append(state)
    return states


def assert_encloses(state, exact, tolerance=1e-6):
    """The same states are unbounded and the others contain ``exact``; returns the mean width ratio."""
    bounded = np.isfinite(exact[0])
    np.testing.assert_array_equal(np.isfinite([state.lower, state.upper]), [bounded, bounded])
    (low, high), lower, upper = exact[:, bounded], state.lower[bounded], state.upper[bounded]
    slack = tolerance * (1 + np.abs(low) + np.abs(high))
    assert (lower <= low + slack).all()
    assert (upper >= high - slack).all()
    return np.mean((upper - lower + 10 * slack) / (high - low + 10 * slack)) if bounded.any() else 1.0


def assert_near_exact(state, history):
    assert assert_encloses(state, history.bounds()) < 1.05
