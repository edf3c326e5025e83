"""Seeded random models written as equations, each with its own evaluator in 200-bit numbers.

An expression is built as text and as a function at once, so the truth owes nothing to lzcore's parser.
"""

import operator

import numpy as np
from flint import arb, ctx
from scipy.integrate import solve_ivp

from lzcore import Model, Observer, State

_TABLE = {"x": [-50, -1, 0, 0.5, 2, 50], "y": [-2, -0.8, 0, 0.7, 0.4, 3]}


def _table(a):
    x, y = _TABLE["x"], _TABLE["y"]
    i = next((i for i in range(1, len(x)) if a < x[i]), len(x) - 1)
    return y[i - 1] + (arb(y[i]) - y[i - 1]) * (a - x[i - 1]) / (x[i] - x[i - 1])


_ONE = {
    **{f"{name}({{}})": getattr(arb, name) for name in ("sin", "cos", "tanh", "atan")},
    "abs({})": abs,
    "sign({})": arb.sgn,
    "f({})": _table,
    "min(max({}, -0.3), 0.5)": lambda a: a.max(-0.3).min(0.5),
    "({0})/(3 + {0})": lambda a: a / (3 + a),
    "({})^2": lambda a: a * a,
    "({})^3": lambda a: a * a * a,
    "sqrt(abs({}))": lambda a: abs(a).sqrt(),
    "sqrt(3 + {})": lambda a: (3 + a).sqrt(),
    "(4 + {})^-1.5": lambda a: (4 + a) ** -1.5,
    "log(2 + {})": lambda a: (2 + a).log(),
    "exp(-({}))": lambda a: (-a).exp(),
    "tan(({})/2)": lambda a: (a / 2).tan(),
}
_TWO = {
    "({} + {})": operator.add,
    "({} - {})": operator.sub,
    "({})*({})": operator.mul,
    "({})/(2 + {})": lambda a, b: a / (2 + b),
    "min({}, {})": arb.min,
    "max({}, {})": arb.max,
    "2^({})*({})": lambda a, b: 2**a * b,
}


def _expression(rng, names, depth, without=()):
    """Text, and the function of a dict of values that it stands for."""
    if not depth:
        name, factor = names[rng.integers(len(names))], round(rng.uniform(-1, 1), 2)
        return f"{factor}*{name}", lambda values: factor * values[name]
    forms = _ONE if rng.random() < 0.5 else _TWO
    allowed = [form for form in forms if form not in without]
    form = allowed[rng.integers(len(allowed))]
    arguments = (_expression(rng, names, rng.integers(depth), without) for _ in range(1 + (forms is _TWO)))
    texts, parts = zip(*arguments, strict=True)
    return form.format(*texts), lambda values: forms[form](*(part(values) for part in parts))


def follow(seed, steps):
    """Observe one random model, checking every step; return how many there were and how many were bounded.

    The run ends early if the plant leaves a function's domain or grows large.
    """
    rng = np.random.default_rng(seed)
    states = [f"x{i}" for i in range(rng.integers(1, 4))]
    radii = {name: rng.choice([0, 1e-6, 0.01, 0.1]) for name in (*(f"w{x}" for x in states), "v1", "v2", "g")}
    spread, gain = rng.choice([0, 0, 0.01, 0.3]), rng.uniform(0.5, 1)
    names = [*states, *states, "u", "p", "g", "delay(u, 2)", "delay(x0, 1)"][
        : 2 * len(states) + rng.integers(6)
    ]
    static, bend = _expression(rng, names, 2), rng.choice([0, 0.5])
    rates = {x: _expression(rng, [*names, "z"], rng.integers(1, 4)) for x in states}
    sensor = _expression(rng, [*names, "z"], rng.integers(3))
    form = {
        "states": [*states, "z"],
        "inputs": ["u"],
        "outputs": ["y1", "y2"],
        "noise": {name: {"radius": radius} for name, radius in radii.items()},
        "parameters": {
            "p": {"lower": gain - spread * rng.random(), "upper": gain + spread} if spread else gain
        },
        "tables": {"f": _TABLE},
        "equations": [
            *(f"next({x}) = 0.5*{x} + 0.5*({text}) + w{x}" for x, (text, _) in rates.items()),
            f"z + {bend}*tanh(z) = {static[0]}",
            "y1 = x0 + v1",
            f"y2 = {sensor[0]} + v2",
        ],
    }
    if rng.random() < 0.5:
        form |= {"domain": {name: {"lower": -20, "upper": 20} for name in form["states"]}, "U": {"radius": 1}}
    observer, start = Observer(Model.from_dict(form)), rng.uniform(-1, 1, len(states))
    reach, gaps, bounded = rng.choice([0, 0.1, 2, np.inf]), rng.choice([0, 0.1]), 0
    state = observer.start({"lower": [*start - reach, None], "upper": [*start + reach, None]})

    x, inputs, before = dict(zip(states, map(arb, start), strict=True)), [arb(0.3), arb(-0.2)], arb(0.1)
    for k in range(steps):
        with ctx.workprec(200):
            inputs.append(arb(rng.uniform(-1, 1)))
            values = {
                name: arb(radius * np.clip(rng.uniform(-2, 2), -1, 1)) for name, radius in radii.items()
            }
            values |= x | {"u": inputs[-1], "p": arb(gain), "delay(u, 2)": inputs[-3], "delay(x0, 1)": before}
            z = right = static[1](values)
            for _ in range(9):
                z = (z - (z + bend * z.tanh() - right) / (1 + bend * (1 - z.tanh() ** 2))).mid()
            values["z"] = z
            truth, y = [*x.values(), z], [x["x0"] + values["v1"], sensor[1](values) + values["v2"]]
            following = {
                name: (x[name] + rate(values)) / 2 + values[f"w{name}"] for name, (_, rate) in rates.items()
            }
            if not all(
                abs(each) < 20 and each.rad() < 1e-40 for each in (*truth, right, *y, *following.values())
            ):
                return k, bounded
            before, x = x["x0"], {name: value.mid() for name, value in following.items()}
        sample = np.where(rng.random(3) < gaps, np.nan, [float(each) for each in (inputs[-1], *y)])
        state = observer.step(state, sample[:1], sample[1:])
        _check(state, truth, gain, f"at step {k} of seed {seed}: {form['equations']}")
        bounded += state.bounded
    return steps, bounded


def follow_motion(seed, steps):
    """As `follow`, for a random model that uses der. SciPy integrates the truth, far finer than the noise."""
    rng = np.random.default_rng(seed)
    states, dt = [f"x{i}" for i in range(rng.integers(1, 4))], rng.choice([0.02, 0.2, 1.0])
    radii = {name: rng.choice([1e-3, 0.01, 0.1]) for name in (*(f"w{x}" for x in states), "v1", "v2", "g")}
    spread, gain = rng.choice([0, 0.01, 0.3]), rng.uniform(0.5, 1)
    is_held, is_timed, has_mass, is_delayed = rng.random(4) < [0.3, 0.4, 0.3, 0.2]
    is_timed &= not is_delayed
    names = [*states, *states, "u", "p", *["delay(u, 1)"] * int(is_delayed), *["g"] * rng.integers(2)]

    def expression(names, depth):  # an integrator cannot follow a jump
        return _expression(rng, names, depth, ("sign({})", "sqrt(abs({}))"))

    static, sensor = expression(names, 1), expression([*states, "z", "p"], rng.integers(3))
    rates = {x: expression([*names, "z"], rng.integers(3)) for x in states}
    form = {
        "states": [*states, "z"],
        "inputs": ["u"],
        "outputs": ["y1", "y2"],
        "dt": dt,
        "disturbance": "held" if is_held else "varying",
        "noise": {name: {"radius": radius} for name, radius in radii.items()},
        "parameters": {
            "p": {"lower": gain - spread * rng.random(), "upper": gain + spread} if spread else gain
        },
        "tables": {"f": _TABLE},
        "equations": [
            *(f"{'p*' * int(has_mass)}der({x}) = {text} - {x} + w{x}" for x, (text, _) in rates.items()),
            f"z = {static[0]}",
            f"y1 = {(factor := rng.choice(['1', 'p']))}*x0 + v1",
            f"y2 = {sensor[0]} + v2",
        ],
    }
    if rng.random() < 0.5:
        form |= {"domain": {name: {"lower": -20, "upper": 20} for name in form["states"]}, "U": {"radius": 1}}
    twins = form, form | {"equations": form["equations"][::-1]}  # the second takes over halfway
    observers = [Observer(Model.from_dict(each), clock="time" if is_timed else "k") for each in twins]
    x, reach, gaps = rng.uniform(-1, 1, len(states)), rng.choice([0.01, 0.1, 2, np.inf]), rng.choice([0, 0.1])
    state = observers[0].start({"lower": [*x - reach, None], "upper": [*x + reach, None]})

    def noise():
        return {
            name: arb(radius * np.clip(rng.uniform(-2, 2), -0.999, 0.999)) for name, radius in radii.items()
        }

    def at(x, signals):
        values = signals | dict(zip(states, map(arb, x), strict=True))
        return values | {"z": static[1](values)}

    def slopes(_, x, signals):
        values = at(x, signals)
        forces = [
            float(rate(values) - values[name] + values[f"w{name}"]) for name, (_, rate) in rates.items()
        ]
        if not (np.abs([*forces, float(values["z"])]) < 20).all():
            raise OverflowError
        return np.divide(forces, gain if has_mass else 1)

    u, seconds, bounded = 0.3, None, 0
    for k in range(steps):
        signals = noise() | {"delay(u, 1)": arb(u), "u": arb(u := rng.uniform(-1, 1)), "p": arb(gain)}
        with ctx.workprec(200):  # z may be known to its last bit, and be a difference of nearly equal terms
            values = at(x, signals)
        truth = [values[name] for name in form["states"]]
        y = [x[0] * (gain if factor == "p" else 1) + values["v1"], sensor[1](values) + values["v2"]]
        if not all(abs(each) < 20 for each in (*truth, *y)):
            return k, bounded
        sample = np.where(rng.random(3) < gaps, np.nan, [u, *map(float, y)])
        stored, observer = State.from_bytes(state.to_bytes()), observers[2 * k >= steps]
        state = observer.step(stored, sample[:1], sample[1:], elapsed=seconds if is_timed else None)
        _check(state, truth, gain, f"at step {k} of seed {seed}: {form['equations']}")
        bounded += state.bounded
        seconds = dt * rng.uniform(0.1, 3) if is_timed else dt
        try:
            for _ in range(2):
                x = solve_ivp(slopes, (0, seconds / 2), x, args=[signals], rtol=1e-10, atol=1e-12).y[:, -1]
                signals |= {} if is_held else noise()
        except OverflowError:
            return k + 1, bounded
    return steps, bounded


def _check(state, truth, gain, where):
    assert state.consistent, f"false alarm {where}"
    ends = zip(state.lower.tolist(), truth, state.upper.tolist(), strict=True)
    assert all(low <= value.mid() <= high for low, value, high in ends), f"escape {where}"
    assert all(low <= gain <= high for low, high in state.parameters.values()), f"escape of p {where}"
