"""The observer on models written as equations."""

import pickle

import numpy as np
import pytest
from support.cases import EQUATION_CASES, load_case
from support.expressions import follow, follow_motion
from support.runs import track

from lzcore import Bank, Budget, Limit, Model, Observer, State, TolerantObserver

NAN, INF = np.nan, np.inf
NOISE = {"w": {"radius": 0.01}, "v": {"radius": 0.01}}


def model_of(*equations, states="x", **fields):
    form = {"states": states.split(), "outputs": ["y"], "noise": NOISE, "equations": list(equations)}
    return Model.from_dict(form | fields)


def run(model, readings, inputs=None, initial=None):
    observer = Observer(model)
    state = observer.start(initial)
    for k, y in enumerate(readings):
        state = observer.step(state, inputs and inputs[k], y)
    return state


def assert_box(state, lower, upper, atol=1e-7):
    assert state.consistent
    np.testing.assert_allclose([state.lower, state.upper], [lower, upper], atol=atol)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.campaign] * ("cells" in name)) for name in EQUATION_CASES]
)
def test_the_cases_hold_their_truth_and_inner_boxes_and_are_tight(name):
    case = load_case(name)
    u, y = ([sample[signal] for sample in case["samples"]] for signal in "uy")
    observer = Observer(Model.from_dict(case["system"]["model"]))
    states, ratios = track(observer, u, y, case["truth"], case["system"]["initial"]), []
    for parameter, value in case["true_parameters"].items():
        assert all(s.parameters[parameter][0] <= value <= s.parameters[parameter][1] for s in states)
    for inner in case["inner"]:
        state = states[inner["k"]]
        assert (state.lower <= np.add(inner["lower"], 1e-8)).all()
        assert (state.upper >= np.subtract(inner["upper"], 1e-8)).all()
        assert state.contains(case["truth"][inner["k"]])
        for parameter, (low, high) in state.parameters.items():
            assert (
                low
                <= inner["parameters"][parameter]["lower"]
                <= inner["parameters"][parameter]["upper"]
                <= high
            )
        ratios.append((state.upper - state.lower) / np.subtract(inner["upper"], inner["lower"]))
    assert np.mean(ratios) < (2 if "cells" in name else 1.25)


@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(s, marks=pytest.mark.campaign) for s in range(10, 60))]
)
def test_random_equations_never_lose_their_truth(seed):
    steps, _ = follow(seed, 20)
    assert steps > 0


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(s, marks=pytest.mark.campaign) for s in range(6, 60))]
)
def test_random_equations_with_der_never_lose_their_truth(seed):
    steps, _ = follow_motion(seed, 12)
    assert steps > 0


def test_a_stored_state_goes_on_bit_for_bit():
    case = load_case("equations-dc_motor")
    model = Model.from_dict(case["system"]["model"])
    observer, other = Observer(model), pickle.loads(pickle.dumps(Observer(Model.from_dict(model.to_dict()))))
    state = stored = observer.start(case["system"]["initial"])
    for sample in case["samples"][:12]:
        state, stored = (
            observer.step(state, **sample),
            other.step(State.from_bytes(stored.to_bytes()), **sample),
        )
        assert state.to_bytes() == stored.to_bytes()
    assert stored.parameters.keys() == {"R", "K"}
    assert stored.set.dim == 2
    assert stored.contents.parts


def test_an_unknown_start_is_a_line_until_a_reading_bounds_it():
    model = model_of("next(x) = x^2 + w", "y = x + v")
    assert not run(model, [NAN, NAN]).bounded
    assert_box(run(model, [NAN, 2, NAN]), [1.99**2 - 0.01], [2.01**2 + 0.01], atol=2e-4)
    assert_box(run(model_of("next(x) = sin(x)", "y = x + v"), [NAN, NAN]), [-1], [1])


def test_a_time_varying_plant_starts_from_nothing():
    model = model_of("next(x) = x + u*z + w", "next(z) = z", "y = x + v", states="x z", inputs=["u"])
    assert_box(run(model, [0, 6], inputs=[[2], [5]]), [5.99, 2.985], [6.01, 3.015])
    assert run(model, [0, 0], inputs=[[0], [5]]).upper[1] == INF


def test_noise_that_multiplies():
    model = model_of("next(x) = x", "y = (1 + g)*x", noise={"g": {"radius": 0.1}})
    assert_box(run(model, [99], initial={"lower": 0, "upper": 1000}), [90], [110], atol=0.3)


def test_the_data_narrow_a_parameter_and_a_restart_forgets_that():
    model = model_of(
        "next(x) = b*u + w", "y = x + v", inputs=["u"], parameters={"b": {"lower": 1, "upper": 3}}
    )
    assert Observer(model).start().parameters == {"b": (1, 3)}
    assert run(model, [0, 20], inputs=[[10], [10]]).parameters["b"] == pytest.approx((1.998, 2.002))
    state = run(model, [0, 20, 30], inputs=[[10]] * 3)
    assert (state.consistent, state.parameters["b"]) == (False, pytest.approx((1, 3)))


def test_delays_and_an_operating_point_are_linear():
    model = model_of("next(x) = 20 + 0.5*(x - 20) + delay(u, 2) + w", "y = x + v", inputs=["u"])
    assert not model.lifting.terms
    assert_box(run(model, [20, 20, 20, NAN], inputs=[[4], [0], [0], [0]]), [23.985], [24.015])


@pytest.mark.parametrize(
    ("term", "start", "lower", "upper"),
    [
        ("sqrt(x)", (-1, 4), 0, 2),  # the argument is cut down to the function's domain
        ("log(x)", (-1, 4), -INF, INF),
        ("1/x", (-1, 4), -INF, INF),
        ("tan(x)", (1, 2), -INF, INF),
        ("exp(x)", (0, 1000), -INF, INF),
        ("sign(x)", (0, 0), -1, 1),
        ("f(x)", (0.5, 3), 1, 6),  # from holding its last value to keeping its last slope
        ("f(x)", (3, 3), 2, 6),
    ],
)
def test_bounds_that_leave_a_domain_or_a_table(term, start, lower, upper):
    tables = {"f": {"x": [0, 1], "y": [0, 2]}}
    model = model_of("next(x) = x", f"z = {term}", "y = z + v", states="x z", tables=tables)
    state = run(model, [NAN], initial={"lower": [start[0], None], "upper": [start[1], None]})
    assert state.consistent
    assert [state.lower[1], state.upper[1]] == pytest.approx([lower, upper], abs=0.1)
    assert state.lower[1] <= lower
    assert state.upper[1] >= upper


def test_an_argument_wholly_outside_its_domain_is_an_alarm():
    assert not run(model_of("next(x) = sqrt(x) + w", "y = x + v"), [-1]).consistent


def test_bounds_that_diverge_become_infinite_and_recover():
    model = model_of("next(x) = x^2", "y = x + v")
    assert not run(model, [2] + [NAN] * 15).bounded
    assert_box(run(model, [1] + [NAN] * 25 + [1]), [0.99], [1.01])


def test_an_implicit_step():
    model = model_of("next(x) = x - 0.1*next(x)^2", "y = x + v", domain={"x": {"lower": 0, "upper": 10}})
    exact = [(np.sqrt(1 + 0.4 * x) - 1) / 0.2 for x in (2.99, 3.01)]
    assert_box(run(model, [3, NAN]), exact[:1], exact[1:], atol=1e-4)


def test_forecasts_limits_banks_and_explanations():
    healthy, leaking = (model_of(f"next(x) = x - {c}*sqrt(x) + w", "y = x + v") for c in (0.1, 0.3))
    observer, state = Observer(healthy), run(healthy, [4])
    later = observer.forecast(state, np.zeros((1, 0)))[0]
    assert later.check({"low": Limit([1], lower=3.7), "high": Limit([1], lower=3.9)}) == {
        "low": "safe",
        "high": "violated",
    }
    lower, upper, suspect = observer.explain(state, y=[3.4])
    assert (lower[0], upper[0], suspect[0]) == (
        pytest.approx(3.77, abs=1e-3),
        pytest.approx(3.83, abs=1e-3),
        True,
    )
    bank = Bank({"healthy": healthy, "leaking": leaking})
    assert bank.step(bank.step(bank.start(), y=4), y=3.4).candidates == ("leaking",)


def test_a_lying_sensor_among_nonlinear_ones():
    equations = "next(x) = x + w", "a = x + v", "b = x^2 + v", "c = exp(x) + v"
    model = model_of(*equations, outputs=["a", "b", "c"], domain={"x": {"lower": 0, "upper": 3}})
    observer = TolerantObserver(model, faulty_sensors=1)
    state = observer.step(observer.start(), y=[2.5, 1, np.e])
    assert state.faulty == ("a",)
    assert 0.99 < state.lower[0] <= 1 <= state.upper[0] < 1.01


def test_a_set_is_carried_between_models_of_every_kind():
    gain = {"inputs": ["u"], "parameters": {"b": {"lower": 1, "upper": 3}}}
    state = run(model_of("next(x) = b*u + w", "y = x + v", **gain), [0, 20], inputs=[[10], [1]])
    retuned = Observer(model_of("next(x) = x + b*u + w", "y = x + v", **gain)).step(state, u=[0])
    assert_box(retuned, [21.978], [22.022], atol=2e-3)
    plain = Observer(Model(A=2, B=1, C=1, W={"radius": 0}, V={"radius": 1})).step(state, u=[0])
    assert_box(plain, [40.98], [41.02])
    assert_box(
        Observer(model_of("next(x) = sqrt(x + u)", "y = x + v", inputs=["u"])).step(plain),
        [6.4],
        [6.4],
        atol=0.01,
    )


def test_a_small_budget_is_kept():
    case = load_case("equations-dc_motor")
    u, y = ([sample[signal] for sample in case["samples"][:30]] for signal in "uy")
    observer = Observer(Model.from_dict(case["system"]["model"]), budget=Budget(24, 6))
    last = track(observer, u, y, case["truth"][:30], case["system"]["initial"])[-1]
    assert (last.set.n_generators <= 24, last.set.n_constraints <= 6) == (True, True)
