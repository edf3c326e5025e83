"""Equations as text: what they become, and what is said of mistakes."""

import json

import numpy as np
import pytest

from lzcore import InvalidInput, LzError, Model, Observer

FORM = {"states": ["x"], "inputs": ["u"], "outputs": ["y"], "parameters": {"gain": 2}}
FORM |= {"noise": {"w": {"radius": 0.1}, "v": {"radius": 0.2}}, "equations": ["next(x) = x + w", "y = x + v"]}


def with_dynamics(text, **fields):
    return Model.from_dict(FORM | {"equations": [text, "y = x + v"]} | fields)


def test_linear_equations_become_matrices():
    equations = ["2*next(x) = x/4 + gain*u - i + 3*w", "0 = x - 5*i", "2*y = i - u + v"]
    model = Model.from_dict(FORM | {"states": ["x", "i"], "equations": equations, "units": {"x": "V"}})
    expected = Model(
        E=[[2, 0], [0, 0]], A=[[0.25, -1], [1, -5]], B=[2, 0], Bw=[3, 0], C=[0, 0.5], D=-0.5, Dv=0.5,
        W={"radius": 0.1}, V={"radius": 0.2}, states=["x", "i"], inputs=["u"], outputs=["y"],
        units={"x": "V"},
    )  # fmt: skip
    assert model.to_dict() == expected.to_dict()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4), ("2^-1", 0.5), ("2^3^2", 512), ("2**3", 8), ("8/4/2", 1), ("1 - 2 - 3", -4), ("--1", 1),
        ("1.e1 + .5 + 2E-1", 10.7), ("min(3, 1, 2) * max(-1, -2)", -1), ("abs(-3)*sign(-2)", -3),
        ("sqrt(2*9.81)", np.sqrt(19.62)), ("cos(pi)", -1), ("1 - exp(-1e-12)", -np.expm1(-1e-12)),
        ("lambda*E*I", 24), ("dt", 0.5), ("f(0.25)", 1.5), ("4^0.5", 2), ("Δθ", 7),
        ("x^2/gain - 0.5*x*x + 1", 1),
    ],
)  # fmt: skip
def test_known_numbers_are_worked_out(text, value):
    fields = {
        "parameters": {"lambda": 2, "E": 3, "I": 4, "Δθ": 7, "gain": 2},
        "tables": {"f": {"x": [1, 0], "y": [3, 1]}},
    }
    assert with_dynamics(f"next(x) = ({text})*x", dt=0.5, **fields).A[0, 0] == pytest.approx(
        value, rel=3e-16, abs=0
    )


def test_der_is_sampled_with_a_varying_disturbance():
    model = with_dynamics("2*der(x) = u - x + w", dt=0.5)
    assert model.continuous.disturbance == "varying"
    assert model.A[0, 0] / model.E[0, 0] == pytest.approx(np.exp(-0.25))


def test_a_term_that_occurs_twice_is_one_and_the_form_is_kept():
    model = with_dynamics("next(x) = 3*x*u - sin(2*u*x) + (u*x)/gain", units={"x": "m"})
    assert len(model.lifting.terms) == 2
    assert (model.states, model.inputs, model.outputs, model.units) == (("x",), ("u",), ("y",), {"x": "m"})
    assert Model.from_dict(json.loads(json.dumps(model.to_dict()))).to_dict() == model.to_dict()
    assert model.replace(parameters={"gain": {"lower": 1, "upper": 2}}).parameters == ("gain",)


@pytest.mark.parametrize(
    ("text", "column", "advice"),
    [
        ("next(x) = 2x", 12, "write 2*x"),
        ("next(x) = gian*x", 11, "did you mean 'gain'?"),
        ("next(x) = X", 11, "did you mean 'x'?"),
        ("next(x) = log10(x)", 11, "write log(a)/log(10)"),
        ("next(x) = sin(t)", 15, "make it a state"),
        ("next(x) = ln(x)", 11, "did you mean 'log'?"),
        ("next(x) = gain(x + 1)", 11, "write gain*(...)"),
        ("next(x) = sin x", 15, "operator is missing"),
        ("next(x) = sin", 11, "write sin(...)"),
        ("next(x) = (x + 1", 17, "column 11 is never closed"),
        ("next(x) = x +", 14, "missing at the end"),
        ("next(x) = 0,5*x", 12, "decimals with a point"),
        ("next(x) == x", 10, "exactly one ="),
        ("next(x) - x", 12, "has no ="),
        ("x' = -x", 2, "der(x)"),
        ("x[k+1] = x[k]", 2, "next(x)"),
        ("next(u) = x", 6, "takes the name of a state"),
        ("next(x) = der(x)", 11, "not both"),
        ("next(x) = min(x)", 11, "min(a, b)"),
        ("next(x) = delay(u, 1.5)", 20, "whole number"),
        ("next(x) = delay(u, 1000)", 20, "0 to 200"),
        ("next(x) = x/(gain - 2)", 14, "divides by zero"),
        ("next(x) = x*sqrt(-gain)", 13, "not a real number"),
        ("next(x) = 9^9^9^9", 14, "not a real number"),
        ("next(x) = 1e999", 11, "too large"),
        ("next(x) = __import__('os').system('true')", 22, "missing"),
        ("x - x = 0", 1, "no variable"),
        ("next(x) = " + "(" * 50 + "x" + ")" * 50, 52, "nested more than 40"),
        ("next(x) = x" + " + x" * 1000, 4001, "4,000 characters"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_mistake_is_named_with_its_place(text, column, advice):
    with pytest.raises(InvalidInput) as refusal:
        with_dynamics(text)
    assert str(refusal.value).startswith(f"model.equations[0], column {column} of ")
    assert advice in str(refusal.value)
    assert len(str(refusal.value)) < 400


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"states": ["x", "z"]}, "one equation for each, such as 'z'"),
        ({"outputs": ["y", "z"]}, "outputs has 'z', which no equation gives"),
        ({"states": ["tank 1"]}, "states has 'tank 1', which an equation could not mention"),
        ({"inputs": ["x"]}, "inputs has 'x', which is also in states"),
        ({"parameters": {"exp": 1}}, "which is a function"),
        ({"parameters": {"a": {"lower": 2, "upper": 1}}}, "parameters.a.lower is 2"),
        ({"noise": {"w": 0.1}}, "noise.w must be a set"),
        ({"tables": {"f": {"x": [0, 2, 1], "y": [1, 2, 3]}}}, r"tables.f.x\[2\] is 1, after 2"),
        ({"domain": {"X": {"lower": 0}}}, "no state; did you mean 'x'"),
        ({"A": [[1]]}, "unknown field 'A'"),
        ({"equations": ["der(x) = w", "y = x"]}, "dt is missing"),
        (
            {"equations": ["next(x) = " + "+".join(f"sin({k}*x)" for k in range(1, 202)), "y = x"]},
            "200 nonlinear terms",
        ),
    ],
)
def test_bad_declarations(change, message):
    with pytest.raises(InvalidInput, match=message):
        Model.from_dict(FORM | change)


@pytest.mark.parametrize("seed", range(4))
def test_any_text_is_a_model_or_a_refusal(seed):
    rng, models = np.random.default_rng(seed), 0
    operands = [
        "x",
        "u",
        "w",
        "y",
        "gain",
        "0",
        "1",
        "0.5",
        "-3",
        "1e140",
        "1e-200",
        "next(x)",
        "delay(u, 2)",
    ]
    functions = ["", "", "sqrt", "exp", "log", "sin", "tan", "tanh", "abs", "sign", "f"]
    junk = [*"()+-*/^=,.'\"[]#\\ \n\0é٣²", "**", "lambda", "e", "der(", "1e", "min("]

    def expression(depth):
        if not depth:
            return str(rng.choice(operands))
        left, right = expression(rng.integers(depth)), expression(rng.integers(depth))
        return f"{rng.choice(functions)}({left} {rng.choice([*'+-*/^'])} {right})"

    for i in range(400):
        text = "next(x) = " + expression(rng.integers(4))
        for place in rng.integers(len(text), size=rng.integers(3)):
            text = text[:place] + rng.choice(junk) + text[place + rng.integers(2) :]
        try:
            model = with_dynamics(text, tables={"f": {"x": [0, 1], "y": [1, 0]}})
        except InvalidInput as refusal:
            assert str(refusal).startswith("model.")
            continue
        models += 1
        if i % 4 == 0:
            try:
                observer = Observer(model)
                state = observer.step(observer.step(observer.start({"radius": 2}), u=1), u=1)
            except LzError:
                continue
            assert (state.lower <= state.upper).all()
    assert models > 60
