"""Plants written as their textbooks have them, against SciPy's integrator on equations solved by hand."""

from math import cos, exp, sin
from typing import Any, NamedTuple

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from lzcore import Model, Observer, State, analyze


def between(lower, upper):
    return {"lower": lower, "upper": upper}


class Plant(NamedTuple):
    """``rates`` and ``reading`` are the truth. ``widest`` is for each state after the last sample."""

    states: str
    equations: list[str]
    dt: float
    w: float
    v: float
    rates: Any
    reading: Any
    start: list[float]
    radius: Any
    inputs: tuple[float, float]
    widest: Any
    fields: Any = None


def cart_and_pole(x, u, w):
    _, _, angle, rate = x
    masses = [[1.2, 0.1 * cos(angle)], [cos(angle), 0.5]]
    push, turn = np.linalg.solve(masses, [u + w + 0.1 * rate**2 * sin(angle), -9.81 * sin(angle)])
    return [x[1], push, rate, turn]


def fermenter(x, u, w):
    uptake = x[1] * x[0] / (0.1 + x[0])
    return [u * (10 - x[0]) - uptake, 0.5 * uptake - u * x[1] + w]


PLANTS = {
    "a vague sensor gain, which is split while the state moves fast": Plant(
        "x", ["der(x) = u - x^2 + w", "y = g*x + v"], 0.3, 1e-3, 5e-3,
        lambda x, u, w: [u - x[0] ** 2 + w], lambda x: 1.1 * x[0],
        [3], 1.5, (0, 5), 0.5, {"parameters": {"g": between(0.5, 1.5)}},
    ),
    "an unknown mass before the derivative": Plant(
        "p s", ["der(p) = s", "m*der(s) = u - 0.4*s*abs(s) - 150 + w", "y = p + v"], 1, 50, 1,
        lambda x, u, w: [x[1], (u - 0.4 * x[1] * abs(x[1]) - 150 + w) / 1400], lambda x: x[0],
        [0, 20], 5, (0, 2000), 4, {"parameters": {"m": between(1200, 1800)}},
    ),
    "an unknown resistance before an algebraic current": Plant(
        "c i", ["1e-3*der(c) = i + w", "R*i = u - c", "y = c + v"], 0.02, 1e-4, 0.01,
        lambda x, u, w: [1e3 * ((u - x[0]) / 105 + w)], lambda x: x[0],
        [1], 4, (0, 5), 0.03, {"parameters": {"R": between(90, 110)}},
    ),
    "a mass matrix": Plant(
        "p s a r",
        ["der(p) = s", "der(a) = r", "1.2*der(s) + 0.1*cos(a)*der(r) - 0.1*r^2*sin(a) = u + w",
         "cos(a)*der(s) + 0.5*der(r) + 9.81*sin(a) = 0", "y = a + v"], 0.03, 0.01, 1e-3,
        cart_and_pole, lambda x: x[2],
        [0, 0, 1.4, 0], 0.02, (-1, 1), 0.1,
    ),
    "growth that saturates": Plant(
        "S X", ["der(S) = u*(10 - S) - S/(0.1 + S)*X", "der(X) = 0.5*X*S/(0.1 + S) - u*X + w", "y = X + v"],
        0.1, 1e-3, 0.02,
        fermenter, lambda x: x[1], [0.2, 4.9], [0.05, 0.1], (0.1, 0.3), 0.05,
    ),
    "a diode that switches on": Plant(
        "c", ["1e-6*der(c) = 1e-12*(exp((u - c)/0.026) - 1) - c/1e4 + w", "y = c + v"], 1e-3, 1e-7, 5e-3,
        lambda x, u, w: [1e6 * (1e-12 * (exp(min((u - x[0]) / 0.026, 200)) - 1) - x[0] / 1e4 + w)],
        lambda x: x[0], [4.4], 0.05, (4.9, 5.05), 1e-3,
    ),
    "a linear circuit that rings 50 times a sample, with a nonlinear sensor": Plant(
        "c i", ["1e-3*der(i) = u - c - 0.1*i + w", "1e-6*der(c) = i", "y = c + 1e-4*c^2 + v"],
        0.01, 1e-3, 0.01,
        lambda x, u, w: [1e6 * x[1], 1e3 * (u - x[0] - 0.1 * x[1] + w)], lambda x: x[0] + 1e-4 * x[0] ** 2,
        [0, 0], [0.1, 0.01], (-1, 1), [1, 0.03],
    ),
    "a hardening spring that swings five times a sample": Plant(
        "p s", ["der(p) = s", "der(s) = 1e3*(u - p - 1e-3*p^3) - s + w", "y = p + v"], 1, 0.1, 0.01,
        lambda x, u, w: [x[1], 1e3 * (u - x[0] - 1e-3 * x[0] ** 3) - x[1] + w], lambda x: x[0],
        [0, 0], 0.1, (-0.3, 0.3), [0.05, 1],
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", PLANTS)
def test_the_truth_stays_inside_useful_bounds(name):
    plant, rng = PLANTS[name], np.random.default_rng(1)
    form = {"states": plant.states.split(), "inputs": ["u"], "outputs": ["y"], "dt": plant.dt}
    form |= {"equations": plant.equations, "noise": {"w": {"radius": plant.w}, "v": {"radius": plant.v}}}
    observer = Observer(Model.from_dict(form | (plant.fields or {})))
    x, n = np.array(plant.start, float), len(plant.start)
    centre = np.resize(x + 0.5 * np.array(plant.radius), len(form["states"]))
    state = observer.start({"center": centre, "radius": plant.radius})
    for k in range(7):
        u = rng.uniform(*plant.inputs) if k % 4 == 0 else u  # noqa: F821
        y = plant.reading(x) + rng.uniform(-1, 1) * plant.v if k < 6 else None
        state = observer.step(State.from_bytes(state.to_bytes()), u, y)
        assert state.consistent
        assert ((state.lower[:n] <= x) & (x <= state.upper[:n])).all()
        known = u, rng.choice([-0.99, 0.99]) * plant.w
        path = solve_ivp(
            lambda _, x, u, w: plant.rates(x, u, w),
            (0, plant.dt),
            x,
            "LSODA",
            args=known,
            rtol=1e-9,
            atol=1e-12,
        )
        x = path.y[:, -1]
    assert (state.upper - state.lower < plant.widest).all()


def model_of(*equations, states="x", **fields):
    noise = {"w": {"radius": 0.01}, "v": {"radius": 0.01}, "d": between(None, None)}
    form = {"states": states.split(), "inputs": ["u"], "outputs": ["y"], "noise": noise, "dt": 0.1}
    return Model.from_dict(form | {"equations": list(equations)} | fields)


def predicted(model, initial=None, y=None):
    observer = Observer(model)
    return observer.step(observer.step(observer.start(initial), 1, y), 0)


@pytest.mark.parametrize("push", ["d", "u*d", "x*d", "-x^3 + d"])
def test_a_noise_with_no_bounds_leaves_what_it_drives_unbounded(push):
    model = model_of(f"der(x) = {push}", "der(z) = w - z", "y = z + z^3 + v", states="x z")
    state = predicted(model, {"center": 1, "radius": 0.1})
    assert np.isinf(state.upper - state.lower).tolist() == [True, False]
    assert "x" not in analyze(model).needs_initial_bound


@pytest.mark.parametrize("motion", ["next(x) = x + dt*", "der(x) = "])
@pytest.mark.parametrize("term", ["min(max(d, -1), 2)", "max(-1, min(2, z))"])
def test_a_saturation_is_bounded_whatever_its_argument(motion, term):
    state = predicted(model_of(motion + term, "z = d", "y = x + v", states="x z"), y=0)
    assert [state.lower[0], state.upper[0]] == pytest.approx([-0.11, 0.21], abs=1e-6)


@pytest.mark.parametrize(
    ("equation", "least", "most"),
    [
        ("m*(next(x) - x)/dt = u", 0.05, 0.1),
        ("(next(x) - x)*m*c = dt*u", 0.025, 0.1),
        ("(m + c)*next(x) = (m + c)*x + dt*u", 0.025, 0.05),
        ("m*der(x) = u - m*300", -29.95, -29.9),
        ("m*c^2*der(x) = u - 300*c^2*m", -29.9875, -29.9),
        ("(m + 1)*der(x) = 6*m", 0.3, 0.4),
    ],
)
def test_an_unknown_mass_cancels_where_it_can(equation, least, most):
    model = model_of(equation, "y = x + v", parameters={"m": between(1, 2), "c": between(1, 2)})
    state, room = predicted(model, y=300), 0.6 * (most - least)
    assert least - 0.01 - room < state.lower[0] - 300 <= least - 0.01
    assert most + 0.01 <= state.upper[0] - 300 < most + 0.01 + room


@pytest.mark.parametrize("seconds", [100.0, 400.0, 1e9])
def test_an_unstable_plant_outlasts_a_long_silence(seconds):
    observer = Observer(model_of("der(x) = x + sin(x) + w", "y = x + v"), clock="time")
    state = observer.step(observer.step(observer.start(), 0, 0), 0, 0.1, elapsed=seconds)
    assert state.consistent
    assert [state.lower[0], state.upper[0]] == pytest.approx([0.09, 0.11])
