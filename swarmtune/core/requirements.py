"""`requires`: cheap conditions on a point, which are checked before it is handed out."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.core import scipy_constraints
from swarmtune.errors import SwarmtuneError, unknown
from swarmtune.spaces.linear import FewNonzero, LinearLimit, linear_parts
from swarmtune.spaces.rules import Rule
from swarmtune.spaces.space import Space
from swarmtune.spaces.variables import Float

# Stands in a checkpoint for a condition that is Python code.
FUNCTION = "<function>"
# How far a measured amount may be off, as a share of its range, where an equality states no tolerance.
_LEEWAY = 0.005


class _Condition(NamedTuple):
    holds: Callable[[Floats], bool]  # of a row of values
    gaps: Callable[[Floats], Any] | None = None  # what an equality needs to be 0
    has_tolerance: bool = False  # one that the user has stated
    linear: Sequence[LinearLimit | FewNonzero] = ()
    equalities: int = 0


def as_list(conditions: Any) -> list[Any]:
    return list(conditions) if isinstance(conditions, list | tuple) else [] if conditions is None else [conditions]


def _not_stored(_: Floats) -> bool:
    raise SwarmtuneError(
        "a checkpoint cannot hold the function in `requires`: pass it again, as load(path, requires=f)."
    )


class Requirements:
    """`variables` has names also where the caller gave plain bounds; functions then get a vector."""

    def __init__(self, given: Sequence[Any], variables: Space, is_named: bool) -> None:
        self.given, self._variables, self._is_named = list(given), variables, is_named
        self._conditions = [self._condition(entry) for entry in given]

    def _condition(self, entry: Any) -> _Condition:
        named = self._variables.named
        gaps: Callable[[Floats], Any] | None
        if isinstance(entry, str):
            if entry == FUNCTION:
                return _Condition(_not_stored)
            rule = Rule(entry)
            for name in sorted(rule.names - set(self._variables)):
                raise unknown(f"variable in {entry!r}:", name, self._variables)
            gaps = (lambda row: rule.gap(named(row))) if rule.is_equality else None
            return _Condition(
                lambda row: rule.holds(named(row)),
                gaps,
                rule.tolerance is not None,
                linear_parts(rule),
                int(rule.is_equality),
            )
        if scipy_constraints.is_one(entry):
            limits = scipy_constraints.Limits(entry, self._is_named)
            argument = named if self._is_named else np.copy
            gaps = (lambda row: limits.gaps(argument(row))) if limits.has_equality else None
            return _Condition(
                lambda row: bool((limits.excesses(argument(row)) <= 0).all()),
                gaps,
                False,
                limits.linear_parts(list(self._variables)),
                limits.equalities,
            )
        if not callable(entry):
            raise SwarmtuneError(f"requires takes a function, a text such as 'a < b', or a list; got {entry!r:.80}.")
        return _Condition(lambda row: _verdict(entry(named(row) if self._is_named else row.copy())))

    def describe(self) -> list[str]:
        return [entry if isinstance(entry, str) else FUNCTION for entry in self.given]

    def hold(self, row: Floats) -> bool:
        return all(condition.holds(row) for condition in self._conditions)

    def first_broken(self, row: Floats, is_measured: bool = False) -> str | None:
        """In words."""
        for entry, condition in zip(self.given, self._conditions, strict=True):
            if not (condition.holds(row) or (is_measured and self._nearly_holds(condition, row))):
                return repr(entry) if isinstance(entry, str) else "a function in `requires`"
        return None

    def _nearly_holds(self, condition: _Condition, row: Floats) -> bool:
        if condition.gaps is None or condition.has_tolerance:
            return False
        gaps = np.ravel(condition.gaps(row))
        leeway = np.zeros(len(gaps))
        for d, variable in enumerate(self._variables.values()):
            if isinstance(variable, Float):
                step = _LEEWAY * (row[d] if variable.log else variable.high - variable.low)
                leeway += np.abs(np.ravel(condition.gaps(row + step * (np.arange(len(row)) == d))) - gaps)
        return bool(gaps.any() and (np.abs(gaps) <= leeway).all())

    def breaks_only_equalities(self, row: Floats) -> bool:
        return all(condition.gaps or condition.holds(row) for condition in self._conditions)

    @property
    def equalities(self) -> int:
        return sum(condition.equalities for condition in self._conditions)

    def linear_parts(self) -> list[LinearLimit | FewNonzero]:
        return [part for condition in self._conditions for part in condition.linear]

    def gaps(self, row: Floats) -> Floats:
        return np.concatenate([np.ravel(c.gaps(row)) for c in self._conditions if c.gaps])


def _verdict(answer: Any) -> bool:
    answers = np.asarray(answer)
    if answers.dtype != bool:
        raise SwarmtuneError(
            f"a function in `requires` must give True for a point that is allowed and False for any other; it gave "
            f"{answer!r:.60}. Compare the number, as in lambda x: g(x) <= 0."
        )
    return bool(answers.all())
