import numpy as np
import pytest
from support.cases import ESTIMATION_CASES, load_case
from support.oracle import History
from support.plants import random_plant

from lzcore import InvalidInput, LineZonotope, Model, Observer
from lzcore.estimation.calibration import calibrate

CONSTANT = Model(A=1, C=1, W={"radius": 0}, V={"radius": 1})


def alarms(model, u, y):
    observer = Observer(model)
    state = observer.start()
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
    monkeypatch.setattr("lzcore.estimation.calibration._WINDOW_ENTRIES", 1)
    found = calibrate(model, None, y)
    assert found.scale == pytest.approx(whole.scale, rel=0.01) and found.critical > 1500
    assert alarms(found.model, np.zeros((2000, 0)), y) == 0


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
        ({"margin": 0.5}, "margin"),
        ({"y": [[np.nan]]}, "no readings"),
        ({"y": [[1, 2], [3, 4]]}, "y has 2 columns"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(InvalidInput, match=cause):
        calibrate(CONSTANT, **({"u": None, "y": [[0], [9]]} | options))
