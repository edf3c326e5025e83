import numpy as np
import pytest
from scipy.optimize import linprog
from support.cases import ESTIMATION_CASES, load_case
from support.oracle import History
from support.physical import KINDS, physical_plant
from support.plants import random_plant

from lzcore import InvalidInput, LineZonotope, Model, Observer, Reference
from lzcore.continuous import discretize
from lzcore.estimation.calibration import calibrate, programme, scale_noise

CONSTANT = Model(A=1, C=1, W={"radius": 0}, V={"radius": 1})


def alarms(model, u, y, initial=None):
    observer = Observer(model)
    state = observer.start(initial)
    return sum(not (state := observer.step(state, *sample)).consistent for sample in zip(u, y, strict=True))


def shrunk(model, factor, names="WV"):
    sets = {name: getattr(model, name) for name in names}
    return model.replace(**{name: LineZonotope(Z.c, G=factor * Z.G) for name, Z in sets.items()})


def test_a_constant_needs_half_the_spread_of_its_readings():
    found = calibrate(CONSTANT, None, [[1], [4], [np.nan], [2]], margin=2)
    assert found.scale == pytest.approx(1.5, rel=1e-3) and found.scale >= 1.5
    assert found.model.V.bounds()[1] == pytest.approx(2 * found.scale)


@pytest.mark.parametrize("vary", ["both", "W", "V"])
@pytest.mark.parametrize("index", [0, 1, 2, 3])
def test_the_scale_is_the_least_that_the_oracle_accepts(index, vary):
    rng = np.random.default_rng(index)
    plant = random_plant(rng, 6, index=index, outputs=3)
    u, y, _ = plant.run(rng, 40, corners=0.8)
    y[rng.random(y.shape) < 0.1] = u[7, 0] = np.nan
    names = "WV" if vary == "both" else vary
    model = shrunk(plant.model.replace(U={"radius": 1}), 0.1, names)
    found = calibrate(model, u, y, vary=vary)
    assert 1 < found.scale <= 10.01
    assert History(found.model, u, y).is_feasible()
    assert not History(shrunk(found.model, 0.997, names), u, y).is_feasible()
    assert alarms(found.model, u, y) == 0 < alarms(model, u, y)


@pytest.mark.parametrize("name", ESTIMATION_CASES)
def test_a_simulated_log_needs_no_more_than_its_true_noise(name):
    case = load_case(name)
    u, y = (np.array([sample[part] for sample in case["samples"][:60]], dtype=float) for part in "uy")
    found = calibrate(Model.from_dict(case["system"]["model"]), u, y, initial=case["system"].get("initial"))
    assert 0.3 < found.scale <= 1.002


def test_units_and_offsets_change_nothing():
    rng = np.random.default_rng(3)
    plant = random_plant(rng, 4, index=1, outputs=2)
    (u, y, _), model = plant.run(rng, 50), plant.model
    rows, states = 10.0 ** rng.uniform(-5, 5, (4, 1)), 10.0 ** rng.uniform(-5, 5, 4)
    odd = model.replace(
        **{name: rows * getattr(model, name) * states for name in "EA"},
        **{name: rows * getattr(model, name) for name in ("B", "Bw")},
        C=model.C * states,
        V=model.V + np.full(2, 1e6),
    )
    assert calibrate(odd, u, y + 1e6).scale == pytest.approx(calibrate(model, u, y).scale, rel=1e-3)


@pytest.mark.parametrize(
    ("V", "expected"),
    [
        ({"lower": [1], "upper": [3]}, [-1, 5]),
        ({"H": [[1], [-1]], "h": [3, -1]}, [-1, 5]),
        ({"c": [0], "G": [[3, 0]], "A": [[3, 1]], "b": [2]}, [-1, 5]),
    ],
)
def test_a_set_grows_about_its_centre(V, expected):
    found = calibrate(CONSTANT.replace(V=V), None, [[-1], [4]], initial={"radius": 0})
    assert np.ravel(found.model.V.bounds()) == pytest.approx(expected, abs=0.01)
    assert found.critical == 0


def test_a_long_log_is_taken_in_stretches(monkeypatch):
    model = Model(A=0.9, C=1, W={"radius": 0.01}, V={"radius": 0.1})
    y = np.random.default_rng(0).uniform(-1, 1, (2000, 1)) * np.linspace(1, 2, 2000)[:, None]
    whole = calibrate(model, None, y)
    monkeypatch.setattr("lzcore.estimation.calibration.search._WINDOW_ENTRIES", 1)
    found = calibrate(model, None, y)
    assert found.scale == pytest.approx(whole.scale, rel=0.01) and found.critical > 1500
    assert alarms(found.model, np.zeros((2000, 0)), y) == 0


@pytest.mark.parametrize("initial", [None, {"center": [60, 60, 60], "radius": 1}])
def test_slow_lags_at_rest_need_no_noise(initial):
    drive, A = [0.001, 0, 0], 0.001 * (np.eye(3, k=-1) - np.eye(3))
    model = discretize(Model(A=A, B=drive, Bw=drive, C=[0, 0, 1], W={"radius": 0.5}, V={"radius": 0.1}), 1)
    rest = np.full((300, 1), 60.0)
    found = calibrate(model, rest, rest, initial=initial)
    assert (found.scale, found.critical, found.excluded) == (1e-6, None, 0)
    # One reading that is 0.02 off needs ±0.01, less the little that the disturbance can follow.
    readings = rest + 0.02 * np.eye(300, 1, k=-150)
    found = calibrate(model, rest, readings, initial=initial)
    assert found.scale == pytest.approx(0.1, rel=0.002) and found.critical == 150


def check_both_sides(kind, seed):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    plant, noise = physical_plant(rng, kind), 10.0 ** rng.uniform(-3, 2)
    u, y, x = plant.run(rng, 50, corners=0.1, noise=noise)
    model = discretize(plant.continuous, plant.continuous.dt)
    initial = {"center": x[0], "radius": 0.01} if seed % 2 else None
    found = calibrate(model, u, y, initial=initial)
    assert 0.5 * noise < found.scale <= 1.002 * found.excluded and found.excluded <= noise
    assert (
        alarms(found.model, u, y, initial)
        == 0
        < alarms(scale_noise(model, 0.99 * found.scale), u, y, initial)
    )
    quiet = plant.run(rng, 50, noise=0.0)
    assert calibrate(model, *quiet[:2]).scale == 1e-6


@pytest.mark.parametrize("kind", KINDS)
def test_plants_in_si_units_are_confirmed_from_both_sides(kind):
    check_both_sides(kind, 0)


@pytest.mark.campaign
@pytest.mark.parametrize("kind", KINDS)
def test_many_plants_in_si_units(kind):
    for seed in range(1, 6):
        check_both_sides(kind, seed)


@pytest.mark.parametrize("fault", ["fails", "lies"])
def test_the_solver_is_not_believed(monkeypatch, fault):
    rng = np.random.default_rng(0)
    plant = physical_plant(rng, "lags")
    u, y, _ = plant.run(rng, 30, noise=3.0)
    right = calibrate(plant.model, u, y)

    def solver(*arguments, **options):
        solution = linprog(*arguments, **options)
        solution.status = 4 if fault == "fails" else 0
        solution.x[-1] /= 1000
        solution.eqlin.marginals = solution.eqlin.marginals + rng.normal(size=len(solution.eqlin.marginals))
        return solution

    monkeypatch.setattr(programme, "linprog", solver)
    found = calibrate(plant.model, u, y)
    assert found.scale == pytest.approx(right.scale, rel=0.003) and found.scale <= 1.002 * found.excluded


@pytest.mark.parametrize(
    "XA", [{"lower": [0], "upper": [None]}, {"lower": [0], "upper": [1e15]}, {"H": [[-2], [1]], "h": [0, 50]}]
)
def test_a_bound_on_the_state_takes_noise_to_keep(XA):
    assert calibrate(CONSTANT, None, [[-3], [-2]]).scale == pytest.approx(0.5, rel=0.002)
    found = calibrate(CONSTANT.replace(XA=XA), None, [[-3], [-2]])
    assert found.excluded == pytest.approx(3, rel=1e-6) and found.critical == 0


@pytest.mark.parametrize(
    ("W", "scale"),
    [({"radius": 0.25}, 4), ({"center": 0.5, "radius": 2}, 1.2071 / 2), ({"H": [1, -1], "h": [2, 2]}, 0.5)],
)
def test_a_varying_disturbance_is_scaled_in_continuous_time(W, scale):
    """A mass gains 0.25 a second and no speed. That takes a force of ±1, or of 0.5 ± 1.2071."""
    mass = Model(A=[[0, 1], [0, 0]], Bw=[0, 1], C=np.eye(2), W=W, V={"radius": 1e-6})
    y = np.column_stack([np.arange(6) / 4, np.zeros(6)])
    found = calibrate(discretize(mass, 1, disturbance="varying"), None, y, vary="W", margin=2)
    assert found.scale == pytest.approx(scale, rel=0.1) and found.excluded <= scale
    lower, upper = np.ravel(found.model.continuous.W.bounds())
    assert upper - lower == pytest.approx(2 * found.scale * np.ptp(mass.W.bounds()))
    assert (lower + upper) / 2 == pytest.approx(W.get("center", 0), abs=1e-9)


@pytest.mark.parametrize("seed", range(2))
def test_each_sample_has_its_own_interval(seed):
    rng = np.random.default_rng(seed)
    plant = physical_plant(rng, "resonator")
    intervals = plant.continuous.dt * rng.uniform(0.2, 3, 30)
    u, y, _ = plant.run(rng, 30, intervals=intervals)
    elapsed, model = np.append(np.nan, intervals[:-1]), discretize(plant.continuous, plant.continuous.dt)
    found = calibrate(model, u, y, elapsed=elapsed)
    assert found.scale <= 1.002 < calibrate(model, u, y).scale
    for factor, fits in ((1.0, True), (0.995, False)):
        models = [shrunk(plant.sampled(h), factor * found.scale) for h in (0, *intervals)]
        assert History(models, u, y, ahead=0).is_feasible() == fits
    with pytest.raises(InvalidInput, match=r"elapsed\[1\] is negative"):
        calibrate(model, u, y, elapsed=-elapsed)


def test_an_outlier_is_pointed_out():
    y = np.zeros((50, 1))
    y[31] = 9
    assert calibrate(Model(A=0.5, C=1, W={"radius": 0.1}, V={"radius": 0.1}), None, y).critical == 31


def test_a_log_with_no_noise_gets_the_least_scale():
    found = calibrate(CONSTANT, None, [[2], [2]])
    assert (found.scale, found.critical) == (1e-6, None)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"vary": "W"}, "no scaling of W"),
        ({"vary": "X"}, "vary"),
        ({"elapsed": [1, 1]}, "elapsed needs a continuous model"),
        ({"margin": 0.5}, "margin"),
        ({"held_out": 1}, "held_out"),
        ({"references": {"X1": Reference([0, 0])}}, "no state; did you mean 'x1'"),
        ({"references": {"x1": Reference([0, 0], -1)}}, "accuracy of 0 or more"),
        ({"references": {"x1": Reference([0, 1])}}, "a reference with no accuracy"),
        ({"y": [[np.nan]]}, "no readings"),
        ({"y": [[1, 2], [3, 4]]}, "y has 2 columns"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(InvalidInput, match=cause):
        calibrate(CONSTANT, **({"u": None, "y": [[0], [9]]} | options))
