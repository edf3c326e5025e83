"""Calibration of equations and parameters, a scale for each noise, references, and tests on other data."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import linprog
from support import expressions
from support.cases import EQUATION_CASES, ROOT, load_case
from support.measured import model_of
from support.oracle import History

from lzcore import Budget, InvalidInput, Model, Reference, calibrate, validate
from lzcore.continuous import discretize
from lzcore.estimation.calibration import hidden_states, scale_noise
from lzcore.estimation.calibration.fitting import Fit, interior
from lzcore.estimation.calibration.log import Log
from lzcore.estimation.calibration.noise import Noises

GAIN = {
    "states": ["x"],
    "inputs": ["u"],
    "outputs": ["y"],
    "parameters": {"gain": {"lower": 0.5, "upper": 4}, "bias": {"lower": -2, "upper": 2}},
    "noise": {"v": {"radius": 1}},
    "equations": ["x = gain*u + bias", "y = x + v"],
}


def gain_log(size=60):
    rng = np.random.default_rng(0)
    u = rng.uniform(-1, 2, (size, 1))
    return u, 1.7 * u + 0.3 + rng.uniform(-0.05, 0.05, (size, 1))


def chebyshev(u, y, cost, scale=None):
    """The oracle: an LP over the gain, the bias and the largest error."""
    X = np.column_stack([u, np.ones(len(u))])
    sides = np.column_stack([np.vstack([X, -X]), -np.ones(2 * len(u))])
    return linprog(cost, sides, np.append(y, -y), bounds=[(None, None)] * 2 + [(0, scale)]).x


def radii(model):
    return {name: form["radius"] for name, form in model.written["noise"].items()}


def test_parameters_their_ranges_and_the_scale_are_those_of_a_linear_programme():
    u, y = gain_log()
    found = calibrate(Model.from_dict(GAIN), u, y, margin=2)
    *best, least = chebyshev(u, y, [0, 0, 1])
    assert least <= found.scale <= 1.005 * least and found.is_attained and not found.at_limit
    assert list(found.parameters.values()) == pytest.approx(best, abs=1e-3)
    assert radii(found.model) == {"v": pytest.approx(2 * found.scale)}
    for i, ends in enumerate(found.model.written["parameters"].values()):
        low, high = (chebyshev(u, y, side * np.eye(3)[i], 2 * found.scale)[i] for side in (1, -1))
        assert ends["lower"] <= low < high <= ends["upper"] <= ends["lower"] + 1.15 * (high - low)


def test_fixed_parameters_explain_the_log_and_less_noise_does_not():
    u, y = gain_log()
    found = calibrate(Model.from_dict(GAIN), u, y, fix=True)
    assert found.model.written["parameters"] == found.parameters and found.model.is_linear
    assert found.scale <= 1.002 * found.excluded and not validate(found.model, u, y).alarms
    assert validate(scale_noise(found.model, 0.99), u, y).alarms


def test_a_parameter_that_is_held_back_by_its_range_is_named():
    form = GAIN | {"parameters": GAIN["parameters"] | {"gain": {"lower": 2, "upper": 4}}}
    found = calibrate(Model.from_dict(form), *gain_log())
    assert found.at_limit == ("gain",) and found.model.written["parameters"]["gain"]["lower"] == 2


def test_linear_equations_with_an_unknown_constant_are_confirmed_from_both_sides():
    u, y = gain_log()
    form = GAIN | {"parameters": GAIN["parameters"] | {"gain": 1.7}}
    found, errors = calibrate(Model.from_dict(form), u, y, margin=2), y - 1.7 * u
    assert found.excluded <= np.ptp(errors) / 2 <= found.scale <= 1.002 * found.excluded
    ends = [errors.max() - 2 * found.scale, errors.min() + 2 * found.scale]
    assert list(found.model.written["parameters"]["bias"].values()) == pytest.approx(ends, abs=1e-3)


@pytest.mark.parametrize("vary", ["both", "W", "V"])
def test_linear_equations_get_the_scale_of_their_matrices(vary):
    form = {
        "states": ["x"],
        "inputs": ["u"],
        "outputs": ["y"],
        "noise": {"w": {"lower": 0, "upper": 0.2}, "v": {"radius": 0.1}},
        "equations": ["next(x) = 0.5*x + 1 + w + 0.1*delay(u, 1)", "y = x + v"],
    }
    W, V = {"center": 1.1, "radius": 0.1}, {"radius": 0.1}
    matrices = Model(A=[[0.5, 0.1], [0, 0]], B=[0, 1], Bw=[1, 0], C=[1, 0], W=W, V=V)
    u, y = np.random.default_rng(0).uniform(1, 3, (2, 40, 1))
    found = calibrate(Model.from_dict(form), u, y, vary=vary)
    assert found.scale == pytest.approx(calibrate(matrices, u, y, vary=vary).scale, rel=0.003)
    assert list(found.factors) == {"both": ["w", "v"], "W": ["w"], "V": ["v"]}[vary]
    assert sum(found.model.written["noise"]["w"].values()) == pytest.approx(0.2)


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.campaign] * ("rego2" not in name)) for name in EQUATION_CASES],
)
def test_a_simulated_log_needs_nearly_its_true_noise(name):
    case = load_case(name)
    u, y = (np.array([sample[part] for sample in case["samples"]], dtype=float) for part in "uy")
    found = calibrate(scale_noise(Model.from_dict(case["system"]["model"]), 0.01), u, y, margin=1.5)
    assert found.excluded < found.scale and 75 < found.scale <= 100.3 and found.is_attained
    for parameter in found.parameters:
        ends = found.model.written["parameters"][parameter]
        assert ends["lower"] <= case["true_parameters"][parameter] <= ends["upper"]


@pytest.mark.parametrize("is_even", [True, False])
def test_a_continuous_plant_is_fitted_to_an_integrators_log(is_even):
    rng = np.random.default_rng(1)
    seconds, u, levels = (
        np.ones(40) if is_even else rng.uniform(0.3, 2, 40),
        rng.uniform(0, 1, (40, 1)),
        [4.0],
    )
    for h, pump in zip(seconds[1:], u[:-1, 0], strict=True):
        flow = solve_ivp(lambda _, x, q: q - 0.3 * np.sqrt(x), (0, h), levels[-1:], args=(pump,), rtol=1e-10)
        levels.append(flow.y[0, -1])
    form = {
        "states": ["h"],
        "inputs": ["u"],
        "outputs": ["y"],
        "dt": 1,
        "parameters": {"k": {"lower": 0.01, "upper": 2}},
        "noise": {"w": {"radius": 0.001}, "v": {"radius": 1}},
        "equations": ["der(h) = u - k*sqrt(h) + w", "y = h + v"],
    }
    y = np.array(levels)[:, None] + rng.uniform(-0.02, 0.02, (40, 1))
    found = calibrate(Model.from_dict(form), u, y, elapsed=None if is_even else seconds, margin=1.5)
    ends = found.model.written["parameters"]["k"]
    assert 0.015 < found.scale <= 0.0201 and 0.297 < ends["lower"] < 0.3 < ends["upper"] < 0.303


def test_where_the_fit_fails_replays_decide_and_say_so(monkeypatch):
    def singular(*arguments, **options):
        raise RuntimeError("Factor is exactly singular")

    monkeypatch.setattr(interior, "splu", singular)
    form = GAIN | {"parameters": {}, "equations": ["x = u^2", "y = x + v"]}
    found = calibrate(Model.from_dict(form), [[1], [2], [3]], [[1], [4.5], [9]])
    assert not found.is_attained and found.excluded < 0.5 <= found.scale <= 0.511 and found.critical == 1


@pytest.mark.parametrize("is_continuous", [False, True])
def test_each_noise_gets_its_own_size(is_continuous):
    rng, true = np.random.default_rng(2), np.array([0.3, 0.2, 20.0])
    noise, x = rng.uniform(-1, 1, (300, 3)) * true, [0.0]
    for w in noise[:-1, 0]:
        x.append(0.9 * x[-1] + w)
    y = np.array(x)[:, None] + noise[:, 1:]
    model = Model(A=0.9, C=[[1], [1]], W={"radius": 1}, V={"radius": 1})
    if is_continuous:
        model = discretize(model.replace(A=np.log(0.9), Bw=-10 * np.log(0.9)), 1)
    found = calibrate(model, None, y, each=True)
    assert list(found.factors) == ["W[0]", "V[0]", "V[1]"]
    assert list(found.factors.values()) == pytest.approx(true, rel=0.25)
    assert found.scale == max(found.factors.values()) <= 1.002 * found.excluded
    assert History(found.model, np.zeros((300, 0)), y).is_feasible()
    assert validate(found.model, None, y).widths["x1"] < 0.5 < 10 < calibrate(model, None, y).scale


def test_a_noise_that_the_log_cannot_show_is_not_taken_for_none():
    """Beside this disturbance the sensor's ±0.02 is invisible, and its likeliest size is often zero."""
    for seed in range(3):
        rng = np.random.default_rng(seed)
        y = np.cumsum(rng.uniform(-1, 1, (100, 1)), axis=0) + rng.uniform(-0.02, 0.02, (100, 1))
        found = calibrate(Model(A=1, C=1, W={"radius": 1}, V={"radius": 1}), None, y, each=True)
        assert 0.02 < found.factors["V[0]"] < 0.7


@pytest.mark.parametrize("form", ["matrices", "equations"])
def test_a_reference_finds_bounds_that_are_wrong_with_no_alarm(form):
    """The hidden state is disturbed far more than the sensor, which hardly sees it, can show."""
    rng, model = np.random.default_rng(0), Model(A=np.eye(2) / 2, C=[1, 0], W={"radius": 1}, V={"radius": 1})
    if form == "equations":
        model = Model.from_dict(
            {
                "states": ["x1", "x2"],
                "outputs": ["y"],
                "domain": {"x2": {"radius": 10}},
                "noise": {name: {"radius": 1} for name in ("w1", "w2", "v")},
                "equations": ["next(x1) = x1/2 + w1", "next(x2) = tanh(x2)/2 + w2", "y = x1 + v"],
            }
        )
    y, hidden = rng.uniform(-0.1, 0.1, (60, 1)), rng.uniform(-1, 1, 60)
    hidden[::7] = np.nan
    given = {"references": {"x2": Reference(hidden, 0.05)}, "initial": {"radius": 2}}
    blind = validate(calibrate(model, None, y).model, None, y, **given)
    assert not blind.alarms and not blind.is_passed and hidden_states(model) == ("x2",)
    assert blind.references["x2"].samples == 51 and 0.7 < blind.references["x2"].worst < 1
    found = calibrate(model, None, y, **given)
    assert validate(found.model, None, y, **given).is_passed
    if form == "matrices":
        least = np.nanmax(np.abs(hidden[1:] - hidden[:-1] / 2)) - 0.075
        assert found.scale == pytest.approx(least, rel=0.003)


@pytest.mark.parametrize("last", [0.5, 3.0])
@pytest.mark.parametrize("each", [False, True])
def test_the_held_out_part_is_not_fitted_to_but_the_result_explains_it(last, each):
    model, y = Model(A=0, C=1, W={"radius": 0}, V={"radius": 1}), np.zeros((40, 1))
    y[[3, 33, 37], 0] = 1, last, -last
    found = calibrate(model, None, y, held_out=0.25, margin=1.5, each=each)
    assert found.validation.samples == range(30, 40)
    assert found.validation.alarms == ((33, 37) if last > 1.5 else ())
    assert found.scale == pytest.approx(max(1, last), rel=0.002) and abs(y[found.critical]) == max(1, last)
    y[30:] = np.nan
    assert calibrate(model, None, y, held_out=0.25).validation is None
    with pytest.raises(InvalidInput, match="no readings"):
        validate(model, None, y[30:])


@pytest.mark.parametrize("sensor", ["x", "x^3"])
def test_a_break_lets_the_state_go_anywhere(sensor):
    form = {"states": ["x"], "outputs": ["y"], "noise": {"v": {"radius": 1}}, "domain": {"x": {"radius": 9}}}
    model = Model.from_dict(form | {"equations": ["next(x) = x", f"y = {sensor} + v"]})
    y = [[1], [2], [8], [8.5]]
    assert calibrate(model, None, y).scale == pytest.approx(3.75, rel=0.003)
    assert calibrate(model, None, y, breaks=[0, 0, 1, 0]).scale == pytest.approx(0.5, rel=0.003)


@pytest.mark.parametrize(
    ("reading", "hidden"), [("2*a", "b"), ("a + b", "ab"), ("a + b^2", "ab"), ("a + bias", "ab")]
)
def test_a_state_is_hidden_unless_a_sensor_reads_it_alone(reading, hidden):
    form = {"states": ["a", "b"], "outputs": ["y"], "parameters": {"bias": {"radius": 1}}}
    model = Model.from_dict(form | {"equations": ["next(a) = b", "next(b) = a", f"y = {reading}"]})
    assert hidden_states(model) == tuple(hidden)


def test_a_level_that_rests_on_its_bound_does_not_mislead_the_fit():
    """Nothing spills for most of the log. A start that keeps away from that bound ends with a full tank."""
    model = model_of("tanks")
    log = np.loadtxt(ROOT / "examples" / "tanks" / "fit.csv", delimiter=",", skiprows=1)
    fit = Fit(model, Noises(model, "both"), Log.of(model, log[:, 1:2], log[:, 2:], *[None] * 4), each=False)
    assert fit.is_exact and fit.scale < 0.5  # the simulation's noise
    assert fit.parameters["k4"] / fit.parameters["k1"] == pytest.approx(0.048 / 0.055, rel=0.15)


@pytest.mark.campaign
def test_random_equations_are_explained_and_mostly_with_their_true_noise(monkeypatch):
    class Recorder:
        """Stands in for the observer of `follow`, to get a random model's log."""

        def __init__(self, model):
            self.model, self.rows, anywhere = model, [], np.full(model.n_states, np.inf)
            self.state = SimpleNamespace(
                consistent=True, parameters={}, bounded=False, lower=-anywhere, upper=anywhere
            )
            runs.append(self)

        def start(self, initial):
            self.initial = initial

        def step(self, _, u, y):
            self.rows.append([*u, *y])
            return self.state

    runs, scales = [], []
    monkeypatch.setattr(expressions, "Observer", Recorder)
    for seed in range(30):
        expressions.follow(seed, 25)
    for run in (run for run in runs if len(run.rows) >= 10):
        log, given = np.hsplit(np.array(run.rows), [1]), {"initial": run.initial, "budget": Budget(60, 15)}
        found = calibrate(run.model, *log, **given)
        assert found.excluded <= 1.0 and not validate(found.model, *log, **given).alarms
        scales.append(found.scale)
    assert len(scales) > 20 and np.quantile(scales, 0.75) < 1.01
