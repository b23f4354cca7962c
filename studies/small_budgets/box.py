"""A problem's space as a box of numbers, which is what the peers search."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from studies.small_budgets.problem import Mixture, Params, Problem, Variable, is_unordered
from swarmtune import Choice, Int


@dataclass(frozen=True)
class Axis:
    name: str
    count: int | None = None  # the axis has the positions 0 to count - 1; without a count it runs from 0 to 1
    is_unordered: bool = False

    @property
    def high(self) -> int:
        return 1 if self.count is None else self.count - 1


def _axis(name: str, variable: Variable) -> Axis:
    if isinstance(variable, Choice):
        return Axis(name, len(variable.choices), is_unordered(variable))
    if isinstance(variable, Int):
        return Axis(name, int(variable.high - variable.low) + 1)
    return Axis(name)


def _value(variable: Variable, position: float) -> object:
    if isinstance(variable, Choice):
        return variable.choices[round(position)]
    if isinstance(variable, Int):
        return int(variable.low) + round(position)
    if variable.log:
        number = variable.low * (variable.high / variable.low) ** position
    else:
        number = variable.low + (variable.high - variable.low) * position
    return min(max(number, variable.low), variable.high)


def break_stick(cuts: Sequence[float]) -> list[float]:
    """Shares that sum to 1, one more than the cuts. Uniform cuts give uniform shares, and every face is reached."""
    shares, rest = [], 1.0
    for index, cut in enumerate(cuts):
        shares.append(rest * (1 - (1 - min(max(cut, 0), 1)) ** (1 / (len(cuts) - index))))
        rest -= shares[-1]
    return [*shares, rest]


def amounts(problem: Problem, mixture: Mixture, shares: Sequence[float]) -> Params:
    """The ingredients' amounts for shares of the total. Whole amounts are rounded by the largest remainders."""
    exact = np.clip(shares[: len(mixture.names)], 0, 1) * mixture.total
    if not isinstance(problem.space[mixture.names[0]], Int):
        return dict(zip(mixture.names, exact.tolist(), strict=True))
    whole = np.floor(exact).astype(int)
    whole[np.argsort(whole - exact)[: round(exact.sum()) - whole.sum()]] += 1
    return dict(zip(mixture.names, whole.tolist(), strict=True))


class Box:
    """The last axes are a mixture's: the cuts of a stick, or with `as_shares` the shares themselves."""

    def __init__(self, problem: Problem, *, as_shares: bool = False) -> None:
        self._problem = problem
        self._as_shares = as_shares
        ingredients = problem.mixture.names if problem.mixture else ()
        self.axes = [_axis(name, variable) for name, variable in problem.space.items() if name not in ingredients]
        self.first_share = len(self.axes)
        if problem.mixture and problem.mixture.is_exact and not as_shares:
            ingredients = ingredients[:-1]
        self.axes += [Axis(name) for name in ingredients]

    def params(self, row: Sequence[float]) -> Params:
        problem, split = self._problem, self.first_share
        pairs = zip(self.axes[:split], row[:split], strict=True)
        params = {axis.name: _value(problem.space[axis.name], float(position)) for axis, position in pairs}
        if problem.mixture:
            params |= amounts(problem, problem.mixture, row[split:] if self._as_shares else break_stick(row[split:]))
        return params

    def from_unit(self, unit: Sequence[float]) -> list[float]:
        """The row for a point of the unit cube. Uniform points give uniform legal rows."""
        row = [
            float(u if axis.count is None else min(math.floor(u * axis.count), axis.high))
            for axis, u in zip(self.axes, unit, strict=True)
        ]
        if self._as_shares and (mixture := self._problem.mixture):
            cuts = row[self.first_share : -1] if mixture.is_exact else row[self.first_share :]
            row[self.first_share :] = break_stick(cuts)[: len(mixture.names)]
        return row
