"""Every strip holds its function, by Arb's 200-bit values, and the thinnest is nearly as thin as can be."""

from fractions import Fraction

import numpy as np
import pytest
from flint import arb, ctx

from lzcore.expressions.functions import BY_NAME, Power, Product, Table

EXACT = {name: getattr(arb, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh")}
EXACT |= {"abs": abs, "sign": arb.sgn}
FUNCTIONS = {name: (BY_NAME[name], exact) for name, exact in EXACT.items()}
FUNCTIONS |= {f"^{p}": (Power(p), lambda a, p=p: a**p) for p in (2.0, 3.0, 7.0, -1.0, -2.0, 1.5, 0.3, -0.5)}


def random_range(rng):
    centre = rng.choice([0, 1, -1, np.pi, np.pi / 2]) + rng.normal() * 10.0 ** rng.uniform(
        -8, 3
    ) * rng.integers(2)
    radius = 10.0 ** rng.uniform(-12, 1.5) * (rng.random() < 0.95)
    return tuple(map(float, rng.choice([(centre - radius, centre + radius), (centre, centre + radius)])))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_strips_hold_their_function(name):
    (function, exact), rng, tried = FUNCTIONS[name], np.random.default_rng(0), 0
    with ctx.workprec(200):
        for _ in range(150):
            low, high = ends = random_range(rng)
            if high < function.least or (level := function.level([ends])).thickness == np.inf:
                continue
            points = np.linspace(max(low, function.least), high, 41).clip(None, high).tolist()
            heights = [exact(arb(a)) for a in points]
            best = function.best_slopes([ends])
            for slopes in (level.slopes, best, *function.edge_slopes([ends]), (best[0] * rng.normal(),)):
                strip = function.strip([ends], slopes)
                offsets = [height - arb(slopes[0]) * a for a, height in zip(points, heights, strict=True)]
                assert all(strip.low <= offset <= strip.high for offset in offsets), (ends, slopes)
                if high - low < 1 and name not in ("sign", "abs", "sqrt", "^0.3") and slopes == best:
                    size = max(abs(float(height)) for height in heights) + abs(slopes[0] * high)
                    assert (
                        strip.thickness
                        < 1.5 * np.ptp([float(each) for each in offsets]) + 1e-13 * size + 1e-100
                    )
            tried += 1
    assert tried > 50


def test_products_and_tables_in_exact_fractions():
    rng = np.random.default_rng(1)
    for _ in range(200):
        ranges = [random_range(rng), random_range(rng)]
        for slopes in (Product().best_slopes(ranges), *Product().edge_slopes(ranges)):
            strip, (s, t) = Product().strip(ranges, slopes), map(Fraction, slopes)
            for a, b in [(rng.choice([*r, rng.uniform(*r)]) for r in ranges) for _ in range(6)]:
                a, b = Fraction(a), Fraction(b)
                assert strip.low <= a * b - s * a - t * b <= strip.high

        x, y = np.sort(rng.normal(size=6)), rng.normal(size=6) * 10.0 ** rng.integers(-3, 9, 6)
        table, ends = Table(x, y), tuple(np.sort(rng.uniform(x[0], x[-1], 2)))
        strip = table.strip([ends], slopes := table.best_slopes([ends]))
        for a in (*ends, *x[(ends[0] < x) & (x < ends[1])]):
            i = max(x.searchsorted(a), 1)
            a, x0, x1, y0, y1 = map(Fraction, (a, x[i - 1], x[i], y[i - 1], y[i]))
            assert strip.low <= y0 + (y1 - y0) * (a - x0) / (x1 - x0) - Fraction(slopes[0]) * a <= strip.high


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize(
    "ends", [(-np.inf, np.inf), (0.0, np.inf), (-np.inf, 1.0), (0.0, 0.0), (1e-300, 1e150)]
)
def test_no_range_gives_nan(name, ends):
    level = FUNCTIONS[name][0].level([ends])
    assert level.low <= level.high
