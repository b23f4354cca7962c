"""Constraints in SciPy's forms: a dict, a LinearConstraint or a NonlinearConstraint."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.errors import MisuseError, SwarmtuneError
from swarmtune.spaces.linear import LinearLimit
from swarmtune.spaces.rules import EQUALITY_TOLERANCE


def is_one(thing: Any) -> bool:
    return isinstance(thing, Mapping) or (hasattr(thing, "lb") and (hasattr(thing, "A") or hasattr(thing, "fun")))


class Limits:
    """low <= fun(x) <= high."""

    def __init__(self, constraint: Any, is_named: bool) -> None:
        self._constraint = constraint
        if isinstance(constraint, Mapping):
            kind = str(constraint.get("type")).lower()
            if kind not in ("eq", "ineq") or not callable(constraint.get("fun")):
                raise SwarmtuneError(
                    f"a constraint's dict needs a function 'fun' and the 'type' 'eq' or 'ineq'; got {constraint!r:.80}."
                )
            self._low, self._high = np.zeros(1), np.array([0.0 if kind == "eq" else np.inf])
        elif is_named and hasattr(constraint, "A"):
            raise SwarmtuneError("a LinearConstraint needs plain bounds; with a Space write it as text: 'a + b <= 1'.")
        else:
            self._low, self._high = np.asarray(constraint.lb, dtype=float), np.asarray(constraint.ub, dtype=float)
        self._is_equal = np.equal(self._low, self._high)
        self.has_equality = bool(self._is_equal.any())
        # Whether no point that breaks it may be evaluated.
        self.is_required = self.has_equality or bool(np.any(getattr(constraint, "keep_feasible", False)))

    @property
    def equalities(self) -> int:
        rows = self._constraint.A.shape[0] if hasattr(self._constraint, "A") else 1
        return int((self._is_equal & np.ones(rows, dtype=bool)).sum())

    def linear_parts(self, names: list[str]) -> list[LinearLimit]:
        matrix = getattr(self._constraint, "A", None)
        if matrix is None or matrix.shape[1] != len(names):
            return []
        parts = []
        ends = (np.broadcast_to(end, matrix.shape[0]).tolist() for end in (self._low, self._high))
        for row, low, high in zip((matrix @ np.eye(len(names))).tolist(), *ends, strict=True):
            sides = [(1, low, high)] if low == high else [(1, -np.inf, high), (-1, -np.inf, -low)]
            for sign, least, most in sides:
                if most < np.inf and any(row):
                    parts.append(LinearLimit({n: sign * w for n, w in zip(names, row, strict=True) if w}, least, most))
        return parts

    def _values(self, x: Any) -> Floats:
        constraint = self._constraint
        if isinstance(constraint, Mapping):
            values = constraint["fun"](x, *constraint.get("args", ()))
        elif hasattr(constraint, "A"):
            if constraint.A.shape[1] != len(x):
                raise MisuseError(f"a LinearConstraint has {constraint.A.shape[1]} columns for {len(x)} variables.")
            values = constraint.A @ x
        else:
            values = constraint.fun(x)
        return constraint_numbers(values)

    def excesses(self, x: Any) -> Floats:
        """By how much each value lies beyond its limits, which is below 0 within them."""
        values = self._values(x)
        return np.maximum(self._low - values, values - self._high) - EQUALITY_TOLERANCE * self._is_equal

    def gaps(self, x: Any) -> Floats:
        return np.where(self._is_equal, self._values(x) - np.where(self._is_equal, self._low, 0.0), 0.0)


def _has_truth_value(given: Any) -> bool:
    if isinstance(given, list | tuple):
        return any(map(_has_truth_value, given))
    return bool(np.asarray(given).dtype == bool)


def constraint_numbers(given: Any) -> Floats:
    """True could mean allowed or broken, so it is refused."""
    if _has_truth_value(given):
        raise MisuseError(
            "a constraint gave True or False, which says neither which way it goes nor by how much. For x[0] >= 1, "
            "write requires=lambda x: x[0] >= 1, or a number that must not exceed 0: constraints=lambda x: 1 - x[0]."
        )
    try:
        if given is None or isinstance(given, str):
            raise TypeError
        return np.atleast_1d(np.ma.filled(np.ma.asarray(given, dtype=float), np.nan))
    except (TypeError, ValueError):
        raise MisuseError(f"a constraint must give one or more numbers; it gave {given!r:.80}.") from None
