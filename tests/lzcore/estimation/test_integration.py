"""Nonlinear equations with der, against SciPy's integrator at a tolerance far below the noise."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from lzcore import InvalidInput, Model, Observer


def box(**radii):
    return {name: {"radius": radius} for name, radius in radii.items()}


# The model's fields, its derivative in Python, the start, and the input's range. y is the last state.
PLANTS = {
    "motor": (
        {
            "states": ["i", "speed"],
            "dt": 0.002,
            "noise": box(w1=10, w2=25, v=1),
            "parameters": {
                "L": 0.005,
                "J": 1e-4,
                "R": {"lower": 0.8, "upper": 1.2},
                "K": {"lower": 0.045, "upper": 0.055},
            },
            "equations": [
                "L*der(i) = u - R*i - K*speed + L*w1",
                "J*der(speed) = K*i + J*w2",
                "y = speed + v",
            ],
        },
        lambda x, u, w: [(u - 1.1 * x[0] - 0.047 * x[1]) / 0.005 + w[0], 0.047 * x[0] / 1e-4 + w[1]],
        [0.5, 20],
        (-12, 12),
    ),
    "pendulum": (
        {
            "states": ["rate", "angle"],
            "dt": 0.05,
            "noise": box(w=0.05, v=0.01),
            "equations": [
                "der(rate) = -9.81*sin(angle) - 0.1*rate + u + w",
                "der(angle) = rate",
                "y = angle + v",
            ],
        },
        lambda x, u, w: [-9.81 * np.sin(x[1]) - 0.1 * x[0] + u + w[0], x[0]],
        [0, 2.5],
        (-1, 1),
    ),
    "tanks": (
        {
            "states": ["upper", "lower"],
            "dt": 4,
            "noise": box(w1=1e-3, w2=1e-3, v=0.02),
            "equations": [
                "der(upper) = -0.05*sqrt(upper) + 0.04*u + w1",
                "der(lower) = 0.05*sqrt(upper) - 0.06*sqrt(lower) + w2",
                "y = lower + v",
            ],
        },
        lambda x, u, w: [
            -0.05 * x[0] ** 0.5 + 0.04 * u + w[0],
            0.05 * x[0] ** 0.5 - 0.06 * x[1] ** 0.5 + w[1],
        ],
        [4, 5],
        (1, 4),
    ),
    "stiff": (
        {
            "states": ["fast", "slow"],
            "dt": 0.1,
            "noise": box(w1=0.01, w2=0.01, v=0.01),
            "equations": [
                "1e-5*der(fast) = slow^2 - fast + w1",
                "der(slow) = u - tanh(fast) + w2",
                "y = slow + v",
            ],
        },
        lambda x, u, w: [1e5 * (x[1] ** 2 - x[0] + w[0]), u - np.tanh(x[0]) + w[1]],
        [1, 1],
        (0.5, 1),
    ),
    "multiplying": (
        {
            "states": ["x"],
            "dt": 0.2,
            "noise": box(g=0.1, v=0.01),
            "equations": ["der(x) = 1 - (1 + g)*u*x", "y = x + v"],
        },
        lambda x, u, w: [1 - (1 + w[0]) * u * x[0]],
        [3],
        (0.5, 2),
    ),
}


def simulate(name, rng, intervals, pieces):
    """Samples and states. The noise is on its bounds, and changes ``pieces`` times in each interval."""
    fields, derivative, x, inputs = PLANTS[name]
    *radii, sensor = (each["radius"] for each in fields["noise"].values())
    for k, seconds in enumerate(intervals):
        u = rng.uniform(*inputs) if k % 4 == 0 else u  # noqa: F821
        yield u, x[-1] + rng.choice([-1, 1]) * sensor, x
        for _ in range(pieces):
            w, method = (
                rng.choice([-1, 1], len(radii)) * radii * 0.9999,
                "LSODA" if name == "stiff" else "DOP853",
            )
            path = solve_ivp(
                lambda _, x, u=u, w=w: derivative(x, u, w),
                (0, seconds / pieces),
                x,
                method,
                rtol=1e-11,
                atol=1e-13,
            )
            x = path.y[:, -1]


@pytest.mark.parametrize("case", ["varying", "held", "irregular", "unknown start"])
@pytest.mark.parametrize("name", PLANTS)
def test_the_truth_stays_inside_and_the_bounds_stay_useful(name, case):
    rng, (fields, _, start, _) = np.random.default_rng(0), PLANTS[name]
    form = fields | {"inputs": ["u"], "outputs": ["y"]} | ({"disturbance": "held"} if case == "held" else {})
    observer = Observer(Model.from_dict(form), clock="time" if case == "irregular" else "k")
    intervals = fields["dt"] * (rng.uniform(0.1, 2.5, 16) if case == "irregular" else np.ones(16))
    state = observer.start(None if case == "unknown start" else {"center": start, "radius": 0.5})
    for k, (u, y, x) in enumerate(simulate(name, rng, intervals, 1 if case == "held" else 3)):
        state = observer.step(state, u, y, elapsed=intervals[k - 1] if case == "irregular" else None)
        assert state.consistent
        assert ((state.lower <= x) & (x <= state.upper)).all()
        assert all(
            state.parameters[p][0] <= true <= state.parameters[p][1]
            for p, true in zip(state.parameters, (1.1, 0.047), strict=False)
        )
    if case != "unknown start" or name == "pendulum":
        assert (state.upper - state.lower).max() < (3 if name == "motor" else 0.5)


def model_of(*equations, **fields):
    form = {"states": ["x"], "inputs": ["u"], "outputs": ["y"], "noise": box(w=1e-3, v=1e-3), "dt": 0.5}
    return Model.from_dict(form | {"equations": list(equations)} | fields)


def after(model, x, u=0.0, steps=1):
    observer = Observer(model)
    state = observer.step(observer.start(), u=u, y=x)
    return observer.forecast(state, [[u]] * steps)[-1]


def test_it_is_near_the_exact_solution():
    state = after(model_of("der(x) = -x^2", "y = x + v"), 1.0)
    low, high = (x / (1 + 0.5 * x) for x in (0.999, 1.001))
    assert state.lower[0] <= low < high <= state.upper[0]
    assert state.upper[0] - state.lower[0] < 1.2 * (high - low)


def test_a_disturbance_that_flips_within_the_sample():
    """A unit mass pushed by +1 and then −1 ends a quarter further on, at rest."""
    equations = "der(x) = s", "der(s) = w - 1e-9*s^3", "y = x + v"
    observer = Observer(model_of(*equations, states=["x", "s"], noise=box(w=1, v=1e-3), dt=1))
    assert observer.step(observer.step(observer.start({"radius": 0}), u=0), u=0).contains([0.25, 0])


def test_friction_that_sticks():
    state = after(model_of("der(x) = u - sign(x)", "y = x + v"), 0.1, u=0.5, steps=2)
    assert -0.2 < state.lower[0] <= 0 <= state.upper[0] < 0.2


def test_a_solution_that_escapes_is_unbounded():
    assert not after(model_of("der(x) = x^2", "y = x + v"), 3.0).bounded


def test_explicit_algebraic_states_and_a_nonlinear_sensor():
    model = model_of(
        "der(x) = -q",
        "2*q = x^2",
        "y = log(x) + v",
        states=["x", "q"],
        domain={"x": {"lower": 0.5, "upper": 9}},
    )
    state = after(model, np.log(2.0))
    assert state.contains([4 / 3, 8 / 9])
    assert (state.upper - state.lower).max() < 0.01


@pytest.mark.parametrize("term", ["", "+ 0*sin(x)", "+ 1e-12*sin(x)"])
def test_a_delayed_input(term):
    observer = Observer(model_of(f"der(x) = -x + delay(u, 1) + w {term}", "y = x + v"))
    state = observer.step(observer.step(observer.start(), u=1), u=0, y=0)
    state = observer.step(state, u=0)
    assert state.contains([1 - np.exp(-0.5)])
    assert state.upper[0] - state.lower[0] < 2.2e-3


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        (
            ["der(x) = -q", "q = exp(-q) + x"],
            r"equations\[1\], column 5 .* depends on its own value.* use next",
        ),
        (["der(x) = -q", "q^3 = x"], "cannot be solved"),
        (["der(x) = -q", "q = delay(x, 2)"], "delay the state 'x'"),
    ],
)
def test_what_cannot_be_enclosed_is_refused_with_advice(equations, message):
    with pytest.raises(InvalidInput, match=message):
        model_of(*equations, "y = x + v", states=["x", "q"])
