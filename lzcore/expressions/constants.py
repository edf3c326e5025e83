"""Functions of known numbers, worked out to 90 digits so that a coefficient is rounded only once."""

from fractions import Fraction

from lzcore.expressions.functions import Table
from lzcore.forms import LARGEST

_BITS = 300


class Undefined(Exception):
    """The number is not real or not finite. The message says which."""


def checked(value: Fraction) -> Fraction:
    """The value, cut to a length that keeps the arithmetic quick."""
    if abs(value) > LARGEST:
        raise Undefined(f"a number here is beyond ±{LARGEST:g}; rescale its units")
    if value.denominator.bit_length() <= 8 * _BITS:
        return value
    return Fraction(round(value * 2 ** (4 * _BITS)), 2 ** (4 * _BITS))


def function_of(name: str, *arguments: Fraction) -> Fraction:
    """A function by its name in the equations, or "pow"."""
    a = arguments[0]
    if name in ("abs", "sign"):
        return abs(a) if name == "abs" else Fraction((a > 0) - (a < 0))
    if (
        name == "pow"
        and arguments[1].denominator == 1
        and abs(arguments[1]) <= 64
        and (a or arguments[1] >= 0)
    ):
        return checked(a ** int(arguments[1]))
    import flint  # only here, since loading it would slow the start of every program

    from lzcore.sampling.long import precision

    with precision(_BITS):
        first, *others = (flint.arb(flint.fmpq(each.numerator, each.denominator)) for each in arguments)
        result = first ** others[0] if others else getattr(first, name)()
        if not abs(result) < LARGEST:
            shown = ", ".join(f"{float(each):g}" for each in arguments)
            raise Undefined(
                f"{name}({shown}) is not a real number within ±{LARGEST:g}; check the numbers in it"
            )
        if abs(result) < 1e-300:
            return Fraction(0)
        mantissa, exponent = map(int, result.mid().man_exp())
    return Fraction(mantissa) * Fraction(2) ** exponent


def table_at(table: Table, a: Fraction) -> Fraction:
    x, y = table.x, table.y
    if not x[0] <= a <= x[-1]:
        raise Undefined(
            f"{float(a):g} is outside the table, which goes from {x[0]:g} to {x[-1]:g}; extend it"
        )
    i = min(max(int(x.searchsorted(float(a))), 1), len(x) - 1)
    x0, x1, y0, y1 = map(Fraction, (x[i - 1], x[i], y[i - 1], y[i]))
    return y0 + (y1 - y0) * (a - x0) / (x1 - x0)
