"""An equation's tree as a linear equation, with a new variable for each nonlinear term."""

from fractions import Fraction

from lzcore.expressions import constants
from lzcore.expressions.affine import ONE, UNIT, Affine, Atom, RawTerm, combined
from lzcore.expressions.declarations import FUNCTIONS, Declarations, nearest
from lzcore.expressions.functions import BY_NAME, Clip, Function, Power, Product
from lzcore.expressions.syntax import Mistake, Node

MOST_TERMS = 200
MOST_DELAY = 200  # steps
_MOST_EXPONENT = 100
# For these, the nearest name would be another function.
_INSTEAD = {
    "ln": "; did you mean 'log'?",
    "log10": "; write log(a)/log(10)",
    "log2": "; write log(a)/log(2)",
    "sinh": "; write (exp(a) - exp(-a))/2",
    "cosh": "; write (exp(a) + exp(-a))/2",
    "asin": "; write atan(a/sqrt(1 - a^2))",
    "acos": "; write pi/2 - atan(a/sqrt(1 - a^2))",
    "atan2": "; write 2*atan(y/(sqrt(x^2 + y^2) + x))",
    "sat": "; write min(max(a, lowest), highest)",
}


def _number(value: Fraction) -> Affine:
    return combined((value, {ONE: Fraction(1)}))


def _value(part: Affine) -> Fraction | None:
    """The value of a sum that has no variable."""
    return part.get(ONE, Fraction(0)) if part.keys() <= {ONE} else None


class Expansion:
    """Expands a model's equations one by one. A term that occurs twice is one variable.

    Attributes
    ----------
    terms : list of RawTerm
        Each depends on earlier ones only.
    motion : str or None
        "next" or "der", whichever the equations use.
    """

    def __init__(self, declarations: Declarations) -> None:
        self._declared, self._index = declarations, 0
        self.terms: list[RawTerm] = []
        self.motion: str | None = None
        self._numbers: dict[object, int] = {}
        self._one_sided: dict[frozenset[tuple[Atom, Fraction]], tuple[str, Affine, Fraction]] = {}
        groups = {
            "state": (*declarations.states, *declarations.unknown),
            "input": declarations.inputs,
            "output": declarations.outputs,
            "noise": declarations.noise,
        }
        self._atoms = {name: Atom(kind, name) for kind, names in groups.items() for name in names}

    def equation(self, index: int, tree: Node) -> Affine:
        self._index = index
        return self._expand(tree)

    def product(self, left: Affine, right: Affine, place: tuple[int, int], *, divide: bool = False) -> Affine:
        """``left * right`` or ``left / right``, with any new term said to be at the place of another."""
        self._index, node = place[0], Node("product", "", place[1])
        return self._product(left, self._power(right, _number(Fraction(-1)), node) if divide else right, node)

    def with_arguments(self, term: RawTerm, arguments: tuple[Affine, ...]) -> Affine:
        """A term's function of other arguments."""
        if isinstance(term.function, Product):
            return self.product(arguments[0], arguments[1], term.position)
        self._index = term.position[0]
        return self._term(term.function, arguments, Node("call", "", term.position[1]))

    def _expand(self, node: Node) -> Affine:
        try:
            if node.kind == "number":
                return _number(Fraction(float(node.text)))
            if node.kind == "name":
                return self._name(node)
            if node.kind == "call":
                return self._call(node)
            parts = [self._expand(part) for part in node.parts]
            if node.kind == "sum":
                return combined(*zip((int(sign + "1") for sign in node.text), parts, strict=True))
            if node.kind == "power":
                return self._power(parts[0], parts[1], node)
            result, *others = self._factors(parts, node)
            for factor, where in zip(others, node.parts[1:], strict=True):
                result = self._product(result, factor, where)
            return result
        except constants.Undefined as error:
            raise Mistake(node.position, str(error)) from None

    def _factors(self, parts: list[Affine], node: Node) -> list[Affine]:
        """A product's parts, with each divisor inverted.

        s/(k + s) becomes 1 − k/(k + s). With s in one place, it is never taken to be large and small at once.
        """
        factors, above = list(parts), [i for i, sign in enumerate(node.text) if sign == "*"]
        for j in (j for j, sign in enumerate(node.text) if sign == "/"):
            if not (divisor := parts[j]):
                raise Mistake(node.parts[j].position, "this divides by zero; check the parameters in it")
            factors[j] = self._power(divisor, _number(Fraction(-1)), node.parts[j])
            for i, atom in ((i, atom) for atom in sorted(divisor.keys() - {ONE})[:1] for i in above):
                ratio = parts[i].get(atom, 0) / divisor[atom]
                if ratio and (rest := _value(combined((1, parts[i]), (-ratio, divisor)))) is not None:
                    factors[i], factors[j] = combined((1, _number(ratio)), (rest, factors[j])), _number(UNIT)
                    above.remove(i)
                    break
        return factors

    def _name(self, node: Node) -> Affine:
        name, declared = node.text, self._declared
        if name in declared.known:
            return _number(Fraction(declared.known[name]))
        if name in self._atoms:
            return {self._atoms[name]: Fraction(1)}
        if name in FUNCTIONS or name in declared.tables:
            raise Mistake(node.position, f"{name} is a function; write {name}(...)")
        if name in ("t", "time"):
            raise Mistake(node.position, f"{name!r} is not declared; make it a state, as in der({name}) = 1")
        advice = nearest(name, declared.names) or "; add it to states, inputs, outputs, parameters or noise"
        raise Mistake(node.position, f"{name!r:.60} is not declared{advice}")

    def _call(self, node: Node) -> Affine:
        name, declared, given = node.text, self._declared, len(node.parts)
        if name not in FUNCTIONS and name not in declared.tables:
            if name in declared.names:
                raise Mistake(node.position, f"{name} is no function; write {name}*(...) to multiply")
            advice = _INSTEAD.get(name) or nearest(name, (*FUNCTIONS, *declared.tables))
            advice = advice or f"; the functions are {', '.join(FUNCTIONS)}, and those in tables"
            raise Mistake(node.position, f"{name!r:.60} is no function{advice}")
        if given < 2 if name in ("min", "max") else given != 1 + (name == "delay"):
            form = {"min": "a, b", "max": "a, b", "delay": "name, steps"}.get(name, "a")
            raise Mistake(node.position, f"{name} has the wrong number of arguments; write {name}({form})")
        if name in ("next", "der"):
            return self._motion(node)
        if name == "delay":
            return self._delay(node)
        result, *others = (self._expand(part) for part in node.parts)
        for other in others:
            result = self._extreme(name, result, other, node)
        return result if others else self._apply(name, result, node)

    def _extreme(self, name: str, a: Affine, b: Affine, node: Node) -> Affine:
        """max(a, b) = (a + b + |a − b|) / 2, and min likewise. Between two numbers they are one term."""
        a, b = (b, a) if _value(a) is not None else (a, b)
        end, (inner, argument, first) = _value(b), self._one_sided.get(frozenset(a.items()), (name, a, UNIT))
        if end is not None and inner != name and (first < end if name == "min" else end < first):
            return self._term(Clip(float(min(first, end)), float(max(first, end))), (argument,), node)
        apart, half = self._apply("abs", combined((1, a), (-1, b)), node), Fraction(1, 2)
        result = combined((half, a), (half, b), (half if name == "max" else -half, apart))
        if end is not None and _value(a) is None:
            self._one_sided[frozenset(result.items())] = name, a, end
        return result

    def _motion(self, node: Node) -> Affine:
        name, state = node.text, node.parts[0]
        if state.kind != "name" or state.text not in self._declared.states:
            advice = nearest(state.text, self._declared.states) or "; give anything else a state of its own"
            raise Mistake(state.position, f"{name} takes the name of a state{advice}")
        if self.motion not in (None, name):
            raise Mistake(node.position, f"the model already uses {self.motion}; use next or der, not both")
        self.motion = name
        return {Atom("next", state.text): Fraction(1)}

    def _delay(self, node: Node) -> Affine:
        signal, steps = node.parts[0], _value(self._expand(node.parts[1]))
        if signal.kind != "name" or signal.text not in (*self._declared.states, *self._declared.inputs):
            raise Mistake(
                signal.position, "delay takes a state or an input; give anything else a state first"
            )
        # A time divided by dt is seldom whole to the last digit.
        if steps is None or not 0 <= round(steps) <= MOST_DELAY or abs(steps - round(steps)) > 1e-9:
            raise Mistake(node.parts[1].position, f"give a whole number of steps, from 0 to {MOST_DELAY}")
        return {Atom("state", signal.text, round(steps)): Fraction(1)} if round(steps) else self._name(signal)

    def _apply(self, name: str, argument: Affine, node: Node) -> Affine:
        table = self._declared.tables.get(name)
        if (value := _value(argument)) is not None:
            return _number(constants.table_at(table, value) if table else constants.function_of(name, value))
        if name != "abs":
            return self._term(table or BY_NAME[name], (argument,), node)
        factor, argument = _normalised(argument)
        return combined((abs(factor), self._term(BY_NAME[name], (argument,), node)))

    def _power(self, base: Affine, exponent: Affine, node: Node) -> Affine:
        a, p = _value(base), _value(exponent)
        if p is None:
            return self._apply("exp", self._product(exponent, self._apply("log", base, node), node), node)
        if a is not None:
            return _number(constants.function_of("pow", a, p))
        if abs(p) > _MOST_EXPONENT:
            raise Mistake(node.position, f"an exponent is limited to ±{_MOST_EXPONENT}; write exp(p*log(a))")
        if float(p) in (0.0, 1.0):
            return base if float(p) else _number(Fraction(1))
        factor, base = _normalised(base) if p.denominator == 1 else (Fraction(1), base)
        term = self._term(Power(float(p)), (base,), node)
        return term if factor == 1 else combined((constants.function_of("pow", factor, p), term))

    def _product(self, left: Affine, right: Affine, node: Node) -> Affine:
        for factor, other in ((left, right), (right, left)):
            if (value := _value(factor)) is not None:
                return combined((value, other))
        for factor, other in ((left, right), (right, left)):
            if len(factor) == 2 and ONE in factor and _normalised(factor)[1] != _normalised(other)[1]:
                # (1 + g)·x = x + g·x, and g·x needs no variable for 1 + g.
                variable = {atom: value for atom, value in factor.items() if atom != ONE}
                return combined((factor[ONE], other), (1, self._product(variable, other, node)))
        (first, a), (second, b) = _normalised(left), _normalised(right)
        if a == b:
            return combined((first * second, self._term(Power(2.0), (a,), node)))
        arguments = sorted((a, b), key=lambda each: sorted(each.items()))
        return combined((first * second, self._term(Product(), tuple(arguments), node)))

    def _term(self, function: Function, arguments: tuple[Affine, ...], node: Node) -> Affine:
        key = function, *(frozenset(argument.items()) for argument in arguments)
        if key not in self._numbers:
            if len(self.terms) == MOST_TERMS:
                raise Mistake(
                    node.position, f"a model may have {MOST_TERMS} nonlinear terms; split the plant"
                )
            self._numbers[key] = len(self.terms)
            self.terms.append(RawTerm(function, arguments, (self._index, node.position)))
        return {Atom("term", "", self._numbers[key]): Fraction(1)}


def _normalised(part: Affine) -> tuple[Fraction, Affine]:
    """A factor, and the sum without it, whose first variable has the coefficient 1."""
    factor = part[min(part.keys() - {ONE})]
    return factor, combined((1 / factor, part))
