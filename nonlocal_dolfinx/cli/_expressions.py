"""Arithmetic in problem files. It is parsed here and never run as Python."""

import functools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ._mistakes import hint

MAX_LENGTH = 2000
MAX_DEPTH = 40

type _Node = Callable[[Mapping[str, Any]], Any]

_TOKEN = re.compile(
    r"\s*((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[^\W\d]\w*|\*\*|<=|>=|\S)"
)
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "π": "pi", "²": "^2", "³": "^3"}
)
_CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf}
_SUMS = {"+": np.add, "-": np.subtract}
_PRODUCTS = {"*": np.multiply, "/": np.divide}
_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_UNARY = (
    "sqrt",
    "exp",
    "log",
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "sinh",
    "cosh",
    "tanh",
    "abs",
    "sign",
    "floor",
    "ceil",
)
# By name: the function, and its least and greatest number of arguments.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int, float]] = {
    **{name: (getattr(np, name), 1, 1) for name in _UNARY},
    "atan2": (np.arctan2, 2, 2),
    "min": (lambda *values: functools.reduce(np.minimum, values), 2, math.inf),
    "max": (lambda *values: functools.reduce(np.maximum, values), 2, math.inf),
    "where": (lambda test, yes, no: np.where(np.isnan(test), test, np.where(test, yes, no)), 3, 3),
}


class Expression:
    """A parsed formula in some named variables.

    Attributes:
        used: The variables that occur in it.
    """

    def __init__(self, text: str, variables: Sequence[str]) -> None:
        if len(text) > MAX_LENGTH:
            raise ValueError(
                f"the formula has {len(text)} characters; at most {MAX_LENGTH} are allowed"
            )
        self._tokens = ["", *reversed(_TOKEN.findall(text.translate(_TYPOGRAPHY)))]
        self._variables, self._depth = variables, 0
        self.used: set[str] = set()
        self._root = self._comparison()
        self._expect("")

    def __call__(self, **values: Any) -> Any:
        """The value, element by element; NaN where the formula has none."""
        with np.errstate(all="ignore"):
            return self._root(values)

    def _accept(self, *wanted: str) -> str | None:
        return self._tokens.pop() if self._tokens[-1] in wanted else None

    def _expect(self, wanted: str) -> None:
        found = self._tokens[-1]
        if found != wanted:
            cure = "; write * for a product" if found[:1].isalnum() or found == "(" else ""
            cure = "; write decimals with a point" if found == "," else cure
            raise ValueError(f"expected {_shown(wanted)} but found {_shown(found)}{cure}")
        self._tokens.pop()

    def _comparison(self) -> _Node:
        """A comparison is 1 or 0, and a chain such as 0 < x < 1 means all its links."""
        terms, tests = [self._sum()], []
        while symbol := self._accept(*_COMPARISONS):
            tests.append(_COMPARISONS[symbol])
            terms.append(self._sum())
        if not tests:
            return terms[0]

        def compare(values: Mapping[str, Any]) -> Any:
            sides = [term(values) for term in terms]
            links = zip(tests, sides, sides[1:], strict=False)
            return math.prod(
                np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b)) for test, a, b in links
            )

        return compare

    def _sum(self) -> _Node:
        return self._chain(_SUMS, lambda: self._chain(_PRODUCTS, self._signed))

    def _chain(self, operations: Mapping[str, Any], operand: Callable[[], _Node]) -> _Node:
        """Operands from left to right, in a loop so that a long sum is not a deep one."""
        first, rest = operand(), []
        while symbol := self._accept(*operations):
            rest.append((operations[symbol], operand()))
        if not rest:
            return first
        return lambda values: functools.reduce(
            lambda result, step: step[0](result, step[1](values)), rest, first(values)
        )

    def _signed(self) -> _Node:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise ValueError(f"the formula is nested more than {MAX_DEPTH} deep")
        if symbol := self._accept(*_SUMS):
            node = _applied(np.negative if symbol == "-" else np.positive, [self._signed()])
        else:
            node = self._atom()
            if self._accept("^", "**"):
                node = _applied(np.power, [node, self._signed()])
        self._depth -= 1
        return node

    def _atom(self) -> _Node:
        token = self._tokens.pop()
        if token == "(":
            inner = self._comparison()
            self._expect(")")
            return inner
        if token in _FUNCTIONS:
            return self._call(token)
        if token in self._variables:
            self.used.add(token)
            return lambda values: values[token]
        if token in _CONSTANTS or re.match(r"\.?[0-9]", token):
            number = np.float64(_CONSTANTS.get(token, token))
            return lambda values: number
        if token.isidentifier():
            known = [*self._variables, *_CONSTANTS, *_FUNCTIONS]
            raise ValueError(
                f"unknown name {token!r}{hint(token, known)} The names here are {', '.join(known)}."
            )
        raise ValueError(f"expected a number, a name or '(' but found {_shown(token)}")

    def _call(self, name: str) -> _Node:
        function, least, most = _FUNCTIONS[name]
        self._expect("(")
        arguments = [self._comparison()]
        while self._accept(","):
            arguments.append(self._comparison())
        self._expect(")")
        if not least <= len(arguments) <= most:
            raise ValueError(
                f"{name} takes {least}{' or more' * (most > least)} argument(s), not "
                f"{len(arguments)}"
            )
        return _applied(function, arguments)


def _applied(function: Callable[..., Any], arguments: list[_Node]) -> _Node:
    return lambda values: function(*(argument(values) for argument in arguments))


def _shown(token: str) -> str:
    return repr(token) if token else "the end"
