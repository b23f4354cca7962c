"""The part of R that irace's conditions, bounds and options use, parsed and never evaluated as code."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from swarmtune.errors import SwarmtuneError
from swarmtune.tuning.irace.r_values import COMPARISONS, FUNCTIONS, SETTING_FUNCTIONS, call
from swarmtune.tuning.irace.text import QUOTED, unquoted

_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?L?)|(?P<text>{QUOTED})|(?P<name>[^\W\d][\w.]*(?:::[\w.]+)?|\.[\w.]+)"""
    r"|(?P<symbol>%in%|%/%|%%|&&|\|\||[=!<>]=|[-+*/^:<>!&|(),=]))"
)
_CONSTANTS = {
    "TRUE": True,
    "FALSE": False,
    "NA": None,
    "NULL": None,
    "Inf": math.inf,
    "T": True,
    "F": False,
    "pi": math.pi,
}
# R's order, loosest first. "!" binds between "&" and the comparisons, and a sign between ":" and "^".
_BINDING = {"|": 1, "||": 1, "&": 2, "&&": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6}
_BINDING |= {"%in%": 7, "%%": 7, "%/%": 7, ":": 8, "^": 10}
_NOT, _SIGN = 3, 9
_MOST_TOKENS = 20_000


class _Node(NamedTuple):
    action: str  # "value", "name", an operator or a function
    parts: tuple[Any, ...]
    named: Mapping[str, Any] = {}


class _Parser:
    def __init__(self, source: str, variables: Collection[str], is_setting: bool) -> None:
        self._variables, self._is_setting = variables, is_setting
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
        if token in _CONSTANTS and token not in self._variables:
            return _Node("value", (_CONSTANTS[token],))
        self.names.add(token)
        return _Node("name", (token,))

    def _call(self, function: str) -> _Node:
        function = function.rpartition("::")[2]
        if function not in FUNCTIONS and not (self._is_setting and function in SETTING_FUNCTIONS):
            raise SwarmtuneError(f"the function {function} is not supported")
        arguments, named = [], {"base": _Node("name", ("getwd()",))} if function in SETTING_FUNCTIONS else {}
        while not self._accept(")"):
            if len(self._tokens) > 2 and self._tokens[-2] == ("symbol", "="):
                name = self._tokens.pop()[1]
                self._tokens.pop()
                named[name] = self._expression(0)
            else:
                arguments.append(self._expression(0))
            if self._tokens[-1] != ("symbol", ")"):
                self._expect(",")
        return _Node(function, tuple(arguments), named)


def _evaluate(node: _Node, values: Mapping[str, Any]) -> Any:
    if node.action == "value":
        return node.parts[0]
    if node.action == "name":
        return values.get(node.parts[0])
    named = {name: _evaluate(part, values) for name, part in node.named.items()}
    try:
        return call(node.action, [_evaluate(part, values) for part in node.parts], named)
    except IndexError:
        raise SwarmtuneError(f"{node.action} needs an argument") from None


@dataclass(frozen=True)
class Expression:
    source: str
    names: frozenset[str]
    _root: _Node

    def __call__(self, values: Mapping[str, Any]) -> Any:
        try:
            return _evaluate(self._root, values)
        except (SwarmtuneError, RecursionError) as error:
            raise SwarmtuneError(f"in {self.source!r:.200}: {error}.") from None


def parse(source: str, variables: Collection[str] = (), *, is_setting: bool = False) -> Expression:
    """`variables` hide R's own names, as a parameter named F does."""
    try:
        parser = _Parser(source, variables, is_setting)
        root = parser.whole()
    except (SwarmtuneError, RecursionError) as error:
        raise SwarmtuneError(f"cannot read the expression {source!r:.200}: {error}.") from None
    return Expression(source, frozenset(parser.names), root)
