"""Conditions as people write them, such as "mass <= 3" or "a + b == 1 +- 0.01". They are parsed, never run."""

import ast
import functools
import itertools
import keyword
import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

from swarmtune.errors import SwarmtuneError

# A search never lands exactly on an equality. This is the tolerance of the CEC competitions.
EQUALITY_TOLERANCE = 1e-4
_LONGEST = 2000
_TOLERANCE = re.compile(r"(?:\+-|\+/-|±)\s*((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*$")
# To Python's parser these are no names, but yield and lambda are common ones.
_KEYWORDS = "|".join(sorted(set(keyword.kwlist) - {"and", "or", "not", "True", "False", "None"}))
_PIECE = re.compile(
    rf"""("[^"]*"|'[^']*')|(`[^`]+`|(?<![\w.])(?:[\w.]*\.)?(?:{_KEYWORDS})\b)|(≤|≥|\^|(?<![<>=!])=(?!=))"""
)
_SPELLINGS = {"≤": "<=", "≥": ">=", "^": "**", "=": "=="}
_FUNCTIONS: dict[str, Any] = {"abs": abs, "min": min, "max": max, "nonzero": lambda *values: sum(map(bool, values))} | {
    name: getattr(math, name) for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan")
}
_ARITHMETIC: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_ROUNDING = 2e-15  # what each term of a sum can lose, as a share of the sum
_LEAST_EXCESS = 1e-300  # of a strict comparison whose two sides are equal
_Values = Mapping[str, Any]


class Rule:
    """`names` are the variables or outputs in it. One that is not a plain word goes in backticks."""

    def __init__(self, text: str) -> None:
        self.text, self.names = text, set[str]()
        self._quoted: dict[str, str] = {}
        slack = _TOLERANCE.search(text)
        self.tolerance = None if slack is None else float(slack[1])
        try:
            source = _PIECE.sub(self._respelt, text[: slack.start() if slack else None]).strip()
            self.tree = ast.parse(source, mode="eval").body if len(text) <= _LONGEST else None
            self._check_condition(self.tree)
        except (SyntaxError, ValueError, RecursionError):
            raise SwarmtuneError(
                f"cannot read the condition {text!r:.80}. Write a comparison such as mass <= 3, a < b or "
                f"a + b == 1 +- 0.01, with arithmetic, and, or, and the functions {', '.join(_FUNCTIONS)}."
            ) from None
        if slack and not self.is_equality:
            raise SwarmtuneError(f"in {text!r}, a tolerance (+-) goes only with one ==.")

    def _respelt(self, found: re.Match[str]) -> str:
        if found[2]:
            return self._quoted.setdefault(found[2].strip("`"), f"_quoted{len(self._quoted)}")
        return found[1] or _SPELLINGS[found[3]]

    def name_of(self, node: ast.expr) -> str:
        if isinstance(node, ast.Attribute):  # a nested key of a program's JSON
            return f"{self.name_of(node.value)}.{node.attr}"
        if not isinstance(node, ast.Name):
            raise ValueError
        return next((name for name, stand_in in self._quoted.items() if stand_in == node.id), node.id)

    def _check_condition(self, node: ast.expr | None) -> None:
        if isinstance(node, ast.BoolOp):
            for part in node.values:
                self._check_condition(part)
        elif isinstance(node, ast.Compare) and not any(
            isinstance(op, ast.In | ast.NotIn | ast.Is | ast.IsNot) for op in node.ops
        ):
            for side in (node.left, *node.comparators):
                self._check_term(side)
        else:
            raise ValueError

    def _check_term(self, node: ast.expr) -> None:
        if isinstance(node, ast.BinOp | ast.UnaryOp) and type(node.op) in _ARITHMETIC:
            parts = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
        elif isinstance(node, ast.Call) and self.name_of(node.func) in _FUNCTIONS and not node.keywords:
            parts = node.args
        elif isinstance(node, ast.Compare):  # it counts 1 where it holds
            parts = []
            self._check_condition(node)
        else:
            parts = []
            if not isinstance(node, ast.Constant) and self.name_of(node) not in ("true", "false"):
                self.names.add(self.name_of(node))
        for part in parts:
            self._check_term(part)

    @functools.cached_property
    def is_equality(self) -> bool:
        tree = self.tree
        return isinstance(tree, ast.Compare) and [type(op) for op in tree.ops] == [ast.Eq]

    def _term(self, node: ast.expr, values: _Values) -> Any:
        if isinstance(node, ast.Constant):
            return node.value
        if isinstance(node, ast.Call):
            return _FUNCTIONS[self.name_of(node.func)](*(self._number(part, values) for part in node.args))
        if isinstance(node, ast.BinOp):
            left, right = self._number(node.left, values), self._number(node.right, values)
            result = _ARITHMETIC[type(node.op)](left, right)
            return self._cancelled(result, left) if isinstance(node.op, ast.Add | ast.Sub) else result
        if isinstance(node, ast.Compare):
            return float(all(excess <= 0 for excess in self._excesses(node, values)))
        if isinstance(node, ast.UnaryOp):
            return _ARITHMETIC[type(node.op)](self._number(node.operand, values))
        name = self.name_of(node)
        return values[name] if name in self.names else name == "true"

    def _number(self, node: ast.expr, values: _Values) -> float:
        return float(self._term(node, values) - 0)  # the difference refuses text

    def _cancelled(self, difference: float, term: float) -> float:
        """0.1 + 0.2 is 0.3 to whoever wrote the rule, though not in doubles."""
        return 0.0 if abs(difference) <= _ROUNDING * len(self.names) * abs(term) < math.inf else difference

    def _compared(self, op: ast.cmpop, left: Any, right: Any, is_worked_out: bool) -> list[float]:
        if isinstance(op, ast.NotEq):
            return [float(left == right)]
        if isinstance(op, ast.Eq):
            if isinstance(left, str | None) or isinstance(right, str | None):
                return [float(left != right)]
            # By default, small quantities get a tolerance that is small for them.
            usual = EQUALITY_TOLERANCE * min(1.0, abs(right) or 1.0)
            slack = usual if self.tolerance is None else self.tolerance
            return [left - right - slack, right - left - slack]
        excess = left - right if isinstance(op, ast.Lt | ast.LtE) else right - left
        excess = self._cancelled(excess, left) if is_worked_out else excess
        return [_LEAST_EXCESS if excess == 0 and isinstance(op, ast.Lt | ast.Gt) else excess]

    def _excesses(self, node: Any, values: _Values) -> list[float]:
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            pairs = zip(node.ops, itertools.pairwise(self._term(side, values) for side in sides), strict=True)
            is_worked_out = any(isinstance(side, ast.BinOp) for side in sides)
            return [excess for op, pair in pairs for excess in self._compared(op, *pair, is_worked_out)]
        parts = [self._excesses(part, values) for part in node.values]
        return [*itertools.chain(*parts)] if isinstance(node.op, ast.And) else [min(map(max, parts))]

    def excesses(self, values: _Values) -> list[float]:
        """Numbers that are above 0 where it is broken, and NaN where it is undefined.

        It has none, and so holds, at a point where one of its variables does not exist.
        """
        if not self.names <= values.keys():
            return []
        try:
            return self._excesses(self.tree, values)
        except (ArithmeticError, ValueError):
            return [math.nan]
        except TypeError:
            raise SwarmtuneError(
                f"{self.text!r} treats text as a number, or miscounts a function's arguments."
            ) from None

    def holds(self, values: _Values) -> bool:
        return all(excess <= 0 for excess in self.excesses(values))

    def gap(self, values: _Values) -> float:
        """For an equality: how far the left side lies above the right, beyond most of a stated tolerance."""
        excesses = self.excesses(values)
        if len(excesses) != 2:
            return 0.0
        difference, slack = (excesses[0] - excesses[1]) / 2, 0.999 * (self.tolerance or 0.0)
        return difference - min(max(difference, -slack), slack)

    def __repr__(self) -> str:
        return f"Rule({self.text!r})"
