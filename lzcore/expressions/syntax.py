"""The text of an equation as a tree. It is read by this parser alone, and never run.

Python's own parser would refuse names such as ``lambda``, read ``#`` as a comment, and count its columns in
bytes of a text in which ``^`` has been replaced.
"""

import math
import re
from typing import NamedTuple

MOST_CHARACTERS = 4000
MOST_DEPTH = 40

NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    r"\s*(?:([0-9]+\.?[0-9]*(?:[eE][-+]?[0-9]+)?|\.[0-9]+(?:[eE][-+]?[0-9]+)?)|([^\W\d]\w*)|(\*\*|\S))"
)
_ADVICE = {
    "'": "write der(x) for a derivative",
    "[": "write next(x) for x[k+1], x for x[k], and delay(x, 1) for x[k-1]",
    "<": "an equation has no inequality; put bounds in domain, or use min and max",
    ",": "write decimals with a point",
    "=": "an equation has exactly one =",
    ")": "it closes no bracket",
    "−": "write a plain -",
    "×": "write *",
    "·": "write *",
    ".": "write * and ^ with no point before them",
}
_ADVICE[">"] = _ADVICE["<"]


class Mistake(Exception):
    """Something wrong in an equation, at a position in its text that is counted from 0."""

    def __init__(self, position: int, message: str) -> None:
        super().__init__(message)
        self.position = position


class Node(NamedTuple):
    """A "number" or a "name" in ``text``, a "call" of it, a "sum", a "product" or a "power".

    In a sum or a product, ``text`` has the operator before each of the ``parts``.
    """

    kind: str
    text: str
    position: int
    parts: tuple["Node", ...] = ()


def parse(text: str) -> Node:
    """An equation's left side minus its right side."""
    if len(text) > MOST_CHARACTERS:
        raise Mistake(
            MOST_CHARACTERS,
            f"an equation may have {MOST_CHARACTERS:,} characters; give a part of it a state of its own",
        )
    parser = _Parser(text)
    left = parser.sum(0)
    parser.expect("=", "the equation has no =; write it as left = right")
    right = parser.sum(0)
    parser.expect("", "")
    return Node("sum", "+-", 0, (left, right))


class _Parser:
    def __init__(self, text: str) -> None:
        kinds = {1: "number", 2: "name", 3: "sign"}
        self._tokens = [
            Node(kinds[group := found.lastindex or 3], found[group].replace("**", "^"), found.start(group))
            for found in _TOKEN.finditer(text.rstrip())
        ]
        self._tokens = [Node("sign", "", len(text.rstrip())), *reversed(self._tokens)]

    def sum(self, depth: int) -> Node:
        parts, operators = [self._product(depth)], "+"
        while self._tokens[-1].text in ("+", "-"):
            operators += self._tokens.pop().text
            parts.append(self._product(depth))
        return Node("sum", operators, parts[0].position, tuple(parts)) if parts[1:] else parts[0]

    def expect(self, sign: str, if_ended: str) -> None:
        token = self._tokens.pop()
        if token.text == sign:
            return
        if not token.text:
            raise Mistake(token.position, if_ended)
        if token.kind != "sign" or token.text == "(":
            raise Mistake(token.position, f"an operator is missing before {token.text!r}; write 2*x, not 2x")
        advice = _ADVICE.get(token.text, "the operators are + - * / and ^")
        raise Mistake(token.position, f"{token.text!r} is not expected here; {advice}")

    def _product(self, depth: int) -> Node:
        parts, operators = [self._power(depth)], "*"
        while self._tokens[-1].text in ("*", "/"):
            operators += self._tokens.pop().text
            parts.append(self._power(depth))
        return Node("product", operators, parts[0].position, tuple(parts)) if parts[1:] else parts[0]

    def _power(self, depth: int) -> Node:
        """As in mathematics, -x^2 is -(x^2), and 2^-x and 2^3^2 are read from the right."""
        token = self._tokens[-1]
        if depth > MOST_DEPTH:
            raise Mistake(
                token.position,
                f"it is nested more than {MOST_DEPTH} deep; give a part of it a state of its own",
            )
        if token.text in ("+", "-"):
            return Node("sum", self._tokens.pop().text, token.position, (self._power(depth + 1),))
        base = self._operand(depth)
        if self._tokens[-1].text != "^":
            return base
        return Node("power", "^", self._tokens.pop().position, (base, self._power(depth + 1)))

    def _operand(self, depth: int) -> Node:
        token = self._tokens.pop()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                raise Mistake(token.position, "this number is too large; rescale its units")
            return token
        if token.text == "(":
            inner = self.sum(depth + 1)
            self.expect(")", f"the bracket in column {token.position + 1} is never closed; add a )")
            return inner
        if token.kind != "name":
            where = f"before {token.text!r}" if token.text else "at the end"
            advice = _ADVICE.get(token.text, "") if token.text not in ")," else ""
            raise Mistake(token.position, f"a number or a name is missing {where}; {advice or 'add one'}")
        if self._tokens[-1].text != "(":
            return token
        self._tokens.pop()
        arguments = [self.sum(depth + 1)]
        while self._tokens[-1].text == ",":
            self._tokens.pop()
            arguments.append(self.sum(depth + 1))
        self.expect(")", f"the bracket of {token.text} is never closed; add a )")
        return Node("call", token.text, token.position, tuple(arguments))
