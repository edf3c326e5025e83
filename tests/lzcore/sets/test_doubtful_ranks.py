"""Powers of a calendar year are independent, but cancel to the last digits. Nothing may be proved empty."""

import numpy as np
import pytest

from lzcore import LineZonotope, Model, Observer
from lzcore.diagnosis import diagnose


def fit(first, degree, points=7):
    """R, y and the coefficients x with R x = y exactly: y = (t − first)^degree."""
    t = first + np.arange(points)
    return np.vander(t, degree + 1, increasing=True), (t - first) ** degree, np.poly([first] * degree)[::-1]


@pytest.mark.parametrize("scale", [1.0, 2.0**-10])
@pytest.mark.parametrize(
    ("first", "degree"), [(2020.0, 4), (2020.5, 4), (1000.0, 5), (5000.0, 4), (1e5, 3), (300.0, 6), (20.0, 4)]
)
def test_a_polynomial_that_fits_exactly_is_in_the_preimage(first, degree, scale):
    R, y, x = fit(first, degree, degree + 3)
    fits = LineZonotope.preimage([(scale * R, LineZonotope.box(scale * (y - 1 / 8), scale * (y + 1 / 8)))])
    assert not fits.is_empty()
    assert x in fits
    (lower, upper), (low, high) = fits.bounds(), fits.bounds(R)
    assert ((lower <= x) & (x <= upper)).all()
    assert ((low <= y) & (y <= high)).all()


def test_a_clear_contradiction_is_still_proved():
    R, y, _ = fit(20.0, 4)
    assert LineZonotope.preimage([(R[:, :4], LineZonotope.box(y - 1 / 8, y + 1 / 8))]).is_empty()
    assert LineZonotope.strip([1, 2], 0, 1).intersect(LineZonotope.strip([3, 6], 9, 1)).is_empty()


@pytest.mark.parametrize(("first", "degree"), [(2020.0, 4), (5000.0, 4), (1e5, 3)])
def test_such_readings_raise_no_alarm_and_exclude_no_model(first, degree):
    R, y, x = fit(first, degree)
    model = Model(A=np.eye(degree + 1), C=R, W={"radius": 0}, V={"radius": 1 / 8})
    observer = Observer(model)
    state = observer.start()
    for _ in range(3):
        state = observer.step(state, y=y)
        assert state.consistent
        assert ((state.lower <= x) & (x <= state.upper)).all()
    assert diagnose({"fit": model}, [], [y, y]) == ("fit",)


@pytest.mark.parametrize("seed", range(20))
def test_equations_that_a_known_point_obeys_are_never_empty(seed):
    """Whole numbers whose rows are nearly dependent, and a point far along the direction they barely see."""
    rng = np.random.default_rng(seed)
    base, mix = rng.integers(-9, 10, (2, 3)), rng.integers(-9, 10, (6, 2))
    R = 10 ** rng.integers(10, 14) * (mix @ base) + rng.integers(-3, 4, (6, 3))
    x = np.cross(*base)
    y = (R.astype(object) @ x).astype(float)
    assert not LineZonotope.preimage([(R.astype(float), LineZonotope.box(y - 0.5, y + 0.5))]).is_empty()
