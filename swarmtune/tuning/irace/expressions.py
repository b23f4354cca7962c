"""The part of R that irace's conditions, bounds and options use, parsed and never evaluated as code.

None stands for R's NA, which is what an inactive parameter is.
"""

import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from swarmtune.errors import SwarmtuneError

QUOTED = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?L?)|(?P<text>{QUOTED})|(?P<name>[^\W\d][\w.]*|\.[\w.]+)"""
    r"|(?P<symbol>%in%|%/%|%%|&&|\|\||[=!<>]=|[-+*/^:<>!&|(),]))"
)
_CONSTANTS = {"TRUE": True, "FALSE": False, "NA": None, "NULL": None, "Inf": math.inf}
_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
}
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "%%": operator.mod,
    "%/%": operator.floordiv,
}
_NUMERIC_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "negate": operator.neg,
    "min": lambda *numbers: min(numbers),
    "max": lambda *numbers: max(numbers),
    "abs": abs,
    "round": lambda number, digits=0: round(number, int(digits)),
    "floor": math.floor,
    "ceiling": math.ceil,
    "trunc": math.trunc,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
    "log2": math.log2,
    "log10": math.log10,
    "as.numeric": float,
    "as.integer": math.trunc,
}
_FUNCTIONS = (*_NUMERIC_FUNCTIONS, "c", "is.na", "as.character")
# R's order, loosest first. "!" binds between "&" and the comparisons, and a sign between ":" and "^".
_BINDING = {"|": 1, "||": 1, "&": 2, "&&": 2, **dict.fromkeys(_COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6}
_BINDING |= {"%in%": 7, "%%": 7, "%/%": 7, ":": 8, "^": 10}
_NOT, _SIGN = 3, 9
_MOST_TOKENS, _LONGEST_SEQUENCE = 800, 100_000


class _Node(NamedTuple):
    action: str  # "value", "name", an operator or a function
    parts: tuple[Any, ...]


def unquoted(text: str) -> str:
    if not re.fullmatch(QUOTED, text):
        return text
    return re.sub(r"\\(.)", lambda found: {"n": "\n", "t": "\t"}.get(found[1], found[1]), text[1:-1])


def without_comment(line: str) -> str:
    return re.sub(rf"({QUOTED})|#.*", lambda found: found[1] or "", line).strip()


class _Parser:
    def __init__(self, source: str) -> None:
        self._tokens: list[tuple[str, str]] = []
        self.names: set[str] = set()
        position, source = 0, source.rstrip()
        while position < len(source):
            found = _TOKEN.match(source, position)
            if found is None or found.lastgroup is None:
                raise SwarmtuneError(f"{source[position:].strip()!r:.30} is not understood")
            self._tokens.append((found.lastgroup, found[found.lastgroup]))
            position = found.end()
        if len(self._tokens) > _MOST_TOKENS:
            raise SwarmtuneError("it is too long")
        self._tokens = [("end", "the end"), *reversed(self._tokens)]

    def _accept(self, symbol: str) -> bool:
        return self._tokens[-1] == ("symbol", symbol) and bool(self._tokens.pop())

    def _expect(self, symbol: str) -> None:
        if not self._accept(symbol):
            raise SwarmtuneError(f"expected {symbol!r} before {self._tokens[-1][1]}")

    def whole(self) -> _Node:
        node = self._expression(0)
        if len(self._tokens) > 1:
            raise SwarmtuneError(f"{self._tokens[-1][1]} is unexpected")
        return node

    def _expression(self, floor: int) -> _Node:
        left = self._operand()
        while self._tokens[-1][0] == "symbol" and _BINDING.get(self._tokens[-1][1], 0) > floor:
            symbol = self._tokens.pop()[1]
            left = _Node(symbol, (left, self._expression(_BINDING[symbol] - (symbol == "^"))))
        return left

    def _operand(self) -> _Node:
        for symbol, action, binding in (("!", "!", _NOT), ("-", "negate", _SIGN), ("+", "as.numeric", _SIGN)):
            if self._accept(symbol):
                return _Node(action, (self._expression(binding),))
        if self._accept("("):
            inner = self._expression(0)
            self._expect(")")
            return inner
        kind, token = self._tokens[-1]
        if kind in ("symbol", "end"):
            raise SwarmtuneError(f"expected a value before {token}")
        self._tokens.pop()
        if kind != "name":
            return _Node("value", (float(token.rstrip("L")) if kind == "number" else unquoted(token),))
        if self._accept("("):
            return self._call(token)
        if token in _CONSTANTS:
            return _Node("value", (_CONSTANTS[token],))
        self.names.add(token)
        return _Node("name", (token,))

    def _call(self, function: str) -> _Node:
        if function not in _FUNCTIONS:
            raise SwarmtuneError(f"the function {function} is not supported")
        arguments = [self._expression(0)]
        while self._accept(","):
            arguments.append(self._expression(0))
        self._expect(")")
        return _Node(function, tuple(arguments))


def _as_text(value: Any) -> str:
    return str(value).upper() if isinstance(value, bool) else value if isinstance(value, str) else f"{value:.15g}"


def _compare(symbol: str, a: Any, b: Any) -> bool | None:
    if a is None or b is None:
        return None
    if isinstance(a, str) or isinstance(b, str):  # R then compares texts, and categorical values are texts
        a, b = _as_text(a), _as_text(b)
    return bool(_COMPARISONS[symbol](a, b))


def _flat(values: Any) -> list[Any]:
    return [leaf for value in values for leaf in _flat(value)] if isinstance(values, list) else [values]


def _apply(action: str, values: list[Any]) -> Any:
    if action in ("c", "min", "max"):
        values = _flat(values)
    if action == "c":
        # One text among them turns them all into texts.
        return [_as_text(v) for v in values if v is not None] if any(isinstance(v, str) for v in values) else values
    if action == "%in%":
        return any(_compare("==", values[0], member) for member in _flat(values[1]))
    if any(isinstance(value, list) for value in values):
        raise SwarmtuneError(f"{action} is applied to several values at once; use %in%")
    if action == "is.na":
        return values[0] is None
    if action in ("&", "&&", "|", "||"):
        decisive = action.startswith("|")
        truths = [None if value is None else bool(value) for value in values]
        return decisive if decisive in truths else None if None in truths else not decisive
    if None in values:
        return None
    if action in _COMPARISONS:
        return _compare(action, *values)
    if action in ("!", "as.character"):
        return not values[0] if action == "!" else _as_text(values[0])
    try:
        numbers = [float(value) for value in values]
        if action == ":":
            count = min(int(abs(numbers[1] - numbers[0])), _LONGEST_SEQUENCE) + 1
            return [numbers[0] + math.copysign(k, numbers[1] - numbers[0]) for k in range(count)]
        return (_ARITHMETIC | _NUMERIC_FUNCTIONS)[action](*numbers)
    except (ArithmeticError, ValueError):
        return None
    except TypeError:
        raise SwarmtuneError(f"{action} has the wrong number of arguments") from None


def _evaluate(node: _Node, values: Mapping[str, Any]) -> Any:
    if node.action == "value":
        return node.parts[0]
    if node.action == "name":
        return values.get(node.parts[0])
    return _apply(node.action, [_evaluate(part, values) for part in node.parts])


@dataclass(frozen=True)
class Expression:
    source: str
    names: frozenset[str]
    _root: _Node

    def __call__(self, values: Mapping[str, Any]) -> Any:
        try:
            return _evaluate(self._root, values)
        except SwarmtuneError as error:
            raise SwarmtuneError(f"in {self.source!r:.200}: {error}.") from None


def parse(source: str) -> Expression:
    try:
        parser = _Parser(source)
        root = parser.whole()
    except (SwarmtuneError, RecursionError) as error:
        raise SwarmtuneError(f"cannot read the expression {source!r:.200}: {error}.") from None
    return Expression(source, frozenset(parser.names), root)
