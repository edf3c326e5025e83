"""The analysis of models written as equations, against what the observer then does."""

import numpy as np
import pytest

from lzcore import Model, Observer, analyze

NOISE = {"w": {"radius": 0.001}, "v": {"radius": 0.01}}
POSITIVE = {"lower": 0, "upper": 9}

# Each rests at a = b = 1 under u = 1, where y = 1. Then the samples that b needs, and the need of a domain.
PLANTS = {
    "a term of a measured state": (["next(a) = u + w", "next(b) = a^2"], {}, 2, ()),
    "nested terms": (["next(a) = u + w", "b = sqrt(abs(a^3))"], {}, 1, ()),
    "seen only through its term": (["next(a) = sqrt(b) + w", "next(b) = 0.5*b + 0.5*u"], {}, None, ("b",)),
    "with a domain": (["next(a) = sqrt(b) + w", "next(b) = 0.5*b + 0.5"], {"domain": {"b": POSITIVE}}, 1, ()),
    "times an input": (["next(a) = u*b + w", "next(b) = 0.5*b + 0.5"], {}, 2, ()),
    "a bounded function": (["next(a) = b + sin(b - 1) + w", "next(b) = 0.5*b + 0.5"], {}, 2, ()),
    "hidden and linear": (["next(a) = a^2*0.1 + 0.9 + w", "next(b) = 0.5*b + 0.5*a"], {}, None, ()),
    "a pendulum": (["der(a) = b - 1", "der(b) = -sin(a - 1) + w"], {"dt": 0.1}, 2, ()),
    "two tanks": (["der(a) = sqrt(b) - sqrt(a) + w", "der(b) = u - sqrt(b)"], {"dt": 0.1}, None, ("b",)),
    "driving a term": (["der(a) = b - a^2 + w", "der(b) = 1 - b"], {"dt": 0.1}, None, ("b",)),
    "a varying gain": (["der(a) = u*b - a + w", "der(b) = 1 - b"], {"dt": 0.1}, 2, ()),
    "a linear delay": (["next(a) = u + w", "next(b) = delay(a, 2)"], {}, 4, ()),
}


def model_of(equations, **fields):
    form = {"states": ["a", "b"], "inputs": ["u"], "outputs": ["y"], "noise": NOISE}
    return Model.from_dict(form | {"equations": [*equations, "y = a + v"]} | fields)


@pytest.mark.parametrize("name", PLANTS)
def test_the_report_foretells_what_the_observer_bounds(name):
    equations, fields, samples, needing = PLANTS[name]
    model = model_of(equations, **fields)
    report, observer = analyze(model), Observer(model)
    assert report.bounded_after == {"a": 1, "b": samples}
    assert report.needs_domain == needing
    assert report.needs_initial_bound == (() if samples else ("b",))
    state = observer.start()
    for _ in range(samples or 8):
        state = observer.step(state, [1], [1])
    assert state.consistent and np.isfinite(state.upper - state.lower).tolist() == [True, bool(samples)]


def test_only_a_linear_model_has_poles_and_a_parameter_is_none():
    equations = ["next(a) = 0.5*a + offset + w", "next(b) = 0.8*b + delay(u, 3)"]
    report = analyze(model_of(equations, parameters={"offset": POSITIVE}))
    assert (report.regular, report.stable, report.spectral_radius) == (True, True, pytest.approx(0.8))
    report = analyze(model_of(PLANTS["nested terms"][0]))
    assert (report.regular, report.index, report.stable) == (None, None, None)


def test_a_sensor_that_a_term_depends_on_is_named():
    model = model_of(["next(a) = 0.5*a + w", "next(b) = a^2", "z = b + v"], outputs=["y", "z"])
    assert analyze(model, faulty_sensors=1).unbounded_without == {"a": ("y",)}
