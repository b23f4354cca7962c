"""Reading a rule as linear limits, or as "at most k of these are not zero", where it is one."""

import ast
import math
from typing import NamedTuple

from swarmtune.spaces.rules import Rule

_CONSTANT = ""
_Terms = dict[str, float]  # by name


class LinearLimit(NamedTuple):
    weights: _Terms
    low: float
    high: float
    is_strict: bool = False


class FewNonzero(NamedTuple):
    names: list[str]
    most: int


class _NotLinearError(Exception):
    pass


def _scaled(terms: _Terms, factor: float) -> _Terms:
    return {name: factor * weight for name, weight in terms.items()}


def _terms(rule: Rule, node: ast.expr) -> _Terms:
    """A variable x is named "=x" here, and whether it is not zero "!x"."""
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        return {_CONSTANT: float(node.value)}
    if isinstance(node, ast.Name | ast.Attribute) and rule.name_of(node) in rule.names:
        return {f"={rule.name_of(node)}": 1.0}
    if isinstance(node, ast.UnaryOp):
        return _scaled(_terms(rule, node.operand), -1.0 if isinstance(node.op, ast.USub) else 1.0)
    if isinstance(node, ast.Call) and rule.name_of(node.func) == "nonzero":
        return _sum([_counted(rule, part) for part in node.args])
    if isinstance(node, ast.Compare) and [type(op) for op in node.ops] in ([ast.Gt], [ast.NotEq]):
        if _terms(rule, node.comparators[0]) == {_CONSTANT: 0.0}:
            return _counted(rule, node.left)
    elif isinstance(node, ast.BinOp):
        left, right = _terms(rule, node.left), _terms(rule, node.right)
        if isinstance(node.op, ast.Add | ast.Sub):
            return _sum([left, _scaled(right, 1.0 if isinstance(node.op, ast.Add) else -1.0)])
        if isinstance(node.op, ast.Mult) and [_CONSTANT] in (list(left), list(right)):
            return _scaled(right, left[_CONSTANT]) if list(left) == [_CONSTANT] else _scaled(left, right[_CONSTANT])
        if isinstance(node.op, ast.Div) and list(right) == [_CONSTANT] and right[_CONSTANT]:
            return _scaled(left, 1 / right[_CONSTANT])
    raise _NotLinearError


def _counted(rule: Rule, node: ast.expr) -> _Terms:
    if not isinstance(node, ast.Name | ast.Attribute):
        raise _NotLinearError
    return {f"!{rule.name_of(node)}": 1.0}


def _sum(parts: list[_Terms]) -> _Terms:
    return {name: sum(part.get(name, 0.0) for part in parts) for part in parts for name in part}


def _limit(rule: Rule, left: ast.expr, op: ast.cmpop, right: ast.expr) -> LinearLimit | FewNonzero:
    if isinstance(op, ast.Gt | ast.GtE):
        left, right = right, left
    terms = _sum([_terms(rule, left), _scaled(_terms(rule, right), -1.0)])
    bound, is_strict = -terms.pop(_CONSTANT, 0.0), isinstance(op, ast.Lt | ast.Gt)
    kinds, weights = {name[0] for name in terms}, {name[1:]: weight for name, weight in terms.items() if weight}
    if isinstance(op, ast.NotEq) or not weights or len(kinds) > 1 or not math.isfinite(bound):
        raise _NotLinearError
    if kinds == {"!"}:
        if set(weights.values()) != {1.0}:
            raise _NotLinearError
        return FewNonzero(list(weights), max(0, math.ceil(bound) - 1 if is_strict else math.floor(bound)))
    if not isinstance(op, ast.Eq):
        return LinearLimit(weights, -math.inf, bound, is_strict)
    stated = 0.999 * (rule.tolerance or 0.0)
    return LinearLimit(weights, bound - stated, bound + stated)


def linear_parts(rule: Rule) -> list[LinearLimit | FewNonzero]:
    """Those of its comparisons that must all hold and have such a form. It may ask for more than these."""
    parts, waiting = [], [rule.tree]
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
            waiting += node.values
        elif isinstance(node, ast.Compare):
            for left, op, right in zip([node.left, *node.comparators], node.ops, node.comparators, strict=False):
                try:
                    parts.append(_limit(rule, left, op, right))
                except _NotLinearError:
                    continue
    return parts
